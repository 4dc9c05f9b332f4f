//! A display setpoint as it was found: the levels to test it with, and those to leave behind.

use super::hazard::Hazard;
use super::ledger::{Change, Displayed};
use crate::codec::{same, shows};
use crate::model::{SetpointView, Snapshot};
use crate::profile::{Control, Mode, PointId, Range, Setpoint, Timer};
use crate::wire::Bytes;

/// Where test levels lie between the floor and the ceiling: high, to cost the plant little.
const LEVEL_FRACTIONS: [f64; 4] = [0.875, 0.825, 0.925, 0.775];

/// The narrowest band, as a share of the neutral level, whose test levels can be told apart.
const NARROWEST_BAND: f64 = 0.02;

/// The value that stands in for 100 % of an absolute setpoint whose base is missing.
const NOMINAL_BASE: f64 = 1000.0;

#[derive(Clone)]
pub struct LiveSetpoint {
    pub setpoint: Setpoint,
    pub control: Control,
    /// The setting with the valid time.
    pub timer: Timer,
    /// Test levels that no one would take for an idle value or for the grid operator's.
    pub levels: [f64; 4],
    /// Whether what is written shows.
    pub works: bool,
    /// Whether what is written governs the plant.
    pub effect_follows: bool,
    /// Whether the effect follows by a ramp. One look at it then proves nothing.
    pub effect_ramps: bool,
    pub watched: Vec<PointId>,
    /// The point's value for a level of 1, if the device gives its base.
    pub base: Option<f64>,
    /// `--bound` on either form of the setpoint, as levels.
    pub allowed: Option<Range>,
    pub found: Snapshot,
}

impl LiveSetpoint {
    pub fn modes(&self) -> Option<&Mode> {
        self.control.mode.as_ref()
    }

    pub fn per_level(&self) -> f64 {
        let nominal =
            || self.found.number(self.setpoint.shows).unwrap_or_default().max(NOMINAL_BASE) / 100.0;
        self.base.unwrap_or_else(nominal)
    }

    pub fn value(&self, level: f64) -> f64 {
        level * self.per_level()
    }

    pub fn level(&self, value: f64) -> f64 {
        value / self.per_level()
    }

    pub fn view(&self, snapshot: &Snapshot) -> SetpointView {
        let level = |id| snapshot.number(id).map(|value| self.level(value));
        let percent = |id: Option<PointId>| self.base.and(id).and_then(|id| snapshot.number(id));
        SetpointView {
            own: level(self.setpoint.write),
            shown: level(self.setpoint.shows),
            effect: percent(self.control.result()),
            rival: percent(self.control.rival()),
            mode: self.control.mode_point().and_then(|id| snapshot.specified_number(id)),
        }
    }

    /// The level that was in force before we wrote anything.
    pub fn found_level(&self) -> Option<f64> {
        self.view(&self.found).in_force(self.modes(), self.effect_follows || self.effect_ramps)
    }

    fn allows(&self, level: f64) -> bool {
        self.allowed.is_none_or(|allowed| allowed.contains(level))
    }

    /// The levels to leave behind, best first. A real restriction has no substitute.
    pub fn put_back(&self) -> Result<Vec<f64>, f64> {
        let neutral = self.control.neutral();
        let found = self.found_level();
        let rival =
            self.view(&self.found).rival.filter(|&rival| rival > neutral && found.is_none());
        let wanted = match found {
            Some(level) if level < neutral || self.base.is_none() => vec![level],
            _ => [found.filter(|&level| level != neutral), rival, Some(neutral)]
                .into_iter()
                .flatten()
                .collect(),
        };
        let possible: Vec<f64> =
            wanted.iter().copied().filter(|&level| self.allows(level)).collect();
        if possible.is_empty() {
            Err(wanted.last().copied().unwrap_or(neutral))
        } else {
            Ok(possible)
        }
    }

    /// The nearest level that the setpoint's register, and each that shows it, can hold.
    fn representable(&self, level: f64) -> f64 {
        let own = [self.setpoint.write, self.setpoint.shows].map(|id| (id, self.per_level()));
        let effect = self.control.result().map(|id| (id, 1.0));
        own.into_iter().chain(effect).fold(level, |level, (id, per_level)| {
            let held = self.found.profile[id].format.nearest(level * per_level) / per_level;
            if same(held, level) { level } else { held }
        })
    }

    /// Chooses the test levels. `room` has the levels that are legal, and that the site allows.
    pub fn choose_levels(&mut self, room: Range) -> Result<(), Hazard> {
        let view = self.view(&self.found);
        let neutral = self.control.neutral();
        let allowed = self.allowed.unwrap_or(Range::ALL).and(room);
        let floor = allowed.min.max(0.0);
        let ceiling = neutral.min(allowed.max);
        let wide_enough = |ceiling: &f64| ceiling - floor >= NARROWEST_BAND * neutral;
        // Below the grid operator if there is room, since only there does the effect show.
        let ceiling = [view.rival.map(|rival| rival.min(ceiling)), Some(ceiling)]
            .into_iter()
            .flatten()
            .find(wide_enough);

        let ceiling = ceiling.ok_or(Hazard::NoRoom)?;
        let band = ceiling - floor;
        let rounded = |level: f64| self.representable((level * 100.0).round() / 100.0);
        let levels = LEVEL_FRACTIONS.map(|fraction| {
            let level = floor + band * fraction;
            let taken = shows(view.shown, rounded(level)) || shows(view.own, rounded(level));
            rounded(level + if taken { band / 80.0 } else { 0.0 })
        });
        // In whole numbers, a narrow band's levels fall on each other or on the idle value.
        let mut rising: Vec<f64> = levels.into_iter().chain([floor, ceiling]).collect();
        rising.sort_by(f64::total_cmp);
        if rising.windows(2).any(|pair| same(pair[0], pair[1])) {
            return Err(Hazard::NoRoom);
        }
        self.levels = levels;
        Ok(())
    }

    /// Fills in the journal entry. It is done again once more is known: an effect that never follows says nothing of what was found.
    pub fn describe_in(&self, change: &mut Change) {
        let profile = &self.found.profile;
        let point = &profile[self.setpoint.write];
        let shown = &profile[self.setpoint.shows];
        // A display that showed nothing of ours, or a masked effect, teaches nothing new.
        let mut informed = self.clone();
        informed.effect_follows |=
            !self.works || !self.view(&self.found).would_govern(self.levels[2], self.modes());
        if let Ok(levels) = informed.put_back() {
            change.put_back = levels
                .iter()
                .map(|&level| Bytes::from(point.format.encode(self.value(level))))
                .collect();
            change.released = informed.found_level().is_none();
        }
        change.display = Some(Displayed {
            shows: shown.span,
            format: shown.format,
            reads_back: self.works,
            first_shown: self.found.number(self.setpoint.shows),
            unremarkable: Vec::new(),
            yielded: false,
        });
    }
}
