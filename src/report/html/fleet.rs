//! index.html: a row for each endpoint, and the endpoints by firmware and by failing check.

use std::collections::BTreeMap;
use std::path::{Component, Path};

use itertools::Itertools;
use maud::{Markup, html};

use super::page::{page, table, tone};
use crate::report::{Fleet, Member};
use crate::run::Status;

/// The page of a fleet. `folder` is where it goes.
pub fn of_fleet(fleet: &Fleet, folder: &Path) -> String {
    let named = |member: &Member| {
        html! { @match &member.folder {
            Some(subfolder) => a href=(link(folder, subfolder)) { (member.name) },
            None => (member.name),
        } }
    };
    let all_named = |members: &[&Member]| html! { @for (place, member) in members.iter().enumerate() { @if place > 0 { ", " } (named(member)) } };
    let mut by_firmware: BTreeMap<&str, Vec<&Member>> = BTreeMap::new();
    let mut by_check: BTreeMap<&str, Vec<&Member>> = BTreeMap::new();
    for member in &fleet.endpoints {
        by_firmware.entry(firmware(member)).or_default().push(member);
        member.failed.iter().for_each(|id| by_check.entry(id).or_default().push(member));
    }
    let mut by_check = Vec::from_iter(by_check);
    by_check.sort_by_key(|(_, members)| std::cmp::Reverse(members.len()));
    let of_check = |(id, members): &(&str, Vec<&Member>)| {
        let versions = members.iter().map(|member| firmware(member)).sorted().dedup().join(", ");
        [text(id), text(members.len()), text(versions), all_named(members)]
    };
    let of_firmware = |(version, members): (&&str, &Vec<&Member>)| {
        let (passed, others): (Vec<&Member>, Vec<&Member>) =
            members.iter().partition(|member| member.status() == Status::Fine);
        [text(version), text(members.len()), text(passed.len()), all_named(&others)]
    };
    let of_endpoint = |member: &Member| {
        [
            html! { span.tag.(tone(member.status())) { (member.status().name()) } },
            named(member),
            html! { (member.target) @if let Some(device) = &member.device { br; span.dim { (device) } } },
            text(firmware(member)),
            text(&member.summary),
        ]
    };
    let news = Vec::from_iter(fleet.endpoints.iter().flat_map(|member| {
        member
            .news
            .iter()
            .flatten()
            .map(move |line| [named(member), text(firmware(member)), text(line)])
    }));
    let has_no_news = news.is_empty() && fleet.endpoints.iter().any(|member| member.news.is_some());
    let body = html! {
        @for what in &fleet.missing { section.warn { strong { (what) } } }
        (table("New since the baseline", ["Name", "Firmware", "Regression"], news))
        @if has_no_news { h2 { "New since the baseline" } p { "No endpoint has a regression." } }
        (table("By failing check", ["Check", "Endpoints", "Firmware", "Which"], by_check.iter().map(of_check)))
        (table("By firmware", ["Firmware", "Endpoints", "Passed", "The others"], by_firmware.iter().map(of_firmware)))
        (table("Endpoints", ["Result", "Name", "Device", "Firmware", "Summary"], fleet.endpoints.iter().map(of_endpoint)))
    };
    let maker = format!("Fleet report by regcheck {}", env!("CARGO_PKG_VERSION"));
    let line = fleet.started.iter().chain([&maker]).join(" · ");
    page(&fleet.counts(), fleet.status(), &[line], body)
}

fn firmware(member: &Member) -> &str {
    member.firmware.as_deref().unwrap_or("unknown")
}

fn text(value: impl ToString) -> Markup {
    html! { (value.to_string()) }
}

/// The link to an endpoint's report. It is relative to the page, so that the folders can be moved
/// together. After a merge, `subfolder` is absolute.
fn link(page_folder: &Path, subfolder: &Path) -> String {
    let here = std::path::absolute(page_folder).unwrap_or(page_folder.into());
    let target = here.join(subfolder).join("report.html");
    let shared = here.components().zip(target.components()).take_while(|(a, b)| a == b).count();
    let up = here.components().skip(shared).map(|_| Component::ParentDir);
    let escaped = |part: Component<'_>| {
        let escape = |byte: &u8| match byte {
            b'-' | b'.' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => {
                char::from(*byte).to_string()
            }
            _ => format!("%{byte:02X}"),
        };
        String::from_iter(part.as_os_str().as_encoded_bytes().iter().map(escape))
    };
    Vec::from_iter(up.chain(target.components().skip(shared)).map(escaped)).join("/")
}
