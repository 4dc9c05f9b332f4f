//! What was tested of each section of each document.

use itertools::Itertools;
use maud::{Markup, html};

use super::page::table;
use crate::report::Report;
use crate::report::lists::grouped;
use crate::report::stored::Entry;
use crate::run::Verdict;

pub fn tables(report: &Report) -> Markup {
    // The procedures have a table of their own.
    let is_unlisted = |entry: &&Entry| report.procedures.iter().all(|it| it.check != entry.id);
    let mut documents = grouped(report.checks.iter().filter(is_unlisted).map(|entry| {
        let (document, section) =
            entry.source.split_once(", ").unwrap_or((&entry.source, "as a whole"));
        (document, (section, entry))
    }));
    // The vendor's own documents come before those of the protocol.
    documents.sort_by_key(|(document, _)| document.to_lowercase().starts_with("modbus"));
    html! { @for (document, entries) in documents {
        @let sections = grouped(entries).into_iter().sorted_by_cached_key(|(section, _)| in_reading_order(section));
        h3 { (document) }
        div.coverage { (table("", ["Section", "Passed", "Failed", "Warned or waived", "Not tested"], sections.map(row))) }
    } }
}

/// The sort key of a section: numbered sections by their numbers, and then the others by their
/// names.
fn in_reading_order(section: &str) -> (bool, Vec<u32>, String) {
    let number = section.split(' ').next().unwrap_or_default();
    let parts = Vec::from_iter(number.split('.').map_while(|part| part.parse().ok()));
    (parts.is_empty(), parts, section.into())
}

fn row((section, entries): (&str, Vec<&Entry>)) -> [Markup; 5] {
    let with = |verdicts: &'static [Verdict]| {
        entries.iter().filter(move |entry| verdicts.contains(&entry.verdict))
    };
    let count = |verdicts| html! { @if let count @ 1.. = with(verdicts).count() { (count) } };
    let links = |verdicts| html! { @for entry in with(verdicts) { a.tag.(entry.verdict.name()) href=(format!("#{}", entry.id)) { (entry.id) } br; } };
    [
        html! { (section) },
        count(&[Verdict::Pass]),
        links(&[Verdict::Fail]),
        links(&[Verdict::Warn, Verdict::Waived]),
        count(&[Verdict::Skip, Verdict::Inconclusive]),
    ]
}
