//! What the probe knows of changes that are to come, or that only a check can see.

use super::state::Guard;
use crate::link::Denied;
use crate::profile::Quantity;
use crate::wire::{Bytes, Span};

impl Guard {
    /// Notes the values that a group of points may fall back to when its timer runs out.
    pub fn expect_fallback(&mut self, unit: u8, group: Span, values: Vec<Bytes>) {
        if let Some(watch) = self.ledger.watch_mut(unit, group) {
            watch.after_a_lapse = values;
        }
    }

    /// Notes that the device has been shown to move a setting to this value by mistake.
    pub fn expect_corruption(&mut self, unit: u8, span: Span, value: Bytes) {
        if let Some(watch) = self.ledger.watch_mut(unit, span) {
            watch.also_ours.push(value);
            watch.was_corrupted = true;
        }
    }

    /// Notes that the next write is to show whether other settings move. None of those tells the plant anything.
    pub fn expect_side_effects(&mut self) {
        let Some(tested) = self.tested.as_ref().filter(|_| self.policy.expects_rivals) else {
            return;
        };
        let profile = &tested.profile;
        let is_plain = |span: Span| {
            profile.ids_in(span).all(|id| {
                profile.controls_with(id).all(|control| {
                    control.quantity == Quantity::Other && control.form_of(id).is_some()
                })
            })
        };
        let plain = self
            .ledger
            .entries_mut()
            .filter(|entry| entry.unit == tested.unit && is_plain(entry.span));
        for watch in
            plain.filter_map(|entry| entry.watch.as_mut()).filter(|watch| watch.expected.is_empty())
        {
            (watch.recent.is_shaken, watch.recent.is_plain) = (true, true);
        }
    }

    /// Takes a value for another controller's. A check may give a point up, but it can claim none.
    pub fn give_way(&mut self, unit: u8, span: Span, value: Bytes) -> Denied {
        self.ledger.give_way(unit, span, value)
    }
}
