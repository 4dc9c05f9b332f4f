//! A fleet file. Its keys are the options of `run`, and are judged as those are.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::{Spanned, Table, Value};

use crate::cli::job::Job;
use crate::cli::run::single_job;
use crate::error::{Error, Mistake};
use crate::files;

const MOST_ENDPOINTS: usize = 10_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: Option<u32>,
    #[serde(default)]
    defaults: Table,
    #[serde(default)]
    endpoint: Vec<Spanned<Table>>,
}

pub struct Endpoint {
    pub name: String,
    /// What it must not use at the same time as another endpoint.
    pub resources: Vec<String>,
    arguments: Vec<String>,
}

impl Endpoint {
    /// Plans are not kept, since hundreds of them would be.
    pub fn job(&self) -> Result<Job, Error> {
        single_job(&self.arguments, &self.name).map(|(job, _)| job)
    }
}

/// Reads a fleet file. `baselines` is the output folder of an earlier run of the fleet. `given`
/// has the files that the command line names, which take the place of the defaults.
pub fn load(
    path: &Path,
    baselines: Option<&Path>,
    given: &[(&str, PathBuf)],
) -> Result<Vec<Endpoint>, Error> {
    let text = files::read_text(path)?;
    let invalid = |why: Mistake| Error::invalid(path, "fleet file", why);
    let mut file: File = files::parse_toml(&text).map_err(invalid)?;
    for (key, named) in given {
        let named = std::path::absolute(named)
            .map_err(|error| Error::cannot(format!("read --{key}"), error))?;
        file.defaults.insert((*key).into(), named.display().to_string().into());
    }
    if !(1..=MOST_ENDPOINTS).contains(&file.endpoint.len()) {
        return Err(invalid(
            format!("it needs from 1 to {MOST_ENDPOINTS} [[endpoint]] entries").into(),
        ));
    }
    let mut endpoints = Vec::new();
    let mut names = BTreeSet::new();
    for at in &file.endpoint {
        let endpoint = endpoint(
            merged(&file.defaults, at.get_ref()),
            path.parent().unwrap_or(Path::new("")),
            baselines,
        );
        let unique = |endpoint: Endpoint| {
            if names.insert(endpoint.name.to_lowercase()) {
                Ok(endpoint)
            } else {
                Err(Error::usage(format!(
                    "two endpoints are named `{}`; give each its own `name`",
                    endpoint.name
                )))
            }
        };
        endpoints.push(
            endpoint
                .and_then(unique)
                .map_err(|why| invalid(files::at_line(&text, at.span(), why)))?,
        );
    }
    Ok(endpoints)
}

/// An endpoint's keys, with the defaults. An endpoint's key replaces the default; `set` and `bound`
/// do so entry by entry.
fn merged(defaults: &Table, member: &Table) -> Table {
    let mut keys = defaults.clone();
    for (key, value) in member.clone() {
        match (keys.get_mut(&key), value) {
            (Some(Value::Table(shared)), Value::Table(more)) => shared.extend(more),
            (_, value) => drop(keys.insert(key, value)),
        }
    }
    keys
}

fn endpoint(mut keys: Table, folder: &Path, baselines: Option<&Path>) -> Result<Endpoint, Error> {
    let mut take = |key| keys.remove(key).as_ref().map(word);
    let name = take("name");
    let shares = take("shares");
    let target =
        keys.get("target").map(word).ok_or(Error::usage("the endpoint has no `target`"))?;
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let unit = keys.get("unit").map(|unit| format!("-unit-{}", word(unit))).unwrap_or_default();
    let name = name.unwrap_or_else(|| {
        (target + &unit)
            .replace("tcp://", "")
            .split(|c| !is_plain(c))
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join("-")
    });
    let lower = name.to_lowercase();
    if [".json", ".xml", ".md", "index.html"].iter().any(|end| lower.ends_with(end))
        || lower == "earlier"
    {
        return Err(Error::usage(format!(
            "the name `{name}` becomes a folder's name, and the fleet's own files may need it; choose another"
        )));
    }
    if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) || !name.chars().all(is_plain) {
        return Err(Error::usage(format!(
            "the name `{name}` becomes a folder's name, so it may hold only letters, digits, `-`, `_` and `.`"
        )));
    }
    if let Some(key) = ["out", "dry-run", "help"].into_iter().find(|key| keys.contains_key(*key)) {
        return Err(Error::usage(format!("`{key}` is an option of `regcheck fleet` itself")));
    }
    // An endpoint that is new to the fleet has no baseline yet.
    let baseline = baselines
        .and_then(|earlier| std::path::absolute(earlier.join(&name).join("report.json")).ok())
        .filter(|report| report.exists());
    keys.extend(baseline.map(|report| ("baseline".into(), report.display().to_string().into())));
    let arguments = keys.iter().flat_map(|(key, value)| arguments(key, value, folder)).collect();
    let mut endpoint = Endpoint { name, resources: Vec::from_iter(shares), arguments };
    endpoint.resources.extend(endpoint.job()?.plan.options.target.resource());
    Ok(endpoint)
}

fn arguments(key: &str, value: &Value, folder: &Path) -> Vec<String> {
    let beside = |path: &str| PathBuf::from_iter([folder, Path::new(path)]).display().to_string();
    let values = match (key, value) {
        (_, Value::Boolean(is_on)) => return Vec::from_iter(is_on.then(|| format!("--{key}"))),
        (_, Value::Table(entries)) => assignments(entries),
        ("only" | "skip" | "require" | "set" | "bound", Value::Array(items)) => {
            items.iter().map(word).collect()
        }
        (_, Value::Array(items)) if items.is_empty() => Vec::new(),
        (
            "waivers" | "baseline" | "models" | "pics" | "tests" | "grid-code",
            Value::String(path),
        ) => {
            vec![beside(path)]
        }
        ("profile", Value::String(path)) if path.contains(['.', '/']) => vec![beside(path)],
        ("target", Value::String(target)) if let Some(path) = target.strip_prefix("image:") => {
            vec![format!("image:{}", beside(path))]
        }
        _ => vec![word(value)],
    };
    values.into_iter().map(|value| format!("--{key}={value}")).collect()
}

/// The entries of a table as `KEY=VALUE`. TOML takes the dot in `sim.latency` for another table, so
/// inner tables are joined again.
fn assignments(entries: &Table) -> Vec<String> {
    let of_entry = |(key, value): (&String, &Value)| match value {
        Value::Table(inner) => {
            assignments(inner).into_iter().map(|rest| format!("{key}.{rest}")).collect()
        }
        _ => vec![format!("{key}={}", word(value))],
    };
    entries.iter().flat_map(of_entry).collect()
}

fn word(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(word).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}
