//! Resolves the steps that engage, release and commit a control, and its direction.

use super::super::located::{Located, mistake};
use super::super::rules::{number, writable};
use crate::profile::schema::Reference;
use crate::profile::{
    Commit, Condition, Control, Direction, PointId, Profile, Quantity, Switch, Timeout,
    control_schema as schema,
};

/// Adds the switches, the direction and the commit.
pub fn engage(
    rule: &schema::Control,
    control: &mut Control,
    profile: &Profile,
) -> Result<(), Located> {
    let direction =
        rule.direction.as_ref().map(|at| direction(at, control.quantity, profile)).transpose()?;
    for (place, form) in control.forms.iter_mut().enumerate() {
        form.direction = direction;
        let own_steps = rule.setpoints.get(place).into_iter().flat_map(|setpoint| &setpoint.engage);
        for step in own_steps.chain(&rule.engage) {
            let (point, on) = (number(profile, &step.point)?, step.is.all());
            require_values(profile, &step.point, point, on)?;
            let condition = Condition { point, is: on.into() };
            let Some(point) = profile[point].tier.map(|_| point).or(profile.switch_of(&condition))
            else {
                control.effect.requires.push(condition);
                continue;
            };
            match form.switches.iter().find(|switch| switch.point == point) {
                None => form.switches.push(Switch::new(point, &profile[point], on)),
                Some(known) if known.on == on => {}
                Some(_) => {
                    return Err(mistake(
                        &step.point,
                        "the setpoint already needs other values in this point",
                    ));
                }
            }
        }
    }
    control.commit = rule.commit.as_ref().map(|at| commit(at, control, profile)).transpose()?;
    Ok(())
}

/// Keeps the tests to the stated ways of taking the setpoint out of force.
pub fn release(
    rule: &schema::Control,
    control: &mut Control,
    profile: &Profile,
) -> Result<(), Located> {
    let Some(steps) = &rule.release else { return Ok(()) };
    let can_end = control.timeout().is_some_and(Timeout::can_end);
    if steps.get_ref().is_empty() && !can_end {
        return Err(mistake(
            steps,
            "a control that is released by writing nothing needs a timeout that ends it",
        ));
    }
    let mut switches = Vec::from_iter(control.forms.iter_mut().flat_map(|form| &mut form.switches));
    switches.iter_mut().for_each(|switch| switch.off = None);
    for step in steps.get_ref() {
        let id = writable(profile, &step.point)?;
        let &[off] = step.is.all() else {
            return Err(mistake(&step.point, "a step of `release` writes one value"));
        };
        require_values(profile, &step.point, id, &[off])?;
        if switches.iter().all(|switch| switch.point != id) {
            return Err(mistake(
                &step.point,
                format!("{} is no step of `engage`, so it releases nothing", profile[id].label()),
            ));
        }
        for switch in switches.iter_mut().filter(|switch| switch.point == id) {
            if switch.on.contains(&off) {
                return Err(mistake(
                    &step.point,
                    format!("{off} engages the setpoint, so it cannot release it"),
                ));
            }
            switch.off = Some(off);
        }
    }
    Ok(())
}

/// Marks each stated switch that does nothing but turn one setpoint on and off.
pub fn mark_activations(rule: &schema::Control, control: &mut Control, profile: &Profile) {
    let is_plain = matches!(control.quantity, Quantity::PowerLimit | Quantity::Battery)
        && !control.effect.measured.is_empty()
        && rule.timeout.is_none()
        && rule.commit.is_none()
        && rule.direction.is_none();
    let forms = control.forms.clone();
    for (form, setpoint) in control.forms.iter_mut().zip(&rule.setpoints) {
        let is_stated = !(setpoint.engage.is_empty() && rule.engage.is_empty());
        let is_readable = form.points().all(|id| !profile[id].write_only);
        if let [switch] = &mut form.switches[..] {
            let is_own = forms.iter().filter(|other| other.has_switch(switch.point)).count() == 1;
            let is_two_valued = profile[switch.point].values.len() <= 2
                && switch.on == [1.0]
                && switch.off == Some(0.0);
            switch.is_activation = is_plain && is_stated && is_readable && is_own && is_two_valued;
        }
    }
}

fn direction(
    rule: &schema::Direction,
    quantity: Quantity,
    profile: &Profile,
) -> Result<Direction, Located> {
    let &schema::Direction { positive, negative, stop, .. } = rule;
    let point = writable(profile, &rule.point)?;
    require_values(profile, &rule.point, point, &[positive, negative, stop.unwrap_or(positive)])?;
    if !super::has_a_sign(quantity) {
        return Err(mistake(
            &rule.point,
            "only a battery, reactive power and a power factor have a direction",
        ));
    }
    if positive == negative || stop.is_some_and(|stop| [positive, negative].contains(&stop)) {
        return Err(mistake(&rule.point, "each direction needs a value of its own"));
    }
    Ok(Direction { point, positive, negative, stop, is_in_same_request: false })
}

fn commit(rule: &schema::Commit, control: &Control, profile: &Profile) -> Result<Commit, Located> {
    let point = writable(profile, &rule.point)?;
    require_values(profile, &rule.point, point, &[rule.is])?;
    let mut after = Vec::new();
    for at in rule.after.iter().flatten() {
        let id = writable(profile, at)?;
        if !control.forms.iter().any(|form| form.setpoint == id || form.has_switch(id)) {
            return Err(mistake(
                at,
                format!("{} is no setpoint and no switch of this control", profile[id].label()),
            ));
        }
        after.push(id);
    }
    if rule.after.is_none() {
        after.extend(
            control
                .points()
                .into_iter()
                .filter(|&id| control.forms.iter().any(|form| form.has_switch(id))),
        );
    }
    if after.is_empty() {
        return Err(mistake(
            &rule.point,
            "nothing waits for this commit; name its points in `after`",
        ));
    }
    Ok(Commit { point, value: rule.is, after })
}

/// Refuses values that the point cannot have.
pub fn require_values(
    profile: &Profile,
    at: &Reference,
    id: PointId,
    values: &[f64],
) -> Result<(), Located> {
    let point = &profile[id];
    let newest = profile.points.iter().filter_map(|point| point.from).max();
    match values.iter().find(|&&value| !(point.can_hold(value) && point.must_take(value, newest))) {
        _ if values.is_empty() => Err(mistake(at, "`is` needs a value")),
        Some(value) => {
            Err(mistake(at, format!("{value} is not a legal value of {}", point.label())))
        }
        None => Ok(()),
    }
}
