//! The samples of each check's responses, as CSV.

use std::path::Path;

use crate::error::Error;
use crate::files;
use crate::model::response::Response;

pub fn save(responses: &[Response], folder: &Path) -> Result<(), Error> {
    let mut checks = Vec::from_iter(responses.iter().map(|response| &response.check));
    checks.sort();
    checks.dedup();
    checks.into_iter().try_for_each(|check| {
        let of_check = Vec::from_iter(responses.iter().filter(|response| response.check == *check));
        files::write(
            &folder.join(format!("responses/{check}.csv")),
            table(&of_check).map_err(Error::bug)?,
        )
    })
}

/// The responses as CSV, with each column that any of them has.
fn table(responses: &[&Response]) -> Result<Vec<u8>, csv::Error> {
    let mut columns: Vec<&str> = Vec::new();
    for column in responses.iter().flat_map(|response| &response.columns) {
        columns.extend(Some(column.as_str()).filter(|new| !columns.contains(new)));
    }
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
