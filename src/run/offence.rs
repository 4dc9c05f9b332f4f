//! A finding as reports and counterexamples store it.

use serde::{Deserialize, Serialize};

use crate::model::{Extent, Finding, NAN_IS_TAKEN};
use crate::wire::Span;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Offence {
    #[serde(default)]
    pub unit: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<u16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub point: Option<String>,
    #[serde(default)]
    pub expected: String,
    #[serde(default)]
    pub actual: String,
    #[serde(flatten)]
    pub extent: Option<Extent>,
    /// Whether it is only a warning in a check that could fail.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub only_warns: bool,
    /// The reason for which it is accepted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waived: Option<String>,
    /// All the places of a cause that shows in several, its own first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub affects: Vec<Place>,
    /// When it was seen, in an audit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub packets: Vec<u64>,
    /// The registers of its point, to mark them in a reply.
    #[serde(skip)]
    pub span: Option<Span>,
    #[serde(skip)]
    cause: Option<Box<str>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub unit: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<u16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub point: Option<String>,
}

impl Offence {
    pub fn new(unit: u8, finding: &Finding) -> Self {
        let Finding { address, point, expected, actual, cause, .. } = finding.clone();
        let unit = finding.unit.unwrap_or(unit);
        let extent = finding.extent.as_deref().cloned().or_else(|| Extent::of_answer(&actual));
        Self {
            extent,
            unit,
            address,
            point,
            expected,
            actual,
            only_warns: finding.is_warning,
            waived: None,
            affects: Vec::new(),
            time: None,
            packets: Vec::new(),
            span: finding.span,
            cause,
        }
    }

    /// Where it is in a capture.
    pub fn sighting(&self) -> Option<String> {
        let packets = Vec::from_iter(self.packets.iter().map(u64::to_string));
        let noun = if packets.len() == 1 { "packet" } else { "packets" };
        let time = self.time.as_ref().map(|time| format!("{time}, ")).unwrap_or_default();
        (!packets.is_empty()).then(|| format!("{time}{noun} {}", packets.join(", ")))
    }

    pub fn place(&self) -> Place {
        Place { unit: self.unit, address: self.address, point: self.point.clone() }
    }

    /// Joins the findings into one for each cause. It comes after the waivers, since those go by
    /// the single place.
    pub fn by_cause(all: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut joined: Vec<Self> = Vec::new();
        for offence in all {
            let is_alike =
                |known: &&mut Self| known.cause == offence.cause && known.waived == offence.waived;
            match offence.cause.as_ref().and_then(|_| joined.iter_mut().find(is_alike)) {
                Some(first) => {
                    let first_place = first.affects.is_empty().then(|| first.place());
                    first.affects.extend(first_place.into_iter().chain([offence.place()]));
                }
                None => joined.push(offence),
            }
        }
        joined
    }

    /// The finding split into one for each place that it affects.
    pub fn by_place(&self) -> Vec<Self> {
        let alone = Self { affects: Vec::new(), ..self.clone() };
        let at = |Place { unit, address, point }| Self { unit, address, point, ..alone.clone() };
        if self.affects.is_empty() {
            vec![alone]
        } else {
            self.affects.iter().cloned().map(at).collect()
        }
    }

    pub fn says_the_same_as(&self, other: &Self) -> bool {
        let takes_nan = |offence: &Self| offence.cause.as_deref() == Some(NAN_IS_TAKEN);
        self.unit == other.unit && takes_nan(self) && takes_nan(other)
            || (self.place(), &self.expected, &self.actual)
                == (other.place(), &other.expected, &other.actual)
    }
}
