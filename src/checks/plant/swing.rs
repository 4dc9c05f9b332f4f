//! Back and forth between two levels. Weather does not keep in step with our writes.

use super::follow::THERE;
use super::gauges::Gauges;
use super::stepper::{Hold, Stepper};
use crate::model::plant::MOST_OWN_USE;
use crate::model::response::BAND;
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

/// How many holds can show that all is well. It takes five to show that it is not.
const TO_PASS: usize = 3;
const TO_BLAME: usize = 5;
/// The least change that counts as a move, as a share of the step.
const LEAST_MOVE: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reaction {
    Follows(Following),
    /// No reaction: this gauge stays where it is, or above the limit.
    Dead(PointId),
    /// Weather may have spoilt it, or it takes more holds to say.
    Unclear,
    /// There is no such gauge.
    Absent,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Following {
    pub point: PointId,
    pub is_reversed: bool,
    /// Whether the gauge follows by the right amount.
    pub is_exact: bool,
}

#[derive(Clone)]
pub struct Swing {
    /// The two levels. For a limit, the higher comes first, and otherwise the one nearer to 0.
    pub ends: [f64; 2],
    pub holds: Vec<Hold>,
    gauges: Gauges,
    has_stated_sign: bool,
}

impl Swing {
    /// Goes back and forth between two levels. `first` is a hold at the first end that has just
    /// been made.
    pub async fn make(
        probe: &mut Probe,
        stepper: &mut Stepper<'_>,
        ends: [f64; 2],
        first: Option<Hold>,
    ) -> Result<Self, Stop> {
        let has_stated_sign = stepper.gauges.is_limit() || stepper.lever.has_stated_sign();
        let gauges = stepper.gauges.clone();
        let mut swing = Self { ends, holds: Vec::from_iter(first), gauges, has_stated_sign };
        while !swing.is_decided() {
            let level = ends[swing.holds.len() % 2];
            stepper.is_timed = swing.holds.len() == 1;
            let hold = stepper.hold(probe, level, swing.expected(level), swing.gap()).await?;
            swing.holds.push(hold);
        }
        Ok(swing)
    }

    pub fn gap(&self) -> f64 {
        (self.ends[0] - self.ends[1]).abs()
    }

    pub fn computed(&self) -> Reaction {
        self.reaction(self.gauges.computed.as_slice())
    }

    pub fn measured(&self) -> Reaction {
        self.reaction(&self.gauges.measured)
    }

    /// Where the gauge came to rest at that end, on average.
    pub fn level_at(&self, point: PointId, end: usize) -> f64 {
        let holds = self.holds.iter().skip(end).step_by(2);
        let levels = Vec::from_iter(holds.filter_map(|hold| hold.course.level(point)));
        levels.iter().sum::<f64>() / levels.len() as f64
    }

    pub fn uncertainty(&self, point: PointId) -> f64 {
        self.holds.iter().map(|hold| hold.course.uncertainty(point)).fold(0.0, f64::max)
    }

    /// The writes, and the last sample after each. They end at the second level, which findings are about.
    pub fn exchanges(&self, point: PointId) -> Vec<usize> {
        let of_hold = |hold: &Hold| [Some(hold.write), hold.course.last.exchange(point)];
        self.holds.chunks_exact(2).flatten().flat_map(of_hold).flatten().collect()
    }

    /// The levels at which the plant may come to rest when `level` is asked for. A site's own use
    /// shifts all the levels alike, so the step from the last one counts too.
    fn expected(&self, level: f64) -> Vec<f64> {
        let signs: &[f64] = if self.gauges.is_limit() { &[1.0] } else { &[1.0, -1.0] };
        let factors =
            self.gauges.scales.iter().flat_map(|scale| signs.iter().map(move |sign| scale * sign));
        let shifts =
            !self.gauges.is_limit() || !self.gauges.is_complete || self.gauges.measured.is_empty();
        let of_factor = |factor: f64| {
            let last =
                (if shifts { self.holds.last() } else { None }).into_iter().flat_map(move |hold| {
                    let levels = hold.course.traces.iter().filter_map(|(_, trace)| trace.level());
                    levels.map(move |before| before + (level - hold.level) * factor)
                });
            last.chain([level * factor])
        };
        factors.flat_map(of_factor).collect()
    }

    fn is_decided(&self) -> bool {
        let main = if self.gauges.measured.is_empty() {
            self.gauges.computed.as_slice()
        } else {
            &self.gauges.measured
        };
        let count = self.holds.len();
        let may_yet_follow = || main.iter().any(|&id| self.direction(id).is_some());
        count >= TO_BLAME
            || match self.reaction(main) {
                // The controller's own value may be wrong while the plant is right.
                Reaction::Follows(_) => self.gauges.computed.is_none_or(|id| {
                    self.direction(id) == Some(false) || self.computed() != Reaction::Unclear
                }),
                Reaction::Dead(_) | Reaction::Absent => true,
                Reaction::Unclear => {
                    self.gauges.is_limit()
                        && count >= TO_PASS
                        && !may_yet_follow()
                        && self.holds.iter().all(|hold| !self.exceeds(hold, main))
                }
            }
    }

    fn reaction(&self, gauges: &[PointId]) -> Reaction {
        let Some(&first) = gauges.first() else { return Reaction::Absent };
        let count = self.holds.len();
        let in_step = Vec::from_iter(gauges.iter().filter_map(|&point| {
            let is_reversed = self.direction(point)?;
            Some(Following { point, is_reversed, is_exact: self.is_exact(point) })
        }));
        let is_right = |following: &&Following| {
            following.is_exact && !(following.is_reversed && self.has_stated_sign)
        };
        // Where the sun may have held back one gauge, it has held back the others.
        let is_certain = |following: &&Following| {
            self.is_repeatable(following.point) && !gauges.iter().any(|&id| self.may_be_shaded(id))
        };
        // Of a meter and the inverters, the one that the controller goes by comes nearer.
        let miss = |following: &&Following| {
            (self.level_at(following.point, 1).abs() - self.ends[1].abs()).abs().round() as u32
        };
        let needed = |point| if self.keeps_to_the_sun(point) { TO_BLAME } else { TO_PASS };
        let right = in_step.iter().filter(is_right).min_by_key(miss);
        let right = right.filter(|following| count >= needed(following.point));
        let is_always_over = self.gauges.is_limit()
            && self.gauges.is_complete
            && gauges == self.gauges.measured
            && count >= TO_BLAME
            && self.holds.iter().all(|hold| self.exceeds(hold, gauges));
        if is_always_over {
            return Reaction::Dead(first);
        }
        let certain = if count >= TO_BLAME { in_step.iter().find(is_certain) } else { None };
        if let Some(&following) = right.or(certain) {
            return Reaction::Follows(following);
        }
        let is_dead = if self.gauges.is_limit() {
            let over = Vec::from_iter(self.holds.iter().filter(|hold| self.exceeds(hold, gauges)));
            over.len() >= 2 && over.iter().any(|hold| hold.level == self.ends[1])
        } else {
            count >= TO_BLAME
                && gauges.iter().all(|&id| {
                    self.spread(id, 0, 1).is_some_and(|spread| spread < self.gap() / 2.0)
                })
        };
        if is_dead && in_step.is_empty() { Reaction::Dead(first) } else { Reaction::Unclear }
    }

    fn levels(&self, point: PointId) -> Option<Vec<f64>> {
        self.holds.iter().map(|hold| hold.course.level(point)).collect()
    }

    /// Whether the gauge went the other way than the setpoint. `None` unless it has moved with
    /// every write.
    fn direction(&self, point: PointId) -> Option<bool> {
        let levels = self.levels(point).filter(|levels| levels.len() >= 2)?;
        let least = (self.gap() * LEAST_MOVE).max(1.5 * self.uncertainty(point));
        let moves = || {
            levels.windows(2).zip(self.holds.windows(2)).map(|(seen, asked)| {
                (seen[1] - seen[0]) * (asked[1].level - asked[0].level).signum()
            })
        };
        [false, true]
            .into_iter()
            .find(|&is_reversed| moves().all(|size| if is_reversed { -size } else { size } > least))
    }

    fn spread(&self, point: PointId, first: usize, stride: usize) -> Option<f64> {
        let levels = self.levels(point)?;
        let samples = || levels.iter().copied().skip(first).step_by(stride);
        Some(samples().reduce(f64::max)? - samples().reduce(f64::min)?)
    }

    fn is_repeatable(&self, point: PointId) -> bool {
        let most = THERE + 2.0 * self.uncertainty(point);
        [0, 1].iter().all(|&end| self.spread(point, end, 2).is_some_and(|spread| spread <= most))
    }

    /// Whether the gauge moves by the right amount. The controller may add the site's own use to
    /// its own value, so of that only the span counts.
    fn is_exact(&self, point: PointId) -> bool {
        let band = BAND + self.uncertainty(point);
        let span = (self.level_at(point, 0) - self.level_at(point, 1)).abs();
        let Gauges { scales, is_complete, computed, .. } = &self.gauges;
        scales.iter().any(|scale| {
            let is_near = |hold: &Hold| {
                hold.course
                    .level(point)
                    .is_some_and(|seen| (seen - hold.level * scale).abs() <= band)
            };
            if self.gauges.is_limit() && *is_complete && *computed != Some(point) {
                self.holds.iter().all(is_near)
            } else {
                (span - self.gap() * scale).abs() <= band && self.is_repeatable(point)
            }
        })
    }

    /// Whether the plant gives all that is available at the lower limit. Clouds may then have made
    /// its steps by chance.
    fn keeps_to_the_sun(&self, point: PointId) -> bool {
        let is_all = |hold: &Hold| {
            let levels = hold.course.level(point).zip(hold.course.available.level());
            levels.is_some_and(|(level, most)| (level - most).abs() < THERE)
        };
        self.gauges.is_limit()
            && self.gauges.computed != Some(point)
            && self.holds.iter().skip(1).step_by(2).any(is_all)
    }

    /// Whether the plant keeps to the lower limit, and may be short of the higher for want of sun.
    fn may_be_shaded(&self, point: PointId) -> bool {
        let [high, low] = [0, 1].map(|end| self.level_at(point, end));
        let is_near =
            |scale: &f64| (low - self.ends[1] * scale).abs() <= THERE + self.uncertainty(point);
        let has_sun = self.holds.iter().all(|hold| {
            let levels = self.gauges.measured.iter().filter_map(|&id| hold.course.level(id));
            let most_seen = levels.fold(high, f64::max);
            hold.course.available.level().is_some_and(|most| most > most_seen + BAND)
        });
        self.gauges.is_limit()
            && high - low < self.gap()
            && !has_sun
            && (!self.gauges.is_complete || self.gauges.scales.iter().any(is_near))
    }

    /// Whether all these gauges stand above both limits, which no weather can bring about.
    fn exceeds(&self, hold: &Hold, gauges: &[PointId]) -> bool {
        let is_partial = !self.gauges.is_complete && gauges == self.gauges.measured;
        let line =
            self.ends[0].max(self.ends[1] + if is_partial { MOST_OWN_USE } else { BAND }) + 1.0;
        gauges.iter().all(|&id| {
            hold.course.level(id).is_some_and(|level| level > line + hold.course.uncertainty(id))
        })
    }
}
