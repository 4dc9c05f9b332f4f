//! All that the journal holds, and how its entries hang together.

use serde::{Deserialize, Serialize};

use super::access::Access;
use super::change::{Change, ReadBack};
use super::role::Role;
use crate::link::Mark;
use crate::safety::by_place::{ByPlace, Placed};
use crate::wire::Span;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Contents {
    pub format: u32,
    pub target: String,
    /// When the run began, as in RFC 3339.
    #[serde(default)]
    pub started: Option<String>,
    pub time_scale: f64,
    pub timeout_seconds: f64,
    pub delay_seconds: f64,
    pub tolerance_seconds: f64,
    /// What tells each unit from another device at its address.
    #[serde(default)]
    pub identity: Vec<Mark>,
    #[serde(default)]
    pub access: Access,
    /// The changes that are not yet put back, the oldest first.
    pub changes: ByPlace<Change>,
    /// The other points of the controls in `changes`. They are read, and never written.
    #[serde(default)]
    pub watched: ByPlace<Change>,
    /// What the user has told `restore` to give up on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub abandoned: Vec<Change>,
}

impl Placed for Change {
    fn place(&self) -> (u8, Span) {
        (self.unit, self.span)
    }

    fn is_tied(&self) -> bool {
        self.role.is_some() || self.scale_at.is_some()
    }
}

impl Contents {
    pub fn entries(&self) -> impl Iterator<Item = &Change> {
        self.changes.iter().chain(self.watched.iter())
    }

    pub fn entries_mut(&mut self) -> impl Iterator<Item = &mut Change> {
        self.changes.iter_mut().chain(self.watched.iter_mut())
    }

    /// The unit's entries that lie in the span, and those that have a role or a scale factor.
    pub fn concerned_mut(&mut self, unit: u8, span: Span) -> impl Iterator<Item = &mut Change> {
        self.changes.concerned_mut(unit, span).chain(self.watched.concerned_mut(unit, span))
    }

    pub fn entry(&self, unit: u8, span: Span) -> Option<&Change> {
        self.changes.at(unit, span).or_else(|| self.watched.at(unit, span))
    }

    pub fn entry_mut(&mut self, unit: u8, span: Span) -> Option<&mut Change> {
        self.changes.at_mut(unit, span).or_else(|| self.watched.at_mut(unit, span))
    }

    /// The entries that read back what is written.
    pub fn readable(&self) -> impl Iterator<Item = &Change> {
        self.entries().filter(|entry| entry.read_back == ReadBack::Own && entry.watch.is_some())
    }

    pub fn setpoints(&self, unit: u8) -> impl Iterator<Item = (&Change, &Role)> {
        let of_unit =
            self.changes.tied().chain(self.watched.tied()).filter(move |entry| entry.unit == unit);
        of_unit.filter_map(|entry| Some((entry, entry.role.as_ref()?)))
    }

    /// The setpoints that this is a switch or the timer of.
    pub fn depending_on(&self, unit: u8, span: Span) -> impl Iterator<Item = (&Change, &Role)> {
        self.setpoints(unit).filter(move |(_, role)| role.depends_on(span))
    }

    /// The entries that the span reaches, with all the others of their controls.
    pub fn around(&self, unit: u8, span: Span) -> Vec<&Change> {
        fn spans<'a>((entry, role): (&Change, &'a Role)) -> impl Iterator<Item = Span> + use<'a> {
            role.switches.iter().map(|switch| switch.span).chain(role.timer).chain([entry.span])
        }
        let reached = |setpoint: &_| spans(*setpoint).any(|reach| reach.overlaps(span));
        let controls =
            Vec::from_iter(self.setpoints(unit).filter(reached).map(|(_, role)| role.control));
        let of_controls = self.setpoints(unit).filter(|(_, role)| controls.contains(&role.control));
        let all = Vec::from_iter(of_controls.flat_map(spans).chain([span]));
        self.changes.overlapping(unit, &all).chain(self.watched.overlapping(unit, &all)).collect()
    }

    pub fn is_written(&self, unit: u8, span: Span) -> bool {
        self.entry(unit, span).is_some_and(Change::is_written)
    }

    /// Whether a setpoint is in force, by its switches as they were last read.
    pub fn is_engaged(&self, unit: u8, role: &Role) -> bool {
        role.switches.iter().all(|switch| {
            let state =
                self.entry(unit, switch.span).and_then(|entry| entry.number(&entry.holds().0));
            state.is_some_and(|state| switch.on.contains(&state))
        })
    }
}
