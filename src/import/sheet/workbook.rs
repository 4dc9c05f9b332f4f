//! The sheet of a workbook that holds the list.

use super::book::Book;
use super::{Sheet, tidy};
use crate::error::Mistake;
use crate::import::Import;
use crate::import::listing::likeness;

pub fn load(bytes: &[u8], options: &Import) -> Result<Sheet, Mistake> {
    let mut book = Book::open(bytes)?;
    let mut names = book.sheet_names();
    let choice = |names: &[String]| {
        format!("choose one of its sheets with --sheet: {}", tidy(&names.join(", ")))
    };
    if let Some(wanted) = &options.sheet {
        // The message shows the names tidied, so either spelling has to do.
        let name = names.iter().find(|name| tidy(name).eq_ignore_ascii_case(&tidy(wanted)));
        names = vec![name.ok_or_else(|| choice(&names))?.clone()];
    }
    let mut sheets = Vec::new();
    for name in names {
        let rows = book.rows(&name)?;
        let name = tidy(&name);
        sheets.extend((!rows.is_empty()).then(|| (likeness(&rows, options), name, rows)));
    }
    if sheets.iter().any(|(likeness, ..)| likeness.is_a_list()) {
        sheets.retain(|(likeness, ..)| likeness.is_a_list());
    }
    if sheets.len() > 1 {
        return Err(choice(&Vec::from_iter(sheets.into_iter().map(|(_, name, _)| name))).into());
    }
    let (_, name, rows) = sheets.pop().ok_or("it has no cells")?;
    Ok(Sheet { rows, how_read: format!("The sheet {name} was read."), name: Some(name) })
}
