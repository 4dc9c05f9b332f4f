//! Which of an inverter's string currents belong to which MPPT.

use std::ops::Range;

/// The strings of each MPPT. They fill the MPPTs in order and evenly, and the first MPPTs take the
/// odd ones.
pub fn strings_of_each_mppt(mppts: usize, strings: usize) -> impl Iterator<Item = Range<usize>> {
    let start = move |mppt: usize| mppt * (strings / mppts) + mppt.min(strings % mppts);
    (0..mppts).map(move |mppt| start(mppt)..start(mppt + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eleven_strings_over_four_mppts_are_three_three_three_and_two() {
        assert_eq!(strings_of_each_mppt(4, 11).collect::<Vec<_>>(), [0..3, 3..6, 6..9, 9..11]);
    }
}
