//! Sends cases until one does harm, then searches back for the frames that it takes.

use std::collections::VecDeque;
use std::mem::discriminant;

use super::cases::Cases;
use super::trial::{Incident, Tester};
use super::{Harm, Memory, targets};
use crate::checks::modbus;
use crate::link::Endpoint;
use crate::model::Finding;
use crate::probe::{Budget, Generation, Probe, Stop};
use crate::wire::{Frame, Request, describe_request, write_reach};

/// How far back a cause is looked for.
const MEMORY: usize = 128;
/// A device that does this many things wrong has made the point.
const MOST_INCIDENTS: usize = 12;

type Frames = Vec<Vec<u8>>;

/// Frames that write nothing come first, so that a device which they hang is left as it was.
pub async fn run(probe: &mut Probe) -> Result<(), Stop> {
    let readable = modbus::readable(probe).await?;
    let generation = probe.site.generation;
    let profile = probe.profile.clone();
    let mut cases = Cases {
        random: fastrand::Rng::with_seed(generation.seed),
        profile: &profile,
        unit: probe.unit,
        readable,
        has_headers: !probe.link.endpoint().is_rtu(),
    };
    let whole = Budget::starting_now(generation);
    let count = generation.cases.unwrap_or_default();
    let first_third =
        Budget::starting_now(Generation { budget: generation.budget / 3, ..generation });
    let mut history = VecDeque::new();
    let mut known = Vec::new();
    for (writes, count, budget) in
        [(false, count / 3, &first_third), (true, count - count / 3, &whole)]
    {
        let targets = if writes { targets::find(probe).await? } else { Vec::new() };
        let mut tester = Tester::new(probe, targets).await?;
        for _ in 0..count {
            let frame = cases.next(&tester.targets);
            if !budget.fits(probe, &[]) && probe.memory::<Memory>().frames > 0
                || known.len() >= MOST_INCIDENTS
            {
                break;
            }
            // A device is not restarted over and over for one fault.
            if known.contains(&kind_of(&frame)) {
                continue;
            }
            let incident = match tester.try_frame(probe, &frame).await {
                Err(Stop::Skip(_)) => continue,
                tried => tried?,
            };
            probe.memory::<Memory>().frames += 1;
            history.drain(..history.len().saturating_sub(MEMORY - 1));
            history.push_back(frame.clone());
            if let Some(incident) = incident
                && investigate(probe, &mut tester, incident, history.drain(..).collect(), &whole)
                    .await?
            {
                known.push(kind_of(&frame));
            }
        }
    }
    Ok(())
}

pub async fn replay(probe: &mut Probe, frames: &[Vec<u8>]) -> Result<(), Stop> {
    modbus::readable(probe).await?;
    let writes = frames
        .iter()
        .any(|frame| Frame::view(frame).is_some_and(|frame| write_reach(frame.pdu).is_some()));
    let targets = if writes { targets::find(probe).await? } else { Vec::new() };
    let mut tester = Tester::new(probe, targets).await?;
    for (place, frame) in frames.iter().enumerate() {
        probe.memory::<Memory>().frames += 1;
        if let Some(Incident { harm, finding }) = tester.try_frame(probe, frame).await? {
            harm.report(probe, finding, &frames[..=place]);
            revive(probe, &tester, harm).await?;
            tester.reset(probe).await?;
        }
    }
    Ok(())
}

fn kind_of(frame: &[u8]) -> impl PartialEq + use<> {
    let pdu = Frame::view(frame).filter(|frame| frame.has_sound_header()).map(|frame| frame.pdu);
    pdu.map(|pdu| (pdu[0], Request::parse(pdu).err().as_ref().map(discriminant)))
}

/// Returns whether it was booked as a finding.
async fn investigate(
    probe: &mut Probe,
    tester: &mut Tester,
    first: Incident,
    history: Frames,
    budget: &Budget,
) -> Result<bool, Stop> {
    let harm = first.harm;
    let mut best = None;
    let searched = search(probe, tester, harm, &history, budget, &mut best).await;
    let is_booked = best.is_some() || harm == Harm::Hang && searched.is_err();
    match best {
        Some((mut finding, frames)) => {
            finding.actual.extend((frames.len() > 1).then(|| {
                format!(
                    "; it takes {} frames, the first {}",
                    frames.len(),
                    describe_request(&frames[0])
                )
            }));
            if harm != Harm::BadReply {
                probe.withdraw(&harm.check_id());
            }
            harm.report(probe, finding, &frames);
        }
        // It cannot happen again on a device that never comes back.
        None if is_booked => {
            let actual = format!(
                "{}; it did not come back, so all of the last {} frames are saved",
                first.finding.actual,
                history.len()
            );
            harm.report(probe, Finding { actual, ..first.finding }, &history);
        }
        // One lost reply, or a setting that someone else has moved, is no harm of ours.
        None if matches!(harm, Harm::BadReply)
            || harm == Harm::Corruption
                && !probe.link.guard.journal.contents.changes.is_empty() => {}
        None => probe.memory::<Memory>().doubts.push((
            harm,
            format!("expected {}, got {}", first.finding.expected, first.finding.actual),
        )),
    }
    searched?;
    tester.reset(probe).await.map(|_| is_booked)
}

/// Plays more and more of the last frames until they do it again, and then leaves out those that are not needed.
async fn search(
    probe: &mut Probe,
    tester: &mut Tester,
    harm: Harm,
    history: &[Vec<u8>],
    budget: &Budget,
    best: &mut Option<(Finding, Frames)>,
) -> Result<(), Stop> {
    revive(probe, tester, harm).await?;
    let mut length = 1;
    while best.is_none() && length < history.len() * 2 && (length == 1 || budget.fits(probe, &[])) {
        *best = play(probe, tester, harm, &history[history.len().saturating_sub(length)..]).await?;
        length *= 2;
    }
    // Shrinking takes long, and may be interrupted.
    if let Some((finding, frames)) = best.as_ref().filter(|_| harm != Harm::BadReply) {
        harm.report(probe, finding.clone(), frames);
    }
    let mut cut = best.as_ref().map_or(0, |(_, frames)| frames.len() / 2);
    let mut start = 0;
    while let Some((_, frames)) = best.as_ref().filter(|_| cut > 0 && budget.fits(probe, &[])) {
        if start + 1 >= frames.len() {
            cut /= 2;
            start = 0;
            continue;
        }
        let fewer = [&frames[..start], &frames[(start + cut).min(frames.len() - 1)..]].concat();
        match play(probe, tester, harm, &fewer).await? {
            Some(shorter) => *best = Some(shorter),
            None => start += cut,
        }
    }
    // A third time, where one lost request could have looked the same twice.
    if let Some((_, frames)) = best.clone().filter(|_| harm == Harm::BadReply) {
        *best = play(probe, tester, harm, &frames).await?;
    }
    Ok(())
}

/// The finding and the frames up to its cause, if the last frame's harm comes again.
async fn play(
    probe: &mut Probe,
    tester: &mut Tester,
    harm: Harm,
    frames: &[Vec<u8>],
) -> Result<Option<(Finding, Frames)>, Stop> {
    let mut may_be_moving = tester.reset(probe).await?;
    let first = probe.link.log().next_number();
    for (place, frame) in frames.iter().enumerate() {
        let is_last = place + 1 == frames.len();
        if is_last && may_be_moving && harm == Harm::Corruption {
            tester.let_settle(probe).await?;
        }
        may_be_moving = true;
        let Some(incident) = tester.try_frame(probe, frame).await? else { continue };
        let is_ours = |&index: &usize| {
            frames.iter().any(|frame| frame.get(2..) == probe.link.log()[index].request.get(2..))
        };
        let earlier: Vec<usize> = (first
            ..incident.finding.exchanges.iter().copied().min().unwrap_or(first))
            .filter(is_ours)
            .collect();
        let revived = revive(probe, tester, incident.harm).await;
        if incident.harm == harm && (is_last || matches!(harm, Harm::Hang | Harm::Restart)) {
            return Ok(Some((incident.finding.shown_by(earlier), frames[..=place].to_vec())));
        }
        revived?;
    }
    Ok(None)
}

/// Waits once more for a device that hangs, in case a watchdog or someone restarts it.
async fn revive(probe: &mut Probe, tester: &Tester, harm: Harm) -> Result<(), Stop> {
    if harm != Harm::Hang {
        return Ok(());
    }
    if let Endpoint::Embedded(server) = probe.link.endpoint() {
        server.power_cycle();
    }
    tester.outage(probe).await?.map(drop).ok_or(Stop::inconclusive("the device hangs; restart it"))
}
