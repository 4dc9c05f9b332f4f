//! How a curtailment ends without a write, and what is booked when it has ended.

use std::time::Duration;

use super::levels::restricts;
use super::{LIMIT_ENDS, LimitWatch};
use crate::model::passive::controls::command::{Asked, Contradiction};
use crate::model::passive::controls::deadline::Phase;
use crate::model::passive::controls::row::{Ending, Open};
use crate::model::passive::controls::terms::{Scene, Terms};
use crate::model::passive::ledger::{Act, Lapse, Ledger};
use crate::model::passive::timeout::LAPSED_CURTAILMENT;
use crate::model::passive::witness::{UNSEEN_CLIENT, lapsed};
use crate::model::plant::WITHIN_LIMITS;
use crate::model::response::Measurement;
use crate::model::{Compliance, Finding, Snapshot};
use crate::profile::{ControlForm, Ending as TimeoutEnding};

impl LimitWatch {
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
    pub(super) fn settle_overdue(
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

    /// Deals with a read that does not give the limit which the client has written.
    pub(super) fn judge_loss(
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

    /// Ends the curtailment at a reading, which shows that its client still polls if it is that client's.
    pub(super) fn close_on_sight(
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

    pub(super) fn close(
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
