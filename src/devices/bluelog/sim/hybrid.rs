//! Hybrid EMS: PV, a battery and a meter, which follow their setpoints with a lag.

use std::time::Duration;

use super::{AGREED_POWER, AVAILABLE_POWER, PERCENT};
use crate::profile::{PointId, Setting, choice};
use crate::sim::{Behaviour, Command, Drive, Fault, Pace, Values};

const LOAD: f64 = 30_000.0;
/// The state of charge of an empty battery, in percent.
const EMPTY: f64 = 5.0;
/// The grid operator's limits in percent, unless `sim.grid-operator` gives one for all.
const FEED_IN_LIMIT: f64 = 90.0;
const PV_LIMIT: f64 = 75.0;
const BATTERY_LIMIT: f64 = 40.0;
/// The relative setpoints; each absolute one is four registers on.
const FEED_IN: u16 = 10002;
const PV: u16 = 10102;
const BATTERY: u16 = 10202;

#[derive(Default)]
pub struct HybridPlant {
    pv: Drive,
    /// The battery's power, which is positive on discharge.
    battery: Drive,
}

pub fn readings() -> Vec<Setting> {
    vec![
        choice(
            "sim.activation",
            &["waits", "applies-stored"],
            "whether activating applies the stored setpoint",
        ),
        choice("sim.both-active", &["absolute", "relative"], "which form wins while both are on"),
        choice(
            "sim.battery",
            &["discharge-positive", "charge-positive", "empty", "absent"],
            "the battery",
        ),
    ]
}

impl Behaviour for HybridPlant {
    fn advance(&mut self, values: &mut Values, _: Duration) {
        let battery_limit = limit(values, BATTERY_LIMIT);
        let feed_in =
            limit(values, FEED_IN_LIMIT).min(obeyed(values, FEED_IN).unwrap_or(f64::INFINITY));
        let battery = match values.readings.text("sim.battery") {
            Some("absent") => 0.0,
            reading => {
                let wanted = obeyed(values, BATTERY).unwrap_or(0.0) * battery_sign(values);
                wanted
                    .min(if reading == Some("empty") {
                        0.0
                    } else {
                        battery_limit.min(feed_in.max(0.0) + LOAD)
                    })
                    .max(-battery_limit)
            }
        };
        let operator = limit(values, PV_LIMIT);
        let own_limit = match obeyed(values, PV) {
            Some(trader) if values.has(Fault::RivalIgnored) => trader,
            trader => operator.min(trader.unwrap_or(f64::INFINITY)),
        };
        let pace = Pace::new(
            &values.readings,
            if values.readings.is("sim.control", "slow") { 6.0 } else { 2.0 },
        );
        let pv = own_limit.min(feed_in + LOAD - battery).max(0.0);
        self.pv.run(values.now, pv / PERCENT, pace);
        self.battery.run(values.now, battery / PERCENT, pace);
    }

    fn commands(&self, values: &Values) -> Vec<Command> {
        let percent = |relative| commanded(values, relative).map(|(_, watts)| watts / PERCENT);
        vec![
            Command::new("feed-in limit", percent(FEED_IN).unwrap_or(100.0)),
            Command::new("PV limit", percent(PV).unwrap_or(100.0)),
            Command::new("battery", percent(BATTERY).unwrap_or(0.0)),
        ]
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        let address = values.profile[id].span.address;
        let pv = (self.pv.output * PERCENT).min(AVAILABLE_POWER * values.sun());
        let battery = self.battery.output * PERCENT;
        Some(match address {
            5300..=5322 if values.readings.is("sim.battery", "absent") => f64::NAN,
            5318 if values.readings.is("sim.battery", "empty") => EMPTY,
            5320 if values.readings.is("sim.battery", "empty") => {
                values.read_at(5322) * EMPTY / 100.0
            }
            5100 | 5104 => limit(values, FEED_IN_LIMIT) / AGREED_POWER * 100.0,
            5200 => limit(values, PV_LIMIT) / AGREED_POWER * 100.0,
            5300 | 5304 => limit(values, BATTERY_LIMIT) / AGREED_POWER * 100.0,
            5106 | 5202 | 5302 | 5306 => values.read_at(address - 2) * PERCENT,
            5208 | 5210 if values.in_effect_at(10108) == 1.0 => 0.0,
            5312 | 5314 if values.in_effect_at(10208) == 1.0 => 0.0,
            5212 => values.moving(pv),
            5316 => values.moving(battery) * battery_sign(values),
            5406 => values.moving(pv + battery) - LOAD,
            _ => return None,
        })
    }
}

/// The power in watts that is asked for, by whichever of a pair of setpoints has been processed.
fn commanded(values: &Values, relative: u16) -> Option<(PointId, f64)> {
    let watts = |address, scale: f64| {
        let id = values.profile.holding(address).filter(|id| values.applied.contains_key(id))?;
        Some((id, values.in_effect(id) * scale)).filter(|(_, watts)| watts.is_finite())
    };
    let (relative, absolute) = (watts(relative, PERCENT), watts(relative + 4, 1.0));
    if values.readings.is("sim.both-active", "relative") {
        relative.or(absolute)
    } else {
        absolute.or(relative)
    }
}

fn limit(values: &Values, percent: f64) -> f64 {
    values.readings.parsed("sim.grid-operator").unwrap_or(percent).max(0.0) * PERCENT
}

fn battery_sign(values: &Values) -> f64 {
    if values.readings.is("sim.battery", "charge-positive") { -1.0 } else { 1.0 }
}

fn obeyed(values: &Values, relative: u16) -> Option<f64> {
    commanded(values, relative)
        .and_then(|(id, watts)| values.obeyed(id, watts / PERCENT))
        .map(|level| level * PERCENT)
}
