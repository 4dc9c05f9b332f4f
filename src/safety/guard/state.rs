//! What the guard knows: what may be written, what has been, and what others have written.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::link::Denied;
use crate::profile::{Quantity, Tier, Tiers};
use crate::safety::by_place::ByPlace;
use crate::safety::journal::Journal;
use crate::safety::policy::Policy;
use crate::safety::protection::Protection;
use crate::safety::wear::Wear;
use crate::safety::writable::Writable;
use crate::wire::rtu::BROADCAST;
use crate::wire::{Bytes, Frame, Request, Span, write_reach};

pub struct Guard {
    pub allowed: Tiers,
    pub policy: Policy,
    pub writables: ByPlace<Writable>,
    /// The protection of the unit under test, in a run that may write.
    pub protection: Option<Protection>,
    pub journal: Journal,
    pub wear: Wear,
    /// How long a write may take to read back, in device time.
    pub tolerance: Duration,
    /// The unit whose permissions a broadcast write goes by, while one is meant.
    pub broadcasts_for: Option<u8>,
    pub purpose: Purpose,
    /// Whether a write goes without its commit, for the check that it needs one.
    pub withholds_commits: bool,
    /// The controls that another controller has written, which are left alone for good.
    pub yields: Vec<Yield>,
    /// Where a change has been seen that the restore has not taken stock of yet.
    pub news: Vec<(u8, Span)>,
    /// What each point read when it left the journal. `None` if it does not read what is written.
    pub left: BTreeMap<(u8, Span), Option<Bytes>>,
    /// Blocks that the device has been seen to give in one read.
    pub(super) whole_reads: BTreeSet<(u8, Span)>,
    /// Blocks that the device has been seen to take in one write.
    pub(super) whole_writes: BTreeSet<(u8, Span)>,
    pub(super) last_read: Option<(u8, Span, Duration)>,
    pub(super) is_looking: bool,
    pub(super) unseen: Option<Span>,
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

/// What the present writes are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Testing,
    Restoring,
}

impl Guard {
    pub fn new(allowed: Tiers, policy: Policy, journal: Journal) -> Self {
        Self {
            allowed,
            policy,
            writables: ByPlace::default(),
            protection: None,
            journal,
            wear: Wear::default(),
            tolerance: Duration::ZERO,
            broadcasts_for: None,
            purpose: Purpose::Testing,
            withholds_commits: false,
            yields: Vec::new(),
            news: Vec::new(),
            left: BTreeMap::new(),
            whole_reads: BTreeSet::new(),
            whole_writes: BTreeSet::new(),
            last_read: None,
            is_looking: false,
            unseen: None,
        }
    }

    /// Lets a check write one setting to see whether others move. The check has to confirm any that
    /// does.
    pub fn expect_side_effects(&mut self) {
        if !self.policy.expects_rivals {
            return;
        }
        let Some(Protection { unit, profile, .. }) = self.protection.as_ref() else {
            return;
        };
        let is_plain = |span: Span| {
            profile.ids_in(span).all(|id| {
                profile.controls_with(id).all(|control| {
                    control.quantity == Quantity::Other && control.form_of(id).is_some()
                })
            })
        };
        let plain = self
            .journal
            .contents
            .entries_mut()
            .filter(|entry| entry.unit == *unit && is_plain(entry.span));
        for watch in
            plain.filter_map(|entry| entry.watch.as_mut()).filter(|watch| watch.expected.is_empty())
        {
            (watch.recent.is_shaken, watch.recent.is_plain) = (true, true);
        }
    }

    pub fn has_taken_whole(&self, unit: u8, span: Span) -> bool {
        self.whole_writes.iter().any(|&(on, whole)| on == unit && whole.contains(span))
    }

    pub fn protection_of(&self, unit: u8) -> Option<&Protection> {
        self.protection.as_ref().filter(|protection| protection.unit == unit)
    }

    pub fn require(&self, tier: Tier) -> Result<(), Denied> {
        if self.allowed.contains(tier) {
            Ok(())
        } else {
            Err(Denied::Tiers([tier].into_iter().collect()))
        }
    }

    /// The tiers that a frame needs, as far as its addresses are known.
    pub fn tiers_of(&self, bytes: &[u8]) -> Tiers {
        let Some(frame) = Frame::view(bytes) else {
            return [Tier::Malformed].into_iter().collect();
        };
        let well_formed = frame.has_sound_header() && Request::parse(frame.pdu).is_ok();
        let written = write_reach(frame.pdu);
        let touched =
            self.writables.overlapping(self.unit_meant(frame.header.unit), written.as_slice());
        touched
            .map(|writable| writable.tier)
            .chain((!well_formed).then_some(Tier::Malformed))
            .collect()
    }

    /// Takes the place of whatever it overlaps.
    pub fn declare(&mut self, writable: Writable) {
        self.writables
            .retain(|known| known.unit != writable.unit || !known.span.overlaps(writable.span));
        self.writables.push(writable);
    }

    pub fn writable(&self, unit: u8, span: Span) -> Option<&Writable> {
        self.writables.at(unit, span)
    }

    pub(super) fn unit_meant(&self, unit: u8) -> u8 {
        match self.broadcasts_for {
            Some(addressed) if unit == BROADCAST => addressed,
            _ => unit,
        }
    }

    pub(super) fn covering(&self, unit: u8, span: Span) -> Result<Vec<&Writable>, Denied> {
        let touched: Vec<_> = self.writables.overlapping(unit, &[span]).collect();
        let covered = |address| {
            touched.iter().any(|writable| writable.span.contains(Span::new(span.table, address, 1)))
        };
        if span.fits_address_space() && span.addresses().all(covered) {
            Ok(touched)
        } else {
            Err(Denied::Unknown(span))
        }
    }
}
