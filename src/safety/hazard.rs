//! Why a write is not made.

use crate::link::Denied;
use crate::profile::Point;
use crate::wire::Span;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Hazard {
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error("{name} would have to be left at {value}, which is outside --bound")]
    OldValueOutOfBound { name: String, value: String },
    #[error("{bounded} has a --bound, so {free} needs one too")]
    OtherFormBounded { bounded: String, free: String },
    #[error("--bound leaves no room for test setpoints")]
    NoRoom,
    #[error("{point} reads {reading}, and no neutral value is known to leave in it")]
    NoNeutralValue { point: String, reading: String },
    #[error("{span} cannot be read ({answer}), so it could not be put back")]
    Unreadable { span: Span, answer: String },
    #[error("the device's floats look word-swapped, so none is written")]
    WordsSwapped,
    #[error("nothing is written without a journal: {0}")]
    NoJournal(String),
    #[error("another controller moved {point} to {value}; pause it and run again")]
    Rival { point: String, value: String },
}

impl Hazard {
    pub fn out_of_bound(point: &Point, value: f64) -> Self {
        Self::OldValueOutOfBound { name: point.name.clone(), value: point.show(value) }
    }

    /// Whether it follows from the options or the profile, and so would be there in any run.
    pub fn is_by_design(&self) -> bool {
        !matches!(
            self,
            Self::Unreadable { .. } | Self::WordsSwapped | Self::NoJournal(_) | Self::Rival { .. }
        )
    }
}
