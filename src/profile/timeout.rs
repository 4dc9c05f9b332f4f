//! A timeout: how long a setpoint stays in force, what renews it, and what comes after it.

use std::time::Duration;

use super::settings::LONGEST;
use super::{Point, PointId, Profile, Range, Version};

/// The shortest length that can be judged, in tolerances. A shorter one leaves no window between an
/// old deadline and a renewed one.
const LEAST_TOLERANCES: f64 = 7.0;

/// The rule that a setpoint ends unless it is renewed.
#[derive(Clone, Debug, PartialEq)]
pub struct Timeout {
    pub length: Length,
    pub renewals: Vec<Renewal>,
    /// Whether a watchdog write that comes too late may bring the setpoint back.
    pub may_revive: bool,
    /// Whether the documents leave open that any request renews it.
    pub may_need_silence: bool,
    /// What may come after it. Never empty.
    pub endings: Vec<Ending>,
    /// The register that chooses among several endings, with its value for each.
    pub chosen_by: Option<(PointId, Vec<f64>)>,
}

/// How long a timeout lasts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Fixed(Duration),
    /// A setting holds it.
    Setting(Timer),
    /// A read-only point gives it.
    Shown(Timer),
    /// Each write to the point starts the timeout, with the value that is written.
    Countdown(Timer),
}

/// A register that gives a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timer {
    pub point: PointId,
    /// The time that a value of 1 stands for.
    pub unit: Duration,
}

/// A request that starts a timeout again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Renewal {
    Setpoint,
    /// A write of another value to the setting that holds the length.
    NewLength,
    /// Any write to this watchdog.
    Write(PointId),
    /// A write that changes this watchdog's value.
    Change(PointId),
    AnyRequest,
}

/// What a device does when the time has run out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It leaves the plant to itself.
    Free,
    Keeps,
    /// The value of this point takes the setpoint's place.
    Fallback(PointId),
    /// It turns this switch off.
    Resets(PointId),
    /// It turns the setpoint's first switch off, or replaces the setpoint's value. While
    /// `fallback_switch` is on, the control's fallback form takes over.
    Reverts {
        fallback_switch: Option<PointId>,
    },
}

impl Timer {
    /// How long the timer runs. `None` for a value that never runs out, or that means nothing.
    pub fn lasts(self, value: f64) -> Option<Duration> {
        Some(self.length(value)).filter(|time| !time.is_zero())
    }

    /// The time that a value stands for.
    pub fn length(self, value: f64) -> Duration {
        let time = Duration::try_from_secs_f64(self.unit.as_secs_f64() * value);
        time.unwrap_or_default().min(LONGEST)
    }

    /// The shortest value that the tolerance leaves room to judge.
    pub fn shortest_judged(self, profile: &Profile, tolerance: Duration) -> f64 {
        let range = profile[self.point].ranges.required(None);
        let least = range.map_or(1.0, |range| range.min.max(1.0));
        (LEAST_TOLERANCES * tolerance.div_duration_f64(self.unit)).max(least).ceil()
    }

    /// The legal value that is nearest to `time`, and long enough to judge if any is.
    pub fn value_near(self, profile: &Profile, time: Duration, tolerance: Duration) -> f64 {
        let point = &profile[self.point];
        let wanted = time.div_duration_f64(self.unit).floor();
        let most = point.format.value_of_count(point.format.kind.largest() - 1.0);
        let legal = point.ranges.required(None).unwrap_or(Range { min: 0.0, max: most });
        point.nearest_inside(legal, wanted.max(self.shortest_judged(profile, tolerance)))
    }
}

impl Timeout {
    /// A timeout that the setpoint renews, and that has one ending.
    pub fn new(length: Length, ending: Ending) -> Self {
        Self {
            length,
            renewals: vec![Renewal::Setpoint],
            may_revive: true,
            may_need_silence: false,
            endings: vec![ending],
            chosen_by: None,
        }
    }

    /// The setting that holds its length.
    pub fn timer(&self) -> Option<Timer> {
        match self.length {
            Length::Setting(timer) => Some(timer),
            _ => None,
        }
    }

    /// The point that gives its length, whether or not that is a setting.
    pub fn length_point(&self) -> Option<PointId> {
        match self.length {
            Length::Setting(timer) | Length::Shown(timer) => Some(timer.point),
            Length::Fixed(_) | Length::Countdown(_) => None,
        }
    }

    /// The point that is written only to renew it. A countdown is one.
    pub fn watchdog(&self) -> Option<PointId> {
        self.renewals.iter().find_map(|renewal| match *renewal {
            Renewal::Write(id) | Renewal::Change(id) => Some(id),
            _ => None,
        })
    }

    pub fn is_renewed_by(&self, renewal: Renewal) -> bool {
        self.renewals.contains(&renewal)
    }

    /// Whether only a new value in its watchdog renews it.
    pub fn needs_a_change(&self) -> bool {
        self.watchdog().is_some_and(|id| self.is_renewed_by(Renewal::Change(id)))
    }

    /// A legal value for its watchdog. Where only a change counts, it differs from `last`.
    pub fn watchdog_value(
        &self,
        watchdog: &Point,
        version: Option<Version>,
        last: Option<f64>,
    ) -> f64 {
        let widest = Range { min: 0.0, max: watchdog.format.kind.largest().min(1e6) - 1.0 };
        let legal = watchdog.limits(version).unwrap_or(widest);
        let last = last.unwrap_or(legal.min);
        let next = last.max(legal.min) + watchdog.format.resolution().max(1.0);
        if !self.needs_a_change() {
            watchdog.nearest_inside(legal, 1.0)
        } else if !watchdog.values.is_empty() {
            watchdog.listed().find(|&value| value != last).unwrap_or(last)
        } else if legal.contains(next) {
            next
        } else {
            legal.min
        }
    }

    /// Whether it runs out only while nothing is sent.
    pub fn needs_silence(&self) -> bool {
        self.is_renewed_by(Renewal::AnyRequest)
    }

    /// Whether it has an ending that takes the setpoint out of force.
    pub fn can_end(&self) -> bool {
        self.endings.iter().any(|&ending| ending != Ending::Keeps)
    }

    /// Whether a client that polls and does not renew is sure to lose its setpoint.
    pub fn ends_under_polling(&self) -> bool {
        !self.needs_silence() && !self.endings.contains(&Ending::Keeps)
    }

    /// Whether the device's registers take stored values when it ends.
    pub fn reverts(&self) -> bool {
        matches!(self.endings[..], [Ending::Reverts { .. }])
    }

    /// The ending that the device is set to. `number` gives the value of a point.
    pub fn ending(&self, number: impl Fn(PointId) -> Option<f64>) -> Option<Ending> {
        let Some((point, values)) = &self.chosen_by else { return self.endings.first().copied() };
        let chosen = number(*point)?;
        self.endings.get(values.iter().position(|&value| value == chosen)?).copied()
    }

    /// The write that chooses an ending, where a register chooses.
    pub fn choice_of(&self, ending: Ending) -> Option<(PointId, f64)> {
        let (point, values) = self.chosen_by.as_ref()?;
        Some((*point, *values.get(self.endings.iter().position(|&other| other == ending)?)?))
    }

    /// The points whose values may take the setpoint's place.
    pub fn fallbacks(&self) -> impl Iterator<Item = PointId> {
        self.endings.iter().filter_map(|ending| match *ending {
            Ending::Fallback(id) => Some(id),
            _ => None,
        })
    }

    /// Whether the point is a fallback, or chooses the ending.
    pub fn is_ended_by(&self, id: PointId) -> bool {
        self.fallbacks().any(|fallback| fallback == id)
            || self.chosen_by.as_ref().is_some_and(|(chooser, _)| *chooser == id)
    }

    /// Whether it may turn the switch off.
    pub fn may_reset(&self, switch: PointId) -> bool {
        self.endings.contains(&Ending::Resets(switch))
    }
}
