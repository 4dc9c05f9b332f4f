//! When the controls of model 123 act, judged by the references that the ASC gives the PV plant.

use super::commands::is_command;
use super::commands::{present_state, send, undo_with};
use super::must;
use super::sunspec::documented_map;
use crate::checks::{Check, points};
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_point};
use crate::profile::{PointId, Profile, Tier};
use crate::wire::Table;

const SECTION: &str = "immediate control model";
const FIXED_POWER: u16 = 19;
const PEAK_SHAVING: u16 = 18;
/// Two limits, as shares of the present power, so that no cloud is taken for both.
const LIMITS: [f64; 2] = [0.8, 0.6];
/// As shares of WMax.
const LEAST_POWER: f64 = 0.2;
const MARGIN: f64 = 0.025;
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

/// A step towards a test, which is no test if the device will not take it.
async fn set(probe: &mut Probe, id: PointId, value: f64) -> Result<usize, Stop> {
    match probe.write(id, value).await? {
        call if call.answer == Answer::Written => Ok(call.exchange),
        call => Err(Stop::skip(format!(
            "{} gets {} for {value}",
            probe.profile[id].label(),
            call.answer
        ))),
    }
}

/// WMax in kW, on a plant that produces enough to show anything.
async fn nominal(probe: &mut Probe) -> Result<(f64, f64), Stop> {
    documented_map(probe).await?;
    let [nominal, power] = points(&probe.profile, Table::Holding, [50152, 50084])?;
    let enough = |seen: &Snapshot| {
        seen.scaled(nominal)
            .zip(seen.scaled(power))
            .filter(|&(nominal, power)| nominal > 0.0 && power >= nominal * LEAST_POWER)
    };
    // An earlier check may have just let go of the plant.
    probe.wait(probe.settle()).await?;
    let found = enough(&probe.snapshot_scaled(&[nominal, power]).await?);
    found
        .map(|(nominal, power)| (nominal / 1e3, power / 1e3))
        .ok_or(Stop::skip("the plant produces too little to show it"))
}

async fn limit_by_mode(probe: &mut Probe) -> Judged {
    let present = present_state(probe, "mode");
    let (acts, mut finding) = try_limit(probe).await?;
    let Some(present) = present else {
        probe.observe("power-limit", if acts { "acts" } else { "does not act" });
        return Err(Stop::skip("no register gives the mode; give it with --set mode"));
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
    (acts, finding) = match try_limit(probe).await {
        Ok(tried) if command.answer == Answer::Written => tried,
        Err(Stop::Link(error)) => return Err(Stop::Link(error)),
        _ => return Ok(Outcome::done().noting("in the present mode only")),
    };
    probe.report((acts != (other == FIXED_POWER)).then(|| finding.shown_by([command.exchange])));
    Ok(Outcome::done().noting("in fixed power mode and in another"))
}

/// Whether the limit acts, and the finding for a mode in which it should do the opposite.
async fn try_limit(probe: &mut Probe) -> Result<(bool, Finding), Stop> {
    let (nominal, power) = nominal(probe).await?;
    let [limit, enable, reference, produced] =
        points(&probe.profile, Table::Holding, [50233, 50237, 40000, 40052])?;
    if let Some((control, _)) = probe.profile.control_of(limit) {
        probe.protection()?.require_returnable(control)?;
        probe.protection()?.may_let_go(control, enable)?;
    }
    if probe.room(limit, 0.0).min > power / nominal * LIMITS[0] * 100.0 {
        return Err(Stop::skip("no limit inside --bound and --site would move the plant"));
    }
    let mut seen = Vec::new();
    let mut writes = Vec::new();
    for share in LIMITS {
        let percent = probe.room(limit, 0.0).nearest((power / nominal * share * 100.0).round());
        writes.extend([set(probe, limit, percent).await?, set(probe, enable, 1.0).await?]);
        let excess = |seen: &Snapshot| {
            [reference, produced].map(|id| {
                seen.number(id).map_or(f64::NAN, |value| value / nominal - percent / 100.0)
            })
        };
        let follows = |seen: &Snapshot| excess(seen).iter().any(|excess| excess.abs() <= MARGIN);
        let last = probe.watch_for(probe.settle(), &[reference, produced], follows).await?;
        let acts =
            if follows(&last) { Some(true) } else { (excess(&last)[1] > MARGIN).then_some(false) };
        seen.push((acts, percent, last));
    }
    set(probe, enable, 0.0).await?;
    match &seen[..] {
        [(Some(first), ..), (Some(acts), percent, last)] if first == acts => {
            let expected = if *acts {
                format!("no effect of a limit of {percent} % outside fixed power mode")
            } else {
                format!("{percent} % of {nominal} kW in fixed power mode")
            };
            Ok((*acts, last.finding(reference, expected).shown_by(writes)))
        }
        _ => {
            Err(Stop::inconclusive("the plant's power moves too much to show what the limit does"))
        }
    }
}

async fn var_first(probe: &mut Probe) -> Judged {
    let (nominal, _) = nominal(probe).await?;
    let [factor, factor_on, percent, of, percent_on, reference] =
        points(&probe.profile, Table::Holding, [50238, 50242, 50243, 50249, 50250, 40002])?;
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
        set(probe, id, value).await?;
    }
    let mut writes = Vec::new();
    let mut after = async |probe: &mut Probe, steps: &[(PointId, f64)]| {
        for &(id, value) in steps {
            writes.push(set(probe, id, value).await?);
        }
        probe.wait(probe.settle()).await?;
        let seen = probe.snapshot(&[reference]).await?;
        Ok::<_, Stop>((
            seen.number(reference).ok_or_else(|| Stop::lacking(&seen, reference))?,
            seen,
        ))
    };
    let (by_var, _) = after(probe, &[(percent_on, 1.0)]).await?;
    let factor_last = after(probe, &[(factor_on, 1.0)]).await?;
    let (by_factor, _) = after(probe, &[(percent_on, 0.0)]).await?;
    let var_last = after(probe, &[(percent_on, 1.0)]).await?;
    let follows_var = (by_var.abs() / nominal - VAR_PERCENT / 100.0).abs() < MARGIN / 2.0;
    if !follows_var || (by_factor - by_var).abs() < nominal * MARGIN * 2.0 {
        return Err(Stop::skip(
            "the two controls do not each move PV_Q_ref, as in power management mode",
        ));
    }
    let wrong = [factor_last, var_last]
        .into_iter()
        .find(|(value, _)| (value - by_var).abs() > (value - by_factor).abs());
    Ok(probe.report(wrong.map(|(_, seen)| {
        seen.finding(reference, format!("about {by_var} kvar, as with VArPct_Ena alone"))
            .shown_by(writes)
    })))
}
