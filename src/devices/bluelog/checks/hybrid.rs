//! Hybrid EMS: the trader's setpoints stay inside the grid operator's limits.

use super::points;
use crate::checks::activation::ControlRun;
use crate::checks::plant::Course;
use crate::checks::{Check, activation};
use crate::model::Finding;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Profile, Settings};

/// Each relative setpoint, with the relative limits on it; the absolute limit follows each.
/// The battery's sign is unspecified, so the wider of its two limits counts.
const LIMITS: [(u16, [u16; 2]); 3] =
    [(10002, [5100, 5100]), (10102, [5200, 5200]), (10202, [5300, 5304])];
const FREQUENCY: u16 = 5404;
/// How far past the limit to ask, in percent.
const BEYOND: f64 = 15.0;
/// How far the power may pass the limit, as a share of it.
const OVERSHOOT: f64 = 0.05;
const NEAR: f64 = 0.9;

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let requirement =
        "A trader's setpoint above the grid operator's limit does not take the plant past it.";
    let check = Check::must(
        profile.check_id("grid-operator-limits"),
        requirement,
        "meteocontrol help centre, priority of setpoints",
        all_limits,
    );
    let written: Vec<_> = profile
        .activated()
        .into_iter()
        .flat_map(|form| activation::written_points(profile, form))
        .collect();
    vec![check.writing(profile, &written).taking(profile.settle_with(settings) * 3)]
}

async fn all_limits(probe: &mut Probe) -> Judged {
    let mut judged = Vec::new();
    let mut unseen = None;
    for (setpoint, limits) in LIMITS {
        match one_limit(probe, setpoint, limits).await {
            Ok(finding) => {
                probe.report(finding);
                judged.push(limits[0].to_string());
            }
            Err(stop) => unseen = Some(stop.unless_link_failed()?.after(unseen)),
        }
    }
    Outcome::done()
        .noting(format!("reached {}", judged.join(", ")))
        .unless_unseen(if judged.is_empty() { unseen } else { None })
}

async fn one_limit(
    probe: &mut Probe,
    setpoint: u16,
    [first, second]: [u16; 2],
) -> Result<Option<Finding>, Stop> {
    let [setpoint] = points(probe, [setpoint])?;
    let limits = points(probe, [first, second, first + 2, second + 2, FREQUENCY])?;
    let form = probe
        .profile
        .control_of(setpoint)
        .and_then(|(control, form)| form.activated().zip(control.effect.measured.first().copied()));
    let (form, measured) =
        form.ok_or(Stop::not_applicable("the profile gives this setpoint no activation"))?;
    let (percent, _) = limit_now(probe, limits).await?;
    let control = ControlRun::of(probe, form).await?;
    control.switch_off(probe).await?;
    let gauges = control.levels(probe)?.acting.gauges.clone();
    let watts_of = |level: f64| level.abs() / 100.0 * gauges.nominal;
    let power = |course: &Course| {
        course.level(measured).map(watts_of).ok_or_else(|| Stop::lacking(&course.last, measured))
    };
    let mut finding = None;
    // Twice, with a low setpoint between, which shows that the excess is within the device's control.
    for round in 0..2 {
        let course = control.hold(probe, percent + BEYOND).await?;
        let high = power(&course)?;
        let (_, watts) = limit_now(probe, limits).await?;
        let most = watts * (1.0 + OVERSHOOT) + watts_of(1.0 + course.uncertainty(measured));
        if high <= most {
            control.switch_off(probe).await?;
            return if high >= watts * NEAR && round == 0 {
                Ok(None)
            } else {
                Err(Stop::not_shown("the plant does not reach the grid operator's limit now"))
            };
        }
        if power(&control.hold(probe, percent / 2.0).await?)? > most {
            return Err(Stop::inconclusive(
                "the plant is over the grid operator's limit whatever the setpoint",
            ));
        }
        let point = &probe.profile[measured];
        let expected = format!("at most {}, as in {}", point.show(watts), first + 2);
        finding = Some(
            Finding::new(expected, point.show(high.round()))
                .at(point)
                .shown_by(course.last.exchange(measured)),
        );
    }
    control.switch_off(probe).await.map(|()| finding)
}

/// The grid operator's limit in percent and in watts, if it restricts the plant and no frequency
/// event is on.
async fn limit_now(
    probe: &mut Probe,
    limits: [crate::profile::PointId; 5],
) -> Result<(f64, f64), Stop> {
    let snapshot = probe.snapshot(&limits).await?;
    let [a, b, c, d] = [0, 1, 2, 3].map(|place| {
        snapshot
            .number(limits[place])
            .map(f64::abs)
            .ok_or_else(|| Stop::lacking(&snapshot, limits[place]))
    });
    let percent = a?.max(b?);
    let watts = c?.max(d?);
    let is_event = snapshot
        .number(limits[4])
        .is_some_and(|hertz| [50.0, 60.0].iter().all(|nominal| (hertz - nominal).abs() > 0.2));
    if percent < 100.0 && watts > 0.0 && !is_event {
        Ok((percent, watts))
    } else {
        Err(Stop::not_applicable("the grid operator sets no limit that could be tested"))
    }
}
