use rstest::rstest;
use rust_xlsxwriter::Workbook;

use super::reading::parse;
use super::{Claim, ClaimedValue};
use crate::devices::sunspec::models::Models;
use crate::error::Mistake;
use crate::profile::Range;

const NEWER: &str = "Address|Point|Subvalue|Value|R/W|Min|Max";

/// Reads a workbook of these sheets. Their cells have bars between them.
fn claim(sheets: &[(&str, &[&str])]) -> Result<Claim, Mistake> {
    let mut book = Workbook::new();
    for (name, rows) in sheets {
        let cells = rows.iter().map(|row| row.split('|'));
        book.add_worksheet().set_name(*name).unwrap().write_row_matrix(0, 0, cells).unwrap();
    }
    parse(&book.save_to_buffer().unwrap(), &Models::published().unwrap())
}

#[test]
fn the_older_layout_has_labels_and_an_index() {
    let rows = [
        "Address|Point|Index|Subvalue|Value|R/W",
        "40208|ID|||160",
        "40209|L|||48",
        "40210|Current Scale Factor (DCA_SF)|||-1|R",
        "40211|DCV_SF|||-32768|R",
        "40255|Operating State (DCSt)|2||supported|R",
        "|||Off (OFF)|supported",
        "|||Test (TEST)|unimplemented",
    ];
    let claim =
        claim(&[("Testing Info", &["Name|Value", "Submitter|someone"]), ("160", &rows)]).unwrap();
    let [model] = &claim.models[..] else { panic!("{claim:?}") };
    assert_eq!((model.address, model.length, model.repeats["module"]), (Some(40208), Some(48), 2));
    assert_eq!(model.points["DCA_SF"].value, ClaimedValue::Constant(-1.0));
    assert_eq!(model.points["DCV_SF"].value, ClaimedValue::Unimplemented);
    assert_eq!(model.points["module[2].DCSt"].symbols, [(1, true), (9, false)].into());
}

#[test]
fn the_range_of_curve_1_holds_for_the_others() {
    let rows = [NEWER, "|Crv.1.Pt.2.V||supported|R|77|123 %", "|Crv.2.Pt.2.V||supported|RW"];
    let claim = claim(&[("705", &rows)]).unwrap();
    assert_eq!(
        claim.models[0].points["Crv[2].Pt[2].V"].range,
        Some(Range { min: 77.0, max: 123.0 })
    );
}

#[test]
fn an_earlier_spelling_in_its_place_and_a_makers_model_get_a_remark() {
    let meter = [NEWER, "|PPV||supported", "|PPVphAB||supported"];
    let own = [NEWER, "|L||4", "|Fan||whatever"];
    let claim = claim(&[("203", &meter), ("64999", &own)]).unwrap();
    assert!(claim.models[0].points.contains_key("PhVphAB"));
    assert_eq!((claim.models[1].length, claim.remarks.len()), (Some(4), 2));
}

#[rstest]
#[case("|Turbo||supported|RW", "`Turbo` is no point")]
#[case("|WSet||suported|RW", "`suported` is not")]
#[case("|WSet_SF||0.5|R", "cannot hold `0.5`")]
#[case("|WSet||supported|maybe", "the access `maybe`")]
#[case("|WSet||supported|RW|5 kW", "the limit `5 kW`")]
#[case("|WSet||supported|RW|1,000", "the limit `1,000`")]
#[case("|WSet||supported|RW|9|1", "more than Max")]
#[case("|WSetMod||supported|RW", "an earlier row")]
#[case("||WATTS|perhaps", "`perhaps` is not")]
#[case("|||supported", "names no point")]
#[case("|ID||705", "the ID is 705")]
fn a_mistake_is_named_with_its_sheet_and_row(#[case] row: &str, #[case] words: &str) {
    let why = claim(&[("704", &[NEWER, "|WSetMod||supported|RW", row])]).unwrap_err().to_string();
    assert!(why.starts_with("sheet 704, row 3: ") && why.contains(words), "{why}");
}
