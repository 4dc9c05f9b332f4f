//! The set of states that a correct valid-time timer can be in.
//!
//! A write lands somewhere in its interval, and the documents leave some writes' effect open, so
//! each write may fork the set. Each read discards what it rules out; nothing left is a violation.

use std::time::Duration;

use itertools::Itertools;

use crate::model::Interval;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum TimerState {
    Gone,
    /// In force: visibly so from `shows_by`, and lapsing between `earliest` and `latest`.
    Live {
        shows_by: Duration,
        earliest: Duration,
        latest: Duration,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expectation {
    InForce,
    Gone,
    Either,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    NeverInForce,
    LapsedEarly,
    Outlived,
    Revived,
    WatchdogRefused,
    IllegalTookEffect,
}

/// What the documents say of one timer.
#[derive(Clone, Copy, Debug)]
pub struct TimerRules {
    /// How long it runs until a valid time is written.
    pub period: Duration,
    /// What a valid time counts in.
    pub unit: Duration,
    pub tolerance: Duration,
    /// Whether writing the same valid time again has to restart it.
    pub same_time_restarts: bool,
    /// Whether a watchdog write that comes too late may bring the setpoint back.
    pub may_revive: bool,
    /// Whether a register says how long is left, so a wrong end shows without a wait for it.
    pub has_countdown: bool,
}

impl TimerRules {
    pub fn lasts(self, valid_time: f64) -> Duration {
        Duration::try_from_secs_f64(self.unit.as_secs_f64() * valid_time).unwrap_or_default()
    }

    pub fn model(self) -> TimeoutModel {
        let Self { same_time_restarts, may_revive, tolerance, period, .. } = self;
        TimeoutModel { same_time_restarts, may_revive, ..TimeoutModel::new(tolerance, period) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct TimeoutModel {
    tolerance: Duration,
    /// The least and the most that it may be.
    valid_time: [Duration; 2],
    same_time_restarts: bool,
    may_revive: bool,
    /// The states that the timer may be in. Empty until the first setpoint.
    states: Vec<TimerState>,
    seen_in_force: bool,
    watchdog_after_expiry: bool,
    /// Until when the last write may still be taking effect.
    settles_at: Duration,
    lapse_window: Interval,
}

impl TimeoutModel {
    pub fn new(tolerance: Duration, valid_time: Duration) -> Self {
        Self::with_a_time_between(tolerance, [valid_time; 2])
    }

    pub fn with_a_time_between(tolerance: Duration, valid_time: [Duration; 2]) -> Self {
        Self { tolerance, valid_time, ..Self::default() }
    }

    pub fn settles_at(&self) -> Duration {
        self.settles_at
    }

    /// When the setpoint that was last in force may lapse, or might have.
    pub fn lapse_window(&self) -> Interval {
        self.lapse_window
    }

    /// Notes the valid time from a read, where it was only known to lie between two. `started` is
    /// the write that the timer surely runs from, if there is one.
    pub fn learn_valid_time(&mut self, valid_time: Duration, started: Option<Interval>) {
        let [_, most] = std::mem::replace(&mut self.valid_time, [valid_time; 2]);
        self.fork(|model, state| match (state, started) {
            (TimerState::Live { shows_by, .. }, Some(at)) => vec![model.started(at, shows_by)],
            (TimerState::Live { shows_by, earliest, latest }, None) => {
                let latest = latest.min((latest + valid_time).saturating_sub(most)).max(earliest);
                vec![TimerState::Live { shows_by, earliest, latest }]
            }
            (TimerState::Gone, _) => vec![state],
        });
    }

    /// Notes a setpoint that was written before the traffic began. It may lapse at any moment.
    pub fn find_in_force(&mut self, at: Interval) {
        let latest = at.end + self.valid_time[1];
        self.states =
            vec![TimerState::Live { shows_by: Duration::ZERO, earliest: at.start, latest }];
        self.fork(|_, state| vec![state]);
        self.seen_in_force = true;
    }

    pub fn write_setpoint(&mut self, at: Interval) {
        self.settles_at = at.end + self.tolerance;
        self.states = vec![self.started(at, self.settles_at)];
        self.fork(|_, state| vec![state]);
        self.seen_in_force = false;
        self.watchdog_after_expiry = false;
    }

    /// Notes an illegal setpoint. It may be refused, ignored or clamped, so the timer is anyone's
    /// guess.
    pub fn write_illegal_setpoint(&mut self, at: Interval) {
        self.states.clear();
        self.settles_at = at.end + self.tolerance;
    }

    pub fn write_watchdog(&mut self, at: Interval) {
        if self.expectation(at) == Expectation::Gone {
            self.watchdog_after_expiry = true;
            self.settles_at = at.end + self.tolerance;
        }
        self.fork(|model, state| {
            let mut next = model.restarted(state, at);
            let revives = model.may_revive && model.may_have_lapsed(state, at);
            next.extend(revives.then(|| model.started(at, at.end + model.tolerance)));
            next
        });
    }

    /// Judges a refused watchdog write. A device may refuse the watchdog only while there is
    /// nothing to renew.
    pub fn refuse_watchdog(&self, at: Interval) -> Result<(), Violation> {
        let renewable = !self.states.is_empty()
            && !self.states.iter().any(|&state| self.may_have_lapsed(state, at));
        if renewable { Err(Violation::WatchdogRefused) } else { Ok(()) }
    }

    pub fn write_valid_time(&mut self, at: Interval, valid_time: Duration) {
        let was_known = self.valid_time[0] == self.valid_time[1];
        let changed = std::mem::replace(&mut self.valid_time, [valid_time; 2]) != [valid_time; 2]
            && was_known;
        self.watchdog_after_expiry = false;
        self.fork(|model, state| {
            let mut next = model.restarted(state, at);
            // Unspecified: whether the same value restarts the timer, and whether this write
            // brings a lapsed setpoint back, or for how long.
            next.extend((!changed && !model.same_time_restarts).then_some(state));
            next.extend(model.may_have_lapsed(state, at).then_some(TimerState::Live {
                shows_by: at.end + model.tolerance,
                earliest: at.start,
                latest: at.end + valid_time,
            }));
            next
        });
    }

    pub fn expectation(&self, at: Interval) -> Expectation {
        let allows = |in_force| {
            self.states.iter().any(|&state| self.after_read(state, at, in_force).is_some())
        };
        match (allows(true), allows(false)) {
            (true, false) => Expectation::InForce,
            (false, true) => Expectation::Gone,
            _ => Expectation::Either,
        }
    }

    pub fn read(&mut self, at: Interval, in_force: bool) -> Result<(), Violation> {
        if self.states.is_empty() {
            return Ok(());
        }
        self.fork(|model, state| model.after_read(state, at, in_force).into_iter().collect());
        match (self.states.is_empty(), in_force) {
            (true, true) if self.watchdog_after_expiry => Err(Violation::Revived),
            (true, true) => Err(Violation::Outlived),
            (true, false) if self.seen_in_force => Err(Violation::LapsedEarly),
            (true, false) => Err(Violation::NeverInForce),
            (false, true) => {
                self.seen_in_force = true;
                self.settles_at = Duration::ZERO;
                Ok(())
            }
            (false, false) => Ok(()),
        }
    }

    fn fork(&mut self, next: impl Fn(&Self, TimerState) -> Vec<TimerState>) {
        let states = self.states.iter().flat_map(|&state| next(self, state));
        self.states = states.sorted_unstable().dedup().collect();
        let window = |state: &TimerState| match *state {
            TimerState::Live { earliest, latest, .. } => Some(Interval {
                start: earliest.saturating_sub(self.tolerance),
                end: latest + self.tolerance,
            }),
            TimerState::Gone => None,
        };
        let both = |a: Interval, b: Interval| Interval {
            start: a.start.min(b.start),
            end: a.end.max(b.end),
        };
        let widest = self.states.iter().filter_map(window).reduce(both);
        self.lapse_window = widest.unwrap_or(self.lapse_window);
    }

    fn started(&self, at: Interval, shows_by: Duration) -> TimerState {
        let [least, most] = self.valid_time;
        TimerState::Live { shows_by, earliest: at.start + least, latest: at.end + most }
    }

    /// The states that a restart may lead to. Near the deadline the write may have come in time or
    /// too late.
    fn restarted(&self, state: TimerState, at: Interval) -> Vec<TimerState> {
        match state {
            TimerState::Live { shows_by, .. } if !self.may_have_lapsed(state, at) => {
                vec![self.started(at, shows_by)]
            }
            _ if self.may_be_live(state, at) => {
                vec![state, self.started(at, at.end + self.tolerance)]
            }
            _ => vec![TimerState::Gone],
        }
    }

    fn after_read(&self, state: TimerState, at: Interval, in_force: bool) -> Option<TimerState> {
        match state {
            _ if in_force => self.may_be_live(state, at).then_some(state),
            TimerState::Live { shows_by, .. } if at.start <= shows_by => Some(state),
            _ => self.may_have_lapsed(state, at).then_some(TimerState::Gone),
        }
    }

    fn may_be_live(&self, state: TimerState, at: Interval) -> bool {
        matches!(state, TimerState::Live { latest, .. } if at.start <= latest + self.tolerance)
    }

    fn may_have_lapsed(&self, state: TimerState, at: Interval) -> bool {
        !matches!(state, TimerState::Live { earliest, .. } if at.end + self.tolerance < earliest)
    }
}
