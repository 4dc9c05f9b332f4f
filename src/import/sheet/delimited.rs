//! Text with commas, semicolons, tabs or bars between the columns.

use encoding_rs::{Encoding, WINDOWS_1252};

use super::{MOST_COLUMNS, MOST_ROWS, Row, Sheet, tidy};
use crate::error::Mistake;
use crate::files;
use crate::import::Import;
use crate::import::listing::likeness;

/// How many rows it takes to tell which delimiter a file has.
const TRIAL_ROWS: usize = 400;

pub fn load(bytes: &[u8], options: &Import) -> Result<Sheet, Mistake> {
    let (text, encoding) = decode(bytes, options.encoding)?;
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if text.lines().count() > MOST_ROWS {
        return Err(format!("it has more than {MOST_ROWS} rows").into());
    }
    let delimiters = [(b'|', "bars"), (b',', "commas"), (b';', "semicolons"), (b'\t', "tabs")];
    let fit = |(delimiter, _): &(u8, &str)| {
        likeness(
            &Vec::from_iter(split(&text, *delimiter).take(TRIAL_ROWS).map(|(row, _)| row)),
            options,
        )
    };
    let (delimiter, name) = delimiters.into_iter().max_by_key(fit).unwrap_or(delimiters[1]);
    let closed = |(row, takes_in_rows): (Row, bool)| {
        if takes_in_rows {
            Err(format!(
                "row {}: a quotation mark is not closed, and takes in the rows after it",
                row.number
            ))
        } else {
            Ok(row)
        }
    };
    Ok(Sheet {
        rows: split(&text, delimiter).map(closed).collect::<Result<_, _>>()?,
        name: None,
        how_read: format!("The file was read as {encoding}, with {name} between its columns."),
    })
}

/// Each row, and whether one of its cells seems to hold further rows.
fn split(text: &str, delimiter: u8) -> impl Iterator<Item = (Row, bool)> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    reader.into_records().flatten().map(move |record| {
        // The reader's position is that of the blank lines before a row.
        let (line, byte) =
            record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        let rest = text.as_bytes().get(byte..).unwrap_or_default();
        let number = line + rest.iter().take_while(|&&byte| byte == b'\n').count();
        let holds_a_row = |cell: &str| {
            cell.lines().skip(1).any(|line| {
                line.bytes().filter(|&byte| byte == delimiter).count() > 1
                    && line.starts_with(|c: char| c.is_ascii_digit())
                    && !lazy_regex::regex_is_match!(r"^\w+\s*[=:]", line)
            })
        };
        // A table in Markdown may set its cells in bold or as code.
        let marks: &[char] = if delimiter == b'|' { &['`', ' '] } else { &[] };
        let plain = |cell: &str| {
            tidy(cell.trim_matches(marks).trim_start_matches("**").trim_end_matches("**"))
        };
        let cells = record.iter().take(MOST_COLUMNS).map(plain).collect();
        (Row { number, cells }, record.iter().any(holds_a_row))
    })
}

/// The text of a file, with the name of its encoding.
fn decode(
    bytes: &[u8],
    given: Option<&'static Encoding>,
) -> Result<(String, &'static str), Mistake> {
    let decoded = |encoding: &'static Encoding| encoding.decode_with_bom_removal(bytes).0.into();
    // Text in a code page is hardly ever valid UTF-8 by chance.
    let is_mostly_utf8 = || {
        let chunks = || bytes.utf8_chunks();
        let valid = chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii());
        valid.count() > chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
    };
    match (given, files::decode(bytes)) {
        (Some(encoding), _) => Ok((decoded(encoding), encoding.name())),
        (None, Ok(unicode)) => Ok(unicode),
        (None, Err(line)) if is_mostly_utf8() => Err(format!(
            "row {line} is not UTF-8, though the other rows are; correct the row, or give the --encoding"
        ).into()),
        (None, Err(_)) => {
            Ok((decoded(WINDOWS_1252), "Windows-1252, assumed since it is not UTF-8 (--encoding)"))
        }
    }
}
