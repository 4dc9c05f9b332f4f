//! Where checks put what they find. It outlasts a check that stops midway.

use std::cell::RefCell;
use std::collections::BTreeSet;

use super::Probe;
use super::stop::Stop;
use crate::model::Finding;
use crate::model::response::{Measurement, Response};
use crate::profile::PointId;

pub type Judged = Result<Outcome, Stop>;

/// The end of a check that has run through. The requirement held if it reported nothing.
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
    /// The findings that no check has taken yet.
    reported: RefCell<Vec<Finding>>,
    /// The addresses that earlier checks have named.
    blamed: BTreeSet<u16>,
    has_doubt: bool,
    /// The measurements of all the checks on this unit. Those of the running one name no check yet.
    measurements: Vec<Measurement>,
    responses: Vec<Response>,
}

impl Probe {
    /// Reports findings. Call it as soon as one is certain, before anything more is sent.
    pub fn report(&self, findings: impl IntoIterator<Item = Finding>) -> Outcome {
        let findings = Vec::from_iter(findings);
        self.sink.reported.borrow_mut().extend(findings);
        Outcome::done()
    }

    /// Puts a shorter counterexample in place of the last finding.
    pub fn refine(&mut self, finding: Finding) {
        self.sink.reported.get_mut().pop();
        self.report([finding]);
    }

    pub fn has_findings(&self) -> bool {
        self.sink.reported.borrow().iter().any(|finding| finding.check.is_none())
    }

    /// Records a measurement. The first of each name stands, since later steps may run under other
    /// settings.
    pub fn measure(&mut self, measurement: Option<Measurement>) {
        let new = measurement.filter(|new| self.measurement(&new.name).is_none());
        self.sink.measurements.extend(new.map(|new| Measurement { unit_id: self.unit, ..new }));
    }

    pub fn measurement(&self, name: &str) -> Option<&Measurement> {
        self.sink.measurements.iter().find(|known| known.name == name)
    }

    /// Records a chart. It replaces an earlier try of the same name.
    pub fn plot(&mut self, response: Response) {
        self.sink.responses.retain(|known| known.name != response.name);
        self.sink.responses.push(Response { unit_id: self.unit, ..response });
    }

    /// What the check that has just ended has measured.
    pub fn take_measurements(&mut self, check: &str) -> (Vec<Measurement>, Vec<Response>) {
        let new =
            self.sink.measurements.iter_mut().filter(|measurement| measurement.check.is_empty());
        let measurements = new.map(|measurement| {
            measurement.check = check.into();
            measurement.clone()
        });
        let responses = self
            .sink
            .responses
            .drain(..)
            .map(|response| Response { check: check.into(), ..response });
        (measurements.collect(), responses.collect())
    }

    /// Takes the findings of a check, however it has ended.
    pub fn take_findings(&mut self, check: &str) -> Vec<Finding> {
        let belongs = |finding: &mut Finding| finding.check.as_deref().is_none_or(|id| id == check);
        let findings = Vec::from_iter(self.sink.reported.get_mut().extract_if(.., belongs));
        let certain = findings.iter().filter(|finding| finding.told_at.is_empty());
        self.sink.blamed.extend(certain.filter_map(|finding| finding.address));
        findings
    }

    /// The addresses that the checks on this unit have named.
    pub fn blamed(&self) -> &BTreeSet<u16> {
        &self.sink.blamed
    }

    pub fn note_doubt(&mut self) {
        self.sink.has_doubt = true;
    }

    /// Whether a check was inconclusive or a write needed a second try, which a fault that comes and goes would explain.
    pub fn has_doubt(&self) -> bool {
        self.sink.has_doubt
    }

    /// Whether an earlier check has found a fault at the point. Later ones need not name that again.
    pub fn is_blamed(&self, id: PointId) -> bool {
        self.sink.blamed.contains(&self.profile[id].span.address)
    }
}
