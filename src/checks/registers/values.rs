//! What single values may be: word order, sentinels, ranges, lists, and the map's version.

use crate::checks::check::{Check, cite_points};
use crate::checks::outcome::{Judged, Outcome};
use crate::codec::{Kind, Value, WordOrder, same};
use crate::model::{FloatOrder, Snapshot, float_order};
use crate::probe::{Probe, Stop};
use crate::profile::{Identity, Point, PointId, Profile};

/// `None` if the value says nothing either way; else what was expected in its place, if anything.
type Judgement = Option<Option<String>>;
type Judge = fn(&Probe, &Snapshot, PointId, Value) -> Judgement;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |name, requirement: &str, applies: fn(&Point) -> bool, judge: Judge| {
        let body = async move |probe: &mut Probe| judge_each(probe, applies, judge).await;
        Some(Check::must(profile.check_id(name), requirement, cite_points(profile, applies)?, body))
    };
    let order = match profile.points.first().map(|point| point.format.order) {
        Some(WordOrder::LowFirst) => "Floats have their low word first.",
        _ => "Floats have their high word first.",
    };
    let missing = "A missing float reads 7FC00000: not filler, another NaN or an infinity.";
    let mut checks: Vec<Check> = [
        check("word-order", order, |point| point.format.kind == Kind::F32, word_order),
        check(
            "missing-values",
            missing,
            |point| point.format.kind == Kind::F32 && point.format.sentinels,
            sentinel,
        )
        .filter(|_| profile.has_measured_float())
        .map(|mut check| {
            check.source = profile.sentinel_source.clone().unwrap_or_default();
            check
        }),
        check(
            "read-ranges",
            "Every value lies in its documented range.",
            |point| point.ranges.widest().is_some(),
            in_range,
        )
        .filter(|_| {
            profile.lease.is_some()
                || profile
                    .points
                    .iter()
                    .any(|point| point.tier.is_none() && point.ranges.widest().is_some())
        }),
        check(
            "listed-values",
            "A mode or state is one of its documented values.",
            |point| {
                !point.values.is_empty() && point.tier.is_none() && !point.control.has_own_checks
            },
            listed,
        ),
    ]
    .into_iter()
    .flatten()
    .collect();
    if let Some(identity) = profile.identity.clone() {
        let point = &profile[identity.point];
        let requirement = format!(
            "{} reads {}, the version of this register map.",
            point.label(),
            identity.value
        );
        let body = async move |probe: &mut Probe| version(probe, &identity).await;
        checks.push(
            Check::must(
                profile.check_id("version"),
                requirement,
                profile.cite(&point.section),
                body,
            )
            .only_should(),
        );
    }
    checks
}

async fn judge_each(probe: &mut Probe, applies: fn(&Point) -> bool, judge: Judge) -> Judged {
    let survey = probe.survey().await?;
    let judged: Vec<(PointId, Option<String>)> =
        (probe.profile.ids_where(|point| applies(point) && point.in_model.is_none()).into_iter())
            .filter_map(|id| Some((id, judge(probe, &survey, id, survey.specified(id)?)?)))
            .collect();
    if judged.is_empty() {
        return Err(Stop::skip("no such point holds a value to judge"));
    }
    let findings =
        judged.iter().filter_map(|(id, expected)| Some(survey.finding(*id, expected.clone()?)));
    Ok(Outcome::of(findings).noting(format!("{} points", judged.len())))
}

fn word_order(probe: &Probe, survey: &Snapshot, id: PointId, _: Value) -> Judgement {
    let point = &probe.profile[id];
    Some(match float_order(point.format, survey.bytes(id)?)? {
        FloatOrder::AsDocumented => None,
        FloatOrder::Swapped(Some(other)) => {
            Some(format!("{}, which these words give in the other order", point.show(other)))
        }
        FloatOrder::Swapped(None) => {
            Some("the sentinel, which these words give in the other order".into())
        }
    })
}

fn sentinel(probe: &Probe, _: &Snapshot, id: PointId, value: Value) -> Judgement {
    match value {
        Value::Number(_) | Value::Missing => Some(None),
        _ if probe.profile.is_unspecified_when_idle(id) || probe.profile[id].tier.is_some() => None,
        _ => Some(Some("a number, or 7FC00000".into())),
    }
}

fn in_range(probe: &Probe, survey: &Snapshot, id: PointId, value: Value) -> Judgement {
    let profile = &probe.profile;
    let number = value.number()?;
    let point = &profile[id];
    let idle = profile.is_unspecified_when_idle(id);
    // A written register may keep an illegal value that never took effect.
    // One that displays nothing, and was never written, may read anything.
    if point.tier.is_some() && (idle || profile.lease.is_none()) {
        return None;
    }
    let original = profile.mirrors.iter().find_map(|mirror| mirror.original_of(id)).unwrap_or(id);
    let factor = profile
        .products
        .iter()
        .find(|product| product.result == original)
        .map(|product| product.percent);
    if number < 0.0
        && factor.is_some_and(|percent| survey.number(percent).is_some_and(|percent| percent < 0.0))
    {
        return None;
    }
    let range = if idle { point.ranges.widest() } else { point.ranges.permitted(probe.version) }?;
    Some((!range.contains(number)).then(|| range.show(&point.unit)))
}

fn listed(probe: &Probe, _: &Snapshot, id: PointId, value: Value) -> Judgement {
    let point = &probe.profile[id];
    let list = || point.values.keys().map(i64::to_string).collect::<Vec<_>>().join(", ");
    if value == Value::Missing {
        return Some(None);
    }
    Some(point.meaning(value.number()?).is_none().then(|| format!("one of {}", list())))
}

async fn version(probe: &mut Probe, identity: &Identity) -> Judged {
    let survey = probe.survey().await?;
    let value = survey
        .specified_number(identity.point)
        .ok_or_else(|| Stop::lacking(&survey, identity.point))?;
    let wrong = !same(value, identity.value as f64);
    Ok(Outcome::of(wrong.then(|| survey.finding(identity.point, identity.value.to_string()))))
}
