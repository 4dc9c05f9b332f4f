//! The device type, and the strings that name a device.

use std::collections::BTreeSet;

use crate::checks::Check;
use crate::codec::{Kind, Text, TextLayout};
use crate::devices::bluelog::checks::points;
use crate::model::observer::{Judgement, each_value};
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::{Bytes, Span, Table};

const DEVICE_TYPE: u16 = 40000;
const LAST_LISTED_TYPE: f64 = 8.0;
/// A device type that is not in the document, but known from clients of newer loggers.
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
        )
        .observed(Stop::not_shown("the device type was not read"), |_| {
            each_value(|point| point.span.address == DEVICE_TYPE, listed_type)
        }),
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
            note_string_layout,
        )
        .only_should()
        .observed(Stop::not_shown("every string is empty"), |_| {
            each_value(|point| point.format.kind == Kind::String, padded_text)
        }),
    ]
}

async fn device_type(probe: &mut Probe) -> Judged {
    let [id] = points(probe, [DEVICE_TYPE])?;
    let survey = probe.survey().await?;
    survey.bytes(id).ok_or_else(|| Stop::lacking(&survey, id))?;
    if probe.profile.is_device("logger") {
        let other = probe.read(Span::new(Table::Holding, super::P_AC, 2)).await?.answer;
        probe.observe(
            "blocks-of-other-types",
            other.data().map_or(other.to_string(), |data| Bytes::from(data).to_string()),
        );
    }
    Ok(Outcome::done())
}

fn listed_type(seen: &Snapshot, id: PointId) -> Judgement {
    let (last, expected) =
        if seen.profile.is_device("logger") { (0.0, "0") } else { (NEWER_TYPE, "0..8") };
    let is_listed = seen.value(id)?.number().is_some_and(|kind| (0.0..=last).contains(&kind));
    Some((!is_listed).then(|| seen.finding(id, expected)))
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
    Ok(probe.report(finding))
}

fn padded_text(seen: &Snapshot, id: PointId) -> Judgement {
    if seen.is_blank(id) {
        return None;
    }
    let bytes = seen.bytes(id).filter(|bytes| bytes.iter().any(|&byte| byte != 0))?;
    let text = Text::view(bytes);
    let is_sound = text.bytes().count() == bytes.iter().filter(|&&byte| byte != 0).count()
        && text.bytes().all(|byte| byte >= b' ');
    Some((!is_sound).then(|| Finding {
        actual: Bytes::from(bytes).to_string(),
        ..seen.finding(id, "text, then only NULs")
    }))
}

async fn note_string_layout(probe: &mut Probe) -> Judged {
    let survey = probe.survey().await?;
    let layout = |id| {
        let bytes = survey
            .bytes(id)
            .filter(|bytes| bytes.contains(&0) && matches!(padded_text(&survey, id), Some(None)))?;
        Some(if Text::view(bytes).layout() == TextLayout::Reversed { "reversed" } else { "plain" })
    };
    let strings = survey.profile.ids_where(|point| point.format.kind == Kind::String);
    let layouts: BTreeSet<&str> = strings.into_iter().filter_map(layout).collect();
    if !layouts.is_empty() {
        probe.observe("string-layout", Vec::from_iter(layouts).join(" and "));
    }
    Ok(Outcome::done())
}
