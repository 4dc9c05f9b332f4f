//! What a journal entry has to know of its control, since `restore` has no profile to ask.

use super::ledger::{Change, Role, RunsOut, SwitchAt, Watchdog};
use super::protection::Protection;
use super::writable::Writable;
use crate::model::Snapshot;
use crate::profile::{
    Control, ControlForm, Ending, Length, PointId, Profile, Quantity, Renewal, Sources, Switch,
    Timeout, is_amount,
};
use crate::wire::{Bytes, Span, Table};

/// When and how a setpoint or its switch would have ended, if it was found in force under a timer.
pub fn runs_out(id: PointId, found: &Snapshot, protection: Protection<'_>) -> Option<RunsOut> {
    let (profile, records) = (protection.profile, protection.records);
    let is_timed = |form: &&ControlForm| !form.is_fallback && records.was_engaged(form);
    let mut forms = profile
        .controls_with(id)
        .flat_map(|control| control.forms.iter().filter(is_timed).map(move |form| (control, form)));
    forms.find_map(|(control, form)| {
        if !protection.is_free_level_in_bound(control) {
            return None;
        }
        let timeout = form.timeout.as_ref()?;
        let lasts = match timeout.length {
            Length::Fixed(time) => time,
            Length::Setting(timer) if control.is_displayed() => {
                timer.lasts(found.number(timer.point)?)?
            }
            Length::Setting(timer) | Length::Shown(timer) => {
                timer.lasts(records.found(timer.point)?)?
            }
            Length::Countdown(_) => return None,
        };
        if let Some(hidden) = form.hidden_timeout() {
            // Our own requests renew it, or it leaves all the registers as they are.
            let is_reset = hidden.ending(|id| records.found(id)) == Some(Ending::Resets(id));
            if hidden.needs_silence() || !is_reset {
                return None;
            }
        }
        let fallback = control.forms.iter().find(|fallback| {
            fallback.is_fallback
                && fallback.timer() == form.timer()
                && records.was_engaged(fallback)
        });
        let instead = match (id == form.setpoint, fallback) {
            (true, Some(fallback)) => records.found(fallback.setpoint)?,
            (true, None) => protection.free_value(control, form)?,
            (false, None) if timeout.reverts() && form.switches.first()?.point == id => 0.0,
            (false, None) if timeout.may_reset(id) => off_value(form, id),
            (false, _) => return None,
        };
        // What was found had not run out when it was last read, and no write of ours had renewed it.
        let start = records.first_write(control).unwrap_or(found.at.end);

        Some(RunsOut {
            after_seconds: (start + lasts).as_secs_f64(),
            instead: Bytes::from(profile[id].format.encode(instead)),
        })
    })
}

/// An entry that knows its place in its control, and what the device may do to it by itself.
pub fn watch_of(
    id: PointId,
    old: &[u8],
    writable: &Writable,
    protection: Protection<'_>,
) -> Change {
    let profile = &**protection.profile;
    let point = &profile[id];
    let mut change = Change::new(writable, Some((point.format, &point.unit)), old);
    change.scale_at = point.scale_at.map(|address| Span::new(Table::Holding, address, 1));
    change.role = profile.control_of(id).map(|(control, form)| role(control, form, protection));
    if let Some(watch) = &mut change.watch {
        watch.read_with = point.sync;
        let is_documented = !point.on_write.has_own_checks || point.in_model.is_some();
        watch.legal = if is_documented { point.limits(None).map(Into::into) } else { None };
        let encoded = |value| Bytes::from(point.format.encode(value));
        watch.is_plain_setting = !profile.tells_the_plant(id);
        watch.after_a_lapse = after_a_lapse(id, protection).into_iter().map(encoded).collect();
    }
    change
}

fn role(control: &Control, form: &ControlForm, protection: Protection<'_>) -> Role {
    let profile = protection.profile;
    let switch = |Switch { point, on, .. }: &Switch| SwitchAt {
        span: profile[*point].span,
        on: on.clone(),
        is_method: profile[*point].on_write.shows.is_some() && profile[*point].values.len() > 2,
        is_direction: false,
    };
    let direction = form.separate_direction().map(|direction| SwitchAt {
        span: profile[direction.point].span,
        on: vec![direction.positive, direction.negative],
        is_method: false,
        is_direction: true,
    });
    let effect = form.display.map(|display| control.result().unwrap_or(display));
    let shows_levels = control.shows.filter(|&id| !is_amount(&profile[id].unit));
    let here = protection.records.found(form.setpoint).unwrap_or_default();
    Role {
        control: profile[control.forms[0].setpoint].span.address,
        is_limit: control.quantity == Quantity::PowerLimit,
        per_level: protection.records.per_level(form),
        room: protection.room(form.setpoint, here).into(),
        switches: form.switches.iter().map(switch).chain(direction).collect(),
        timer: form.timer().map(|timer| profile[timer.point].span),
        is_fallback: form.is_fallback,
        has_hidden_timeout: form.hidden_timeout().is_some(),
        watchdog: form.timeout.as_ref().and_then(|timeout| watchdog(timeout, profile)),
        lowest_governs: control.sources == Some(Sources::Lowest),
        effect: effect.or(shows_levels).map(|id| (profile[id].span, profile[id].format)),
    }
}

/// The watchdog of a timeout with a timer, if nothing else starts that timeout afresh.
fn watchdog(timeout: &Timeout, profile: &Profile) -> Option<Watchdog> {
    let others = [Renewal::Setpoint, Renewal::NewLength, Renewal::AnyRequest];
    if timeout.timer().is_none() || others.into_iter().any(|other| timeout.is_renewed_by(other)) {
        return None;
    }
    let point = &profile[timeout.watchdog()?];
    let first = timeout.watchdog_value(point, None, None);
    let second = timeout.needs_a_change().then(|| timeout.watchdog_value(point, None, Some(first)));
    let values = [first].into_iter().chain(second).map(|value| point.format.encode(value).into());
    Some(Watchdog {
        point: point.name.clone(),
        span: point.span,
        tier: point.tier?,
        values: values.collect(),
    })
}

/// What a timer that runs out may leave in the point.
fn after_a_lapse(id: PointId, protection: Protection<'_>) -> Vec<f64> {
    let records = protection.records;
    let mut values = Vec::new();
    for control in protection.profile.controls_with(id) {
        for form in control.forms.iter().filter(|form| !form.is_fallback) {
            if let Some(timeout) = form.hidden_timeout() {
                values.extend(timeout.may_reset(id).then(|| off_value(form, id)));
                continue;
            }
            if form.timeout.is_none() {
                continue;
            }
            let fallbacks = control
                .forms
                .iter()
                .filter(|fallback| fallback.is_fallback && fallback.timer() == form.timer());
            if id == form.setpoint {
                values.extend(protection.free_value(control, form));
                values.extend(fallbacks.filter_map(|fallback| records.found(fallback.setpoint)));
            } else if form.has_switch(id) && !control.is_displayed() || form.has_timer(id) {
                values.push(0.0);
            }
        }
    }
    values
}

/// What a timeout leaves in a switch that it resets.
fn off_value(form: &ControlForm, switch: PointId) -> f64 {
    form.releases().find(|&(id, _)| id == switch).map_or(0.0, |(_, off)| off)
}
