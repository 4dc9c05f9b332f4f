//! The units of a blue'Log's SCADA interface: three fixed ones, the devices, and the trackers' port.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use async_trait::async_trait;

use super::BlueLog;
use crate::codec::Text;
use crate::link::{MODBUS_PORT, SECOND_PORT};
use crate::probe::{DeviceFinder, Finder, Search, Units, Unreachable};
use crate::profile::{Profile, Settings};
use crate::sim::Port;
use crate::wire::{Span, Table, word_at};

const DEVICES: RangeInclusive<u8> = 100..=247;
/// The register that every readable unit has. On a device it gives the type.
pub const TYPE: Span = Span { table: Table::Holding, address: 40000, quantity: 1 };
pub const VENDOR: Span = Span { table: Table::Holding, address: 40001, quantity: 32 };

#[async_trait(?Send)]
impl DeviceFinder for BlueLog {
    /// The reads that make first contact. The logger comes first, since a named unit may be a
    /// tracker, which is on another port.
    fn first_reads(&self, scada: &Profile, named: &[u8]) -> Vec<(u8, Span)> {
        let named = named.iter().copied().filter(|&unit| unit != scada.unit).take(2);
        [scada.unit].into_iter().chain(named).map(|unit| (unit, TYPE)).collect()
    }

    fn kind_register(&self) -> Span {
        TYPE
    }

    /// The port of the trackers. Beside any other main port, 503 would be a guess at somebody
    /// else's.
    fn second_port(&self, settings: &Settings, main: u16) -> Option<u16> {
        settings.parsed("tracker-port").or((main == MODBUS_PORT).then_some(SECOND_PORT))
    }

    async fn find(
        &self,
        finder: &mut Finder<'_>,
        scada: &Arc<Profile>,
        named: &[u8],
    ) -> Result<(), Unreachable> {
        find_scada(finder, scada, named).await
    }
}

async fn find_scada(
    finder: &mut Finder<'_>,
    scada: &Arc<Profile>,
    named: &[u8],
) -> Result<(), Unreachable> {
    finder.probe.move_to(finder.site.of_map(scada), scada.unit);
    // Any device answers on the unit that the user names, which is no sign of a logger.
    if (named.is_empty() || finder.search == Search::Unknown) && !has_logger(finder, scada).await? {
        return Ok(());
    }
    let fixed = |unit| {
        scada
            .parts
            .iter()
            .find(|map| map.device.as_ref().is_some_and(|device| device.unit == Some(unit)))
    };
    for (unit, map) in (0..=u8::MAX)
        .filter(|unit| named.is_empty() || named.contains(unit))
        .filter_map(|unit| Some((unit, fixed(unit)?)))
    {
        let is_write_only = map.points.iter().all(|point| point.write_only);
        if is_write_only || finder.ask(unit, TYPE).await?.is_some() {
            finder.add(Port::Main, unit, scada, map);
        }
    }
    let devices: Vec<u8> = named.iter().copied().filter(|&unit| fixed(unit).is_none()).collect();
    if if named.is_empty() { finder.search != Search::Interfaces } else { !devices.is_empty() } {
        find_devices(finder, scada, &devices).await?;
    }
    let is_missing = |unit: &&u8| finder.discovery.found.iter().all(|found| found.unit != **unit);
    let missing: Vec<u8> = named.iter().filter(is_missing).copied().collect();
    if !missing.is_empty() {
        finder.discovery.missing.push(Unreachable::Absent {
            units: Units(missing),
            advice: "check the unit id (--unit), and for a tracker --set tracker-port",
        });
    }
    Ok(())
}

async fn has_logger(finder: &mut Finder<'_>, scada: &Profile) -> Result<bool, Unreachable> {
    let Some(answer) = finder.ask(scada.unit, TYPE).await? else { return Ok(false) };
    if finder.search != Search::Unknown {
        return Ok(answer.data().is_some() || !finder.site.profile.is_whole_site());
    }
    let vendor = finder.ask(scada.unit, VENDOR).await?;
    let is_name = vendor.as_ref().and_then(|answer| answer.data()).is_some_and(is_name);
    Ok(answer.data() == Some(&[0, 0]) && (is_name || finder.probe.firmware.is_some()))
}

pub fn is_name(bytes: &[u8]) -> bool {
    let name = Text::view(bytes).to_string();
    name.len() > 2 && name.chars().all(|c| c.is_ascii_graphic() || c == ' ')
}

async fn find_devices(
    finder: &mut Finder<'_>,
    scada: &Arc<Profile>,
    named: &[u8],
) -> Result<(), Unreachable> {
    let of_kind = |kind: Option<u16>| {
        let is_it = |map: &&Arc<Profile>| {
            map.device
                .as_ref()
                .is_some_and(|device| device.unit.is_none() && device.kind == kind.map(i64::from))
        };
        scada.parts.iter().find(is_it)
    };
    let other = of_kind(None)
        .ok_or(Unreachable::Undescribed("the profile has no device without a type"))?;
    let tracker = scada.device_named("tracker");
    let is_tracker =
        |kind| of_kind(kind).zip(tracker).is_some_and(|(map, tracker)| Arc::ptr_eq(map, tracker));
    let mut elsewhere = named.to_vec();
    for (unit, kind) in types(finder, named).await? {
        // On the main port a tracker need have no more than its general values.
        // An image has no ports, and would show it twice.
        if !is_tracker(kind) || !finder.site.is_image {
            let map = if is_tracker(kind) { other } else { of_kind(kind).unwrap_or(other) };
            finder.add(Port::Main, unit, scada, map);
        }
        elsewhere.retain(|&candidate| candidate != unit || is_tracker(kind));
    }
    if finder.discovery.second.is_none() || !named.is_empty() && elsewhere.is_empty() {
        return Ok(());
    }
    let Some(tracker) = tracker else {
        return Ok(());
    };
    finder.discovery.use_port(finder.probe, Port::Second);
    match types(finder, &elsewhere).await {
        Ok(types) => types
            .into_iter()
            .filter(|&(_, kind)| is_tracker(kind))
            .for_each(|(unit, _)| finder.add(Port::Second, unit, scada, tracker)),
        Err(why) if finder.site.settings.text("tracker-port").is_some() => finder
            .discovery
            .missing
            .push(Unreachable::OnSecondPort { name: "the tracker port", why: why.into() }),
        // A logger without trackers need not listen there.
        Err(_) => {}
    }
    finder.discovery.use_port(finder.probe, Port::Main);
    Ok(())
}

/// The type of each unit that answers; `None` where a named one will not give it.
async fn types(
    finder: &mut Finder<'_>,
    named: &[u8],
) -> Result<BTreeMap<u8, Option<u16>>, Unreachable> {
    let mut types = BTreeMap::new();
    for &unit in named {
        types.extend(
            finder
                .ask(unit, TYPE)
                .await?
                .map(|answer| (unit, answer.data().and_then(|data| word_at(data, 0)))),
        );
    }
    if named.is_empty() {
        let scanned = finder
            .scan(DEVICES, TYPE)
            .await?
            .into_iter()
            .map(|(unit, data)| (unit, word_at(&data, 0)));
        types.extend(scanned.filter(|(_, kind)| *kind != Some(u16::MAX)));
    }
    Ok(types)
}
