//! The phrases about a report that all its outputs share.

use super::stored::Report;
use crate::run::{Offence, Place, Verdict};

/// The warning that verdicts need beside them, if the clock was not the real one.
pub fn scale_warning(scale: f64) -> Option<String> {
    (scale != 1.0).then(|| format!("TIME SCALE {scale}: the device's clock is taken to run {scale} times faster. These verdicts hold only for such a simulator."))
}

impl Report {
    /// The checks with this verdict, by reason, since one cause often stops many.
    pub fn by_reason(&self, verdict: Verdict) -> Vec<(&str, Vec<&str>)> {
        let mut groups: Vec<(&str, Vec<&str>)> = Vec::new();
        for entry in self.with(verdict) {
            let reason = entry.reason.as_deref().unwrap_or_default();
            match groups.iter_mut().find(|(known, _)| *known == reason) {
                Some((_, ids)) => ids.push(&entry.id),
                None => groups.push((reason, vec![&entry.id])),
            }
        }
        groups
    }

    pub fn counts(&self) -> String {
        let words = ["failed", "warned", "inconclusive", "waived", "passed", "skipped"];
        let counts = Verdict::WORST_FIRST
            .into_iter()
            .zip(words)
            .map(|(verdict, word)| (self.with(verdict).count(), word));
        let regressions = self.baseline.as_ref().map(|diff| format!("{}; ", diff.counts()));
        let counts = counts
            .filter(|(count, _)| *count > 0)
            .map(|(count, word)| format!("{count} {word}"))
            .reduce(|text, next| text + ", " + &next);
        regressions.unwrap_or_default() + &counts.unwrap_or("no check was selected".into())
    }

    /// The maker and the model, where the device gives them.
    pub fn device(&self) -> Option<String> {
        let plate = &self
            .inventory
            .iter()
            .find(|unit| unit.device.model.is_some() || unit.device.maker.is_some())?
            .device;
        [plate.maker.clone(), plate.model.clone()]
            .into_iter()
            .flatten()
            .reduce(|maker, model| maker + " " + &model)
    }

    pub fn serial_number(&self) -> Option<String> {
        self.inventory.iter().find_map(|unit| unit.device.serial.clone())
    }

    pub fn scale_warning(&self) -> Option<String> {
        scale_warning(self.time_scale.as_ref()?.as_f64()?)
    }

    /// Each measurement's name, its value, and the check that made it.
    pub fn measurement_rows(&self) -> impl Iterator<Item = [String; 3]> {
        self.measurements.iter().map(|measurement| {
            let unit = if self.units.len() > 1 {
                format!(", unit {}", measurement.unit_id)
            } else {
                String::new()
            };
            [
                measurement.name.clone(),
                measurement.to_string(),
                format!("{}{unit}", measurement.check),
            ]
        })
    }

    /// Where a finding is. The unit is named only where there are several.
    pub fn place(&self, finding: &Offence) -> Option<String> {
        let others = finding.affects.len().checked_sub(1).map(|count| format!(" and {count} more"));
        self.name(&finding.place()).map(|first| first + &others.unwrap_or_default())
    }

    /// The first `most` places of a finding that has several.
    pub fn affected(&self, finding: &Offence, most: usize) -> Option<String> {
        let names = finding.affects.iter().take(most).filter_map(|place| self.name(place));
        let rest = if finding.affects.len() > most { "; ..." } else { "" };
        names.reduce(|text, next| text + "; " + &next).map(|text| text + rest)
    }

    fn name(&self, place: &Place) -> Option<String> {
        let point = place.address.map(|address| match &place.point {
            Some(name) => format!("{name} ({address})"),
            None => format!("address {address}"),
        });
        let unit = (self.units.len() > 1).then(|| format!("unit {}", place.unit));
        [unit, point].into_iter().flatten().reduce(|unit, point| format!("{unit}, {point}"))
    }
}
