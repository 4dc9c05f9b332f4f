//! The names of data types, and of word orders.

use lazy_regex::{regex, regex_captures, regex_is_match};

use super::key;
use crate::codec::{Kind, WordOrder};
use crate::error::Mistake;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DataType {
    pub kind: Kind,
    pub order: Option<WordOrder>,
    /// The number in `string[6]` or `uint16[4]`.
    pub count: Option<u16>,
    /// Whether the count is more likely of characters than of registers.
    pub counts_characters: bool,
    pub is_byte: bool,
    /// Whether it holds the power of ten that scales other points.
    pub is_exponent: bool,
    pub is_misspelt: bool,
}

impl DataType {
    pub fn of(kind: Kind) -> Self {
        Self {
            kind,
            order: None,
            count: None,
            counts_characters: false,
            is_byte: false,
            is_exponent: false,
            is_misspelt: false,
        }
    }
}

const SWAPPED_BYTES: &str = "swaps the bytes of a register, which a profile cannot hold";

/// The type that a cell names. `words` settles a spelling that gives no width.
pub fn data_type(text: &str, words: Option<u16>) -> Result<DataType, Mistake> {
    if let Some((_, order, count, code)) =
        regex_captures!(r"^([<>!])(\d*)([bBhHiIlLqQfds?])$", text)
    {
        let found = if order != "<" { python_struct(count, code) } else { None };
        return found.ok_or(format!("`{text}` {SWAPPED_BYTES}").into());
    }
    let lower = text.to_lowercase();
    let plain =
        regex!(r"ieee[ -]?754|utf-?8\b").replace_all(&lower, |found: &lazy_regex::Captures| {
            if found[0].starts_with("utf") { "text" } else { "" }
        });
    let plain = if plain.trim().is_empty() && !lower.is_empty() { "float".into() } else { plain };
    if let Some(string) = string(&plain) {
        return Ok(string);
    }
    let array = regex_captures!(r"^(.*\d.*?)\s*[\[*×]\s*(\d+)\]?$", &plain);
    let key = key(array.map_or(&plain, |(_, element, _)| element));
    let count = array.and_then(|(.., count)| count.parse().ok());
    let ordered = || {
        let (_, name, order) = regex_captures!(
            "^(.+?)(be|le|sw|swap|swapped|abcd|cdab|badc|dcba|r|lsw|msw|inverse|bigendian)$",
            &key
        )?;
        let order = match order {
            "be" | "abcd" | "msw" | "bigendian" => Ok(WordOrder::HighFirst),
            "le" | "badc" | "dcba" => Err(format!("`{text}` {SWAPPED_BYTES}").into()),
            _ => Ok(WordOrder::LowFirst),
        };
        let number = number(name, words)?;
        Some(order.map(|order| number.map(|number| DataType { order: Some(order), ..number })))
    };
    let unknown = || {
        format!("`{text}` is no type that we know; say what it is, such as --type \"{text}=U16\"")
    };
    let found = number(&key, words).map(Ok).or_else(ordered).ok_or_else(unknown)?;
    found.and_then(|found| {
        found.map(|found| DataType { count, ..found }).ok_or_else(|| {
            format!(
                "`{text}` is not 16, 32 or 64 bits wide, or does not say which; say what it is, such as --type \"{text}=S16\""
            )
            .into()
        })
    })
}

/// Whether the text names a type, be it one that needs a length or that we cannot hold.
pub fn is_type(text: &str) -> bool {
    [1, 2].iter().any(|&words| data_type(text, Some(words)).is_ok())
        || regex_is_match!(r"^(<\d*\w|(u?int\d+|float\d*|double)_?le)$"i, text)
}

fn string(text: &str) -> Option<DataType> {
    let (_, name, bracket, count) = regex_captures!(
        r"^(string|str|ascii|asc|chars?|text|txt|zeichenkette)(?:le|be)?(?:[ _-]?(?:string|text))?[ _-]*([\[(*x]?)\s*(\d*)\s*[\])]?$",
        text
    )?;
    Some(DataType {
        count: count.parse().ok(),
        counts_characters: bracket.is_empty() || name.starts_with("char"),
        ..DataType::of(Kind::String)
    })
}

/// The numeric type of a spelling. `None` for an unknown family, `Some(None)` for a width that it
/// cannot have.
fn number(key: &str, words: Option<u16>) -> Option<Option<DataType>> {
    const UNSIGNED: [Kind; 3] = [Kind::U16, Kind::U32, Kind::U64];
    const SIGNED: [Kind; 3] = [Kind::I16, Kind::I32, Kind::I64];
    const FLOAT: [Kind; 3] = [Kind::F32, Kind::F64, Kind::F64];
    if regex_is_match!("^(1?bit|bool|boolean|coil|binary|digital)$", key) {
        return Some(Some(DataType::of(Kind::Bool)));
    }
    let key = regex!("bits?$|bits?(u|s|in|f[lp])").replace(key, "$1").replace("integer", "int");
    let family: String = key.chars().filter(|c| !c.is_ascii_digit()).collect();
    let width: String = key.chars().filter(char::is_ascii_digit).collect();
    let bits_of_words = words.and_then(|words| words.checked_mul(16));
    let (kinds, usual) = match family.as_str() {
        "u" | "uint" | "ui" | "unsigned" | "unsignedint" | "intunsigned" | "uintt" | "acc"
        | "unit" | "un" => (UNSIGNED, bits_of_words),
        "enum" | "enumeration" | "bitfield" | "bitmap" | "bitmask" | "bitpattern" | "flags"
        | "bitflags" | "mask" | "hex" | "count" | "e" | "bf" => {
            (UNSIGNED, bits_of_words.or(Some(16)))
        }
        "word" | "uword" | "ushort" | "unsignedshort" | "unsignedword" => (UNSIGNED, Some(16)),
        "dword" | "udword" | "udint" | "ipaddr" => (UNSIGNED, Some(32)),
        "ulong" | "unsignedlong" => (UNSIGNED, bits_of_words.or(Some(32))),
        "qword" | "uqword" | "lword" | "ulint" => (UNSIGNED, Some(64)),
        "byte" | "ubyte" | "usint" | "uchar" | "unsignedchar" => (UNSIGNED, Some(8)),
        "i" | "s" | "int" | "sint" | "si" | "signed" | "signedint" | "intsigned" | "intt"
        | "in" => (SIGNED, bits_of_words),
        "short" | "sshort" | "sword" | "signedshort" | "signedword" | "sunssf" => {
            (SIGNED, Some(16))
        }
        "dint" | "sdword" => (SIGNED, Some(32)),
        "long" | "slong" | "signedlong" => (SIGNED, bits_of_words.or(Some(32))),
        "lint" | "sqword" => (SIGNED, Some(64)),
        "f" | "float" | "flt" | "floatingpoint" | "real" | "single" | "fp" => {
            (FLOAT, bits_of_words.filter(|&bits| bits == 64).or(Some(32)))
        }
        "double" | "lreal" => (FLOAT, Some(64)),
        _ => return None,
    };
    let bits = if width.is_empty() { usual } else { width.parse().ok() };
    let fits = |kind: &Kind| kind.words().map(|words| words * 16) == bits.map(|bits| bits.max(16));
    let kind =
        if bits.is_some_and(|bits| bits % 8 == 0) { kinds.into_iter().find(fits) } else { None };
    let is_misspelt = ["unit", "in", "un"].contains(&family.as_str());
    (!is_misspelt || !width.is_empty()).then(|| {
        kind.map(|kind| DataType {
            is_byte: bits == Some(8),
            is_exponent: family == "sunssf",
            is_misspelt,
            ..DataType::of(kind)
        })
    })
}

fn python_struct(count: &str, code: &str) -> Option<DataType> {
    let name = match code {
        "s" => return string(&format!("char[{count}]")),
        "?" => "bool",
        "b" => "i8",
        "B" => "u8",
        "h" => "i16",
        "H" => "u16",
        "i" | "l" => "i32",
        "I" | "L" => "u32",
        "q" => "i64",
        "Q" => "u64",
        "f" => "f32",
        _ => "f64",
    };
    Some(DataType { count: count.parse().ok(), ..number(name, None)?? })
}

/// The word order that a cell gives. `of_words` says that the column's header speaks of words, not
/// of bytes.
pub fn order(text: &str, of_words: bool) -> Result<WordOrder, Mistake> {
    let key = key(text);
    if regex_is_match!("^(ab|abcd|abcdefgh|1234|be|big|bigendian|(high|hi|msw|msb).*)$", &key) {
        Ok(WordOrder::HighFirst)
    } else if regex_is_match!("^(cdab|ghefcdab|3412|word|wordswap.*|(low|lo|lsw).*)$", &key)
        || of_words && regex_is_match!("^(le|little|littleendian|swap|swapped)$", &key)
    {
        Ok(WordOrder::LowFirst)
    } else if regex_is_match!("^(ba|badc|dcba|2143|4321|byte|byteswap.*|wordbyte)$", &key) {
        Err(format!("`{text}` {SWAPPED_BYTES}").into())
    } else {
        match super::access::flag(text) {
            Ok(false) => Ok(WordOrder::HighFirst),
            Ok(true) if of_words => Ok(WordOrder::LowFirst),
            _ => Err(format!(
                "`{text}` does not say whether words or bytes are swapped; if words are, give --word-order low-first"
            )
            .into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::codec::WordOrder::{HighFirst, LowFirst};

    #[rstest]
    #[case("uint16be", Kind::U16, Some(HighFirst))]
    #[case("floatsw", Kind::F32, Some(LowFirst))]
    #[case("S_DWORD_R", Kind::I32, Some(LowFirst))]
    #[case("FLOAT32 (CDAB)", Kind::F32, Some(LowFirst))]
    #[case("double", Kind::F64, None)]
    #[case(">H", Kind::U16, None)]
    #[case(">l", Kind::I32, None)]
    #[case("16-bit signed", Kind::I16, None)]
    #[case("32 bits signed", Kind::I32, None)]
    #[case("16 bit integer", Kind::I16, None)]
    #[case("Unsigned 32 bit", Kind::U32, None)]
    #[case("32 bit float", Kind::F32, None)]
    #[case("IEEE 754", Kind::F32, None)]
    #[case("bitfield32", Kind::U32, None)]
    #[case("s8", Kind::I16, None)]
    #[case("UTF-8", Kind::String, None)]
    #[case("Bit", Kind::Bool, None)]
    fn types_read_as_people_write_them(
        #[case] text: &str,
        #[case] kind: Kind,
        #[case] order: Option<WordOrder>,
    ) {
        assert_eq!(data_type(text, None).map(|found| (found.kind, found.order)), Ok((kind, order)));
    }

    #[rstest]
    fn what_a_profile_cannot_hold_is_no_guess(
        #[values("uint16le", "<f", "float DCBA", "BCD16", "int", "u24", "unit", "16")] text: &str,
    ) {
        assert!(data_type(text, None).is_err());
    }
}
