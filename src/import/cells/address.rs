//! Register numbers, alone or as a range.

use lazy_regex::{regex, regex_captures, regex_is_match};

/// The address in a cell, and the last one if it gives a range.
pub fn addresses(text: &str, are_hex: bool) -> Option<(u32, Option<u32>)> {
    // What follows in brackets is the same address in another base.
    let text = text.split('(').next()?.trim().to_lowercase().replace('\'', "");
    let one = |text: &str| number(&text.replace(' ', ""), are_hex);
    let listed: Option<Vec<u32>> = regex!(r"\s*[,;&+ ]\s*").split(&text).map(one).collect();
    if let Some([first, .., last]) = listed
        .as_deref()
        .filter(|all| all.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1])))
    {
        return Some((*first, Some(*last)));
    }
    match regex_captures!(r"^(.+?)(?:[-–—/…~]|\.\.+|to|bis)(.+)$", &text) {
        Some((_, first, last)) => Some((one(first)?, Some(one(last)?))),
        None => Some((one(&text)?, None)),
    }
}

fn number(text: &str, is_hex: bool) -> Option<u32> {
    if !text.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '$') {
        return None;
    }
    if let Some((_, table, rest)) = regex_captures!(r"^([134])x(\d{4,5})$", text) {
        return format!("{table}{rest}").parse().ok();
    }
    let marked = ["0x", "$", "16#"].iter().find_map(|mark| text.strip_prefix(mark));
    if let Some(digits) = marked.or(text.strip_suffix('h')).or(is_hex.then_some(text)) {
        return u32::from_str_radix(digits, 16).ok();
    }
    // An address is whole, so a mark in it is a thousands separator or comes before zeros.
    match text.split_once(['.', ',']) {
        Some((high, low)) if low.len() == 3 && high.len() <= 3 => {
            format!("{high}{low}").parse().ok()
        }
        Some((whole, zeros)) if zeros.bytes().all(|digit| digit == b'0') => whole.parse().ok(),
        _ => text.parse().ok(),
    }
}

/// Whether two columns may number the same register, such as 40001 and 0.
pub fn may_be_one_register(a: i64, b: i64) -> bool {
    let gap = a.abs_diff(b);
    gap % 10_000 <= 1 && [0, 1, 3, 4, 10, 30, 40].contains(&(gap / 10_000))
}

/// Whether the text is hexadecimal with no prefix, such as `000A`. That shows that `0010` in the
/// same column is hexadecimal too.
pub fn is_bare_hex(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_digit())
        && addresses(text, false).is_none()
        && regex_is_match!(r"^[0-9a-f]{2,4}(\s*[-~/,]\s*[0-9a-f]{2,4})?$"i, text)
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    #[rstest]
    #[case("40001", Some((40001, None)))]
    #[case("4x0001", Some((40001, None)))]
    #[case("40.001", Some((40001, None)))]
    #[case("9C41h", Some((40001, None)))]
    #[case("10 (0x0A)", Some((10, None)))]
    #[case("3~7", Some((3, Some(7))))]
    #[case("0x10 to 0x13", Some((16, Some(19))))]
    #[case("100,101", Some((100, Some(101))))]
    #[case("12.3", None)]
    #[case("-5", None)]
    fn addresses_read_as_people_write_them(
        #[case] text: &str,
        #[case] addresses: Option<(u32, Option<u32>)>,
    ) {
        assert_eq!(super::addresses(text, false), addresses);
    }
}
