//! One broken check, with its evidence.

use base64::Engine;
use maud::{Markup, html};

use super::marks::faulty_bytes;
use super::page::table;
use super::timeline;
use crate::report::Report;
use crate::report::stored::Entry;
use crate::run::{Counterexample, Offence};

/// The most exchanges that a page shows. Those at the end show the fault, and the rest are in the
/// counterexample.
const MOST_EXCHANGES: usize = 16;

pub fn failure(report: &Report, entry: &Entry, saved: Option<&Counterexample>) -> Markup {
    let row = |finding: &Offence| {
        let sighting = finding.sighting().map(|sighting| format!(" ({sighting})"));
        let waived = finding.waived.as_ref().map(|reason| format!(" (waived: {reason})"));
        let places = report.affected(finding, usize::MAX).or(report.place(finding));
        [
            places.unwrap_or("the device".into()),
            finding.expected.clone(),
            finding.actual.clone() + &sighting.unwrap_or_default() + &waived.unwrap_or_default(),
        ]
    };
    html! {
        section class=(entry.verdict.name()) id=(entry.id) {
            h3 { span.tag { (entry.verdict.name()) } " " (entry.id) @if report.is_known(entry) { span.dim { " (known from the baseline)" } } }
            p { (entry.requirement) }
            p.dim { (entry.source) }
            (table("", ["At", "Required", "Seen"], entry.findings.iter().map(row)))
            @if let Some(steps) = &entry.sequence { p { "To see it again: " (steps) "." } }
            @if let Some(saved) = saved {
                @if let Some(timeline) = &saved.timeline { (timeline::picture(timeline)) }
                (exchanges(saved))
                (download(saved))
                @if let Some(test) = &saved.test { details { summary { "As a test of your own, for --tests" } pre { (test) } } }
                @if !saved.mbpoll.is_empty() { details { summary { "As mbpoll commands" } pre { (saved.mbpoll.join("\n")) } } }
            }
            @if let Some(command) = &entry.replay { p { code { (command) } } }
        }
    }
}

fn exchanges(saved: &Counterexample) -> Markup {
    let marks = faulty_bytes(saved);
    let left_out = saved.exchanges.len().saturating_sub(MOST_EXCHANGES);
    let rows = saved.exchanges.iter().zip(&marks).skip(left_out).map(|(exchange, marks)| {
        let bytes = exchange.reply.iter().flat_map(|reply| &reply.0).enumerate();
        [
            html! { (exchange.seconds) },
            html! { (exchange.sent) br; code { (exchange.request) } },
            html! {
                (exchange.got) br;
                code { @for (place, byte) in bytes {
                    @if marks.contains(&place) { mark { (format!("{byte:02X}")) } } @else { (format!("{byte:02X}")) } " "
                } }
            },
        ]
    });
    html! {
        @if left_out > 0 { p.dim { "The counterexample has " (left_out) " earlier exchanges too." } }
        div.exchanges { (table("", ["Seconds", "Sent", "Received"], rows)) }
    }
}

fn download(saved: &Counterexample) -> Markup {
    let file = serde_json::to_vec_pretty(saved).unwrap_or_default();
    let link =
        format!("data:application/json;base64,{}", base64::prelude::BASE64_STANDARD.encode(file));
    html! { p.download { a href=(link) download=(format!("{}.json", saved.check)) { "Download the counterexample" } } }
}
