//! When a run puts the old values back.

use super::Session;
use crate::probe::journal_what_has_moved;
use crate::profile::{PointId, Profile};
use crate::run::event::Event;
use crate::safety::{Age, Change, Occasion, RESTORE_PATIENCE, RestoreState};

impl Session<'_> {
    pub(super) async fn put_back(&mut self) {
        let ledger = self.probe.ledger();
        // What a reachable device would not take back is tried once more, at the very end.
        let is_stuck = !ledger.changes().is_empty() && self.run.left_changed();
        let is_new = |change: &Change| {
            let is_watched = ledger.change(change.unit, change.span).is_none();
            let mut preludes = ledger.changes().iter().flat_map(|other| &other.prelude);
            let waits_with_them = is_watched || preludes.any(|step| step.span == change.span);
            !(self.run.restorations.is_left_changed(change.unit, change.span)
                || waits_with_them && is_stuck)
        };
        if ledger.entries().any(is_new) && !(self.gone && self.probe.is_lost()) {
            self.restore_now().await;
        }
    }

    /// Compares all writable points with what they held before the first write.
    pub(super) async fn put_back_what_has_moved(&mut self) {
        // With a change left, the run ends with exit 4 anyway.
        if self.probe.is_lost() || self.run.left_changed() {
            return;
        }
        let unit = self.probe.unit;
        let changed = self.run.restorations.iter().filter(|restoration| {
            restoration.unit == unit && restoration.state != RestoreState::Restored
        });
        let changed = Vec::from_iter(changed.map(|restoration| restoration.span));
        let is_accounted_for = |span| changed.iter().any(|known| known.overlaps(span));
        // If this fails, each restore has still read its own points back.
        let _ = journal_what_has_moved(&mut self.probe, is_accounted_for).await;
        self.put_back().await;
    }

    /// Whether the changes may stand for the next check. Where a setpoint has a display, one check
    /// goes on from the last one's timer. A timeout that only the plant shows cannot be followed so.
    pub(super) fn may_go_on_from_last_check(&self, map: &Profile) -> bool {
        let is_written = |id: PointId| self.probe.journalled(map[id].span).is_some();
        let mut hidden =
            map.controls.iter().filter(|control| control.forms[0].hidden_timeout().is_some());
        map.displayed_control().is_some()
            && !hidden.any(|control| {
                control.points().into_iter().chain(control.upset_by.iter().copied()).any(is_written)
            })
    }

    async fn restore_now(&mut self) {
        (self.on_event)(Event::Restoring);
        let occasion = Occasion { patience: RESTORE_PATIENCE, age: Age::default() };
        for restoration in self.probe.restore(occasion).await {
            self.run.restorations.note(restoration);
        }
        self.gone = self.probe.is_lost();
    }

    pub(super) async fn finish_restoring(&mut self) {
        if self.run.left_changed() && !self.probe.is_lost() {
            self.restore_now().await;
        }
    }
}
