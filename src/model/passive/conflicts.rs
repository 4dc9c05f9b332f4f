//! Two clients that undo each other's writes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::ledger::{Act, Ledger};
use super::witness::{Fate, Witness, Write};
use crate::model::{Finding, Snapshot};
use crate::profile::PointId;

pub const UNDONE_WRITES: &str = "client.undone-writes";
/// How soon a write has to come to undo another. A later one is a decision of its own.
const SOON: Duration = Duration::from_secs(120);
/// How many such writes make a habit.
const LEAST_TIMES: u32 = 3;

#[derive(Default)]
pub struct Conflicts(BTreeMap<PointId, Turns>);

/// The last writes to one point.
struct Turns {
    last: (Act, f64),
    /// The last write of the client before that one.
    before: Option<(Act, f64)>,
    undone: u32,
}

impl Witness for Conflicts {
    fn write(&mut self, write: &Write, latest: &Snapshot, ledger: &mut Ledger) {
        let (act, profile) = (write.act, &latest.profile);
        let values = write.values.iter().filter_map(|&(id, value)| Some((id, value?)));
        for (id, value) in
            values.filter(|&(id, _)| write.fate == Fate::Taken && !profile.is_trigger(id))
        {
            ledger.judged(UNDONE_WRITES, "write");
            let turns =
                self.0.entry(id).or_insert(Turns { last: (act, value), before: None, undone: 0 });
            let (other, theirs) = std::mem::replace(&mut turns.last, (act, value));
            if other.client == act.client {
                continue;
            }
            let goes_back = turns.before.replace((other, theirs)).is_some_and(|(own, earlier)| {
                own.client == act.client && (value - earlier).abs() < (value - theirs).abs()
            });
            if !goes_back || act.at.start > other.at.end + SOON {
                continue;
            }
            turns.undone += 1;
            if turns.undone >= LEAST_TIMES {
                let point = &profile[id];
                let actual = format!(
                    "{} wrote {}, and {} s later {} put {} back",
                    other.client,
                    point.show(theirs),
                    act.at.start.saturating_sub(other.at.start).as_secs(),
                    act.client,
                    point.show(value)
                );
                let finding = Finding::new("one client that decides its value", actual).at(point);
                ledger.blame(UNDONE_WRITES, None, finding.shown_by([other.exchange, act.exchange]));
            }
        }
    }

    fn remembers(&self) -> Vec<usize> {
        self.0.values().map(|turns| turns.last.0.exchange).collect()
    }
}
