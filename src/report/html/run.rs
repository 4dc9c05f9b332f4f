//! report.html: what failed, what was covered, and how it was tested.

use maud::{Markup, html};

use super::comparison::comparison;
use super::failure::failure;
use super::page::{facts, page, table};
use super::{chart, coverage, curtailments};
use crate::model::{ControlEvent, SourceFile};
use crate::report::stored::Entry;
use crate::report::terminal::count_writes;
use crate::report::untested::describe_untested;
use crate::report::{Report, procedures};
use crate::run::{Run, Verdict};
use crate::safety::{Restoration, RestoreState};

pub fn of_run(report: &Report, run: &Run) -> String {
    let saved = |entry: &Entry| {
        run.records.iter().find(|record| record.id == entry.id)?.counterexample.as_ref()
    };
    let unjudged = [Verdict::Inconclusive, Verdict::Skip].into_iter().flat_map(|verdict| {
        let reasons = report.by_reason(verdict).into_iter();
        reasons.map(move |(reason, ids)| [verdict.name().into(), reason.into(), ids.join(", ")])
    });
    let body = html! {
        @for warning in report.scale_warning().iter().chain(&report.unreachable).chain(&report.provenance.notes) { section.warn { strong { (warning) } } }
        @if !report.required_but_unjudged.is_empty() { section.warn { strong { "These required checks were not judged: " (report.required_but_unjudged.join(", ")) } } }
        (curtailments::section(report))
        (table("Controls", ["Setpoint", "Effect", "Seen"], report.setpoint_rows()))
        h2 { "What failed" }
        @if report.with(Verdict::Fail).next().is_none() { p { "No check failed." } }
        @for entry in report.broken().chain(report.with(Verdict::Waived)) { (failure(report, entry, saved(entry))) }
        @if let Some(diff) = &report.baseline { h2 { "Against the baseline" } (comparison(diff)) }
        (table("Procedures", procedures::HEADER, report.procedure_rows()))
        h2 { "Coverage by section" }
        @if let Some(untested) = describe_untested([report]) { p { (untested) } }
        (coverage::tables(report))
        h2 { "How it was tested" }
        (conditions(report))
        (table("", ["File", "SHA-256"], report.provenance.files.iter().map(file_row)))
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
        (table("Passed", ["Check", "Required", "Seen"], report.with(Verdict::Pass).map(|entry| [entry.id.clone(), entry.requirement.clone(), entry.note.clone().unwrap_or_default()])))
        (table("Observed where the documents are silent", ["What", "Seen"], report.observations.iter().map(|(name, seen)| [name.clone(), seen.clone()])))
        (acceptance(report))
        (writes(report))
    };
    // A profile with procedures is for any maker's device, so its title would not say which.
    let device = if report.procedures.is_empty() { None } else { report.device() };
    let title = if report.title.is_empty() { &report.profile } else { &report.title };
    let subject = device.as_ref().unwrap_or(title);
    let lines =
        report.count_curtailments().into_iter().chain([report.counts(), who_and_where(report)]);
    page(subject, report.status(), &Vec::from_iter(lines), body)
}

fn target(report: &Report) -> &str {
    if report.target == "sim" { "The embedded simulator" } else { &report.target }
}

fn who_and_where(report: &Report) -> String {
    let parts = [
        Some(report.device().unwrap_or(target(report).into())),
        report.serial_number().map(|serial| format!("serial number {serial}")),
        report.firmware.as_ref().map(|firmware| format!("firmware {firmware}")),
        report.site_name.as_ref().map(|name| format!("at {name}")),
        report.tester.as_ref().map(|name| format!("tested by {name}")),
        Some(report.started.clone()),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(" · ")
}

fn conditions(report: &Report) -> Markup {
    let units = Vec::from_iter(report.units.iter().map(|entry| entry.unit.to_string()));
    let given = Vec::from_iter(report.settings.iter().map(|(key, value)| format!("{key}={value}")));
    let bounds =
        Vec::from_iter(report.options.iter().filter_map(|option| option.strip_prefix("--bound ")));
    let or_unknown = |text: Option<String>| text.or(Some("The device does not report it.".into()));
    let allowed = if report.allowed.is_empty() {
        "reading only".into()
    } else {
        format!("reading,{}", report.allowed).replace(',', ", ")
    };

    facts([
        ("Maker and model", or_unknown(report.device())),
        ("Serial number", or_unknown(report.serial_number())),
        ("Firmware", or_unknown(report.firmware.clone())),
        ("Endpoint", Some(format!("{}, unit {}", target(report), units.join(", ")))),
        ("Capture", report.capture.as_ref().map(|file| format!("{file}; nothing was sent"))),
        ("Time zone", report.provenance.time_zone.clone()),
        ("Site", report.site_name.clone()),
        ("Kind of site", report.site.map(|site| site.name().into())),
        ("Tester", report.tester.clone()),
        ("Start", Some(report.started.clone())),
        ("Profile", Some(report.profile.clone())),
        ("Seeded fault", report.fault.clone()),
        ("Allowed", Some(allowed)),
        ("Bounds", Some(if bounds.is_empty() { "none".into() } else { bounds.join(", ") })),
        ("Site facts", (!given.is_empty()).then(|| given.join(", "))),
        ("Options", (!report.options.is_empty()).then(|| report.options.join(" "))),
        ("Reply times", report.latency_ms.map(|times| times.to_string())),
        ("Tool", Some(format!("regcheck {}", report.tool_version))),
    ])
}

/// The values that each setting took and refused. Those that refused none are folded away.
fn acceptance(report: &Report) -> Markup {
    const HEADER: [&str; 3] = ["Setting", "Took", "Refused"];
    let (open, narrow): (Vec<_>, Vec<_>) =
        report.acceptance_rows().partition(|row| row[2].is_empty());
    html! { @if open.len() + narrow.len() > 0 {
        h2 { "What each setting took and refused" }
        (table("", HEADER, narrow))
        @if !open.is_empty() { details { summary { "The settings that refused no value" } (table("", HEADER, open)) } }
    } }
}

/// The section on what was written and put back. A device may have hundreds of settings. Their rows
/// are folded away, and so are not printed.
fn writes(report: &Report) -> Markup {
    const MOST_UNFOLDED: usize = 20;
    let states = |restorations: Vec<&Restoration>| {
        let row = |back: &Restoration| {
            let point = format!("{} ({})", back.point, back.span.address);
            [point, back.state.name().into(), back.detail.clone()]
        };
        table("", ["Point", "State", "Detail"], restorations.into_iter().map(row))
    };
    let counts = report.writes.iter().map(|count| {
        let [tests, triggers, restores] =
            [count.tests, count.triggers, count.restores].map(|count| count.to_string());
        [format!("{} ({})", count.point, count.span.address), tests, triggers, restores]
    });
    let (restored, notable): (Vec<_>, Vec<_>) =
        report.restore.iter().partition(|back| back.state == RestoreState::Restored);
    html! { @if let Some(summary) = count_writes(report) {
        h2 { "Written and put back" }
        p { (summary) " Points that are back at their old values: " (restored.len()) "." }
        (states(notable))
        details open[report.writes.len() <= MOST_UNFOLDED] {
            summary { "Each point" }
            (table("", ["Point", "Tests", "Watchdogs and commands", "Restores"], counts))
            (states(restored))
        }
    } }
}

fn file_row(file: &SourceFile) -> [Markup; 2] {
    let digest = file.sha256.as_deref().unwrap_or("The file was not read to its end.");
    [html! { (file.name) }, html! { code { (digest) } }]
}

fn event_row(event: &ControlEvent) -> [String; 5] {
    let repeats =
        event.until.as_ref().map(|until| format!(" ({} times, until {until})", event.times));
    let what = event.what.clone() + &repeats.unwrap_or_default();
    let client = event.client.clone().unwrap_or_default();
    [event.time.clone(), event.seconds.to_string(), event.packet.to_string(), client, what]
}
