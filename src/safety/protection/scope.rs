//! Which points may be written at all. Off a bench, we write only what we understand.

use super::Protection;
use crate::link::Denied;
use crate::profile::{Control, ControlForm, PointId, Quantity};

impl Protection<'_> {
    pub(super) fn require_in_scope(&self, id: PointId, value: f64) -> Result<(), Denied> {
        if self.policy.is_bench() {
            return Ok(());
        }
        let point = &self.profile[id];
        if let Some(fact) = point.in_model.filter(|fact| fact.is_length_wrong) {
            return Err(Denied::UnknownLayout(fact.model));
        }
        if !self.is_understood(id) {
            self.allow_unknown_effect(&point.name)?;
        }
        if self.records.is_as_found(id, value) {
            return Ok(());
        }
        let is_test_frequency = self
            .profile
            .controls_with(id)
            .any(|control| control.quantity == Quantity::TestFrequency);
        match (self.lowest_limit(), self.displaced_by(id)) {
            // The plant's response to the frequency overrides any limit.
            (Some(level), _) if is_test_frequency => Err(Denied::limit_in_force(level)),
            (_, Some(other)) => Err(Denied::Displaces {
                name: point.name.clone(),
                other: self.profile[other].name.clone(),
            }),
            _ => Ok(()),
        }
    }

    /// Denies a write of unknown effect, unless the plant is on a bench or nothing holds it.
    pub fn allow_unknown_effect(&self, name: &str) -> Result<(), Denied> {
        if self.policy.is_live() {
            Err(Denied::Envelope)
        } else if !self.policy.is_bench() && (self.has_bounds() || self.lowest_limit().is_some()) {
            Err(Denied::UnknownEffect(name.into()))
        } else {
            Ok(())
        }
    }

    /// Whether the profile says what the point does to the plant, or a bound says how far it may go.
    pub fn is_understood(&self, id: PointId) -> bool {
        let speaks_for_it = |control: &Control| match control.quantity {
            Quantity::Other => {
                control.form_of(id).is_some()
                    && control.forms.iter().any(|form| self.is_bounded(form))
            }
            _ => control.has(id) || control.triggers().any(|trigger| trigger == id),
        };
        self.bounds.contains_key(&id) || self.profile.controls.iter().any(speaks_for_it)
    }

    /// The lowest limit that anyone else has set on any control. NaN if its level is not known.
    fn lowest_limit(&self) -> Option<f64> {
        let limits =
            self.profile.controls.iter().filter(|control| control.quantity == Quantity::PowerLimit);
        let levels = limits.flat_map(|control| {
            let shown = move |id| control.level_at(self.profile, id, |id| self.records.seen(id));
            let displays = control.forms.iter().filter_map(|form| form.display);
            let found = move |id| control.level_at(self.profile, id, |id| self.records.found(id));
            let of_others =
                control.limits_of_others().filter_map(shown).chain(displays.filter_map(found));
            of_others.filter(|&level| !control.is_free_level(level)).chain(self.ceiling(control))
        });
        levels.reduce(f64::min)
    }

    /// The point that has a function switched on which a write to `id` may switch off. A plant has
    /// one way at a time to set its reactive power.
    fn displaced_by(&self, id: PointId) -> Option<PointId> {
        let reactive =
            || self.profile.controls.iter().filter(|control| control.quantity.is_reactive());
        let is_switch = |control: &Control| control.forms.iter().any(|form| form.has_switch(id));
        let is_upset = |control: &Control| control.upset_by.contains(&id);
        let curve = reactive().filter(|control| is_switch(control) || is_upset(control)).find_map(
            |control| {
                let governs = control.effect.overridden.as_ref()?;
                (governs.point != id && governs.is_met_by(self.records.found(governs.point)))
                    .then_some(governs.point)
            },
        );
        let is_on = |form: &&ControlForm| !form.is_fallback && self.records.was_engaged(form);
        let upset = reactive().filter(|control| is_upset(control));
        let mut setpoints = upset.flat_map(|control| &control.forms).filter(is_on);
        curve.or_else(|| setpoints.find_map(|form| Some(form.switches.first()?.point)))
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::codec::Blank;
    use crate::profile::{InModel, Range};
    use crate::safety::SiteKind::{self, Bench, Live};
    use crate::safety::{Policy, Records};

    const PROFILE: &str = "
format = 1
name = 'scope'
source = 'A made-up manual'
unit = 1
[[block]]
section = '1'
type = 'i16'
points = [
  { address = 0, name = 'TRADER', unit = '%' },
  { address = 1, name = 'LIMIT', unit = '%', tier = 'write', range = [0, 100] },
  { address = 2, name = 'RAMP', tier = 'write', range = [0, 100] },
  { address = 3, name = 'TEST_HZ', unit = 'Hz', tier = 'actuate', range = [0, 70] },
  { address = 4, name = 'VAR', unit = '%', tier = 'write', range = [-100, 100] },
  { address = 5, name = 'VAR_ON', tier = 'write', range = [0, 1] },
  { address = 6, name = 'FACTOR', tier = 'write', range = [-1, 1] },
  { address = 7, name = 'FACTOR_ON', tier = 'write', range = [0, 1] },
  { address = 8, name = 'CURVE_ON' },
]
[[control]]
quantity = 'power-limit'
setpoints = [{ write = 1 }]
limited-by = [0]
[[control]]
quantity = 'test-frequency'
setpoints = [{ write = 3 }]
[[control]]
quantity = 'reactive-power'
setpoints = [{ write = 4 }]
engage = [{ point = 5, is = 1 }]
overridden = { point = 8, is = [1] }
[[control]]
quantity = 'power-factor'
setpoints = [{ write = 6 }]
engage = [{ point = 7, is = 1 }]
";

    /// Whether the write is in scope on a plant that is free, but for what is `found`.
    fn is_in_scope(
        site: Option<SiteKind>,
        bounded: Option<u16>,
        found: &[(u16, f64)],
        (address, value): (u16, f64),
    ) -> bool {
        let profile = crate::testing::profile(PROFILE).into_shared();
        let id = |address| profile.holding(address).unwrap();
        let bounds = bounded.map(|address| (id(address), Range::ALL)).into_iter().collect();
        let mut records = Records::default();
        for address in 0..9 {
            let given = found.iter().find(|(at, _)| *at == address).map(|&(_, value)| value);
            let free = if address < 2 { 100.0 } else { 0.0 };
            records.note_read(id(address), given.unwrap_or(free));
        }
        Protection::new(&profile, &records, &bounds, Policy::of(site, None))
            .require_in_scope(id(address), value)
            .is_ok()
    }

    #[rstest]
    #[case::on_a_live_site(Some(Live), None, &[], false)]
    #[case::named_by_a_bound(Some(Live), Some(2), &[], true)]
    #[case::on_a_free_plant(None, None, &[], true)]
    #[case::under_a_bound(None, Some(1), &[], false)]
    #[case::under_the_operators_limit(None, None, &[(1, 60.0)], false)]
    #[case::under_a_traders_limit(None, None, &[(0, 60.0)], false)]
    #[case::on_a_bench(Some(Bench), Some(1), &[(1, 60.0)], true)]
    fn a_setting_of_unknown_effect(
        #[case] site: Option<SiteKind>,
        #[case] bounded: Option<u16>,
        #[case] found: &[(u16, f64)],
        #[case] is_written: bool,
    ) {
        assert_eq!(is_in_scope(site, bounded, found, (2, 1.0)), is_written);
    }

    #[rstest]
    fn a_model_of_the_wrong_length_is_written_only_on_a_bench(
        #[values(None, Some(Live), Some(Bench))] site: Option<SiteKind>,
    ) {
        let mut profile = crate::testing::profile(PROFILE);
        profile.points[1].in_model = Some(InModel {
            model: 123,
            is_length_wrong: true,
            place: 0,
            type_name: "uint16",
            blank: Blank::Never,
            mandatory: true,
            writable: true,
            not_applicable: false,
        });
        let (profile, records, bounds) =
            (profile.into_shared(), Records::default(), Default::default());
        let protection = Protection::new(&profile, &records, &bounds, Policy::of(site, None));
        let denial = protection.require_in_scope(profile.holding(1).unwrap(), 50.0).err();
        assert_eq!(denial, (site != Some(Bench)).then_some(Denied::UnknownLayout(123)));
    }

    #[rstest]
    #[case::a_frequency_under_a_traders_limit((0, 40.0), (3, 49.0))]
    #[case::a_setpoint_beside_a_curve((8, 1.0), (5, 1.0))]
    #[case::reactive_power_beside_a_power_factor((7, 1.0), (5, 1.0))]
    #[case::a_power_factor_beside_reactive_power((5, 1.0), (7, 1.0))]
    fn no_function_displaces_one_that_is_on(#[case] on: (u16, f64), #[case] write: (u16, f64)) {
        let at = |site, found: &[_]| is_in_scope(site, None, found, write);
        assert_eq!(
            [at(Some(Live), &[]), at(Some(Live), &[on]), at(None, &[on]), at(Some(Bench), &[on])],
            [true, false, false, true]
        );
    }
}
