//! Compares the plant's characteristics.

use super::Pair;
use crate::codec::quantity;
use crate::model::response::Measurement;
use crate::report::changes::{Diff, Item};

pub fn compare(pair: Pair<'_>, diff: &mut Diff) {
    for before in &pair.old.report.measurements {
        let is_it = |now: &&Measurement| {
            now.name == before.name && pair.unit(now.unit_id) == pair.unit(before.unit_id)
        };
        let name = &before.name;
        let item = |kind, text: String| Item {
            check: Some(before.check.clone()),
            unit: pair.unit(before.unit_id),
            ..Item::new(kind, text)
        };
        let Some(now) = pair.new.report.measurements.iter().find(is_it) else {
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

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    use crate::testing::report;

    /// How many changes and how many things not observed there are, after a delay of 10 ± 1 s at a step of 20 %.
    fn after(value: f64, step: f64) -> (usize, usize) {
        let [old, new] = [(10.0, 20.0), (value, step)].map(|(value, step)| {
            let delay = json!({ "name": "delay", "value": value, "uncertainty": 1, "step": step });
            report(json!({ "measurements": [delay] }))
        });
        let mut diff = Diff::default();
        Pair::with(&old, &new, |pair| compare(pair, &mut diff));
        (diff.changes.len(), diff.not_observed.len())
    }

    #[test]
    fn a_change_has_to_exceed_both_uncertainties_at_the_same_step() {
        assert_eq!(after(12.0, 20.0), (0, 0));
        assert_eq!(after(12.1, 20.0), (1, 0));
        assert_eq!(after(12.1, 40.0), (0, 1));
    }
}
