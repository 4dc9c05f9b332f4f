//! What a device may do, given the history so far. Time is passed in.

mod acceptance;
mod activation;
mod availability;
mod calendar;
mod control_history;
mod cover;
mod curtailment;
mod decoder;
mod exchange;
mod extent;
mod finding;
mod inventory;
mod misreading;
pub mod observer;
mod operation;
pub mod passive;
pub mod plant;
mod provenance;
mod reply;
pub mod response;
mod setpoint;
mod settings;
mod snapshot;
mod step;
mod timeout;
mod word_order;

use std::time::Duration;

pub use acceptance::acceptance;
pub use activation::{
    ActivationModel, ActivationStep, ActivationViolation, Sight, THOROUGH_ACTIVATIONS,
    tell_activations_apart, wrong_activation_weights,
};
pub use availability::Availability;
pub use calendar::Calendar;
pub use control_history::{ControlEvent, ControlHistory};
pub use cover::{CANDIDATES, Candidate, Cases, Planned, plan_sequences};
pub use curtailment::{Compliance, Curtailment, Curtailments, PowerChart, PowerSample};
pub use decoder::Decoder;
pub use exchange::{Answer, Exchange, OnTheLine};
pub use extent::Extent;
pub use finding::{Finding, NAN_IS_TAKEN, Onset};
pub use inventory::{Inventory, Nameplate, Placed, Sample};
pub use misreading::misreadings;
pub use operation::Operation;
pub use provenance::{Provenance, SourceFile};
pub use reply::{ReplyRule, breaches};
pub use setpoint::{Evidence, SetpointView};
pub use settings::{Breach, Broken, Duty, SettingsModel, Written};
pub use snapshot::Snapshot;
pub use step::{DueAnswer, DueReading, Given, MISSING};
pub use timeout::{
    Expectation, TimeoutModel, TimerRules, Violation, tell_timers_apart, wrong_timer_weights,
};
pub use word_order::{FloatOrder, float_order};

/// The device time from sending a request to receiving its reply. It was served somewhere between.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    pub start: Duration,
    pub end: Duration,
}
