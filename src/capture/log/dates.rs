//! The time at the start of a line of a log.

use std::time::Duration;

use jiff::civil::{Date, Time};
use jiff::tz::Offset;

use crate::model::Calendar;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// Reads the times of one log.
pub struct Dates {
    calendar: Calendar,
    /// The last date that has been made up for a time without a day.
    last_made_up: Duration,
}

impl Dates {
    pub fn new(calendar: Calendar) -> Self {
        Self { calendar, last_made_up: DAY }
    }

    /// The last time in a text, with its step. A journal puts its own time ahead of the program's.
    pub fn read(&mut self, text: &str) -> Option<(Duration, Duration)> {
        let at = text.as_bytes().windows(8).rposition(|window| fits(window, b"00:00:00"))?;
        let (before, (clock, after)) = (text.get(..at)?, text.get(at..)?.split_at_checked(8)?);
        let fraction = after.strip_prefix(['.', ',']).unwrap_or(after);
        let zone = fraction.trim_start_matches(|letter: char| letter.is_ascii_digit());
        let digits = &fraction[..(fraction.len() - zone.len()).min(9)];
        let nanoseconds = 10_i32.pow(9 - digits.len() as u32);
        let part = |at: usize| clock[at..at + 2].parse().ok();
        let subsecond = digits.parse().unwrap_or(0) * nanoseconds;
        let time = Time::new(part(0)?, part(3)?, part(6)?, subsecond).ok()?;
        let date = match day_at_end_of(before) {
            Some(day) => self.calendar.date_of(day.to_datetime(time), offset_at_start_of(zone))?,
            None => self.make_up_a_day(time)?,
        };
        Some((date, Duration::from_nanos(nanoseconds as u64)))
    }

    /// Puts a time without a day into the first days of 1970. Each midnight starts the next day.
    fn make_up_a_day(&mut self, time: Time) -> Option<Duration> {
        let start = self.calendar.date_of(Date::constant(1970, 1, 2).to_datetime(time), None)?;
        let days_behind = self.last_made_up.saturating_sub(start).div_duration_f64(DAY).round();
        let is_first = self.last_made_up == DAY;
        self.last_made_up = if is_first { start } else { start + DAY.mul_f64(days_behind) };
        Some(self.last_made_up)
    }
}

/// Whether the text has a digit for each 0 of the pattern, and its other characters as they are.
fn fits(text: &[u8], pattern: &[u8]) -> bool {
    let is_like = |(&letter, &wanted): (&u8, &u8)| {
        if wanted == b'0' { letter.is_ascii_digit() } else { letter == wanted }
    };
    text.len() == pattern.len() && text.iter().zip(pattern).all(is_like)
}

fn day_at_end_of(text: &str) -> Option<Date> {
    let text = text.strip_suffix([' ', 'T'])?;
    let day = text.get(text.len().checked_sub(10)?..)?;
    if !fits(day.as_bytes(), b"0000-00-00") && !fits(day.as_bytes(), b"0000/00/00") {
        return None;
    }
    Date::new(day[..4].parse().ok()?, day[5..7].parse().ok()?, day[8..].parse().ok()?).ok()
}

/// The offset of `Z`, `+02:00` or `+0200`.
fn offset_at_start_of(text: &str) -> Option<Offset> {
    let (sign, rest) = match text.split_at_checked(1)? {
        ("Z", _) => return Some(Offset::UTC),
        ("+", rest) => (1, rest),
        ("-", rest) => (-1, rest),
        _ => return None,
    };
    let (hours, rest) = rest.split_at_checked(2)?;
    let minutes = rest.strip_prefix(':').unwrap_or(rest).get(..2)?;
    let minutes = hours.parse::<i32>().ok()? * 60 + minutes.parse::<i32>().ok()?;
    Offset::from_seconds(sign * minutes * 60).ok()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("[pv] TRACE 2023/11/14 23:13:20 ", 0, 1000)]
    #[case("2023-11-14 23:13:20,902 DEBUG logging:102 ", 902, 1)]
    #[case("Nov 14 01:02:03 pi evcc[7]: 2023-11-14T22:13:20.5Z ", 500, 100)]
    #[case("2023-11-14T19:13:20-03:00 ", 0, 1000)]
    fn a_time_is_in_the_given_zone_unless_it_names_its_own(
        #[case] text: &str,
        #[case] milliseconds: u64,
        #[case] tick: u64,
    ) {
        let read = Dates::new("Europe/Berlin".parse().unwrap()).read(text);
        let [date, tick] = [1_700_000_000_000 + milliseconds, tick].map(Duration::from_millis);
        assert_eq!(read, Some((date, tick)));
    }

    #[test]
    fn times_without_a_day_go_on_past_midnight() {
        let mut dates = Dates::new(Calendar::default());
        let seconds = ["Mar 14 23:59:58 ", "Mar 15 00:00:03 ", "Mar 15 00:00:01 "]
            .map(|text| dates.read(text).unwrap().0.as_secs());
        assert_eq!(seconds.map(|second| second - seconds[0]), [0, 5, 3]);
    }

    #[test]
    fn what_is_no_time_gives_none() {
        let mut dates = Dates::new(Calendar::default());
        assert_eq!([dates.read("DEBUG "), dates.read("at 25:61:00 ")], [None; 2]);
    }
}
