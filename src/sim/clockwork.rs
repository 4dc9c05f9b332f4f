//! When a simulated timer ends, with the flaws that any kind of timer can be given.

use std::time::Duration;

use super::fault::{Fault, Misstep, TimerEvent, TimerFlaw};

#[derive(Clone, Copy, Default)]
pub struct Clockwork {
    flaw: Option<TimerFlaw>,
    /// The number of times that the flaw's event has come.
    count: u8,
}

impl Clockwork {
    /// The clockwork of a timer. `address` is that of the timer, where a unit has several.
    pub fn new(fault: Option<Fault>, address: Option<u16>) -> Self {
        match fault {
            Some(Fault::Timer { flaw, only }) if only.is_none() || only == address => {
                Self { flaw: Some(flaw), count: 0 }
            }
            _ => Self::default(),
        }
    }

    pub fn is_shared(&self) -> bool {
        self.flaw == Some(TimerFlaw::Shared)
    }

    /// When the timer ends after an event. `before` is when it would have ended without the event.
    pub fn ends(
        &mut self,
        event: TimerEvent,
        now: Duration,
        before: Duration,
        lasts: Duration,
    ) -> Duration {
        let lasts = match self.flaw {
            Some(TimerFlaw::Capped(seconds)) => lasts.min(Duration::from_secs(seconds.into())),
            Some(TimerFlaw::Wrapped(seconds)) => {
                Duration::from_secs(lasts.as_secs() % u64::from(seconds))
            }
            Some(TimerFlaw::Percent(percent)) => lasts.saturating_mul(percent.into()) / 100,
            _ => lasts,
        };
        let restarted = now.saturating_add(lasts);
        let right = if event == TimerEvent::LateWatchdog { before } else { restarted };
        let Some(TimerFlaw::Transition { event: flawed, after, misstep }) = self.flaw else {
            return right;
        };
        if event != flawed {
            let is_setpoint = matches!(event, TimerEvent::Start | TimerEvent::Setpoint);
            if is_setpoint && flawed != TimerEvent::Start {
                self.count = 0;
            }
            return right;
        }
        self.count = self.count.saturating_add(1);
        match misstep {
            _ if self.count <= after => right,
            Misstep::Ignored => before,
            Misstep::NeverEnds => Duration::MAX,
            Misstep::EndsNow => now,
            Misstep::Added => before.max(now).saturating_add(lasts),
            Misstep::Restarts => restarted,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When a timer of 100 s ends after each event. They come 10 s apart.
    fn ends(flaw: TimerFlaw, events: &[TimerEvent]) -> Vec<u64> {
        let mut clockwork = Clockwork::new(Some(flaw.into()), None);
        let mut end = Duration::ZERO;
        let after = |(&event, second)| {
            end = clockwork.ends(event, Duration::from_secs(second), end, Duration::from_secs(100));
            end.as_secs()
        };
        events.iter().zip((0..).step_by(10)).map(after).collect()
    }

    #[test]
    fn a_flaw_of_the_time_changes_every_end() {
        assert_eq!(ends(TimerFlaw::Capped(60), &[TimerEvent::Start]), [60]);
        assert_eq!(ends(TimerFlaw::Wrapped(64), &[TimerEvent::Start]), [36]);
        assert_eq!(ends(TimerFlaw::Percent(150), &[TimerEvent::Start]), [150]);
    }

    #[test]
    fn a_watchdog_that_works_once_works_again_after_a_setpoint() {
        use TimerEvent::{Setpoint, Start, Watchdog};
        let flaw = TimerFlaw::Transition { event: Watchdog, after: 1, misstep: Misstep::Ignored };
        assert_eq!(
            ends(flaw, &[Start, Watchdog, Watchdog, Setpoint, Watchdog]),
            [100, 110, 110, 130, 140]
        );
    }

    #[test]
    fn only_the_named_timer_has_the_flaw() {
        let fault = Some(Fault::Timer { flaw: TimerFlaw::Shared, only: Some(7) });
        assert_eq!(
            [7, 8].map(|address| Clockwork::new(fault, Some(address)).is_shared()),
            [true, false]
        );
    }
}
