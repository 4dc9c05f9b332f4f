//! What is to become of each entry, given what has happened to its control.

use std::time::Duration;

use super::state::RestoreState;
use crate::safety::ledger::{Change, Ledger, ReadBack, Role, SwitchAt};
use crate::wire::Bytes;

/// The age of a journal after which a state that cannot be read may well have been changed on
/// purpose.
const LONGEST_UNSEEN: Duration = Duration::from_secs(3600);

pub enum Intent {
    /// The entry as it is to be put back, and why that is not its old value.
    PutBack(Box<Change>, Option<(RestoreState, String)>),
    Leave(RestoreState, String),
    /// We have not moved it.
    Nothing,
}

/// How much time has passed since the run began.
#[derive(Clone, Copy, Debug, Default)]
pub struct Age {
    pub in_device_time: Duration,
    /// The time on the wall clock since the run last wrote to its journal. Zero while it is going
    /// on.
    pub since_death: Duration,
}

/// What the restore knows of an entry from the other entries.
#[derive(Clone, Copy)]
pub struct Standing {
    /// Whether it has been seen to hold the plant, whatever others have written beside it.
    pub governs: bool,
    /// Whether some entry names it as the switch that opens its setpoint.
    pub is_opening: bool,
}

pub fn intent(change: &Change, ledger: &Ledger, age: Age, standing: Standing) -> Intent {
    let instead = |value: &Bytes, state, why: &str| {
        let mut change = Change { put_back: vec![value.clone()], witness: None, ..change.clone() };
        change.released = state == RestoreState::Released;
        change
            .display
            .iter_mut()
            .for_each(|display| display.yielded = state == RestoreState::Yielded);
        let detail = format!("set to {}: {why}", change.show(&value.0));
        Intent::PutBack(change.into(), Some((state, detail)))
    };
    let leave = |why: &str| {
        Intent::Leave(
            RestoreState::Yielded,
            format!("left at {}, {why}", change.show(&change.holds().0)),
        )
    };
    if let Some(theirs) = change.theirs() {
        let is_in_place = theirs == change.holds() && is_settled(change);
        return if is_in_place {
            leave("which another controller wrote")
        } else if their_level_beside(change, ledger)
            .is_some_and(|beside| change.level(theirs) > Some(beside))
        {
            leave("since a write could lift another controller's limit")
        } else {
            instead(theirs, RestoreState::Yielded, "another controller wrote that")
        };
    }
    if !is_moved_by_us(change, ledger) {
        return Intent::Nothing;
    }
    if is_switch_of_theirs(change, ledger, standing) {
        if turns_our_setpoint(change, ledger) {
            let direction = change.show(&change.holds().0);
            let why = "another controller has switched the control on, so check that this is the direction that it wants";
            return Intent::Leave(RestoreState::LeftChanged, format!("left at {direction}: {why}"));
        }
        return leave("since it holds another controller's setpoint in force");
    }
    if would_ask_too_much(change, ledger) {
        let [value, old] = [change.holds(), &change.old].map(|bytes| change.show(&bytes.0));
        let why = format!("the control is not as it was found, so the old {old} could do harm");
        return Intent::Leave(RestoreState::LeftChanged, format!("left at {value}: {why}"));
    }
    if let Some(theirs) = their_level_beside(change, ledger)
        && !standing.governs
    {
        let is_above = |bytes| change.level(bytes).is_none_or(|level| level > theirs);
        let same_level = at_most(change, theirs);
        match if is_above(change.holds()) { None } else { same_level } {
            _ if !change.is_written() => return Intent::Nothing,
            _ if !change.put_back.iter().any(is_above) => {}
            Some(same) if same != *change.holds() => {
                return instead(&same, RestoreState::Yielded, "another controller set that limit");
            }
            _ => return leave("since its old value could lift another controller's limit"),
        }
    }
    if let Some(end) = &change.runs_out
        && age.in_device_time.as_secs_f64() > end.after_seconds
    {
        let why = format!("the time of the old {} has run out", change.show(&change.old.0));
        return if change.is_written() {
            instead(&end.instead, RestoreState::Released, &why)
        } else {
            Intent::Nothing
        };
    }
    if let Some(neutral) = neutral_for_blind_zero(change) {
        return instead(&neutral, RestoreState::Released, "it reads 0 whatever it holds");
    }
    if change.read_back == ReadBack::Never && age.since_death > LONGEST_UNSEEN {
        let old = change.show(&change.old.0);
        let why = format!(
            "it cannot be read, and the run ended over an hour ago; if need be, write {old} to it yourself"
        );
        return Intent::Leave(RestoreState::LeftChanged, format!("left alone: {why}"));
    }
    Intent::PutBack(change.clone().into(), None)
}

/// Whether no write of ours may still be on its way.
fn is_settled(change: &Change) -> bool {
    change.watch.as_ref().is_none_or(|watch| watch.expected.is_empty())
}

/// Whether we may have moved the point. A timer that we have set may move the points that go by it,
/// and a bad frame may move any.
fn is_moved_by_us(change: &Change, ledger: &Ledger) -> bool {
    let unit = change.unit;
    let gated = ledger.depending_on(unit, change.span).map(|(_, role)| role);
    let roles = Vec::from_iter(gated.chain(&change.role));
    let under_our_timer = |role: &&Role| role.timer.is_some_and(|at| ledger.is_written(unit, at));
    let was_corrupted = change.watch.as_ref().is_none_or(|watch| watch.was_corrupted);
    let has_moved =
        *change.holds() != change.old && (was_corrupted || roles.iter().any(under_our_timer));
    change.is_written()
        || change.rewrite
        || change.read_back != ReadBack::Own
        || has_moved && ledger.changes.contains(change)
}

/// Whether the switch opens another controller's setpoint. They may have switched it on too, which
/// cannot be seen while we hold it on.
fn is_switch_of_theirs(change: &Change, ledger: &Ledger, standing: Standing) -> bool {
    // A journal of the first release has no roles, but it names the switch that opens a setpoint.
    let opens = |setpoint: &Change| {
        let opening = if setpoint.role.is_none() { setpoint.opening.as_ref() } else { None };
        opening.is_some_and(|opening| {
            (opening.span, &opening.value) == (change.span, change.holds()) && !opening.was_open
        })
    };
    let mut of_theirs =
        ledger.entries().filter(|entry| entry.unit == change.unit && entry.theirs().is_some());
    standing.is_opening && of_theirs.any(opens)
        || ledger.depending_on(change.unit, change.span).any(|(setpoint, role)| {
            let is_on = |bytes: &Bytes| {
                let switch = role.switch_at(change.span).filter(|switch| !switch.is_method);
                switch
                    .zip(change.number(&bytes.0))
                    .is_some_and(|(switch, is)| switch.on.contains(&is))
            };
            // They may have chosen a setpoint that already held what they wanted.
            let is_their_choice = |switch: &SwitchAt| {
                let mode = if switch.span != change.span {
                    ledger.entry(change.unit, switch.span)
                } else {
                    None
                };
                mode.and_then(|entry| entry.number(&entry.theirs()?.0))
                    .is_some_and(|is| switch.on.contains(&is))
            };
            let is_direction =
                role.switch_at(change.span).is_some_and(|switch| switch.is_direction);
            (setpoint.theirs().is_some() || role.switches.iter().any(is_their_choice))
                && is_on(change.holds())
                && (is_direction || !change.put_back.iter().any(is_on))
        })
}

/// Whether the point is a direction that we have turned, and nobody else has written any of its setpoints.
fn turns_our_setpoint(change: &Change, ledger: &Ledger) -> bool {
    let is_its_direction = |(_, role): &(&Change, &Role)| {
        role.switch_at(change.span).is_some_and(|switch| switch.is_direction)
    };
    let setpoints =
        Vec::from_iter(ledger.depending_on(change.unit, change.span).filter(is_its_direction));
    (*change.holds() != change.old || !is_settled(change))
        && !setpoints.is_empty()
        && setpoints.iter().all(|(setpoint, _)| setpoint.theirs().is_none())
}

/// Whether the old value is more than the run may ask for, and would come into force in a way that
/// nobody has chosen: under our switch, in another direction, or in place of a value that may be another's.
fn would_ask_too_much(change: &Change, ledger: &Ledger) -> bool {
    let Some((role, old)) = change.role.as_ref().zip(change.number(&change.old.0)) else {
        return false;
    };
    let is_unchosen = |switch: &SwitchAt| {
        ledger.entry(change.unit, switch.span).is_some_and(|held| {
            let has_moved =
                *held.holds() != held.old || !is_settled(held) || held.doubt().is_some();
            match held.theirs() {
                // What looks like a lapse may have been written together with their switch.
                Some(_) if !switch.is_direction => {
                    change.doubt().is_some() || !change.written.contains(change.holds())
                }
                _ => has_moved,
            }
        })
    };
    role.switches.iter().any(is_unchosen)
        && *change.holds() != change.old
        && ledger.is_engaged(change.unit, role)
        && !role.room.range().loosened().contains(old)
}

/// The setpoint's highest value that is not above the level.
fn at_most(change: &Change, level: f64) -> Option<Bytes> {
    let value = level * change.role.as_ref()?.per_level?;
    let nearest = change.encode(value)?;
    if change.number(&nearest.0)? <= value + value.abs() * 1e-6 {
        Some(nearest)
    } else {
        change.encode(value - change.format?.resolution() / 2.0)
    }
}

/// Their lowest limit in any form that no switch tells from this one, so that the last write may govern.
pub fn their_level_beside(change: &Change, ledger: &Ledger) -> Option<f64> {
    let role = change
        .role
        .as_ref()
        .filter(|role| role.is_limit && !role.lowest_governs && change.display.is_none())?;
    let rivals = ledger.setpoints(change.unit).filter(|(_, other)| role.competes_with(other));
    rivals
        .filter_map(|(other, _)| Some(other.level(other.theirs()?).unwrap_or(0.0)))
        .reduce(f64::min)
}

/// The neutral value to leave in place of a limit that only ever read 0. A 0 that never gave way to
/// what we wrote is no sign of what the limit was.
fn neutral_for_blind_zero(change: &Change) -> Option<Bytes> {
    let role = change.role.as_ref().filter(|role| role.is_limit && change.display.is_none())?;
    let is_zero = |bytes: &Bytes| change.number(&bytes.0) == Some(0.0);
    let is_blind =
        change.watch.as_ref().is_some_and(|watch| watch.was_tried && !watch.has_read_back)
            && change.put_back.iter().all(is_zero)
            && !change.written.iter().all(is_zero);
    if is_blind { change.encode(role.room.range().nearest(100.0 * role.per_level?)) } else { None }
}
