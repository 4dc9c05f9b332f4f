//! What the ASC does with its plant, and what the SunSpec map shows of it.

use std::time::Duration;

use super::faults::AscFault;
use super::{AVAILABLE, Controller, ENERGY_TOTAL, RATED};
use crate::codec::TextLayout;
use crate::devices::deif_asc::profile::MODES;
use crate::devices::sunspec::sim::Inverter;
use crate::profile::{Point, PointId};
use crate::sim::{Behaviour, Command, Pace, Values, Vetted};
use crate::wire::{Exception, Span, Table};

/// What the gensets' minimum load leaves room for.
const ALLOWED: f64 = 420.0;

const FIXED_POWER: u16 = 19;
/// How long starting and stopping take.
const TRANSITION: Duration = Duration::from_secs(8);

impl Behaviour for Controller {
    fn advance(&mut self, values: &mut Values, elapsed: Duration) {
        self.inverter.iter_mut().for_each(|inverter| inverter.run_timers(values.now));
        self.run(values, elapsed);
    }

    fn commands(&self, values: &Values) -> Vec<Command> {
        self.inverter.iter().flat_map(|inverter| inverter.commands(values)).collect()
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        self.table_value(values, id)
    }

    fn text(&self, _: &Values, point: &Point) -> Option<Vec<u8>> {
        Some(TextLayout::Plain.encode(&self.table_text(point), point.span.quantity))
    }

    fn vet(&self, values: &Values, id: PointId, value: f64) -> Option<Vetted> {
        Some(self.vet_write(values, id, value))
    }

    fn written(&mut self, _: &Values, id: PointId, value: f64) {
        if self.setup.profile.holding(40120) == Some(id) {
            self.state.error = value;
        }
        self.state.latched |= self.pv_error();
        match (self.setup.profile[id].span.table, self.setup.profile[id].span.address, value) {
            (Table::Holding, 40126, 100.0) => {
                self.state.trip_is_reset |=
                    self.pv_protocol() == 5 && !self.has(AscFault::TripNotReset)
            }
            (Table::Coil, command @ (1 | 2), 1.0) => {
                self.state.is_breaker_open = command == 2 && !self.has(AscFault::BreakerIgnored)
            }
            (Table::Coil, 9, 1.0) => self.state.latched = 0,
            (Table::Coil, mode @ 16..=20, 1.0) => self.state.mode = Some(mode),
            (Table::Coil, command @ (26 | 27), 1.0) if !self.has(AscFault::AutoCommandsIgnored) => {
                self.state.auto_start = command == 26
            }
            _ => {}
        }
    }

    fn read_registers(&self, span: Span) -> Option<Result<Vec<u8>, Exception>> {
        self.inverter.as_ref()?.read_registers(span)
    }

    fn write_registers(
        &mut self,
        span: Span,
        data: &[u8],
        is_single: bool,
    ) -> Option<Result<(), Exception>> {
        let is_refused =
            is_single && span.table == Table::Holding && self.has(AscFault::NoSingleWrite);
        let of_map =
            self.inverter.as_mut().and_then(|map| map.write_registers(span, data, is_single));
        of_map.or(is_refused.then_some(Err(Exception::ILLEGAL_FUNCTION)))
    }

    fn address(&self) -> Option<u8> {
        self.inverter.as_ref()?.address()
    }
}

impl Controller {
    fn run(&mut self, values: &Values, elapsed: Duration) {
        let is_first = self.state.mode.is_none();
        if is_first {
            self.start();
        }
        let conn = self.sunspec(123, "Conn");
        if std::mem::replace(&mut self.state.conn, conn) != conn
            && (is_first || !self.has(AscFault::ConnIgnored))
        {
            self.state.auto_start = conn == Some(1.0);
        }
        let is_shut_down = (self.state.latched | self.pv_error()) & 2 != 0;
        let runs = (self.state.auto_start || self.setup.readings.is("sim.auto-start", "by-input"))
            && !is_shut_down
            && !self.state.is_breaker_open;
        if self.state.switched.is_none_or(|(_, ran)| ran != runs) {
            self.state.switched =
                Some((if is_first { Duration::ZERO } else { values.now + TRANSITION }, runs));
        }
        let is_switching = self.state.switched.is_some_and(|(done, _)| values.now < done);
        let limit_acts = (self.state.mode == Some(FIXED_POWER)
            || self.has(AscFault::LimitInAnyMode))
            && !self.has(AscFault::LimitInNoMode);
        let nominal = self.sunspec(121, "WMax").unwrap_or_default() / 1e3;
        let limit = if limit_acts {
            self.inverter.as_ref().and_then(|inverter| inverter.limit())
        } else {
            None
        };
        let is_told = self.pv_protocol() == 5 && !self.has(AscFault::AvailableIgnored);
        let told = values
            .profile
            .holding(40100)
            .and_then(|id| values.written.get(&id))
            .filter(|&&power| power >= 0.0 && is_told);
        let allowed = told.map_or(ALLOWED, |&power| power.min(ALLOWED));
        let wanted = if runs {
            limit.map_or(allowed, |percent| allowed.min(percent * nominal / 100.0))
        } else {
            0.0
        };
        let level = self.state.limit.run(
            values.now,
            wanted / RATED * 100.0,
            Pace::new(&values.readings, 2.0),
        );
        self.state.power_reference = self.state.limit.ramped * RATED / 100.0;
        self.state.available = AVAILABLE * values.sun();
        self.state.power = (level * RATED / 100.0).min(values.moving(self.state.available));
        self.state.energy += self.state.power * elapsed.as_secs_f64() / 3600.0;
        self.state.reactive_reference = self.reactive_reference(nominal);
        let state = match (runs, is_switching) {
            _ if self.has(AscFault::UnlistedState) => 2.0,
            _ if is_shut_down => 7.0,
            (true, true) => 3.0,
            (false, true) => 6.0,
            (false, false) => 8.0,
            _ if self.is_curtailed() && !self.has(AscFault::NeverThrottled) => 5.0,
            _ => 4.0,
        };
        self.publish(state);
    }

    fn vet_write(&self, values: &Values, id: PointId, value: f64) -> Vetted {
        let span = self.setup.profile[id].span;
        let is_parameter = span.table == Table::Holding && (4000..6000).contains(&span.address);
        match (span.table, span.address) {
            (Table::Coil, 16) if self.has(AscFault::CommandUnknown) => {
                Err(Exception::ILLEGAL_ADDRESS)
            }
            (Table::Coil, 2000..) if self.has(AscFault::NoFlagWrites) => {
                Err(Exception::ILLEGAL_FUNCTION)
            }
            (Table::Holding, 40116) if self.has(AscFault::WatchdogDropped) => Ok(None),
            _ if is_parameter && self.has(AscFault::ParameterDropped) => Ok(None),
            (Table::Holding, 2000..20_000)
                if !self.has(AscFault::LimitUnchecked) && values.unvetted != Some(span) =>
            {
                let (min, max) = own_limits(values, span.address);
                let legal = value.max(min).min(max);
                match self.setup.readings.text("sim.out-of-range") {
                    Some("ignore") if legal != value => Ok(None),
                    None | Some("refuse") if legal != value => Err(Exception::ILLEGAL_VALUE),
                    _ => Ok(Some(legal)),
                }
            }
            _ => Ok(Some(value)),
        }
    }

    fn sunspec(&self, model: u16, name: &str) -> Option<f64> {
        self.inverter.as_ref()?.get(model, name)
    }

    fn reactive_reference(&self, nominal: f64) -> f64 {
        let inverter = if self.setup.readings.is("sim.application", "power-management") {
            None
        } else {
            self.inverter.as_ref()
        };
        let by_var =
            inverter.and_then(Inverter::reactive_setpoint).map(|level| level * nominal / 100.0);
        let by_factor = inverter
            .and_then(Inverter::power_factor_setpoint)
            .map(|tangent| self.state.power * tangent / 100.0);
        if self.has(AscFault::FactorFirst) { by_factor.or(by_var) } else { by_var.or(by_factor) }
            .unwrap_or_default()
    }

    fn start(&mut self) {
        let mode = self.setup.readings.text("sim.mode").or(self.setup.readings.text("mode"));
        self.state.mode = Some(
            MODES
                .iter()
                .find(|(name, _)| Some(*name) == mode)
                .map_or(FIXED_POWER, |&(_, coil)| coil),
        );
        let is_on = matches!(self.setup.readings.text("sim.auto-start"), None | Some("on"));
        let der_type = if self.has(AscFault::WrongDerType) { 82.0 } else { 4.0 };
        let has_zero = self.has(AscFault::NotApplicableZero);
        let Some(inverter) = &mut self.inverter else { return };
        #[rustfmt::skip]
        let scales = [
            (103, "W_SF"), (103, "VA_SF"), (103, "VAr_SF"), (120, "WRtg_SF"), (120, "VARtg_SF"), (120, "VArRtg_SF"),
            (121, "WMax_SF"), (121, "VAMax_SF"), (121, "VArMax_SF"), (122, "WAval_SF"), (122, "VArAval_SF"),
        ];
        scales.into_iter().for_each(|(model, name)| inverter.set(model, name, 2.0));
        for (model, name) in [(120, "WRtg"), (120, "VARtg"), (121, "WMax"), (121, "VAMax")] {
            inverter.set(model, name, RATED * 1e3);
        }
        for (model, name, value) in [
            (120, "DERTyp", der_type),
            (123, "Conn", is_on.into()),
            (123, "VArWMaxPct", 0.0),
            (123, "VArMaxPct", 0.0),
            (123, "VArAvalPct", 0.0),
            (121, "VArMaxQ1", RATED * 400.0),
            (122, "VArAval", RATED * 400.0),
            (103, "WH", ENERGY_TOTAL * 1e3),
        ] {
            inverter.set(model, name, value);
        }
        if has_zero {
            inverter.put_word(50101, 0);
        }
    }

    /// Gives each SunSpec point the value of the proprietary register that shows the same.
    fn publish(&mut self, state: f64) {
        let power = if self.has(AscFault::SunSpecPowerTenfold) { 1e4 } else { 1e3 };
        let irradiance = if self.has(AscFault::WeatherDiffers) { 0.5 } else { 1.0 };
        #[rustfmt::skip]
        let sources = [
            (50073, 513, 1.0), (50074, 514, 1.0), (50075, 515, 1.0), (50077, 501, 1.0), (50078, 502, 1.0), (50079, 503, 1.0),
            (50080, 504, 1.0), (50081, 505, 1.0), (50082, 506, 1.0), (50084, 519, power), (50086, 507, 1.0), (50088, 527, 1e3),
            (50090, 523, 1e3), (50213, 700, 1e3), (50256, 40062, irradiance), (50257, 40039, 1.0), (50263, 40040, 1.0),
            (50264, 40041, 1.0), (50265, 40042, 1.0), (50268, 40063, 1.0), (50269, 40064, 1.0), (50270, 40065, 1.0),
            (50271, 40066, 1.0), (50272, 40067, 1.0), (50273, 40068, 1.0), (50274, 40069, 1.0),
        ];
        let values = sources.map(|(address, source, factor)| {
            (address, self.live_value(source).unwrap_or_default() * factor)
        });
        let factor = self.state.reactive_reference.atan2(self.state.power).cos() * 100.0;
        for (address, value) in values.into_iter().chain([
            (50108, state),
            (50092, factor),
            (50094, (ENERGY_TOTAL + self.state.energy) * 1e3),
        ]) {
            self.inverter.iter_mut().for_each(|inverter| inverter.set_at(address, value));
        }
    }
}

/// The least and the most that one setting of a parameter takes. A limit cannot be moved past the
/// value.
fn own_limits(values: &Values, address: u16) -> (f64, f64) {
    let offset = address % 2000;
    let holding = |base: u16| values.read_at(base + offset);
    let input =
        |base: u16| values.profile.input(base + offset).map_or(f64::NAN, |id| values.read(id));
    match address - offset {
        2000 => (input(2000), input(4000)),
        4000 => (holding(6000), holding(8000)),
        6000 => (f64::NEG_INFINITY, holding(4000)),
        8000 => (holding(4000), f64::INFINITY),
        10_000 => (input(6000), input(8000)),
        12_000 => (input(10_000), input(12_000)),
        14_000 => (input(14_000), input(16_000)),
        _ => (0.0, 1.0),
    }
}
