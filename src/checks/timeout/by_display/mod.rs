//! The timeout of a setpoint that has a display of its own. The display is exact and prompt, so it is polled.

mod fixed;
mod length;
mod player;
mod property;
mod sequences;

use std::time::Duration;

use super::{Rule, Timing};
use length::Length;
pub use player::Player;
use property::DisplayProperty;

use crate::model::{Cases, Finding, Operation};
use crate::probe::{Judged, Probe, Stop, require_this_map};
use crate::profile::Timer;

#[derive(Default)]
pub struct Memory {
    /// The verdict on plain expiry, which the other scripts stand on.
    expiry: Option<Result<Option<Finding>, Stop>>,
    /// The timer and the tolerance to go by, once plain expiry has been seen to be off by so much.
    measured: Option<(Timer, Duration)>,
    /// The player of a script that left the setpoint lapsed, and the count of writes at its end.
    /// The next script goes on from it if nothing else was written.
    lapsed: Option<(Player, u64)>,
    /// What the display reads after a lapse, once one has been seen.
    idle: Option<Idle>,
    /// What the sequences that have passed have shown, the fixed ones too.
    shown: Cases,
}

#[derive(Clone, Copy, PartialEq)]
enum Idle {
    /// It keeps the lapsed value.
    Stale,
    Reads(Option<f64>),
}

/// The timer and the tolerance that a script goes by.
fn timer_to_go_by(probe: &mut Probe, documented: Timer) -> (Timer, Duration) {
    let tolerance = probe.tolerance;
    probe.memory::<Memory>().measured.unwrap_or((documented, tolerance))
}

pub(super) async fn judge(probe: &mut Probe, rule: Rule) -> Judged {
    match rule {
        Rule::Expiry => fixed::expiry(probe).await,
        Rule::NoRevival => fixed::after_expiry(probe, |_| Operation::Watchdog).await,
        Rule::SetpointAfterExpiry => {
            fixed::after_expiry(probe, |value| Operation::Setpoint { value }).await
        }
        Rule::Restart(renewal) => fixed::restarts(probe, renewal).await,
        Rule::Sequences => sequences::run(probe).await,
        Rule::SameValue | Rule::Ends(_) | Rule::LetsGo => {
            Err(Stop::not_applicable("the check is for a timeout that only the plant shows"))
        }
    }
}

pub async fn replay(probe: &mut Probe, operations: &[Operation]) -> Judged {
    require_this_map(probe).await?;
    // The waits were aimed under another run's tolerance, so a read that misses is aimed afresh.
    let slack = probe.tolerance.as_secs_f64() / 2.0;
    let shifted = |shift: f64| {
        let shifted = |operation: &Operation| match operation {
            Operation::Wait { seconds } => Operation::Wait { seconds: (seconds + shift).max(0.0) },
            other => other.clone(),
        };
        operations.iter().map(shifted).collect()
    };
    let mut property = DisplayProperty::of(probe).await?;
    let mut attempts = [0.0, slack, -slack].into_iter().map(shifted);
    crate::checks::property::replay(probe, &mut property, &mut attempts).await
}
