//! Self-contained pages to send to a vendor. The templates escape every value.

mod chart;
mod timeline;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Report;
use super::changes::Diff;
use super::stored::Entry;
use crate::model::ControlEvent;
use crate::model::response::Response;
use crate::run::{Counterexample, Run, Status, Verdict};

const STYLE: &str = include_str!("style.css");
/// The rest are in the counterexample's own file.
const MOST_EXCHANGES: usize = 16;

fn page(title: &str, status: Status, counts: &str, body: Markup) -> String {
    let tone = match status {
        Status::Fine => "pass",
        Status::Failed | Status::LeftChanged => "fail",
        _ => "warn",
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header class=(tone) { h1 { span.tag { (status.name()) } " " (title) } p { (counts) } }
                (body)
            }
        }
    };
    page.into_string()
}

fn table<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if !rows.is_empty() {
            @if !title.is_empty() { h2 { (title) } }
            table {
                tr { @for name in header { th { (name) } } }
                @for row in rows { tr { @for cell in row { td { (cell) } } } }
            }
        }
    }
}

fn facts<'a>(rows: impl IntoIterator<Item = (&'a str, Option<String>)>) -> Markup {
    html! { table.facts { @for (name, value) in rows { @if let Some(value) = value { tr { th { (name) } td { (value) } } } } } }
}

pub fn of_run(report: &Report, run: &Run) -> String {
    let units: Vec<String> = report.units.iter().map(|entry| entry.unit.to_string()).collect();
    let given: Vec<String> =
        report.settings.iter().map(|(key, value)| format!("{key}={value}")).collect();
    let about = [
        ("Device", report.device()),
        ("Serial number", report.inventory.iter().find_map(|unit| unit.device.serial.clone())),
        ("Firmware", Some(report.firmware.clone().unwrap_or("unknown".into()))),
        ("Endpoint", Some(format!("{}, unit {}", report.target, units.join(", ")))),
        (
            "Capture",
            report
                .capture
                .as_ref()
                .map(|file| format!("{file}, from {}; nothing was sent", report.started)),
        ),
        ("Seeded fault", report.fault.clone()),
        (
            "Allowed",
            Some(if report.allowed.is_empty() {
                "reading only".into()
            } else {
                format!("reading,{}", report.allowed).replace(',', ", ")
            }),
        ),
        (
            "Other checks left out by",
            (!report.selection.is_empty()).then(|| report.selection.join(" ")),
        ),
        ("Site facts", (!given.is_empty()).then(|| given.join(", "))),
        ("Reply times", report.latency_ms.map(|times| times.to_string())),
        (
            "Run",
            Some(format!(
                "{}, regcheck {}, seed {}",
                report.started, report.tool_version, report.seed
            )),
        ),
    ];
    let saved = |entry: &Entry| {
        run.records.iter().find(|record| record.id == entry.id)?.counterexample.as_ref()
    };
    let unjudged = [Verdict::Inconclusive, Verdict::Skip].into_iter().flat_map(|verdict| {
        report
            .by_reason(verdict)
            .into_iter()
            .map(move |(reason, ids)| [verdict.name().into(), reason.into(), ids.join(", ")])
    });
    let body = html! {
        @for warning in report.scale_warning().iter().chain(&report.unreachable) { section.warn { strong { (warning) } } }
        (facts(about))
        @if let Some(diff) = &report.baseline { h2 { "Against the baseline" } (comparison(diff)) }
        @if report.broken().next().is_some() { h2 { "Failures and warnings" } }
        @for entry in report.broken().chain(report.with(Verdict::Waived)) { (failure(report, entry, saved(entry))) }
        @for history in &report.controls {
            h2 { "Timeline of " (history.control) ", unit " (history.unit) }
            @for chart in &history.charts { (chart::figure(chart, None)) }
            (table("", ["Time", "Seconds", "Packet", "Client", "What"], history.events.iter().map(event_row)))
            @if history.events_left_out > 0 { p.dim { (history.events_left_out) " events in the middle are not listed." } }
        }
        (table("Measurements", ["Name", "Value", "Check"], report.measurement_rows()))
        @if !report.responses.is_empty() { h2 { "How the plant responded" } }
        @for response in &report.responses { (chart::figure(response, None)) }
        (table("Waivers", ["State", "Waiver", "Reason"], report.waivers.iter().map(|used| [used.state.name().into(), used.waiver.describe(), used.waiver.reason.clone()])))
        (table("Not tested", ["Verdict", "Why", "Checks"], unjudged))
        (table("Passed", ["Check", "Requirement", "Seen"], report.with(Verdict::Pass).map(|entry| [entry.id.clone(), entry.requirement.clone(), entry.note.clone().unwrap_or_default()])))
        (table("Observed where the documents are silent", ["What", "Seen"], report.observations.iter().map(|(name, seen)| [name.clone(), seen.clone()])))
        (table("Writes", ["Point", "Tests", "Watchdogs and commands", "Restores"], report.writes.iter().map(|count| [format!("{} ({})", count.point, count.span.address), count.tests.to_string(), count.triggers.to_string(), count.restores.to_string()])))
        (table("Written and put back", ["Point", "State", "Detail"], report.restore.iter().map(|back| [format!("{} ({})", back.point, back.span.address), back.state.name().into(), back.detail.clone()])))
    };
    page(&format!("{} conformance report", report.profile), report.status(), &report.counts(), body)
}

fn event_row(event: &ControlEvent) -> [String; 5] {
    let repeats =
        event.until.as_ref().map(|until| format!(" ({} times, until {until})", event.times));
    let what = event.what.clone() + &repeats.unwrap_or_default();
    [
        event.time.clone(),
        event.seconds.to_string(),
        event.packet.to_string(),
        event.client.clone().unwrap_or_default(),
        what,
    ]
}

fn failure(report: &Report, entry: &Entry, saved: Option<&Counterexample>) -> Markup {
    let row = |finding: &crate::run::Offence| {
        let waived = finding
            .waived
            .as_ref()
            .map(|reason| format!(" (waived: {reason})"))
            .unwrap_or_default();
        [
            report.affected(finding, usize::MAX).or(report.place(finding)).unwrap_or_default(),
            finding.expected.clone(),
            finding.actual.clone()
                + &finding.sighting().map(|own| format!(" ({own})")).unwrap_or_default()
                + &waived,
        ]
    };
    html! {
        section class=(entry.verdict.name()) {
            h3 { span.tag { (entry.verdict.name()) } " " (entry.id) @if report.is_known(entry) { span.dim { " (known from the baseline)" } } }
            p { (entry.requirement) }
            p.dim { (entry.source) }
            (table("", ["At", "Expected", "Actual"], entry.findings.iter().map(row)))
            @if let Some(saved) = saved {
                @if let Some(timeline) = &saved.timeline { (timeline::picture(timeline)) }
                @if !saved.exchanges.is_empty() { table {
                    tr { th { "Seconds" } th { "Sent" } th { "Received" } }
                    @for exchange in saved.exchanges.iter().take(MOST_EXCHANGES) { tr {
                        td { (exchange.seconds) }
                        td { (exchange.sent) br; code { (exchange.request) } }
                        td { (exchange.got) br; @if let Some(reply) = &exchange.reply { code { (reply) } } }
                    } }
                } }
                @if saved.exchanges.len() > MOST_EXCHANGES { p.dim { "The counterexample's file has all " (saved.exchanges.len()) " exchanges." } }
            }
            @if let Some(command) = &entry.replay { p { code { (command) } } }
        }
    }
}

fn comparison(diff: &Diff) -> Markup {
    html! {
        (facts([("Old", Some(diff.old.line())), ("New", Some(diff.new.line()))]))
        @for note in &diff.notes { p.dim { (note) } }
        @for ((title, items), tone) in diff.sections().into_iter().zip(["fail", "warn", "pass", "pass", "skip"]) {
            @if !items.is_empty() { section class=(tone) {
                h3.tag { (title) }
                (table("", ["Kind", "What"], items.iter().map(|item| [item.kind.clone(), item.line()])))
            } }
        }
    }
}

pub fn of_diff(old: &Report, new: &Report, diff: &Diff, status: Status) -> String {
    let is_lone = old.units.len() < 2 && new.units.len() < 2;
    let pairs = Vec::from_iter(new.responses.iter().filter_map(|now| {
        let is_it = |before: &&Response| {
            (&before.check, &before.name) == (&now.check, &now.name)
                && (is_lone || before.unit_id == now.unit_id)
        };
        Some((now, old.responses.iter().find(is_it)?))
    }));
    let body = html! {
        (comparison(diff))
        @if !pairs.is_empty() { h2 { "How the plant responded, old over new" } }
        @for (now, before) in pairs { (chart::figure(now, Some(before))) }
    };
    page(&format!("{}: what changed", new.profile), status, &diff.counts(), body)
}
