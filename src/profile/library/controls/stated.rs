//! Resolves one `[[control]]`.

use toml::Spanned;

use super::super::located::{Located, mistake};
use super::super::rules::{derived, number, writable};
use super::{contradictions, effect, form_by_its_point, has_a_sign, steps, tied_forms, timeout};
use crate::profile::{
    Control, ControlForm, Effect, Lowest, Mode, Nominal, Profile, control_schema as schema,
    is_amount, prefix_of,
};

pub fn control(at: &Spanned<schema::Control>, profile: &Profile) -> Result<Control, Located> {
    let rule = at.get_ref();
    let mut effect = effect::stated(rule, profile)?;
    let mut forms: Vec<ControlForm> = Vec::new();
    for setpoint in &rule.setpoints {
        let form = form(setpoint, &mut effect, profile)?;
        if forms.iter().any(|other| other.setpoint == form.setpoint) {
            return Err(mistake(&setpoint.write, "this setpoint is listed twice"));
        }
        forms.push(form);
    }
    let first = forms.first().ok_or(mistake(at, "a control needs a setpoint"))?.setpoint;
    for id in tied_forms(profile, first) {
        if forms.iter().all(|form| form.setpoint != id) {
            forms.push(form_by_its_point(profile, id));
        }
    }
    for form in &mut forms {
        form.action.has_stated_sign = has_a_sign(rule.quantity) && !rule.either_sign;
    }
    let mut control = Control {
        sources: rule.sources.as_ref().map(|sources| *sources.get_ref()),
        lowest: rule.lowest_of.as_ref().map(|at| lowest(at, profile)).transpose()?,
        mode: rule.mode.as_ref().map(|rule| mode(rule, profile)).transpose()?,
        shows: rule.shows.as_ref().map(|at| derived(profile, at)).transpose()?,
        upset_by: rule.upset_by.iter().map(|at| writable(profile, at)).collect::<Result<_, _>>()?,
        limited_by: rule
            .limited_by
            .iter()
            .map(|at| derived(profile, at))
            .collect::<Result<_, _>>()?,
        effect,
        ..Control::new(rule.quantity, forms)
    };
    if control.is_displayed() {
        control.neutral = rule.setpoints[0].full_scale;
    }
    steps::engage(rule, &mut control, profile)?;
    if let Some(at) = &rule.timeout {
        timeout::add(at, &mut control, profile)?;
    }
    steps::release(rule, &mut control, profile)?;
    steps::mark_activations(rule, &mut control, profile);
    effect::add_nominals_of_forms(&mut control);
    contradictions::find(at, &control, profile).map(|()| control)
}

fn form(
    setpoint: &schema::Setpoint,
    effect: &mut Effect,
    profile: &Profile,
) -> Result<ControlForm, Located> {
    let mut form = form_by_its_point(profile, writable(profile, &setpoint.write)?);
    let unit = &profile[form.setpoint].unit;
    let point = |at: &Option<_>| at.as_ref().map(|at| number(profile, at)).transpose();
    let wrong = |what| Err(mistake(&setpoint.write, what));
    form.nominal =
        match (point(&setpoint.percent_of)?, point(&setpoint.at_percent)?, setpoint.full_scale) {
            (Some(_), _, Some(_)) => {
                return wrong("give `percent-of` or `full-scale`, and not both");
            }
            (None, Some(_), _) => return wrong("`at-percent` needs `percent-of`"),
            (Some(absolute), Some(percent), _) => {
                effect::implied_nominal(profile, absolute, percent)
            }
            (Some(nominal), None, _) => Nominal::Point(nominal),
            (_, _, Some(full)) if !(full.is_finite() && full > 0.0) => {
                return wrong("`full-scale` must be above 0");
            }
            (_, _, Some(full)) => {
                effect
                    .nominals
                    .extend(is_amount(unit).then(|| Nominal::Fixed(full * prefix_of(unit))));
                Nominal::Fixed(full)
            }
            _ if !is_amount(unit) => form.nominal,
            _ => match effect.nominals.first() {
                Some(Nominal::Fixed(amount)) => Nominal::Fixed(amount / prefix_of(unit)),
                other => other.copied().unwrap_or(Nominal::Unknown),
            },
        };
    form.display = setpoint.shows.as_ref().map(|at| derived(profile, at)).transpose()?;
    Ok(form)
}

fn lowest(at: &Spanned<schema::LowestOf>, profile: &Profile) -> Result<Lowest, Located> {
    let rule = at.get_ref();
    let rivals: Vec<_> =
        rule.points.iter().map(|at| derived(profile, at)).collect::<Result<_, _>>()?;
    let result = rule.result.as_ref().map(|at| derived(profile, at)).transpose()?;
    let first = *rivals
        .first()
        .ok_or(mistake(at, "`lowest-of` needs a point with another party's limit"))?;
    let source = rule
        .source
        .clone()
        .unwrap_or_else(|| profile.cite(&profile[result.unwrap_or(first)].section));
    Ok(Lowest { source, result, rivals })
}

pub fn mode(rule: &schema::Mode, profile: &Profile) -> Result<Mode, Located> {
    Ok(Mode {
        point: derived(profile, &rule.point)?,
        governs: rule.governs,
        overriding: rule.overriding.clone(),
    })
}
