//! What differs between two reports, as it is stored and shown.

use serde::{Deserialize, Serialize};

use super::console::{BAD, DIM, DOUBTFUL, GOOD, STRONG, harmless};
use super::lists::joined;
use crate::codec::counted;
use crate::model::Finding;
use crate::run::{Offence, Status};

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
    /// Why the new run cannot approve anything, in sentences.
    pub unfinished: Vec<String>,
    pub regressions: Vec<Item>,
    /// The differences that are no regressions. They fail only under `--strict`.
    pub changes: Vec<Item>,
    pub fixes: Vec<Item>,
    pub gains: Vec<Item>,
    pub not_observed: Vec<Item>,
    /// The regressions that a waiver accepts.
    pub waived: Vec<Item>,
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
    /// What a regression breaks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requirement: Option<String>,
}

/// The kind of a new firmware or identity. An update brings it, so it never fails.
pub const FIRMWARE: &str = "firmware";

impl Item {
    pub fn new(kind: &str, text: impl Into<String>) -> Self {
        Self { kind: kind.into(), text: text.into(), ..Self::default() }
    }

    /// The id that a waiver and JUnit know it by, if it is no check's.
    pub fn own_id(&self) -> Option<String> {
        self.check.is_none().then(|| format!("diff.{}", self.kind))
    }

    pub fn as_finding(&self) -> Offence {
        let finding =
            Finding { address: self.address, point: self.point.clone(), ..Finding::default() };
        Offence::new(self.unit.unwrap_or_default(), &finding)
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
    /// The differences that fail.
    pub fn failing(&self, strict: bool) -> impl Iterator<Item = &Item> {
        let changes = self.changes.iter().filter(move |change| strict && change.kind != FIRMWARE);
        self.regressions.iter().chain(changes)
    }

    /// The verdict of `diff`, and of a run with a baseline.
    pub fn status(&self, strict: bool) -> Status {
        if self.failing(strict).next().is_some() {
            Status::Failed
        } else if self.unfinished.is_empty() {
            Status::Fine
        } else {
            Status::NoVerdict
        }
    }

    pub fn sections(&self) -> [(&'static str, &[Item]); 6] {
        [
            ("Regressions", &self.regressions),
            ("Changes", &self.changes),
            ("Fixes", &self.fixes),
            ("Gains", &self.gains),
            ("Not observed", &self.not_observed),
            ("Waived", &self.waived),
        ]
    }

    pub fn counts(&self) -> String {
        let regressions = counted(self.regressions.len(), "regression");
        format!("{regressions} and {}", counted(self.changes.len(), "change"))
    }

    /// The comparison in words, for a terminal.
    pub fn describe(&self) -> String {
        let (old, new) = (self.old.line(), self.new.line());
        let mut text = format!("{STRONG}old{STRONG:#}  {old}\n{STRONG}new{STRONG:#}  {new}");
        text.extend(self.notes.iter().map(|note| format!("\n{DIM}{}{DIM:#}", harmless(note))));
        text.extend(
            self.unfinished.iter().map(|why| format!("\n{DOUBTFUL}{}{DOUBTFUL:#}", harmless(why))),
        );
        let styled = self.sections().into_iter().zip([BAD, DOUBTFUL, GOOD, GOOD, DIM, DIM]);
        for ((title, items), style) in styled.filter(|((_, items), _)| !items.is_empty()) {
            text += &format!("\n\n{style}{}{style:#}", title.to_uppercase());
            let mut stated = None;
            for item in items.iter().take(MOST_LINES) {
                text += &format!("\n  {}", item.line());
                let requirement =
                    item.requirement.as_ref().filter(|&it| stated.replace(it) != Some(it));
                text.extend(
                    requirement.map(|it| format!("\n    {DIM}Required: {}{DIM:#}", harmless(it))),
                );
            }
            if items.len() > MOST_LINES {
                text += &format!("\n  and {} more in the JSON form", items.len() - MOST_LINES);
            }
        }
        text
    }
}
