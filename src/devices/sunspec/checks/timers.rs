//! Generated sequences for the reversion timer of each setpoint. The setpoints ask for nothing, so the plant does not move.

use std::time::Duration;

use async_trait::async_trait;

use super::reversion::{TOLERANCE, power_reverts, timer_time};
use super::{Layout, must};
use crate::checks::Check;
use crate::checks::timers::{Alphabet, Lanes, Look, Round, Timed, replay};
use crate::devices::sunspec::models::beside;
use crate::model::{Answer, Operation, TimerRules, Violation};
use crate::probe::{Judged, Probe, Stop, journal_point};
use crate::profile::{Control, ControlForm, PointId, Quantity, Tier};
use crate::safety::NEARLY_FREE;

/// For each timer, beside the one long wait that they share.
const PLANNED_TIME: Duration = Duration::from_secs(110);
const LONG_TIME: f64 = 400.0;
/// With one of these, a setpoint of active power may discharge a battery.
const STORAGE_MODELS: [u16; 3] = [124, 713, 802];

pub fn checks() -> Vec<Check> {
    let requirement = "After any sequence of writes and waits, a setpoint is in force for as long as its reversion time says, and no longer.";
    let check = must("reversion-sequences", requirement, "models 123, 124 and 704", run)
        .replayed_by(async |probe, operations| {
            let timers = reversions(probe).await?.into_iter().map(|own| Box::new(own) as _).collect();
            replay(probe, timers, operations).await
        })
        .changing(Tier::Write, "each reversion time, and its enable; the power limit at 99 %, no reactive power, a power factor of 1")
        .picking(|point| point.tier.is_some() && ["WMaxLimPct", "WSetPct", "OutPFSet", "VArWMaxPct", "VarSetPct", "PFWInj.PF", "PFWAbs.PF", "InWRte"].contains(&point.name.as_str()), None);
    vec![check.generating().taking(Duration::from_secs(820))]
}

async fn run(probe: &mut Probe) -> Judged {
    probe.site.generation.require_some()?;
    let reversions = reversions(probe).await?;
    let mut lanes =
        Lanes::new(probe, reversions.iter().map(|own| Box::new(own.clone()) as _).collect())?;
    let mut working = Vec::from_iter(0..reversions.len());
    for mut round in
        lanes.rounds(working.iter().map(|&timer| (timer, reversions[timer].alphabet.plain_lapse())))
    {
        while let Some(failure) = lanes.play_round(probe, &round, false).await? {
            let (timer, own) = (failure.timer, &reversions[failure.timer]);
            // Without a countdown, the registers may keep the last write.
            if failure.violation == Violation::Outlived && own.countdown.is_none() {
                match power_reverts(probe, &own.form).await {
                    Err(Stop::Skip(_)) => {}
                    finding => drop(probe.report(finding?)),
                }
            } else if lanes.blame(probe, failure).await? {
                return Ok(probe.report(None));
            }
            working.retain(|&other| other != timer);
            round.retain(|&(other, _)| other != timer);
        }
    }
    if working.is_empty() {
        return Err(Stop::not_shown(
            "the registers keep the last write, so they do not show a reversion",
        ));
    }
    if lanes.play_planned(probe, &working, PLANNED_TIME).await?
        && lanes.play_beside_others(probe, &working).await?
    {
        let has_long_time = |&&timer: &&usize| reversions[timer].alphabet.long.is_some();
        let mut round = Round::from_iter(
            working
                .iter()
                .filter(has_long_time)
                .map(|&timer| (timer, reversions[timer].alphabet.long_hold())),
        );
        while let Some(failure) = lanes.play_round(probe, &round, false).await? {
            round.retain(|&(other, _)| other != failure.timer);
            // Switching one on may have switched another off.
            if failure.violation != Violation::NeverInForce && lanes.blame(probe, failure).await? {
                break;
            }
        }
    }
    lanes.outcome(&working)
}

#[derive(Clone)]
struct Reversion {
    form: ControlForm,
    timer: PointId,
    enable: PointId,
    countdown: Option<PointId>,
    lane: usize,
    alphabet: Alphabet,
}

/// One for each timer that may be tested.
async fn reversions(probe: &mut Probe) -> Result<Vec<Reversion>, Stop> {
    let device = Layout::of(probe).await?;
    let mut all: Vec<Reversion> = Vec::new();
    let mut unseen = Stop::not_applicable("the device implements no reversion timer");
    for (place, control) in device.profile.controls.iter().enumerate() {
        for form in control.forms.iter().filter(|form| !form.is_fallback) {
            let Some((timer, enable)) = form
                .timer
                .zip(form.switches.first())
                .map(|(timer, enable)| (timer.point, enable.point))
            else {
                continue;
            };
            if all.iter().any(|own| own.timer == timer) {
                continue;
            }
            let countdown =
                beside(&device.profile, timer, &device.profile[timer].name.replace("Tms", "Rem"))
                    .filter(|&id| device.is_implemented(id));
            let lane = if control.quantity.is_reactive() { usize::MAX } else { place };
            match alphabet(probe, &device, control, form, countdown) {
                Ok(alphabet) => all.push(Reversion {
                    form: form.clone(),
                    timer,
                    enable,
                    countdown,
                    lane,
                    alphabet,
                }),
                Err(stop) => unseen = stop.into_skip().into(),
            }
        }
    }
    if all.is_empty() { Err(unseen) } else { Ok(all) }
}

fn alphabet(
    probe: &Probe,
    device: &Layout,
    control: &Control,
    form: &ControlForm,
    countdown: Option<PointId>,
) -> Result<Alphabet, Stop> {
    let (protection, profile) = (probe.protection()?, &device.profile);
    if form.points().chain(countdown).any(|id| probe.is_blamed(id)) {
        return Err(Stop::failed_elsewhere("its setpoints have failed another check"));
    }
    let is_tied = |other: &&Control| {
        other.has(form.setpoint) || other.quantity.is_reactive() && control.quantity.is_reactive()
    };
    let is_in_use = profile.controls.iter().filter(is_tied).flat_map(|own| &own.forms).any(|own| {
        own.switches.first().is_some_and(|_| !own.is_fallback && protection.shadow.was_engaged(own))
    });
    let may_discharge = profile[form.setpoint].name.starts_with("WSet")
        && device.points().any(|(_, fact)| STORAGE_MODELS.contains(&fact.model));
    if (is_in_use || may_discharge) && !probe.link.guard.policy.is_bench() {
        return Err(Stop::not_safe(
            "the setpoint is in use, and the test would replace it for minutes; this check runs only with --site bench",
        ));
    }
    let free = protection
        .free_value(control, form)
        .ok_or(Stop::not_applicable("nothing says what 100 % of the setpoint is"))?;
    let level =
        if control.quantity == Quantity::PowerLimit { free * NEARLY_FREE / 100.0 } else { free };
    let (period, timer) =
        (timer_time(probe), form.timer.map_or(form.setpoint, |timer| timer.point));
    let short = period.as_secs_f64();
    for (id, value) in [(form.setpoint, level), (timer, short), (timer, short * 2.0)]
        .into_iter()
        .chain(form.switches.iter().map(|own| (own.point, own.on[0])))
    {
        probe.link.guard.require_no_rival(probe.unit, profile[id].span)?;
        probe.may_write(id, value)?;
    }
    Ok(Alphabet {
        rules: TimerRules {
            period,
            unit: Duration::from_secs(1),
            tolerance: TOLERANCE + probe.jitter(),
            same_time_restarts: true,
            has_countdown: countdown.is_some(),
        },
        times: vec![short, short * 2.0],
        levels: vec![level],
        has_watchdog: false,
        long: Some((LONG_TIME, level)).filter(|_| probe.may_write(timer, LONG_TIME).is_ok()),
    })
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

    fn stop(&self, probe: &Probe) -> Operation {
        Operation::Write { address: probe.profile[self.enable].span.address, value: 0.0 }
    }

    async fn write(
        &self,
        probe: &mut Probe,
        operation: &Operation,
        time: Duration,
    ) -> Result<Vec<usize>, Stop> {
        let fallback = self.form.timer.and_then(|timer| timer.fallback_switch);
        // The timer last, so that it is put back first.
        for id in [self.enable, self.form.setpoint].into_iter().chain(fallback).chain([self.timer])
        {
            journal_point(probe, id).await?;
        }
        let shadow = &probe.protection()?.shadow;
        let writes = match operation {
            Operation::ValidTime { .. } => vec![(self.timer, time.as_secs_f64())],
            // The models do not say which of these writes starts the timer.
            Operation::Setpoint { .. } => {
                let fallback =
                    fallback.filter(|&id| shadow.latest(id) != Some(0.0)).map(|id| (id, 0.0));
                let switches = self.form.switches.iter().rev().filter(|own| {
                    own.point == self.enable || shadow.latest(own.point) != Some(own.on[0])
                });
                let own = [
                    (self.form.setpoint, self.alphabet.levels[0]),
                    (self.timer, time.as_secs_f64()),
                ];
                fallback
                    .into_iter()
                    .chain(own)
                    .chain(switches.map(|own| (own.point, own.on[0])))
                    .collect()
            }
            _ => vec![(self.enable, 0.0)],
        };
        let (survey, profile) = (probe.survey().await?, probe.profile.clone());
        let mut exchanges = Vec::new();
        for (id, value) in writes {
            let together = profile.ids_in(profile[id].sync.unwrap_or(profile[id].span));
            let bytes = |own: PointId| {
                if own == id {
                    profile[id].format.encode(value)
                } else {
                    survey.bytes(own).unwrap_or_default().into()
                }
            };
            let call = probe
                .write_together(&Vec::from_iter(together.map(|own| (own, bytes(own)))))
                .await?;
            // A setpoint that is refused never comes into force, which the next read finds.
            if call.answer != Answer::Written && id == self.timer {
                return Err(Stop::refused_step(&profile[id], value, &call.answer));
            }
            exchanges.push(call.exchange);
        }
        Ok(exchanges)
    }

    async fn look(&self, probe: &mut Probe) -> Result<Look, Stop> {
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
            is_in_force: is_on && is_ours,
            finding: seen.finding(if is_on && !is_ours { setpoint } else { self.enable }, ""),
            countdown,
        })
    }
}
