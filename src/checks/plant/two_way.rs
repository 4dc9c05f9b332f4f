//! Tries reactive power, a power factor or a battery: from 0 to each side, and back.

use std::time::Duration;

use super::follow::{Goal, follow};
use super::gauges::PRODUCING;
use super::limit::{only_the_controller_follows, too_little_power};
use super::stepper::Stepper;
use super::swing::{Following, Reaction, Swing};
use super::trial::{Acting, PlantResponse, Reading, deviation, finding, plot_failure};
use crate::model::plant::{is_excused_by_charge, points_of};
use crate::probe::{Probe, Stop};
use crate::profile::{ControlForm, PointId, Quantity, Switch};

const ATTEMPTS: usize = 3;
/// The least level that can be judged.
const LEAST_STEP: f64 = 4.0;
/// The level of active power from which the inverters may have no current to spare.
const FULL: f64 = 95.0;

pub async fn try_two_way(
    probe: &mut Probe,
    stepper: &mut Stepper<'_>,
) -> Result<PlantResponse, Stop> {
    let charge = probe.profile.physics.charge_point();
    let has_storage =
        probe.profile.controls.iter().any(|control| control.quantity == Quantity::Battery);
    if stepper.gauges.quantity == Quantity::Battery {
        stepper.gauges.also.extend(charge);
    }
    let gauges = &stepper.gauges;
    let rest = follow(probe, gauges, None, &Goal::rest(probe, Duration::ZERO), probe.now()).await?;
    let available = rest.available.level().map(f64::abs);
    let wanted: f64 = match gauges.quantity {
        Quantity::PowerFactor => 30.0,
        Quantity::Battery => 20.0,
        _ => available
            .map(|most| (most * 0.8).floor())
            .filter(|&most| most >= 2.0 * LEAST_STEP)
            .map_or(20.0, |most| most.min(20.0)),
    };
    let mut unseen = None;
    // An inverter with a battery can give reactive power while it rests.
    let needs_power = gauges.quantity == Quantity::PowerFactor || !has_storage;
    if needs_power
        && rest.active.level().is_some_and(|active| active < PRODUCING)
        && !gauges.measured.is_empty()
    {
        // A power factor shows in a reactive power only while active power flows.
        gauges.computed.filter(|&id| rest.level(id).is_some()).ok_or_else(too_little_power)?;
        stepper.gauges.measured.clear();
        unseen = Some(only_the_controller_follows());
    }
    let nearest = |level| stepper.lever.nearest(probe, level);
    let no_room = || Stop::not_safe("no two values inside --bound and --site would move the plant");
    let middle = nearest(0.0).ok_or_else(no_room)?;
    let sides = [wanted, -wanted].into_iter().filter_map(|step| nearest(middle + step));
    let sides = Vec::from_iter(sides.filter(|side| (side - middle).abs() >= LEAST_STEP));
    let mut swings: Vec<Swing> = Vec::new();
    for side in sides {
        let mut first = swings.last().and_then(|swing| swing.holds.last().cloned());
        for attempt in 1..=ATTEMPTS {
            let swing = Swing::make(probe, stepper, [middle, side], first.take()).await?;
            if reaction(&swing) != Reaction::Unclear || attempt == ATTEMPTS {
                swings.push(swing);
                break;
            }
        }
    }
    if swings.is_empty() {
        return Err(no_room());
    }
    if stepper.gauges.quantity == Quantity::Battery {
        unseen = unseen.or(leave_out_limited(probe, stepper, &mut swings).await?);
    }
    match judge(probe, stepper, &swings)? {
        PlantResponse::Acts(mut acting) => {
            acting.unseen = acting.unseen.or(unseen);
            // A small battery falls short too, but gives no less for half the setpoint.
            let may_be_small =
                stepper.gauges.quantity == Quantity::Battery && acting.deviation.is_some();
            if acting.pair.is_none() || may_be_small {
                let pair = pair_on_one_side(probe, stepper, &acting).await?;
                if may_be_small && pair.is_none() {
                    acting.deviation = None;
                }
                acting.pair = acting.pair.or(pair);
            }
            Ok(PlantResponse::Acts(acting))
        }
        other => Ok(other),
    }
}

fn reaction(swing: &Swing) -> Reaction {
    if swing.measured() == Reaction::Absent { swing.computed() } else { swing.measured() }
}

/// Leaves out each swing that a power limit may have held back. No document says whether a battery
/// keeps to one. Gives the reason if it has left one out.
async fn leave_out_limited(
    probe: &mut Probe,
    stepper: &Stepper<'_>,
    swings: &mut Vec<Swing>,
) -> Result<Option<Stop>, Stop> {
    let may_be_held_back = |swing: &Swing| {
        let may_discharge = swing.ends[1] > 0.0 || !stepper.lever.has_stated_sign();
        may_discharge && !matches!(reaction(swing), Reaction::Follows(gauge) if gauge.is_exact)
    };
    if !swings.iter().any(may_be_held_back) {
        return Ok(None);
    }
    let Some(limit) = limit_in_force(probe).await? else { return Ok(None) };
    swings.retain(|swing| !may_be_held_back(swing));
    let why = Stop::not_shown(format!("{} may hold the battery back", probe.label(limit)));
    if swings.is_empty() { Err(why) } else { Ok(Some(why)) }
}

/// A setpoint that limits the plant's power now, whoever has written it.
async fn limit_in_force(probe: &mut Probe) -> Result<Option<PointId>, Stop> {
    let profile = probe.profile.clone();
    let limits = || profile.controls.iter().filter(|control| control.is_measured_limit());
    let points = Vec::from_iter(limits().flat_map(|control| points_of(control, &profile)));
    let seen = probe.snapshot_scaled(&points).await?;
    let restricts = |form: &&ControlForm| {
        let is_on = |switch: &Switch| {
            seen.number(switch.point).is_some_and(|state| switch.on.contains(&state))
        };
        let is_low = |value| form.holds_below(FULL, value, |id| seen.scaled(id));
        form.switches.iter().all(is_on) && seen.number(form.setpoint).is_some_and(is_low)
    };
    Ok(limits().flat_map(|control| &control.forms).find(restricts).map(|form| form.setpoint))
}

/// Whether anything shows that the plant was able to do what was asked.
fn could_follow(stepper: &Stepper<'_>, swing: &Swing) -> bool {
    stepper.gauges.measured.is_empty()
        || swing.holds.iter().all(|hold| {
            let active = hold.course.active.extremes();
            let is_producing = active.is_none_or(|(least, _)| least >= PRODUCING);
            match hold.course.available.level() {
                Some(most) => is_producing && most.abs() >= hold.level.abs(),
                None => is_producing && active.is_some_and(|(_, most)| most <= FULL),
            }
        })
}

fn judge(
    probe: &mut Probe,
    stepper: &Stepper<'_>,
    swings: &[Swing],
) -> Result<PlantResponse, Stop> {
    let is_battery = stepper.gauges.quantity == Quantity::Battery;
    let following = Vec::from_iter(swings.iter().filter_map(|swing| match reaction(swing) {
        Reaction::Follows(gauge) => Some((swing, gauge)),
        _ => None,
    }));
    let dead = Vec::from_iter(swings.iter().filter_map(|swing| match reaction(swing) {
        Reaction::Dead(point) => Some((swing, point)),
        _ => None,
    }));
    let fail = |probe: &mut Probe, swing, point| {
        plot_failure(probe, stepper, swing, point);
        finding(probe, stepper, swing, point, "about")
    };
    let Some(&(first, leading)) = following.first() else {
        return match dead.first() {
            Some(&(swing, point)) if dead.len() == swings.len() => {
                if is_battery || could_follow(stepper, swing) {
                    Ok(PlantResponse::Dead(fail(probe, swing, point)))
                } else {
                    Err(Stop::not_shown(
                        "the plant does not follow, and nothing shows that it could have",
                    ))
                }
            }
            _ => Err(Stop::inconclusive(
                "the power does not keep to any pattern; the weather may be changing",
            )),
        };
    };
    let expects_reversed = leading.is_reversed && !stepper.lever.has_stated_sign();
    if let Some(&(swing, gauge)) =
        following.iter().find(|(_, gauge)| gauge.is_reversed != expects_reversed)
    {
        let mut finding = fail(probe, swing, gauge.point);
        if !stepper.lever.has_stated_sign() {
            let label = probe.label(gauge.point);
            finding.expected = format!("the two signs to move {label} in opposite ways");
        }
        return Ok(PlantResponse::Wrong(finding));
    }
    let charge = swings.last().and_then(|swing| {
        let seen = &swing.holds.last()?.course.last;
        seen.scaled(*stepper.gauges.also.last().filter(|_| is_battery)?)
    });
    let is_blamed = |swing: &Swing| match charge {
        _ if !is_battery => could_follow(stepper, swing),
        Some(charge) => {
            !is_excused_by_charge(charge, swing.ends[1], stepper.lever.has_stated_sign())
        }
        None => false,
    };
    if let Some(&(swing, point)) = dead.first().filter(|(swing, _)| is_blamed(swing)) {
        let at_charge = charge.map(|charge| format!(", at a charge of {charge:.0} %"));
        return Ok(PlantResponse::Wrong(
            fail(probe, swing, point).adding(&at_charge.unwrap_or_default()),
        ));
    }
    let mut acting = Acting::new(probe, stepper, first, leading.point);
    if !stepper.lever.has_stated_sign() && stepper.gauges.quantity.is_reactive() {
        let name = format!("sign-of-{}", probe.profile[stepper.lever.point()].span.address);
        let relation = if leading.is_reversed { "opposite to" } else { "as" };
        probe.observe(&name, format!("{relation} the measured one"));
    }
    let both = following.get(1).map(|&(second, _)| second);
    let reading =
        |swing: &Swing| Reading { asked: swing.ends[1], seen: swing.level_at(leading.point, 1) };
    acting.pair = both.map(|second| [reading(first), reading(second)]);
    if let Some(second) = both {
        acting.note = format!("{}, {}", stepper.lever.show(probe, second.ends[1]), acting.note);
    } else if swings.len() > 1 && charge.is_none() {
        acting.unseen = Some(Stop::not_shown(
            "only one sign moves the plant, and nothing shows that the other could have",
        ));
    }
    let is_wrong = |(swing, gauge): &&(&Swing, Following)| {
        let is_short =
            (swing.level_at(gauge.point, 1) - swing.level_at(gauge.point, 0)).abs() < swing.gap();
        let is_blamed = if is_battery {
            following.iter().all(|(_, gauge)| !gauge.is_exact)
        } else {
            could_follow(stepper, swing)
        };
        !gauge.is_exact && (!is_short || is_blamed)
    };
    let of_computed = following.iter().find_map(|&(swing, _)| match swing.computed() {
        Reaction::Follows(gauge) if gauge.is_reversed && stepper.lever.has_stated_sign() => {
            Some((swing, gauge.point))
        }
        Reaction::Dead(point) => Some((swing, point)),
        _ => None,
    });
    let wrong = following.iter().find(is_wrong).map(|&(swing, gauge)| (swing, gauge.point));
    acting.deviation =
        wrong.or(of_computed).map(|(swing, point)| deviation(probe, stepper, swing, point));
    Ok(PlantResponse::Acts(Box::new(acting)))
}

/// The level that acts and half of it, if the plant tells the two apart.
async fn pair_on_one_side(
    probe: &mut Probe,
    stepper: &mut Stepper<'_>,
    acting: &Acting,
) -> Result<Option<[Reading; 2]>, Stop> {
    let [middle, far] = acting.swing.ends;
    let [at_middle, at_far] = [0, 1].map(|end| acting.swing.level_at(acting.point, end));
    let Some(half) = stepper.lever.nearest(probe, middle.midpoint(far)) else { return Ok(None) };
    let expected = vec![at_middle.midpoint(at_far)];
    let hold = stepper.hold(probe, half, expected, acting.swing.gap() / 2.0).await?;
    let is_between = |seen: &f64| (0.3..0.7).contains(&((seen - at_middle) / (at_far - at_middle)));
    let seen = hold.course.level(acting.point).filter(is_between);
    Ok(seen.map(|seen| [Reading { asked: far, seen: at_far }, Reading { asked: half, seen }]))
}
