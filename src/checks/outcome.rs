//! What a check comes back with.

use crate::model::{Finding, Operation};
use crate::probe::Stop;

/// The requirement was put to the test. It held if there are no findings.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub findings: Vec<Finding>,
    /// The sequence that shows the findings, where it is not simply the check's own.
    pub operations: Vec<Operation>,
    pub note: Option<String>,
}

impl Outcome {
    pub fn held() -> Self {
        Self::default()
    }

    pub fn of(findings: impl IntoIterator<Item = Finding>) -> Self {
        Self { findings: findings.into_iter().collect(), ..Self::default() }
    }

    pub fn noting(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into()), ..self }
    }

    /// Findings stand whatever else could not be seen; a pass does not.
    pub fn unless_unseen(self, unseen: Option<Stop>) -> Result<Self, Stop> {
        match unseen {
            Some(stop) if self.findings.is_empty() => Err(stop),
            _ => Ok(self),
        }
    }
}

pub type Judged = Result<Outcome, Stop>;
