//! Makes the simulator the device that a PICS claims.

use std::collections::BTreeMap;

use super::spoiling::unimplemented;
use crate::codec::TextLayout;
use crate::devices::sunspec::models::{
    BASES, Chain, Class, Classed, Group, Instance, Models, NumberOrName,
};
use crate::devices::sunspec::pics::{Claim, ClaimedModel, ClaimedPoint, ClaimedValue};
use crate::profile::Point;

/// The claimed models in the order of their sheets, as far as they fit the address space.
pub fn chain_of(claim: &Claim, models: &Models, base: Option<u16>) -> Chain {
    let first = claim.models.first().and_then(|model| model.address);
    // A workbook may count its addresses from 1.
    let claimed = BASES
        .into_iter()
        .find(|&base| first.is_some_and(|first| (2..=3).contains(&first.wrapping_sub(base))));
    let mut chain = Chain { base: base.or(claimed).unwrap_or(BASES[0]), ..Chain::default() };
    let mut address = chain.base + 2;
    for model in &claim.models {
        let (counts, length) =
            models.0.get(&model.id).map(|it| shape_of(model, it)).unwrap_or_default();
        let length = model.length.unwrap_or(length);
        let Some(next) = u16::try_from(u32::from(address) + 2 + u32::from(length))
            .ok()
            .filter(|&next| next < u16::MAX - 1)
        else {
            break;
        };
        chain.models.push(Instance { id: model.id, address, length, room: length, counts });
        address = next;
    }
    Chain { end: Some(address), ..chain }
}

/// The counts and the length that a model's rows give.
fn shape_of(model: &ClaimedModel, definition: &Group) -> (BTreeMap<String, u16>, u16) {
    fn groups(group: &Group) -> Vec<&Group> {
        group.groups.iter().flat_map(|inner| [inner].into_iter().chain(groups(inner))).collect()
    }
    let (mut counts, mut fill) = (BTreeMap::new(), 0);
    for group in groups(definition) {
        let repeats = model.repeats.get(&group.name).copied().unwrap_or_default();
        match &group.count {
            Some(NumberOrName::Name(counter)) => {
                let constant = match model.points.get(counter).map(|it| &it.value) {
                    Some(&ClaimedValue::Constant(count)) => count as u16,
                    _ => repeats,
                };
                counts.insert(counter.clone(), constant);
            }
            Some(NumberOrName::Number(0)) => fill = repeats,
            _ => {}
        }
    }
    counts.extend(definition.counter_of_fill(model.id).map(|name| (name.to_owned(), fill)));
    let length = definition.length(&counts, fill.into()).min(u16::MAX.into()) as u16;
    (counts, length)
}

/// The bytes that the claim gives a point. `None` where it leaves the value open.
pub fn bytes_of(point: &Point, claimed: Option<&ClaimedPoint>) -> Option<Vec<u8>> {
    let fact = point.in_model?;
    let needs_no_row = fact.mandatory
        || fact.class() == Class::Pad
        || point.name.contains('[')
        || ["SunS", "ID", "L"].contains(&point.name.as_str());
    match claimed.map(|claimed| &claimed.value) {
        None if needs_no_row => None,
        None | Some(ClaimedValue::Unimplemented) => Some(unimplemented(point)),
        Some(ClaimedValue::Constant(_)) if point.name == "DA" => None,
        Some(&ClaimedValue::Constant(count)) => {
            Some(point.format.encode(point.format.value_of_count(count)))
        }
        Some(ClaimedValue::Text(text)) => {
            let fitting = &text[..text.floor_char_boundary(point.span.byte_count())];
            Some(TextLayout::Plain.encode(fitting, point.span.quantity))
        }
        Some(ClaimedValue::Supported) => None,
    }
}

/// The value nearest to `wanted` that the claim allows, for a register whose counts are `step` apart.
pub fn nearest(claimed: &ClaimedPoint, wanted: f64, step: f64) -> f64 {
    let supported = claimed
        .symbols
        .iter()
        .filter(|(_, is_supported)| **is_supported)
        .map(|(&value, _)| value as f64);
    match claimed.range {
        Some(range) if step > 0.0 => {
            let [min, max] = [(range.min / step - 1e-6).ceil(), (range.max / step + 1e-6).floor()];
            wanted.max(min * step).min(max * step)
        }
        Some(range) => range.nearest(wanted),
        None if !claimed.excludes(wanted) => wanted,
        None if claimed.unsupported_bits != 0 => (wanted as u64 & !claimed.unsupported_bits) as f64,
        None => supported.min_by_key(|value| (value - wanted).abs() as u64).unwrap_or(wanted),
    }
}
