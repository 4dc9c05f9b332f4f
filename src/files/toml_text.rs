//! Parses a user's TOML in bounded memory, and points at the place of a mistake.

use std::fmt;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};
use toml_parser::lexer::TokenKind;

use super::require_known_format;
use crate::codec::is_steering;
use crate::error::Mistake;

/// The bytes that parsing may take, and what it takes for each part of a file, as measured.
const MOST_MEMORY: usize = 140 << 20;
const TOKEN_COST: usize = 52;
const VALUE_COST: usize = 48;
const ARRAY_COST: usize = 240;
const TABLE_COST: usize = 1250;
/// What parsing may cost for each point of the largest map, beyond the rest, so that a profile can
/// use all its keys.
const POINT_ALLOWANCE: usize = 9000;
pub const MOST_POINTS: usize = 20_000;

/// Reads one of our TOML files, once its `format` is known to be one that this release has.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T, Mistake> {
    parse_toml_without(text, |_| false)
}

/// Leaves out the top-level keys that someone else reads.
pub fn parse_toml_without<T: DeserializeOwned>(
    text: &str,
    mut is_left_out: impl FnMut(&str) -> bool,
) -> Result<T, Mistake> {
    let syntax = |error: toml::de::Error| match error.span() {
        Some(place) => at_line(text, place, error.message().trim_end()),
        None => excerpt(error.message(), 400).into(),
    };
    require_bounded(text)?;
    let mut file = DeTable::parse(text).map_err(syntax)?;
    if let Some(format) = file.get_ref().get("format") {
        let format = u32::deserialize(toml::de::ValueDeserializer::from(format.clone()));
        require_known_format(format.map_err(syntax)?)?;
    }
    let kept =
        std::mem::take(file.get_mut()).into_iter().filter(|(key, _)| !is_left_out(key.get_ref()));
    *file.get_mut() = kept.collect();
    file.get_mut().iter_mut().for_each(|(_, value)| make_printable(value.get_mut()));
    T::deserialize(toml::de::Deserializer::from(file)).map_err(syntax)
}

/// Refuses a file that would take too much memory. The parser holds the whole file as a tree, which
/// for a mass of tiny values is 80 times its size.
fn require_bounded(text: &str) -> Result<(), Mistake> {
    let (mut cost, mut dots, mut points) = (0, 0usize, 0);
    for token in toml_parser::Source::new(text).lex() {
        let (before, rest) = text.split_at_checked(token.span().start()).unwrap_or_default();
        cost += TOKEN_COST
            + match token.kind() {
                TokenKind::Dot => {
                    dots += 1;
                    0
                }
                TokenKind::LeftCurlyBracket => TABLE_COST,
                // Each dot of a key opens a table, and so may a header.
                TokenKind::Equals => std::mem::take(&mut dots) * TABLE_COST,
                TokenKind::RightSquareBracket => {
                    std::mem::take(&mut dots).saturating_sub(1) * TABLE_COST
                }
                TokenKind::LeftSquareBracket
                    if before.trim_end_matches([' ', '\t']).ends_with('\n') =>
                {
                    TABLE_COST
                }
                TokenKind::LeftSquareBracket => ARRAY_COST,
                TokenKind::Comma | TokenKind::Newline => {
                    dots = 0;
                    0
                }
                TokenKind::Whitespace | TokenKind::Comment | TokenKind::RightCurlyBracket => 0,
                _ => {
                    points += usize::from(rest.starts_with("address") && points < MOST_POINTS);
                    VALUE_COST
                }
            };
        if cost > MOST_MEMORY + points * POINT_ALLOWANCE {
            return Err("it holds more values than regcheck reads from one file".into());
        }
    }
    Ok(())
}

/// Texts end up on terminals and in reports. The parser limits how deep values nest.
fn make_printable(value: &mut DeValue<'_>) {
    let is_hidden = |c: char| is_steering(c) && c != '\n';
    match value {
        DeValue::String(text) if text.contains(is_hidden) => {
            *text = text.replace(is_hidden, " ").into()
        }
        DeValue::Array(items) => items.iter_mut().for_each(|item| make_printable(item.get_mut())),
        DeValue::Table(table) => {
            table.iter_mut().for_each(|(_, item)| make_printable(item.get_mut()))
        }
        _ => {}
    }
}

/// A mistake that says `what` is wrong at these bytes of the text, and shows their line.
pub fn at_line(text: &str, bytes: std::ops::Range<usize>, what: impl fmt::Display) -> Mistake {
    const BEFORE: usize = 100;
    let before = &text[..text.floor_char_boundary(bytes.start)];
    let line = before.bytes().filter(|&byte| byte == b'\n').count() + 1;
    let line_start = before.rfind('\n').map_or(0, |end| end + 1);
    let start = text.ceil_char_boundary(line_start.max(before.len().saturating_sub(BEFORE)));
    let source = excerpt(text[start..].lines().next().unwrap_or_default().trim(), 160);
    let cut = if start > line_start { "…" } else { "" };
    format!("line {line}: {}\n{line:>4} | {cut}{source}", excerpt(&what.to_string(), 900)).into()
}

/// The start of a text that may be of any length, and hold anything.
fn excerpt(text: &str, most: usize) -> String {
    let shown = text.chars().filter(|&c| !is_steering(c) || c == '\n').take(most);
    shown.chain(text.chars().nth(most).map(|_| '…')).collect()
}
