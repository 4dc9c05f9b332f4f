//! The plan that shows a saved counterexample again.

use super::counterexample::Counterexample;
use super::{Options, Plan, maps_of, plans};
use crate::checks::own::{self, OwnTest};
use crate::checks::{Check, FUZZ_FAMILY, grid_code};
use crate::error::Error;
use crate::link::Target;
use crate::probe::Units;
use crate::profile::{Profile, Tiers};

impl Counterexample {
    /// The plan that replays the counterexample. What the user gives now wins over what was saved.
    pub fn plan(&self, profile: Profile, mut options: Options) -> Result<Plan, Error> {
        let mut settings: Vec<_> = self.settings.clone().into_iter().collect();
        settings.retain(|(key, _)| options.target == Target::Sim || !key.starts_with("sim."));
        // What was found on a line can be looked for only on one.
        let was_on_line = self.over_rtu && options.target == Target::Sim && options.fault.is_none();
        settings.extend(was_on_line.then(|| ("sim.line".into(), "rtu".into())));
        options.settings.splice(..0, settings);
        if let Some((_, unit)) = self.after {
            let mut units = vec![self.unit, unit];
            units.dedup();
            options.units.get_or_insert(Units(units));
        }
        // A check on one of a logger's fixed units may need to find the others.
        let looks_around = options.units.is_none()
            && !profile.parts.is_empty()
            && profile.maps().iter().any(|map| map.unit == self.unit);
        if !looks_around {
            options.units.get_or_insert(Units(vec![self.unit]));
        }
        if self.check.starts_with(grid_code::FAMILY) && options.grid_code.is_none() {
            return Err(Error::usage(format!("replaying {} needs --grid-code FILE", self.check)));
        }
        if self.needs_pics && options.pics.is_none() {
            return Err(Error::usage(format!("replaying {} needs --pics FILE", self.check)));
        }
        // A broken `should` still fails its own replay.
        options.strict = true;
        options.fuzzes = self.check.starts_with(FUZZ_FAMILY);
        options.soak =
            self.soak_seconds.map(|seconds| std::time::Duration::from_secs(seconds.into()));
        let mut plan = plans(vec![profile], &options)?.remove(0);
        if self.operations.iter().any(|step| step.named_point().is_some()) {
            plan.checks = vec![self.as_own_check(&plan.site.profile)?];
        }
        plan.checks.retain(|check| {
            check.id == self.check || self.after.as_ref().is_some_and(|(id, _)| *id == check.id)
        });
        let profile = &plan.site.profile.reference;
        plan.checks
            .iter()
            .find(|check| check.id == self.check)
            .ok_or(Error::usage(format!("{profile} has no check `{}`", self.check)))?;
        let mut needs: Tiers = plan.checks.iter().flat_map(|check| check.needs.clone()).collect();
        needs.extend(self.needs.clone());
        if !plan.allowed.covers(&needs) {
            return Err(Error::usage(format!("replaying {} needs --allow {needs}", self.check)));
        }
        plan.only_unit = looks_around.then_some(self.unit);
        plan.replay = self.after.is_none().then(|| self.operations.clone());
        plan.last_known_firmware = self.firmware;
        Ok(plan)
    }

    /// The check of an own test. The counterexample has its steps, so the file of tests is not needed.
    fn as_own_check(&self, profile: &Profile) -> Result<Check, Error> {
        let test = OwnTest {
            id: self.check.strip_prefix(own::FAMILY).unwrap_or(&self.check).into(),
            requirement: self.requirement.clone(),
            source: "Own tests, as saved in a counterexample".into(),
            unit: None,
            steps: self.operations.clone(),
        };
        Ok(own::check(test, &maps_of(profile)).map_err(|(_, why)| why)?)
    }
}
