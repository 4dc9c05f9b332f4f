//! The valid time that a check goes by, and the moments at which it can be judged.

use std::time::Duration;

use crate::model::TimerRules;
use crate::profile::{Control, Length, Profile, Timeout, Timer};

/// How far past the tolerance a read is aimed.
const MARGIN: Duration = Duration::from_millis(500);
/// The valid time that leaves a usual plant room to arrive, and to be seen leaving.
pub const TIME_FOR_A_PLANT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub struct Timing {
    /// The valid time, in the device's unit.
    pub short: f64,
    /// Whether a sequence writes the valid time. If not, it goes by the one that the device has.
    pub is_written: bool,
    /// How long the valid time lasts.
    pub period: Duration,
    pub tolerance: Duration,
}

impl Timing {
    /// The shortest valid time that the tolerance leaves room to judge.
    pub fn shortest(profile: &Profile, timer: Timer, tolerance: Duration) -> Self {
        Self::written(timer, timer.shortest_judged(profile, tolerance), tolerance)
    }

    pub fn written(timer: Timer, short: f64, tolerance: Duration) -> Self {
        Self { short, is_written: true, period: timer.length(short), tolerance }
    }

    pub fn given(period: Duration, tolerance: Duration) -> Self {
        Self { short: 1.0, is_written: false, period, tolerance }
    }

    /// The timing that a run will most likely have, for the estimate of its time.
    pub fn planned(
        profile: &Profile,
        control: &Control,
        timeout: &Timeout,
        tolerance: Duration,
    ) -> Self {
        match timeout.length {
            Length::Fixed(time) => Self::given(time, tolerance),
            Length::Setting(timer) if control.is_displayed() => {
                Self::shortest(profile, timer, tolerance)
            }
            Length::Setting(timer) | Length::Shown(timer) | Length::Countdown(timer) => {
                Self::written(
                    timer,
                    timer.value_near(profile, TIME_FOR_A_PLANT, tolerance),
                    tolerance,
                )
            }
        }
    }

    /// What the model has to know. `timeout` is `None` for a control that has none.
    pub fn rules(self, timeout: Option<&Timeout>) -> TimerRules {
        TimerRules {
            period: self.period,
            unit: timeout.and_then(Timeout::timer).map_or(self.period, |timer| timer.unit),
            tolerance: self.tolerance,
            same_time_restarts: false,
            may_revive: timeout.is_some_and(|timeout| timeout.may_revive),
            has_countdown: false,
        }
    }

    /// The time from a deadline to the first moment at which it has surely passed.
    pub fn clearance(self) -> Duration {
        self.tolerance + MARGIN
    }

    /// The time from a write to the first moment at which its valid time has surely run out.
    pub fn expiry(self) -> Duration {
        self.period + self.clearance()
    }
}
