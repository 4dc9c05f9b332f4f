//! Compares what the units have: models, points, counters and scale factors.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::keys::{Key, Unit, models};
use super::{Pair, regression};
use crate::codec::{counted, quantity};
use crate::model::Availability::{Missing, Readable, Unknown, Unreadable, Value};
use crate::model::{Inventory, Placed, Sample};
use crate::report::changes::{Diff, Item};

pub fn compare(pair: Pair<'_>, diff: &mut Diff) {
    let (old, new) = (pair.old.report, pair.new.report);
    for (from, to, is_loss) in [(old, new, true), (new, old, false)] {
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
            let text = format!("{} {text}", entry.map);
            let item =
                if kind == "lost-unit" { regression(kind, text) } else { Item::new(kind, text) };
            list.push(Item { unit: Some(entry.unit), ..item });
        }
    }
    for (&unit, new) in &pair.new.units {
        let Some(old) = pair.old.units.get(&unit) else { continue };
        layout(old.inventory, new.inventory, unit, diff);
        points(old, new, unit, diff);
    }
}

fn base_of(inventory: &Inventory) -> Option<u16> {
    inventory.models.first()?.address.checked_sub(2)
}

/// Compares the models of a unit. However many models move, it is one finding.
fn layout(old: &Inventory, new: &Inventory, unit: Option<u8>, diff: &mut Diff) {
    let item = |item: Item, placed: Placed| Item { unit, address: Some(placed.address), ..item };
    let bases =
        |it: &Inventory| Vec::from_iter(base_of(it).into_iter().chain(it.other_bases.clone()));
    // Where the old base still has the map, its clients see the models from there.
    let kept = base_of(old).filter(|base| new.other_bases.contains(base)).zip(base_of(new));
    let shift = kept.map_or(0, |(old_base, new_base)| old_base.wrapping_sub(new_base));
    let shifted = |placed: Placed| Placed { address: placed.address.wrapping_add(shift), ..placed };
    let before = BTreeMap::from_iter(models(old));
    let now = BTreeMap::from_iter(models(new).map(|(model, placed)| (model, shifted(placed))));
    if bases(new).len() > 1 && !before.is_empty() {
        for base in bases(new).into_iter().filter(|base| !bases(old).contains(base)) {
            let gain = Item::new("new-base", "the models also start here");
            diff.gains.push(Item { unit, address: Some(base), ..gain });
        }
    }
    for (_, lost) in models(old).filter(|(model, _)| !now.contains_key(model)) {
        diff.regressions
            .push(item(regression("lost-model", format!("model {} is gone", lost.id)), lost));
    }
    for (_, gained) in models(new).filter(|(model, _)| !before.contains_key(model)) {
        diff.gains
            .push(item(Item::new("new-model", format!("model {} is new", gained.id)), gained));
    }
    let differing: Vec<(Placed, Placed)> = models(old)
        .filter_map(|(model, before)| Some((before, *now.get(&model)?)))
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
    diff.regressions.push(item(regression("layout", parts.join("; ")), first));
}

fn points(old: &Unit<'_>, new: &Unit<'_>, unit: Option<u8>, diff: &mut Diff) {
    let (before, now) = (&old.points, &new.points);
    let at = |sample: &Sample, item: Item| Item {
        unit,
        address: Some(sample.address),
        point: Some(sample.point.clone()),
        ..item
    };
    let item = |kind, sample: &Sample, text: String| at(sample, Item::new(kind, text));
    let failed = diff.regressions.iter().enumerate().filter(|(_, known)| known.unit == unit).rev();
    let failed =
        BTreeMap::from_iter(failed.map(|(place, it)| ((it.address, it.point.clone()), place)));
    let keys = before.keys().chain(now.keys().filter(|key| !before.contains_key(key)));
    let pairs = keys.filter_map(|key| {
        let (before, now) = (before.get(key).copied(), now.get(key).copied());
        // A model that came, went or changed its size has been reported as a whole.
        let is_news = matches!(key.0, Key::At(..)) || before.is_some() && now.is_some();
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
        let settings =
            before.and_then(|it| it.setting.as_ref()).zip(now.and_then(|it| it.setting.as_ref()));
        match states {
            _ if states.contains(&Some(Unknown)) => {}
            _ if let Some((before, now)) = fall => {
                let text = fall_in_words(before.value, now.value);
                diff.regressions.push(at(sample, regression("counter-fell", text)));
            }
            [Some(Missing | Readable | Value), None | Some(Unreadable)]
            | [Some(Value), Some(Missing)] => {
                let what = match states[1] {
                    Some(Missing) => "lost point: it had a value, and has none",
                    Some(_) => "lost point: it can no longer be read",
                    None => "lost point: the device no longer has it",
                };
                // Once, where a check has failed on it too.
                match failed.get(&(Some(sample.address), Some(sample.point.clone()))) {
                    Some(&place) => {
                        let known = &mut diff.regressions[place];
                        (known.kind, known.text) =
                            ("lost-point".into(), format!("{what}; {}", known.text))
                    }
                    None => diff.regressions.push(at(sample, regression("lost-point", what))),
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
            _ if let Some((before, now)) = settings
                && before != now =>
            {
                let text = format!("the stored value was {before}, and is {now}");
                diff.changes.push(item("setting", sample, text));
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
