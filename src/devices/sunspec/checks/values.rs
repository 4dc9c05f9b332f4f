//! The chain's frame, and what each point may hold.

use super::sentinels::{is_all_ones, wrong_sentinel};
use super::{Layout, claim, must, reads, with_claim};
use crate::checks::{Check, Medium, Period, Stage};
use crate::codec::{Kind, Value};
use crate::devices::sunspec::models::{
    COMMON, Class, Classed, Instance, beside, declared, is_legacy,
};
use crate::devices::sunspec::pics::claim_of;
use crate::devices::sunspec::procedures::note_judged;
use crate::devices::sunspec::walk::{Walk, find_other_bases};
use crate::model::observer::{
    Judgement, Observer, at_least_once, each_value, scale_factors, static_points,
};
use crate::model::{Answer, Finding, FloatOrder, Snapshot, float_order};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{InModel, Level, Point, PointId, Profile, Settings, Tier};
use crate::wire::{Bytes, Table};

const PAD: [u8; 2] = [0x80, 0x00];
const EMPTY_STRING: [u8; 2] = [0x00, 0x80];

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let is_legacy = is_legacy(profile, settings);
    let each_point = "Each model has its length and its mandatory points. Each point can be read alone, and holds a legal value.";
    let steady = |name, requirement, section, start: fn() -> Box<dyn Observer>| {
        let check =
            must(name, requirement, section, read_again).on(Medium::Live).in_stage(Stage::Traffic);
        check
            .observed(Stop::not_applicable("the device has no such point"), move |_| start())
            .during(Period::Run)
    };
    let of_chain =
        "The marker is at 0, 40000 or 50000. The chain of models closes with the end model.";
    let of_chain =
        with_claim(profile, of_chain, "It has the models that the PICS claims, and no others.");
    let as_claimed = "The points, their constants and their access are as the PICS claims.";
    let of_common =
        with_claim(profile, "The Common model is there, with its mandatory points.", as_claimed);
    let mut each_point =
        must("MOD-1", &with_claim(profile, each_point, as_claimed), "6.1, 4.2.11 and 6.4", models)
            .observed(Stop::inconclusive("no point could be read"), |_| {
                each_value(|point| point.in_model.is_some(), legal_value)
            })
            .overheard(|| at_least_once(|point| point.in_model.is_some(), is_in_place));
    if claim_of(profile).is_some_and(|claim| claim.locks_a_setting) {
        let what = "each setting that the PICS claims as read-only, with what it reads";
        each_point =
            each_point.maybe_changing(Tier::Write, what).maybe_changing(Tier::Actuate, what);
    }
    vec![
        must("DEV-1", &of_chain, "6.1", discovery),
        must("DEV-2", &of_common, "6.1 and 4.2.11", common),
        each_point,
        must("pad", "A pad reads 8000.", "6.4", async |probe| {
            Layout::of(probe).await.map(|_| Outcome::done())
        })
        .only_should()
        .observed(Stop::not_applicable("the device has no pad"), |_| each_value(is_pad, pad)),
        must(
            "accumulators",
            "A mandatory accumulator is not 0. A 0 means that it is not implemented.",
            "4.2.11 and 6.4",
            accumulators,
        )
        .only_should(),
        steady(
            "static-points",
            "A point that its model calls static does not change.",
            "the attribute static",
            static_points,
        ),
        steady(
            "steady-scale-factors",
            "A scale factor does not change. Before edition 1.1 it could (--set edition=legacy).",
            "4.2.8",
            scale_factors,
        )
        .at_level(if is_legacy { Level::Should } else { Level::Must }),
    ]
}

async fn discovery(probe: &mut Probe) -> Judged {
    probe.survey().await?;
    let framing = probe.memory::<Walk>().framing.clone();
    let outcome = probe.report(framing);
    find_other_bases(probe).await?;
    if let Some(pics) = claim_of(&probe.profile).cloned() {
        let device = Layout::of(probe).await?;
        probe.report(claim::model_findings(&device, &pics));
        if !pics.remarks.is_empty() {
            probe.observe_as("sunspec.pics", pics.remarks.join(" "));
        }
    }
    Ok(outcome)
}

async fn common(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let Some(place) =
        device.points().find(|(_, fact)| fact.model == COMMON).map(|(_, fact)| fact.place)
    else {
        return Ok(probe.report([
            Finding::new("model 1 in the chain", "no such model").at_address(device.chain.base)
        ]));
    };
    let points: Vec<_> =
        device.points().filter(|(_, fact)| fact.place == place && fact.mandatory).collect();
    let is_cut_short = points.len() < 3;
    let of_model = device.points().filter(|(_, fact)| fact.place == place);
    probe.report(of_model.filter_map(|(id, fact)| claim::point_finding(&device, id, fact)));
    if let Some(texts) = claim::other_texts(&device) {
        probe.observe_as("sunspec.pics-texts", texts);
    }
    let missing =
        points.into_iter().filter_map(|(id, fact)| unimplemented(&device.survey, id, fact));
    probe
        .report(missing)
        .unless_unseen(is_cut_short.then(|| Stop::inconclusive("the Common model is cut short")))
}

async fn models(probe: &mut Probe) -> Judged {
    probe.survey().await?;
    let lengths = probe.memory::<Walk>().lengths.clone();
    probe.report(lengths);
    let device = Layout::of(probe).await?;
    let mut unseen = None;
    for (id, fact) in device.points() {
        match device.survey.answer(id) {
            Some(Answer::Data(_)) => {
                // The observer sees only what fits one reply.
                let is_long = device.profile[id].span.quantity > Table::Holding.max_read();
                let illegal = legal_value(&device.survey, id).flatten();
                // A scale factor that the PICS claims is reported as itself.
                let scale = device.profile[id].scale_at.and_then(|at| device.profile.holding(at));
                let is_claimed =
                    scale.and_then(|it| device.claimed(it)).is_some_and(|it| it.is_implemented());
                let unscaled = if illegal.is_none() && !is_claimed {
                    unscaled(&device.survey, id)
                } else {
                    None
                };
                probe.report(
                    unimplemented(&device.survey, id, fact)
                        .or(if is_long { illegal } else { None })
                        .or(unscaled)
                        .or_else(|| claim::point_finding(&device, id, fact)),
                );
            }
            Some(Answer::Garbled) => {
                unseen = Some(Stop::inconclusive("some points get only malformed replies"));
            }
            _ => drop(probe.report([refused(&device.survey, id, fact)])),
        }
    }
    probe.report(device.chain.models.iter().filter_map(|model| overcounted(&device, model)));
    reads::each_alone(probe, &device).await?;
    let is_known =
        |id| declared(&device.profile).is_some_and(|sunspec| sunspec.models.0.contains_key(&id));
    let unknown = device.chain.models.iter().filter(|model| !is_known(model.id)).count();
    let mut note = format!(
        "{} points in {} models, {unknown} of them unknown",
        device.points().count(),
        device.chain.models.len()
    );
    if device.claim.as_ref().is_some_and(|claim| claim.locks_a_setting)
        && let untried @ 1.. = claim::try_locked_settings(probe, &device).await?
    {
        note += &format!("; no write could show that {untried} settings are read-only, as claimed");
    }
    for (id, _) in device.points().filter(|&(id, fact)| {
        device.profile[id].name == "ID" && is_known(fact.model) && unseen.is_none()
    }) {
        note_judged(probe, "MOD-1", id);
    }
    Outcome::done().noting(note).unless_unseen(unseen)
}

/// A finding if a model counts more repeats than it holds. A client that goes by the count would
/// read into the next model. A lower count only leaves room unused.
fn overcounted(device: &Layout, model: &Instance) -> Option<Finding> {
    let definition = declared(&device.profile)?.models.0.get(&model.id)?;
    let name = definition.counter_of_fill(model.id)?;
    let id = beside(&device.profile, device.profile.holding(model.address)?, name)?;
    let room = definition.room_for_fill(model);
    let is_over = device.survey.number(id)? > room.into()
        && definition.nearest_length(model) == u32::from(model.length);
    is_over.then(|| {
        device
            .survey
            .finding(id, format!("at most {room}, which is what length {} holds", model.length))
    })
}

fn unimplemented(seen: &Snapshot, id: PointId, fact: InModel) -> Option<Finding> {
    let is_due = fact.mandatory && !fact.not_applicable && fact.class() != Class::Accumulator;
    (is_due && seen.bytes(id).is_some() && seen.is_blank(id)).then(|| {
        let finding =
            seen.finding(id, format!("a value, since it is mandatory in model {}", fact.model));
        Finding { actual: "not implemented".into(), ..finding }
    })
}

fn refused(seen: &Snapshot, id: PointId, fact: InModel) -> Finding {
    let finding = seen.finding(id, "a value, or the type's sentinel");
    let cause = format!("{} from model {} in place {}", finding.actual, fact.model, fact.place);
    finding.caused_by(cause)
}

/// What the reads of some other client show of MOD-1, beside the values themselves.
fn is_in_place(seen: &Snapshot, id: PointId) -> Judgement {
    let fact = seen.profile[id].in_model?;
    Some(match seen.bytes(id) {
        Some(_) => unimplemented(seen, id, fact)
            .or_else(|| unscaled(seen, id))
            .or_else(|| wrong_length(seen, id, fact)),
        // A part of a group may be refused.
        None => seen.profile[id].sync.is_none().then(|| refused(seen, id, fact)),
    })
}

/// A finding if a model's length is not that of its definition. Only a model whose length depends
/// on no count is judged.
fn wrong_length(seen: &Snapshot, id: PointId, fact: InModel) -> Option<Finding> {
    if seen.profile[id].name != "L" {
        return None;
    }
    let length = seen.number(id)? as u16;
    let definition = declared(&seen.profile)?
        .models
        .0
        .get(&fact.model)
        .filter(|definition| definition.counters().is_empty())?;
    let model =
        Instance { id: fact.model, address: 0, length, room: length, counts: Default::default() };
    let expected = definition.nearest_length(&model);
    (expected != u32::from(length))
        .then(|| seen.finding(id, format!("length {expected} for model {}", fact.model)))
}

fn legal_value(seen: &Snapshot, id: PointId) -> Judgement {
    let point = &seen.profile[id];
    if seen.is_blank(id) {
        return None;
    }
    let bytes = seen.bytes(id)?;
    let number = seen.number(id);
    let has_top_bit = bytes.first().is_some_and(|byte| byte & 0x80 != 0);
    let expected = match point.in_model?.class() {
        Class::String => {
            let used = &bytes[..=bytes.iter().rposition(|&byte| byte != 0)?];
            return Some(bad_string(bytes).map(|(expected, is_warning)| Finding {
                actual: Bytes::from(used).to_string(),
                is_warning,
                ..seen.finding(id, expected)
            }));
        }
        Class::Number if is_infinite(seen.value(id), point) => {
            return Some(Some(seen.finding(id, "a finite number").only_warning(true)));
        }
        Class::Number
            if let Some(FloatOrder::Swapped(Some(other))) = float_order(point.format, bytes) =>
        {
            let expected =
                format!("the high word first; with its words swapped it is {}", point.show(other));
            return Some(Some(
                seen.finding(id, expected).only_warning(true).caused_by("swapped words"),
            ));
        }
        Class::Number if number.is_none() => "a number, or the sentinel 7FC00000".into(),
        Class::ScaleFactor if number?.abs() > 10.0 => "-10..10".into(),
        Class::Enum if !point.values.is_empty() && point.meaning(number?).is_none() => {
            point.show_list()
        }
        Class::Bitfield if has_top_bit => "the top bit clear".into(),
        Class::Accumulator if has_top_bit && point.format.kind == Kind::U64 => {
            "the top bit clear".into()
        }
        _ => return Some(None),
    };
    Some(Some(seen.finding(id, expected)))
}

/// A finding if a value has no scale factor. A mandatory one is reported as itself.
fn unscaled(seen: &Snapshot, id: PointId) -> Option<Finding> {
    let profile = &seen.profile;
    let scale = profile.holding(profile[id].scale_at?)?;
    let is_lacking = seen.is_blank(scale) && !profile[scale].in_model?.mandatory;
    (is_lacking && seen.bytes(id).is_some() && !seen.is_blank(id)).then(|| {
        if is_all_ones(seen, id) {
            return wrong_sentinel(seen, id);
        }
        let expected = format!("{} to be implemented, since this point is", profile[scale].label());
        Finding { actual: "no scale factor".into(), ..seen.finding(id, expected) }
    })
}

fn is_infinite(value: Option<Value>, point: &Point) -> bool {
    let infinity = if point.format.kind == Kind::F64 { 0x7FF0_0000 } else { 0x7F80_0000 };
    matches!(value, Some(Value::NotFinite(bits)) if bits & 0x7FFF_FFFF == infinity)
}

/// What a wrong string should have been, and whether that is only recommended.
fn bad_string(bytes: &[u8]) -> Option<(&'static str, bool)> {
    let bytes = bytes
        .strip_prefix(&EMPTY_STRING)
        .filter(|rest| rest.iter().all(|&byte| byte == 0))
        .unwrap_or(bytes);
    let (text, padding) =
        bytes.split_at(bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len()));
    if std::str::from_utf8(text).is_err() {
        Some(("UTF-8 text", false))
    } else {
        padding.iter().any(|&byte| byte != 0).then_some(("only NULs after the first NUL", true))
    }
}

fn is_pad(point: &Point) -> bool {
    point.in_model.is_some_and(|fact| fact.class() == Class::Pad)
}

fn pad(seen: &Snapshot, id: PointId) -> Judgement {
    Some((seen.bytes(id)? != PAD).then(|| seen.finding(id, "32768")))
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
    probe.report(zeros).unless_unseen(
        due.is_empty().then(|| Stop::not_applicable("the device has no mandatory accumulator")),
    )
}

/// Reads the static points again, so that the end of the run is compared with its start, whatever
/// was read in between.
async fn read_again(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let mut points = device
        .profile
        .ids_where(|point| point.tier.is_none() && (point.is_static || point.is_scale_factor));
    points.retain(|&id| device.is_implemented(id));
    probe.clock().sleep_until(device.survey.at.end + probe.tolerance / 5).await;
    probe.snapshot(&points).await.map(|_| Outcome::done())
}
