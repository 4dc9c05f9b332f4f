//! Carries out the steps of a restore. The guard says what they are.

use crate::link::LinkError;
use crate::safety::{GuardedLink, Occasion, Outcome, Restoration, Step};

/// Puts back what the ledger says was changed. Entries that could not be put back stay in it.
pub async fn restore(link: &mut GuardedLink, occasion: Occasion) -> Vec<Restoration> {
    link.guard.begin_restore(occasion);
    // The plan has dealt with each failure, and its results say what came of that.
    let _ = follow_plan(link).await;
    let restorations = link.guard.end_restore();
    link.save_if_possible();
    restorations
}

/// Settles each 0 that has been seen in a limit: it becomes the device's own, or the control is given up.
pub async fn settle_zeros(link: &mut GuardedLink) -> Result<(), LinkError> {
    if !link.guard.ledger().has_news() {
        return Ok(());
    }
    link.guard.begin_settling_zeros();
    let followed = follow_plan(link).await;
    link.guard.end_settling_zeros();
    followed
}

/// Follows the guard's plan to its end. It fails if the link was lost on the way.
async fn follow_plan(link: &mut GuardedLink) -> Result<(), LinkError> {
    let mut followed = Ok(());
    let mut last = Ok(None);
    while let Some(step) = link.guard.next_step(last, link.clock.now()) {
        last = Box::pin(carry_out(link, step)).await;
        if let Err(error @ (LinkError::Lost(_) | LinkError::Connect(_))) = &last {
            followed = Err(error.clone());
        }
    }
    followed
}

async fn carry_out(link: &mut GuardedLink, step: Step) -> Outcome {
    match step {
        Step::Regain(_) if has_just_answered(link) => {}
        Step::Regain(patience) => link.regain(patience).await?,
        Step::Identify(unit) => link.require_same_device(unit).await?,
        Step::Look(looks) => link.look(looks).await?,
        Step::Wait(time) => link.clock.sleep(time).await,
        Step::Read(unit, span) => return Ok(Some(link.read(unit, span).await?.answer)),
        Step::Write(write) => {
            let request = link.guard.request_of(&write)?;
            return Ok(Some(link.call(write.unit, request).await?.answer));
        }
    }
    Ok(None)
}

fn has_just_answered(link: &GuardedLink) -> bool {
    !link.is_lost()
        && link.log().all().last().is_some_and(|last| last.reply.is_some() && !last.unusual)
}
