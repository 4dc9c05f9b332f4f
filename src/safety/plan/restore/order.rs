//! The order of a restore, which puts no stray value in force on the way.

use std::collections::BTreeSet;

use crate::safety::ledger::{Change, Ledger, Place, Role, SwitchAt};

/// The entries in the order of the restore. Displayed setpoints come first, lest a test value get a
/// longer valid time. A direction comes before its setpoint, lest the old power flow the wrong way.
/// Switches come after what they select, unless that must not come into force. Timers come last.
pub fn in_order(ledger: &Ledger, openings: &BTreeSet<Place>) -> Vec<Place> {
    let mut entries = Vec::from_iter(ledger.changes.iter().rev());
    entries.extend(ledger.watched.iter().filter(|entry| entry.theirs().is_some()));
    entries.sort_by_key(|&entry @ &Change { unit, span, ref display, .. }| {
        let roles = || ledger.depending_on(unit, span).map(|(_, role)| role);
        let is_switch = roles().next().is_some() || openings.contains(&(unit, span));
        let is_timer = roles().any(|role| role.timer == Some(span));
        let is_direction =
            roles().filter_map(|role| role.switch_at(span)).any(|switch| switch.is_direction);
        (display.is_none(), !is_direction, is_timer, waits_for_its_switch(entry, ledger), is_switch)
    });
    entries.into_iter().map(Change::place).collect()
}

/// Whether a setpoint's old value is one that the run may not put in force, and one of its
/// switches was found off.
fn waits_for_its_switch(entry: &Change, ledger: &Ledger) -> bool {
    let Some((role, old)) = entry.role.as_ref().zip(entry.number(&entry.old.0)) else {
        return false;
    };
    let was_off = |switch: &SwitchAt| {
        let held = ledger.entry(entry.unit, switch.span);
        let found = held.and_then(|held| held.number(&held.old.0));
        found.is_some_and(|found| !switch.on.contains(&found))
    };
    !role.room.range().loosened().contains(old) && role.switches.iter().any(was_off)
}

/// Whether putting the entry back switches a setpoint off. That comes before all else, since the
/// old setpoint may never have been meant to be in force.
pub fn switches_off(change: &Change, ledger: &Ledger) -> bool {
    let state = change.put_back.last().and_then(|bytes| change.number(&bytes.0));
    let switches = || {
        ledger
            .depending_on(change.unit, change.span)
            .filter_map(|(_, role)| role.switch_at(change.span))
    };
    let is_on = |switch: &SwitchAt| state.is_some_and(|state| switch.on.contains(&state));
    // A switch that chooses between two setpoints waits until both are back.
    switches().any(|switch| !switch.is_method) && !switches().any(is_on)
}

/// The entries to write once more as they stand, where our other writes may have displaced a
/// setpoint in force or left it under our short timer. `rewritten` is what the restore has written.
pub fn to_reassert(setpoint: &Change, ledger: &Ledger, rewritten: &BTreeSet<Place>) -> Vec<Place> {
    let Change { unit, span, role: Some(ref role), .. } = *setpoint else { return Vec::new() };
    let around = ledger.around(unit, span);
    let was_timed = role.timer.is_some_and(|timer| rewritten.contains(&(unit, timer)));
    let shares_switches = |other: &Change| {
        role.depends_on(other.span)
            || other.role.as_ref().is_some_and(|other_role| other_role.switches == role.switches)
    };
    let displaces = |other: &&Change| {
        other.span != span && shares_switches(other) && rewritten.contains(&other.place())
    };
    let was_displaced = setpoint.theirs().is_some()
        && around.iter().any(displaces)
        && !ledger.has_their_other_form(setpoint);
    let is_needed = (was_timed || was_displaced)
        && !role.is_fallback
        && (!role.has_hidden_timeout || may_renew(setpoint, role, ledger))
        && around.iter().all(|entry| entry.display.is_none())
        && ledger.is_engaged(unit, role);
    if !is_needed {
        return Vec::new();
    }
    let switch = if was_timed { role.switches.first() } else { None };
    let switch = switch.and_then(|switch| ledger.entry(unit, switch.span));
    let stands_alone =
        |entry: &&Change| entry.watch.as_ref().is_some_and(|watch| watch.read_with.is_none());
    [setpoint].into_iter().chain(switch).filter(stands_alone).map(Change::place).collect()
}

/// Whether a timeout that no register shows may be started afresh. That must not bring back a setpoint
/// which no longer governs.
fn may_renew(setpoint: &Change, role: &Role, ledger: &Ledger) -> bool {
    setpoint.theirs().is_some()
        && if role.is_limit {
            !ledger.may_have_replaced_it(setpoint)
        } else {
            ledger.is_surely_in_force(setpoint)
        }
}
