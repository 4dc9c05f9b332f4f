//! Registers to and from values. Decoding borrows the wire bytes and allocates nothing.

mod linear;
mod number;
mod plan;
#[cfg(test)]
mod tests;
mod text;

pub use linear::Linear;
pub use number::{Blank, Format, Kind, Value, WordOrder, same, scaled, shows};
pub use plan::{Block, Field, Plan};
pub use text::{Text, TextLayout, is_steering};

/// A number as an engineer would write it, with its unit.
pub fn quantity(number: f64, unit: &str) -> String {
    let single = number as f32;
    // Shortest digits of the F32 where that is exact, so that 0.1 does not print as 0.100000001.
    let digits = if number != 0.0 && !(1e-6..1e15).contains(&number.abs()) {
        format!("{single:e}")
    } else if f64::from(single) == number && number.fract() != 0.0 {
        single.to_string()
    } else {
        ((number * 1e6).round() / 1e6).to_string()
    };
    if unit.is_empty() || number.is_nan() { digits } else { format!("{digits} {unit}") }
}

/// A count with its noun, such as "1 point" or "3 points".
pub fn counted(count: impl std::fmt::Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// Whether the bytes are all zeros or all ones, which is what registers read that nothing has
/// filled.
pub fn is_unfilled(bytes: &[u8]) -> bool {
    [0, 0xFF].iter().any(|blank| bytes.iter().all(|byte| byte == blank))
}
