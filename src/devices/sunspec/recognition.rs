//! Finds the units that have the SunSpec marker, and knows one device under many ids.

use super::models::{BASES, MARKER};
use crate::devices::{Detection, Recognised};
use crate::model::Answer;
use crate::wire::{Span, Table};

/// The offset and the length of the Common model's maker and model.
const NAMES: (u16, u16) = (4, 32);
const SERIAL_NUMBER: (u16, u16) = (52, 16);

pub async fn recognise(detection: &mut Detection<'_>) {
    let mut identities: Vec<(Vec<u8>, usize)> = Vec::new();
    for unit in detection.likely_units.clone() {
        let Some(base) = find_marker(detection, unit).await else { continue };
        let identity = identity(detection, unit, base).await;
        match identities.iter().find(|(known, _)| Some(known) == identity.as_ref()) {
            Some(&(_, row)) => detection.recognised[row].other_ids.push(unit),
            None => {
                identities.extend(identity.map(|identity| (identity, detection.recognised.len())));
                detection.recognised.push(Recognised::on_unit("sunspec", unit, "a SunSpec map"));
            }
        }
    }
}

async fn find_marker(detection: &mut Detection<'_>, unit: u8) -> Option<u16> {
    for base in BASES {
        match detection.glance(unit, Span::new(Table::Holding, base, 2)).await {
            Some(Answer::Data(data)) if data == MARKER => return Some(base),
            // A device may ignore reads of addresses that it does not have.
            None if !detection.is_worth_more_silence(unit) => break,
            _ => {}
        }
    }
    None
}

/// The bytes that identify a device. `None` if it would not tell the device from another of its
/// make.
async fn identity(detection: &mut Detection<'_>, unit: u8, base: u16) -> Option<Vec<u8>> {
    let mut read = async |(offset, quantity): (u16, u16)| {
        Some(
            detection
                .glance(unit, Span::new(Table::Holding, base + offset, quantity))
                .await?
                .data()?
                .to_vec(),
        )
    };
    let (names, serial) = (read(NAMES).await?, read(SERIAL_NUMBER).await?);
    let has_serial = serial.iter().any(|&byte| byte != 0);
    (has_serial || detection.answers_any_id(Span::new(Table::Holding, base, 2)).await)
        .then(|| [names, serial].concat())
}
