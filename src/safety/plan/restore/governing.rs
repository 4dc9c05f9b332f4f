//! Whether our setpoint still governs after another controller has written its other form.

use super::intent::their_level_beside;
use crate::codec::shows;
use crate::model::Answer;
use crate::safety::ledger::{Change, Ledger, Place};
use crate::safety::ownership::is_near;
use crate::safety::plan::step::{Step, Time};

/// The steps that read the display, once their level has had the time to show there. A look between
/// two reads tells whether they have written again. `None` where the display cannot tell.
pub fn steps(place @ (unit, span): Place, ledger: &Ledger, time: Time) -> Option<Vec<Step>> {
    let (effect, _) = contested(place, ledger)?.role.as_ref()?.effect?;
    let look = Step::Look(ledger.blocks.looks_at(&ledger.around(unit, span)));
    Some(vec![Step::Wait(time.tolerance), Step::Read(unit, effect), look, Step::Read(unit, effect)])
}

/// Whether each answer to those steps is the level that our setpoint holds.
pub fn is_ours(place: Place, answers: &[Answer], ledger: &Ledger) -> bool {
    let shows_ours = |answer: &Answer| {
        let change = contested(place, ledger)?;
        let (_, format) = change.role.as_ref()?.effect?;
        Some(shows(format.number(answer.data()?), change.level(change.holds())?))
    };
    answers.iter().all(|answer| shows_ours(answer) == Some(true))
}

/// Our test setpoint, if another controller has written another level to its other form.
fn contested((unit, span): Place, ledger: &Ledger) -> Option<&Change> {
    let change = ledger.change(unit, span)?;
    let theirs = their_level_beside(change, ledger)?;
    // A value that a restore has written may govern only because it came last.
    let is_test_value = change.written.iter().any(|value| is_near(change, value, change.holds()));
    let is_in_place = |entry: &Change| entry.theirs().is_none_or(|theirs| theirs == entry.holds());
    let can_show = is_test_value && ledger.around(unit, span).into_iter().all(is_in_place);
    (can_show && !shows(change.level(change.holds()), theirs)).then_some(change)
}
