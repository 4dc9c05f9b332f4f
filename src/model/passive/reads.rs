//! What a client's reads show beside the values: scale factors read apart, and documented points that are refused.

use std::collections::BTreeMap;

use super::ledger::{Act, Ledger};
use super::witness::Witness;
use crate::model::exchange::Answer;
use crate::model::finding::Finding;
use crate::model::observer::Reading;
use crate::profile::{PointId, Presence, Profile};
use crate::wire::Exception;

pub const SCALE_FACTOR_APART: &str = "client.scale-factor-apart";
const READABLE: &str = "points-readable";
/// How many reads make a habit.
const LEAST_READS_APART: u64 = 3;
const LEAST_REFUSALS: u8 = 3;

pub struct Reads {
    /// The values that one read could give with their scale factor, until one has.
    scaled: BTreeMap<PointId, Scaled>,
    /// How often in a row each point has been refused.
    refusals: BTreeMap<PointId, u8>,
}

struct Scaled {
    factor: PointId,
    apart: u64,
    first: Option<(Finding, Act)>,
}

impl Reads {
    pub fn new(profile: &Profile) -> Self {
        let scaled = profile.ids().filter_map(|id| {
            let factor = profile.holding(profile[id].scale_at?)?;
            let both = profile.span_of(&[id.min(factor), id.max(factor)]);
            (both.quantity <= both.table.max_read())
                .then_some((id, Scaled { factor, apart: 0, first: None }))
        });
        Self { scaled: scaled.collect(), refusals: BTreeMap::new() }
    }
}

impl Witness for Reads {
    fn reading(&mut self, act: Act, reading: &Reading<'_>, ledger: &mut Ledger) {
        let seen = reading.latest;
        let (Some(&first), Some(&last)) = (reading.fresh.first(), reading.fresh.last()) else {
            return;
        };
        let point = &seen.profile[first];
        if seen.answer(first) == Some(&Answer::Refused(Exception::ILLEGAL_ADDRESS)) {
            let is_due = point.in_model.is_none()
                && point.from.is_none()
                && seen.edition.presence(point) == Presence::Required;
            let count = self.refusals.entry(first).or_default();
            *count = count.saturating_add(1);
            if is_due && *count >= LEAST_REFUSALS {
                ledger.blame(READABLE, None, seen.finding(first, "a value"));
            }
            return;
        }
        self.refusals.retain(|id, _| !(first..=last).contains(id));
        let mut together = Vec::new();
        let has_value = |id| seen.number(id).is_some() && !seen.is_blank(id);
        for (&id, scaled) in self.scaled.range_mut(first..=last).filter(|(id, _)| has_value(**id)) {
            if reading.gives(scaled.factor) {
                together.push(id);
                continue;
            }
            scaled.apart += 1;
            scaled.first.get_or_insert_with(|| {
                let expected =
                    format!("one read for it and {}", seen.profile[scaled.factor].label());
                (Finding::new(expected, "").at(&seen.profile[id]), act)
            });
        }
        for id in together {
            self.scaled.remove(&id);
            ledger.judged(SCALE_FACTOR_APART, "value");
        }
    }

    fn finish(&mut self, ledger: &mut Ledger) {
        for Scaled { apart, first, .. } in std::mem::take(&mut self.scaled).into_values() {
            if let Some((finding, act)) = first
                && apart >= LEAST_READS_APART
            {
                let finding = finding.got(format!("{apart} reads of the value alone"));
                ledger.blame_for(
                    SCALE_FACTOR_APART,
                    act,
                    finding.caused_by(act.client.to_string()),
                );
            }
        }
    }

    fn remembers(&self) -> Vec<usize> {
        self.scaled.values().filter_map(|scaled| Some(scaled.first.as_ref()?.1.exchange)).collect()
    }
}
