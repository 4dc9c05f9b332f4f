//! A new connection may reach another device. What is read there counts only until that is found out.

use super::Ledger;
use super::change::{Change, Place};

impl Ledger {
    pub(in crate::safety) fn note_new_connection(&mut self) {
        self.before_reconnection.get_or_insert_default();
    }

    /// Keeps the entry's watch as it is, ahead of a reading that may have to be taken back.
    pub(in crate::safety) fn keep_watch(&mut self, place @ (unit, span): Place) {
        if self.before_reconnection.as_ref().is_some_and(|kept| !kept.contains_key(&place)) {
            let watch = self.entry(unit, span).and_then(|entry| entry.watch.clone());
            self.before_reconnection
                .get_or_insert_default()
                .extend(watch.map(|watch| (place, watch)));
        }
    }

    pub(in crate::safety) fn note_same_device(&mut self) {
        self.before_reconnection = None;
    }

    /// Takes back what the unit has read since the connection was made, or since that was last done.
    pub(in crate::safety) fn note_other_device(&mut self, unit: u8) {
        let kept = self.before_reconnection.iter_mut();
        let of_unit = kept.flat_map(|kept| kept.extract_if(.., |(on, _), _| *on == unit));
        for ((_, span), before) in Vec::from_iter(of_unit) {
            self.watch_mut(unit, span).into_iter().for_each(|watch| *watch = before.clone());
        }
        // What has read back so far may have come from the other device.
        self.news
            .extend(self.changes.iter().filter(|change| change.unit == unit).map(Change::place));
        self.has_unsaved = true;
    }
}
