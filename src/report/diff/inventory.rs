//! Compares what the units have: models, points, counters and scale factors.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::Pair;
use crate::codec::{counted, quantity};
use crate::model::Availability::{Missing, Readable, Unknown, Unreadable, Value};
use crate::model::{Availability, Inventory, Placed, Sample};
use crate::report::Report;
use crate::report::changes::{Diff, Item};
use crate::wire::Table;

/// A model's id, and how many of that id come before it.
type Model = (u16, usize);

/// The name of a point, which stays the same after its model has moved.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    InModel(Model, String),
    /// The marker and the end model.
    Frame(String),
    At(u16, Option<String>),
}

fn models(inventory: &Inventory) -> impl Iterator<Item = (Model, Placed)> + '_ {
    let mut seen = BTreeMap::new();
    inventory.models.iter().map(move |model| {
        ((model.id, *seen.entry(model.id).and_modify(|count| *count += 1).or_insert(0)), *model)
    })
}

fn key_in(inventory: &Inventory, address: u16, point: Option<&str>) -> Key {
    let offset = |model: &Placed| {
        address
            .checked_sub(model.address)
            .filter(|&offset| u32::from(offset) < u32::from(model.length) + 2)
    };
    let is_frame = inventory.models.first().zip(point).is_some_and(|(first, name)| {
        first.address.checked_sub(2) == Some(address) || ["ID", "L"].contains(&name)
    });
    let end_of = |last: &Placed| u32::from(last.address) + 2 + u32::from(last.length);
    let is_end = point.is_none() && inventory.models.last().map(end_of) == Some(address.into());
    match models(inventory).filter_map(|(model, placed)| Some((model, offset(&placed)?))).last() {
        Some((model, offset)) => Key::InModel(model, point.map_or(offset.to_string(), Into::into)),
        None if is_frame || is_end => Key::Frame(point.unwrap_or_default().into()),
        None => Key::At(address, point.map(Into::into)),
    }
}

pub fn key(report: &Report, unit: u8, address: u16, point: Option<&str>) -> Key {
    let inventory = report.inventory.iter().find(|inventory| inventory.unit == unit);
    inventory.map_or(Key::At(address, point.map(Into::into)), |inventory| {
        key_in(inventory, address, point)
    })
}

pub fn state_at(
    pair: Pair<'_>,
    report: &Report,
    unit: Option<u8>,
    key: &Key,
) -> Option<Availability> {
    let inventory = report.inventory.iter().find(|inventory| pair.unit(inventory.unit) == unit)?;
    let is_it = |sample: &&Sample| key_of(inventory, sample) == *key;
    inventory.points.iter().find(is_it).map(|sample| sample.state)
}

pub fn compare(pair: Pair<'_>, diff: &mut Diff) {
    for (from, to, is_loss) in [(pair.old, pair.new, true), (pair.new, pair.old, false)] {
        let is_absent =
            |unit: u8| to.units.iter().all(|entry| pair.unit(entry.unit) != pair.unit(unit));
        for entry in from.units.iter().filter(|entry| is_absent(entry.unit) && !to.units.is_empty())
        {
            let (list, kind, text) = match (is_loss, to.units_were_discovered) {
                (true, true) => (&mut diff.regressions, "lost-unit", "no longer answers"),
                (true, false) => (&mut diff.not_observed, "not-observed", "was not looked for"),
                (false, true) => (&mut diff.gains, "new-unit", "is new"),
                (false, false) => continue,
            };
            let item = Item::new(kind, format!("{} {text}", entry.map));
            list.push(Item { unit: Some(entry.unit), ..item });
        }
    }
    for new in &pair.new.inventory {
        let unit = pair.unit(new.unit);
        let is_it = |old: &&Inventory| pair.unit(old.unit) == unit;
        let Some(old) = pair.old.inventory.iter().find(is_it) else { continue };
        if let (Some(before), Some(now)) = (&old.device.serial, &new.device.serial)
            && before != now
        {
            diff.notes.push(format!(
                "Unit {} had the serial number {before} and has {now}: it may be another device.",
                new.unit
            ));
        }
        layout(old, new, unit, diff);
        points(old, new, unit, diff);
    }
}

/// Compares the models of a unit. However many models move, it is one finding.
fn layout(old: &Inventory, new: &Inventory, unit: Option<u8>, diff: &mut Diff) {
    let find = |inventory, wanted| {
        models(inventory).find(|(model, _)| *model == wanted).map(|(_, placed)| placed)
    };
    let item = |kind, placed: Placed, text: String| Item {
        unit,
        address: Some(placed.address),
        ..Item::new(kind, text)
    };
    for (_, lost) in models(old).filter(|(model, _)| find(new, *model).is_none()) {
        diff.regressions.push(item("lost-model", lost, format!("model {} is gone", lost.id)));
    }
    for (_, gained) in models(new).filter(|(model, _)| find(old, *model).is_none()) {
        diff.gains.push(item("new-model", gained, format!("model {} is new", gained.id)));
    }
    let differing: Vec<(Placed, Placed)> = models(old)
        .filter_map(|(model, before)| Some((before, find(new, model)?)))
        .filter(|(before, now)| before != now)
        .collect();
    let Some(&(_, first)) = differing.first() else { return };
    let resized = differing.iter().filter(|(before, now)| before.length != now.length);
    let resized = resized.map(|(before, now)| {
        format!("model {} went from length {} to {}", now.id, before.length, now.length)
    });
    // A chain may hold a model twice.
    let mut parts = Vec::from_iter(resized.dedup());
    let moved: Vec<_> =
        differing.iter().filter(|(before, now)| before.address != now.address).collect();
    parts.extend(moved.first().map(|(before, now)| {
        let (count, from, to) = (counted(moved.len(), "model"), before.address, now.address);
        format!("{count} moved, the first (model {}) from {from} to {to}", now.id)
    }));
    diff.regressions.push(item("layout", first, parts.join("; ")));
}

fn points(old: &Inventory, new: &Inventory, unit: Option<u8>, diff: &mut Diff) {
    let before = keyed(old);
    let now = keyed(new);
    let item = |kind, sample: &Sample, text: String| Item {
        unit,
        address: Some(sample.address),
        point: Some(sample.point.clone()),
        ..Item::new(kind, text)
    };
    let keys = before.keys().chain(now.keys().filter(|key| !before.contains_key(key)));
    let pairs = keys.filter_map(|key| {
        let (before, now) = (before.get(key).copied(), now.get(key).copied());
        // A model that came, went or changed its size has been reported as a whole.
        let is_news = matches!(key.1, Key::At(..)) || before.is_some() && now.is_some();
        is_news.then_some((now.or(before)?, before, now))
    });
    for (sample, before, now) in pairs.sorted_by_key(|(sample, ..)| (sample.table, sample.address))
    {
        let states = [before, now].map(|sample| sample.map(|sample| sample.state));
        let fall = before
            .and_then(|before| before.count)
            .zip(now.and_then(|now| now.count))
            .filter(|(before, now)| before.fell_to(*now));
        let exponents =
            before.and_then(|before| before.exponent).zip(now.and_then(|now| now.exponent));
        match states {
            _ if states.contains(&Some(Unknown)) => {}
            _ if let Some((before, now)) = fall => {
                diff.regressions.push(item(
                    "counter-fell",
                    sample,
                    fall_in_words(before.value, now.value),
                ));
            }
            [Some(Missing | Readable | Value), None | Some(Unreadable)]
            | [Some(Value), Some(Missing)] => {
                let what = match states[1] {
                    Some(Missing) => "lost point: it had a value, and has none",
                    Some(_) => "lost point: it can no longer be read",
                    None => "lost point: the device no longer has it",
                };
                // Once, where a check has failed on it too.
                match diff.regressions.iter_mut().find(|known| {
                    (known.unit, known.address, known.point.as_ref())
                        == (unit, Some(sample.address), Some(&sample.point))
                }) {
                    Some(known) => {
                        (known.kind, known.text) =
                            ("lost-point".into(), format!("{what}; {}", known.text))
                    }
                    None => diff.regressions.push(item("lost-point", sample, what.into())),
                }
            }
            [None | Some(Unreadable), Some(Readable | Value)] | [Some(Missing), Some(Value)] => {
                diff.gains.push(item("new-point", sample, "has a value now".into()))
            }
            _ if let Some((before, now)) = exponents
                && before != now =>
            {
                let text = format!("the scale factor went from {before} to {now}");
                diff.changes.push(item("scale-factor", sample, text));
            }
            _ => {}
        }
    }
}

/// How a counter fell. A power of ten is named, since it hints at a changed scale.
fn fall_in_words(before: f64, now: f64) -> String {
    let factors = [(10.0, "tenfold "), (100.0, "a hundredfold "), (1000.0, "a thousandfold ")];
    let factor = factors.iter().find(|(factor, _)| (0.8..=1.01).contains(&(before / now / factor)));
    let by = factor.map_or("", |(_, word)| word);
    format!("the counter fell {by}from {} to {}", quantity(before, ""), quantity(now, ""))
}

fn keyed(inventory: &Inventory) -> BTreeMap<(Table, Key), &Sample> {
    let keyed = |sample: &Sample| (sample.table, key_of(inventory, sample));
    inventory.points.iter().map(|sample| (keyed(sample), sample)).collect()
}

fn key_of(inventory: &Inventory, sample: &Sample) -> Key {
    key_in(inventory, sample.address, Some(&sample.point))
}
