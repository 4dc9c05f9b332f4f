//! The reversion timer of the active power limit, under the same model as any lease.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Layout, must};
use crate::checks::Check;
use crate::checks::plant::{ControlRun, Levels};
use crate::devices::sunspec::models::{LIMIT, LIMITS, model_point};
use crate::model::{Expectation, Finding, Interval, LeaseModel, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_point};
use crate::profile::{ControlForm, PointId, Tier};
use crate::safety::NEARLY_FREE;

pub const TOLERANCE: Duration = Duration::from_secs(2);
/// The timer that is set, in tolerances.
const TIMER: u32 = 8;
const LEVEL: f64 = 87.0;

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
        let check = must(name, requirement, "", async move |probe| each_limit(probe, script).await);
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
    })
    .into()
}

struct Limit {
    enable: PointId,
    value: PointId,
    timer: PointId,
    remaining: Option<PointId>,
    /// What it reverts to, where the model says.
    afterwards: Vec<(PointId, f64)>,
}

/// What the registers showed.
enum Played {
    Held,
    Broken(Box<Finding>),
    /// It still reads as in force after its time.
    Outlived(Box<Finding>),
}

/// What a limit does when its time runs out.
#[derive(Clone, Copy, PartialEq)]
enum Expiry {
    Reverts,
    /// Only the power shows it. Model 123 does not rule that out.
    KeepsRegisters,
    Never,
}

#[derive(Default)]
struct Expiries(BTreeMap<PointId, Expiry>);

async fn each_limit(probe: &mut Probe, script: Script) -> Judged {
    let device = Layout::of(probe).await?;
    let mut judged = Vec::new();
    let mut unseen =
        Stop::not_applicable("the device implements no reversion timer on its power limit");
    for (model, enable) in LIMITS {
        let setting = |name: &str| {
            model_point(&device.profile, model, name).filter(|&id| device.is_setting(id))
        };
        let timer = setting("WMaxLimPct_RvrtTms").or(setting("WMaxLimPctRvrtTms"));
        let (Some(enable), Some(value), Some(timer)) = (setting(enable), setting(LIMIT), timer)
        else {
            continue;
        };
        let limit = Limit {
            enable,
            value,
            timer,
            remaining: model_point(&device.profile, model, "WMaxLimPctRvrtRem")
                .filter(|&id| device.is_implemented(id)),
            afterwards: [("WMaxLimPctRvrt", 100.0), ("WMaxLimPctEnaRvrt", 0.0)]
                .into_iter()
                .filter_map(|(name, value)| Some((setting(name)?, value)))
                .collect(),
        };

        let result = judge(probe, &limit, script).await;
        match result {
            Ok(finding) => {
                probe.report(finding);
                judged.push(format!("model {model}"));
            }
            Err(stop @ Stop::Skip(_)) => unseen = stop,
            Err(stop) => return Err(stop),
        }
    }
    Outcome::done().noting(judged.join(", ")).unless_unseen(judged.is_empty().then_some(unseen))
}

fn only_the_power_shows() -> Stop {
    Stop::not_shown("its registers keep the last write, so only the power shows a reversion")
}

async fn judge(probe: &mut Probe, limit: &Limit, script: Script) -> Result<Option<Finding>, Stop> {
    if script == Script::Expire {
        return expires(probe, limit).await;
    }
    if !probe.memory::<Expiries>().0.contains_key(&limit.value) {
        expires(probe, limit).await?;
    }
    match probe.memory::<Expiries>().0.get(&limit.value) {
        Some(Expiry::KeepsRegisters) => Err(only_the_power_shows()),
        Some(Expiry::Never) => Err(Stop::inconclusive(
            "the limit never reverts, so it shows no extension and no cancelling; see sunspec.REV-1",
        )),
        _ => Ok(match confirmed(probe, limit, script).await? {
            Played::Held => None,
            Played::Broken(finding) | Played::Outlived(finding) => Some(*finding),
        }),
    }
}

/// A finding counts once it has happened again.
async fn confirmed(probe: &mut Probe, limit: &Limit, script: Script) -> Result<Played, Stop> {
    match play(probe, limit, script).await? {
        Played::Held => Ok(Played::Held),
        // The power decides that.
        first @ Played::Outlived(_) if script == Script::Expire && limit.remaining.is_none() => {
            Ok(first)
        }
        Played::Broken(first) | Played::Outlived(first) => {
            match play(probe, limit, script).await? {
                Played::Held => Err(Stop::not_again(&first)),
                again => Ok(again),
            }
        }
    }
}

async fn expires(probe: &mut Probe, limit: &Limit) -> Result<Option<Finding>, Stop> {
    let (expiry, finding) = match confirmed(probe, limit, Script::Expire).await? {
        Played::Broken(finding) => (Expiry::Reverts, Ok(Some(*finding))),
        Played::Outlived(finding) if limit.remaining.is_some() => {
            (Expiry::Never, Ok(Some(*finding)))
        }
        Played::Held => match limit_reverts(probe, limit).await {
            Err(Stop::Skip(_)) => (Expiry::Reverts, Ok(None)),
            of_power => (Expiry::Reverts, of_power),
        },
        Played::Outlived(of_registers) => match limit_reverts(probe, limit).await {
            Ok(Some(of_power)) => {
                (Expiry::Never, Ok(Some(of_registers.shown_by(of_power.exchanges))))
            }
            Ok(None) => {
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
    probe.memory::<Expiries>().0.insert(limit.value, expiry);
    finding
}

pub fn timer_time(probe: &Probe) -> Duration {
    Duration::from_secs(((TOLERANCE + probe.jitter()) * TIMER).as_secs())
}

async fn limit_reverts(probe: &mut Probe, limit: &Limit) -> Result<Option<Finding>, Stop> {
    let form = probe.profile.control_of(limit.value).map(|(_, form)| form.clone());
    power_reverts(
        probe,
        &form.ok_or(Stop::not_applicable("the point is not the setpoint of a control"))?,
    )
    .await
}

pub async fn power_reverts(probe: &mut Probe, form: &ControlForm) -> Result<Option<Finding>, Stop> {
    let timer = form.timer.ok_or(Stop::not_applicable("it has no timer"))?.point;
    let run = ControlRun::of(probe, form.setpoint).await?;
    let time = timer_time(probe);
    let lapse = async |probe: &mut Probe, level: f64| {
        let mut writes = vec![
            probe.write(timer, time.as_secs_f64()).await?.exchange,
            run.setpoint.write(probe, level).await?.exchange,
        ];
        for switch in form.switches.iter().take(1) {
            writes.push(probe.write(switch.point, switch.on[0]).await?.exchange);
        }
        probe.wait(time + TOLERANCE).await?;
        Ok(writes)
    };
    Levels::of(probe, &run)?.lets_go(probe, lapse).await
}

async fn play(probe: &mut Probe, limit: &Limit, script: Script) -> Result<Played, Stop> {
    let tolerance = TOLERANCE + probe.jitter();
    let time = timer_time(probe);
    // With no timer, a test value would outlast us.
    let wanted = if script == Script::Cancel { NEARLY_FREE } else { LEVEL };
    let level = probe.profile[limit.value].nearest_inside(probe.room(limit.value, wanted), wanted);
    probe.may_write(limit.timer, time.as_secs_f64())?;
    // The timer last, so that it is put back first.
    for id in [limit.enable, limit.value]
        .into_iter()
        .chain(limit.afterwards.iter().map(|(id, _)| *id))
        .chain([limit.timer])
    {
        journal_point(probe, id).await?;
    }
    for &(id, value) in &limit.afterwards {
        probe.write(id, value).await?;
    }
    let watched: Vec<PointId> =
        [limit.enable, limit.value].into_iter().chain(limit.remaining).collect();
    let in_force = |snapshot: &Snapshot| {
        snapshot.number(limit.enable) == Some(1.0)
            && snapshot.number(limit.value).is_some_and(|value| (value - level).abs() < 0.5)
    };
    let mut writes = Vec::new();
    // The models do not say which of the three writes starts the timer.
    let arming = [(limit.timer, time.as_secs_f64()), (limit.value, level), (limit.enable, 1.0)];
    let mut written = write_all(probe, &arming, &mut writes).await?;
    if !in_force(&probe.watch(&watched, in_force).await?) {
        return Err(Stop::failed_elsewhere("the power limit does not read back"));
    }
    let mut model = LeaseModel::new(tolerance, time);
    model.write_setpoint(written);
    let mut renewals = match script {
        Script::Expire => 0,
        Script::Extend => 3,
        Script::Cancel => 1,
    };

    loop {
        probe.wait(tolerance / 2).await?;
        let snapshot = probe.snapshot(&watched).await?;
        let since = snapshot.at.start.saturating_sub(written.end);
        let expectation = model.expectation(snapshot.at);
        let finding = |id, expected: &str| {
            let mut finding = snapshot.finding(id, expected).shown_by(writes.clone());
            finding = if script == Script::Cancel {
                finding
            } else {
                finding.may_lapse(model.lapse_window())
            };
            finding.actual += &format!(", {} s after the last write", since.as_secs());
            Box::new(finding)
        };
        let is_cancelled = script == Script::Cancel && renewals == 0;
        match (in_force(&snapshot), is_cancelled || expectation == Expectation::InForce) {
            (false, true) if script != Script::Expire && writes.len() == 3 => {
                return Err(Stop::inconclusive("the limit reverts before it can be renewed"));
            }
            (false, true) => {
                return Ok(Played::Broken(finding(limit.enable, "the limit still in force")));
            }
            (false, false) => return Ok(Played::Held),
            (true, _) if is_cancelled && since > time + tolerance => return Ok(Played::Held),
            (true, false) if expectation == Expectation::Gone => {
                let finding = finding(
                    limit.enable,
                    &format!("the limit reverted after {} s", time.as_secs()),
                );
                return Ok(Played::Outlived(finding));
            }
            (true, _) => {}
        }
        let left = |at: Duration| time.as_secs_f64() - at.as_secs_f64();
        let allowed = left(snapshot.at.end - written.start + tolerance) - 1.0
            ..=left(since.saturating_sub(tolerance)) + 1.0;
        if let Some(id) = limit.remaining.filter(|&id| {
            script == Script::Expire
                && snapshot.number(id).is_some_and(|rest| !allowed.contains(&rest))
        }) {
            return Ok(Played::Broken(finding(
                id,
                &format!("about {:.0} s", left(since).max(0.0)),
            )));
        }

        if renewals > 0 && since > time / 2 {
            renewals -= 1;
            let seconds = if script == Script::Cancel { 0.0 } else { time.as_secs_f64() };
            written = write_all(probe, &[(limit.timer, seconds)], &mut writes).await?;
            model.write_setpoint(written);
        }
        if script != Script::Cancel || renewals > 0 {
            let _ = model.read(snapshot.at, true);
        }
    }
}

async fn write_all(
    probe: &mut Probe,
    values: &[(PointId, f64)],
    writes: &mut Vec<usize>,
) -> Result<Interval, Stop> {
    let start = probe.link.clock.now();
    for &(id, value) in values {
        writes.push(probe.write_step(id, value).await?);
    }
    Ok(Interval { start, end: probe.link.clock.now() })
}
