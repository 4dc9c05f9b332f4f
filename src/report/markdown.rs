//! summary.md, for a CI job's page.

use super::Report;
use super::console::harmless;
use crate::run::{Use, Verdict};
use crate::safety::RestoreState;

pub const FILE_NAME: &str = "summary.md";
/// The most rows of a table. Job pages have a size limit, and the rest is in report.json.
const MOST_ROWS: usize = 40;

/// Text that Markdown takes for neither markup, HTML nor a link.
pub fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '<' => "&lt;".into(),
        '>' => "&gt;".into(),
        '&' => "&amp;".into(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '#' | '!' | '$' | '@' => format!("\\{c}"),
        _ => c.to_string(),
    };
    harmless(text)
        .chars()
        .map(escape)
        .collect::<String>()
        .replace("://", "\\://")
        .replace("www.", "www\\.")
}

/// A table with its title, or nothing if it has no rows.
pub fn table<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
    most: usize,
) -> String {
    let rows: Vec<String> = rows
        .into_iter()
        .map(|row| format!("| {} |\n", row.map(|cell| escaped(&cell)).join(" | ")))
        .collect();
    let more = rows
        .len()
        .checked_sub(most)
        .filter(|&more| more > 0)
        .map(|more| format!("\nAnd {more} more.\n"));
    if rows.is_empty() {
        String::new()
    } else {
        format!(
            "\n### {title}\n\n| {} |\n{}|\n{}{}",
            header.join(" | "),
            "|---".repeat(N),
            rows[..rows.len().min(most)].concat(),
            more.unwrap_or_default()
        )
    }
}

pub fn of_run(report: &Report) -> String {
    let device = report.device().map(|device| format!("{device}, ")).unwrap_or_default();
    let firmware = report.firmware.as_deref().unwrap_or("unknown");
    let mut text = format!(
        "## {}: {}\n\n{}\n\n{}\n",
        report.status().name(),
        escaped(&report.profile),
        escaped(&format!("{device}{}, firmware {firmware}, seed {}.", report.target, report.seed)),
        report.counts()
    );
    text.extend(report.scale_warning().map(|warning| format!("\n**{warning}**\n")));
    let changed =
        report.restore.iter().filter(|restoration| restoration.state == RestoreState::LeftChanged);
    text += &table(
        "Left changed",
        ["Point", "State"],
        changed.map(|left| [left.point.clone(), left.detail.clone()]),
        MOST_ROWS,
    );
    for (title, items) in report.baseline.iter().flat_map(|diff| diff.sections()) {
        text += &table(
            title,
            ["Kind", "What"],
            items.iter().map(|item| [item.kind.clone(), item.line()]),
            MOST_ROWS,
        );
    }
    for (title, is_known) in [("Findings", false), ("Known from the baseline", true)] {
        let entries = report.broken().filter(|entry| report.is_known(entry) == is_known);
        let rows = entries.flat_map(|entry| {
            entry.open_findings().map(move |finding| {
                [
                    entry.verdict.name().into(),
                    entry.id.clone(),
                    report.place(finding).unwrap_or_default(),
                    finding.expected.clone(),
                    finding.actual.clone(),
                ]
            })
        });
        text += &table(title, ["Verdict", "Check", "At", "Expected", "Actual"], rows, MOST_ROWS);
    }
    text +=
        &table("Measurements", ["Name", "Value", "Check"], report.measurement_rows(), MOST_ROWS);
    let stale = report.waivers.iter().filter(|waiver| waiver.state != Use::Used);
    text += &table(
        "Waivers to look at",
        ["State", "Waiver"],
        stale.map(|used| [used.state.name().into(), used.waiver.describe()]),
        MOST_ROWS,
    );
    let unjudged =
        [Verdict::Inconclusive, Verdict::Waived, Verdict::Skip].into_iter().flat_map(|verdict| {
            report.by_reason(verdict).into_iter().map(move |(reason, ids)| {
                [verdict.name().into(), ids.len().to_string(), reason.into()]
            })
        });
    text + &table("Not judged", ["Verdict", "Checks", "Why"], unjudged, MOST_ROWS)
}
