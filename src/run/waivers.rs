//! Accepted deviations.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::offence::Offence;
use crate::error::{Error, Mistake};
use crate::files;
use crate::model::Extent;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Waiver {
    pub check: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub point: Option<Point>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<u16>,
    /// One version, or `FROM..UNTIL` with both ends included and either left open.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub firmware: Option<String>,
    /// The finding's nature, and its largest size. A worse finding is not accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nature: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<f64>,
    pub reason: String,
    /// The last day on which it holds, in UTC.
    #[serde(default, deserialize_with = "day", skip_serializing_if = "Option::is_none")]
    pub expires: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "a point's name or address")]
pub enum Point {
    Address(u16),
    Name(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WaiverUse {
    pub waiver: Waiver,
    pub state: Use,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Use {
    Used,
    Unused,
    Expired,
}

impl Use {
    pub fn name(self) -> &'static str {
        match self {
            Self::Used => "used",
            Self::Unused => "unused",
            Self::Expired => "expired",
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WaiverFile<W> {
    #[serde(default = "files::first_format")]
    pub format: u32,
    #[serde(default = "Vec::new")]
    pub waiver: Vec<W>,
}

/// Reads a TOML date, or the same in quotes.
fn day<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    let text = match toml::Value::deserialize(from)? {
        toml::Value::String(text) => text,
        other => other.as_datetime().map(ToString::to_string).unwrap_or_default(),
    };
    match humantime::parse_rfc3339(&format!("{text}T00:00:00Z")) {
        Ok(_) => Ok(Some(text)),
        Err(_) => Err(serde::de::Error::custom("give a day such as 2027-06-30")),
    }
}

pub fn load(path: &Path) -> Result<Vec<Waiver>, Error> {
    let text = files::read_text(path)?;
    let invalid = |why: Mistake| Error::invalid(path, "waiver file", why);
    let file: WaiverFile<toml::Spanned<Waiver>> = files::parse_toml(&text).map_err(invalid)?;
    let checked = |at: toml::Spanned<Waiver>| {
        let waiver = at.get_ref();
        let ends = waiver.firmware_range().map(|ends| ends.map(numbers));
        let flaw = match ends {
            _ if waiver.reason.trim().is_empty() => "give the `reason` for which it is accepted",
            _ if waiver.nature.as_deref().is_some_and(|it| !Extent::NATURES.contains(&it)) => {
                &format!("`nature` is one of {}", Extent::NATURES.join(", "))
            }
            _ if waiver.size.is_some_and(|size| {
                waiver.nature.is_none() || !(0.0..f64::MAX).contains(&size)
            }) =>
            {
                "`size` is a percentage of 0 or more, and it needs a `nature`"
            }
            Some([from, until]) if from.is_empty() && until.is_empty() => {
                "`firmware` is a version, or a range such as \"3.1..3.9\""
            }
            Some([from, until]) if !until.is_empty() && from > until => {
                "the `firmware` range is empty"
            }
            _ => return Ok(at.into_inner()),
        };
        Err(invalid(files::at_line(&text, at.span(), flaw)))
    };
    file.waiver.into_iter().map(checked).collect()
}

/// The numbers of a version. Makers write versions in many ways, so only their numbers are ordered.
fn numbers(version: &str) -> Vec<u64> {
    version.split(|c: char| !c.is_ascii_digit()).filter_map(|part| part.parse().ok()).collect()
}

impl Waiver {
    fn firmware_range(&self) -> Option<[&str; 2]> {
        self.firmware.as_deref().map(|text| text.split_once("..").unwrap_or((text, text)).into())
    }

    fn extent(&self) -> Option<Extent> {
        Some(Extent { size: self.size, ..Extent::of_nature(self.nature.as_deref()?) })
    }

    /// Whether it no longer holds on this day, which is the start of a date of RFC 3339.
    pub fn is_expired_on(&self, today: &str) -> bool {
        self.expires.as_deref().is_some_and(|day| Some(day) < today.get(..10))
    }

    pub fn covers(&self, finding: &Offence, firmware: Option<&str>) -> bool {
        let is_point = match &self.point {
            Some(Point::Address(address)) => finding.address == Some(*address),
            Some(Point::Name(name)) => {
                finding.point.as_ref().is_some_and(|point| point.eq_ignore_ascii_case(name))
                    || name.parse().is_ok_and(|address| finding.address == Some(address))
            }
            None => true,
        };
        let is_firmware = self.firmware_range().is_none_or(|ends| {
            let [from, until] = ends.map(numbers);
            let version = numbers(firmware.unwrap_or_default());
            // "..3.9" takes in 3.9.2.
            !version.is_empty()
                && from <= version
                && version[..version.len().min(until.len())] <= until[..]
        });
        let is_no_worse = self.extent().is_none_or(|accepted| {
            finding.extent.as_ref().is_some_and(|seen| {
                let is_unsized = accepted.size.is_some()
                    && seen.size.is_none()
                    && seen.nature == accepted.nature;
                !is_unsized && !seen.is_worse_than(&accepted)
            })
        });
        is_point
            && is_no_worse
            && is_firmware
            && self.unit.is_none_or(|unit| unit == finding.unit)
            && self.address.is_none_or(|address| finding.address == Some(address))
    }

    pub fn describe(&self) -> String {
        let point = self.point.as_ref().map(|point| match point {
            Point::Address(address) => address.to_string(),
            Point::Name(name) => name.clone(),
        });
        let parts = [
            self.unit.map(|unit| format!("unit {unit}")),
            point,
            self.address.map(|address| address.to_string()),
            self.extent().map(|extent| extent.to_string()),
            self.firmware.as_ref().map(|range| format!("firmware {range}")),
            self.expires.as_ref().map(|day| format!("until {day}")),
        ];
        parts.into_iter().flatten().fold(self.check.clone(), |text, part| text + ", " + &part)
    }
}
