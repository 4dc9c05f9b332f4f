//! `regcheck profile`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use encoding_rs::Encoding;

use super::Ended;
use crate::codec::WordOrder;
use crate::devices;
use crate::error::Mistake;
use crate::import::{Choice, Decimal, Direction, Import, import};
use crate::profile::{Settings, Tier};
use crate::report::{GOOD, complain, explain, say, table};
use crate::run::{Status, catalogue};
use crate::wire::Table;

#[derive(Subcommand)]
pub enum Action {
    /// Validate a profile and explain its controls, or point at the line of a mistake
    Check {
        /// A TOML file
        file: String,
    },
    /// Turn a register list (CSV, TSV, xlsx, xls or ods) into a profile, as TOML on stdout
    Import(Box<Arguments>),
}

#[derive(Args)]
pub struct Arguments {
    /// The list; it needs columns for the address and the name
    file: PathBuf,
    /// Which word of a 32-bit value comes first [default: high-first]
    #[arg(long, value_name = "ORDER")]
    word_order: Option<WordOrder>,
    /// The number that the list gives to the first address: 0, 1, or such as 40001 [default: 0]
    #[arg(long, value_name = "N")]
    address_base: Option<u32>,
    /// The table, where a row does not give it [default: a title's function code, or holding]
    #[arg(long)]
    table: Option<Table>,
    /// The tier of the writable points [default: actuate]
    #[arg(long, value_parser = write_tier, value_name = "write|actuate")]
    tier: Option<Tier>,
    /// The profile's name, and the start of its check ids [default: the file's]
    #[arg(long)]
    name: Option<String>,
    /// The device's unit id. Of a list for several, only its rows are imported [default: the list's, or 1]
    #[arg(long, value_name = "ID")]
    unit: Option<u8>,
    /// The decimal mark, for numbers such as 1,000 [default: as the other numbers show]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// Which way the factor column goes [default: as its header and the ranges show]
    #[arg(long, value_name = "WAY")]
    factor: Option<Direction>,
    /// Name a column by its header, or by its number from 1, such as address=Start or ignore=4. Repeatable
    #[arg(long = "column", value_name = "FIELD=HEADER")]
    columns: Vec<Choice>,
    /// Say what one of the list's types is, such as INT=S16. A TYPE alone is for the rows that give none. Repeatable
    #[arg(long = "type", value_name = "[NAME=]TYPE", value_parser = own_type)]
    types: Vec<(String, String)>,
    /// Import only this section, service or group of the list
    #[arg(long, value_name = "NAME")]
    section: Option<String>,
    /// The sheet of a workbook that has several lists
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The encoding of a text file, such as windows-1251 [default: Unicode, else windows-1252]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// The ranges are of the registers' counts, before the factor
    #[arg(long)]
    raw_ranges: bool,
    /// The ranges are of the values, after the factor
    #[arg(long, conflicts_with = "raw_ranges")]
    scaled_ranges: bool,
    /// Leave out the rows that cannot be imported; the profile names them
    #[arg(long)]
    skip_bad_rows: bool,
}

impl From<Arguments> for Import {
    fn from(given: Arguments) -> Self {
        Self {
            name: given.name,
            unit: given.unit,
            section: given.section,
            word_order: given.word_order,
            address_base: given.address_base,
            table: given.table,
            tier: given.tier,
            decimal: given.decimal,
            factor: given.factor,
            columns: given.columns,
            types: given.types,
            sheet: given.sheet,
            encoding: given.encoding,
            raw_ranges: (given.raw_ranges || given.scaled_ranges).then_some(given.raw_ranges),
            skips_bad_rows: given.skip_bad_rows,
        }
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, Mistake> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("no encoding has that name".into())
}

fn own_type(text: &str) -> Result<(String, String), Mistake> {
    let (spelling, meant) = text.rsplit_once('=').unwrap_or(("", text));
    match meant.trim() {
        "" => Err("give NAME=TYPE, such as INT=S16".into()),
        meant => Ok((spelling.trim().into(), meant.into())),
    }
}

fn write_tier(text: &str) -> Result<Tier, Mistake> {
    [Tier::Write, Tier::Actuate]
        .into_iter()
        .find(|tier| tier.name() == text)
        .ok_or("give write or actuate".into())
}

pub fn command(action: Action) -> Ended {
    match action {
        Action::Check { file } => {
            let profile = devices::load(&file)?;
            let points = profile.maps().iter().map(|map| map.points.len()).sum::<usize>();
            let checks = catalogue(&profile, &Settings::default())?;
            for explanation in profile.maps().into_iter().flat_map(explain) {
                let sentences =
                    explanation.sentences.iter().map(|sentence| format!("\n  {sentence}"));
                let warnings =
                    explanation.warnings.iter().map(|warning| format!("\n  Warning: {warning}"));
                say(format!(
                    "{}{}\n",
                    explanation.title,
                    String::from_iter(sentences.chain(warnings))
                ));
            }
            let own =
                checks.iter().filter(|check| check.id.starts_with(&profile.check_id(""))).count();
            say(format!(
                "{GOOD}OK{GOOD:#}: {} has {points} points and {own} checks of its own.",
                profile.name
            ));
        }
        Action::Import(arguments) => {
            let imported = import(&arguments.file.clone(), &(*arguments).into())?;
            imported.notes.iter().for_each(|note| complain(format!("note: {note}")));
            say(imported.toml.trim_end());
            complain(format!(
                "\nCompare these points with the device's manual:\n{}",
                table(imported.preview)
            ));
        }
    }
    Ok(Status::Fine)
}
