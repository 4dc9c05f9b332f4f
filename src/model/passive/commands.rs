//! Whether a client's setpoints come into force and stay so: their activations, and timeouts that no display shows.

use std::collections::BTreeMap;
use std::time::Duration;

use itertools::Itertools;

use super::ledger::{Act, Lapse, Ledger};
use super::timeout::LAPSED_CURTAILMENT;
use super::witness::{Fate, Witness, Write, lapsed};
use crate::model::finding::Finding;
use crate::model::observer::Reading;
use crate::model::snapshot::Snapshot;
use crate::profile::{ControlForm, Length, Nominal, PointId, Profile, Quantity, Timeout};

pub const INACTIVE_SETPOINT: &str = "client.inactive-setpoint";
/// How soon an activation has to follow its setpoint. A client may write the activation a cycle or
/// two after the setpoint.
const SOON: Duration = Duration::from_secs(30);
const LONGEST_TIMER: Duration = Duration::from_secs(u32::MAX as u64);

pub struct Commands {
    forms: Vec<Form>,
    /// The switches and timers, each with what it was last seen to hold, and when it was written.
    known: BTreeMap<PointId, (Option<f64>, Duration)>,
    tolerance: Duration,
}

struct Form {
    definition: ControlForm,
    quantity: Quantity,
    /// The switch that only turns it on and off.
    activation: Option<PointId>,
    value: Option<f64>,
    /// The write of a setpoint that waits for its activation.
    waiting: Option<Act>,
    /// The write that has started its timer, and when that runs out.
    running: Option<(Act, Duration)>,
}

impl Form {
    fn level(&self) -> Option<f64> {
        match self.definition.nominal {
            Nominal::Fixed(whole) => Some(self.value? / whole * 100.0),
            _ => self.value.filter(|&value| value == 0.0),
        }
    }
}

impl Commands {
    pub fn new(profile: &Profile, tolerance: Duration) -> Self {
        let is_displayed = |form: &ControlForm| profile.is_of_displayed_control(form.setpoint);
        let is_two_valued = |id: &PointId| {
            profile[*id].limits(None).is_some_and(|range| (range.min, range.max) == (0.0, 1.0))
        };
        let mut forms = Vec::new();
        for control in &profile.controls {
            for form in control.forms.iter().filter(|form| !form.is_fallback && !is_displayed(form))
            {
                let switch = form.switches.first().filter(|switch| switch.on == [1.0]);
                forms.push(Form {
                    definition: form.clone(),
                    quantity: control.quantity,
                    activation: switch.map(|switch| switch.point).filter(is_two_valued),
                    value: None,
                    waiting: None,
                    running: None,
                });
            }
        }
        let points = forms
            .iter()
            .flat_map(|form| form.definition.points().filter(|&id| id != form.definition.setpoint));
        Self { known: points.map(|id| (id, (None, Duration::ZERO))).collect(), forms, tolerance }
    }
}

impl Witness for Commands {
    fn gap(&mut self) {
        self.known.values_mut().for_each(|(value, _)| *value = None);
        self.forms
            .iter_mut()
            .for_each(|form| (form.value, form.waiting, form.running) = (None, None, None));
    }

    fn exchange(&mut self, act: Act, latest: &Snapshot, ledger: &mut Ledger) {
        for form in &mut self.forms {
            let point = &latest.profile[form.definition.setpoint];
            let value = || point.show(form.value.unwrap_or_default());
            let is_past =
                |write: &Act, end: Duration| write.client == act.client && act.at.start > end;
            let overdue = form.waiting.take_if(|write| is_past(write, write.at.end + SOON));
            if let Some((write, activation)) = overdue.zip(form.activation) {
                let label = latest.profile[activation].label();
                let expected = format!("{label} = 1 before it, or within {} s", SOON.as_secs());
                let actual = format!("{} while the activation stayed 0", value());
                let finding = Finding::new(expected, actual).at(point).shown_by([write.exchange]);
                ledger.blame_for(INACTIVE_SETPOINT, act, finding);
            }
            if let Some((write, end)) =
                form.running.take_if(|(write, end)| is_past(write, *end + self.tolerance))
            {
                let finding = lapsed("a new write before the timer runs out", &value(), write, act);
                ledger.blame_for(
                    LAPSED_CURTAILMENT,
                    act,
                    finding.at(point).shown_by([write.exchange]),
                );
                let setpoint = form.definition.setpoint;
                ledger.lapses.push(Lapse { setpoint, at: end, is_seen: false });
                // The device may have switched it off.
                for switch in &form.definition.switches {
                    self.known.insert(switch.point, (None, end));
                }
            }
        }
    }

    fn write(&mut self, write: &Write, _: &Snapshot, ledger: &mut Ledger) {
        let taken = |value: Option<f64>| if write.fate == Fate::Taken { value } else { None };
        let is_refused = matches!(write.fate, Fate::Refused(_));
        if !is_refused {
            for &(id, value) in write.values.iter() {
                self.known.entry(id).and_modify(|known| *known = (taken(value), write.act.at.end));
            }
        }
        let known = |id: PointId| self.known.get(&id)?.0;
        let is_reached = |form: &&mut Form| {
            let watchdog = form.definition.timeout.as_ref().and_then(Timeout::watchdog);
            form.definition.points().chain(watchdog).any(|id| write.value(id).is_some())
        };
        for form in self.forms.iter_mut().filter(is_reached) {
            let written = write.value(form.definition.setpoint);
            if let Some(value) = written.filter(|&value| value.is_some() || !is_refused) {
                form.value = value;
                // It is good manners to leave a setpoint that asks for nothing.
                let free = form.quantity.free_level();
                let asks = value.is_some() && (free.is_none() || form.level() != free);
                match form.activation.and_then(known) {
                    Some(0.0) if asks => form.waiting = form.waiting.or(Some(write.act)),
                    Some(_) => {
                        form.waiting = None;
                        ledger.judged(INACTIVE_SETPOINT, "setpoint");
                    }
                    None => form.waiting = None,
                }
            }
            if form.activation.is_some_and(|id| known(id) != Some(0.0))
                && form.waiting.take().is_some()
            {
                ledger.judged(INACTIVE_SETPOINT, "setpoint");
            }
            if is_refused {
                continue;
            }
            let mut switches = form.definition.switches.iter();
            let is_on = switches
                .all(|switch| known(switch.point).is_some_and(|is| switch.on.contains(&is)));
            let curtails = is_on
                && form.quantity == Quantity::PowerLimit
                && form.level().is_some_and(|level| level < 100.0);
            let timeout =
                form.definition.timeout.as_ref().filter(|timeout| timeout.ends_under_polling());
            let lasts = timeout.and_then(|timeout| match timeout.length {
                Length::Fixed(time) => Some(time),
                Length::Setting(timer) | Length::Shown(timer) => timer.lasts(known(timer.point)?),
                Length::Countdown(timer) => timer.lasts(write.value(timer.point)??),
            });
            let end = if curtails && write.fate == Fate::Taken {
                lasts.map(|time| write.act.at.end.saturating_add(time.min(LONGEST_TIMER)))
            } else {
                None
            };
            if std::mem::replace(&mut form.running, end.map(|end| (write.act, end))).is_some() {
                ledger.judged(LAPSED_CURTAILMENT, "renewal");
            }
        }
    }

    fn reading(&mut self, _: Act, reading: &Reading<'_>, _: &mut Ledger) {
        let seen = reading.latest;
        for (&id, (value, written_at)) in
            self.known.iter_mut().filter(|(id, _)| reading.gives(**id))
        {
            let now = seen.specified_number(id);
            if now == *value || value.is_some() && seen.at.start <= *written_at + self.tolerance {
                continue;
            }
            *value = now;
            // Someone else has written it, unless its own timer is the cause.
            for form in self.forms.iter_mut().filter(|form| form.definition.points().contains(&id))
            {
                form.waiting = None;
                form.running.take_if(|(_, end)| seen.at.end + self.tolerance < *end);
            }
        }
    }

    fn remembers(&self) -> Vec<usize> {
        let writes =
            self.forms.iter().flat_map(|form| [form.waiting, form.running.map(|(write, _)| write)]);
        writes.flatten().map(|act| act.exchange).collect()
    }
}
