//! Every writable point takes values and reads them back, singly and grouped.

use super::{Layout, is_legacy, must, reads_back};
use crate::checks::Check;
use crate::devices::sunspec::models::{Class, Classed, LIMIT};
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_point};
use crate::profile::{InModel, Point, PointId, Range, Tier};
use crate::safety::Change;
use crate::wire::Table;

/// Models whose points are commands, addresses or keys, which no read-back could undo.
const NEVER_SWEPT: [std::ops::RangeInclusive<u16>; 4] =
    [1..=19, 601..=601, 715..=715, 800..=u16::MAX];
/// A time in seconds that cannot run out while its timer is tested.
pub const LONG_TIME: f64 = 600.0;
/// A control's own timer, under which a test value still lapses in time.
const SHORT_TIME: f64 = 100.0;

/// A point with bytes for it.
type Assignment = (PointId, Vec<u8>);
/// A point that has taken a value.
struct Accepted {
    id: PointId,
    old: Vec<u8>,
    taken: Vec<u8>,
}

pub fn checks() -> Vec<Check> {
    let requirement = "A writable point takes its own value. A write that is acknowledged reads back within 1 s, alone and in a group. A write that is refused changes nothing.";
    let mut check = must("MOD-3", requirement, "6.5 and 6.6.2", sweep)
        .changing(Tier::Write, "every implemented setting, a step or two from its value; each enum value; the power limit from 0 to 100 %")
        .picking(|point| may_be_swept(point) && is_time(point), "up to 600 s more than it holds")
        .picking(may_be_swept, None)
        .harsh();
    check.writes.push((
        Tier::Actuate,
        "connect/disconnect, enter-service and protection settings, in the same way".into(),
    ));
    vec![check]
}

pub fn may_be_swept(point: &Point) -> bool {
    let is_swept = |fact: InModel| !NEVER_SWEPT.iter().any(|models| models.contains(&fact.model));
    point.tier.is_some() && point.in_model.is_some_and(is_swept) && !point.name.starts_with("Adpt")
}

pub fn is_time(point: &Point) -> bool {
    point.name.ends_with("Tms") && !point.name.contains('.')
}

async fn sweep(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let profile = &device.profile;
    let is_swept = |&(id, _): &(PointId, InModel)| {
        may_be_swept(&profile[id])
            && profile[id].tier.is_some_and(|tier| probe.allows(tier))
            && device.survey.number(id).is_some()
            && !device.is_in_fixed_curve(id)
    };
    let points: Vec<(PointId, InModel)> = device.points().filter(is_swept).collect();
    let mut working = 0;
    let mut refused = 0;
    let mut left_out = 0;
    let mut refusals = Vec::new();
    for model in points.chunk_by(|(_, a), (_, b)| a.place == b.place) {
        let (lone, synced): (Vec<_>, Vec<_>) =
            model.iter().map(|&(id, _)| id).partition(|&id| profile[id].sync.is_none());
        let count = lone.len();
        let journalled = journal_all(probe, &device, lone).await?;
        left_out += count - journalled.len();
        let mut accepted = Vec::new();
        let groups = synced.chunk_by(|&a, &b| profile[a].sync == profile[b].sync);
        for (together, id) in journalled
            .chunks(1)
            .chain(groups)
            .flat_map(|together| together.iter().map(move |&id| (together, id)))
        {
            let Some(taken) = try_values(probe, &device, together, id).await? else {
                refused += 1;
                refusals.extend(refusal_of_own_value(probe, &device, together, id).await?);
                continue;
            };
            working += 1;
            let may_be_grouped = profile[id].sync.is_none() && !probe.takes_only_single(id);
            accepted.extend(may_be_grouped.then(|| Accepted {
                id,
                old: as_found(&device, id),
                taken,
            }));
        }
        grouped(probe, &device, &accepted).await?;
    }
    // A device that takes nothing at all may have its control switched off.
    if working > 0 {
        probe.report(refusals);
    }
    let why = if refused == 0 && left_out > 0 {
        "--bound, --site or a limit in force leaves no point to write"
    } else if refused == 0 {
        "the device implements no writable point"
    } else {
        "the device takes no write; control may be switched off"
    };
    let mut note = format!("{working} points took a value, {refused} none");
    note.extend(
        (left_out > 0).then(|| format!("; {left_out} were left out, to protect the plant")),
    );
    Outcome::done().noting(note).unless_unseen((working == 0).then(|| Stop::not_shown(why)))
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

fn as_found(device: &Layout, id: PointId) -> Vec<u8> {
    device.survey.bytes(id).unwrap_or_default().to_vec()
}

/// What came of writing one value.
enum Reaction {
    Taken,
    Refused,
    /// Acknowledged, and it reads as before.
    Ignored(Finding),
    Wrong(Finding),
}

/// A point under test. The rest of its sync group is written with it, as they were found.
struct Setting<'a> {
    device: &'a Layout,
    together: &'a [PointId],
    id: PointId,
    holds: Vec<u8>,
}

impl Setting<'_> {
    fn with(&self, bytes: &[u8]) -> Vec<Assignment> {
        let bytes_of = |id| if id == self.id { bytes.to_vec() } else { as_found(self.device, id) };
        self.together.iter().map(|&id| (id, bytes_of(id))).collect()
    }

    /// Writes a value, and gives what came of it. A write that goes wrong is made a second time.
    async fn try_value(&mut self, probe: &mut Probe, value: f64) -> Result<Reaction, Stop> {
        let id = self.id;
        let point = &self.device.profile[id];
        let new = point.format.encode(value);
        let mut is_second = false;
        loop {
            let write = probe.write_together(&self.with(&new)).await?;
            let is_acknowledged = write.answer == Answer::Written;
            let expected = self.with(if is_acknowledged { &new } else { &self.holds });
            let last = match reads_back(probe, &expected).await? {
                (true, _) if is_acknowledged => {
                    self.holds = new;
                    return Ok(Reaction::Taken);
                }
                (true, _) => return Ok(Reaction::Refused),
                (false, _) if !std::mem::replace(&mut is_second, true) => continue,
                (false, last) => last,
            };
            let finding = |expected| last.finding(id, expected).shown_by([write.exchange]);
            let before =
                std::mem::replace(&mut self.holds, last.bytes(id).unwrap_or_default().to_vec());
            let as_written = format!("{}, as written", point.show(value));
            return Ok(match is_acknowledged {
                true if self.holds == before => Reaction::Ignored(finding(as_written)),
                true => Reaction::Wrong(finding(as_written)),
                false => Reaction::Wrong(finding(format!("no change after {}", write.answer))),
            });
        }
    }
}

/// Tries the test values of a point, and returns one that it took. It leaves the old values in
/// place.
async fn try_values(
    probe: &mut Probe,
    device: &Layout,
    together: &[PointId],
    id: PointId,
) -> Result<Option<Vec<u8>>, Stop> {
    let point = &device.profile[id];
    let size: u16 = together.iter().map(|&id| device.profile[id].span.quantity).sum();
    if point.sync.is_some_and(|sync| sync.quantity != size) {
        return Ok(None);
    }
    let old = as_found(device, id);
    // It may be a timer that we have set, or a setpoint that we have made harmless.
    let holds =
        if probe.journalled(point.sync.unwrap_or(point.span)).is_some_and(Change::is_written) {
            probe.snapshot(&[id]).await?.bytes(id).map_or(old.clone(), <[u8]>::to_vec)
        } else {
            old.clone()
        };
    let mut setting = Setting { device, together, id, holds };
    let mut taken = None;
    let mut ignored = None;
    for value in test_values(probe, device, id) {
        let reaction = match setting.try_value(probe, value).await {
            Err(Stop::Skip(_)) => continue,
            reaction => reaction?,
        };
        match reaction {
            Reaction::Taken => taken = taken.or(Some(setting.holds.clone())),
            Reaction::Refused => {}
            Reaction::Ignored(finding) => ignored = ignored.or(Some(finding)),
            Reaction::Wrong(finding) => {
                probe.report([finding]);
            }
        }
    }
    // Older editions ignore what they find invalid, and only of the power limit do we know what is valid.
    if !is_legacy(probe) || taken.is_none() && point.name == LIMIT {
        probe.report(ignored);
    }
    if setting.holds != old {
        match probe.write_together(&setting.with(&old)).await {
            Ok(_) | Err(Stop::Skip(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(taken)
}

/// Judges that a point which has taken no other value takes its own. Makers lock their grid
/// settings and leave optional points read-only, so only the mandatory points of a control fail.
async fn refusal_of_own_value(
    probe: &mut Probe,
    device: &Layout,
    together: &[PointId],
    id: PointId,
) -> Result<Option<Finding>, Stop> {
    let point = &device.profile[id];
    let span = device.profile.span_of(together);
    let was_tried = probe.journalled(span).is_some_and(Change::is_written);
    if !was_tried || id != together[0] {
        return Ok(None);
    }
    let mut finding = None;
    for _ in 0..2 {
        let now = probe.snapshot(together).await?;
        let present = together
            .iter()
            .map(|&id| Some((id, now.bytes(id)?.to_vec())))
            .collect::<Option<Vec<_>>>();
        let call = match probe.write_together(&present.unwrap_or_default()).await {
            Err(Stop::Skip(_)) => return Ok(None),
            call => call?,
        };
        let Answer::Refused(exception) = call.answer else { return Ok(None) };
        let is_due = point.in_model.is_some_and(|fact| fact.mandatory)
            && device.profile.controls_with(id).next().is_some();
        let is_warning = is_legacy(probe) || !is_due;
        let refusal =
            Finding::new("a write of its own value to be accepted", exception.to_string());
        finding = Some(
            refusal
                .at(point)
                .shown_by([call.exchange])
                .only_warning(is_warning)
                .caused_by(format!("{exception} {is_warning}")),
        );
    }
    Ok(finding)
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

/// The values to try on a point. The definitions give no ranges, so beyond the power limit only
/// `--bound` gives a minimum and a maximum.
pub fn test_values(probe: &Probe, device: &Layout, id: PointId) -> Vec<f64> {
    let (point, Some(old)) = (&device.profile[id], device.survey.number(id)) else {
        return Vec::new();
    };
    let known = (point.name == LIMIT).then_some(Range { min: 0.0, max: 100.0 });
    let room = probe.room(id, old);
    let is_spread = known.is_some() || probe.site.bounds.contains_key(&id);
    let range = if is_spread { known.unwrap_or(Range::ALL).and(room) } else { Range::ALL };
    let timed = || {
        device
            .profile
            .controls_with(id)
            .flat_map(|control| &control.forms)
            .filter(|form| form.has_timer(id) && !form.is_fallback)
    };
    let is_timer = timed().next().is_some();
    let is_idle = probe
        .protection()
        .is_ok_and(|protection| !timed().any(|form| protection.records.may_be_engaged(form)));
    let is_live = probe.policy().is_live();
    let step = 10f64.powi(point.format.exponent.into());
    let mut values: Vec<f64> = match point.in_model.map(|fact| fact.class()) {
        Some(Class::Enum) => point.listed().collect(),
        Some(Class::Bitfield) => {
            first_bit(point).map(|mask| f64::from(old as u32 ^ mask)).into_iter().collect()
        }
        _ if (range.max - range.min).is_finite() => [0.75, 1.0, 0.5, 0.25, 0.0]
            .map(|share| ((range.min + (range.max - range.min) * share) / step).round() * step)
            .into(),
        // With its setpoint off, no time can run out.
        _ if is_timer && is_idle => Vec::from_iter(
            (1..=8).rev().map(|eighths| (SHORT_TIME * f64::from(eighths) / 8.0).round()),
        ),
        _ if is_timer => vec![if old == SHORT_TIME { SHORT_TIME - 1.0 } else { SHORT_TIME }],
        _ if is_time(point) && !is_live => vec![old + LONG_TIME],
        _ => [-step, step].map(|offset| point.nearest_inside(room, old) + offset).into(),
    };
    values.retain(|value| {
        let bytes = point.format.encode(*value);
        Some(&bytes[..]) != device.survey.bytes(id)
            && point.format.number(&bytes).is_some_and(|encoded| {
                (encoded - value).abs() < step / 2.0 && probe.may_write(id, encoded).is_ok()
            })
    });
    values
}

fn first_bit(point: &Point) -> Option<u32> {
    point.bits.values().flat_map(|names| names.keys()).next().copied()
}
