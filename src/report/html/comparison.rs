//! What has changed between two runs.

use maud::{Markup, html};

use super::chart;
use super::page::{facts, page, table, tone};
use crate::model::response::Response;
use crate::report::Report;
use crate::report::changes::Diff;
use crate::run::Status;

pub fn comparison(diff: &Diff) -> Markup {
    html! {
        (facts([("Old", Some(diff.old.line())), ("New", Some(diff.new.line()))]))
        @for why in &diff.unfinished { section.warn { strong { (why) } } }
        @for note in &diff.notes { p.dim { (note) } }
        @for ((title, items), tone) in diff.sections().into_iter().zip(["fail", "warn", "pass", "pass", "skip", "skip"]) {
            @if !items.is_empty() { section class=(tone) {
                h3.tag { (title) }
                (table("", ["Kind", "What"], items.iter().map(|item| [html! { (item.kind) }, html! { (item.line()) @if let Some(rule) = &item.requirement { br; span.dim { "Required: " (rule) } } }])))
            } }
        }
    }
}

/// The page of two fleets. Each endpoint has its name, its verdict and its differences.
pub fn of_fleets(endpoints: &[(String, Status, Diff)], status: Status, counts: &str) -> String {
    let body = html! { @for (name, status, diff) in endpoints {
        h2 { span.tag.(tone(*status)) { (status.name()) } " " (name) }
        (comparison(diff))
    } };
    page("The fleet: what changed", status, &[counts.into()], body)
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
    page(&format!("{}: what changed", new.profile), status, &[diff.counts()], body)
}
