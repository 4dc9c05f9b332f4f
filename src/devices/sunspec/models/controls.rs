//! The controls that a chain of models holds. Models 123 and 704 are two ways to the same ones.

use std::time::Duration;

use super::{INVERTERS, beside, model_point};
use crate::profile::{
    Action, Condition, Control, ControlForm, Direction, Effect, Ending, Length, Nominal, PointId,
    Profile, Quantity, Switch, Timeout, Timer, tie_reactive_controls,
};

/// A setpoint as a model defines it.
#[derive(Clone, Copy)]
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
];

/// The setpoints of active power. They limit a plant without storage, and make one with storage
/// charge or discharge.
const ACTIVE_SETPOINTS: &[Row] = &[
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
/// The controls of a battery's charging. Their enable is a bit field.
const CHARGING: &[Row] =
    &[Row { on: &[1.0, 3.0], ..row(124, "InWRte", "StorCtl_Mod", "InOutWRte_RvrtTms") }];
const DISCHARGING: &[Row] =
    &[Row { on: &[2.0, 3.0], ..row(124, "OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms") }];

const STORAGE_MODELS: [u16; 3] = [124, 713, 802];
const CHARGE_RATINGS: [(u16, &str); 2] = [(120, "MaxChaRte"), (702, "WChaRteMaxRtg")];

/// The points that say what 100 % of the power is, the best first. Two settings come before two ratings.
pub const NOMINAL_POWER: [(u16, &str); 4] =
    [(121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg")];

/// Points that change what 100 % is, stop the plant, or switch on a function that moves the power.
const UPSET_ACTIVE_POWER: &[(u16, &str)] = &[
    (121, "WMax"),
    (702, "WMax"),
    (123, "Conn"),
    (123, "Conn_RvrtTms"),
    (703, "ES"),
    (715, "OpCtl"),
    (715, "ControllerHb"),
    (127, "ModEna"),
    (132, "ModEna"),
    (134, "ModEna"),
    (706, "Ena"),
    (711, "Ena"),
];
const UPSET_REACTIVE_POWER: &[(u16, &str)] =
    &[(126, "ModEna"), (128, "ModEna"), (131, "ModEna"), (705, "Ena"), (712, "Ena")];

/// The enables of the curves that may govern the reactive power in place of the setpoint.
const REACTIVE_CURVES: &[(u16, &str)] =
    &[(126, "ModEna"), (131, "ModEna"), (705, "Ena"), (712, "Ena")];

/// Whether the device has a battery, by its models or by a rating. `value` gives a point's value.
pub fn has_storage(
    has_model: impl Fn(u16) -> bool,
    value: impl Fn(u16, &str) -> Option<f64>,
) -> bool {
    STORAGE_MODELS.into_iter().any(has_model)
        || CHARGE_RATINGS
            .iter()
            .any(|&(model, name)| value(model, name).is_some_and(|rating| rating > 0.0))
}

/// The controls that a device's models give. `value` gives the value of a point that the device
/// implements.
pub fn controls(profile: &Profile, value: &dyn Fn(PointId) -> Option<f64>) -> Vec<Control> {
    let has_model = |model| model_point(profile, model, "ID").is_some();
    let has_storage =
        has_storage(has_model, |model, name| value(model_point(profile, model, name)?));
    controls_given_storage(profile, value, has_storage)
}

/// The same, where it is given whether the device has a battery.
pub fn controls_given_storage(
    profile: &Profile,
    value: &dyn Fn(PointId) -> Option<f64>,
    has_storage: bool,
) -> Vec<Control> {
    let has_value = &|id| value(id).is_some();
    let first = |(model, name): &(u16, &str)| {
        model_point(profile, *model, name).filter(|&id| has_value(id))
    };
    let nominal = NOMINAL_POWER.iter().find_map(first).map_or(Nominal::Unknown, Nominal::Point);
    let models = Models { profile, has_value, nominal };
    // A percentage refers to the setting where that has a value, and else to the rating.
    let is_set = |&id: &PointId| value(id).is_some_and(|watts| watts > 0.0);
    let [settings, ratings] = [&NOMINAL_POWER[..2], &NOMINAL_POWER[2..]].map(|keys| {
        Vec::from_iter(keys.iter().filter_map(first).filter(is_set).map(Nominal::Point))
    });
    let (limits, setpoints) = if has_storage {
        (ACTIVE_POWER.into(), ACTIVE_SETPOINTS)
    } else {
        ([ACTIVE_POWER, ACTIVE_SETPOINTS].concat(), &[][..])
    };
    let mut active = models.control(Quantity::PowerLimit, &limits, UPSET_ACTIVE_POWER);
    let stop = |point| Condition { point, is: vec![0.0] };
    active.stopped_by.extend([(123, "Conn"), (703, "ES")].iter().filter_map(first).map(stop));
    let measured = |names: &[&str]| {
        let mut all =
            INVERTERS.iter().flat_map(|&model| names.iter().map(move |&name| (model, name)));
        all.find_map(|key| first(&key))
    };
    active.effect = Effect {
        measured: Vec::from_iter(measured(&["W"])),
        available: first(&(122, "WAval")),
        nominals: if settings.is_empty() { ratings } else { settings },
        // A device under local control need follow no setpoint.
        requires: Vec::from_iter(
            first(&(715, "LocRemCtl")).map(|point| Condition { point, is: vec![0.0] }),
        ),
        ..Effect::default()
    };
    let mut battery = models.control(Quantity::Battery, setpoints, UPSET_ACTIVE_POWER);
    battery.effect = Effect { available: None, ..active.effect.clone() };
    battery.forms.iter_mut().for_each(|form| form.action.has_stated_sign = true);
    // No model says whether a setpoint keeps to a limit, so it is left alone under one.
    active.upset_by.extend(battery.points());
    let reactive = measured(&["Var", "VAr"]).and_then(|id| {
        let own = beside(profile, id, "W");
        Some((id, own.filter(|&own| value(own).is_some()).or(measured(&["W"])).or(own)?))
    });
    let is_on =
        |point| Some(Condition { point, is: vec![value(point).filter(|&value| value != 0.0)?] });
    let effect = Effect {
        measured: Vec::from_iter(reactive.map(|(id, _)| id)),
        active_power: Vec::from_iter(reactive.map(|(_, active)| active)),
        available: None,
        overridden: REACTIVE_CURVES.iter().filter_map(first).find_map(is_on),
        ..active.effect.clone()
    };
    let of_reactive = |quantity, rows| {
        let mut control = Control {
            effect: effect.clone(),
            ..models.control(quantity, rows, UPSET_REACTIVE_POWER)
        };
        let is_new = |id: PointId| profile[id].in_model.is_some_and(|fact| fact.model > 700);
        for form in &mut control.forms {
            // Makers differ on the signs of the older models.
            form.action.has_stated_sign =
                is_new(form.setpoint) && reactive.is_some_and(|(id, _)| is_new(id));
        }
        control
    };
    let mut controls = vec![
        active,
        of_reactive(Quantity::ReactivePower, REACTIVE_POWER),
        of_reactive(Quantity::PowerFactor, POWER_FACTOR),
        battery,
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
        // With no mode to choose, nothing says which of an enable's setpoints it puts in force.
        let enables = Vec::from_iter(control.forms.iter().map(|form| form.switches.clone()));
        for form in control.forms.iter_mut().filter(|form| form.switches.len() == 1) {
            form.action.is_dormant |= enables.iter().filter(|it| **it == form.switches).count() > 1;
        }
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

    /// The settings of that name, in each model of that id.
    fn all(&self, (model, name): (u16, &str)) -> Vec<PointId> {
        let mut ids = self.profile.ids_where(|point| {
            point.name == name && point.in_model.is_some_and(|fact| fact.model == model)
        });
        ids.retain(|&id| self.is_setting(id));
        ids
    }

    fn action(&self, row: &Row, setpoint: PointId) -> Action {
        let own =
            |name: &str| beside(self.profile, setpoint, name).filter(|&id| (self.has_value)(id));
        let of_model =
            |model, name| model_point(self.profile, model, name).filter(|&id| (self.has_value)(id));
        let of_stem = |name| own(&format!("{}_{name}", row.timer.strip_suffix("_RvrtTms")?));
        let scale = |id: Option<PointId>| id.map_or(Nominal::Unknown, Nominal::Point);
        Action {
            full_scale: match row.setpoint {
                "VArMaxPct" => Some(scale(of_model(121, "VArMaxQ1"))),
                "VArAvalPct" => Some(scale(of_model(122, "VArAval"))),
                _ => None,
            },
            has_stated_sign: false,
            window: of_stem("WinTms"),
            ramp: of_stem("RmpTms"),
            is_dormant: row.setpoint == "PFWAbs.PF",
        }
    }

    /// The setpoint, and the one that its timer falls back to.
    fn forms(&self, row: &Row, setpoint: PointId) -> Vec<ControlForm> {
        let setting =
            |name: &str| beside(self.profile, setpoint, name).filter(|&id| self.is_setting(id));
        let switch =
            |name: &str, on: &[f64]| setting(name).map(|id| Switch::new(id, &self.profile[id], on));
        // Another mode would put another setpoint in force, so no test switches a mode off.
        let mode = row.mode.and_then(|(name, values)| switch(name, values));
        let mode = mode.map(|mode| Switch { off: None, ..mode });
        let fallback_switch = switch(&format!("{}Rvrt", row.enable), row.on);
        let timeout = setting(row.timer).map(|point| {
            let ending = Ending::Reverts {
                fallback_switch: fallback_switch.as_ref().map(|switch| switch.point),
            };
            let length = Length::Setting(Timer { point, unit: Duration::from_secs(1) });
            // The older models say only "timeout period".
            Timeout { may_need_silence: row.model < 700, ..Timeout::new(length, ending) }
        });
        // A power factor of the newer models has no sign. 0 is overexcited, and 1 underexcited.
        let excitation = row
            .setpoint
            .strip_suffix(".PF")
            .and_then(|group| beside(self.profile, setpoint, &format!("{group}.Ext")));
        let direction = excitation.filter(|&id| (self.has_value)(id)).map(|point| Direction {
            point,
            positive: 0.0,
            negative: 1.0,
            stop: None,
            is_in_same_request: true,
        });
        let nominal = if row.is_absolute { self.nominal } else { Nominal::PERCENT };
        let form = |setpoint, enable: Option<Switch>, is_fallback| ControlForm {
            switches: Vec::from_iter(enable.into_iter().chain(mode.clone())),
            direction,
            timeout: timeout.clone(),
            is_fallback,
            action: self.action(row, setpoint),
            ..ControlForm::new(setpoint, nominal)
        };
        let fallback = setting(&match row.setpoint.split_once('.') {
            Some((group, point)) => format!("{group}Rvrt.{point}"),
            None => format!("{}Rvrt", row.setpoint),
        });
        let main = form(setpoint, switch(row.enable, row.on), false);
        [main].into_iter().chain(fallback.map(|id| form(id, fallback_switch, true))).collect()
    }
}

fn row_key(row: &Row) -> (u16, &str) {
    (row.model, row.setpoint)
}
