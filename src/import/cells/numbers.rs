//! Numbers and ranges with either decimal mark. `1,000` is read only where the list shows which it has.

use std::cell::Cell;

use crate::error::Mistake;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

pub struct Numbers {
    mark: Option<Decimal>,
    was_needed: Cell<bool>,
}

/// The decimal mark that a number shows, if it shows one beyond doubt.
fn mark_of(number: &str) -> Option<Decimal> {
    let (whole, fraction) = number.trim_start_matches(['-', '+']).rsplit_once(['.', ','])?;
    let [last, other] = if number.rfind(',') > number.rfind('.') {
        [(',', Decimal::Comma), ('.', Decimal::Point)]
    } else {
        [('.', Decimal::Point), (',', Decimal::Comma)]
    };
    match fraction.len() {
        _ if whole.contains(last.0) => Some(other.1),
        3 if (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && fraction.bytes().all(|byte| byte.is_ascii_digit()) =>
        {
            None
        }
        _ => Some(last.1),
    }
}

/// The numbers in a cell, and what stands between them.
fn split(text: &str) -> (Vec<String>, String) {
    let text =
        text.to_lowercase().replace(['−', '–', '—'], "-").replace("...", "…").replace("..", "…");
    let mut numbers = Vec::<String>::new();
    let mut rest = String::new();
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        // A dash straight after the first number is "to", not a sign.
        let is_sign = "+-".contains(c)
            && chars.peek().is_some_and(char::is_ascii_digit)
            && (numbers.is_empty()
                || rest.contains(['-', '…', ';', '~'])
                || rest.contains("to")
                || rest.contains(", "));
        if !c.is_ascii_digit() && !is_sign {
            rest.push(c);
            continue;
        }
        let mut number = String::from(c);
        loop {
            let ahead: Vec<char> = chars.clone().take(3).collect();
            let is_part = match ahead[..] {
                [digit, ..]
                    if digit.is_ascii_digit()
                        || number.starts_with("0x") && digit.is_ascii_hexdigit() =>
                {
                    true
                }
                ['x', ..] => number == "0",
                ['e', '-' | '+', digit] | ['.' | ',' | 'e', digit, ..] => digit.is_ascii_digit(),
                ['-' | '+', ..] => number.ends_with('e') && !number.starts_with("0x"),
                _ => false,
            };
            match chars.next_if(|_| is_part) {
                Some(next) => number.push(next),
                None => break,
            }
        }
        numbers.push(number);
    }
    (numbers, rest)
}

impl Numbers {
    /// Finds out how the list writes its numbers. `cells` are those that hold factors and ranges.
    pub fn of<'a>(cells: impl IntoIterator<Item = &'a str>, given: Option<Decimal>) -> Self {
        let numbers =
            cells.into_iter().filter(|cell| !cell.contains('=')).flat_map(|cell| split(cell).0);
        let mut marks: Vec<Decimal> = numbers
            .filter(|number| !number.contains('e'))
            .filter_map(|number| mark_of(&number))
            .collect();
        marks.dedup();
        Self {
            mark: given.or(if marks.len() == 1 { marks.pop() } else { None }),
            was_needed: Cell::new(false),
        }
    }

    pub fn remark(&self) -> Option<String> {
        if !self.was_needed.get() {
            return None;
        }
        let mark = self.mark?;
        Some(format!(
            "The decimal mark is the {}, and the other one separates thousands (--decimal).",
            if mark == Decimal::Comma { "comma" } else { "point" }
        ))
    }

    pub fn one(&self, text: &str) -> Result<f64, Mistake> {
        match split(text) {
            (numbers, rest) if numbers.len() == 1 && rest.chars().all(|c| " x*×".contains(c)) => {
                self.value(&numbers[0])
            }
            _ => Err(format!("`{text}` is not a number").into()),
        }
    }

    /// The range that a text gives. `None` for a text that is no range. `unit` may stand after
    /// either end; with none, any unit may.
    pub fn range(&self, text: &str, unit: &str) -> Result<Option<(f64, f64)>, Mistake> {
        let text = text.trim_start_matches("range").trim_start_matches("Range").replace("+/-", "±");
        let text = lazy_regex::regex!(r"^([-−+]) ").replace(&text, "$1");
        // A spreadsheet may show a negative end in brackets. Elsewhere they hold a remark.
        let bracketed =
            lazy_regex::regex!(r"(^|(?:\.\.|…|to|bis|[;~-]) ?)\( ?(\d[\d.,]*) ?(%?) ?\)");
        let (numbers, rest) = split(&bracketed.replace_all(&text, "$1-$2$3"));
        let is_percentage = unit.is_empty() || unit.contains('%');
        let rest = rest.replace(|c| " []()".contains(c) || c == '%' && is_percentage, "");
        let Some((_, before, link, after)) =
            lazy_regex::regex_captures!(r"^([^…;,~±-]*?)(…|-|to|;|,|~|bis|±)([^…;,~±-]*)$", &rest)
        else {
            return Ok(None);
        };
        let unit = unit.to_lowercase();
        let is_unit = |word: &str| {
            word.is_empty()
                || unit.is_empty() && word.len() <= 4
                || unit.split(' ').any(|part| part == word)
        };
        match (&numbers[..], link) {
            _ if !is_unit(before) || !is_unit(after) => Ok(None),
            ([size], "±") => self.value(size).map(|size| Some((-size, size))),
            ([min, max], link) if link != "±" => Ok(Some((self.value(min)?, self.value(max)?))),
            _ => Ok(None),
        }
    }

    fn value(&self, number: &str) -> Result<f64, Mistake> {
        let mark = match mark_of(number) {
            None if number.contains(['.', ',']) => {
                self.was_needed.set(true);
                self.mark.ok_or(format!("`{number}` may hold a decimal mark or a thousands separator; say which with --decimal point|comma"))?
            }
            mark => mark.unwrap_or(Decimal::Point),
        };
        let plain = if mark == Decimal::Comma {
            number.replace('.', "").replace(',', ".")
        } else {
            number.replace(',', "")
        };
        let hex = number
            .strip_prefix("0x")
            .and_then(|digits| u32::from_str_radix(digits, 16).ok())
            .map(f64::from);
        hex.or(plain.parse().ok())
            .filter(|value: &f64| value.abs() < 1e38)
            .ok_or(format!("`{number}` is not a number").into())
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("0..100", Some((0.0, 100.0)))]
    #[case("0-100 kW", Some((0.0, 100.0)))]
    #[case("0-100 %", None)]
    #[case("(10.5) … (2)", Some((-10.5, -2.0)))]
    #[case("10 (50)", None)]
    #[case("-10,5 … 10,5", Some((-10.5, 10.5)))]
    #[case("-100 - -5", Some((-100.0, -5.0)))]
    #[case("−1.5 to +1.5 kW", Some((-1.5, 1.5)))]
    #[case("[0; 0xFF]", Some((0.0, 255.0)))]
    #[case("+/-100", Some((-100.0, 100.0)))]
    #[case("0.001...1,000,000", Some((0.001, 1e6)))]
    #[case("1e-3..1.234,5", Some((0.001, 1234.5)))]
    #[case("- 200 to 200", Some((-200.0, 200.0)))]
    #[case("8 characters", None)]
    #[case("0..1,000", None)]
    #[case("0..2 MW", None)]
    #[case("0, 1, 2", None)]
    #[case(">0", None)]
    fn ranges_read_as_people_write_them(#[case] text: &str, #[case] range: Option<(f64, f64)>) {
        assert_eq!(Numbers::of([], None).range(text, "kW").ok().flatten(), range);
    }
}
