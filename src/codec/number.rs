//! Numbers: type, word order and sentinels.

use serde::{Deserialize, Serialize};

use super::Linear;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    U16,
    I16,
    U32,
    I32,
    F32,
    U64,
    I64,
    F64,
    Bool,
    String,
    /// An address of some kind, shown as it is.
    Bytes,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::U16 => "u16",
            Self::I16 => "i16",
            Self::U32 => "u32",
            Self::I32 => "i32",
            Self::F32 => "f32",
            Self::U64 => "u64",
            Self::I64 => "i64",
            Self::F64 => "f64",
            Self::Bytes => "bytes",
            Self::Bool => "bool",
            Self::String => "string",
        }
    }

    /// How many addresses a value takes. `None` for a string, whose size the point gives.
    pub fn words(self) -> Option<u16> {
        match self {
            Self::U16 | Self::I16 | Self::Bool => Some(1),
            Self::U32 | Self::I32 | Self::F32 => Some(2),
            Self::U64 | Self::I64 | Self::F64 => Some(4),
            Self::String | Self::Bytes => None,
        }
    }

    pub fn largest(self) -> f64 {
        let plain = Format::plain(self, WordOrder::HighFirst);
        plain.number(&plain.encode(f64::MAX)).unwrap_or(f64::MAX)
    }

    fn sentinel(self) -> Option<u64> {
        match self {
            Self::U16 => Some(0xFFFF),
            Self::I16 => Some(0x8000),
            Self::U32 => Some(0xFFFF_FFFF),
            Self::I32 => Some(0x8000_0000),
            Self::F32 => Some(0x7FC0_0000),
            Self::U64 => Some(u64::MAX),
            Self::I64 => Some(1 << 63),
            Self::F64 => Some(0x7FF8 << 48),
            Self::Bool | Self::String | Self::Bytes => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    /// A number. It is exact, but for 64-bit integers past 2^53.
    Number(f64),
    /// The type's sentinel.
    Missing,
    /// An F32 of all ones: unused registers, which are another NaN than the sentinel.
    Filler,
    /// Any other NaN, or an infinity, by its top 32 bits.
    NotFinite(u32),
}

impl Value {
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Format {
    #[serde(rename = "type")]
    pub kind: Kind,
    pub order: WordOrder,
    /// Whether the device marks missing values.
    pub sentinels: bool,
    /// The register counts in units of this power of ten.
    pub exponent: i8,
    #[serde(default, skip_serializing_if = "Linear::is_none")]
    pub linear: Linear,
}

impl Format {
    /// A format with no sentinel and no scale.
    pub const fn plain(kind: Kind, order: WordOrder) -> Self {
        Self { kind, order, sentinels: false, exponent: 0, linear: Linear::NONE }
    }

    #[inline]
    pub fn value_of_count(self, count: f64) -> f64 {
        self.linear.apply(scaled(count, self.exponent))
    }

    /// The register's count for a value, not rounded.
    pub fn count_of(self, value: f64) -> f64 {
        scaled(self.linear.undo(value), self.exponent.saturating_neg())
    }

    /// All that the register is multiplied by.
    pub fn factor(self) -> f64 {
        scaled(self.linear.factor, self.exponent)
    }

    /// The value that the bytes hold. `None` for a string, or for bytes of the wrong size.
    pub fn decode(self, bytes: &[u8]) -> Option<Value> {
        let bits = self.bits(bytes)?;
        self.value_of(bits, self.blank() == Blank::Bits(bits))
    }

    /// The registers as one number, in their order.
    #[inline]
    pub fn bits(self, bytes: &[u8]) -> Option<u64> {
        let low_first = self.order == WordOrder::LowFirst;
        Some(match (self.kind.words()?, self.kind, bytes) {
            (_, Kind::Bool, &[bit]) => u64::from(bit & 1),
            (1, Kind::U16 | Kind::I16, &[a, b]) => u16::from_be_bytes([a, b]).into(),
            (2, _, &[a, b, c, d]) => {
                u32::from_be_bytes(if low_first { [c, d, a, b] } else { [a, b, c, d] }).into()
            }
            (4, _, &[a, b, c, d, e, f, g, h]) => u64::from_be_bytes(if low_first {
                [g, h, e, f, c, d, a, b]
            } else {
                [a, b, c, d, e, f, g, h]
            }),
            _ => return None,
        })
    }

    pub fn blank(self) -> Blank {
        match self.kind.sentinel() {
            Some(bits) if self.sentinels => Blank::Bits(bits),
            _ => Blank::Never,
        }
    }

    /// The value of the bits that `bits` or a plan gives. `None` for a string.
    pub fn value_of(self, bits: u64, is_blank: bool) -> Option<Value> {
        self.kind.words()?;
        if self.sentinels && is_blank {
            return Some(Value::Missing);
        }
        let count = match self.kind {
            Kind::F32 if bits == u64::from(u32::MAX) => return Some(Value::Filler),
            Kind::F32 if !f32::from_bits(bits as u32).is_finite() => {
                return Some(Value::NotFinite(bits as u32));
            }
            Kind::F64 if !f64::from_bits(bits).is_finite() => {
                return Some(Value::NotFinite((bits >> 32) as u32));
            }
            Kind::F32 => f32::from_bits(bits as u32).into(),
            Kind::F64 => f64::from_bits(bits),
            Kind::I16 => (bits as i16).into(),
            Kind::I32 => (bits as i32).into(),
            Kind::I64 => bits as i64 as f64,
            _ => bits as f64,
        };
        Some(Value::Number(self.value_of_count(count)))
    }

    pub fn number(self, bytes: &[u8]) -> Option<f64> {
        self.decode(bytes)?.number()
    }

    /// Integers round to nearest and saturate. NaN becomes the sentinel.
    pub fn encode(self, number: f64) -> Vec<u8> {
        let count = self.count_of(number);
        let bits = match self.kind {
            _ if count.is_nan() => self.kind.sentinel().unwrap_or_default(),
            Kind::F32 => (count as f32).to_bits().into(),
            Kind::F64 => count.to_bits(),
            Kind::I16 => count.round() as i16 as u64,
            Kind::I32 => count.round() as i32 as u64,
            Kind::I64 => count.round() as i64 as u64,
            Kind::U16 => (count.round() as u16).into(),
            Kind::U32 => (count.round() as u32).into(),
            Kind::U64 => count.round() as u64,
            Kind::Bool => return vec![(count != 0.0).into()],
            Kind::String | Kind::Bytes => 0,
        };
        let bytes = bits.to_be_bytes();
        match (self.kind, self.order, &bytes[8 - usize::from(self.kind.words().unwrap_or(1)) * 2..])
        {
            (Kind::Bool, ..) => vec![0],
            (_, WordOrder::HighFirst, bytes) => bytes.to_vec(),
            (_, WordOrder::LowFirst, bytes) => bytes.rchunks(2).flatten().copied().collect(),
        }
    }

    /// What a device holds after `number` is written.
    pub fn nearest(self, number: f64) -> f64 {
        self.number(&self.encode(number)).unwrap_or(number)
    }

    /// The step between two values of an integer; 0 for a float.
    pub fn resolution(self) -> f64 {
        if matches!(self.kind, Kind::F32 | Kind::F64) { 0.0 } else { self.factor().abs() }
    }

    /// The same type in the other word order.
    pub fn swapped(self) -> Self {
        let order = match self.order {
            WordOrder::HighFirst => WordOrder::LowFirst,
            WordOrder::LowFirst => WordOrder::HighFirst,
        };
        Self { order, ..self }
    }
}

/// Divides for a negative exponent, so that 875 tenths are 87.5 and not a hair off.
pub fn scaled(count: f64, exponent: i8) -> f64 {
    if exponent == 0 {
        return count;
    }
    let factor = 10f64.powi(i32::from(exponent).abs());
    if exponent < 0 { count / factor } else { count * factor }
}

/// Whether two numbers are equal but for F32 rounding and a display of two or three decimals.
pub fn same(a: f64, b: f64) -> bool {
    (a - b).abs() <= 0.006 + a.abs().max(b.abs()) * 1e-6
}

pub fn shows(reading: Option<f64>, value: f64) -> bool {
    reading.is_some_and(|reading| same(reading, value))
}

/// How a field says that it has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blank {
    Never,
    Bits(u64),
    /// Every byte from the first of these on is the second.
    Filled(usize, u8),
}
