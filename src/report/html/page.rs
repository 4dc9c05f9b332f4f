//! What all pages are made of.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::run::Status;

const STYLE: &str = include_str!("style.css");

pub fn tone(status: Status) -> &'static str {
    match status {
        Status::Fine => "pass",
        Status::Failed | Status::LeftChanged => "fail",
        _ => "warn",
    }
}

/// A whole page. `lines` stand below the title.
pub fn page(title: &str, status: Status, lines: &[String], body: Markup) -> String {
    page_with(title, Some(status), lines, body)
}

/// A page that gives no verdict.
pub fn plain_page(title: &str, lines: &[String], body: Markup) -> String {
    page_with(title, None, lines, body)
}

fn page_with(title: &str, status: Option<Status>, lines: &[String], body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header class=(status.map_or("skip", tone)) {
                    h1 { @if let Some(status) = status { span.tag { (status.name()) } " " } (title) }
                    @for line in lines { p { (line) } }
                }
                (body)
            }
        }
    };
    page.into_string()
}

/// A table with its title, or nothing if it has no rows.
pub fn table<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl IntoIterator<Item = [impl maud::Render; N]>,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if !rows.is_empty() {
            @if !title.is_empty() { h2 { (title) } }
            table {
                thead { tr { @for name in header { th { (name) } } } }
                @for row in rows { tr { @for cell in row { td { (cell) } } } }
            }
        }
    }
}

/// One entry of a chart's legend.
pub fn key(colour: &str, name: &str) -> Markup {
    html! { span.key { i style={ "background: " (colour) } {} (name) } " " }
}

pub fn facts<'a>(rows: impl IntoIterator<Item = (&'a str, Option<String>)>) -> Markup {
    html! { table.facts { @for (name, value) in rows { @if let Some(value) = value { tr { th { (name) } td { (value) } } } } } }
}
