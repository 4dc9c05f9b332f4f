//! The ramp rate limiter.

use std::time::Duration;

use super::{SETPOINT, at, points};
use crate::checks::Check;
use crate::checks::plant::{ControlRun, Hold, Stepper, move_switch};
use crate::codec::quantity;
use crate::model::Finding;
use crate::model::response::{Estimate, Step};
use crate::probe::{Judged, Outcome, Probe, Stop, Subject};
use crate::profile::{PointId, Profile};

const LIMITER: u16 = 5042;
/// Down and up: the register, its display, and the rate to try. The two differ, so that a mix-up shows.
const RATES: [(u16, u16, f64); 2] = [(5046, 328, 1.0), (5044, 326, 0.5)];
/// How far a ramp may miss its rate, as a share. The installed power may be the rate's base, and no
/// register gives that.
const SLACK: f64 = 0.35;
/// How long a ramp may take to be judged, in seconds. A quicker ramp has too few samples, and a
/// slower one takes too long.
const LENGTHS: std::ops::Range<f64> = 6.0..400.0;

pub fn checks(profile: &Profile, settle: Duration) -> Vec<Check> {
    let requirement = "While the ramp rate limiter is on, the power falls and rises no faster than its two rates.";
    let check = Check::must(
        profile.check_id("ramp-limiter-acts"),
        requirement,
        profile.cite("write values"),
        limits_the_rate,
    );
    vec![
        check
            .writing(profile, &at(profile, &[SETPOINT, LIMITER, RATES[0].0, RATES[1].0]))
            .harsh()
            .taking(settle * 5),
    ]
}

async fn limits_the_rate(probe: &mut Probe) -> Judged {
    let [setpoint, limiter] = points(probe, [SETPOINT, LIMITER])?;
    probe.require_point(limiter)?;
    probe.survey().await?;
    probe.may_write(limiter, 1.0)?;
    let run = ControlRun::of(probe, setpoint).await?;
    let acting = run.acting(probe)?;
    let [high, low] = acting.swing.ends;
    let mut stepper = Stepper::new(&run.setpoint, acting.all_gauges.clone(), Duration::ZERO);
    let mut step_to = async |probe: &mut Probe, end: usize| {
        let expected = vec![acting.swing.ends[end], acting.swing.level_at(acting.point, end)];
        stepper.hold(probe, acting.swing.ends[end], expected, high - low).await
    };
    // Ahead of the limiter, so that the setpoint is put back after that.
    let mut before = step_to(probe, 0).await?;
    move_switch(probe, limiter, 1.0).await?;
    // Well below the plant's own pace, so that only the limiter can account for them.
    let own_pace =
        acting.swing.holds.get(..2).and_then(|holds| gradient(&holds[0], &holds[1], acting.point));
    let share = own_pace.map_or(1.0, |pace| (pace.value * 0.45 / RATES[0].2).min(1.0));
    let mut rates = [0.0; 2];
    for (rate, (address, display, wanted)) in rates.iter_mut().zip(RATES) {
        *rate = set_rate(
            probe,
            (address, display, (wanted * share * 100.0).ceil() / 100.0),
            high - low,
        )
        .await?;
    }
    let mut findings: [Vec<Finding>; 2] = Default::default();
    let mut is_seen = [false; 2];
    // A cloud may make one step look steep, but not the same one again.
    for _ in 0..3 {
        for (way, name) in ["down", "up"].into_iter().enumerate() {
            let hold = step_to(probe, 1 - way).await?;
            let gradients = Vec::from_iter(
                acting
                    .all_gauges
                    .all()
                    .into_iter()
                    .filter_map(|id| Some((id, gradient(&before, &hold, id)?))),
            );
            is_seen[way] |= gradients
                .iter()
                .any(|(_, gradient)| (gradient.value - rates[way]).abs() <= rates[way] * SLACK);
            let is_steep = |(_, gradient): &(PointId, Estimate)| {
                gradient.value - gradient.uncertainty > rates[way] * (1.0 + SLACK)
            };
            if let Some(&(id, gradient)) = gradients.last()
                && gradients.iter().all(is_steep)
            {
                let expected = format!(
                    "a change of at most {} on the way {name}",
                    quantity(rates[way], "%/s")
                );
                let actual =
                    format!("about {}", quantity((gradient.value * 10.0).round() / 10.0, "%/s"));
                let finding = Finding::new(expected, actual).at(&probe.profile[id]);
                findings[way]
                    .push(finding.shown_by([hold.write]).shown_by(hold.course.last.exchange(id)));
            }
            probe.plot(hold.course.response(
                format!("under the limiter, a step {name}"),
                &acting.all_gauges,
                acting.point,
                Some(hold.level),
            ));
            before = hold;
        }
        if is_seen == [true; 2] {
            return Outcome::done().unless_unseen(acting.unseen.clone());
        }
    }
    let repeated = findings
        .into_iter()
        .zip(is_seen)
        .filter(|(findings, is_seen)| findings.len() >= 2 && !is_seen);
    probe.report(repeated.filter_map(|(findings, _)| findings.into_iter().next()).take(1));
    Err(Stop::not_shown(
        "the plant is slower than the limiter by itself, or the weather hides the ramp",
    ))
}

fn gradient(before: &Hold, hold: &Hold, id: PointId) -> Option<Estimate> {
    Step::new(before.course.trace(id)?, hold.course.trace(id)?)?.gradient()
}

/// Sets a ramp rate, and returns the one in force: ours, or the one that was found where ours may
/// not be written.
async fn set_rate(
    probe: &mut Probe,
    (address, display, wanted): (u16, u16, f64),
    step: f64,
) -> Result<f64, Stop> {
    let [id, display] = points(probe, [address, display])?;
    if probe.may_write(id, wanted).is_ok() {
        let subject = Subject::of_switch(&probe.profile, id, wanted);
        probe.establish_or_report(&subject, wanted).await?;
    }
    let rate = probe
        .snapshot(&[display])
        .await?
        .number(display)
        .filter(|rate| LENGTHS.contains(&(step / rate)));
    rate.ok_or(Stop::not_shown(
        "the limiter's rates are too quick or too slow to judge, and others may not be written",
    ))
}
