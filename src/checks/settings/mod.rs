//! Generated writes to all the settings and controls of a unit. They need no waiting.

mod blocks;
mod confirm;
mod generate;
mod player;
mod stuck;
mod subjects;
mod turns;

pub use subjects::{OwnSettings, Stated};

use self::confirm::{blame, lost_writes, rewind};
use self::player::Player;
use self::subjects::{Manner, Subjects};
use super::check::Check;
use crate::model::{Breach, Operation};
use crate::probe::if_possible;
use crate::probe::{Budget, Judged, Outcome, Probe, Stop, configured_setpoint, hold_level};
use crate::profile::{Point, Profile, Tier};

/// Where requests may follow each other at once, and where they may not.
const SEQUENCES: usize = 5;
const SLOW_SEQUENCES: usize = 2;

const WRITE_SEQUENCES: &str = "write-sequences";

pub type Own = Vec<&'static dyn OwnSettings>;

/// It comes before any other write, so that what a fault moves is known from then on, and put back.
pub fn side_effects(profile: &Profile, own: Own) -> Option<Check> {
    let check = property(
        profile,
        own.clone(),
        Manner::Gentle,
        "side-effects",
        "A write to one setting changes no other.",
    );
    check
        .filter(|_| profile.independent_pair().is_some() || !own.is_empty())
        .map(|check| check.taking(profile.tolerance * 3).sending(70))
}

/// It comes after the fixed checks, and leaves out the points that they have named.
pub fn write_sequences(profile: &Profile, own: Own) -> Option<Check> {
    let requirement = "After any sequence of writes, each setting reads and shows what was last written to it. A refused or illegal write changes nothing.";
    property(profile, own, Manner::Whole, WRITE_SEQUENCES, requirement).map(|mut check| {
        check.when_stuck = Some(stuck::stuck_setting);
        // It waits for a write to take effect more often where there are many settings.
        let waits = if profile.self_described.is_some() { 35 } else { 8 };
        check.harsh().taking(profile.tolerance * waits).sending(250)
    })
}

fn property(
    profile: &Profile,
    own: Own,
    manner: Manner,
    name: &str,
    requirement: &str,
) -> Option<Check> {
    let is_setting = |point: &Point| point.tier.is_some() && !point.write_only;
    let settable = profile.settable();
    let source = match settable.first() {
        Some(&first) => profile.cite(&profile[first].section),
        None => own.last()?.source(profile),
    };
    let for_replay = own.clone();
    let mut check = Check::must(profile.check_id(name), requirement, source, async move |probe| {
        run(probe, &own, manner).await
    })
    .replayed_by(async move |probe, operations| replay(probe, &for_replay, operations).await)
    .maybe_writing(profile, &settable)
    .needing(Tier::Write)
    .generating();
    if profile.self_described.is_some()
        || profile.points.iter().any(|point| is_setting(point) && point.on_write.has_own_checks)
    {
        check = check.maybe_changing(
            Tier::Write,
            "every setting, a step or two from its value; on a bench, far from it too",
        );
        check = check.picking(
            |point| {
                point.tier == Some(Tier::Write)
                    && point.on_write.has_own_checks
                    && !point.write_only
            },
            None,
        );
    }
    Some(check)
}

async fn run(probe: &mut Probe, own: &Own, manner: Manner) -> Judged {
    let generation = probe.site.generation.require_some()?;
    let budget = Budget::starting_now(generation);
    let subjects = Subjects::find(probe, own, manner).await?;
    let mut player = Player::new(probe, &subjects);
    let sequences: Vec<Vec<Operation>> = match manner {
        Manner::Gentle => vec![generate::both_orders(probe, &subjects)],
        Manner::Whole => {
            let usual = if probe.spares_sequences() { SLOW_SEQUENCES } else { SEQUENCES };
            generate::sequences(
                probe,
                &subjects,
                generation.cases.map_or(usual, |cases| cases as usize),
            )
        }
    };
    let mut played = 0;
    for sequence in sequences {
        if !budget.fits(probe, &sequence) {
            break;
        }
        played += 1;
        player.is_sparing = probe.spares_sequences();
        let failure = player.play(probe, &sequence).await?;
        player.is_sparing = false;
        if let Some(failure) = failure {
            let (length, id) = (failure.operations.len(), failure.broken[0].id);
            if let Err(stop) = blame(probe, &mut player, failure, &budget).await {
                // A write that was lost is not lost again at once.
                player.lost = Some(id).filter(|_| {
                    manner == Manner::Whole
                        && !probe.has_findings()
                        && matches!(stop, Stop::Inconclusive(_))
                });
                let lost = lost_writes(probe, &mut player).await?;
                probe.report([lost.ok_or(stop)?]);
            }
            finish(probe, &mut player).await?;
            return Ok(Outcome::done()
                .noting(format!("sequence {played}, shrunk from {length} operations")));
        }
        // Each try wears the device, so it takes a reason.
        let is_asked_for = probe.selected.len() == 1
            || probe.link.guard.policy.is_bench() && !probe.spares_sequences();
        if played == 1 && manner == Manner::Whole && (is_asked_for || probe.has_doubt()) {
            player.lost = player.lost.or(subjects.played.keys().next().copied());
        }
        // The check of whole sequences names it, though a lost write may keep that from running.
        let check = probe.profile.check_id(WRITE_SEQUENCES);
        if probe.selected.contains(&check)
            && let Some(finding) = lost_writes(probe, &mut player).await?
        {
            probe.report_under(check, finding);
            break;
        }
    }
    finish(probe, &mut player).await?;
    let (values, unchanged) = (player.model.decided_values, player.model.unchanged_values);
    let note = match manner {
        Manner::Gentle => format!(
            "{values} values in {} settings, in two orders; {unchanged} readings had to stay as they were",
            subjects.played.len()
        ),
        Manner::Whole => format!(
            "{played} sequences; {values} values in {} settings; {unchanged} readings had to stay as they were; {} of {} kinds of write",
            subjects.played.len(),
            player.model.transitions(),
            subjects.kinds_of_write().max(player.model.transitions())
        ),
    };
    let is_idle = values == 0 || manner == Manner::Gentle && unchanged == 0;
    Outcome::done().noting(note).unless_unseen(
        is_idle.then(|| Stop::not_shown("no setting takes a write and reads it back")),
    )
}

/// Under a lease no restore follows, so the next check must find the settings as they were.
async fn finish(probe: &mut Probe, player: &mut Player<'_>) -> Result<(), Stop> {
    if probe.profile.lease.is_none() {
        return Ok(());
    }
    rewind(probe, player).await?;
    let stepped_back = async {
        let live = configured_setpoint(probe).await?;
        hold_level(probe, &live, live.levels[2]).await
    };
    if_possible(stepped_back.await).map(drop)
}

async fn replay(probe: &mut Probe, own: &Own, operations: &[Operation]) -> Judged {
    let subjects = Subjects::of_sequence(probe, own, operations).await?;
    let mut player = Player::new(probe, &subjects);
    player.model.hold_all_to_account();
    let failure = player.play(probe, operations).await?;
    if let Some(failure) = failure {
        if failure.broken[0].breach == Breach::SideEffect {
            // The guard takes the value for the device's own once it has come twice.
            player.play(probe, operations).await?;
        }
        return Ok(probe.report([failure.to_finding()]));
    }
    Outcome::done().unless_unseen(player.denial.map(Stop::Inconclusive))
}
