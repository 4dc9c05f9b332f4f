//! Dates as people read and write them, in one time zone. A date is the time since 1970.

use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};

use crate::error::Mistake;

#[derive(Clone, Debug)]
pub struct Calendar(TimeZone);

impl Default for Calendar {
    fn default() -> Self {
        Self(TimeZone::UTC)
    }
}

impl FromStr for Calendar {
    type Err = Mistake;

    fn from_str(name: &str) -> Result<Self, Mistake> {
        if name.eq_ignore_ascii_case("UTC") {
            return Ok(Self::default());
        }
        let unknown = |_| "this time zone is not known; give a name such as Europe/Berlin".into();
        TimeZone::get(name).map(Self).map_err(unknown)
    }
}

impl Calendar {
    pub fn zone_name(&self) -> &str {
        self.0.iana_name().unwrap_or("UTC")
    }

    /// The date in the form of RFC 3339, to the millisecond.
    pub fn show(&self, date: Duration) -> String {
        let moment = Timestamp::from_nanosecond(date.as_nanos() as i128).unwrap_or(Timestamp::MAX);
        match self.0.to_offset(moment) {
            Offset::UTC => format!("{moment:.3}"),
            offset => format!("{:.3}", moment.display_with_offset(offset)),
        }
    }

    /// The date of a time on the clock. Without an offset, it is this calendar's clock.
    pub fn date_of(&self, clock: DateTime, offset: Option<Offset>) -> Option<Duration> {
        let moment = match offset {
            Some(offset) => offset.to_timestamp(clock),
            None => self.0.to_timestamp(clock),
        };
        moment.ok()?.as_duration().try_into().ok()
    }

    /// Reads a date that a user has typed. A day alone stands for its start.
    pub fn parse(&self, text: &str) -> Option<Duration> {
        let pieces = Pieces::parse(text.trim()).ok()?;
        let clock = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        self.date_of(clock, pieces.to_numeric_offset())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    const DATE: u64 = 1_700_000_000;

    #[test]
    fn a_date_is_shown_in_its_zone() {
        let shown = |zone: &str| zone.parse::<Calendar>().unwrap().show(seconds(DATE));
        assert_eq!(shown("UTC"), "2023-11-14T22:13:20.000Z");
        assert_eq!(shown("Europe/Berlin"), "2023-11-14T23:13:20.000+01:00");
        assert!("Europe/Atlantis".parse::<Calendar>().is_err());
    }

    #[test]
    fn a_typed_date_is_in_the_zone_unless_it_has_an_offset() {
        let berlin: Calendar = "Europe/Berlin".parse().unwrap();
        assert_eq!(berlin.parse("2023-11-14 23:13:20"), Some(seconds(DATE)));
        assert_eq!(berlin.parse("2023-11-14T22:13:20Z"), Some(seconds(DATE)));
        assert_eq!(berlin.parse("2023-11-15"), Some(seconds(DATE + 2800)));
        assert_eq!([berlin.parse("noon"), berlin.parse("1960-01-01")], [None; 2]);
    }
}
