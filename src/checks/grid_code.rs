//! A user's limits for the measurements. No limit is built in.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use toml::Spanned;

use super::check::{Check, Medium, Stage};
use crate::error::{Error, Mistake};
use crate::files;
use crate::model::response::{Allowed, MEASUREMENTS};
use crate::probe::{Judged, Probe, Stop};

pub const FAMILY: &str = "grid-code.";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: Option<u32>,
    source: Spanned<String>,
    #[serde(default)]
    limits: BTreeMap<Spanned<String>, Limit>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a limit such as { min = 2, max = 12 }")]
struct Limit {
    min: Option<f64>,
    max: Option<f64>,
}

/// A check for each limit in the file.
pub fn checks(path: &Path) -> Result<Vec<Check>, Error> {
    parse(&files::read_text(path)?).map_err(|why| Error::invalid(path, "grid code", why))
}

fn parse(text: &str) -> Result<Vec<Check>, Mistake> {
    let File { source, limits, .. } = files::parse_toml(text)?;
    if source.get_ref().trim().is_empty() {
        return Err(files::at_line(text, source.span(), "give the `source` of the limits"));
    }
    if limits.is_empty() {
        return Err("it has no [limits]".into());
    }
    let check = |(name, limit): (Spanned<String>, Limit)| {
        let invalid = |why: String| files::at_line(text, name.span(), why);
        let &measurement =
            MEASUREMENTS.iter().find(|(known, _)| known == name.get_ref()).ok_or_else(|| {
                let names = MEASUREMENTS.map(|(name, _)| name).join(", ");
                invalid(format!("there is no such measurement; the names are {names}"))
            })?;
        let allowed =
            Allowed::new(measurement, limit.min, limit.max).map_err(|why| invalid(why.into()))?;
        let id = format!("{FAMILY}{}", allowed.name);
        let requirement = format!("The measured {} is {}.", allowed.name, allowed.words);
        let allows = Some(allowed.clone());
        let body = async move |probe: &mut Probe| judge(probe, &allowed);
        let mut check = Check::must(id, requirement, source.get_ref(), body);
        check.allows = allows;
        Ok(check.in_stage(Stage::Traffic).on(Medium::Live))
    };
    limits.into_iter().map(check).collect()
}

fn judge(probe: &Probe, allowed: &Allowed) -> Judged {
    let unmeasured =
        "this run did not measure it; the check that measures it was skipped or not selected";
    let measured = probe.measurement(allowed.name).ok_or(Stop::not_shown(unmeasured))?;
    Ok(match allowed.judge(measured) {
        Ok(note) => probe.report(None).noting(note),
        Err(finding) => probe.report([*finding]),
    })
}
