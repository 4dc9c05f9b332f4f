//! The activations as a property. The weather can mimic a fault, so a failure has to follow both test values.

use async_trait::async_trait;

use super::control_run::ControlRun;
use super::player::play;
use crate::checks::plant;
use crate::checks::property::{Failure, Played, Property, Repeated};
use crate::model::{ActivationViolation, Cases, Operation};
use crate::probe::{Probe, Stop};

/// Some setpoints behind activations. A sequence is about the one whose setpoint it writes.
pub struct ActivationProperty {
    pub controls: Vec<ControlRun>,
    /// For each of them, what the sequences that did not fail have shown.
    pub shown: Vec<Cases>,
    /// How many looks could have failed.
    pub reads: usize,
}

impl ActivationProperty {
    pub fn new(controls: Vec<ControlRun>) -> Self {
        Self { shown: vec![Cases::default(); controls.len()], controls, reads: 0 }
    }

    fn place_of(&self, operations: &[Operation]) -> Option<usize> {
        self.controls.iter().position(|form| operations.iter().any(|step| form.is_setpoint(step)))
    }

    /// Whether the sequence also fails in full, and in this way, with each test value in the other's place.
    async fn fails_swapped(
        &self,
        probe: &mut Probe,
        place: usize,
        failure: &Failure<ActivationViolation>,
    ) -> Result<bool, Stop> {
        let control = &self.controls[place];
        let swapped = control.swapped(&failure.operations);
        let played = play(probe, control, &swapped).await?;
        Ok(played.is_err_and(|again| {
            (again.symptom, again.operations.len()) == (failure.symptom, swapped.len())
        }))
    }
}

#[async_trait(?Send)]
impl Property for ActivationProperty {
    type Symptom = ActivationViolation;

    async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Played<ActivationViolation>, Stop> {
        let Some(place) = self.place_of(operations) else { return Ok(Played::Held) };
        Ok(match play(probe, &self.controls[place], operations).await? {
            Ok(shown) => {
                self.shown[place] |= shown.cases;
                self.reads += shown.looks.iter().filter(|&&is_decisive| is_decisive).count();
                Played::held_if(shown.looks.last() == Some(&true), Stop::power_strayed)
            }
            Err(failure) => Played::Broken(failure),
        })
    }

    /// Plays the other value first, so that the sequence does not live off what the last attempt left behind.
    async fn play_again(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
        first: &Failure<ActivationViolation>,
    ) -> Result<Played<ActivationViolation>, Stop> {
        let Some(place) = self.place_of(operations) else { return Ok(Played::Held) };
        let swapped = self.controls[place].swapped(operations);
        let other = self.play(probe, &swapped).await?.failure();
        let Some(other) = other.filter(|other| Self::is_same(&other.symptom, &first.symptom))
        else {
            return Ok(Played::Held);
        };
        Ok(match self.play(probe, operations).await? {
            Played::Broken(again) if again.operations.len() == other.operations.len() => {
                Played::Broken(again)
            }
            _ => Played::Held,
        })
    }

    fn is_same(first: &ActivationViolation, again: &ActivationViolation) -> bool {
        // One sequence may show both ways of acting while off. The shortest then tells which it is.
        (*first == ActivationViolation::NotProcessed)
            == (*again == ActivationViolation::NotProcessed)
    }

    /// Asks for a fourth failure. The free plant may happen to stand at one level. It does not go
    /// back and forth between both.
    async fn weigh(
        &mut self,
        probe: &mut Probe,
        first: Failure<ActivationViolation>,
        again: Repeated<ActivationViolation>,
    ) -> Repeated<ActivationViolation> {
        let (Some(again), Some(place)) = (again?, self.place_of(&first.operations)) else {
            return Ok(None);
        };
        if again.operations != first.operations || !self.fails_swapped(probe, place, &first).await?
        {
            return Ok(None);
        }
        if first.symptom == ActivationViolation::NotProcessed {
            // A battery may have run empty since the control run.
            let control = &self.controls[place];
            let run = plant::ControlRun::make(probe, control.form.setpoint).await?;
            let signs = |pair: [plant::Reading; 2]| pair.map(|reading| reading.asked.signum());
            if run.acting(probe)?.pair.map(signs) != Some(signs(control.levels(probe)?.pair)) {
                return Ok(None);
            }
        }
        Ok(Some(first))
    }

    fn can_afford(&self, probe: &Probe, operations: &[Operation]) -> bool {
        let Some(place) = self.place_of(operations) else { return true };
        let control = &self.controls[place];
        let writes_to = |id| operations.iter().filter(|step| control.goes_to(id, step)).count();
        let points = [control.form.setpoint, control.form.activation];
        points.into_iter().all(|id| probe.has_writes_left(&[id], writes_to(id) + 1))
    }
}
