//! What a write does to the open curtailment: it starts, renews, moves or ends it.

use std::time::Duration;

use super::levels::{displayed_in_force, level_of_asked, restricts};
use super::{LimitWatch, MARGIN};
use crate::model::Snapshot;
use crate::model::passive::controls::command::{Asked, Command};
use crate::model::passive::controls::course::Course;
use crate::model::passive::controls::deadline::Phase;
use crate::model::passive::controls::row::{Ending, Open, Setting};
use crate::model::passive::controls::terms::Terms;
use crate::model::passive::ledger::{Act, Ledger};
use crate::model::passive::timeout::LAPSED_CURTAILMENT;
use crate::model::passive::witness::{Fate, Write};

/// How long a value has to stand to be a curtailment of its own. A controller may write a new one in
/// each cycle.
const SHORTEST: Duration = Duration::from_secs(20);
/// How soon a refused write has to come again to be the same curtailment.
const LONGEST_RETRY: Duration = Duration::from_secs(300);

impl LimitWatch {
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
        let is_known =
            write.value(asked.setpoint).is_some() || !self.command.may_have_changed(asked.setpoint);
        self.open = Some(Open {
            lowest: level_of_asked(asked, &setting).filter(|_| is_known),
            ..Open::new(act, asked, course)
        });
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
            let is_a_retry =
                self.now <= std::mem::replace(&mut self.refused_at, self.now) + LONGEST_RETRY;
            match self.rows.rows.last_mut() {
                Some(last)
                    if is_a_retry
                        && (&last.reason, last.limit, &last.client)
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
}
