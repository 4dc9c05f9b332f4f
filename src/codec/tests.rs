use proptest::prelude::*;
use proptest::sample::select;
use rstest::rstest;

use super::WordOrder::{HighFirst, LowFirst};
use super::*;
use crate::testing::{bytes, for_all};
use crate::wire::{Frame, Reply};

fn format(kind: Kind, order: WordOrder) -> Format {
    Format { sentinels: true, ..Format::plain(kind, order) }
}

#[rstest]
#[case(Kind::F32, LowFirst, "0000 4120", 10.0)]
#[case(Kind::F32, LowFirst, "9AD0 490A", 567_725.0)]
#[case(Kind::F32, LowFirst, "4000 C61C", -10_000.0)]
#[case(Kind::F32, HighFirst, "4120 0000", 10.0)]
#[case(Kind::U32, LowFirst, "5678 1234", 305_419_896.0)]
#[case(Kind::U32, HighFirst, "1234 5678", 305_419_896.0)]
#[case(Kind::I32, LowFirst, "FFFE FFFF", -2.0)]
#[case(Kind::I32, HighFirst, "FFFF FFFE", -2.0)]
#[case(Kind::I32, LowFirst, "FFFF FFFF", -1.0)]
#[case(Kind::U16, LowFirst, "8001", 32_769.0)]
#[case(Kind::I16, LowFirst, "8001", -32_767.0)]
#[case(Kind::Bool, HighFirst, "01", 1.0)]
#[case(Kind::F32, LowFirst, "0000 7FC0", f64::NAN)]
#[case(Kind::F32, HighFirst, "7FC0 0000", f64::NAN)]
#[case(Kind::I32, LowFirst, "0000 8000", f64::NAN)]
#[case(Kind::I32, HighFirst, "8000 0000", f64::NAN)]
#[case(Kind::U32, LowFirst, "FFFF FFFF", f64::NAN)]
#[case(Kind::I16, LowFirst, "8000", f64::NAN)]
#[case(Kind::U16, LowFirst, "FFFF", f64::NAN)]
fn values_match_their_literal_bytes(
    #[case] kind: Kind,
    #[case] order: WordOrder,
    #[case] hex: &str,
    #[case] number: f64,
) {
    let value = if number.is_nan() { Value::Missing } else { Value::Number(number) };
    assert_eq!(format(kind, order).decode(&bytes(hex)), Some(value));
    assert_eq!(format(kind, order).encode(number), bytes(hex));
}

#[rstest]
#[case("FFFF FFFF", Some(Value::Filler))]
#[case("0000 FFC0", Some(Value::NotFinite(0xFFC0_0000)))]
#[case("0000 7F80", Some(Value::NotFinite(0x7F80_0000)))]
#[case("0000", None)]
fn other_floats_are_not_the_sentinel(#[case] hex: &str, #[case] value: Option<Value>) {
    assert_eq!(format(Kind::F32, LowFirst).decode(&bytes(hex)), value);
}

#[test]
fn without_sentinels_all_ones_is_a_number() {
    let plain = Format { sentinels: false, ..format(Kind::U16, HighFirst) };
    assert_eq!(plain.number(&[0xFF, 0xFF]), Some(65_535.0));
}

#[test]
fn every_number_round_trips() {
    let kinds = vec![Kind::U16, Kind::I16, Kind::U32, Kind::I32, Kind::F32];
    for_all(
        (select(kinds), select(vec![HighFirst, LowFirst]), any::<[u8; 4]>()),
        |(kind, order, raw)| {
            let raw = &raw[..usize::from(kind.words().unwrap()) * 2];
            if let Some(number) = format(kind, order).number(raw) {
                assert_eq!(format(kind, order).encode(number), raw);
            }
        },
    );
}

#[rstest]
#[case(TextLayout::Plain, "3334 2E32 2E00 0000")]
#[case(TextLayout::Reversed, "0000 2E00 2E32 3334")]
fn strings_match_their_literal_bytes(#[case] layout: TextLayout, #[case] hex: &str) {
    assert_eq!(layout.encode("34.2.", 4), bytes(hex));
    assert_eq!(Text::view(&bytes(hex)).to_string(), "34.2.");
}

#[test]
fn padded_strings_round_trip_in_both_layouts() {
    let layouts = vec![TextLayout::Plain, TextLayout::Reversed];
    for_all((select(layouts), "[ -~]{0,15}"), |(layout, text)| {
        assert_eq!(Text::view(&layout.encode(&text, 8)).to_string(), text);
    });
}

#[test]
fn control_characters_never_reach_the_terminal() {
    assert_eq!(Text::view(b"a\x1b[2J\0").to_string(), "a\u{FFFD}[2J");
}

#[test]
fn decoding_a_reply_allocates_nothing() {
    let request = bytes("03 0000 0004");
    let reply = bytes("0001 0000 000B 0A 03 08 0000 4120 4F4B 0000");
    let allocations = allocation_counter::measure(|| {
        let Ok(Reply::Data(data)) = Reply::parse(&request, Frame::view(&reply).unwrap().pdu) else {
            panic!("a valid reply");
        };
        assert_eq!(format(Kind::F32, LowFirst).number(&data[..4]), Some(10.0));
        assert!(Text::view(&data[4..]).bytes().eq(*b"OK"));
    });
    assert_eq!(allocations.count_total, 0);
}

#[rstest]
#[case(f64::from(0.1f32), "%", "0.1 %")]
#[case(1_800_000_128.0, "", "1800000128")]
#[case(f64::from(2.4e-41f32), "W", "2.4e-41 W")]
#[case(f64::NAN, "%", "NaN")]
fn quantities_print_plainly(#[case] number: f64, #[case] unit: &str, #[case] text: &str) {
    assert_eq!(quantity(number, unit), text);
}
