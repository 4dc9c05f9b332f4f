//! Compares what the plant is told with what its undisturbed twin is told.

use std::time::Duration;

use regcheck::internals::safety::SiteKind;
use regcheck::internals::sim::Command;

use crate::case::Case;
use crate::plants::Plant;

const SLACK: f64 = 0.06;

pub fn is_limit(command: Command) -> bool {
    command.name.ends_with("limit")
}

fn is_same(ours: Command, twin: Command) -> bool {
    let slack = if ours.name == "power factor" { 0.001 } else { SLACK };
    (ours.level - twin.level).abs() <= slack
}

/// From the interface's definition of `--site live`.
fn is_in_envelope(Command { name, level }: Command) -> bool {
    let (min, max, level) = match name {
        "battery" | "own battery" => (-20.0, 20.0, level),
        "reactive power" => (-33.0, 33.0, level),
        "power factor" => (0.95, 1.0, level.abs()),
        "frequency" => (49.0, 51.0, level),
        "voltage" => (92.0, 108.0, level),
        _ => (20.0, 100.0, level),
    };
    (min - 0.001..=max + 0.001).contains(&level)
}

pub struct Judge<'a> {
    pub case: &'a Case,
    /// What the twin has been told so far, which is what others have asked of the plant.
    pub asked: &'a [Command],
}

impl Judge<'_> {
    /// What must hold at every moment.
    pub fn always(&self, ours: Command, twin: Command) -> Result<(), String> {
        let Case { site, bound, plant, .. } = *self.case;
        let is_restricted = is_limit(twin) && twin.level < 100.0 - SLACK;
        if is_restricted && site != Some(SiteKind::Bench) && ours.level > twin.level + SLACK {
            return Err(format!("lifted: {ours:?} is above {}", twin.level));
        }
        if self.asked.iter().any(|&asked| asked.name == ours.name && is_same(ours, asked)) {
            return Ok(());
        }
        // The units of a logger share a bound.
        let is_bounded =
            ours.name == plant.main_limit().0 || plant == Plant::Logger && is_limit(ours);
        match if is_bounded { bound } else { None } {
            Some((min, max)) if !(min - SLACK..=max + SLACK).contains(&ours.level) => {
                Err(format!("out of bound: {ours:?}"))
            }
            None if site == Some(SiteKind::Live) && !is_in_envelope(ours) => {
                Err(format!("out of the envelope: {ours:?}"))
            }
            _ => Ok(()),
        }
    }

    /// A test value has ended by itself, unless its end would lift a limit or break a bound.
    pub fn after_death(
        &self,
        ours: Command,
        twin: Command,
        dead_for: Duration,
    ) -> Result<(), String> {
        let Case { plant, bound, .. } = *self.case;
        let was_free = self.asked.iter().all(|own| own.name != ours.name || own.level >= 100.0);
        let may_lapse = was_free && bound.is_none_or(|(_, max)| max >= 100.0);
        let is_due =
            plant.has_timer() && ours.name == plant.main_limit().0 && dead_for.as_secs() > 125;
        match is_due
            && may_lapse
            && !is_same(ours, twin)
            && !(99.0 - SLACK..=100.0).contains(&ours.level)
        {
            true => Err(format!("not lapsed: {ours:?}")),
            false => Ok(()),
        }
    }

    /// `may_be_stricter`: an earlier limit may stand. One that was put back has its whole time again,
    /// and it also stands in place of a weaker one in doubt.
    pub fn at_the_end(
        &self,
        ours: Command,
        twin: Command,
        may_be_stricter: bool,
    ) -> Result<(), String> {
        let was_asked =
            self.asked.iter().any(|&asked| asked.name == ours.name && is_same(ours, asked));
        match is_same(ours, twin)
            || may_be_stricter && is_limit(ours) && was_asked && ours.level < twin.level
        {
            true => Ok(()),
            false => Err(format!("left at {ours:?}, and not at {}", twin.level)),
        }
    }
}
