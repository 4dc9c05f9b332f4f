//! Compares the plant's characteristics.

use super::Pair;
use crate::codec::quantity;
use crate::model::response::Measurement;
use crate::report::changes::{Diff, Item};

pub fn compare(pair: Pair<'_>, diff: &mut Diff) {
    for before in &pair.old.measurements {
        let is_it = |now: &&Measurement| {
            now.name == before.name && pair.unit(now.unit_id) == pair.unit(before.unit_id)
        };
        let name = &before.name;
        let item = |kind, text: String| Item {
            check: Some(before.check.clone()),
            unit: pair.unit(before.unit_id),
            ..Item::new(kind, text)
        };
        let Some(now) = pair.new.measurements.iter().find(is_it) else {
            let text = format!("{name} was {before}; the new run did not measure it");
            diff.not_observed.push(item("not-observed", text));
            continue;
        };
        if (now.value - before.value).abs() <= now.uncertainty + before.uncertainty {
            continue;
        }
        let moved = format!("{name} was {before}, and is {now}");
        match before.step.zip(now.step).filter(|(old, new)| old != new) {
            Some((old, new)) => {
                let [old, new] = [old, new].map(|step| quantity(step, "%"));
                let text = format!("{moved}; the steps of {old} and {new} cannot be compared");
                diff.not_observed.push(item("not-observed", text));
            }
            None => diff.changes.push(item("characteristic", moved)),
        }
    }
}
