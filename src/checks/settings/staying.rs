//! A setting keeps its value. Real ones read back, and fall back a minute later.

use std::rc::Rc;
use std::time::Duration;

use super::DeviceSettings;
use super::subjects::{Manner, Setting, Subjects};
use crate::checks::Check;
use crate::checks::plant::sequences::{can_play_ahead, play_ahead};
use crate::codec::counted;
use crate::model::Finding;
use crate::model::observer::physics::Law;
use crate::probe::{Judged, Outcome, Probe, SkipCause, Stop, Subject};
use crate::profile::{Control, PointId, Profile, Quantity};

const HELD_FOR: Duration = Duration::from_secs(120);
const MOST_SETTINGS: usize = 12;

/// `laws` are for `plant.sequences`, which is played while the settings are held.
pub fn staying(profile: &Profile, devices: DeviceSettings, laws: Rc<[Law]>) -> Option<Check> {
    let mut settings = profile.settable();
    settings.retain(|&id| is_plain(profile, id) && profile.has_function_for(id));
    let source = match settings.first() {
        Some(&first) => profile.cite(&profile[first].section),
        None => devices.last()?.source(profile),
    };
    let requirement = "A setting keeps its value for two minutes.";
    let check = Check::must("settings.stay".into(), requirement, source, async move |probe| {
        run(probe, &devices, &laws).await
    });
    Some(
        super::writing_settings(check, profile, &settings)
            .only_should()
            .generating()
            .taking(HELD_FOR),
    )
}

/// Whether the point is a setting that no timer may move, and that puts no other in force.
fn is_plain(profile: &Profile, id: PointId) -> bool {
    let is_stored = |control: &Control| {
        control.quantity == Quantity::Other
            && control.form_of(id).is_some_and(|form| form.timeout.is_none())
    };
    profile.controls_with(id).all(is_stored)
        && profile.switched_by(id).is_empty()
        && profile[id].sync.is_none()
}

async fn run(probe: &mut Probe, devices: &DeviceSettings, laws: &[Law]) -> Judged {
    let seed = probe.site.generation.require_some()?.seed;
    if !probe.policy().is_bench() {
        let why =
            "another controller may put a setting back, so this check runs only with --site bench";
        return Err(Stop::skip(SkipCause::NotSafe, why));
    }
    let has_tour = Box::pin(can_play_ahead(probe)).await?;
    let profile = probe.survey().await?.profile;
    let subjects =
        Subjects::among(probe, devices, Manner::Gentle, |id| is_plain(&profile, id)).await?;
    let other_value = |setting: &Setting| {
        let mut values = setting.gentle.iter().chain(&setting.listed).copied();
        Some((setting.id, values.find(|&value| Some(value) != subjects.found.number(setting.id))?))
    };
    let mut values = Vec::from_iter(subjects.played.values().filter_map(other_value));
    fastrand::Rng::with_seed(seed).shuffle(&mut values);
    // The plant is judged meanwhile, so the values that hardly change it come first.
    values.sort_by_key(|&(id, new)| {
        !subjects.found.number(id).is_some_and(|old| profile[id].hardly_differs(old, new))
    });
    values.truncate(MOST_SETTINGS);
    let meanwhile = async |probe: &mut Probe| {
        if has_tour { Box::pin(play_ahead(probe, laws)).await } else { Ok(()) }
    };
    let (held, fallen) = hold(probe, &values, meanwhile).await?;
    // A device that has restarted has lost its settings too, and a setpoint may have moved one.
    let again = Vec::from_iter(
        values.iter().copied().filter(|(id, _)| fallen.iter().any(|(fallen, _)| fallen == id)),
    );
    let (_, fallen) = hold(probe, &again, async |_| Ok(())).await?;
    probe.report(fallen.into_iter().map(|(_, finding)| finding));
    // With a displayed setpoint, no restore comes before the next check.
    for &(id, _) in values.iter().filter(|_| profile.displayed_control().is_some()) {
        if let Some(old) = subjects.found.number(id) {
            probe.write(id, old).await?;
        }
    }
    let unseen = (held == 0).then(|| Stop::not_shown("no setting takes a write and reads it back"));
    Outcome::done().noting(counted(held, "setting")).unless_unseen(unseen)
}

/// Writes the values, and waits. Gives how many were taken, and the finding on each that has not stayed.
async fn hold(
    probe: &mut Probe,
    values: &[(PointId, f64)],
    meanwhile: impl AsyncFnOnce(&mut Probe) -> Result<(), Stop>,
) -> Result<(usize, Vec<(PointId, Finding)>), Stop> {
    let mut writes = Vec::new();
    for &(id, value) in values {
        let trial = probe.try_value(&Subject::stored(id, [value; 2]), value).await?;
        writes.extend(trial.worked().then_some((id, trial.write.exchange)));
    }
    if writes.is_empty() {
        return Ok((0, Vec::new()));
    }
    // What one write does to another setting has a check of its own.
    probe.wait(probe.patience()).await?;
    let points = Vec::from_iter(writes.iter().map(|&(id, _)| id));
    let before = probe.snapshot(&points).await?;
    let end = probe.now() + HELD_FOR;
    meanwhile(probe).await?;
    probe.wait(end.saturating_sub(probe.now())).await?;
    let after = probe.snapshot(&points).await?;
    let has_moved = |&(id, _): &(PointId, usize)| {
        before.bytes(id).zip(after.bytes(id)).is_some_and(|(old, new)| old != new)
    };
    let finding = |(id, write): (PointId, usize)| {
        let finding =
            after.finding(id, format!("{}, as it read two minutes before", before.show(id)));
        (
            id,
            finding.shown_by([write]).shown_by(before.exchange(id)).caused_by("settings fall back"),
        )
    };
    Ok((points.len(), writes.into_iter().filter(has_moved).map(finding).collect()))
}
