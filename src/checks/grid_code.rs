//! A user's limits for the measurements. No limit is built in.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use toml::Spanned;

use super::check::{Check, Medium, Stage};
use crate::codec::quantity;
use crate::error::{Error, Mistake};
use crate::files;
use crate::model::Finding;
use crate::model::response::MEASUREMENTS;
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
        let &(name, unit) =
            MEASUREMENTS.iter().find(|(known, _)| known == name.get_ref()).ok_or_else(|| {
                let names = MEASUREMENTS.map(|(name, _)| name).join(", ");
                invalid(format!("there is no such measurement; the names are {names}"))
            })?;
        let allowed = limit.describe(unit).map_err(|why| invalid(why.into()))?;
        let requirement = format!("The measured {name} is {allowed}.");
        let body = async move |probe: &mut Probe| judge(probe, name, limit, &allowed);
        let check = Check::must(format!("{FAMILY}{name}"), requirement, source.get_ref(), body);
        Ok(check.in_stage(Stage::Traffic).on(Medium::Live))
    };
    limits.into_iter().map(check).collect()
}

impl Limit {
    fn describe(self, unit: &str) -> Result<String, &'static str> {
        match (self.min, self.max) {
            (min, max) if min.into_iter().chain(max).any(|end| !end.is_finite()) => {
                Err("a limit must be a finite number")
            }
            (None, None) => Err("a limit needs a `min`, a `max` or both"),
            (Some(min), Some(max)) if min > max => Err("`min` is above `max`"),
            (Some(min), Some(max)) => {
                Ok(format!("from {} to {}", quantity(min, ""), quantity(max, unit)))
            }
            (Some(min), None) => Ok(format!("at least {}", quantity(min, unit))),
            (None, Some(max)) => Ok(format!("at most {}", quantity(max, unit))),
        }
    }
}

/// Judges a measurement against its limit. A plant that is set to the very limit must not fail for
/// our own uncertainty.
fn judge(probe: &Probe, name: &str, limit: Limit, allowed: &str) -> Judged {
    let unmeasured =
        "this run did not measure it; the check that measures it was skipped or not selected";
    let measured = probe.measurement(name).ok_or(Stop::not_shown(unmeasured))?;
    let excess =
        [limit.min.map(|min| min - measured.value), limit.max.map(|max| measured.value - max)];
    let excess = excess.into_iter().flatten().fold(0.0, f64::max);
    let finding = Finding::new(allowed, measured.to_string()).shown_by([measured.exchange]);
    let doubt = if excess > 0.0 { ", which is at the limit within its uncertainty" } else { "" };
    Ok(if excess > measured.uncertainty {
        probe.report([finding])
    } else {
        probe.report(None).noting(format!("{measured}{doubt}"))
    })
}
