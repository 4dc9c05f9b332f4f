//! Cuts a log into lines, and keeps those that hold a frame.

use crate::capture::log::{Dates, Line};
use crate::capture::packet::{Content, Packet, Record};
use crate::model::Calendar;

/// The length of the longest line that may hold a frame. A longer one is passed over.
const LONGEST_LINE: usize = 8192;

pub struct Text {
    dates: Dates,
    line_breaks: u64,
    /// Whether the start of the present line has been passed over.
    is_in_long_line: bool,
}

impl Text {
    pub fn new(calendar: Calendar) -> Self {
        Self { dates: Dates::new(calendar), line_breaks: 0, is_in_long_line: false }
    }

    /// Takes one line, and returns its size. `None` if there is no whole one.
    pub fn next(&mut self, bytes: &[u8], take: &mut impl FnMut(Record<'_>)) -> Option<usize> {
        let window = &bytes[..bytes.len().min(LONGEST_LINE)];
        let Some(end) = window.iter().position(|byte| matches!(byte, b'\n' | b'\r')) else {
            self.is_in_long_line |= window.len() == LONGEST_LINE;
            return (window.len() == LONGEST_LINE).then_some(LONGEST_LINE);
        };
        // Frames and times are ASCII. Without its zeros, a log in UTF-16 reads like any other.
        // Any other byte may be a part of a space, as in text that was copied from a web page.
        let letter = |&byte: &u8| if byte.is_ascii() { char::from(byte) } else { ' ' };
        let text = String::from_iter(window[..end].iter().filter(|&&byte| byte != 0).map(letter));
        if !std::mem::take(&mut self.is_in_long_line)
            && let Some((before, mut line)) = Line::parse(&text)
        {
            let date = self.dates.read(before);
            line.tick = date.map(|(_, tick)| tick);
            let packet = Packet::new(date.map(|(date, _)| date), Content::Line(line.into()));
            take(Record::Packet(Packet { number: self.line_breaks + 1, ..packet }));
        }
        self.line_breaks += u64::from(window[end] == b'\n');
        Some(end + 1)
    }
}
