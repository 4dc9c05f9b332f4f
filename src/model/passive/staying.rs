//! A setting that changes with no write and no timer.

use std::collections::BTreeMap;
use std::time::Duration;

use super::ledger::{Act, Ledger};
use super::witness::{Fate, UNSEEN_CLIENT, Witness, Write};
use super::writes::is_stored;
use crate::model::Snapshot;
use crate::model::observer::Reading;
use crate::profile::{Control, ControlForm, PointId, Profile};

pub const SETTINGS_STAY: &str = "audit.settings-stay";
/// How long a value has to stand before it counts as a setting's: one that a client has written, and
/// one that was found. A clock may be writable too.
const STOOD_FOR: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(120)];

pub struct Staying {
    settings: BTreeMap<PointId, Setting>,
    /// How long a write may take to move any point.
    patience: Duration,
    sees_all: bool,
    /// What each point was given last. A write that repeats this moves nothing.
    written: BTreeMap<PointId, Option<f64>>,
    /// The last write that may have moved any point.
    last_change: Option<Duration>,
}

#[derive(Default)]
struct Setting {
    /// The timers that may end it, unless they read 0.
    timers: Vec<PointId>,
    standing: Option<Standing>,
}

/// A value that has been read.
struct Standing {
    value: f64,
    since: Duration,
    last: Act,
}

/// The timers of a control. `None` if it has a timeout that nothing turns off.
fn timers_of(control: &Control) -> Option<Vec<PointId>> {
    let of_form = |form: &ControlForm| {
        let timeout = form.timeout.as_ref()?;
        Some(timeout.timer().filter(|_| timeout.reverts()).map(|timer| timer.point))
    };
    control.forms.iter().filter_map(of_form).collect()
}

impl Staying {
    pub fn new(profile: &Profile, patience: Duration, sees_all: bool) -> Self {
        // Such a point may be a switch with a timer that no control describes.
        let upsets = |id| profile.controls.iter().any(|control| control.upset_by.contains(&id));
        let setting = |id: PointId| {
            let point = &profile[id];
            if profile.is_length_of_a_timeout(id) {
                return Some((id, Setting::default()));
            }
            let controls = Vec::from_iter(profile.controls_with(id));
            let is_kept = !controls.is_empty() || is_stored(profile, id) && !upsets(id);
            let moves = point.write_only || point.is_counter || profile.is_transient(id);
            let timers = controls.into_iter().map(timers_of).collect::<Option<Vec<_>>>()?.concat();
            (is_kept && !moves).then_some((id, Setting { timers, standing: None }))
        };
        let writable = profile.ids_where(|point| point.tier.is_some());
        let settings = writable.into_iter().filter_map(setting).collect();
        Self { settings, patience, sees_all, written: BTreeMap::new(), last_change: None }
    }
}

impl Witness for Staying {
    fn gap(&mut self) {
        self.settings.values_mut().for_each(|setting| setting.standing = None);
        self.written.clear();
    }

    fn write(&mut self, write: &Write, latest: &Snapshot, _: &mut Ledger) {
        for &(id, value) in write.values.iter().filter(|(id, _)| !latest.profile.is_trigger(*id)) {
            let value = value.filter(|_| write.fate == Fate::Taken);
            let is_repeat = self.written.insert(id, value) == Some(value) && value.is_some();
            let standing = self.settings.get(&id).and_then(|setting| setting.standing.as_ref());
            if !is_repeat || standing.is_some_and(|standing| Some(standing.value) != value) {
                self.last_change = Some(write.act.at.end);
            }
        }
        if write.values.is_empty() {
            self.last_change = Some(write.act.at.end);
        }
    }

    fn reading(&mut self, act: Act, reading: &Reading<'_>, ledger: &mut Ledger) {
        let (seen, now) = (reading.latest, act.at.start);
        let Some((&first, &last)) = reading.fresh.first().zip(reading.fresh.last()) else { return };
        for (&id, setting) in
            self.settings.range_mut(first..=last).filter(|(id, _)| reading.gives(**id))
        {
            let is_untimed = setting.timers.iter().all(|&timer| seen.number(timer) == Some(0.0));
            let (before, value) = (setting.standing.take(), seen.specified_number(id));
            let Some(value) = value.filter(|_| is_untimed) else { continue };
            let since = before.as_ref().filter(|before| before.value == value).map(|it| it.since);
            setting.standing = Some(Standing { value, since: since.unwrap_or(now), last: act });
            let Some(before) = before else { continue };
            let is_written = self.written.get(&id) == Some(&Some(before.value));
            let stood_for = before.last.at.start.saturating_sub(before.since);
            let is_undisturbed =
                self.last_change.is_none_or(|at| before.last.at.start > at + self.patience);
            if stood_for < STOOD_FOR[usize::from(!is_written)] || !is_undisturbed {
                continue;
            }
            if before.value == value {
                ledger.judged(SETTINGS_STAY, "reading");
            } else if is_written || self.sees_all {
                let expected = format!("{}, as before", seen.profile[id].show(before.value));
                let mut finding = seen.finding(id, expected).adding(", with no write and no timer");
                finding.actual.extend((!self.sees_all).then_some(UNSEEN_CLIENT));
                let finding = finding.shown_by([before.last.exchange]).caused_by("settings change");
                ledger.blame(SETTINGS_STAY, None, finding);
            }
        }
    }

    fn remembers(&self) -> Vec<usize> {
        let standing = self.settings.values().filter_map(|setting| setting.standing.as_ref());
        standing.map(|standing| standing.last.exchange).collect()
    }
}
