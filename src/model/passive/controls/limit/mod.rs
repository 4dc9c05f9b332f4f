//! Follows one power limit through a capture, and judges each curtailment.

mod ending;
mod levels;
mod power;
mod writes;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::chart::Sample;
use super::command::Command;
use super::deadline::Phase;
use super::row::{Open, Setting};
use super::terms::Terms;
use crate::model::plant::{Excess, Gauge};
use crate::model::{Curtailments, Snapshot};
use crate::profile::{Control, ControlForm, PointId, Profile, Quantity};

pub const LIMIT_ENDS: &str = "audit.limit-ends";
/// How much of the time before and after a curtailment its chart shows, and the least time between
/// two of those readings.
const MARGIN: (Duration, Duration) = (Duration::from_secs(180), Duration::from_secs(10));

pub struct LimitWatch {
    /// Its place among the profile's controls, and its first setpoint.
    place: usize,
    first_setpoint: PointId,
    /// Whether its curtailments are listed. A limit on a battery's rate is no curtailment.
    is_listed: bool,
    command: Command,
    gauge: Gauge,
    open: Option<Open>,
    rows: Curtailments,
    /// The latest readings, for the next curtailment to start from.
    lead: VecDeque<Sample>,
    /// The time of the last exchange.
    now: Duration,
    /// It goes on from one curtailment to the next, so a limit that keeps moving is judged too.
    excess: Option<Excess>,
    /// Since when the plant has surely had to come down.
    told_at: Duration,
    refused_at: Duration,
    /// The setpoints that have been seen to act.
    acting: BTreeSet<PointId>,
    /// The displays that have read more than 0. Any other may read 0 for no value.
    live_displays: BTreeSet<PointId>,
}

impl LimitWatch {
    pub fn new(profile: &Profile, place: usize) -> Self {
        let control = &profile.controls[place];
        let is_first =
            profile.controls[..place].iter().all(|it| it.quantity != Quantity::PowerLimit);
        Self {
            place,
            first_setpoint: control.forms[0].setpoint,
            is_listed: is_first || control.is_measured_limit(),
            command: Command::new(control, profile),
            gauge: Gauge::default(),
            open: None,
            rows: Curtailments::default(),
            lead: VecDeque::new(),
            now: Duration::ZERO,
            excess: None,
            told_at: Duration::ZERO,
            refused_at: Duration::ZERO,
            acting: BTreeSet::new(),
            live_displays: BTreeSet::new(),
        }
    }

    pub fn control<'a>(&self, profile: &'a Profile) -> &'a Control {
        &profile.controls[self.place]
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.first_setpoint == other.first_setpoint
    }

    /// The same watch in the place of a new one, whose control may have more parts.
    pub fn moved_to(self, new: &Self, profile: &Profile) -> Self {
        let mut command = Command::new(new.control(profile), profile);
        command.inherit(self.command);
        Self { place: new.place, is_listed: new.is_listed, command, ..self }
    }

    pub fn curtailments(&self) -> Option<&Curtailments> {
        self.is_listed.then_some(&self.rows)
    }

    pub fn remembers(&self) -> impl Iterator<Item = usize> {
        let of_open = self.open.iter().flat_map(|open| {
            let writes = [Some(open.first), Some(open.last_write), open.late_poll];
            let shown = open.finding.iter().flat_map(|finding| finding.exchanges.iter().copied());
            writes.into_iter().flatten().map(|act| act.exchange).chain(shown)
        });
        of_open.chain(self.rows.slowest.iter().map(|measured| measured.exchange))
    }

    /// Whether a limit is known that may keep a battery from discharging.
    pub fn may_hold_back(&self, seen: &Snapshot) -> bool {
        let restricts = |form: &ControlForm| {
            let is_low = |value| form.holds_below(100.0, value, |id| seen.scaled(id));
            !self.command.is_off(form) && self.command.value(form.setpoint).is_some_and(is_low)
        };
        self.control(&seen.profile).forms.iter().any(restricts)
    }

    pub fn gap(&mut self) {
        self.command.gap();
        self.excess = None;
        self.open.iter_mut().for_each(|open| open.course.gap());
    }

    pub fn pause(&mut self) {
        self.command.pause();
        self.excess = None;
        self.open.iter_mut().for_each(|open| open.course.pause());
    }

    fn open_form<'a>(&self, profile: &'a Profile) -> Option<&'a ControlForm> {
        self.control(profile).form_of(self.open.as_ref()?.asked.setpoint)
    }

    fn setting<'a>(&mut self, seen: &'a Snapshot, terms: &'a Terms) -> Setting<'a> {
        let control = self.control(&seen.profile);
        Setting { control, seen, terms, nominal: self.gauge.nominal(control, seen, terms.nominal) }
    }

    fn phase(&self, form: &ControlForm, seen: &Snapshot, terms: &Terms) -> Phase {
        self.command.phase(form, Some(&seen.profile), self.now, terms.tolerance)
    }

    fn grace(&self, form: &ControlForm, terms: &Terms) -> Duration {
        terms.grace(form, |id| self.command.value(id))
    }
}
