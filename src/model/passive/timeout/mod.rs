//! The valid time in recorded traffic: whether the device keeps it, and whether the client renews it.

mod held;
mod verdicts;

use held::Held;
use std::collections::BTreeSet;
use std::time::Duration;

use super::ledger::{Act, Lapse, Ledger};
use super::sign::{Asked, Sign, Signs};
use super::witness::{Fate, Witness, Write};
use crate::model::Interval;
use crate::model::finding::Finding;
use crate::model::observer::Reading;
use crate::model::snapshot::Snapshot;
use crate::model::timeout::{Expectation, TimeoutModel, Violation};
use crate::profile::{Control, PointId, Profile, Range, Setpoint, Settings, Timer};

pub const LAPSED_CURTAILMENT: &str = "client.lapsed-curtailment";
pub const LATE_WATCHDOG: &str = "client.late-watchdog";
const EXPIRY: &str = "valid-time-expiry";
const BY_SETPOINT: &str = "setpoint-restarts-timer";
const BY_WATCHDOG: &str = "watchdog-restarts-timer";
const BY_VALID_TIME: &str = "valid-time-restarts-timer";
const NO_REVIVAL: &str = "watchdog-after-expiry";
const STARTS_AGAIN: &str = "setpoint-after-expiry";
const ANY_SEQUENCE: &str = "sequences";

/// How long after the end of a valid time a read may still show that the setpoint is in force.
const LAST_WORD: Duration = Duration::from_secs(60);

pub struct TimeoutWitness {
    control: Control,
    timer: Timer,
    tolerance: Duration,
    /// Whether no client can write unseen.
    sees_all: bool,
    legal_times: [Duration; 2],
    valid_time: Option<Duration>,
    /// When the write of the valid time has surely taken effect.
    valid_time_shows_by: Duration,
    held: Option<Held>,
    signs: Signs,
    /// The forms that the device has to take. It may be set up for one and ignore the other.
    working: BTreeSet<PointId>,
    ignored: Option<String>,
    /// Whether a setpoint has lapsed on time, so one that does not is the fault of its renewal.
    has_seen_an_expiry: bool,
    /// The valid time that the device has unless someone has changed it.
    usual_time: Option<Duration>,
    last_poll: Duration,
}

impl TimeoutWitness {
    pub fn new(
        profile: &Profile,
        settings: &Settings,
        tolerance: Duration,
        sees_all: bool,
    ) -> Option<Self> {
        let displayed = profile.displayed_control().cloned()?;
        let timer = displayed.timer()?;
        let Range { min, max } =
            profile[timer.point].ranges.widest().unwrap_or(Range { min: 0.0, max: 1e9 });
        let is_set_up = |is_absolute| {
            settings.is("setpoint", if is_absolute { "absolute" } else { "relative" })
        };
        let working = displayed.displayed_setpoints().into_iter().filter(|setpoint| {
            displayed.forms.len() == 1 || is_set_up(setpoint.percent_of.is_some())
        });
        Some(Self {
            tolerance,
            sees_all,
            legal_times: [min, max].map(|value| timer.length(value)),
            valid_time: None,
            valid_time_shows_by: Duration::ZERO,
            held: None,
            signs: Signs::new(&displayed),
            working: working.map(|setpoint| setpoint.write).collect(),
            ignored: None,
            has_seen_an_expiry: false,
            usual_time: profile[timer.point].default.map(|value| timer.length(value)),
            last_poll: Duration::ZERO,
            control: displayed,
            timer,
        })
    }

    fn hold(&self, asked: Asked, seen: &Snapshot) -> Held {
        let times = self.valid_time.map_or(self.legal_times, |time| [time; 2]);
        Held {
            asked,
            model: TimeoutModel::with_a_time_between(self.tolerance, times),
            written: None,
            renewed: None,
            renewal: None,
            renewed_by: None,
            is_curtailment: asked.level(seen).is_some_and(|level| level < self.control.neutral()),
            follows_a_lapse: false,
            was_seen_in_force: false,
            was_seen_to_govern: false,
            has_lapsed: false,
            late_watchdog: None,
            may_have_restarted: false,
            has_paused: false,
            rests_on_a_guess: false,
            overdue: None,
        }
    }

    /// Books a lapse that only the time has shown.
    fn settle_overdue(&mut self, ledger: &mut Ledger) {
        let Some(held) = &mut self.held else { return };
        let Some((finding, client)) = held.overdue.take() else { return };
        held.has_lapsed = true;
        ledger.blame(LAPSED_CURTAILMENT, Some(client), finding);
        let at = held.model.lapse_window().end.saturating_sub(self.tolerance);
        ledger.lapses.push(Lapse { setpoint: held.asked.setpoint.write, at, is_seen: false });
    }

    /// Counts a write that comes in time, and notes what it has to achieve.
    fn renew(
        &mut self,
        rule: &'static str,
        act: Act,
        ledger: &mut Ledger,
    ) -> Option<(&'static str, Interval)> {
        let held = self.held.as_ref().filter(|held| !held.has_lapsed)?;
        let window = held.model.lapse_window();
        if held.is_curtailment
            && act.at.end <= window.end
            && (self.valid_time.is_some() || act.at.end <= window.start)
        {
            ledger.judged(LAPSED_CURTAILMENT, "renewal");
        }
        // Without this and the earlier ones of its kind, it would lapse in the first window.
        held.renewal.filter(|(earlier, _)| *earlier == rule).or(Some((rule, window)))
    }

    fn write_watchdog(&mut self, write: &Write, id: PointId, seen: &Snapshot, ledger: &mut Ledger) {
        let act = write.act;
        let Some(held) = &self.held else { return };
        let point = &seen.profile[id];
        let is_late = held.model.expectation(act.at) == Expectation::Gone;
        ledger.judged(LATE_WATCHDOG, "write");
        if is_late && (!held.has_paused || held.has_lapsed) {
            self.blame_late_watchdog(held, act, seen, ledger);
        }
        let Some(held) = &mut self.held else { return };
        held.has_paused &= is_late && !held.has_lapsed;
        match write.fate {
            Fate::Refused(exception) => {
                // A device may display a setpoint that it is not set up for.
                let is_used = held.was_seen_to_govern
                    || self.control.forms.len() == 1
                    || self.signs.display_clears;
                let is_live = held.was_seen_in_force
                    && is_used
                    && !held.may_have_restarted
                    && !exception.is_transient();
                if is_live && held.model.refuse_watchdog(act.at).is_err() {
                    let expected = "the write to be accepted while a setpoint is in force";
                    let finding = Finding::new(expected, exception.to_string()).at(point);
                    let exchanges = held.exchanges().chain([act.exchange]);
                    ledger.blame(BY_WATCHDOG, None, finding.shown_by(exchanges));
                }
            }
            _ if is_late => {
                held.late_watchdog = Some(act);
                held.model.write_watchdog(act.at);
            }
            _ => {
                let renewal = self.renew(BY_WATCHDOG, act, ledger);
                if let Some(held) = &mut self.held {
                    (held.renewal, held.renewed, held.renewed_by) =
                        (renewal, Some(act), Some(BY_WATCHDOG));
                    held.model.write_watchdog(act.at);
                }
            }
        }
    }

    fn read_valid_time(&mut self, seen: &Snapshot) {
        let Some(value) = seen.number(self.timer.point) else { return };
        let time = self.timer.length(value);
        let is_legal = (self.legal_times[0]..=self.legal_times[1]).contains(&time);
        if seen.at.start <= self.valid_time_shows_by || self.valid_time == Some(time) {
            return;
        }
        match (std::mem::replace(&mut self.valid_time, is_legal.then_some(time)), &mut self.held) {
            (None, Some(held)) if is_legal => {
                let started =
                    if held.renewed.is_none() { held.written.map(|act| act.at) } else { None };
                held.model.learn_valid_time(time, started);
                held.renewal = None;
            }
            // Someone else has written it.
            _ => self.held = None,
        }
    }

    /// Takes on a setpoint from before the capture, which the client may go on to renew.
    fn adopt(&mut self, seen: &Snapshot) {
        for setpoint in self.control.displayed_setpoints() {
            let Some(value) = seen.number(setpoint.shows) else { continue };
            let asked = Asked { setpoint, value, replaces: None };
            if let Some((Sign::InForce, at)) = self.signs.of(asked, &self.control, seen) {
                let mut held = self.hold(asked, seen);
                held.model.find_in_force(at);
                (held.was_seen_in_force, held.was_seen_to_govern) = (true, true);
                return self.held = Some(held);
            }
        }
    }
}

impl Witness for TimeoutWitness {
    fn gap(&mut self) {
        (self.held, self.valid_time) = (None, None);
        self.signs.forget();
    }

    fn pause(&mut self) {
        self.held.iter_mut().for_each(|held| held.has_paused = true);
    }

    fn reconnection(&mut self) {
        self.held.iter_mut().for_each(|held| held.may_have_restarted = true);
    }

    fn exchange(&mut self, act: Act, latest: &Snapshot, ledger: &mut Ledger) {
        self.last_poll = act.at.start;
        let Some(held) = self.held.as_mut().filter(|held| !held.has_lapsed) else { return };
        let end = held.model.lapse_window().end;
        let was_overdue = held.overdue.is_some();
        if !was_overdue && !held.has_paused && act.at.start > end {
            held.overdue = held.lapsed_under(act, &latest.profile);
        }
        if act.at.start > end + LAST_WORD && was_overdue {
            self.settle_overdue(ledger);
        }
    }

    fn write(&mut self, write: &Write, latest: &Snapshot, ledger: &mut Ledger) {
        let Write { act, fate, .. } = *write;
        let moved = || write.values.iter().filter(|(id, _)| self.control.is_started_by(*id));
        let is_legal =
            moved().all(|&(id, value)| value.is_some() || Some(id) == self.control.watchdog());
        let with_value = |setpoint: Setpoint| Some((setpoint, write.value(setpoint.write)??));
        let mut setpoints = self.control.displayed_setpoints().into_iter().filter_map(with_value);
        let (setpoint, second) = (setpoints.next(), setpoints.next());
        if moved().next().is_none() {
            return;
        }
        // This write alone does not show that the client was still polling.
        if let Some(held) = &mut self.held {
            held.overdue.take_if(|(finding, _)| finding.exchanges.contains(&act.exchange));
        }
        self.settle_overdue(ledger);
        self.signs.forget();
        let valid_time = write.value(self.timer.point);
        // An illegal value may be refused, ignored or clamped.
        if matches!(fate, Fate::Unknown | Fate::Unanswered) || !is_legal || second.is_some() {
            self.held = None;
            if valid_time.is_some() {
                self.valid_time = None;
            }
            return;
        }
        if fate == Fate::Taken
            && let Some(time) = valid_time.flatten().map(|value| self.timer.length(value))
        {
            let renewed = self.renew(BY_VALID_TIME, act, ledger);
            let renewal =
                if self.valid_time.is_some_and(|old| old != time) { renewed } else { None };
            (self.valid_time, self.valid_time_shows_by) = (Some(time), act.at.end + self.tolerance);
            self.held.take_if(|held| held.has_lapsed && setpoint.is_none());
            if let Some(held) = &mut self.held {
                (held.renewal, held.renewed, held.renewed_by) =
                    (renewal, Some(act), Some(BY_VALID_TIME));
                held.model.write_valid_time(act.at, time);
            }
        }
        match (setpoint, self.control.watchdog().filter(|&id| write.value(id).is_some())) {
            (Some((setpoint, value)), _) if fate == Fate::Taken => {
                let renewal = self.renew(BY_SETPOINT, act, ledger);
                let before = self.held.take().filter(|old| old.asked.setpoint == setpoint);
                let asked = Asked { setpoint, value, replaces: latest.number(setpoint.shows) };
                let mut held = self.hold(asked, latest);
                held.model.write_setpoint(act.at);
                held.written = Some(act);
                if let Some(old) =
                    before.as_ref().filter(|old| old.asked.value == value && !old.has_lapsed)
                {
                    (held.renewal, held.was_seen_in_force) = (renewal, old.was_seen_in_force);
                    held.was_seen_to_govern = old.was_seen_to_govern;
                }
                held.follows_a_lapse =
                    before.is_some_and(|old| old.has_lapsed && old.was_seen_in_force);
                self.held = Some(held);
            }
            (None, Some(id)) => self.write_watchdog(write, id, latest, ledger),
            _ => {}
        }
    }

    fn reading(&mut self, act: Act, reading: &Reading<'_>, ledger: &mut Ledger) {
        let seen = reading.latest;
        if reading.gives(self.timer.point) {
            self.read_valid_time(seen);
        }
        if !self.signs.note(reading) {
            return;
        }
        let Some(mut held) = self.held.take() else { return self.adopt(seen) };
        let Some((sign, at)) = self.signs.of(held.asked, &self.control, seen) else {
            return self.held = Some(held);
        };
        let is_in_force = matches!(sign, Sign::InForce | Sign::SeemsInForce | Sign::Displayed);
        let ruled_out = if is_in_force { Expectation::Gone } else { Expectation::InForce };
        let is_expected = held.model.expectation(at) != ruled_out;
        match sign {
            Sign::Replaced if at.start > held.model.settles_at() => return,
            Sign::Replaced => {}
            Sign::Displayed | Sign::SeemsInForce if is_expected => {
                held.was_seen_in_force = true;
                self.working.insert(held.asked.setpoint.write);
            }
            // A display or a plant may stay at a lapsed level for a cause of its own.
            Sign::Displayed => {}
            Sign::SeemsInForce if held.has_lapsed => {}
            _ => {
                if let Err(violation) = held.model.read(at, is_in_force) {
                    let is_early = !is_in_force && held.was_seen_in_force;
                    let violation = if is_early { Violation::LapsedEarly } else { violation };
                    return self.accuse(&held, violation, sign, seen, ledger);
                }
                held.was_seen_to_govern |= sign == Sign::InForce;
                held.rests_on_a_guess |= sign == Sign::SeemsGone;
                self.signs.display_clears |= sign == Sign::Gone
                    && held.was_seen_in_force
                    && seen.is_blank(held.asked.setpoint.shows);
                self.credit(&mut held, is_in_force, act, at, seen, ledger);
            }
        }
        self.held = Some(held);
    }

    fn finish(&mut self, ledger: &mut Ledger) {
        self.settle_overdue(ledger);
        if let Some(why) = self.ignored.take()
            && self.working.is_empty()
        {
            ledger.doubt(ANY_SEQUENCE, why);
        }
        let Some(usual) = self.usual_time else { return };
        let is_open = |held: &Held| {
            held.is_curtailment
                && !held.has_lapsed
                && !held.has_paused
                && held.last_write().is_some_and(|last| self.last_poll > last.at.end + usual)
        };
        if self.valid_time.is_none() && self.held.as_ref().is_some_and(is_open) {
            ledger.doubt(LAPSED_CURTAILMENT, "a curtailment was not renewed for long, and the traffic does not give the valid time".into());
        }
    }

    fn remembers(&self) -> Vec<usize> {
        let overdue = |held: &Held| {
            Vec::from_iter(held.overdue.iter().flat_map(|(finding, _)| finding.exchanges.clone()))
        };
        self.held.iter().flat_map(|held| held.exchanges().chain(overdue(held))).collect()
    }
}
