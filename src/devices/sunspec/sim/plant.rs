//! The simulated inverter's power, and the measurements that follow from it.

use std::time::Duration;

use super::Inverter;
use super::faults::MapFault;
use super::flows::{Flow, Moment};
use super::typical::{BATTERY_HOURS, MOST_REACTIVE, Size};
use crate::sim::{Drive, Pace, Values, interpolate, tangent};

/// The level that a clear day gives.
const CLEAR_DAY: f64 = 90.0;
/// How full the battery is at the start.
const FIRST_CHARGE: f64 = 0.6;

#[derive(Default)]
pub struct Plant {
    drives: [Drive; 3],
    pub size: Size,
    /// What each of the three was last asked for, for the faults that keep it.
    last: [Option<f64>; 3],
    now: Moment,
    /// The points that show the flow of power, by their place.
    pub shown: Vec<(usize, Flow)>,
    /// Whether nothing has been written since the points were worked out.
    pub is_current: bool,
}

impl Inverter {
    pub(super) fn start_plant(&mut self) {
        let watts = self.plant.size.watts * CLEAR_DAY / 100.0;
        self.plant.now =
            Moment { active: watts, available: watts, charge: FIRST_CHARGE, ..Moment::default() };
        self.show_flow();
    }

    /// The level of reactive power that a setpoint asks for.
    pub fn reactive_setpoint(&self) -> Option<f64> {
        let is_on =
            |model, enable| self.is_on(model, enable) || self.has(MapFault::VarEnableIgnored);
        let of_nominal = |model, name| {
            let most =
                self.get(model, name).unwrap_or(self.plant.size.watts * MOST_REACTIVE / 100.0);
            Some(most / self.get(121, "WMax").unwrap_or(self.plant.size.watts))
        };
        let old = is_on(123, "VArPct_Ena").then(|| {
            match self.mode(
                123,
                "VArPct_Mod",
                &[("VArWMaxPct", 1.0), ("VArMaxPct", 2.0), ("VArAvalPct", 3.0)],
            )? {
                1.0 => self.obeyed(123, "VArWMaxPct", 1.0),
                2.0 => Some(self.obeyed(123, "VArMaxPct", 1.0)? * of_nominal(121, "VArMaxQ1")?),
                3.0 => Some(self.obeyed(123, "VArAvalPct", 1.0)? * of_nominal(122, "VArAval")?),
                _ => None,
            }
        });
        let new = || match self.mode(704, "VarSetMod", &[("VarSetPct", 0.0), ("VarSet", 4.0)]) {
            Some(4.0) => self.obeyed(704, "VarSet", 100.0 / self.plant.size.watts),
            _ => self.obeyed(704, "VarSetPct", 1.0),
        };
        let sign = if self.has(MapFault::VarInverted) { -1.0 } else { 1.0 };
        old.flatten().or_else(
            || {
                if self.is_on(704, "VarSetEna") { Some(new()? * sign) } else { None }
            },
        )
    }

    /// The power factor that is asked for, as tan phi in percent.
    pub fn power_factor_setpoint(&self) -> Option<f64> {
        let old = self.is_on(123, "OutPFSet_Ena") || self.has(MapFault::FactorEnableIgnored);
        let new = || {
            let sign = if self.get(704, "PFWInj.Ext") == Some(1.0) { -1.0 } else { 1.0 };
            self.misread(704, "PFWInj.PF", tangent(self.get(704, "PFWInj.PF")? * sign))
        };
        let of_new = self.is_on(704, "PFWInjEna").then(new).flatten();
        of_new.or_else(|| {
            if old {
                self.misread(123, "OutPFSet", tangent(self.get(123, "OutPFSet")?))
            } else {
                None
            }
        })
    }

    /// What the active curve of that model gives at `at`, if it is enabled.
    fn curve(
        &self,
        model: u16,
        [across, up]: [&str; 2],
        at: f64,
        ignored: MapFault,
    ) -> Option<f64> {
        self.get(model, "Ena").filter(|&enable| enable == 1.0 && !self.has(ignored))?;
        let count = self.get(model, "Crv[1].ActPt")?.min(self.get(model, "NPt")?) as usize;
        let axis = |name| {
            (1..=count)
                .map(|number| self.get(model, &format!("Crv[1].Pt[{number}].{name}")))
                .collect::<Option<Vec<_>>>()
        };
        if count > 0 { Some(interpolate(&axis(across)?, &axis(up)?, at)) } else { None }
    }

    /// Runs the plant of a device that is nothing but this map.
    pub(super) fn produce(&mut self, values: &Values, elapsed: Duration) {
        use MapFault::*;
        if elapsed.is_zero() && std::mem::replace(&mut self.plant.is_current, true) {
            return;
        }
        let mut asked = [self.limit(), self.reactive_setpoint(), self.power_factor_setpoint()];
        let flaws = [
            [LimitInert, LimitOvershoots, LimitLatches],
            [VarInert, VarOvershoots, VarLatches],
            [FactorInert, FactorOvershoots, FactorLatches],
        ];
        for (place, [inert, overshoots, latches]) in flaws.into_iter().enumerate() {
            self.plant.last[place] = asked[place].or(self.plant.last[place]);
            let level = if self.has(latches) { self.plant.last[place] } else { asked[place] };
            asked[place] = if self.has(inert) {
                None
            } else {
                level.map(|level| if self.has(overshoots) { level * 1.4 } else { level })
            };
        }
        let pace = Pace::new(&values.readings, 0.0);
        let available = CLEAR_DAY * values.sun();
        let limit = asked[0]
            .unwrap_or(100.0)
            .min(self.curve(706, ["V", "W"], 100.0, VoltWattIgnored).unwrap_or(100.0));
        let charge = self.plant.now.charge;
        let [least, most] = [(charge < 1.0, -100.0), (charge > 0.0, 100.0)]
            .map(|(can, end)| if can { end } else { 0.0 });
        let battery = self.battery_setpoint().map(|level| level.clamp(least, most));
        let level = self.plant.drives[0].run(
            values.now,
            battery.map_or(limit, |level| level.min(limit)),
            pace,
        );
        let is_disconnected = self.get(123, "Conn") == Some(0.0) && !self.has(DisconnectIgnored);
        let active = match battery {
            _ if is_disconnected => 0.0,
            Some(_) => level,
            None => level.min(available).max(0.0),
        };
        let of_curve = self
            .curve(705, ["V", "Var"], 100.0, VoltVarIgnored)
            .or_else(|| self.curve(712, ["W", "Var"], active, WattVarIgnored));
        let by_level = self.plant.drives[1].run(
            values.now,
            of_curve.or(asked[1]).unwrap_or_default(),
            pace.unramped(),
        );
        let by_factor =
            self.plant.drives[2].run(values.now, asked[2].unwrap_or_default(), pace.unramped());
        let reactive = (by_level + by_factor * active / 100.0).clamp(-MOST_REACTIVE, MOST_REACTIVE);
        let rated = self.plant.size.watts;
        let watts = |level: f64| {
            let exact = level * rated / 100.0;
            if values.readings.is("sim.plant", "noisy") { values.moving(exact) } else { exact }
        };
        let before = self.plant.now;
        let energy = watts(active) * elapsed.as_secs_f64() / 3600.0;
        let drawn = if battery.is_some() { energy / (rated * BATTERY_HOURS) } else { 0.0 };
        self.plant.now = Moment {
            active: watts(active),
            reactive: if active > 0.0 { watts(reactive) } else { 0.0 },
            available: watts(available),
            energy_out: before.energy_out + energy.max(0.0),
            energy_in: before.energy_in - energy.min(0.0),
            charge: (before.charge - drawn).clamp(0.0, 1.0),
            is_disconnected,
            seconds: values.now.as_secs_f64(),
        };
        self.show_flow();
    }

    fn show_flow(&mut self) {
        for index in 0..self.plant.shown.len() {
            let (place, flow) = self.plant.shown[index];
            self.set_point(place, flow.value(&self.plant.now));
        }
    }

    /// Keeps the plant from moving a point that a fault has its own values for.
    pub(super) fn stop_showing(&mut self, address: u16) {
        self.plant.shown.retain(|&(place, _)| {
            self.points.get(place).is_some_and(|point| point.span.address != address)
        });
    }
}
