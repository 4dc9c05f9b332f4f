//! Columns that are not used, and that could change what a register means.

use lazy_regex::regex;

use super::{Candidate, Field, has};
use crate::error::Mistake;
use crate::import::cells::factor::is_mentioned;

pub fn require_none(all: &[Candidate<'_>]) -> Result<(), Mistake> {
    let is_scaled_unit = |one: &Candidate<'_>| {
        one.column.field == Some(Field::Unit)
            && one.contents.share(|cell| cell.starts_with(|c: char| c.is_ascii_digit())) > 0.0
    };
    let has_factors = [Field::Factor, Field::Exponent, Field::Decimals, Field::Format]
        .iter()
        .any(|&field| has(all, field))
        || all.iter().any(is_scaled_unit);
    let of_field = |field| all.iter().filter(move |one| one.column.field == Some(field));
    if let [first, second, ..] = Vec::from_iter(of_field(Field::Max))[..] {
        return Err(format!(
            "both `{}` and `{}` give a range, so the register may be scaled from the one to the other. Add a factor column if it is, and name the range with --column min=HEADER --column max=HEADER",
            first.column.header, second.column.header
        )
        .into());
    }
    for Candidate { column, contents } in all.iter().filter(|one| !one.column.is_chosen) {
        let header = &column.header;
        let leave_out = format!("leave it out with {}", column.choice(Field::Ignore));
        let is_step = column.says(regex!("step|increment|schritt"));
        let field = match column.field {
            None | Some(Field::Remark) if contents.may_be_factors() => Field::Factor,
            Some(Field::Ignore) if is_step && !has_factors && contents.may_be_factors() => {
                Field::Factor
            }
            None if contents.may_be_tables() => Field::Table,
            None | Some(Field::Remark)
                if !has_factors && contents.share(is_mentioned) * contents.filled >= 0.5 =>
            {
                return Err(format!(
                    "the texts in `{header}` seem to give factors: {}. Copy the factors to a column of their own, or {leave_out}",
                    contents.examples()
                )
                .into());
            }
            _ => continue,
        };
        let (choice, field) = (column.choice(field), field.name());
        return Err(format!(
            "the column `{header}` holds {}, so it could give the {field}. Say so with {choice}, or {leave_out}",
            contents.examples()
        )
        .into());
    }
    Ok(())
}
