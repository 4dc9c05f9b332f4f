//! A write to one digital output leaves the others as they are.

use super::wire::Wire;
use crate::checks::Check;
use crate::codec::counted;
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_unreadable};
use crate::profile::{PointId, Profile, Settings};
use crate::safety::ReadBack;

const NEIGHBOURS: usize = 3;

pub fn check(profile: &Profile, settings: &Settings) -> Check {
    let wired = Wire::all(profile, settings).first().map(|wire| wire.output);
    let others = wired.map_or(Vec::new(), |output| neighbours(profile, output));
    let requirement = "Writing 0 to one output does not switch another off.";
    Check::must(
        profile.check_id("output-neighbours"),
        requirement,
        profile.cite("digital output"),
        run,
    )
    .writing(profile, wired.as_slice())
    .maybe_writing(profile, &others)
}

/// The outputs that are nearest to this one.
fn neighbours(profile: &Profile, output: PointId) -> Vec<PointId> {
    let mut others =
        profile.ids_where(|point| point.write_only && point.tier == profile[output].tier);
    others.retain(|&id| id != output);
    others.sort_by_key(|&id| profile[id].span.address.abs_diff(profile[output].span.address));
    others.truncate(NEIGHBOURS);
    others
}

async fn run(probe: &mut Probe) -> Judged {
    let wire = Wire::named(probe)?[0];
    if !probe.policy().is_bench() {
        return Err(Stop::not_safe(
            "another client may hold an output that cannot be read, so this check runs only with --site bench",
        ));
    }
    if probe.is_blamed(wire.output) {
        return Err(Stop::failed_elsewhere("the output has failed another check"));
    }
    let mut judged = 0;
    for other in neighbours(&probe.profile, wire.output) {
        journal_unreadable(probe, other, 0.0, ReadBack::Never).await?;
        let Some(first) = switches_it_off(probe, wire, other).await? else { continue };
        judged += 1;
        if first.is_some()
            && let Some(Some(again)) = switches_it_off(probe, wire, other).await?
        {
            return Ok(probe.report([again]));
        }
    }
    let unseen = (judged == 0).then(|| Stop::not_shown("no other output takes a write"));
    Outcome::done().noting(counted(judged, "other output")).unless_unseen(unseen)
}

/// The finding if the wired output goes off with the other one. `None` if that takes no write.
async fn switches_it_off(
    probe: &mut Probe,
    wire: Wire,
    other: PointId,
) -> Result<Option<Option<Finding>>, Stop> {
    let on = wire.switch_on(probe).await?;
    let write = probe.write(other, 0.0).await?;
    if write.answer != Answer::Written {
        return Ok(None);
    }
    probe.wait(probe.tolerance).await?;
    let (is_on, read) = wire.look(probe).await?;
    let finding = wire.finding(
        probe,
        "still on",
        format!("off, after 0 was written to {}", probe.label(other)),
    );
    Ok(Some((!is_on).then(|| finding.shown_by([on.exchange, write.exchange, read.exchange]))))
}
