//! When the controls of model 123 act, judged by the references that the ASC gives the PV plant.

use super::commands::{is_command, present_state, send, undo_with};
use super::must;
use super::sunspec::documented_map;
use crate::checks::plant::{ControlRun, Gauges, Goal, PlantResponse, follow, require_release};
use crate::checks::{Check, points};
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop, if_possible, journal_point};
use crate::profile::{PointId, Profile, Tier};
use crate::wire::Table;

const SECTION: &str = "immediate control model";
const FIXED_POWER: u16 = 19;
const PEAK_SHAVING: u16 = 18;
/// How far apart two reactive powers must be to be told from each other, as a level.
const APART: f64 = 5.0;
const VAR_PERCENT: f64 = 3.0;
const POWER_FACTOR: f64 = 0.9;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let mut limit = must(
        profile,
        "power-limit-mode",
        SECTION,
        "WMaxLimPct acts in fixed power mode, and in no other.",
        limit_by_mode,
    )
    .changing(Tier::Write, "the active power limit and its enable")
    .picking(|point| point.span.address == 50233, None)
    .picking(is_command, "1")
    .harsh();
    limit.writes.push((Tier::Actuate, "the mode, to fixed power or peak shaving and back".into()));
    vec![
        limit.taking(profile.settle * 5),
        must(
            profile,
            "var-before-pf",
            SECTION,
            "With VArPct_Ena and OutPFSet_Ena both on, the reactive power setpoint governs.",
            var_first,
        )
        .changing(Tier::Write, "3 % reactive power, power factor 0.9, and their enables")
        .picking(|point| [50238, 50243].contains(&point.span.address), None)
        .harsh()
        .taking(profile.settle * 5),
    ]
}

async fn limit_by_mode(probe: &mut Probe) -> Judged {
    let present = present_state(probe, "mode");
    let (acts, mut finding) = try_limit_in(probe, present, false).await?;
    let Some(present) = present else {
        probe.observe("power-limit", if acts { "acts" } else { "does not act" });
        return Err(Stop::not_shown("no register gives the mode; give it with --set mode"));
    };
    probe.report((acts != (present == FIXED_POWER)).then_some(finding));
    let [coil] = points(&probe.profile, Table::Coil, [present])?;
    if !probe.allows(Tier::Actuate) || probe.may_write(coil, 1.0).is_err() {
        return Ok(Outcome::done().noting("in the present mode only"));
    }
    let other = if present == FIXED_POWER { PEAK_SHAVING } else { FIXED_POWER };
    undo_with(probe, present).await?;
    let command = send(probe, other).await?;
    let acts;
    (acts, finding) = match if_possible(try_limit_in(probe, Some(other), true).await)? {
        Some(tried) if command.answer == Answer::Written => tried,
        _ => return Ok(Outcome::done().noting("in the present mode only")),
    };
    probe.report((acts != (other == FIXED_POWER)).then(|| finding.shown_by([command.exchange])));
    Ok(Outcome::done().noting("in fixed power mode and in another"))
}

/// Tries the limit in one mode, and gives whether it acts. Passing clouds can look like a limit
/// that acts, but not three times in a row.
async fn try_limit_in(
    probe: &mut Probe,
    mode: Option<u16>,
    is_new_mode: bool,
) -> Result<(bool, Finding), Stop> {
    let mut tried = try_limit(probe, is_new_mode).await?;
    for _ in 0..2 {
        if tried.0 && mode.is_some_and(|mode| mode != FIXED_POWER) {
            tried = try_limit(probe, true).await?;
        }
    }
    Ok(tried)
}

/// Whether the limit acts, and the finding for a mode in which it should do the opposite.
async fn try_limit(probe: &mut Probe, is_new_mode: bool) -> Result<(bool, Finding), Stop> {
    documented_map(probe).await?;
    let [limit] = points(&probe.profile, Table::Holding, [50233])?;
    require_release(probe, limit).await?;
    let run = if is_new_mode {
        ControlRun::make(probe, limit).await?
    } else {
        ControlRun::of(probe, limit).await?
    };
    let release = run.setpoint.form.releases().next();
    run.setpoint
        .switch_off(probe, release.ok_or(Stop::not_applicable("the setpoint has no enable"))?)
        .await?;
    match run.trial {
        PlantResponse::Acts(acting) => {
            let finding = Finding::new(
                "no effect outside fixed power mode",
                format!("the plant follows {}", acting.note),
            );
            Ok((
                true,
                finding
                    .at(&probe.profile[acting.point])
                    .shown_by(acting.swing.exchanges(acting.point)),
            ))
        }
        PlantResponse::Dead(finding) => {
            Ok((false, Finding { expected: finding.expected + " in fixed power mode", ..finding }))
        }
        PlantResponse::Wrong(_) | PlantResponse::Odd(_) => Err(Stop::failed_elsewhere(
            "the limit has a wrong effect; sunspec.power-limit-acts reports that",
        )),
    }
}

async fn var_first(probe: &mut Probe) -> Judged {
    documented_map(probe).await?;
    let [factor, factor_on, percent, of, percent_on, reference] =
        points(&probe.profile, Table::Holding, [50238, 50242, 50243, 50249, 50250, 40002])?;
    let profile = probe.profile.clone();
    let (control, _) = profile
        .control_of(percent)
        .ok_or(Stop::not_applicable("the device has no reactive power setpoint"))?;
    let gauges = Gauges::of(probe, control).await?.only(reference);
    gauges.computed.ok_or(Stop::not_shown("PV_Q_ref gives no value"))?;
    // The enables last, so that they are put back first.
    for id in [factor, percent, of, factor_on, percent_on] {
        journal_point(probe, id).await?;
    }
    for (id, value) in [
        (factor_on, 0.0),
        (percent_on, 0.0),
        (factor, probe.room(factor, POWER_FACTOR).nearest(POWER_FACTOR)),
        (percent, VAR_PERCENT),
        (of, 1.0),
    ] {
        probe.write_step(id, value).await?;
    }
    let mut writes = Vec::new();
    let mut after = async |probe: &mut Probe, steps: &[(PointId, f64)]| {
        for &(id, value) in steps {
            writes.push(probe.write_step(id, value).await?);
        }
        let course =
            follow(probe, &gauges, None, &Goal::rest(probe, probe.settle()), probe.now()).await?;
        Ok::<_, Stop>((
            course.level(reference).ok_or_else(|| Stop::lacking(&course.last, reference))?,
            course.last,
        ))
    };
    let (by_var, _) = after(probe, &[(percent_on, 1.0)]).await?;
    let factor_last = after(probe, &[(factor_on, 1.0)]).await?;
    let (by_factor, _) = after(probe, &[(percent_on, 0.0)]).await?;
    let var_last = after(probe, &[(percent_on, 1.0)]).await?;
    if (by_var.abs() - VAR_PERCENT).abs() > 1.25 || (by_factor - by_var).abs() < APART {
        return Err(Stop::not_shown(
            "the two controls do not each move PV_Q_ref, as at night or in power management mode",
        ));
    }
    let wrong = [factor_last, var_last]
        .into_iter()
        .find(|(value, _)| (value - by_var).abs() > (value - by_factor).abs());
    Ok(probe.report(wrong.map(|(_, seen)| {
        seen.finding(
            reference,
            format!("about {}, as with VArPct_Ena alone", gauges.show(&profile, reference, by_var)),
        )
        .shown_by(writes)
    })))
}
