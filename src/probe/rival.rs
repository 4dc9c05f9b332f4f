//! Gives way to another controller that moves the leased setpoint.

use super::Probe;
use super::stop::Stop;
use crate::model::Snapshot;
use crate::safety::{Hazard, LiveSetpoint};
use crate::wire::Bytes;

pub fn require_no_rival(probe: &Probe) -> Result<(), Stop> {
    probe.learned.gave_way.clone().map_or(Ok(()), Err)
}

/// `may_be_idle`: our setpoint may have lapsed.
pub fn mind_rival(probe: &mut Probe, snapshot: &Snapshot, may_be_idle: bool) -> Result<(), Stop> {
    let patience = probe.patience();
    let Some(Ok(live)) = &probe.learned.live else { return Ok(()) };
    match probe.learned.rival.stranger(live, snapshot, may_be_idle, patience) {
        Some(level) => {
            let live = live.clone();
            Err(give_way(probe, &live, level))
        }
        None => Ok(()),
    }
}

/// Ends all writes to the lease, and makes the other controller's level the one to leave behind.
pub fn give_way(probe: &mut Probe, live: &LiveSetpoint, level: f64) -> Stop {
    let point = &probe.profile[live.setpoint.write];
    let value = live.value(level);
    let hazard = Hazard::Rival { point: point.label(), value: point.show(value) };
    if let Some(mut change) = probe.journalled(point.span).cloned() {
        change.put_back = vec![Bytes(point.format.encode(value))];
        change.released = false;
        change.leased.iter_mut().for_each(|leased| leased.yielded = true);
        if let Err(stop) = probe.record(change) {
            probe.learned.gave_way = Some(stop);
        }
    }
    probe.learned.gave_way.get_or_insert(hazard.into()).clone()
}
