//! Whether a battery moves the way that a client has told it to.

use std::time::Duration;

use super::command::{Asked, Command};
use super::doubt::Doubt;
use super::terms::Scene;
use crate::model::Snapshot;
use crate::model::passive::ledger::Ledger;
use crate::model::passive::witness::{Fate, UNSEEN_CLIENT, Write};
use crate::model::plant::{Gauge, Power, is_excused_by_charge, overriding_point};
use crate::model::response::BAND;
use crate::profile::{Control, ControlForm, Profile};

pub const BATTERY_FOLLOWS: &str = "audit.battery-follows";
/// The least level that can be judged.
const LEAST_LEVEL: f64 = 2.0 * BAND;
/// The level below which a battery rests.
const AT_REST: f64 = 1.0;
/// How long a battery has to be wrong, beyond the time that it may take, and in how many readings.
const LASTING: (Duration, u32) = (Duration::from_secs(60), 3);

pub struct BatteryWatch {
    /// Its place among the profile's controls.
    place: usize,
    command: Command,
    gauge: Gauge,
    wrong: Option<Wrong>,
}

/// A time in which the battery has not moved as it was told.
struct Wrong {
    since: Duration,
    readings: u32,
    /// Whether it was told to discharge, and how far it was from that at first.
    is_positive: bool,
    distance: f64,
    is_blamed: bool,
}

impl BatteryWatch {
    pub fn new(profile: &Profile, place: usize) -> Self {
        let command = Command::new(&profile.controls[place], profile);
        Self { place, command, gauge: Gauge::default(), wrong: None }
    }

    pub fn gap(&mut self) {
        self.command.gap();
        self.wrong = None;
    }

    pub fn pause(&mut self) {
        self.command.pause();
        self.wrong = None;
    }

    pub fn write(&mut self, write: &Write, seen: &Snapshot) {
        if !matches!(write.fate, Fate::Refused(_)) {
            self.command.take(write, &seen.profile.controls[self.place], Duration::ZERO);
        }
    }

    /// Why this battery may keep the plant above a limit. No document says whether a setpoint that
    /// shares the limit's gauge keeps to it.
    pub fn may_lift(&self, limit: &Control, seen: &Snapshot) -> Option<Doubt> {
        let control = &seen.profile.controls[self.place];
        if control.effect.measured.iter().all(|id| !limit.effect.measured.contains(id)) {
            return None;
        }
        let may_discharge = |form: &&ControlForm| {
            let value = self.command.value(form.setpoint);
            let rests = value
                .is_some_and(|value| value == 0.0 || value < 0.0 && form.action.has_stated_sign);
            !form.is_fallback && !self.command.is_off(form) && !rests
        };
        let form = control.forms.iter().find(may_discharge)?;
        let point = form.switches.first().map_or(form.setpoint, |switch| switch.point);
        Some(if self.command.value(point).is_some() {
            Doubt::Overridden(point)
        } else {
            Doubt::Unread(point)
        })
    }

    /// `is_limited` says that a power limit may hold the battery back.
    pub fn reading(&mut self, scene: &Scene<'_>, is_limited: bool, ledger: &mut Ledger) {
        let (reading, seen) = (scene.reading, scene.reading.latest);
        let control = &seen.profile.controls[self.place];
        let form = |asked: Asked| Some((asked, control.form_of(asked.setpoint)?));
        let asked = self.command.asked(control).and_then(form);
        if let Some((lost, (_, form))) =
            self.command.read(scene, asked.map(|(_, form)| form)).zip(asked)
        {
            self.command.accept(lost, form);
            return self.wrong = None;
        }
        if !control.effect.measured.iter().any(|&id| reading.gives(id)) {
            return;
        }
        let before = self.wrong.take();
        let nominal = self.gauge.nominal(control, seen, scene.terms.nominal);
        let Some(((asked, form), power)) =
            asked.zip(Power::read(control, reading, scene.inputs, nominal))
        else {
            return;
        };
        let Some(level) = self.level(control, form, asked, scene) else { return };
        let has_sign = form.action.has_stated_sign;
        let towards = if has_sign { power.level * level.signum() } else { power.level.abs() };
        if towards >= BAND {
            return ledger.judged(BATTERY_FOLLOWS, "reading");
        }
        let charge = seen.profile.physics.charge_point().and_then(|id| seen.scaled(id));
        let may_rest = charge.is_none_or(|charge| is_excused_by_charge(charge, level, has_sign))
            || is_limited && (level > 0.0 || !has_sign);
        // The PV behind the same gauge may go on while a full battery takes nothing.
        let is_reversed = towards <= -BAND && (level > 0.0 || !may_rest);
        if !is_reversed && (may_rest || towards >= AT_REST) {
            return;
        }
        let (now, distance) = (scene.now(), level.abs() - towards);
        let is_same =
            |wrong: &Wrong| wrong.is_positive == (level > 0.0) && distance > wrong.distance - BAND;
        let first =
            Wrong { since: now, readings: 0, is_positive: level > 0.0, distance, is_blamed: false };
        let wrong = self.wrong.insert(before.filter(is_same).unwrap_or(first));
        wrong.readings += 1;
        let grace = scene.terms.grace(form, |id| self.command.value(id));
        let has_lasted = now > wrong.since + grace + LASTING.0 && wrong.readings >= LASTING.1;
        if has_lasted && !std::mem::replace(&mut wrong.is_blamed, true) {
            let point = &seen.profile[asked.setpoint];
            let gauge = seen.profile[power.gauge].label();
            let expected = format!("{gauge} to move as {} asks", point.show(asked.value));
            let mut finding = seen.finding(power.gauge, expected).at(point);
            finding.actual += &format!(" for {} s", (now - wrong.since).as_secs());
            finding.actual.extend(charge.map(|charge| format!(", at a charge of {charge:.0} %")));
            finding.actual.extend((!scene.terms.sees_all).then_some(UNSEEN_CLIENT));
            let finding =
                finding.shown_by(self.command.last_write(asked.setpoint).map(|act| act.exchange));
            ledger.blame(BATTERY_FOLLOWS, None, finding.only_warning(!scene.terms.sees_all));
        }
    }

    /// The level that is surely asked for, if it is large enough to judge.
    fn level(
        &self,
        control: &Control,
        form: &ControlForm,
        asked: Asked,
        scene: &Scene<'_>,
    ) -> Option<f64> {
        let seen = scene.reading.latest;
        let sign = match form.direction {
            Some(direction) => direction.sign_of(self.command.value(direction.point)?)?,
            None => 1.0,
        };
        let level = sign * asked.value / form.per_level(|id| seen.scaled(id))?;
        let is_sure = self.command.doubt(control, form, scene).is_none()
            && overriding_point(control, level, scene.reading, scene.inputs).is_none();
        (is_sure && level.abs() >= LEAST_LEVEL).then_some(level)
    }

    pub fn remembers(&self) -> impl Iterator<Item = usize> {
        self.command.writes().map(|act| act.exchange)
    }
}
