//! The procedures REV-1 to REV-3, on the reversion timer of the active power limit.

use std::collections::BTreeMap;
use std::time::Duration;

use super::timer::{PowerReverts, Reversion, TIMER, TOLERANCE, power_reverts};
use crate::checks::Check;
use crate::checks::property::{ATTEMPTS, Failure, Sequence, confirm, first_failure};
use crate::checks::timers::{Alphabet, Symptom, TimerProperty, polls};
use crate::devices::sunspec::checks::{Layout, must};
use crate::devices::sunspec::models::{LIMIT, LIMITS, model_point};
use crate::devices::sunspec::procedures::note_judged;
use crate::model::{Finding, Operation, Violation};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_point};
use crate::profile::{PointId, Tier};
use crate::safety::NEARLY_FREE;

/// The most requests that one of our writes takes, with the reads before it.
const REQUESTS_PER_WRITE: u32 = 4;

#[derive(Clone, Copy, PartialEq)]
enum Script {
    Expire,
    Extend,
    Cancel,
}

pub fn checks() -> Vec<Check> {
    [
        (
            "REV-1",
            "A limit ends within 2 s of its reversion time. A countdown, if there is one, shows the time that is left.",
            Script::Expire,
            1,
        ),
        (
            "REV-2",
            "A write of the reversion time alone starts the timer again. That works three times in a row.",
            Script::Extend,
            3,
        ),
        ("REV-3", "A write of the reversion time 0 stops the timer.", Script::Cancel, 2),
    ]
    .map(|(name, requirement, script, timers)| {
        let check = must(name, requirement, "", async move |probe| each_limit(probe, name, script).await);
        check
            .changing(Tier::Write, "the active power limit, its enable and its reversion settings")
            .picking(
                |point| {
                    point.name.starts_with(LIMIT)
                        && !point.name.contains('_')
                        && point.tier.is_some()
                },
                None,
            )
            .taking(TOLERANCE * TIMER * timers)
            .building_on("sunspec.REV-1".into())
    })
    .into()
}

/// The power limit of one model.
struct Limit {
    reversion: Reversion,
    /// What it is to revert to, where the model has points for that.
    afterwards: Vec<(PointId, f64)>,
}

/// What a limit does when its time runs out.
#[derive(Clone, Copy, PartialEq)]
enum Expiry {
    Reverts,
    /// Only the power shows it. Model 123 does not rule that out.
    KeepsRegisters,
    /// Any request starts the timer again.
    InSilence,
    Never,
    /// Its registers revert, but too late.
    Late,
}

/// The expiry of each limit, by its timer.
#[derive(Default)]
struct Expiries(BTreeMap<PointId, Expiry>);

async fn each_limit(probe: &mut Probe, name: &str, script: Script) -> Judged {
    let device = Layout::of(probe).await?;
    let mut judged = Vec::new();
    let mut unseen =
        Stop::not_applicable("the device implements no reversion timer on its power limit");
    for (model, _) in LIMITS {
        let Some(limit) = limit_of(probe, &device, model) else { continue };
        match judge(probe, &limit, script).await {
            Ok(finding) => {
                probe.report(finding);
                note_judged(probe, name, limit.reversion.timer);
                judged.push(format!("model {model}"));
            }
            Err(stop @ Stop::Skip(_)) => unseen = stop,
            Err(stop) => return Err(stop),
        }
    }
    Outcome::done().noting(judged.join(", ")).unless_unseen(judged.is_empty().then_some(unseen))
}

fn limit_of(probe: &Probe, device: &Layout, model: u16) -> Option<Limit> {
    let setting =
        |name: &str| model_point(&device.profile, model, name).filter(|&id| device.is_setting(id));
    let (_, form) = device.profile.control_of(setting(LIMIT)?)?;
    let reversion = Reversion::of(probe, device, form, NEARLY_FREE).filter(|reversion| {
        device.is_setting(reversion.timer) && device.is_setting(reversion.enable)
    })?;
    let afterwards = [("WMaxLimPctRvrt", 100.0), ("WMaxLimPctEnaRvrt", 0.0)].into_iter();
    let afterwards = afterwards.filter_map(|(name, value)| Some((setting(name)?, value)));
    Some(Limit { reversion, afterwards: afterwards.collect() })
}

fn only_the_power_shows() -> Stop {
    Stop::not_shown("its registers keep the last write, so only the power shows a reversion")
}

async fn judge(probe: &mut Probe, limit: &Limit, script: Script) -> Result<Option<Finding>, Stop> {
    if script == Script::Expire {
        return expires(probe, limit).await;
    }
    if !probe.memory::<Expiries>().0.contains_key(&limit.reversion.timer) {
        expires(probe, limit).await?;
    }
    match probe.memory::<Expiries>().0.get(&limit.reversion.timer) {
        Some(Expiry::KeepsRegisters) => Err(only_the_power_shows()),
        Some(Expiry::InSilence) => Err(Stop::not_shown(
            "any request starts the timer again, so no read can show how it runs",
        )),
        Some(Expiry::Late) => {
            Err(Stop::failed_elsewhere("the limit reverts too late; see sunspec.REV-1"))
        }
        Some(Expiry::Never) => Err(Stop::inconclusive(
            "the limit never ends by itself, so no test can show that its timer is extended or stopped; see sunspec.REV-1",
        )),
        _ => Ok(play(probe, limit, script).await?.map(|failure| *failure.finding)),
    }
}

/// Judges plain expiry by the registers and by the power, and remembers what the limit does.
async fn expires(probe: &mut Probe, limit: &Limit) -> Result<Option<Finding>, Stop> {
    let Reversion { form, timer, enable, countdown, .. } = &limit.reversion;
    let enable = Some(probe.profile[*enable].span.address);
    let is_still_on = |failure: &Failure<Symptom>| {
        failure.symptom.violation == Violation::Outlived && failure.finding.address == enable
    };
    let (expiry, finding) = match play(probe, limit, Script::Expire).await? {
        None => match power_reverts(probe, form).await {
            Err(Stop::Skip(_)) => (Expiry::Reverts, Ok(None)),
            Ok(PowerReverts::Never(finding)) => (Expiry::Reverts, Ok(Some(*finding))),
            of_power => (Expiry::Reverts, of_power.map(|_| None)),
        },
        Some(failure) if is_late(&failure) => (Expiry::Late, Ok(Some(*failure.finding))),
        Some(failure) if !is_still_on(&failure) => (Expiry::Reverts, Ok(Some(*failure.finding))),
        Some(failure) if countdown.is_some() => (Expiry::Never, Ok(Some(*failure.finding))),
        Some(of_registers) => match power_reverts(probe, form).await {
            Ok(PowerReverts::InSilence) => (Expiry::InSilence, Ok(None)),
            Ok(PowerReverts::Never(of_power)) => {
                (Expiry::Never, Ok(Some(of_registers.finding.shown_by(of_power.exchanges))))
            }
            Ok(PowerReverts::Always) => {
                probe.observe_as("sunspec.reversion", "the registers keep the last write");
                (Expiry::KeepsRegisters, Ok(None))
            }
            Err(Stop::Skip(why)) => (
                Expiry::KeepsRegisters,
                Err(why.after_words(format!("{}, and", only_the_power_shows().reason())).into()),
            ),
            Err(stop) => return Err(stop),
        },
    };
    probe.memory::<Expiries>().0.insert(*timer, expiry);
    finding
}

fn is_late(failure: &Failure<Symptom>) -> bool {
    failure.finding.extent.as_ref().is_some_and(|extent| extent.is_late())
}

/// Plays a script on the registers, and gives the failure that stands.
async fn play(
    probe: &mut Probe,
    limit: &Limit,
    script: Script,
) -> Result<Option<Failure<Symptom>>, Stop> {
    let reversion = prepare(probe, limit, script).await?;
    let (alphabet, has_countdown) = (reversion.alphabet.clone(), reversion.countdown.is_some());
    let mut property = TimerProperty::new(probe, vec![Box::new(reversion)]);
    property.least_hold = alphabet.rules.period / 4;
    let lag = probe.clock().to_device(probe.gap()) * REQUESTS_PER_WRITE;
    let attempts = (0..ATTEMPTS as u32).map(|attempt| {
        let slack = lag + alphabet.rules.tolerance * 2 * attempt;
        property.side_by_side(&vec![(0, operations(&alphabet, script, slack))])
    });
    let mut attempts = Vec::from_iter(attempts).into_iter();
    let Some(first) = first_failure(probe, &mut property, &mut attempts).await? else {
        return Ok(None);
    };
    let times = first
        .operations
        .iter()
        .filter(|operation| matches!(operation, Operation::ValidTime { .. }));
    match first.symptom.violation {
        Violation::NeverInForce => {
            Err(Stop::failed_elsewhere("the power limit does not read back"))
        }
        Violation::LapsedEarly if script != Script::Expire && times.count() == 1 => {
            Err(Stop::inconclusive("the limit reverts before it can be renewed"))
        }
        // The registers may keep the last write, so the power decides.
        Violation::Outlived if script == Script::Expire && !has_countdown && !is_late(&first) => {
            Ok(Some(first))
        }
        _ => confirm(probe, &mut property, first).await,
    }
}

/// Makes the limit revert to a free plant, and gives its timer as the script needs it.
async fn prepare(probe: &mut Probe, limit: &Limit, script: Script) -> Result<Reversion, Stop> {
    let mut reversion = limit.reversion.clone();
    let setpoint = reversion.form.setpoint;
    // The registers show the timer at any level, and may turn out to show nothing. So the plant is not curtailed for them.
    reversion.alphabet.levels = vec![
        probe.profile[setpoint].nearest_inside(probe.room(setpoint, NEARLY_FREE), NEARLY_FREE),
    ];
    if script != Script::Expire {
        (reversion.countdown, reversion.alphabet.rules.has_countdown) = (None, false);
    }
    probe.may_write(reversion.timer, reversion.alphabet.times[0])?;
    let afterwards = limit.afterwards.iter().map(|(id, _)| *id);
    // The timer last, so that it is put back first.
    for id in [reversion.enable, setpoint].into_iter().chain(afterwards).chain([reversion.timer]) {
        journal_point(probe, id).await?;
    }
    for &(id, value) in &limit.afterwards {
        probe.write(id, value).await?;
    }
    Ok(reversion)
}

/// The operations of a script. `slack` is how late a renewal may come.
fn operations(alphabet: &Alphabet, script: Script, slack: Duration) -> Sequence {
    let (period, tolerance) = (alphabet.rules.period, alphabet.rules.tolerance);
    let renewal =
        |value| [Operation::wait(period / 2), Operation::Read, Operation::ValidTime { value }];
    let mut operations = alphabet.start();
    match script {
        Script::Expire => {}
        Script::Extend => operations.extend((0..3).flat_map(|_| renewal(alphabet.times[0]))),
        Script::Cancel => operations.extend(renewal(0.0)),
    }
    operations.extend(polls(2 * (TIMER as usize - 1), (period - tolerance) / (2 * (TIMER - 1))));
    operations.extend(polls(1, tolerance * 2 + slack));
    operations
}
