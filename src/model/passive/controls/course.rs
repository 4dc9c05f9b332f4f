//! What the plant has done under one limit.

use std::time::Duration;

use super::chart::{Sample, Samples};
use super::doubt::Doubt;
use crate::model::Compliance;
use crate::model::response::{BAND, Estimate};

/// How long the plant may be above a limit that it has reached, and still count as keeping to it.
const BRIEF: Duration = Duration::from_secs(30);
/// How long it has to keep to a limit for that to be no cloud.
const HELD: Duration = Duration::from_secs(120);
/// How long the power may go unread: in a capture that has all packets, and in one that has lost some.
const LONGEST_SILENCE: [Duration; 2] = [Duration::from_secs(15 * 60), Duration::from_secs(120)];
/// The level by which a plant that is coming down falls in a second, at the least.
const LEAST_FALL: f64 = 0.02;
/// The share of a step after which the plant has responded.
const RESPONSE: f64 = 0.9;

/// One reading under the limit.
pub struct Look {
    pub sample: Sample,
    pub limit: f64,
    /// The level of the highest gauge.
    pub highest: f64,
    /// Why the plant need not keep to the limit now.
    pub doubt: Option<Doubt>,
    /// Whether even a slow plant has had its time to come down.
    pub is_due: bool,
}

/// A stretch of readings that keep to the limit.
#[derive(Clone, Copy)]
struct Within {
    /// The last reading before it, and its first.
    entry: [Duration; 2],
    /// How many of its readings show that the limit holds the plant, and not the weather.
    binding: u32,
}

#[derive(Clone, Default)]
pub struct Course {
    start: Duration,
    /// The highest power shortly before the start.
    before: Option<f64>,
    first: Option<f64>,
    last: Option<(Sample, f64)>,
    within: Option<Within>,
    above_since: Option<Duration>,
    /// When the limit was last seen to be reached.
    reached: Option<[Duration; 2]>,
    responded: Option<[Duration; 2]>,
    was_held: bool,
    /// The highest power once the plant has had its time.
    peak: Option<Sample>,
    /// Why the plant was last free to be above the limit.
    doubt: Option<Doubt>,
    /// Why it was free to leave a limit that it had reached, if it did so for long.
    excursion: Option<Doubt>,
    /// For how long it has stood above the limit, once it has had its time.
    stalled: Duration,
    longest_silence: Duration,
    has_gap: bool,
    /// Whether the time since the last reading is in doubt.
    has_paused: bool,
    /// The excess over the limit, in level-seconds.
    excess: f64,
    pub samples: Samples,
}

/// Why the readings do not show that the plant has followed.
#[derive(Debug, PartialEq)]
pub enum Unseen {
    NoPower,
    Doubt(Doubt),
    TooShort,
    /// It has stood above the limit, so the weather may have brought it down in the end.
    Stalled,
    TooLittlePower,
    Silence(Duration),
}

impl Course {
    /// `lead` are the readings shortly before the start.
    pub fn new(start: Duration, lead: &[Sample]) -> Self {
        let before = lead.iter().map(|sample| sample.power).reduce(f64::max);
        let mut course = Self { start, before, ..Self::default() };
        lead.iter().for_each(|sample| course.samples.add(sample.charted(start, None)));
        course
    }

    pub fn gap(&mut self) {
        self.has_gap = true;
    }

    pub fn pause(&mut self) {
        self.has_paused = true;
    }

    pub fn add(&mut self, look: &Look) {
        let Look { sample, limit, .. } = *look;
        let last_at = self.last.map_or(self.start, |(last, _)| last.at);
        let silence = sample.at.saturating_sub(last_at);
        self.longest_silence = self.longest_silence.max(silence);
        if !std::mem::take(&mut self.has_paused) && silence <= self.longest_allowed_silence() {
            self.excess += (sample.power - limit).max(0.0) * silence.as_secs_f64();
        }
        self.first.get_or_insert(sample.power);
        if look.is_due && self.peak.is_none_or(|peak| sample.power > peak.power) {
            self.peak = Some(sample);
        }
        if self.before.is_some_and(|before| before - sample.power >= (before - limit) * RESPONSE) {
            self.responded.get_or_insert([last_at, sample.at]);
        }
        if sample.power <= limit + BAND {
            self.keep_within(look, last_at);
        } else {
            self.exceed(look, silence);
        }
        self.last = Some((sample, limit));
        self.samples.add(sample.charted(self.start, Some(limit)));
    }

    fn keep_within(&mut self, look: &Look, last_at: Duration) {
        let Look { sample, limit, highest, .. } = *look;
        let is_binding = match sample.available {
            Some(available) => available > highest.max(limit) + BAND,
            None if limit > BAND => highest >= limit - BAND,
            None => self.before.into_iter().chain(self.first).any(|before| before > limit + BAND),
        };
        self.above_since = None;
        let within = self.within.get_or_insert(Within { entry: [last_at, sample.at], binding: 0 });
        within.binding += u32::from(is_binding);
        if is_binding {
            self.reached = Some(within.entry);
            self.was_held |= sample.at >= within.entry[1] + HELD;
        }
    }

    fn exceed(&mut self, look: &Look, silence: Duration) {
        let now = look.sample.at;
        let least_fall = LEAST_FALL * silence.as_secs_f64();
        let stands = |(last, _): (Sample, f64)| look.sample.power > last.power - least_fall;
        if look.is_due && self.within.is_none() && self.last.is_some_and(stands) {
            self.stalled += silence;
        }
        self.doubt = look.doubt;
        if now > *self.above_since.get_or_insert(now) + BRIEF {
            self.within = None;
            self.excursion = self.excursion.or(look.doubt.filter(|_| self.was_held));
        }
    }

    fn longest_allowed_silence(&self) -> Duration {
        LONGEST_SILENCE[usize::from(self.has_gap)]
    }

    /// Whether the limit has been seen to hold the plant, since the plant was last above it for long.
    pub fn is_held(&self) -> bool {
        self.within.is_some_and(|within| within.binding > 1)
    }

    /// Whether a reading after this time has the plant at the limit, though it could give more.
    pub fn is_still_held_after(&self, time: Duration) -> bool {
        self.is_held()
            && self.last.is_some_and(|(last, limit)| {
                let could_give_more =
                    last.available.map_or(limit > BAND, |most| most > limit + 2.0 * BAND);
                last.at > time && (last.power - limit).abs() <= BAND && could_give_more
            })
    }

    /// The verdict on a plant that has stayed above the limit.
    pub fn fault(&self) -> Compliance {
        let stayed_at = self.peak.or(self.last.map(|(last, _)| last));
        let has_moved = stayed_at.zip(self.before.or(self.first)).is_some_and(|(peak, before)| {
            let is_the_weather = peak.available.is_some_and(|most| peak.power >= most - BAND);
            peak.power < before - BAND && !is_the_weather
        });
        if has_moved || self.was_held { Compliance::Partly } else { Compliance::NotFollowed }
    }

    /// Whether the readings show that the plant has kept to the limit until `end`.
    pub fn shows_it_followed(&self, end: Duration) -> Result<(), Unseen> {
        let (last, _) = self.last.ok_or(Unseen::NoPower)?;
        let silence = self.longest_silence.max(end.saturating_sub(last.at));
        match self.excursion {
            Some(doubt) => Err(Unseen::Doubt(doubt)),
            None if self.within.is_none() => {
                Err(self.doubt.map_or(Unseen::TooShort, Unseen::Doubt))
            }
            None if self.stalled > BRIEF => Err(Unseen::Stalled),
            None if self.reached.is_none() => Err(Unseen::TooLittlePower),
            None if !self.is_held() => Err(Unseen::TooShort),
            None if silence > self.longest_allowed_silence() => Err(Unseen::Silence(silence)),
            None => Ok(()),
        }
    }

    pub fn reached_after(&self) -> Option<Duration> {
        self.reached.map(|[_, seen]| seen.saturating_sub(self.start))
    }

    /// The excess over the limit in level-hours, if any power was read.
    pub fn excess(&self) -> Option<f64> {
        self.last.map(|_| self.excess / 3600.0)
    }

    /// The times of a step down that the plant has made, each with the name of its measurement.
    pub fn step_times(&self) -> impl Iterator<Item = (&'static str, Estimate)> {
        let is_a_step = self
            .last
            .zip(self.before)
            .is_some_and(|((_, limit), before)| before > limit + 2.0 * BAND);
        let estimate = |times: [Duration; 2]| {
            let [early, late] = times.map(|time| time.saturating_sub(self.start).as_secs_f64());
            Estimate::new(early.midpoint(late), (late - early) / 2.0)
        };
        let times = [("response-time", self.responded), ("settling-time", self.reached)];
        let times = times.into_iter().filter(move |_| is_a_step && self.is_held());
        times.filter_map(move |(name, times)| Some((name, estimate(times?))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    /// A plant at 90 % under a limit of 30 %, with a reading in each minute.
    fn course(powers: &[f64], available: f64) -> Course {
        let sample = |minute: u64, power| Sample {
            at: seconds(minute * 60),
            power,
            available: Some(available),
        };
        let mut course = Course::new(Duration::ZERO, &[sample(0, available.min(90.0))]);
        for (minute, &power) in (1..).zip(powers) {
            let sample = sample(minute, power);
            course.add(&Look { sample, limit: 30.0, highest: power, doubt: None, is_due: true });
        }
        course
    }

    #[test]
    fn a_slow_ramp_has_followed_and_its_excess_is_counted() {
        let course = course(&[70.0, 50.0, 30.0, 30.0], 90.0);
        assert_eq!(course.shows_it_followed(seconds(240)), Ok(()));
        assert_eq!((course.reached_after(), course.excess()), (Some(seconds(180)), Some(1.0)));
    }

    #[test]
    fn a_cloud_or_a_long_silence_shows_nothing() {
        let followed = |course: Course, end| course.shows_it_followed(seconds(end));
        assert_eq!(followed(course(&[20.0; 4], 20.0), 240), Err(Unseen::TooLittlePower));
        let late = course(&[60.0, 60.0, 30.0, 30.0], 90.0);
        assert_eq!(followed(late, 240), Err(Unseen::Stalled));
        assert_eq!(followed(course(&[30.0; 4], 90.0), 2040), Err(Unseen::Silence(seconds(1800))));
    }

    #[test]
    fn only_a_plant_that_has_moved_has_followed_partly() {
        assert_eq!(course(&[50.0; 4], 90.0).fault(), Compliance::Partly);
        assert_eq!(course(&[90.0; 4], 90.0).fault(), Compliance::NotFollowed);
    }
}
