//! Which points have to do with each other: switches, displays, and the two forms of a setpoint.

use super::{Activated, Condition, Control, ControlForm, PointId, Profile, Setpoint, Tier};
use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::{Itertools, chain};

use crate::wire::Span;

/// The index of a profile whose points are final. A copy of a profile may still be changed, so it starts without one.
#[derive(Debug, Default)]
pub struct IndexSlot(pub(super) Option<Index>);

impl Clone for IndexSlot {
    fn clone(&self) -> Self {
        Self(None)
    }
}

/// Lookup tables that save a search through all the points of a large map.
#[derive(Debug)]
pub struct Index {
    /// For each point, those whose `when`, `shows` or `form-of` names it.
    referrers: BTreeMap<PointId, Vec<PointId>>,
    /// The span of each point. The spans alone fit the processor's cache, and the points do not.
    pub(super) spans: Vec<Span>,
}

impl Profile {
    /// Makes the profile final, and indexes its points.
    pub fn into_shared(mut self) -> Arc<Self> {
        self.build_index();
        Arc::new(self)
    }

    /// Indexes the points, so that no question about one point looks at all the others.
    pub(super) fn build_index(&mut self) {
        let mut referrers: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for id in self.ids() {
            let on_write = &self[id].on_write;
            let mut named =
                chain!(self[id].selector(), on_write.shows, on_write.form_of).collect_vec();
            named.sort_unstable();
            named.dedup();
            named.into_iter().for_each(|named| referrers.entry(named).or_default().push(id));
        }
        let spans = self.points.iter().map(|point| point.span).collect();
        self.index.0 = Some(Index { referrers, spans });
    }

    /// The points that may name this one in their `when`, `shows` or `form-of`, in order.
    pub fn may_name(&self, id: PointId) -> impl Iterator<Item = PointId> {
        let indexed =
            self.index.0.as_ref().and_then(|index| index.referrers.get(&id)).into_iter().flatten();
        let unindexed = if self.index.0.is_some() { 0 } else { self.points.len() };
        indexed.copied().chain((0..unindexed).map(PointId))
    }

    /// The writable point that decides what a condition looks at.
    pub fn switch_of(&self, condition: &Condition) -> Option<PointId> {
        let decides = |&id: &PointId| self[id].on_write.shows.unwrap_or(id) == condition.point;
        let candidates = self.may_name(condition.point).chain([condition.point]);
        candidates.filter(|&id| self[id].tier.is_some()).filter(decides).min()
    }

    /// The points that a switch puts into effect, each with the values that do so.
    pub fn switched_by(&self, switch: PointId) -> Vec<(PointId, &Condition)> {
        let looked_at = self[switch].on_write.shows.unwrap_or(switch);
        let conditions =
            self.may_name(looked_at).filter_map(|id| Some((id, self[id].on_write.when.as_ref()?)));
        conditions.filter(|(_, when)| when.point == looked_at).collect()
    }

    /// The control that the point is a setpoint of.
    pub fn control_of(&self, setpoint: PointId) -> Option<(&Control, &ControlForm)> {
        self.controls.iter().find_map(|control| Some((control, control.form_of(setpoint)?)))
    }

    /// The controls that the point is a setpoint, a switch or a timer of.
    pub fn controls_with(&self, id: PointId) -> impl Iterator<Item = &Control> {
        self.controls.iter().filter(move |control| control.has(id))
    }

    /// The control whose setpoints have displays. A profile has at most one.
    pub fn displayed_control(&self) -> Option<&Control> {
        self.controls.iter().find(|control| control.is_displayed())
    }

    /// Whether a write to the point starts or renews a setpoint that has a display.
    pub fn is_of_displayed_control(&self, id: PointId) -> bool {
        self.displayed_control().is_some_and(|control| control.is_started_by(id))
    }

    /// The setpoint that is written at the point, if it has a display.
    pub fn displayed_setpoint(&self, id: PointId) -> Option<Setpoint> {
        self.displayed_control()?.displayed_setpoint(id)
    }

    /// The point that shows whether a displayed setpoint or another party's limit governs.
    pub fn displayed_result(&self) -> Option<PointId> {
        self.displayed_control()?.result()
    }

    /// The setpoints that have an activation, in the order of their addresses.
    pub fn activated(&self) -> Vec<Activated> {
        self.forms().filter_map(|(_, form)| form.activated()).sorted().collect()
    }

    /// Whether the point belongs to a control whose effect on the plant is known.
    pub fn tells_the_plant(&self, id: PointId) -> bool {
        self.controls_with(id).any(|control| control.quantity != super::Quantity::Other)
    }

    /// Whether the point is a watchdog, a countdown or a commit.
    pub fn is_trigger(&self, id: PointId) -> bool {
        self.controls.iter().any(|control| control.triggers().contains(&id))
    }

    /// Whether the device may change the point at any time: a trigger, or a switch that a timeout resets.
    pub fn is_transient(&self, id: PointId) -> bool {
        let mut timeouts = self.controls.iter().filter_map(Control::timeout);
        self.is_trigger(id) || timeouts.any(|timeout| timeout.may_reset(id))
    }

    /// Whether the point stores how long a setpoint stays valid. A reversion time does not count, since
    /// some devices count it down.
    pub fn is_length_of_a_timeout(&self, id: PointId) -> bool {
        self.controls.iter().filter_map(Control::timeout).any(|timeout| {
            !timeout.reverts()
                && matches!(timeout.length, super::Length::Setting(timer) if timer.point == id)
        })
    }

    /// The absolute form of a relative setpoint, or the other way round.
    pub fn other_form(&self, id: PointId) -> Option<PointId> {
        self[id]
            .on_write
            .form_of
            .or_else(|| self.may_name(id).find(|&other| self[other].on_write.form_of == Some(id)))
    }

    /// The other form, where no switch chooses between the two.
    pub fn rival_form(&self, id: PointId) -> Option<PointId> {
        self.other_form(id).filter(|&other| self[other].on_write.when == self[id].on_write.when)
    }

    /// The points that a write to this one may move, since they are parts of one function.
    pub fn tied_to(&self, id: PointId) -> Vec<PointId> {
        let is_reactive = self.controls_with(id).any(|control| control.quantity.is_reactive());
        let is_switch = self.controls_with(id).any(|control| control.form_of(id).is_none());
        let is_upset = |control: &&Control| {
            control.has(id)
                || control.upset_by.contains(&id)
                || is_reactive && is_switch && control.quantity.is_reactive()
                || control.forms.iter().any(|form| form.nominal.point() == Some(id))
        };
        let of_controls = self.controls.iter().filter(is_upset).flat_map(Control::points);
        let upsets = if is_switch {
            self.controls_with(id).flat_map(|control| control.upset_by.clone()).collect()
        } else {
            Vec::new()
        };
        let switched = self.switched_by(id).into_iter().map(|(switched, _)| switched);
        of_controls
            .chain(upsets)
            .chain(switched)
            .chain(self.other_form(id))
            .filter(|&other| other != id)
            .collect()
    }

    /// Two amounts that can be set, and that have nothing to do with each other.
    pub fn independent_pair(&self) -> Option<(PointId, PointId)> {
        let is_simulated =
            |id| self.controls_with(id).any(|control| control.quantity.is_simulated());
        let is_absolute =
            |id| self.displayed_setpoint(id).is_some_and(|setpoint| setpoint.percent_of.is_some());
        let mut amounts = self.settable();
        amounts.retain(|&id| {
            self[id].tier == Some(Tier::Write)
                && self[id].is_quantity()
                && self.has_function_for(id)
                && !is_simulated(id)
                && !is_absolute(id)
                && self.switched_by(id).is_empty()
        });
        amounts.iter().find_map(|&one| {
            let tied = self.tied_to(one);
            amounts
                .iter()
                .rfind(|&&other| {
                    other != one && !tied.contains(&other) && !self.tied_to(other).contains(&one)
                })
                .map(|&other| (one, other))
        })
    }

    /// Whether the documents leave the point's value open while no setpoint is in force.
    pub fn is_unspecified_when_idle(&self, id: PointId) -> bool {
        let Some(control) = self.displayed_control() else { return false };
        let original = self.mirrors.iter().find_map(|mirror| mirror.original_of(id)).unwrap_or(id);
        let is_of_setpoint =
            |id| control.forms.iter().any(|form| id == form.setpoint || Some(id) == form.display);
        is_of_setpoint(original)
            || self.is_trigger(original)
            || [control.result(), control.mode_point()].contains(&Some(original))
            || self
                .products
                .iter()
                .any(|product| product.result == original && is_of_setpoint(product.percent))
    }

    /// Whether the point may lose its value, and get it back, as setpoints and modes change.
    pub fn comes_and_goes(&self, id: PointId) -> bool {
        let point = &self[id];
        let is_display = || self.may_name(id).any(|other| self[other].on_write.shows == Some(id));
        point.comes_and_goes
            || point.in_model.is_none()
                && (point.tier.is_some()
                    || point.counted.is_none()
                        && (self.is_unspecified_when_idle(id)
                            || self.present_when.iter().any(|rule| rule.point == id)
                            || is_display()))
    }
}
