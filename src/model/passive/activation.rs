//! A limit behind an activation, in recorded traffic. There is no control run, so only a plain case counts.

use std::time::Duration;

use itertools::Itertools;

use super::LONGEST_RAMP;
use super::ledger::{Act, Ledger};
use super::witness::{Fate, UNSEEN_CLIENT, Witness, Write};
use crate::codec::same;
use crate::model::activation::{ActivationModel, ActivationViolation, Sight};
use crate::model::observer::Reading;
use crate::model::snapshot::Snapshot;
use crate::profile::{Activated, Effect, Nominal, PointId, Profile, Quantity, prefix_of};

const RULE: &str = "activation-sequences";
/// A plant that stands at a level for so long is held there.
const STANDSTILL: Duration = Duration::from_secs(60);
/// How near a setpoint the plant has to be, as a share of the nominal power.
const NEAR: f64 = 0.02;
const PAST: f64 = 0.1;

pub struct ActivationWitness {
    form: Activated,
    /// The point that measures the plant.
    power: PointId,
    is_relative: bool,
    /// The activation of the setpoint's other form.
    other: Option<PointId>,
    nominals: Vec<Nominal>,
    settle: Duration,
    sees_all: bool,
    known: Known,
    /// A value that the plant has stood at while it was not in force. Once may be chance.
    coincidence: Option<f64>,
}

#[derive(Default)]
struct Known {
    model: ActivationModel,
    on: Option<bool>,
    other_on: Option<bool>,
    value: Option<f64>,
    /// The last writes of the activation and of a new value.
    writes: [Option<Act>; 2],
    /// Since when the power has been where the model forbids it.
    broken_since: Option<Duration>,
}

impl ActivationWitness {
    /// A witness for each limit that a plant has to follow.
    pub fn all(profile: &Profile, settle: Duration, sees_all: bool) -> Vec<Self> {
        let all = profile.activated();
        let witness = |&form: &Activated| {
            let (control, definition) = profile.control_of(form.setpoint)?;
            let other_form = profile.other_form(form.setpoint);
            let other = all.iter().find(|other| Some(other.setpoint) == other_form);
            let Effect { measured, nominals, is_optional, has_opposite_sign, .. } = &control.effect;
            let power = *measured.first()?;
            (!is_optional && !has_opposite_sign && control.quantity == Quantity::PowerLimit).then(
                || Self {
                    form,
                    power,
                    is_relative: definition.nominal == Nominal::PERCENT,
                    other: other.map(|other| other.activation),
                    nominals: nominals.clone(),
                    settle,
                    sees_all,
                    known: Known::default(),
                    coincidence: None,
                },
            )
        };
        all.iter().filter_map(witness).collect()
    }

    fn switch(&mut self, id: PointId, on: bool) {
        let known = &mut self.known;
        let state = if id == self.form.activation { &mut known.on } else { &mut known.other_on };
        if state.replace(on) != Some(on) {
            known.broken_since = None;
        }
        if id == self.form.activation {
            known.model.activate(on)
        } else {
            known.model.activate_other(on)
        }
    }

    /// Where the plant stands against a setpoint. The documents leave open which of the nominal
    /// powers a relative setpoint goes by.
    fn sight(&self, value: f64, seen: &Snapshot) -> Sight {
        let Some(power) = seen.amount(self.power) else { return Sight::Unclear };
        let amount = |nominal: &Nominal| nominal.amount(|id| seen.amount(id), |id| seen.number(id));
        let bases = self.nominals.iter().map(amount);
        let limit = |base: f64| {
            if self.is_relative {
                value / 100.0 * base
            } else {
                value * prefix_of(&seen.profile[self.form.setpoint].unit)
            }
        };
        let is_settled =
            !self.is_relative || value == 0.0 || bases.clone().all(|base| base.is_some());
        let bases = bases.flatten().collect_vec();
        let is_at = |&base: &f64| (power - limit(base)).abs() <= base * NEAR && power > base * PAST;
        let is_beyond = |&base: &f64| power > limit(base).max(0.0) + base * PAST;
        if bases.iter().any(is_at) {
            Sight::At
        } else if is_settled && !bases.is_empty() && bases.iter().all(is_beyond) {
            Sight::Beyond
        } else {
            Sight::Unclear
        }
    }

    fn judge(
        &mut self,
        violation: ActivationViolation,
        value: f64,
        seen: &Snapshot,
        ledger: &mut Ledger,
    ) {
        let lasted =
            seen.at.start.saturating_sub(*self.known.broken_since.get_or_insert(seen.at.end));
        let [activation, setpoint] =
            [self.form.activation, self.form.setpoint].map(|id| &seen.profile[id]);
        let asked = format!("{} = {}", setpoint.label(), setpoint.show(value));
        let expected = match violation {
            ActivationViolation::NotProcessed if lasted > self.settle + LONGEST_RAMP => {
                format!("at most what {asked} allows")
            }
            ActivationViolation::NotProcessed => return,
            _ if lasted > STANDSTILL
                && self.coincidence.replace(value).is_some_and(|first| first != value) =>
            {
                format!("not held by {asked}, since {} is 0", activation.label())
            }
            _ => return,
        };
        if let Some(other) = self.other
            && self.known.other_on.is_none()
        {
            let label = seen.profile[other].label();
            return ledger.doubt(RULE, format!("the plant's power does not fit {asked}, but the traffic does not show whether {label} is on"));
        }
        let mut finding = seen.finding(self.power, expected).shown_by(self.remembers());
        finding.actual += &format!(" for {} s", lasted.as_secs());
        finding.actual.extend((!self.sees_all).then_some(UNSEEN_CLIENT));
        ledger.blame(RULE, None, finding.only_warning(!self.sees_all));
        self.gap();
    }
}

impl Witness for ActivationWitness {
    fn gap(&mut self) {
        self.known = Known::default();
    }

    fn pause(&mut self) {
        self.known.broken_since = None;
    }

    fn write(&mut self, write: &Write, _: &Snapshot, _: &mut Ledger) {
        // Within one request the value counts first, which binds the plant to the least.
        let points = [Some(self.form.setpoint), Some(self.form.activation), self.other];
        for (id, value) in
            points.into_iter().flatten().filter_map(|id| Some((id, write.value(id)?)))
        {
            match (write.fate, value) {
                (Fate::Refused(_), Some(_)) => {}
                (Fate::Taken, Some(value)) if id != self.form.setpoint => {
                    self.known.writes[0] = Some(write.act);
                    self.switch(id, value != 0.0);
                }
                (Fate::Taken, Some(value)) if self.known.on.is_some() => {
                    self.known.model.write(value);
                    if self.known.value.replace(value) != Some(value) {
                        (self.known.writes[1], self.known.broken_since) = (Some(write.act), None);
                    }
                }
                (Fate::Taken, Some(_)) => {}
                _ => self.gap(),
            }
        }
    }

    fn reading(&mut self, _: Act, reading: &Reading<'_>, ledger: &mut Ledger) {
        let seen = reading.latest;
        let read = |id: PointId| if reading.gives(id) { seen.number(id) } else { None };
        let mut writes = self.known.writes.iter().flatten();
        let is_settled = writes.all(|write| seen.at.start > write.at.end + reading.tolerance);
        for (id, known) in
            [(Some(self.form.activation), self.known.on), (self.other, self.known.other_on)]
        {
            let Some((id, on)) = id.and_then(|id| Some((id, read(id)? != 0.0))) else { continue };
            if known.is_none() {
                self.switch(id, on);
            } else if known != Some(on) && is_settled {
                self.gap();
            }
        }
        let values = self.known.value.zip(read(self.form.setpoint));
        let is_replaced = values.is_some_and(|(ours, now)| !same(ours, now));
        if is_replaced && is_settled && self.known.on == Some(true) {
            self.gap();
        }
        if !reading.gives(self.power) || self.known.other_on == Some(true) {
            return;
        }
        match self.known.model.look(|value| self.sight(value, seen)) {
            Ok(has_decided) => {
                self.known.broken_since = None;
                if has_decided {
                    ledger.judged(RULE, "reading");
                }
            }
            Err((violation, value)) => self.judge(violation, value, seen, ledger),
        }
    }

    fn remembers(&self) -> Vec<usize> {
        self.known.writes.iter().flatten().map(|act| act.exchange).collect()
    }
}
