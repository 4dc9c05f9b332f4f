//! What the user has said of an audit, and what follows from that for each unit.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::capture::{Intake, Origin};
use crate::checks::{Check, Period, Stage};
use crate::link::{Clock, JITTER, MODBUS_PORT};
use crate::model::Calendar;
use crate::model::passive::{
    FLASH_WEAR, LAPSED_CURTAILMENT, LATE_WATCHDOG, LIMIT_ENDS, REQUEST_GAP,
};
use crate::profile::Profile;
use crate::run::{Plan, map_checks};
use crate::sim::Image;

pub struct Scope {
    /// The plan of the audit. Its target only stands for each server, and is never reached.
    pub plan: Plan,
    pub ports: Vec<u16>,
    /// The servers to judge; all if it is empty.
    pub hosts: Vec<IpAddr>,
    /// A register image, which gives the layout that the traffic may lack.
    pub image: Option<Image>,
    /// Whether every client of each server is in the capture.
    pub sees_all: bool,
    /// The dates between which packets count.
    pub from: Option<Duration>,
    pub until: Option<Duration>,
    pub calendar: Calendar,
    /// The step of the capture's clock. `None` for a log without times.
    pub(super) tick: Option<Duration>,
    pub(super) is_log: bool,
    /// Whether its packets are numbered, so none can be missing unnoticed.
    pub(super) is_numbered: bool,
    /// For each map, the checks that have an observer.
    observed: BTreeMap<String, Vec<Check>>,
}

/// Whether the check goes by how much time has passed.
pub(super) fn needs_times(check: &Check) -> bool {
    let is_of_a_soak = check.observing.as_ref().is_some_and(|it| it.period == Period::Soak);
    let rules = [FLASH_WEAR, REQUEST_GAP, LAPSED_CURTAILMENT, LATE_WATCHDOG, LIMIT_ENDS];
    is_of_a_soak || check.stage == Stage::Soak || rules.contains(&check.id.as_str())
}

impl Scope {
    pub fn new(plan: Plan) -> Self {
        let whole = &plan.site.profile;
        let is_observed = |check: &Check| {
            check.observing.is_some() && plan.checks.iter().any(|planned| planned.id == check.id)
        };
        let of_map = |map: &Profile| {
            let checks = map_checks(whole, map, &plan.site.settings);
            (map.name.clone(), checks.into_iter().filter(is_observed).collect())
        };
        let observed = whole.maps().into_iter().map(of_map).collect();
        Self {
            plan,
            ports: vec![MODBUS_PORT],
            hosts: Vec::new(),
            image: None,
            sees_all: false,
            from: None,
            until: None,
            calendar: Calendar::default(),
            tick: Some(Duration::ZERO),
            is_log: false,
            is_numbered: false,
            observed,
        }
    }

    pub fn intake(&self) -> Intake {
        let Self { from, until, .. } = *self;
        let (ports, calendar) = (self.ports.clone(), self.calendar.clone());
        Intake { ports, timeout: self.plan.timing().timeout, from, until, calendar }
    }

    /// Takes on what the capture says about itself. A time scale that the user gives wins over that of
    /// a recording of ours.
    pub(super) fn adopt(&mut self, origin: Origin) {
        (self.tick, self.is_log) = (origin.tick, origin.is_log);
        if self.tick.is_none() {
            self.observed
                .values_mut()
                .for_each(|checks| checks.retain(|check| !needs_times(check)));
        }
        let Some(recording) = origin.recording else { return };
        self.sees_all |= recording.is_of_the_device;
        self.is_numbered = true;
        let scale = &mut self.plan.options.time_scale;
        if *scale == 1.0 {
            *scale = Clock::require_scale(recording.time_scale).unwrap_or(1.0);
        }
    }

    pub(super) fn observed_on(&self, map: &Profile) -> &[Check] {
        self.observed.get(&map.name).map_or(&[], Vec::as_slice)
    }

    pub(super) fn device_time(&self, time: Duration) -> Duration {
        match self.plan.options.time_scale {
            1.0 => time,
            scale => time.mul_f64(scale),
        }
    }

    pub(super) fn tolerance(&self, map: &Profile) -> Duration {
        map.tolerance_with(&self.plan.site.settings)
            + self.device_time(JITTER + self.tick.unwrap_or_default())
    }

    /// The least gap between requests in device time, if a document or the user asks for one.
    pub(super) fn gap(&self, map: Option<&Profile>) -> Option<Duration> {
        let documented = map.map(|map| map.delay).filter(|&gap| gap > Profile::NEGLIGIBLE_DELAY);
        let given = self.plan.options.delay.map(|gap| self.device_time(gap));
        // A coarse clock may show two requests as nearer than they were.
        let tick = self.device_time(self.tick?);
        given.or(documented).filter(|&gap| gap > tick * 5)
    }

    pub(super) fn has_unit(&self, unit: u8) -> bool {
        !self.plan.site.units_are_named || self.plan.site.units.contains(&unit)
    }

    /// The maps that the unit may serve.
    pub(super) fn maps_for(&self, unit: u8) -> Vec<Arc<Profile>> {
        let site = &self.plan.site;
        let whole = &site.profile;
        if whole.parts.is_empty() {
            let proves_itself = whole.self_described.is_some() && whole.points.is_empty();
            let is_its = whole.is_mapped() && (site.units.contains(&unit) || proves_itself);
            return Vec::from_iter(is_its.then(|| whole.clone()));
        }
        let own_parts = |part: &Arc<Profile>| {
            if part.parts.is_empty() { vec![part.clone()] } else { part.parts.clone() }
        };
        let maps = Vec::from_iter(whole.parts.iter().flat_map(own_parts));
        let fixed_unit =
            |map: &Profile| map.device.as_ref().map_or(Some(map.unit), |device| device.unit);
        let wanted =
            Some(unit).filter(|&unit| maps.iter().any(|map| fixed_unit(map) == Some(unit)));
        maps.into_iter().filter(|map| fixed_unit(map) == wanted).collect()
    }
}
