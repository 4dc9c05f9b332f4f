//! The usual spellings of addresses, types, access and tables.

use crate::codec::Kind;
use crate::error::Mistake;
use crate::wire::Table;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    ReadWrite,
    Write,
}

fn key(text: &str) -> String {
    text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

/// The first number, and the last of a range.
pub fn addresses(text: &str, are_hex: bool) -> Option<(u32, Option<u32>)> {
    let text = text
        .to_lowercase()
        .replace("to", "-")
        .replace("...", "-")
        .replace("..", "-")
        .replace([' ', '\''], "");
    let one = |text: &str| {
        if let Some(digits) =
            text.strip_prefix("0x").or(text.strip_suffix('h')).or(are_hex.then_some(text))
        {
            return u32::from_str_radix(digits, 16).ok();
        }
        // An address is whole, so a mark in it is a thousands separator or comes before zeros.
        match text.split_once(['.', ',']) {
            Some((high, low)) if low.len() == 3 && high.len() <= 3 => {
                format!("{high}{low}").parse().ok()
            }
            Some((whole, zeros)) if zeros.bytes().all(|digit| digit == b'0') => whole.parse().ok(),
            _ => text.parse().ok(),
        }
    };
    match text.split_once(['-', '–', '—', '/', '…', '~']) {
        Some((first, last)) => Some((one(first)?, Some(one(last)?))),
        None => Some((one(&text)?, None)),
    }
}

/// `words` settles a spelling that gives no width.
pub fn kind(text: &str, words: Option<u16>) -> Result<Kind, Mistake> {
    let key = key(text).replace("bit", "").replace("integer", "int");
    let (family, width): (String, String) = (
        key.chars().filter(|c| c.is_alphabetic()).collect(),
        key.chars().filter(char::is_ascii_digit).collect(),
    );
    let (kinds, usual) = match family.as_str() {
        "string" | "str" | "ascii" | "char" | "text" | "utf" => return Ok(Kind::String),
        "bool" | "boolean" | "coil" => return Ok(Kind::Bool),
        "" if text.eq_ignore_ascii_case("bit") => return Ok(Kind::Bool),
        "u" | "uint" | "ui" | "unsigned" | "unsignedint" | "uintt" | "enum" | "field" | "map"
        | "mask" | "pattern" | "acc" => ([Some(Kind::U16), Some(Kind::U32), Some(Kind::U64)], None),
        "word" | "ushort" => ([Some(Kind::U16), None, None], Some(1)),
        "dword" | "udint" => ([None, Some(Kind::U32), None], Some(2)),
        "i" | "s" | "int" | "sint" | "signed" | "signedint" | "intt" => {
            ([Some(Kind::I16), Some(Kind::I32), Some(Kind::I64)], None)
        }
        "short" => ([Some(Kind::I16), None, None], Some(1)),
        "dint" => ([None, Some(Kind::I32), None], Some(2)),
        "f" | "float" | "real" | "single" | "fp" => (
            [None, Some(Kind::F32), Some(Kind::F64)],
            words.filter(|&words| words == 4).or(Some(2)),
        ),
        "double" | "lreal" => ([None, None, Some(Kind::F64)], Some(4)),
        _ => {
            return Err(format!(
                "`{text}` is no type that we know, such as U16, S32, F32 or string"
            )
            .into());
        }
    };
    let words = if width.is_empty() {
        usual.or(words)
    } else {
        width.parse::<u16>().ok().filter(|bits| bits % 16 == 0).map(|bits| bits / 16)
    };
    kinds
        .into_iter()
        .flatten()
        .find(|kind| kind.words() == words)
        .ok_or(format!("`{text}` is not 16, 32 or 64 bits wide, or does not say which").into())
}

pub fn access(text: &str) -> Result<Access, Mistake> {
    match key(text).as_str() {
        "" | "r" | "ro" | "read" | "readonly" => Ok(Access::Read),
        "rw" | "wr" | "readwrite" | "readandwrite" | "writeread" => Ok(Access::ReadWrite),
        "w" | "wo" | "write" | "writeonly" => Ok(Access::Write),
        _ => Err(format!("the access `{text}` is none of R, RW and W").into()),
    }
}

/// By its name, or by the first function code that the cell gives.
pub fn table(text: &str) -> Result<Table, Mistake> {
    let key = key(text);
    let named = [
        ("discrete", Table::Discrete),
        ("input", Table::Input),
        ("coil", Table::Coil),
        ("holding", Table::Holding),
    ]
    .into_iter()
    .find(|(name, _)| key.contains(name));
    named
        .map(|(_, table)| table)
        .or_else(|| table_of_code(text))
        .ok_or(format!("`{text}` is none of holding, input, coil and discrete").into())
}

pub fn table_in_title(text: &str) -> Option<Table> {
    table_of_code(text.to_lowercase().split_once("function code")?.1)
}

fn table_of_code(text: &str) -> Option<Table> {
    let text = text.replace("0x", "");
    match text
        .split(|c: char| !c.is_ascii_digit())
        .find(|digits| !digits.is_empty())?
        .parse()
        .ok()?
    {
        6 | 10 | 16 => Some(Table::Holding),
        5 | 15 => Some(Table::Coil),
        code => Table::read_by(code),
    }
}

pub fn is_unused(name: &str) -> bool {
    ["reserved", "notused", "unused", "free", "spare", "reserviert"].contains(&key(name).as_str())
}
