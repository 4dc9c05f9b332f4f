//! The four Modbus tables, and runs of addresses in them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::function;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    #[default]
    Holding,
    Input,
    Coil,
    Discrete,
}

impl Table {
    pub const ALL: [Self; 4] = [Self::Holding, Self::Input, Self::Coil, Self::Discrete];

    pub fn name(self) -> &'static str {
        match self {
            Self::Holding => "holding",
            Self::Input => "input",
            Self::Coil => "coil",
            Self::Discrete => "discrete",
        }
    }

    pub fn read_function(self) -> u8 {
        match self {
            Self::Holding => function::READ_HOLDING_REGISTERS,
            Self::Input => function::READ_INPUT_REGISTERS,
            Self::Coil => function::READ_COILS,
            Self::Discrete => function::READ_DISCRETE_INPUTS,
        }
    }

    #[inline]
    pub fn read_by(function: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|table| table.read_function() == function)
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    pub fn max_read(self) -> u16 {
        if self.holds_bits() { 2000 } else { 125 }
    }

    pub fn max_write(self) -> u16 {
        if self.holds_bits() { 1968 } else { 123 }
    }
}

/// `quantity` consecutive addresses. Unchecked, so that a bad request can name one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span {
    pub table: Table,
    pub address: u16,
    pub quantity: u16,
}

impl Span {
    pub fn new(table: Table, address: u16, quantity: u16) -> Self {
        Self { table, address, quantity }
    }

    pub fn with_quantity(self, quantity: u16) -> Self {
        Self { quantity, ..self }
    }

    /// One past the last address.
    pub fn end(self) -> u32 {
        u32::from(self.address) + u32::from(self.quantity)
    }

    pub fn fits_address_space(self) -> bool {
        self.end() <= 0x1_0000
    }

    pub fn addresses(self) -> impl Iterator<Item = u16> {
        (self.address..=u16::MAX).take(self.quantity.into())
    }

    /// The span cut in order into spans of at most `most` addresses.
    pub fn chunks(self, most: u16) -> impl Iterator<Item = Self> {
        let chunk = move |address| {
            Self::new(self.table, address, (self.quantity - (address - self.address)).min(most))
        };
        self.addresses().step_by(most.max(1).into()).map(chunk)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.table == other.table
            && u32::from(self.address) < other.end()
            && u32::from(other.address) < self.end()
    }

    pub fn contains(self, other: Self) -> bool {
        self.table == other.table && self.address <= other.address && other.end() <= self.end()
    }

    /// How many bytes carry these addresses on the wire.
    pub fn byte_count(self) -> usize {
        let quantity = usize::from(self.quantity);
        if self.table.holds_bits() { quantity.div_ceil(8) } else { quantity * 2 }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.table.name(), self.address)?;
        match self.quantity {
            0 => write!(f, ", quantity 0"),
            1 => Ok(()),
            _ => write!(f, "-{}", self.end() - 1),
        }
    }
}
