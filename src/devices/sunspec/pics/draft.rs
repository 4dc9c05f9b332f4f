//! Drafts a PICS in the newer layout, from what a device reads.

use std::collections::BTreeMap;

use itertools::Itertools;
use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};

use super::cells::{SUPPORTED, UNIMPLEMENTED};
use crate::devices::sunspec::models::{
    COMMON, Class, Classed, END, is_in_fixed_curve, is_rating, model_point,
};
use crate::model::Snapshot;
use crate::profile::{InModel, Point, PointId};

const HEADER: [&str; 8] =
    ["Address", "Point", "Subvalue", "Value", "R/W", "Min", "Max", "Conformance Notes"];
const INSTRUCTIONS: [&str; 6] = [
    "This PICS is a draft. regcheck has made it from what one device reads. Complete it before you use it.",
    "1. Check Value for each point. It is supported, unimplemented, or a constant as the register holds it.",
    "2. Below each enum and bitfield, change the symbols that the product lacks to unimplemented.",
    "3. Check R/W. The draft gives the access that the model defines.",
    "4. Give Min and Max for each setting, in real units. No read can show them.",
    "Only an authorised laboratory can certify a product.",
];

/// The bytes of an xlsx file.
pub fn draft(survey: &Snapshot) -> Result<Vec<u8>, XlsxError> {
    let profile = &survey.profile;
    let mut book = Workbook::new();
    book.add_worksheet().set_name("Instructions")?.write_column(0, 0, INSTRUCTIONS)?;
    let text = |name| survey.text(model_point(profile, COMMON, name)?);
    let facts = [("Manufacturer Name", "Mn"), ("Product Models", "Md"), ("Firmware Version", "Vr")];
    let facts = facts.map(|(label, name)| [label.to_owned(), text(name).unwrap_or_default()]);
    book.add_worksheet().set_name("Certification Info")?.write_row_matrix(0, 0, facts)?.autofit();
    let points = Vec::from_iter(profile.ids().filter_map(|id| Some((id, profile[id].in_model?))));
    let mut sheets = BTreeMap::<u16, usize>::new();
    for model in points.chunk_by(|(_, one), (_, next)| one.place == next.place) {
        let InModel { model: id, place, .. } = model[0].1;
        if place == 0 || id == END {
            continue;
        }
        let number = *sheets.entry(id).and_modify(|count| *count += 1).or_insert(1);
        let name = if number == 1 { id.to_string() } else { format!("{id} ({number})") };
        fill(book.add_worksheet().set_name(name)?, survey, model)?;
    }
    book.save_to_buffer()
}

fn fill(
    sheet: &mut Worksheet,
    survey: &Snapshot,
    points: &[(PointId, InModel)],
) -> Result<(), XlsxError> {
    sheet.write_row_with_format(0, 0, HEADER, &Format::new().set_bold())?.set_freeze_panes(1, 0)?;
    let mut row = 0;
    for &(id, fact) in points {
        row += 1;
        let point = &survey.profile[id];
        let support = if survey.is_blank(id) { UNIMPLEMENTED } else { SUPPORTED };
        let is_writable = fact.writable && !is_in_fixed_curve(survey, id);
        sheet.write(row, 0, point.span.address)?;
        sheet.write(row, 1, point.name.replace('[', ".").replace(']', ""))?;
        sheet.write(row, 4, if is_writable { "RW" } else { "R" })?;
        let is_constant =
            !fact.writable && (point.is_static || point.is_scale_factor || is_rating(point));
        match (survey.bytes(id), survey.number(id), survey.text(id)) {
            (None, ..) => sheet.write(row, 7, format!("The read got {}.", survey.show(id)))?,
            _ if fact.class() == Class::Pad => continue,
            (_, Some(number), _) if is_constant && !survey.is_blank(id) => {
                sheet.write(row, 3, point.format.count_of(number))?
            }
            (_, None, Some(text)) if fact.model == COMMON => sheet.write(row, 3, text)?,
            _ => sheet.write(row, 3, support)?,
        };
        for symbol in symbols(point) {
            row += 1;
            sheet.write(row, 2, symbol)?.write(row, 3, support)?;
        }
    }
    sheet.autofit();
    Ok(())
}

fn symbols(point: &Point) -> Vec<&String> {
    point.values.values().chain(point.bits.values().flat_map(|bits| bits.values())).collect_vec()
}
