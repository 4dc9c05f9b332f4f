//! Values that a setting must not take: those that its enum does not list, or its PICS does not claim.

use super::exceptions::{MOST_POINTS, refused};
use super::setting::Setting;
use super::test_values::may_be_swept;
use super::writes::{control, is_plain_setting};
use super::{Layout, must, with_claim};
use crate::checks::Check;
use crate::devices::sunspec::pics::claim_of;
use crate::devices::sunspec::procedures::WronglyTaken;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Point, PointId, Profile, Tier};

/// A value for an enum that is past every list, and far from the sentinel.
const UNLISTED: f64 = 1234.0;

pub fn check(profile: &Profile) -> Check {
    let requirement = "A write of a value that an enum does not list gets exception 02, 03 or 04, and changes nothing.";
    let requirement =
        with_claim(profile, requirement, "So does a value just outside what the PICS claims.");
    let check = must("EXC-1", &requirement, "6.5 and 6.6", run)
        .changing(Tier::Write, "enums, with a value that they do not list")
        .picking(is_enum, "1234, which it does not list")
        .picking(is_plain_setting, None)
        .harsh();
    match claim_of(profile) {
        Some(_) => check.picking(may_be_swept, "one step outside what the PICS claims"),
        None => check,
    }
}

fn is_enum(point: &Point) -> bool {
    point.tier == Some(Tier::Write)
        && point.in_model.is_some()
        && !point.values.is_empty()
        && point.meaning(UNLISTED).is_none()
        && !point.name.contains('.')
}

/// The values next to a point's claimed range, and those of its enum that are claimed as unimplemented.
fn unclaimed_values(device: &Layout, id: PointId) -> Vec<f64> {
    let point = &device.profile[id];
    let is_tested = may_be_swept(point) && !device.is_in_fixed_curve(id);
    let Some(claimed) = device.claimed(id).filter(|it| is_tested && !it.refuses_writes()) else {
        return Vec::new();
    };
    let beside = |(end, side): (f64, f64)| {
        let step = point.format.resolution().max(end.abs() * 1e-5).max(1e-5);
        [0.0, 1.0].map(|steps| point.format.nearest(end + side * steps * step))
    };
    let ends = claimed.range.into_iter().flat_map(|range| [(range.min, -1.0), (range.max, 1.0)]);
    let is_invalid = |&value: &f64| point.can_hold(value) && claimed.excludes(value);
    let outside = ends
        .filter(|&(end, _)| point.can_hold(end))
        .filter_map(|end| beside(end).into_iter().find(is_invalid));
    outside.chain(point.listed().filter(is_invalid)).collect()
}

async fn run(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let mut unseen = Stop::not_applicable("the device implements no writable enum");
    let mut trials = Vec::new();
    let mut enums = 0;
    for (id, _) in device.points().filter(|&(id, _)| device.is_implemented(id)) {
        let mut values = unclaimed_values(&device, id);
        values.extend((is_enum(&device.profile[id]) && enums < MOST_POINTS).then_some(UNLISTED));
        values.retain(|&value| probe.may_write(id, value).map_err(|stop| unseen = stop).is_ok());
        enums += usize::from(values.contains(&UNLISTED));
        trials.extend((!values.is_empty()).then_some((id, values)));
    }
    if trials.is_empty() {
        return Err(unseen);
    }
    let control = control(probe, &device).await?;
    probe.write(control.id, control.old).await?;
    let mut judged = 0;
    for (id, values) in trials {
        match try_point(probe, &device, id, &values, control.write.exchange).await {
            Ok(()) => judged += 1,
            // One point that cannot be written says nothing of the others.
            Err(stop @ Stop::Skip(_)) => unseen = stop,
            Err(stop) => return Err(stop),
        }
    }
    Outcome::done()
        .noting(format!("{judged} points"))
        .unless_unseen((judged == 0).then_some(unseen))
}

/// Writes the values until one is not refused as it should be. `valid_write` is the exchange that
/// shows that the device takes writes.
async fn try_point(
    probe: &mut Probe,
    device: &Layout,
    id: PointId,
    values: &[f64],
    valid_write: usize,
) -> Result<(), Stop> {
    let point = &device.profile[id];
    let unsafe_to_write = || Stop::not_safe(format!("{} could not be put back", point.label()));
    let mut setting = Setting::of(probe, device, id).await?.ok_or_else(unsafe_to_write)?;
    if !setting.can_be_put_back(probe).await? {
        return Err(unsafe_to_write());
    }
    for &value in values {
        // A timer may have moved it since the survey.
        let before = probe.snapshot(&[id]).await?;
        let bytes = point.format.encode(value);
        let call = probe.write_together(&setting.with(&bytes)).await?;
        let Some(mut finding) = refused(probe, &before, id, &call).await? else { continue };
        if let Some(claimed) = device.claimed(id).filter(|claimed| claimed.excludes(value)) {
            finding.expected = format!(
                "an exception for {}, and no change, since the PICS claims only {}",
                point.show(value),
                claimed.describe(point)
            );
            (finding.cause, finding.is_warning) = (None, device.is_of_another_size(id));
            probe.memory::<WronglyTaken>().0.push((point.span.address, value));
        }
        setting.holds = bytes;
        probe.report([finding.shown_by([valid_write])]);
        return setting.put_back(probe).await;
    }
    Ok(())
}
