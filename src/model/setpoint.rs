//! What one look at a displayed setpoint proves.

use crate::codec::{same, shows};
use crate::profile::Mode;

/// The points around a displayed setpoint, as levels. `None` is missing or unreadable.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SetpointView {
    /// The register that is written.
    pub own: Option<f64>,
    pub shown: Option<f64>,
    /// The level that governs the plant.
    pub effect: Option<f64>,
    pub rival: Option<f64>,
    pub mode: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// The level governs the plant.
    Governs,
    /// It is displayed, but its effect is hidden; a device may display a lapsed value.
    Displayed,
    Gone,
}

impl SetpointView {
    pub fn is_overridden(&self, modes: Option<&Mode>) -> bool {
        modes.zip(self.mode).is_some_and(|(modes, mode)| modes.overriding.contains(&mode))
    }

    /// Whether `level`, if in force, would show in the effect.
    pub fn would_govern(&self, level: f64, modes: Option<&Mode>) -> bool {
        !self.is_overridden(modes)
            && self.rival.is_none_or(|rival| level < rival && !same(level, rival))
    }

    /// What the view shows of a level. With `effect_follows`, the effect has been seen to take our
    /// levels, so it counts when it does not.
    pub fn evidence(&self, level: f64, modes: Option<&Mode>, effect_follows: bool) -> Evidence {
        let visible = self.would_govern(level, modes);
        if visible && shows(self.effect, level) {
            return Evidence::Governs;
        }
        let released = visible && effect_follows && self.effect.is_none_or(|effect| effect > level);
        if shows(self.shown, level) && !released { Evidence::Displayed } else { Evidence::Gone }
    }

    /// The level in force that someone else wrote, as far as one look can tell.
    ///
    /// This is what gets written back, so a lapsed value or an idle zero must not pass for one.
    pub fn in_force(&self, modes: Option<&Mode>, effect_follows: bool) -> Option<f64> {
        let overridden = self.is_overridden(modes);
        let is_real = |level: f64| {
            let exceeded = self.effect.is_some_and(|effect| effect > level && !same(effect, level));
            let masked = overridden || !self.would_govern(level, modes);
            let other_mode =
                modes.zip(self.mode).is_some_and(|(modes, mode)| mode != modes.governs);
            let unconfirmed = self.effect.is_none() && self.rival.is_some() || other_mode;
            let idle_zero = level == 0.0 && (!shows(self.own, 0.0) || !masked && unconfirmed);
            !(idle_zero || effect_follows && !overridden && exceeded)
        };
        let governing_own = self.own.filter(|&written| {
            written != 0.0 && shows(self.effect, written) && self.would_govern(written, modes)
        });
        self.shown.filter(|&level| is_real(level)).or(governing_own)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::rpc_profile;

    const NAN: f64 = f64::NAN;

    /// Registers 5000, 8, 4, 6 and 14.
    fn view(registers: [f64; 5]) -> (SetpointView, Option<Mode>) {
        let [own, shown, effect, rival, mode] =
            registers.map(|value| Some(value).filter(|value| !value.is_nan()));
        (SetpointView { own, shown, effect, rival, mode }, rpc_profile().controls[0].mode.clone())
    }

    #[rstest]
    #[case::governing([42.0, 42.0, 42.0, 100.0, 5.0], Evidence::Governs)]
    #[case::cleared([42.0, NAN, 100.0, 100.0, 4.0], Evidence::Gone)]
    #[case::displayed_but_released([42.0, 42.0, 100.0, 100.0, 4.0], Evidence::Gone)]
    #[case::cleared_but_still_governing([42.0, NAN, 42.0, 100.0, 4.0], Evidence::Governs)]
    #[case::under_a_lower_grid_operator([42.0, 42.0, 30.0, 30.0, 4.0], Evidence::Displayed)]
    #[case::grid_operator_at_the_same_level([42.0, NAN, 42.0, 42.0, 4.0], Evidence::Gone)]
    #[case::held_by_fail_safe([42.0, NAN, 42.0, 100.0, 200.0], Evidence::Gone)]
    #[case::frequency_event([42.0, 42.0, 80.0, 100.0, 101.0], Evidence::Displayed)]
    fn evidence_for_42_percent(#[case] registers: [f64; 5], #[case] evidence: Evidence) {
        let (view, modes) = view(registers);
        assert_eq!(view.evidence(42.0, modes.as_ref(), true), evidence);
    }

    #[rstest]
    #[case::a_traders_setpoint([30.0, 30.0, 30.0, 100.0, 5.0], Some(30.0))]
    #[case::a_traders_zero([0.0, 0.0, 0.0, 100.0, 5.0], Some(0.0))]
    #[case::under_a_lower_grid_operator([30.0, 30.0, 20.0, 20.0, 4.0], Some(30.0))]
    #[case::with_the_display_stuck([30.0, NAN, 30.0, 100.0, 5.0], Some(30.0))]
    #[case::lapsed_and_kept_in_its_register([30.0, NAN, 100.0, 100.0, 4.0], None)]
    #[case::lapsed_and_still_displayed([30.0, 30.0, 100.0, 100.0, 4.0], None)]
    #[case::idle_zero([0.0, 0.0, 100.0, 100.0, 4.0], None)]
    #[case::idle_zero_everywhere([0.0, 0.0, 0.0, 100.0, 4.0], None)]
    #[case::idle_zero_with_no_effect([0.0, 0.0, NAN, 100.0, NAN], None)]
    fn only_a_level_in_force_is_put_back(#[case] registers: [f64; 5], #[case] level: Option<f64>) {
        let (view, modes) = view(registers);
        assert_eq!(view.in_force(modes.as_ref(), true), level);
    }
}
