//! The level that a setpoint asks for.

use crate::codec::shows;
use crate::model::passive::controls::command::Asked;
use crate::model::passive::controls::row::Setting;
use crate::profile::{is_power, prefix_of};

/// The setpoint that the displays show to govern.
pub(super) fn displayed_in_force(setting: &Setting<'_>) -> Option<Asked> {
    let Setting { control, seen, .. } = *setting;
    control.forms.iter().find_map(|form| {
        let asked = Asked { setpoint: form.setpoint, value: seen.specified_number(form.display?)? };
        let level = level_of_asked(asked, setting)?;
        let is_result = control.result().is_none_or(|id| shows(seen.number(id), level));
        // A register that is idle may read 0.
        let governs =
            control.mode.as_ref().and_then(|mode| Some(seen.number(mode.point)? == mode.governs));
        (is_result && governs.unwrap_or(level != 0.0)).then_some(asked)
    })
}

/// The level of a setpoint's value. An absolute one goes by its own base, or else by the nominal power.
pub(super) fn level_of_asked(asked: Asked, setting: &Setting<'_>) -> Option<f64> {
    let Setting { control, seen, nominal, .. } = *setting;
    let unit = &seen.profile[asked.setpoint].unit;
    let by_nominal = || Some(nominal.filter(|_| is_power(unit))? / 100.0 / prefix_of(unit));
    let form = control.form_of(asked.setpoint)?;
    let per_level = if is_power(unit) { by_nominal() } else { None }
        .or_else(|| form.per_level(|id| seen.scaled(id)));
    if asked.value == 0.0 { Some(0.0) } else { Some(asked.value / per_level?) }
}

pub(super) fn restricts(asked: Asked, setting: &Setting<'_>) -> bool {
    level_of_asked(asked, setting).is_none_or(|level| level < 100.0)
}
