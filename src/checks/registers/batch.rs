//! Neighbouring parameters tried all at once, which saves most of the time on a slow link.
//!
//! It can only give passes. A point that does not pass here is tried alone, and that decides.

use std::collections::BTreeSet;
use std::iter::zip;

use super::illegal::illegal_values;
use crate::codec::shows;
use crate::model::Answer;
use crate::probe::{Probe, Stop, journal_point, subject, subject_as_found};
use crate::profile::{PointId, Profile, Quantity};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    ReadBack,
    Edges,
    OutOfRange,
}

impl Rule {
    pub fn check_id(self, profile: &Profile, id: PointId) -> String {
        let name = match self {
            Self::ReadBack => "read-back",
            Self::Edges => "edges",
            Self::OutOfRange => "out-of-range",
        };
        profile.check_id(&format!("{}-{name}", profile[id].check))
    }
}

#[derive(Default)]
struct Tried {
    points: BTreeSet<PointId>,
    passed: BTreeSet<(PointId, Rule)>,
}

/// The parameters that one request can write with this one. Empty if there is no other.
fn neighbours(profile: &Profile, id: PointId) -> Vec<PointId> {
    let is_parameter = |&other: &PointId| {
        let point = &profile[other];
        point.is_quantity()
            && point.has_edges()
            && point.on_write.gaps.is_empty()
            && point.on_write.shows.is_some()
            && point.on_write.may_refuse.is_none()
            && point.on_write.when == profile[id].on_write.when
            && profile.controls_with(other).all(|control| control.quantity == Quantity::Other)
    };
    let mut parameters = profile.settable();
    parameters.retain(|id| profile.block_writes.is_some() && is_parameter(id));
    let mut runs =
        parameters.chunk_by(|&a, &b| profile[a].span.end() == u32::from(profile[b].span.address));
    runs.find(|run| run.len() > 1 && run.contains(&id)).unwrap_or_default().into()
}

/// How many requests the check sends, for the estimate. The first check of a batch does the work of
/// all.
pub fn requests(profile: &Profile, id: PointId, rule: Rule) -> u32 {
    match (&neighbours(profile, id)[..], rule) {
        ([], Rule::ReadBack) => 18,
        ([], _) => 25,
        (all, Rule::ReadBack) if all[0] == id => 25 + 5 * all.len() as u32,
        _ => 0,
    }
}
pub async fn has_passed(probe: &mut Probe, id: PointId, rule: Rule) -> Result<bool, Stop> {
    let points = neighbours(&probe.profile, id);
    if !points.is_empty() && !probe.memory::<Tried>().points.contains(&id) {
        probe.memory::<Tried>().points.extend(&points);
        if let Err(Stop::Link(error)) = try_all(probe, &points).await {
            return Err(Stop::Link(error));
        }
    }
    Ok(probe.memory::<Tried>().passed.contains(&(id, rule)))
}

async fn try_all(probe: &mut Probe, points: &[PointId]) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    // No point gets a value for a check that the user has left out.
    let is_selected = |probe: &Probe, rule: Rule| {
        points.iter().all(|&id| probe.selected.contains(&rule.check_id(&profile, id)))
    };
    if !is_selected(probe, Rule::ReadBack) {
        return Ok(());
    }
    let near = probe
        .with_one_look(points, async |probe| {
            let mut near = Vec::new();
            for &id in points {
                near.push(subject_as_found(probe, id).await?.0.test_values);
                journal_point(probe, id).await?;
            }
            Ok(near)
        })
        .await?;
    if subject(probe, points[0]).await?.unseen.is_some() {
        return Ok(());
    }
    let near = |place: usize| Vec::from_iter(near.iter().map(|values| values[place]));
    let mut works = write_all(probe, points, &near(1), true).await?;
    works = &works & &write_all(probe, points, &near(0), true).await?;
    pass(probe, &works, Rule::ReadBack);
    if is_selected(probe, Rule::OutOfRange) {
        let values = Vec::from_iter(points.iter().map(|&id| illegal_values(probe, id)));
        let mut holds = works.clone();
        holds.retain(|&id| {
            illegal_values(probe, id).iter().all(|&(_, value)| probe.may_write(id, value).is_ok())
        });
        for turn in 0..values.iter().map(Vec::len).max().unwrap_or_default() {
            let writes = points.iter().zip(&values).filter(|(id, _)| holds.contains(id));
            let writes = writes.filter_map(|(&id, values)| Some((id, *values.get(turn)?)));
            let (writes, control) = (Vec::from_iter(writes), near(0));
            let (taken, has_moved) = write_illegal(probe, points, &control, &writes).await?;
            holds = &holds - &taken;
            if has_moved {
                holds = &holds & &write_all(probe, points, &control, true).await?;
            }
        }
        pass(probe, &holds, Rule::OutOfRange);
    }
    if is_selected(probe, Rule::Edges) {
        let edges = Vec::from_iter(points.iter().map(|&id| profile[id].edges(probe.version)));
        for turn in 0..edges.iter().map(Vec::len).max().unwrap_or_default() {
            let value = |(edges, near): (&Vec<f64>, f64)| edges.get(turn).copied().unwrap_or(near);
            let values = Vec::from_iter(edges.iter().zip(near(0)).map(value));
            works = &works & &write_all(probe, points, &values, false).await?;
        }
        pass(probe, &works, Rule::Edges);
    }
    Ok(())
}

fn pass(probe: &mut Probe, points: &BTreeSet<PointId>, rule: Rule) {
    probe.memory::<Tried>().passed.extend(points.iter().map(|&id| (id, rule)));
}

fn with_displays(profile: &Profile, points: &[PointId]) -> Vec<PointId> {
    points.iter().flat_map(|&id| [Some(id), profile[id].on_write.shows]).flatten().collect()
}

/// Writes the points in one request, and returns those that have taken their values.
async fn write_all(
    probe: &mut Probe,
    points: &[PointId],
    values: &[f64],
    must_show: bool,
) -> Result<BTreeSet<PointId>, Stop> {
    let profile = probe.profile.clone();
    let values = Vec::from_iter(zip(points, values).map(|(&id, &value)| (id, value)));
    let places = |id| if must_show { with_displays(&profile, &[id]) } else { vec![id] };
    let (write, taken) = probe.try_values(&values, places).await?;
    if taken.is_empty() && write.answer == Answer::Written {
        probe.note_doubt();
    }
    Ok(taken)
}

/// Writes illegal values. Each goes alone, since one refusal would hide the rest. Returns the
/// points that may have taken theirs, and whether any has moved.
async fn write_illegal(
    probe: &mut Probe,
    points: &[PointId],
    control: &[f64],
    writes: &[(PointId, (&str, f64))],
) -> Result<(BTreeSet<PointId>, bool), Stop> {
    let profile = probe.profile.clone();
    let mut answers = Vec::new();
    for &(id, (_, value)) in writes {
        answers.push(probe.write(id, value).await?.answer);
    }
    probe.wait(probe.patience()).await?;
    let seen = probe.snapshot(&with_displays(&profile, points)).await?;
    let is_unmoved = |id: PointId| {
        zip(points, control).any(|(&point, &value)| point == id && shows(seen.number(id), value))
    };
    let mut taken = BTreeSet::new();
    for (&(id, (side, _)), answer) in writes.iter().zip(answers) {
        let is_legal = |place: PointId| {
            seen.number(place)
                .zip(profile[id].limits(probe.version))
                .is_some_and(|(value, range)| range.contains(value))
        };
        taken.extend((!with_displays(&profile, &[id]).into_iter().all(is_legal)).then_some(id));
        let reaction = match answer {
            Answer::Written if is_unmoved(id) => "ignored".into(),
            Answer::Written => {
                format!("becomes {}", seen.show(profile[id].on_write.shows.unwrap_or(id)))
            }
            other => other.to_string(),
        };
        probe.observe(&format!("{}-write-{side}", profile[id].check), reaction);
    }
    Ok((taken, !points.iter().all(|&id| is_unmoved(id))))
}
