//! Two interfaces of one logger show the same plant.

use itertools::chain;

use super::check::Check;
use crate::codec::{Value, same};
use crate::link::Call;
use crate::model::Finding;
use crate::probe::{
    Judged, Outcome, Probe, Stop, governing_level, hold_level, if_possible, subject,
    working_setpoint,
};
use crate::profile::{Agreement, Edition, Place, PointId, Presence, Profile};

const LEAST_ROUNDS: u32 = 4;
/// How far two samples of one measurement may lie apart, beyond the movement that we saw.
const MEASURING_SLACK: f64 = 0.05;

/// The checks of agreement that are run on the unit that has `map`.
pub fn checks(whole: &Profile, map: &Profile) -> Vec<Check> {
    let check = |rule: &Agreement| {
        let here = &rule.here.point;
        let Place { map: other, point: there } = &rule.there;
        let (one, two) = (map[*here].label(), other[*there].label());
        let requirement =
            format!("{one} on unit {} equals {two} on unit {}.", map.unit, other.unit);
        let owned = rule.clone();
        let writes = writer(map, *here);
        let body = async move |probe: &mut Probe| agrees(probe, &owned).await;
        let check = Check::must(whole.check_id(&rule.check), requirement, &rule.source, body);
        check.at_level(rule.level).maybe_writing(map, writes.as_slice())
    };
    whole.agreements.iter().filter(|rule| rule.here.map.name == map.name).map(check).collect()
}

/// The setpoint that moves the point.
fn writer(map: &Profile, id: PointId) -> Option<PointId> {
    match map.displayed_control() {
        Some(displayed) if map.is_unspecified_when_idle(id) => Some(displayed.forms[0].setpoint),
        _ => map.ids().find(|&other| map[other].on_write.shows == Some(id)),
    }
}

async fn agrees(probe: &mut Probe, rule: &Agreement) -> Judged {
    let profile = probe.profile.clone();
    let here = rule.here.point;
    let Place { map: other, point: there } = &rule.there;
    if !probe.roster.iter().any(|(_, map)| map.name == other.name) {
        return Err(Stop::not_applicable(format!("the logger does not offer {}", other.reference)));
    }
    probe.require_point(here)?;
    let edition = Edition { version: probe.version_of(other), ..Edition::default() };
    if edition.presence(&other[*there]) == Presence::Unspecified {
        let label = other[*there].label();
        return Err(Stop::not_applicable(format!("{label} is newer than this logger")));
    }
    let is_required = edition.presence(&other[*there]) == Presence::Required;
    if let Some(displayed) = profile.displayed_control()
        && profile.is_unspecified_when_idle(here)
    {
        let mut is_configured = true;
        let write = match working_setpoint(probe).await {
            Ok(live) if live.setpoint.percent_of.is_none() => {
                is_configured =
                    live.effect_follows || probe.site.settings.is("setpoint", "relative");
                Some(hold_level(probe, &live, live.levels[0]).await?)
            }
            Ok(_) => {
                return Err(Stop::not_applicable(
                    "no document says how an absolute setpoint shows as a percentage",
                ));
            }
            Err(Stop::Skip(_))
                if governing_level(probe, displayed.displayed_setpoints()[0]).await?.is_some() =>
            {
                None
            }
            Err(stop) => return Err(stop),
        };
        return match compare(probe, rule, is_required).await? {
            // A setpoint that is not the configured one may be displayed all the same.
            Some(_) if !is_configured => Err(Stop::inconclusive(
                "they differ, but nothing shows that the relative setpoint is the configured one; if it is, use --set setpoint=relative",
            )),
            finding => Ok(probe.report(finding.map(|finding| finding.shown_by(write)))),
        };
    }
    let as_found = compare(probe, rule, is_required).await?;
    let (None, Some(id)) = (&as_found, writer(&profile, here)) else {
        return Ok(probe.report(as_found));
    };
    let moved = async {
        let subject = subject(probe, id).await?;
        probe.establish(&subject, subject.test_values[0]).await
    };
    let Some(write) = if_possible(moved.await)? else {
        return Ok(Outcome::done().noting("as found only"));
    };
    let finding = compare(probe, rule, is_required).await?;
    Ok(probe.report(finding.map(|finding| finding.shown_by([write.exchange]))))
}

/// Compares the two points of a rule. Each read of the other unit is bracketed by two of this one;
/// it is at fault only if it never agrees.
async fn compare(
    probe: &mut Probe,
    rule: &Agreement,
    is_required: bool,
) -> Result<Option<Finding>, Stop> {
    let here = rule.here.point;
    let other = &rule.there.map;
    let point = &other[rule.there.point];
    let label = point.label();
    let deadline = probe.now() + probe.tolerance;
    let (mut low, mut high) = (f64::MAX, f64::MIN);
    for round in 1.. {
        let before = probe.snapshot(&[here]).await?;
        let Call { answer, exchange, at } =
            probe.read_elsewhere(other, other.unit, point.span).await?;
        let after = probe.snapshot(&[here]).await?;
        for snapshot in [&before, &after] {
            let value =
                snapshot.specified_number(here).ok_or_else(|| Stop::lacking(snapshot, here))?;
            (low, high) = (low.min(value), high.max(value));
        }
        let slack =
            if rule.measured { 1.0 + (high - low) + high.abs() * MEASURING_SLACK } else { 0.0 };
        let is_optional = rule.measured || !is_required;
        let agrees = |value| {
            same(value, low) || same(value, high) || (low - slack..=high + slack).contains(&value)
        };
        match answer.data().and_then(|bytes| point.format.decode(bytes)) {
            Some(Value::Number(0.0)) if is_optional && (high == 0.0 || !is_required) => {
                return Err(Stop::not_shown(format!("{label} reads 0, which shows nothing")));
            }
            Some(Value::Number(value)) if agrees(value) => break,
            Some(Value::Number(_)) => {}
            Some(Value::Missing) if !is_optional => {}
            _ => {
                return Err(Stop::not_shown(format!(
                    "{label} on unit {} gives no value",
                    other.unit
                )));
            }
        }
        if round >= LEAST_ROUNDS && at.start > deadline {
            let (value, address) = (after.show(here), probe.profile[here].span.address);
            let expected = format!("{value}, as in {address} on unit {}", probe.unit);
            let actual = point.show_bytes(answer.data().unwrap_or_default());
            let finding = Finding::new(expected, actual).at(point).on_unit(other.unit);
            let reads = chain!(before.exchange(here), [exchange], after.exchange(here));
            return Ok(Some(finding.shown_by(reads)));
        }
        probe.pause_between_polls().await;
    }
    Ok(None)
}
