//! Which column holds what. One that could change what a register means is used, or stops the import.

mod contents;
mod doubts;
pub mod headers;

use std::str::FromStr;

use clap::ValueEnum;
use contents::Contents;
use lazy_regex::regex;

use super::cells::data_type::data_type;
use super::cells::factor::is_step;
use super::cells::{address, is_blank};
use super::notes::short;
use super::row::Row;
use crate::error::Mistake;
use crate::platform::quoted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Field {
    #[value(alias = "start", alias = "register")]
    Address,
    End,
    Name,
    Type,
    #[value(alias = "words", alias = "size")]
    Length,
    Signed,
    #[value(alias = "word-order")]
    Order,
    Unit,
    #[value(alias = "scale")]
    Factor,
    Exponent,
    Decimals,
    Format,
    Offset,
    Range,
    Min,
    Max,
    Values,
    Access,
    Writable,
    Readable,
    ReadOnly,
    #[value(alias = "function")]
    Table,
    UnitId,
    Section,
    Remark,
    Ignore,
}

impl Field {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

/// The user's choice of a column, from `--column FIELD=HEADER`.
#[derive(Clone, Debug)]
pub struct Choice {
    pub field: Field,
    /// The column's header, or its number from 1.
    pub header: String,
}

impl FromStr for Choice {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        let (field, header) =
            text.split_once('=').ok_or("give FIELD=HEADER, such as address=Start")?;
        let fields = Vec::from_iter(Field::value_variants().iter().map(|field| field.name()));
        let field = Field::from_str(field.trim(), true)
            .map_err(|_| format!("the field is one of {}", fields.join(", ")))?;
        Ok(Self { field, header: header.trim().into() })
    }
}

impl Choice {
    pub fn place_in(&self, header: &[String]) -> Option<usize> {
        let wanted = self.header.to_lowercase();
        header.iter().position(|cell| cell.to_lowercase() == wanted)
    }

    /// The place of its column among so many, by its header or by its number.
    fn place_among(&self, header: &[String], width: usize) -> Option<usize> {
        let numbered = self.header.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        self.place_in(header).or(numbered).filter(|&place| place < width)
    }

    /// Refuses a choice that no header of the list has. A list may have several, each with its rows.
    pub fn require_among(&self, layouts: &[(&[String], &[&Row])]) -> Result<(), Mistake> {
        let has_it = |&(header, rows): &(&[String], &[&Row])| {
            self.place_among(header, width_of(header, rows)).is_some()
        };
        match layouts.first().filter(|_| !layouts.iter().any(has_it)) {
            Some((header, _)) => {
                Err(format!("--column: there is no column `{}`. {}", self.header, seen(header))
                    .into())
            }
            None => Ok(()),
        }
    }
}

pub struct Column {
    pub place: usize,
    /// Its header, or its number where it has none.
    pub header: String,
    pub field: Option<Field>,
    pub is_hex: bool,
    is_chosen: bool,
    /// What `--column` takes for it: its header, or its number if another has that header too.
    handle: String,
    /// What its cells seem to hold, in words.
    holds: String,
}

impl Column {
    /// The option that gives it a field.
    pub fn choice(&self, field: Field) -> String {
        format!("--column {}", quoted(&format!("{}={}", field.name(), self.handle)))
    }

    pub fn says(&self, pattern: &lazy_regex::Regex) -> bool {
        pattern.is_match(&headers::words(&self.header))
    }
}

/// The columns of a list. Of those with the same field, the best comes first.
pub struct Columns(Vec<Column>);

struct Candidate<'a> {
    column: Column,
    contents: Contents<'a>,
}

impl Columns {
    /// Works out what each column holds. `header` is empty for a list that has none.
    pub fn find(header: &[String], rows: &[&Row], choices: &[Choice]) -> Result<Self, Mistake> {
        let width = width_of(header, rows);
        let chosen = Vec::from_iter(
            choices.iter().filter_map(|it| Some((it.place_among(header, width)?, it.field))),
        );
        let candidate = |place| {
            let contents = Contents::of(rows, place);
            let cell = header.get(place).filter(|cell| !cell.is_empty());
            let choice = chosen.iter().rfind(|(at, _)| *at == place).map(|&(_, field)| field);
            let is_unique = |cell: &&String| {
                header.iter().filter(|it| it.eq_ignore_ascii_case(cell)).count() == 1
            };
            let handle = cell.filter(is_unique).cloned().unwrap_or(format!("{}", place + 1));
            let header = cell.cloned().unwrap_or(format!("{}", place + 1));
            let field = choice.or_else(|| {
                let found = field_of(&header, &contents)?;
                // The user's choice takes the place of ours.
                let is_replaced =
                    found != Field::Remark && chosen.iter().any(|&(_, field)| field == found);
                Some(if is_replaced { Field::Ignore } else { found })
            });
            let is_hex = contents.has_bare_hex
                || lazy_regex::regex_is_match!(r"hex"i, &header)
                    && !header.to_lowercase().contains("dec");
            let column = Column {
                place,
                header,
                field,
                is_hex,
                is_chosen: choice.is_some(),
                handle,
                holds: contents.describe(),
            };
            (cell.is_some() || !contents.is_empty()).then_some(Candidate { column, contents })
        };
        let mut all: Vec<Candidate<'_>> = (0..width).filter_map(candidate).collect();
        all.sort_by_cached_key(|Candidate { column, .. }| {
            (!column.is_chosen, headers::rank(&column.header))
        });
        if header.is_empty() && !chosen.iter().any(|&(_, field)| field == Field::Address) {
            let first =
                rows.first().map(|row| seen(&row.cells).replace("headers are", "first row has"));
            return Err(format!(
                "no row names the columns. Name them by number, such as --column address=1 --column name=2 --column type=3. {}",
                first.unwrap_or_default()
            )
            .into());
        }
        // Beside a column of `U16` and `S32`, one of `int` and `float` is some program's own.
        all.sort_by_key(|one| {
            one.column.field == Some(Field::Type)
                && !one.column.is_chosen
                && !one.contents.have_widths()
        });
        settle_misfits(&mut all)?;
        settle_addresses(&mut all, rows).map_err(|why| format!("{why}. {}", seen(header)))?;
        settle_names(&mut all).map_err(|why| format!("{why}. {}", seen(header)))?;
        find_lengths(&mut all, rows);
        if !header.is_empty() {
            doubts::require_none(&all)?;
        }
        Ok(Self(all.into_iter().map(|candidate| candidate.column).collect()))
    }

    pub fn of(&self, field: Field) -> impl Iterator<Item = &Column> {
        self.0.iter().filter(move |column| column.field == Some(field))
    }

    /// The cells of a row that give this field and say something.
    pub fn cells<'a>(
        &'a self,
        row: &'a Row,
        field: Field,
    ) -> impl Iterator<Item = (&'a Column, &'a str)> {
        self.of(field)
            .map(|column| (column, row.cell(column.place)))
            .filter(|(_, cell)| !is_blank(cell))
    }

    pub fn cell<'a>(&'a self, row: &'a Row, field: Field) -> &'a str {
        self.cells(row, field).next().map_or("", |(_, cell)| cell)
    }

    /// The columns that say what a register is.
    pub fn in_use(&self) -> impl Iterator<Item = &Column> {
        self.0.iter().filter(|it| !matches!(it.field, None | Some(Field::Ignore | Field::Remark)))
    }

    /// A cell of the row that is a step and nothing else, in a column that we know nothing of.
    pub fn step_left_out<'a>(&'a self, row: &'a Row) -> Option<(&'a Column, &'a str)> {
        let is_open = |it: &&Column| {
            it.field.is_none()
                || it.field == Some(Field::Ignore)
                    && !it.is_chosen
                    && it.says(regex!("step|increment|schritt"))
        };
        self.0
            .iter()
            .filter(is_open)
            .map(|it| (it, row.cell(it.place)))
            .find(|(_, cell)| is_step(cell))
    }

    pub fn describe(&self) -> String {
        let mut columns = Vec::from_iter(&self.0);
        columns.sort_by_key(|column| column.place);
        let (used, unused): (Vec<&Column>, Vec<&Column>) = columns
            .into_iter()
            .partition(|column| column.field.is_some_and(|field| field != Field::Ignore));
        let role = |column: &Column| match column.field.map(Field::name) {
            Some(name) if !name.eq_ignore_ascii_case(&column.header) => {
                format!("{} as {name}", short(&column.header))
            }
            _ => short(&column.header),
        };
        let used = Vec::from_iter(used.into_iter().map(role)).join(", ");
        let unused =
            Vec::from_iter(unused.iter().map(|it| format!("{} ({})", short(&it.header), it.holds)))
                .join(", ");
        let rest = if unused.is_empty() { unused } else { format!(" Not used: {unused}.") };
        format!("Columns used (--column): {used}.{rest}")
    }
}

fn width_of(header: &[String], rows: &[&Row]) -> usize {
    rows.iter().map(|row| row.cells.len()).chain([header.len()]).max().unwrap_or_default()
}

fn seen(header: &[String]) -> String {
    let named = header.iter().enumerate().filter(|(_, cell)| !cell.is_empty()).take(30);
    let named =
        Vec::from_iter(named.map(|(place, cell)| format!("{} `{}`", place + 1, short(cell))));
    format!("The headers are: {}.", if named.is_empty() { "none".into() } else { named.join(", ") })
}

fn field_of(header: &str, contents: &Contents<'_>) -> Option<Field> {
    use Field::*;
    let named = headers::field(header);
    match (named, contents.plain_field()) {
        _ if contents.is_empty() => named.filter(|&field| field == Access),
        (Some(Unit), _) if contents.are_unit_ids() => Some(UnitId),
        (Some(Section), _) if contents.are_unit_ids() && header.eq_ignore_ascii_case("device") => {
            Some(UnitId)
        }
        (Some(Readable | Writable | Access), _) if contents.are_function_codes() => Some(Table),
        (Some(Ignore | Unit | Writable | Section), _) | (Some(Address | Values), Some(Range)) => {
            named
        }
        (Some(Name), _) if contents.variety() > 0.9 => named,
        (Some(Type), None) if contents.may_be_factors() => Some(Factor),
        (None, None) if contents.are_units() => Some(Unit),
        (_, plain) => plain.or(named),
    }
}

fn has(all: &[Candidate<'_>], field: Field) -> bool {
    all.iter().any(|candidate| candidate.column.field == Some(field))
}

/// Settles the columns whose cells are not what their headers say.
fn settle_misfits(all: &mut [Candidate<'_>]) -> Result<(), Mistake> {
    let fits = |Candidate { column, contents }: &Candidate<'_>| {
        column.is_chosen
            || contents.is_empty()
            || column.field.is_none_or(|field| contents.fit(field))
    };
    let sound: Vec<Field> =
        all.iter().filter(|one| fits(one)).filter_map(|one| one.column.field).collect();
    for Candidate { column, contents } in all.iter_mut().filter(|one| !fits(one)) {
        column.field = match column.field {
            Some(Field::Type)
                if sound.contains(&Field::Type)
                    && column.says(regex!("format"))
                    && contents.share(is_step) > 0.0 =>
            {
                Some(Field::Format)
            }
            Some(field) if sound.contains(&field) => None,
            // Its rows will say which types we do not know.
            Some(Field::Type) => continue,
            Some(Field::Table | Field::Length)
                if contents.are_texts() && contents.variety() > 0.5 =>
            {
                Some(Field::Name)
            }
            Some(field @ (Field::Table | Field::Access | Field::Length)) => {
                return Err(format!(
                    "the column `{header}` should give the {}, but it holds {}. Correct it, or leave it out with {}",
                    field.name(),
                    contents.examples(),
                    column.choice(Field::Ignore),
                    header = column.header
                )
                .into());
            }
            _ => None,
        };
    }
    Ok(())
}

fn settle_addresses(all: &mut [Candidate<'_>], rows: &[&Row]) -> Result<(), Mistake> {
    if !has(all, Field::Address) {
        let may_be = |Candidate { column, contents }: &&mut Candidate<'_>| {
            !column.is_chosen
                && matches!(column.field, None | Some(Field::Offset | Field::Length | Field::Name))
                && contents.filled > 0.6
                && contents.are_addresses()
                && contents.variety() > 0.8
                && !contents.may_be_factors()
        };
        let mut likely: Vec<_> = all.iter_mut().filter(may_be).collect();
        match &mut likely[..] {
            [only] => only.column.field = Some(Field::Address),
            _ => {
                return Err(
                    "no column gives the address. Name it with --column address=HEADER".into()
                );
            }
        }
    }
    let number = |column: &Column, row: &Row| {
        address::addresses(row.cell(column.place), column.is_hex).map(|(first, _)| i64::from(first))
    };
    let Some(main) = all.iter().position(|one| one.column.field == Some(Field::Address)) else {
        return Ok(());
    };
    for other in (0..all.len()).filter(|&other| other != main) {
        let (first, Candidate { column, contents }) = (&all[main].column, &all[other]);
        let is_named = column.field == Some(Field::Address);
        if column.is_chosen || !is_named && column.field != Some(Field::Offset) {
            continue;
        }
        let pairs: Vec<_> =
            rows.iter().filter_map(|row| number(first, row).zip(number(column, row))).collect();
        let is_twin = |(a, b): &&(i64, i64)| address::may_be_one_register(*a, *b);
        let agrees = pairs.iter().filter(is_twin).count() * 10 >= pairs.len() * 9;
        let doubt = format!(
            "both `{}` and `{}` could give the address. Name the right one with --column address=HEADER",
            first.header, column.header
        );
        all[other].column.field = match (
            is_named
                || contents.count_up()
                || agrees && pairs.iter().any(|pair| pair.1 != pairs[0].1),
            agrees,
        ) {
            (false, _) => column.field,
            _ if first.is_chosen => Some(Field::Ignore),
            (true, true) => Some(Field::Address),
            (true, false) => return Err(doubt.into()),
        };
    }
    Ok(())
}

/// Chooses the column of the names. A full column of different texts comes first, whatever the
/// headers say.
fn settle_names(all: &mut [Candidate<'_>]) -> Result<(), Mistake> {
    let is_good = |one: &Candidate<'_>| one.contents.filled > 0.7 && one.contents.variety() > 0.3;
    let best = |field| {
        let may_be = |one: &&Candidate<'_>| {
            one.column.field == field && (field.is_some() || one.contents.are_texts())
        };
        let mut columns = all.iter().filter(may_be);
        columns
            .clone()
            .find(|one| one.column.is_chosen && field == Some(Field::Name) || is_good(one))
            .map(|one| (true, one.column.place))
            .or(columns.next().map(|one| (false, one.column.place)))
    };
    let ranked = [Some(Field::Name), Some(Field::Remark), None].map(best);
    let (_, place) = ranked
        .iter()
        .flatten()
        .find(|(is_good, _)| *is_good)
        .or(ranked[..2].iter().flatten().next())
        .ok_or("no column gives the name. Name it with --column name=HEADER")?;
    all.sort_by_key(|one| one.column.place != *place);
    all.iter_mut().take(1).for_each(|one| one.column.field = Some(Field::Name));
    Ok(())
}

/// Looks for the column of the lengths. A column whose numbers are the widths of the types gives
/// the lengths, whatever it is called.
fn find_lengths(all: &mut [Candidate<'_>], rows: &[&Row]) {
    let types =
        all.iter().find(|one| one.column.field == Some(Field::Type)).map(|one| one.column.place);
    if has(all, Field::Length) {
        return;
    }
    let Some(types) = types else { return };
    let words = |row: &Row| data_type(row.cell(types), None).ok()?.kind.words();
    let known: Vec<(u16, &Row)> =
        rows.iter().take(200).filter_map(|&row| Some((words(row)?, row))).collect();
    let has_widths = |one: &&mut Candidate<'_>| {
        one.column.field.is_none()
            && known.iter().all(|(words, row)| row.cell(one.column.place).parse() == Ok(*words))
    };
    if let Some(one) = all.iter_mut().find(has_widths)
        && known.iter().any(|(words, _)| *words > 1)
    {
        one.column.field = Some(Field::Length);
    }
}
