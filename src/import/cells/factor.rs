//! Factors, formulas, and units that carry a factor.

use lazy_regex::{regex, regex_captures, regex_is_match};

use super::numbers::Numbers;
use crate::error::Mistake;

#[derive(Clone, Debug, PartialEq)]
pub enum Factor {
    /// The cell itself says that the value is the register times the first, plus the second.
    Times(f64, f64),
    /// A bare number, such as `10` or `*10`, which may as well say how the value became the
    /// register.
    Bare(f64),
    /// The name of the point that holds a power of ten.
    Point(String),
}

/// The factor of a fixed-point format. SMA's formats: `FIX2` has two decimals, and `TEMP` has one.
pub fn fixed_point(text: &str) -> Option<f64> {
    let (_, decimals) = regex_captures!(r"^(?:fix ?(\d)|temp)$"i, text)?;
    Some(crate::codec::scaled(1.0, -decimals.parse::<i8>().unwrap_or(1)))
}

/// The factor in a cell, with the unit that follows it, as in `0.1 V`.
pub fn factor(text: &str, numbers: &Numbers) -> Result<(Factor, String), Mistake> {
    let tight = text.to_lowercase().replace(' ', "").replace(['×', '·'], "*").replace('÷', "/");
    let times = |factor| Ok((Factor::Times(factor, 0.0), String::new()));
    if let Some(factor) = fixed_point(text) {
        return times(factor);
    }
    if let Some((_, factor)) = regex_captures!(r"^scale(?:_int)?\(([-\d.e]+)\)$", &tight) {
        return times(factor.parse().map_err(|_| format!("`{text}` is not a factor"))?);
    }
    if let Some((_, point)) = regex_captures!(r"^scale_reg_pow_10\((\w+)\)$", text) {
        return Ok((Factor::Point(point.into()), String::new()));
    }
    if let Some((_, operator, factor, offset)) = regex_captures!(
        r"^=?(?:x|raw|val|value|reg|register|wert|data)(?:([*/])(-?[\d.,]+))?([-+][\d.,]+)?$",
        &tight
    ) {
        let [factor, offset] = [(factor, 1.0), (offset, 0.0)]
            .map(|(number, none)| if number.is_empty() { Ok(none) } else { numbers.one(number) });
        let factor = if operator == "/" { 1.0 / factor? } else { factor? };
        return Ok((Factor::Times(factor, offset?), String::new()));
    }
    if regex_is_match!(r"^[*x]?[-+]?[\d.,]+(e[-+]?\d+)?[*x]?$", &tight) {
        return Ok((Factor::Bare(numbers.one(text)?), String::new()));
    }
    match in_unit(text, numbers)? {
        (Some(factor), unit) if !unit.contains(['(', '+', '*', '=']) => Ok((factor, unit)),
        (None, _) if regex_is_match!(r"^[A-Za-z][\w .]*$", text) => {
            Ok((Factor::Point(text.into()), String::new()))
        }
        _ => {
            Err(format!("`{text}` is no factor that we know, such as 0.1, 1/10 or x*0.1+5").into())
        }
    }
}

/// Parts a unit such as `0.1V`, `1/10 °C`, `V/10` or `Hz x100` from its factor.
pub fn in_unit(text: &str, numbers: &Numbers) -> Result<(Option<Factor>, String), Mistake> {
    let (factor, unit) = part_from_unit(text, numbers)?;
    // A unit has a digit only as a power or an index: m3, s^-1, CO2, 1/min.
    let rest = regex!(r"^1/|(?:[^\d\s.,~…;:=<>-]|\^-)\d\b").replace_all(&unit, "");
    if rest.contains(|c: char| c.is_ascii_digit()) {
        return Err(format!("`{text}` holds more than a unit and a factor, such as 0.1 V").into());
    }
    Ok((factor, unit))
}

/// Parts a unit cell such as `-20~90;Unit:1C` or `0-100 %` into its range, and the rest.
pub fn beside_range(text: &str) -> (&str, &str) {
    let ranged = regex_captures!(
        r"^(?:range ?:? ?)?([-−+]?\d[\d.,]* ?(?:~|\.\.+|…|-|–|to) ?[-−+]?\d(?:[.,]?\d)*)(?: ?[;,] ?(.*)| ?(\D*))$"i,
        text
    );
    let (range, rest) = ranged.map_or(("", text), |(_, range, step, unit)| {
        (range, if step.is_empty() { unit } else { step })
    });
    (
        range,
        regex!(r"^(unit|step|resolution|einheit) ?[:=] ?"i)
            .find(rest)
            .map_or(rest, |label| &rest[label.end()..]),
    )
}

/// Whether a cell is a step and nothing else, such as `0,01°C` or `1/10`.
pub fn is_step(text: &str) -> bool {
    regex_is_match!(r"^[x*×]? ?(0[.,]0*(1|2|25|5)|1/10+) ?[^\d\s.,;:=~-]{0,6}$", text)
}

fn part_from_unit(text: &str, numbers: &Numbers) -> Result<(Option<Factor>, String), Mistake> {
    let times = |factor, unit: &str| Ok((Some(Factor::Times(factor, 0.0)), unit.trim().into()));
    if !text.contains(|c: char| c.is_ascii_digit()) {
        return Ok((None, text.into()));
    }
    if let Some((_, exponent, unit)) =
        regex_captures!(r"^[*x×]?\s*10\s*(?:\^|\*\*)\s*\(?([-+]?\d\d?)\)?(.*)$", text)
    {
        return times(crate::codec::scaled(1.0, exponent.parse().unwrap_or_default()), unit);
    }
    if let Some((_, above, below, unit)) =
        regex_captures!(r"^(-?[\d.,]*)\s*[/÷]\s*(\d[\d.,]*)([^\d].*)?$", text)
    {
        let above = if above.is_empty() { 1.0 } else { numbers.one(above)? };
        return times(above / numbers.one(below)?, unit);
    }
    if let Some((_, number, unit)) =
        regex_captures!(r"^[*x×]?\s*(-?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*[*×]?\s*([^\d.,].*)?$", text)
    {
        return match numbers.one(number)? {
            factor if unit.is_empty() => Ok((Some(Factor::Bare(factor)), String::new())),
            1.0 if unit.starts_with('/') => Ok((None, text.into())),
            factor if unit.starts_with('/') => times(factor, &format!("1{unit}")),
            factor => times(factor, unit),
        };
    }
    // An x that ends a word multiplies nothing.
    if regex_is_match!(r"([Mm]ax|MAX|pprox)\d|[A-Za-z]x\s+\d", text) {
        return Ok((None, text.into()));
    }
    match regex_captures!(r"^(.*?\D)\s*\(?([/÷*x×])\s*(\d[\d.,]*)\)?$", text) {
        Some((_, unit, "/" | "÷", number)) => times(1.0 / numbers.one(number)?, unit),
        Some((_, unit, _, number)) => match numbers.one(number)? {
            factor if factor < 1.0 => times(factor, unit),
            factor => Ok((Some(Factor::Bare(factor)), unit.trim().into())),
        },
        None => Ok((None, text.into())),
    }
}

/// The register and the value that a remark such as `450 = 45.0 °C` gives.
pub fn example(text: &str) -> Option<(f64, f64)> {
    let (_, register, value) =
        regex_captures!(r"^[^=\d]*(\d+)\s*=\s*(\d+(?:[.,]\d+)?)[^=]*$", text)?;
    register.parse().ok().zip(value.replace(',', ".").parse().ok())
}

/// Whether running text seems to give a factor.
pub fn is_mentioned(text: &str) -> bool {
    text.contains('1')
        && regex_is_match!(
            r"(^|[^\w.,])(0[.,]0*1([^\d]|$)|(1?/|[x*×]) ?10+\b)|(divided?|multipl\w+) by 10"i,
            text
        )
}

/// Whether any number in a text could be a factor. Those of a list of values, or of plain words, cannot.
pub fn may_be_in(text: &str) -> bool {
    regex_is_match!(r"^\d+ ?[^\d\s=:]|\d[.,]\d|[/*×^] ?-?\d|\bx ?\d|\b10+\b[^=:]", text)
        || is_mentioned(text)
        || has_scaled_example(text)
}

/// Whether a text has an example in which the value is the register with its decimal mark moved, such
/// as `2305 = 230.5 V`.
pub fn has_scaled_example(text: &str) -> bool {
    let examples =
        regex!(r"(\d+) ?(?:=|->|→|means|is|equals) ?-?(\d+(?:[.,]\d+)?)"i).captures_iter(text);
    examples
        .filter_map(|found| {
            found[1].parse::<f64>().ok().zip(found[2].replace(',', ".").parse::<f64>().ok())
        })
        .any(|(register, value)| {
            let decades = (register / value).log10();
            decades.is_finite()
                && decades.round() != 0.0
                && (decades - decades.round()).abs() < 1e-9
        })
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::Factor::{Bare, Point, Times};
    use super::*;

    #[rstest]
    #[case("1/10", Times(0.1, 0.0), "")]
    #[case("/100", Times(0.01, 0.0), "")]
    #[case("scale(0.1)", Times(0.1, 0.0), "")]
    #[case("FIX2", Times(0.01, 0.0), "")]
    #[case("10^-1", Times(0.1, 0.0), "")]
    #[case("x * 0.5 - 40", Times(0.5, -40.0), "")]
    #[case("10mA", Times(10.0, 0.0), "mA")]
    #[case("1/10 °C", Times(0.1, 0.0), "°C")]
    #[case("V/10", Times(0.1, 0.0), "V")]
    #[case("Hz x100", Bare(100.0), "Hz")]
    #[case("*10", Bare(10.0), "")]
    #[case("x10", Bare(10.0), "")]
    #[case("0,1", Bare(0.1), "")]
    #[case("A_SF", Point("A_SF".into()), "")]
    fn factors_read_as_people_write_them(
        #[case] text: &str,
        #[case] read: Factor,
        #[case] unit: &str,
    ) {
        assert_eq!(factor(text, &Numbers::of([], None)), Ok((read, unit.into())));
    }

    #[rstest]
    fn a_unit_cell_with_more_in_it_is_refused(
        #[values("0.1V (2300=230V)", "0~100", "1=0.1A", "V, max 300", "V max300", "W approx 5")]
        text: &str,
    ) {
        assert!(in_unit(text, &Numbers::of([], None)).is_err());
    }

    #[rstest]
    #[case("12=Too hot;51-52=Disconnect request;100=Other", false)]
    #[case("the number of the slot, starting with 0", false)]
    #[case("volts in steps of 0.5, as the display shows", true)]
    #[case("watts, with 100 of them for each count", true)]
    #[case("5 W for each count of the register", true)]
    fn only_some_numbers_in_a_text_could_be_a_factor(#[case] text: &str, #[case] could: bool) {
        assert_eq!(may_be_in(text), could);
    }

    #[rstest]
    fn a_unit_with_a_digit_need_not_hold_a_factor(
        #[values("m3", "W/m^2", "1/min", "m3/h")] unit: &str,
    ) {
        assert_eq!(in_unit(unit, &Numbers::of([], None)), Ok((None, unit.into())));
    }
}
