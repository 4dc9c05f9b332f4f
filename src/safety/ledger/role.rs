//! How a setpoint in the journal belongs to its control.

use serde::{Deserialize, Serialize};

use crate::codec::Format;
use crate::profile::{Range, Tier};
use crate::safety::writable::Writable;
use crate::wire::{Bytes, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Role {
    /// The address of the control's first setpoint.
    pub control: u16,
    /// A lower value restricts the plant more.
    pub is_limit: bool,
    /// Its value for a level of 1.
    pub per_level: Option<f64>,
    /// The values that the run may write to it.
    pub room: Ends,
    pub switches: Vec<SwitchAt>,
    pub timer: Option<Span>,
    pub is_fallback: bool,
    /// Whether a write to it starts a timeout that no register shows. It is then written just to
    /// stand as it does only if it is another controller's.
    #[serde(default)]
    pub has_hidden_timeout: bool,
    /// Its watchdog, if the timeout goes on as it was when its length or the setpoint is written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub watchdog: Option<Watchdog>,
    /// Whether the lowest of the control's forms governs, so that no form can lift another.
    #[serde(default)]
    pub lowest_governs: bool,
    /// Where the level in force shows.
    pub effect: Option<(Span, Format)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SwitchAt {
    pub span: Span,
    pub on: Vec<f64>,
    /// Whether it chooses who gives the setpoint, so no one writes it along with one.
    pub is_method: bool,
    /// Whether it gives the setpoint its sign.
    #[serde(default)]
    pub is_direction: bool,
}

/// The point that starts a timeout afresh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Watchdog {
    pub point: String,
    pub span: Span,
    pub tier: Tier,
    /// What to write to it, in order. There are two values where only a change counts.
    pub values: Vec<Bytes>,
}

impl Watchdog {
    pub fn writable(&self, unit: u8) -> Writable {
        let unnamed = Writable::unnamed(unit, self.span, self.tier);
        Writable { name: self.point.clone(), momentary: true, ..unnamed }
    }
}

impl Role {
    /// Whether the two are forms of one setpoint, which no switch tells apart.
    pub fn competes_with(&self, other: &Self) -> bool {
        (self.control, &self.switches, self.is_fallback)
            == (other.control, &other.switches, other.is_fallback)
    }

    /// Whether that is one of its switches, or its timer.
    pub fn depends_on(&self, span: Span) -> bool {
        self.timer == Some(span) || self.switch_at(span).is_some()
    }

    pub fn switch_at(&self, span: Span) -> Option<&SwitchAt> {
        self.switches.iter().find(|switch| switch.span == span)
    }
}

/// A range that JSON can hold: an open end is null.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ends(Option<f64>, Option<f64>);

impl Ends {
    pub fn range(self) -> Range {
        Range { min: self.0.unwrap_or(Range::ALL.min), max: self.1.unwrap_or(Range::ALL.max) }
    }
}

impl From<Range> for Ends {
    fn from(range: Range) -> Self {
        let finite = |end: f64| Some(end).filter(|end| end.is_finite());
        Self(finite(range.min), finite(range.max))
    }
}
