//! Which of the four tables a cell, a title or a file's name speaks of.

use lazy_regex::{regex, regex_captures, regex_is_match};

use super::key;
use crate::error::Mistake;
use crate::wire::Table;

/// The table that a cell names, by its name or by its first function code.
pub fn table(text: &str) -> Result<Table, Mistake> {
    named(text)
        .or_else(|| of_code(*function_codes(text)?.first()?))
        .ok_or(format!("`{text}` is none of holding, input, coil and discrete").into())
}

pub fn named(text: &str) -> Option<Table> {
    let key = key(text);
    let names = [
        (regex!("coil|spule|discreteoutput|^(0x|co|c|do)$"), Table::Coil),
        (regex!("discrete|inputstatus|^(1x|di)$"), Table::Discrete),
        (regex!("holding|halte|^(4x+|hr|h|hold)$"), Table::Holding),
        (regex!("input|eingangsreg|^(3x+|ir|i)$"), Table::Input),
    ];
    let is_short = text.split_whitespace().count() <= 5;
    names.into_iter().find(|(name, _)| is_short && name.is_match(&key)).map(|(_, table)| table)
}

/// The function codes in a cell. `None` unless the cell holds nothing else. A 10 is 0x10, since
/// there is no function 10.
pub fn function_codes(text: &str) -> Option<Vec<u8>> {
    let text = text.to_lowercase();
    let code = |word: &str| {
        let (_, digits) = regex_captures!("^(?:fc|f)?(?:0x)?0?([1-6f]|1[0567]|23)h?$", word)?;
        match digits {
            "f" => Some(15),
            "10" => Some(16),
            "17" => Some(23),
            _ => digits.parse().ok(),
        }
    };
    let is_filler = |word: &str| ["", "fc", "r", "w", "or", "and", "read", "write"].contains(&word);
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !is_filler(word));
    words.map(code).collect::<Option<Vec<u8>>>().filter(|codes| !codes.is_empty())
}

fn of_code(code: u8) -> Option<Table> {
    match code {
        6 | 16 | 23 => Some(Table::Holding),
        5 | 15 => Some(Table::Coil),
        code => Table::read_by(code),
    }
}

/// The table that a title names. In running text, "input" alone may be a part of the plant. `None`
/// if it names several.
pub fn in_title(text: &str) -> Option<Table> {
    let text = text.to_lowercase().replace(['_', '-', '.'], " ");
    if let Some((_, code)) = regex_captures!(
        r"(?:function code|funktionscode|\bfunction|\bfc)s?[ :=(]*((?:0x)?[0-9]+h?)\b",
        &text
    ) {
        return of_code(*function_codes(code)?.first()?);
    }
    let mut names = regex!(r"\b(holding|input) ?regist|\bcoils\b|\bdiscrete ?(in|out)puts?\b")
        .find_iter(&text)
        .filter_map(|found| named(found.as_str()));
    let first = names.next().or_else(|| {
        regex_is_match!(r"^\W*(holding|coil)\W*$", &text).then(|| named(&text)).flatten()
    })?;
    names.all(|other| other == first).then_some(first)
}
