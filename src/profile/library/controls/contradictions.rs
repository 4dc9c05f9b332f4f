//! Refuses a control whose parts do not fit together.

use itertools::{Itertools, chain};
use toml::Spanned;

use super::super::located::{Located, mistake};
use crate::profile::{
    Control, ControlForm, Ending, Nominal, Profile, Quantity, Renewal, Sources, Timeout,
    control_schema as schema,
};

pub fn find(
    at: &Spanned<schema::Control>,
    control: &Control,
    profile: &Profile,
) -> Result<(), Located> {
    let rule = at.get_ref();
    let is_limit = control.quantity == Quantity::PowerLimit;
    if let Some(sources) = &rule.sources {
        let why = match sources.get_ref() {
            _ if control.forms.len() < 2 => Some("`sources` needs two setpoints"),
            Sources::Lowest if !is_limit => Some("only of power limits can the lowest govern"),
            Sources::Configured if !control.is_displayed() => {
                Some("\"configured\" needs `shows` in each setpoint, to find the one that works")
            }
            _ => None,
        };
        why.map_or(Ok(()), |why| Err(mistake(sources, why)))?;
    }
    if let Some(lowest) = &rule.lowest_of
        && !is_limit
    {
        return Err(mistake(lowest, "only of power limits can the lowest govern"));
    }
    if let Some(mode) = &rule.mode
        && !control.is_displayed()
    {
        return Err(mistake(
            &mode.point,
            "`mode` needs `shows` in each setpoint; otherwise use `overridden`",
        ));
    }
    if let Some(sign) = &rule.opposite_sign
        && rule.either_sign
    {
        return Err(mistake(
            sign,
            "`opposite-sign` states the sign, and `either-sign` leaves it open",
        ));
    }
    if let Some(why) =
        two_parts_in_one_point(control, profile).or_else(|| unknown_state(control, profile))
    {
        return Err(mistake(at, why));
    }
    match rule.setpoints.iter().find_map(|setpoint| setpoint.shows.as_ref()) {
        Some(shows) if let Some(need) = need_of_displays(control, profile) => Err(mistake(
            shows,
            format!(
                "`shows` in a setpoint needs {need}; otherwise give `shows` beside `setpoints`"
            ),
        )),
        _ => Ok(()),
    }
}

fn two_parts_in_one_point(control: &Control, profile: &Profile) -> Option<String> {
    let first = &control.forms[0];
    let switches = control.forms.iter().flat_map(|form| &form.switches).map(|switch| switch.point);
    let timeout = control.timeout();
    let mut parts = chain!(
        control.forms.iter().map(|form| form.setpoint),
        switches.sorted().dedup(),
        first.direction.map(|direction| direction.point),
        first.timer().map(|timer| timer.point),
        control.triggers(),
        timeout.into_iter().flat_map(Timeout::fallbacks).sorted().dedup(),
        timeout.and_then(|timeout| Some(timeout.chosen_by.as_ref()?.0)),
    )
    .sorted()
    .tuple_windows();
    let (twice, _) = parts.find(|(one, next)| one == next)?;
    Some(format!("{} plays two parts in this control", profile[twice].label()))
}

/// Names a point that cannot be read, and whose usual value nothing gives.
fn unknown_state(control: &Control, profile: &Profile) -> Option<String> {
    let settings = control.points().into_iter().filter(|&id| control.form_of(id).is_none());
    let is_released =
        |id| control.forms.iter().flat_map(ControlForm::releases).any(|(switch, _)| switch == id);
    let mut unreadable = settings.filter(|&id| profile[id].write_only);
    let id = unreadable.find(|&id| profile[id].default.is_none() && !is_released(id))?;
    Some(format!("{} cannot be read, so it needs a `default` to go back to", profile[id].label()))
}

/// What a control lacks, of all that it takes to judge its setpoints by their own displays.
fn need_of_displays(control: &Control, profile: &Profile) -> Option<&'static str> {
    let has_forms = match &control.forms[..] {
        [first] => matches!(first.nominal, Nominal::Fixed(_)),
        [first, second] => {
            let has_same_unit = |id| profile[id].unit == profile[second.setpoint].unit;
            first.nominal == Nominal::PERCENT
                && matches!(second.nominal, Nominal::Point(id) if has_same_unit(id))
                && control.sources == Some(Sources::Configured)
        }
        _ => false,
    };
    let range = profile[control.forms[0].setpoint].ranges.required(None);
    let is_valid_time = |timeout: &Timeout| {
        timeout.timer().is_some_and(|timer| profile[timer.point].ranges.widest().is_some())
            && timeout.is_renewed_by(Renewal::Setpoint)
            && timeout.is_renewed_by(Renewal::NewLength)
            && timeout.endings == [Ending::Free]
    };
    let has_plain_watchdog = |timeout: &Timeout| {
        timeout.watchdog().is_none() || !timeout.may_revive && !timeout.needs_a_change()
    };
    let needs = [
        (
            control.quantity == Quantity::PowerLimit && control.commit.is_none(),
            "a power limit with no commit",
        ),
        (control.forms.iter().all(|form| form.display.is_some()), "`shows` in each setpoint"),
        (control.points().iter().all(|&id| !profile[id].write_only), "points that can be read"),
        (
            has_forms,
            "one relative setpoint, and at most one with `percent-of` in its own unit and sources = \"configured\"",
        ),
        (
            range.is_some_and(|range| range.contains(control.neutral())),
            "a first setpoint whose range holds 100 %",
        ),
        (
            control.timeout().is_some_and(is_valid_time),
            "a timeout that frees the plant, whose `point` has a range, and that \"setpoint\" and \"new-length\" renew",
        ),
        (
            control.timeout().is_some_and(has_plain_watchdog),
            "a watchdog that any write renews, and watchdog-revives = false",
        ),
        (
            control
                .lowest
                .as_ref()
                .is_none_or(|lowest| lowest.result.is_some() && lowest.rivals.len() == 1),
            "one point and a `result` in `lowest-of`",
        ),
    ];
    needs.into_iter().find(|(is_met, _)| !is_met).map(|(_, need)| need)
}
