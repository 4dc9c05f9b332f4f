//! Why a check could not go on.

use crate::link::{Denied, LinkError};
use crate::model::Snapshot;
use crate::profile::{PointId, Presence};
use crate::safety::Hazard;

/// Why there is no verdict on the requirement.
#[derive(Clone, Debug)]
pub enum Stop {
    /// It does not apply, or is not allowed.
    Skip(String),
    /// The device or the plant could not show it.
    Inconclusive(String),
    Link(LinkError),
}

impl Stop {
    pub fn skip(reason: impl Into<String>) -> Self {
        Self::Skip(reason.into())
    }

    pub fn inconclusive(reason: impl Into<String>) -> Self {
        Self::Inconclusive(reason.into())
    }

    /// Why a point gives nothing to judge.
    pub fn lacking(snapshot: &Snapshot, id: PointId) -> Stop {
        let point = &snapshot.profile[id];
        let state = format!("{} gives no value ({})", point.label(), snapshot.show(id));
        match (snapshot.edition.presence(point), point.from) {
            (Presence::Unspecified, Some(gate)) => Stop::skip(format!(
                "{} is documented from {} {gate}",
                point.label(),
                snapshot.profile.gate_name()
            )),
            (Presence::Unknown, _) => {
                Stop::skip(format!("{state}, and {}", snapshot.profile.gate_is_unknown()))
            }
            _ if snapshot.bytes(id).is_some() => Stop::Skip(state),
            _ => Stop::Inconclusive(state),
        }
    }

    /// A failure that may not be tried again is no skip.
    pub fn after_a_failure(self) -> Self {
        match self {
            Self::Skip(why) => {
                Self::Inconclusive(format!("it failed once, and could not be tried again: {why}"))
            }
            other => other,
        }
    }

    pub fn reason(&self) -> String {
        match self {
            Self::Skip(reason) | Self::Inconclusive(reason) => reason.clone(),
            Self::Link(error) => error.to_string(),
        }
    }
}

impl From<LinkError> for Stop {
    fn from(error: LinkError) -> Self {
        match error {
            LinkError::Denied(denied) => denied.into(),
            other => Self::Link(other),
        }
    }
}

impl From<Denied> for Stop {
    fn from(denied: Denied) -> Self {
        match denied {
            _ if denied.is_by_design() => Self::Skip(denied.to_string()),
            Denied::Rival { .. }
            | Denied::ScaleMoved(_)
            | Denied::Unseen(_)
            | Denied::NoJournal(_) => Self::Inconclusive(denied.to_string()),
            other => Self::Link(other.into()),
        }
    }
}

impl From<Hazard> for Stop {
    fn from(hazard: Hazard) -> Self {
        match hazard {
            Hazard::Denied(denied) => denied.into(),
            _ if hazard.is_by_design() => Self::Skip(hazard.to_string()),
            _ => Self::Inconclusive(hazard.to_string()),
        }
    }
}
