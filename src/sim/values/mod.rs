//! The number that each simulated point holds. NaN stands for a missing value.

mod controls;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Fault;
use super::fault::{far_above, is_intermittent_now};
use super::plant::Plant;
use super::resting::resting;
use super::setup::Setup;
use crate::codec::Kind;
use crate::profile::{Lease, Point, PointId, Profile, Settings, Version};
use crate::wire::{Exception, Span};

/// Where the simulated clock starts, in Unix time.
const EPOCH: f64 = 1_800_000_000.0;

/// A user's rules may refer to each other in a circle.
const MAX_DEPTH: u8 = 8;

/// What a kind of rule, or a device's own code, does on one unit. It owns its state.
pub trait Behaviour: Send {
    fn habits(&self) -> Habits {
        Habits::default()
    }

    /// Comes before each request, when the clock has moved on by `elapsed`.
    fn advance(&mut self, _: &mut Values, _elapsed: Duration) {}

    fn value(&self, _: &Values, _: PointId) -> Option<f64> {
        None
    }

    /// The bytes of a string.
    fn text(&self, _: &Values, _: &Point) -> Option<Vec<u8>> {
        None
    }

    /// `None` leaves the write to the profile's rules.
    fn vet(&self, _: &Values, _: PointId, _value: f64) -> Option<Vetted> {
        None
    }

    fn written(&mut self, _: &Values, _: PointId, _value: f64) {}

    /// For registers that it keeps as bytes, in place of the profile's points.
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
    /// In percent of nominal, but for a power factor and a frequency.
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
    /// The unit shows the plant, and does not steer it.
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
    plant: Arc<Mutex<Plant>>,
    noise: RefCell<fastrand::Rng>,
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
            behaviours: Vec::new(),
            plant,
            noise: fastrand::Rng::with_seed(setup.seed ^ u64::from(unit)).into(),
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

    /// Each steps out of the list for its turn, so that it can change itself and use the rest.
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
        match self.fault {
            Some(Fault::Illegal(faulty)) if faulty == id => {
                profile[id].ranges.widest().map_or(7777.0, far_above)
            }
            Some(Fault::Skewed(faulty)) if faulty == id => value * 0.8,
            Some(Fault::ZeroForMissing(faulty)) if faulty == id && value.is_nan() => 0.0,
            Some(Fault::StepsBack(faulty)) if faulty == id && is_intermittent_now(self.now) => {
                value * 0.99
            }
            Some(Fault::Sleeps(faulty)) if faulty == id && is_intermittent_now(self.now) => 0.0,
            Some(Fault::Torn(faulty)) if faulty == id => {
                let is_torn = self.now.as_secs() % 40 == 20;
                profile[id].format.resolution() * if is_torn { 65_510.0 } else { -26.0 }
            }
            Some(Fault::AlwaysMissing(faulty)) if faulty == id => f64::NAN,
            _ => value,
        }
    }

    /// The holding register point at `address`, for a device's own code.
    pub fn read_at(&self, address: u16) -> f64 {
        self.profile.holding(address).map_or(f64::NAN, |id| self.read(id))
    }

    pub fn vet(&self, id: PointId, value: f64) -> Vetted {
        if let Some(vetted) = self.behaviours.iter().find_map(|own| own.vet(self, id, value)) {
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
        let lease = self.profile.lease.as_ref().filter(|lease| lease.setpoints[0].write == id);
        let home = lease.map_or_else(|| resting(&self.profile, id), |lease| lease.neutral);
        let far_edge = || {
            point
                .edges(self.version)
                .into_iter()
                .filter(|&edge| edge == range.min || edge == range.max)
                .find(|&edge| edge != home)
        };
        match (self.fault, self.readings.text("sim.out-of-range")) {
            (Some(Fault::EdgeRefused(faulty)), _)
                if faulty == id && far_edge().is_some_and(|edge| value as f32 == edge as f32) =>
            {
                Err(Exception::ILLEGAL_VALUE)
            }
            (Some(Fault::RangeUnchecked(faulty)), _) if faulty == id && !value.is_nan() => {
                Ok(Some(value))
            }
            (Some(Fault::NanAccepted(faulty)), _) if faulty == id && value.is_nan() => {
                Ok(Some(value))
            }
            _ if point.must_take(value, self.version) => Ok(Some(value)),
            _ if point.on_write.off_when_missing && value.is_nan() => Ok(Some(value)),
            (_, Some("clamp")) => {
                Ok(Some(range.nearest(value)).filter(|&near| point.must_take(near, self.version)))
            }
            (_, Some("ignore")) => Ok(None),
            _ => Err(Exception::ILLEGAL_VALUE),
        }
    }

    pub fn write(&mut self, id: PointId, value: f64) {
        self.apply(id, value);
        self.written.insert(id, value);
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
            let elapsed = if self.has(Fault::Frozen(id))
                || self.has(Fault::Stalls(id)) && is_intermittent_now(self.now)
            {
                0
            } else {
                self.now.as_secs()
            };
            return match profile[id].format.kind {
                Kind::U32 => EPOCH + elapsed as f64,
                _ => (1 + elapsed % 30_000) as f64,
            };
        }
        self.behaviours
            .iter()
            .find_map(|own| own.value(self, id))
            .or(self.written.get(&id).copied())
            .or_else(|| self.controlled(id))
            .unwrap_or_else(|| self.measured(profile, id))
    }

    fn measured(&self, profile: &Profile, id: PointId) -> f64 {
        let sim = &profile[id].sim;
        if sim.measured && self.readings.is("sim.sensors", "missing") {
            return f64::NAN;
        }
        let mut value = resting(profile, id);
        if sim.curtailed {
            let own_level =
                profile.lease.as_ref().and_then(Lease::effect).map(|effect| self.read(effect));
            value *= self.plant().output(own_level);
        }
        if sim.noise { self.moving(value) } else { value }
    }

    /// A value that follows the sun.
    pub fn moving(&self, value: f64) -> f64 {
        match self.readings.text("sim.plant") {
            Some("night") => 0.0,
            Some("noisy") => value * (1.0 + 0.1 * (self.noise.borrow_mut().f64() - 0.5)),
            _ => value * (1.0 + 0.002 * (self.now.as_secs() as f64 / 7.0).sin()),
        }
    }
}
