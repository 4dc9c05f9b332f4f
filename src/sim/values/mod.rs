//! The number that each simulated point holds. NaN stands for a missing value.

mod controls;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Fault;
use super::fault::{far_above, is_intermittent_now};
use super::mutant::Mutant;
use super::plant::{CLEAR_DAY, Plant};
use super::resting::resting;
use super::setup::Setup;
use crate::codec::Kind;
use crate::profile::{Control, Measure, Point, PointId, Profile, Quantity, Settings, Version};
use crate::sim::weather::chance_at;
use crate::wire::{Exception, Span};

/// Where the simulated clock starts, in Unix time.
const EPOCH: f64 = 1_800_000_000.0;

/// How deep one value may follow from others. A user's rules may refer to each other in a circle.
const MAX_DEPTH: u8 = 8;
const FALLS_BACK_AFTER: Duration = Duration::from_secs(90);

/// What a kind of rule, or a device's own code, does on one unit. It owns its state.
pub trait Behaviour: Send {
    fn habits(&self) -> Habits {
        Habits::default()
    }

    /// Moves on by `elapsed`. It comes before each request.
    fn advance(&mut self, _: &mut Values, _elapsed: Duration) {}

    fn value(&self, _: &Values, _: PointId) -> Option<f64> {
        None
    }

    /// The bytes of a string.
    fn text(&self, _: &Values, _: &Point) -> Option<Vec<u8>> {
        None
    }

    /// Decides what becomes of a write. `None` leaves the write to the profile's rules.
    fn vet(&self, _: &Values, _: PointId, _value: f64) -> Option<Vetted> {
        None
    }

    fn written(&mut self, _: &Values, _: PointId, _value: f64) {}

    /// Notes any request to the unit, once it has been served.
    fn served(&mut self, _now: Duration, _is_write: bool) {}

    /// Reads registers that it keeps as bytes, in place of the profile's points.
    fn read_registers(&self, _: Span) -> Option<Result<Vec<u8>, Exception>> {
        None
    }

    fn write_registers(
        &mut self,
        _: Span,
        _data: &[u8],
        _is_single: bool,
    ) -> Option<Result<(), Exception>> {
        None
    }

    /// What its controls tell the plant now, each under a name of its own.
    fn commands(&self, _: &Values) -> Vec<Command> {
        Vec::new()
    }

    /// The bus address that the unit was told to move to.
    fn address(&self) -> Option<u8> {
        None
    }
}

/// What the plant goes by, ahead of its lag and its weather. Tests of the plant's safety judge this.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Command {
    pub name: &'static str,
    /// The level, in percent of nominal. A power factor and a frequency are themselves.
    pub level: f64,
}

impl Command {
    pub fn new(name: &'static str, level: f64) -> Self {
        Self { name, level }
    }
}

/// What a write stores, if anything.
pub type Vetted = Result<Option<f64>, Exception>;

#[derive(Default)]
pub struct Habits {
    /// Whether the unit shows the plant, and does not steer it.
    pub only_watches: bool,
    /// Addresses that it treats as reserved, though its map does not list them.
    pub unspecified: std::ops::Range<u16>,
    /// An unmapped address gets no reply.
    pub ignores_unmapped: bool,
}

/// One unit's points.
pub struct Values {
    pub profile: Arc<Profile>,
    pub readings: Arc<Settings>,
    pub fault: Option<Fault>,
    pub version: Option<Version>,
    pub unit: u8,
    pub now: Duration,
    /// What the written registers read.
    pub written: BTreeMap<PointId, f64>,
    pub applied: BTreeMap<PointId, controls::Applied>,
    /// The first that has an answer gives it.
    pub behaviours: Vec<Box<dyn Behaviour>>,
    /// The span in which a generated fault has put a value after the check of its range.
    pub unvetted: Option<Span>,
    mutant: Option<Arc<Mutant>>,
    plant: Arc<Mutex<Plant>>,
    seed: u64,
    /// The values that wait for their commit, the oldest first.
    uncommitted: Vec<(PointId, f64)>,
    /// How many writes have come into effect.
    processed: u64,
    depth: std::cell::Cell<u8>,
}

impl Values {
    pub fn new(setup: &Setup, unit: u8, plant: Arc<Mutex<Plant>>) -> Self {
        Self {
            profile: setup.profile.clone(),
            readings: setup.readings.clone(),
            fault: setup.fault,
            version: setup.version(),
            unit,
            now: Duration::ZERO,
            written: BTreeMap::new(),
            applied: BTreeMap::new(),
            processed: 0,
            uncommitted: Vec::new(),
            behaviours: Vec::new(),
            unvetted: None,
            mutant: setup.mutant.clone(),
            plant,
            seed: setup.seed ^ u64::from(unit),
            depth: 0.into(),
        }
    }

    /// What all units of the device share. Never held across a `read`.
    pub fn plant(&self) -> MutexGuard<'_, Plant> {
        self.plant.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn has(&self, fault: impl Into<Fault>) -> bool {
        self.fault == Some(fault.into())
    }

    pub fn is_from(&self, gate: Option<Version>) -> bool {
        self.version.is_none_or(|version| gate <= Some(version))
    }

    pub fn advance(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.now, now));
        self.tell_behaviours(|behaviour, values| behaviour.advance(values, elapsed));
    }

    /// Tells each behaviour something. Each steps out of the list for its turn, so that it can
    /// change itself and use the rest.
    fn tell_behaviours(&mut self, tell: impl Fn(&mut dyn Behaviour, &mut Self)) {
        for place in 0..self.behaviours.len() {
            let mut behaviour = self.behaviours.remove(place);
            tell(&mut *behaviour, self);
            self.behaviours.insert(place, behaviour);
        }
    }

    pub fn read(&self, id: PointId) -> f64 {
        if self.depth.get() > MAX_DEPTH {
            return f64::NAN;
        }
        self.depth.update(|depth| depth + 1);
        let profile = &self.profile;
        let value = self.by_rule(profile, id);
        self.depth.update(|depth| depth - 1);
        let Some(fault) = self.fault else { return value };
        let second = self.now.as_secs();
        match fault {
            _ if fault == Fault::Illegal(id) => {
                profile[id].ranges.widest().map_or(7777.0, far_above)
            }
            _ if fault == Fault::Skewed(id) => value * 0.8,
            _ if fault == Fault::ZeroForMissing(id) && value.is_nan() => 0.0,
            _ if fault == Fault::StepsBack(id) && is_intermittent_now(self.now) => value * 0.99,
            _ if fault == Fault::Sleeps(id) && is_intermittent_now(self.now) => 0.0,
            _ if fault == Fault::Torn(id) => {
                profile[id].format.value_of_count(if second % 40 == 20 { 65_510.0 } else { -26.0 })
            }
            _ if fault == Fault::AlwaysMissing(id) => f64::NAN,
            _ if fault == Fault::FallsBack(id) && self.age_of(id) > FALLS_BACK_AFTER => {
                resting(profile, id)
            }
            _ if fault == Fault::InKilo(id) => value / 1000.0,
            _ if fault == Fault::ExportNegative(id) => -value,
            _ if fault == Fault::Spikes(id) && (20..25).contains(&(second % 40)) => 4e9,
            _ if fault == Fault::CountsInHighWord(id) => value + (second / 10 * 65_536) as f64,
            _ => value,
        }
    }

    /// The holding register point at `address`, for a device's own code.
    pub fn read_at(&self, address: u16) -> f64 {
        self.profile.holding(address).map_or(f64::NAN, |id| self.read(id))
    }

    pub fn vet(&self, id: PointId, value: f64) -> Vetted {
        if let Some(vetted) =
            self.behaviours.iter().find_map(|behaviour| behaviour.vet(self, id, value))
        {
            return vetted;
        }
        if !self.stores_now(id)? || self.has(Fault::DroppedWrite(id)) {
            return Ok(None);
        }
        let point = &self.profile[id];
        let Some(range) = point.ranges.required(self.version).or(point.limits(self.version)) else {
            return Ok(Some(value));
        };
        // A device that refused its own present value could not be put back.
        let displayed =
            self.profile.displayed_control().filter(|control| control.forms[0].setpoint == id);
        let home = displayed.map_or_else(|| resting(&self.profile, id), Control::neutral);
        let is_far_edge = || {
            let mut edges = point.edges(self.version).into_iter();
            let far = edges.find(|&edge| [range.min, range.max].contains(&edge) && edge != home);
            far.is_some_and(|edge| value as f32 == edge as f32)
        };
        let is_let_in = if value.is_nan() {
            self.has(Fault::NanAccepted(id)) || point.on_write.off_when_missing
        } else {
            self.has(Fault::RangeUnchecked(id))
                || self.has(Fault::EchoesIllegal(id))
                || self.has(Fault::GapUnchecked(id)) && range.contains(value)
        };
        let is_taken = is_let_in
            || point.must_take(value, self.version)
            || self.unvetted == Some(point.span)
            || self.mutant.as_ref().is_some_and(|mutant| mutant.takes(point.span, value));
        match self.readings.text("sim.out-of-range") {
            _ if self.has(Fault::EdgeRefused(id)) && is_far_edge() => Err(Exception::ILLEGAL_VALUE),
            _ if is_taken => Ok(Some(value)),
            Some("clamp") => {
                Ok(Some(range.nearest(value)).filter(|&near| point.must_take(near, self.version)))
            }
            Some("ignore") => Ok(None),
            _ => Err(Exception::ILLEGAL_VALUE),
        }
    }

    pub fn write(&mut self, id: PointId, value: f64) {
        let profile = self.profile.clone();
        let commits = || profile.controls.iter().filter_map(|control| control.commit.as_ref());
        if commits().any(|commit| {
            commit.after.contains(&id) && !self.has(Fault::CommitNotNeeded(commit.point))
        }) {
            self.written.insert(id, value);
            self.uncommitted.retain(|&(other, _)| other != id);
            return self.uncommitted.push((id, value));
        }
        self.take(id, value);
        for commit in commits().filter(|commit| (commit.point, commit.value) == (id, value)) {
            let is_due = |(point, _): &mut (PointId, f64)| commit.after.contains(point);
            let due = Vec::from_iter(self.uncommitted.extract_if(.., is_due));
            if !self.has(Fault::CommitIgnored(id)) {
                due.into_iter().for_each(|(point, value)| self.take(point, value));
            }
        }
    }

    /// Stores a value and acts on it, with no commit.
    pub fn take(&mut self, id: PointId, value: f64) {
        self.written.insert(id, value);
        if self.has(Fault::EchoesIllegal(id)) && !self.profile[id].must_take(value, self.version) {
            return;
        }
        self.apply(id, value);
        if let Some(Fault::Resets(cause, affected)) = self.fault
            && cause == id
        {
            self.write(affected, resting(&self.profile, affected));
        }
        self.tell_behaviours(|behaviour, values| behaviour.written(values, id, value));
    }

    fn by_rule(&self, profile: &Profile, id: PointId) -> f64 {
        if let Some(original) = profile.mirrors.iter().find_map(|mirror| mirror.original_of(id)) {
            let gate = profile.mirrors.iter().find_map(|mirror| mirror.follows_from.get(&id));
            let value = self.read(original) * if self.is_from(gate.copied()) { 1.0 } else { 0.8 };
            return match (self.fault, self.readings.text("sim.rounding")) {
                (Some(Fault::ZeroForMissingTwin), _) if value.is_nan() => 0.0,
                (Some(Fault::UnsignedTwin), _) => value.abs(),
                (_, Some("down")) => value.floor(),
                (_, Some("up")) => value.ceil(),
                _ => value,
            };
        }
        if let Some(product) = profile.products.iter().find(|product| product.result == id) {
            return self.read(product.base) * self.read(product.percent) / 100.0;
        }
        if profile.heartbeats.iter().any(|heartbeat| heartbeat.point == id) {
            let stalls = self.has(Fault::Stalls(id)) && is_intermittent_now(self.now);
            let elapsed =
                if self.has(Fault::Frozen(id)) || stalls { 0 } else { self.now.as_secs() };
            return match profile[id].format.kind {
                Kind::U32 => EPOCH + elapsed as f64,
                _ => (1 + elapsed % 30_000) as f64,
            };
        }
        self.behaviours
            .iter()
            .find_map(|behaviour| behaviour.value(self, id))
            .or(self.written.get(&id).copied())
            .or_else(|| self.controlled(id))
            .unwrap_or_else(|| self.measured(profile, id))
    }

    fn measured(&self, profile: &Profile, id: PointId) -> f64 {
        let sim = &profile[id].sim;
        if sim.measured && self.readings.is("sim.sensors", "missing") {
            return f64::NAN;
        }
        let value = resting(profile, id);
        if self.has(Fault::Frozen(id)) {
            return value;
        }
        let meter = profile.physics.meters.iter().find(|meter| sim.curtailed && meter.active == id);
        if let Some(inverters) = meter.and_then(|meter| meter.generation) {
            let own_use = self.plant().own_use_now() * resting(profile, inverters) / CLEAR_DAY;
            return self.read(inverters) - own_use;
        }
        let is_available = || {
            profile.controls.iter().any(|control| {
                control.effect.available == Some(id) && !control.quantity.is_reactive()
            })
        };
        let share = if sim.curtailed {
            self.plant().output()
        } else if profile[id].measures == Measure::Irradiance || is_available() {
            self.sun()
        } else {
            1.0
        };
        if sim.noise { self.moving(value * share) } else { value * share }
    }

    /// The sun, as a share of a clear day's.
    pub fn sun(&self) -> f64 {
        self.plant().sun(self.now)
    }

    /// What the plant makes of a setpoint's level. `None` if it makes nothing of it.
    pub fn obeyed(&self, id: PointId, level: f64) -> Option<f64> {
        if let Some(Fault::Misreads(address, misreading)) = self.fault
            && self.profile.holding(address) == Some(id)
            && let Some((control, _)) = self.profile.control_of(id)
        {
            let is_limit = control.quantity == Quantity::PowerLimit;
            return misreading.apply(level, is_limit, || self.is_asked_by_another(id));
        }
        Some(match self.fault.filter(|fault| fault.misread_setpoint() == Some(id)) {
            Some(Fault::Inert(_)) => return None,
            Some(Fault::Overshoots(_)) => level * 1.4,
            Some(Fault::FallsShort(_)) => level * 0.5,
            Some(Fault::Inverted(_)) => -level,
            Some(Fault::Unsigned(_)) => level.abs(),
            _ => level,
        })
    }

    /// A value as a meter gives it. All those of one moment are off alike.
    pub fn moving(&self, value: f64) -> f64 {
        let noise = || chance_at(self.seed, self.now.as_millis() as u64).f64();
        match self.readings.text("sim.plant") {
            Some("night") => 0.0,
            Some("noisy") => value * (1.0 + 0.1 * (noise() - 0.5)),
            _ => value * (1.0 + 0.002 * (self.now.as_secs() as f64 / 7.0).sin()),
        }
    }
}
