//! The requests that led to a finding, and the same as an own test.

use std::collections::BTreeSet;
use std::time::Duration;

use itertools::Itertools;

use crate::checks::own::{OwnTest, as_file};
use crate::checks::{Check, Stage};
use crate::model::{DueAnswer, DueReading, Exchange, Finding, Given, MISSING, Operation};
use crate::probe::Probe;
use crate::profile::{Control, Measure, Point, PointId};
use crate::wire::{Reply, Request, reach, value_in};

/// The most requests that anyone would repeat by hand.
const MOST_REQUESTS: usize = 60;
/// The shortest pause that is part of a story.
const LEAST_PAUSE: Duration = Duration::from_millis(500);

/// One request of a story, with the time since the one before.
pub struct Told<'a> {
    pub pause: Duration,
    pub exchange: &'a Exchange,
}

/// The requests that show a finding: what had been set in its controls, each write from there on, and its
/// own evidence. `None` if they are too many, or not all plain.
pub fn story<'a>(probe: &'a Probe, finding: &Finding) -> Option<Vec<Told<'a>>> {
    let (log, profile) = (probe.log(), &probe.profile);
    let evidence = BTreeSet::from_iter(finding.exchanges.iter().copied());
    let (&first, &last) = evidence.first().zip(evidence.last())?;
    let is_write = |exchange: &Exchange| exchange.is_write() && exchange.unit() == Some(probe.unit);
    let told = log
        .numbered(first..last + 1)
        .filter(|(number, it)| evidence.contains(number) || is_write(it))
        .collect_vec();
    let written = |exchange: &Exchange| {
        reach(exchange.request_pdu())
            .into_iter()
            .flat_map(|(span, _)| profile.ids_in(span))
            .collect_vec()
    };
    let controls =
        told.iter().flat_map(|(_, it)| written(it)).flat_map(|id| profile.controls_with(id));
    let mut left = BTreeSet::from_iter(controls.flat_map(Control::points));
    let earlier =
        log.since(probe.first_exchange).iter().take(first.saturating_sub(probe.first_exchange));
    let taken = earlier.rev().filter(|it| is_write(it) && it.parsed() == Some(Reply::Written));
    let mut setup = taken
        .filter(|it| written(it).into_iter().filter(|id| left.remove(id)).count() > 0)
        .collect_vec();
    setup.retain(|it| !puts_back(probe, it));
    let mut all = setup
        .into_iter()
        .rev()
        .map(|exchange| Told { pause: Duration::ZERO, exchange })
        .collect_vec();
    let mut since = told.first()?.1.at.start;
    for (_, exchange) in told {
        let pause = exchange.at.start.saturating_sub(since);
        let is_paused = pause >= LEAST_PAUSE;
        since = if is_paused || exchange.is_write() { exchange.at.start } else { since };
        all.push(Told { pause: if is_paused { pause } else { Duration::ZERO }, exchange });
    }
    let is_plain =
        |it: &Told<'_>| !it.exchange.unusual && Request::parse(it.exchange.request_pdu()).is_ok();
    (all.len() <= MOST_REQUESTS && all.iter().all(is_plain)).then_some(all)
}

/// Whether a write gives its points what they were found with.
fn puts_back(probe: &Probe, exchange: &Exchange) -> bool {
    let (Some((span, data)), Some(survey)) = (reach(exchange.request_pdu()), probe.surveyed())
    else {
        return false;
    };
    probe
        .profile
        .ids_in(span)
        .all(|id| value_in(probe.profile[id].span, span, data).as_deref() == survey.bytes(id))
}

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
        _ if !last.exchange.is_write() => vec![expectation(probe, last.exchange, finding)?],
        Some(Reply::Written) => writes(probe, last.exchange, Some(DueAnswer::Refused))?,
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
        if point.tier.is_none() || point.format.encode(number.unwrap_or(f64::NAN)) != *bytes {
            return None;
        }
        let is_due = number.is_some_and(|it| point.must_take(it, probe.version))
            && exchange.parsed() == Some(Reply::Written)
            && point.in_model.is_none();
        Some(Operation::Set {
            point: profile.unique_name(id),
            value: number.map_or(Given::Text(MISSING.into()), Given::Number),
            answer: answer.unwrap_or(if is_due { DueAnswer::Accepted } else { DueAnswer::Either }),
        })
    };
    ids.into_iter().map(step).collect()
}

/// The step that the faulty reading fails, and that a right one passes.
fn expectation(probe: &Probe, read: &Exchange, finding: &Finding) -> Option<Operation> {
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
                // A measurement would differ the next time anyway, so the test could not fail.
                (Some(seen), None) if !moves => DueReading::IsNot(Given::Number(seen)),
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
