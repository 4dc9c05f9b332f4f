//! Says what was wrong with a read of the survey: its length, or one slow point in it.

use super::{Probe, Stop};
use crate::model::Snapshot;
use crate::wire::Span;

impl Probe {
    /// Finds out whether the device limits its reads. `refused` are the blocks that could not be
    /// read whole.
    pub(super) async fn look_for_a_read_limit(
        &mut self,
        survey: &Snapshot,
        refused: &[Span],
    ) -> Result<(), Stop> {
        let profile = &survey.profile;
        let is_sound = |block: &&Span| {
            !block.table.holds_bits()
                && profile.ids_in(**block).all(|id| survey.bytes(id).is_some())
        };
        let longest = refused.iter().filter(is_sound).max_by_key(|block| block.quantity);
        if self.link.quirks.largest_read.is_some() {
            return Ok(());
        }
        let Some(&block) = longest else {
            return Ok(());
        };
        let ends =
            profile.ids_in(block).map(|id| profile[id].sync.unwrap_or(profile[id].span).end());
        let mut joints = Vec::from_iter(ends.map(|end| (end - u32::from(block.address)) as u16));
        joints.dedup();
        Ok(self.link.find_largest_read(self.unit, block, &joints).await?)
    }

    pub(super) async fn name_slow_points(&mut self) -> Result<(), Stop> {
        let profile = self.profile.clone();
        for place in 0..self.link.quirks.slow.len() {
            let slow = &self.link.quirks.slow[place];
            if slow.unit != self.unit || slow.label.is_some() {
                continue;
            }
            let mut points = Vec::from_iter(profile.ids_in(slow.span));
            'narrowing: while points.len() > 1 {
                for half in points.clone().chunks(points.len().div_ceil(2)) {
                    let call = self.link.read(self.unit, profile.span_of(half)).await?;
                    if self.link.was_slow(call.exchange) {
                        points = half.into();
                        continue 'narrowing;
                    }
                }
                break;
            }
            if let ([id], Some(slow)) = (&points[..], self.link.quirks.slow.get_mut(place)) {
                (slow.span, slow.label) = (profile[*id].span, Some(profile[*id].label()));
            }
        }
        Ok(())
    }
}
