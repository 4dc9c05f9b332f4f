//! Gives way to another controller.

use super::Probe;
use super::stop::Stop;
use crate::link::Denied;
use crate::model::Snapshot;
use crate::safety::{LiveSetpoint, settle_zeros};
use crate::wire::Bytes;

/// Stops if another controller has taken the displayed setpoint.
pub fn require_no_rival(probe: &Probe) -> Result<(), Stop> {
    let mut setpoints = probe
        .profile
        .displayed_control()
        .into_iter()
        .flat_map(|displayed| displayed.displayed_setpoints());
    let guard = &probe.link.guard;
    Ok(setpoints.try_for_each(|setpoint| {
        guard.require_no_rival(probe.unit, probe.profile[setpoint.write].span)
    })?)
}

/// Ends a check during which another controller has written.
pub fn require_no_new_rival(probe: &Probe) -> Result<(), Stop> {
    let new = probe.link.guard.yields.get(probe.known_yields);
    new.map_or(Ok(()), |given_up| Err(given_up.reason.clone().into()))
}

/// Reads all that we hold, and finds out whose any strange value is.
pub async fn settle_rivals(probe: &mut Probe) -> Result<(), Stop> {
    probe.link.look(probe.link.guard.looks_at_everything()).await?;
    settle_zeros(&mut probe.link).await?;
    require_no_new_rival(probe)
}

/// Stops if the snapshot shows another controller's level. With `may_be_idle`, our displayed setpoint
/// may have lapsed.
pub fn mind_rival(probe: &mut Probe, snapshot: &Snapshot, may_be_idle: bool) -> Result<(), Stop> {
    require_no_new_rival(probe)?;
    let patience = probe.patience();
    let Some(Ok(live)) = &probe.learned.live else { return Ok(()) };
    let stranger = probe.learned.rival.stranger(live, snapshot, may_be_idle, patience);
    match stranger {
        Some(level) if probe.link.guard.policy.expects_rivals => {
            let live = live.clone();
            Err(give_way(probe, &live, level))
        }
        _ => Ok(()),
    }
}

/// Ends all writes to the control, and makes the other controller's level the one to leave behind.
pub fn give_way(probe: &mut Probe, live: &LiveSetpoint, level: f64) -> Stop {
    let point = &probe.profile[live.setpoint.write];
    let value = live.value(level);
    match probe.journalled(point.span) {
        Some(_) => probe.link.guard.give_way(
            probe.unit,
            point.span,
            Bytes::from(point.format.encode(value)),
        ),
        None => Denied::Rival { point: point.label(), value: point.show(value) },
    }
    .into()
}
