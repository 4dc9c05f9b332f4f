//! How one point has fared under one rule.

use std::time::Duration;

use super::tracker::Reading;
use crate::codec::counted;
use crate::model::finding::Finding;

#[derive(Default)]
pub struct Tally {
    pub readings: u64,
    breaks: u64,
    /// The first finding, with when it was seen. Most points have none, so it takes little room.
    first: Option<Box<(Finding, Duration)>>,
}

impl Tally {
    pub fn add(&mut self, finding: Option<Finding>, reading: &Reading<'_>) {
        if let Some(finding) = finding {
            let onset = if self.readings == 0 { finding.onset } else { reading.onset() };
            self.first.get_or_insert_with(|| {
                (Finding { onset, ..finding }, reading.latest.at.start).into()
            });
            self.breaks += 1;
        }
        self.readings += 1;
    }

    pub fn has_never_held(&self) -> bool {
        self.breaks == self.readings
    }

    /// The first finding. If the point is not always wrong, it says when and how often.
    pub fn finding(&self) -> Option<Finding> {
        let Self { readings, breaks, .. } = self;
        let (mut finding, at) = *self.first.clone()?;
        if breaks < readings {
            finding.actual +=
                &format!(" at {} s; wrong in {breaks} of {readings} readings", at.as_secs());
        }
        Some(finding)
    }
}

pub fn coverage_of<'a>(tallies: impl Iterator<Item = &'a Tally>) -> Option<String> {
    let counts: Vec<u64> = tallies.map(|tally| tally.readings).filter(|&count| count > 0).collect();

    let points = counted(counts.len(), "point");
    (!counts.is_empty())
        .then(|| format!("{} of {points}", counted(counts.iter().sum::<u64>(), "reading")))
}
