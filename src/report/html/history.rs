//! The page of a history: each device's findings night by night, and which go with which firmware.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use maud::{Markup, html};

use super::page::{key, plain_page, table};
use crate::codec::{counted, quantity};
use crate::report::history::{Course, Device, History, State, Trend, day_of};

const WIDTH: f64 = 400.0;
/// The most findings of one device that are drawn. The JSON form has all.
const MOST_FINDINGS: usize = 100;
const FOUND: &str = "#b3261e";
const SOUND: &str = "#9fd3b1";
const UNJUDGED: &str = "#e8ebef";
const FIRMWARE: &str = "#2457a6";

pub fn of_history(history: &History) -> String {
    let body = html! {
        @for why in &history.unreadable { section.warn { "Passed over: " (why) } }
        @if history.devices.len() > 1 {
            (table("Findings by firmware", ["Check", "Firmware", "Devices that had it", "Devices with this firmware"], by_firmware(history)))
        }
        p.dim { "Each strip has the runs from left to right. " (key(FOUND, "found")) (key(SOUND, "not found")) (key(UNJUDGED, "not judged")) (key(FIRMWARE, "new firmware")) }
        @for device in &history.devices { (of_device(device)) }
    };
    let maker = format!("History by regcheck {}", env!("CARGO_PKG_VERSION"));
    plain_page(&history.counts(), &[maker], body)
}

/// For each check and firmware, how many devices have had a finding, and how many have had the firmware.
fn by_firmware(history: &History) -> Vec<[String; 4]> {
    let mut tally = BTreeMap::<(&str, &str), BTreeSet<&str>>::new();
    for device in &history.devices {
        for course in &device.findings {
            for (run, has) in
                course.nights.iter().enumerate().filter_map(|(run, has)| Some((run, (*has)?)))
            {
                let found = tally.entry((&course.check, device.firmware_at(run))).or_default();
                found.extend(has.then_some(device.name.as_str()));
            }
        }
    }
    let with = |firmware: &str| {
        history
            .devices
            .iter()
            .filter(|device| (0..device.runs).any(|run| device.firmware_at(run) == firmware))
            .count()
    };
    let totals = BTreeMap::from_iter(
        tally.keys().map(|(_, firmware)| *firmware).unique().map(|it| (it, with(it))),
    );
    let row = |((check, firmware), found): ((&str, &str), BTreeSet<&str>)| {
        [check.into(), firmware.into(), found.len().to_string(), totals[firmware].to_string()]
    };
    tally.into_iter().map(row).collect()
}

fn of_device(device: &Device) -> Markup {
    let of_finding = |course: &Course| {
        let tone = match course.state {
            State::New | State::Standing => "fail",
            State::Flaky => "warn",
            State::Fixed => "pass",
        };
        [
            html! { span.tag.(tone) { (course.state.name()) } },
            html! { (course.subject()) },
            html! { (day_of(&course.first_seen)) br; span.dim { "in " (course.seen) " of " (course.judged) " runs" } },
            strip(device, nights(device, course)),
        ]
    };
    let of_trend = |trend: &Trend| {
        let values = || trend.values.iter().map(|&(_, value)| value);
        let (low, high) = values().minmax_by(f64::total_cmp).into_option().unwrap_or_default();
        [
            html! { (trend.name) },
            html! { (quantity(values().next_back().unwrap_or_default(), &trend.unit)) },
            html! { (quantity(low, "")) " to " (quantity(high, &trend.unit)) },
            strip(device, line(device, trend, low, high)),
        ]
    };
    let (first, last) = (device.dates.first(), device.dates.last());
    html! {
        h2 { (device.name) }
        p {
            (counted(device.runs, "run")) @if let Some((first, last)) = first.zip(last) { " from " (day_of(first)) " to " (day_of(last)) } ". "
            @for it in &device.firmwares { "Firmware " (it.firmware) " since " (day_of(&it.since)) ". " }
        }
        @if device.findings.is_empty() { p { "It has had no finding." } }
        div.history {
            (table("", ["State", "Finding", "First seen", "Runs"], device.findings.iter().take(MOST_FINDINGS).map(of_finding)))
            @if device.findings.len() > MOST_FINDINGS { p.dim { "The JSON form has " (device.findings.len() - MOST_FINDINGS) " more." } }
            (table("", ["Measurement", "Last", "Range", "Trend"], device.trends.iter().map(of_trend)))
        }
    }
}

/// Where a run starts in a strip.
fn left_of(device: &Device, run: f64) -> f64 {
    (WIDTH * run / device.runs as f64 * 10.0).round() / 10.0
}

/// A picture over all runs, with a mark at each change of firmware.
fn strip(device: &Device, picture: Markup) -> Markup {
    html! { svg viewBox={ "0 0 " (WIDTH) " 28" } role="img" aria-label="The runs over time" {
        (picture)
        @for change in device.firmwares.iter().skip(1) {
            rect x=(left_of(device, change.run as f64) - 1.0) width="2" height="28" fill=(FIRMWARE) { title { (change.firmware) } }
        }
    } }
}

fn nights(device: &Device, course: &Course) -> Markup {
    let stretches =
        course.nights.iter().dedup_with_count().scan(0, |next, (count, has)| {
            Some((std::mem::replace(next, *next + count), count, *has))
        });
    html! { @for (first, count, has) in stretches {
        @let fill = has.map_or(UNJUDGED, |has| if has { FOUND } else { SOUND });
        rect x=(left_of(device, first as f64)) y="5" width=(left_of(device, count as f64)) height="18" fill=(fill) {
            title { (day_of(&device.dates[first])) " to " (day_of(&device.dates[first + count - 1])) }
        }
    } }
}

fn line(device: &Device, trend: &Trend, low: f64, high: f64) -> Markup {
    // Noise must not look like movement.
    let span = (high - low).max(high.abs().max(low.abs()) * 0.2).max(f64::MIN_POSITIVE);
    let point = |&(run, value): &(usize, f64)| {
        (
            left_of(device, run as f64 + 0.5),
            (14.0 - (value - low.midpoint(high)) / span * 22.0).round(),
        )
    };
    let points = trend.values.iter().map(point).map(|(x, y)| format!("{x},{y}")).join(" ");
    html! {
        polyline points=(points) fill="none" stroke="#1c2430" stroke-width="1.5" {}
        @if let Some((x, y)) = trend.values.last().map(point) { circle cx=(x) cy=(y) r="2.5" fill="#1c2430" {} }
    }
}
