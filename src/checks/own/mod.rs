//! What a user asks for by hand: own tests, and values to write.

mod file;
mod holding;
mod player;
mod points;
mod reading;
mod text;
mod writer;

use std::rc::Rc;
use std::time::Duration;

pub use file::{OwnTest, load};
pub use holding::{Hold, OnReading, holding};
pub use points::Maps;
pub use text::as_file;

use super::check::{Check, Medium, Stage};
use super::property::{ATTEMPTS, confirmed_failure, replay};
use crate::error::Mistake;
use crate::model::Operation;
use crate::probe::{Judged, Outcome, Probe, Stop};
use player::Player;

pub const FAMILY: &str = "own.";

/// The check of an own test. A mistake comes with the place of its step.
pub fn check(test: OwnTest, maps: &Maps) -> Result<Check, (usize, Mistake)> {
    let writes = maps.writes_of(&test.steps)?;
    let takes = test.steps.iter().map(Operation::longest_seconds).sum();
    let (id, requirement, source) =
        (format!("{FAMILY}{}", test.id), test.requirement.clone(), test.source.clone());
    let test = Rc::new(test);
    let check = Check::must(id, requirement, source, async move |probe| run(probe, &test).await)
        .replayed_by(async |probe, steps| {
            replay(probe, &mut Player, &mut [steps.to_vec()].into_iter()).await
        })
        .taking(Duration::try_from_secs_f64(takes).unwrap_or_default());
    let is_timeless = writes.is_empty() && takes == 0.0;
    let check = writes.iter().fold(check, |check, (tier, words)| check.changing(*tier, words));
    Ok(check.in_stage(Stage::Own).on(if is_timeless { Medium::Values } else { Medium::Live }))
}

async fn run(probe: &mut Probe, test: &OwnTest) -> Judged {
    if test.unit.is_some_and(|unit| unit != probe.unit) {
        return Err(Stop::not_applicable("the test is for a unit that this run does not check"));
    }
    let mut attempts = std::iter::repeat_n(test.steps.clone(), ATTEMPTS);
    let failure = confirmed_failure(probe, &mut Player, &mut attempts).await?;
    probe.report(failure.map(|failure| failure.to_finding()));
    Ok(Outcome::done().noting(format!("{} steps", test.steps.len())))
}
