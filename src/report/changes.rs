//! What differs between two reports, as it is stored and shown.

use serde::{Deserialize, Serialize};

use super::console::{BAD, DIM, DOUBTFUL, GOOD, STRONG, harmless};
use super::lists::joined;
use crate::codec::counted;

/// The most lines that a terminal shows. The rest is in the JSON form.
const MOST_LINES: usize = 25;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Diff {
    pub format: u32,
    pub old: Side,
    pub new: Side,
    pub same_firmware: bool,
    pub notes: Vec<String>,
    pub regressions: Vec<Item>,
    /// The differences that are no regressions. They fail only under `--strict`.
    pub changes: Vec<Item>,
    pub fixes: Vec<Item>,
    pub gains: Vec<Item>,
    pub not_observed: Vec<Item>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Side {
    pub target: String,
    pub device: Option<String>,
    pub firmware: Option<String>,
    pub started: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Item {
    pub kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub point: Option<String>,
    pub text: String,
}

impl Item {
    pub fn new(kind: &str, text: impl Into<String>) -> Self {
        Self { kind: kind.into(), text: text.into(), ..Self::default() }
    }

    pub fn line(&self) -> String {
        let point = self.address.map(|address| {
            self.point.as_ref().map_or(address.to_string(), |name| format!("{name} ({address})"))
        });
        let unit = self.unit.map(|unit| format!("unit {unit}"));
        let place = joined([self.check.clone(), unit, point], ", ");
        harmless(&place.map_or(self.text.clone(), |place| format!("{place}: {}", self.text)))
    }
}

impl Side {
    pub fn line(&self) -> String {
        let device = self.device.as_ref().map(|device| format!("{device}, ")).unwrap_or_default();
        let firmware = self.firmware.as_deref().unwrap_or("unknown");
        harmless(&format!("firmware {firmware}, {device}{}, {}", self.target, self.started))
    }
}

impl Diff {
    pub fn fails(&self, strict: bool) -> bool {
        !self.regressions.is_empty() || strict && !self.changes.is_empty()
    }

    pub fn sections(&self) -> [(&'static str, &[Item]); 5] {
        [
            ("Regressions", &self.regressions),
            ("Changes", &self.changes),
            ("Fixes", &self.fixes),
            ("Gains", &self.gains),
            ("Not observed", &self.not_observed),
        ]
    }

    pub fn counts(&self) -> String {
        let regressions = counted(self.regressions.len(), "regression");
        format!("{regressions}, {}", counted(self.changes.len(), "change"))
    }

    /// The comparison in words, for a terminal.
    pub fn describe(&self) -> String {
        let (old, new) = (self.old.line(), self.new.line());
        let mut text = format!("{STRONG}old{STRONG:#}  {old}\n{STRONG}new{STRONG:#}  {new}");
        text.extend(self.notes.iter().map(|note| format!("\n{DIM}{}{DIM:#}", harmless(note))));
        let styled = self.sections().into_iter().zip([BAD, DOUBTFUL, GOOD, GOOD, DIM]);
        for ((title, items), style) in styled.filter(|((_, items), _)| !items.is_empty()) {
            text += &format!("\n\n{style}{}{style:#}", title.to_uppercase());
            text.extend(items.iter().take(MOST_LINES).map(|item| format!("\n  {}", item.line())));
            if items.len() > MOST_LINES {
                text += &format!("\n  and {} more in the JSON form", items.len() - MOST_LINES);
            }
        }
        text
    }
}
