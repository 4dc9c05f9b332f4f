//! What the simulated inverter does: its power limit, the reversion timer, and adopting curves.

use std::time::Duration;

use super::Inverter;
use super::faults::MapFault;
use super::plant::RATED;
use crate::devices::sunspec::models::LIMIT;
use crate::profile::Point;
use crate::sim::Command;

const COMPLETED: f64 = 1.0;
const FAILED: f64 = 2.0;

/// The active power setpoints of one enable, which one timer reverts.
struct Timed {
    model: u16,
    enable: &'static str,
    timer: &'static str,
    /// In percent, and then in watts.
    setpoints: &'static [&'static str],
}

const TIMED: [Timed; 3] = [
    Timed { model: 123, enable: "WMaxLim_Ena", timer: "WMaxLimPct_RvrtTms", setpoints: &[LIMIT] },
    Timed { model: 704, enable: "WMaxLimPctEna", timer: "WMaxLimPctRvrtTms", setpoints: &[LIMIT] },
    Timed { model: 704, enable: "WSetEna", timer: "WSetRvrtTms", setpoints: &["WSetPct", "WSet"] },
];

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
        let in_force = |timed: &Timed| {
            let is_ignored = self.has(MapFault::EnableIgnored) && timed.setpoints == [LIMIT];
            let has_lapsed = self.has_lapsed && timed.model == 123;
            let is_on =
                self.get(timed.model, timed.enable) == Some(1.0) && !has_lapsed || is_ignored;
            match (timed.setpoints, self.get(704, "WSetMod")) {
                _ if !is_on => None,
                ([_, watts], Some(1.0)) => Some(self.get(704, watts)? / RATED * 100.0),
                (names, _) => self.get(timed.model, names[0]),
            }
        };
        TIMED.iter().filter_map(in_force).reduce(f64::min)
    }

    pub(super) fn told(&self) -> Vec<Command> {
        let is_on = |model, enable| self.get(model, enable) == Some(1.0);
        let enabled = |model, enable, name| self.get(model, name).filter(|_| is_on(model, enable));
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

    pub fn run_timers(&mut self, now: Duration) {
        self.now = now;
        for Timed { model, enable, setpoints, .. } in TIMED {
            let left = self.deadlines.get(enable).map(|deadline| deadline.saturating_sub(now));
            if !self.has(MapFault::CountdownStuck) && setpoints == [LIMIT] {
                self.set(model, "WMaxLimPctRvrtRem", left.unwrap_or_default().as_secs_f64().ceil());
            }
            if left == Some(Duration::ZERO) && !self.has(MapFault::NeverReverts) {
                self.deadlines.remove(enable);
                if model == 123 && self.setup.readings.is("sim.reversion", "keeps-registers") {
                    self.has_lapsed = true;
                    continue;
                }
                let resets_value = self.setup.readings.is("sim.reversion", "resets-value");
                if model == 704 || !resets_value {
                    self.set(
                        model,
                        enable,
                        self.get(model, &format!("{enable}Rvrt")).unwrap_or(0.0),
                    );
                }
                for name in setpoints.iter().filter(|_| model == 704 || resets_value) {
                    self.set(model, name, self.get(model, &format!("{name}Rvrt")).unwrap_or(100.0));
                }
            }
        }
        if self.now > Duration::from_millis(500) {
            self.drift();
        }
    }

    pub(super) fn act_on(&mut self, point: &Point) {
        let Some(model) = point.in_model.map(|fact| fact.model) else { return };
        if point.name.starts_with("Adpt") {
            return self.adopt(model, &point.name);
        }
        let name = point.name.as_str();
        let is_its_own = |own: &Timed| {
            own.model == model
                && ([own.enable, own.timer].contains(&name) || own.setpoints.contains(&name))
        };
        let Some(Timed { enable, timer, .. }) = TIMED.into_iter().find(is_its_own) else { return };
        self.has_lapsed &= model != 123;
        let is_running = self.deadlines.contains_key(enable);
        match self
            .get(model, timer)
            .filter(|&seconds| seconds > 0.0 && self.get(model, enable) == Some(1.0))
        {
            Some(_) if is_running && self.has(MapFault::NoExtension) => {}
            Some(seconds) => {
                self.deadlines.insert(enable, self.now + Duration::from_secs_f64(seconds));
            }
            None if self.has(MapFault::NoCancel) && self.get(model, enable) == Some(1.0) => {}
            None => drop(self.deadlines.remove(enable)),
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
