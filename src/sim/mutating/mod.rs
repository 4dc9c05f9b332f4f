//! Makes faults mechanically, from the profile and from what the correct device reads. It knows no check.

mod observable;

use fastrand::Rng;
pub use observable::Specimen;

use super::fault::{Fault, Misstep, TimerEvent, TimerFlaw, Timers};
use super::mutant::{Change, Distortion, Mutant};
use super::simulation::Simulations;
use crate::codec::Kind;
use crate::profile::{PointId, Range};
use crate::wire::Span;

/// A mutant, and whether any client could observe it. `None` where the kind has no place at the point that was drawn.
type Drawn = Option<(String, Change, bool)>;
type Draw = fn(&mut Mutator, &Specimen) -> Drawn;

const KINDS: [(&str, Draw); 11] = [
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
        Some((
            format!("{} and {} read each other's values", a.label(), b.label()),
            Change::ReadsFrom(vec![(a.span, b.span), (b.span, a.span)]),
            is_observable && !unit.are_parts_of_one_sum(one, other),
        ))
    }

    fn shift(&mut self, unit: &Specimen) -> Drawn {
        let id = self.any(&unit.points)?;
        let point = &unit.profile[id];
        if unit.settings.contains(&id) && self.random.bool() {
            let next = unit
                .profile
                .starting_at(point.span.table, point.span.end().try_into().ok()?)
                .filter(|&next| {
                    unit.takes_alone(next)
                        && unit.profile[next].span.quantity == point.span.quantity
                })?;
            let change =
                Change::WritesTo { from: point.span, to: unit.profile[next].span, as_well: false };
            return Some((
                format!("a write to {} goes to the next point", point.label()),
                change,
                unit.reads_back(id) || unit.reads_back(next),
            ));
        }
        let source = Span { address: point.span.address.checked_add(1)?, ..point.span };
        unit.at_rest(source)?;
        Some((
            format!("{} is read from one address further on", point.label()),
            Change::ReadsFrom(vec![(point.span, source)]),
            unit.shows_reading_of(id, source),
        ))
    }

    fn alias(&mut self, unit: &Specimen) -> Drawn {
        let id = self.any(&unit.points)?;
        let point = &unit.profile[id];
        if unit.settings.contains(&id) && self.random.bool() {
            let other =
                self.partner(unit, &unit.settings, id).filter(|&other| unit.takes_alone(other))?;
            let change =
                Change::WritesTo { from: point.span, to: unit.profile[other].span, as_well: true };
            return Some((
                format!("a write to {} goes to {} too", point.label(), unit.profile[other].label()),
                change,
                unit.reads_back(other) && !unit.profile.tied_to(id).contains(&other),
            ));
        }
        let other = &unit.profile[self.partner(unit, &unit.points, id)?];
        Some((
            format!("{} reads the value of {}", point.label(), other.label()),
            Change::ReadsFrom(vec![(point.span, other.span)]),
            unit.shows_reading_of(id, other.span),
        ))
    }

    fn distort(&mut self, unit: &Specimen, distortion: Distortion, how: &str) -> Drawn {
        let id = self.any(&unit.points)?;
        let point = &unit.profile[id];
        let has_place = match distortion {
            Distortion::Negated => matches!(
                point.format.kind,
                Kind::I16 | Kind::I32 | Kind::I64 | Kind::F32 | Kind::F64
            ),
            Distortion::SwappedWords => point.span.quantity > 1,
            _ => point.format.kind != Kind::Bool,
        };
        has_place.then_some(())?;
        Some(if unit.settings.contains(&id) && self.random.bool() {
            (
                format!("{} is stored {how}", point.label()),
                Change::Write(point.span, point.format, distortion),
                unit.reads_back(id),
            )
        } else {
            (
                format!("{} reads {how}", point.label()),
                Change::Read(point.span, point.format, distortion),
                unit.shows_distortion(id, distortion),
            )
        })
    }

    /// A fault in an eighth of a setting's range, or in one listed value.
    fn band(&mut self, unit: &Specimen) -> Drawn {
        let id = self.any(&unit.settings)?;
        let point = &unit.profile[id];
        let (band, offset) = if point.is_quantity() {
            let whole = unit
                .taken
                .get(&id)
                .copied()
                .or(unit.range(id))
                .filter(|range| range.min < range.max)?;
            let range = Some(whole.and(Range { min: 0.0, max: 100.0 }))
                .filter(|part| {
                    point.unit.starts_with('%') && part.min < part.max && self.random.bool()
                })
                .unwrap_or(whole);
            let width = ((range.max - range.min) / 8.0).max(point.format.resolution());
            let min = range.min + (range.max - range.min - width) * self.random.f64();
            (
                Range { min, max: min + width },
                if min + 2.0 * width <= range.max { width } else { -width },
            )
        } else {
            let listed = Vec::from_iter(point.values.keys().map(|&value| value as f64));
            let [value, other] = [*self.random.choice(&listed)?, *self.random.choice(&listed)?];
            (Range { min: value, max: value }, Some(other - value).filter(|&offset| offset != 0.0)?)
        };
        let about = format!(
            "{} stores the values from {} to {} wrongly",
            point.label(),
            point.show(rounded(band.min)),
            point.show(rounded(band.max))
        );
        Some((
            about,
            Change::Write(point.span, point.format, Distortion::Band(band, offset)),
            unit.reads_back(id),
        ))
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
        Some((
            format!("a write to {} resets {}", a.label(), b.label()),
            change,
            unit.reads_back(affected) && !unit.profile.tied_to(cause).contains(&affected),
        ))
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
            (point.can_hold(moved) && point.format.nearest(moved) != point.format.nearest(end))
                .then_some(())?;
            return Some((
                format!("{} takes {}", point.label(), point.show(rounded(moved))),
                Change::Takes(point.span, between(end, moved)),
                is_stated,
            ));
        }
        let change =
            Change::Refuses(point.span, point.format, between(end, end - outwards * digit * 0.99));
        // Some documents let a device refuse what looks legal.
        let may_refuse = point.in_model.is_some()
            || point.on_write.may_refuse.is_some()
            || point.on_write.needs_setup.contains(&(end as i64));
        Some((
            format!("{} refuses {}", point.label(), point.show(end)),
            change,
            is_stated && !may_refuse,
        ))
    }

    fn lost_write(&mut self, unit: &Specimen) -> Drawn {
        let nth = self.random.u8(2..=30);
        (!unit.settings.is_empty()).then(|| {
            (
                format!("one write in {nth} is acknowledged and lost"),
                Change::Fault(Fault::DropsEveryNthWrite(nth)),
                true,
            )
        })
    }

    fn timer(&mut self, unit: &Specimen) -> Drawn {
        use {Misstep::*, TimerEvent::*};
        let profile = &unit.profile;
        let of_lease = profile.lease.iter().map(|lease| {
            let watchdog =
                if lease.watchdog.is_some() { vec![Watchdog, LateWatchdog] } else { Vec::new() };
            Timers {
                label: "the valid time".into(),
                only: None,
                events: [Start, Setpoint, ShorterTime, LongerTime]
                    .into_iter()
                    .chain(watchdog)
                    .collect(),
                has_time: true,
                has_company: false,
            }
        });
        let all = Vec::from_iter(
            (self.simulations)(profile)
                .iter()
                .flat_map(|simulation| simulation.timers(profile))
                .chain(of_lease),
        );
        let timers = self.random.choice(&all)?;
        let flaw = match self.random.u8(..10) {
            0 if timers.has_time => *self.random.choice(&[
                TimerFlaw::Capped(255),
                TimerFlaw::Wrapped(256),
                TimerFlaw::Capped(127),
            ])?,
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
                TimerFlaw::Transition {
                    event,
                    after: if misstep == Ignored { self.random.u8(..3) } else { 0 },
                    misstep,
                }
            }
        };
        // An output that never comes on looks like one that is not wired.
        let is_dead = !timers.has_time
            && flaw == TimerFlaw::Transition { event: Start, after: 0, misstep: Ignored };
        Some((
            format!("{}: {}", timers.label, describe(flaw)),
            Change::Fault(Fault::Timer { flaw, only: timers.only }),
            !is_dead,
        ))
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
    format!(
        "{event} {misstep}{}",
        if after > 0 { format!(", after {after} that worked") } else { String::new() }
    )
}

fn rounded(value: f64) -> f64 {
    (value * 10_000.0).round() / 10_000.0
}
