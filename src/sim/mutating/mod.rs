//! Makes faults mechanically, from the profile and from what the correct device reads. It knows no check.

mod observable;

use fastrand::Rng;
use itertools::Itertools;
pub use observable::Specimen;

use super::fault::{Fault, Misstep, TimerEvent, TimerFlaw, Timers};
use super::misreading::Misreading;
use super::mutant::{Change, Distortion, Mutant};
use super::simulation::Simulations;
use crate::codec::Kind;
use crate::profile::{PointId, Quantity, Range};
use crate::wire::Span;

/// A mutant, and whether any client could observe it. `None` where the kind has no place at the point that was drawn.
type Drawn = Option<(String, Change, bool)>;
type Draw = fn(&mut Mutator, &Specimen) -> Drawn;

const KINDS: [(&str, Draw); 12] = [
    ("swap", Mutator::swap),
    ("shift", Mutator::shift),
    ("alias", Mutator::alias),
    ("sign", |mutator, unit| mutator.distort(unit, Distortion::Negated, "with the opposite sign")),
    ("word order", |mutator, unit| {
        mutator.distort(unit, Distortion::SwappedWords, "with its words swapped")
    }),
    ("times ten", |mutator, unit| {
        mutator.distort(unit, Distortion::TimesTen, "ten times too large")
    }),
    ("band", Mutator::band),
    ("reset", Mutator::reset),
    ("limit", Mutator::limit),
    ("lost write", Mutator::lost_write),
    ("timer", Mutator::timer),
    ("plant", Mutator::plant),
];
/// A kind that finds no place in so many draws has none on this device.
const MOST_DRAWS: usize = 400;

pub struct Mutator {
    random: Rng,
    simulations: Simulations,
    /// How many were drawn that no client could observe.
    pub left_out: usize,
}

impl Mutator {
    pub fn new(seed: u64, simulations: Simulations) -> Self {
        Self { random: Rng::with_seed(seed), simulations, left_out: 0 }
    }

    /// Draws so many faults. Each kind takes its turn. It gives fewer only if no kind has a place.
    pub fn mutants(&mut self, units: &[Specimen], count: usize) -> Vec<Mutant> {
        let mut kinds = Vec::from(KINDS);
        let mut mutants = Vec::new();
        while mutants.len() < count && !kinds.is_empty() {
            kinds.retain(|&(kind, draw)| {
                let mutant = (0..MOST_DRAWS).find_map(|_| {
                    let unit = self.random.choice(units)?;
                    let (about, change, is_observable) = draw(self, unit)?;
                    self.left_out += usize::from(!is_observable);
                    is_observable.then_some(Mutant { unit: unit.unit, kind, about, change })
                });
                let has_place =
                    mutant.is_some() || mutants.iter().any(|known: &Mutant| known.kind == kind);
                mutants.extend(mutant);
                has_place
            });
        }
        mutants.truncate(count);
        mutants
    }

    fn any(&mut self, points: &[PointId]) -> Option<PointId> {
        self.random.choice(points).copied()
    }

    /// Another point of the same size and table, and most often close by.
    fn partner(&mut self, unit: &Specimen, points: &[PointId], id: PointId) -> Option<PointId> {
        let span = unit.profile[id].span;
        let mut others = Vec::from_iter(points.iter().copied().filter(|&other| {
            other != id && Span { address: span.address, ..unit.profile[other].span } == span
        }));
        others.sort_by_key(|&other| unit.profile[other].span.address.abs_diff(span.address));
        others.truncate(if self.random.bool() { 4 } else { usize::MAX });
        self.any(&others)
    }

    fn swap(&mut self, unit: &Specimen) -> Drawn {
        let one = self.any(&unit.points)?;
        let other = self.partner(unit, &unit.points, one)?;
        let [a, b] = [one, other].map(|id| &unit.profile[id]);
        let is_observable =
            unit.shows_reading_of(one, b.span) || unit.shows_reading_of(other, a.span);
        let about = format!("{} and {} read each other's values", a.label(), b.label());
        let change = Change::ReadsFrom(vec![(a.span, b.span), (b.span, a.span)]);
        Some((about, change, is_observable && !unit.are_parts_of_one_sum(one, other)))
    }

    fn shift(&mut self, unit: &Specimen) -> Drawn {
        let id = self.any(&unit.points)?;
        let point = &unit.profile[id];
        if unit.settings.contains(&id) && self.random.bool() {
            let next =
                unit.profile.starting_at(point.span.table, point.span.end().try_into().ok()?)?;
            let to = unit.profile[next].span;
            let about = format!("a write to {} goes to the next point", point.label());
            let change = Change::WritesTo { from: point.span, to, as_well: false };
            let fits = unit.takes_alone(next) && to.quantity == point.span.quantity;
            return fits.then(|| (about, change, unit.reads_back(id) || unit.reads_back(next)));
        }
        let source = Span { address: point.span.address.checked_add(1)?, ..point.span };
        unit.at_rest(source)?;
        let about = format!("{} is read from one address further on", point.label());
        let change = Change::ReadsFrom(vec![(point.span, source)]);
        Some((about, change, unit.shows_reading_of(id, source)))
    }

    fn alias(&mut self, unit: &Specimen) -> Drawn {
        let id = self.any(&unit.points)?;
        let point = &unit.profile[id];
        if unit.settings.contains(&id) && self.random.bool() {
            let other =
                self.partner(unit, &unit.settings, id).filter(|&other| unit.takes_alone(other))?;
            let to = &unit.profile[other];
            let about = format!("a write to {} goes to {} too", point.label(), to.label());
            let change = Change::WritesTo { from: point.span, to: to.span, as_well: true };
            return Some((about, change, unit.shows_effect_on(other, id)));
        }
        let other = &unit.profile[self.partner(unit, &unit.points, id)?];
        let about = format!("{} reads the value of {}", point.label(), other.label());
        let change = Change::ReadsFrom(vec![(point.span, other.span)]);
        Some((about, change, unit.shows_reading_of(id, other.span)))
    }

    fn distort(&mut self, unit: &Specimen, distortion: Distortion, how: &str) -> Drawn {
        let id = self.any(&unit.points)?;
        let point = &unit.profile[id];
        let (span, format) = (point.span, point.format);
        let has_place = match distortion {
            Distortion::Negated => {
                matches!(format.kind, Kind::I16 | Kind::I32 | Kind::I64 | Kind::F32 | Kind::F64)
            }
            Distortion::SwappedWords => span.quantity > 1,
            _ => format.kind != Kind::Bool,
        };
        has_place.then(|| {
            if unit.settings.contains(&id) && self.random.bool() {
                let about = format!("{} is stored {how}", point.label());
                (about, Change::Write(span, format, distortion), unit.reads_back(id))
            } else {
                let about = format!("{} reads {how}", point.label());
                (
                    about,
                    Change::Read(span, format, distortion),
                    unit.shows_distortion(id, distortion),
                )
            }
        })
    }

    /// A fault in an eighth of a setting's range, or in one listed value.
    fn band(&mut self, unit: &Specimen) -> Drawn {
        let id = self.any(&unit.settings)?;
        let point = &unit.profile[id];
        let (band, offset) = if point.is_quantity() {
            let has_width = |range: &Range| range.min < range.max;
            let whole = unit.taken.get(&id).copied().or(unit.range(id)).filter(has_width)?;
            let part = whole.and(Range { min: 0.0, max: 100.0 });
            let is_percentage = point.unit.starts_with('%') && has_width(&part);
            let range = if is_percentage && self.random.bool() { part } else { whole };
            let width = ((range.max - range.min) / 8.0).max(point.format.resolution());
            let min = range.min + (range.max - range.min - width) * self.random.f64();
            let has_room_above = min + 2.0 * width <= range.max;
            (Range { min, max: min + width }, if has_room_above { width } else { -width })
        } else {
            let listed = Vec::from_iter(point.listed());
            let [value, other] = [*self.random.choice(&listed)?, *self.random.choice(&listed)?];
            (Range { min: value, max: value }, Some(other - value).filter(|&offset| offset != 0.0)?)
        };
        let [min, max] = [band.min, band.max].map(|end| point.show(rounded(end)));
        let about = format!("{} stores the values from {min} to {max} wrongly", point.label());
        let change = Change::Write(point.span, point.format, Distortion::Band(band, offset));
        Some((about, change, unit.reads_back(id)))
    }

    fn reset(&mut self, unit: &Specimen) -> Drawn {
        let cause = self.any(&unit.settings)?;
        let affected = if self.random.bool() {
            self.any(&unit.settings).filter(|&other| other != cause)
        } else {
            self.partner(unit, &unit.settings, cause)
        };
        let affected = affected.filter(|&other| unit.takes_alone(other))?;
        let [a, b] = [cause, affected].map(|id| &unit.profile[id]);
        let bytes = unit.at_rest(b.span).filter(|bytes| b.format.number(bytes).is_some())?;
        let change = Change::Resets { cause: a.span, affected: b.span, bytes };
        let about = format!("a write to {} resets {}", a.label(), b.label());
        Some((about, change, unit.shows_effect_on(affected, cause)))
    }

    /// A fault that moves a limit by one in its last digit.
    fn limit(&mut self, unit: &Specimen) -> Drawn {
        let point = &unit.profile[self.any(&unit.settings)?];
        let range = point.limits(None)?;
        let (end, outwards) = if self.random.bool() { (range.max, 1.0) } else { (range.min, -1.0) };
        let digit = (0..6)
            .map(|places| 10f64.powi(-places))
            .find(|digit| ((end / digit).round() * digit - end).abs() < 1e-9)?
            .max(point.format.resolution());
        let between =
            |one: f64, other: f64| Range { min: one.min(other), max: one.max(other) }.loosened();
        // A device's own list may say what the values mean, and nothing of what is refused.
        let is_stated = !point.on_write.has_own_checks || point.in_model.is_some();
        if self.random.bool() {
            let moved = end + outwards * digit;
            let differs = point.format.nearest(moved) != point.format.nearest(end);
            let about = format!("{} takes {}", point.label(), point.show(rounded(moved)));
            let change = Change::Takes(point.span, between(end, moved));
            return (point.can_hold(moved) && differs).then_some((about, change, is_stated));
        }
        let change =
            Change::Refuses(point.span, point.format, between(end, end - outwards * digit * 0.99));
        // Some documents let a device refuse what looks legal.
        let may_refuse = point.in_model.is_some()
            || point.on_write.may_refuse.is_some()
            || point.needs_setup(end);
        let about = format!("{} refuses {}", point.label(), point.show(end));
        Some((about, change, is_stated && !may_refuse))
    }

    fn lost_write(&mut self, unit: &Specimen) -> Drawn {
        let nth = self.random.u8(2..=30);
        let about = format!("one write in {nth} is acknowledged and lost");
        let change = Change::Fault(Fault::DropsEveryNthWrite(nth));
        (!unit.settings.is_empty()).then_some((about, change, true))
    }

    /// A value, a sign, a form or a pair of controls for which the plant does something else.
    fn plant(&mut self, unit: &Specimen) -> Drawn {
        use Misreading::*;
        let profile = &unit.profile;
        let (control, form) = profile.control_of(self.any(&unit.settings)?)?;
        if !control.is_judged() || form.is_fallback || form.action.is_dormant {
            return None;
        }
        let point = &profile[form.setpoint];
        let takes_more = point.ranges.required(None).is_some_and(|range| range.max > 101.0);
        let has_others = profile.controls.iter().filter(|other| other.is_judged()).count() > 1;
        let misreading = *self.random.choice(match control.quantity {
            Quantity::PowerLimit => &[ZeroIgnored, EndOverflows, Ignored, IgnoredBesideOthers][..],
            Quantity::PowerFactor => &[NegativeIgnored, Unsigned, Ignored],
            _ => &[EndOverflows, NegativeIgnored, Unsigned, Ignored],
        })?;
        let has_place = match misreading {
            EndOverflows => control.quantity != Quantity::PowerLimit || takes_more,
            IgnoredBesideOthers => has_others,
            _ => true,
        };
        // A correct plant may have no use for an optional control.
        let is_observable =
            misreading != Ignored || !control.effect.is_optional || control.forms.len() > 1;
        let change = Change::Fault(Fault::Misreads(point.span.address, misreading));
        has_place
            .then(|| (format!("{} {}", point.label(), misreading.words()), change, is_observable))
    }

    fn timer(&mut self, unit: &Specimen) -> Drawn {
        use {Misstep::*, TimerEvent::*, TimerFlaw::*};
        let profile = &unit.profile;
        let simulations = (self.simulations)(profile).into_iter();
        let mut all = simulations.flat_map(|simulation| simulation.timers(profile)).collect_vec();
        if let Some(displayed) = profile.displayed_control() {
            let mut events = vec![Start, Setpoint, ShorterTime, LongerTime];
            if displayed.watchdog().is_some() {
                events.extend([Watchdog, LateWatchdog]);
            }
            let (label, only) =
                ("the valid time".into(), Some(profile[displayed.forms[0].setpoint].span.address));
            all.push(Timers { label, only, events, has_time: true, has_company: false });
        }
        let timers = self.random.choice(&all)?;
        let flaw = match self.random.u8(..10) {
            0 if timers.has_time => {
                *self.random.choice(&[Capped(255), Wrapped(256), Capped(127)])?
            }
            1 => TimerFlaw::Percent(*self.random.choice(&[10, 50, 150, 200])?),
            2 if timers.has_company => TimerFlaw::Shared,
            _ => {
                let event = *self.random.choice(&timers.events)?;
                let missteps: &[Misstep] = match event {
                    LateWatchdog => &[Restarts],
                    Start => &[Ignored, NeverEnds],
                    _ => &[Ignored, Ignored, NeverEnds, EndsNow, Added],
                };
                let misstep = *self.random.choice(missteps)?;
                let after = if misstep == Ignored { self.random.u8(..3) } else { 0 };
                Transition { event, after, misstep }
            }
        };
        // An output that never comes on looks like one that is not wired.
        let never_starts = flaw == Transition { event: Start, after: 0, misstep: Ignored };
        let about = format!("{}: {}", timers.label, describe(flaw));
        let change = Change::Fault(Fault::Timer { flaw, only: timers.only });
        Some((about, change, timers.has_time || !never_starts))
    }
}

fn describe(flaw: TimerFlaw) -> String {
    let TimerFlaw::Transition { event, after, misstep } = flaw else {
        return match flaw {
            TimerFlaw::Capped(seconds) => format!("it runs for {seconds} s at most"),
            TimerFlaw::Wrapped(seconds) => format!("its time overflows at {seconds} s"),
            TimerFlaw::Percent(percent) => format!("it runs for {percent} % of its time"),
            _ => "it restarts the others too".into(),
        };
    };
    let event = match event {
        TimerEvent::Start => "a first setpoint",
        TimerEvent::Setpoint => "a further setpoint",
        TimerEvent::Watchdog => "a watchdog write",
        TimerEvent::LateWatchdog => "a watchdog write after expiry",
        TimerEvent::ShorterTime => "a shorter time",
        TimerEvent::SameTime => "the same time",
        TimerEvent::LongerTime => "a longer time",
    };
    let misstep = match misstep {
        Misstep::Ignored => "is ignored",
        Misstep::NeverEnds => "stops it",
        Misstep::EndsNow => "ends it",
        Misstep::Added => "is added to what is left",
        Misstep::Restarts => "restarts it",
    };
    let when = if after > 0 { format!(", after {after} that worked") } else { String::new() };
    format!("{event} {misstep}{when}")
}

fn rounded(value: f64) -> f64 {
    (value * 10_000.0).round() / 10_000.0
}
