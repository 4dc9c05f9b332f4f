//! A register image: what a device's registers held at one time.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Mistake};
use crate::files;
use crate::wire::{Span, Table, unpack_bits, word_at};

pub type Registers = BTreeMap<(Table, u16), u16>;

#[derive(Clone, Debug, Default)]
pub struct Image {
    /// The main unit first.
    pub units: Vec<(u8, Registers)>,
}

/// Runs of values, by their first address.
type Runs = BTreeMap<u16, Vec<u16>>;

#[derive(Serialize, Deserialize)]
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
            for (table, runs) in
                Table::ALL.into_iter().zip([&part.holding, &part.input, &part.coil, &part.discrete])
            {
                for (&start, values) in runs {
                    image.add_run(part.unit, table, start, values).map_err(invalid)?;
                }
            }
        }
        if image.units.is_empty() {
            Err(invalid("it has no `holding` or `input` registers".into()))
        } else {
            Ok(image)
        }
    }

    pub fn save(&self, path: &Path) -> Result<(), Error> {
        let part = |(unit, registers): &(u8, Registers)| {
            let [holding, input, coil, discrete] = Table::ALL.map(|table| runs(registers, table));
            File {
                format: None,
                unit: *unit,
                holding,
                input,
                coil,
                discrete,
                other_units: Vec::new(),
            }
        };
        let mut parts = self.units.iter().map(part);
        let main =
            parts.next().ok_or(Error::usage("no register could be read, so no image is saved"))?;
        files::write_json(
            path,
            &File { format: Some(files::FORMAT), other_units: parts.collect(), ..main },
        )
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
            if self
                .registers_of(unit)
                .insert((table, address), value)
                .is_some_and(|other| other != value)
            {
                return Err(
                    format!("two runs give {} {address} different values", table.name()).into()
                );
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

fn runs(registers: &Registers, table: Table) -> Runs {
    let values: Vec<(u16, u16)> = registers
        .range((table, 0)..=(table, u16::MAX))
        .map(|(&(_, address), &value)| (address, value))
        .collect();
    values
        .chunk_by(|a, b| a.0 + 1 == b.0)
        .map(|run| (run[0].0, run.iter().map(|&(_, value)| value).collect()))
        .collect()
}
