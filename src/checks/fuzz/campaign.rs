//! Sends generated frames one by one, and goes on after each harm that it has pinned down.

use std::iter::{once, repeat_with};

use super::cases::Cases;
use super::property::FuzzProperty;
use super::{Memory, targets};
use crate::checks::modbus;
use crate::checks::property::{Budget, Coverage, Runner, first_failure};
use crate::model::Operation;
use crate::probe::{Probe, Stop};
use crate::wire::{Frame, write_reach};

/// The most findings of one campaign. A device that does so many things wrong has made the point.
const MOST_INCIDENTS: usize = 12;

/// Runs the campaign. Frames that write nothing come first, so that a device which they hang is
/// left as it was.
pub async fn run(probe: &mut Probe) -> Result<(), Stop> {
    let readable = modbus::readable(probe).await?;
    let generation = probe.site.generation;
    let profile = probe.profile.clone();
    let mut cases = Cases {
        random: fastrand::Rng::with_seed(generation.seed),
        profile: &profile,
        unit: probe.unit,
        readable,
        has_headers: !probe.endpoint().is_rtu(),
    };
    let mut property = FuzzProperty::new(probe, Vec::new()).await?;
    let mut runner = Runner::start(probe)?;
    let count = generation.cases.unwrap_or_default() as usize;
    let first_third = Budget::starting_now(generation.budget / 3);
    for writes in [false, true] {
        if writes {
            let targets = targets::find(probe).await?;
            property.aim_at(probe, targets).await?;
        }
        let targets = property.targets().to_vec();
        let mut frames =
            repeat_with(|| vec![Operation::Send { frame: cases.next(&targets).into() }])
                .take(if writes { count - count / 3 } else { count / 3 })
                .take_while(|_| writes || !first_third.is_used_up());
        while property.incidents() < MOST_INCIDENTS
            && !runner.run(probe, &mut property, &mut frames).await?
        {}
        property.require_alive()?;
    }
    let if_none = Stop::not_safe("the allowed tiers and the bounds leave no frame to send");
    let ruled_out = probe.memory::<Memory>().frames;
    runner.outcome(Coverage { ruled_out, note: String::new(), if_none }).map(drop)
}

/// Sends saved frames, and reports each harm that they do.
pub async fn replay(probe: &mut Probe, operations: &[Operation]) -> Result<(), Stop> {
    modbus::readable(probe).await?;
    let writes = |operation: &Operation| matches!(operation, Operation::Send { frame } if Frame::view(&frame.0).is_some_and(|frame| write_reach(frame.pdu).is_some()));
    let targets =
        if operations.iter().any(writes) { targets::find(probe).await? } else { Vec::new() };
    let mut property = FuzzProperty::new(probe, targets).await?;
    for operation in operations {
        if let Some(failure) =
            first_failure(probe, &mut property, &mut once(vec![operation.clone()])).await?
        {
            probe.report([failure.to_finding()]);
            property.revive(probe, failure.symptom).await?;
        }
    }
    Ok(())
}
