//! The report that a person reads: failures first, the verdict last.

use std::path::Path;

use itertools::{Itertools, chain};

use super::Report;
use super::console::{BAD, DIM, DOUBTFUL, GOOD, STRONG, harmless, last_line, quoted, style_of};
use super::stored::{Entry, FILE_NAME};
use super::untested::describe_untested;
use super::wording::scale_warning;
use crate::link::{Target, quirks};
use crate::probe::Units;
use crate::run::{Plan, Use, Verdict};
use crate::safety::{Restoration, RestoreState};

/// The most findings of a check that a terminal shows. The rest are in report.json.
const MAX_FINDINGS: usize = 8;
const MAX_AFFECTED: usize = 10;
const MAX_RESTORED_LINES: usize = 4;
const MAX_NAMED_CHECKS: usize = 6;

pub fn describe_run(plan: &Plan, report: &Report, folder: &Path) -> String {
    let mut parts =
        vec![heading(plan, Some(report)), setpoints(report), super::curtailments::describe(report)];
    parts.push(
        report
            .provenance
            .notes
            .iter()
            .map(|note| format!("{DOUBTFUL}NOTE{DOUBTFUL:#} {note}"))
            .join("\n"),
    );
    let (known, news): (Vec<&Entry>, Vec<&Entry>) =
        report.broken().partition(|entry| report.is_known(entry));
    let is_told_elsewhere =
        |entry: &Entry| news.iter().any(|other| Some(&other.id) == entry.same_cause_as.as_ref());
    parts.extend(
        news.iter().filter(|entry| !is_told_elsewhere(entry)).map(|entry| failure(report, entry)),
    );
    let known: Vec<&str> = known.iter().map(|entry| entry.id.as_str()).collect();
    parts.extend(
        (!known.is_empty()).then(|| group(Verdict::Waived, "KNOWN", "from the baseline", &known)),
    );
    for verdict in [Verdict::Inconclusive, Verdict::Waived, Verdict::Skip] {
        let (label, reasons) = (verdict.name().to_uppercase(), report.by_reason(verdict));
        parts.push(reasons.iter().map(|(why, ids)| group(verdict, &label, why, ids)).join("\n"));
    }
    let reasons = report.checks.iter().filter_map(|entry| entry.reason.as_ref());
    for why in &report.unreachable {
        if !reasons.clone().any(|reason| reason.ends_with(why)) {
            parts.push(format!("{DOUBTFUL}UNREACHABLE{DOUBTFUL:#} {why}"));
        }
    }
    let required = Vec::from_iter(report.required_but_unjudged.iter().map(String::as_str));
    let why = "--require asks for a verdict on these";
    parts.extend(
        (!required.is_empty()).then(|| group(Verdict::Inconclusive, "REQUIRED", why, &required)),
    );
    let mut stale = report.waivers.iter().filter(|used| used.state != Use::Used).map(|used| {
        let (state, waiver) = (used.state.name().to_uppercase(), used.waiver.describe());
        format!("{DOUBTFUL}{state} WAIVER{DOUBTFUL:#} {}", harmless(&waiver))
    });
    parts.push(stale.join("\n"));
    let of_link = report.observations.iter().filter(|(name, what)| quirks::is_notable(name, what));
    let of_link = String::from_iter(of_link.map(|(name, what)| {
        format!("\n  {DIM}{:23}{DIM:#}  {}", &name[quirks::FAMILY.len()..], harmless(what))
    }));
    parts.extend((!of_link.is_empty()).then(|| format!("{STRONG}LINK{STRONG:#}{of_link}")));
    let row = |[name, value, _]: [String; 3]| format!("\n  {DIM}{name:23}{DIM:#}  {value}");
    let measured = String::from_iter(report.measurement_rows().map(row));
    parts.extend((!measured.is_empty()).then(|| format!("{STRONG}MEASURED{STRONG:#}{measured}")));
    parts.extend(report.baseline.as_ref().map(|diff| diff.describe()));
    if !plan.is_embedded() {
        parts.extend(count_writes(report));
    }
    parts.push(describe_restorations(&report.restore, folder));
    let last = last_line(report.status(), &report.counts(), "Report", &folder.join(FILE_NAME));
    parts.push(chain!(describe_untested([report]), [last]).join("\n"));
    parts.iter().filter(|part| !part.is_empty()).join("\n\n")
}

fn setpoints(report: &Report) -> String {
    let rows = Vec::from_iter(report.setpoint_rows());
    let Some(width) = rows.iter().map(|[name, ..]| name.chars().count()).max() else {
        return String::new();
    };
    let row = |[name, effect, detail]: &[String; 3]| {
        format!("\n  {:width$}  {effect:12}  {DIM}{}{DIM:#}", harmless(name), harmless(detail))
    };
    format!("{STRONG}CONTROLS{STRONG:#}{}", String::from_iter(rows.iter().map(row)))
}

pub(super) fn heading(plan: &Plan, report: Option<&Report>) -> String {
    let options = &plan.options;
    let profile = &plan.site.profile;
    let target = if options.target == Target::Sim {
        "the embedded simulator".into()
    } else {
        report.map_or(options.target.to_string(), |report| harmless(&report.target))
    };
    let mut text =
        format!("{STRONG}{} on {target}{STRONG:#}, {}", profile.name, units(plan, report));
    text.extend(report.and_then(Report::device).map(|device| format!(", {}", harmless(&device))));
    let firmware = report.and_then(|report| report.firmware.as_ref());
    text.extend(firmware.map(|firmware| format!(", firmware {}", harmless(firmware))));
    text.extend(options.fault.as_ref().map(|fault| format!(", fault {fault}")));
    text += &match report.and_then(|report| report.capture.as_ref()) {
        Some(capture) => format!(", as recorded in {}", harmless(capture)),
        None => format!(", seed {}", options.seed),
    };
    let warning = scale_warning(options.time_scale);
    text.extend(warning.map(|warning| format!("\n{DOUBTFUL}{warning}{DOUBTFUL:#}")));
    text
}

pub(super) fn units(plan: &Plan, report: Option<&Report>) -> String {
    let units = report.iter().flat_map(|report| &report.units).map(|entry| entry.unit);
    let units = Vec::from_iter(units.sorted().dedup());
    match (&plan.site.units[..], units.len()) {
        ([], 0) => "any unit that is found".into(),
        ([], _) => format!("unit {}", Units(units)),
        (named, _) => format!("unit {}", Units(named.into())),
    }
}

pub(super) fn failure(report: &Report, entry: &Entry) -> String {
    let style = style_of(entry.verdict);
    let verdict = entry.verdict.name().to_uppercase();
    let mut rows =
        vec![("requirement", entry.requirement.clone()), ("source", entry.source.clone())];
    for finding in entry.open_findings().take(MAX_FINDINGS) {
        rows.extend(report.place(finding).map(|place| ("at", place)));
        rows.extend([("expected", finding.expected.clone()), ("actual", finding.actual.clone())]);
        rows.extend(report.affected(finding, MAX_AFFECTED).map(|places| ("affects", places)));
        rows.extend(finding.sighting().map(|sighting| ("seen", sighting)));
    }
    let open = entry.open_findings().count();
    if open > MAX_FINDINGS {
        rows.push(("", format!("and {} more in {FILE_NAME}", open - MAX_FINDINGS)));
    }
    if open < entry.findings.len() {
        rows.push(("waived", format!("{} more", entry.findings.len() - open)));
    }
    let others = report.broken().filter(|other| other.same_cause_as.as_ref() == Some(&entry.id));
    let others = Vec::from_iter(others.map(|other| other.id.as_str()));
    rows.extend((!others.is_empty()).then(|| ("also breaks", some_of(&others))));
    rows.extend(entry.sequence.clone().map(|steps| ("sequence", steps)));
    rows.extend(entry.replay.clone().map(|command| ("replay", command)));
    let rows =
        rows.iter().map(|(label, text)| format!("\n  {DIM}{label:11}{DIM:#}  {}", harmless(text)));
    format!("{style}{verdict}{style:#} {STRONG}{}{STRONG:#}{}", entry.id, rows.collect::<String>())
}

fn group(verdict: Verdict, label: &str, reason: &str, ids: &[&str]) -> String {
    let style = style_of(verdict);
    format!("{style}{label}{style:#} {}\n  {DIM}{}{DIM:#}", harmless(reason), some_of(ids))
}

fn some_of(ids: &[&str]) -> String {
    let mut named = ids[..ids.len().min(MAX_NAMED_CHECKS)].join(", ");
    if ids.len() > MAX_NAMED_CHECKS {
        named += &format!(" and {} more", ids.len() - MAX_NAMED_CHECKS);
    }
    named
}

pub(super) fn count_writes(report: &Report) -> Option<String> {
    let most = report.writes.iter().max_by_key(|count| count.total())?;
    Some(format!(
        "Writes: {} to {} points, restores included. The most to one point was {}, to {}.",
        report.write_requests,
        report.writes.len(),
        most.total(),
        harmless(&most.point)
    ))
}

pub fn describe_restorations(restorations: &[Restoration], folder: &Path) -> String {
    let line = |restoration: &Restoration| {
        let Restoration { unit, point, span, state, detail, .. } = restoration;
        let label = match state {
            RestoreState::LeftChanged => format!("{BAD}LEFT CHANGED{BAD:#}"),
            RestoreState::Yielded => format!("{DOUBTFUL}YIELDED{DOUBTFUL:#}"),
            _ => format!("{GOOD}RESTORE{GOOD:#}"),
        };
        let is_named = point.ends_with(&span.to_string());
        let address = if is_named { String::new() } else { format!(" ({})", span.address) };
        format!("{label} unit {unit}, {point}{address}: {detail}")
    };
    let (plain, notable): (Vec<_>, Vec<_>) =
        restorations.iter().partition(|restoration| restoration.state == RestoreState::Restored);
    let mut lines: Vec<String> = match plain.len() {
        ..=MAX_RESTORED_LINES => plain.into_iter().map(line).collect(),
        count => vec![format!("{GOOD}RESTORE{GOOD:#} {count} points are back at their old values")],
    };
    lines.extend(notable.into_iter().map(line));
    let command = format!("regcheck restore {}", quoted(&folder.to_string_lossy()));
    if restorations.iter().any(|restoration| restoration.in_doubt) {
        lines.push(format!(
            "If no other controller has written, put the old values back: {STRONG}{command} --no-other-controller{STRONG:#}\n\
             If one has, close the journal: {STRONG}{command} --abandon{STRONG:#}"
        ));
    }
    let is_stuck = |left: &Restoration| left.state == RestoreState::LeftChanged && !left.in_doubt;
    if restorations.iter().any(is_stuck) {
        lines.push(format!(
            "Once the device answers and takes writes, run: {STRONG}{command}{STRONG:#}\n\
             If it has moved, add --target. If it is gone, or you have set it right by hand, add --abandon."
        ));
    }
    lines.join("\n")
}
