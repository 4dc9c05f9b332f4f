//! Why a setpoint that a client has written need not be in force.

use crate::model::Snapshot;
use crate::profile::PointId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Doubt {
    /// The capture lacks the value of this point.
    Unread(PointId),
    Gap,
    /// Its timeout may have run out.
    Timeout,
    /// It was written while this switch was off.
    WrittenWhileOff(PointId),
    /// This point has not been written since.
    Uncommitted(PointId),
    /// This point shows that something else may govern the plant.
    Overridden(PointId),
    /// A correct device may have no use for it. This point would show whether it has.
    MayBeUnused(Option<PointId>),
}

impl Doubt {
    pub fn explain(self, seen: &Snapshot) -> String {
        let label = |id: PointId| seen.profile[id].label();
        match self {
            Self::Unread(id) if seen.is_blank(id) => format!("{} has no value.", label(id)),
            Self::Unread(id) => format!("The client would have to read {}.", label(id)),
            Self::Gap => "Packets are missing from the capture.".into(),
            Self::Timeout => {
                "The limit may have run out, since the client did not surely renew it.".into()
            }
            Self::WrittenWhileOff(id) => {
                format!(
                    "The limit was written while {} was off, so the device need not apply it.",
                    label(id)
                )
            }
            Self::Uncommitted(id) => {
                format!("The client did not write {} after the limit.", label(id))
            }
            Self::Overridden(id) => {
                format!("{} says that something else may have governed the plant.", label(id))
            }
            Self::MayBeUnused(id) => {
                let advice = id.map(|id| format!(" The client would have to read {}.", label(id)));
                format!(
                    "The device may be set up to ignore this setpoint.{}",
                    advice.unwrap_or_default()
                )
            }
        }
    }
}
