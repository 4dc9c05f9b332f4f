//! One way in which a device broke a requirement.

use super::Interval;
use crate::profile::Point;

#[derive(Clone, Debug)]
pub struct Finding {
    /// Where it is not the unit under test.
    pub unit: Option<u8>,
    pub address: Option<u16>,
    pub point: Option<String>,
    pub expected: String,
    pub actual: String,
    /// The places in the link's log that show it.
    pub exchanges: Vec<usize>,
    /// For its picture: a time, and what the documents allow then.
    pub window: Option<(Interval, &'static str)>,
    /// The point whose readings show it, where that is not its own.
    pub watched: Option<Box<Point>>,
}

impl Finding {
    pub fn new(expected: impl Into<String>, actual: impl Into<String>) -> Self {
        Self {
            unit: None,
            address: None,
            point: None,
            expected: expected.into(),
            actual: actual.into(),
            exchanges: Vec::new(),
            window: None,
            watched: None,
        }
    }

    pub fn at(self, point: &Point) -> Self {
        Self { point: Some(point.name.clone()), ..self.at_address(point.span.address) }
    }

    pub fn at_address(self, address: u16) -> Self {
        Self { address: Some(address), ..self }
    }

    pub fn may_lapse(self, during: Interval) -> Self {
        Self { window: Some((during, "when it may lapse")), ..self }
    }

    pub fn watching(self, point: Point) -> Self {
        Self { watched: Some(Box::new(point)), ..self }
    }

    pub fn on_unit(self, unit: u8) -> Self {
        Self { unit: Some(unit), ..self }
    }

    pub fn shown_by(mut self, exchanges: impl IntoIterator<Item = usize>) -> Self {
        self.exchanges.extend(exchanges);
        self
    }
}
