//! Where checks put what they find. It outlasts a check that stops midway.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::Probe;
use super::stop::Stop;
use crate::model::Finding;

pub type Judged = Result<Outcome, Stop>;

/// The check has run to its end. The requirement held if it reported nothing.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// How much was seen.
    pub note: Option<String>,
}

impl Outcome {
    pub fn done() -> Self {
        Self::default()
    }

    pub fn noting(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into()) }
    }

    /// Findings stand whatever else could not be seen; a pass does not.
    pub fn unless_unseen(self, unseen: Option<Stop>) -> Judged {
        unseen.map_or(Ok(self), Err)
    }
}

#[derive(Default)]
pub(super) struct Sink {
    /// Of the check that is running.
    own: RefCell<Vec<Finding>>,
    by_check: BTreeMap<String, Vec<Finding>>,
}

impl Probe {
    /// Report a finding as soon as it is certain, before anything more is sent.
    pub fn report(&self, findings: impl IntoIterator<Item = Finding>) -> Outcome {
        let findings = Vec::from_iter(findings);
        self.sink.own.borrow_mut().extend(findings);
        Outcome::done()
    }

    /// For one piece of work that answers for several checks.
    pub fn report_under(&mut self, check: String, finding: Finding) {
        self.sink.by_check.entry(check).or_default().push(finding);
    }

    /// Takes back the last finding of that check, for a shorter one that follows.
    pub fn withdraw(&mut self, check: &str) {
        self.sink.by_check.get_mut(check).and_then(Vec::pop);
    }

    /// Puts a shorter counterexample in place of the last finding.
    pub fn refine(&mut self, finding: Finding) {
        self.sink.own.get_mut().pop();
        self.report([finding]);
    }

    pub fn has_findings(&self) -> bool {
        !self.sink.own.borrow().is_empty()
    }

    /// However the check has ended.
    pub fn take_findings(&mut self, check: &str) -> Vec<Finding> {
        [self.sink.own.take(), self.sink.by_check.remove(check).unwrap_or_default()].concat()
    }
}
