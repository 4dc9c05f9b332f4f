//! A timeout that only the control's gauges show: its display in any unit, or else the plant's power.

mod endings;
mod gauged;
mod looking;

use std::collections::BTreeMap;
use std::time::Duration;

use super::scripts::{opening, renewal_script};
use super::{PLANNED_TIME, Rule, Timing};
use crate::checks::plant::ControlRun;
use crate::checks::property::{ATTEMPTS, Failure, Runner, Sequence, confirmed_failure};
use crate::checks::timers::{Symptom, Timed, TimerProperty};
use crate::model::Operation::{self, Read, Setpoint};
use crate::model::{Cases, Finding, Violation};
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{PointId, Renewal};
use gauged::Gauged;

/// What is known of each timeout, by its control's first setpoint.
#[derive(Default)]
struct Memory(BTreeMap<PointId, Known>);

#[derive(Default)]
struct Known {
    /// The control run on the gauge that the timeout is judged by.
    run: Option<ControlRun>,
    /// The verdict on plain expiry, which the other scripts stand on.
    expiry: Option<Result<Option<(Violation, Finding)>, Stop>>,
    /// The longest that the gauge took to leave its level after a plain expiry.
    release: Option<Duration>,
    /// What the scripts that have passed have shown.
    shown: Cases,
    /// Whether a script has failed, which the generated sequences would only find again.
    has_failed: bool,
}

fn known(probe: &mut Probe, setpoint: PointId) -> &mut Known {
    probe.memory::<Memory>().0.entry(setpoint).or_default()
}

/// The time for the generated sequences. It holds a few of them, however long the timeout is.
pub fn planned_time(timing: Timing) -> Duration {
    PLANNED_TIME.max(timing.expiry() * 6)
}

pub(super) async fn judge(probe: &mut Probe, setpoint: PointId, rule: Rule) -> Judged {
    let finding = match rule {
        Rule::Expiry | Rule::SetpointAfterExpiry => {
            let failure = plain_expiry(probe, setpoint).await?;
            let timeout =
                probe.profile.control_of(setpoint).and_then(|(control, _)| control.timeout());
            let can_poll = timeout.is_some_and(|timeout| !timeout.needs_silence());
            match failure {
                Some((violation, _))
                    if (violation == Violation::NeverInForce && can_poll)
                        != (rule == Rule::SetpointAfterExpiry) =>
                {
                    return Err(after_failed_expiry());
                }
                failure => failure.map(|(_, finding)| finding),
            }
        }
        Rule::Ends(ending) => endings::each_like(probe, setpoint, ending).await?,
        Rule::LetsGo => endings::plant_lets_go(probe, setpoint).await?,
        Rule::Sequences => return sequences(probe, setpoint).await,
        Rule::NoRevival | Rule::Restart(_) | Rule::SameValue => {
            require_expiry(probe, setpoint).await?;
            let gauged = Gauged::ending_anyhow(probe, setpoint).await?;
            if rule == Rule::Restart(Renewal::NewLength) && gauged.alphabet.times.len() < 2 {
                return Err(Stop::not_safe(
                    "the check needs a valid time twice as long, which may not be written",
                ));
            }
            play(probe, &gauged, rule).await?.map(|failure| failure.to_finding())
        }
    };
    Ok(probe.report(finding))
}

async fn plain_expiry(
    probe: &mut Probe,
    setpoint: PointId,
) -> Result<Option<(Violation, Finding)>, Stop> {
    if let Some(expiry) = &known(probe, setpoint).expiry {
        return expiry.clone();
    }
    let played = async {
        let gauged = Gauged::ending_anyhow(probe, setpoint).await?;
        let failure = play(probe, &gauged, Rule::Expiry).await?;
        known(probe, setpoint).release = Some(gauged.longest_release());
        Ok(failure.map(|failure| (failure.symptom.violation, failure.to_finding())))
    };
    let expiry = played.await;
    known(probe, setpoint).expiry.insert(expiry).clone()
}

/// Stops unless plain expiry works. Without that, the other scripts would show nothing.
async fn require_expiry(probe: &mut Probe, setpoint: PointId) -> Result<(), Stop> {
    plain_expiry(probe, setpoint).await?.map_or(Ok(()), |_| Err(after_failed_expiry()))
}

fn after_failed_expiry() -> Stop {
    Stop::failed_elsewhere(
        "the setpoint does not start and end as it should; another check reports that",
    )
}

/// Plays the script of a rule. Each attempt takes the other level, since the plant may happen to
/// stand at one by itself.
async fn play(
    probe: &mut Probe,
    gauged: &Gauged,
    rule: Rule,
) -> Result<Option<Failure<Symptom>>, Stop> {
    let mut property = TimerProperty::new(probe, vec![Box::new(gauged.clone())]);
    // The script has shown nothing unless the read that it is about has decided.
    property.least_hold = match rule {
        Rule::Restart(Renewal::AnyRequest) => gauged.timing.period,
        Rule::Expiry | Rule::Restart(_) => gauged.timing.period / 3,
        _ => Duration::ZERO,
    };
    let levels = gauged.pair.iter().cycle().take(ATTEMPTS);
    let scripts = levels
        .map(|reading| property.side_by_side(&vec![(0, script(gauged, rule, reading.asked))]));
    let mut attempts = Vec::from_iter(scripts).into_iter();
    let failure = confirmed_failure(probe, &mut property, &mut attempts).await?;
    let known = known(probe, gauged.point());
    known.shown |= property.shown_on(0);
    known.has_failed |= failure.is_some();
    Ok(failure)
}

fn script(gauged: &Gauged, rule: Rule, level: f64) -> Sequence {
    let (timing, setpoint) = (gauged.timing, Setpoint { value: level });
    let (lapse, most_of_it) = (gauged.time_to_end(), timing.period * 2 / 3);
    let held = timing.period.saturating_sub(timing.clearance() + timing.tolerance / 4);
    let wait = Operation::wait;
    let mut script = opening(timing, level);
    match rule {
        Rule::Restart(renewal) => return renewal_script(timing, renewal, level, 1),
        // A read renews it too, so each wait starts with a write of its own.
        Rule::Expiry if gauged.timeout.needs_silence() => {
            script.extend([setpoint.clone(), wait(held), Read, setpoint, wait(lapse), Read]);
        }
        // The time is measured from a setpoint that starts the timer, so that it owes nothing to a renewal.
        Rule::Expiry => {
            script.pop();
            script.extend([
                wait(lapse),
                Read,
                setpoint,
                Read,
                wait(held),
                Read,
                wait(lapse - held),
                Read,
            ]);
        }
        Rule::SameValue => script.extend([
            wait(most_of_it),
            Operation::SameWatchdog,
            wait(lapse - most_of_it),
            Read,
        ]),
        _ => script.extend([
            wait(lapse),
            Read,
            Operation::Watchdog,
            wait(gauged.arrival.max(timing.clearance())),
            Read,
        ]),
    }
    script
}

async fn sequences(probe: &mut Probe, setpoint: PointId) -> Judged {
    probe.site.generation.require_some()?;
    require_expiry(probe, setpoint).await?;
    if known(probe, setpoint).has_failed {
        return Err(Stop::failed_elsewhere("another check has found a fault in the timeout"));
    }
    let gauged = Gauged::ending_anyhow(probe, setpoint).await?;
    let (generation, mut time) = (probe.site.generation, planned_time(gauged.timing));
    if !generation.waits_are_free {
        time = time.min(probe.clock().to_device(generation.budget));
    }
    let mut runner = Runner::start(probe)?;
    let likeliest = gauged.alphabet.for_likeliest_faults();
    let mut property = TimerProperty::new(probe, vec![Box::new(gauged)]);
    property.known = known(probe, setpoint).shown;
    // A long timeout leaves time for few sequences, so a plan alone might leave these out.
    let most = generation.cases.map_or(usize::MAX, |cases| cases as usize);
    let likeliest = likeliest.into_iter().take(most);
    let first = Vec::from_iter(likeliest.map(|one| property.side_by_side(&vec![(0, one)])));
    time = time.saturating_sub(first.iter().flatten().map(Operation::waited).sum());
    let more = most - first.len();
    if runner.run(probe, &mut property, &mut first.into_iter()).await? {
        let mut planned = property.planned(generation, &[0], time).into_iter().take(more);
        runner.run(probe, &mut property, &mut planned).await?;
    }
    runner.outcome(property.coverage(&[0]))
}

/// Judges a saved sequence. Today's levels replace the saved ones, which depended on that day's sun.
pub async fn replay(probe: &mut Probe, setpoint: PointId, operations: &[Operation]) -> Judged {
    // It also shows how long this plant takes to leave a level.
    plain_expiry(probe, setpoint).await?;
    let gauged = Gauged::ending_anyhow(probe, setpoint).await?;
    let first = operations.iter().find(|operation| operation.is_setpoint());
    let today = |operation: &Operation| match operation {
        Setpoint { .. } => {
            Setpoint { value: gauged.pair[usize::from(Some(operation) != first)].asked }
        }
        other => other.clone(),
    };
    let operations = Vec::from_iter(operations.iter().map(today));
    let mut property = TimerProperty::new(probe, vec![Box::new(gauged)]);
    // Weather can show a saved failure once more, so it is confirmed like a new one.
    let failure =
        confirmed_failure(probe, &mut property, &mut std::iter::repeat_n(operations, ATTEMPTS))
            .await?;
    Ok(probe.report(failure.map(|failure| failure.to_finding())))
}
