//! Polls the points of a product or a mirror until its observer has made up its mind.

use crate::model::Snapshot;
use crate::model::observer::{Observer, Relations, replay_to};
use crate::probe::{Probe, Stop, require_no_new_rival, tracker};
use crate::profile::PointId;

/// Reads each set of points in turn, over and over. Returns what was seen, and the last snapshot.
///
/// The check has an observer on all the traffic too. This one tells when to stop.
pub async fn follow(
    probe: &mut Probe,
    mut relations: Relations,
    sets: &[&[PointId]],
) -> Result<(Relations, Snapshot), Stop> {
    probe.survey().await?;
    let mut tracker = tracker(probe);
    let deadline = probe.now() + probe.tolerance;
    loop {
        let start = probe.log().next_number();
        let mut last = Snapshot::empty(probe.profile.clone(), probe.edition(), probe.now());
        for points in sets {
            last.extend(probe.snapshot(points).await?);
        }
        require_no_new_rival(probe)?;
        let log = probe.log();
        replay_to(&mut relations, tracker.as_mut(), log.numbered(start..log.next_number()));
        let has_judged = relations.coverage().is_some();
        let is_over = if relations.is_in_doubt() {
            last.at.start
                > deadline + MOST_DOUBT * (probe.tolerance + (probe.now() - last.at.start))
        } else {
            has_judged || last.at.start > deadline
        };
        if is_over {
            return Ok((relations, last));
        }
        probe.pause_between_polls().await;
    }
}

/// How long a doubt is followed, in tolerances and in rounds. Replies that keep getting lost could
/// leave a doubt open for ever.
const MOST_DOUBT: u32 = 8;
