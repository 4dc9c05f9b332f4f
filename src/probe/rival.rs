//! Gives way to another controller.

use super::Probe;
use super::stop::Stop;
use crate::link::Denied;
use crate::profile::PointId;
use crate::safety::LiveSetpoint;

/// Stops if another controller has taken the displayed setpoint.
pub fn require_no_rival(probe: &Probe) -> Result<(), Stop> {
    let mut setpoints = probe
        .profile
        .displayed_control()
        .into_iter()
        .flat_map(|displayed| displayed.displayed_setpoints());
    Ok(setpoints.try_for_each(|setpoint| {
        probe.ledger().require_no_rival(probe.unit, probe.profile[setpoint.write].span)
    })?)
}

/// Ends a check during which another controller has written.
pub fn require_no_new_rival(probe: &Probe) -> Result<(), Stop> {
    let new = probe.ledger().yields().get(probe.known_yields);
    new.map_or(Ok(()), |given_up| Err(given_up.reason.clone().into()))
}

/// Reads all that we hold, and finds out whose any strange value is.
pub async fn settle_rivals(probe: &mut Probe) -> Result<(), Stop> {
    probe.link.look(probe.link.guard.looks_for_rivals()).await?;
    probe.settle_zeros().await?;
    require_no_new_rival(probe)
}

/// Ends all writes to the point's control, and makes `value` the one to leave behind.
pub fn give_way(probe: &mut Probe, id: PointId, value: &[u8]) -> Stop {
    let point = &probe.profile[id];
    match probe.journalled(point.span) {
        Some(_) => probe.link.guard.give_way(probe.unit, point.span, value.into()),
        None => {
            let value = point.format.number(value).unwrap_or(f64::NAN);
            Denied::Rival { point: point.label(), value: point.show(value) }
        }
    }
    .into()
}

/// Gives way to a level that another controller has written to the displayed setpoint.
pub fn give_way_to_level(probe: &mut Probe, live: &LiveSetpoint, level: f64) -> Stop {
    let id = live.setpoint.write;
    let value = probe.profile[id].format.encode(live.value(level));
    give_way(probe, id, &value)
}
