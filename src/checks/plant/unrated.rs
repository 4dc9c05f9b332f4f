//! Tries a setpoint of a device that gives no nominal power. The highest power seen stands in for it.
//!
//! The true one may be far higher. So a plant that follows passes, and only a limit of 0 can fail.

use super::gauges::needs_nominal_power;
use super::limit::try_limit;
use super::stepper::Stepper;
use super::trial::{Acting, PlantResponse};
use super::two_way::try_two_way;
use crate::model::Finding;
use crate::model::plant::MOST_OWN_USE;
use crate::probe::{Probe, Stop};

pub async fn try_without_nominal(
    probe: &mut Probe,
    stepper: &mut Stepper<'_>,
) -> Result<PlantResponse, Stop> {
    let is_limit = stepper.gauges.is_limit();
    let tried =
        if is_limit { try_limit(probe, stepper).await } else { try_two_way(probe, stepper).await };
    match tried {
        Ok(PlantResponse::Acts(acting)) => {
            Ok(PlantResponse::Acts(Box::new(Acting { deviation: None, ..*acting })))
        }
        Ok(wrong @ PlantResponse::Wrong(_)) if !is_limit => Ok(wrong),
        Ok(_) if is_limit => stays_at_zero(probe, stepper)
            .await?
            .map(PlantResponse::Dead)
            .ok_or_else(needs_nominal_power),
        Ok(_) => Err(needs_nominal_power()),
        Err(stop) => Err(stop),
    }
}

/// The finding on a plant that goes on at a limit of 0, which is 0 of any nominal power. Behind a meter
/// that has no value, all the power that was seen may be the site's own use.
async fn stays_at_zero(
    probe: &mut Probe,
    stepper: &mut Stepper<'_>,
) -> Result<Option<Finding>, Stop> {
    let gauge = stepper.gauges.measured.first().copied().filter(|_| stepper.gauges.is_complete);
    let Some(gauge) = gauge.filter(|_| stepper.lever.nearest(probe, 0.0) == Some(0.0)) else {
        return Ok(None);
    };
    let hold = stepper.hold(probe, 0.0, vec![0.0], 100.0).await?;
    let is_high = |&id: &_| hold.course.level(id).is_some_and(|level| level > 2.0 * MOST_OWN_USE);
    let profile = &probe.profile;
    let expected = format!(
        "no power in {}, with {} in force",
        profile[gauge].label(),
        stepper.lever.show(probe, 0.0)
    );
    let finding = hold.course.last.finding(gauge, expected).at(&profile[stepper.lever.point()]);
    let finding = finding.watching(profile[gauge].clone()).asking_for(0.0).shown_by([hold.write]);
    Ok(stepper.gauges.measured.iter().all(is_high).then_some(finding))
}
