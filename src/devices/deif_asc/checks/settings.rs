//! What the generated writes may do with the write area and the parameters.

use super::{open_protocol, parameters};
use crate::checks::settings::{OwnSettings, Stated};
use crate::devices::deif_asc::profile::is_acknowledgement;
use crate::model::{Duty, Snapshot};
use crate::probe::Probe;
use crate::profile::{Point, PointId, Profile, Tier};

pub struct AscSettings;

impl OwnSettings for AscSettings {
    fn source(&self, profile: &Profile) -> String {
        profile.cite("DEIF open protocol, write area, and parameters")
    }

    fn stated(&self, probe: &Probe, now: &Snapshot, id: PointId) -> Option<Stated> {
        let (profile, survey) = (&probe.profile, probe.surveyed()?);
        let point = &profile[id];
        let is_bench = probe.policy().is_bench();
        if open_protocol::is_swept(point) {
            // The area belongs to the plant's own PV controller, if one is at work. The sign of an available power is a switch.
            let is_in_use = profile
                .ids_where(open_protocol::is_swept)
                .into_iter()
                .any(|swept| now.bytes(swept) != survey.bytes(swept));
            let is_harmless = point.tier == Some(Tier::Write)
                && profile.controls.iter().all(|control| !control.upset_by.contains(&id));
            return (!is_in_use && point.values.is_empty() && (is_bench || is_harmless))
                .then_some(Stated { duty: Duty::MayRefuse, range: None, keeps_value: false });
        }
        // A 1 could not be taken back, and a 0 acknowledges nothing.
        if is_acknowledgement(point) {
            let stated = Stated { duty: Duty::MayIgnore, range: None, keeps_value: true };
            return (is_bench && now.number(id) == Some(0.0)).then_some(stated);
        }
        if point.in_model.is_some()
            || point.span.address >= 24_000
            || !is_bench && !parameters::is_moved(point)
        {
            return None;
        }
        let range = parameters::room(survey, id)?;
        // A parameter need not use each of its settings.
        Some(Stated {
            duty: if point.optional_from.is_some() { Duty::MayIgnore } else { Duty::MayRefuse },
            range: Some(range),
            keeps_value: false,
        })
    }

    fn are_twins(&self, one: &Point, other: &Point) -> bool {
        let is_value = |point: &Point| point.name.ends_with("Value used");
        one.name == other.name
            || is_value(one) && other.in_model.is_some()
            || is_value(other) && one.in_model.is_some()
    }
}
