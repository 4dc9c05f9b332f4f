//! Chooses which settings are written together while the others rest.
//!
//! A write that moves another setting shows only if that one rests, and if no other write of the
//! turn is allowed to move it. So each pair needs a turn of that kind.

use fastrand::Rng;

/// The most turns of a sequence. Each turn costs a wait. The few pairs that are left after so many
/// are not worth it.
const MOST_TURNS: usize = 32;
/// How many settings each try at a turn keeps at rest, of those that have been seen least.
const KEPT_AT_REST: [usize; 4] = [0, 2, 8, 24];

/// For each turn, which settings are written in it. `may_move[setting]` are those that a write to
/// it may move.
pub fn turns(may_move: &[Vec<usize>], random: &mut Rng) -> Vec<Vec<bool>> {
    let count = may_move.len();
    let mut unseen = vec![vec![true; count]; count];
    for (cause, moved) in may_move.iter().enumerate() {
        moved.iter().chain([&cause]).for_each(|&other| unseen[cause][other] = false);
    }
    let mut turns = Vec::new();
    while turns.len() < MOST_TURNS {
        let mut least_seen = Vec::from_iter(0..count);
        let mut unseen_causes = vec![0u16; count];
        unseen.iter().for_each(|row| add(&mut unseen_causes, row));
        least_seen.sort_by_key(|&moved| std::cmp::Reverse(unseen_causes[moved]));
        let tries = KEPT_AT_REST
            .map(|kept| Turn::gather(may_move, &unseen, &least_seen[..kept.min(count)], random));
        let Some(best) =
            tries.into_iter().max_by_key(|turn| turn.pairs).filter(|turn| turn.pairs > 0)
        else {
            break;
        };
        for (row, _) in
            unseen.iter_mut().zip(&best.is_written).filter(|(_, is_written)| **is_written)
        {
            row.iter_mut().zip(&best.rests).for_each(|(unseen, rests)| *unseen &= !rests);
        }
        turns.push(best.is_written);
    }
    turns
}

struct Turn {
    is_written: Vec<bool>,
    rests: Vec<bool>,
    /// How many pairs it shows that no earlier turn has.
    pairs: usize,
}

impl Turn {
    /// Takes in each setting that shows more pairs than it hides.
    fn gather(
        may_move: &[Vec<usize>],
        unseen: &[Vec<bool>],
        kept_at_rest: &[usize],
        random: &mut Rng,
    ) -> Self {
        let count = may_move.len();
        let mut turn = Self { is_written: vec![false; count], rests: vec![true; count], pairs: 0 };
        let mut causes_seen = vec![0u16; count];
        let mut order = Vec::from_iter(0..count);
        random.shuffle(&mut order);
        for cause in order {
            let stirred = || may_move[cause].iter().copied().chain([cause]);
            let hidden: usize = stirred()
                .filter(|&other| turn.rests[other])
                .map(|other| usize::from(causes_seen[other]))
                .sum();
            let pairs = unseen[cause].iter().zip(&turn.rests);
            let shown =
                usize::from(pairs.fold(0u16, |sum, (&unseen, &rests)| {
                    sum.wrapping_add((unseen & rests).into())
                }));
            if shown > hidden && !stirred().any(|other| kept_at_rest.contains(&other)) {
                turn.is_written[cause] = true;
                turn.pairs += shown - hidden;
                stirred().for_each(|other| turn.rests[other] = false);
                add(&mut causes_seen, &unseen[cause]);
            }
        }
        turn
    }
}

/// Adds a row of flags to the counts. A map has at most 20,000 points, and narrow counts are added
/// many at a time.
fn add(counts: &mut [u16], row: &[bool]) {
    counts
        .iter_mut()
        .zip(row)
        .for_each(|(count, &is_set)| *count = count.wrapping_add(is_set.into()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pair_gets_a_turn_in_which_nothing_excuses_it() {
        // Those of one remainder may move each other.
        let may_move = Vec::from_iter((0..40).map(|setting| {
            Vec::from_iter((0..40).filter(|other| *other != setting && other % 8 == setting % 8))
        }));
        let turns = turns(&may_move, &mut Rng::with_seed(1));
        for (cause, moved) in (0..40).flat_map(|cause| (0..40).map(move |moved| (cause, moved))) {
            let shows = |turn: &Vec<bool>| {
                turn[cause] && (0..40).all(|other| !turn[other] || other % 8 != moved % 8)
            };
            assert_eq!(turns.iter().any(shows), cause % 8 != moved % 8, "{cause} {moved}");
        }
    }
}
