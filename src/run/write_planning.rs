//! Works out from the checks and the guard's rules what a run may write.

use std::collections::{BTreeMap, BTreeSet};

use super::Plan;
use super::planned_writes::{PlannedWrite, PlannedWrites};
use crate::checks::{Check, Pick};
use crate::codec::quantity;
use crate::devices;
use crate::profile::{
    Control, ControlForm, Length, Point, PointId, Profile, Quantity, Range, Tier,
};
use crate::safety::{LONGEST_TEST, Protection, Records};

/// What the checks want of one point.
#[derive(Clone, Default)]
struct Wanted {
    is_harsh: bool,
    /// Whether it is written with values next to its present one, or within its range.
    is_ranged: bool,
    in_words: BTreeSet<&'static str>,
}

impl PlannedWrites {
    /// The planned writes, from the profile alone.
    pub fn before_contact(plan: &Plan) -> Self {
        let mut all = Self::default();
        let mut labels = BTreeSet::new();
        let list = |map: Profile| {
            let map = map.into_shared();
            let bounds = map.bounds(&plan.site.named_bounds);
            let records = Records::default();
            let protection = Protection::new(&map, &records, &bounds, plan.policy);
            Lister { plan, protection, has_survey: false }.list(&plan.checks)
        };
        for map in plan.site.profile.maps() {
            let possible = devices::with_possible_points(map);
            labels.extend(possible.points.iter().map(Point::label));
            let is_open = possible.points.len() > map.points.len();
            let mut of_map = list(possible);
            if is_open {
                of_map.add_values_with_storage(&list(devices::with_possible_storage(map)));
            }
            all.points.extend(of_map.points);
            all.in_words.extend(of_map.in_words);
        }
        all.in_words.retain(|(_, words)| !labels.contains(words));
        all
    }

    /// Adds the values that a point gets only if the device turns out to have storage.
    fn add_values_with_storage(&mut self, with_storage: &Self) {
        let others = BTreeMap::from_iter(with_storage.points.iter().map(|row| (&row.label, row)));
        for row in self.points.iter_mut().filter(|row| row.shares_row_in.is_none()) {
            if let Some(other) = others.get(&row.label).filter(|other| other.values != row.values) {
                row.values += &format!("; with storage {}", other.values);
                row.leaves_envelope |= other.leaves_envelope;
            }
        }
    }

    /// The planned writes to a unit that has been read.
    pub fn on_unit(plan: &Plan, checks: &[Check], protection: Protection<'_>) -> Self {
        Lister { plan, protection, has_survey: true }.list(checks)
    }
}

struct Lister<'a> {
    plan: &'a Plan,
    protection: Protection<'a>,
    has_survey: bool,
}

impl Lister<'_> {
    fn list(&self, checks: &[Check]) -> PlannedWrites {
        let profile = &**self.protection.profile;
        let by_label = BTreeMap::from_iter(profile.ids().map(|id| (profile[id].label(), id)));
        let mut wanted: BTreeMap<PointId, Wanted> = BTreeMap::new();
        let mut in_words = BTreeSet::new();
        for check in checks.iter().filter(|check| self.plan.allows(check)) {
            let mut want = |id, words: Option<&'static str>| {
                let so_far: &mut Wanted = wanted.entry(id).or_default();
                so_far.is_harsh |= check.is_harsh;
                so_far.is_ranged |= words.is_none();
                so_far.in_words.extend(words);
            };
            for (tier, words) in check.writes.iter().filter(|(tier, _)| self.allows(*tier)) {
                match by_label.get(words) {
                    Some(&id) => want(id, None),
                    None if *tier == Tier::Actuate && self.plan.policy.is_live() => {}
                    None => drop(in_words.insert((*tier, words.clone()))),
                }
            }
            for pick in &check.picks {
                for id in profile.ids_where(pick.matches) {
                    want(id, pick.values);
                    with_its_form(profile, id).into_iter().for_each(|id| want(id, None));
                }
            }
        }
        let points = wanted.iter().filter_map(|(&id, wanted)| self.row(id, wanted)).collect();
        PlannedWrites { points, in_words }
    }

    fn allows(&self, tier: Tier) -> bool {
        self.plan.allowed.contains(tier)
    }

    fn row(&self, id: PointId, wanted: &Wanted) -> Option<PlannedWrite> {
        let Protection { profile, records, .. } = self.protection;
        let point = &profile[id];
        let tier = Some(point.tier.unwrap_or(Tier::Write)).filter(|&tier| self.allows(tier))?;
        if let Some((_, code)) = profile
            .points
            .iter()
            .filter_map(|other| other.on_write.unlocked_by)
            .find(|&(key, _)| key == id)
        {
            let values = format!("{code}, before each write that it unlocks");
            return Some(PlannedWrite {
                label: point.label(),
                tier,
                values,
                leaves_envelope: false,
                shares_row_in: None,
            });
        }
        let control = profile.control_of(id);
        let is_simulated = control.is_some_and(|(control, _)| control.quantity.is_simulated());
        let is_live = self.plan.policy.is_live();
        let is_bounded = self.protection.is_point_bounded(id);
        let is_absent = self.has_survey && point.in_model.is_some() && records.found(id).is_none();
        let is_command = tier == Tier::Actuate && !is_simulated && !is_bounded;
        let is_closed = if self.has_survey {
            is_absent || !self.takes_any(id)
        } else {
            self.is_battery_under_a_bound(id)
        };
        if is_live && (is_command || !self.protection.is_understood(id))
            || is_closed && !wanted.in_words.contains(Pick::OWN_VALUE)
        {
            return None;
        }
        let own_value = Wanted { in_words: [Pick::OWN_VALUE].into(), ..Wanted::default() };
        let wanted = if is_closed { &own_value } else { wanted };
        let (range, is_gentle) = match control {
            Some((control, form)) => self.of_setpoint(control, form, wanted),
            None => self.of_setting(id, wanted),
        };
        let goes_beyond = wanted.is_harsh && !is_live && self.may_go_beyond(id);
        let beyond = if goes_beyond { ", and just beyond" } else { "" };
        let ranged = (wanted.is_ranged || control.is_some()).then(|| range + beyond);
        let is_timer = profile
            .controls_with(id)
            .flat_map(|control| &control.forms)
            .any(|form| form.has_timer(id));
        let words = if !is_timer && (!is_live || !wanted.is_ranged) {
            Vec::from_iter(wanted.in_words.iter())
        } else {
            Vec::new()
        };
        let is_gentle = is_gentle
            && !goes_beyond
            && (words.is_empty() || point.is_quantity() && point.in_model.is_some());
        let is_possible = !self.has_survey && self.plan.site.profile.points.is_empty();
        let is_read_only = point.tier.is_none();
        // The check says in words that it tries them all.
        if is_possible && is_read_only && !wanted.is_ranged {
            return None;
        }
        let model =
            if is_possible || is_read_only { point.in_model.map(|fact| fact.model) } else { None };
        Some(PlannedWrite {
            label: match model {
                Some(model) if is_possible => format!("{} (model {model})", point.name),
                _ => point.label(),
            },
            tier,
            values: Vec::from_iter(
                ranged.into_iter().chain(words.iter().map(|text| text.to_string())),
            )
            .join("; "),
            leaves_envelope: !is_live
                && (is_command || wanted.is_harsh && !is_gentle && !is_bounded),
            shares_row_in: if profile.controls_with(id).next().is_none() { model } else { None },
        })
    }

    /// Whether the guard would let any value through, if only the present one.
    fn takes_any(&self, id: PointId) -> bool {
        let Protection { profile, records, .. } = self.protection;
        let point = &profile[id];
        let found = records.found(id).or(point.default).unwrap_or(1.0);
        let room = self.protection.room(id, found);
        let neutral = point.on_write.neutral.and_then(|id| records.found(id));
        let shown = point.on_write.shows.and_then(|id| records.found(id));
        let starts = [Some(found), Some(1.0), point.default, neutral, shown].into_iter().flatten();
        let listed = point.listed();
        let mut values =
            starts.map(|start| point.nearest_inside(room, start)).chain(listed).chain([found]);
        values.any(|value| self.protection.judge_values(&[(id, value)]).is_ok())
    }

    /// Whether the point is a battery's that is left alone, since it could upset a bounded control.
    fn is_battery_under_a_bound(&self, id: PointId) -> bool {
        let profile = &self.protection.profile;
        let is_upset = |control: &Control| {
            control.upset_by.contains(&id)
                && self.protection.allowance(control, &control.forms[0]).is_pinned()
        };
        profile.controls_with(id).any(|control| control.quantity == Quantity::Battery)
            && profile.controls.iter().any(is_upset)
    }

    fn may_go_beyond(&self, id: PointId) -> bool {
        let point = &self.protection.profile[id];
        let beyond = point.limits(None).map(|legal| [legal.min - 1.0, legal.max + 1.0]);
        let is_allowed = |value| self.protection.judge_values(&[(id, value)]).is_ok();
        !point.on_write.has_own_checks && beyond.into_iter().flatten().any(is_allowed)
    }

    /// The values that a setpoint may get, in words, and whether all of them are inside the
    /// envelope.
    fn of_setpoint(
        &self,
        control: &Control,
        form: &ControlForm,
        wanted: &Wanted,
    ) -> (String, bool) {
        let point = &self.protection.profile[form.setpoint];
        let allowance = self.protection.allowance(control, form);
        let first = &control.forms[0];
        let usual = widest_levels(control.quantity).zip(allowance.per_level);
        let legal = point.limits(None).or(usual.map(|(levels, per_level)| levels.times(per_level)));
        let is_scaled = allowance.per_level.is_some() || allowance.bound.is_some();
        let (Some(legal), true) = (legal, is_scaled) else {
            return match (allowance.bound, control.quantity) {
                (Some(bound), _) => (span(bound, point), true),
                (_, quantity) if form.setpoint == first.setpoint || quantity == Quantity::Other => {
                    self.of_setting(form.setpoint, wanted)
                }
                _ => {
                    let (values, is_gentle) = self.of_setpoint(control, first, wanted);
                    (format!("the equal of {values}"), is_gentle)
                }
            };
        };
        if control.quantity == Quantity::Other {
            return self.of_setting(form.setpoint, wanted);
        }
        let range = legal.and(allowance.room(1.0));
        let is_inside = |value| {
            let envelope = self.protection.envelope(control);
            envelope.is_none_or(|envelope| envelope.contains(allowance.level(value)))
        };
        let has_both_signs =
            control.quantity == Quantity::PowerFactor && allowance.envelope.is_some();
        let values = span(range, point) + if has_both_signs { ", of either sign" } else { "" };
        (values, [range.min, range.max, range.min.midpoint(range.max)].into_iter().all(is_inside))
    }

    fn of_setting(&self, id: PointId, wanted: &Wanted) -> (String, bool) {
        let Protection { profile, records, .. } = self.protection;
        let point = &profile[id];
        if let Some(values) =
            profile.controls.iter().find_map(|control| of_trigger(profile, control, id))
        {
            return (values, true);
        }
        let room = self.protection.room(id, 0.0);
        let is_in_control =
            profile.controls_with(id).any(|control| control.quantity != Quantity::Other);
        let is_timer = profile
            .controls_with(id)
            .flat_map(|control| &control.forms)
            .any(|form| form.has_timer(id));
        let timer = is_timer.then_some(Range { min: 0.0, max: LONGEST_TEST.as_secs_f64() });
        let is_free = !self.plan.policy.is_live() || is_in_control || room != Range::ALL;
        let is_wide = wanted.is_harsh || is_in_control || !point.is_quantity();
        let bound = Some(room).filter(|room| (room.max - room.min).is_finite());
        match (
            if is_free && is_wide { point.limits(None).or(timer).or(bound) } else { None },
            records.found(id),
        ) {
            (Some(legal), _) => (span(legal.and(room), point), is_in_control),
            (None, Some(found)) if !point.is_quantity() && !is_free => (point.show(found), true),
            (None, Some(found))
                if point.is_quantity() && (found != 0.0 || point.default.is_none()) =>
            {
                let step = if point.in_model.is_some() {
                    point.format.resolution()
                } else {
                    2.0 * point.test_step(found, None)
                };
                (span(Range { min: found - step, max: found + step }.and(room), point), true)
            }
            _ if point.write_only => ("1".into(), true),
            _ => ("next to its present value".into(), true),
        }
    }
}

/// The point with the rest of its form. A write to a setpoint may need its switches, and its timer
/// with the switch of its fallback.
fn with_its_form(profile: &Profile, id: PointId) -> Vec<PointId> {
    let forms = profile.controls_with(id).flat_map(|control| &control.forms);
    let with_point = forms.filter(|form| form.points().any(|point| point == id));
    with_point.flat_map(|form| form.points().chain(form.fallback_switch())).collect()
}

/// The values that the point gets, in words, if it is a trigger of the control.
fn of_trigger(profile: &Profile, control: &Control, id: PointId) -> Option<String> {
    if let Some(commit) = control.commit.as_ref().filter(|commit| commit.point == id) {
        return Some(format!("{}, after each write that it commits", commit.value));
    }
    let timeout = control.timeout().filter(|timeout| timeout.watchdog() == Some(id))?;
    Some(match timeout.length {
        Length::Countdown(_) => "a time of up to two minutes, or its shortest".into(),
        _ if timeout.needs_a_change() => "a new number each time".into(),
        _ => profile[id]
            .nearest_inside(profile[id].limits(None).unwrap_or(Range::ALL), 1.0)
            .to_string(),
    })
}

/// The usual range of levels, for a setpoint whose documents give none.
fn widest_levels(quantity: Quantity) -> Option<Range> {
    let (min, max) = match quantity {
        Quantity::PowerLimit => (0.0, 100.0),
        Quantity::Battery | Quantity::ReactivePower => (-100.0, 100.0),
        Quantity::PowerFactor => (-1.0, 1.0),
        _ => return None,
    };
    Some(Range { min, max })
}

fn span(range: Range, point: &Point) -> String {
    match range {
        _ if range.is_empty() => "no value".into(),
        _ if range.min == range.max => quantity(range.min, &point.unit),
        _ => range.show(&point.unit),
    }
}
