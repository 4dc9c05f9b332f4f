//! Turns every way of writing a control down into a `Control`.

mod contradictions;
mod earlier_keys;
mod effect;
mod inheriting;
mod stated;
mod steps;
#[cfg(test)]
mod tests;
mod timeout;

use super::located::{Located, mistake};
use crate::profile::{
    Condition, Control, ControlForm, Nominal, PointId, Profile, Quantity, Switch, is_amount,
    prefix_of, schema, tie_reactive_controls,
};

pub fn add(file: &schema::File, profile: &mut Profile) -> Result<(), Located> {
    profile.controls = stated_controls(file, profile)?;
    tie_points(profile);
    earlier_keys::add(file, profile)?;
    let mut controls = std::mem::take(&mut profile.controls);
    for control in &mut controls {
        effect::complete(profile, control);
        control.forms.iter_mut().for_each(|form| form.unit_ratio = unit_ratio(profile, form));
    }
    effect::tell_the_available_power(&mut controls);
    tie_reactive_controls(&mut controls);
    profile.controls = controls;
    Ok(())
}

/// The controls of the `[[control]]` tables. An extension's own replace those that it inherits.
fn stated_controls(file: &schema::File, profile: &Profile) -> Result<Vec<Control>, Located> {
    let mut controls: Vec<Control> = Vec::new();
    for rule in file.control.iter().rev() {
        let control = stated::control(rule, profile)?;
        let shared = |other: &Control| {
            control.forms.iter().map(|form| form.setpoint).find(|&id| other.form_of(id).is_some())
        };
        match controls.iter_mut().find_map(|other| Some((shared(other)?, other))) {
            Some((_, own)) if file.is_inherited(rule) => inheriting::complete(own, control),
            Some((id, _)) => {
                return Err(mistake(
                    rule,
                    format!("{} is a setpoint of two controls", profile[id].label()),
                ));
            }
            None => controls.insert(0, control),
        }
        if controls.iter().filter(|control| control.is_displayed()).count() > 1 {
            return Err(mistake(
                rule,
                "only one control may give `shows` in its setpoints; give this one `shows` beside `setpoints`",
            ));
        }
    }
    Ok(controls)
}

/// Gives each setpoint's point what its control says of it: its first switch, and its first form.
fn tie_points(profile: &mut Profile) {
    for control in profile.controls.clone() {
        let is_relative = |form: &&ControlForm| matches!(form.nominal, Nominal::Fixed(_));
        let first = control.forms.iter().find(is_relative).unwrap_or(&control.forms[0]).setpoint;
        let is_untied = !control.is_displayed() && profile[first].on_write.form_of.is_none();
        for form in &control.forms {
            let readable = form.switches.iter().find(|switch| !profile[switch.point].write_only);
            let when = readable.map(|Switch { point, on, .. }| Condition {
                point: profile[*point].on_write.shows.unwrap_or(*point),
                is: on.clone(),
            });
            let on_write = &mut profile[form.setpoint].on_write;
            on_write.when = on_write.when.take().or(when);
            if is_untied && form.setpoint != first {
                on_write.form_of.get_or_insert(first);
            }
        }
    }
    if profile.index.0.is_some() {
        profile.build_index();
    }
}

/// The form that a point's own `when` and `form-of` describe.
fn form_by_its_point(profile: &Profile, id: PointId) -> ControlForm {
    let on_write = &profile[id].on_write;
    let nominal = if on_write.form_of.is_some() { Nominal::Unknown } else { Nominal::PERCENT };
    let switch = |when: &Condition| {
        let point = profile.switch_of(when)?;
        Some(Switch::new(point, &profile[point], &when.is))
    };
    ControlForm {
        switches: on_write.when.iter().filter_map(switch).collect(),
        ..ControlForm::new(id, nominal)
    }
}

/// A setpoint and the one that `form-of` ties to it, the relative one first.
fn tied_forms(profile: &Profile, id: PointId) -> Vec<PointId> {
    match profile[id].on_write.form_of {
        Some(relative) => vec![relative, id],
        None => [id].into_iter().chain(profile.other_form(id)).collect(),
    }
}

fn unit_ratio(profile: &Profile, form: &ControlForm) -> f64 {
    let own = &profile[form.setpoint].unit;
    match form.nominal.point().map(|id| &profile[id].unit) {
        Some(nominal) if is_amount(nominal) && is_amount(own) => {
            prefix_of(nominal) / prefix_of(own)
        }
        _ => 1.0,
    }
}

/// Whether the documents are taken to say which way a positive value moves the plant.
fn has_a_sign(quantity: Quantity) -> bool {
    quantity.is_reactive() || quantity == Quantity::Battery
}
