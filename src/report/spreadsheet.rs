//! CSV that is safe to open in a spreadsheet.

use crate::error::Error;

/// The rows as CSV. A device names its own points and models, so text that a spreadsheet would run as
/// a formula gets an apostrophe in front.
pub fn csv_of(
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> Result<Vec<u8>, Error> {
    let mut table = csv::Writer::from_writer(Vec::new());
    for row in rows {
        table.write_record(row.into_iter().map(inert)).map_err(Error::bug)?;
    }
    table.into_inner().map_err(Error::bug)
}

fn inert(cell: String) -> String {
    let is_number = cell.parse::<f64>().is_ok_and(f64::is_finite);
    let is_formula =
        cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    if is_formula && !is_number { format!("'{cell}") } else { cell }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_formula_becomes_text_and_a_negative_number_stays() {
        let row = ["=1+1", " @SUM(A1)", "-A1", "-2.5", "W"].map(String::from);
        assert_eq!(csv_of([row]).unwrap(), b"'=1+1,' @SUM(A1),'-A1,-2.5,W\n");
    }
}
