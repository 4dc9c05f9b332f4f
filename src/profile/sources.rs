//! Which value governs, where a control has several setpoints or others limit the plant too.

use serde::Deserialize;

use super::PointId;

/// Which of a control's setpoints governs while no switch tells them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Sources {
    LastWrite,
    Lowest,
    /// The device is set up for one of them, and may ignore the other.
    Configured,
}

/// The rule that the lowest of a limit and of other parties' limits governs.
#[derive(Clone, Debug)]
pub struct Lowest {
    /// The publication and section that state the rule.
    pub source: String,
    /// The read-only point with the level that governs.
    pub result: Option<PointId>,
    /// The points with the other parties' limits. Never empty.
    pub rivals: Vec<PointId>,
}

/// The point that says what governs the plant.
#[derive(Clone, Debug)]
pub struct Mode {
    pub point: PointId,
    /// Its value while the control's setpoint governs.
    pub governs: f64,
    /// Values under which no setpoint need govern.
    pub overriding: Vec<f64>,
}
