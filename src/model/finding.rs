//! One way in which a device broke a requirement.

use super::operation::Operation;
use super::{Extent, Interval};
use crate::profile::Point;
use crate::wire::Span;

#[derive(Clone, Debug, Default)]
pub struct Finding {
    /// The id of the check that it belongs to, if that is not the running one.
    pub check: Option<Box<str>>,
    /// Its unit, where that is not the unit under test.
    pub unit: Option<u8>,
    pub address: Option<u16>,
    pub point: Option<String>,
    /// The registers of its point.
    pub span: Option<Span>,
    pub expected: String,
    pub actual: String,
    /// The numbers of the exchanges that show it.
    pub exchanges: Vec<usize>,
    /// A time to mark in its picture, and what the documents allow then.
    pub window: Option<(Interval, &'static str)>,
    /// The point whose readings show it, where that is not its own.
    pub watched: Option<Box<Point>>,
    /// The sequence that shows it, where that is not simply the check's own.
    pub operations: Vec<Operation>,
    pub onset: Onset,
    /// Whether it breaks only the spirit of the requirement, so it warns whatever the level of its
    /// check.
    pub is_warning: bool,
    /// The findings of a check that have the same one are reported as one.
    pub cause: Option<Box<str>>,
    /// The addresses at which another check may report the same fault. It is left out if one does.
    pub told_at: Box<[u16]>,
    /// What the watched point should have read, in its own unit.
    pub asked: Option<f64>,
    pub extent: Option<Box<Extent>>,
}

/// The cause of all the findings in which a NaN takes effect, whichever checks have them. It is
/// one comparison that the firmware gets wrong.
pub const NAN_IS_TAKEN: &str = "NaN passes the range check";

/// What it takes to see a finding again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Onset {
    /// The check alone shows it.
    #[default]
    AtOnce,
    /// The value was sound at first, so it takes some polling.
    InTime,
    /// The value was sound until something had been written.
    AfterWrite,
}

impl Finding {
    pub fn new(expected: impl Into<String>, actual: impl Into<String>) -> Self {
        Self { expected: expected.into(), actual: actual.into(), ..Self::default() }
    }

    pub fn at(self, point: &Point) -> Self {
        let finding = self.at_address(point.span.address);
        Self { point: Some(point.name.clone()), span: Some(point.span), ..finding }
    }

    pub fn at_address(self, address: u16) -> Self {
        Self { address: Some(address), ..self }
    }

    /// Puts another text in place of what the point read.
    pub fn got(self, actual: impl Into<String>) -> Self {
        Self { actual: actual.into(), ..self }
    }

    /// Adds words to the end of what was seen.
    pub fn adding(mut self, words: &str) -> Self {
        self.actual += words;
        self
    }

    pub fn may_lapse(self, during: Interval) -> Self {
        Self { window: Some((during, "when it may lapse")), ..self }
    }

    pub fn watching(self, point: Point) -> Self {
        Self { watched: Some(Box::new(point)), ..self }
    }

    pub fn replayed_by(self, operations: Vec<Operation>) -> Self {
        Self { operations, ..self }
    }

    pub fn caused_by(self, cause: impl Into<String>) -> Self {
        Self { cause: Some(cause.into().into()), ..self }
    }

    /// Leaves it to any other check that reports a fault at one of these points.
    pub fn unless_told_at<'a>(self, points: impl IntoIterator<Item = &'a Point>) -> Self {
        Self { told_at: points.into_iter().map(|point| point.span.address).collect(), ..self }
    }

    pub fn asking_for(self, value: f64) -> Self {
        Self { asked: Some(value).filter(|value| value.is_finite()), ..self }
    }

    pub fn of_extent(self, extent: impl Into<Option<Extent>>) -> Self {
        Self { extent: extent.into().map(Box::new), ..self }
    }

    pub fn only_warning(self, is_warning: bool) -> Self {
        Self { is_warning, ..self }
    }

    /// Books it under another check, for one piece of work that answers for several.
    pub fn under(self, check: String) -> Self {
        Self { check: Some(check.into()), ..self }
    }

    pub fn on_unit(self, unit: u8) -> Self {
        Self { unit: Some(unit), ..self }
    }

    pub fn shown_by(mut self, exchanges: impl IntoIterator<Item = usize>) -> Self {
        self.exchanges.extend(exchanges);
        self
    }
}
