//! SunSpec's point types, and how each says "not implemented".

use serde::Deserialize;

use crate::codec::{Blank, Format, Kind, WordOrder};
use crate::error::Mistake;
use crate::profile::InModel;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Number,
    Accumulator,
    Enum,
    Bitfield,
    ScaleFactor,
    Pad,
    String,
    IpAddress,
    MacAddress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    pub name: &'static str,
    pub class: Class,
    kind: Kind,
}

#[rustfmt::skip]
const TYPES: [(&str, Class, Kind); 24] = {
    use {Class::*, Kind::*};
    [
        ("int16", Number, I16), ("int32", Number, I32), ("int64", Number, I64),
        ("uint16", Number, U16), ("uint32", Number, U32), ("uint64", Number, U64),
        ("count", Number, U16), ("raw16", Number, U16), ("float32", Number, F32), ("float64", Number, F64),
        ("acc16", Accumulator, U16), ("acc32", Accumulator, U32), ("acc64", Accumulator, U64),
        ("enum16", Enum, U16), ("enum32", Enum, U32),
        ("bitfield16", Bitfield, U16), ("bitfield32", Bitfield, U32), ("bitfield64", Bitfield, U64),
        ("sunssf", ScaleFactor, I16), ("pad", Pad, U16), ("string", Class::String, Kind::String),
        ("ipaddr", IpAddress, Bytes), ("ipv6addr", IpAddress, Bytes), ("eui48", MacAddress, Bytes),
    ]
};

impl TryFrom<String> for Type {
    type Error = Mistake;

    fn try_from(text: String) -> Result<Self, Mistake> {
        let found = TYPES.iter().find(|(name, ..)| *name == text);
        found
            .map(|&(name, class, kind)| Self { name, class, kind })
            .ok_or(format!("`{text}` is no SunSpec type").into())
    }
}

impl<'de> Deserialize<'de> for Type {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.try_into().map_err(serde::de::Error::custom)
    }
}

/// The class of a model's point.
pub trait Classed {
    fn class(self) -> Class;
}

impl Classed for InModel {
    fn class(self) -> Class {
        TYPES
            .iter()
            .find(|(name, ..)| *name == self.type_name)
            .map_or(Class::Number, |&(_, class, _)| class)
    }
}

impl Type {
    pub const UINT16: Self = Self { name: "uint16", class: Class::Number, kind: Kind::U16 };
    pub const UINT32: Self = Self { name: "uint32", class: Class::Number, kind: Kind::U32 };

    pub fn words(self) -> Option<u16> {
        match self.name {
            "ipaddr" => Some(2),
            "eui48" => Some(4),
            "ipv6addr" => Some(8),
            _ => self.kind.words(),
        }
    }

    pub fn format(self) -> Format {
        let sentinels =
            !matches!(self.class, Class::Accumulator | Class::Pad) && self.name != "raw16";
        Format { sentinels, ..Format::plain(self.kind, WordOrder::HighFirst) }
    }

    pub fn blank(self) -> Blank {
        match self.class {
            Class::Accumulator => Blank::Bits(0),
            Class::String | Class::IpAddress => Blank::Filled(0, 0),
            Class::MacAddress => Blank::Filled(2, 0xFF),
            _ => self.format().blank(),
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::bytes;

    #[rstest]
    #[case("int16", "8000", "FFFF")]
    #[case("sunssf", "8000", "0000")]
    #[case("uint16", "FFFF", "8000")]
    #[case("count", "FFFF", "0000")]
    #[case("int64", "8000 0000 0000 0000", "8000 0000 0000 0001")]
    #[case("uint64", "FFFF FFFF FFFF FFFF", "FFFF FFFF FFFF FFFE")]
    #[case("bitfield32", "FFFF FFFF", "0000 0000")]
    #[case("float32", "7FC0 0000", "FFFF FFFF")]
    #[case("float64", "7FF8 0000 0000 0000", "3FF0 0000 0000 0000")]
    #[case("acc32", "0000 0000", "FFFF FFFF")]
    #[case("string", "0000 0000", "0080 0000")]
    #[case("ipaddr", "0000 0000", "7F00 0001")]
    #[case("eui48", "0000 FFFF FFFF FFFF", "0000 0200 0000 0001")]
    fn each_type_has_its_own_sentinel(
        #[case] name: &str,
        #[case] sentinel: &str,
        #[case] value: &str,
    ) {
        let kind = Type::try_from(name.to_owned()).unwrap();
        let field =
            crate::codec::Field { offset: 0, words: 0, format: kind.format(), blank: kind.blank() };
        assert_eq!([sentinel, value].map(|hex| field.is_blank(&bytes(hex))), [true, false]);
    }
}
