//! What a float's bytes say about the order of its words.

use crate::codec::{Format, Kind, Linear, Value};

/// The magnitudes of plant quantities. A float with its words swapped often lies outside them.
const PLAUSIBLE: std::ops::Range<f64> = 1e-12..1e18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FloatOrder {
    AsDocumented,
    /// Its words are swapped. It has the number that the other order gives, or `None` for the
    /// sentinel.
    Swapped(Option<f64>),
}

/// The word order that a float shows. `None` if the bytes fit both orders, or neither.
pub fn float_order(scaled: Format, bytes: &[u8]) -> Option<FloatOrder> {
    let format = Format { exponent: 0, linear: Linear::NONE, ..scaled };
    let size =
        format.number(bytes).filter(|&number| format.kind == Kind::F32 && number != 0.0)?.abs();
    // A filtered reading may decay to almost nothing, but its words then swap to no round number.
    let may_have_decayed = (f32::MIN_POSITIVE.into()..1.0).contains(&size);
    let is_round = |number: f64| format!("{number:.3e}").parse() == Ok(number as f32);
    match format.swapped().decode(bytes)? {
        _ if PLAUSIBLE.contains(&size) => Some(FloatOrder::AsDocumented),
        Value::Number(other) if (1e-3..1e10).contains(&other.abs()) => (!may_have_decayed
            || is_round(other))
        .then_some(FloatOrder::Swapped(Some(scaled.value_of_count(other)))),
        Value::Missing => Some(FloatOrder::Swapped(None)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::FloatOrder::*;
    use super::*;
    use crate::testing::{bytes, rpc_profile};

    #[rstest]
    #[case::a_real_loggers_power("9AD0 490A", Some(AsDocumented))]
    #[case::hundred_percent("42C8 0000", Some(Swapped(Some(100.0))))]
    #[case::a_megawatt("4974 2400", Some(Swapped(Some(1e6))))]
    #[case::the_sentinel("7FC0 0000", Some(Swapped(None)))]
    #[case::decayed("4974 2413", None)]
    #[case::zero("0000 0000", None)]
    fn a_low_first_float_shows_its_order(#[case] hex: &str, #[case] order: Option<FloatOrder>) {
        assert_eq!(float_order(rpc_profile().points[0].format, &bytes(hex)), order);
    }
}
