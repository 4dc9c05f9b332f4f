//! `--time-limit`: which checks still fit, when those that tell most for each minute go first.
//!
//! The checks keep their stages, and mostly their order, since many go on from the one before. So a
//! check runs only if that leaves time for all the better ones that come after it.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Plan;
use super::itinerary::Visit;
use crate::checks::{Check, Stage};

/// How much a check tells, beside one that only tries the edge of a rule.
const OF_A_CENTRAL_CHECK: f64 = 12.0;
const OF_A_GENERATED_CHECK: f64 = 3.0;
/// What the restore at the end may take: some time for the device, and so many requests.
const RESTORE: (Duration, u32) = (Duration::from_secs(12), 24);
/// The least that any check is taken to cost.
const LEAST_COST: Duration = Duration::from_millis(100);

pub struct Timetable {
    /// The device time at which no check may run any longer.
    pub ends: Duration,
    /// The checks that are still to come, the best first.
    slots: Vec<Slot>,
    /// The checks that have had no turn, each with its unit.
    left_out: BTreeSet<(u8, String)>,
}

#[derive(Clone)]
struct Slot {
    unit: u8,
    id: String,
    /// In device time.
    cost: Duration,
    worth: f64,
    builds_on: Option<String>,
}

fn worth_of(check: &Check) -> f64 {
    match check.stage {
        _ if check.is_central => OF_A_CENTRAL_CHECK,
        Stage::Writing if check.generates => OF_A_GENERATED_CHECK,
        _ => 1.0,
    }
}

impl Timetable {
    pub fn new(plan: &Plan, visits: &[Visit], limit: Duration) -> Self {
        let scale = plan.options.time_scale;
        let (mut slots, mut restore) = (Vec::new(), Duration::ZERO);
        for Visit { found, checks, .. } in visits {
            for check in checks.iter().filter(|check| plan.allows(check)) {
                let cost = plan.estimate_of(check, &found.map).mul_f64(scale).max(LEAST_COST);
                slots.push(Slot {
                    unit: found.unit,
                    id: check.id.clone(),
                    cost,
                    worth: worth_of(check),
                    builds_on: check.builds_on.clone(),
                });
                if !check.writes.is_empty() {
                    let requests = plan.time_of_a_request(&found.map).mul_f64(scale) * RESTORE.1;
                    restore = restore.max(RESTORE.0 + requests);
                }
            }
        }
        // A request that is on its way is not cut short.
        let last_reply = plan.timing().timeout.mul_f64(scale).min(limit / 10);
        Self::of(slots, limit.saturating_sub(restore.max(last_reply)))
    }

    fn of(mut slots: Vec<Slot>, ends: Duration) -> Self {
        let yields = |slot: &Slot| slot.worth / slot.cost.as_secs_f64();
        slots.sort_by(|one, other| yields(other).total_cmp(&yields(one)));
        Self { ends, slots, left_out: BTreeSet::new() }
    }

    /// Whether the check has its turn, at this device time. Each check is asked about once.
    pub fn admits(&mut self, unit: u8, id: &str, now: Duration) -> bool {
        let Some(place) = self.slots.iter().position(|slot| slot.unit == unit && slot.id == id)
        else {
            return now < self.ends;
        };
        let own = self.slots.remove(place);
        let better = self.slots[..place].iter();
        let left = better.fold(self.ends.saturating_sub(now), |left, slot| {
            left.checked_sub(slot.cost).unwrap_or(left)
        });
        let lacks_its_base =
            own.builds_on.is_some_and(|base| self.left_out.contains(&(unit, base)));
        let has_its_turn = own.cost <= left && !lacks_its_base;
        self.left_out.extend((!has_its_turn).then_some((unit, own.id)));
        has_its_turn
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    /// In 100 s: a long check that tells little, one that never fits, a good one, and one that builds on the first.
    fn timetable() -> Timetable {
        let slot = |(id, cost, worth): (&str, _, _)| Slot {
            unit: 1,
            id: id.into(),
            cost: seconds(cost),
            worth,
            builds_on: (id == "read").then(|| "edge".into()),
        };
        let slots =
            [("edge", 50, 1.0), ("huge", 200, 900.0), ("expiry", 60, 12.0), ("read", 1, 1.0)];
        Timetable::of(slots.map(slot).into(), seconds(100))
    }

    #[test]
    fn a_check_gives_way_to_better_ones_that_come_later() {
        let mut timetable = timetable();
        let admitted =
            ["edge", "huge", "expiry", "read"].map(|id| timetable.admits(1, id, seconds(0)));
        assert_eq!(admitted, [false, false, true, false]);
    }

    #[test]
    fn time_that_a_better_check_has_not_used_is_free_again() {
        let mut timetable = timetable();
        assert!(
            timetable.admits(1, "expiry", seconds(0)) && timetable.admits(1, "edge", seconds(5))
        );
    }
}
