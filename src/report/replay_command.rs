//! The command that shows a failure again, under the limits of the run that found it.

use std::path::Path;

use super::console::quoted;
use crate::checks::grid_code;
use crate::profile::format_duration;
use crate::run::{Counterexample, Plan};

pub fn replay_command(plan: &Plan, saved: &Counterexample, folder: &Path) -> String {
    let options = &plan.options;

    let needs_allow = !plan.is_embedded() && !saved.needs.is_empty();
    let is_of_grid_code = saved.check.starts_with(grid_code::FAMILY);
    let grid_code = if is_of_grid_code { options.grid_code.as_ref() } else { None };
    let single = [
        ("--target", Some(options.target.to_string())),
        ("--fault", options.fault.clone()),
        ("--allow", needs_allow.then(|| saved.needs.to_string())),
        ("--site", options.site.map(|site| site.name().into())),
        ("--set", plan.site.settings.text("max-writes").map(|most| format!("max-writes={most}"))),
        ("--firmware", options.firmware.map(|firmware| firmware.to_string())),
        ("--time-scale", (options.time_scale != 1.0).then(|| options.time_scale.to_string())),
        ("--models", options.models.as_ref().map(|folder| folder.display().to_string())),
        ("--pics", options.pics.as_ref().map(|file| file.display().to_string())),
        ("--grid-code", grid_code.map(|file| file.display().to_string())),
        ("--timeout", options.timeout.map(format_duration)),
        ("--delay", options.delay.map(format_duration)),
    ];
    let bounds =
        options.bounds.iter().map(|(name, range)| ("--bound", Some(format!("{name}={range}"))));
    let file = folder.join(counterexample_path(&saved.check));
    let mut command = format!("regcheck replay {}", quoted(&file.to_string_lossy()));
    for (option, value) in single.into_iter().chain(bounds) {
        command.extend(value.map(|value| format!(" {option} {}", quoted(&value))));
    }
    command
}

/// The path of a check's counterexample, relative to the report.
pub fn counterexample_path(id: &str) -> String {
    format!("counterexamples/{id}.json")
}

/// The path of the same as a file for `--tests`.
pub fn own_test_path(id: &str) -> String {
    format!("counterexamples/{id}.toml")
}
