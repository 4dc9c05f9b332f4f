//! What the simulated inverter does: its power limit, the reversion timer, and adopting curves.

use std::time::Duration;

use super::Inverter;
use super::faults::MapFault;
use crate::devices::sunspec::models::{LIMIT, LIMITS};
use crate::profile::Point;

const RATED: f64 = 10_000.0;
const AVAILABLE: f64 = 9_500.0;
const POWER_MODELS: [u16; 7] = [101, 102, 103, 111, 112, 113, 701];
const COMPLETED: f64 = 1.0;
const FAILED: f64 = 2.0;

impl Inverter {
    pub(super) fn start_controls(&mut self) {
        for (model, name, value) in [
            (120, "WRtg", RATED),
            (121, "WMax", RATED),
            (702, "WMaxRtg", RATED),
            (123, "Conn", 1.0),
            (123, LIMIT, 100.0),
            (704, LIMIT, 100.0),
            (123, "OutPFSet", 1.0),
        ] {
            self.set(model, name, value);
        }
    }

    /// In percent, if any is in force.
    pub fn limit(&self) -> Option<f64> {
        let in_force = |(model, enable)| {
            (self.get(model, enable) == Some(1.0) || self.has(MapFault::EnableIgnored))
                .then(|| self.get(model, LIMIT))
                .flatten()
        };
        LIMITS.into_iter().filter_map(in_force).reduce(f64::min)
    }

    pub fn run_timers(&mut self, now: Duration) {
        self.now = now;
        for (model, enable) in LIMITS {
            let left = self.deadlines.get(&model).map(|deadline| deadline.saturating_sub(now));
            if !self.has(MapFault::CountdownStuck) {
                self.set(model, "WMaxLimPctRvrtRem", left.unwrap_or_default().as_secs_f64().ceil());
            }
            if left == Some(Duration::ZERO) && !self.has(MapFault::NeverReverts) {
                self.deadlines.remove(&model);
                if model == 704 || !self.setup.readings.is("sim.reversion", "resets-value") {
                    self.set(model, enable, self.get(model, "WMaxLimPctEnaRvrt").unwrap_or(0.0));
                }
                if model == 704 || self.setup.readings.is("sim.reversion", "resets-value") {
                    self.set(model, LIMIT, self.get(model, "WMaxLimPctRvrt").unwrap_or(100.0));
                }
            }
        }
        if self.now > Duration::from_millis(500) {
            self.drift();
        }
    }

    /// For a device that is nothing but this map.
    pub(super) fn produce(&mut self) {
        let is_on =
            self.get(123, "Conn") != Some(0.0) && !self.setup.readings.is("sim.plant", "night");
        let power =
            if is_on { AVAILABLE.min(self.limit().unwrap_or(100.0) * RATED / 100.0) } else { 0.0 };
        POWER_MODELS.into_iter().for_each(|model| self.set(model, "W", power));
    }

    pub(super) fn act_on(&mut self, point: &Point) {
        let Some(model) = point.in_model.map(|fact| fact.model) else { return };
        if point.name.starts_with("Adpt") {
            return self.adopt(model, &point.name);
        }
        let timer = if model == 123 { "WMaxLimPct_RvrtTms" } else { "WMaxLimPctRvrtTms" };
        let Some((_, enable)) = LIMITS.into_iter().find(|&(id, enable)| {
            id == model && [enable, timer, LIMIT].contains(&point.name.as_str())
        }) else {
            return;
        };
        let is_running = self.deadlines.contains_key(&model);
        match self
            .get(model, timer)
            .filter(|&seconds| seconds > 0.0 && self.get(model, enable) == Some(1.0))
        {
            Some(_) if is_running && self.has(MapFault::NoExtension) => {}
            Some(seconds) => {
                self.deadlines.insert(model, self.now + Duration::from_secs_f64(seconds));
            }
            None if self.has(MapFault::NoCancel) && self.get(model, enable) == Some(1.0) => {}
            None => drop(self.deadlines.remove(&model)),
        }
    }

    fn adopt(&mut self, model: u16, request: &str) {
        let group = if request == "AdptCtlReq" { "Ctl" } else { "Crv" };
        let number = self.get(model, request).unwrap_or_default();
        let source = format!("{group}[{number}].");
        let copy = |point: &Point| {
            let rest = point.name.strip_prefix(&source).filter(|_| {
                point.tier.is_some() && point.in_model.is_some_and(|fact| fact.model == model)
            })?;
            Some((
                self.point(model, &format!("{group}[1].{rest}"))?.span,
                self.slice(point.span)?.to_vec(),
            ))
        };
        let copies: Vec<_> = self.points.iter().filter_map(copy).collect();
        let succeeds = number > 1.0 && !copies.is_empty();
        if succeeds && !self.has(MapFault::AdoptIgnored) {
            copies.iter().for_each(|(span, bytes)| self.put(*span, bytes));
        }
        self.set(
            model,
            &request.replace("Req", "Rslt"),
            if succeeds || self.has(MapFault::BadIndexCompletes) { COMPLETED } else { FAILED },
        );
    }
}
