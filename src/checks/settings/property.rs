//! The settings as a property: how a failure is shown again, and told from another controller's write.

use std::collections::BTreeSet;

use async_trait::async_trait;

use super::blocks::request;
use super::player::{Player, Symptom};
use super::subjects::{Manner, assignments};
use crate::checks::property::{Failure, Played, Property, Repeated, Sequence, replacing};
use crate::model::{Breach, Broken, Operation};
use crate::probe::{Probe, Stop, give_way};
use crate::profile::{PointId, Profile};

/// The longest sequence whose block writes are worth cutting in two.
const LONGEST_TO_CUT: usize = 30;

pub struct SettingsProperty<'a> {
    pub player: Player<'a>,
    /// The sequences that have held. Their values still stand when the next one starts.
    earlier: Sequence,
}

impl<'a> SettingsProperty<'a> {
    pub fn new(player: Player<'a>) -> Self {
        Self { player, earlier: Vec::new() }
    }

    /// Writes another value to a garbled setting. While it holds the wrong one, the same write would only seem to be ignored.
    async fn move_off_garbled(&mut self, probe: &mut Probe, symptom: &Symptom) -> Result<(), Stop> {
        let Broken { id, breach, .. } = symptom.broken[0];
        let other = self.player.subjects.played.get(&id).and_then(|setting| setting.gentle.first());
        if let Some(&other) = other
            && breach == Breach::Garbled
            && probe.profile[id].sync.is_none()
            && probe.snapshot(&[id]).await?.bytes(id) == symptom.seen.bytes(id)
        {
            self.player.write(probe, &request(&probe.profile, id, vec![other], false)).await?;
            self.player.start_afresh(probe).await?;
        }
        Ok(())
    }

    /// Writes the settings that have moved, and nothing else. They have to keep their values for longer than they did.
    async fn require_no_other_controller(
        &mut self,
        probe: &mut Probe,
        symptom: &Symptom,
        operations: &[Operation],
    ) -> Result<(), Stop> {
        let profile = probe.profile.clone();
        let points = BTreeSet::from_iter(symptom.broken.iter().map(|broken| broken.id));
        let last_write = |&id: &PointId| {
            let mut writes =
                operations.iter().flat_map(|operation| assignments(&profile, operation));
            let (_, value) = writes.rfind(|&(written, _)| written == id)?;
            Some(request(&profile, id, vec![value], false))
        };
        let mut control = Vec::from_iter(points.iter().filter_map(last_write));
        let wait = Operation::wait(symptom.took.max(probe.tolerance * 2));
        control.extend([Operation::Read, wait, Operation::ReadAll]);
        match self.player.play(probe, &control).await? {
            Some(again) if again.symptom.moved().any(|id| points.contains(&id)) => {
                leave_what_has_moved(probe, &again.symptom);
                Err(Stop::rival_keeps_writing())
            }
            _ => Ok(()),
        }
    }
}

#[async_trait(?Send)]
impl Property for SettingsProperty<'_> {
    type Symptom = Symptom;

    async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Played<Symptom>, Stop> {
        let failure = self.player.play(probe, operations).await?;
        if failure.is_none() {
            self.earlier.extend_from_slice(operations);
        }
        Ok(failure.map_or(Played::Held, Played::Broken))
    }

    async fn play_again(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
        first: &Failure<Symptom>,
    ) -> Result<Played<Symptom>, Stop> {
        self.player.rewind(probe).await?;
        self.move_off_garbled(probe, &first.symptom).await?;
        let Some(Failure { mut symptom, operations, .. }) =
            self.player.play(probe, operations).await?
        else {
            return Ok(Played::Held);
        };
        symptom.broken.sort_by_key(|broken| broken.id != first.symptom.broken[0].id);
        Ok(Played::Broken(symptom.into_failure(operations)))
    }

    fn is_same(first: &Symptom, again: &Symptom) -> bool {
        first.broken[0].id == again.broken[0].id && first.is_side_effect() == again.is_side_effect()
    }

    /// The operations since the settings that failed were written, and then the whole sequence.
    ///
    /// A reset shows only on a setting that holds a test value, and that may come from an earlier sequence.
    async fn repeats(
        &mut self,
        probe: &mut Probe,
        first: &Failure<Symptom>,
    ) -> Result<Vec<Sequence>, Stop> {
        self.player.is_sparing = false;
        let profile = probe.profile.clone();
        let all = [&self.earlier[..], &first.operations].concat();
        if first.symptom.is_side_effect() && probe.policy().expects_rivals {
            self.require_no_other_controller(probe, &first.symptom, &all).await?;
        }
        let last_write = |broken: &Broken| {
            let writes_it = |operation: &Operation| {
                assignments(&profile, operation).iter().any(|&(id, _)| id == broken.id)
            };
            all.iter().rposition(writes_it)
        };
        let sequence_start = self.earlier.len();
        let start =
            first.symptom.broken.iter().filter_map(last_write).min().unwrap_or(sequence_start);
        Ok([start, start.min(sequence_start)]
            .map(|start| standing_alone(&profile, &all, start))
            .into())
    }

    async fn weigh(
        &mut self,
        probe: &mut Probe,
        first: Failure<Symptom>,
        again: Repeated<Symptom>,
    ) -> Repeated<Symptom> {
        // A write that was lost is not lost again at once, so that is looked for next.
        let may_be_lost =
            !matches!(again, Ok(Some(_))) && self.player.subjects.manner == Manner::Whole;
        self.player.lost = may_be_lost.then_some(first.symptom.broken[0].id);
        let Some(again) = again? else {
            leave_what_has_moved(probe, &first.symptom);
            return Err(Stop::not_again(&first.finding));
        };
        for id in again.symptom.moved() {
            probe.note_fragile(id, again.symptom.seen.bytes(id).unwrap_or_default());
        }
        Ok(Some(again))
    }

    /// Each half of a block write in place of the whole.
    fn simpler(&self, probe: &Probe, operations: &[Operation]) -> Vec<Sequence> {
        if operations.len() > LONGEST_TO_CUT {
            return Vec::new();
        }
        let with_each_half = |place: usize| {
            let halves = halves(&probe.profile, &operations[place]).into_iter();
            halves.map(move |half| replacing(operations, place, half))
        };
        (0..operations.len()).flat_map(with_each_half).collect()
    }
}

/// The operations from `start` on, after the writes that had left the switches as they then stood.
fn standing_alone(profile: &Profile, operations: &[Operation], start: usize) -> Sequence {
    let mut seen = BTreeSet::new();
    let mut is_last_write_of_a_switch = |operation: &&Operation| {
        let switches = assignments(profile, operation)
            .into_iter()
            .filter(|&(id, _)| !profile.switched_by(id).is_empty());
        switches.filter(|&(id, _)| seen.insert(id)).count() > 0
    };
    let switches =
        Vec::from_iter(operations[..start].iter().rev().filter(&mut is_last_write_of_a_switch));
    let switching =
        switches.into_iter().rev().flat_map(|switch| [switch.clone(), Operation::ReadAll]);
    switching.chain(operations[start..].iter().cloned()).collect()
}

/// The two halves of a block write. A group that has to be written whole has none.
fn halves(profile: &Profile, operation: &Operation) -> Vec<Operation> {
    let writes = assignments(profile, operation);
    if writes.len() < 2 || writes.iter().any(|&(id, _)| profile[id].sync.is_some()) {
        return Vec::new();
    }
    let half = |half: &[(PointId, f64)]| {
        request(profile, half[0].0, half.iter().map(|&(_, value)| value).collect(), false)
    };
    writes.chunks(writes.len().div_ceil(2)).map(half).collect()
}

/// Makes what the moved settings were seen to hold the value to leave behind.
fn leave_what_has_moved(probe: &mut Probe, symptom: &Symptom) {
    for id in symptom.moved() {
        if let Some(value) = symptom.seen.bytes(id)
            && probe.policy().expects_rivals
        {
            give_way(probe, id, value);
        }
    }
}
