//! The points that follow the flow of power, and what each then reads.

use super::typical::{BATTERY_HOURS, DC_VOLTAGE, Size, VOLTAGE, parts_of};
use crate::devices::sunspec::models::INVERTERS;
use crate::profile::{Measure, Point};

/// The energy that the inverter has given before the start, in watt-hours.
pub const ENERGY: f64 = 12_345.0;
const EFFICIENCY: f64 = 0.97;
/// The time at the start, in seconds since the year 2000.
const START: f64 = 8.2e8;

/// What a point shows, with its share of the whole.
#[derive(Clone, Copy)]
pub struct Flow {
    kind: Kind,
    share: f64,
}

#[derive(Clone, Copy)]
enum Kind {
    Active,
    Reactive,
    Apparent,
    Current,
    PowerFactor,
    DcPower,
    DcCurrent,
    Available,
    EnergyOut,
    EnergyIn,
    /// The energy in the battery, as a part of its capacity.
    Charge,
    /// By how many percent the power is held back.
    Throttling,
    Clock,
    /// The values of its enum while it runs freely, is held back, sleeps, and is disconnected.
    State([f64; 4]),
    Connection,
}

/// The plant at one moment. Powers are in watts, and energies in watt-hours since the start.
#[derive(Clone, Copy, Default)]
pub struct Moment {
    pub active: f64,
    pub reactive: f64,
    pub available: f64,
    pub energy_out: f64,
    pub energy_in: f64,
    /// The energy in the battery, as a part of its capacity.
    pub charge: f64,
    pub is_disconnected: bool,
    pub seconds: f64,
}

impl Flow {
    /// `strings` is how many strings the point's model has.
    pub fn of(point: &Point, size: Size, strings: u16) -> Option<Self> {
        let (model, (name, numbers)) = (point.in_model?.model, parts_of(point));
        let is_phase = ["phA", "phB", "phC", "PhA", "PhB", "PhC", "L1", "L2", "L3"]
            .iter()
            .any(|end| name.ends_with(end));
        let is_dc = name.contains("DC");
        let parts = if !numbers.is_empty() {
            strings.max(1).into()
        } else if is_phase {
            3.0
        } else {
            1.0
        };
        let flow = |kind, share: f64| Some(Self { kind, share: share / parts });
        let whole = |kind, share| Some(Self { kind, share });
        let unit = point.unit.to_lowercase();
        let is_inward = ["Abs", "Imp"].iter().any(|word| name.contains(word));
        match (point.measures, name) {
            _ if point.tier.is_some() => None,
            _ if point.is_counter && unit.ends_with("varh") => flow(Kind::EnergyIn, 1.0),
            _ if point.is_counter && is_inward => flow(Kind::EnergyIn, 1.0),
            _ if point.is_counter => {
                flow(Kind::EnergyOut, if is_dc { 1.0 / EFFICIENCY } else { 1.0 })
            }
            (_, "WAval") => whole(Kind::Available, 1.0),
            (_, "SoC" | "ChaState") => whole(Kind::Charge, 100.0),
            (_, "WHAvail") => whole(Kind::Charge, size.watts * BATTERY_HOURS),
            (_, "ThrotPct") => whole(Kind::Throttling, 1.0),
            (_, "Tms") if [122, 160].contains(&model) => whole(Kind::Clock, 1.0),
            (_, "ConnSt") => whole(Kind::Connection, 1.0),
            (_, "InvSt") => whole(Kind::State([3.0, 4.0, 1.0, 7.0]), 1.0),
            (_, "St" | "DCSt") if model == 160 || model != 701 && INVERTERS.contains(&model) => {
                whole(Kind::State([4.0, 5.0, 2.0, 8.0]), 1.0)
            }
            (Measure::PowerFactor, _) => {
                whole(Kind::PowerFactor, if unit == "pct" { 100.0 } else { 1.0 })
            }
            (Measure::Power, _) if is_dc => flow(Kind::DcPower, 1.0),
            (Measure::Current, _) if is_dc => flow(Kind::DcCurrent, 1.0),
            _ if !numbers.is_empty() => None,
            (Measure::Power, _) if unit == "w" => flow(Kind::Active, 1.0),
            (Measure::Power, _) if unit == "var" => flow(Kind::Reactive, 1.0),
            (Measure::Power, _) => flow(Kind::Apparent, 1.0),
            (Measure::Current, _) => flow(Kind::Current, 1.0),
            _ => None,
        }
    }

    pub fn value(self, now: &Moment) -> f64 {
        let apparent = now.active.hypot(now.reactive);
        let held_back = if now.available > 0.0 {
            (1.0 - now.active / now.available).clamp(0.0, 1.0)
        } else {
            0.0
        };
        let dc_power =
            if now.active > 0.0 { now.active / EFFICIENCY } else { now.active * EFFICIENCY };
        self.share
            * match self.kind {
                Kind::Active => now.active,
                Kind::Reactive => now.reactive,
                Kind::Apparent => apparent,
                Kind::Current => apparent / VOLTAGE,
                Kind::PowerFactor if apparent > 0.0 => now.active / apparent,
                Kind::PowerFactor => 1.0,
                Kind::DcPower => dc_power,
                Kind::DcCurrent => dc_power / DC_VOLTAGE,
                Kind::Available => now.available,
                Kind::EnergyOut => ENERGY + now.energy_out.floor(),
                Kind::EnergyIn => (ENERGY / 100.0 + now.energy_in).floor(),
                Kind::Charge => now.charge,
                Kind::Throttling => held_back * 100.0,
                Kind::Clock => START + now.seconds.floor(),
                Kind::Connection => f64::from(!now.is_disconnected),
                Kind::State([.., disconnected]) if now.is_disconnected => disconnected,
                Kind::State([_, _, asleep, _]) if now.available == 0.0 && now.active == 0.0 => {
                    asleep
                }
                Kind::State([_, throttled, ..]) if held_back > 0.05 => throttled,
                Kind::State([running, ..]) => running,
            }
    }
}
