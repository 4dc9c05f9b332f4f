//! SCADA: the connected devices, start/stop, and the digital outputs with their wire.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::AVAILABLE_POWER;
use super::faults::ScadaFault;
use crate::codec::{Kind, TextLayout};
use crate::profile::{Form, Point, PointId, Profile, Setting, Settings, Version, choice};
use crate::sim::{
    Behaviour, Clockwork, Fault, Habits, Placement, Plant, Port, Setup, TimeoutFault, TimerEvent,
    Values, Vetted,
};
use crate::wire::Exception;

const FIRST_DEVICE: u8 = 100;
/// The kinds of device. Every kind comes early, and the rest of each fifteen units are inverters.
const KINDS: [&str; 8] =
    ["inverter", "meter", "sensor", "string", "tracker", "status", "genset", "battery"];
const DEVICES: u8 = 15;
/// MPPT and string counts, which the inverters take in turn.
const LAYOUTS: [(u16, u16); 4] = [(4, 11), (12, 48), (1, 1), (2, 4)];
const MONITORED_STRINGS: u16 = 6;
const FIRST_OUTPUT: u16 = 30_000;
const FIRST_INPUT: u16 = 40_000;
const OUTPUT_TIME: Duration = Duration::from_secs(60);

/// The least sun that starts a stopped inverter, as a share of a clear day's.
const LEAST_SUN: f64 = 0.02;
/// The power in watts that flows through any device that is no inverter.
const OTHER_POWER: f64 = 25_000.0;
const VOLTAGE: f64 = 400.0;
/// Where a unit has the blocks of the other device types.
const DEVICE_BLOCKS: std::ops::Range<u16> = 41_000..49_000;

pub fn readings() -> Vec<Setting> {
    vec![
        Setting::new(
            "sim.devices",
            Form::Count(148),
            "how many devices are connected (default 15)",
        ),
        choice("sim.strings", &["reversed", "plain"], "the layout of strings"),
        choice(
            "sim.optional",
            &["present", "absent"],
            "deprecated points, and those of no stated version",
        ),
        choice("sim.unused-entries", &["missing", "filler"], "MPPTs and strings past their count"),
        choice(
            "sim.start-stop",
            &["mostly", "never"],
            "whether the inverters' drivers can start and stop",
        ),
    ]
}

pub fn roster(readings: &Settings, scada: &Profile) -> Vec<Placement> {
    let fixed = scada.parts.iter().filter_map(|part| {
        Some(Placement { port: Port::Main, unit: part.device.as_ref()?.unit?, map: part.clone() })
    });
    let connected = (0..readings.parsed("sim.devices").unwrap_or(DEVICES)).filter_map(|index| {
        let kind = KINDS.get(usize::from(index % DEVICES)).unwrap_or(&KINDS[0]);
        let port = if *kind == "tracker" { Port::Second } else { Port::Main };
        Some(Placement {
            port,
            unit: FIRST_DEVICE.checked_add(index)?,
            map: scada.device_named(kind)?.clone(),
        })
    });
    fixed.chain(connected).collect()
}

/// What the units share.
#[derive(Default)]
struct Shared {
    inverters: usize,
    stopped: BTreeSet<u8>,
    /// When each digital output that is on switches off.
    outputs: BTreeMap<u16, Duration>,
    clockworks: BTreeMap<u16, Clockwork>,
}

fn shared(plant: &mut Plant) -> &mut Shared {
    plant.own.entry().or_default()
}

pub struct ScadaUnit {
    firmware: Option<Version>,
    has_device_type: bool,
    /// The energy in watt-hours since it was first read. So each run of the simulator first shows
    /// the same count.
    energy: Cell<Option<f64>>,
}

impl ScadaUnit {
    pub fn new(setup: &Setup, values: &Values) -> Self {
        shared(&mut values.plant()).inverters += usize::from(setup.profile.is_device("inverter"));
        let has_device_type =
            setup.profile.device.as_ref().is_some_and(|device| device.kind.is_some());
        Self { firmware: setup.firmware(), has_device_type, energy: None.into() }
    }
}

impl Behaviour for ScadaUnit {
    fn habits(&self) -> Habits {
        let unspecified = if self.has_device_type { DEVICE_BLOCKS } else { 0..0 };
        Habits { only_watches: true, unspecified, ignores_unmapped: false }
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        let is_energy = [41066, 47100].contains(&values.profile[id].span.address);
        self.energy.update(|energy| energy.or(is_energy.then_some(0.0)));
        let counted = if is_energy { self.energy.get().unwrap_or_default() } else { 0.0 };
        Some(scada_value(values, id) + counted)
    }

    fn advance(&mut self, values: &mut Values, elapsed: Duration) {
        self.energy.update(|energy| {
            energy.map(|sum| sum + active_power(values) * elapsed.as_secs_f64() / 3600.0)
        });
    }

    fn text(&self, values: &Values, point: &Point) -> Option<Vec<u8>> {
        let kind = values.profile.device.as_ref().map_or("", |device| &device.name);
        let text = match point.span.address {
            40001 => "regcheck".into(),
            40033 if values.has(ScadaFault::BrokenString) => "simulated\0junk".into(),
            40033 => format!("simulated {kind}"),
            40065 => format!("SIM{:05}", values.unit),
            40081 if kind == "logger" => self.firmware.map(String::from).unwrap_or_default(),
            40081 => "1.4".into(),
            _ => "BM_RS485_1".into(),
        };
        let is_plain = values.readings.is("sim.strings", "plain");
        Some(
            if is_plain { TextLayout::Plain } else { TextLayout::Reversed }
                .encode(&text, point.span.quantity),
        )
    }

    fn vet(&self, values: &Values, id: PointId, _: f64) -> Option<Vetted> {
        let is_start_stop = values.profile.is_device("inverter") && values.profile[id].write_only;
        let driver_lacks_it =
            values.unit.is_multiple_of(3) || values.readings.is("sim.start-stop", "never");
        let refusal = if values.has(ScadaFault::StartStopWrongException) {
            Exception::ILLEGAL_VALUE
        } else {
            Exception::DEVICE_FAILURE
        };
        (is_start_stop && driver_lacks_it).then_some(Err(refusal))
    }

    fn written(&mut self, values: &Values, id: PointId, value: f64) {
        let on = value == 1.0;
        let can_start = values.sun() > LEAST_SUN;
        let mut plant = values.plant();
        let Shared { inverters, stopped, outputs, clockworks } = shared(&mut plant);
        if values.profile.is_device("inverter") {
            if on && can_start {
                stopped.remove(&values.unit);
            } else if !on && !values.has(ScadaFault::StopIgnored) {
                stopped.insert(values.unit);
            }
            plant.running = 1.0 - stopped.len() as f64 / *inverters as f64;
            return;
        }
        let address = values.profile[id].span.address;
        if !on && values.has(ScadaFault::OutputsShareABit) {
            outputs.clear();
        }
        let is_on = outputs.get(&address).is_some_and(|&ends| values.now < ends);
        let ends = match values.fault {
            _ if !on && values.has(ScadaFault::OutputOffIgnored) => return,
            Some(Fault::Timeout { fault: TimeoutFault::RewriteIgnored, .. }) if on && is_on => {
                return;
            }
            _ if !on => Duration::ZERO,
            Some(Fault::Timeout { fault: TimeoutFault::NeverExpires, .. }) => Duration::MAX,
            Some(Fault::Timeout { fault: TimeoutFault::ExpiresEarly, .. }) => {
                values.now + OUTPUT_TIME / 2
            }
            _ => {
                let clockwork =
                    clockworks.entry(address).or_insert(Clockwork::new(values.fault, None));
                let before = outputs.get(&address).copied().unwrap_or_default();
                let ends = clockwork.ends(
                    if is_on { TimerEvent::Setpoint } else { TimerEvent::Start },
                    values.now,
                    before,
                    OUTPUT_TIME,
                );
                outputs
                    .values_mut()
                    .filter(|deadline| clockwork.is_shared() && **deadline > values.now)
                    .for_each(|deadline| *deadline = ends);
                ends
            }
        };
        outputs.insert(address, ends);
    }
}

fn inverter_power(values: &Values) -> f64 {
    let mut plant = values.plant();
    let output = plant.output();
    let Shared { inverters, stopped, .. } = shared(&mut plant);
    let running = inverters.saturating_sub(stopped.len()).max(1) as f64;
    values.moving(
        AVAILABLE_POWER
            * if stopped.contains(&values.unit)
                || !stopped.is_empty() && values.has(ScadaFault::StopsAll)
            {
                0.0
            } else {
                output / running
            },
    )
}

fn active_power(values: &Values) -> f64 {
    if values.profile.is_device("inverter") {
        inverter_power(values)
    } else {
        values.moving(OTHER_POWER)
    }
}

fn scada_value(values: &Values, id: PointId) -> f64 {
    let profile = values.profile.clone();
    let point = &profile[id];
    let address = profile[id].span.address;
    if profile.is_device("inputs") {
        return input(values, address);
    }
    if point.counted.is_some_and(|(counter, number)| f64::from(number) > values.read(counter)) {
        return if values.has(ScadaFault::SurplusEntry) { 7.5 } else { f64::NAN };
    }
    let (trackers, strings) = LAYOUTS[usize::from(values.unit) % LAYOUTS.len()];
    let number = point.counted.map_or(0, |(_, number)| number);
    match address {
        10000 => {
            let output = values.plant().output();
            values.moving(AVAILABLE_POWER * output)
        }
        40000 if values.has(ScadaFault::NewerDeviceType) => 9.0,
        40000 => profile
            .device
            .as_ref()
            .and_then(|device| device.kind)
            .map_or(f64::NAN, |kind| kind as f64),
        40113 => f64::from(values.unit % FIRST_DEVICE),
        40114 | 40116 => values.now.as_secs() as f64,
        40500 if profile.is_device("logger") => 4.0,
        41000 => inverter_power(values),
        41090 => trackers.into(),
        41091 => strings.into(),
        41104..=41170 if point.unit == "A" => {
            tracker_current(values, number - 1, trackers, strings)
        }
        41172..=41266 | 44030..=44108 => string_current(number.saturating_sub(1)),
        44004 => (0..MONITORED_STRINGS).map(string_current).sum(),
        44029 => MONITORED_STRINGS.into(),
        41100..=41170 if point.unit == "W" => inverter_power(values) / f64::from(trackers),
        _ if !point.values.is_empty() => {
            if profile.is_device("status") {
                f64::from(address % 2)
            } else {
                f64::NAN
            }
        }
        _ if point.format.kind != Kind::F32 => {
            if address.is_multiple_of(8) {
                0.0
            } else {
                f64::NAN
            }
        }
        _ => point.sim.value.unwrap_or_else(|| typical(values, point)),
    }
}

/// The state of a digital input. The base module's inputs are there; the wired ones follow their
/// outputs.
fn input(values: &Values, address: u16) -> f64 {
    let wires = Some(values.readings.pairs("output-wire"))
        .filter(|wires| !wires.is_empty())
        .unwrap_or(vec![(1, 1), (2, 2)]);
    match address.saturating_sub(FIRST_INPUT) + 1 {
        number if let Some((output, _)) = wires.iter().find(|(_, input)| *input == number) => {
            f64::from(
                shared(&mut values.plant())
                    .outputs
                    .get(&(FIRST_OUTPUT + output - 1))
                    .is_some_and(|&ends| values.now < ends),
            )
        }

        number @ ..=8 => f64::from(number % 2),
        _ => f64::NAN,
    }
}

/// The current of one MPPT. The first MPPTs take the odd strings.
fn tracker_current(values: &Values, tracker: u16, trackers: u16, strings: u16) -> f64 {
    let each = strings / trackers;
    let odd = strings % trackers;
    let start = |tracker: u16| {
        if values.has(ScadaFault::StringsFilledFromTheEnd) {
            tracker * each + (tracker + odd).saturating_sub(trackers)
        } else {
            tracker * each + tracker.min(odd)
        }
    };
    (start(tracker)..start(tracker + 1)).map(string_current).sum()
}

/// A believable value for the unit of measure. A real device lacks many, so every fifth is missing.
fn typical(values: &Values, point: &Point) -> f64 {
    if point.span.address % 10 == 8 && !matches!(point.unit.as_str(), "W" | "var")
        || values.readings.is("sim.sensors", "missing")
    {
        return f64::NAN;
    }
    let is_phase = point.name.ends_with(['1', '2', '3']);
    let own_power = active_power(values) / if is_phase { 3.0 } else { 1.0 };
    match point.unit.as_str() {
        "W" | "VA" => own_power,
        "var" => own_power / 10.0,
        "A" => active_power(values) / 3.0 / VOLTAGE,
        "V" => VOLTAGE,
        "W/m²" => values.moving(815.0 * values.sun()),
        "Hz" => 50.02,
        "°C" => 21.5,
        "%" => 97.0,
        "" => 1.0,
        measure if measure.contains('h') => 125_000.0,
        _ => 12.5,
    }
}

fn string_current(index: u16) -> f64 {
    8.0 + f64::from(index) / 16.0
}
