//! What the clients have asked of one control, from their writes and from what they have read.

use std::collections::BTreeMap;
use std::time::Duration;

use itertools::chain;

use super::deadline::{Deadline, Lasts, Phase};
use super::doubt::Doubt;
use super::terms::Scene;
use crate::codec::same;
use crate::model::passive::ledger::Act;
use crate::model::passive::witness::{Fate, Write};
use crate::model::plant::is_of_first_model;
use crate::profile::{Control, ControlForm, Length, PointId, Profile, Renewal, Sources, Switch};

#[derive(Clone)]
pub struct Command {
    /// The control's setpoints, switches and timers, and the points that bear on it.
    points: BTreeMap<PointId, Held>,
    /// The setpoints that are about the measured plant.
    setpoints: BTreeMap<PointId, Setpoint>,
    /// The number of the last write to a point that is none of the control's own.
    last_other_write: usize,
}

/// What one point is taken to hold.
#[derive(Clone, Copy, Default)]
struct Held {
    value: Option<f64>,
    written: Option<Act>,
    /// The last write that has given it another value than it was known to hold.
    changed: Option<Act>,
    /// The number of the last exchange that has read the value.
    confirmed: Option<usize>,
    /// Whether a write to it may have gone unseen.
    is_stale: bool,
}

#[derive(Clone, Copy, Default)]
struct Setpoint {
    /// The number of the last write that has chosen it. `None` if none has, or it has lapsed since.
    chosen: Option<usize>,
    deadline: Deadline,
}

/// The setpoint that the clients want in force.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Asked {
    pub setpoint: PointId,
    pub value: f64,
}

/// A read that does not give what a client has written.
#[derive(Clone, Copy)]
pub struct Contradiction {
    pub point: PointId,
    pub read: Option<f64>,
    /// Whether the written value had been read back before.
    pub was_confirmed: bool,
    /// Whether a lost packet, or a write to another point, may explain it.
    pub has_an_excuse: bool,
}

fn number_of(write: Option<Act>) -> usize {
    write.map_or(0, |act| act.exchange)
}

impl Command {
    pub fn new(control: &Control, profile: &Profile) -> Self {
        let of_forms = control.forms.iter().flat_map(|form| {
            let length = form.timeout.as_ref().and_then(|timeout| timeout.length_point());
            [length, form.action.window, form.action.ramp, form.direction.map(|it| it.point)]
        });
        let points = chain!(
            control.points(),
            control.triggers(),
            of_forms.flatten(),
            control.upset_by.clone()
        );
        let own = control.forms.iter().filter(|form| {
            !form.is_fallback
                && !form.action.is_dormant
                && is_of_first_model(control, form, profile)
        });
        Self {
            points: points.map(|id| (id, Held::default())).collect(),
            setpoints: own.map(|form| (form.setpoint, Setpoint::default())).collect(),
            last_other_write: 0,
        }
    }

    /// Goes on with what an earlier command knew of the same points.
    pub fn inherit(&mut self, earlier: Self) {
        self.points.extend(earlier.points);
        self.setpoints.extend(earlier.setpoints);
        self.last_other_write = earlier.last_other_write;
    }

    fn held(&self, id: PointId) -> Held {
        self.points.get(&id).copied().unwrap_or_default()
    }

    /// What the point was last given, or has read since.
    pub fn value(&self, id: PointId) -> Option<f64> {
        self.held(id).value
    }

    /// Whether a write to the point may have gone unseen since it was last written or read.
    pub fn may_have_changed(&self, id: PointId) -> bool {
        self.held(id).is_stale
    }

    pub fn last_write(&self, id: PointId) -> Option<Act> {
        self.held(id).written
    }

    /// The last write to each point.
    pub fn writes(&self) -> impl Iterator<Item = Act> {
        self.points.values().filter_map(|held| held.written)
    }

    pub fn gap(&mut self) {
        self.points.values_mut().for_each(|held| held.is_stale = true);
        self.setpoints.values_mut().for_each(|setpoint| setpoint.deadline.gap());
    }

    pub fn pause(&mut self) {
        self.setpoints.values_mut().for_each(|setpoint| setpoint.deadline.pause());
    }

    /// Whether a write has a part of the control.
    pub fn is_reached_by(write: &Write, control: &Control) -> bool {
        let is_part = |id| control.has(id) || control.triggers().any(|trigger| trigger == id);
        write.values.iter().any(|&(id, _)| is_part(id))
    }

    /// Takes in a write as if the device had taken it. What it has made of an illegal value is unknown.
    pub fn take(&mut self, write: &Write, control: &Control, tolerance: Duration) {
        let act = write.act;
        let was_running =
            Vec::from_iter(self.forms(control).map(|form| {
                matches!(self.phase(form, None, act.at.end, tolerance), Phase::Running)
            }));
        for &(id, value) in &write.values {
            let is_bystander = write.written_back.contains(&id);
            if !control.has(id) && control.watchdog() != Some(id) && !is_bystander {
                self.last_other_write = act.exchange;
            }
            let Some(held) = self.points.get_mut(&id) else { continue };
            if held.value != value || held.is_stale {
                (held.changed, held.confirmed) = (Some(act), None);
            }
            (held.value, held.written) = (value, Some(act));
            held.is_stale = write.fate != Fate::Taken;
        }
        let forms = Vec::from_iter(self.forms(control));
        for (form, was_running) in forms.into_iter().zip(was_running) {
            self.choose(form, write, control);
            self.renew(form, write, was_running);
        }
    }

    /// Notes whether the write makes this the setpoint that the client wants. Of two that share their
    /// switches, only a write of the setpoint itself tells.
    fn choose(&mut self, form: &ControlForm, write: &Write, control: &Control) {
        let has_a_rival = self
            .forms(control)
            .any(|other| other.setpoint != form.setpoint && other.switches == form.switches);
        let switches = form.switches.iter().map(|switch| switch.point).filter(|_| !has_a_rival);
        if chain!([form.setpoint], switches).any(|id| write.value(id).is_some()) {
            self.setpoints.entry(form.setpoint).or_default().chosen = Some(write.act.exchange);
        }
    }

    fn renew(&mut self, form: &ControlForm, write: &Write, was_running: bool) {
        let Some(timeout) = &form.timeout else { return };
        let is_written = |id: Option<PointId>| id.is_some_and(|id| write.value(id).is_some());
        let is_changed = |id: Option<PointId>| {
            id.is_some_and(|id| number_of(self.held(id).changed) == write.act.exchange)
        };
        let (timer, watchdog) = (form.timer().map(|timer| timer.point), timeout.watchdog());
        let enable = form.switches.first().map(|switch| switch.point);
        if ![Some(form.setpoint), enable, timer, watchdog].into_iter().any(is_written) {
            return;
        }
        let now = write.act.at.start;
        let sure_start = if timeout.reverts() {
            // No document says whether the setpoint or its enable starts it.
            let time = |write: Option<Act>| write.map(|act| act.at.start);
            let [value, switch] =
                [form.setpoint, enable.unwrap_or(form.setpoint)].map(|id| self.held(id));
            time(value.written).min(time(switch.written)).max(time(switch.changed))
        } else {
            let by_setpoint = timeout.is_renewed_by(Renewal::Setpoint) || timeout.needs_silence();
            let is_fed =
                is_written(watchdog) && (is_changed(watchdog) || !timeout.needs_a_change());
            let is_sure = by_setpoint && is_written(Some(form.setpoint))
                || is_fed && (was_running || timeout.may_revive && !by_setpoint)
                || was_running && timeout.is_renewed_by(Renewal::NewLength) && is_changed(timer);
            is_sure.then_some(now)
        };
        let sure_start = sure_start.filter(|_| write.fate == Fate::Taken);
        self.setpoints
            .entry(form.setpoint)
            .or_default()
            .deadline
            .renew(write.act.at.end, sure_start);
    }

    /// Notes any request, for a timeout that any request renews.
    pub fn note_request(&mut self, form: &ControlForm, act: Act, tolerance: Duration) {
        let needs_silence = form.timeout.as_ref().is_some_and(|timeout| timeout.needs_silence());
        if needs_silence && self.phase(form, None, act.at.end, tolerance) == Phase::Running {
            let deadline = &mut self.setpoints.entry(form.setpoint).or_default().deadline;
            deadline.renew(act.at.end, Some(act.at.start));
        }
    }

    /// Takes on a setpoint from before the capture, which this write renews.
    pub fn adopt(&mut self, asked: Asked, act: Act) {
        let held =
            Held { value: Some(asked.value), confirmed: Some(act.exchange), ..Held::default() };
        self.points.insert(asked.setpoint, held);
        let setpoint = self.setpoints.entry(asked.setpoint).or_default();
        setpoint.chosen = Some(act.exchange);
        setpoint.deadline.renew(act.at.end, Some(act.at.start));
    }

    /// Notes that the setpoint has ended without a write. The device may have switched it off.
    pub fn end(&mut self, form: &ControlForm) {
        self.setpoints.insert(form.setpoint, Setpoint::default());
        for id in form.points().filter(|&id| !form.has_timer(id)) {
            self.points.entry(id).and_modify(|held| held.is_stale = true);
        }
    }

    /// Takes in what the control's points have read. A point of the `asked` setpoint keeps its written
    /// value, and is given back if it reads otherwise.
    pub fn read(
        &mut self,
        scene: &Scene<'_>,
        asked: Option<&ControlForm>,
    ) -> Option<Contradiction> {
        let (reading, mut contradiction) = (scene.reading, None);
        let (&first, &last) = reading.fresh.first().zip(reading.fresh.last())?;
        for (&id, held) in self.points.range_mut(first..=last).filter(|(id, _)| reading.gives(**id))
        {
            let is_of_asked = asked.is_some_and(|form| form.setpoint == id || form.has_switch(id));
            // The display of such a setpoint tells what it holds, and its own register does not.
            if reading.latest.profile.displayed_setpoint(id).is_some() {
                continue;
            }
            let read = reading.latest.specified_number(id);
            contradiction = contradiction.or(held.take_read(
                id,
                read,
                is_of_asked,
                scene,
                self.last_other_write,
            ));
        }
        let displayed = asked.and_then(|form| Some((form.setpoint, form.display?)));
        if let Some((id, display)) = displayed.filter(|&(_, display)| reading.gives(display)) {
            let held = self.points.get_mut(&id)?;
            // A 0 may stand for no value, unless it is what was written.
            let zero = reading
                .latest
                .number(display)
                .filter(|&read| read == 0.0 && held.value == Some(0.0));
            let read = reading.latest.specified_number(display).or(zero);
            contradiction =
                contradiction.or(held.take_read(display, read, true, scene, self.last_other_write));
        }
        contradiction
    }

    fn forms<'a>(&self, control: &'a Control) -> impl Iterator<Item = &'a ControlForm> {
        control.forms.iter().filter(|form| self.setpoints.contains_key(&form.setpoint))
    }

    fn is_on(&self, switch: &Switch) -> Option<bool> {
        self.value(switch.point).map(|state| switch.on.contains(&state))
    }

    pub fn is_off(&self, form: &ControlForm) -> bool {
        form.switches.iter().any(|switch| self.is_on(switch) == Some(false))
    }

    /// The setpoint that was chosen last, of those that are not switched off.
    pub fn asked(&self, control: &Control) -> Option<Asked> {
        let chosen = self
            .forms(control)
            .filter(|form| !self.is_off(form))
            .filter_map(|form| Some((self.setpoints[&form.setpoint].chosen?, form.setpoint)));
        let (_, setpoint) = chosen.max()?;
        Some(Asked { setpoint, value: self.value(setpoint)? })
    }

    /// The same, had the device taken a write with all its values.
    pub fn asked_by(&self, write: &Write, control: &Control) -> Option<Asked> {
        let mut command = self.clone();
        command.take(write, control, Duration::ZERO);
        for &(id, value) in &write.illegal {
            command.points.entry(id).and_modify(|held| held.value = Some(value));
        }
        command.asked(control)
    }

    /// How far the setpoint's timeout has come. With the profile, a length that is unknown is at least
    /// its shortest legal one.
    pub fn phase(
        &self,
        form: &ControlForm,
        profile: Option<&Profile>,
        now: Duration,
        tolerance: Duration,
    ) -> Phase {
        let Some(timeout) = form.timeout.as_ref().filter(|timeout| timeout.can_end()) else {
            return Phase::Untimed;
        };
        let lasts = match timeout.length {
            Length::Fixed(length) => Lasts::Exactly(length),
            Length::Setting(timer) | Length::Shown(timer) | Length::Countdown(timer) => {
                let held = self.held(timer.point);
                let range = profile.and_then(|profile| profile[timer.point].ranges.widest());
                match held.value.filter(|_| !held.is_stale) {
                    Some(value) => timer.lasts(value).map_or(Lasts::ForEver, Lasts::Exactly),
                    None => Lasts::AtLeast(timer.length(range.map_or(0.0, |range| range.min))),
                }
            }
        };
        self.deadline(form).phase(lasts, now, tolerance)
    }

    pub fn deadline(&self, form: &ControlForm) -> Deadline {
        self.setpoints.get(&form.setpoint).map(|setpoint| setpoint.deadline).unwrap_or_default()
    }

    /// Why the writes alone do not prove that the setpoint is in force.
    pub fn doubt(&self, control: &Control, form: &ControlForm, scene: &Scene<'_>) -> Option<Doubt> {
        let profile = &*scene.reading.latest.profile;
        let setpoint = self.held(form.setpoint);
        if setpoint.is_stale {
            return Some(Doubt::Gap);
        }
        for switch in &form.switches {
            let held = self.held(switch.point);
            if held.value.is_none() || held.is_stale {
                return Some(Doubt::Unread(switch.point));
            }
            let came_later =
                held.changed.is_some() && number_of(held.changed) >= number_of(setpoint.written);
            if came_later && profile[form.setpoint].in_model.is_none() {
                return Some(Doubt::WrittenWhileOff(switch.point));
            }
        }
        if let Some(commit) = &control.commit {
            let committed = number_of(self.held(commit.point).written);
            if commit.after.iter().any(|&id| number_of(self.held(id).changed) > committed) {
                return Some(Doubt::Uncommitted(commit.point));
            }
        }
        self.other_function(control, form).or_else(|| {
            match self.phase(form, Some(profile), scene.now(), scene.terms.tolerance) {
                Phase::Untimed | Phase::Running => None,
                _ => {
                    let length = form.timeout.as_ref().and_then(|timeout| timeout.length_point());
                    let unread = length.filter(|&id| self.value(id).is_none());
                    Some(unread.map_or(Doubt::Timeout, Doubt::Unread))
                }
            }
        })
    }

    /// Another form that may govern in its place, or a setting that may change what it means.
    fn other_function(&self, control: &Control, form: &ControlForm) -> Option<Doubt> {
        let mut others = self.forms(control).filter(|other| other.switches != form.switches);
        let other =
            others.find(|other| !self.is_off(other) && control.sources != Some(Sources::Lowest));
        if let Some(switch) = other.and_then(|other| other.switches.first()) {
            let is_read = self.value(switch.point).is_some();
            return Some(if is_read {
                Doubt::Overridden(switch.point)
            } else {
                Doubt::Unread(switch.point)
            });
        }
        let only_stops = |id: PointId| control.stopped_by.iter().any(|stop| stop.point == id);
        let is_moved = |id: &&PointId| self.held(**id).changed.is_some() && !only_stops(**id);
        control.upset_by.iter().find(is_moved).copied().map(Doubt::Overridden)
    }

    /// Whether the setpoint has a new value that its enable has not been written after.
    pub fn lacks_a_new_enable(&self, form: &ControlForm) -> bool {
        let changed = number_of(self.held(form.setpoint).changed);
        form.switches
            .first()
            .is_some_and(|enable| number_of(self.held(enable.point).written) < changed)
    }

    /// Gives up a written value, since something else has replaced it.
    pub fn accept(&mut self, contradiction: Contradiction, form: &ControlForm) {
        self.end(form);
        let held = Held { value: contradiction.read, ..Held::default() };
        self.points.entry(contradiction.point).and_modify(|old| *old = held);
    }
}

impl Held {
    fn take_read(
        &mut self,
        point: PointId,
        read: Option<f64>,
        is_asked: bool,
        scene: &Scene<'_>,
        last_other_write: usize,
    ) -> Option<Contradiction> {
        // A device may keep fewer digits than it is given.
        let is_near = |(value, read): (f64, f64)| {
            same(value, read) || (value - read).abs() < value.abs() * 0.02
        };
        if self.value.zip(read).is_some_and(is_near) {
            (self.confirmed, self.is_stale) = (Some(scene.act.exchange), false);
            return None;
        }
        if self.written.is_some_and(|write| scene.now() <= write.at.end + scene.terms.tolerance) {
            return None;
        }
        if !is_asked || self.value.is_none() {
            *self = Self { value: read, confirmed: Some(scene.act.exchange), ..Self::default() };
            return None;
        }
        let last_seen = self.confirmed.unwrap_or(0).max(number_of(self.written));
        let has_an_excuse = self.is_stale || last_other_write > last_seen;
        Some(Contradiction { point, read, was_confirmed: self.confirmed.is_some(), has_an_excuse })
    }
}
