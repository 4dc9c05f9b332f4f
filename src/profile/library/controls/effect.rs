//! Resolves where the plant shows what a control does.

use toml::Spanned;

use super::super::located::{Located, mistake};
use super::super::rules::{derived, number};
use crate::profile::{
    Condition, Control, Effect, Nominal, PointId, Profile, Quantity, Shown, control_schema,
    is_amount, schema,
};

pub fn stated(rule: &control_schema::Control, profile: &Profile) -> Result<Effect, Located> {
    let optional = |at: &Option<_>| at.as_ref().map(|at| derived(profile, at)).transpose();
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
        nominals: rule.nominal.iter().map(|at| nominal(at, profile)).collect::<Result<_, _>>()?,
        overridden: rule.overridden.as_ref().map(condition).transpose()?,
        requires: Vec::new(),
        is_optional: rule.optional,
        has_opposite_sign: rule.opposite_sign.as_ref().is_some_and(|sign| *sign.get_ref()),
    })
}

fn nominal(at: &Spanned<control_schema::Nominal>, profile: &Profile) -> Result<Nominal, Located> {
    let rule = at.get_ref();
    match (&rule.point, &rule.at_percent, rule.value) {
        (Some(point), None, None) => Ok(Nominal::Point(number(profile, point)?)),
        (Some(point), Some(percent), None) => {
            Ok(implied_nominal(profile, number(profile, point)?, derived(profile, percent)?))
        }
        (None, None, Some(value)) if value.is_finite() && value > 0.0 => Ok(Nominal::Fixed(value)),
        _ => Err(mistake(at, "a nominal is a `point`, or a `value` above 0")),
    }
}

pub fn implied_nominal(profile: &Profile, absolute: PointId, percent: PointId) -> Nominal {
    let shown = |display| Shown {
        display,
        setpoint: profile.ids().find(|&id| profile[id].on_write.shows == Some(display)),
    };
    Nominal::Implied { absolute: shown(absolute), percent: shown(percent), available: None }
}

/// Counts what is 100 % of an absolute setpoint as a nominal of its control.
pub fn add_nominals_of_forms(Control { forms, effect, .. }: &mut Control) {
    for nominal in forms.iter().map(|form| form.nominal) {
        if nominal.point().is_some() && !effect.nominals.contains(&nominal) {
            effect.nominals.push(nominal);
        }
    }
}

/// Adds what the rest of the control says of its effect.
pub fn complete(profile: &Profile, control: &mut Control) {
    add_nominals_of_forms(control);
    let result = control.result();
    if control.is_displayed() {
        if control.effect.is_visible() {
            let overriding = control.mode.as_ref().filter(|mode| !mode.overriding.is_empty());
            let effect = &mut control.effect;
            effect.computed = effect.computed.or(result);
            effect.overridden =
                effect.overridden.take().or(overriding
                    .map(|mode| Condition { point: mode.point, is: mode.overriding.clone() }));
        }
        return;
    }
    control.shows = control.shows.or(result);
    // The registers that are written do not tell what is in force, so the display has to.
    let needs_a_witness = control.timeout().is_some()
        || control.lowest.is_some()
        || control.commit.is_some()
        || control.points().iter().any(|&id| profile[id].write_only);
    let is_gauge =
        |&id: &PointId| profile[id].unit.starts_with('%') || is_amount(&profile[id].unit);
    if needs_a_witness {
        control.effect.computed = control.effect.computed.or(control.shows.filter(is_gauge));
    }
}

/// Gives the available power to each control that needs it. The power limit names it, and it bears
/// on each nominal power that is worked out from the limit.
pub fn tell_the_available_power(controls: &mut [Control]) {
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
