//! When the timeout of one setpoint runs out, as far as the traffic tells.

use std::time::Duration;

/// How long a timeout lasts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lasts {
    ForEver,
    Exactly(Duration),
    /// Its register has not been seen. This is the shortest time that it may hold.
    AtLeast(Duration),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    Untimed,
    Running,
    /// It may have run out.
    Open,
    /// Its time is up, unless a request that need not renew it has done so, or the clock has jumped.
    Due(Duration),
    /// It has run out at this time.
    Over(Duration),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Deadline {
    /// The last request that has surely started it.
    sure_start: Option<Duration>,
    /// The last request that may have started it. `None` if a later one may have gone unseen.
    last_start: Option<Duration>,
    has_paused: bool,
}

impl Deadline {
    /// Notes a request that may start the timeout. It has surely been started at `sure_start`.
    pub fn renew(&mut self, at: Duration, sure_start: Option<Duration>) {
        *self = Self {
            sure_start: self.sure_start.max(sure_start),
            last_start: Some(at),
            has_paused: false,
        };
    }

    pub fn gap(&mut self) {
        self.last_start = None;
    }

    pub fn pause(&mut self) {
        self.has_paused = true;
    }

    /// Whether the capture has every renewal since the last one that it shows.
    pub fn is_complete(&self) -> bool {
        self.last_start.is_some()
    }

    pub fn phase(&self, lasts: Lasts, now: Duration, tolerance: Duration) -> Phase {
        let (length, is_exact) = match lasts {
            Lasts::ForEver => return Phase::Untimed,
            Lasts::Exactly(length) => (length, true),
            Lasts::AtLeast(length) => (length, false),
        };
        if self.sure_start.is_some_and(|start| now + tolerance < start + length) {
            return Phase::Running;
        }
        match self.last_start.filter(|_| is_exact).map(|start| start + length) {
            Some(end) if now > end + tolerance && !self.has_paused => Phase::Over(end),
            Some(end) if now + tolerance >= end => Phase::Due(end.min(now)),
            _ => Phase::Open,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    const MINUTE: Duration = Duration::from_secs(60);

    fn phases(deadline: Deadline, lasts: Lasts) -> [Phase; 3] {
        [50, 60, 70].map(|now| deadline.phase(lasts, seconds(now), seconds(5)))
    }

    fn started() -> Deadline {
        let mut deadline = Deadline::default();
        deadline.renew(Duration::ZERO, Some(Duration::ZERO));
        deadline
    }

    #[test]
    fn near_its_end_a_timeout_may_have_run_out_or_not() {
        let expected = [Phase::Running, Phase::Due(MINUTE), Phase::Over(MINUTE)];
        assert_eq!(phases(started(), Lasts::Exactly(MINUTE)), expected);
    }

    #[test]
    fn it_is_never_surely_over_if_anything_is_unknown() {
        let open = [Phase::Running, Phase::Open, Phase::Open];
        assert_eq!(phases(started(), Lasts::AtLeast(MINUTE)), open);
        let (mut after_a_gap, mut after_a_pause, mut maybe_renewed) =
            (started(), started(), started());
        after_a_gap.gap();
        after_a_pause.pause();
        maybe_renewed.renew(seconds(40), None);
        assert_eq!(phases(after_a_gap, Lasts::Exactly(MINUTE)), open);
        assert_eq!(phases(maybe_renewed, Lasts::Exactly(MINUTE)), open);
        assert_eq!(phases(after_a_pause, Lasts::Exactly(MINUTE))[2], Phase::Due(MINUTE));
    }
}
