//! Which limit is surely in force. Where the documents or the traffic leave that open, there is none.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Given;
use super::inputs::Inputs;
use crate::codec::shows;
use crate::model::observer::{LastWrite, Reading};
use crate::profile::{
    Control, ControlForm, Length, PointId, Profile, Quantity, Renewal, Sources, Switch, Timeout,
};

/// A limit that is in force.
pub struct Limit {
    pub level: f64,
    /// The point that gives it, with that point's value.
    pub point: PointId,
    pub value: f64,
    /// The exchange that has written it, unless it is another party's.
    pub write: Option<usize>,
}

/// What is kept of one control between readings.
pub struct Orders {
    /// The last sure start of the timeout of each setpoint that is about the measured plant.
    starts: BTreeMap<PointId, Start>,
    /// Whether a setting of unknown effect had been moved, after so many writes.
    unknown_setting: Option<(u64, bool)>,
}

#[derive(Clone, Copy, Default)]
struct Start {
    at: Option<Duration>,
    /// The last writes that have been looked at, to the setpoint and to the watchdog.
    setpoint: u64,
    watchdog: Option<LastWrite>,
}

impl Orders {
    pub fn new(control: &Control, profile: &Profile) -> Self {
        let own = control.forms.iter();
        let own = own.filter(|form| !form.is_fallback && is_of_first_model(control, form, profile));
        let starts = own.map(|form| (form.setpoint, Start::default())).collect();
        Self { starts, unknown_setting: None }
    }

    pub fn note_renewals(&mut self, control: &Control, reading: &Reading<'_>) {
        for form in &control.forms {
            if let Some((start, timeout)) =
                self.starts.get_mut(&form.setpoint).zip(form.timeout.as_ref())
            {
                start.follow(form, timeout, reading);
            }
        }
    }

    /// The most that the control lets the plant give.
    pub fn limit(
        &mut self,
        control: &Control,
        reading: &Reading<'_>,
        inputs: &Inputs,
        given: &Given,
    ) -> Option<Limit> {
        let is_used =
            !control.effect.is_optional || self.starts.keys().any(|id| given.acting.contains(id));
        self.unknown_setting.take_if(|(writes, _)| *writes != reading.writes);
        let work_out = || (reading.writes, has_unknown_setting(reading));
        if !is_used || self.unknown_setting.get_or_insert_with(work_out).1 {
            return None;
        }
        let governing = self.last_written(control, reading);
        let own = governing.and_then(|form| self.own_limit(control, form, reading, inputs, given));
        let displayed = |point: PointId| {
            let value = inputs.recent(reading, point)?;
            let level =
                control.level_at(&reading.latest.profile, point, |id| reading.latest.scaled(id))?;
            // A value that a device does not have often reads 0.
            (level > 0.0).then_some(Limit { level, point, value, write: None })
        };
        let shown =
            control.shows.filter(|_| governing.is_none_or(|form| has_stated_rank(control, form)));
        let rivals = control.lowest.iter().flat_map(|lowest| lowest.rivals.iter().copied());
        let limits = own.into_iter().chain(shown.into_iter().chain(rivals).filter_map(displayed));
        let limit = limits.min_by(|one, other| one.level.total_cmp(&other.level))?;
        let level = limit.level.max(battery_power(reading, inputs)?).max(0.0);
        overriding_point(control, limit.level, reading, inputs)
            .is_none()
            .then_some(Limit { level, ..limit })
    }

    fn forms<'a>(&self, control: &'a Control) -> impl Iterator<Item = &'a ControlForm> {
        control.forms.iter().filter(|form| self.starts.contains_key(&form.setpoint))
    }

    fn last_written<'a>(
        &self,
        control: &'a Control,
        reading: &Reading<'_>,
    ) -> Option<&'a ControlForm> {
        let written = self
            .forms(control)
            .filter_map(|form| Some((form, reading.last_write(form.setpoint)?.order)));
        written.max_by_key(|&(_, order)| order).map(|(form, _)| form)
    }

    /// The limit that has been written last, if no other form of it may ask for more.
    fn own_limit(
        &self,
        control: &Control,
        form: &ControlForm,
        reading: &Reading<'_>,
        inputs: &Inputs,
        given: &Given,
    ) -> Option<Limit> {
        let seen = reading.latest;
        let write = reading.last_write(form.setpoint)?;
        let value = write
            .value
            .filter(|&value| seen.profile[form.setpoint].must_take(value, seen.edition.version))?;
        // A nominal power that follows from two displays is unknown while both show 0.
        let level =
            if value == 0.0 { 0.0 } else { value / form.per_level(|id| seen.scaled(id))? };
        let is_shown = |id: PointId| shows(inputs.recent(reading, id), value);
        let is_stored = form
            .display
            .map_or_else(|| shows(inputs.held(reading, form.setpoint), value), is_shown);
        let is_result = control.result().is_some_and(|id| shows(inputs.recent(reading, id), level));
        let is_used = given.acting.contains(&form.setpoint)
            || is_result
            || control.sources != Some(Sources::Configured) && has_stated_rank(control, form);
        // Another form with switches of its own may govern while it is on.
        let has_rival = control.sources != Some(Sources::Lowest)
            && control.forms.iter().any(|other| {
                !other.is_fallback
                    && other.switches != form.switches
                    && !is_off(other, reading, inputs)
            });
        let is_in_force = is_stored
            && is_switched_on(control, form, write, reading, inputs)
            && form
                .timeout
                .as_ref()
                .is_none_or(|timeout| self.starts[&form.setpoint].is_running(timeout, reading));
        let write = Some(write.acknowledged_in?);
        (is_used && is_in_force && !has_rival).then_some(Limit {
            level,
            point: form.setpoint,
            value,
            write,
        })
    }
}

impl Start {
    fn follow(&mut self, form: &ControlForm, timeout: &Timeout, reading: &Reading<'_>) {
        let Some(setpoint) = reading.last_write(form.setpoint) else { return };
        let is_new = std::mem::replace(&mut self.setpoint, setpoint.order) != setpoint.order;
        let by_setpoint = timeout.is_renewed_by(Renewal::Setpoint) || timeout.needs_silence();
        if timeout.reverts() {
            // No document says which of these writes starts it.
            let enable = form.switches.first().map(|switch| switch.point);
            let points = [Some(form.setpoint), enable, form.timer().map(|timer| timer.point)];
            self.at = points.into_iter().filter_map(|id| Some(reading.last_write(id?)?.at)).min();
            return;
        }
        if is_new && by_setpoint {
            self.at = Some(setpoint.at);
        }
        let watchdog = timeout.watchdog().and_then(|id| reading.last_write(id));
        let before = std::mem::replace(&mut self.watchdog, watchdog);
        if let Some(write) =
            watchdog.filter(|write| before.is_none_or(|before| before.order != write.order))
        {
            let is_in_time = self.runs_at(write.at, timeout, reading)
                || !by_setpoint && write.at <= setpoint.at + reading.tolerance;
            let renews = write.acknowledged_in.is_some()
                && is_in_time
                && (write.is_change || !timeout.needs_a_change());
            self.at = self.at.max(renews.then_some(write.at));
        }
        let new_length = form.timer().and_then(|timer| reading.last_write(timer.point));
        self.at = self.at.filter(|&at| new_length.is_none_or(|write| write.at <= at));
    }

    fn is_running(&self, timeout: &Timeout, reading: &Reading<'_>) -> bool {
        self.runs_at(reading.latest.at.end, timeout, reading)
    }

    fn runs_at(&self, time: Duration, timeout: &Timeout, reading: &Reading<'_>) -> bool {
        let length = match timeout.length {
            Length::Fixed(length) => Some(length),
            Length::Setting(timer) | Length::Shown(timer) | Length::Countdown(timer) => {
                let value = match reading.last_write(timer.point) {
                    Some(write) => write.acknowledged_in.and(write.value),
                    None => reading.latest.number(timer.point),
                };
                if timeout.reverts() && value == Some(0.0) {
                    return true;
                }
                value.and_then(|value| timer.lasts(value))
            }
        };
        self.at.zip(length).is_some_and(|(at, length)| time + reading.tolerance < at + length)
    }
}

/// Whether the form is about the measured plant. A second model of the same id is about another
/// inverter, whose power is elsewhere.
pub fn is_of_first_model(control: &Control, form: &ControlForm, profile: &Profile) -> bool {
    let kind = |id: PointId| (profile[id].in_model.map(|fact| fact.model), &profile[id].name);
    let mut earlier = control.forms.iter().filter(|other| other.setpoint < form.setpoint);
    earlier.all(|other| kind(other.setpoint) != kind(form.setpoint))
}

/// Whether the documents say that the form governs once it is written. They do not say so of a
/// second form that shares its switches with the first.
pub fn has_stated_rank(control: &Control, form: &ControlForm) -> bool {
    let first = &control.forms[0];
    form.setpoint == first.setpoint
        || form.switches != first.switches
        || control.has_rule_on_sources()
}

fn is_off(form: &ControlForm, reading: &Reading<'_>, inputs: &Inputs) -> bool {
    form.switches.iter().any(|switch| match inputs.held(reading, switch.point) {
        Some(state) => !switch.on.contains(&state),
        // An activation that was never written may have no value.
        None => switch.is_activation && inputs.is_recent(reading, switch.point),
    })
}

/// Whether the switches are on, and each write has come in an order that every device takes.
fn is_switched_on(
    control: &Control,
    form: &ControlForm,
    write: LastWrite,
    reading: &Reading<'_>,
    inputs: &Inputs,
) -> bool {
    let order = |id| reading.last_write(id).map_or(0, |write| write.order);
    let is_on = |switch: &Switch| {
        inputs.held(reading, switch.point).is_some_and(|state| switch.on.contains(&state))
    };
    let is_in_order = form.switches.first().is_none_or(|enable| {
        // Some inverters take a new value over only when its enable is written.
        if reading.latest.profile[form.setpoint].in_model.is_some() {
            order(enable.point) >= write.order
        } else {
            form.switches.iter().all(|switch| order(switch.point) < write.order)
        }
    });
    let is_committed = control
        .commit
        .as_ref()
        .is_none_or(|commit| commit.after.iter().all(|&id| order(id) <= order(commit.point)));
    form.switches.iter().all(is_on) && is_in_order && is_committed
}

/// Whether a point has been moved that may change what a limit means, or how fast it is followed.
fn has_unknown_setting(reading: &Reading<'_>) -> bool {
    let profile = &reading.latest.profile;
    let is_code = |id| {
        profile
            .ids()
            .any(|other| profile[other].on_write.unlocked_by.is_some_and(|(key, _)| key == id))
    };
    let is_known = |id| {
        profile.is_trigger(id) || profile.controls_with(id).any(Control::is_judged) || is_code(id)
    };
    !reading.moved_points().all(|id| is_known(id) || reading.has_hardly_moved(id))
}

/// The most that a battery may have been told to give, as a level. No document says whether that
/// keeps to a limit.
fn battery_power(reading: &Reading<'_>, inputs: &Inputs) -> Option<f64> {
    let seen = reading.latest;
    let batteries =
        seen.profile.controls.iter().filter(|control| control.quantity == Quantity::Battery);
    let mut on = batteries
        .flat_map(|control| &control.forms)
        .filter(|form| !form.is_fallback && !is_off(form, reading, inputs));
    on.try_fold(0.0, |most: f64, form| {
        Some(most.max(
            (inputs.held(reading, form.setpoint)? / form.per_level(|id| seen.scaled(id))?).abs(),
        ))
    })
}

/// The point that shows that something overrides the limit, such as a frequency event. One that has
/// not been read of late may show that too.
pub fn overriding_point(
    control: &Control,
    level: f64,
    reading: &Reading<'_>,
    inputs: &Inputs,
) -> Option<PointId> {
    let state = |id| inputs.recent(reading, id);
    let is_result = || control.result().is_some_and(|id| shows(state(id), level));
    let mode = control.mode.as_ref().filter(|mode| {
        state(mode.point).map_or_else(|| !is_result(), |is| mode.overriding.contains(&is))
    });
    let overridden = control.effect.overridden.as_ref().filter(|condition| {
        let is_the_mode = control.mode_point() == Some(condition.point);
        state(condition.point).map_or(!is_the_mode, |is| condition.is.contains(&is))
    });
    let unmet =
        control.effect.requires.iter().find(|needed| !needed.is_met_by(state(needed.point)));
    mode.map(|mode| mode.point).or(overridden.or(unmet).map(|condition| condition.point))
}
