//! The simulated inverter's power, and the measurements that follow from it.

use std::time::Duration;

use super::Inverter;
use super::faults::MapFault;
use super::spoiling::ENERGY;
use crate::devices::sunspec::models::{INVERTERS, sensible_range};
use crate::profile::{Measure, Point};
use crate::sim::{Drive, Pace, Values, interpolate, tangent};

pub const RATED: f64 = 10_000.0;
/// The level that a clear day gives.
const CLEAR_DAY: f64 = 90.0;
const MOST_REACTIVE: f64 = 44.0;
pub const VOLTAGE: f64 = 230.0;

#[derive(Default)]
pub struct Plant {
    drives: [Drive; 3],
    pub has_storage: bool,
    /// What each of the three was last asked for, for the faults that keep it.
    last: [Option<f64>; 3],
    /// The energy since the start, in watt-hours.
    energy: f64,
    /// The points that show the flow of power, by their place.
    shown: Vec<(usize, Flow)>,
    /// Whether nothing has been written since the points were worked out.
    pub is_current: bool,
}

/// Two states of model 103.
const OFF: f64 = 1.0;
const MPPT: f64 = 4.0;

#[derive(Clone, Copy)]
enum Flow {
    Active(f64),
    Reactive(f64),
    Apparent(f64),
    Current(f64),
    PowerFactor(f64),
    Energy,
}

fn flow_of(point: &Point) -> Option<Flow> {
    let is_phase =
        ["phA", "phB", "phC", "L1", "L2", "L3"].iter().any(|end| point.name.ends_with(end));
    let share = if is_phase { 1.0 / 3.0 } else { 1.0 };
    let is_of_the_grid = !point.name.contains("DC") && !point.name.contains('.');
    Some(match (point.measures, point.unit.to_lowercase().as_str()) {
        _ if ["WH", "TotWhInj"].contains(&point.name.as_str()) => Flow::Energy,
        (Measure::PowerFactor, unit) => Flow::PowerFactor(if unit == "pct" { 100.0 } else { 1.0 }),
        (Measure::Power, "w") if is_of_the_grid => Flow::Active(share),
        (Measure::Power, "var") => Flow::Reactive(share),
        (Measure::Power, "va") => Flow::Apparent(share),
        (Measure::Current, _) if is_of_the_grid => Flow::Current(share),
        _ => return None,
    })
}

/// What a point that gives an inverter's state reads while it gives power.
fn state_at_work(point: &Point) -> Option<f64> {
    match (point.in_model?.model, point.name.as_str()) {
        (701, "St" | "ConnSt") => Some(1.0),
        (701, "InvSt") => Some(3.0),
        (model, "St") if INVERTERS.contains(&model) => Some(MPPT),
        _ => None,
    }
}

impl Inverter {
    /// Gives each measurement a value that a real one could have.
    pub(super) fn start_plant(&mut self) {
        for place in 0..self.points.len() {
            let point = &self.points[place];
            self.plant.shown.extend(flow_of(point).map(|flow| (place, flow)));
            let value = match point.measures {
                Measure::Temperature => 35.0,
                Measure::Frequency => 50.02,
                Measure::Voltage
                    if ["PPV", "LLV", "VL1L2", "VL2L3", "VL3L1"]
                        .iter()
                        .any(|prefix| point.name.starts_with(prefix)) =>
                {
                    398.0
                }
                Measure::Voltage => VOLTAGE,
                Measure::Share => 60.0,
                Measure::PowerFactor => {
                    if point.unit == "Pct" {
                        100.0
                    } else {
                        1.0
                    }
                }
                _ if let Some(state) = state_at_work(point) => state,
                _ => match (sensible_range(point), point.name.as_str()) {
                    (_, "OutPFSet") | (None, _) => continue,
                    (_, "ESVHi") => 105.0,
                    (_, "ESVLo") => 92.0,
                    (_, "ESHzHi") => 50.1,
                    (_, "ESHzLo") => 49.5,
                    _ => 0.85,
                },
            };
            self.set_point(place, value);
        }
        let most = RATED * MOST_REACTIVE / 100.0;
        for (model, name, value) in [
            (121, "VRef", VOLTAGE),
            (702, "VNom", VOLTAGE),
            (702, "WMax", RATED),
            (121, "VArMaxQ1", most),
            (122, "VArAval", most),
        ] {
            self.set(model, name, value);
        }
        for place in 0..self.points.len() {
            match self.points[place].name.as_str() {
                "WHRtg" => self.set_point(place, 100.0),
                "WHAvail" => self.set_point(place, 60.0),
                _ => {}
            }
        }
    }

    /// The level of reactive power that a setpoint asks for.
    pub fn reactive_setpoint(&self) -> Option<f64> {
        let is_on =
            |model, enable| self.is_on(model, enable) || self.has(MapFault::VarEnableIgnored);
        let of_nominal =
            |model, name| Some(self.get(model, name)? / self.get(121, "WMax").unwrap_or(RATED));
        let old = is_on(123, "VArPct_Ena").then(|| match self.get(123, "VArPct_Mod")? {
            1.0 => self.obeyed(123, "VArWMaxPct", 1.0),
            2.0 => Some(self.obeyed(123, "VArMaxPct", 1.0)? * of_nominal(121, "VArMaxQ1")?),
            3.0 => Some(self.obeyed(123, "VArAvalPct", 1.0)? * of_nominal(122, "VArAval")?),
            _ => None,
        });
        let new = || match self.get(704, "VarSetMod") {
            Some(4.0) => self.obeyed(704, "VarSet", 100.0 / RATED),
            _ => self.obeyed(704, "VarSetPct", 1.0),
        };
        let sign = if self.has(MapFault::VarInverted) { -1.0 } else { 1.0 };
        old.flatten().or_else(|| {
            if self.get(704, "VarSetEna") == Some(1.0) { Some(new()? * sign) } else { None }
        })
    }

    /// The power factor that is asked for, as tan phi in percent.
    pub fn power_factor_setpoint(&self) -> Option<f64> {
        let old = self.is_on(123, "OutPFSet_Ena") || self.has(MapFault::FactorEnableIgnored);
        let new = || {
            let sign = if self.get(704, "PFWInj.Ext") == Some(1.0) { -1.0 } else { 1.0 };
            self.misread(704, "PFWInj.PF", tangent(self.get(704, "PFWInj.PF")? * sign))
        };
        let of_new = (self.get(704, "PFWInjEna") == Some(1.0)).then(new).flatten();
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
        let battery = self.battery_setpoint().map(|level| level.clamp(-100.0, 100.0));
        let level = self.plant.drives[0].run(
            values.now,
            battery.map_or(limit, |level| level.min(limit)),
            pace,
        );
        let active = match battery {
            _ if self.get(123, "Conn") == Some(0.0) && !self.has(DisconnectIgnored) => 0.0,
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
        let watts = |level: f64| {
            if values.readings.is("sim.plant", "noisy") {
                values.moving(level * RATED / 100.0)
            } else {
                level * RATED / 100.0
            }
        };
        self.plant.energy += watts(active.max(0.0)) * elapsed.as_secs_f64() / 3600.0;
        self.set(122, "WAval", watts(available));
        if self.has(SaysOff) {
            self.set(103, "St", OFF);
        }
        self.show_flow(watts(active), if active > 0.0 { watts(reactive) } else { 0.0 });
    }

    fn show_flow(&mut self, active: f64, reactive: f64) {
        use MapFault::*;
        let apparent = active.hypot(reactive);
        let counts = ![ZeroAccumulator, EnergyRescaled, CounterStepsBack, CounterSleeps]
            .iter()
            .any(|&fault| self.has(fault));
        for index in 0..self.plant.shown.len() {
            let (place, flow) = self.plant.shown[index];
            let value = match flow {
                Flow::Active(share) => active * share,
                Flow::Reactive(share) => reactive * share,
                Flow::Apparent(share) => apparent * share,
                Flow::Current(share) => apparent * share / VOLTAGE,
                Flow::PowerFactor(unity) => {
                    if apparent > 0.0 {
                        active / apparent * unity
                    } else {
                        unity
                    }
                }
                Flow::Energy
                    if counts
                        || self.points.get(place).is_some_and(|counter| {
                            counter.format.resolution() == 0.0 || counter.name != "WH"
                        }) =>
                {
                    ENERGY + self.plant.energy.floor()
                }
                Flow::Energy => continue,
            };
            self.set_point(place, value);
        }
    }
}
