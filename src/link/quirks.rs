//! What the link has learned of the device and the way to it. None of it is a fault of a register.

use std::time::Duration;

use crate::wire::{Bytes, Span};

/// The observation on when the device closes a connection. Every report of a live device has it, so
/// that `diff` can tell "not seen" from "not looked for".
pub const CLOSES: &str = "link.closes";
pub const FAMILY: &str = "link.";
const NEVER: &str = "no";

#[derive(Clone, Debug, Default)]
pub struct Quirks {
    pub closes_after_reply: bool,
    /// How often it has closed a connection that had been idle for longer than any that it kept.
    pub idle_closes: u32,
    pub longest_idle: Duration,
    pub least_gap: Duration,
    /// The most registers that the device gives in one read.
    pub largest_read: Option<u16>,
    pub replies: u64,
    pub busy_replies: u64,
    pub slow: Vec<Slow>,
    /// How often nothing has come through for a while after an unanswered request.
    pub outages: u32,
    pub longest_outage: Duration,
    pub noise: Noise,
    pub sends_unasked: bool,
}

/// Addresses whose reply takes longer than the timeout.
#[derive(Clone, Debug)]
pub struct Slow {
    pub unit: u8,
    pub span: Span,
    /// The name of the slow point, once it has been narrowed down.
    pub label: Option<String>,
}

/// What comes on an RTU line beside the replies.
#[derive(Clone, Debug, Default)]
pub struct Noise {
    pub echoes: bool,
    pub before: Option<Bytes>,
    pub after: Option<Bytes>,
}

impl Quirks {
    /// Whether the device closes an idle connection. Once may be a restart.
    pub fn closes_when_idle(&self) -> bool {
        self.idle_closes > 1
    }

    pub fn blocks(&self) -> bool {
        self.outages > 1
    }

    pub fn is_slow(&self, unit: u8, span: Span) -> bool {
        self.slow.iter().any(|slow| slow.unit == unit && slow.span.overlaps(span))
    }

    /// The habits of the link, in words. The figures are coarse, so that two runs on one link give
    /// the same words.
    pub fn observations(&self) -> Vec<(String, String)> {
        let closes = match (self.closes_after_reply, self.closes_when_idle()) {
            (true, _) => "after each reply",
            (_, true) => "when idle",
            _ => NEVER,
        };
        let gap = Some(self.least_gap).filter(|gap| !gap.is_zero());
        let slow = self.slow.iter().map(|slow| slow.label.clone().unwrap_or(slow.span.to_string()));
        let outage = self.longest_outage.as_secs().max(1).next_multiple_of(10);
        let Noise { echoes, before, after } = &self.noise;
        let seen = [
            (
                "least-gap",
                gap.map(|gap| format!("{} ms between requests is enough", gap.as_millis())),
            ),
            ("largest-read", self.largest_read.map(|most| format!("{most} registers"))),
            (
                "busy",
                self.busy_rate()
                    .map(|rate| format!("exception 06 for about one request in {rate}")),
            ),
            (
                "slow-registers",
                slow.reduce(|all, next| all + ", " + &next)
                    .map(|all| all + " took longer than the timeout"),
            ),
            (
                "outage",
                self.blocks().then(|| {
                    format!(
                        "nothing comes through for up to {outage} s after an unanswered request"
                    )
                }),
            ),
            ("echo", echoes.then(|| "each request is echoed, and the echo is dropped".into())),
            ("stray-before", before.as_ref().map(|bytes| format!("stray {bytes} before a reply"))),
            ("stray-after", after.as_ref().map(|bytes| format!("stray {bytes} after a reply"))),
            (
                "unsolicited",
                self.sends_unasked.then(|| "frames come that nobody has asked for".into()),
            ),
        ];
        let seen =
            seen.into_iter().filter_map(|(name, what)| Some((format!("{FAMILY}{name}"), what?)));
        seen.chain([(CLOSES.into(), closes.into())]).collect()
    }

    fn busy_rate(&self) -> Option<u32> {
        let rate = self.replies as f64 / Some(self.busy_replies).filter(|&count| count > 0)? as f64;
        let distance = |&step: &u32| (f64::from(step) / rate).ln().abs();
        [2, 5, 10, 20, 50, 100, 1000]
            .into_iter()
            .min_by(|one, other| distance(one).total_cmp(&distance(other)))
    }
}

/// Whether an observation tells a person anything.
pub fn is_notable(name: &str, what: &str) -> bool {
    name.starts_with(FAMILY) && what != NEVER
}
