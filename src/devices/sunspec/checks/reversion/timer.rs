//! One reversion timer: how it is started, and how its registers and the power show it.

use std::time::Duration;

use async_trait::async_trait;

use crate::checks::plant::{ControlRun, Levels};
use crate::checks::timers::{Alphabet, Due, Look, Timed};
use crate::devices::sunspec::checks::Layout;
use crate::devices::sunspec::models::beside;
use crate::model::{Answer, Finding, Operation, TimerRules};
use crate::probe::{Probe, Stop, journal_point};
use crate::profile::{ControlForm, PointId};

/// How far from its time a setpoint may revert.
pub const TOLERANCE: Duration = Duration::from_secs(2);
/// The reversion time that the tests set, in tolerances.
pub const TIMER: u32 = 8;

#[derive(Clone)]
pub struct Reversion {
    pub form: ControlForm,
    pub timer: PointId,
    pub enable: PointId,
    pub countdown: Option<PointId>,
    pub lane: usize,
    pub alphabet: Alphabet,
}

impl Reversion {
    /// The timer of a setpoint that is tested at `level`. `None` if it has no timer or no enable.
    pub fn of(probe: &Probe, device: &Layout, form: &ControlForm, level: f64) -> Option<Self> {
        let enable = form.switches.first().filter(|switch| switch.off.is_some())?.point;
        let timer = form.timer()?.point;
        let countdown =
            beside(&device.profile, timer, &device.profile[timer].name.replace("Tms", "Rem"))
                .filter(|&id| device.is_implemented(id));
        let period = timer_time(probe);
        let rules = TimerRules {
            period,
            unit: Duration::from_secs(1),
            tolerance: TOLERANCE + probe.jitter(),
            same_time_restarts: true,
            may_revive: false,
            has_countdown: countdown.is_some(),
        };
        let times = vec![period.as_secs_f64(), period.as_secs_f64() * 2.0];
        let alphabet =
            Alphabet { rules, times, levels: vec![level], has_watchdog: false, long: None };
        Some(Self { form: form.clone(), timer, enable, countdown, lane: 0, alphabet })
    }
}

/// The reversion time that the tests set.
fn timer_time(probe: &Probe) -> Duration {
    Duration::from_secs(((TOLERANCE + probe.jitter()) * TIMER).as_secs())
}

/// Whether the power shows that a setpoint ends with its time.
pub enum PowerReverts {
    Always,
    /// Any request starts the timer again. Model 123 does not rule that out.
    InSilence,
    Never(Box<Finding>),
}

/// Judges by the power whether the setpoint ends with its time. Before it blames the device, it tries again in silence.
pub async fn power_reverts(probe: &mut Probe, form: &ControlForm) -> Result<PowerReverts, Stop> {
    let Some(finding) = stays_after_its_time(probe, form, false).await? else {
        return Ok(PowerReverts::Always);
    };
    if stays_after_its_time(probe, form, true).await.map_err(Stop::after_a_failure)?.is_some() {
        return Ok(PowerReverts::Never(finding.into()));
    }
    probe.observe_as("sunspec.reversion", "any request starts the timer again");
    Ok(PowerReverts::InSilence)
}

async fn stays_after_its_time(
    probe: &mut Probe,
    form: &ControlForm,
    is_silent: bool,
) -> Result<Option<Finding>, Stop> {
    let timer = form.timer().ok_or(Stop::not_applicable("it has no timer"))?.point;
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
        if is_silent {
            probe.clock().sleep(time + TOLERANCE + probe.jitter()).await;
        } else {
            probe.wait(time + TOLERANCE).await?;
        }
        Ok(writes)
    };
    Levels::of(probe, &run)?.lets_go(probe, lapse).await
}

#[async_trait(?Send)]
impl Timed for Reversion {
    fn point(&self) -> PointId {
        self.timer
    }

    fn lane(&self) -> usize {
        self.lane
    }

    fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    fn stop(&self, probe: &Probe) -> Option<Operation> {
        Some(Operation::Write { address: probe.profile[self.enable].span.address, value: 0.0 })
    }

    async fn write(
        &self,
        probe: &mut Probe,
        operation: &Operation,
        time: Duration,
    ) -> Result<Vec<usize>, Stop> {
        let fallback = self.form.fallback_switch();
        // The timer last, so that it is put back first.
        for id in [self.enable, self.form.setpoint].into_iter().chain(fallback).chain([self.timer])
        {
            journal_point(probe, id).await?;
        }
        let records = probe.protection()?.records;
        let writes = match operation {
            Operation::ValidTime { .. } => vec![(self.timer, time.as_secs_f64())],
            // The models do not say which of these writes starts the timer.
            Operation::Setpoint { .. } => {
                let fallback =
                    fallback.filter(|&id| records.latest(id) != Some(0.0)).map(|id| (id, 0.0));
                let switches = self.form.switches.iter().rev().filter(|switch| {
                    switch.point == self.enable
                        || records.latest(switch.point) != Some(switch.on[0])
                });
                let value_and_time = [
                    (self.form.setpoint, self.alphabet.levels[0]),
                    (self.timer, time.as_secs_f64()),
                ];
                fallback
                    .into_iter()
                    .chain(value_and_time)
                    .chain(switches.map(|switch| (switch.point, switch.on[0])))
                    .collect()
            }
            _ => vec![(self.enable, 0.0)],
        };
        let (survey, profile) = (probe.survey().await?, probe.profile.clone());
        let mut exchanges = Vec::new();
        for (id, value) in writes {
            let together = profile.ids_in(profile[id].sync.unwrap_or(profile[id].span));
            let bytes = |member: PointId| {
                if member == id {
                    profile[id].format.encode(value)
                } else {
                    survey.bytes(member).unwrap_or_default().into()
                }
            };
            let call = probe
                .write_together(&Vec::from_iter(together.map(|member| (member, bytes(member)))))
                .await?;
            // A setpoint that is refused never comes into force, which the next read finds.
            if call.answer != Answer::Written && id == self.timer {
                return Err(Stop::refused_step(&profile[id], value, &call.answer));
            }
            exchanges.push(call.exchange);
        }
        // The guard shortens the time if the enable may put another setpoint in force too.
        let held = probe.protection()?.records.last_written(self.timer);
        if matches!(operation, Operation::Setpoint { .. })
            && held.is_some_and(|held| (held - time.as_secs_f64()).abs() >= 1.0)
        {
            let label = profile[self.timer].label();
            return Err(Stop::not_safe(format!("{label} has to stay at two minutes or less")));
        }
        Ok(exchanges)
    }

    async fn look(&self, probe: &mut Probe, _: Due) -> Result<Look, Stop> {
        let setpoint = self.form.setpoint;
        let group = probe
            .profile
            .ids_in(probe.profile[setpoint].sync.unwrap_or(probe.profile[setpoint].span));
        let seen = probe
            .snapshot(&Vec::from_iter(group.chain([self.enable]).chain(self.countdown)))
            .await?;
        seen.bytes(self.enable).ok_or_else(|| Stop::lacking(&seen, self.enable))?;
        let is_on =
            seen.number(self.enable).is_some_and(|state| self.form.switches[0].on.contains(&state));
        let is_ours = seen.bytes(setpoint)
            == Some(&probe.profile[setpoint].format.encode(self.alphabet.levels[0]));
        let countdown =
            self.countdown.and_then(|id| Some((seen.number(id)?, seen.finding(id, ""))));
        Ok(Look {
            at: seen.at,
            is_in_force: Some(is_on && is_ours),
            finding: seen.finding(if is_on && !is_ours { setpoint } else { self.enable }, ""),
            countdown,
        })
    }
}
