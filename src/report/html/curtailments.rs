//! The table of curtailments, and a chart for each.

use maud::{Markup, html};

use super::page::table;
use super::power_chart::{ClockAxis, figure};
use crate::model::{Calendar, Compliance, Curtailment};
use crate::report::Report;
use crate::report::curtailments::{HEADER, cells};

fn tone(verdict: Compliance) -> &'static str {
    match verdict {
        Compliance::Followed => "pass",
        Compliance::NotFollowed => "fail",
        Compliance::Unknown => "dim",
        Compliance::Partly | Compliance::Lapsed | Compliance::Refused => "warn",
    }
}

pub fn section(report: &Report) -> Markup {
    if report.curtailment_rows().is_empty() {
        return html! {};
    }
    let zone = report.provenance.time_zone.as_deref().unwrap_or("UTC");
    let calendar: Calendar = zone.parse().unwrap_or_default();
    let rows = || report.curtailment_rows().iter().enumerate();
    // A row without a chart has its reason below the table only if there is more to say.
    let has_details =
        |row: &Curtailment| row.chart.is_some() || row.verdict != Compliance::Followed;
    let row_of_table = |(place, row): (usize, &Curtailment)| {
        let mut all = cells(row).map(|cell| html! { (cell) });
        let target = has_details(row).then(|| format!("#curtailment-{}", place + 1));
        all[6] =
            html! { a class={ "tag " (tone(row.verdict)) } href=[target] { (row.verdict.name()) } };
        all
    };
    let time_scale = report.scale();
    let chart = |row: &Curtailment| {
        let start = calendar.parse(row.start.as_deref()?)?;
        Some(figure(row.chart.as_ref()?, &ClockAxis { calendar: &calendar, start, time_scale }))
    };
    html! {
        h2 { "Curtailments" }
        (table("", HEADER, rows().map(row_of_table)))
        p.dim { "Times are in " (zone) ". The limit is in percent of the nominal power. The excess is the energy above the limit. It includes the time in which the plant came down." }
        @for (place, row) in rows().filter(|(_, row)| has_details(row)) {
            @let [start, _, _, limit, ..] = cells(row);
            section class={ "curtailment " (tone(row.verdict)) } id={ "curtailment-" (place + 1) } {
                h3 { span.tag { (row.verdict.name()) } " " (limit) " from " (start) }
                p { (row.reason) }
                p.dim { "The limit was written to " (row.point) " (" (row.address) ") of unit " (row.unit) ", in packet " (row.packet) "." }
                @if let Some(chart) = chart(row) { (chart) }
            }
        }
    }
}
