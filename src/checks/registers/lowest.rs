//! The lower of the grid operator's and the third party's setpoints governs, and the mode says so.

use crate::checks::check::Check;
use crate::codec::shows;
use crate::model::Snapshot;
use crate::probe::{Judged, Probe, Stop, Subject, hold_level, working_setpoint};
use crate::profile::{Mode, PointId, Profile};
use crate::safety::LiveSetpoint;

/// How far above the grid operator's setpoint to go, as a share of the neutral level.
const ABOVE: f64 = 0.075;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let Some(displayed) = profile.displayed_control() else { return Vec::new() };
    let mut checks = Vec::new();
    if let (Some(rule), Some(points)) =
        (&displayed.lowest, displayed.result().zip(displayed.rival()))
    {
        let result = profile[points.0].label();
        let lower = "the third party's setpoint while that is below the grid operator's";
        let higher = "the grid operator's setpoint while the third party's is higher";
        for (name, above, what) in
            [("lower-setpoint-wins", false, lower), ("higher-setpoint-yields", true, higher)]
        {
            let source = &rule.source;
            let body = async move |probe: &mut Probe| lowest(probe, points, above).await;
            let requirement = format!("{result} shows {what}.");
            checks.push(Check::must(profile.check_id(name), requirement, source, body));
        }
    }
    if let Some(rule) = displayed.mode.clone() {
        let point = &profile[rule.point];
        let (label, governs) = (point.label(), point.show(rule.governs));
        let requirement =
            format!("{label} reads {governs} while the third party's setpoint governs.");
        let id = profile.check_id("mode-follows-setpoint");
        let source = profile.cite(&point.section);
        let body = async move |probe: &mut Probe| mode(probe, &rule).await;
        checks.push(Check::must(id, requirement, source, body).only_should());
    }
    checks.into_iter().map(|check| check.writing(profile, &[displayed.forms[0].setpoint])).collect()
}

async fn lowest(
    probe: &mut Probe,
    (result, grid_operator): (PointId, PointId),
    above: bool,
) -> Judged {
    let live = working_setpoint(probe).await?;
    if live.setpoint.percent_of.is_some() && !live.effect_follows && !live.effect_ramps {
        return Err(Stop::not_applicable(
            "no document says how an absolute setpoint shows as a percentage",
        ));
    }
    let points = live.watched.clone();
    let first = probe.snapshot(&points).await?;
    let rival = first.number(grid_operator).ok_or_else(|| Stop::lacking(&first, grid_operator))?;
    let level = if above { level_above(probe, &live, rival).await? } else { live.levels[0] };
    let write = hold_level(probe, &live, level).await?;
    let holds = |snapshot: &Snapshot| {
        let view = live.view(snapshot);
        view.rival.is_some_and(|rival| shows(view.effect, level.min(rival)))
    };
    let distance = |snapshot: &Snapshot| {
        let view = live.view(snapshot);
        let gap =
            view.effect.zip(view.rival).map(|(effect, rival)| (effect - level.min(rival)).abs());
        (!holds(snapshot)).then(|| gap.unwrap_or(f64::INFINITY))
    };
    let renew = async |probe: &mut Probe| hold_level(probe, &live, level).await.map(drop);
    let last = probe.watch_approach(&points, distance, renew).await?;
    let view = live.view(&last);
    let rival = view.rival.ok_or_else(|| Stop::lacking(&last, grid_operator))?;
    require_ordinary_control(probe, &live, &last, level)?;
    if (level > rival) != above {
        return Err(Stop::not_shown(format!(
            "the grid operator's setpoint of {} leaves no room to test this",
            last.show(grid_operator)
        )));
    }
    view.effect.ok_or_else(|| Stop::lacking(&last, result))?;
    if above && !probe.profile[result].can_show(rival) {
        let label = probe.label(result);
        return Err(Stop::not_shown(format!("{label} cannot hold {}", last.show(grid_operator))));
    }
    let is_neither = !shows(view.effect, level) && !shows(view.effect, rival);
    if is_neither && live.modes().is_some() && view.mode.is_none() {
        return Err(Stop::inconclusive(format!(
            "{} governs, which is neither setpoint, and no mode tells whether a frequency event is on",
            last.show(result)
        )));
    }
    let point = &probe.profile[result];
    let [lower, ours, theirs] = [level.min(rival), level, rival].map(|value| point.show(value));
    let expected = format!("{lower}, the lower of {ours} and {theirs}");
    Ok(probe.report((!holds(&last)).then(|| last.finding(result, expected).shown_by([write]))))
}

/// A level above the grid operator's that we may write. Beyond the range that the firmware must
/// take, the device may still oblige.
async fn level_above(probe: &mut Probe, live: &LiveSetpoint, rival: f64) -> Result<f64, Stop> {
    let ranges = probe.profile[live.control.forms[0].setpoint].ranges.clone();
    let no_room =
        || Stop::not_applicable("this firmware takes no setpoint above the grid operator's");
    let wanted = (rival.max(0.0) + ABOVE * live.control.neutral()).round();
    let required = ranges.required(probe.version).ok_or_else(no_room)?;
    let level = if required.max > rival + 1.0 { required.nearest(wanted) } else { wanted };
    let level = live.level(probe.room(live.setpoint.write, 0.0).nearest(live.value(level)));
    if level <= rival {
        return Err(Stop::not_safe(
            "the check needs a setpoint above the grid operator's, which is outside --bound, --site or a limit in force",
        ));
    }
    let optional = !required.contains(level);
    let is_legal =
        probe.version.is_none() && ranges.widest().is_some_and(|widest| widest.contains(level));
    let subject = Subject::of_setpoint(live);
    let works = !optional || is_legal && probe.try_value(&subject, live.value(level)).await?.shown;
    if works { Ok(level) } else { Err(no_room()) }
}

async fn mode(probe: &mut Probe, rule: &Mode) -> Judged {
    let point = probe.profile[rule.point].clone();
    probe.require_point(rule.point)?;
    let live = working_setpoint(probe).await?;
    let level = live.levels[0];
    let write = hold_level(probe, &live, level).await?;
    let last =
        probe.watch(&live.watched, |seen| live.view(seen).mode == Some(rule.governs)).await?;
    let view = live.view(&last);
    let mode = view.mode.ok_or_else(|| Stop::lacking(&last, rule.point))?;
    require_ordinary_control(probe, &live, &last, level)?;
    if !view.would_govern(level, live.modes()) {
        return Err(Stop::not_safe(
            "the grid operator's setpoint is lower than any that we may write",
        ));
    }
    let finding = last.finding(rule.point, point.show(rule.governs)).shown_by([write]);
    Ok(probe.report((mode != rule.governs).then_some(finding)))
}

fn require_ordinary_control(
    probe: &Probe,
    live: &LiveSetpoint,
    snapshot: &Snapshot,
    level: f64,
) -> Result<(), Stop> {
    let view = live.view(snapshot);
    match live.control.mode_point() {
        Some(mode) if view.is_overridden(live.modes()) => {
            Err(Stop::not_shown(format!("mode {} overrides both setpoints", snapshot.show(mode))))
        }
        _ if shows(view.shown, level) => Ok(()),
        _ => Err(Stop::inconclusive(format!(
            "our setpoint disappeared from {} during the check",
            probe.label(live.setpoint.shows)
        ))),
    }
}
