//! A line on stderr for each finished step, and on a terminal a bar below them.

use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::console::{DIM, complain, say, style_of};
use super::plan::{countdown, describe_writes};
use crate::probe::Found;
use crate::run::{Event, Verdict};

pub struct Progress {
    bar: ProgressBar,
    several_units: bool,
    /// How many checks of the present unit went well. A logger has many devices, so each gets one
    /// line for all of those.
    quiet_checks: usize,
    is_soaking: bool,
    announced: BTreeSet<String>,
    has_counted_down: bool,
    /// Whether only the bar is shown.
    pub is_quiet: bool,
}

impl Progress {
    pub fn start() -> Self {
        Self::start_beside(false)
    }

    /// Shows no bar if `has_other_lines`, since it would be drawn into them.
    pub fn start_beside(has_other_lines: bool) -> Self {
        let in_ci = std::env::var_os("CI").is_some_and(|value| !value.is_empty());
        let is_watched = std::io::stderr().is_terminal() && !in_ci && !has_other_lines;
        let bar = if is_watched { ProgressBar::new(1) } else { ProgressBar::hidden() };
        if let Ok(style) =
            ProgressStyle::with_template("{elapsed_precise} {bar:24} {pos}/{len} {wide_msg}")
        {
            bar.set_style(style);
        }
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(500));
        }
        Self {
            bar,
            several_units: false,
            quiet_checks: 0,
            is_soaking: false,
            announced: BTreeSet::new(),
            has_counted_down: false,
            is_quiet: false,
        }
    }

    pub fn show(&mut self, event: Event<'_>) {
        match event {
            Event::Scanning { unit, units } => {
                if unit == *units.start() {
                    self.line(format!(
                        "looking for devices on units {unit}-{}; --unit skips this",
                        units.end()
                    ));
                }
                self.restart(units.len(), usize::from(unit - units.start()));
                self.bar.set_message(format!("unit {unit}"));
            }
            Event::Planned { checks, units } => {
                self.several_units = units > 1;
                self.restart(checks, 0);
            }
            Event::Checking { found, check } => {
                self.bar.set_message(check.id.clone() + &self.place(found))
            }
            Event::Soaking { left } => {
                let left = humantime::format_duration(Duration::from_secs(left.as_secs()));
                let text = format!("soaking; {left} left");
                if !std::mem::replace(&mut self.is_soaking, true) {
                    self.line(text.clone());
                }
                self.bar.set_message(text);
            }
            Event::AboutToWrite { found, policy, writes, pause }
                if !writes.is_empty() && !self.is_quiet =>
            {
                let text = describe_writes(policy, writes);
                // A logger's inverters all get the same.
                if self.announced.insert(text.clone()) {
                    self.bar.suspend(|| say(format!("On unit {}:\n{text}\n", found.unit)));
                }
                if let Some((time, notice)) = countdown(policy, writes)
                    && !self.has_counted_down
                {
                    self.has_counted_down = true;
                    *pause = time;
                    self.line(notice);
                }
            }
            Event::AboutToWrite { .. } => {}
            Event::CountingDown { seconds } => {
                self.bar.set_message(format!("writing starts in {seconds} s; Ctrl-C stops the run"))
            }
            Event::Restoring => self.bar.set_message("putting the old values back"),
            Event::Checked { found, record } => {
                self.bar.inc(1);
                if found.map.device.is_some()
                    && self.several_units
                    && record.verdict <= Verdict::Pass
                {
                    self.quiet_checks += usize::from(record.verdict == Verdict::Pass);
                    return;
                }
                let style = style_of(record.verdict);
                let verdict = record.verdict.name();
                let note = record.note.as_ref().map(|note| format!("  {DIM}{note}{DIM:#}"));
                let (id, place, note) = (&record.id, self.place(found), note.unwrap_or_default());
                self.line(format!("{style}{verdict}{style:#}  {id}{place}{note}"));
            }
            Event::Visited { found } => {
                let style = style_of(Verdict::Pass);
                let passed = std::mem::take(&mut self.quiet_checks);
                if passed > 0 {
                    let place = self.place(found);
                    self.line(format!("{style}pass{style:#}  {passed} checks{place}"));
                }
            }
        }
    }

    fn place(&self, found: &Found) -> String {
        let device = found.map.device.as_ref().map(|device| format!(" ({})", device.name));
        if self.several_units {
            format!(" on unit {}{}", found.unit, device.unwrap_or_default())
        } else {
            String::new()
        }
    }

    fn restart(&self, length: usize, position: usize) {
        self.bar.set_length(length as u64);
        self.bar.set_position(position as u64);
    }

    fn line(&self, text: String) {
        if !self.is_quiet {
            self.bar.suspend(|| complain(text));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
