//! What a user's grid code allows for one measurement.

use super::Measurement;
use crate::codec::quantity;
use crate::model::Finding;

#[derive(Clone, Debug)]
pub struct Allowed {
    pub name: &'static str,
    pub min: Option<f64>,
    pub max: Option<f64>,
    /// The range in words.
    pub words: String,
}

impl Allowed {
    pub fn new(
        (name, unit): (&'static str, &str),
        min: Option<f64>,
        max: Option<f64>,
    ) -> Result<Self, &'static str> {
        let words = match (min, max) {
            _ if min.into_iter().chain(max).any(|end| !end.is_finite()) => {
                return Err("a limit must be a finite number");
            }
            (None, None) => return Err("a limit needs a `min`, a `max` or both"),
            (Some(min), Some(max)) if min > max => return Err("`min` is above `max`"),
            (Some(min), Some(max)) => {
                format!("from {} to {}", quantity(min, ""), quantity(max, unit))
            }
            (Some(min), None) => format!("at least {}", quantity(min, unit)),
            (None, Some(max)) => format!("at most {}", quantity(max, unit)),
        };
        Ok(Self { name, min, max, words })
    }

    /// Gives the note of a pass, or the finding. A plant that is set to the very limit must not fail
    /// for our own uncertainty.
    pub fn judge(&self, measured: &Measurement) -> Result<String, Box<Finding>> {
        let excess =
            [self.min.map(|min| min - measured.value), self.max.map(|max| measured.value - max)];
        let excess = excess.into_iter().flatten().fold(0.0, f64::max);
        if excess > measured.uncertainty {
            let finding = Finding::new(&self.words, measured.to_string());
            return Err(finding.shown_by([measured.exchange]).into());
        }
        let doubt =
            if excess > 0.0 { ", which is at the limit within its uncertainty" } else { "" };
        Ok(format!("{measured}{doubt}"))
    }
}
