//! Resolves the `timeout` of a control.

use itertools::Itertools;
use toml::Spanned;

use super::super::located::{Located, mistake};
use super::super::rules::{number, writable};
use super::steps::require_values;
use crate::profile::{
    Control, Ending, Length, Profile, Renewal, Timeout, Timer, control_schema as schema,
};

pub fn add(
    at: &Spanned<schema::Timeout>,
    control: &mut Control,
    profile: &Profile,
) -> Result<(), Located> {
    let rule = at.get_ref();
    let length = length(at, profile)?;
    let mut timeout = Timeout {
        renewals: renewals(rule, length, profile)?,
        ..Timeout::new(length, Ending::Free)
    };
    if let Some(revives) = &rule.watchdog_revives {
        if timeout.watchdog().is_none() || !timeout.is_renewed_by(Renewal::Setpoint) {
            return Err(mistake(
                revives,
                "`watchdog-revives` is for a timeout that both the setpoint and a watchdog renew",
            ));
        }
        timeout.may_revive = *revives.get_ref();
    }
    let ending = |rule| ending(rule, control, profile);
    match (&rule.afterwards, &rule.chosen_by, &rule.choices[..]) {
        (None, None, []) => {}
        (Some(only), None, []) => timeout.endings = vec![ending(only)?],
        (None, Some(chooser), choices @ [_, _, ..]) => {
            let point = number(profile, chooser)?;
            let values = Vec::from_iter(choices.iter().map(|choice| choice.is));
            require_values(profile, chooser, point, &values)?;
            if !values.iter().map(|value| value.to_bits()).all_unique() {
                return Err(mistake(chooser, "each of the `choices` needs a value of its own"));
            }
            timeout.endings =
                choices.iter().map(|choice| ending(&choice.afterwards)).try_collect()?;
            timeout.chosen_by = Some((point, values));
        }
        _ => {
            return Err(mistake(
                at,
                "give either `afterwards`, or `chosen-by` with two or more `choices`",
            ));
        }
    }
    // These decide where the plant goes when a test value ends.
    let settings = timeout.fallbacks().chain(timeout.chosen_by.iter().map(|(id, _)| *id));
    control.upset_by.extend(settings.filter(|&id| profile[id].tier.is_some()));
    control.forms.iter_mut().for_each(|form| form.timeout = Some(timeout.clone()));
    Ok(())
}

fn length(at: &Spanned<schema::Timeout>, profile: &Profile) -> Result<Length, Located> {
    let rule = at.get_ref();
    let unit = || {
        let unit = rule.unit.map(|unit| unit.0).filter(|unit| !unit.is_zero());
        unit.ok_or(mistake(
            at,
            "the timeout needs the `unit` that its register counts in, such as \"1s\"",
        ))
    };
    match (rule.after, &rule.point, &rule.countdown) {
        (Some(time), None, None) if time.0.is_zero() || rule.unit.is_some() => {
            Err(mistake(at, "`after` is a time above zero, and has no `unit`"))
        }
        (Some(time), None, None) => Ok(Length::Fixed(time.0)),
        (None, Some(register), None) => {
            let timer = Timer { point: number(profile, register)?, unit: unit()? };
            Ok(if profile[timer.point].tier.is_some() {
                Length::Setting(timer)
            } else {
                Length::Shown(timer)
            })
        }
        (None, None, Some(register)) => {
            Ok(Length::Countdown(Timer { point: writable(profile, register)?, unit: unit()? }))
        }
        _ => {
            Err(mistake(at, "a timeout has its length in one of `after`, `point` and `countdown`"))
        }
    }
}

fn renewals(
    rule: &schema::Timeout,
    length: Length,
    profile: &Profile,
) -> Result<Vec<Renewal>, Located> {
    let at = match (&rule.renewed_by, length) {
        (None, Length::Countdown(timer)) => return Ok(vec![Renewal::Write(timer.point)]),
        (None, _) => return Ok(vec![Renewal::Setpoint]),
        (Some(at), Length::Countdown(_)) => {
            return Err(mistake(
                at,
                "a countdown is renewed by a write to itself, so it has no `renewed-by`",
            ));
        }
        (Some(at), _) => at,
    };
    let renewal = |rule: &schema::Renewal| {
        Ok(match rule {
            schema::Renewal::Setpoint => Renewal::Setpoint,
            schema::Renewal::NewLength => Renewal::NewLength,
            schema::Renewal::AnyRequest => Renewal::AnyRequest,
            schema::Renewal::Write(at) => Renewal::Write(writable(profile, at)?),
            schema::Renewal::Change(at) => Renewal::Change(writable(profile, at)?),
        })
    };
    let renewals = at.get_ref().iter().map(renewal).collect::<Result<Vec<_>, Located>>()?;
    let watchdogs =
        renewals.iter().filter(|renewal| matches!(renewal, Renewal::Write(_) | Renewal::Change(_)));
    let why = if renewals.iter().all(|&renewal| renewal == Renewal::NewLength) {
        "`renewed-by` needs the setpoint, a watchdog or any request"
    } else if watchdogs.count() > 1 {
        "a timeout has at most one watchdog"
    } else if renewals.contains(&Renewal::AnyRequest) && renewals.len() > 1 {
        "\"any-request\" includes every other renewal, so it stands alone"
    } else if renewals.contains(&Renewal::NewLength) && !matches!(length, Length::Setting(_)) {
        "\"new-length\" needs a writable `point` with the length"
    } else {
        return Ok(renewals);
    };
    Err(mistake(at, why))
}

fn ending(rule: &schema::Ending, control: &Control, profile: &Profile) -> Result<Ending, Located> {
    match rule {
        schema::Ending::Free => Ok(Ending::Free),
        schema::Ending::Keeps => Ok(Ending::Keeps),
        schema::Ending::Fallback(at) => Ok(Ending::Fallback(number(profile, at)?)),
        schema::Ending::Resets(at) => match writable(profile, at)? {
            id if control.forms.iter().all(|form| form.has_switch(id)) => Ok(Ending::Resets(id)),
            id => Err(mistake(
                at,
                format!(
                    "{} is no step of `engage`, so resetting it ends nothing",
                    profile[id].label()
                ),
            )),
        },
    }
}
