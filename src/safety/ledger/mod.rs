//! What each point held when we came, what we have sent to it, and what it has read since.

mod access;
mod blocks;
mod change;
mod closing;
mod decoding;
mod reconnection;
mod records;
mod role;
mod watch;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use access::{Access, Lock};
pub use blocks::Blocks;
pub use change::{Change, Displayed, Opening, Place, Prelude, ReadBack, RunsOut, Witness};
pub use records::{Assignment, Records, alike};
pub use role::{Role, SwitchAt, Watchdog};
pub use watch::{Doubt, Mismatch, Seen, Suspicion, Watch};

use crate::link::{Denied, Mark};
use crate::safety::by_place::{ByPlace, Placed};
use crate::wire::{Bytes, Span};

/// All that is known of the device's state. The journal is the part of it that is serialised.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ledger {
    /// What tells each unit from another device at its address.
    #[serde(default)]
    pub(super) identity: Vec<Mark>,
    #[serde(default)]
    pub(super) access: Access,
    /// The changes that are not yet put back, the oldest first.
    pub(super) changes: ByPlace<Change>,
    /// The other points of the controls in `changes`. They are read, and never written.
    #[serde(default)]
    pub(super) watched: ByPlace<Change>,
    /// What the user has told `restore` to give up on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    abandoned: Vec<Change>,
    /// The points of the unit under test, in real units.
    #[serde(skip)]
    pub(super) records: Records,
    #[serde(skip)]
    pub(super) blocks: Blocks,
    #[serde(skip)]
    pub(super) yields: Vec<Yield>,
    /// Where a change has been seen that the restore has not taken stock of yet.
    #[serde(skip)]
    pub(super) news: Vec<Place>,
    /// What each point read when its entry was closed. `None` if it does not read what is written.
    #[serde(skip)]
    pub(super) left: BTreeMap<Place, Option<Bytes>>,
    /// What the watches were before a connection that may lead to another device. `None` while the
    /// device is known to be the same.
    #[serde(skip)]
    before_reconnection: Option<BTreeMap<Place, Watch>>,
    /// Whether it holds something that a restore after a kill would need, and the journal lacks.
    #[serde(skip)]
    pub(super) has_unsaved: bool,
    /// Whether it comes from the journal of a run that has ended. Nobody has watched the device since.
    #[serde(skip)]
    pub(super) is_reopened: bool,
}

/// A control that is left alone for the rest of the run, since it held a value that is not ours.
#[derive(Clone, Debug)]
pub struct Yield {
    pub unit: u8,
    pub spans: Vec<Span>,
    pub reason: Denied,
    /// When the point was last seen to hold what we had left, in device time.
    pub since: Duration,
}

impl Placed for Change {
    fn place(&self) -> Place {
        Change::place(self)
    }

    fn is_tied(&self) -> bool {
        self.role.is_some() || self.scale_at.is_some()
    }
}

impl Ledger {
    /// The changes that are not yet put back, the oldest first.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    pub fn change(&self, unit: u8, span: Span) -> Option<&Change> {
        self.changes.at(unit, span)
    }

    pub fn yields(&self) -> &[Yield] {
        &self.yields
    }

    /// Whether a change has been seen that no plan has taken stock of yet.
    pub fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    pub fn access(&self) -> &Access {
        &self.access
    }

    /// Whether the point has been written, and does not read what is written to it.
    pub fn is_request(&self, unit: u8, span: Span) -> bool {
        self.left.get(&(unit, span)) == Some(&None)
    }

    /// Adds or replaces an entry. What has been seen of the point so far is kept.
    pub(super) fn record(&mut self, mut change: Change) {
        if self.change(change.unit, change.span) == Some(&change) {
            return;
        }
        if let Some(Change { watch, role, scale_at, .. }) =
            self.watched.remove(change.unit, change.span)
        {
            change = Change { watch, role, scale_at, ..change };
        }
        self.changes.put(change);
        self.has_unsaved = true;
    }

    pub(super) fn watch_mut(&mut self, unit: u8, span: Span) -> Option<&mut Watch> {
        self.entry_mut(unit, span)?.watch.as_mut()
    }

    pub fn entries(&self) -> impl Iterator<Item = &Change> {
        self.changes.iter().chain(self.watched.iter())
    }

    pub(super) fn entries_mut(&mut self) -> impl Iterator<Item = &mut Change> {
        self.changes.iter_mut().chain(self.watched.iter_mut())
    }

    /// The unit's entries that lie in the span, and those that have a role or a scale factor.
    pub(super) fn concerned_mut(
        &mut self,
        unit: u8,
        span: Span,
    ) -> impl Iterator<Item = &mut Change> {
        self.changes.concerned_mut(unit, span).chain(self.watched.concerned_mut(unit, span))
    }

    pub fn entry(&self, unit: u8, span: Span) -> Option<&Change> {
        self.changes.at(unit, span).or_else(|| self.watched.at(unit, span))
    }

    pub(super) fn entry_mut(&mut self, unit: u8, span: Span) -> Option<&mut Change> {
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
