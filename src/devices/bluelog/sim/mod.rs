//! What only a simulated blue'Log does.

mod faults;
mod frequency;
mod hybrid;
mod power_control;
mod reactive;
mod scada;

use std::sync::Arc;

use super::BlueLog;
use super::profile::{HYBRID, POWER_CONTROL};
use crate::profile::{Profile, Setting, choice};
use crate::sim::{
    Behaviour, FaultList, Placement, Port, Setup, Simulation, TimerEvent, Timers, Values,
};

const AGREED_POWER: f64 = 1_000_000.0;
/// One percent of the agreed power, in watts.
const PERCENT: f64 = AGREED_POWER / 100.0;
const AVAILABLE_POWER: f64 = 820_000.0;

impl Simulation for BlueLog {
    fn readings(&self, profile: &Profile) -> Vec<Setting> {
        match profile.device_code {
            _ if profile.is_whole_site() => vec![
                choice("sim.hybrid-ems", &["no", "yes"], "which map the trader's unit serves"),
                choice(
                    "sim.unlicensed",
                    &["none", "trader", "power-control", "scada"],
                    "an interface that stays silent",
                ),
            ],
            Some(HYBRID) => hybrid::readings(),
            Some(POWER_CONTROL) => power_control::readings(),
            _ => scada::readings(),
        }
    }

    fn add_map_faults(&self, list: &mut FaultList<'_>) {
        faults::add(list);
    }

    fn timers(&self, map: &Profile) -> Vec<Timers> {
        let events = vec![TimerEvent::Start, TimerEvent::Setpoint];
        Vec::from_iter(map.is_device("outputs").then(|| Timers {
            label: "the outputs' timers".into(),
            only: None,
            events,
            has_time: false,
            has_company: true,
        }))
    }

    fn roster(&self, setup: &Setup) -> Vec<Placement> {
        roster(setup, &setup.profile)
    }

    fn behaviour(&self, setup: &Setup, values: &Values) -> Option<Box<dyn Behaviour>> {
        match setup.profile.device_code? {
            HYBRID => Some(Box::new(hybrid::HybridPlant::default())),
            POWER_CONTROL => Some(Box::new(power_control::PowerControl::default())),
            _ => Some(Box::new(scada::ScadaUnit::new(setup, values))),
        }
    }
}

/// The units of a profile that has parts. Of two interfaces on one unit, one is served.
fn roster(setup: &Setup, profile: &Arc<Profile>) -> Vec<Placement> {
    if !profile.is_whole_site() {
        return if profile.parts.is_empty() {
            vec![Placement { port: Port::Main, unit: profile.unit, map: profile.clone() }]
        } else {
            scada::roster(&setup.readings, profile)
        };
    }
    let is_hybrid = |part: &Profile| part.device_code == Some(HYBRID);
    let has_hybrid_fault = profile
        .parts
        .iter()
        .any(|part| is_hybrid(part) && setup.faulty_map.as_ref() == Some(&part.name));
    let hybrid = has_hybrid_fault || setup.readings.is("sim.hybrid-ems", "yes");
    let served = |part: &&Arc<Profile>| {
        let shares_unit = profile
            .parts
            .iter()
            .any(|other| other.unit == part.unit && is_hybrid(other) != is_hybrid(part));
        let unlicensed = match setup.readings.text("sim.unlicensed") {
            Some("trader") => shares_unit,
            other => other == Some(&part.family),
        };
        !unlicensed && (!shares_unit || is_hybrid(part) == hybrid)
    };
    profile.parts.iter().filter(served).flat_map(|part| roster(setup, part)).collect()
}
