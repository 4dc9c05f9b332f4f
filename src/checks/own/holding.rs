//! Writes values, and reads their control for as long as they stand.

use std::ops::ControlFlow;
use std::rc::Rc;
use std::time::Duration;

use itertools::{Itertools, chain};

use super::points::Maps;
use super::writer::{Wanted, Writer, points_of, require_allowed};
use crate::checks::check::{Check, Medium, Stage};
use crate::error::Mistake;
use crate::model::{Operation, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Profile};

const POLL: Duration = Duration::from_secs(1);

/// Is shown the points, with how long the values have stood. That is `None` before the first write.
/// It may end the hold.
pub type OnReading = Rc<dyn Fn(&Snapshot, &[PointId], Option<Duration>) -> ControlFlow<()>>;

pub struct Hold {
    pub writes: Vec<Operation>,
    /// How long the values stand. `None` leaves that to `on_reading`.
    pub time: Option<Duration>,
    pub on_reading: OnReading,
}

/// The check that carries a hold out. It fails if the device does not take a value.
pub fn holding(hold: Hold, maps: &Maps) -> Result<Check, Mistake> {
    let writes = maps.writes_of(&hold.writes).map_err(|(_, why)| why)?;
    let takes = hold.time.unwrap_or_default();
    let body = async move |probe: &mut Probe| run(probe, &hold).await;
    let check =
        Check::must("own.write".into(), "The device takes each value.", "The command line", body);
    let check = writes.iter().fold(check, |check, (tier, words)| check.changing(*tier, words));
    Ok(check.in_stage(Stage::Own).on(Medium::Live).taking(takes))
}

/// The written points, the rest of their forms, and what shows their effect.
fn watched(profile: &Profile, written: &[Wanted]) -> Vec<PointId> {
    let around = written.iter().flat_map(|&Wanted { id, .. }| {
        let of_controls = profile.controls_with(id).flat_map(move |control| {
            let forms =
                control.forms.iter().filter(move |form| form.points().any(|it| it == id)).take(1);
            let own = forms.flat_map(|form| form.points().chain(profile.display_of(form.setpoint)));
            chain!(
                own,
                control.shows,
                control.result(),
                control.effect.measured.iter().copied().take(1)
            )
        });
        profile.display_of(id).into_iter().chain(of_controls)
    });
    written
        .iter()
        .map(|it| it.id)
        .chain(around)
        .unique()
        .filter(|&id| !profile[id].write_only)
        .collect()
}

async fn run(probe: &mut Probe, hold: &Hold) -> Judged {
    probe.survey().await?;
    // A point that this unit lacks is the user's mistake, like a value that the guard denies.
    let points = points_of(probe, &hold.writes).await.map_err(Stop::into_skip)?;
    let writes = Vec::from_iter(
        hold.writes.iter().zip(points).filter_map(|(step, id)| Wanted::of(probe, step, id)),
    );
    require_allowed(probe, &writes).await?;
    let watched = watched(&probe.profile, &writes);
    let _ = (hold.on_reading)(&probe.snapshot_scaled(&watched).await?, &watched, None);
    let mut writer =
        if probe.policy().leaves_values { Writer::default() } else { Writer::holding() };
    for wanted in &writes {
        let (_, refusal) = writer.write(probe, wanted).await?;
        if refusal.is_some() {
            return Ok(probe.report(refusal));
        }
    }
    let start = probe.now();
    loop {
        let seen = probe.snapshot_scaled(&watched).await?;
        let stood = seen.at.start.saturating_sub(start);
        if (hold.on_reading)(&seen, &watched, Some(stood)).is_break()
            || hold.time.is_some_and(|time| stood >= time)
        {
            break;
        }
        let next = POLL * (stood.as_secs() as u32 + 1);
        probe.wait_until(start + hold.time.map_or(next, |time| time.min(next))).await?;
    }
    probe.leave_values();
    Ok(Outcome::done())
}
