//! Which rule of the valid time a reading bears out, or breaks.

use itertools::Itertools;

use super::held::Held;
use super::{
    ANY_SEQUENCE, EXPIRY, LAPSED_CURTAILMENT, LATE_WATCHDOG, NO_REVIVAL, STARTS_AGAIN,
    TimeoutWitness,
};
use crate::codec::shows;
use crate::model::passive::ledger::{Act, Lapse, Ledger};
use crate::model::passive::sign::{Asked, Sign};
use crate::model::passive::witness::UNSEEN_CLIENT;
use crate::model::snapshot::Snapshot;
use crate::model::timeout::{Expectation, Violation};
use crate::model::{Finding, Interval};

impl TimeoutWitness {
    pub(super) fn credit(
        &mut self,
        held: &mut Held,
        is_in_force: bool,
        act: Act,
        at: Interval,
        seen: &Snapshot,
        ledger: &mut Ledger,
    ) {
        let setpoint = held.asked.setpoint.write;
        if is_in_force {
            self.working.insert(setpoint);
            held.was_seen_in_force = true;
            if std::mem::take(&mut held.follows_a_lapse) {
                ledger.judged(STARTS_AGAIN, "setpoint");
            }
            if let Some((rule, _)) = held.renewal.take_if(|(_, without)| at.start > without.end) {
                ledger.judged(rule, "renewal");
            }
        } else if at.start > held.model.settles_at()
            && held.model.expectation(at) == Expectation::Gone
        {
            if let Some(watchdog) = held.late_watchdog.take() {
                if held.has_paused {
                    self.blame_late_watchdog(held, watchdog, seen, ledger);
                }
                ledger.judged(NO_REVIVAL, "write");
            }
            // With the valid time unknown, it may as well never have been in force.
            let is_sure = held.was_seen_in_force || self.valid_time.is_some();
            if is_sure && !std::mem::replace(&mut held.has_lapsed, true) {
                ledger.lapses.push(Lapse { setpoint, at: at.start, is_seen: true });
                let has_usual_age = held
                    .last_write()
                    .zip(self.usual_time)
                    .is_some_and(|(last, usual)| at.end + self.tolerance >= last.at.start + usual);
                let is_due = has_usual_age || !held.may_have_restarted;
                let polled = held.overdue.take().or_else(|| {
                    let lapsed = held.lapsed_under(act, &seen.profile);
                    if is_due || self.valid_time.is_some() { lapsed } else { None }
                });
                if let Some((finding, client)) = polled {
                    ledger.blame(LAPSED_CURTAILMENT, Some(client), finding);
                }
                if held.was_seen_in_force && held.written.is_some() && self.valid_time.is_some() {
                    ledger.judged(EXPIRY, "lapse");
                    self.has_seen_an_expiry = true;
                }
            }
        }
    }

    pub(super) fn blame_late_watchdog(
        &self,
        held: &Held,
        act: Act,
        seen: &Snapshot,
        ledger: &mut Ledger,
    ) {
        let Some(id) = self.control.watchdog() else { return };
        let expected = "a new setpoint, since the last one has expired";
        let finding = Finding::new(expected, "a watchdog write").at(&seen.profile[id]);
        ledger.blame_for(LATE_WATCHDOG, act, finding.shown_by(held.exchanges()));
    }

    pub(super) fn accuse(
        &mut self,
        held: &Held,
        violation: Violation,
        sign: Sign,
        seen: &Snapshot,
        ledger: &mut Ledger,
    ) {
        let profile = &seen.profile;
        let Asked { setpoint, value, .. } = held.asked;
        let should_hold = matches!(violation, Violation::NeverInForce | Violation::LapsedEarly);
        let rule = match violation {
            Violation::NeverInForce if held.follows_a_lapse => STARTS_AGAIN,
            Violation::NeverInForce => ANY_SEQUENCE,
            Violation::Revived => NO_REVIVAL,
            Violation::Outlived if self.has_seen_an_expiry => held.renewed_by.unwrap_or(EXPIRY),
            _ => held
                .renewal
                .filter(|(_, without)| should_hold && seen.at.end >= without.start)
                .map_or(EXPIRY, |(rule, _)| rule),
        };
        // A capture of a client that only watches has none of the trader's writes.
        if held.rests_on_a_guess || held.has_paused && !should_hold {
            return;
        }
        let Some(last) = held.last_write() else { return };
        let point = &profile[setpoint.write];
        let asked = format!("{} = {}", point.label(), point.show(value));
        if violation == Violation::NeverInForce && !self.working.contains(&setpoint.write) {
            let why = "was not seen in force; if the device is set up for this setpoint, say so with --set setpoint";
            self.ignored.get_or_insert(format!("{asked} {why}"));
            return;
        }
        if matches!(sign, Sign::SeemsGone | Sign::SeemsInForce) {
            let unread = [self.control.rival(), self.control.mode_point()].into_iter().flatten();
            let unread = unread.map(|id| profile[id].label()).join(" and ");
            let state =
                if should_hold { "not to be in force" } else { "to outlast its valid time" };
            let why =
                format!("{asked} seems {state}; to be sure, the client has to read {unread} too");
            return ledger.doubt(rule, why);
        }
        let is_displayed = shows(seen.number(setpoint.shows), value);
        let (id, wanted) = match self.control.result().zip(held.asked.level(seen)) {
            Some(effect) if is_displayed == should_hold || seen.bytes(setpoint.shows).is_none() => {
                effect
            }
            _ => (setpoint.shows, value),
        };
        let mut finding = seen.setpoint_finding(id, wanted, should_hold);
        let age = seen.at.start.saturating_sub(last.at.end).as_secs();
        finding.actual += &format!(", {age} s after the last write");
        // No client can make a display read that it has no value.
        let may_be_anothers = !self.sees_all && (!should_hold || !seen.is_blank(setpoint.shows));
        let excuse = match (may_be_anothers, should_hold && held.may_have_restarted) {
            (true, _) => Some(UNSEEN_CLIENT),
            (_, true) => {
                Some("; the client has made a new connection, so the device may have restarted")
            }
            _ => None,
        };
        finding.actual.extend(excuse);
        ledger.blame(rule, None, finding.shown_by(held.exchanges()).only_warning(excuse.is_some()));
    }
}
