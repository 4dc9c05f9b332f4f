//! Off a bench, a control is left alone if we could not tell whose value is in force.

use super::Protection;
use crate::link::Denied;
use crate::profile::{Control, ControlForm, Ending, PointId, Quantity, Sources, Timeout};

/// How near a level the power has to be for that level to be the cause.
const NEAR: f64 = 2.0;
/// How far a plant may stay above a limit that is in force.
const MOST_EXCESS: f64 = 5.0;

impl Protection<'_> {
    /// Denies a write to a control that another controller may be using unseen.
    pub(super) fn require_known_state(&self, control: &Control) -> Result<(), Denied> {
        let name = |id: PointId| self.profile[id].name.clone();
        for form in &control.forms {
            form.hidden_timeout()
                .map_or(Ok(()), |timeout| self.require_allowed_fallback(control, form, timeout))?;
        }
        if self.policy.is_bench() {
            return Ok(());
        }
        if let Some(id) = control
            .forms
            .iter()
            .flat_map(ControlForm::points)
            .find(|&id| self.profile[id].write_only)
        {
            return Err(Denied::Unreadable(name(id)));
        }
        if let Some(form) = control.forms.iter().find(|form| self.is_stored_but_idle(control, form))
        {
            return Err(Denied::NotInForce(name(form.setpoint)));
        }
        let may_be_held = |form: &&ControlForm| self.may_be_held(control, form);
        control
            .forms
            .iter()
            .find(may_be_held)
            .map_or(Ok(()), |form| Err(Denied::Held(name(form.setpoint))))
    }

    /// Denies a trigger of such a control, and off a bench any change to what follows a timeout.
    pub(super) fn require_no_hidden_move(&self, id: PointId, value: f64) -> Result<(), Denied> {
        for control in &self.profile.controls {
            let is_ending = control.timeout().is_some_and(|timeout| timeout.is_ended_by(id));
            if is_ending && !self.policy.is_bench() && !self.records.is_as_found(id, value) {
                return Err(Denied::Fallback(self.profile[id].name.clone()));
            }
            if control.triggers().any(|trigger| trigger == id) {
                self.require_known_state(control)?;
            }
        }
        Ok(())
    }

    /// Whether the setpoint is switched on, and the display shows that it is not in force all the same. A
    /// restore would put it in force.
    fn is_stored_but_idle(&self, control: &Control, form: &ControlForm) -> bool {
        let shown = control
            .shows
            .and_then(|id| control.level_at(self.profile, id, |id| self.records.found(id)));
        control.forms.len() == 1
            && form.activated().is_some()
            && self.records.was_engaged(form)
            && self.found_level_of(form).is_some_and(|level| !control.is_free_level(level))
            && shown.is_some_and(|level| control.is_free_level(level))
    }

    /// Whether someone may be renewing the setpoint. We would not see a renewal that changes no register.
    fn may_be_held(&self, control: &Control, form: &ControlForm) -> bool {
        if control.is_displayed() {
            return self.ceiling(control).is_some();
        }
        let is_reverting = form.timer().is_some_and(|timer| {
            let time = self.records.found(timer.point).and_then(|value| timer.lasts(value));
            !form.is_fallback && time.is_some()
        });
        if !self.records.was_engaged(form) || form.hidden_timeout().is_none() && !is_reverting {
            return false;
        }
        let asks_for_nothing =
            self.found_level_of(form).is_some_and(|level| control.is_free_level(level));
        match control.quantity {
            // A battery that is told to rest is not free. Only its power shows that no one tells it so.
            Quantity::Battery => {
                !asks_for_nothing
                    || !form.switches.is_empty()
                    || self.found_power(control).is_none_or(|power| power.abs() < NEAR)
            }
            _ => !asks_for_nothing,
        }
    }

    /// Denies a setpoint that would give way to a fallback which we may not bring about. Off a bench,
    /// that is any fallback which restricts the plant, since our setpoint might lift it too.
    fn require_allowed_fallback(
        &self,
        control: &Control,
        form: &ControlForm,
        timeout: &Timeout,
    ) -> Result<(), Denied> {
        let found = |id| self.records.found(id);
        let denied = |id: PointId| Err(Denied::Fallback(self.profile[id].name.clone()));
        let fallback = match (timeout.ending(found), &timeout.chosen_by) {
            (Some(Ending::Fallback(id)), _) => id,
            (None, Some((chooser, _))) if !self.policy.is_bench() => return denied(*chooser),
            _ => return Ok(()),
        };
        let level = control.level_at(self.profile, fallback, found);
        let allowance = self.allowance(control, form);
        let value =
            level.zip(allowance.per_level).map_or(f64::NAN, |(level, per_level)| level * per_level);
        let is_harmless =
            self.policy.is_bench() || level.is_some_and(|level| control.is_free_level(level));
        if is_harmless && allowance.require_in_bound(value).is_ok() {
            Ok(())
        } else {
            denied(fallback)
        }
    }

    pub(super) fn found_level_of(&self, form: &ControlForm) -> Option<f64> {
        Some(self.records.found(form.setpoint)? / self.records.per_level(form)?)
    }

    /// The level that the control's first measured point showed before we came.
    fn found_power(&self, control: &Control) -> Option<f64> {
        let level = control.level_at(self.profile, *control.effect.measured.first()?, |id| {
            self.records.found(id)
        })?;
        Some(if control.effect.has_opposite_sign { -level } else { level })
    }

    /// The setpoint that was written last before we came, as far as the control's display or the
    /// plant tells. A restore writes it last too.
    pub fn found_in_force(&self, control: &Control) -> Option<PointId> {
        if control.sources == Some(Sources::Lowest) {
            return None;
        }
        let is_limit = control.quantity == Quantity::PowerLimit;
        let shown = control
            .shows
            .and_then(|id| control.level_at(self.profile, id, |id| self.records.found(id)));
        let seen = shown.or(self.found_power(control))?;
        let distance = |level: f64| match shown {
            // Weather can keep a plant below its limit, and nothing can keep it above.
            None if is_limit && seen > level + MOST_EXCESS => f64::INFINITY,
            _ if is_limit => (level.min(100.0) - seen).abs(),
            _ => (level - seen).abs(),
        };
        let distances = control
            .forms
            .iter()
            .filter_map(|form| Some((form.setpoint, distance(self.found_level_of(form)?))));
        distances.min_by(|one, other| one.1.total_cmp(&other.1)).map(|(setpoint, _)| setpoint)
    }

    /// What a point of a control that cannot be read is taken to have held. A limit on the
    /// control's display counts, and otherwise the point's default or the state that asks for nothing.
    pub fn presumed(&self, id: PointId) -> Option<f64> {
        let (control, form) =
            self.profile.forms().find(|(_, form)| form.points().any(|point| point == id))?;
        let level_at = |id| control.level_at(self.profile, id, |id| self.records.found(id));
        let others = Vec::from_iter(
            control.lowest.iter().flat_map(|lowest| &lowest.rivals).filter_map(|&id| level_at(id)),
        );
        let is_ours_to_keep = |&level: &f64| {
            control.quantity == Quantity::PowerLimit
                && !control.is_free_level(level)
                && others.iter().all(|other| (other - level).abs() > NEAR)
        };
        let limit =
            control.shows.or(control.effect.computed).and_then(level_at).filter(is_ours_to_keep);
        let default = self.profile[id].default;
        match form.switches.iter().find(|switch| switch.point == id) {
            Some(switch) if limit.is_some() => switch.on.first().copied(),
            Some(switch) => default.or(switch.off),
            None if id != form.setpoint => default,
            None => limit
                .zip(self.records.per_level(form))
                .map(|(level, per_level)| level * per_level)
                .or(default)
                .or(self.free_value(control, form)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeMap;
    use std::sync::Arc;

    use crate::profile::{Profile, Range};
    use crate::safety::SiteKind::{self, Bench, Live};
    use crate::safety::{Policy, Records};
    use crate::testing::control_profile;

    struct Unit {
        profile: Arc<Profile>,
        records: Records,
        bounds: BTreeMap<PointId, Range>,
        site: SiteKind,
    }

    impl Unit {
        fn protection(&self) -> Protection<'_> {
            Protection::new(
                &self.profile,
                &self.records,
                &self.bounds,
                Policy::of(Some(self.site), None),
            )
        }
    }

    /// A unit whose control has these keys, and whose points read these values.
    fn unit(keys: &str, site: SiteKind, found: &[(u16, f64)]) -> Unit {
        let profile = control_profile(keys).unwrap().into_shared();
        let mut records = Records::default();
        for &(address, value) in [(0, 10_000.0)].iter().chain(found) {
            records.note_read(profile.holding(address).unwrap(), value);
        }
        Unit { profile, records, bounds: BTreeMap::new(), site }
    }

    fn write(unit: &Unit, address: u16, value: f64) -> Result<(), Denied> {
        unit.protection().judge_values(&[(unit.profile.holding(address).unwrap(), value)])
    }

    #[test]
    fn a_limit_under_a_timeout_is_its_holders() {
        let keys = "timeout = { after = '1m', renewed-by = [{ change = 15 }] }";
        let held = unit(keys, Live, &[(10, 40.0)]);
        assert!(matches!(
            [write(&held, 10, 30.0), write(&held, 15, 1.0)],
            [Err(Denied::Held(_)), Err(Denied::Held(_))]
        ));
        assert_eq!(write(&unit(keys, Live, &[(10, 100.0)]), 10, 30.0), Ok(()));
        assert_eq!(write(&unit(keys, Bench, &[(10, 40.0)]), 10, 30.0), Ok(()));
    }

    #[test]
    fn a_setpoint_that_is_on_and_does_not_show_is_left_alone() {
        let keys = "engage = [{ point = 12, is = 1 }]\nshows = 2\nmeasured = [1]\nnominal = [{ point = 0 }]";
        let at = |shown| write(&unit(keys, Live, &[(10, 30.0), (12, 1.0), (2, shown)]), 10, 25.0);
        assert!(matches!((at(100.0), at(30.0)), (Err(Denied::NotInForce(_)), Ok(()))));
    }

    #[test]
    fn a_battery_at_rest_may_be_held_there() {
        let keys = "quantity = 'battery'\ntimeout = { after = '1m' }\nmeasured = [1]\nnominal = [{ point = 0 }]";
        let at = |power| write(&unit(keys, Live, &[(10, 0.0), (1, power)]), 10, 10.0);
        assert!(matches!((at(0.0), at(700.0)), (Err(Denied::Held(_)), Ok(()))));
    }

    #[test]
    fn what_cannot_be_read_is_written_only_on_a_bench() {
        let at = |site| {
            write(&unit("engage = [{ point = 19, is = 1 }]", site, &[(10, 100.0)]), 10, 50.0)
        };
        assert!(matches!((at(Live), at(Bench)), (Err(Denied::Unreadable(_)), Ok(()))));
    }

    #[test]
    fn no_test_value_gives_way_to_a_fallback_that_restricts() {
        let with = |fallback| {
            unit(
                "timeout = { after = '1m', afterwards = { fallback = 14 } }",
                Live,
                &[(10, 100.0), (14, fallback)],
            )
        };
        assert!(matches!(write(&with(0.0), 10, 50.0), Err(Denied::Fallback(_))));
        assert_eq!(write(&with(100.0), 10, 50.0), Ok(()));
        assert!(write(&with(100.0), 14, 99.0).is_err());
    }

    #[test]
    fn a_direction_does_not_turn_a_large_power_round() {
        let keys = "quantity = 'battery'\ndirection = { point = 17, positive = 1, negative = 2, stop = 0 }";
        let at = |size| write(&unit(keys, Live, &[(10, size), (17, 1.0)]), 17, 2.0);
        assert_eq!((at(80.0), at(15.0)), (Err(Denied::Envelope), Ok(())));
    }

    #[test]
    fn the_display_or_the_power_tells_which_form_was_written_last() {
        let setpoints = "setpoints = [{ write = 10 }, { write = 11, percent-of = 0 }]";
        for (keys, seen, governing) in [
            ("shows = 2", (2, 100.0), 10),
            ("shows = 2", (2, 30.0), 11),
            ("measured = [1]", (1, 6000.0), 10),
        ] {
            let unit =
                unit(&format!("{setpoints}\n{keys}"), Bench, &[(10, 100.0), (11, 3.0), seen]);
            let profile = &unit.profile;
            assert_eq!(
                unit.protection().found_in_force(&profile.controls[0]),
                profile.holding(governing)
            );
        }
    }

    #[test]
    fn a_displayed_limit_is_what_an_unreadable_switch_goes_back_to() {
        let keys = "engage = [{ point = 19, is = 1 }]\nshows = 2\nlowest-of = { points = [3] }";
        for (shown, others, state) in [(100.0, 100.0, 0.0), (40.0, 100.0, 1.0), (40.0, 40.0, 0.0)] {
            let unit = unit(keys, Bench, &[(2, shown), (3, others)]);
            assert_eq!(unit.protection().presumed(unit.profile.holding(19).unwrap()), Some(state));
        }
    }
}
