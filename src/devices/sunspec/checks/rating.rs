//! A setpoint takes no value beyond the device's rating.

use super::setting::{Reaction, Setting};
use super::writes::{control, is_plain_setting};
use super::{Layout, must};
use crate::checks::Check;
use crate::devices::sunspec::procedures::WronglyTaken;
use crate::model::Finding;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Point, PointId, Tier};

/// How much of the rating is asked for. Some devices may be overloaded by a tenth or two.
const BEYOND: f64 = 1.5;
const SETPOINTS: [&str; 10] = [
    "WMaxLimPct",
    "WSetPct",
    "WSet",
    "VArWMaxPct",
    "VArMaxPct",
    "VArAvalPct",
    "VarSetPct",
    "VarSet",
    "InWRte",
    "OutWRte",
];

pub fn check() -> Check {
    let requirement = "A setpoint does not take one and a half times the rating. It refuses that, or keeps to its limit.";
    must("beyond-rating", requirement, "6.6", run)
        .only_should()
        .changing(Tier::Write, "on a bench, each setpoint with 150 % of the rating")
        .picking(is_plain_setting, None)
        .harsh()
}

fn is_setpoint(point: &Point) -> bool {
    point.tier.is_some() && SETPOINTS.contains(&point.name.as_str())
}

/// The largest power that a rating or a setting of the device gives.
fn largest_power(device: &Layout) -> Option<f64> {
    let powers = device.points().filter(|&(id, fact)| {
        [120, 121, 702].contains(&fact.model)
            && ["w", "va", "var"].contains(&&*device.profile[id].unit.to_lowercase())
    });
    powers
        .filter_map(|(id, _)| device.survey.scaled(id))
        .map(f64::abs)
        .reduce(f64::max)
        .filter(|&most| most > 0.0)
}

/// The values beyond the rating that the point's register can hold. What a PICS claims, EXC-1 tests.
fn values_beyond(device: &Layout, id: PointId) -> Vec<f64> {
    let point = &device.profile[id];
    let is_absolute = ["WSet", "VarSet"].contains(&point.name.as_str());
    let full = if is_absolute { largest_power(device) } else { Some(100.0) };
    let is_open = device
        .claimed(id)
        .is_none_or(|claimed| claimed.range.is_none() && !claimed.refuses_writes());
    let values = full.into_iter().flat_map(|full| [full * BEYOND, -full * BEYOND]);
    values
        .filter(|&value| is_open && point.can_hold(value))
        .map(|value| point.format.nearest(value))
        .collect()
}

async fn run(probe: &mut Probe) -> Judged {
    if !probe.policy().is_bench() {
        return Err(Stop::not_safe("a value beyond the rating is written only with --site bench"));
    }
    let device = Layout::of(probe).await?;
    let mut setpoints = device.profile.ids_where(is_setpoint);
    setpoints.retain(|&id| device.is_implemented(id) && !values_beyond(&device, id).is_empty());
    let mut unseen =
        Stop::not_applicable("the device has no setpoint that could be tried beyond its rating");
    if setpoints.is_empty() {
        return Err(unseen);
    }
    let control = control(probe, &device).await?;
    probe.write(control.id, control.old).await?;
    let mut judged = 0;
    for id in setpoints {
        match try_beyond(probe, &device, id).await {
            Ok(()) => judged += 1,
            Err(stop @ Stop::Skip(_)) => unseen = stop,
            Err(stop) => return Err(stop),
        }
    }
    Outcome::done()
        .noting(format!("{judged} setpoints"))
        .unless_unseen((judged == 0).then_some(unseen))
}

async fn try_beyond(probe: &mut Probe, device: &Layout, id: PointId) -> Result<(), Stop> {
    let point = &device.profile[id];
    let Some(mut setting) = Setting::of(probe, device, id).await? else { return Ok(()) };
    for value in values_beyond(device, id) {
        if let Reaction::Taken(write) = setting.try_value(probe, value).await? {
            probe.memory::<WronglyTaken>().0.push((point.span.address, value));
            let finding = Finding::new(
                format!("{} to be refused", point.show(value)),
                "it is acknowledged, and reads back",
            );
            probe.report([finding.at(point).shown_by([write.exchange]).caused_by("no limit")]);
            break;
        }
    }
    setting.put_back(probe).await
}
