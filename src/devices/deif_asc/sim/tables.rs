//! What the ASC's own registers read.

use super::faults::AscFault;
use super::{AVAILABLE, Controller, ENERGY_TOTAL, RATED};
use crate::devices::deif_asc::profile::Support;
use crate::profile::{Point, PointId};
use crate::sim::Values;
use crate::wire::Table;

const NODES: u16 = 6;
const MISSING_NODES: [u16; 2] = [2, 5];
const FIRST_MODBUS_ID: u16 = 11;
const GENSETS: u16 = 2;
const VOLTAGE: f64 = 231.0;
/// A day's, week's, month's and year's share of a total. Low words past 32767 tell the word order.
const PERIODS: [(&str, f64); 4] = [("day", 0.002), ("week", 0.009), ("month", 0.03), ("year", 0.4)];

impl Controller {
    pub fn table_text(&self, point: &Point) -> String {
        match point.counted {
            Some((_, node)) if node <= NODES && !self.lacks(point) => format!("SIM-{node}"),
            Some(_) => String::new(),
            None if self.has(AscFault::OpenString) => "DEIF Open protocol, v1".into(),
            None => self.protocol_name().into(),
        }
    }

    pub fn table_value(&self, values: &Values, id: PointId) -> Option<f64> {
        let profile = &values.profile;
        let point = &profile[id];
        let address = profile[id].span.address;
        if let Some(&written) = values.written.get(&id) {
            return Some(written);
        }
        Some(match (point.span.table, address) {
            (Table::Input, 47000..=49939) => self.node_value(point),
            (Table::Input, 1510..=1557 | 31240..=31751) => self.genset_value(point),
            (_, 2000..=23999) => self.parameter(point),
            (Table::Input, 536) => ENERGY_TOTAL + self.state.energy.floor(),
            _ if self.is_swapped(point) => point
                .format
                .swapped()
                .number(&point.format.encode(energy(point)))
                .unwrap_or_default(),
            _ if point.unit.ends_with("Wh") || point.unit == "kvarh" => {
                energy(point)
                    * if address == 794 && self.has(AscFault::DayAboveMonth) { 20.0 } else { 1.0 }
            }
            _ => self.live_value(address).unwrap_or_default(),
        })
    }

    pub(super) fn live_value(&self, address: u16) -> Option<f64> {
        let power = self.state.power;
        let reactive = self.state.reactive_reference;
        let apparent = power.hypot(reactive);
        let active_alarms = self.pv_error() | self.state.latched;
        let sun = self.state.available / AVAILABLE;
        let first_id =
            if self.setup.readings.is("sim.missing-ids", "node") { 1 } else { FIRST_MODBUS_ID };
        Some(match address {
            500 => {
                self.setup.version().map_or(4020.0, |version| version.packed(&[1000, 10, 1]).into())
            }
            501..=503 | 539..=541 => 400.0,
            504..=506 | 542..=544 => VOLTAGE,
            507..=509 | 545..=547 => 50.02,
            510..=512 | 548..=550 => 120.0,
            513..=515 => apparent * 1e3 / 3.0 / VOLTAGE,
            516..=518 => power / 3.0,
            520..=522 => reactive / 3.0,
            524..=526 => apparent / 3.0,
            519 | 40052 => power,
            523 | 40002 | 40056 => reactive,
            527 | 40054 => apparent,
            554 => 9120.0,
            558 => active_alarms.count_ones().into(),
            559 => self.state.latched.count_ones().into(),
            560 if self.has(AscFault::AlarmCountWrong) => 3.0,
            560 => (active_alarms & !self.state.latched).count_ones().into(),
            567 | 568 => 24.1,
            591 | 40010 => 600.0,
            579 | 40014 => 140.0,
            700 | 40044 | 40046 => AVAILABLE * sun,
            1701 | 1703 | 1705 | 1709 => 3.0,
            40000 if self.has(AscFault::ReferenceInTenths) => self.state.power_reference * 10.0,
            40000 => self.state.power_reference,
            40004 => {
                if active_alarms & 2 == 0 {
                    200.0
                } else {
                    100.0
                }
            }
            40012 => 1600.0,
            40022 if !self.state.trip_is_reset => 140_250.0,
            40026 => self.state.power_reference / RATED * 100.0,
            40027 => self.is_curtailed().into(),
            40036..=40039 | 40062 => 880.0 * sun,
            40040..=40043 => 47.5,
            40063 => 28.4,
            40064 => 41.0,
            40065 => 1009.0,
            40066 => 4.0,
            40067 => 230.0,
            40100 | 40110 | 40128 | 40144..=40148 => -1.0,
            40114 => 200.0,
            49940 => 1000.0,
            49941 => self.pv_protocol().into(),
            49952 => (self.pv_protocol() != 0).into(),
            49953 => NODES.into(),
            49954 if !self.has(AscFault::MissingCountStuck) => MISSING_NODES.len() as f64,
            49955 => (first_id + MISSING_NODES[0] - 1).into(),
            49956 => (first_id + MISSING_NODES[1] - u16::from(!self.has(AscFault::MissingIdWrong)))
                .into(),
            49961 => FIRST_MODBUS_ID.into(),
            _ => return None,
        })
    }

    fn is_swapped(&self, point: &Point) -> bool {
        match (point.span.table, point.span.address) {
            (Table::Input, 872..=880) => self.has(AscFault::OneSeriesSwapped),
            (Table::Holding, 40200..=40208) => self.has(AscFault::MainsCountersSwapped),
            _ => false,
        }
    }

    fn protocol_name(&self) -> &str {
        let listed = self
            .setup
            .profile
            .input(49941)
            .and_then(|id| self.setup.profile[id].meaning(self.pv_protocol().into()));
        listed.unwrap_or("Goodwe DT")
    }

    fn lacks(&self, point: &Point) -> bool {
        Support::of(self.pv_protocol(), self.protocol_name())
            .is_none_or(|support| support.lacks(&point.name))
    }

    fn node_value(&self, point: &Point) -> f64 {
        let node = point.counted.map_or(0, |(_, node)| node);
        match point.unit.as_str() {
            _ if node > NODES || self.lacks(point) => {
                if self.has(AscFault::ZeroForUnsupported) {
                    0.0
                } else {
                    f64::NAN
                }
            }
            _ if point.name.ends_with("ALIVE") => (!MISSING_NODES.contains(&node)).into(),
            _ if MISSING_NODES.contains(&node) => f64::NAN,
            "kW" | "kVA" => self.state.power / f64::from(NODES),
            "V" => VOLTAGE,
            "Hz" => 50.0,
            _ => 40.0,
        }
    }

    fn genset_value(&self, point: &Point) -> f64 {
        let (number, name) =
            point.name.trim_start_matches("Genset ").split_once(' ').unwrap_or_default();
        match name {
            _ if number.parse::<u16>().is_ok_and(|number| number > GENSETS) => {
                if point.span.address < 2000 { 0.0 } else { f64::NAN }
            }
            "Nominal Power" => 800.0,
            "Active Power" => 300.0,
            "FuelTripCounter_LO" if !self.state.trip_is_reset => 4589.0,
            "FuelTripCounter_HI" if !self.state.trip_is_reset => 1.0,
            "FuelTotalCounter_LO" => 120.0,
            "FuelTotalCounter_HI" if !self.has(AscFault::TripAboveTotal) => 9.0,
            "EngineType" => 14.0,
            "Conversion" => if self.has(AscFault::BadConversion) { 0b11 } else { 0b0110 }.into(),
            "OilPressure" | "CoolingWater" => 815.0,
            "FuelLevel" => 64.0,
            _ => 0.0,
        }
    }

    fn parameter(&self, point: &Point) -> f64 {
        let offset = point.span.address % 2000;
        let setting = point.name.rsplit(": ").next().unwrap_or_default();
        let [value, max] = match offset {
            542 => [90.0, 100.0],
            1370 => [500.0, 20_000.0],
            590 | 1881 | 1884 => [100.0; 2],
            _ => [0.0, 100.0],
        };
        match setting {
            "Value used" | "Actual value" => value,
            "Value maximum" => max,
            "Timer used" if self.has(AscFault::ValuePastLimit) && offset == 590 => 9999.0,
            "Enable" => {
                (self.has(AscFault::FlagsDiffer) && point.span.table == Table::Holding).into()
            }
            _ if setting.ends_with("maximum") => 8.0,
            _ => 0.0,
        }
    }
}

/// The value of an energy counter. It goes by the words of its name, so that the two tables agree.
fn energy(point: &Point) -> f64 {
    let name = point.name.to_lowercase().replace("_mth", "month").replace("_wk", "week");
    let total = match point.span.address {
        872..=880 | 40077..=40085 => 2_730_110.0,
        890..=898 | 40028..=40034 | 40070 => 171_450.0,
        530..=536 | 882 => ENERGY_TOTAL,
        _ => 310_200.0,
    };
    (total
        * PERIODS.iter().find(|(period, _)| name.contains(period)).map_or(1.0, |(_, share)| *share))
    .round()
}
