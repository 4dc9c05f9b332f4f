//! What the simulated inverter does: its power limit, and adopting curves.

use super::Inverter;
use super::faults::MapFault;
use super::plant::RATED;
use super::timers::{TIMED, Timed};
use crate::devices::sunspec::models::{LIMIT, has_storage};
use crate::profile::{InModel, Point};
use crate::sim::{Command, Fault, Misreading};

const COMPLETED: f64 = 1.0;
const FAILED: f64 = 2.0;

impl Inverter {
    pub(super) fn start_controls(&mut self) {
        for (model, name, value) in [
            (120, "WRtg", RATED),
            (121, "WMax", RATED),
            (702, "WMaxRtg", RATED),
            (123, "Conn", 1.0),
            (703, "ES", 1.0),
            (123, LIMIT, 100.0),
            (704, LIMIT, 100.0),
            (123, "OutPFSet", 1.0),
            (715, "LocRemCtl", 0.0),
        ] {
            self.set(model, name, value);
        }
        let has_storage = has_storage(|model| self.leading.contains_key(&model), |_, _| None);
        for (model, name) in [(120, "MaxChaRte"), (702, "WChaRteMaxRtg")] {
            self.set(model, name, if has_storage { RATED } else { 0.0 });
        }
        self.plant.has_storage = has_storage;
    }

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
        let is_limit = name == LIMIT || name.starts_with("WSet") && !self.plant.has_storage;
        let has_company = || {
            [self.reactive_setpoint(), self.power_factor_setpoint()]
                .into_iter()
                .flatten()
                .any(|level| level != 0.0)
        };
        misreading.apply(level, is_limit, has_company)
    }

    /// The level that a battery is asked for. Negative charges it.
    pub fn battery_setpoint(&self) -> Option<f64> {
        if !self.plant.has_storage || !self.is_on(704, "WSetEna") {
            return None;
        }
        match self.get(704, "WSetMod") {
            Some(1.0) => self.obeyed(704, "WSet", 100.0 / RATED),
            _ => self.obeyed(704, "WSetPct", 1.0),
        }
    }

    /// The power limit in percent, if any is in force.
    pub fn limit(&self) -> Option<f64> {
        let in_force = |timed: &Timed| {
            let is_ignored = self.has(MapFault::EnableIgnored) && timed.setpoints == [LIMIT];
            let is_on = self.is_on(timed.model, timed.enable) || is_ignored;
            match (timed.setpoints, self.get(704, "WSetMod")) {
                _ if !is_on || self.plant.has_storage && timed.enable == "WSetEna" => None,
                ([_, watts], Some(1.0)) => self.obeyed(704, watts, 100.0 / RATED),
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
        let succeeds = number > 1 && !copies.is_empty();
        if succeeds && !self.has(MapFault::AdoptIgnored) {
            copies.iter().for_each(|(span, bytes)| self.put(*span, bytes));
        }
        let completes = succeeds || self.has(MapFault::BadIndexCompletes);
        if let Some(address) = result {
            self.set_at(address, if completes { COMPLETED } else { FAILED });
        }
    }
}
