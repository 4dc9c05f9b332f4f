//! A plan decodes each field as the scalar codec does, and numbers and text encode back.
#![no_main]

use regcheck::internals::codec::{
    Blank, Block, Field, Format, Kind, Plan, Text, Value, WordOrder, is_steering,
};

const KINDS: [Kind; 9] = [
    Kind::U16,
    Kind::I16,
    Kind::U32,
    Kind::I32,
    Kind::F32,
    Kind::U64,
    Kind::I64,
    Kind::F64,
    Kind::String,
];

libfuzzer_sys::fuzz_target!(|points: Vec<(u8, bool, bool, [u8; 8])>| {
    let (mut fields, mut data) = (Vec::new(), Vec::new());
    for (kind, is_low_first, sentinels, bytes) in points {
        let order = if is_low_first { WordOrder::LowFirst } else { WordOrder::HighFirst };
        let format =
            Format { sentinels, ..Format::plain(KINDS[usize::from(kind) % KINDS.len()], order) };
        let (words, blank) =
            format.kind.words().map_or((3, Blank::Filled(0, 0)), |words| (words, format.blank()));
        if data.len() / 2 + usize::from(words) <= 125 {
            fields.push(Field { offset: data.len() as u16 / 2, words, format, blank });
            data.extend(&bytes[..usize::from(words) * 2]);
        }
    }
    let (plan, mut block) =
        (Plan::compile(data.len() as u16 / 2, &fields).unwrap(), Block::default());
    assert!(plan.decode(&data, &mut block));
    for field in &fields {
        let (bytes, (bits, is_blank)) = (
            &data[usize::from(field.offset) * 2..][..usize::from(field.words) * 2],
            plan.get(&block, field),
        );
        assert_eq!(
            (field.format.value_of(bits, is_blank), is_blank),
            (field.format.decode(bytes), field.is_blank(bytes))
        );
        match field.format.decode(bytes) {
            // Past 2^53 a 64-bit integer is rounded.
            Some(Value::Number(number)) if field.words < 4 || number.abs() < 9e15 => {
                assert_eq!(field.format.encode(number), bytes)
            }
            Some(Value::Missing) => assert_eq!(field.format.encode(f64::NAN), bytes),
            _ => assert!(!Text::view(bytes).to_string().contains(is_steering)),
        }
    }
});
