//! Follows one power limit through a capture, and judges each curtailment.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::chart::Sample;
use super::command::{Asked, Command, Contradiction};
use super::course::{Course, Look};
use super::deadline::Phase;
use super::doubt::Doubt;
use super::row::{Ending, Open, Setting};
use super::terms::{Scene, Terms};
use crate::codec::shows;
use crate::model::passive::ledger::{Act, Lapse, Ledger};
use crate::model::passive::timeout::LAPSED_CURTAILMENT;
use crate::model::passive::witness::{Fate, UNSEEN_CLIENT, Write, lapsed};
use crate::model::plant::{
    Excess, Gauge, Limit, Power, WITHIN_LIMITS, has_stated_rank, level_of, overriding_point,
};
use crate::model::response::{BAND, Measurement};
use crate::model::{Compliance, Curtailments, Finding, Snapshot};
use crate::profile::{Control, ControlForm, Nominal, PointId, Profile, Quantity, Sources};
use crate::profile::{Ending as TimeoutEnding, is_power, prefix_of};

pub const LIMIT_ENDS: &str = "audit.limit-ends";
/// How long a value has to stand to be a curtailment of its own. A controller may write a new one in
/// each cycle.
const SHORTEST: Duration = Duration::from_secs(20);
/// How much of the time before and after a curtailment its chart shows, and the least time between
/// two of those readings.
const MARGIN: (Duration, Duration) = (Duration::from_secs(180), Duration::from_secs(10));
/// How far above a known base a percentage may go by one that has not been read.
const MOST_OVERSIZING: f64 = 1.5;
/// How far a display may be from a level, and still show it.
const ROUNDING: f64 = 0.5;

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
            let is_low = |value: f64| {
                form.per_level(|id| seen.scaled(id)).is_none_or(|one| value / one < 100.0)
            };
            !form.is_fallback
                && !self.command.is_off(form)
                && self.command.value(form.setpoint).is_some_and(is_low)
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

    /// Ends a curtailment whose time ran out so long ago that the plant has had its time to show that.
    pub fn exchange(&mut self, act: Act, seen: &Snapshot, terms: &Terms, ledger: &mut Ledger) {
        let before = std::mem::replace(&mut self.now, act.at.start);
        let Some(form) = self.open_form(&seen.profile) else { return };
        if let Phase::Over(end) = self.command.phase(form, None, before, terms.tolerance)
            && before > end + self.grace(form, terms)
        {
            self.settle_overdue(form, end, seen, terms, ledger);
        }
        self.command.note_request(form, act, terms.tolerance);
        let is_over = matches!(self.phase(form, seen, terms), Phase::Over(_));
        if let Some(open) = self.open.as_mut().filter(|open| open.last_write.client == act.client) {
            open.late_poll = open.late_poll.or(Some(act)).filter(|_| is_over);
        }
    }

    /// Ends the curtailment as lapsed, unless the plant shows that the device has kept it.
    fn settle_overdue(
        &mut self,
        form: &ControlForm,
        end: Duration,
        seen: &Snapshot,
        terms: &Terms,
        ledger: &mut Ledger,
    ) {
        let (grace, ends_freely) = (self.grace(form, terms), self.ends_freely(form));
        let Some(open) = &mut self.open else { return };
        if !open.course.is_still_held_after(end + terms.tolerance) {
            return self.close(Ending::Lapsed, end, seen, terms, ledger);
        }
        if !ends_freely || !open.course.is_still_held_after(end + grace) {
            return;
        }
        let remark = String::from("The device kept the limit after its time had run out.");
        let may_be_renewed = form.timeout.as_ref().is_some_and(|timeout| timeout.may_need_silence);
        // A setpoint with a display has rules of its own on that.
        if !open.remarks.contains(&remark) && !may_be_renewed && form.display.is_none() {
            let point = &seen.profile[form.setpoint];
            let age = self.now.saturating_sub(open.last_write.at.end).as_secs();
            let actual = format!(
                "the plant still at {}, {age} s after the last write",
                point.show(open.asked.value)
            );
            let finding =
                Finding::new("a limit that ends when its time has run out", actual).at(point);
            let gauges = seen.profile.controls[self.place].effect.measured.iter();
            let gauges = gauges.filter_map(|&id| seen.exchange(id));
            let exchanges = [open.last_write.exchange].into_iter().chain(gauges);
            blame_timer(finding.shown_by(exchanges), terms, ledger);
        }
        self.open.iter_mut().for_each(|open| open.remark(remark.clone()));
    }

    /// Whether the plant is left to itself when the timeout of the form ends.
    fn ends_freely(&self, form: &ControlForm) -> bool {
        let is_free = |ending: &TimeoutEnding| match *ending {
            TimeoutEnding::Free | TimeoutEnding::Resets(_) => true,
            TimeoutEnding::Reverts { fallback_switch } => {
                fallback_switch.is_none_or(|id| self.command.value(id) == Some(0.0))
            }
            TimeoutEnding::Keeps | TimeoutEnding::Fallback(_) => false,
        };
        form.timeout.as_ref().is_some_and(|timeout| timeout.endings.iter().all(is_free))
    }

    pub fn write(&mut self, write: &Write, seen: &Snapshot, terms: &Terms, ledger: &mut Ledger) {
        let (control, act) = (self.control(&seen.profile), write.act);
        self.now = act.at.start;
        let is_reached = Command::is_reached_by(write, control);
        if is_reached
            && let Some(form) = self.open_form(&seen.profile)
            && let Phase::Over(end) = self.phase(form, seen, terms)
        {
            // This write alone does not show that the client was still polling.
            if let Some(open) = &mut self.open {
                open.late_poll.take_if(|poll| poll.exchange == act.exchange);
            }
            self.settle_overdue(form, end, seen, terms, ledger);
        }
        if matches!(write.fate, Fate::Refused(_) | Fate::Unanswered) {
            return self.refuse(write, seen, terms);
        }
        self.command.take(write, control, terms.tolerance);
        if !is_reached {
            return;
        }
        let setting = self.setting(seen, terms);
        if self.open.is_none() && control.watchdog().is_some_and(|id| write.value(id).is_some()) {
            displayed_in_force(&setting)
                .into_iter()
                .for_each(|asked| self.command.adopt(asked, act));
        }
        let asked = self.command.asked(control).filter(|&asked| restricts(asked, &setting));
        if asked.is_some_and(|asked| self.goes_on(asked, act, &setting, ledger)) {
            return;
        }
        self.close(Ending::ByAClient, act.at.start, seen, terms, ledger);
        let Some(asked) = asked else { return self.excess = None };
        if self.excess.is_none() {
            self.told_at = act.at.start;
        }
        self.lead.retain(|sample| sample.at + MARGIN.0 * 4 >= act.at.start);
        let course = Course::new(act.at.start, self.lead.make_contiguous());
        self.open =
            Some(Open { lowest: level_of_asked(asked, &setting), ..Open::new(act, asked, course) });
    }

    /// Whether the write renews the open curtailment, or only moves its limit.
    fn goes_on(
        &mut self,
        asked: Asked,
        act: Act,
        setting: &Setting<'_>,
        ledger: &mut Ledger,
    ) -> bool {
        let Some(open) = self.open.as_mut().filter(|open| open.asked.setpoint == asked.setpoint)
        else {
            return false;
        };
        if open.asked != asked {
            let [old, new] = [open.asked, asked].map(|asked| level_of_asked(asked, setting));
            let is_slight = old.zip(new).is_some_and(|(old, new)| (old - new).abs() <= 1.0);
            let is_soon = act.date.is_some() && act.at.start < open.changed_at + SHORTEST;
            if act.client != open.first.client || !is_slight && !is_soon {
                return false;
            }
            (open.asked, open.changed_at, open.changes) = (asked, act.at.start, open.changes + 1);
            open.lowest = open.lowest.into_iter().chain(new).reduce(f64::min);
            if self.excess.is_none() && !is_slight {
                self.told_at = act.at.start;
            }
        }
        let is_renewal = act.at.start > open.last_write.at.end + setting.terms.tolerance;
        (open.last_write, open.late_poll) = (act, None);
        let form = setting.control.form_of(asked.setpoint).filter(|form| form.display.is_none());
        if is_renewal
            && form
                .is_some_and(|form| self.phase(form, setting.seen, setting.terms) == Phase::Running)
        {
            ledger.judged(LAPSED_CURTAILMENT, "renewal");
        }
        true
    }

    /// Lists a limit that the device has not taken. One that is refused again only lengthens its row.
    fn refuse(&mut self, write: &Write, seen: &Snapshot, terms: &Terms) {
        let setting = self.setting(seen, terms);
        let asked = self.command.asked_by(write, setting.control);
        let is_new = |&asked: &Asked| {
            Command::is_reached_by(write, setting.control)
                && restricts(asked, &setting)
                && self.open.as_ref().is_none_or(|open| open.asked != asked)
        };
        if let Some(asked) = asked.filter(is_new) {
            let row = setting.refused_row(write, asked, level_of_asked(asked, &setting));
            match self.rows.rows.last_mut() {
                Some(last)
                    if (&last.reason, last.limit, &last.client)
                        == (&row.reason, row.limit, &row.client) =>
                {
                    last.end = row.end;
                }
                _ => self.rows.add(row),
            }
        }
        if write.fate == Fate::Unanswered {
            self.gap();
        }
    }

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

    /// Deals with a read that does not give the limit which the client has written.
    fn judge_loss(
        &mut self,
        lost: Contradiction,
        form: &ControlForm,
        scene: &Scene<'_>,
        ledger: &mut Ledger,
    ) {
        let (seen, terms) = (scene.reading.latest, scene.terms);
        let setting = self.setting(seen, terms);
        let is_another_limit = !form.has_switch(lost.point)
            && lost.read.is_some_and(|value| {
                value != 0.0 && restricts(Asked { setpoint: form.setpoint, value }, &setting)
            });
        let is_complete = self.command.deadline(form).is_complete() && !lost.has_an_excuse;
        let phase = self.phase(form, seen, terms);
        let is_a_lapse = is_complete && (lost.was_confirmed || form.display.is_none());
        let (ending, end) = match phase {
            Phase::Due(end) | Phase::Over(end) if is_a_lapse => (Ending::Lapsed, end),
            // The valid time is unknown, and a display that is cleared is no other client's doing.
            Phase::Open if is_a_lapse && form.display.is_some() && lost.read.is_none() => {
                (Ending::Lapsed, self.now)
            }
            Phase::Untimed | Phase::Running if !lost.has_an_excuse => {
                if phase == Phase::Running
                    && lost.was_confirmed
                    && form.display.is_none()
                    && !is_another_limit
                {
                    self.blame_early_end(lost, scene, ledger);
                }
                if terms.sees_all || !lost.was_confirmed && !is_another_limit {
                    let label = seen.profile[lost.point].label();
                    let remark = format!("{label} did not read what the client had written.");
                    return self.open.iter_mut().for_each(|open| open.remark(remark.clone()));
                }
                (Ending::Replaced(lost.point), self.now)
            }
            _ => (Ending::Replaced(lost.point), self.now),
        };
        if ending == Ending::Lapsed && form.display.is_none() {
            ledger.judged(LIMIT_ENDS, "lapse");
        }
        self.close_on_sight(ending, end, scene, ledger);
        self.command.accept(lost, form);
    }

    fn blame_early_end(&self, lost: Contradiction, scene: &Scene<'_>, ledger: &mut Ledger) {
        let Some(open) = self.open.as_ref().filter(|open| open.remarks.is_empty()) else { return };
        let age = self.now.saturating_sub(open.last_write.at.end).as_secs();
        let finding = scene
            .reading
            .latest
            .finding(lost.point, "a limit that lasts until its time has run out");
        let finding = finding.adding(&format!(", {age} s after the last write"));
        blame_timer(finding.shown_by([open.last_write.exchange]), scene.terms, ledger);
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
        let is_due = sample.at > open.first.at.start + grace;
        open.lowest = Some(open.lowest.map_or(level, |lowest| lowest.min(level)));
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

    /// Ends the curtailment at a reading, which shows that its client still polls if it is that client's.
    fn close_on_sight(
        &mut self,
        ending: Ending,
        end: Duration,
        scene: &Scene<'_>,
        ledger: &mut Ledger,
    ) {
        let polled = self.open.as_mut().filter(|open| open.last_write.client == scene.act.client);
        polled.into_iter().for_each(|open| open.late_poll = open.late_poll.or(Some(scene.act)));
        self.close(ending, end, scene.reading.latest, scene.terms, ledger);
    }

    pub fn finish(&mut self, seen: &Snapshot, terms: &Terms, ledger: &mut Ledger) {
        if let Some(form) = self.open_form(&seen.profile)
            && let Phase::Over(end) = self.phase(form, seen, terms)
        {
            self.settle_overdue(form, end, seen, terms, ledger);
        }
        self.close(Ending::EndOfCapture, self.now, seen, terms, ledger);
    }

    fn close(
        &mut self,
        ending: Ending,
        end: Duration,
        seen: &Snapshot,
        terms: &Terms,
        ledger: &mut Ledger,
    ) {
        let setting = self.setting(seen, terms);
        let Some((form, open)) = self.open_form(&seen.profile).zip(self.open.take()) else {
            return;
        };
        if ending != Ending::ByAClient {
            self.excess = None;
        }
        if ending == Ending::Lapsed {
            self.command.end(form);
            book_lapse(&open, form, end, seen, ledger);
        }
        if open.course.shows_it_followed(end).is_ok() {
            self.acting.insert(form.setpoint);
        }
        for (name, estimate) in
            open.course.step_times().filter(|_| open.changes == 0 && open.first.date.is_some())
        {
            let measured = Measurement::new(name, estimate, open.first.exchange);
            let of_unit =
                |it| Measurement { check: WITHIN_LIMITS.into(), unit_id: terms.unit, ..it };
            measured.map(of_unit).into_iter().for_each(|measured| self.rows.measure(measured));
        }
        let finding = open.finding.clone();
        // An absolute limit may turn out to be above the nominal power.
        let is_a_limit = open.lowest.is_none_or(|level| level < 100.0);
        let row = open.into_row(ending, end, &setting);
        if let Some(finding) = finding {
            let is_warning = row.verdict == Compliance::Partly || !terms.sees_all;
            ledger.blame(WITHIN_LIMITS, None, finding.only_warning(is_warning));
        } else if row.verdict == Compliance::Followed {
            ledger.judged(WITHIN_LIMITS, "curtailment");
        }
        if is_a_limit {
            self.rows.add(row);
        }
    }
}

/// Books a lapse for the timeline, and against a client that has polled on. A setpoint with a display
/// has rules of its own on that.
fn book_lapse(
    open: &Open,
    form: &ControlForm,
    end: Duration,
    seen: &Snapshot,
    ledger: &mut Ledger,
) {
    if form.display.is_some() {
        return;
    }
    ledger.lapses.push(Lapse { setpoint: form.setpoint, at: end, is_seen: false });
    let ends_under_polling =
        form.timeout.as_ref().is_some_and(|timeout| timeout.ends_under_polling());
    if let Some(poll) = open.late_poll.filter(|_| ends_under_polling) {
        let point = &seen.profile[form.setpoint];
        let expected = "a new write before the timer runs out";
        let finding = lapsed(expected, &point.show(open.asked.value), open.last_write, poll);
        ledger.blame_for(
            LAPSED_CURTAILMENT,
            poll,
            finding.at(point).shown_by([open.last_write.exchange]),
        );
    }
}

fn blame_timer(mut finding: Finding, terms: &Terms, ledger: &mut Ledger) {
    finding.actual.extend((!terms.sees_all).then_some(UNSEEN_CLIENT));
    ledger.blame(LIMIT_ENDS, None, finding.only_warning(!terms.sees_all));
}

/// The read-only points that show what the controller asks of the plant.
fn displays(control: &Control) -> impl Iterator<Item = PointId> {
    [control.shows, control.result(), control.effect.computed].into_iter().flatten()
}

/// The setpoint that the displays show to govern.
fn displayed_in_force(setting: &Setting<'_>) -> Option<Asked> {
    let Setting { control, seen, .. } = *setting;
    control.forms.iter().find_map(|form| {
        let asked = Asked { setpoint: form.setpoint, value: seen.specified_number(form.display?)? };
        let level = level_of_asked(asked, setting)?;
        let is_result = control.result().is_none_or(|id| shows(seen.number(id), level));
        // A register that is idle may read 0.
        let governs =
            control.mode.as_ref().and_then(|mode| Some(seen.number(mode.point)? == mode.governs));
        (is_result && governs.unwrap_or(level != 0.0)).then_some(asked)
    })
}

/// The level of a setpoint's value. An absolute one goes by its own base, or else by the nominal power.
fn level_of_asked(asked: Asked, setting: &Setting<'_>) -> Option<f64> {
    let Setting { control, seen, nominal, .. } = *setting;
    let unit = &seen.profile[asked.setpoint].unit;
    let by_nominal = || Some(nominal.filter(|_| is_power(unit))? / 100.0 / prefix_of(unit));
    let form = control.form_of(asked.setpoint)?;
    let per_level = if is_power(unit) { by_nominal() } else { None }
        .or_else(|| form.per_level(|id| seen.scaled(id)));
    if asked.value == 0.0 { Some(0.0) } else { Some(asked.value / per_level?) }
}

fn restricts(asked: Asked, setting: &Setting<'_>) -> bool {
    level_of_asked(asked, setting).is_none_or(|level| level < 100.0)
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
