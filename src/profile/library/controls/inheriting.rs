//! What an extension's control keeps of the one that it replaces.

use crate::profile::{Control, Nominal, Quantity};

/// Keeps how the device works: its other setpoints, its switches and its timeout. Without those the
/// plant would lose protection, so an extension need not repeat them.
pub fn complete(own: &mut Control, inherited: Control) {
    let has_activations = inherited.forms.iter().any(|form| form.activated().is_some());
    if own.timeout().is_none() && inherited.timeout().is_some() {
        own.sources = inherited.sources;
        own.neutral = inherited.neutral;
        own.lowest = own.lowest.take().or(inherited.lowest);
        own.mode = inherited.mode;
    }
    own.limited_by.extend(inherited.limited_by);
    if has_activations {
        let effect = &mut own.effect;
        let more = Vec::from_iter(
            inherited.effect.measured.into_iter().filter(|id| !effect.measured.contains(id)),
        );
        effect.measured.extend(more);
        effect.is_optional |= inherited.effect.is_optional && own.quantity == Quantity::Battery;
    }
    let mut forms = Vec::new();
    for form in inherited.forms {
        let Some(place) = own.forms.iter().position(|other| other.setpoint == form.setpoint) else {
            forms.push(form);
            continue;
        };
        let mut restated = own.forms.remove(place);
        if restated.timeout.is_none() {
            (restated.timeout, restated.display) = (form.timeout, form.display);
        }
        if restated.switches.is_empty() || has_activations && restated.switches.len() == 1 {
            restated.switches = form.switches;
        }
        if restated.nominal == Nominal::Unknown {
            restated.nominal = form.nominal;
        }
        restated.action.has_stated_sign &=
            form.action.has_stated_sign || own.quantity != Quantity::Battery;
        forms.push(restated);
    }
    own.forms.splice(..0, forms);
}
