//! What a capture shows of one control, as a report keeps it.

use serde::{Deserialize, Serialize};

use super::response::Response;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ControlHistory {
    pub unit: u8,
    /// The name of the control, which is that of its first setpoint.
    pub control: String,
    pub events: Vec<ControlEvent>,
    /// How many events between the first and the last ones are not kept.
    pub events_left_out: u64,
    pub charts: Vec<Response>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ControlEvent {
    /// Empty in a log without times.
    pub time: String,
    /// Device time since the first packet.
    pub seconds: f64,
    pub packet: u64,
    /// Who wrote. `None` for what the device did by itself.
    pub client: Option<String>,
    pub what: String,
    /// How often it happened in a row, and when for the last time.
    pub times: u64,
    pub until: Option<String>,
}
