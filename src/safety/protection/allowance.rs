//! The values that one setpoint may be given: inside the bounds, the limit found and the envelope.

use super::envelope::Envelope;
use crate::link::Denied;
use crate::profile::{Point, Range};

#[derive(Clone)]
pub struct Allowance<'a> {
    pub point: &'a Point,
    /// Its value for a level of 1.
    pub per_level: Option<f64>,
    /// Its bound in its own unit, from the bounds on all the setpoints of its control.
    pub bound: Option<Range>,
    /// A setpoint whose bound cannot be put into this one's unit.
    pub unbridged: Option<&'a Point>,
    /// The level of a limit that someone else has set. NaN if there is one of unknown level.
    pub ceiling: Option<f64>,
    pub envelope: Option<Envelope>,
}

impl Allowance<'_> {
    /// Whether the plant must stay where it is held, as against merely being treated gently.
    pub fn is_pinned(&self) -> bool {
        self.bound.is_some() || self.unbridged.is_some() || self.ceiling.is_some()
    }

    /// The level of a value. NaN if it cannot be told.
    pub fn level(&self, value: f64) -> f64 {
        value / self.per_level.unwrap_or(f64::NAN)
    }

    /// Denies a value outside the bound. A bound holds for what is put back, too.
    pub fn require_in_bound(&self, value: f64) -> Result<(), Denied> {
        let name = || self.point.name.clone();
        if let Some(other) = self.unbridged {
            return Err(Denied::OtherFormBounded { bounded: other.name.clone(), free: name() });
        }
        match self.bound.filter(|bound| !bound.loosened().contains(value)) {
            Some(bound) => Err(Denied::Bound { name: name(), bound }),
            None => Ok(()),
        }
    }

    pub fn require(&self, value: f64) -> Result<(), Denied> {
        self.require_in_bound(value)?;
        let level = self.level(value);
        let is_below = |max| Range { max, ..Range::ALL }.loosened().contains(level);
        if let Some(ceiling) = self.ceiling.filter(|&ceiling| !is_below(ceiling)) {
            return Err(Denied::limit_in_force(ceiling));
        }
        let is_blind = self.per_level.is_none() && value != 0.0;
        let level = if value == 0.0 { 0.0 } else { level };
        if self.envelope.is_some_and(|envelope| is_blind || !envelope.contains(level)) {
            Err(Denied::Envelope)
        } else {
            Ok(())
        }
    }

    /// Denies a write whose effect on the level no one can tell, unless the control is free.
    pub fn require_unrestricted(&self, written: &Point) -> Result<(), Denied> {
        match (self.ceiling, self.envelope) {
            (Some(ceiling), _) => Err(Denied::limit_in_force(ceiling)),
            _ if self.is_pinned() => Err(Denied::WholeControl {
                name: written.name.clone(),
                bounded: self.unbridged.unwrap_or(self.point).name.clone(),
            }),
            (_, Some(_)) => Err(Denied::Envelope),
            _ => Ok(()),
        }
    }

    /// The allowed values that are nearest to `value`. It may be empty.
    pub fn room(&self, value: f64) -> Range {
        let Some(per_level) = self.per_level else { return self.bound.unwrap_or(Range::ALL) };
        let levels = [
            self.ceiling.map(|max| Range { max, ..Range::ALL }),
            self.envelope.map(|envelope| envelope.around(value)),
        ];
        let values = levels.into_iter().flatten().map(|levels| levels.times(per_level));
        values.chain(self.bound).fold(Range::ALL, Range::and)
    }
}
