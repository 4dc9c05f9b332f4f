//! The frame in one line of a log.

use std::time::Duration;

const LONGEST_NAME: usize = 40;
/// The fewest bytes of a frame. Fewer of them in square brackets are something else, such as an index.
const SHORTEST_FRAME: usize = 4;

/// The words that come before a frame, each with what they say.
const MARKS: [(&str, Style, bool); 6] = [
    ("modbus: send ", Style::Evcc, true),
    ("modbus: recv ", Style::Evcc, false),
    ("SEND: ", Style::PymodbusClient, true),
    ("RECV: ", Style::PymodbusClient, false),
    ("send: ", Style::PymodbusTransport, true),
    ("recv: ", Style::PymodbusTransport, false),
];

/// Who has written a line. Two layers of pymodbus may each log the same frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Evcc,
    PymodbusClient,
    PymodbusTransport,
    Libmodbus,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub style: Style,
    /// Whether the program has sent the bytes, and not received them.
    pub is_sent: bool,
    pub bytes: Vec<u8>,
    /// The name that the program has for the device. It is fit for a folder.
    pub device: Option<String>,
    /// The step of its time. `None` if it has no time.
    pub tick: Option<Duration>,
}

impl Line {
    /// The frame in a line, with the text before it.
    pub fn parse(text: &str) -> Option<(&str, Self)> {
        let after_words = MARKS.into_iter().find_map(|(mark, style, is_sent)| {
            let (before, rest) = text.split_once(mark)?;
            let bytes = words_as_bytes(rest, if style == Style::Evcc { "" } else { "0x" });
            let device = if style == Style::Evcc { device_name(before) } else { None };
            (!bytes.is_empty())
                .then_some((before, Self { style, is_sent, bytes, device, tick: None }))
        });
        after_words.or_else(|| Self::of_libmodbus(text))
    }

    /// libmodbus prints what it sends as `[01][03]`, and what it receives as `<01><03>`.
    fn of_libmodbus(text: &str) -> Option<(&str, Self)> {
        text.match_indices(['[', '<']).find_map(|(at, bracket)| {
            let is_sent = bracket == "[";
            let brackets = if is_sent { ('[', ']') } else { ('<', '>') };
            let mut rest = &text[at..];
            let bytes = Vec::from_iter(std::iter::from_fn(|| {
                let (digits, after) = rest.strip_prefix(brackets.0)?.split_at_checked(2)?;
                rest = after.strip_prefix(brackets.1)?;
                byte_of(digits)
            }));
            // A reply may be printed in parts, however short.
            let is_part = !is_sent && !bytes.is_empty() && rest.trim().is_empty();
            let style = Style::Libmodbus;
            (bytes.len() >= SHORTEST_FRAME || is_part)
                .then(|| (&text[..at], Self { style, is_sent, bytes, device: None, tick: None }))
        })
    }
}

fn byte_of(digits: &str) -> Option<u8> {
    let is_hex = digits.len() <= 2 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    if is_hex { u8::from_str_radix(digits, 16).ok() } else { None }
}

/// The bytes at the start of a text, each a word. Only a word with a prefix may have one digit.
fn words_as_bytes(text: &str, prefix: &str) -> Vec<u8> {
    let byte = |word: &str| {
        let digits = word.strip_prefix(prefix)?;
        if digits.len() == 2 || !prefix.is_empty() { byte_of(digits) } else { None }
    };
    // A colour code or a quote may follow the last byte with no space.
    let words = text
        .split_whitespace()
        .flat_map(|word| word.split(|letter: char| !letter.is_ascii_alphanumeric()));
    words.map_while(byte).collect()
}

/// The last name in square brackets.
fn device_name(before: &str) -> Option<String> {
    let (_, name) = before.rsplit_once(']')?.0.rsplit_once('[')?;
    let plain = |letter: char| if letter.is_ascii_alphanumeric() { letter } else { '-' };
    let name = name.trim().chars().take(LONGEST_NAME).map(plain);
    Some(String::from_iter(name).to_lowercase()).filter(|name| !name.is_empty())
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::bytes;

    #[rstest]
    #[case("[pv.1 ] TRACE 2024/02/24 16:44:51 modbus: send 01 03 00 0a", true, Some("pv-1"))]
    #[case(
        "Mar 6 16:25:15 pi evcc[14]: [db:1] TRACE modbus: recv 01 03 00 0a\x1B[0m",
        false,
        Some("db-1")
    )]
    #[case("[pv] modbus: send 01 03  00\t0a ", true, Some("pv"))]
    #[case("DEBUG logging:102 SEND: 0x1 0x3 0x0 0xa", true, None)]
    #[case("[pymodbus.logging] recv: 0x1 0x3 0x0 0xa old_data: 0x5 addr=None", false, None)]
    #[case("DEBUG transport:308 recv: 0x1 0x3 0x0 0xa extra data: 0x5", false, None)]
    #[case("[12] [01][03][00][0A]", true, None)]
    #[case("<01><03><00><0A>ERROR CRC received", false, None)]
    fn each_program_gives_the_same_bytes(
        #[case] text: &str,
        #[case] is_sent: bool,
        #[case] device: Option<&str>,
    ) {
        let (_, line) = Line::parse(text).unwrap();
        assert_eq!(line.bytes, bytes("01 03 00 0A"));
        assert_eq!((line.is_sent, line.device.as_deref()), (is_sent, device));
    }

    #[rstest]
    #[case("[10]: \t820000")]
    #[case("Slave configuration...: address = [10]")]
    #[case("[mqtt  ] TRACE 2024/03/14 17:03:45 recv wa-pi/grid: '-344.48'")]
    #[case("[lp-1] TRACE send: 12 messages")]
    #[case("Processing: 0x1 0x3 0x2 0x0 0x19")]
    #[case("<14>Jan 2 the priority of a syslog line")]
    fn other_lines_hold_no_frame(#[case] text: &str) {
        assert_eq!(Line::parse(text), None);
    }
}
