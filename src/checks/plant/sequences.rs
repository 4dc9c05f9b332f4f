//! The two checks that stand on the model of the plant. One plans the states to visit, and the other
//! judges all the traffic.

use std::rc::Rc;
use std::time::Duration;

use itertools::Itertools;

use super::control_run::ControlRun;
use super::lever::Lever;
use super::release::Levels;
use super::trial::Reading;
use super::visits::{BELOW_ZERO, Visited, Visitor, by_level, free};
use crate::checks::property::Budget;
use crate::checks::{Check, Medium, Stage};
use crate::codec::counted;
use crate::model::observer::physics::Law;
use crate::model::plant::{Given, PlantModel, WITHIN_LIMITS};
use crate::model::{Finding, Operation};
use crate::probe::{Judged, Outcome, Probe, Stop, if_possible};
use crate::profile::{Control, ControlForm, PointId, Profile, Quantity, Settings, Tier};

/// How long the states of one setpoint take on a quick plant.
const TAKES: Duration = Duration::from_secs(25);
/// How many setpoints a device that lists its own models may be expected to have.
const USUAL_SETPOINTS: u32 = 6;

const SEQUENCES: &str = "plant.sequences";

/// The checks of a profile. `laws` are the rules that its other checks observe.
pub fn checks(profile: &Profile, settings: &Settings, laws: Rc<[Law]>) -> Vec<Check> {
    let setpoints = Vec::from_iter(visited_forms(profile).map(|(_, form)| form.setpoint));
    let source = match (setpoints.first(), &profile.self_described) {
        (Some(&first), _) => profile.cite(&profile[first].section),
        (None, Some(models)) => models.value_source.clone(),
        (None, None) => return Vec::new(),
    };
    let has_limit =
        profile.self_described.is_some() || profile.controls.iter().any(Control::is_measured_limit);
    let observer = has_limit.then(|| within_limits(profile, settings, &source));
    [sequences(profile, &setpoints, &source, laws)].into_iter().chain(observer).collect()
}

/// The setpoints that the plant can show. A power factor is only ever company for a limit.
fn visited_forms(profile: &Profile) -> impl Iterator<Item = (&Control, &ControlForm)> {
    profile.forms().filter(|(control, form)| {
        let is_measured = control.quantity != Quantity::PowerLimit || control.is_measured_limit();
        control.is_judged() && is_measured && !form.is_fallback && !form.action.is_dormant
    })
}

fn within_limits(profile: &Profile, settings: &Settings, source: &str) -> Check {
    let given = Given {
        settle: profile.settle_with(settings),
        nominal: settings.nominal_power(),
        ..Given::default()
    };
    let requirement =
        "The plant does not stay above a power limit that is in force, whoever has set it.";
    let unseen = Stop::not_shown(
        "no limit was in force, or the power was not read under it for long enough",
    );
    Check::must(WITHIN_LIMITS.into(), requirement, source, crate::checks::read_all)
        .in_stage(Stage::Traffic)
        .on(Medium::Live)
        .observed(unseen, move |_| Box::new(PlantModel::new(given.clone())))
}

fn sequences(profile: &Profile, setpoints: &[PointId], source: &str, laws: Rc<[Law]>) -> Check {
    let requirement = "The plant keeps to a limit at 0 and beside another control. At the end of a range it gives no less than before.";
    let for_replay = laws.clone();
    let check =
        Check::must(SEQUENCES.into(), requirement, source, async move |probe| {
            match probe.memory::<PlayedAhead>().0.take() {
                Some(tour) => tour.verdict(probe),
                None => play(probe, &laws, None).await?.verdict(probe),
            }
        });
    let check = check.replayed_by(async move |probe, operations| {
        let last_write = operations.iter().rev().find_map(|operation| match *operation {
            Operation::Write { address, .. } => probe.profile.holding(address),
            _ => None,
        });
        let setpoint = last_write
            .ok_or(Stop::inconclusive("the sequence writes no setpoint of this profile"))?;
        play(probe, &for_replay, Some(setpoint)).await?.verdict(probe)
    });
    let controls = visited_forms(profile).map(|(control, _)| control);
    let written = Vec::from_iter(
        controls.flat_map(|control| control.points().into_iter().chain(control.triggers())),
    );
    let (check, count) = match profile.self_described {
        Some(_) => (
            check.changing(
                Tier::Write,
                "each setpoint of active power, reactive power or power factor, and its enable",
            ),
            USUAL_SETPOINTS,
        ),
        None => {
            (check.maybe_writing(profile, &written).needing(Tier::Write), setpoints.len() as u32)
        }
    };
    check.generating().harsh().taking(TAKES * count)
}

/// One state to bring about.
enum Visit<'a> {
    Lowest,
    BelowZero,
    /// The setpoints of other controls, each with its level.
    Beside(Vec<(&'a Levels<'a>, f64)>),
    Measurements(Reading),
    End(Reading),
}

/// The states of one setpoint. A limit ends at its top, so that the plant is back up for the next.
fn plan<'a>(probe: &Probe, levels: &Levels<'_>, all: &'a [Levels<'a>]) -> Vec<Visit<'a>> {
    let leading =
        Vec::from_iter(all.iter().dedup_by(|one, other| control_of(one) == control_of(other)));
    let is_leading = leading.iter().any(|other| other.setpoint.point() == levels.setpoint.point());
    let [low, high] = by_level(levels);
    match quantity_of(levels) {
        Quantity::PowerFactor => Vec::new(),
        Quantity::PowerLimit => {
            let takes_negative = levels
                .setpoint
                .nearest(probe, BELOW_ZERO)
                .is_some_and(|level| level <= BELOW_ZERO + 1.0);
            let mut visits = companies(levels, leading, is_leading);
            visits.extend(is_leading.then_some(Visit::Measurements(low)));
            visits.push(Visit::Lowest);
            visits.extend((is_leading && takes_negative).then_some(Visit::BelowZero));
            visits.push(Visit::End(high));
            visits
        }
        quantity => {
            let sides = [
                Some(low).filter(|low| low.asked < 0.0),
                Some(high).filter(|high| high.asked > 0.0),
            ];
            // The checks that only read have seen the plant give power, but hardly take any.
            let measured =
                sides[0].filter(|_| is_leading && quantity.is_reactive()).map(Visit::Measurements);
            measured.into_iter().chain(sides.into_iter().flatten().map(Visit::End)).collect()
        }
    }
}

/// The states in which other controls ask for something beside a limit. `leading` has one setpoint of each control.
fn companies<'a>(
    limit: &Levels<'_>,
    mut leading: Vec<&'a Levels<'a>>,
    is_leading: bool,
) -> Vec<Visit<'a>> {
    leading.retain(|other| control_of(other) != control_of(limit) && other.setpoint.live.is_none());
    // A power factor and a reactive power displace each other.
    let (factors, others): (Vec<_>, Vec<_>) =
        leading.into_iter().partition(|other| quantity_of(other) == Quantity::PowerFactor);
    let is_battery = |other: &Levels<'_>| quantity_of(other) == Quantity::Battery;
    let beside = |company: &[&'a Levels<'a>], battery_side: usize| {
        let level = |other| by_level(other)[if is_battery(other) { battery_side } else { 1 }].asked;
        (!company.is_empty())
            .then(|| Visit::Beside(company.iter().map(|&other| (other, level(other))).collect()))
    };
    // No document need say which sign discharges a battery.
    let is_unsigned =
        others.iter().any(|other| is_battery(other) && !other.setpoint.has_stated_sign());
    let visits = [
        beside(&others, 0).filter(|_| is_unsigned),
        beside(&others, 1),
        beside(&factors, 1).filter(|_| is_leading),
    ];
    visits.into_iter().flatten().collect()
}

fn control_of(levels: &Levels<'_>) -> PointId {
    levels.setpoint.control.forms[0].setpoint
}

fn quantity_of(levels: &Levels<'_>) -> Quantity {
    levels.setpoint.control.quantity
}

/// What has come of all the visits. They end at the first finding.
#[derive(Default)]
struct Tour {
    setpoints: usize,
    planned: usize,
    held: usize,
    finding: Option<Finding>,
}

impl Tour {
    fn verdict(self, probe: &Probe) -> Judged {
        if self.finding.is_some() {
            return Ok(probe.report(self.finding));
        }
        let unseen = (self.held == 0).then(|| {
            Stop::not_shown(
                "the plant could not be brought into any of these states, because of the site, the bounds or the weather",
            )
        });
        let (states, setpoints) =
            (counted(self.planned, "state"), counted(self.setpoints, "setpoint"));
        Outcome::done()
            .noting(format!("{} of {states} on {setpoints}", self.held))
            .unless_unseen(unseen)
    }
}

#[derive(Default)]
struct PlayedAhead(Option<Tour>);

/// Whether `plant.sequences` is due and has something to play. This makes its control runs, which have
/// to see the plant as it was found.
pub async fn can_play_ahead(probe: &mut Probe) -> Result<bool, Stop> {
    let is_due = probe.selected.contains(SEQUENCES);
    Ok(is_due && if_possible(acting_setpoints(probe).await)?.is_some())
}

/// Plays `plant.sequences` now, for a check that has to wait anyway. That check may have changed the
/// plant. So a tour that finds a fault, or sees little, is played again in its turn.
pub async fn play_ahead(probe: &mut Probe, laws: &[Law]) -> Result<(), Stop> {
    let counts = |tour: &Tour| tour.finding.is_none() && tour.held * 4 > tour.planned * 3;
    let tour = if_possible(play(probe, laws, None).await)?.filter(counts);
    *probe.memory() = PlayedAhead(tour);
    Ok(())
}

/// Visits the states of each setpoint that acts, or of `only` that one.
async fn play(probe: &mut Probe, laws: &[Law], only: Option<PointId>) -> Result<Tour, Stop> {
    let generation = probe.site.generation;
    if only.is_none() {
        generation.require_some()?;
    }
    let runs = acting_setpoints(probe).await?;
    let budget = Budget::starting_now(generation.budget);
    let all = Vec::from_iter(runs.iter().filter_map(|run| Levels::of(probe, run).ok()));
    let mut visitor = Visitor::new(probe, &runs, laws).await?;
    let mut tour = Tour { setpoints: all.len(), ..Tour::default() };
    for levels in &all {
        let setpoint = levels.setpoint.point();
        let visits = if only.is_none_or(|only| only == setpoint) {
            plan(probe, levels, &all)
        } else {
            continue;
        };
        tour.planned += visits.len();
        if visits.is_empty() || budget.is_used_up() && only.is_none() {
            continue;
        }
        for visit in visits {
            let visited = match visit {
                Visit::Lowest => Box::pin(visitor.lowest(probe, levels)).await,
                Visit::BelowZero => Box::pin(visitor.below_zero(probe, levels)).await,
                Visit::Beside(others) => Box::pin(visitor.beside(probe, levels, &others)).await,
                Visit::Measurements(reading) => {
                    Box::pin(visitor.measurements(probe, levels, reading)).await
                }
                Visit::End(reading) => Box::pin(visitor.end(probe, levels, reading)).await,
            };
            match visited {
                Ok(Visited::Held) => tour.held += 1,
                Ok(Visited::Unseen) | Err(Stop::Skip(_)) => {}
                Ok(Visited::Broken(finding)) => {
                    // The restore follows, so the finding stands though this may fail.
                    let _ = free(probe, levels).await;
                    return Ok(Tour { finding: Some(*finding), ..tour });
                }
                Err(stop) => return Err(stop),
            }
        }
        match free(probe, levels).await {
            Ok(()) | Err(Stop::Skip(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(tour)
}

/// The control runs of the setpoints that the plant follows. Limits come last, since the others need power.
async fn acting_setpoints(probe: &mut Probe) -> Result<Vec<ControlRun>, Stop> {
    let profile = probe.survey().await?.profile;
    let mut runs = Vec::new();
    let mut unseen = None;
    for (_, form) in visited_forms(&profile) {
        let run = ControlRun::of(probe, form.setpoint).await.and_then(|run| {
            let acting = Levels::of(probe, &run)?.acting;
            match (&acting.unseen, &acting.deviation) {
                (Some(stop), _) => Err(stop.clone()),
                (_, Some(_)) => Err(Stop::failed_elsewhere(format!(
                    "the plant does not give what {} asks for",
                    probe.label(form.setpoint)
                ))),
                _ => Ok(run),
            }
        });
        match run {
            Ok(run) => runs.push(run),
            Err(stop) if probe.has_new_rival() => return Err(stop),
            // The setpoint's own check leaves the run open, if that is due.
            Err(stop) => unseen = unseen.or(Some(stop.unless_link_failed()?.into_skip())),
        }
    }
    runs.sort_by_key(|run| run.setpoint.control.quantity == Quantity::PowerLimit);
    let none = || {
        unseen.map_or(
            Stop::not_applicable("the device has no setpoint whose effect can be seen"),
            Stop::Skip,
        )
    };
    if runs.is_empty() { Err(none()) } else { Ok(runs) }
}
