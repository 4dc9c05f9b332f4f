//! How an energy counter moves: with the power, and by its low word.

use std::time::Duration;

use super::plausible::{count_of, is_implausible, measured};
use super::spikes::is_spike;
use crate::codec::{Kind, quantity};
use crate::model::observer::Observer;
use crate::model::observer::each_value::each_history;

/// The power between two readings that are further apart is not known.
const LONGEST_GAP: Duration = Duration::from_secs(30);
/// How long a stretch has to be before it is judged.
const LEAST_STRETCH: Duration = Duration::from_secs(120);
const LEAST_COUNTS: f64 = 20.0;
/// How long a counter may rest. Some counters move only every quarter of an hour.
const LONGEST_REST: Duration = Duration::from_secs(20 * 60);
/// The factor by which the counter and the power may differ, since they are not sampled together.
const MOST_RATIO: f64 = 1.6;

struct Stretch {
    start: Duration,
    /// Whether it began just as the counter moved, so none of its gain is older.
    is_aligned: bool,
    first_count: f64,
    exchange: Option<usize>,
    last: Duration,
    last_count: f64,
    /// The energy in watt-hours while the power was positive.
    given: f64,
    taken: f64,
}

pub fn energy_follows_power() -> Box<dyn Observer> {
    each_history(
        |point| point.is_counter,
        |kept: &mut Option<Stretch>, reading, id| {
            let seen = reading.latest;
            let meter =
                seen.profile.physics.meters.iter().find(|meter| meter.energy == Some(id))?;
            let before = kept.take();
            if is_implausible(seen, meter.active) {
                return None;
            }
            let power = measured(seen, meter.active)?;
            let count = measured(seen, id).filter(|&count| count > 0.0)?;
            let step = count_of(seen, id).max(count * 1e-7).max(1.0);
            let now = seen.at.start;
            let start = |is_aligned| Stretch {
                start: now,
                is_aligned,
                first_count: count,
                exchange: seen.exchange(id),
                last: now,
                last_count: count,
                given: 0.0,
                taken: 0.0,
            };
            // A count that falls or leaps has other rules.
            let is_sound = |stretch: &Stretch| {
                now <= stretch.last + LONGEST_GAP
                    && count >= stretch.last_count
                    && !is_spike(stretch.last_count, count, step * 100.0)
            };
            let Some(mut stretch) = before.filter(is_sound) else {
                *kept = Some(start(false));
                return None;
            };
            let energy = power * now.saturating_sub(stretch.last).as_secs_f64() / 3600.0;
            stretch.given += energy.max(0.0);
            stretch.taken -= energy.min(0.0);
            let has_moved = count > stretch.last_count;
            (stretch.last, stretch.last_count) = (now, count);
            let gain = count - stretch.first_count;
            let length = now.saturating_sub(stretch.start);
            let is_due = gain.max(stretch.given) >= LEAST_COUNTS * step
                && if has_moved {
                    stretch.is_aligned && length >= LEAST_STRETCH
                } else {
                    gain == 0.0 && length >= LONGEST_REST
                };
            let [given, taken] =
                [stretch.given, stretch.taken].map(|energy| quantity(energy.round(), "Wh"));
            let is_wrong = gain > stretch.given * MOST_RATIO || gain < stretch.given / MOST_RATIO;
            let finding = (is_due && is_wrong).then(|| {
                let label = seen.profile[meter.active].label();
                let expected = if stretch.taken > gain / MOST_RATIO && gain > 0.0 {
                    format!("no gain while {label} is negative, which made {taken}; its sign may be inverted")
                } else {
                    format!("a gain of about {given}, as {label} gives")
                };
                let actual =  format!("a gain of {} in {} s", quantity(gain.round(), "Wh"), length.as_secs());
                seen.finding(id, expected).got(actual).shown_by(stretch.exchange)
            });
            let starts_anew = is_due || has_moved && !stretch.is_aligned;
            *kept = Some(if starts_anew { start(has_moved) } else { stretch });
            is_due.then_some(finding)
        },
    )
}

#[derive(Default)]
struct Words {
    last: Option<(u32, Option<usize>)>,
    /// How often in a row only its high word has moved.
    high_moves: u8,
}

/// An observer of the word order of counters. A counter with its words swapped counts in its high
/// word.
pub fn counter_word_order() -> Box<dyn Observer> {
    each_history(
        |point| point.is_counter && matches!(point.format.kind, Kind::U32 | Kind::I32),
        |words: &mut Words, reading, id| {
            let seen = reading.latest;
            seen.specified_number(id).filter(|&count| count != 0.0)?;
            let count = seen.profile[id].format.bits(seen.bytes(id)?)? as u32;
            let before = words.last.replace((count, seen.exchange(id)));
            let (last, exchange) = before.filter(|(last, _)| *last != count)?;
            let is_high_alone = (count ^ last) & 0xFFFF == 0;
            words.high_moves = if is_high_alone { words.high_moves.saturating_add(1) } else { 0 };
            let expected = "its low word to count; only the high word does";
            match words.high_moves {
                0 => Some(None),
                1 | 2 => None,
                _ => Some(Some(seen.finding(id, expected).shown_by(exchange))),
            }
        },
    )
}
