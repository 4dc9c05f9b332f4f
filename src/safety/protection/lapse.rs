//! A test value stands only under a short timer, so that it ends by itself if we die.

use std::time::Duration;

use super::Protection;
use crate::codec::same;
use crate::link::Denied;
use crate::profile::{Control, ControlForm, PointId, Quantity, Renewal, Timer};
use crate::safety::ledger::{Assignment, Records};

pub const LONGEST_TEST: Duration = Duration::from_secs(120);

/// A power limit from here to 100 % costs so little that it may stand with no timer.
pub const NEARLY_FREE: f64 = 99.0;

impl Protection<'_> {
    /// The longest timer that a test value may stand under. It is longer than usual only where the
    /// device or the tolerance leaves no shorter one to judge.
    pub fn longest_test(&self, form: &ControlForm) -> Duration {
        let Some(timeout) = form.timeout.as_ref().filter(|timeout| !timeout.reverts()) else {
            return LONGEST_TEST;
        };
        let lengths = if timeout.is_renewed_by(Renewal::NewLength) { 2.0 } else { 1.0 };
        let shortest = |timer: Timer| {
            timer.length(timer.shortest_judged(self.profile, self.tolerance) * lengths)
        };
        LONGEST_TEST.max(timeout.timer().map(shortest).unwrap_or_default())
    }

    /// The setpoints that these writes would leave on a test value with no short timer.
    pub fn unending(&self, writes: &[Assignment]) -> Vec<&ControlForm> {
        if self.touched_by(writes).next().is_none() {
            return Vec::new();
        }
        let after = self.records.after(writes);
        let mut unending = Vec::new();
        for control in self.touched_by(writes) {
            for form in control.forms.iter().filter(|form| !form.is_fallback) {
                let Some(timer) = form.timer() else { continue };
                let is_short =
                    |value| timer.lasts(value).is_some_and(|time| time <= self.longest_test(form));
                // A lapse that would lift a limit is worse than a test value that stays.
                if form.points().any(|id| writes.iter().any(|write| write.0 == id))
                    && self.is_under_test(control, form, &after)
                    && !after.latest(timer.point).is_some_and(is_short)
                    && !self.records.is_deaf_timer(timer.point)
                    && self.may_let_go(control, timer.point).is_ok()
                {
                    unending.push(form);
                }
            }
        }
        unending
    }

    pub(super) fn require_lapse(&self, writes: &[Assignment]) -> Result<(), Denied> {
        match self.unending(writes).first().copied().or_else(|| self.test_fallback(writes)) {
            Some(form) => Err(Denied::NoLapse(self.profile[form.setpoint].name.clone())),
            None => Ok(()),
        }
    }

    /// A test value that a running timer would put in force, where it would then stay.
    fn test_fallback(&self, writes: &[Assignment]) -> Option<&ControlForm> {
        self.touched_by(writes).next()?;
        let after = self.records.after(writes);
        self.touched_by(writes).find_map(|control| {
            control
                .forms
                .iter()
                .filter(|form| form.is_fallback && self.is_under_test(control, form, &after))
                .find(|fallback| {
                    let is_running = |form: &&ControlForm| {
                        let falls_back =
                            form.fallback_switch().is_some_and(|id| fallback.has_switch(id));
                        !form.is_fallback
                            && falls_back
                            && after.may_be_engaged(form)
                            && form.timer().is_some_and(|timer| {
                                after
                                    .latest(timer.point)
                                    .is_some_and(|value| timer.lasts(value).is_some())
                            })
                    };
                    let is_written = |id: PointId| writes.iter().any(|write| write.0 == id);
                    control
                        .forms
                        .iter()
                        .filter(is_running)
                        .any(|form| form.points().chain(fallback.points()).any(is_written))
                })
        })
    }

    fn is_under_test(&self, control: &Control, form: &ControlForm, after: &Records) -> bool {
        if self.policy.leaves_values {
            return false;
        }
        let id = form.setpoint;
        let is_on = |point, on: &[f64]| after.latest(point).is_some_and(|is| on.contains(&is));
        // A new valid time may bring back a setpoint that its register no longer shows.
        let is_displayed = control.is_displayed();
        let held = if is_displayed { after.last_written(id) } else { after.latest(id) };
        let Some(value) = held else { return false };
        let level = self.allowance(control, form).level(value);
        let is_harmless = match control.quantity {
            Quantity::PowerLimit => (NEARLY_FREE..=100.0).contains(&level) || same(level, 100.0),
            other => other.free_level().is_some_and(|free| same(free, level)),
        };
        let is_as_found = if is_displayed {
            self.found_level(control).is_some_and(|found| same(found, level))
        } else {
            self.records.was_engaged(form) && self.records.is_as_found(id, value)
        };
        form.switches.iter().all(|switch| is_on(switch.point, &switch.on))
            && !is_harmless
            && !is_as_found
    }
}
