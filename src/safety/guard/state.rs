//! What the guard knows: what the user allows, which points take writes, and the ledger.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::departure::Departure;
use crate::link::{Denied, Mark};
use crate::model::Snapshot;
use crate::profile::{PointId, Profile, Range, Tier, Tiers};
use crate::safety::by_place::ByPlace;
use crate::safety::ledger::{Ledger, Place, Records};
use crate::safety::plan::RestorePlan;
use crate::safety::policy::Policy;
use crate::safety::protection::Protection;
use crate::safety::wear::Wear;
use crate::safety::writable::Writable;
use crate::wire::Span;

#[derive(Clone, Debug)]
pub struct Guard {
    pub(super) allowed: Tiers,
    pub(super) policy: Policy,
    /// How long a write may take to read back, in device time.
    pub(super) tolerance: Duration,
    pub(super) ledger: Ledger,
    pub(super) wear: Wear,
    /// The points of the profile that take writes.
    pub(super) writables: ByPlace<Writable>,
    /// `None` in a run that may not write, and in `regcheck restore`.
    pub(super) tested: Option<TestedUnit>,
    /// How the writes of the running check differ from the usual.
    pub(super) departures: Vec<Departure>,
    /// The restore that is going on. No write but that of its present step is admitted then.
    pub(super) plan: Option<RestorePlan>,
    pub(super) last_read: Option<(Place, Duration)>,
    pub(super) is_looking: bool,
    /// An address that the reads before a write could not get.
    pub(super) unseen: Option<Span>,
}

#[derive(Clone)]
pub(super) struct TestedUnit {
    pub unit: u8,
    pub profile: Arc<Profile>,
    bounds: BTreeMap<PointId, Range>,
}

impl fmt::Debug for TestedUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unit {} of {}, bounds {:?}", self.unit, self.profile.name, self.bounds)
    }
}

impl Guard {
    pub fn new(allowed: Tiers, policy: Policy, ledger: Ledger) -> Self {
        Self {
            allowed,
            policy,
            tolerance: Duration::ZERO,
            ledger,
            wear: Wear::default(),
            writables: ByPlace::default(),
            tested: None,
            departures: Vec::new(),
            plan: None,
            last_read: None,
            is_looking: false,
            unseen: None,
        }
    }

    /// Sets how long a write may take to read back.
    pub fn set_tolerance(&mut self, tolerance: Duration) {
        self.tolerance = tolerance;
    }

    /// Guards this unit from here on. The profile alone says which of its points take writes.
    pub fn adopt(&mut self, unit: u8, profile: &Arc<Profile>, bounds: &BTreeMap<PointId, Range>) {
        let writable = |id| {
            let point = &profile[id];
            Some(Writable {
                unit,
                span: point.span,
                name: point.name.clone(),
                tier: point.tier?,
                bound: bounds.get(&id).map(|&bound| (bound, point.format)),
                momentary: profile.is_trigger(id),
            })
        };
        self.writables = profile.ids().filter_map(writable).collect();
        self.ledger.access.adopt(unit, profile);
        if !self.allowed.is_empty() {
            self.ledger.records = Records::of(profile);
            self.tested =
                Some(TestedUnit { unit, profile: profile.clone(), bounds: bounds.clone() });
        }
    }

    /// Takes the survey for what the unit held when we came.
    pub fn start_from(&mut self, survey: &Snapshot) {
        if let Some(tested) = &self.tested {
            self.ledger.records.start_from(&tested.profile, survey);
        }
    }

    /// Notes what tells the unit from another device at its address.
    pub fn note_identity(&mut self, unit: u8, marks: Vec<Mark>) {
        self.ledger.identity.retain(|mark| mark.unit != unit);
        self.ledger.identity.extend(marks);
    }

    /// Notes a register that has refused FC16 and taken FC06.
    pub fn note_single_only(&mut self, unit: u8, span: Span) {
        self.ledger.access.single_only.push((unit, span));
        self.ledger.has_unsaved = true;
    }

    /// Notes a timer that the device or the options do not let us set.
    pub fn note_deaf_timer(&mut self, timer: PointId) {
        self.ledger.records.note_deaf_timer(timer);
    }

    pub fn allowed(&self) -> &Tiers {
        &self.allowed
    }

    pub fn policy(&self) -> Policy {
        self.policy
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn wear(&self) -> &Wear {
        &self.wear
    }

    pub fn protection_of(&self, unit: u8) -> Option<Protection<'_>> {
        let TestedUnit { profile, bounds, .. } =
            self.tested.as_ref().filter(|tested| tested.unit == unit)?;
        Some(
            Protection::new(profile, &self.ledger.records, bounds, self.policy)
                .with_tolerance(self.tolerance),
        )
    }

    pub(super) fn profile_of(&self, unit: u8) -> Option<Arc<Profile>> {
        self.protection_of(unit).map(|protection| protection.profile.clone())
    }

    /// The unit under test, with its protection. A run that may not write has none.
    pub fn tested(&self) -> Result<(u8, Protection<'_>), Denied> {
        let unit = self.tested.as_ref().map(|tested| tested.unit);
        let no_tier = || Denied::Tiers([Tier::Write].into_iter().collect());
        unit.and_then(|unit| Some((unit, self.protection_of(unit)?))).ok_or_else(no_tier)
    }

    pub fn require(&self, tier: Tier) -> Result<(), Denied> {
        if self.allowed.contains(tier) {
            Ok(())
        } else {
            Err(Denied::Tiers([tier].into_iter().collect()))
        }
    }

    /// The profile's point at exactly these addresses, if the run may write it.
    pub fn writable(&self, unit: u8, span: Span) -> Result<Writable, Denied> {
        let writable = self.writables.at(unit, span).ok_or(Denied::Unknown(span))?;
        self.require(writable.tier)?;
        Ok(self.as_written_now(writable))
    }

    pub(super) fn as_written_now(&self, point: &Writable) -> Writable {
        let is_trigger = self.departures.contains(&Departure::Trigger(point.span));
        Writable { momentary: point.momentary || is_trigger, ..point.clone() }
    }
}
