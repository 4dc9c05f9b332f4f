//! Finds the displayed setpoint that the device is configured for.

use super::Probe;
use super::rival::require_no_rival;
use super::stop::Stop;
use super::takeover::{journal_setpoint, look_at, offered_setpoints, prepare};
use super::writing::Subject;
use crate::codec::shows;
use crate::model::{Answer, Evidence};
use crate::profile::Setpoint;
use crate::safety::LiveSetpoint;

/// The configured setpoint; or, where none works, the one to blame.
pub async fn configured_setpoint(probe: &mut Probe) -> Result<LiveSetpoint, Stop> {
    require_no_rival(probe)?;
    if let Some(live) = probe.learned.live.clone() {
        let live = live?;
        return Box::pin(engage(probe, &live)).await.map(|()| live);
    }
    let live = Box::pin(find_live(probe)).await;
    if !matches!(live, Err(Stop::Link(_))) {
        probe.learned.live = Some(live.clone());
    }
    live
}

/// The configured setpoint, for checks that stand on its working.
pub async fn working_setpoint(probe: &mut Probe) -> Result<LiveSetpoint, Stop> {
    let live = configured_setpoint(probe).await?;
    if live.works {
        Ok(live)
    } else {
        Err(Stop::inconclusive(format!(
            "a valid write to {} does not read back",
            probe.label(live.setpoint.write)
        )))
    }
}

/// Turns on the switches without which the setpoint would not show.
async fn engage(probe: &mut Probe, live: &LiveSetpoint) -> Result<(), Stop> {
    let Some(form) = live.control.form_of(live.setpoint.write) else { return Ok(()) };
    for switch in form.switches.iter().rev() {
        if !probe
            .protection()?
            .records
            .latest(switch.point)
            .is_some_and(|is| switch.on.contains(&is))
        {
            // Whatever it holds may come into force with its switch.
            probe.write(live.setpoint.write, live.value(live.levels[2])).await?;
            let subject = Subject::of_switch(&probe.profile, switch.point, switch.on[0]);
            probe.establish(&subject, switch.on[0]).await?;
        }
    }
    Ok(())
}

pub async fn hold_level(probe: &mut Probe, live: &LiveSetpoint, level: f64) -> Result<usize, Stop> {
    Box::pin(engage(probe, live)).await?;
    Ok(probe.establish(&Subject::of_setpoint(live), live.value(level)).await?.exchange)
}

/// Someone else's level, if it plainly governs the plant. Writes nothing.
pub async fn governing_level(probe: &mut Probe, setpoint: Setpoint) -> Result<Option<f64>, Stop> {
    let live = look_at(probe, setpoint).await?;
    let view = live.view(&live.found);
    let governs = |&level: &f64| view.evidence(level, live.modes(), true) == Evidence::Governs;
    Ok(live.found_level().filter(|&level| level < live.control.neutral()).filter(governs))
}

async fn find_live(probe: &mut Probe) -> Result<LiveSetpoint, Stop> {
    let mut candidates = Vec::new();
    let mut untested = None;
    for setpoint in offered_setpoints(probe).await? {
        match prepare(probe, setpoint).await {
            Ok(live) => candidates.push(live),

            // Whatever it holds could be overridden by a write to the other form.
            Err(stop) if setpoint.percent_of.is_none() => return Err(stop),
            Err(stop) => untested = Some(stop.unless_link_failed()?),
        }
    }
    // One that restricts the plant now is most likely the live one.
    candidates
        .sort_by_key(|live| live.found_level().is_none_or(|level| level >= live.control.neutral()));
    let mut best: Option<((bool, bool, bool), LiveSetpoint)> = None;
    // The second round keeps one lost write from deciding anything.
    'rounds: for round in 0..2 {
        for live in &candidates {
            let (live, accepted, decisive) = try_setpoint(probe, live.clone(), round).await?;
            let rank = (live.effect_follows || live.effect_ramps, live.works, accepted);
            if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                best = Some((rank, live));
            }
            if decisive {
                break 'rounds;
            }
        }
    }
    let live = match (best, untested) {
        (Some(((false, false, _), _)) | None, Some(stop)) => return Err(stop),
        (Some((_, live)), _) => live,
        (None, None) => {
            return Err(Stop::not_applicable(
                "the setpoint named by --set is not offered by this firmware",
            ));
        }
    };
    journal_setpoint(probe, &live)?;
    if live.works {
        probe.observe(
            "setpoint",
            if live.setpoint.percent_of.is_some() { "absolute" } else { "relative" },
        );
    }
    Ok(live)
}

/// Writes a test level to a setpoint. Returns what was learned, whether the write was accepted, and
/// whether to look no further.
async fn try_setpoint(
    probe: &mut Probe,
    mut live: LiveSetpoint,
    round: usize,
) -> Result<(LiveSetpoint, bool, bool), Stop> {
    let level = live.levels[2 + round];
    journal_setpoint(probe, &live)?;
    Box::pin(engage(probe, &live)).await?;
    let accepted =
        probe.write(live.setpoint.write, live.value(level)).await?.answer == Answer::Written;
    let mut works = false;
    let mut follows = false;
    let mut visible = false;
    let mut misses = Vec::new();
    probe
        .watch(&live.watched, |snapshot| {
            let view = live.view(snapshot);
            visible = live.base.and(live.control.result()).is_some()
                && view.would_govern(level, live.modes());
            works |= shows(view.shown, level);
            follows |= visible && shows(view.effect, level);
            if let Some(effect) = view.effect
                && visible
            {
                misses.push((effect - level).abs());
            }
            !accepted || works && (follows || !visible)
        })
        .await?;
    live.works = works;
    misses.dedup();
    let ramps = works && misses.len() > 2 && misses.is_sorted_by(|before, after| before > after);
    (live.effect_follows, live.effect_ramps) = (follows && !ramps, ramps);
    Ok((live, accepted, works && (follows || ramps || !visible)))
}
