//! The controls that a chain of models holds. Models 123 and 704 are two ways to the same ones.

use std::time::Duration;

use super::{beside, model_point};
use crate::profile::{
    Condition, Control, ControlForm, Nominal, PointId, Profile, Quantity, Switch, Timer,
    tie_reactive_controls,
};

/// A setpoint as a model defines it.
struct Row {
    model: u16,
    setpoint: &'static str,
    enable: &'static str,
    /// The values of the enable that put it in force.
    on: &'static [f64],
    /// The point that chooses among the setpoints of one enable, and its values for this one.
    mode: Option<(&'static str, &'static [f64])>,
    timer: &'static str,
    is_absolute: bool,
}

const fn row(model: u16, setpoint: &'static str, enable: &'static str, timer: &'static str) -> Row {
    Row { model, setpoint, enable, on: &[1.0], mode: None, timer, is_absolute: false }
}

impl Row {
    const fn in_mode(self, point: &'static str, values: &'static [f64]) -> Self {
        Self { mode: Some((point, values)), ..self }
    }

    const fn absolute(self) -> Self {
        Self { is_absolute: true, ..self }
    }
}

const ACTIVE_POWER: &[Row] = &[
    row(123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms"),
    row(704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms"),
    row(704, "WSetPct", "WSetEna", "WSetRvrtTms").in_mode("WSetMod", &[0.0]),
    row(704, "WSet", "WSetEna", "WSetRvrtTms").in_mode("WSetMod", &[1.0]).absolute(),
];
const REACTIVE_POWER: &[Row] = &[
    row(123, "VArWMaxPct", "VArPct_Ena", "VArPct_RvrtTms").in_mode("VArPct_Mod", &[1.0]),
    row(123, "VArMaxPct", "VArPct_Ena", "VArPct_RvrtTms").in_mode("VArPct_Mod", &[2.0]),
    row(123, "VArAvalPct", "VArPct_Ena", "VArPct_RvrtTms").in_mode("VArPct_Mod", &[3.0]),
    row(704, "VarSetPct", "VarSetEna", "VarSetRvrtTms").in_mode("VarSetMod", &[0.0, 1.0, 2.0, 3.0]),
    row(704, "VarSet", "VarSetEna", "VarSetRvrtTms").in_mode("VarSetMod", &[4.0]).absolute(),
];
const POWER_FACTOR: &[Row] = &[
    row(123, "OutPFSet", "OutPFSet_Ena", "OutPFSet_RvrtTms"),
    row(704, "PFWInj.PF", "PFWInjEna", "PFWInjRvrtTms"),
    row(704, "PFWAbs.PF", "PFWAbsEna", "PFWAbsRvrtTms"),
];
/// Their enable is a bit field.
const CHARGING: &[Row] =
    &[Row { on: &[1.0, 3.0], ..row(124, "InWRte", "StorCtl_Mod", "InOutWRte_RvrtTms") }];
const DISCHARGING: &[Row] =
    &[Row { on: &[2.0, 3.0], ..row(124, "OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms") }];

/// What 100 % is, best first.
const NOMINAL_POWER: [(u16, &str); 4] =
    [(121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg")];

/// Points that change what 100 % is, stop the plant, or switch on a function that moves the power.
const UPSET_ACTIVE_POWER: &[(u16, &str)] = &[
    (121, "WMax"),
    (702, "WMax"),
    (123, "Conn"),
    (123, "Conn_RvrtTms"),
    (703, "ES"),
    (127, "ModEna"),
    (132, "ModEna"),
    (134, "ModEna"),
    (706, "Ena"),
    (711, "Ena"),
];
const UPSET_REACTIVE_POWER: &[(u16, &str)] =
    &[(126, "ModEna"), (128, "ModEna"), (131, "ModEna"), (705, "Ena"), (712, "Ena")];

/// `has_value`: whether the device implements a point.
pub fn controls(profile: &Profile, has_value: &dyn Fn(PointId) -> bool) -> Vec<Control> {
    let first = |(model, name): &(u16, &str)| {
        model_point(profile, *model, name).filter(|&id| has_value(id))
    };
    let nominal = NOMINAL_POWER.iter().find_map(first).map_or(Nominal::Unknown, Nominal::Point);
    let models = Models { profile, has_value, nominal };
    let mut active = models.control(Quantity::PowerLimit, ACTIVE_POWER, UPSET_ACTIVE_POWER);
    let stop = |point| Condition { point, is: vec![0.0] };
    active.stopped_by.extend([(123, "Conn"), (703, "ES")].iter().filter_map(first).map(stop));
    let mut controls = vec![
        active,
        models.control(Quantity::ReactivePower, REACTIVE_POWER, UPSET_REACTIVE_POWER),
        models.control(Quantity::PowerFactor, POWER_FACTOR, UPSET_REACTIVE_POWER),
        models.control(Quantity::PowerLimit, CHARGING, &[(124, "WChaMax")]),
        models.control(Quantity::PowerLimit, DISCHARGING, &[(124, "WChaMax")]),
    ];
    controls.retain(|control| !control.forms.is_empty());
    tie_reactive_controls(&mut controls);
    controls
}

struct Models<'a> {
    profile: &'a Profile,
    has_value: &'a dyn Fn(PointId) -> bool,
    nominal: Nominal,
}

impl Models<'_> {
    fn control(&self, quantity: Quantity, rows: &[Row], upset_by: &[(u16, &str)]) -> Control {
        let of_row =
            |row| self.all(row_key(row)).into_iter().flat_map(move |id| self.forms(row, id));
        let mut control = Control::new(quantity, rows.iter().flat_map(of_row).collect());
        // A switch may put a setpoint in force that we cannot read or scale.
        let blind = rows.iter().filter(|row| self.all(row_key(row)).is_empty());
        let switches = blind.flat_map(|row| {
            [Some(row.enable), row.mode.map(|(name, _)| name)].map(|name| Some((row.model, name?)))
        });
        let others =
            upset_by.iter().copied().chain(switches.flatten()).flat_map(|key| self.all(key));
        control.upset_by = others.filter(|&id| !control.has(id)).collect();
        control
    }

    fn is_setting(&self, id: PointId) -> bool {
        self.profile[id].tier.is_some() && (self.has_value)(id)
    }

    /// In each model of that id.
    fn all(&self, (model, name): (u16, &str)) -> Vec<PointId> {
        let mut ids = self.profile.ids_where(|point| {
            point.name == name && point.in_model.is_some_and(|fact| fact.model == model)
        });
        ids.retain(|&id| self.is_setting(id));
        ids
    }

    /// The setpoint, and the one that its timer falls back to.
    fn forms(&self, row: &Row, setpoint: PointId) -> Vec<ControlForm> {
        let setting =
            |name: &str| beside(self.profile, setpoint, name).filter(|&id| self.is_setting(id));
        let switch = |name: &str, on: &[f64]| Some(Switch { point: setting(name)?, on: on.into() });
        let mode = row.mode.and_then(|(name, values)| switch(name, values));
        let fallback_switch = switch(&format!("{}Rvrt", row.enable), row.on);
        let timer = setting(row.timer).map(|point| Timer {
            point,
            unit: Duration::from_secs(1),
            fallback_switch: fallback_switch.as_ref().map(|switch| switch.point),
        });
        let nominal = if row.is_absolute { self.nominal } else { Nominal::PERCENT };
        let form = |setpoint, enable: Option<Switch>, is_fallback| ControlForm {
            setpoint,
            nominal,
            switches: enable.into_iter().chain(mode.clone()).collect(),
            timer,
            is_fallback,
        };
        let fallback = setting(&match row.setpoint.split_once('.') {
            Some((group, point)) => format!("{group}Rvrt.{point}"),
            None => format!("{}Rvrt", row.setpoint),
        });
        let own = form(setpoint, switch(row.enable, row.on), false);
        [own].into_iter().chain(fallback.map(|id| form(id, fallback_switch, true))).collect()
    }
}

fn row_key(row: &Row) -> (u16, &str) {
    (row.model, row.setpoint)
}
