//! Holds each reading of the power against the limit.

use std::time::Duration;

use super::levels::level_of_asked;
use super::{LIMIT_ENDS, LimitWatch, MARGIN};
use crate::model::Snapshot;
use crate::model::passive::LONGEST_RAMP;
use crate::model::passive::controls::chart::Sample;
use crate::model::passive::controls::course::Look;
use crate::model::passive::controls::deadline::Phase;
use crate::model::passive::controls::doubt::Doubt;
use crate::model::passive::controls::row::{Ending, Setting};
use crate::model::passive::controls::terms::Scene;
use crate::model::passive::ledger::Ledger;
use crate::model::passive::witness::UNSEEN_CLIENT;
use crate::model::plant::{Excess, Limit, Power, has_stated_rank, level_of, overriding_point};
use crate::model::response::BAND;
use crate::profile::{Control, ControlForm, Nominal, PointId, Sources};

/// How far above a known base a percentage may go by one that has not been read.
const MOST_OVERSIZING: f64 = 1.5;
/// How far a display may be from a level, and still show it.
const ROUNDING: f64 = 0.5;

impl LimitWatch {
    /// `battery` says why a battery may keep the plant above the limit.
    pub fn reading(&mut self, scene: &Scene<'_>, battery: Option<Doubt>, ledger: &mut Ledger) {
        let (reading, seen) = (scene.reading, scene.reading.latest);
        let form = self.open_form(&seen.profile);
        if let Some((contradiction, form)) = self.command.read(scene, form).zip(form) {
            self.judge_loss(contradiction, form, scene, ledger);
        }
        let control = self.control(&seen.profile);
        if !control.effect.measured.iter().any(|&id| reading.gives(id)) {
            return;
        }
        let setting = self.setting(seen, scene.terms);
        let Some(power) = Power::read(control, reading, scene.inputs, setting.nominal) else {
            return;
        };
        let available = control
            .effect
            .available
            .and_then(|id| level_of(id, reading, scene.inputs, setting.nominal));
        let sample = Sample { at: scene.now(), power: power.level, available };
        for id in displays(control).filter(|&id| scene.recent(id).is_some_and(|value| value > 0.0))
        {
            self.live_displays.insert(id);
        }
        self.judge_power(&power, sample, battery, scene, &setting, ledger);
        self.keep_for_charts(sample);
    }

    fn judge_power(
        &mut self,
        power: &Power,
        sample: Sample,
        battery: Option<Doubt>,
        scene: &Scene<'_>,
        setting: &Setting<'_>,
        ledger: &mut Ledger,
    ) {
        let Setting { control, seen, terms, .. } = *setting;
        let Some((open, form)) = self.open.as_ref().zip(self.open_form(&seen.profile)) else {
            return;
        };
        let (asked, is_held) = (open.asked, open.course.is_held());
        let Some(level) = level_of_asked(asked, setting) else { return };
        let limit = level.max(0.0);
        let is_shown = self.shows_in_force(level, scene);
        let is_above = power.level > limit + BAND;
        match self.phase(form, seen, terms) {
            Phase::Due(end) | Phase::Over(end) if is_above && is_held && !is_shown => {
                if form.display.is_none() {
                    ledger.judged(LIMIT_ENDS, "lapse");
                }
                return self.close_on_sight(Ending::Lapsed, end, scene, ledger);
            }
            _ => {}
        }
        let doubt = self.doubt(form, level, is_shown, scene).or(battery).or_else(|| {
            let base = unread_base(control, form, seen);
            let most =
                power.most_under(if base.is_some() { limit * MOST_OVERSIZING } else { limit });
            if power.level <= most { power.missing.or(base).map(Doubt::Unread) } else { None }
        });
        let grace = self.grace(form, terms);
        let Some(open) = &mut self.open else { return };
        let is_due = sample.at > open.first.at.start + grace + LONGEST_RAMP;
        if !self.command.may_have_changed(asked.setpoint) {
            open.lowest = Some(open.lowest.map_or(level, |lowest| lowest.min(level)));
        }
        open.course.add(&Look { sample, limit, highest: power.highest, doubt, is_due });
        if !is_above || doubt.is_some() {
            self.excess = None;
            if is_above {
                self.told_at = sample.at;
            }
            return;
        }
        let first = || {
            Excess::new(limit, sample.at, seen.exchange(power.gauge))
                .under_a_limit_since(self.told_at)
        };
        let excess = self.excess.get_or_insert_with(first);
        if excess.has_lasted(power.level, sample.at, grace) && open.finding.is_none() {
            let write = Some(open.first.exchange);
            let limit = Limit { level: limit, point: asked.setpoint, value: asked.value, write };
            let seconds = sample.at.saturating_sub(open.first.at.start).as_secs();
            let mut finding = power
                .finding(control, scene.reading, &limit)
                .adding(&format!(" after {seconds} s"));
            finding.actual.extend((!terms.sees_all).then_some(UNSEEN_CLIENT));
            open.finding = Some(finding);
            if self.command.lacks_a_new_enable(form)
                && seen.profile[form.setpoint].in_model.is_some()
            {
                open.remark("The client did not write the enable again after the value, and some inverters need that.".into());
            }
        }
    }

    /// Whether the controller itself shows that it asks for no more than this level.
    fn shows_in_force(&self, level: f64, scene: &Scene<'_>) -> bool {
        let seen = scene.reading.latest;
        let control = self.control(&seen.profile);
        displays(control).filter(|id| self.live_displays.contains(id)).any(|id| {
            let shown = scene
                .recent(id)
                .and_then(|_| control.level_at(&seen.profile, id, |id| seen.scaled(id)));
            shown.is_some_and(|shown| shown <= level.max(0.0) + ROUNDING)
        })
    }

    /// Why the plant need not keep to the limit now.
    fn doubt(
        &self,
        form: &ControlForm,
        level: f64,
        is_shown: bool,
        scene: &Scene<'_>,
    ) -> Option<Doubt> {
        let control = self.control(&scene.reading.latest.profile);
        let is_used = self.acting.contains(&form.setpoint)
            || scene.terms.configured == Some(form.setpoint)
            || !control.effect.is_optional
                && control.sources != Some(Sources::Configured)
                && has_stated_rank(control, form);
        let of_writes = || {
            let unread = displays(control).find(|&id| scene.recent(id).is_none());
            let unused = (!is_used).then_some(Doubt::MayBeUnused(unread));
            unused.or_else(|| self.command.doubt(control, form, scene))
        };
        let overriding = || {
            let id = overriding_point(control, level, scene.reading, scene.inputs)?;
            Some(if scene.recent(id).is_some() { Doubt::Overridden(id) } else { Doubt::Unread(id) })
        };
        if is_shown { None } else { of_writes() }.or_else(overriding)
    }

    /// Keeps a reading for the chart of the curtailment before, and for that of the next.
    fn keep_for_charts(&mut self, sample: Sample) {
        if self.lead.back().is_some_and(|last| sample.at < last.at + MARGIN.1) {
            return;
        }
        // What the plant gave before it came to this limit says nothing of the next.
        let is_held = self.open.as_ref().is_some_and(|open| open.course.is_held());
        self.lead.retain(|old| {
            old.at + MARGIN.0 >= sample.at && !(is_held && old.power > sample.power + BAND)
        });
        self.lead.push_back(sample);
        if let Some(row) = self.rows.rows.last_mut().filter(|_| self.open.is_none())
            && let Some(chart) = &mut row.chart
        {
            let after = sample.charted(Duration::from_secs_f64(row.seconds), None);
            if after.seconds <= chart.length + MARGIN.0.as_secs_f64() {
                chart.samples.push(after);
            }
        }
    }
}

/// The read-only points that show what the controller asks of the plant.
fn displays(control: &Control) -> impl Iterator<Item = PointId> {
    [control.shows, control.result(), control.effect.computed].into_iter().flatten()
}

/// A point without which a percentage may go by a larger base than the nominal power that is known.
fn unread_base(control: &Control, form: &ControlForm, seen: &Snapshot) -> Option<PointId> {
    let is_unread = |nominal: &&Nominal| {
        matches!(nominal, Nominal::Implied { .. })
            && nominal.point().is_some_and(|id| seen.answer(id).is_none())
    };
    let base = control.effect.nominals.iter().find(is_unread)?;
    base.point().filter(|_| matches!(form.nominal, Nominal::Fixed(_)))
}
