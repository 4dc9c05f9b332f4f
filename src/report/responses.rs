//! The samples of each check's responses, as CSV.

use std::path::Path;

use itertools::Itertools;

use super::lists::grouped;
use crate::error::Error;
use crate::files;
use crate::model::response::Response;

pub fn save(responses: &[Response], folder: &Path) -> Result<(), Error> {
    for (check, of_check) in grouped(responses.iter().map(|response| (&response.check, response))) {
        let table = table(&of_check).map_err(Error::bug)?;
        files::write(&folder.join(format!("responses/{check}.csv")), table)?;
    }
    Ok(())
}

/// The responses as CSV, with each column that any of them has.
fn table(responses: &[&Response]) -> Result<Vec<u8>, csv::Error> {
    let columns = responses.iter().flat_map(|response| &response.columns);
    let columns = Vec::from_iter(columns.map(String::as_str).unique());
    let mut bytes = Vec::new();
    let mut table = csv::Writer::from_writer(&mut bytes);
    table.write_record(columns.iter().chain(&["scale", "response", "unit_id"]))?;
    for response in responses {
        for row in &response.rows {
            let cell = |column: &&str| {
                let place = response.columns.iter().position(|name| name == column)?;
                Some(row.get(place).copied()??.to_string())
            };
            let about =
                [response.scale.clone(), response.name.clone(), response.unit_id.to_string()];
            table.write_record(
                columns.iter().map(|column| cell(column).unwrap_or_default()).chain(about),
            )?;
        }
    }
    table.flush()?;
    drop(table);
    Ok(bytes)
}
