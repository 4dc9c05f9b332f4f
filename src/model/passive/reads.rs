//! What a client's reads show beside the values: points that are split, scale factors read apart, and
//! documented points that are refused.

use std::collections::BTreeMap;

use super::host::Host;
use super::ledger::{Act, Ledger};
use super::witness::Witness;
use crate::model::exchange::Answer;
use crate::model::finding::Finding;
use crate::model::observer::Reading;
use crate::model::snapshot::Snapshot;
use crate::profile::{PointId, Presence, Profile};
use crate::wire::{Exception, Span};

pub const SCALE_FACTOR_APART: &str = "client.scale-factor-apart";
pub const SPLIT_READ: &str = "client.split-read";
pub(super) const READABLE: &str = "points-readable";
/// How many reads make a habit.
const LEAST_READS_APART: u64 = 3;
const LEAST_REFUSALS: u8 = 3;
const LEAST_SPLITS: u8 = 3;
/// The size from which a read may be one piece of a longer block, and so end anywhere.
const LONG_READ: u16 = 60;

pub struct Reads {
    /// The values that one read could give with their scale factor, until one has.
    scaled: BTreeMap<PointId, Scaled>,
    /// How often in a row each point has been refused.
    refusals: BTreeMap<PointId, u8>,
    /// How often each point has been split.
    splits: BTreeMap<PointId, u8>,
    /// The last long read, with its client. Its next piece may start anywhere.
    long_read: Option<(Host, Span)>,
    /// Whether the last read was a piece of a longer block.
    is_piece: bool,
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
        Self {
            scaled: scaled.collect(),
            refusals: BTreeMap::new(),
            splits: BTreeMap::new(),
            long_read: None,
            is_piece: false,
        }
    }
}

/// The number that a read cuts in two. At the end of a read that has whole points too, it is a bystander.
fn split_by(span: Span, profile: &Profile) -> Option<PointId> {
    let first = profile.point_at(span.table, span.address)?;
    let point = &profile[first];
    (point.format.kind.words().is_some() && !span.contains(point.span)).then_some(first)
}

impl Witness for Reads {
    fn read(&mut self, act: Act, span: Span, latest: &Snapshot, ledger: &mut Ledger) {
        let goes_on = self.long_read.is_some_and(|(client, before)| {
            (client, before.table, before.end()) == (act.client, span.table, span.address.into())
        });
        self.is_piece = goes_on || span.quantity >= LONG_READ;
        if span.quantity >= LONG_READ {
            self.long_read = Some((act.client, span));
        }
        ledger.judged(SPLIT_READ, "read");
        let Some(id) = split_by(span, &latest.profile).filter(|_| !goes_on) else { return };
        let count = self.splits.entry(id).or_default();
        *count = count.saturating_add(1);
        if *count >= LEAST_SPLITS {
            let point = &latest.profile[id];
            let expected = format!("a read with all of {}", point.span);
            let finding = Finding::new(expected, format!("a read of {span}")).at(point);
            ledger.blame_for(SPLIT_READ, act, finding.caused_by(act.client.to_string()));
        }
    }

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
            // A value in the middle of a block may be a bystander, and so may any in a piece of one.
            if self.is_piece || id != first && id != last {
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
