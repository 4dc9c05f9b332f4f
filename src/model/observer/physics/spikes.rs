//! A value that leaps to where it cannot be, and comes back.

use super::plausible::{count_of, is_implausible, measured};
use crate::model::finding::Finding;
use crate::model::observer::Observer;
use crate::model::observer::each_value::each_history;
use crate::profile::{Measure, Point};

/// The most readings in a row that are a spike. More are a level of their own.
const LONGEST: u8 = 10;
/// A leap of a counter, in counts. No counter gains this, and half its value too, between two
/// readings.
const LEAP: f64 = 10_000.0;
/// How many times its highest value so far a power or a current has to be, for a spike. A motor
/// that starts makes far less.
const SURGE: f64 = 1000.0;

#[derive(Default)]
struct History {
    /// The last count, or the largest other value.
    usual: Option<f64>,
    exchange: Option<usize>,
    suspect: Option<(Box<Finding>, u8)>,
}

/// Whether a counter that goes from `before` to `count` makes a spike.
pub fn is_spike(before: f64, count: f64, step: f64) -> bool {
    count > before * 1.5 + LEAP * step
}

pub fn spikes() -> Box<dyn Observer> {
    let applies = |point: &Point| {
        point.tier.is_none() && (point.is_counter || point.measures != Measure::None)
    };
    each_history(applies, |history: &mut History, reading, id| {
        let seen = reading.latest;
        let point = &seen.profile[id];
        if !reading.is_the_devices_own(id) {
            return None;
        }
        let value = measured(seen, id)?.abs();
        let is_leap = match history.usual {
            Some(usual) if point.is_counter => is_spike(usual, value, count_of(seen, id).max(1.0)),
            Some(usual) => {
                let is_flow = matches!(point.measures, Measure::Power | Measure::Current);
                is_implausible(seen, id) || is_flow && usual > 100.0 && value > usual * SURGE
            }
            None if is_implausible(seen, id) => return None,
            None => false,
        };
        let suspect = history.suspect.take();
        if is_leap {
            let expected = "no leap from the readings before and after";
            let first = || (seen.finding(id, expected).shown_by(history.exchange).into(), 0);
            let (finding, count) = suspect.unwrap_or_else(first);
            if count < LONGEST {
                history.suspect = Some((finding, count + 1));
                return Some(None);
            }
            // A young counter may gain that much while it is not read.
            let is_old = history.usual.take() > Some(100.0 * LEAP * count_of(seen, id).max(1.0));
            let stays =
                || Finding { expected: "no leap from the readings before".into(), ..*finding };
            return Some((point.is_counter && is_old).then(stays));
        }
        // A counter that sleeps reads 0, and has a rule for that.
        if value == 0.0 && point.is_counter {
            return None;
        }
        history.exchange = seen.exchange(id);
        let usual = if point.is_counter { value } else { value.max(history.usual.unwrap_or(0.0)) };
        let before = history.usual.replace(usual);
        before.map(|_| suspect.map(|(finding, _)| finding.shown_by(seen.exchange(id))))
    })
}
