//! What a point measures, and which points describe one flow of power.

use serde::Deserialize;

use super::point::PointId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Measure {
    Temperature,
    /// Of the grid.
    Frequency,
    Voltage,
    Current,
    /// Active, reactive or apparent.
    Power,
    PowerFactor,
    Irradiance,
    /// A battery's state of charge or health, or any other share from 0 to 100 %.
    Share,
    /// In seconds since 1970.
    Timestamp,
    /// A rating, a limit or a setting, whatever its unit.
    None,
}

impl Measure {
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

pub fn is_power(unit: &str) -> bool {
    let base = unit.strip_prefix(['k', 'K', 'M']).unwrap_or(unit);
    ["w", "var", "va"].iter().any(|own| base.eq_ignore_ascii_case(own))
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

#[derive(Clone, Debug, Default)]
pub struct Physics {
    pub meters: Vec<Meter>,
    pub totals: Vec<Total>,
    pub batteries: Vec<Battery>,
}

/// The values of one place of measurement.
#[derive(Clone, Debug)]
pub struct Meter {
    pub active: PointId,
    pub reactive: Option<PointId>,
    pub apparent: Option<PointId>,
    pub power_factor: Option<PointId>,
    pub frequency: Option<PointId>,
    pub voltage: Option<PointId>,
    /// Of the same phase as the voltage, where the phases carry the same.
    pub current: Option<PointId>,
    pub rating: Option<PointId>,
    /// It counts the active power while that is positive.
    pub energy: Option<PointId>,
    /// The power of the inverters behind it. Export is then positive.
    pub generation: Option<PointId>,
}

impl Meter {
    pub fn of(active: PointId) -> Self {
        Self {
            active,
            reactive: None,
            apparent: None,
            power_factor: None,
            frequency: None,
            voltage: None,
            current: None,
            rating: None,
            energy: None,
            generation: None,
        }
    }

    /// Those that move by themselves.
    pub fn live_points(&self) -> Vec<PointId> {
        let Self { reactive, apparent, power_factor, frequency, voltage, current, energy, .. } =
            *self;
        let others = [reactive, apparent, power_factor, frequency, voltage, current, energy];
        [self.active].into_iter().chain(others.into_iter().flatten()).collect()
    }
}

/// `total` is the sum of its phases or strings.
#[derive(Clone, Debug)]
pub struct Total {
    pub total: PointId,
    pub parts: Vec<PointId>,
}

#[derive(Clone, Debug)]
pub struct Battery {
    pub stored: PointId,
    pub capacity: PointId,
    /// In percent.
    pub charge: Option<PointId>,
}
