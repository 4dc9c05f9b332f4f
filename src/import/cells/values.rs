//! Texts such as `0=Off;1=On`.

use std::collections::BTreeMap;

use lazy_regex::regex;

/// The values and their meanings that a text lists. Empty unless the whole text is such a list.
pub fn listed(text: &str) -> BTreeMap<i64, String> {
    if !text.contains(['=', ':']) {
        return BTreeMap::new();
    }
    let starts: Vec<_> =
        regex!(r"(?:^|[;,|/]\s*|\s)(-?\d+|0x[0-9a-fA-F]+)\s*[=:]\s*").captures_iter(text).collect();
    // A span of numbers or a bit has no one value, and the rest alone would not be the whole list.
    let is_partial = regex!(r"\d\s*(-|\.\.+|~|…|to|bis)\s*\d+\s*[=:]|[<>≥≤]=?\s*\d+\s*[=:]|\b(bit\s*\d+|others?|else)\s*[=:]|\.\.\.$|…$"i)
        .is_match(text);
    if is_partial
        || starts.first().is_none_or(|first| first.get(0).is_some_and(|all| all.start() > 0))
    {
        return BTreeMap::new();
    }
    let ends = starts.iter().skip(1).filter_map(|next| Some(next.get(0)?.start()));
    let value = |(start, end): (&lazy_regex::Captures<'_>, usize)| {
        let number = match start[1].strip_prefix("0x") {
            Some(digits) => i64::from_str_radix(digits, 16).ok()?,
            None => start[1].parse().ok()?,
        };
        let meaning = text.get(start.get(0)?.end()..end)?.trim_matches([' ', ';', ',']);
        Some((number, meaning.to_owned()))
    };
    let values: Option<BTreeMap<_, _>> =
        starts.iter().zip(ends.chain([text.len()])).map(value).collect();
    // A meaning may hide further values, and examples of an amount are no list at all.
    let hides_more = |meaning: &String| {
        regex!(r"[\s;,(]-?\d+ ?(~|\.\.+|…|-|to) ?\d|\b(etc|e\.g|example|usw)\b"i).is_match(meaning)
    };
    values
        .filter(|values| {
            !values.values().any(hides_more) && !super::factor::has_scaled_example(text)
        })
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    #[rstest]
    #[case("0=Shut;1=Open;2=Stuck", &[0, 1, 2])]
    #[case("1=Charger only,2=Inverter 1; 255 = none", &[1, 2, 255])]
    #[case("0x00: off 0x10: on -1: fault", &[-1, 0, 16])]
    #[case("0=off; 1-5=stage", &[])]
    #[case("0: off, other: on", &[])]
    #[case("Bit 0: alarm, Bit 1: trip", &[])]
    #[case("0:Off 1:On 2~100 the limit", &[])]
    #[case("1=0.1V, 2=0.2V", &[])]
    #[case("0=0-10V, 1=4-20mA", &[0, 1])]
    #[case("see 1=a, 2=b", &[])]
    fn only_a_whole_list_gives_values(#[case] text: &str, #[case] values: &[i64]) {
        assert_eq!(Vec::from_iter(super::listed(text).into_keys()), values);
    }
}
