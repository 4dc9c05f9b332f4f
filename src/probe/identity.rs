//! Notes in the journal who the device is, so that nothing is ever written to another.

use super::Probe;
use super::stop::Stop;
use crate::codec::Kind;
use crate::link::Mark;
use crate::model::Snapshot;
use crate::profile::{Nominal, PointId};
use crate::wire::Bytes;

pub async fn record_identity(probe: &mut Probe, survey: &Snapshot) -> Result<(), Stop> {
    if !probe.link.has_keeper() {
        return Ok(());
    }
    let profile = probe.profile.clone();
    let unit = probe.unit;
    let says_something = |bytes: &[u8]| bytes.iter().any(|byte| ![0, 0xFF].contains(byte));
    let mark = |id: PointId| {
        let bytes = survey.bytes(id).filter(|bytes| says_something(bytes))?.into();
        Some(Mark {
            unit,
            name: profile[id].label(),
            read_from: unit,
            span: profile[id].span,
            bytes,
        })
    };
    let serials = profile.ids_where(|point| {
        let is_fixed = point.tier.is_none() && point.format.kind != Kind::F32;
        is_fixed && point.in_model.is_none() && point.name.to_lowercase().contains("serial")
    });
    let of_device = probe.mappers().into_iter().flat_map(|mapper| mapper.identity(&profile));
    let mut marks = Vec::from_iter(of_device.chain(serials.first().copied()).filter_map(mark));
    if let Some((read_from, span)) = profile.serial_field
        && marks.is_empty()
        && let Some(bytes) =
            probe.read_if_there(read_from, span).await?.filter(|bytes| says_something(bytes))
    {
        marks.push(Mark {
            unit,
            name: "the serial number".into(),
            read_from,
            span,
            bytes: Bytes::from(bytes),
        });
    }
    if marks.is_empty() {
        // A rating stands still, where the voltage that a test voltage goes by does not.
        let rated = profile.controls.iter().filter(|control| !control.quantity.is_simulated());
        let forms = rated.flat_map(|control| &control.forms);
        let mut fixed = Vec::from_iter(forms.filter_map(|form| match form.nominal {
            Nominal::Point(id) if profile[id].tier.is_none() => Some(id),
            _ => None,
        }));
        fixed.dedup();
        fixed.extend(profile.identity.as_ref().map(|identity| identity.point));
        marks.extend(fixed.into_iter().filter_map(mark));
    }
    probe.link.guard.note_identity(unit, marks);
    probe.link.note_identified(unit);
    Ok(())
}
