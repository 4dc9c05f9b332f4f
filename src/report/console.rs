//! Writing to the terminal. Colour is dropped in a pipe and under `NO_COLOR`.

pub use crate::platform::quoted;
use std::io::Write;
use std::path::Path;

use anstyle::{AnsiColor, Style};

use crate::run::{Status, Verdict};

pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub const STRONG: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();

pub fn style_of(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Fail => BAD,
        Verdict::Warn | Verdict::Inconclusive => DOUBTFUL,
        Verdict::Pass => GOOD,
        Verdict::Skip | Verdict::Waived => DIM,
    }
}

pub fn style_of_status(status: Status) -> Style {
    use Status::*;
    match status {
        Fine => GOOD.bold(),
        Failed | LeftChanged | Usage => BAD,
        Interrupted | NoVerdict => DOUBTFUL,
    }
}

/// The line that a command ends with: its status, what it counted, and the file that has more.
pub fn last_line(status: Status, counts: &str, label: &str, file: &Path) -> String {
    let style = style_of_status(status);
    format!("{style}{}{style:#}: {counts}. {label}: {}", status.name(), file.display())
}

/// Text from a device or a file, without the characters that could steer a terminal.
pub fn harmless(text: &str) -> String {
    text.replace(crate::codec::is_steering, "\u{FFFD}")
}

/// Writes a line to stdout. A closed pipe is no reason to stop, least of all before a restore.
pub fn say(text: impl AsRef<str>) {
    let _ = writeln!(anstream::stdout(), "{}", text.as_ref());
}

/// Writes a line to stderr.
pub fn complain(text: impl AsRef<str>) {
    let _ = writeln!(anstream::stderr(), "{}", text.as_ref());
}

/// Rows in aligned columns. Only the last column may be styled.
pub fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or_default()
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_aligned_by_characters() {
        let rows = [["°C", "x"], ["kvar", ""]].map(|row| row.map(String::from));
        assert_eq!(table(rows), "°C    x\nkvar");
    }

    #[test]
    fn a_device_cannot_steer_the_terminal() {
        assert_eq!(harmless("a\u{1B}[2Jb"), "a\u{FFFD}[2Jb");
    }
}
