//! A failure counts once it has happened again, and no other controller explains it.

use crate::safety::Change;
use std::collections::BTreeSet;

use super::blocks::request;
use super::player::{Failure, Player};
use super::subjects::{Setting, assignments};
use crate::checks::shrinking::shrink;
use crate::codec::shows;
use crate::model::{Answer, Breach, Broken, Finding, Operation};
use crate::probe::{Budget, Probe, Stop, Subject};
use crate::profile::{PointId, Profile};

/// A device that drops fewer writes than one in so many is not told from a restart.
const MOST_TRIES: usize = 45;

/// In a longer sequence, the blocks are not worth cutting.
const LONGEST_TO_CUT: usize = 30;

/// Reports the failure, and then the shortest sequence that shows it.
pub async fn blame(
    probe: &mut Probe,
    player: &mut Player<'_>,
    failure: Failure,
    budget: &Budget,
) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    let mut confirmed = None;
    for operations in [since_its_write(&profile, &failure), failure.operations.clone()] {
        if failure.broken[0].breach == Breach::SideEffect {
            require_no_other_controller(probe, player, &failure).await?;
        }
        confirmed =
            again(probe, player, &operations, &failure).await.map_err(Stop::after_a_failure)?;
        if confirmed.is_some() {
            break;
        }
    }
    let Some(confirmed) = confirmed else {
        give_way(probe, &failure);
        return Err(Stop::not_again(&failure.broken[0].finding));
    };
    for broken in confirmed.broken.iter().filter(|broken| broken.breach == Breach::SideEffect) {
        probe.note_fragile(broken.id, confirmed.seen.bytes(broken.id).unwrap_or_default());
    }
    probe.report([confirmed.to_finding()]);
    let mut fails = async |probe: &mut Probe, operations: Vec<Operation>| {
        budget.require(probe, &operations)?;
        let shorter = again(probe, player, &operations, &failure).await?;
        shorter.iter().for_each(|own| probe.refine(own.to_finding()));
        Ok(shorter.map(|own| own.operations))
    };
    let mut operations = shrink(probe, confirmed.operations, &mut fails).await;
    let mut place = 0;
    while place < operations.len() && operations.len() <= LONGEST_TO_CUT {
        let mut shorter = None;
        for half in halves(&profile, &operations[place]) {
            if shorter.is_none() {
                let Ok(tried) = fails(
                    probe,
                    [&operations[..place], &[half], &operations[place + 1..]].concat(),
                )
                .await
                else {
                    return Ok(());
                };
                shorter = tried;
            }
        }
        match shorter {
            Some(shorter) => operations = shorter,
            None => place += 1,
        }
    }
    Ok(())
}

async fn again(
    probe: &mut Probe,
    player: &mut Player<'_>,
    operations: &[Operation],
    wanted: &Failure,
) -> Result<Option<Failure>, Stop> {
    rewind(probe, player).await?;
    move_off_garbled(probe, player, wanted).await?;
    let is_side_effect = |failure: &Failure| failure.broken[0].breach == Breach::SideEffect;
    let Some(mut failure) = player.play(probe, operations).await? else { return Ok(None) };
    failure.broken.sort_by_key(|broken| broken.id != wanted.broken[0].id);
    Ok(Some(failure).filter(|own| {
        own.broken[0].id == wanted.broken[0].id && is_side_effect(own) == is_side_effect(wanted)
    }))
}

/// While a point still holds the wrong value, the same write again would only seem to be ignored.
async fn move_off_garbled(
    probe: &mut Probe,
    player: &mut Player<'_>,
    failure: &Failure,
) -> Result<(), Stop> {
    let Broken { id, breach, .. } = failure.broken[0];
    let other = player.subjects.played.get(&id).and_then(|own| own.gentle.first());
    let Some(&other) =
        other.filter(|_| breach == Breach::Garbled && probe.profile[id].sync.is_none())
    else {
        return Ok(());
    };
    if probe.snapshot(&[id]).await?.bytes(id) == failure.seen.bytes(id) {
        player.write(probe, &request(&probe.profile, id, vec![other], false)).await?;
        player.start_afresh(probe).await?;
    }
    Ok(())
}

/// Gives the settings their old values, so that a sequence owes nothing to the one before. Setpoints stay.
pub async fn rewind(probe: &mut Probe, player: &mut Player<'_>) -> Result<(), Stop> {
    let (subjects, profile) = (player.subjects, probe.profile.clone());
    let now = probe.snapshot(&Vec::from_iter(subjects.played.keys().copied())).await?;
    let mut moved = Vec::from_iter(subjects.played.values().filter(|own| {
        // What a point has not been seen to take may have gone elsewhere.
        let may_hide = !player.model.has_taken(own.id)
            && probe.journalled(profile[own.id].span).is_some_and(Change::is_written);
        (may_hide || now.bytes(own.id) != subjects.found.bytes(own.id))
            && profile[own.id].sync.is_none()
    }));
    moved.retain(|own| {
        profile
            .control_of(own.id)
            .is_none_or(|(control, _)| control.quantity.free_level().is_none())
    });
    moved.sort_by_key(|own| own.is_switch);
    for id in moved.into_iter().map(|own| own.id) {
        if let Some(old) =
            subjects.found.number(id).filter(|&old| profile[id].must_take(old, probe.version))
        {
            player.write(probe, &request(&profile, id, vec![old], false)).await?;
        }
    }
    player.start_afresh(probe).await
}

/// The last write to each point that failed, with the switches before it and all that came after.
fn since_its_write(profile: &Profile, failure: &Failure) -> Vec<Operation> {
    let operations = &failure.operations;
    let last_write = |id: PointId| {
        operations
            .iter()
            .rposition(|own| assignments(profile, own).iter().any(|&(written, _)| written == id))
    };
    let places = Vec::from_iter(failure.broken.iter().filter_map(|broken| last_write(broken.id)));
    let start = places.iter().copied().min().unwrap_or_default();
    let is_switch = |&(id, _): &(PointId, f64)| !profile.switched_by(id).is_empty();
    let switches =
        operations[..start].iter().filter(|own| assignments(profile, own).iter().any(is_switch));
    switches
        .cloned()
        .flat_map(|switch| [switch, Operation::ReadAll])
        .chain(operations[start..].iter().cloned())
        .collect()
}

fn halves(profile: &Profile, operation: &Operation) -> Vec<Operation> {
    let writes = assignments(profile, operation);
    let can_be_cut = writes.len() > 1 && writes.iter().all(|&(id, _)| profile[id].sync.is_none());
    let halves = writes.chunks(writes.len().div_ceil(2).max(1)).filter(|_| can_be_cut);
    halves
        .map(|half| {
            request(profile, half[0].0, half.iter().map(|&(_, value)| value).collect(), false)
        })
        .collect()
}

/// With no other write, the points have to keep their values for longer than they did.
async fn require_no_other_controller(
    probe: &mut Probe,
    player: &mut Player<'_>,
    failure: &Failure,
) -> Result<(), Stop> {
    if !probe.link.guard.policy.expects_rivals {
        return Ok(());
    }
    let profile = probe.profile.clone();
    let points = BTreeSet::from_iter(failure.broken.iter().map(|broken| broken.id));
    let last_value = |&id: &PointId| {
        failure
            .operations
            .iter()
            .flat_map(|own| assignments(&profile, own))
            .rfind(|&(written, _)| written == id)
    };
    let mut control = Vec::from_iter(
        points
            .iter()
            .filter_map(last_value)
            .map(|(id, value)| request(&profile, id, vec![value], false)),
    );
    control.extend([
        Operation::Read,
        Operation::wait(failure.took.max(probe.tolerance * 2)),
        Operation::ReadAll,
    ]);
    match player.play(probe, &control).await? {
        Some(again)
            if again.broken.iter().any(|broken| {
                points.contains(&broken.id) && broken.breach == Breach::SideEffect
            }) =>
        {
            give_way(probe, &again);
            Err(Stop::rival_keeps_writing())
        }
        _ => Ok(()),
    }
}

/// What the points were seen to hold is the value to leave behind.
fn give_way(probe: &mut Probe, failure: &Failure) {
    for broken in failure.broken.iter().filter(|broken| broken.breach == Breach::SideEffect) {
        let span = probe.profile[broken.id].span;
        if let Some(value) = failure
            .seen
            .bytes(broken.id)
            .filter(|_| probe.link.guard.policy.expects_rivals && probe.journalled(span).is_some())
        {
            probe.link.guard.give_way(probe.unit, span, value.into());
        }
    }
}

#[derive(Default)]
struct LosesWrites(bool);

/// After a write was lost: goes back and forth between two values, until one more is.
pub async fn lost_writes(
    probe: &mut Probe,
    player: &mut Player<'_>,
) -> Result<Option<Finding>, Stop> {
    let is_named = probe.memory::<LosesWrites>().0;
    let is_fit = |id: &PointId| {
        player.subjects.played.get(id).is_some_and(|own| own.gentle.len().max(own.listed.len()) > 1)
            && player.model.has_taken(*id)
            && probe.profile[*id].sync.is_none()
    };
    let Some(id) = player.lost.take().filter(|_| !is_named).and_then(|lost| {
        [lost].into_iter().chain(player.subjects.played.keys().copied()).find(is_fit)
    }) else {
        return Ok(None);
    };
    let Setting { gentle, listed, .. } = &player.subjects.played[&id];
    let values = [0, 1].map(|place| if listed.is_empty() { gentle[place] } else { listed[place] });
    let subject =
        Subject { write: id, shows: id, watched: vec![id], test_values: values, unseen: None };
    // Only a value of ours that stays shows a lost write, since no other controller would write that.
    let mut taken = 0;
    for count in 0..MOST_TRIES {
        let trial = match probe.try_value(&subject, values[count % 2]).await {
            Err(Stop::Skip(_)) => break,
            trial => trial?,
        };
        if !trial.stored
            && trial.write.answer == Answer::Written
            && count > 0
            && shows(trial.last.number(id), values[1 - count % 2])
        {
            let finding = trial.finding(probe, &subject, id);
            if probe.try_value(&subject, trial.value).await?.stored {
                probe.memory::<LosesWrites>().0 = true;
                return Ok(Some(Finding {
                    actual: format!(
                        "{}; some acknowledged writes are lost, and this one came after {taken} that were not",
                        finding.actual
                    ),
                    ..finding
                }));
            }
            break;
        }
        taken += usize::from(trial.stored);
    }
    Ok(None)
}
