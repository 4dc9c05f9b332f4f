//! What a point measures.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Measure {
    Temperature,
    /// The frequency of the grid.
    Frequency,
    Voltage,
    Current,
    /// Active, reactive or apparent power.
    Power,
    PowerFactor,
    Irradiance,
    /// A battery's state of charge or health, or any other share from 0 to 100 %.
    Share,
    /// A time in seconds since 1970.
    Timestamp,
    /// A rating, a limit or a setting, whatever its unit.
    None,
}

impl Measure {
    /// A value that a plant at work may well give, in that unit.
    pub fn usual(self, unit: &str) -> Option<f64> {
        match self {
            Self::Temperature => Some(25.0),
            Self::Frequency | Self::Share => Some(50.0),
            Self::Voltage => Some(230.0 / prefix_of(unit)),
            Self::PowerFactor => Some(1.0),
            Self::Irradiance => Some(800.0),
            Self::Timestamp => Some(1.8e9),
            Self::Current | Self::Power | Self::None => None,
        }
    }

    pub fn of_unit(unit: &str) -> Self {
        match unit {
            "°C" | "degC" => Self::Temperature,
            "Hz" => Self::Frequency,
            "V" | "kV" => Self::Voltage,
            "A" | "kA" => Self::Current,
            "W/m²" | "W/m2" | "W/m^2" => Self::Irradiance,
            _ if is_power(unit) => Self::Power,
            _ => Self::None,
        }
    }
}

/// Whether a value in the unit is an amount of power or current, and not a level.
pub fn is_amount(unit: &str) -> bool {
    matches!(Measure::of_unit(unit), Measure::Power | Measure::Current)
}

pub fn is_power(unit: &str) -> bool {
    let base = unit.strip_prefix(['k', 'K', 'M']).unwrap_or(unit);
    ["w", "var", "va"].iter().any(|unit| base.eq_ignore_ascii_case(unit))
}

/// What one of the unit is in watts, volts, amperes or watt-hours.
pub fn prefix_of(unit: &str) -> f64 {
    let mut letters = unit.chars();
    match (letters.next(), letters.next()) {
        (Some('k' | 'K'), Some('W' | 'w' | 'V' | 'v' | 'A')) => 1e3,
        (Some('M'), Some('W' | 'V' | 'v')) => 1e6,
        _ => 1.0,
    }
}
