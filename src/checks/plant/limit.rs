//! Tries a power limit: two levels below what the plant gives, and lower ones if a cloud comes.

use std::time::Duration;

use super::follow::{Aim, Goal, THERE, follow};
use super::gauges::PRODUCING;
use super::stepper::{Stepper, time_of};
use super::swing::{Reaction, Swing};
use super::trial::{Acting, PlantResponse, deviation, finding, plot_failure};
use crate::probe::{Probe, SkipCause, Stop};
use crate::profile::PointId;

const DARK: &str = "the plant gives too little power to show the effect";
const NO_ROOM: &str =
    "no two limits inside --bound, --site and any limit in force would move the plant";
const ATTEMPTS: usize = 6;
/// The higher limit, as a share of what the plant gives.
const HIGH: f64 = 0.7;
/// The step between two limits where there is room for it, as a level.
const STEP: f64 = 20.0;
const LEAST_STEP: f64 = 4.0;

pub async fn try_limit(
    probe: &mut Probe,
    stepper: &mut Stepper<'_>,
) -> Result<PlantResponse, Stop> {
    let mut unseen = None;
    let mut free = free_level(probe, stepper).await?;
    if free < PRODUCING && !stepper.gauges.measured.is_empty() && stepper.gauges.computed.is_some()
    {
        stepper.gauges.measured.clear();
        unseen = Some(only_the_controller_follows());
        free = free_level(probe, stepper).await?;
    }
    let (mut stuck, mut collapses) = (0, 0);
    for _ in 0..ATTEMPTS {
        let ends = match levels_below(probe, stepper, free) {
            Some(ends) => ends,
            None => {
                free = wait_for_sun(probe, stepper).await?;
                let no_room = Stop::not_safe(NO_ROOM);
                let why = if free < PRODUCING { too_little_power() } else { no_room };
                levels_below(probe, stepper, free).ok_or(why)?
            }
        };
        let swing = Swing::make(probe, stepper, ends, None).await?;
        let computed = swing.computed();
        match if stepper.gauges.measured.is_empty() { computed } else { swing.measured() } {
            Reaction::Follows(gauge) if gauge.is_reversed => {
                plot_failure(probe, stepper, &swing, gauge.point);
                let finding = finding(probe, stepper, &swing, gauge.point, "at most");
                return Ok(PlantResponse::Wrong(finding));
            }
            Reaction::Follows(gauge) => {
                let odd = match computed {
                    Reaction::Dead(point) => Some(point),
                    Reaction::Follows(gauge) if gauge.is_reversed => Some(gauge.point),
                    _ => (!gauge.is_exact).then_some(gauge.point),
                };
                let deviation = odd.map(|point| deviation(probe, stepper, &swing, point));
                let acting = Acting::new(probe, stepper, &swing, gauge.point);
                return Ok(PlantResponse::Acts(Box::new(Acting { deviation, unseen, ..acting })));
            }
            Reaction::Dead(point) => {
                plot_failure(probe, stepper, &swing, point);
                return Ok(PlantResponse::Dead(finding(probe, stepper, &swing, point, "at most")));
            }
            Reaction::Unclear | Reaction::Absent => {}
        }
        let Some(point) = nearest_gauge(stepper, &swing) else { continue };
        let levels = Vec::from_iter(swing.holds.iter().filter_map(|hold| hold.course.level(point)));
        if let [high, low, again, ..] = levels[..]
            && [high - ends[0], low - ends[1], again - low]
                .iter()
                .all(|miss| miss.abs() < THERE.min(swing.gap() / 4.0))
        {
            stuck += 1;
        }
        if stuck >= 2 {
            let mut finding = finding(probe, stepper, &swing, point, "about");
            finding.expected = format!("{} to rise with a higher limit", probe.label(point));
            finding.actual = "it stays at the lowest limit that was written".into();
            return Ok(PlantResponse::Wrong(finding));
        }
        let lowest = levels.iter().copied().step_by(2).fold(ends[0], f64::min);
        if levels.iter().any(|&level| level > ends[1] / 2.0) {
            free = lowest.min(free * 0.8);
        } else if comes_back(probe, stepper, point, ends[0]).await? {
            collapses += 1;
            if collapses >= 2 {
                return Ok(PlantResponse::Odd(deviation(probe, stepper, &swing, point)));
            }
        } else {
            free = lowest;
        }
    }
    Err(Stop::inconclusive("the power does not keep to any pattern; the weather may be changing"))
}

fn levels_below(probe: &Probe, stepper: &Stepper<'_>, free: f64) -> Option<[f64; 2]> {
    let nearest = |level: f64| stepper.lever.nearest(probe, level.round());
    let wanted = (free.min(100.0) * HIGH).round();
    // An operator who wrote the very same value would go unseen, and operators write round ones.
    let wanted = if wanted % 5.0 == 0.0 { wanted - 1.0 } else { wanted };
    let step = STEP.min(wanted / 2.0).max(LEAST_STEP);
    let low = nearest(wanted - step)?;
    let high = nearest(wanted.max((low + step).min(free * 0.9)))?;
    let low = nearest(low.min(high - step))?;
    (free >= PRODUCING && high - low >= LEAST_STEP - 0.01 && high < free - 1.0)
        .then_some([high, low])
}

/// What the plant gives as it stands. An earlier check may just have let go of it.
async fn free_level(probe: &mut Probe, stepper: &Stepper<'_>) -> Result<f64, Stop> {
    let gauges = &stepper.gauges;
    let mut least_wait = Duration::ZERO;
    loop {
        let course =
            follow(probe, gauges, None, &Goal::rest(probe, least_wait), probe.now()).await?;
        let levels = || gauges.measured.iter().filter_map(|&id| course.level(id));
        // The limit may be meant for the meter, behind the site's own use.
        let measured = levels()
            .filter(|&level| level >= 2.0 * PRODUCING)
            .reduce(f64::min)
            .or(levels().reduce(f64::max));
        let free = measured.or(gauges.computed.and_then(|id| course.level(id))).unwrap_or_default();
        if free >= 3.0 * PRODUCING || !least_wait.is_zero() || probe.writes() == 0 {
            return Ok(free);
        }
        least_wait = probe.settle() + Duration::from_millis(1);
    }
}

/// Waits for power, with our own limit out of the way if one is in force.
async fn wait_for_sun(probe: &mut Probe, stepper: &mut Stepper<'_>) -> Result<f64, Stop> {
    if !stepper.has_set() {
        return free_level(probe, stepper).await;
    }
    let gauge = stepper.gauges.measured.first().copied().or(stepper.gauges.computed);
    if let Some(point) = gauge {
        comes_back(probe, stepper, point, 4.0 * PRODUCING).await?;
    }
    free_level(probe, stepper).await
}

/// Whether the power passes `level` once the limit is as high as it may be.
async fn comes_back(
    probe: &mut Probe,
    stepper: &mut Stepper<'_>,
    point: PointId,
    level: f64,
) -> Result<bool, Stop> {
    let Some(top) = stepper.lever.nearest(probe, 100.0) else { return Ok(false) };
    let write = stepper.lever.set(probe, top).await?;
    stepper.forget_limit();
    let goal = Goal::new(probe, Aim::Leave { level, margin: 0.0 });
    let gauges = stepper.gauges.only(point);
    let course = follow(probe, &gauges, Some(stepper.lever), &goal, time_of(probe, write)).await?;
    Ok(course.level(point).is_some_and(|now| now > level))
}

/// The gauge that came nearest to the lower limit.
fn nearest_gauge(stepper: &Stepper<'_>, swing: &Swing) -> Option<PointId> {
    let miss = |&id: &PointId| (swing.level_at(id, 1) - swing.ends[1]).abs();
    let measured =
        stepper.gauges.measured.iter().copied().min_by(|a, b| miss(a).total_cmp(&miss(b)));
    measured.or(stepper.gauges.computed)
}

pub fn too_little_power() -> Stop {
    Stop::skip(SkipCause::TooLittlePower, DARK)
}

/// The skip of a test that could follow only the value that the controller computes.
pub fn only_the_controller_follows() -> Stop {
    Stop::skip(SkipCause::TooLittlePower, format!("the controller's own value follows, but {DARK}"))
}
