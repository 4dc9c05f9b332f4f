//! What the simulated inverter does: its power limit, and adopting curves.

use super::Inverter;
use super::faults::MapFault;
use super::timers::{TIMED, Timed};
use crate::devices::sunspec::models::LIMIT;
use crate::profile::{InModel, Point};
use crate::sim::{Command, Fault, Misreading};

const COMPLETED: f64 = 1.0;
const FAILED: f64 = 2.0;

impl Inverter {
    /// What the plant makes of a setpoint, in the setpoint's value times `factor`.
    pub(super) fn obeyed(&self, model: u16, name: &str, factor: f64) -> Option<f64> {
        self.misread(model, name, self.get(model, name)? * factor)
    }

    pub(super) fn misread(&self, model: u16, name: &str, level: f64) -> Option<f64> {
        let misreading = match self.setup.fault {
            Some(Fault::Misreads(address, misreading))
                if self.point(model, name)?.span.address == address =>
            {
                misreading
            }
            _ if name == LIMIT && self.has(MapFault::ZeroLimitIgnored) => Misreading::ZeroIgnored,
            _ => return Some(level),
        };
        let is_limit = name == LIMIT || name.starts_with("WSet") && !self.plant.size.has_storage;
        let has_company = || {
            [self.reactive_setpoint(), self.power_factor_setpoint()]
                .into_iter()
                .flatten()
                .any(|level| level != 0.0)
        };
        misreading.apply(level, is_limit, has_company)
    }

    /// The mode that chooses among setpoints. A device without that point has one setpoint, and so one mode.
    pub(super) fn mode(&self, model: u16, name: &str, setpoints: &[(&str, f64)]) -> Option<f64> {
        let only = || setpoints.iter().find(|(name, _)| self.get(model, name).is_some());
        self.get(model, name).or_else(|| only().map(|&(_, mode)| mode))
    }

    fn active_mode(&self) -> Option<f64> {
        self.mode(704, "WSetMod", &[("WSetPct", 0.0), ("WSet", 1.0)])
    }

    /// The level that a battery is asked for. Negative charges it.
    pub fn battery_setpoint(&self) -> Option<f64> {
        if !self.plant.size.has_storage || !self.is_on(704, "WSetEna") {
            return None;
        }
        match self.active_mode() {
            Some(1.0) => self.obeyed(704, "WSet", 100.0 / self.plant.size.watts),
            _ => self.obeyed(704, "WSetPct", 1.0),
        }
    }

    /// The power limit in percent, if any is in force.
    pub fn limit(&self) -> Option<f64> {
        let in_force = |timed: &Timed| {
            let is_ignored = self.has(MapFault::EnableIgnored) && timed.setpoints == [LIMIT];
            let is_on = self.is_on(timed.model, timed.enable) || is_ignored;
            match (timed.setpoints, self.active_mode()) {
                _ if !is_on || self.plant.size.has_storage && timed.enable == "WSetEna" => None,
                ([_, watts], Some(1.0)) => self.obeyed(704, watts, 100.0 / self.plant.size.watts),
                (names, _) => self.obeyed(timed.model, names[0], 1.0),
            }
        };
        TIMED.iter().filter(|timed| timed.free == 100.0).filter_map(in_force).reduce(f64::min)
    }

    pub(super) fn told(&self) -> Vec<Command> {
        let enabled = |model, enable, name| {
            if self.is_on(model, enable) { self.get(model, name) } else { None }
        };
        let by_mode = ["VArWMaxPct", "VArMaxPct", "VArAvalPct"].into_iter().zip(1..);
        let mut chosen =
            by_mode.filter(|&(_, mode)| self.get(123, "VArPct_Mod") == Some(f64::from(mode)));
        let reactive = chosen.next().and_then(|(name, _)| enabled(123, "VArPct_Ena", name));
        let limit = if self.get(123, "Conn") == Some(0.0) { Some(0.0) } else { self.limit() };
        vec![
            Command::new("limit", limit.unwrap_or(100.0)),
            Command::new("reactive power", reactive.unwrap_or(0.0)),
            Command::new("power factor", enabled(123, "OutPFSet_Ena", "OutPFSet").unwrap_or(1.0)),
        ]
    }

    pub(super) fn act_on(&mut self, point: &Point) {
        let Some(InModel { model, place, .. }) = point.in_model else { return };
        if point.name.starts_with("Adpt") {
            return self.adopt(point);
        }
        if self.leading.get(&model) == Some(&place) {
            self.restart_timer(model, &point.name);
        }
        match self.fault {
            _ if (model, point.name.as_str()) != (121, "VRefOfs") => {}
            Some(MapFault::WriteResetsAnother) => self.set(705, "Crv[2].Pt[1].V", 0.0),
            Some(MapFault::WriteResetsOlderCurve) => self.set(126, "curve[1].RmpIncTmm", 0.0),
            _ => {}
        }
    }

    fn adopt(&mut self, request: &Point) {
        let place = |point: &Point| point.in_model.map(|fact| fact.place);
        let of_model = self.points.iter().filter(|point| place(point) == place(request));
        let named = |name: String| self.beside(request, &name);
        let group = if request.name == "AdptCtlReq" { "Ctl" } else { "Crv" };
        let asked = self.slice(request.span).and_then(|bytes| bytes.try_into().ok());
        let number = asked.map_or(0, u16::from_be_bytes);
        let source = format!("{group}[{number}].");
        let copy = |point: &Point| {
            point.tier?;
            let rest = point.name.strip_prefix(&source)?;
            Some((named(format!("{group}[1].{rest}"))?.span, self.slice(point.span)?.to_vec()))
        };
        let copies: Vec<_> = of_model.filter_map(copy).collect();
        let result = named(request.name.replace("Req", "Rslt")).map(|point| point.span.address);
        // IEEE 1547 starts a volt-watt curve at the rated power.
        let start = named(format!("{source}Pt[1].W"))
            .filter(|point| point.in_model.is_some_and(|fact| fact.model == 706));
        let is_invalid = self.setup.readings.is("sim.adoption", "checks")
            && start.is_some_and(|point| {
                self.raw(point).map(|raw| raw * self.scale(point)) != Some(100.0)
            });
        let succeeds =
            number > 1 && !copies.is_empty() && !is_invalid && !self.has(MapFault::AdoptDeclined);
        if succeeds && !self.has(MapFault::AdoptIgnored) {
            copies.iter().for_each(|(span, bytes)| self.put(*span, bytes));
        }
        let completes = succeeds || self.has(MapFault::BadIndexCompletes);
        if let Some(address) = result {
            self.set_at(address, if completes { COMPLETED } else { FAILED });
        }
    }
}
