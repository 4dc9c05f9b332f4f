//! The curtailments of an audit, as rows for people and as curtailments.csv.

use std::path::Path;
use std::time::Duration;

use itertools::Itertools;

use super::Report;
use super::console::{BAD, DIM, DOUBTFUL, GOOD, STRONG, harmless};
use super::spreadsheet::csv_of;
use crate::codec::{counted, quantity};
use crate::error::Error;
use crate::files;
use crate::model::{Compliance, Curtailment};

pub const FILE_NAME: &str = "curtailments.csv";
pub const HEADER: [&str; 8] =
    ["Start", "End", "Client", "Limit", "Reached after", "Excess", "Verdict", "Whose fault"];
/// How many are printed. Those with a fault come first.
const MOST_LINES: usize = 12;

pub fn save(rows: &[Curtailment], folder: &Path) -> Result<(), Error> {
    #[rustfmt::skip]
    let header = ["start", "end", "client", "point", "limit", "reached_after", "excess_wh", "verdict", "fault", "reason", "unit", "address", "packet"];
    let cells = |row: &Curtailment| {
        let number = |number: Option<f64>| number.map(|number| number.to_string());
        let cells = [
            row.start.clone(),
            row.end.clone(),
            row.client.clone(),
            Some(row.point.clone()),
            number(row.limit),
            number(row.reached_after),
            number(row.excess_wh),
            Some(row.verdict.name().into()),
            row.fault.clone(),
            Some(row.reason.clone()),
            Some(row.unit.to_string()),
            Some(row.address.to_string()),
            Some(row.packet.to_string()),
        ];
        cells.map(Option::unwrap_or_default)
    };
    let table = csv_of([header.map(String::from)].into_iter().chain(rows.iter().map(cells)))?;
    files::write(&folder.join(FILE_NAME), table)
}

/// A date of RFC 3339 to the second, without its zone.
pub fn clock_of(date: &str) -> String {
    date.get(..19).unwrap_or(date).replace('T', " ")
}

/// The cells under `HEADER`.
pub fn cells(row: &Curtailment) -> [String; 8] {
    let start = row.start.as_deref().map_or(format!("line {}", row.packet), clock_of);
    let end = row.end.as_deref().map(clock_of).map(|end| {
        let same_day = start.get(..11).and_then(|day| end.strip_prefix(day));
        same_day.unwrap_or(&end).to_owned()
    });
    let time = |seconds: f64| {
        let whole = Duration::try_from_secs_f64(seconds.round()).unwrap_or_default();
        humantime::format_duration(whole).to_string()
    };
    [
        Some(start),
        end,
        row.client.clone(),
        row.limit.map(|limit| quantity((limit * 10.0).round() / 10.0, "%")),
        row.reached_after.map(time),
        row.excess_wh.map(|excess| format!("{:.1} kWh", excess / 1000.0)),
        Some(row.verdict.name().into()),
        row.fault.clone(),
    ]
    .map(Option::unwrap_or_default)
}

impl Report {
    pub fn curtailment_rows(&self) -> &[Curtailment] {
        self.curtailments.as_deref().unwrap_or_default()
    }

    /// How many curtailments have each verdict, in a sentence. `None` if there are none.
    pub fn count_curtailments(&self) -> Option<String> {
        let rows = self.curtailment_rows();
        let verdicts = rows.iter().map(|row| row.verdict).sorted().dedup_with_count();
        let counts =
            verdicts.map(|(count, verdict)| format!("{count} {}", verdict.name())).join(", ");
        let left_out = self.curtailments_left_out.map(|count| {
            format!(
                " Another {count} are not listed; choose a shorter time with --from and --until."
            )
        });
        let all = counted(rows.len(), "curtailment");
        (!rows.is_empty()).then(|| format!("{all}: {counts}.{}", left_out.unwrap_or_default()))
    }
}

/// The section for the terminal.
pub fn describe(report: &Report) -> String {
    let Some(counts) = report.count_curtailments() else { return String::new() };
    let rows = report.curtailment_rows();
    let chosen = rows.iter().enumerate().sorted_by_key(|(_, row)| !row.verdict.is_a_fault());
    let chosen = chosen.take(MOST_LINES).sorted_by_key(|&(place, _)| place);
    let line = |(_, row): (_, &Curtailment)| {
        let [start, end, _, limit, _, _, verdict, _] = cells(row);
        let style = match row.verdict {
            Compliance::Followed => GOOD,
            Compliance::NotFollowed => BAD,
            _ => DOUBTFUL,
        };
        let until = if end.is_empty() { end } else { format!(" to {end}") };
        let reason = harmless(&row.reason);
        format!(
            "\n  {start}{until}  {limit:>6}  {style}{verdict:12}{style:#}  {DIM}{reason}{DIM:#}"
        )
    };
    let more = (rows.len() > MOST_LINES).then(|| format!("\n  {FILE_NAME} has the others."));
    let zone = report.provenance.time_zone.as_deref().filter(|_| rows[0].start.is_some());
    let zone = zone.map(|zone| format!(" Times are in {zone}.")).unwrap_or_default();
    format!(
        "{STRONG}CURTAILMENTS{STRONG:#} {counts}{zone}{}",
        String::from_iter(chosen.map(line).chain(more))
    )
}
