//! Tells another controller's move of a displayed setpoint from our own.

use std::time::Duration;

use super::live_setpoint::LiveSetpoint;
use crate::codec::{same, shows};
use crate::model::Snapshot;

#[derive(Default)]
pub struct RivalWatch {
    /// Our last two levels, newest first: a slow display may still show the older.
    recent: [Option<f64>; 2],
    /// Whether a strange level counts. It does not after an extreme value, of which a faulty device
    /// may make anything, until a level shows.
    armed: bool,
    written_at: Duration,
}

impl RivalWatch {
    pub fn note_write(&mut self, live: &LiveSetpoint, level: f64, now: Duration) {
        self.written_at = now;
        self.armed &= live.is_test_level(level);
        self.recent = [Some(level), self.recent[0]];
    }

    /// Notes a refused value, which has done nothing that could be taken for another controller's.
    pub fn note_refusal(&mut self) {
        self.armed = true;
    }

    /// The level that someone else has written, if any. A write of ours shows within `patience`.
    ///
    /// `may_be_idle`: our setpoint may have lapsed, so the state that we first found is no news.
    pub fn stranger(
        &mut self,
        live: &LiveSetpoint,
        snapshot: &Snapshot,
        may_be_idle: bool,
        patience: Duration,
    ) -> Option<f64> {
        let view = live.view(snapshot);
        let is_ours =
            |level| live.is_test_level(level) || self.recent.iter().any(|&ours| shows(ours, level));
        let latest_shows = self.recent[0]
            .or(view.shown.filter(|&level| live.is_test_level(level)))
            .is_some_and(|ours| shows(view.shown, ours));
        let top =
            snapshot.profile[live.control.forms[0].setpoint].ranges.widest().map(|range| range.max);
        let idle = [
            Some(live.control.neutral()),
            top,
            view.rival,
            if may_be_idle { live.found_level() } else { None },
        ];
        let stranger = view
            .in_force(live.modes(), live.effect_follows)
            .filter(|&level| shows(view.own, level) && !view.is_overridden(live.modes()))
            .filter(|&level| {
                !is_ours(level) && !idle.iter().flatten().any(|&idle| same(idle, level))
            });
        // Refused, ignored or clamped: the device has made of the extreme value what it will.
        let range = snapshot.profile[live.control.forms[0].setpoint]
            .ranges
            .required(snapshot.edition.version);
        let is_expected = |level| {
            is_ours(level)
                || range.is_some_and(|range| same(level, range.min) || same(level, range.max))
        };
        let has_settled =
            snapshot.at.start > self.written_at + patience && view.shown.is_some_and(is_expected);
        let stranger = stranger.filter(|&level| latest_shows || !is_expected(level));
        self.armed |= latest_shows || has_settled;
        if self.armed { stranger } else { None }
    }
}
