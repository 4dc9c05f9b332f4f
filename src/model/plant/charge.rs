//! What a battery's state of charge excuses.

const NEARLY_FULL: f64 = 90.0;
const NEARLY_EMPTY: f64 = 20.0;

/// Whether a battery's state of charge, in percent, excuses it from following a level. A full one
/// does not charge, and an empty one does not discharge.
pub fn is_excused_by_charge(charge: f64, level: f64, has_stated_sign: bool) -> bool {
    let (is_full, is_empty) = (charge > NEARLY_FULL, charge < NEARLY_EMPTY);
    match (has_stated_sign, level < 0.0) {
        (false, _) => is_full || is_empty,
        (true, true) => is_full,
        (true, false) => is_empty,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_charge_excuses_one_direction() {
        let excused = |charge, is_stated| {
            [-20.0, 20.0].map(|level| is_excused_by_charge(charge, level, is_stated))
        };
        assert_eq!([excused(95.0, true), excused(10.0, true)], [[true, false], [false, true]]);
        assert_eq!([excused(55.0, false), excused(95.0, false)], [[false; 2], [true; 2]]);
    }
}
