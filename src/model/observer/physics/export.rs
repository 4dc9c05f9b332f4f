//! Export is positive, so the meter moves with the inverters.
//!
//! A site may use more than it makes. So the sign of one reading says nothing, and only moves count.

use super::plausible::measured;
use crate::model::finding::Onset;
use crate::model::observer::Observer;
use crate::model::observer::each_value::each_history;
use crate::profile::{Measure, Meter};

/// The least move that counts, as a share of the inverters' power and in watts.
const LEAST_MOVE: (f64, f64) = (0.15, 1000.0);
/// How many moves it takes to judge. A load may switch as a cloud comes, but not so often in a row.
const LEAST_MOVES: u8 = 3;

#[derive(Default)]
struct Moves {
    /// The inverters' power and the meter's, with the exchange that gave them.
    last: Option<(f64, f64, Option<usize>)>,
    /// The two as they were read the time before.
    previous: Option<(f64, f64)>,
    against: u8,
}

pub fn export_sign() -> Box<dyn Observer> {
    each_history(
        |point| point.measures == Measure::Power,
        |moves: &mut Moves, reading, id| {
            let seen = reading.latest;
            let is_its = |meter: &&Meter| {
                meter.generation.is_some() && (meter.active == id || meter.generation == Some(id))
            };
            let meter = seen.profile.physics.meters.iter().find(is_its)?;
            let inverters = meter.generation?;
            // The two may come in replies that follow each other, in either order. The later one is judged.
            let (of_meter, of_inverters) =
                seen.exchange(meter.active).zip(seen.exchange(inverters))?;
            let is_recent = of_meter.abs_diff(of_inverters) <= 2
                && (of_meter >= of_inverters) == (id == meter.active);
            let id = meter.active;
            if !is_recent {
                return None;
            }
            let made = measured(seen, inverters)?;
            let exported = measured(seen, id)?;
            // A step of ours may fall between the two replies, so then only a pair that has come twice counts.
            let is_near = |one: f64, other: f64| {
                (one - other).abs() < (made.abs() * LEAST_MOVE.0).max(LEAST_MOVE.1)
            };
            let previous = moves.previous.replace((made, exported));
            let is_repeated =
                previous.is_some_and(|(one, other)| is_near(one, made) && is_near(other, exported));
            if !is_repeated && reading.onset() == Onset::AfterWrite {
                return None;
            }
            let (made_before, exported_before, exchange) =
                *moves.last.get_or_insert((made, exported, seen.exchange(id)));
            let change = made - made_before;
            if change.abs() < (made.max(made_before) * LEAST_MOVE.0).max(LEAST_MOVE.1) {
                return None;
            }
            moves.last = Some((made, exported, seen.exchange(id)));
            match (exported - exported_before) / change {
                0.5.. => moves.against = 0,
                -1.3..-0.7 => moves.against = moves.against.saturating_add(1),
                _ => return None,
            }
            let expected = || {
                let label = seen.profile[inverters].label();
                format!("to move with {label}, since export is positive; it moves against it")
            };
            match moves.against {
                0 => Some(None),
                1..LEAST_MOVES => None,
                _ => Some(Some(seen.finding(id, expected()).shown_by(exchange))),
            }
        },
    )
}
