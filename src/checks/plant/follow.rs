//! The one way to follow the plant: sample until it has arrived, or has stopped making progress.

use std::time::Duration;

use super::gauges::Gauges;
use super::lever::Lever;
use crate::model::Snapshot;
use crate::model::plant::PATIENCE;
use crate::model::response::{BAND, Response, Trace};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

/// The first and the longest gap between samples. Samples start close together, to catch a quick
/// plant.
const GAPS: (Duration, Duration) = (Duration::from_millis(400), Duration::from_secs(3));
/// How many samples share one read of a state that takes a request of its own, on a slow link.
const SAMPLES_PER_STATE: u32 = 4;
const LONGEST_CREEP: Duration = Duration::from_secs(15);
const LONGEST: Duration = Duration::from_secs(20 * 60);
/// How near a level the plant has to be to count as there at once.
pub const THERE: f64 = 2.0;
const PROGRESS: f64 = 0.5;
const MOVE: f64 = 1.0;

#[derive(Clone)]
pub enum Aim {
    /// To rest within `tolerance` of any of the levels.
    Reach { levels: Vec<f64>, tolerance: f64 },
    /// To get further than `margin` from a level. Under a limit, only a rise counts.
    Leave { level: f64, margin: f64 },
    /// To get past a level, in the direction of `towards`.
    Pass { level: f64, towards: f64 },
    /// To rest anywhere.
    Rest,
}

#[derive(Clone)]
pub struct Goal {
    pub aim: Aim,
    /// How long a plant that has not moved may yet do so.
    pub least_wait: Duration,
    /// How long the plant may make no progress.
    pub patience: Duration,
    /// Whether the step is to be timed. A lag creeps on after it looks steady, so it is followed
    /// for longer.
    pub is_timed: bool,
    /// Where each gauge stood before the step. One that is still there has not arrived, whatever it reads.
    pub before: Vec<(PointId, f64)>,
    /// The device time at which following ends, wherever the plant has got to.
    pub ends_by: Option<Duration>,
}

impl Goal {
    pub fn new(probe: &Probe, aim: Aim) -> Self {
        let patience = probe.settle() * if matches!(aim, Aim::Rest) { 1 } else { PATIENCE };
        Self {
            aim,
            least_wait: Duration::ZERO,
            patience,
            is_timed: false,
            before: Vec::new(),
            ends_by: None,
        }
    }

    pub fn rest(probe: &Probe, least_wait: Duration) -> Self {
        Self { least_wait, ..Self::new(probe, Aim::Rest) }
    }

    /// How far the plant is from the goal. It falls as the plant makes progress.
    fn distance(&self, gauges: &Gauges, trace: &Trace, level: f64) -> f64 {
        match &self.aim {
            Aim::Reach { levels, .. } => {
                levels.iter().map(|sample| (sample - level).abs()).fold(f64::INFINITY, f64::min)
            }
            Aim::Leave { level: from, .. } if gauges.is_limit() => from - level,
            Aim::Leave { level: from, .. } => -(from - level).abs(),
            Aim::Pass { level: mark, towards } => (mark - level) * towards.signum(),
            Aim::Rest => -trace.0.first().map_or(0.0, |&(_, first)| (first - level).abs()),
        }
    }
}

/// What the plant did after one write.
#[derive(Clone)]
pub struct Course {
    pub traces: Vec<(PointId, Trace)>,
    pub available: Trace,
    /// The active power, where the gauges show the reactive one.
    pub active: Trace,
    pub last: Snapshot,
    pub took: Duration,
}

impl Course {
    pub fn trace(&self, point: PointId) -> Option<&Trace> {
        self.traces.iter().find(|(id, _)| *id == point).map(|(_, trace)| trace)
    }

    pub fn level(&self, point: PointId) -> Option<f64> {
        self.trace(point)?.level()
    }

    pub fn uncertainty(&self, point: PointId) -> f64 {
        self.trace(point).map_or(0.0, Trace::uncertainty)
    }

    /// The course as a chart for the report. `measured` is the gauge that the band goes by.
    pub fn response(
        &self,
        name: String,
        gauges: &Gauges,
        measured: PointId,
        setpoint: Option<f64>,
    ) -> Response {
        let is_computed = gauges.computed == Some(measured);
        let columns = [
            ("computed", gauges.computed.and_then(|id| self.trace(id))),
            ("measured", if is_computed { None } else { self.trace(measured) }),
            ("available", gauges.is_limit().then_some(&self.available)),
        ];
        let round = |value: f64| (value * 100.0).round() / 100.0;
        let row = |&(at, _): &(f64, f64)| {
            let then =
                |trace: &Trace| trace.0.iter().find(|sample| sample.0 == at).map(|sample| sample.1);
            let levels = columns.iter().map(|(_, trace)| then((*trace)?));
            [Some(at), setpoint].into_iter().chain(levels).map(|value| value.map(round)).collect()
        };
        let names = ["seconds", "setpoint"].into_iter().chain(columns.map(|(name, _)| name));
        let is_factor = gauges.quantity == crate::profile::Quantity::PowerFactor;
        Response {
            name,
            columns: names.map(String::from).collect(),
            scale: if is_factor { "tan phi in %" } else { "% of nominal" }.into(),
            rows: self.trace(measured).iter().flat_map(|trace| &trace.0).map(row).collect(),
            band: self.level(measured).map(|level| [round(level - BAND), round(level + BAND)]),
            ..Response::default()
        }
    }
}

/// Samples the gauges until the goal is reached or given up. Times count from `since`, which is the
/// write.
pub async fn follow(
    probe: &mut Probe,
    gauges: &Gauges,
    lever: Option<&dyn Lever>,
    goal: &Goal,
    since: Duration,
) -> Result<Course, Stop> {
    let points = [gauges.to_read(), lever.map(Lever::watched).unwrap_or_default()].concat();
    let states = gauges.states();
    let is_traced = |id: &PointId| !states.contains(id) || gauges.all().contains(id);
    let traced = Vec::from_iter(points.iter().copied().filter(is_traced));
    let is_sparing =
        probe.is_link_slow() && probe.requests_for(&traced) < probe.requests_for(&points);
    let mut samples = 0;
    let mut course = Course {
        traces: gauges.all().into_iter().map(|id| (id, Trace::default())).collect(),
        available: Trace::default(),
        active: Trace::default(),
        last: Snapshot::empty(probe.profile.clone(), probe.edition(), since),
        took: Duration::ZERO,
    };
    probe.wait_until(since + GAPS.0).await?;
    let mut nearest = vec![f64::INFINITY; course.traces.len()];
    let mut progressed = probe.now().saturating_sub(since);
    let begun = progressed;
    let mut arrived = None;
    loop {
        samples += 1;
        let lacks_states = is_sparing && samples % SAMPLES_PER_STATE != 0;
        course.last = probe.snapshot_scaled(if lacks_states { &traced } else { &points }).await?;
        course.took = course.last.at.end.saturating_sub(since);
        gauges.require_ordinary_control(&course.last)?;
        add_sample(probe, gauges, &mut course, since);
        if let Some(lever) = lever {
            lever.keep(probe, &course.last).await?;
        }
        let mut is_nearing = false;
        for ((_, trace), nearest) in course.traces.iter().zip(&mut nearest) {
            let Some(level) = trace.level() else { continue };
            let distance = goal.distance(gauges, trace, level);
            if distance < *nearest - PROGRESS.max(trace.uncertainty()) {
                (*nearest, progressed) = (distance, course.took);
            }
            is_nearing |= trace
                .drift()
                .is_some_and(|drift| goal.distance(gauges, trace, level - drift) > distance);
        }
        let idle = course.took.saturating_sub(progressed);
        let gap = (course.took.saturating_sub(begun) / 15).clamp(GAPS.0, GAPS.1);
        let is_out_of_time = goal.ends_by.is_some_and(|end| course.last.at.end + gap >= end);
        let has_given_up =
            idle > goal.patience && course.took > goal.least_wait && !is_nearing || is_out_of_time;
        if arrived.is_none() && has_arrived(gauges, goal, &course, idle) {
            let is_gradual = goal.is_timed && progressed > begun + GAPS.1 * 2;
            let creep = (course.took / 2).min(LONGEST_CREEP);
            arrived = Some(if is_gradual { course.took + creep } else { course.took });
        }
        if has_given_up || arrived.is_some_and(|end| course.took >= end) {
            if lacks_states {
                course.last.extend(probe.snapshot(&states).await?);
                gauges.require_ordinary_control(&course.last)?;
            }
            return Ok(course);
        }
        if course.took > begun + LONGEST + goal.least_wait + goal.patience {
            return Err(Stop::inconclusive("the plant's power does not settle"));
        }
        probe.wait_until(course.last.at.start + gap).await?;
    }
}

fn add_sample(probe: &Probe, gauges: &Gauges, course: &mut Course, since: Duration) {
    let Course { traces, available, active, last, .. } = course;
    // A request may have had to wait for its turn, so the time is that of the main gauge's own reply.
    let main = gauges.measured.first().copied().or(gauges.computed);
    let exchange = main.and_then(|id| probe.log().get(last.exchange(id)?));
    let replied = exchange.map_or(last.at.end, |exchange| exchange.at.end);
    let at = replied.saturating_sub(since).as_secs_f64();
    let add =
        |trace: &mut Trace, level: Option<f64>| trace.0.extend(level.map(|level| (at, level)));
    traces.iter_mut().for_each(|(id, trace)| add(trace, gauges.level(last, *id)));
    add(available, gauges.available.and_then(|id| gauges.share(last, id)));
    add(active, gauges.active(last));
}

/// Whether the plant has reached the goal. A measured value decides where there is one. The
/// computed one then only has to rest.
fn has_arrived(gauges: &Gauges, goal: &Goal, course: &Course, idle: Duration) -> bool {
    let is_there = |&id: &PointId| {
        let Some((trace, level)) = course.trace(id).zip(course.level(id)) else { return false };
        let distance = goal.distance(gauges, trace, level);
        match &goal.aim {
            Aim::Reach { levels, tolerance } => {
                let is_near = distance <= THERE.min(*tolerance)
                    || distance <= *tolerance && idle > goal.patience / 6;
                let is_shaded = gauges.is_limit()
                    && gauges.computed != Some(id)
                    && course.available.drift().and(course.available.level()).is_some_and(|most| {
                        (level - most).abs() < THERE
                            && levels.iter().all(|&wanted| most < wanted - THERE)
                    });
                let mut before = goal.before.iter();
                let is_unmoved = before
                    .any(|&(gauge, before)| gauge == id && (before - level).abs() < *tolerance);
                is_near && !is_unmoved && trace.is_steady() || is_shaded && idle > goal.patience / 6
            }
            Aim::Leave { margin, .. } => {
                trace.drift().is_some() && -distance > margin + trace.uncertainty()
            }
            Aim::Pass { .. } => trace.0.len() > 1 && distance < 0.0,
            Aim::Rest => {
                let has_moved = -distance > MOVE + 3.0 * trace.noise();
                trace.is_steady() && (has_moved || course.took >= goal.least_wait)
            }
        }
    };
    let rests = |id| course.trace(id).is_some_and(Trace::is_steady);
    if gauges.measured.is_empty() {
        gauges.computed.iter().all(is_there)
    } else {
        gauges.measured.iter().any(is_there)
            && gauges.computed.is_none_or(|id| is_there(&id) || rests(id))
    }
}
