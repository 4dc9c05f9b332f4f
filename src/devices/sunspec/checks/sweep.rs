//! Every writable point takes values and reads them back, singly and grouped.

use itertools::Itertools;

use super::setting::{Assignment, Reaction, Setting, as_found, write_own_value, written_with};
use super::test_values::{falls_short_of_claim, is_time, may_be_swept, test_values};
use super::{Layout, is_legacy, must, reads_back, with_claim};
use crate::checks::Check;
use crate::devices::sunspec::models::LIMIT;
use crate::devices::sunspec::pics::{ClaimedPoint, claim_of};
use crate::devices::sunspec::procedures::note_judged;
use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_point};
use crate::profile::{InModel, PointId, Profile, Tier};
use crate::safety::Change;
use crate::wire::Table;

const NO_WRITE_ACTS: &str = "; no write at all has taken effect. The device may have a switch or a password that allows writes by Modbus";

/// A point that has taken a value.
struct Accepted {
    id: PointId,
    old: Vec<u8>,
    taken: Vec<u8>,
}

/// How the sweep has gone so far.
#[derive(Default)]
struct Tally {
    working: usize,
    refusing: usize,
    /// The points that the guard leaves no value for.
    left_out: usize,
    /// The points whose claimed values could not all be tried.
    short_of_claim: usize,
    /// The findings on values that were not taken. If none ever is, they have one cause.
    untaken: Vec<Finding>,
    /// The refusals of a point's own value that no PICS rules out. With control switched off they are right.
    locked: Vec<Finding>,
}

pub fn checks(profile: &Profile) -> Vec<Check> {
    let requirement = "A writable point takes its own value. A write that is acknowledged reads back within 1 s, alone and in a group. A write that is refused changes nothing.";
    let claimed = "A point takes the ends of its claimed range, three values between them, and each claimed value of its enum.";
    let mut check = must("MOD-3", &with_claim(profile, requirement, claimed), "6.5 and 6.6.2", sweep)
        .changing(Tier::Write, "every implemented setting, a step or two from its value; each enum value; the power limit from 0 to 100 %")
        .picking(|point| may_be_swept(point) && is_time(point), "up to 600 s more than it holds")
        .picking(may_be_swept, None)
        .harsh();
    if claim_of(profile).is_some() {
        check =
            check.picking(may_be_swept, "the whole range that the PICS claims, if it claims one");
    }
    check.writes.push((
        Tier::Actuate,
        "connect/disconnect, enter-service and protection settings, in the same way".into(),
    ));
    vec![check]
}

async fn sweep(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let mut tally = Tally::default();
    let swept = each_model(probe, &device, &mut tally).await;
    let Tally { working, refusing, left_out, short_of_claim, untaken, locked } = tally;
    if working > 0 || untaken.len() < 2 {
        probe.report(untaken);
    } else {
        probe.report(
            untaken.into_iter().map(|it| it.adding(NO_WRITE_ACTS).caused_by(NO_WRITE_ACTS)),
        );
    }
    if working > 0 {
        probe.report(locked);
    }
    swept?;
    let why = if refusing == 0 && left_out > 0 {
        "--bound, --site or a limit in force leaves no point to write"
    } else if refusing == 0 {
        "the device implements no writable point"
    } else {
        "the device takes no write; control may be switched off"
    };
    let mut note = format!("{working} points took a value, {refusing} none");
    note.extend(
        (left_out > 0).then(|| format!("; {left_out} were left out, to protect the plant")),
    );
    note.extend((short_of_claim > 0).then(|| {
        format!("; on {short_of_claim} the claimed values were not all tried, since that was not safe or not allowed")
    }));
    Outcome::done().noting(note).unless_unseen((working == 0).then(|| Stop::not_shown(why)))
}

async fn each_model(probe: &mut Probe, device: &Layout, tally: &mut Tally) -> Result<(), Stop> {
    let profile = &device.profile;
    let is_writable = |&(id, _): &(PointId, InModel)| {
        profile[id].tier.is_some()
            && device.survey.number(id).is_some()
            && !device.is_in_fixed_curve(id)
            && !device.claimed(id).is_some_and(ClaimedPoint::refuses_writes)
    };
    let (points, others): (Vec<_>, Vec<_>) =
        device.points().filter(is_writable).partition(|&(id, _)| {
            may_be_swept(&profile[id]) && profile[id].tier.is_some_and(|tier| probe.allows(tier))
        });
    let claims_values =
        |claimed: &ClaimedPoint| claimed.range.is_some() || !claimed.symbols.is_empty();
    tally.short_of_claim =
        others.iter().filter(|&&(id, _)| device.claimed(id).is_some_and(claims_values)).count();
    for model in points.chunk_by(|(_, a), (_, b)| a.place == b.place) {
        tally.short_of_claim +=
            model.iter().filter(|&&(id, _)| falls_short_of_claim(probe, device, id)).count();
        let (lone, synced): (Vec<_>, Vec<_>) =
            model.iter().map(|&(id, _)| id).partition(|&id| profile[id].sync.is_none());
        let count = lone.len();
        let journalled = journal_all(probe, device, lone).await?;
        tally.left_out += count - journalled.len();
        let (mut accepted, working_before) = (Vec::new(), tally.working);
        for id in journalled.into_iter().chain(synced) {
            let untaken_before = tally.untaken.len();
            let Some(taken) = try_values(probe, device, id, &mut tally.untaken).await? else {
                tally.refusing += 1;
                if tally.untaken.len() == untaken_before {
                    try_own_value(probe, device, id, tally).await?;
                }
                continue;
            };
            tally.working += 1;
            let may_be_grouped = profile[id].sync.is_none() && !probe.takes_only_single(id);
            accepted.extend(may_be_grouped.then(|| Accepted {
                id,
                old: as_found(device, id),
                taken,
            }));
        }
        grouped(probe, device, &accepted).await?;
        if tally.working > working_before {
            note_judged(probe, "MOD-3", model[0].0);
        }
    }
    Ok(())
}

/// Journals the points, since a timer that we start may revert any of its neighbours. Returns those
/// that may be tested.
async fn journal_all(
    probe: &mut Probe,
    device: &Layout,
    mut points: Vec<PointId>,
) -> Result<Vec<PointId>, Stop> {
    points.retain(|&id| !test_values(probe, device, id).is_empty());
    let mut journalled = Vec::new();
    for id in points {
        match journal_point(probe, id).await {
            Ok(()) => journalled.push(id),
            Err(Stop::Skip(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(journalled)
}

/// Tries the test values of a point, and returns one that it took. It leaves the old values in
/// place. `untaken` gains a finding if the point ignores a value, or refuses a claimed one.
async fn try_values(
    probe: &mut Probe,
    device: &Layout,
    id: PointId,
    untaken: &mut Vec<Finding>,
) -> Result<Option<Vec<u8>>, Stop> {
    let Some(mut setting) = Setting::of(probe, device, id).await? else { return Ok(None) };
    if !setting.can_be_put_back(probe).await? {
        return Ok(None);
    }
    let is_claimed = |value| device.claimed(id).is_some_and(|claimed| claimed.includes(value));
    let (mut taken, mut ignored, mut refused) = (None, Vec::new(), Vec::new());
    for value in test_values(probe, device, id) {
        let mut reaction = setting.try_value(probe, value).await;
        if is_claimed(value) && matches!(reaction, Ok(Reaction::Refused(_))) {
            reaction = setting.try_value(probe, value).await;
        }
        match reaction {
            Ok(Reaction::Taken(_)) => taken = taken.or(Some(setting.holds.clone())),
            Ok(Reaction::Refused(call)) if is_claimed(value) => refused.push((value, call)),
            Ok(Reaction::Ignored(finding)) => ignored.push((value, finding)),
            Ok(Reaction::Wrong(finding)) => drop(probe.report([finding])),
            Ok(Reaction::Refused(_)) | Err(Stop::Skip(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    // Older editions ignore what they find invalid, and only of the power limit do we know what is valid.
    let is_valid = !is_legacy(probe) || taken.is_none() && device.profile[id].name == LIMIT;
    let ignored = ignored.into_iter().find(|(value, _)| is_valid || is_claimed(*value));
    untaken
        .extend(refusal_of_claimed(device, id, &refused).or(ignored.map(|(_, finding)| finding)));
    setting.put_back(probe).await?;
    Ok(taken)
}

fn refusal_of_claimed(device: &Layout, id: PointId, refused: &[(f64, Call)]) -> Option<Finding> {
    let (point, (_, first)) = (&device.profile[id], refused.first()?);
    let values = refused
        .iter()
        .map(|&(value, _)| value)
        .sorted_by(f64::total_cmp)
        .map(|it| point.show(it))
        .join(", ");
    let expected =
        format!("each claimed value to be accepted: {}", device.claimed(id)?.describe(point));
    let finding = Finding::new(expected, format!("{} for {values}", first.answer)).at(point);
    Some(
        finding
            .shown_by(refused.iter().map(|(_, call)| call.exchange))
            .only_warning(device.is_of_another_size(id)),
    )
}

/// Judges that a point which has taken no other value takes its own. Makers lock their grid
/// settings and leave optional points read-only, so only the mandatory points of a control fail, and
/// those that a PICS claims as writable.
async fn try_own_value(
    probe: &mut Probe,
    device: &Layout,
    id: PointId,
    tally: &mut Tally,
) -> Result<(), Stop> {
    let point = &device.profile[id];
    let Some(together) = written_with(device, id).filter(|together| together[0] == id) else {
        return Ok(());
    };
    let claimed = device.claimed(id).filter(|claimed| claimed.is_writable == Some(true));
    let was_tried =
        probe.journalled(device.profile.span_of(&together)).is_some_and(Change::is_written);
    // A value that the PICS rules out may be refused.
    if !was_tried
        || claimed.zip(device.survey.number(id)).is_some_and(|(claimed, old)| claimed.excludes(old))
    {
        return Ok(());
    }
    let Some(Call { answer: Answer::Refused(exception), exchange, .. }) =
        write_own_value(probe, &together).await?
    else {
        return Ok(());
    };
    let refusal =
        |expected| Finding::new(expected, exception.to_string()).at(point).shown_by([exchange]);
    if claimed.is_some() {
        tally
            .untaken
            .push(refusal("a write of its own value to be accepted, since the PICS claims RW"));
        return Ok(());
    }
    let is_due = point.in_model.is_some_and(|fact| fact.mandatory)
        && device.profile.controls_with(id).next().is_some();
    let is_warning = is_legacy(probe) || !is_due;
    let finding = refusal("a write of its own value to be accepted").only_warning(is_warning);
    tally.locked.push(finding.caused_by(format!("{exception} {is_warning}")));
    Ok(())
}

/// Neighbours in one request. Only quantities change, so that no function is switched on.
async fn grouped(probe: &mut Probe, device: &Layout, accepted: &[Accepted]) -> Result<(), Stop> {
    let profile = &device.profile;
    let runs =
        accepted.chunk_by(|a, b| profile[a.id].span.end() == u32::from(profile[b.id].span.address));
    for run in runs
        .flat_map(|run| run.chunks(usize::from(Table::Holding.max_write()) / 4))
        .filter(|run| run.len() > 1)
    {
        let old: Vec<Assignment> = run.iter().map(|point| (point.id, point.old.clone())).collect();
        let is_quantity =
            |id: PointId| profile[id].values.is_empty() && profile[id].bits.is_empty();
        let new: Vec<Assignment> = run
            .iter()
            .map(|Accepted { id, old, taken }| {
                (*id, if is_quantity(*id) { taken } else { old }.clone())
            })
            .collect();
        let write = match probe.write_together(&new).await {
            Err(Stop::Skip(_)) => continue,
            write => write?,
        };
        let (stored, last) = reads_back(probe, &new).await?;
        let is_acknowledged = write.answer == Answer::Written;
        if is_acknowledged && !stored && !is_legacy(probe) {
            let lost = new.iter().filter(|(id, bytes)| last.bytes(*id) != Some(bytes));
            probe.report(lost.map(|(id, bytes)| {
                let expected = format!("{}, as written in a group", profile[*id].show_bytes(bytes));
                last.finding(*id, expected).shown_by([write.exchange])
            }));
        }
        // The new values may not go together; the old ones did.
        let back = match probe.write_together(&old).await {
            Err(Stop::Skip(_)) => continue,
            back => back?,
        };
        if !is_acknowledged && back.answer != Answer::Written {
            let expected =
                format!("a write of {} points with their own values to be accepted", old.len());
            probe.report([Finding::new(expected, back.answer.to_string())
                .at(&profile[run[0].id])
                .shown_by([back.exchange])]);
        }
    }
    Ok(())
}
