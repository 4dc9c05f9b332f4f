//! `[lease]`, `[lowest]`, `[mode]`, `[[gate]]`, `form-of` and `when`: the ways to write a control
//! down that came before `[[control]]` could state it in full.

use toml::Spanned;

use super::super::located::{Located, mistake};
use super::super::rules::{derived, number, writable};
use super::{form_by_its_point, stated, tied_forms};
use crate::profile::{
    Control, Ending, Length, Lowest, Nominal, PointId, Profile, Quantity, Renewal, Setpoint,
    Sources, Timeout, Timer, schema,
};

/// A setpoint that its display shows until its valid time runs out.
struct Lease {
    setpoints: Vec<Setpoint>,
    neutral: f64,
    timeout: Timeout,
}

/// A setpoint behind an activation, with the power that shows whether it acts.
struct Gate {
    setpoint: PointId,
    power: PointId,
    nominal: PointId,
    is_relative: bool,
    two_way: bool,
}

/// Completes the stated controls, and adds those that only these keys describe.
pub fn add(file: &schema::File, profile: &mut Profile) -> Result<(), Located> {
    let gates: Vec<Gate> =
        file.gate.iter().map(|rule| gate(file, rule, profile)).collect::<Result<_, _>>()?;
    if let Some(at) = &file.lease {
        add_lease(at, profile)?;
    }
    add_lowest_and_mode(file, profile)?;
    for id in profile.settable() {
        if profile.control_of(id).is_none() {
            let control = implied(profile, id, &gates);
            profile.controls.extend(control);
        }
    }
    for gate in gates {
        let mut controls = profile.controls.iter_mut();
        if let Some(control) = controls.find(|control| control.form_of(gate.setpoint).is_some()) {
            add_gate(&gate, control);
        }
    }
    Ok(())
}

fn add_lease(at: &Spanned<schema::Lease>, profile: &mut Profile) -> Result<(), Located> {
    let Lease { setpoints, neutral, timeout } = lease(at, profile)?;
    let mut controls = std::mem::take(&mut profile.controls);
    // It takes the place of an inherited valid time, and keeps the rules that went with that.
    let (mut lowest, mut mode) = (None, None);
    for control in controls.iter_mut().filter(|control| control.is_displayed()) {
        (lowest, mode) = (control.lowest.take(), control.mode.take());
        control.forms.truncate(1);
        (control.forms[0].timeout, control.forms[0].display) = (None, None);
    }
    let is_leased = |control: &Control| {
        setpoints.iter().any(|setpoint| control.form_of(setpoint.write).is_some())
    };
    let place = match controls.iter().filter(|control| is_leased(control)).count() {
        0 => {
            let quantity = if neutral > 0.0 { Quantity::PowerLimit } else { Quantity::Other };
            let on_write = &profile[setpoints[0].write].on_write;
            let shows = if on_write.when.is_none() { on_write.shows } else { None };
            controls.push(Control { shows, ..Control::new(quantity, Vec::new()) });
            controls.len() - 1
        }
        1 => controls.iter().position(is_leased).unwrap_or_default(),
        _ => return Err(mistake(at, "its setpoints are those of two controls")),
    };
    let control = &mut controls[place];
    for setpoint in setpoints.iter().rev() {
        let stated = control.forms.iter().position(|form| form.setpoint == setpoint.write);
        let mut form = stated.map_or_else(
            || form_by_its_point(profile, setpoint.write),
            |place| control.forms.remove(place),
        );
        let relative = if neutral > 0.0 { Nominal::Fixed(neutral) } else { Nominal::PERCENT };
        form.nominal = setpoint.percent_of.map_or(relative, Nominal::Point);
        (form.timeout, form.display) = (Some(timeout.clone()), Some(setpoint.shows));
        form.switches.iter_mut().for_each(|switch| switch.is_activation = false);
        control.forms.insert(0, form);
    }
    control.sources = (setpoints.len() > 1).then_some(Sources::Configured);
    (control.neutral, control.lowest, control.mode) = (Some(neutral), lowest, mode);
    profile.controls = controls;
    Ok(())
}

fn lease(at: &Spanned<schema::Lease>, profile: &Profile) -> Result<Lease, Located> {
    let rule = at.get_ref();
    let mut setpoints = Vec::new();
    for setpoint in &rule.setpoints {
        setpoints.push(Setpoint {
            write: writable(profile, &setpoint.write)?,
            shows: derived(profile, &setpoint.shows)?,
            percent_of: setpoint
                .percent_of
                .as_ref()
                .map(|base| number(profile, base))
                .transpose()?,
        });
    }
    if !matches!(
        setpoints[..],
        [Setpoint { percent_of: None, .. }]
            | [Setpoint { percent_of: None, .. }, Setpoint { percent_of: Some(_), .. }]
    ) {
        return Err(mistake(
            at,
            "`setpoints` is one setpoint, then optionally its absolute form with `percent-of`",
        ));
    }
    if !profile[setpoints[0].write]
        .ranges
        .required(None)
        .is_some_and(|range| range.contains(rule.neutral))
    {
        return Err(mistake(at, "the first setpoint needs a range that holds `neutral`"));
    }
    let timer = Timer { point: writable(profile, &rule.valid_time)?, unit: rule.valid_time_unit.0 };
    if profile[timer.point].ranges.widest().is_none() || timer.unit.is_zero() {
        return Err(mistake(
            &rule.valid_time,
            "the valid time needs a range, and a unit above zero",
        ));
    }
    let mut timeout =
        Timeout { may_revive: false, ..Timeout::new(Length::Setting(timer), Ending::Free) };
    timeout.renewals.push(Renewal::NewLength);
    if let Some(watchdog) = &rule.watchdog {
        timeout.renewals.push(Renewal::Write(writable(profile, watchdog)?));
    }
    Ok(Lease { setpoints, neutral: rule.neutral, timeout })
}

fn add_lowest_and_mode(file: &schema::File, profile: &mut Profile) -> Result<(), Located> {
    let first = file.lowest.as_ref().map(|rule| &rule.result);
    let Some(at) = first.or(file.mode.as_ref().map(|rule| &rule.point)) else { return Ok(()) };
    let lowest = |rule: &schema::Lowest| {
        let result = derived(profile, &rule.result)?;
        let source = rule.source.clone().unwrap_or_else(|| profile.cite(&profile[result].section));
        Ok(Lowest { source, result: Some(result), rivals: vec![derived(profile, &rule.rival)?] })
    };
    let lowest = file.lowest.as_ref().map(lowest).transpose()?;
    let mode = file.mode.as_ref().map(|rule| stated::mode(rule, profile)).transpose()?;
    let control = profile.controls.iter_mut().find(|control| control.is_displayed());
    let control = control.ok_or(mistake(at, "[lowest] and [mode] need a [lease]"))?;
    control.lowest = lowest.or(control.lowest.take());
    control.mode = mode.or(control.mode.take());
    Ok(())
}

fn gate(file: &schema::File, rule: &schema::Gate, profile: &Profile) -> Result<Gate, Located> {
    let setpoint = writable(profile, &rule.setpoint)?;
    let when = profile[setpoint].on_write.when.as_ref();
    if !when.is_some_and(|when| when.is == [1.0] && profile[when.point].tier.is_some()) {
        return Err(mistake(&rule.setpoint, "its `when` must be a writable point that is 1"));
    }
    // An absolute setpoint is sized by the base of its relative form.
    let relative = profile[setpoint].on_write.form_of.map(|id| profile[id].span.address);
    let of_relative = file.gate.iter().find(|other| Some(*other.setpoint.get_ref()) == relative);
    let nominal =
        rule.percent_of.as_ref().or(of_relative.and_then(|other| other.percent_of.as_ref()));
    let stated = profile.control_of(setpoint).and_then(|(_, form)| form.nominal.point());
    let nominal = nominal.map(|at| number(profile, at)).transpose()?.or(stated);
    Ok(Gate {
        setpoint,
        power: derived(profile, &rule.power)?,
        nominal: nominal.ok_or(mistake(
            &rule.setpoint,
            "it needs `percent-of`, or to be the `form-of` one that has it",
        ))?,
        is_relative: rule.percent_of.is_some(),
        two_way: rule.two_way,
    })
}

fn add_gate(gate: &Gate, control: &mut Control) {
    let (effect, nominal) = (&mut control.effect, Nominal::Point(gate.nominal));
    if !effect.measured.contains(&gate.power) {
        effect.measured.push(gate.power);
    }
    if !effect.nominals.contains(&nominal) {
        effect.nominals.push(nominal);
    }
    for form in control.forms.iter_mut().filter(|form| form.setpoint == gate.setpoint) {
        form.switches.iter_mut().take(1).for_each(|switch| switch.is_activation = true);
        if !gate.is_relative && form.nominal.point().is_none() {
            form.nominal = nominal;
        }
    }
}

/// The control that a point's own keys imply. `None` for a plain setting.
fn implied(profile: &Profile, id: PointId, gates: &[Gate]) -> Option<Control> {
    let mut ids = tied_forms(profile, id);
    ids.retain(|&id| profile.control_of(id).is_none());
    let point = &profile[*ids.first()?];
    let is_part_of_a_control = profile
        .controls
        .iter()
        .any(|control| control.timeout().is_some_and(|timeout| timeout.is_ended_by(id)));
    let quantity = match gates.iter().find(|gate| ids.contains(&gate.setpoint)) {
        Some(gate) if gate.two_way => Quantity::Battery,
        Some(_) => Quantity::PowerLimit,
        None if is_part_of_a_control => return None,
        None if point.unit == "%" && point.default == Some(100.0) => Quantity::PowerLimit,
        None if ids.len() > 1 || point.on_write.when.is_some() => Quantity::Other,
        None => return None,
    };
    let mut control =
        Control::new(quantity, ids.into_iter().map(|id| form_by_its_point(profile, id)).collect());
    control.shows = if point.on_write.when.is_none() { point.on_write.shows } else { None };
    // A gate cannot say whether a plant must have the battery.
    control.effect.is_optional = quantity == Quantity::Battery;
    Some(control)
}
