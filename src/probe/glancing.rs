//! The readings that only prepare a write. On a slow link, one that was just made serves again.

use std::collections::BTreeSet;

use super::planner::plan_reads;
use super::{Probe, Stop};
use crate::model::{Answer, Exchange, Snapshot};
use crate::profile::PointId;

/// How old a reading may be to serve again, in gaps between requests. Where another controller may
/// write, the guard looks again before we do.
const FRESH: u32 = 8;

impl Probe {
    pub async fn glance(&mut self, points: &[PointId]) -> Result<Snapshot, Stop> {
        let is_wanted = self.is_link_slow() && self.learned.reads.held.is_none();
        let survey = if is_wanted { self.surveyed().cloned() } else { None };
        let Some(survey) = survey else {
            return self.snapshot(points).await;
        };
        let mut seen = self.just_read(points);
        let mut missing =
            Vec::from_iter(points.iter().copied().filter(|&id| seen.bytes(id).is_none()));
        if !missing.is_empty() {
            // The rest of each block costs nothing, and the next glance may want it.
            let mut blocks = plan_reads(
                &self.profile,
                self.version,
                BTreeSet::from_iter(survey.ids_with_data()),
            );
            blocks.retain(|block| block.iter().any(|id| missing.contains(id)));
            missing.extend(blocks.concat());
        }
        seen.extend(self.snapshot(&missing).await?);
        seen.at.end = self.link.clock.now();
        Ok(seen)
    }

    /// Like `glance`, with the scale factors of the points.
    pub async fn glance_scaled(&mut self, points: &[PointId]) -> Result<Snapshot, Stop> {
        self.glance(&self.with_scales(points)).await
    }

    /// A snapshot of the points that were read since the last write, and only a moment ago.
    fn just_read(&mut self, points: &[PointId]) -> Snapshot {
        let now = self.link.clock.now();
        let oldest = now.saturating_sub(self.link.clock.to_device(self.link.gap()) * FRESH);
        let mut seen = Snapshot::empty(self.profile.clone(), self.edition(), now);
        let log = self.link.log();
        for number in (self.first_exchange..log.next_number()).rev() {
            let is_fresh = |exchange: &&Exchange| {
                exchange.at.end >= oldest && exchange.unit() == Some(self.unit)
            };
            let exchange = log.get(number).filter(is_fresh);
            let Some((span, data)) = exchange.and_then(Exchange::read_data) else { break };
            let is_new =
                |&id: &PointId| span.contains(self.profile[id].span) && seen.bytes(id).is_none();
            let inside = Vec::from_iter(BTreeSet::from_iter(points.iter().copied().filter(is_new)));
            if !inside.is_empty() {
                let answer = Answer::Data(data.into());
                self.learned.reads.decoder.decode(answer, number, span, &inside, &mut seen);
            }
        }
        seen
    }
}
