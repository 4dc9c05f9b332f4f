//! What a device's values say about a profile's word order and address base.

use std::collections::BTreeMap;

use super::Snapshot;
use super::word_order::{FloatOrder, float_order};
use crate::codec::{Format, Kind, WordOrder, is_unfilled};
use crate::profile::{Point, PointId};
use crate::wire::Table;

/// Sentences for the user. A profile with a device's own code has both from the maker.
pub fn misreadings(seen: &Snapshot) -> Vec<String> {
    if seen.profile.device_code.is_some() || seen.profile.self_described.is_some() {
        return Vec::new();
    }
    [other_base(seen), other_order(seen), nothing_there(seen)].into_iter().flatten().collect()
}

/// Whether the bytes make sense for the point. `None` if any would.
fn fits(point: &Point, format: Format, bytes: &[u8]) -> Option<bool> {
    if is_unfilled(bytes) || point.is_blank(bytes) {
        return None;
    }
    let number = format.number(bytes);
    let in_range =
        point.limits(None).map(|range| number.is_some_and(|number| range.contains(number)));
    match (format.kind, format.bits(bytes)) {
        (Kind::String, _) => Some(
            bytes[0] != 0 && bytes.iter().all(|&byte| byte == 0 || (b' '..=b'~').contains(&byte)),
        ),
        (Kind::F32, _) => Some(
            float_order(format, bytes) == Some(FloatOrder::AsDocumented)
                && number.is_some_and(|number| (1e-6..1e12).contains(&number.abs()))
                && in_range != Some(false),
        ),
        _ if in_range.is_some() => in_range,
        // Most 32-bit numbers are small, and hardly any is a multiple of 65536.
        (Kind::U32 | Kind::I32, Some(bits)) if point.bits.is_empty() => {
            match (bits >> 16, bits & 0xFFFF) {
                (0 | 0xFFFF, _) => Some(true),
                (_, 0 | 0xFFFF) => Some(false),
                _ => None,
            }
        }
        _ => None,
    }
}

/// The points that make sense only in the other reading, if they are clearly more than those that make sense only in ours.
fn mended_by(
    seen: &Snapshot,
    other: impl Fn(&Point, &[u8]) -> Option<bool>,
) -> Option<Vec<PointId>> {
    let (mut mended, mut spoilt) = (Vec::new(), 0);
    for id in seen.profile.ids() {
        let (point, Some(bytes)) = (&seen.profile[id], seen.bytes(id)) else { continue };
        match (fits(point, point.format, bytes), other(point, bytes)) {
            (Some(false), Some(true)) => mended.push(id),
            (Some(true), Some(false)) => spoilt += 1,
            _ => {}
        }
    }
    (mended.len() > 3 * spoilt).then_some(mended)
}

fn other_order(seen: &Snapshot) -> Option<String> {
    let swapped = |point: &Point, bytes: &[u8]| {
        point.format.kind.words().filter(|&words| words > 1)?;
        fits(point, point.format.swapped(), bytes)
    };
    let mended = mended_by(seen, swapped)?;
    let (point, bytes) = (&seen.profile[mended[0]], seen.bytes(mended[0])?);
    let format = point.format.swapped();
    Some(format!(
        "{} in the other word order: {} would be {}. If the device agrees, import its list again with --word-order {}.",
        make_sense(&mended),
        point.label(),
        point.show(format.number(bytes)?),
        if format.order == WordOrder::LowFirst { "low-first" } else { "high-first" }
    ))
}

fn other_base(seen: &Snapshot) -> Option<String> {
    let mut registers: BTreeMap<(Table, i32), &[u8]> = BTreeMap::new();
    for id in seen.profile.ids_where(|point| !point.span.table.holds_bits()) {
        let span = seen.profile[id].span;
        let words = seen.bytes(id).unwrap_or_default().chunks(2);
        registers
            .extend((i32::from(span.address)..).map(|address| (span.table, address)).zip(words));
    }
    let mended_at = |shift: i32| {
        let shifted = |point: &Point, _: &[u8]| {
            let start = i32::from(point.span.address) + shift;
            let words = (start..)
                .take(point.span.quantity.into())
                .map(|address| registers.get(&(point.span.table, address)).copied());
            fits(point, point.format, &words.collect::<Option<Vec<_>>>()?.concat())
        };
        // One point alone makes sense at some other address by chance.
        Some((mended_by(seen, shifted).filter(|mended| mended.len() > 1)?, shift))
    };
    // Lists that count from 1 are the usual cause, so a tie goes to them.
    let (mended, shift) =
        [1, -1].into_iter().filter_map(mended_at).max_by_key(|(mended, _)| mended.len())?;
    let (side, base) = if shift < 0 { ("lower", "higher") } else { ("higher", "lower") };
    Some(format!(
        "{} one address {side}, such as {}. If the device agrees, import its list again with an --address-base that is {base} by 1.",
        make_sense(&mended),
        seen.profile[mended[0]].label()
    ))
}

fn nothing_there(seen: &Snapshot) -> Option<String> {
    let lowest = seen.profile.points.iter().map(|point| point.span.address).min()?;
    seen.profile.ids().all(|id| seen.bytes(id).is_none()).then(|| {
        let cause = match lowest {
            30_000..50_000 => "Its list may call the first register 40001; import it with --address-base 40001.",
            _ => "Its list may mean another table or address base; see --table and --address-base of `profile import`.",
        };
        format!("The device gave none of the points. {cause}")
    })
}

fn make_sense(points: &[PointId]) -> String {
    match points.len() {
        1 => "One value makes sense only".into(),
        count => format!("{count} values make sense only"),
    }
}
