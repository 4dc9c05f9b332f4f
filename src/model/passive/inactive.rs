//! Whether a client activates the setpoints that it writes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::ledger::{Act, Ledger};
use super::witness::{Fate, Witness, Write};
use crate::model::finding::Finding;
use crate::model::observer::Reading;
use crate::model::snapshot::Snapshot;
use crate::profile::{Control, ControlForm, Nominal, PointId, Profile};

pub const INACTIVE_SETPOINT: &str = "client.inactive-setpoint";
/// How soon an activation has to follow its setpoint. A client may write the activation a cycle or
/// two after the setpoint.
const SOON: Duration = Duration::from_secs(30);

pub struct InactiveSetpoints {
    setpoints: Vec<Setpoint>,
    /// The activations, each with whether it was last seen to be on, and when it was written.
    activations: BTreeMap<PointId, (Option<bool>, Duration)>,
    tolerance: Duration,
}

struct Setpoint {
    id: PointId,
    /// The switch that only turns it on and off.
    activation: PointId,
    /// The value that asks for nothing.
    free: Option<f64>,
    /// The write that waits for its activation, with its value.
    waiting: Option<(Act, f64)>,
}

impl Setpoint {
    fn of(control: &Control, form: &ControlForm, profile: &Profile) -> Option<Self> {
        let is_two_valued = |id: &PointId| {
            profile[*id].limits(None).is_some_and(|range| (range.min, range.max) == (0.0, 1.0))
        };
        let switch = form.switches.first().filter(|switch| switch.on == [1.0]);
        let activation = switch.map(|switch| switch.point).filter(is_two_valued)?;
        let free = control.quantity.free_level().and_then(|level| match form.nominal {
            Nominal::Fixed(whole) => Some(level * whole / 100.0),
            _ => (level == 0.0).then_some(0.0),
        });
        let is_judged = !form.is_fallback && !profile.is_of_displayed_control(form.setpoint);
        is_judged.then_some(Self { id: form.setpoint, activation, free, waiting: None })
    }
}

impl InactiveSetpoints {
    pub fn new(profile: &Profile, tolerance: Duration) -> Self {
        let all =
            profile.forms().filter_map(|(control, form)| Setpoint::of(control, form, profile));
        let setpoints = Vec::from_iter(all);
        let unknown = |setpoint: &Setpoint| (setpoint.activation, (None, Duration::ZERO));
        Self { activations: setpoints.iter().map(unknown).collect(), setpoints, tolerance }
    }
}

impl Witness for InactiveSetpoints {
    fn gap(&mut self) {
        self.activations.values_mut().for_each(|(is_on, _)| *is_on = None);
        self.pause();
    }

    fn pause(&mut self) {
        self.setpoints.iter_mut().for_each(|setpoint| setpoint.waiting = None);
    }

    fn exchange(&mut self, act: Act, latest: &Snapshot, ledger: &mut Ledger) {
        let is_overdue = |(write, _): &mut (Act, f64)| {
            write.client == act.client && act.at.start > write.at.end + SOON
        };
        for setpoint in &mut self.setpoints {
            let Some((write, value)) = setpoint.waiting.take_if(is_overdue) else { continue };
            let [point, activation] =
                [setpoint.id, setpoint.activation].map(|id| &latest.profile[id]);
            let expected =
                format!("{} = 1 before it, or within {} s", activation.label(), SOON.as_secs());
            let actual = format!("{} while the activation stayed 0", point.show(value));
            let finding = Finding::new(expected, actual).at(point).shown_by([write.exchange]);
            ledger.blame_for(INACTIVE_SETPOINT, act, finding);
        }
    }

    fn write(&mut self, write: &Write, _: &Snapshot, ledger: &mut Ledger) {
        for &(id, value) in &write.values {
            let is_on = match write.fate {
                Fate::Refused(_) => continue,
                Fate::Taken => value.map(|value| value != 0.0),
                Fate::Unanswered | Fate::Unknown => None,
            };
            self.activations.entry(id).and_modify(|known| *known = (is_on, write.act.at.end));
        }
        for setpoint in &mut self.setpoints {
            // A client that has asked for the activation has done its part, though the device may refuse.
            let is_asked_for = write.value(setpoint.activation) == Some(Some(1.0));
            let is_on =
                if is_asked_for { Some(true) } else { self.activations[&setpoint.activation].0 };
            let value = write.value(setpoint.id).flatten();
            let value = value.filter(|_| !write.written_back.contains(&setpoint.id));
            let was_waiting = setpoint.waiting.is_some();
            setpoint.waiting = match (is_on, value) {
                (Some(false), None) => setpoint.waiting,
                // It is good manners to leave a setpoint that asks for nothing.
                (Some(false), Some(value)) if Some(value) != setpoint.free => {
                    Some((setpoint.waiting.map_or(write.act, |(first, _)| first), value))
                }
                _ => None,
            };
            if is_on.is_some() && setpoint.waiting.is_none() && (was_waiting || value.is_some()) {
                ledger.judged(INACTIVE_SETPOINT, "setpoint");
            }
        }
    }

    fn reading(&mut self, _: Act, reading: &Reading<'_>, _: &mut Ledger) {
        let seen = reading.latest;
        let read = self.activations.iter_mut().filter(|(id, _)| reading.gives(**id));
        for (&id, (is_on, written_at)) in read {
            let now = seen.specified_number(id).map(|value| value != 0.0);
            if now == *is_on || is_on.is_some() && seen.at.start <= *written_at + self.tolerance {
                continue;
            }
            // Someone else has written it, or its timer has ended.
            *is_on = now;
            let gated = self.setpoints.iter_mut().filter(|setpoint| setpoint.activation == id);
            gated.for_each(|setpoint| setpoint.waiting = None);
        }
    }

    fn remembers(&self) -> Vec<usize> {
        self.setpoints.iter().filter_map(|setpoint| Some(setpoint.waiting?.0.exchange)).collect()
    }
}
