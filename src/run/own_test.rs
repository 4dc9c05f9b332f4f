//! A finding as an own test. None is given where a correct device might fail it.

use std::time::Duration;

use itertools::Itertools;

use super::story::{Told, story};
use crate::checks::own::{OwnTest, as_file};
use crate::checks::{Check, Stage};
use crate::model::{DueAnswer, DueReading, Exchange, Finding, Given, MISSING, Operation};
use crate::probe::Probe;
use crate::profile::{Measure, Point, PointId};
use crate::wire::{Exception, Reply, Request, reach, value_in};

/// A file for `--tests` that fails where the finding was seen. `None` where steps on points cannot show it.
pub fn as_own_test(probe: &Probe, check: &Check, finding: &Finding) -> Option<String> {
    let is_own = check.stage == Stage::Own;
    let steps = if is_own { finding.operations.clone() } else { steps_of(probe, check, finding)? };
    let test = OwnTest {
        id: check.id.split_once('.').filter(|_| is_own).map_or(&*check.id, |(_, id)| id).into(),
        requirement: check.requirement.clone(),
        source: check.source.clone(),
        unit: (probe.roster.len() > 1).then_some(probe.unit),
        steps,
    };
    (!test.steps.is_empty()).then(|| as_file(&test))
}

fn steps_of(probe: &Probe, check: &Check, finding: &Finding) -> Option<Vec<Operation>> {
    // A rule between measurements is no matter of one point's value.
    if check.law.is_some() {
        return None;
    }
    let story = story(probe, finding)?;
    let (last, before) = story.split_last()?;
    // A fault that takes a long sequence, a read of a certain shape, or chance is not in these few steps.
    let takes = finding.operations.iter().filter(|it| it.is_write()).count();
    let has_shape = finding.operations.iter().any(|it| matches!(it, Operation::ReadRange { .. }));
    let is_by_chance = check.generates && finding.operations.is_empty();
    if has_shape || is_by_chance || takes > story.iter().filter(|it| it.exchange.is_write()).count()
    {
        return None;
    }
    let mut steps = Vec::new();
    let mut add = |pause: Duration, more: Vec<Operation>| {
        let wait = Operation::wait(Duration::from_millis(pause.as_millis() as u64 / 100 * 100));
        if !pause.is_zero()
            && !steps.last_mut().is_some_and(|it: &mut Operation| it.absorb_wait(&wait))
        {
            steps.push(wait);
        }
        steps.extend(more);
    };
    for Told { pause, exchange } in before {
        add(*pause, if exchange.is_write() { writes(probe, exchange, None)? } else { Vec::new() });
    }
    let ending = match last.exchange.parsed() {
        _ if !last.exchange.is_write() => {
            let follows_a_write = before.iter().any(|it| it.exchange.is_write());
            vec![expectation(probe, last.exchange, finding, follows_a_write)?]
        }
        Some(Reply::Written) => writes(probe, last.exchange, Some(DueAnswer::Refused))?,
        // A step cannot choose its function.
        Some(Reply::Refused(Exception::ILLEGAL_FUNCTION)) => return None,
        Some(Reply::Refused(_)) => writes(probe, last.exchange, Some(DueAnswer::Accepted))?,
        _ => return None,
    };
    add(last.pause, ending);
    Some(steps)
}

/// The value in these bytes as a user would give it. An F32 keeps its own shortest digits.
fn given(point: &Point, bytes: &[u8]) -> Option<f64> {
    let number = point.format.number(bytes)?;
    let digits = if point.format.kind == crate::codec::Kind::F32 {
        (number as f32).to_string()
    } else {
        format!("{number:.10}")
    };
    digits.parse().ok()
}

/// Whether the profile rules the value out.
fn is_illegal(probe: &Probe, point: &Point, value: Option<f64>) -> bool {
    value.is_none_or(|value| {
        point.limits(probe.version).is_some_and(|range| !range.contains(value))
            || point.gap_at(value).is_some()
            || !point.values.is_empty() && point.meaning(value).is_none()
    })
}

/// The step of a write to one point, or to one group that is written whole. A request for more has no
/// step, since its points would be written one by one.
fn writes(probe: &Probe, exchange: &Exchange, answer: Option<DueAnswer>) -> Option<Vec<Operation>> {
    let profile = &probe.profile;
    let (span, data) =
        reach(exchange.request_pdu()).filter(|_| exchange.unit() == Some(probe.unit))?;
    let ids = profile.ids_in(span).collect_vec();
    let first = &profile[*ids.first()?];
    if first.sync.unwrap_or(first.span) != span || ids.len() > 1 && answer.is_some() {
        return None;
    }
    let step = |id: PointId| {
        let (point, bytes) = (&profile[id], value_in(profile[id].span, span, data)?);
        let number = given(point, &bytes);
        let is_command =
            point.on_write.is_irreversible || point.write_only && !profile.is_trigger(id);
        let is_wrongly_blamed =
            answer == Some(DueAnswer::Refused) && !is_illegal(probe, point, number);
        if is_command
            || is_wrongly_blamed
            || point.tier.is_none()
            || point.format.encode(number.unwrap_or(f64::NAN)) != *bytes
        {
            return None;
        }
        let is_due = number.is_some_and(|it| point.must_take(it, probe.version))
            && exchange.parsed() == Some(Reply::Written)
            && point.in_model.is_none();
        Some(Operation::Set {
            point: profile.name_among(id, |it| profile[it].tier.is_some()),
            value: number.map_or(Given::Text(MISSING.into()), Given::Number),
            answer: answer.unwrap_or(if is_due { DueAnswer::Accepted } else { DueAnswer::Either }),
        })
    };
    ids.into_iter().map(step).collect()
}

/// The step that the faulty reading fails, and that a right one passes.
fn expectation(
    probe: &Probe,
    read: &Exchange,
    finding: &Finding,
    follows_a_write: bool,
) -> Option<Operation> {
    let profile = &probe.profile;
    let span = finding
        .watched
        .as_ref()
        .map(|point| point.span)
        .or(finding.span)
        .filter(|_| read.unit() == Some(probe.unit))?;
    let id = profile.starting_at(span.table, span.address)?;
    let point = &profile[id];
    let reading = match read.read_data() {
        None if Request::parse(read.request_pdu()).ok()?.span() == span => DueReading::Readable,
        None => return None,
        Some((read, data)) => {
            let bytes = value_in(span, read, data)?;
            let has_scale = point.scale_at.is_some() && point.tier.is_none();
            let scale =
                if has_scale { probe.surveyed()?.step(id) / point.format.factor() } else { 1.0 };
            let moves = point.measures != Measure::None || point.is_counter;
            match (given(point, &bytes).map(|it| it * scale), finding.asked.filter(|_| moves)) {
                _ if point.is_blank(&bytes) => DueReading::Missing(false),
                // A plant that stays at a level which it has to leave is told nothing that a test could ask for.
                (Some(seen), Some(asked))
                    if (seen - asked).abs() > seen.abs().max(asked.abs()) / 10.0 =>
                {
                    let halfway = Some(format!("{:.3e}", (seen + asked) / 2.0).parse().ok()?);
                    if seen > asked {
                        DueReading::Between { min: None, max: halfway }
                    } else {
                        DueReading::Between { min: halfway, max: None }
                    }
                }
                (Some(seen), None) if is_illegal(probe, point, Some(seen)) && is_round(seen) => {
                    DueReading::IsNot(Given::Number(seen))
                }
                // A legal value is wrong only as the result of our writes. One that is measured, or worked
                // out from a measurement, would differ the next time anyway.
                (Some(seen), None) if follows_a_write && !moves && is_round(seen) => {
                    DueReading::IsNot(Given::Number(seen))
                }
                _ => return None,
            }
        }
    };
    Some(Operation::Expect {
        point: profile.unique_name(id),
        reading,
        within_seconds: Some(0.0),
        for_seconds: 0.0,
    })
}

/// Whether the number has three decimals at most.
fn is_round(number: f64) -> bool {
    format!("{number:.3}").parse() == Ok(number)
}
