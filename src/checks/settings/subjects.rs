//! The settings that may be played with, and the values that each may be given.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use crate::model::{Duty, Operation, Snapshot};
use crate::probe::{
    Probe, Stop, configured_setpoint, if_possible, journal_point, require_fit, subject_as_found,
};
use crate::profile::{Point, PointId, Presence, Profile, Quantity, Range, Tier};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    /// Values that hardly move the plant.
    Gentle,
    Whole,
}

/// What a device's own code knows of the points that the general checks leave alone.
pub trait OwnSettings: Sync {
    /// The publication and section on writing them.
    fn source(&self, profile: &Profile) -> String;

    /// What the documents say of writing the point. `None` for a point that is not its own, or that
    /// a test must leave alone.
    fn stated(&self, probe: &Probe, now: &Snapshot, id: PointId) -> Option<Stated>;

    /// Whether the device may keep one value for the two.
    fn are_twins(&self, one: &Point, other: &Point) -> bool;
}

pub struct Stated {
    pub duty: Duty,
    /// The values to keep to, where the profile has no range.
    pub range: Option<Range>,
    /// Whether a listed value other than the present one would stop the plant.
    pub keeps_value: bool,
}

pub struct Setting {
    pub id: PointId,
    pub duty: Duty,
    /// The only values to write, if it is no quantity. Those that select the most points come first.
    pub listed: Vec<f64>,
    pub whole: Range,
    /// The range in which a plant in operation would have it.
    pub working: Range,
    /// The least change that is sure to show.
    pub step: f64,
    pub edges: Vec<f64>,
    pub illegal: Vec<f64>,
    /// Values next to the one that disturbs nothing.
    pub gentle: Vec<f64>,
    /// Whether it puts other points into effect.
    pub is_switch: bool,
}

pub struct Subjects {
    pub manner: Manner,
    pub played: BTreeMap<PointId, Setting>,
    /// The points that no write of ours may move, but for a write to the point itself.
    pub watched: Vec<PointId>,
    pub related: BTreeMap<PointId, BTreeSet<PointId>>,
    pub found: Snapshot,
}

impl Subjects {
    pub async fn find(
        probe: &mut Probe,
        devices: &[&dyn OwnSettings],
        manner: Manner,
    ) -> Result<Self, Stop> {
        Self::among(probe, devices, manner, |_| true).await
    }

    /// The settings that a saved sequence writes.
    pub async fn of_sequence(
        probe: &mut Probe,
        devices: &[&dyn OwnSettings],
        operations: &[Operation],
    ) -> Result<Self, Stop> {
        let profile = probe.survey().await?.profile;
        let writes = operations.iter().flat_map(|operation| assignments(&profile, operation));
        let written = BTreeSet::from_iter(writes.map(|(id, _)| id));
        Self::among(probe, devices, Manner::Whole, |id| written.contains(&id)).await
    }

    pub async fn among(
        probe: &mut Probe,
        devices: &[&dyn OwnSettings],
        manner: Manner,
        is_wanted: impl Fn(PointId) -> bool,
    ) -> Result<Self, Stop> {
        let survey = probe.survey().await?;
        require_fit(probe).await?;
        let profile = probe.profile.clone();
        let left_out = idle_points_of_displayed_control(probe).await?;
        let mut watched = profile
            .ids_where(|point| !point.write_only && (point.tier.is_some() || point.is_static));
        watched.retain(|&id| {
            survey.bytes(id).is_some()
                && !left_out.contains(&id)
                && !profile.is_transient(id)
                && !probe.is_blamed(id)
        });
        let settable = BTreeSet::from_iter(profile.settable());
        let (played, found) = probe
            .with_one_look(&watched, async |probe| {
                let found = probe.snapshot(&watched).await?;
                let mut played = BTreeMap::new();
                let mut denial = None;
                for &id in watched.iter().filter(|&&id| is_wanted(id) && profile[id].tier.is_some())
                {
                    let stated = if settable.contains(&id) {
                        Some(of_profile(probe, id))
                    } else {
                        devices.iter().find_map(|device| device.stated(probe, &found, id))
                    };
                    let Some(stated) = stated else { continue };
                    match setting(probe, &found, id, stated, manner).await {
                        Ok(setting) => drop(played.insert(id, setting)),
                        Err(stop) => {
                            denial = denial.or(Some(stop.unless_link_failed()?.into_skip()))
                        }
                    }
                }
                let none = Stop::not_applicable("the device has no setting that can be tested");
                if played.is_empty() {
                    return Err(denial.map_or(none, Stop::Skip));
                }
                Ok((played, found))
            })
            .await?;
        let settings = || watched.iter().copied().filter(|&id| profile[id].tier.is_some());
        let related_to = |id: PointId| {
            let is_twin = |&other: &PointId| {
                other != id
                    && devices.iter().any(|device| device.are_twins(&profile[id], &profile[other]))
            };
            // Only a device's own code knows twins.
            let twins =
                (!devices.is_empty()).then(|| settings().filter(is_twin)).into_iter().flatten();
            (id, profile.tied_to(id).into_iter().chain(twins).collect())
        };
        Ok(Self { manner, played, related: settings().map(related_to).collect(), watched, found })
    }

    /// Gives each played setting a number, which those of a sync group share. Also returns, for each
    /// number, those that a write to it may move.
    pub fn numbered(&self) -> (BTreeMap<PointId, usize>, Vec<Vec<usize>>) {
        let profile = &self.found.profile;
        let played = Vec::from_iter(self.played.keys().copied());
        let groups = Vec::from_iter(played.chunk_by(|&one, &next| {
            profile[one].sync.is_some() && profile[one].sync == profile[next].sync
        }));
        let mut numbers = BTreeMap::new();
        for (number, group) in groups.iter().enumerate() {
            numbers.extend(group.iter().map(|&id| (id, number)));
        }
        let may_move = |(number, group): (usize, &&[PointId])| {
            let related = group.iter().flat_map(|id| &self.related[id]);
            let others = related.filter_map(|id| numbers.get(id).copied());
            others.filter(|&other| other != number).sorted().dedup().collect()
        };
        let may_move = groups.iter().enumerate().map(may_move).collect();
        (numbers, may_move)
    }

    /// The played settings. Two that the device may keep one value for come in separate sets, since a
    /// write to either would excuse the other.
    pub fn without_twins(&self) -> Vec<BTreeSet<PointId>> {
        let mut sets: Vec<BTreeSet<PointId>> = Vec::new();
        for &id in self.played.keys() {
            let tied = self.found.profile.tied_to(id);
            let twins = || self.related[&id].iter().filter(|other| !tied.contains(other));
            match sets.iter_mut().find(|set| !twins().any(|twin| set.contains(twin))) {
                Some(set) => drop(set.insert(id)),
                None => sets.push([id].into()),
            }
        }
        sets
    }

    /// How many kinds of write the device allows: alone or in a block, and legal, illegal or not
    /// selected.
    pub fn kinds_of_write(&self) -> u32 {
        let profile = &self.found.profile;
        let any = |wanted: &dyn Fn(&Setting) -> bool| u32::from(self.played.values().any(wanted));
        let kinds = 1
            + any(&|setting| !setting.illegal.is_empty())
            + any(&|setting| profile[setting.id].on_write.when.is_some());
        let has_neighbour = |setting: &Setting| {
            profile.next_to(setting.id).is_some_and(|next| self.played.contains_key(&next))
        };
        kinds * (1 + any(&has_neighbour))
    }
}

/// The points of a write, each with its value.
pub fn assignments(profile: &Profile, operation: &Operation) -> Vec<(PointId, f64)> {
    let Operation::WritePoints { table, address, values, .. } = operation else {
        return Vec::new();
    };

    std::iter::successors(profile.starting_at(*table, *address), |&id| profile.next_to(id))
        .zip(values.iter().copied())
        .collect()
}

/// The setpoints that the device is not configured for.
async fn idle_points_of_displayed_control(probe: &mut Probe) -> Result<Vec<PointId>, Stop> {
    let Some(control) = probe.profile.displayed_control().cloned() else { return Ok(Vec::new()) };
    let live = if_possible(configured_setpoint(probe).await)?;
    let live = live.filter(|live| live.works).map(|live| live.setpoint.write);
    let setpoints = control.forms.iter().map(|form| form.setpoint).filter(|&id| Some(id) != live);
    let timer = if live.is_none() { control.timer() } else { None };
    Ok(setpoints.chain(timer.map(|timer| timer.point)).collect())
}

fn of_profile(probe: &Probe, id: PointId) -> Stated {
    let point = &probe.profile[id];
    let is_open = probe.presence(id) != Presence::Required
        || !point.on_write.needs_setup.is_empty()
        || point.on_write.form_of.is_some();
    let may_refuse = point.on_write.may_refuse.is_some() || point.limits(None).is_none();
    let duty = if may_refuse { Duty::MayRefuse } else { Duty::Takes };
    Stated { duty: if is_open { Duty::MayIgnore } else { duty }, range: None, keeps_value: false }
}

/// The values that a point may be given. It also journals the point.
async fn setting(
    probe: &mut Probe,
    found: &Snapshot,
    id: PointId,
    stated: Stated,
    manner: Manner,
) -> Result<Setting, Stop> {
    let profile = probe.profile.clone();
    let point = &profile[id];
    probe.guard().require(point.tier.unwrap_or(Tier::Actuate))?;
    let is_bench = probe.policy().is_bench();
    let quantity = profile.control_of(id).map(|(control, _)| control.quantity);
    let quantity = quantity.filter(|&quantity| quantity != Quantity::Other);
    let mut forms = profile.controls_with(id).flat_map(|control| &control.forms);
    let is_switch = !profile.switched_by(id).is_empty() || forms.any(|form| form.has_switch(id));
    let switches_a_control =
        is_switch && profile.controls_with(id).any(|control| control.quantity != Quantity::Other);
    // Without the nominal power, nothing says how far an absolute setpoint may go.
    let is_unscaled = point.limits(None).is_none()
        && quantity.is_some_and(|quantity| quantity.free_level().is_some())
        && profile.control_of(id).is_some_and(|(_, form)| {
            probe.protection().is_ok_and(|protection| protection.records.per_level(form).is_none())
        });
    let is_wide = manner == Manner::Whole
        && !is_unscaled
        && (is_bench
            || quantity.is_some()
            || switches_a_control
            || point.limits(None).is_some() && !point.on_write.has_own_checks);
    let mut around = point.on_write.shows.into_iter().chain(point.selector());
    if around.any(|other| probe.is_blamed(other))
        || quantity.is_some_and(Quantity::is_simulated) && !(is_wide && is_bench)
        || !point.is_quantity()
            && !is_wide
            && (is_switch || point.on_write.has_own_checks || point.tier != Some(Tier::Write))
    {
        return Err(Stop::not_safe("no setting is left that regcheck may change"));
    }
    let here = found.number(id).unwrap_or_default();
    let (mut whole, mut working) = ranges(probe, id, stated.range, here);
    let step = step_in(&profile, id, working);
    let mut gentle = match (free_value(probe, id), point.on_write.has_own_checks) {
        _ if !point.is_quantity() => Vec::new(),
        (Some(free), _) => [-1.0, -2.0, 1.0, 2.0]
            .map(|steps| on_step(whole.nearest(free), step) + steps * step)
            .into(),
        (None, true) => [-1.0, 1.0, -2.0, 2.0]
            .map(|steps| point.nearest_inside(whole, here) + steps * point.format.resolution())
            .into(),
        (None, false) => subject_as_found(probe, id).await?.0.test_values.into(),
    };
    let is_usable = |&value: &f64| {
        point.can_show(value) && point.gap_at(value).is_none() && probe.may_write(id, value).is_ok()
    };
    gentle.retain(|value| whole.contains(*value) && is_usable(value));
    let mut listed = listed(probe, id, here);
    // A number with room for two values is a flag in all but name.
    if is_wide && point.is_quantity() && step == 1.0 && whole.max - whole.min == step {
        listed =
            if here == whole.min { vec![whole.max, whole.min] } else { vec![whole.min, whole.max] };
    }
    listed.retain(|value| is_usable(value) && (!stated.keeps_value || *value == here));
    if gentle.is_empty() && listed.len() < 2 - usize::from(stated.keeps_value && is_wide) {
        probe.may_write(id, here + step)?;
        return Err(Stop::not_safe("no setting has room for another value"));
    }
    if !is_wide {
        let empty = Range { min: f64::INFINITY, max: f64::NEG_INFINITY };
        working = gentle.iter().fold(empty, |range, &value| Range::spanning(Some(range), value));
        whole = working;
    }
    let mut edges = if is_wide { point.edges(probe.version) } else { Vec::new() };
    if is_wide && step >= 1.0 && whole.contains(0.0) {
        edges.push(0.0);
    }
    edges.retain(is_usable);
    let mut illegal = if is_wide { illegal(point, probe, step) } else { Vec::new() };
    illegal.retain(|&value| point.can_hold(value) && probe.may_write(id, value).is_ok());
    journal_point(probe, id).await?;
    let duty = stated.duty;
    Ok(Setting { id, duty, listed, whole, working, step, edges, illegal, gentle, is_switch })
}

fn free_value(probe: &Probe, id: PointId) -> Option<f64> {
    let (control, form) =
        probe.profile.control_of(id).filter(|(control, _)| !control.quantity.is_simulated())?;
    probe.protection().ok()?.free_value(control, form)
}

/// The whole range and the working range, as far as the site allows.
fn ranges(probe: &Probe, id: PointId, stated: Option<Range>, here: f64) -> (Range, Range) {
    let point = &probe.profile[id];
    let of_control = probe.profile.control_of(id).and_then(|(control, form)| {
        let levels = match control.quantity {
            Quantity::PowerLimit => Range { min: 0.0, max: 100.0 },
            Quantity::Battery | Quantity::ReactivePower => Range { min: -100.0, max: 100.0 },
            Quantity::PowerFactor => Range { min: 0.8, max: 1.0 },
            _ => return None,
        };
        Some(levels.times(probe.protection().ok()?.records.per_level(form)?))
    });
    let size = (here.abs() * 2.0)
        .max(point.format.resolution() * 100.0)
        .max(f64::from(point.format.resolution() == 0.0) * 100.0);
    let around = Range { min: if point.can_show(-size) { -size } else { 0.0 }, max: size };
    let whole = point.ranges.required(probe.version).or(stated).or(of_control).unwrap_or(around);
    // A range that reaches far below 0 is mostly used above it.
    let usual =
        if (-whole.min > whole.max * 2.0 || whole == around && here >= 0.0) && whole.max > 0.0 {
            Range { min: 0.0, ..whole }
        } else {
            whole
        };
    let room = probe.room(id, here);
    let whole = whole.and(room);
    let working = of_control.unwrap_or(usual).and(whole);
    (whole, if working.min < working.max { working } else { whole })
}

fn step_in(profile: &Profile, id: PointId, working: Range) -> f64 {
    let width = working.max - working.min;
    let least =
        if width < 4.0 { 0.01 } else { 10f64.powf((width / 1000.0).log10().ceil()).max(1.0) };
    let points = [id].into_iter().chain(profile.display_of(id));
    points.map(|id| profile[id].format.resolution()).fold(least, f64::max)
}

pub fn on_step(value: f64, step: f64) -> f64 {
    if step < 1.0 {
        (value / step).round() / (1.0 / step).round() + 0.0
    } else {
        (value / step).round() * step + 0.0
    }
}

/// The values to write to a point that is no quantity. A method that selects no point may take its
/// setpoint from an input that is not there.
fn listed(probe: &Probe, id: PointId, here: f64) -> Vec<f64> {
    let point = &probe.profile[id];
    let switched = probe.profile.switched_by(id);
    let selected_by =
        |value: &f64| switched.iter().filter(|(_, when)| when.is.contains(value)).count();
    let mut values = match point.bits.values().flat_map(|names| names.keys()).next() {
        _ if point.is_quantity() => Vec::new(),
        Some(mask) => vec![f64::from(here as u32 ^ mask), here],
        None if point.values.is_empty() => {
            point.limits(None).map_or([0.0, 1.0], |range| [range.min, range.max]).into()
        }
        None => point.listed().filter(|&value| point.must_take(value, probe.version)).collect(),
    };
    let is_method = values.len() > 2 && !switched.is_empty();
    let is_only_one = values.iter().all(|value| selected_by(value) == 0 || *value == here);
    let other = values.iter().copied().find(|&value| value != here && !point.needs_setup(value));
    let other = if is_only_one && probe.policy().is_bench() { other } else { None };
    values.retain(|value| {
        !is_method || selected_by(value) > 0 || *value == here || Some(*value) == other
    });
    values.sort_by_key(|value| (*value == here, std::cmp::Reverse(selected_by(value))));
    values
}

/// Illegal values: past each end by the last digit of that end, and by a step.
fn illegal(point: &Point, probe: &Probe, step: f64) -> Vec<f64> {
    let (true, Some(range)) = (point.can_be_illegal(), point.limits(probe.version)) else {
        return Vec::new();
    };
    let last_digit = |end: f64| {
        let mut digits = (0..5).map(|places| 10f64.powi(-places));
        digits.find(|&digit| on_step(end, digit) == end).unwrap_or(step)
    };
    let beyond = |end: f64, side: f64| {
        [last_digit(end), step].map(|digit| {
            on_step(end + side * digit.max(point.format.resolution()), digit.min(last_digit(end)))
        })
    };
    let ([above, far_above], [below, far_below]) =
        (beyond(range.max, 1.0), beyond(range.min, -1.0));
    let mut values = vec![above, below, far_above, far_below];
    values.retain(|&value| !range.contains(point.format.nearest(value)));
    values
}
