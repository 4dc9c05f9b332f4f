//! Why a write is not made.

use crate::link::Denied;
use crate::profile::Point;
use crate::wire::Span;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Hazard {
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error("there is no room for test setpoints inside --bound, --site and any limit in force")]
    NoRoom,
    #[error("{point} reads {reading}, and no neutral value is known to leave in it")]
    NoNeutralValue { point: String, reading: String },
    #[error("{span} cannot be read ({answer}), so it could not be put back")]
    Unreadable { span: Span, answer: String },
    #[error("the device's floats look word-swapped, so none is written")]
    WordsSwapped,
    #[error("nothing is written to a device that does not fit the profile: {0}")]
    Misfit(String),
}

impl Hazard {
    pub fn out_of_bound(point: &Point, value: f64) -> Self {
        Denied::FoundOutOfBound { name: point.name.clone(), value: point.show(value) }.into()
    }
}
