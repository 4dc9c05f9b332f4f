//! Generated writes to all the settings and controls of a unit.

mod blocks;
mod generate;
mod lost_writes;
mod player;
mod property;
mod staying;
mod stuck;
mod subjects;
mod turns;

use std::iter::once;

pub use staying::staying;
pub use subjects::{OwnSettings, Stated};

use self::lost_writes::lost_writes;
use self::player::Player;
use self::property::SettingsProperty;
use self::subjects::{Manner, Subjects};
use super::check::Check;
use super::property::{Coverage, Runner, Sequence, first_failure};
use crate::model::Operation;
use crate::probe::{Judged, Outcome, Probe, Stop, configured_setpoint, hold_level, if_possible};
use crate::profile::{Point, PointId, Profile, Tier};

/// How many sequences are played where requests may follow each other at once.
const SEQUENCES: usize = 5;
const SLOW_SEQUENCES: usize = 2;

const WRITE_SEQUENCES: &str = "write-sequences";

pub type DeviceSettings = Vec<&'static dyn OwnSettings>;

/// The check that a write to one setting changes no other. It comes before any other write, so that
/// what a fault moves is known from then on, and put back.
pub fn side_effects(profile: &Profile, devices: DeviceSettings) -> Option<Check> {
    if profile.independent_pair().is_none() && devices.is_empty() {
        return None;
    }
    let requirement = "A write to one setting changes no other.";
    let check = property(profile, devices, Manner::Gentle, "side-effects", requirement)?;
    Some(check.taking(profile.tolerance * 3).sending(70))
}

/// The check of whole sequences of writes. It comes after the fixed checks, and leaves out the
/// points that they have named.
pub fn write_sequences(profile: &Profile, devices: DeviceSettings) -> Option<Check> {
    let requirement = "After any sequence of writes, each setting reads and shows what was last written to it. A refused or illegal write changes nothing.";
    property(profile, devices, Manner::Whole, WRITE_SEQUENCES, requirement).map(|mut check| {
        check.when_stuck = Some(stuck::stuck_setting);
        // It waits for a write to take effect more often where there are many settings.
        let waits = if profile.self_described.is_some() { 35 } else { 8 };
        check.harsh().taking(profile.tolerance * waits).sending(250)
    })
}

fn property(
    profile: &Profile,
    devices: DeviceSettings,
    manner: Manner,
    name: &str,
    requirement: &str,
) -> Option<Check> {
    let settable = profile.settable();
    let source = match settable.first() {
        Some(&first) => profile.cite(&profile[first].section),
        None => devices.last()?.source(profile),
    };
    let for_replay = devices.clone();
    let check = Check::must(profile.check_id(name), requirement, source, async move |probe| {
        run(probe, &devices, manner).await
    })
    .replayed_by(async move |probe, operations| replay(probe, &for_replay, operations).await)
    .generating();
    Some(writing_settings(check, profile, &settable))
}

/// Adds the writes of a check that plays with these settings, and with those that only a device's own code knows.
fn writing_settings(check: Check, profile: &Profile, settings: &[PointId]) -> Check {
    let is_setting = |point: &Point| point.tier.is_some() && !point.write_only;
    let mut check = check.maybe_writing(profile, settings).needing(Tier::Write);
    if profile.self_described.is_some()
        || profile.points.iter().any(|point| is_setting(point) && point.on_write.has_own_checks)
    {
        let what = "every setting, a step or two from its value; on a bench, far from it too";
        let is_picked = |point: &Point| {
            point.tier == Some(Tier::Write) && point.on_write.has_own_checks && !point.write_only
        };
        check = check.maybe_changing(Tier::Write, what).picking(is_picked, None);
    }
    check
}

async fn run(probe: &mut Probe, devices: &DeviceSettings, manner: Manner) -> Judged {
    let mut runner = Runner::start(probe)?;
    let subjects = Subjects::find(probe, devices, manner).await?;
    let mut property = SettingsProperty::new(Player::new(probe, &subjects));
    let sequences = match manner {
        Manner::Gentle => vec![generate::both_orders(probe, &subjects)],
        Manner::Whole => {
            let usual = if probe.spares_sequences() { SLOW_SEQUENCES } else { SEQUENCES };
            let count = probe.site.generation.cases.map_or(usual, |cases| cases as usize);
            generate::sequences(probe, &subjects, count)
        }
    };
    match play(probe, &mut runner, &mut property, sequences).await {
        // A lost write explains a failure that does not come again.
        Err(stop @ Stop::Inconclusive(_)) if manner == Manner::Whole => {
            let lost = lost_writes(probe, &mut property.player).await?;
            probe.report([lost.ok_or(stop)?]);
        }
        played => played?,
    }
    finish(probe, &mut property.player).await?;
    let coverage = coverage(&property.player, runner.played());
    runner.outcome(coverage)
}

/// Plays the sequences. After the first and after the last, it looks for lost writes if there is a reason to.
async fn play(
    probe: &mut Probe,
    runner: &mut Runner,
    property: &mut SettingsProperty<'_>,
    sequences: Vec<Sequence>,
) -> Result<(), Stop> {
    let subjects = property.player.subjects;
    let mut sequences = sequences.into_iter();
    for count in [1, usize::MAX] {
        property.player.is_sparing = probe.spares_sequences();
        if !runner.run(probe, property, &mut sequences.by_ref().take(count)).await? {
            break;
        }
        let player = &mut property.player;
        // Each try wears the device, so it takes a reason.
        let is_asked_for =
            probe.is_only_check() || probe.policy().is_bench() && !probe.spares_sequences();
        if count == 1 && subjects.manner == Manner::Whole && (is_asked_for || probe.has_doubt()) {
            player.lost = player.lost.or(subjects.played.keys().next().copied());
        }
        // The check of whole sequences names it, though a lost write may keep that from running.
        let check = probe.profile.check_id(WRITE_SEQUENCES);
        if probe.selected.contains(&check)
            && let Some(finding) = lost_writes(probe, player).await?
        {
            probe.report([finding.under(check)]);
            break;
        }
    }
    Ok(())
}

fn coverage(Player { model, subjects, .. }: &Player<'_>, played: usize) -> Coverage {
    let (values, unchanged, settings) =
        (model.decided_values, model.unchanged_values, subjects.played.len());
    let values_note = format!("{values} values in {settings} settings");
    let readings = format!("{unchanged} readings had to stay as they were");
    let kinds = model.transitions();
    let all_kinds = subjects.kinds_of_write().max(kinds);
    let (ruled_out, note) = match subjects.manner {
        Manner::Gentle => {
            (values.min(unchanged), format!("{values_note}, in two orders; {readings}"))
        }
        Manner::Whole => {
            let kinds = format!("{kinds} of {all_kinds} kinds of write");
            (values, format!("{played} sequences; {values_note}; {readings}; {kinds}"))
        }
    };
    let if_none = Stop::not_shown("no setting takes a write and reads it back");
    Coverage { ruled_out, note, if_none }
}

/// Puts the settings back on a device with a displayed setpoint. No restore follows there, so the next
/// check must find the settings as they were.
async fn finish(probe: &mut Probe, player: &mut Player<'_>) -> Result<(), Stop> {
    if probe.profile.displayed_control().is_none() {
        return Ok(());
    }
    player.rewind(probe).await?;
    let stepped_back = async {
        let live = configured_setpoint(probe).await?;
        hold_level(probe, &live, live.levels[2]).await
    };
    if_possible(stepped_back.await).map(drop)
}

async fn replay(probe: &mut Probe, devices: &DeviceSettings, operations: &[Operation]) -> Judged {
    let subjects = Subjects::of_sequence(probe, devices, operations).await?;
    let mut property = SettingsProperty::new(Player::new(probe, &subjects));
    property.player.model.hold_all_to_account();
    let Some(failure) = first_failure(probe, &mut property, &mut once(operations.into())).await?
    else {
        return Outcome::done().unless_unseen(property.player.denial.map(Stop::Inconclusive));
    };
    if failure.symptom.is_side_effect() {
        // The guard takes the value for the device's own once it has come twice.
        property.player.play(probe, operations).await?;
    }
    Ok(probe.report([failure.to_finding()]))
}
