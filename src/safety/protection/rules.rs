//! The rules on a write: to a setpoint, to a switch, to a timer, and to anything else.

use super::Protection;
use crate::link::Denied;
use crate::profile::{Control, ControlForm, Direction, PointId, Quantity};
use crate::safety::ledger::{Assignment, Records, alike};

impl Protection<'_> {
    /// Judges the writes of one request, on the state as it was last read.
    pub fn judge(&self, writes: &[Assignment]) -> Result<(), Denied> {
        self.judge_values(writes)?;
        for control in self.touched_by(writes) {
            let after = self.records.after(writes);
            for form in &control.forms {
                self.require_allowed_once_engaged(control, form, writes, &after)?;
            }
        }
        self.require_lapse(writes)
    }

    /// Judges all of `judge` that other writes beforehand could not mend.
    pub fn judge_values(&self, writes: &[Assignment]) -> Result<(), Denied> {
        for &(id, value) in writes {
            self.require_own_bound(id, value)?;
            self.require_same_scale(id)?;
            self.require_in_scope(id, value)?;
            self.require_no_upset(id, value)?;
            self.require_no_hidden_move(id, value)?;
        }
        if self.touched_by(writes).next().is_none() {
            return Ok(());
        }
        let after = self.records.after(writes);
        for control in self.touched_by(writes) {
            self.require_returnable(control)?;
            for (form, &(id, value)) in
                control.forms.iter().flat_map(|form| writes.iter().map(move |write| (form, write)))
            {
                if id == form.setpoint {
                    self.judge_setpoint(control, form, value, &after)?;
                } else if form.has_switch(id) {
                    self.require_same_scale(form.setpoint)?;
                    self.judge_switch(control, form, (id, value), &after)?;
                } else if let Some(direction) =
                    form.separate_direction().filter(|direction| direction.point == id)
                {
                    self.judge_direction(control, form, direction, value, &after)?;
                } else if form.has_timer(id) {
                    self.judge_timer(control, form, (id, value))?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn touched_by(&self, writes: &[Assignment]) -> impl Iterator<Item = &Control> {
        let is_touched = |control: &&Control| writes.iter().any(|&(id, _)| control.has(id));
        self.profile.controls.iter().filter(is_touched)
    }

    fn changes_nothing(&self, id: PointId, value: f64) -> bool {
        let mut possible = self.records.possible(id).peekable();
        possible.peek().is_some() && possible.all(|held| alike(held, value))
    }

    /// Denies a write to a plant that is stopped, or outside its bound. It is not ours to move,
    /// since we could not go back.
    pub fn require_returnable(&self, control: &Control) -> Result<(), Denied> {
        self.require_known_state(control)?;
        if let Some(ceiling) = self.ceiling(control).filter(|&level| level <= 0.0 || level.is_nan())
        {
            return Err(Denied::limit_in_force(ceiling));
        }
        let is_chosen_by_method = |form: &ControlForm| {
            form.switches.iter().any(|switch| self.is_method(switch.point))
                && form.switches.len() == 1
        };
        let free =
            if !control.quantity.is_simulated() && !control.forms.iter().any(is_chosen_by_method) {
                control.quantity.free_level()
            } else {
                None
            };
        let Some(level) = self.found_level(control).or(free) else { return Ok(()) };
        let is_off = control.quantity.is_simulated() && level == 0.0;
        for form in control.forms.iter().filter(|form| self.is_bounded(form) && !is_off) {
            let allowance = self.allowance(control, form);
            let value = level * allowance.per_level.unwrap_or(f64::NAN);
            if !value.is_nan() && allowance.require_in_bound(value).is_err() {
                let point = allowance.point;
                return Err(Denied::FoundOutOfBound {
                    name: point.name.clone(),
                    value: point.show(value),
                });
            }
        }
        Ok(())
    }

    fn judge_setpoint(
        &self,
        control: &Control,
        form: &ControlForm,
        value: f64,
        after: &Records,
    ) -> Result<(), Denied> {
        let id = form.setpoint;
        let is_harmless_again = self.records.is_as_found(id, value)
            && !control.is_displayed()
            && (!after.may_be_engaged(form)
                || self.records.was_engaged(form) && form.separate_direction().is_none());
        if is_harmless_again {
            return self.may_leave(id, value);
        }
        if form.is_fallback {
            self.may_let_go(control, id)?;
        }
        let allowance = self.allowance(control, form);
        let is_illegal = allowance.point.limits(None).is_some_and(|legal| !legal.contains(value))
            || allowance.point.gap_at(value).is_some();
        // A device that takes an illegal value may make anything of it.
        if is_illegal && allowance.ceiling.is_some() {
            allowance.require_unrestricted(allowance.point)?;
        }
        if is_illegal && allowance.envelope.is_some() && !control.quantity.is_simulated() {
            return Err(Denied::Envelope);
        }
        allowance.require(value)
    }

    /// Whether the switch has more than two values. It then chooses among functions that we know
    /// nothing of.
    fn is_method(&self, switch: PointId) -> bool {
        self.profile[switch].values.len() > 2
    }

    fn judge_switch(
        &self,
        control: &Control,
        form: &ControlForm,
        (id, value): Assignment,
        after: &Records,
    ) -> Result<(), Denied> {
        if self.changes_nothing(id, value) {
            return Ok(());
        }
        let point = &self.profile[id];
        let is_plain = point.limits(None).is_none_or(|legal| legal.contains(value))
            && (point.values.is_empty() || point.meaning(value).is_some())
            && value.fract() == 0.0;
        let is_cut_off = form.switches.iter().any(|other| {
            other.point != id && !after.possible(other.point).any(|is| other.on.contains(&is))
        });
        if !is_plain || self.is_method(id) && !is_cut_off {
            self.allowance(control, form).require_unrestricted(point)?;
        }
        let lets_go = self.records.was_engaged(form) && !after.may_be_engaged(form);
        if lets_go
            || form.is_fallback
                && !control.forms.iter().any(|other| !other.is_fallback && other.has_switch(id))
        {
            self.may_let_go(control, id)?;
        }
        Ok(())
    }

    /// Denies a direction for a setpoint that holds more than a test may ask for. That the plant was
    /// found giving as much the other way is no excuse.
    fn judge_direction(
        &self,
        control: &Control,
        form: &ControlForm,
        direction: Direction,
        value: f64,
        after: &Records,
    ) -> Result<(), Denied> {
        if self.changes_nothing(direction.point, value) {
            return Ok(());
        }
        let allowance = self.allowance(control, form);
        let is_allowed = match direction.sign_of(value) {
            Some(0.0) => allowance.require(0.0).is_ok(),
            Some(_) => {
                !after.may_be_engaged(form)
                    || after.possible(form.setpoint).all(|size| allowance.require(size).is_ok())
            }
            None => false,
        };
        if is_allowed {
            Ok(())
        } else {
            allowance.require_unrestricted(&self.profile[direction.point])
        }
    }

    fn judge_timer(
        &self,
        control: &Control,
        form: &ControlForm,
        (id, value): Assignment,
    ) -> Result<(), Denied> {
        // Even its own value may start a displayed setpoint afresh.
        if self.changes_nothing(id, value) && !control.is_displayed() {
            return Ok(());
        }
        self.may_let_go(control, id)?;
        let point = &self.profile[id];
        let is_legal = !value.is_nan() && point.limits(None).is_none_or(|all| all.contains(value));
        if is_legal || self.allowance(control, form).envelope.is_none() {
            Ok(())
        } else {
            Err(Denied::Envelope)
        }
    }

    /// Denies a switch that would put a forbidden value in force.
    fn require_allowed_once_engaged(
        &self,
        control: &Control,
        form: &ControlForm,
        writes: &[Assignment],
        after: &Records,
    ) -> Result<(), Denied> {
        let moves =
            |&(id, value): &Assignment| form.has_switch(id) && !self.changes_nothing(id, value);
        let Some(&(switch, _)) = writes.iter().find(|write| moves(write)) else { return Ok(()) };
        if !after.may_be_engaged(form) {
            return Ok(());
        }
        let allowance = self.allowance(control, form);
        let is_turned = form.separate_direction().is_some_and(|Direction { point, .. }| {
            after.possible(point).any(|is| !self.records.is_as_found(point, is))
        });
        let was_in_force = |value| {
            self.records.was_engaged(form)
                && !is_turned
                && self.records.is_as_found(form.setpoint, value)
        };
        let mut stored = after.possible(form.setpoint);
        if stored.all(|value| was_in_force(value) || allowance.require(value).is_ok()) {
            Ok(())
        } else {
            allowance.require_unrestricted(&self.profile[switch])
        }
    }

    fn require_no_upset(&self, id: PointId, value: f64) -> Result<(), Denied> {
        let point = &self.profile[id];
        if !point.write_only && self.records.is_as_found(id, value) {
            return Ok(());
        }
        // The envelope of its own control speaks for it.
        let has_envelope =
            self.profile.controls_with(id).any(|control| control.quantity != Quantity::Other);
        for control in self.profile.controls.iter().filter(|control| control.upset_by.contains(&id))
        {
            let allowance = self.allowance(control, &control.forms[0]);
            if allowance.is_pinned() || !has_envelope && !self.bounds.contains_key(&id) {
                allowance.require_unrestricted(point)?;
            }
        }
        Ok(())
    }

    /// Denies a write whose scale factor has moved. A value that was worked out under one scale
    /// factor means something else under another.
    pub fn require_same_scale(&self, id: PointId) -> Result<(), Denied> {
        let point = &self.profile[id];
        let scale = point.scale_at.and_then(|address| self.profile.holding(address));
        let has_moved = |now: f64| now != f64::from(point.format.exponent);
        if point.tier.and(scale).and_then(|id| self.records.seen(id)).is_some_and(has_moved) {
            Err(Denied::ScaleMoved(point.name.clone()))
        } else {
            Ok(())
        }
    }
}
