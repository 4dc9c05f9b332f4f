//! A DEIF ASC: one PV plant beside two gensets, shown in its own registers and through SunSpec.

mod faults;
mod plant;
mod tables;

use super::profile::{is_acknowledgement, set_up};
use crate::profile::{Point, Profile, Setting, Settings, choice};
use std::time::Duration;

use faults::AscFault;

use super::DeifAsc;
use crate::codec::WordOrder;
use crate::devices::sunspec::models::declared;
use crate::devices::sunspec::sim::Inverter;
use crate::sim::{Behaviour, Drive, Fault, FaultList, Misreading, Setup, Simulation, Values};

/// The rated power, in kW.
const RATED: f64 = 500.0;

const AVAILABLE: f64 = 460.0;

const ENERGY_TOTAL: f64 = 1_234_560.0;

impl Simulation for DeifAsc {
    fn readings(&self, _: &Profile) -> Vec<Setting> {
        vec![
            choice(
                "sim.word-order",
                &["high-first", "low-first"],
                "the word order of the measurement table",
            ),
            choice("sim.scaling", &["default", "fine"], "menu 9030, without telling the checks"),
            choice(
                "sim.mode",
                &["fixed-power", "peak-shaving"],
                "the mode at the start, without telling the checks",
            ),
            choice(
                "sim.protocol",
                &["5", "2", "7", "16", "17", "0"],
                "the PV protocol; 5 is the open one",
            ),
            choice(
                "sim.missing-ids",
                &["modbus", "node"],
                "how the summary names a missing inverter",
            ),
            choice("sim.auto-start", &["on", "off", "by-input"], "what keeps the plant running"),
            choice(
                "sim.application",
                &["single", "power-management"],
                "whether SunSpec's reactive controls act",
            ),
        ]
    }

    fn add_map_faults(&self, list: &mut FaultList<'_>) {
        faults::FAULTS
            .iter()
            .for_each(|&(fault, name, check, about)| list.add(fault, name, &[check], about));
        list.add(
            Fault::Misreads(50244, Misreading::Ignored),
            "one-var-mode-inert",
            &["sunspec.reactive-power-acts"],
            "VArMaxPct does nothing, while the other setpoints of its enable act",
        );
        if let Some((cause, affected)) = list.profile.holding(40130).zip(list.profile.holding(4590))
        {
            list.add(
                Fault::Resets(cause, affected),
                "write-resets-another",
                &["side-effects"],
                "a write of an irradiation resets parameter 7032",
            );
        }
        if let Some(id) = list.profile.input(554) {
            list.add(
                Fault::CountsInHighWord(id),
                "counts-in-high-word",
                &["physics.counter-word-order"],
                "the running hours count in their high word",
            );
        }
    }

    fn configure(&self, map: &Profile, readings: &Settings) -> Option<Profile> {
        let is = |key, choice| {
            readings.text(&format!("sim.{key}")).or(readings.text(key)) == Some(choice)
        };
        let order =
            if is("word-order", "low-first") { WordOrder::LowFirst } else { WordOrder::HighFirst };
        Some(set_up(map, is("scaling", "fine"), order))
    }

    fn behaviour(&self, setup: &Setup, values: &Values) -> Option<Box<dyn Behaviour>> {
        let inverter =
            declared(&setup.profile).map(|declared| Inverter::new(setup, declared, values.unit));
        Some(Box::new(Controller { setup: setup.clone(), inverter, state: PlantState::default() }))
    }

    fn is_command(&self, point: &Point) -> bool {
        is_acknowledgement(point)
    }

    fn includes_the_rest(&self) -> bool {
        true
    }
}

struct Controller {
    setup: Setup,
    /// The SunSpec map. `None` if a user's copy of the profile has no SunSpec map.
    inverter: Option<Inverter>,
    state: PlantState,
}

#[derive(Default)]
struct PlantState {
    /// The coil of the mode; `None` until the first request.
    mode: Option<u16>,
    auto_start: bool,
    is_breaker_open: bool,
    /// What Conn read last, so that only a change of it counts.
    conn: Option<f64>,
    /// When it last started or stopped, and which.
    switched: Option<(Duration, bool)>,
    /// The PV_error bits that have been raised and not yet acknowledged.
    latched: u8,
    /// What was last written to PV_error.
    error: f64,
    trip_is_reset: bool,
    power_reference: f64,
    reactive_reference: f64,
    power: f64,
    limit: Drive,
    /// The available power, in kW.
    available: f64,
    energy: f64,
}

impl Controller {
    fn has(&self, fault: AscFault) -> bool {
        self.setup.has(fault)
    }

    fn is_curtailed(&self) -> bool {
        self.state.power_reference > 0.0 && self.state.power_reference < self.state.available
    }

    fn pv_protocol(&self) -> u16 {
        let needs_inverters = [AscFault::MissingCountStuck, AscFault::MissingIdWrong]
            .into_iter()
            .any(|fault| self.has(fault));
        self.setup.readings.parsed("sim.protocol").unwrap_or(if needs_inverters { 2 } else { 5 })
    }

    /// The state of the PV error: 1 for a warning, 2 for a shutdown.
    fn pv_error(&self) -> u8 {
        match self.state.error {
            _ if self.pv_protocol() != 5 => 0,
            200.0 if self.has(AscFault::ErrorIgnored) => 0,
            error @ (100.0 | 200.0 | 300.0) => (error / 100.0) as u8,
            _ => 0,
        }
    }
}
