//! Replays the request of a reply that broke a rule.

use super::scratch::scratch;
use crate::model::Operation;
use crate::probe::{Probe, Stop, configured_setpoint, journal_point};
use crate::wire::{Bytes, Frame, Request, reach, write_reach};

/// Sends a counterexample's requests again, having journalled whatever they write.
pub async fn resend(probe: &mut Probe, operations: &[Operation]) -> Result<(), Stop> {
    for operation in operations {
        let Operation::Send { frame: Bytes(bytes) } = operation else { continue };
        let saved = Frame::view(bytes)
            .filter(|frame| frame.has_sound_header())
            .ok_or(Stop::inconclusive("the saved frame is not a request"))?;
        let written =
            Request::parse(saved.pdu).ok().filter(|request| request.is_write()).map(Request::span);
        // Only the checks of a write-only point know what state it is in, so the replay runs those.
        if written.is_some() && probe.profile.device.is_some() {
            continue;
        }
        let point = written.and_then(|span| probe.profile.point_at(span.table, span.address));
        match (point, write_reach(saved.pdu)) {
            (Some(id), Some(span)) => {
                if probe.profile.is_of_displayed_control(id) {
                    configured_setpoint(probe).await?;
                }

                journal_point(probe, id).await?;
                let writes =
                    probe.protection()?.assignments(span, reach(saved.pdu).map(|(_, data)| data));
                probe.prepare_writes(&writes).await?;
            }
            // The saved value was the scratch address's own at the time; the check writes today's.
            (None, Some(span)) if written.is_some() => {
                scratch(probe, span.table).await?;
                continue;
            }
            (None, Some(span)) => drop(scratch(probe, span.table).await?),
            (_, None) => {}
        }
        let keeps_its_unit = probe.profile.device.is_some()
            || probe.profile.firmware_field.is_some_and(|(unit, _)| unit == saved.header.unit);
        let unit = if keeps_its_unit { saved.header.unit } else { probe.unit };
        probe.ask(unit, saved.pdu).await?;
    }
    Ok(())
}
