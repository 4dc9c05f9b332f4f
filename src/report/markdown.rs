//! summary.md, for a CI job's page.

use super::console::harmless;
use super::{Report, curtailments, procedures};
use crate::run::{Use, Verdict};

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
    let text = String::from_iter(harmless(text).chars().map(escape));
    text.replace("://", "\\://").replace("www.", "www\\.")
}

/// A table with its title, or nothing if it has no rows.
pub fn table<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
    most: usize,
) -> String {
    let line = |row: [String; N]| format!("| {} |\n", row.map(|cell| escaped(&cell)).join(" | "));
    let mut rows = rows.into_iter();
    let shown = String::from_iter(rows.by_ref().take(most).map(line));
    let more = match rows.count() {
        0 if shown.is_empty() => return shown,
        0 => String::new(),
        more => format!("\nAnd {more} more.\n"),
    };
    format!("\n### {title}\n\n| {} |\n{}|\n{shown}{more}", header.join(" | "), "|---".repeat(N))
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
    text.extend(report.provenance.notes.iter().map(|note| format!("\n{}\n", escaped(note))));
    let rows = report.curtailment_rows().iter().map(curtailments::cells);
    text += &table("Curtailments", curtailments::HEADER, rows, MOST_ROWS);
    let changed = report.left_changed().map(|left| [left.point.clone(), left.detail.clone()]);
    text += &table("Left changed", ["Point", "State"], changed, MOST_ROWS);
    text += &table("Procedures", procedures::HEADER, report.procedure_rows(), MOST_ROWS);
    text += &table("Controls", ["Setpoint", "Effect", "Seen"], report.setpoint_rows(), MOST_ROWS);
    for (title, items) in report.baseline.iter().flat_map(|diff| diff.sections()) {
        let rows = items.iter().map(|item| [item.kind.clone(), item.line()]);
        text += &table(title, ["Kind", "What"], rows, MOST_ROWS);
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
    let refusing = report.acceptance_rows().filter(|[_, _, refused]| !refused.is_empty());
    text += &table("Refused values", ["Setting", "Took", "Refused"], refusing, MOST_ROWS);
    let stale = report.waivers.iter().filter(|waiver| waiver.state != Use::Used);
    let stale = stale.map(|used| [used.state.name().into(), used.waiver.describe()]);
    text += &table("Waivers to look at", ["State", "Waiver"], stale, MOST_ROWS);
    let unjudged =
        [Verdict::Inconclusive, Verdict::Waived, Verdict::Skip].into_iter().flat_map(|verdict| {
            report.by_reason(verdict).into_iter().map(move |(reason, ids)| {
                [verdict.name().into(), ids.len().to_string(), reason.into()]
            })
        });
    text + &table("Not judged", ["Verdict", "Checks", "Why"], unjudged, MOST_ROWS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_a_device_is_no_markup_and_no_link() {
        assert_eq!(escaped("<b>|[a](x://y)"), r"&lt;b&gt;\|\[a\](x\://y)");
    }

    #[test]
    fn a_table_is_cut_and_says_so() {
        let of = |rows: usize| table("T", ["A"], vec![["x".to_owned()]; rows], 1);
        assert_eq!(of(0), "");
        assert_eq!(of(3), "\n### T\n\n| A |\n|---|\n| x |\n\nAnd 2 more.\n");
    }
}
