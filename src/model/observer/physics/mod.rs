//! What no real plant would measure. No document states these rules, so they only warn.

mod counters;
mod export;
mod frozen;
mod lasting;
mod laws;
mod plausible;
mod producing;
mod spikes;

pub use counters::{counter_word_order, energy_follows_power};
pub use export::export_sign;
pub use frozen::frozen_values;
pub use lasting::{LASTING, Law, lasting};
pub use laws::{CHARGE, LEAST_POWER, PLAUSIBLE, PLAUSIBLE_SETTINGS, POWER_TRIANGLE, TOTALS};
pub use producing::PRODUCING_VALUES;
pub use spikes::{is_spike, spikes};
