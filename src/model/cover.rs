//! Chooses the sequences that tell a model from the most wrong ones, for each minute that they take.

use std::time::Duration;

/// How many generated sequences a plan chooses from.
pub const CANDIDATES: usize = 2000;

/// What a sequence puts to the test, each as a set of bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cases {
    /// The wrong models that it tells from the right one.
    pub wrong: u128,
    /// The transitions of the model that a deciding read follows.
    pub transitions: u128,
}

impl std::ops::BitOrAssign for Cases {
    fn bitor_assign(&mut self, other: Self) {
        self.wrong |= other.wrong;
        self.transitions |= other.transitions;
    }
}

impl Cases {
    /// How many wrong models it rules out.
    pub fn ruled_out(self) -> usize {
        self.wrong.count_ones() as usize
    }

    /// The coverage in words, for the note of a pass. `all` is what any sequence could have shown.
    pub fn out_of(self, all: Self, wrong_models: &str) -> String {
        let count = |shown: u128, all: u128| {
            format!("{} of {}", shown.count_ones(), (shown | all).count_ones())
        };
        let transitions = count(self.transitions, all.transitions);
        let wrong = count(self.wrong, all.wrong);
        format!("{transitions} transitions; {wrong} {wrong_models} ruled out")
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub cases: Cases,
    pub takes: Duration,
}

pub struct Planned<S> {
    /// The chosen sequences, the best first.
    pub sequences: Vec<S>,
    /// What any sequence could have shown.
    pub all: Cases,
}

/// Chooses the sequences to play in so much time. `weights` says how likely each wrong model is,
/// and `known` what needs no test.
pub fn plan_sequences<S: Default>(
    mut sequences: Vec<S>,
    assess: impl Fn(&S) -> Candidate,
    weights: &[f64],
    known: Cases,
    time: Duration,
) -> Planned<S> {
    let candidates = Vec::from_iter(sequences.iter().map(assess));
    let mut all = Cases::default();
    candidates.iter().for_each(|candidate| all |= candidate.cases);
    let chosen = choose(&candidates, weights, known, time).into_iter();
    Planned { sequences: chosen.map(|place| std::mem::take(&mut sequences[place])).collect(), all }
}

/// The places of the candidates to play, the best first. One sequence may fill the time only if it
/// is worth more than the plan that it crowds out.
fn choose(candidates: &[Candidate], weights: &[f64], known: Cases, time: Duration) -> Vec<usize> {
    let [any, quick] =
        [time, time * 3 / 4].map(|longest| choose_up_to(longest, candidates, weights, known, time));
    if quick.1 > any.1 { quick.0 } else { any.0 }
}

/// A plan of candidates that each take at most `longest`, and what it is worth.
fn choose_up_to(
    longest: Duration,
    candidates: &[Candidate],
    weights: &[f64],
    known: Cases,
    time: Duration,
) -> (Vec<usize>, f64) {
    let worth = |wrong: u128| -> f64 {
        (0..weights.len()).filter(|bit| wrong >> bit & 1 == 1).map(|bit| weights[bit]).sum()
    };
    let told = |chosen: &[usize], but: Option<usize>| {
        let others = chosen.iter().filter(|&&place| Some(place) != but);
        others.fold(known.wrong, |told, &place| told | candidates[place].cases.wrong)
    };
    let mut chosen: Vec<usize> = Vec::new();
    loop {
        let open = !told(&chosen, None);
        let is_useful = |one: &Candidate| one.cases.wrong & open != 0 && one.takes <= longest;
        let useful = candidates.iter().enumerate().filter(|(_, candidate)| is_useful(candidate));
        let rates = useful.map(|(place, candidate)| {
            (place, worth(candidate.cases.wrong & open) / (candidate.takes.as_secs_f64() + 1.0))
        });
        let Some((best, _)) = rates.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        chosen.push(best);
    }
    // A slow sequence that alone shows a likely fault stays, though it came last.
    loop {
        let alone =
            |&place: &usize| worth(candidates[place].cases.wrong & !told(&chosen, Some(place)));
        let losses = chosen.iter().map(alone).enumerate();
        let Some((least, loss)) = losses.min_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let takes: Duration = chosen.iter().map(|&place| candidates[place].takes).sum();
        if loss > 0.0 && takes <= time {
            break;
        }
        chosen.remove(least);
    }
    let total = worth(told(&chosen, None));
    (chosen, total)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(candidates: &[(u128, u64)], weights: &[f64], seconds: u64) -> Vec<usize> {
        let candidate = |&(wrong, seconds): &(u128, u64)| Candidate {
            cases: Cases { wrong, transitions: 0 },
            takes: Duration::from_secs(seconds),
        };
        choose(
            &Vec::from_iter(candidates.iter().map(candidate)),
            weights,
            Cases::default(),
            Duration::from_secs(seconds),
        )
    }

    #[test]
    fn a_sequence_that_others_make_needless_is_not_played() {
        assert_eq!(chosen(&[(0b001, 1), (0b111, 60), (0b011, 90)], &[1.0; 3], 600), [1]);
    }

    #[test]
    fn when_time_is_short_the_likelier_fault_is_kept() {
        assert_eq!(chosen(&[(0b01, 60), (0b10, 260)], &[1.0, 3.0], 300), [1]);
    }

    #[test]
    fn one_slow_sequence_does_not_crowd_out_more_than_it_is_worth() {
        let candidates = [(0b001, 60), (0b010, 60), (0b100, 290)];
        assert_eq!(chosen(&candidates, &[2.0, 2.0, 3.0], 300), [1, 0]);
    }
}
