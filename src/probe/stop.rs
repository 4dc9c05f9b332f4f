//! Why a check could not go on.

use super::skip::{Skip, SkipCause};
use crate::link::{Denied, LinkError};
use crate::model::{Answer, Finding, Operation, Snapshot};
use crate::profile::{Point, PointId, Presence};
use crate::safety::Hazard;

/// Why there is no verdict on the requirement.
#[derive(Clone, Debug)]
pub enum Stop {
    /// It does not apply, or is not allowed.
    Skip(Skip),
    /// The device or the plant could not show it.
    Inconclusive(String),
    Link(LinkError),
}

impl Stop {
    pub fn skip(cause: SkipCause, text: impl Into<String>) -> Self {
        Self::Skip(Skip::new(cause, text))
    }

    pub fn not_applicable(text: impl Into<String>) -> Self {
        Self::skip(SkipCause::NotApplicable, text)
    }

    pub fn not_safe(text: impl Into<String>) -> Self {
        Self::skip(SkipCause::NotSafe, text)
    }

    pub fn over_budget(text: impl Into<String>) -> Self {
        Self::skip(SkipCause::OverBudget, text)
    }

    pub fn not_shown(text: impl Into<String>) -> Self {
        Self::skip(SkipCause::NotShown, text)
    }

    pub fn failed_elsewhere(text: impl Into<String>) -> Self {
        Self::skip(SkipCause::FailedElsewhere, text)
    }

    pub fn inconclusive(reason: impl Into<String>) -> Self {
        Self::Inconclusive(reason.into())
    }

    /// Why a point gives nothing to judge.
    pub fn lacking(snapshot: &Snapshot, id: PointId) -> Stop {
        let point = &snapshot.profile[id];
        let state = format!("{} gives no value ({})", point.label(), snapshot.show(id));
        match (snapshot.edition.presence(point), point.from) {
            (Presence::Unspecified, Some(gate)) => Stop::not_applicable(format!(
                "{} is documented from {} {gate}",
                point.label(),
                snapshot.profile.gate_name()
            )),
            (Presence::Unknown, _) => Skip::version_unknown(&snapshot.profile, state).into(),
            _ if snapshot.bytes(id).is_some() => Stop::not_shown(state),
            _ => Stop::Inconclusive(state),
        }
    }

    /// The skip for a refused write that leads up to a test.
    pub fn refused_step(point: &Point, value: f64, answer: &Answer) -> Self {
        Self::not_shown(format!(
            "a write of {} to {} gets {answer}",
            point.show(value),
            point.label()
        ))
    }

    /// The stop for an operation that does not belong, in a counterexample that someone has edited.
    pub fn misplaced(operation: &Operation) -> Self {
        Self::Inconclusive(format!("`{operation}` has no place in this sequence"))
    }

    /// The stop for a timed sequence whose reads came when both answers are allowed.
    pub fn missed_window() -> Self {
        Self::inconclusive(
            "the reads kept coming too late to be judged; the link or this machine is too slow for this --time-scale or --delay",
        )
    }

    pub fn not_again(finding: &Finding) -> Self {
        let Finding { expected, actual, .. } = finding;
        Self::Inconclusive(format!(
            "it went wrong once, and not again (required: {expected}; seen: {actual}). The device may have restarted, or another controller may have written"
        ))
    }

    pub fn rival_keeps_writing() -> Self {
        Self::inconclusive("another controller keeps writing the point; pause it and run again")
    }

    pub fn power_strayed() -> Self {
        Self::inconclusive(
            "the power did not keep to the levels that it had reached before; the weather may be changing",
        )
    }

    /// Keeps the reason for a part of a check that the rest can do without. A failed link is an
    /// error, since nothing can do without that.
    pub fn unless_link_failed(self) -> Result<Self, Self> {
        if matches!(self, Self::Link(_)) { Err(self) } else { Ok(self) }
    }

    /// The reason to tell of this and an earlier one: the first inconclusive one, or else the last.
    pub fn after(self, earlier: Option<Self>) -> Self {
        earlier.filter(|earlier| matches!(earlier, Self::Inconclusive(_))).unwrap_or(self)
    }

    /// Makes a skip inconclusive, for a failure that may not be tried again.
    pub fn after_a_failure(self) -> Self {
        match self {
            Self::Skip(why) => {
                Self::Inconclusive(format!("it failed once, and could not be tried again: {why}"))
            }
            other => other,
        }
    }

    /// The same reason as a skip, for a part that the check may leave out.
    pub fn into_skip(self) -> Skip {
        match self {
            Self::Skip(skip) => skip,
            other => Skip::new(SkipCause::NotShown, other.reason()),
        }
    }

    pub fn skip_cause(&self) -> Option<&SkipCause> {
        match self {
            Self::Skip(skip) => Some(&skip.cause),
            _ => None,
        }
    }

    pub fn reason(&self) -> String {
        match self {
            Self::Skip(skip) => skip.to_string(),
            Self::Inconclusive(reason) => reason.clone(),
            Self::Link(error) => error.to_string(),
        }
    }
}

/// The result of a part of a check, or `None` if it could not be done while the link works.
pub fn if_possible<T>(result: Result<T, Stop>) -> Result<Option<T>, Stop> {
    result.map(Some).or_else(|stop| stop.unless_link_failed().map(|_| None))
}

impl From<LinkError> for Stop {
    fn from(error: LinkError) -> Self {
        match error {
            LinkError::Denied(denied) => denied.into(),
            other => Self::Link(other),
        }
    }
}

impl From<Skip> for Stop {
    fn from(skip: Skip) -> Self {
        Self::Skip(skip)
    }
}

/// A denial that follows from the options and the plant as found would be there in any run, so it is a skip.
impl From<Denied> for Stop {
    fn from(denied: Denied) -> Self {
        let text = denied.to_string();
        match denied {
            Denied::Tiers(tiers) => Self::skip(SkipCause::NeedsTiers(tiers), text),
            Denied::Worn { .. } => Self::over_budget(text),
            Denied::NoFunction(_) => Self::not_applicable(text),
            Denied::Bound { .. }
            | Denied::OtherFormBounded { .. }
            | Denied::FoundOutOfBound { .. }
            | Denied::WholeControl { .. }
            | Denied::LimitInForce(_)
            | Denied::Envelope
            | Denied::Unreadable(_)
            | Denied::Held(_)
            | Denied::NotInForce(_)
            | Denied::UnknownEffect(_)
            | Denied::UnknownLayout(_)
            | Denied::Displaces { .. }
            | Denied::Fallback(_)
            | Denied::NoLapse(_) => Self::not_safe(text),
            Denied::Rival { .. }
            | Denied::InDoubt { .. }
            | Denied::ScaleMoved(_)
            | Denied::Unseen(_)
            | Denied::Stranger(_)
            | Denied::NoJournal(_) => Self::Inconclusive(text),
            Denied::Hazard(_)
            | Denied::Unknown(_)
            | Denied::NotJournalled(_)
            | Denied::NotCalledFor(_)
            | Denied::Ambiguous => Self::Link(denied.into()),
        }
    }
}

impl From<Hazard> for Stop {
    fn from(hazard: Hazard) -> Self {
        let text = hazard.to_string();
        match hazard {
            Hazard::Denied(denied) => denied.into(),
            Hazard::NoRoom | Hazard::NoNeutralValue { .. } => Self::not_safe(text),
            Hazard::Unreadable { .. } | Hazard::WordsSwapped | Hazard::Misfit(_) => {
                Self::Inconclusive(text)
            }
        }
    }
}
