//! What is known of the setpoint that a device was last given.

use itertools::chain;

use crate::model::Interval;
use crate::model::finding::Finding;
use crate::model::passive::host::Host;
use crate::model::passive::ledger::Act;
use crate::model::passive::sign::Asked;
use crate::model::passive::witness::lapsed;
use crate::model::timeout::TimeoutModel;
use crate::profile::Profile;

/// The last setpoint.
pub struct Held {
    pub asked: Asked,
    pub model: TimeoutModel,
    /// The write of the setpoint. `None` for one that was found in force.
    pub written: Option<Act>,
    pub renewed: Option<Act>,
    /// The rule of that renewal, and when the setpoint would have lapsed without it.
    pub renewal: Option<(&'static str, Interval)>,
    pub renewed_by: Option<&'static str>,
    pub is_curtailment: bool,
    pub follows_a_lapse: bool,
    pub was_seen_in_force: bool,
    /// Whether more than its own display has shown that.
    pub was_seen_to_govern: bool,
    pub has_lapsed: bool,
    pub late_watchdog: Option<Act>,
    pub may_have_restarted: bool,
    /// Whether the clock may have jumped since its last write. Only a read can then show that it has lapsed.
    pub has_paused: bool,
    /// Whether the model has taken a sign for sure that was not.
    pub rests_on_a_guess: bool,
    /// The finding on a client that has polled past the end. It is blamed unless the setpoint turns
    /// out to be in force.
    pub overdue: Option<(Finding, Host)>,
}

impl Held {
    pub fn last_write(&self) -> Option<Act> {
        self.renewed.or(self.written)
    }

    pub fn exchanges(&self) -> impl Iterator<Item = usize> + use<> {
        chain!(self.written, self.renewed, self.late_watchdog).map(|act| act.exchange)
    }

    pub fn lapsed_under(&self, poll: Act, profile: &Profile) -> Option<(Finding, Host)> {
        let last =
            self.last_write().filter(|last| last.client == poll.client && self.is_curtailment)?;
        let point = &profile[self.asked.setpoint.write];
        let expected = "a new setpoint or a watchdog write within the valid time";
        let finding = lapsed(expected, &point.show(self.asked.value), last, poll);
        Some((finding.at(point).shown_by(self.exchanges().chain([poll.exchange])), poll.client))
    }
}
