//! The phrases about a report that all its outputs share.

use super::lists::{grouped, joined};
use super::stored::{Entry, Report};
use crate::model::response::Measurement;
use crate::run::{Offence, Place, Verdict};

/// The warning that verdicts need beside them, if the clock was not the real one.
pub fn scale_warning(scale: f64) -> Option<String> {
    (scale != 1.0).then(|| format!("TIME SCALE {scale}: the device's clock is taken to run {scale} times faster. These verdicts hold only for such a simulator."))
}

impl Report {
    /// The checks with this verdict, by reason, since one cause often stops many.
    pub fn by_reason<'a>(&'a self, verdict: Verdict) -> Vec<(&'a str, Vec<&'a str>)> {
        let with_reason =
            |entry: &'a Entry| (entry.reason.as_deref().unwrap_or_default(), &*entry.id);
        grouped(self.with(verdict).map(with_reason))
    }

    pub fn counts(&self) -> String {
        let words = ["failed", "warned", "inconclusive", "waived", "passed", "skipped"];
        let counts = Verdict::WORST_FIRST.into_iter().zip(words).map(|(verdict, word)| {
            let count = self.with(verdict).count();
            (count > 0).then(|| format!("{count} {word}"))
        });
        let counts = joined(counts, ", ").unwrap_or("no check was selected".into());
        let Some(diff) = &self.baseline else { return counts };
        let has_known_failure = self.with(Verdict::Fail).any(|entry| self.is_known(entry));
        let known = if has_known_failure {
            ". A failure that the baseline has too does not count"
        } else {
            ""
        };
        format!("{} against the baseline. Of the checks, {counts}{known}", diff.counts())
    }

    /// The maker and the model, where the device gives them.
    pub fn device(&self) -> Option<String> {
        let mut plates = self.inventory.iter().map(|unit| &unit.device);
        plates.find_map(|plate| joined([plate.maker.clone(), plate.model.clone()], " "))
    }

    pub fn serial_number(&self) -> Option<String> {
        self.inventory.iter().find_map(|unit| unit.device.serial.clone())
    }

    pub fn scale_warning(&self) -> Option<String> {
        scale_warning(self.scale())
    }

    /// Each measurement's name, its value, and the check that made it.
    pub fn measurement_rows(&self) -> impl Iterator<Item = [String; 3]> {
        self.measurements.iter().map(|measurement| {
            let Measurement { name, check, unit_id, .. } = measurement;
            let unit = if self.units.len() > 1 { format!(", unit {unit_id}") } else { "".into() };
            [name.clone(), measurement.to_string(), format!("{check}{unit}")]
        })
    }

    /// Where a finding is. The unit is named only where there are several.
    pub fn place(&self, finding: &Offence) -> Option<String> {
        let others = finding.affects.len().checked_sub(1).map(|count| format!(" and {count} more"));
        self.name(&finding.place()).map(|first| first + &others.unwrap_or_default())
    }

    /// The first `most` places of a finding that has several.
    pub fn affected(&self, finding: &Offence, most: usize) -> Option<String> {
        let names = finding.affects.iter().take(most).map(|place| self.name(place));
        let rest = if finding.affects.len() > most { "; ..." } else { "" };
        joined(names, "; ").map(|text| text + rest)
    }

    fn name(&self, place: &Place) -> Option<String> {
        let point = place.address.map(|address| match &place.point {
            Some(name) => format!("{name} ({address})"),
            None => format!("address {address}"),
        });
        let unit = (self.units.len() > 1).then(|| format!("unit {}", place.unit));
        joined([unit, point], ", ")
    }
}

#[cfg(test)]
mod tests {

    use serde_json::json;

    use crate::testing::report;

    #[test]
    fn the_counts_come_worst_first() {
        let checks = ["pass", "skip", "fail", "pass"]
            .map(|verdict| json!({ "id": "a", "verdict": verdict }));
        assert_eq!(report(json!({ "checks": checks })).counts(), "1 failed, 2 passed, 1 skipped");
        assert_eq!(report(json!({})).counts(), "no check was selected");
    }

    #[test]
    fn a_unit_is_named_only_where_there_are_several() {
        let finding =
            serde_json::from_value(json!({ "unit": 7, "address": 4, "point": "P" })).unwrap();
        let place = |count| {
            report(json!({ "units": vec![json!({ "unit": 7, "map": "" }); count] }))
                .place(&finding)
                .unwrap()
        };
        assert_eq!([place(1), place(2)], ["P (4)", "unit 7, P (4)"]);
    }
}
