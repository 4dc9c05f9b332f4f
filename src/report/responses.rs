//! The samples of each check's responses, as CSV.

use std::path::Path;

use itertools::Itertools;

use super::lists::grouped;
use super::spreadsheet::csv_of;
use crate::error::Error;
use crate::files;
use crate::model::response::Response;

pub fn save(responses: &[Response], folder: &Path) -> Result<(), Error> {
    for (check, of_check) in grouped(responses.iter().map(|response| (&response.check, response))) {
        files::write(&folder.join(format!("responses/{check}.csv")), table(&of_check)?)?;
    }
    Ok(())
}

/// The responses as CSV, with each column that any of them has.
fn table(responses: &[&Response]) -> Result<Vec<u8>, Error> {
    let columns = responses.iter().flat_map(|response| &response.columns);
    let columns = Vec::from_iter(columns.map(String::as_str).unique());
    let header = columns.iter().chain(&["scale", "response", "unit_id"]);
    let mut rows = vec![Vec::from_iter(header.map(|name| name.to_string()))];
    for response in responses {
        for row in &response.rows {
            let cell = |column: &&str| {
                let place = response.columns.iter().position(|name| name == column)?;
                Some(row.get(place).copied()??.to_string())
            };
            let about =
                [response.scale.clone(), response.name.clone(), response.unit_id.to_string()];
            let cells = columns.iter().map(|column| cell(column).unwrap_or_default());
            rows.push(cells.chain(about).collect());
        }
    }
    csv_of(rows)
}
