//! The rules that need no special request. Each is fed every exchange with its time, keeps a
//! bounded state, and does no I/O. So a run, a soak and a capture are judged by the same code.

mod each_value;
mod history;
pub mod physics;
mod presence;
mod relations;
mod replies;
mod tally;
mod tearing;
#[cfg(test)]
mod tests;
mod tracker;
mod values;

pub use each_value::{Judgement, at_least_once, each_value};
pub use history::{counters_rise, counters_stay, moving_heartbeats, scale_factors, static_points};
pub use presence::steady_presence;
pub use relations::Relations;
pub use replies::{Answers, Crc, OneReply, Replies};
pub use tearing::{may_tear, torn_values};

pub use tracker::{LastWrite, Reading, Tracker};
pub use values::{
    has_float_sentinel, has_list, has_range, in_range, is_float, listed_values, missing_values,
    word_order,
};

use super::exchange::Exchange;
use super::finding::Finding;

pub trait Observer {
    /// Sees any exchange with the device, with its number in the log.
    fn exchange(&mut self, _number: usize, _: &Exchange) {}

    /// Sees the unit's points, after a reply that gave some of them.
    fn reading(&mut self, _: &Reading<'_>) {}

    /// Replies are decoded only if some observer needs that.
    fn needs_readings(&self) -> bool {
        true
    }

    fn findings(&self) -> Vec<Finding>;

    /// What the device does where it may, each under its name.
    fn observations(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// How much it has judged. `None` if nothing, which is no pass.
    fn coverage(&self) -> Option<String>;
}

/// Shows exchanges to one observer, in order.
pub fn replay_to<'a>(
    observer: &mut dyn Observer,
    mut tracker: Option<&mut Tracker>,
    exchanges: impl Iterator<Item = (usize, &'a Exchange)>,
) {
    if !observer.needs_readings() {
        tracker = None;
    }
    for (number, exchange) in exchanges {
        observer.exchange(number, exchange);
        if let Some(reading) = tracker.as_mut().and_then(|tracker| tracker.follow(number, exchange))
        {
            observer.reading(&reading);
        }
    }
}
