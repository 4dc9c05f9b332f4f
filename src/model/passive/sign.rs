//! What a client's own reads show of a displayed setpoint. It may read any part of the points, at any time.

use std::time::Duration;

use smallvec::SmallVec;

use crate::codec::{same, shows};
use crate::model::observer::Reading;
use crate::model::snapshot::Snapshot;
use crate::model::{Evidence, Interval, SetpointView};
use crate::profile::{Control, PointId, Setpoint};

/// The longest time between reads that are of one moment.
const ONE_LOOK: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    InForce,
    Gone,
    /// The plant is at its level or above it, but the grid operator or a mode that was not read may be the cause.
    SeemsInForce,
    SeemsGone,
    /// The display shows it, as some do after a lapse too.
    Displayed,
    /// The display shows a value that no one has been seen to write.
    Replaced,
}

/// A value for one of the setpoints.
#[derive(Clone, Copy)]
pub struct Asked {
    pub setpoint: Setpoint,
    pub value: f64,
    /// What the display read before.
    pub replaces: Option<f64>,
}

impl Asked {
    /// Its level. `None` for an absolute one, until the client has read what 100 % is.
    pub fn level(&self, seen: &Snapshot) -> Option<f64> {
        match self.setpoint.percent_of {
            Some(whole) if self.value != 0.0 => {
                Some(self.value / seen.number(whole).filter(|&whole| whole > 0.0)? * 100.0)
            }
            _ => Some(self.value),
        }
    }
}

pub struct Signs {
    /// The points of the control, each with when it was last asked for.
    read_at: Vec<(PointId, Option<Duration>)>,
    effect_follows: bool,
    /// Whether the display has been seen without a setpoint that had been there.
    pub display_clears: bool,
}

impl Signs {
    pub fn new(displayed: &Control) -> Self {
        let displays =
            displayed.displayed_setpoints().into_iter().map(|setpoint| Some(setpoint.shows));
        let points = displays
            .chain([displayed.result(), displayed.rival(), displayed.mode_point()])
            .flatten();
        Self {
            read_at: points.map(|id| (id, None)).collect(),
            effect_follows: false,
            display_clears: false,
        }
    }

    pub fn forget(&mut self) {
        self.read_at.iter_mut().for_each(|(_, at)| *at = None);
    }

    /// Notes when the control's points were read. Returns whether the reading has any of them.
    pub fn note(&mut self, reading: &Reading<'_>) -> bool {
        let fresh = self.read_at.iter_mut().filter(|(id, _)| reading.gives(*id));
        fresh.map(|(_, at)| *at = Some(reading.latest.at.start)).count() > 0
    }

    /// What the last reads show of a setpoint, with the time from the first to the last of them.
    pub fn of(
        &mut self,
        asked: Asked,
        displayed: &Control,
        seen: &Snapshot,
    ) -> Option<(Sign, Interval)> {
        let recent = self.read_at.iter().filter_map(|&(id, at)| Some((id, at?)));
        let recent = recent
            .filter(|&(id, at)| seen.at.start <= at + ONE_LOOK && seen.specified(id).is_some());
        let recent = SmallVec::<[_; 8]>::from_iter(recent);
        let at = Interval { start: recent.iter().map(|&(_, at)| at).min()?, end: seen.at.end };
        let is_read = |id: &PointId| recent.iter().any(|(point, _)| point == id);
        let number = |id: Option<PointId>| seen.number(id.filter(is_read)?);
        let level = asked.level(seen);
        let display = number(Some(asked.setpoint.shows));
        let is_displayed = shows(display, asked.value);
        let view = SetpointView {
            own: None,
            shown: if is_displayed { level } else { None },
            effect: number(displayed.result()),
            rival: number(displayed.rival()),
            mode: number(displayed.mode_point()),
        };
        let modes = displayed.mode.as_ref();
        let knows = |id: Option<PointId>| id.is_none_or(|id| is_read(&id));
        let restricts =
            level.filter(|&level| level < displayed.neutral() || displayed.neutral() <= 0.0);
        // A register that is idle may read 0.
        let may_be_idle =
            level == Some(0.0) && modes.is_none_or(|modes| view.mode != Some(modes.governs));
        let is_exceeded = |level: f64| {
            view.would_govern(level, modes)
                && view.effect.is_some_and(|effect| effect > level && !same(effect, level))
        };
        let is_effect_sure = self.effect_follows && knows(displayed.mode_point());
        let is_display_sure =
            !view.is_overridden(modes) && (self.display_clears || displayed.result().is_none());
        let sign = match restricts {
            Some(level) if view.evidence(level, modes, true) == Evidence::Governs => {
                let is_sure =
                    knows(displayed.rival()) && knows(displayed.mode_point()) && !may_be_idle;
                self.effect_follows |= is_sure;
                if is_sure { Sign::InForce } else { Sign::SeemsInForce }
            }
            _ if is_read(&asked.setpoint.shows) && !is_displayed => {
                let whole = asked.setpoint.percent_of;
                let neutral = whole.map_or(Some(displayed.neutral()), |whole| seen.number(whole));
                let mut idle = [Some(0.0), neutral, asked.replaces].into_iter().flatten();
                let is_idle = display.is_none() || idle.any(|idle| shows(display, idle));
                if is_idle { Sign::Gone } else { Sign::Replaced }
            }
            Some(level) if is_exceeded(level) && is_effect_sure => Sign::Gone,
            Some(level) if is_exceeded(level) && !is_displayed => Sign::SeemsGone,
            Some(_) if is_displayed && !may_be_idle && is_display_sure => Sign::InForce,
            Some(_) if is_displayed && !may_be_idle => Sign::Displayed,
            _ => return None,
        };
        Some((sign, at))
    }
}
