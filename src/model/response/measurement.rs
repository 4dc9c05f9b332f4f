//! What a run has measured, as reports store it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::codec::quantity;

/// The name of each measurement, with its unit. The names are stable, like check ids.
pub const MEASUREMENTS: [(&str, &str); 23] = [
    ("delay", "s"),
    ("response-time", "s"),
    ("settling-time", "s"),
    ("steady-error", "%"),
    ("gradient-down", "%/s"),
    ("gradient-up", "%/s"),
    ("q-delay", "s"),
    ("q-response-time", "s"),
    ("q-settling-time", "s"),
    ("q-steady-error", "%"),
    ("lfsm-o-threshold", "Hz"),
    ("lfsm-o-droop", "%"),
    ("lfsm-o-response-time", "s"),
    ("lfsm-u-threshold", "Hz"),
    ("lfsm-u-droop", "%"),
    ("lfsm-u-response-time", "s"),
    ("fsm-threshold", "Hz"),
    ("fsm-droop", "%"),
    ("q-v-slope", "%/%"),
    ("q-v-response-time", "s"),
    ("volt-watt-response-time", "s"),
    ("watt-var-response-time", "s"),
    ("timeout-length", "s"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub uncertainty: f64,
}

impl Estimate {
    pub fn new(value: f64, uncertainty: f64) -> Self {
        Self { value, uncertainty }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measurement {
    #[serde(default)]
    pub check: String,
    pub name: String,
    pub value: f64,
    #[serde(default)]
    pub uncertainty: f64,
    #[serde(default)]
    pub unit: String,
    /// The Modbus unit.
    #[serde(default)]
    pub unit_id: u8,
    /// The size of the step in percent of nominal, for a figure that depends on it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<f64>,
    /// The write that began it.
    #[serde(skip)]
    pub exchange: usize,
}

impl Measurement {
    /// A measurement, rounded to two digits of its uncertainty. `None` if it is no number.
    pub fn new(name: &str, estimate: Estimate, exchange: usize) -> Option<Self> {
        let (_, unit) = MEASUREMENTS.iter().find(|(known, _)| *known == name)?;
        let Estimate { value, uncertainty } = estimate;
        let scale = 10f64.powf((1.0 - uncertainty.log10().floor()).clamp(0.0, 4.0));
        (value.is_finite() && uncertainty.is_finite()).then(|| Self {
            check: String::new(),
            name: name.into(),
            // The sum turns a negative zero into a plain one.
            value: (value * scale).round() / scale + 0.0,
            uncertainty: (uncertainty * scale).ceil() / scale,
            unit: (*unit).into(),
            unit_id: 0,
            step: None,
            exchange,
        })
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ± {}", quantity(self.value, ""), quantity(self.uncertainty, &self.unit))
    }
}

/// The samples of one step response, or the points of one curve.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Response {
    pub check: String,
    pub unit_id: u8,
    /// A name that tells the response from the check's others, and is the same in each run.
    pub name: String,
    /// The names of its columns. The first is the time, or what the curve goes by.
    pub columns: Vec<String>,
    /// The unit of all the columns but the first.
    pub scale: String,
    pub rows: Vec<Vec<Option<f64>>>,
    /// For a step: the band around the final value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub band: Option<[f64; 2]>,
    /// For a curve: the corners of the line that was fitted, or that was required.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub curve: Vec<[f64; 2]>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_measurement_has_the_digits_that_its_uncertainty_allows() {
        let shown = |value, uncertainty| {
            Some(Measurement::new("delay", Estimate::new(value, uncertainty), 0)?.to_string())
        };
        assert_eq!(shown(1.23456, 0.123).unwrap(), "1.23 ± 0.13 s");
        assert_eq!(shown(123.456, 12.3).unwrap(), "123 ± 13 s");
        assert_eq!(shown(f64::NAN, 1.0), None);
    }
}
