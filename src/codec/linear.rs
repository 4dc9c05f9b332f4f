//! A factor that is no power of ten, and an offset.

use serde::{Deserialize, Serialize};

use crate::error::Mistake;

/// A scale with an offset: the value is the number times the factor, plus the offset.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Linear {
    pub factor: f64,
    pub offset: f64,
}

impl Default for Linear {
    fn default() -> Self {
        Self::NONE
    }
}

impl Linear {
    pub const NONE: Self = Self { factor: 1.0, offset: 0.0 };

    pub fn new(factor: f64, offset: f64) -> Result<Self, Mistake> {
        if !(1e-12..=1e12).contains(&factor.abs()) {
            Err("a factor lies between 1e-12 and 1e12, with either sign".into())
        } else if !(0.0..=1e12 * factor.abs()).contains(&offset.abs()) {
            Err("the offset is so large that it would hide the register".into())
        } else {
            Ok(Self { factor, offset })
        }
    }

    pub fn is_none(&self) -> bool {
        *self == Self::NONE
    }

    /// The value of a number. It is rounded to 14 digits, so that 453 tenths less 40 are 5.3 and
    /// not a hair outside a range.
    #[inline]
    pub fn apply(self, number: f64) -> f64 {
        if self.is_none() {
            return number;
        }
        let product = number * self.factor;
        let size = product.abs().max(self.offset.abs());
        match 10f64.powi(13 - size.log10().floor().clamp(-9.0, 14.0) as i32) {
            shift if shift < 1.0 => product + self.offset,
            shift => ((product + self.offset) * shift).round() / shift + 0.0,
        }
    }

    pub fn undo(self, value: f64) -> f64 {
        if self.is_none() { value } else { (value - self.offset) / self.factor }
    }
}
