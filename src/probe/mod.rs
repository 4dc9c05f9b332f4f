//! One unit under test, and the vocabulary that the checks share: read, write, wait. It knows no check.

mod contact;
mod diagnosis;
mod discovery;
mod findings;
mod first_reads;
mod fit;
mod generation;
mod glancing;
mod guarding;
mod identity;
mod inventory;
mod journalling;
mod lapse;
mod mapper;
mod narrowing;
mod observing;
mod planner;
mod preparing;
mod reading;
mod renewal;
mod restoring;
mod rival;
mod setpoint;
mod site;
mod skip;
mod stock;
mod stop;
mod subject;
mod takeover;
mod traffic;
mod units;
mod unreachable;
mod waiting;
mod write_function;
mod writing;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anymap3::AnyMap;

pub use contact::{contact_any, make_contact};
pub use diagnosis::{USUAL_UNITS, other_way_that_answers};
pub use discovery::{DeviceFinder, Discovery, Finder, Found, OnScan, Search, discover};
pub use findings::{Judged, Outcome};
pub use first_reads::{likely_addresses, likely_tables};
pub use fit::{forbid_writes, other_map, require_fit, require_this_map};
pub use generation::{Generation, ValueOnly};
pub use inventory::inventory;
pub use journalling::{journal_point, journal_span, journal_unreadable};
pub use lapse::keep_renewing;
pub use mapper::{Layout, Mapper, Overheard, Signature};
pub use observing::{show_traffic, tracker};
#[cfg(feature = "internals")]
pub use planner::plan_reads;
pub use renewal::{keep_in_force, keep_renewed, length_now, stop_renewing, write_watchdog};
pub use restoring::restore;
pub use rival::{
    give_way, give_way_to_level, require_no_new_rival, require_no_rival, settle_rivals,
};
pub use setpoint::{configured_setpoint, governing_level, hold_level, working_setpoint};
pub use site::Site;
pub use skip::{Skip, SkipCause};
pub use stock::{journal_what_has_moved, take_stock};
pub use stop::{Stop, if_possible};
pub use subject::{excuse, subject, subject_as_found};
pub use units::Units;
pub use unreachable::Unreachable;
pub use writing::Subject;

use crate::link::{Call, JITTER, Timing};
use crate::model::{Decoder, Snapshot};
use crate::profile::{Edition, PointId, Presence, Profile, Version};
use crate::safety::{GuardedLink, LiveSetpoint, Restoration};
use crate::wire::Span;

const SLOW_GAP: Duration = Duration::from_millis(300);

pub struct Probe {
    link: GuardedLink,
    pub unit: u8,
    pub firmware: Option<Version>,
    /// What the device does where its documents are silent.
    pub observations: BTreeMap<String, String>,
    /// How long a write may take to show, in device time and with the jitter.
    pub tolerance: Duration,
    /// Where the traffic that this unit answers for starts in the link's log.
    pub first_exchange: usize,
    /// The units that were found beside this one.
    pub roster: Vec<(u8, Arc<Profile>)>,
    /// What the checks keep from one unit to the next, each family under a type of its own.
    pub device_memory: AnyMap,
    /// How many controls had been given up when the present check began.
    pub known_yields: usize,
    /// The ids of the checks that the run has.
    pub selected: BTreeSet<String>,
    /// What came of the restores that the running check has asked for.
    pub restored_midway: Vec<Restoration>,
    firmware_was_asked: bool,
    pub site: Site,
    pub profile: Arc<Profile>,
    /// What the profile's gates go by.
    pub version: Option<Version>,
    learned: Learned,
    sink: findings::Sink,
}

/// What has been found out about the unit, for later checks to build on.
#[derive(Default)]
struct Learned {
    reads: reading::Reads,
    live: Option<Result<LiveSetpoint, Stop>>,
    /// Whether the unit has been seen to fit the profile.
    fit: Option<Result<(), Stop>>,
    has_documented_word_order: bool,
    /// The timers that we have set only so that a test value lapses, each with when.
    armed: BTreeMap<PointId, lapse::Armed>,
    /// The setpoints that the running check wants renewed.
    kept: Vec<renewal::Kept>,
    /// When the points that we hold were last looked at.
    minded_at: Duration,
    /// Points that were seen not to work until their method is selected.
    needs_selecting: BTreeSet<PointId>,
    /// Settings that a write to another one has been shown to move, each with what it then holds.
    fragile: BTreeMap<PointId, Vec<u8>>,
    /// The registers that take only FC06, each with its refusal of FC16.
    refused_multiple: BTreeMap<PointId, Call>,
    /// The writable points, as they read just before the first write.
    stock: Option<Snapshot>,
    /// The longest that a write has taken to show.
    lag: Duration,
    writes: u64,
    has_other_models: bool,
    memory: AnyMap,
}

/// A unit that has been set aside with all that is known of it.
pub struct UnitState {
    unit: u8,
    site: Site,
    profile: Arc<Profile>,
    version: Option<Version>,
    learned: Learned,
    known_read: Option<(u8, Span)>,
    timing: Timing,
}

impl Probe {
    /// Sets this unit aside, so that it can be swapped in again after others.
    pub fn set_aside(&mut self) -> UnitState {
        UnitState {
            unit: self.unit,
            site: self.site.clone(),
            profile: self.profile.clone(),
            version: self.version,
            learned: std::mem::take(&mut self.learned),
            known_read: self.link.known_read,
            timing: self.link.timing,
        }
    }

    /// Swaps this unit with one that was set aside. It is for reading only, since the guard does
    /// not learn the other unit's points.
    pub fn swap_with(&mut self, other: &mut UnitState) {
        use std::mem::swap;
        swap(&mut self.unit, &mut other.unit);
        swap(&mut self.site, &mut other.site);
        swap(&mut self.profile, &mut other.profile);
        swap(&mut self.version, &mut other.version);
        swap(&mut self.learned, &mut other.learned);
        swap(&mut self.link.known_read, &mut other.known_read);
        swap(&mut self.link.timing, &mut other.timing);
    }

    /// What one family of checks has found out about this unit, under a type of its own.
    pub fn memory<T: Default + 'static>(&mut self) -> &mut T {
        self.learned.memory.entry().or_default()
    }

    /// Notes that the device's models are not where the profile has them, so their addresses mean
    /// nothing.
    pub fn distrust_models(&mut self) {
        self.learned.has_other_models = true;
    }

    /// Notes that the device moves the point to `value` by mistake. From here on it is put back
    /// after any write.
    pub fn note_fragile(&mut self, id: PointId, value: &[u8]) {
        self.learned.fragile.insert(id, value.into());
    }

    /// Whether requests have to be few.
    pub fn is_link_slow(&self) -> bool {
        self.link.clock.to_device(self.link.gap()) >= SLOW_GAP
    }

    /// Whether the generated writes have to be few.
    pub fn spares_sequences(&self) -> bool {
        self.is_link_slow() && !self.site.takes_its_time
    }

    /// Whether the user has asked for the running check alone, by `--only` or by a replay.
    pub fn is_only_check(&self) -> bool {
        self.selected.len() == 1
    }

    /// How many points of this unit have been written so far.
    pub fn writes(&self) -> u64 {
        self.learned.writes
    }

    /// A wait that is long enough for a write to show, going by those that have.
    pub fn patience(&self) -> Duration {
        (self.learned.lag * 2 + self.tolerance / 10).min(self.tolerance)
    }

    /// How long the plant may rest before it follows a command.
    pub fn settle(&self) -> Duration {
        self.profile.settle_with(&self.site.settings)
    }

    pub fn new(link: GuardedLink, site: Site) -> Self {
        let mut probe = Self {
            link,
            unit: site.profile.unit,
            firmware: site.firmware,
            observations: BTreeMap::new(),
            tolerance: Duration::ZERO,
            first_exchange: 0,
            roster: Vec::new(),
            device_memory: AnyMap::new(),
            known_yields: 0,
            selected: BTreeSet::new(),
            restored_midway: Vec::new(),
            firmware_was_asked: false,
            profile: site.profile.clone(),
            site: site.clone(),
            version: None,
            learned: Learned::default(),
            sink: Default::default(),
        };
        probe.move_to(site, probe.unit);
        probe
    }

    /// Goes on to another unit of the same device, keeping what is known of the whole.
    pub fn move_to(&mut self, site: Site, unit: u8) {
        self.link.timing.delay =
            site.delay.unwrap_or(self.link.clock.to_unscaled(site.profile.delay));
        self.tolerance = site.tolerance() + self.jitter();
        self.link.guard.set_tolerance(self.tolerance);
        self.first_exchange = self.link.log().next_number();
        self.unit = unit;
        self.site = site;
        self.learned = Learned::default();
        self.sink = Default::default();
        self.adopt(self.site.profile.clone());
        self.version = self.version_of(&self.profile);
    }

    /// Goes by this map from here on: the unit's own, or one that the device has filled in.
    pub fn adopt(&mut self, profile: Arc<Profile>) {
        self.site.bounds = profile.bounds(&self.site.named_bounds);
        self.link.guard.adopt(self.unit, &profile, &self.site.bounds);
        self.profile = profile;
        self.learned.reads.decoder = Decoder::default();
    }

    /// Starts a check. No setpoint of an earlier one is renewed any more.
    pub fn begin_check(&mut self) {
        self.link.guard.begin_check();
        self.known_yields = self.ledger().yields().len();
        self.learned.kept.clear();
    }

    /// The scheduling noise, in device time.
    pub fn jitter(&self) -> Duration {
        self.link.clock.to_device(JITTER)
    }

    /// Goes by this firmware, unless one is known already.
    pub fn assume_firmware(&mut self, firmware: Option<Version>) {
        self.firmware = self.firmware.or(firmware);
        self.version = self.version_of(&self.profile);
    }

    pub fn version_of(&self, profile: &Profile) -> Option<Version> {
        profile.gated_by.as_ref().map_or(self.firmware, |key| self.site.settings.parsed(key))
    }

    pub fn edition(&self) -> Edition {
        Edition { version: self.version, counts: self.learned.reads.counts.clone() }
    }

    pub fn label(&self, id: PointId) -> String {
        self.profile[id].label()
    }

    /// The device time.
    pub fn now(&self) -> Duration {
        self.link.clock.now()
    }

    pub fn presence(&self, id: PointId) -> Presence {
        self.edition().presence(&self.profile[id])
    }

    /// Skips a check of a point that the device is too old for.
    pub fn require_version(&self, gate: Option<Version>, what: &str) -> Result<(), Stop> {
        match gate {
            Some(gate) if Presence::of(Some(gate), self.version) == Presence::Unspecified => {
                Err(Stop::not_applicable(format!(
                    "{what} is documented from {} {gate}",
                    self.profile.gate_name()
                )))
            }
            _ => Ok(()),
        }
    }

    pub fn require_point(&self, id: PointId) -> Result<(), Stop> {
        self.require_version(self.profile[id].from, &self.profile[id].label())
    }

    /// Reads a unit of another map, and keeps that map's gap after it.
    pub async fn read_elsewhere(
        &mut self,
        map: &Profile,
        unit: u8,
        span: Span,
    ) -> Result<Call, Stop> {
        let usual = self.link.timing.delay;
        self.link.timing.delay =
            usual.max(self.site.delay.unwrap_or(self.link.clock.to_unscaled(map.delay)));
        let call = self.link.read(unit, span).await;
        self.link.timing.delay = usual;
        Ok(call?)
    }

    pub fn mappers(&self) -> Vec<&'static dyn Mapper> {
        (self.site.mappers)(&self.profile)
    }

    /// Notes what the device does where its documents are silent, under the profile's family.
    pub fn observe(&mut self, name: &str, what: impl Into<String>) {
        self.observe_as(&self.profile.check_id(name), what);
    }

    pub fn observe_as(&mut self, id: &str, what: impl Into<String>) {
        self.observations.insert(id.into(), what.into());
    }
}

impl UnitState {
    /// Frees what was read of a unit that will not be read again, of which there may be hundreds.
    pub fn forget_readings(&mut self) {
        self.learned = Learned::default();
    }
}
