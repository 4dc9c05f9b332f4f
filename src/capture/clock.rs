//! The clock of a capture, which may be set back or jump forward.

use std::time::Duration;

use super::event::Stamp;

/// How far out of order the packets of several cores may be stored.
const SLACK: Duration = Duration::from_secs(1);
/// The latest date that a packet is given. It keeps every sum of times far from overflow, and every
/// date before the year 10000.
const LATEST: Duration = Duration::from_secs(200_000_000_000);
/// The least time between two packets that counts as a pause.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
/// A pause may be a jump if it is so many times the longest recent one, and at least so long.
const JUMP: (u32, Duration) = (3, Duration::from_secs(10));
/// How many pauses, or how many packets, it takes to know what is usual.
const ENOUGH: (u64, u64) = (8, 50);
/// How many pauses count as recent: between one and two times so many.
const GENERATION: u64 = 256;

/// What the clock has done since the packet before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Usual,
    Back,
    /// Nothing has come for unusually long, or the clock has jumped. No packet tells which.
    Long,
}

#[derive(Default)]
pub struct Clock {
    latest: Stamp,
    packets: u64,
    pauses: u64,
    /// The longest pause of this generation, and of the one before.
    longest: [Duration; 2],
}

impl Clock {
    /// Moves the time on to a packet. One without a date has that of the packet before.
    pub fn advance(&mut self, packet: u64, date: Option<Duration>) -> (Stamp, Step) {
        self.packets += 1;
        self.latest.packet = packet;
        let Some(date) = date.map(|date| date.min(LATEST)) else {
            return (self.latest, Step::Usual);
        };
        let before = self.latest.date.unwrap_or(date);
        let pause = date.saturating_sub(before);
        let step = if date + SLACK < before { Step::Back } else { self.judge(pause) };
        self.latest.date = Some(if step == Step::Back { date } else { date.max(before) });
        self.latest.time = (self.latest.time + pause).min(LATEST);
        (self.latest, step)
    }

    fn judge(&mut self, pause: Duration) -> Step {
        if pause < SHORTEST_PAUSE {
            return Step::Usual;
        }
        let knows_the_usual = self.pauses >= ENOUGH.0 || self.packets > ENOUGH.1;
        let is_long = pause > JUMP.1.max(self.longest[0].max(self.longest[1]) * JUMP.0);
        self.pauses += 1;
        if self.pauses.is_multiple_of(GENERATION) {
            self.longest = [Duration::ZERO, self.longest[0]];
        }
        self.longest[0] = self.longest[0].max(pause);
        if knows_the_usual && is_long { Step::Long } else { Step::Usual }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    fn steps(dates: impl IntoIterator<Item = u64>) -> Vec<(u64, Step)> {
        let mut clock = Clock::default();
        let stamped = dates.into_iter().map(|date| clock.advance(0, Some(seconds(date))));
        stamped.map(|(stamp, step)| (stamp.time.as_secs(), step)).collect()
    }

    #[test]
    fn time_never_steps_back_with_the_clock() {
        let expected = [(0, Step::Usual), (10, Step::Usual), (10, Step::Back), (12, Step::Usual)];
        assert_eq!(steps([100, 110, 50, 52]), expected);
    }

    #[test]
    fn a_pause_may_be_a_jump_only_if_it_is_far_longer_than_the_usual_ones() {
        let after_polls = |period: u64, pauses: &[u64]| {
            let later = pauses.iter().scan(period * 9, |date, pause| {
                *date += pause;
                Some(*date)
            });
            let steps = steps((0..10).map(|poll| poll * period).chain(later));
            Vec::from_iter(steps[10..].iter().map(|&(_, step)| step == Step::Long))
        };
        assert_eq!(after_polls(2, &[60, 2, 60, 3600]), [true, false, false, true]);
        assert_eq!(after_polls(60, &[150]), [false]);
    }
}
