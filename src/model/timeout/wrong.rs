//! Timers that are wrong in one way each, and which of them a sequence would show up.

use std::sync::LazyLock;
use std::time::Duration;

use itertools::{Itertools, chain};

use super::states::{Expectation, TimerRules};
use crate::model::Interval;
use crate::model::cover::Cases;
use crate::model::operation::Operation;

/// How long a request is taken to last.
const REQUEST: Duration = Duration::from_millis(200);
/// How far a countdown may be off, in seconds. A countdown rounds, and so does its judge.
const COUNTDOWN_SLACK: f64 = 2.0;

#[derive(Clone, Copy, PartialEq)]
enum Renewal {
    SameSetpoint,
    NewSetpoint,
    Watchdog,
    LongerTime,
    ShorterTime,
    SameTime,
}

#[derive(Clone, Copy)]
enum Flaw {
    /// Only so many of these restart it.
    IgnoresAfter(Renewal, u8),
    StopsAt(Renewal),
    EndsAt(Renewal),
    /// The valid time is added to what was left.
    AddsAt(Renewal),
    /// A watchdog restarts it with the valid time of the last setpoint.
    KeepsOldTime,
    Revives,
    /// It notices that it has run out only when it is read.
    RevivesUnread,
    DeafAfterLapse,
    LapsesOnce,
    /// The setpoint that starts it has no end, until something restarts it.
    StopsAtStart,
    Scaled(f64),
    /// It runs for at most so many seconds.
    Capped(f64),
    Wrapped(f64),
}

/// The wrong timers, each with how likely it is. Counters that overflow, and watchdogs that work
/// once, are the common ones.
static FLAWS: LazyLock<Vec<(Flaw, f64)>> = LazyLock::new(|| {
    use {Flaw::*, Renewal::*};
    let mut flaws = vec![(Capped(255.0), 4.0), (Revives, 4.0), (Wrapped(256.0), 2.0)];
    let of_time = [Capped(127.0), Wrapped(65.536), KeepsOldTime];
    let of_lapse = [RevivesUnread, DeafAfterLapse, LapsesOnce, StopsAtStart];
    let of_pace = [Scaled(0.5), Scaled(2.0)];
    flaws.extend(chain!(of_time, of_lapse, of_pace).map(|flaw| (flaw, 1.0)));
    for renewal in [SameSetpoint, NewSetpoint, Watchdog, LongerTime, ShorterTime, SameTime] {
        let (most, weight) = match renewal {
            Watchdog => (3, 2.0),
            SameSetpoint | NewSetpoint | SameTime => (3, 0.7),
            LongerTime | ShorterTime => (1, 1.0),
        };
        flaws.extend((0..=most).map(|count| (IgnoresAfter(renewal, count), weight)));
        flaws.extend([StopsAt(renewal), EndsAt(renewal), AddsAt(renewal)].map(|flaw| (flaw, 0.5)));
    }
    flaws.extend([LongerTime, ShorterTime].map(|renewal| (IgnoresAfter(renewal, 2), 0.1)));
    flaws
});

pub fn wrong_timer_weights() -> Vec<f64> {
    FLAWS.iter().map(|(_, weight)| *weight).collect()
}

/// A write or a read of a sequence. Its times are in seconds.
#[derive(Clone, Copy)]
enum Event {
    Write {
        at: f64,
        renewal: Renewal,
        valid_time: f64,
    },
    /// `must_hold` is `None` where either answer is allowed.
    Read {
        at: f64,
        must_hold: Option<bool>,
        /// The times between which a countdown has to put the end.
        ends: Option<(f64, f64)>,
    },
}

/// What these operations rule out. `counts` says of each read, by its place, whether it is to be
/// gone by.
pub fn tell_timers_apart(
    rules: TimerRules,
    operations: &[Operation],
    counts: impl Fn(usize) -> bool,
) -> Cases {
    let (events, transitions) = events(rules, operations, counts);
    let shown = FLAWS.iter().positions(|(flaw, _)| WrongTimer::new(*flaw).is_shown_up_by(&events));
    Cases { wrong: shown.map(|bit| 1 << bit).sum(), transitions }
}

/// The events of a sequence, and its transitions: a bit for each write in each state, and one for
/// running out.
fn events(
    rules: TimerRules,
    operations: &[Operation],
    counts: impl Fn(usize) -> bool,
) -> (Vec<Event>, u128) {
    let mut model = rules.model();
    let (mut now, mut valid_time, mut level) = (Duration::ZERO, rules.period, None);
    let (mut unread, mut transitions) = (0, 0);
    let mut events = Vec::new();
    let mut last_write = Duration::ZERO;
    for (place, operation) in operations.iter().enumerate() {
        now += operation.waited();
        let at = Interval { start: now, end: now + REQUEST };
        let before = model.expectation(at);
        let renewal = match *operation {
            Operation::Setpoint { value } => {
                model.write_setpoint(at);
                let is_same = level.replace(value) == Some(value);
                if is_same { Renewal::SameSetpoint } else { Renewal::NewSetpoint }
            }
            Operation::Watchdog => {
                model.write_watchdog(at);
                Renewal::Watchdog
            }
            Operation::ValidTime { value } => {
                let old = std::mem::replace(&mut valid_time, rules.lasts(value));
                model.write_valid_time(at, valid_time);
                [Renewal::ShorterTime, Renewal::SameTime, Renewal::LongerTime]
                    [(valid_time.cmp(&old) as i8 + 1) as usize]
            }
            Operation::Read => {
                let must_hold = (before != Expectation::Either && counts(place))
                    .then_some(before == Expectation::InForce);
                let window = model.lapse_window();
                let is_counting = rules.has_countdown
                    && must_hold == Some(true)
                    && now > last_write + rules.tolerance;
                let (first, last) = (window.start.as_secs_f64(), window.end.as_secs_f64());
                let ends = is_counting.then_some((first - COUNTDOWN_SLACK, last + COUNTDOWN_SLACK));
                events.push(Event::Read { at: now.as_secs_f64(), must_hold, ends });
                transitions |=
                    must_hold.map_or(0, |holds| std::mem::take(&mut unread) | u128::from(!holds));
                continue;
            }
            _ => continue,
        };
        let at = now.as_secs_f64();
        events.push(Event::Write { at, renewal, valid_time: valid_time.as_secs_f64() });
        // What a valid time does to a setpoint that has lapsed is unspecified.
        match before {
            Expectation::Gone if !matches!(operation, Operation::ValidTime { .. }) => {
                unread |= 1 << (8 + renewal as u32)
            }
            Expectation::InForce => unread |= 1 << (1 + renewal as u32),
            _ => {}
        }
        now += REQUEST;
        last_write = now;
    }
    (events, transitions)
}

struct WrongTimer {
    flaw: Flaw,
    ends: Option<f64>,
    /// The valid time at the last setpoint.
    first_time: f64,
    renewals: u8,
    lapses: u8,
    was_seen_lapsed: bool,
}

impl WrongTimer {
    fn new(flaw: Flaw) -> Self {
        Self { flaw, ends: None, first_time: 0.0, renewals: 0, lapses: 0, was_seen_lapsed: false }
    }

    fn is_shown_up_by(&mut self, events: &[Event]) -> bool {
        events.iter().any(|&event| match event {
            Event::Write { at, renewal, valid_time } => {
                self.write(at, renewal, valid_time);
                false
            }
            Event::Read { at, must_hold, ends } => {
                self.was_seen_lapsed = !self.is_running(at);
                let is_off =
                    |((least, most), end): ((f64, f64), f64)| !(least..=most).contains(&end);
                must_hold == Some(self.was_seen_lapsed) || ends.zip(self.ends).is_some_and(is_off)
            }
        })
    }

    fn is_running(&self, at: f64) -> bool {
        self.ends.is_some_and(|ends| at < ends)
    }

    fn write(&mut self, at: f64, renewal: Renewal, valid_time: f64) {
        let is_setpoint = matches!(renewal, Renewal::SameSetpoint | Renewal::NewSetpoint);
        let is_running = self.is_running(at);
        if is_setpoint {
            self.first_time = valid_time;
            self.lapses += u8::from(!is_running && self.ends.is_some());
            let is_another =
                matches!(self.flaw, Flaw::IgnoresAfter(faulty, _) if faulty != renewal);
            if !is_running || is_another {
                self.renewals = 0;
            }
        }
        let restarted = at
            + match self.flaw {
                Flaw::Scaled(factor) => valid_time * factor,
                Flaw::Capped(most) => valid_time.min(most),
                Flaw::Wrapped(modulus) => valid_time % modulus,
                Flaw::KeepsOldTime if renewal == Renewal::Watchdog => self.first_time,
                Flaw::LapsesOnce if self.lapses > 0 => f64::INFINITY,
                _ => valid_time,
            };
        let Some(before) = self.ends.or(is_setpoint.then_some(at)) else { return };
        self.ends = Some(match self.flaw {
            Flaw::DeafAfterLapse if !is_running && self.lapses > 0 => before,
            // A sequence may find the setpoint of the one before still in force.
            Flaw::StopsAtStart if is_setpoint && !is_running && self.lapses > 0 => f64::INFINITY,
            _ if is_setpoint && !is_running => restarted,
            Flaw::Revives if renewal == Renewal::Watchdog => restarted,
            Flaw::RevivesUnread if renewal == Renewal::Watchdog && !self.was_seen_lapsed => {
                restarted
            }
            _ if !is_running => before,
            Flaw::IgnoresAfter(faulty, count) if faulty == renewal => {
                self.renewals = self.renewals.saturating_add(1);
                if self.renewals > count { before } else { restarted }
            }
            Flaw::StopsAt(faulty) if faulty == renewal => f64::INFINITY,
            Flaw::EndsAt(faulty) if faulty == renewal => at,
            Flaw::AddsAt(faulty) if faulty == renewal => before + valid_time,
            _ => restarted,
        });
        self.was_seen_lapsed &= !self.is_running(at);
    }
}
