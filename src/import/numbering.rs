//! From the list's register numbers to tables and addresses on the wire.

use super::Import;
use super::entry::Entry;
use super::notes::Notes;
use crate::error::Mistake;
use crate::wire::Table;

/// The first digit of a number such as 40001 names the table.
const PREFIXES: [(u32, Table); 4] =
    [(0, Table::Coil), (1, Table::Discrete), (3, Table::Input), (4, Table::Holding)];

pub struct Numbering {
    /// The number of wire address 0.
    base: u32,
    /// What the first digit is worth, where it names the table.
    prefix_unit: Option<u32>,
}

fn table_by_prefix(number: u32, unit: u32) -> Option<Table> {
    PREFIXES.iter().find(|(digit, _)| number / unit == *digit).map(|&(_, table)| table)
}

/// What the first digit of a number is worth, if it may name a table: 10,000 for 30001 or 40001,
/// and 100,000 for six digits.
fn prefix_unit(number: u32) -> Option<u32> {
    [10_000, 100_000].into_iter().find(|unit| (3..=4).contains(&(number / unit)))
}

impl Numbering {
    pub fn of(entries: &[Entry], options: &Import, notes: &mut Notes) -> Self {
        let is_register = |entry: &&Entry| {
            !entry.table.or(entry.titled_table).is_some_and(Table::holds_bits)
                && entry.data_type().is_none_or(|found| found.kind != crate::codec::Kind::Bool)
        };
        let registers = Vec::from_iter(entries.iter().filter(is_register));
        let unit = registers.first().and_then(|entry| prefix_unit(entry.number));
        let unit = unit
            .filter(|&unit| registers.iter().all(|entry| prefix_unit(entry.number) == Some(unit)));
        // Many devices do have 30001 on the wire. So it takes a list whose tables all agree, and that starts at 1.
        let is_confirmed = |unit: u32| {
            registers.iter().all(|entry| entry.table == table_by_prefix(entry.number, unit))
                && [3, 4]
                    .iter()
                    .all(|digit| registers.iter().any(|entry| entry.number == digit * unit + 1))
        };
        let (base, why) = match (options.address_base, unit) {
            (Some(base), _) => (base, "as given"),
            (None, Some(unit)) if unit > 65_535 || is_confirmed(unit) => {
                (4 * unit + 1, "as the numbers show")
            }
            (None, _) if entries.iter().all(|entry| entry.other_number.is_some()) => {
                (0, "since it is the lower of each row's two numbers")
            }
            (None, _) => (0, "assumed"),
        };
        let numbering =
            Self { base, prefix_unit: prefix_unit(base).filter(|unit| base % unit <= 1) };
        notes.add(match numbering.prefix_unit {
            Some(unit) => format!(
                "Addressing: the first digit names the table, {why} (--address-base). The list's {} is input register 0, and its {} is holding register 0. The profile uses these wire addresses.",
                3 * unit + base % unit,
                4 * unit + base % unit
            ),
            None => format!("Addressing: {base}-based, {why} (--address-base). The list's {base} is address 0 on the wire. The profile uses the wire addresses."),
        });
        if let Some(first) = registers.first()
            && unit.is_some()
            && base == 0
            && options.address_base.is_none()
        {
            notes.add(format!(
                "CHECK: the numbers look like 3xxxx and 4xxxx numbering, but {0} is taken as address {0} on the wire. If 30001 means input register 0 and 40001 means holding register 0, give --address-base 40001.",
                first.number
            ));
        }
        numbering
    }

    /// The address on the wire, and the table if the number names one.
    pub fn place(&self, entry: &Entry, holds_bits: bool) -> Result<(u16, Option<Table>), Mistake> {
        // A base is of the numbers that have one.
        let number = match entry.other_number {
            Some(other) if self.base > 0 => other,
            _ => entry.number,
        };
        let prefixed = self.prefix_unit.and_then(|unit| {
            let table =
                table_by_prefix(number, unit).filter(|table| holds_bits || !table.holds_bits())?;
            Some(((number % unit).checked_sub(self.base % unit), Some(table)))
        });
        let named = entry.other_number.and_then(|other| {
            table_by_prefix(
                other,
                prefix_unit(other).filter(|unit| other - entry.number >= 3 * unit)?,
            )
        });
        let (address, table) = prefixed.unwrap_or((number.checked_sub(self.base), named));
        let address = address.and_then(|address| u16::try_from(address).ok());
        let outside = format!(
            "its number is no Modbus address when counted from {}; see --address-base",
            self.base
        );
        Ok((address.ok_or(outside)?, table))
    }
}
