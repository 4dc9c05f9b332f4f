//! The device type, and the strings that name a device.

use crate::checks::{Check, Judged, Outcome};
use crate::codec::{Kind, Text, TextLayout};
use crate::devices::bluelog::checks::points;
use crate::probe::{Probe, Stop};
use crate::profile::Profile;
use crate::wire::{Bytes, Span, Table};

const DEVICE_TYPE: u16 = 40000;
const LAST_LISTED_TYPE: f64 = 8.0;
/// Not in the document, but known from clients of newer loggers.
const NEWER_TYPE: f64 = 9.0;

pub fn checks(profile: &Profile) -> Vec<Check> {
    if !profile.points.iter().any(|point| point.format.kind == Kind::String) {
        return Vec::new();
    }
    let id = |name| profile.check_id(name);
    let source = profile.cite("general values");
    vec![
        Check::must(
            id("device-type"),
            "The device type is a listed one, and 0 for the logger itself.",
            &source,
            device_type,
        ),
        Check::must(
            id("known-device-type"),
            "The device type is one whose values the document gives.",
            &source,
            known_type,
        )
        .only_should(),
        Check::must(
            id("strings"),
            "A string is text, padded with NULs at one end.",
            &source,
            strings,
        )
        .only_should(),
    ]
}

async fn device_type(probe: &mut Probe) -> Judged {
    let [id] = points(probe, [DEVICE_TYPE])?;
    let survey = probe.survey().await?;
    survey.bytes(id).ok_or_else(|| Stop::lacking(&survey, id))?;
    let is_logger = probe.profile.is_device("logger");
    if is_logger {
        let other =
            probe.link.read(probe.unit, Span::new(Table::Holding, super::P_AC, 2)).await?.answer;
        probe.observe(
            "blocks-of-other-types",
            other.data().map_or(other.to_string(), |data| Bytes::from(data).to_string()),
        );
    }
    let (last, expected) = if is_logger { (0.0, "0") } else { (NEWER_TYPE, "0..8") };
    let is_listed = survey.number(id).is_some_and(|kind| (0.0..=last).contains(&kind));
    Ok(Outcome::of((!is_listed).then(|| survey.finding(id, expected))))
}

async fn known_type(probe: &mut Probe) -> Judged {
    let [id] = points(probe, [DEVICE_TYPE])?;
    let survey = probe.survey().await?;
    let kind = survey.number(id).ok_or_else(|| Stop::lacking(&survey, id))?;
    let finding = (kind == NEWER_TYPE).then(|| {
        let mut finding = survey.finding(id, format!("0..{LAST_LISTED_TYPE}"));
        finding.actual += ", which newer loggers add; only its general values are checked";
        finding
    });
    Ok(Outcome::of(finding))
}

async fn strings(probe: &mut Probe) -> Judged {
    let profile = probe.profile.clone();
    let survey = probe.survey().await?;
    let mut findings = Vec::new();
    let mut layouts = Vec::new();
    let mut judged = 0;
    for id in profile.ids_where(|point| point.format.kind == Kind::String) {
        let is_blank =
            |bytes: &&[u8]| [0, 0xFF].iter().any(|blank| bytes.iter().all(|byte| byte == blank));
        let Some(bytes) = survey.bytes(id).filter(|bytes| !is_blank(bytes)) else { continue };
        let text = Text::view(bytes);
        judged += 1;
        if text.bytes().count() != bytes.iter().filter(|&&byte| byte != 0).count()
            || text.bytes().any(|byte| byte < b' ')
        {
            let mut finding = survey.finding(id, "text, then only NULs");
            finding.actual = Bytes::from(bytes).to_string();
            findings.push(finding);
        } else if bytes.contains(&0) {
            layouts.push(if text.layout() == TextLayout::Reversed { "reversed" } else { "plain" });
        }
    }
    layouts.sort_unstable();
    layouts.dedup();
    if !layouts.is_empty() {
        probe.observe("string-layout", layouts.join(" and "));
    }
    Outcome::of(findings).unless_unseen((judged == 0).then(|| Stop::skip("every string is empty")))
}
