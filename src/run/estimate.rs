//! How long a run will take.

use std::time::Duration;

use super::catalogue::{map_checks, protocol_checks};
use super::plan::Plan;
use crate::checks::{Check, Stage};
use crate::model::Operation;
use crate::profile::Profile;

/// How many sequences a plan has, and what an average check sends.
const USUAL_CASES: f64 = 6.0;

const REQUESTS_PER_CHECK: u32 = 18;
/// How many times more the generated writes send on a slow interface that is not spared.
const UNSPARED: u32 = 6;

impl Plan {
    /// The time on the wall clock that each request takes.
    pub(super) fn time_of_a_request(&self, map: &Profile) -> Duration {
        // Where another controller may write, the guard looks before each write.
        self.delay_of(map).mul_f64(if self.policy.expects_rivals { 1.7 } else { 1.0 })
    }

    /// How long one check will take on the wall clock, for a correct device.
    pub(super) fn estimate_of(&self, check: &Check, map: &Profile) -> Duration {
        let (generation, scale) = (self.site.generation, self.options.time_scale);
        let gap = self.time_of_a_request(map);
        match &self.replay {
            Some(saved) if !saved.is_empty() => {
                saved.iter().map(Operation::waited).sum::<Duration>().div_f64(scale)
            }
            _ if check.generates => {
                let planned = if check.is_fuzz() {
                    generation.budget
                } else {
                    let is_unspared = self.site.takes_its_time && !check.writes.is_empty();
                    let requests =
                        check.requests.unwrap_or_default() * if is_unspared { UNSPARED } else { 1 };
                    check.takes.div_f64(scale) + gap * requests
                };
                generation
                    .cases
                    .map_or(planned, |cases| planned.mul_f64(f64::from(cases) / USUAL_CASES))
                    .min(generation.budget)
            }
            _ => {
                check.takes.div_f64(scale)
                    + gap
                        * check.requests.unwrap_or(
                            match (check.writes.is_empty(), check.takes.is_zero()) {
                                (true, _) => 1,
                                (false, true) => REQUESTS_PER_CHECK,
                                // Most of its requests fall into its waits.
                                (false, false) => REQUESTS_PER_CHECK / 3,
                            },
                        )
            }
        }
    }

    /// How long the run will take on the wall clock, for a correct device that has one unit of each
    /// kind.
    pub fn estimate(&self) -> Duration {
        let whole = &self.site.profile;
        let settings = &self.site.settings;
        let wanted = self.selected_ids();
        let of_checks = |map: &Profile, checks: Vec<Check>| -> Duration {
            checks
                .iter()
                .filter(|check| self.allows(check) && wanted.contains(&check.id))
                .map(|check| self.estimate_of(check, map))
                .sum()
        };
        let of_interface = |interface: &&Profile| {
            let maps = interface
                .maps()
                .into_iter()
                .map(|map| of_checks(map, map_checks(whole, map, settings)));
            of_checks(interface, protocol_checks(interface, settings)) + maps.sum::<Duration>()
        };
        // Of interfaces that share a unit, a device has one.
        let interfaces = whole.interfaces();
        let longest = interfaces
            .chunk_by(|a, b| a.unit == b.unit)
            .filter_map(|sharing| sharing.iter().map(of_interface).max());
        let own = self.checks.iter().filter(|check| check.stage == Stage::Own).cloned();
        let whole_run = self.options.soak.unwrap_or_default()
            + of_checks(whole, own.collect())
            + longest.sum::<Duration>()
                * if whole.parts.is_empty() { self.site.units.len() as u32 } else { 1 };
        let limit = self.options.time_limit.map(|limit| limit.div_f64(self.options.time_scale));
        whole_run.min(limit.unwrap_or(whole_run))
    }
}
