//! Points that follow others: products and mirrors.
//!
//! Values move between requests, and a follower may lag. So a reading is compared with all that its
//! inputs gave around it, and a point is at fault only if it disagrees for longer than the tolerance.

use std::time::Duration;

use super::Observer;
use super::tally::{Tally, coverage_of};
use super::tracker::Reading;
use crate::codec::same;
use crate::model::finding::Finding;
use crate::model::setpoint::{Evidence, SetpointView};
use crate::model::snapshot::Snapshot;
use crate::profile::{Control, Mirror, PointId, Presence, Product, Range, Version};

/// How many readings a mirror gets to agree. A twin is compared with a value that may be noisy, so
/// it gets more readings than a product.
const MIRROR_ROUNDS: u32 = 6;
const PRODUCT_ROUNDS: u32 = 2;

#[derive(Clone)]
enum Rule {
    /// A percentage of a base. `level` is a setpoint that the caller knows to be in force.
    Product {
        product: Product,
        level: Option<f64>,
    },
    Twin {
        original: PointId,
        from: Option<Version>,
    },
}

pub struct Relations(Vec<Follower>);

struct Follower {
    point: PointId,
    rule: Rule,
    inputs: Vec<PointId>,
    window: Window,
    /// The unit's count of writes when the window opened.
    writes: u64,
    tally: Tally,
}

/// All that has been seen since the point last agreed.
#[derive(Default)]
struct Window {
    expected: Option<Range>,
    may_be_missing: bool,
    /// Whether the point has been read, and waits for its inputs to be read after it.
    is_pending: bool,
    /// When it first disagreed, and in how many readings it has.
    disagreement: Option<(Duration, u32)>,
}

impl Window {
    fn expect(&mut self, value: Option<f64>) {
        let Some(value) = value else { return self.may_be_missing = true };
        self.expected = Some(Range::spanning(self.expected, value));
    }
}

impl Relations {
    pub fn product(product: &Product, level: Option<f64>) -> Self {
        let rule = Rule::Product { product: product.clone(), level };
        Self(vec![Follower::new(product.result, rule, vec![product.base, product.percent])])
    }

    pub fn mirror(mirror: &Mirror) -> Self {
        let follower = |&(original, twin): &(PointId, PointId)| {
            let from = mirror.follows_from.get(&twin).copied();
            Follower::new(twin, Rule::Twin { original, from }, vec![original])
        };
        Self(mirror.pairs.iter().map(follower).collect())
    }

    /// Whether some point has disagreed so far, and more readings would decide it.
    pub fn is_in_doubt(&self) -> bool {
        self.0.iter().any(|one| one.tally.readings == 0 && one.window.disagreement.is_some())
    }
}

impl Observer for Relations {
    fn reading(&mut self, reading: &Reading<'_>) {
        self.0.iter_mut().for_each(|follower| follower.follow(reading));
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.iter().filter_map(|follower| follower.tally.finding()).collect()
    }

    fn coverage(&self) -> Option<String> {
        coverage_of(self.0.iter().map(|follower| &follower.tally))
    }
}

impl Follower {
    fn new(point: PointId, rule: Rule, inputs: Vec<PointId>) -> Self {
        Self { point, rule, inputs, window: Window::default(), writes: 0, tally: Tally::default() }
    }

    fn follow(&mut self, reading: &Reading<'_>) {
        let seen = reading.latest;
        let is_fresh = |id: &PointId| reading.gives(*id);
        if std::mem::replace(&mut self.writes, reading.writes) != reading.writes {
            self.window = Window::default();
        }
        self.window.is_pending |= is_fresh(&self.point);
        if !self.inputs.iter().any(is_fresh) {
            return;
        }
        let expected =
            if reading.is_the_devices_own(self.point) { self.expected(seen) } else { None };
        let Some(expected) = expected else {
            return self.window = Window::default();
        };
        self.window.expect(expected);
        let is_bracketed =
            self.inputs.iter().all(|&id| seen.exchange(id) >= seen.exchange(self.point));
        if !is_bracketed || !std::mem::take(&mut self.window.is_pending) {
            return;
        }
        match self.agrees(seen) {
            None => {}
            Some(true) => self.tally.add(None, reading),
            Some(false) => {
                let (since, rounds) = self.window.disagreement.get_or_insert((seen.at.end, 0));
                *rounds += 1;
                let is_twin = matches!(self.rule, Rule::Twin { .. });
                let least = if is_twin { MIRROR_ROUNDS } else { PRODUCT_ROUNDS };
                if *rounds < least || seen.at.start <= *since + reading.tolerance {
                    return;
                }
                self.tally.add(Some(self.finding(seen)), reading);
            }
        }
        self.window = Window::default();
        self.window.expect(expected);
    }

    /// The value that the point has to have. `None` where the documents leave it open, and
    /// `Some(None)` if it has to be missing.
    fn expected(&self, seen: &Snapshot) -> Option<Option<f64>> {
        match &self.rule {
            Rule::Twin { original, from } => {
                let follows = Presence::of(*from, seen.edition.version) == Presence::Required;
                if follows { Some(seen.specified(*original)?.number()) } else { None }
            }
            Rule::Product { product, level } => {
                let percent =
                    seen.specified_number(product.percent).filter(|&percent| percent >= 0.0)?;
                let is_in_force = level.map_or_else(
                    || is_in_force(seen, product.percent, percent),
                    |level| same(level, percent),
                );
                is_in_force.then_some(Some(seen.specified_number(product.base)? * percent / 100.0))
            }
        }
    }

    /// Whether the point agrees with its inputs. `None` if the point's reading is unspecified.
    fn agrees(&self, seen: &Snapshot) -> Option<bool> {
        let point = &seen.profile[self.point];
        let resolution = |id: PointId| seen.profile[id].format.resolution();
        let value = seen.specified(self.point)?.number();
        let Some(Range { min, max }) = self.window.expected else { return Some(value.is_none()) };
        // What a twin's type cannot hold, it may saturate or call missing.
        let is_past_its_type = || {
            matches!(self.rule, Rule::Twin { .. })
                && [min, max].iter().any(|end| !point.can_show(end.round()))
        };
        let rounding = match &self.rule {
            Rule::Twin { .. } if value.is_none() => {
                return Some(self.window.may_be_missing || is_past_its_type());
            }
            Rule::Twin { original, .. } => {
                resolution(*original).max(resolution(self.point)).max(1.0)
                    + min.abs().max(max.abs()) * f64::from(f32::EPSILON)
            }
            // A watt, plus what the percentage's three decimals and an F32 can lose; or what integers do.
            Rule::Product { product, .. } => {
                let base = seen.number(product.base)?.abs();
                let of_inputs = resolution(product.base) * seen.number(product.percent)?
                    + resolution(product.percent) * base;
                (resolution(self.point) + of_inputs / 100.0).max(1.0 + base * 1e-5)
            }
        };
        // Noise reaches beyond the few samples that we took of it.
        let slack = rounding + (max - min);
        Some((min - slack..=max + slack).contains(&value?) || is_past_its_type())
    }

    fn finding(&self, seen: &Snapshot) -> Finding {
        let expected = match &self.rule {
            Rule::Twin { original, .. } => {
                format!("{}, as in {}", seen.show(*original), seen.profile[*original].span.address)
            }
            Rule::Product { product, .. } => format!(
                "{} ({} of {})",
                seen.profile[self.point].show(self.expected(seen).flatten().unwrap_or(f64::NAN)),
                seen.show(product.percent),
                seen.show(product.base)
            ),
        };
        seen.finding(self.point, expected)
            .shown_by(self.inputs.iter().filter_map(|&id| seen.exchange(id)))
    }
}

/// Whether a displayed level is in force. With no displayed setpoint in force its display is
/// unspecified, so it has to govern plainly.
fn is_in_force(seen: &Snapshot, display: PointId, level: f64) -> bool {
    let is_display =
        |displayed: &&Control| displayed.forms.iter().any(|form| form.display == Some(display));
    let Some(displayed) = seen.profile.displayed_control().filter(is_display) else { return true };
    let number = |id: Option<PointId>| seen.number(id?);
    let view = SetpointView {
        own: None,
        shown: Some(level),
        effect: number(displayed.result()),
        rival: number(displayed.rival()),
        mode: number(displayed.mode_point()),
    };
    level > 0.0
        && level < displayed.neutral()
        && view.evidence(level, displayed.mode.as_ref(), true) == Evidence::Governs
}
