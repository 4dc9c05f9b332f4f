//! Compares what the units have: models, points, counters and scale factors.

use std::collections::BTreeMap;

use super::Pair;
use crate::codec::{counted, quantity};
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
    match models(inventory).filter_map(|(model, placed)| Some((model, offset(&placed)?))).last() {
        Some((model, offset)) => Key::InModel(model, point.map_or(offset.to_string(), Into::into)),
        None if is_frame
            || point.is_none()
                && inventory.models.last().is_some_and(|last| {
                    u32::from(address) == u32::from(last.address) + 2 + u32::from(last.length)
                }) =>
        {
            Key::Frame(point.unwrap_or_default().into())
        }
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
    inventory
        .points
        .iter()
        .find(|sample| key_in(inventory, sample.address, Some(&sample.point)) == *key)
        .map(|sample| sample.state)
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
            list.push(Item {
                unit: Some(entry.unit),
                ..Item::new(kind, format!("{} {text}", entry.map))
            });
        }
    }
    for new in &pair.new.inventory {
        let Some(old) =
            pair.old.inventory.iter().find(|old| pair.unit(old.unit) == pair.unit(new.unit))
        else {
            continue;
        };
        let unit = pair.unit(new.unit);
        if let Some((before, now)) = old
            .device
            .serial
            .as_ref()
            .zip(new.device.serial.as_ref())
            .filter(|(before, now)| before != now)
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
    diff.regressions.extend(
        models(old)
            .filter(|(model, _)| find(new, *model).is_none())
            .map(|(_, lost)| item("lost-model", lost, format!("model {} is gone", lost.id))),
    );
    diff.gains.extend(
        models(new)
            .filter(|(model, _)| find(old, *model).is_none())
            .map(|(_, gained)| item("new-model", gained, format!("model {} is new", gained.id))),
    );
    let differing: Vec<(Placed, Placed)> = models(old)
        .filter_map(|(model, before)| Some((before, find(new, model)?)))
        .filter(|(before, now)| before != now)
        .collect();
    let Some(&(_, first)) = differing.first() else { return };
    let mut parts: Vec<String> = differing
        .iter()
        .filter(|(before, now)| before.length != now.length)
        .map(|(before, now)| {
            format!("model {} went from length {} to {}", now.id, before.length, now.length)
        })
        .collect();
    // A chain may hold a model twice.
    parts.dedup();
    let moved: Vec<_> =
        differing.iter().filter(|(before, now)| before.address != now.address).collect();
    parts.extend(moved.first().map(|(before, now)| {
        format!(
            "{} moved, the first (model {}) from {} to {}",
            counted(moved.len(), "model"),
            now.id,
            before.address,
            now.address
        )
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
    let mut pairs: Vec<(Option<&Sample>, Option<&Sample>)> = before
        .iter()
        .map(|(key, sample)| (key, Some(*sample), now.get(key).copied()))
        .chain(
            now.iter()
                .filter(|(key, _)| !before.contains_key(key))
                .map(|(key, sample)| (key, None, Some(*sample))),
        )
        // A model that came, went or changed its size has been reported as a whole.
        .filter(|((_, key), before, now)| {
            matches!(key, Key::At(..)) || before.is_some() && now.is_some()
        })
        .map(|(_, before, now)| (before, now))
        .collect();
    pairs.sort_by_key(|(before, now)| now.or(*before).map(|sample| (sample.table, sample.address)));
    for (before, now) in pairs {
        let (Some(sample), states) =
            (now.or(before), [before, now].map(|sample| sample.map(|sample| sample.state)))
        else {
            continue;
        };
        let fall = before
            .and_then(|before| before.count)
            .zip(now.and_then(|now| now.count))
            .filter(|(before, now)| before.fell_to(*now));
        let exponents =
            before.and_then(|before| before.exponent).zip(now.and_then(|now| now.exponent));
        match states {
            _ if states.contains(&Some(Availability::Unknown)) => {}
            _ if let Some((before, now)) = fall => {
                let factor =
                    [(10.0, "tenfold "), (100.0, "a hundredfold "), (1000.0, "a thousandfold ")]
                        .into_iter()
                        .find(|(factor, _)| {
                            (0.8..=1.01).contains(&(before.value / now.value / factor))
                        });
                diff.regressions.push(item(
                    "counter-fell",
                    sample,
                    format!(
                        "the counter fell {}from {} to {}",
                        factor.map_or("", |(_, word)| word),
                        quantity(before.value, ""),
                        quantity(now.value, "")
                    ),
                ));
            }
            [
                Some(Availability::Missing | Availability::Readable | Availability::Value),
                None | Some(Availability::Unreadable),
            ]
            | [Some(Availability::Value), Some(Availability::Missing)] => {
                let what = match states[1] {
                    Some(Availability::Missing) => "lost point: it had a value, and has none",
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
            [
                None | Some(Availability::Unreadable),
                Some(Availability::Readable | Availability::Value),
            ]
            | [Some(Availability::Missing), Some(Availability::Value)] => {
                diff.gains.push(item("new-point", sample, "has a value now".into()))
            }
            _ => diff.changes.extend(exponents.filter(|(before, now)| before != now).map(
                |(before, now)| {
                    item(
                        "scale-factor",
                        sample,
                        format!("the scale factor went from {before} to {now}"),
                    )
                },
            )),
        }
    }
}

fn keyed(inventory: &Inventory) -> BTreeMap<(Table, Key), &Sample> {
    inventory
        .points
        .iter()
        .map(|sample| {
            ((sample.table, key_in(inventory, sample.address, Some(&sample.point))), sample)
        })
        .collect()
}
