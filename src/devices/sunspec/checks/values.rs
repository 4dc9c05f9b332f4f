//! The chain's frame, and what each point may hold.

use super::{Layout, must, reads};
use crate::checks::{Check, Judged, Medium, Outcome, Stage};
use crate::codec::{Kind, Value};
use crate::devices::sunspec::models::{COMMON, Class, Classed, declared};
use crate::devices::sunspec::walk::Walk;
use crate::model::{Answer, Finding};
use crate::probe::{Probe, Stop};
use crate::profile::{InModel, Point, PointId};
use crate::wire::Bytes;

const PAD: [u8; 2] = [0x80, 0x00];
const EMPTY_STRING: [u8; 2] = [0x00, 0x80];

pub fn checks() -> Vec<Check> {
    let each_point = "Each model has its length and its mandatory points, and each point reads alone and holds a legal value.";
    let steady = |name, requirement, section, wanted: fn(&Point) -> bool| {
        must(name, requirement, section, async move |probe| unchanged(probe, wanted).await)
            .on(Medium::Live)
            .in_stage(Stage::Traffic)
    };
    vec![
        must(
            "DEV-1",
            "The marker is at 0, 40000 or 50000, and the chain of models closes with the end model.",
            "6.1",
            discovery,
        ),
        must(
            "DEV-2",
            "The Common model is there, with its mandatory points.",
            "6.1 and 4.2.11",
            common,
        ),
        must("MOD-1", each_point, "6.1, 4.2.11 and 6.4", models),
        must("pad", "A pad reads 8000.", "6.4", pads).only_should(),
        must(
            "accumulators",
            "A mandatory accumulator is not 0, which means not implemented.",
            "4.2.11 and 6.4",
            accumulators,
        )
        .only_should(),
        steady(
            "static-points",
            "A point that its model calls static does not change.",
            "4.2.8",
            |point| point.is_static,
        ),
        steady("steady-scale-factors", "A scale factor does not change.", "4.2.8", |point| {
            point.is_scale_factor && !point.is_static
        })
        .only_should(),
    ]
}

async fn discovery(probe: &mut Probe) -> Judged {
    probe.survey().await?;
    let walk = probe.memory::<Walk>().clone();
    Ok(Outcome::of(walk.framing))
}

async fn common(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let Some(place) =
        device.points().find(|(_, fact)| fact.model == COMMON).map(|(_, fact)| fact.place)
    else {
        return Ok(Outcome::of([
            Finding::new("model 1 in the chain", "no such model").at_address(device.chain.base)
        ]));
    };
    let points: Vec<_> =
        device.points().filter(|(_, fact)| fact.place == place && fact.mandatory).collect();
    let is_cut_short = points.len() < 3;
    let findings = points.into_iter().filter_map(|(id, fact)| unimplemented(&device, id, fact));
    Outcome::of(findings)
        .unless_unseen(is_cut_short.then(|| Stop::inconclusive("the Common model is cut short")))
}

async fn models(probe: &mut Probe) -> Judged {
    let mut findings = probe.survey().await.map(|_| probe.memory::<Walk>().lengths.clone())?;
    let device = match Layout::of(probe).await {
        Err(stop) => return Outcome::of(findings).unless_unseen(Some(stop)),
        Ok(device) => device,
    };
    let mut unseen = None;
    for (id, fact) in device.points() {
        match device.survey.answer(id) {
            Some(_) if let Some(bytes) = device.survey.bytes(id) => {
                let wrong = illegal(&device, id, fact, bytes).map(|(expected, actual)| Finding {
                    actual,
                    ..device.survey.finding(id, expected)
                });
                findings.extend(unimplemented(&device, id, fact).or(wrong));
            }
            Some(Answer::Garbled) => {
                unseen = Some(Stop::inconclusive("some points get only malformed replies"))
            }
            _ => findings.push(device.survey.finding(id, "a value, or the type's sentinel")),
        }
    }
    findings.extend(reads::each_alone(probe, &device).await?);
    let unknown = device
        .chain
        .models
        .iter()
        .filter(|model| {
            declared(&device.profile)
                .is_some_and(|sunspec| !sunspec.models.0.contains_key(&model.id))
        })
        .count();
    let note = format!(
        "{} points in {} models, {unknown} of them unknown",
        device.points().count(),
        device.chain.models.len()
    );
    Outcome::of(findings).noting(note).unless_unseen(unseen)
}

fn unimplemented(device: &Layout, id: PointId, fact: InModel) -> Option<Finding> {
    let is_due = fact.mandatory && !fact.not_applicable && fact.class() != Class::Accumulator;
    (is_due && device.survey.bytes(id).is_some() && !device.is_implemented(id)).then(|| {
        let finding = device
            .survey
            .finding(id, format!("a value, since it is mandatory in model {}", fact.model));
        Finding { actual: "not implemented".into(), ..finding }
    })
}

/// What was expected, and what is there.
fn illegal(device: &Layout, id: PointId, fact: InModel, bytes: &[u8]) -> Option<(String, String)> {
    let point = &device.profile[id];
    let value = device.profile[id].format.decode(bytes);
    if point.is_blank(bytes) {
        return None;
    }
    let number = value.and_then(Value::number);
    let has_top_bit = bytes.first().is_some_and(|byte| byte & 0x80 != 0);
    let scale = point
        .scale_at
        .and_then(|address| device.profile.holding(address))
        .filter(|&scale| device.survey.bytes(scale).is_some());
    let expected = match fact.class() {
        Class::String => {
            return bad_string(bytes).map(|expected| {
                (
                    expected.into(),
                    Bytes::from(
                        &bytes[..bytes.iter().rposition(|&byte| byte != 0).unwrap_or_default() + 1],
                    )
                    .to_string(),
                )
            });
        }
        Class::Number if number.is_none() => "a number, or the sentinel 7FC00000".into(),
        Class::ScaleFactor if number.is_some_and(|exponent| exponent.abs() > 10.0) => {
            "-10..10".into()
        }
        Class::Enum
            if !point.values.is_empty()
                && number.is_some_and(|number| point.meaning(number).is_none()) =>
        {
            format!(
                "one of {}",
                point.values.keys().map(i64::to_string).collect::<Vec<_>>().join(", ")
            )
        }
        Class::Bitfield if has_top_bit => "the top bit clear".into(),
        Class::Accumulator if has_top_bit && point.format.kind == Kind::U64 => {
            "the top bit clear".into()
        }
        // A mandatory scale factor is reported as itself.
        _ if let Some(scale) = scale.filter(|&scale| {
            !device.is_implemented(scale)
                && device.profile[scale].in_model.is_some_and(|fact| !fact.mandatory)
        }) =>
        {
            return Some((
                format!("{} to be implemented, since this point is", device.profile[scale].label()),
                "no scale factor".into(),
            ));
        }
        _ => return None,
    };
    Some((expected, device.survey.show(id)))
}

fn bad_string(bytes: &[u8]) -> Option<&'static str> {
    let bytes = bytes
        .strip_prefix(&EMPTY_STRING)
        .filter(|rest| rest.iter().all(|&byte| byte == 0))
        .unwrap_or(bytes);
    let (text, padding) =
        bytes.split_at(bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len()));
    if std::str::from_utf8(text).is_err() {
        Some("UTF-8 text")
    } else {
        padding.iter().any(|&byte| byte != 0).then_some("only NULs after the first NUL")
    }
}

async fn pads(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let pads: Vec<_> = device
        .points()
        .filter(|(id, fact)| fact.class() == Class::Pad && device.survey.bytes(*id).is_some())
        .collect();
    let wrong = pads
        .iter()
        .filter(|(id, _)| device.survey.bytes(*id) != Some(&PAD))
        .map(|(id, _)| device.survey.finding(*id, "32768"));
    Outcome::of(wrong).unless_unseen(pads.is_empty().then(|| Stop::skip("the device has no pad")))
}

async fn accumulators(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let is_due = |(id, fact): &(PointId, InModel)| {
        fact.class() == Class::Accumulator
            && fact.mandatory
            && !fact.not_applicable
            && device.survey.bytes(*id).is_some()
    };
    let due: Vec<_> = device.points().filter(is_due).collect();
    let zeros = due.iter().filter(|(id, _)| !device.is_implemented(*id)).map(|(id, _)| {
        device.survey.finding(*id, "more than 0, unless nothing has been counted yet")
    });
    Outcome::of(zeros).unless_unseen(
        due.is_empty().then(|| Stop::skip("the device has no mandatory accumulator")),
    )
}

/// Compares the end of the run with its start. A value that comes or goes is no change of it.
async fn unchanged(probe: &mut Probe, wanted: fn(&Point) -> bool) -> Judged {
    let device = Layout::of(probe).await?;
    let points: Vec<PointId> = device
        .points()
        .filter(|&(id, _)| {
            wanted(&device.profile[id])
                && device.profile[id].tier.is_none()
                && device.is_implemented(id)
        })
        .map(|(id, _)| id)
        .collect();
    probe.link.clock.sleep_until(device.survey.at.end + probe.tolerance / 5).await;
    let now = probe.snapshot(&points).await?;
    let has_changed = |&&id: &&PointId| {
        now.bytes(id)
            .is_some_and(|bytes| !now.is_blank(id) && Some(bytes) != device.survey.bytes(id))
    };
    let findings = points.iter().filter(has_changed).map(|&id| {
        now.finding(id, format!("{}, as at the start", device.survey.show(id)))
            .shown_by(device.survey.exchange(id))
    });
    let note = format!(
        "{} points, {} s apart",
        points.len(),
        now.at.start.saturating_sub(device.survey.at.end).as_secs()
    );
    Outcome::of(findings)
        .noting(note)
        .unless_unseen(points.is_empty().then(|| Stop::skip("the device has no such point")))
}
