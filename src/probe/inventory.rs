//! Takes stock of a unit that has been surveyed.

use super::Probe;
use crate::model::passive::is_stored;
use crate::model::{Inventory, Nameplate, Sample, acceptance};
use crate::profile::PointId;

/// What the unit's points have read. `None` if no check has needed the points.
pub fn inventory(probe: &mut Probe) -> Option<Inventory> {
    let survey = probe.surveyed()?;
    let profile = &survey.profile;
    let text = |name| survey.text(profile.ids().find(|&id| profile[id].name == name)?);
    let own =
        probe.log().since(probe.first_exchange).iter().filter(|it| it.unit() == Some(probe.unit));
    let mut written = acceptance(profile, probe.version, own);
    let sample = |id: PointId| {
        let point = &profile[id];
        let is_setting =
            is_stored(profile, id) && !point.is_counter || profile.is_length_of_a_timeout(id);
        let written = written.remove(&id).unwrap_or_default();
        Some(Sample {
            point: point.name.clone(),
            table: point.span.table,
            address: point.span.address,
            state: survey.availability(id)?,
            count: survey.count(id),
            exponent: if point.is_scale_factor { survey.number(id) } else { None },
            setting: survey.bytes(id).filter(|_| is_setting).map(|_| survey.show(id)),
            took: written.took,
            refused: written.refused,
        })
    };
    let mut inventory = Inventory {
        unit: probe.unit,
        device: Nameplate {
            maker: text("Vendor"),
            model: text("Model"),
            serial: text("Serial"),
            firmware: text("Firmware version"),
        },
        points: profile.ids().filter_map(sample).collect(),
        ..Inventory::default()
    };
    probe.mappers().into_iter().for_each(|mapper| mapper.describe(probe, &mut inventory));
    Some(inventory)
}
