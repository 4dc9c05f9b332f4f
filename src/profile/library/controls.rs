//! The controls that a profile states, and those that follow from its other rules.

use toml::Spanned;

use super::located::{Located, mistake};
use super::rules::{derived, number, writable};
use crate::profile::{
    Condition, Control, ControlForm, Effect, Nominal, PointId, Profile, Quantity, Shown, Switch,
    Timer, schema, tie_reactive_controls,
};

pub fn add(file: &schema::File, profile: &mut Profile) -> Result<(), Located> {
    let mut controls: Vec<Control> = Vec::new();
    // An extension's own come last, and replace those that it inherits.
    for rule in file.control.iter().rev() {
        let control = stated(rule, profile)?;
        match control.forms.iter().find(|form| has_setpoint(&controls, form.setpoint)) {
            Some(_) if file.is_inherited(rule) => {}
            Some(form) => {
                let label = profile[form.setpoint].label();
                return Err(mistake(rule, format!("{label} is a setpoint of two controls")));
            }
            None => controls.insert(0, control),
        }
    }
    let leased = profile.lease.iter().flat_map(|lease| &lease.setpoints);
    for id in leased.map(|setpoint| setpoint.write).chain(profile.settable()) {
        if !has_setpoint(&controls, id) {
            controls.extend(implied(profile, id, &controls));
        }
    }
    tell_the_available_power(&mut controls);
    controls.iter_mut().for_each(|control| complete_effect(profile, control));
    tie_reactive_controls(&mut controls);
    profile.controls = controls;
    Ok(())
}

/// Gives the available power to each control that needs it. The power limit names it, and it bears
/// on each nominal power that is worked out from the limit.
fn tell_the_available_power(controls: &mut [Control]) {
    let limit = controls.iter().find(|control| control.quantity == Quantity::PowerLimit);
    let Some(power) = limit.and_then(|control| control.effect.available) else { return };
    for Control { forms, effect, .. } in controls {
        for nominal in forms.iter_mut().map(|form| &mut form.nominal).chain(&mut effect.nominals) {
            if let Nominal::Implied { available, .. } = nominal {
                *available = Some(power);
            }
        }
    }
}

fn has_setpoint(controls: &[Control], id: PointId) -> bool {
    controls.iter().any(|control| control.form_of(id).is_some())
}

fn stated(at: &Spanned<schema::Control>, profile: &Profile) -> Result<Control, Located> {
    let rule = at.get_ref();
    let mut forms: Vec<ControlForm> = Vec::new();
    for setpoint in &rule.setpoints {
        let mut form = form(profile, writable(profile, &setpoint.write)?);
        let point = |at: &Option<_>| at.as_ref().map(|at| number(profile, at)).transpose();
        form.nominal = match (point(&setpoint.percent_of)?, point(&setpoint.at_percent)?) {
            (Some(absolute), Some(percent)) => implied_nominal(profile, absolute, percent),
            (Some(nominal), None) => Nominal::Point(nominal),
            (None, Some(_)) => {
                return Err(mistake(&setpoint.write, "`at-percent` needs `percent-of`"));
            }
            (None, None) => form.nominal,
        };
        forms.push(form);
    }
    let first = forms.first().ok_or(mistake(at, "a control needs a setpoint"))?.setpoint;
    let unnamed = all_forms(profile, first).into_iter();
    let unnamed =
        Vec::from_iter(unnamed.filter(|&id| forms.iter().all(|form| form.setpoint != id)));
    forms.extend(unnamed.into_iter().map(|id| form(profile, id)));
    for form in &mut forms {
        form.action.has_stated_sign = rule.quantity.is_reactive() && !rule.either_sign;
    }
    Ok(Control {
        shows: rule.shows.as_ref().map(|at| derived(profile, at)).transpose()?,
        upset_by: rule.upset_by.iter().map(|at| writable(profile, at)).collect::<Result<_, _>>()?,
        effect: stated_effect(rule, profile)?,
        ..Control::new(rule.quantity, forms)
    })
}

fn implied_nominal(profile: &Profile, absolute: PointId, percent: PointId) -> Nominal {
    let shown = |display| Shown {
        display,
        setpoint: profile.ids().find(|&id| profile[id].on_write.shows == Some(display)),
    };
    Nominal::Implied { absolute: shown(absolute), percent: shown(percent), available: None }
}

fn stated_effect(rule: &schema::Control, profile: &Profile) -> Result<Effect, Located> {
    let optional = |at: &Option<_>| at.as_ref().map(|at| derived(profile, at)).transpose();
    let nominal = |nominal: &schema::Nominal| {
        let absolute = number(profile, &nominal.point)?;
        Ok(optional(&nominal.at_percent)?.map_or(Nominal::Point(absolute), |percent| {
            implied_nominal(profile, absolute, percent)
        }))
    };
    let condition = |condition: &schema::Condition| {
        if condition.is.is_empty() {
            Err(mistake(&condition.point, "`overridden` needs a value"))
        } else {
            Ok(Condition { point: number(profile, &condition.point)?, is: condition.is.clone() })
        }
    };
    let needs_active_power =
        rule.quantity == Quantity::PowerFactor && rule.active_power.len() != rule.measured.len();
    if let Some(at) = rule.measured.first()
        && needs_active_power
    {
        return Err(mistake(
            at,
            "a power factor is measured by the reactive power, so each of `measured` needs its `active-power`",
        ));
    }
    Ok(Effect {
        computed: optional(&rule.computed)?,
        measured: rule.measured.iter().map(|at| derived(profile, at)).collect::<Result<_, _>>()?,
        available: optional(&rule.available)?,
        active_power: rule
            .active_power
            .iter()
            .map(|at| derived(profile, at))
            .collect::<Result<_, _>>()?,
        nominals: rule.nominal.iter().map(nominal).collect::<Result<_, Located>>()?,
        overridden: rule.overridden.as_ref().map(condition).transpose()?,
        is_optional: rule.optional,
    })
}

/// Adds what the control's gates, its lease and its absolute setpoint say of its effect.
fn complete_effect(profile: &Profile, control: &mut Control) {
    let gate = profile.gates.iter().find(|gate| control.form_of(gate.setpoint).is_some());
    let lease = profile.lease.as_ref().filter(|lease| control.has(lease.setpoints[0].write));
    let effect = &mut control.effect;
    effect.measured.extend(gate.map(|gate| gate.power).filter(|id| !effect.measured.contains(id)));
    let of_forms = control.forms.iter().map(|form| form.nominal);
    for nominal in gate.map(|gate| Nominal::Point(gate.nominal)).into_iter().chain(of_forms) {
        if matches!(nominal, Nominal::Point(_) | Nominal::Implied { .. })
            && !effect.nominals.contains(&nominal)
        {
            effect.nominals.push(nominal);
        }
    }
    // A full or an empty battery follows nothing.
    effect.is_optional |= control.quantity == Quantity::Battery;
    if let Some(lease) = lease
        && effect.is_visible()
    {
        let overriding = lease.mode.as_ref().filter(|mode| !mode.overriding.is_empty());
        effect.computed = effect.computed.or(lease.effect());
        effect.overridden =
            effect
                .overridden
                .take()
                .or(overriding
                    .map(|mode| Condition { point: mode.point, is: mode.overriding.clone() }));
    }
}

/// The control that a point's own keys imply. `None` for a plain setting.
fn implied(profile: &Profile, id: PointId, known: &[Control]) -> Option<Control> {
    let mut ids = all_forms(profile, id);
    ids.retain(|&id| !has_setpoint(known, id));
    let point = &profile[*ids.first()?];
    let lease = profile.lease.as_ref().filter(|lease| lease.setpoint_written_at(id).is_some());
    let gate = profile.gates.iter().find(|gate| ids.contains(&gate.setpoint));
    let quantity = match (lease, gate) {
        (Some(lease), _) if lease.neutral > 0.0 => Quantity::PowerLimit,
        (_, Some(gate)) if gate.two_way => Quantity::Battery,
        (_, Some(_)) => Quantity::PowerLimit,
        _ if point.unit == "%" && point.default == Some(100.0) => Quantity::PowerLimit,
        _ if lease.is_some() || ids.len() > 1 || point.on_write.when.is_some() => Quantity::Other,
        _ => return None,
    };
    Some(Control {
        shows: if point.on_write.when.is_none() { point.on_write.shows } else { None },
        ..Control::new(quantity, ids.into_iter().map(|id| form(profile, id)).collect())
    })
}

/// All the forms of a setpoint, the relative one first.
fn all_forms(profile: &Profile, id: PointId) -> Vec<PointId> {
    match (&profile.lease, profile[id].on_write.form_of) {
        (Some(lease), _) if lease.setpoint_written_at(id).is_some() => {
            lease.setpoints.iter().map(|setpoint| setpoint.write).collect()
        }
        (_, Some(relative)) => vec![relative, id],
        _ => [id].into_iter().chain(profile.other_form(id)).collect(),
    }
}

fn form(profile: &Profile, id: PointId) -> ControlForm {
    let on_write = &profile[id].on_write;
    let lease = profile.lease.as_ref();
    let leased = lease.and_then(|lease| Some((lease, lease.setpoint_written_at(id)?)));
    let gate = profile.gates.iter().find(|gate| gate.setpoint == id && !gate.is_relative);
    let nominal = match (leased, gate) {
        (Some((_, setpoint)), _) if let Some(base) = setpoint.percent_of => Nominal::Point(base),
        (Some((lease, _)), _) if lease.neutral > 0.0 => Nominal::Fixed(lease.neutral),
        (_, Some(gate)) => Nominal::Point(gate.nominal),
        _ if on_write.form_of.is_some() => Nominal::Unknown,
        _ => Nominal::PERCENT,
    };
    let switch = |when| Some(Switch { point: profile.switch_of(when)?, on: when.is.clone() });
    ControlForm {
        switches: on_write.when.iter().filter_map(switch).collect(),
        timer: leased.map(|(lease, _)| Timer {
            point: lease.valid_time,
            unit: lease.valid_time_unit,
            fallback_switch: None,
        }),
        ..ControlForm::new(id, nominal)
    }
}
