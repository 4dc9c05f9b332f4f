//! A 32-bit number whose two words come from different moments.
//!
//! Only a value that crosses a multiple of 65536 can tear, as a small power does when it changes its
//! sign. The torn reading then lies exactly that far from where the readings around it are.

use super::Observer;
use super::each_value::each_history;
use crate::codec::Kind;
use crate::model::finding::Finding;
use crate::model::snapshot::Snapshot;
use crate::profile::{Point, PointId};
use crate::wire::Bytes;

const WORD: f64 = 65_536.0;
/// How near a multiple of 65536 a torn value is, in counts. It may also move so far around the
/// tear.
const NEAR: f64 = 4096.0;
const DRIFT: f64 = 512.0;
/// The most readings in a row that are a tear. More are a level of their own.
const LONGEST_TEAR: u8 = 3;

#[derive(Default)]
struct History {
    /// The last sound value in counts, with the exchange that gave it.
    last_sound: Option<(f64, Option<usize>)>,
    /// A finding that counts once the value is back, and for how many readings it has stood.
    suspect: Option<(Box<Finding>, u8)>,
}

/// Whether the point is watched for tears. A counter's own rule sees its tears. An unsigned number
/// with no unit may be a word of flags.
pub fn may_tear(point: &Point) -> bool {
    let is_quantity = match point.format.kind {
        Kind::I32 => true,
        Kind::U32 => !point.unit.is_empty(),
        _ => false,
    };
    is_quantity
        && point.tier.is_none()
        && !point.is_counter
        && point.values.is_empty()
        && point.bits.is_empty()
}

pub fn torn_values() -> Box<dyn Observer> {
    each_history(may_tear, |history: &mut History, reading, id| {
        let seen = reading.latest;
        let point = &seen.profile[id];
        let number = seen.specified_number(id)?;
        // The rule on ranges names it.
        if point.ranges.widest().is_some_and(|range| !range.contains(number)) {
            return None;
        }
        let count = point.format.count_of(number).round();
        let is_near = |a: f64, b: f64| (a - b).abs() <= DRIFT;
        let suspect = history.suspect.take();
        if let Some((last, exchange)) = history.last_sound
            && mended(count).is_some_and(|mended| is_near(mended, last))
            && suspect.as_ref().is_none_or(|(_, readings)| *readings < LONGEST_TEAR)
        {
            history.suspect = Some(suspect.map_or_else(
                || (torn(seen, id, last).shown_by(exchange).into(), 1),
                |(finding, readings)| (finding, readings + 1),
            ));
            return Some(None);
        }
        let (last, _) = history.last_sound.replace((count, seen.exchange(id)))?;
        Some(match suspect {
            Some((finding, _)) if is_near(count, last) => Some(finding.shown_by(seen.exchange(id))),
            _ => None,
        })
    })
}

/// The count with the high word from across the nearest multiple of 65536, if that is near.
fn mended(count: f64) -> Option<f64> {
    match count.rem_euclid(WORD) {
        // A drop to nothing is no tear.
        _ if count == 0.0 => None,
        low if low < NEAR => Some(count + WORD),
        low if low > WORD - NEAR => Some(count - WORD),
        _ => None,
    }
}

fn torn(seen: &Snapshot, id: PointId, last: f64) -> Finding {
    let point = &seen.profile[id];
    let expected =
        format!("about {}, as before and after", point.show(point.format.value_of_count(last)));
    let bytes = Bytes::from(seen.bytes(id).unwrap_or_default());
    seen.finding(id, expected).adding(&format!(" ({bytes})"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_count_near_a_word_boundary_can_be_torn() {
        assert_eq!(mended(65_510.0), Some(-26.0));
        assert_eq!(mended(-65_530.0), Some(6.0));
        assert_eq!([mended(0.0), mended(30_000.0)], [None; 2]);
    }
}
