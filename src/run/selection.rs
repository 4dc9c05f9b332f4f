//! Checks the names in the options against the profiles, and selects what to run.

use fast_glob::glob_match;

use super::options::{find_fault, known_settings};
use super::{Options, Plan};
use crate::checks::grid_code;
use crate::devices;
use crate::error::{Error, Mistake};
use crate::link::Target;
use crate::profile::{Profile, Setting};

/// One plan for each profile that the options leave something to do. Never empty.
///
/// A name in the options has to mean something to one of the profiles, not to each.
pub fn plans(profiles: Vec<Profile>, options: &Options) -> Result<Vec<Plan>, Error> {
    if options.tests.is_some() && profiles.len() > 1 {
        return Err(Error::usage("--tests needs a --profile"));
    }
    let profiles = with_the_fault(with_the_claim(profiles, options)?, options)?;
    require_known_settings(&profiles, options)?;
    let mut plans = Vec::new();
    for profile in profiles {
        plans.push(Plan::new(profile, options)?);
    }
    require_known_bounds(&plans, options)?;
    let Options { only, skip, .. } = options;
    require_matching_globs(&plans, "--only", only)?;
    require_matching_globs(&plans, "--skip", skip)?;
    let matches = |globs: &[String], id: &str| globs.iter().any(|glob| glob_match(glob, id));
    let is_alone = plans.len() == 1;
    for plan in &mut plans {
        plan.owns_bounds = is_alone;
        plan.checks.retain(|check| {
            // The limits hold for whatever the selected checks measure.
            let is_limit = check.id.starts_with(grid_code::FAMILY);
            (only.is_empty() || is_limit || matches(only, &check.id)) && !matches(skip, &check.id)
        });
    }
    require_matching_globs(&plans, "--require", &options.require)?;
    if plans.iter().any(|plan| !plan.checks.is_empty()) {
        plans.retain(|plan| !plan.checks.is_empty());
    }
    Ok(plans)
}

fn with_the_claim(mut profiles: Vec<Profile>, options: &Options) -> Result<Vec<Profile>, Error> {
    profiles.retain(|profile| options.pics.is_none() || devices::takes_a_claim(profile));
    if profiles.is_empty() {
        return Err(Error::usage(format!(
            "--pics needs --profile {}",
            devices::for_claims()?.name
        )));
    }
    Ok(profiles)
}

fn with_the_fault(mut profiles: Vec<Profile>, options: &Options) -> Result<Vec<Profile>, Mistake> {
    let Some(name) = &options.fault else { return Ok(profiles) };
    if options.target != Target::Sim {
        return Err(
            "--fault needs --target sim; to serve a faulty device, use `regcheck sim --fault`"
                .into(),
        );
    }
    let hint = listing("faults", &profiles);
    profiles.retain(|profile| find_fault(profile, options).is_some());
    if profiles.is_empty() {
        Err(format!("unknown fault `{name}`; see {hint}").into())
    } else {
        Ok(profiles)
    }
}

fn require_known_settings(profiles: &[Profile], options: &Options) -> Result<(), Mistake> {
    let known: Vec<Setting> = profiles.iter().flat_map(known_settings).collect();
    for (key, value) in &options.settings {
        let setting = known.iter().find(|setting| setting.key == *key);
        let unknown =
            || format!("--set: unknown key `{key}`; see {}", listing("profiles", profiles));
        setting.ok_or_else(unknown)?.validate(value)?;
        if key.starts_with("sim.") && options.target != Target::Sim {
            return Err(
                format!("--set {key} is for the simulator, not for {}", options.target).into()
            );
        }
    }
    Ok(())
}

fn require_known_bounds(plans: &[Plan], options: &Options) -> Result<(), Mistake> {
    let profiles = || plans.iter().map(|plan| &*plan.site.profile);
    let maps = || profiles().flat_map(Profile::maps);
    let is_known = |map: &Profile, name: &str| {
        let is_open_address =
            map.self_described.is_some() && map.points.is_empty() && name.parse::<u16>().is_ok();
        is_open_address || !devices::with_possible_points(map).writable_named(name).is_empty()
    };
    if let Some((name, _)) =
        options.bounds.iter().find(|(name, _)| !maps().any(|map| is_known(map, name)))
    {
        return Err(format!(
            "--bound: `{name}` is not a writable point; see {}",
            listing("points", profiles())
        )
        .into());
    }
    let emptied = |map: &Profile| {
        map.bounds(&options.bounds)
            .into_iter()
            .find(|(_, range)| range.min > range.max)
            .map(|(id, _)| map[id].name.clone())
    };
    maps()
        .find_map(emptied)
        .map_or(Ok(()), |name| Err(format!("the bounds on {name} have no value in common").into()))
}

fn require_matching_globs(plans: &[Plan], option: &str, globs: &[String]) -> Result<(), Mistake> {
    for glob in globs {
        fast_glob::validate(glob).map_err(|error| format!("{option} `{glob}`: {error}"))?;
        if !plans.iter().flat_map(|plan| &plan.checks).any(|check| glob_match(glob, &check.id)) {
            let hint = listing("checks", plans.iter().map(|plan| &*plan.site.profile));
            return Err(format!("{option} `{glob}` matches no check; see {hint}").into());
        }
    }
    Ok(())
}

/// The command that shows the valid names.
fn listing<'a>(what: &str, profiles: impl IntoIterator<Item = &'a Profile>) -> String {
    match profiles.into_iter().collect::<Vec<_>>()[..] {
        [profile] => format!("`regcheck list {what} --profile {}`", profile.reference),
        _ => format!("`regcheck list {what}`"),
    }
}
