//! The valid time: fixed scripts and generated sequences, both judged by the model.

mod fixed;
mod player;
mod property;
mod sequences;
mod timing;

pub use player::Player;
use property::LeaseProperty;
use timing::Timing;

use super::check::Check;
use crate::model::{Cases, Finding, Operation};
use crate::probe::{Judged, Probe, Stop, require_this_map};
use crate::profile::{Profile, Settings};

#[derive(Default)]
pub struct Memory {
    /// The verdict on plain expiry, which the other scripts stand on.
    expiry: Option<Result<Option<Finding>, Stop>>,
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

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let Some(lease) = &profile.lease else { return Vec::new() };
    let timing = Timing::new(profile, lease, profile.tolerance_with(settings));
    let mut checks = fixed::checks(profile, lease, timing);
    let requirement = "After any sequence of writes and waits, the setpoint is in force for as long as the valid time says, and no longer.";
    let source = profile.cite(&profile[lease.valid_time].section);
    let writes: Vec<_> = [Some(lease.valid_time), lease.watchdog].into_iter().flatten().collect();
    let sequences = Check::must(profile.check_id("sequences"), requirement, source, sequences::run)
        .writing(profile, &writes);
    checks.push(sequences.generating().harsh().taking(sequences::PLANNED_TIME));
    checks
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
    let mut property = LeaseProperty::of(probe).await?;
    let mut attempts = [0.0, slack, -slack].into_iter().map(shifted);
    super::property::replay(probe, &mut property, &mut attempts).await
}
