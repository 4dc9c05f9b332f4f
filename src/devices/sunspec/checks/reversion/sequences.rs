//! Generated sequences for the reversion timer of each setpoint. The setpoints ask for nothing, so the plant does not move.

use std::time::Duration;

use super::timer::{PowerReverts, Reversion, power_reverts};
use crate::checks::Check;
use crate::checks::property::Runner;
use crate::checks::timers::{Round, Symptom, TimerProperty};
use crate::devices::sunspec::checks::{Layout, must};
use crate::model::{Answer, Finding, Violation};
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{Control, Quantity, Tier};
use crate::safety::NEARLY_FREE;
use crate::wire::{Reply, write_reach};

/// The device time that is planned for each timer, beside the one long wait that they share.
const PLANNED_TIME: Duration = Duration::from_secs(110);
/// A reversion time in seconds that does not fit a byte.
const LONG_TIME: f64 = 400.0;

pub fn check() -> Check {
    let requirement = "After any sequence of writes and waits, a setpoint is in force for as long as its reversion time says, and no longer.";
    let check = must("reversion-sequences", requirement, "models 123, 124 and 704", run)
        .replayed_by(async |probe, operations| {
            let reversions = reversions(probe).await?;
            property(probe, &reversions).replay(probe, operations).await
        })
        .changing(Tier::Write, "each reversion time, and its enable; the power limit at 99 %, no reactive power, a power factor of 1")
        .picking(|point| point.tier.is_some() && ["WMaxLimPct", "WSetPct", "OutPFSet", "VArWMaxPct", "VarSetPct", "PFWInj.PF", "PFWAbs.PF", "InWRte"].contains(&point.name.as_str()), None);
    check.generating().taking(Duration::from_secs(820))
}

fn property(probe: &Probe, reversions: &[Reversion]) -> TimerProperty {
    TimerProperty::new(
        probe,
        reversions.iter().map(|reversion| Box::new(reversion.clone()) as _).collect(),
    )
}

async fn run(probe: &mut Probe) -> Judged {
    let mut runner = Runner::start(probe)?;
    let reversions = reversions(probe).await?;
    let mut property = property(probe, &reversions);
    let mut working = Vec::from_iter(0..reversions.len());

    let mut unseen =
        Stop::not_shown("the registers keep the last write, so they do not show a reversion");
    // Only a timer whose registers show a plain lapse can be tested further.
    let lapses = working.iter().map(|&timer| (timer, reversions[timer].alphabet.plain_lapse()));
    for mut round in property.rounds(lapses) {
        while let sequence = property.side_by_side(&round)
            && let Some(failure) = runner.play(probe, &mut property, &sequence).await?
        {
            let Symptom { timer, violation } = failure.symptom;
            // Without a countdown, the registers may keep the last write.
            if violation == Violation::Outlived && reversions[timer].countdown.is_none() {
                match power_reverts(probe, &reversions[timer].form).await {
                    Ok(PowerReverts::Never(finding)) => drop(probe.report([*finding])),
                    Ok(_) | Err(Stop::Skip(_)) => {}
                    Err(stop) => return Err(stop),
                }
            } else if let Some(stop) = refusal(probe, &reversions[timer], &failure.finding) {
                let name = format!(
                    "sunspec.reversion-of-{}",
                    probe.profile[reversions[timer].timer].span.address
                );
                probe.observe_as(&name, format!("not tested, since {}", stop.reason()));
                unseen = stop;
            } else if runner.blame(probe, &mut property, failure).await? {
                return runner.outcome(property.coverage(&working));
            }
            working.retain(|&other| other != timer);
            round.retain(|&(other, _)| other != timer);
        }
    }
    if working.is_empty() {
        return Err(unseen);
    }

    let planned = property.planned(probe.site.generation, &working, PLANNED_TIME);
    let mut sequences = planned.into_iter().chain(property.beside_others(&working));
    if runner.run(probe, &mut property, &mut sequences).await? {
        let with_long_time =
            working.iter().filter(|&&timer| reversions[timer].alphabet.long.is_some());
        let mut round = Round::from_iter(
            with_long_time.map(|&timer| (timer, reversions[timer].alphabet.long_hold())),
        );
        while let sequence = property.side_by_side(&round)
            && let Some(failure) = runner.play(probe, &mut property, &sequence).await?
        {
            let Symptom { timer, violation } = failure.symptom;
            round.retain(|&(other, _)| other != timer);
            // Switching one on may have switched another off.
            if violation != Violation::NeverInForce
                && runner.blame(probe, &mut property, failure).await?
            {
                break;
            }
        }
    }
    runner.outcome(property.coverage(&working))
}

/// The skip for a setpoint whose test value or switch the device has refused. A device may take only
/// some values, and the timer is then not at fault.
fn refusal(probe: &Probe, reversion: &Reversion, finding: &Finding) -> Option<Stop> {
    let Reversion { form, alphabet, .. } = reversion;
    let switches = form.switches.iter().map(|switch| (switch.point, switch.on[0]));
    let written = switches.chain([(form.setpoint, alphabet.levels[0])]);
    let written = written.chain(form.fallback_switch().map(|id| (id, 0.0)));
    finding.exchanges.iter().filter_map(|&number| probe.log().get(number)).find_map(|exchange| {
        let Some(Reply::Refused(exception)) = exchange.parsed() else { return None };
        let span = write_reach(exchange.request_pdu())?;
        let (id, value) = written.clone().find(|&(id, _)| span.overlaps(probe.profile[id].span))?;
        Some(Stop::refused_step(&probe.profile[id], value, &Answer::Refused(exception)))
    })
}

/// The timers that may be tested, each once.
async fn reversions(probe: &mut Probe) -> Result<Vec<Reversion>, Stop> {
    let device = Layout::of(probe).await?;
    let mut all: Vec<Reversion> = Vec::new();
    let mut unseen = Stop::not_applicable("the device implements no reversion timer");
    for (place, control) in device.profile.controls.iter().enumerate() {
        let forms = control.forms.iter().filter(|form| !form.is_fallback);
        for mut reversion in
            Vec::from_iter(forms.filter_map(|form| Reversion::of(probe, &device, form, 0.0)))
        {
            if all.iter().any(|known| known.timer == reversion.timer) {
                continue;
            }
            let level = match harmless_level(probe, &device, control, &reversion) {
                Ok(level) => level,
                Err(stop) => {
                    unseen = stop.into_skip().into();
                    continue;
                }
            };
            reversion.lane = if control.quantity.is_reactive() { usize::MAX } else { place };
            reversion.alphabet.levels = vec![level];
            reversion.alphabet.long =
                probe.may_write(reversion.timer, LONG_TIME).is_ok().then_some((LONG_TIME, level));
            all.push(reversion);
        }
    }
    if all.is_empty() { Err(unseen) } else { Ok(all) }
}

/// The level that asks the plant for nothing. It stops if the timer may not be tested.
fn harmless_level(
    probe: &Probe,
    device: &Layout,
    control: &Control,
    reversion: &Reversion,
) -> Result<f64, Stop> {
    let Reversion { form, countdown, timer, alphabet, .. } = reversion;
    let (protection, profile) = (probe.protection()?, &device.profile);
    if form.points().chain(*countdown).any(|id| probe.is_blamed(id)) {
        return Err(Stop::failed_elsewhere("its setpoints have failed another check"));
    }
    let is_tied = |other: &&Control| {
        other.has(form.setpoint) || other.quantity.is_reactive() && control.quantity.is_reactive()
    };
    let is_in_use =
        profile.controls.iter().filter(is_tied).flat_map(|control| &control.forms).any(|tied| {
            tied.switches
                .first()
                .is_some_and(|_| !tied.is_fallback && protection.records.was_engaged(tied))
        });
    // A battery that is told to rest is not left to itself.
    if (is_in_use || control.quantity == Quantity::Battery) && !probe.policy().is_bench() {
        return Err(Stop::not_safe(
            "the setpoint is in use, and the test would replace it for minutes; this check runs only with --site bench",
        ));
    }
    let free = protection
        .free_value(control, form)
        .ok_or(Stop::not_applicable("nothing says what 100 % of the setpoint is"))?;
    let level =
        if control.quantity == Quantity::PowerLimit { free * NEARLY_FREE / 100.0 } else { free };
    let times = alphabet.times.iter().map(|&time| (*timer, time));
    let switches = form.switches.iter().map(|switch| (switch.point, switch.on[0]));
    for (id, value) in [(form.setpoint, level)].into_iter().chain(times).chain(switches) {
        probe.ledger().require_no_rival(probe.unit, profile[id].span)?;
        probe.may_write(id, value)?;
    }
    Ok(level)
}
