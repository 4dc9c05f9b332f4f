//! A register image: what a device's registers held at one time.

use std::collections::BTreeMap;
use std::path::Path;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Mistake};
use crate::files;
use crate::wire::{Span, Table, pack_bits, unpack_bits, word_at};

pub type Registers = BTreeMap<(Table, u16), u16>;

#[derive(Clone, Debug, Default)]
pub struct Image {
    /// The main unit first.
    pub units: Vec<(u8, Registers)>,
}

/// Runs of values, by their first address.
type Runs = BTreeMap<u16, Vec<u16>>;

#[derive(Default, Serialize, Deserialize)]
struct File {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    format: Option<u32>,
    #[serde(default = "first_unit")]
    unit: u8,
    #[serde(default, skip_serializing_if = "Runs::is_empty")]
    holding: Runs,
    #[serde(default, skip_serializing_if = "Runs::is_empty")]
    input: Runs,
    #[serde(default, skip_serializing_if = "Runs::is_empty")]
    coil: Runs,
    #[serde(default, skip_serializing_if = "Runs::is_empty")]
    discrete: Runs,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    other_units: Vec<File>,
}

fn first_unit() -> u8 {
    1
}

impl Image {
    pub fn load(path: &Path) -> Result<Self, Error> {
        let invalid = |why: Mistake| Error::invalid(path, "register image", why);
        let file: File = serde_json::from_str(&files::read_text(path)?)
            .map_err(|error| invalid(error.to_string().into()))?;
        files::require_known_format(file.format.unwrap_or(files::FORMAT)).map_err(invalid)?;
        let mut image = Self::default();
        for part in std::iter::once(&file).chain(&file.other_units) {
            let tables = [&part.holding, &part.input, &part.coil, &part.discrete];
            for (table, runs) in Table::ALL.into_iter().zip(tables) {
                for (&start, values) in runs {
                    image.add_run(part.unit, table, start, values).map_err(invalid)?;
                }
            }
        }
        if image.units.is_empty() {
            return Err(invalid("it has no `holding` or `input` registers".into()));
        }
        Ok(image)
    }

    pub fn save(&self, path: &Path) -> Result<(), Error> {
        let part = |(unit, registers): &(u8, Registers)| {
            let [holding, input, coil, discrete] = Table::ALL.map(|table| runs(registers, table));
            File { unit: *unit, holding, input, coil, discrete, ..File::default() }
        };
        let mut parts = self.units.iter().map(part);
        let main =
            parts.next().ok_or(Error::usage("no register could be read, so no image is saved"))?;
        let file = File { format: Some(files::FORMAT), other_units: parts.collect(), ..main };
        files::write_json(path, &file)
    }

    /// Takes the data of one reply. Later replies win.
    pub fn add_reply(&mut self, unit: u8, span: Span, data: &[u8]) {
        add_reply(self.registers_of(unit), span, data);
    }

    fn add_run(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        values: &[u16],
    ) -> Result<(), Mistake> {
        for (offset, &value) in values.iter().enumerate() {
            let address = u16::try_from(usize::from(start) + offset)
                .map_err(|_| format!("the run at {start} goes past address 65535"))?;
            let before = self.registers_of(unit).insert((table, address), value);
            if before.is_some_and(|other| other != value) {
                let table = table.name();
                return Err(format!("two runs give {table} {address} different values").into());
            }
        }
        Ok(())
    }

    fn registers_of(&mut self, unit: u8) -> &mut Registers {
        let place = self.units.iter().position(|(known, _)| *known == unit).unwrap_or_else(|| {
            self.units.push((unit, Registers::new()));
            self.units.len() - 1
        });
        &mut self.units[place].1
    }
}

pub fn add_reply(registers: &mut Registers, span: Span, data: &[u8]) {
    let values: Vec<u16> = if span.table.holds_bits() {
        unpack_bits(data, span.quantity).map(u16::from).collect()
    } else {
        data.chunks(2).filter_map(|word| word_at(word, 0)).collect()
    };
    registers.extend(span.addresses().map(|address| (span.table, address)).zip(values));
}

/// The values of a span as a reply holds them, if all are known.
pub fn bytes_at(registers: &Registers, span: Span) -> Option<Vec<u8>> {
    let word = |address| registers.get(&(span.table, address)).copied();
    let words = span.addresses().map(word).collect::<Option<Vec<_>>>()?.into_iter();
    Some(if span.table.holds_bits() {
        pack_bits(words.map(|bit| bit != 0))
    } else {
        words.flat_map(u16::to_be_bytes).collect()
    })
}

fn runs(registers: &Registers, table: Table) -> Runs {
    let values = registers.range((table, 0)..=(table, u16::MAX));
    let values = values.map(|(&(_, address), &value)| (address, value)).collect_vec();
    let runs = values.chunk_by(|a, b| a.0 + 1 == b.0);
    runs.map(|run| (run[0].0, run.iter().map(|&(_, value)| value).collect())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_starts_a_new_run() {
        let mut registers = Registers::new();
        add_reply(&mut registers, Span::new(Table::Holding, 10, 2), &[0, 1, 0, 2]);
        add_reply(&mut registers, Span::new(Table::Holding, 13, 1), &[0, 3]);
        assert_eq!(runs(&registers, Table::Holding), [(10, vec![1, 2]), (13, vec![3])].into());
        assert_eq!(bytes_at(&registers, Span::new(Table::Holding, 11, 1)), Some(vec![0, 2]));
        assert_eq!(bytes_at(&registers, Span::new(Table::Holding, 11, 2)), None);
    }

    #[test]
    fn runs_may_overlap_only_where_they_agree() {
        let mut image = Image::default();
        assert!(image.add_run(1, Table::Input, 0, &[5, 6]).is_ok());
        assert!(image.add_run(1, Table::Input, 1, &[6, 7]).is_ok());
        assert!(image.add_run(1, Table::Input, 2, &[8]).is_err());
        assert!(image.add_run(1, Table::Input, u16::MAX, &[1, 2]).is_err());
    }
}
