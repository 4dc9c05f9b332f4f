//! Finds the units of a profile that has parts, and the map that each of them serves. Reads only.

mod scan;

use std::ops::RangeInclusive;
use std::sync::Arc;

use async_trait::async_trait;

use super::Probe;
use super::contact::contact_any;
use super::fit::has_this_map;
use super::site::Site;
use super::units::Units;
use super::unreachable::Unreachable;
use crate::link::Endpoint;
use crate::profile::{Point, Profile, Settings};
use crate::sim::Port;
use crate::wire::Span;

#[derive(Clone)]
pub struct Found {
    pub port: Port,
    pub unit: u8,
    pub interface: Arc<Profile>,
    pub map: Arc<Profile>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    /// Only the fixed units are looked for, since the user says what the device is.
    Interfaces,
    /// Every connected device is looked for too.
    Devices,
    /// The device may be anything, so its values have to look the part.
    Unknown,
}

pub struct Discovery {
    pub found: Vec<Found>,
    /// Why units or ports that the user named are not among them.
    pub missing: Vec<Unreachable>,
    main: Endpoint,
    pub second: Option<Endpoint>,
    port: Port,
}

impl Discovery {
    /// Points the probe at a unit that was found. `site` is that of the whole profile.
    pub fn go_to(&mut self, site: &Site, probe: &mut Probe, found: &Found) {
        self.use_port(probe, found.port);
        probe.move_to(site.of_map(&found.map), found.unit);
    }

    pub fn use_port(&mut self, probe: &mut Probe, port: Port) {
        if std::mem::replace(&mut self.port, port) != port {
            let second = if port == Port::Second { self.second.as_ref() } else { None };
            probe.link.switch_to(second.unwrap_or(&self.main).clone(), port);
        }
    }
}

/// Finds the devices behind an interface that has many.
#[async_trait(?Send)]
pub trait DeviceFinder: Sync {
    /// The units to try first, each with a read.
    fn first_reads(&self, interface: &Profile, named: &[u8]) -> Vec<(u8, Span)>;

    /// The register in which a device gives its kind.
    fn kind_register(&self) -> Span;

    /// The TCP port of the units that are not on the main one, if it is known.
    fn second_port(&self, settings: &Settings, main: u16) -> Option<u16>;

    async fn find(
        &self,
        finder: &mut Finder<'_>,
        interface: &Arc<Profile>,
        named: &[u8],
    ) -> Result<(), Unreachable>;
}

/// A callback that hears which unit of a range is being asked.
pub type OnScan<'a> = &'a mut dyn FnMut(u8, RangeInclusive<u8>);

/// Finds the units to check. A profile of one map is simply taken to be on its units.
pub async fn discover(
    site: &Site,
    probe: &mut Probe,
    search: Search,
    devices: Option<&dyn DeviceFinder>,
    on_scan: OnScan<'_>,
) -> Discovery {
    let main = probe.link.endpoint().clone();
    let second = match &main {
        Endpoint::Embedded(server) => Some(Endpoint::Embedded(server.on(Port::Second))),
        Endpoint::RtuOverTcp { .. } | Endpoint::Serial(_) => None,
        Endpoint::Tcp { host, port } => devices
            .and_then(|devices| devices.second_port(&site.settings, *port))
            .map(|port| Endpoint::Tcp { host: host.clone(), port }),
    };
    let discovery =
        Discovery { found: Vec::new(), missing: Vec::new(), main, second, port: Port::Main };
    let mut finder = Finder { site, probe, on_scan, search, discovery };
    if site.profile.parts.is_empty() {
        site.units
            .iter()
            .for_each(|&unit| finder.add(Port::Main, unit, &site.profile, &site.profile));
    } else if let Err(why) = finder.find_all(devices).await {
        finder.discovery.missing.push(why);
    }
    let Finder { probe, discovery, .. } = finder;
    let on_main = discovery.found.iter().filter(|found| found.port == Port::Main);
    probe.roster = on_main.map(|found| (found.unit, found.map.clone())).collect();
    discovery
}

pub struct Finder<'a> {
    pub site: &'a Site,
    pub probe: &'a mut Probe,
    pub search: Search,
    pub discovery: Discovery,
    on_scan: OnScan<'a>,
}

impl Finder<'_> {
    async fn find_all(&mut self, devices: Option<&dyn DeviceFinder>) -> Result<(), Unreachable> {
        let whole = &self.site.profile;
        let named = &self.site.units[..];
        let interfaces =
            if whole.is_whole_site() { whole.parts.clone() } else { vec![whole.clone()] };
        let (with_devices, mut fixed): (Vec<_>, Vec<_>) =
            interfaces.into_iter().partition(|interface| !interface.parts.is_empty());
        let others: Vec<u8> = named
            .iter()
            .copied()
            .filter(|&unit| fixed.iter().all(|interface| interface.unit != unit))
            .collect();
        fixed.retain(|interface| named.is_empty() || named.contains(&interface.unit));
        let of_devices =
            if named.is_empty() || !others.is_empty() { with_devices.first() } else { None };
        let sharing_a_unit = || fixed.chunk_by(|a, b| a.unit == b.unit);
        let mut reads = of_devices
            .zip(devices)
            .map(|(interface, devices)| devices.first_reads(interface, &others))
            .unwrap_or_default();
        reads.extend(sharing_a_unit().filter_map(|maps| Some((maps[0].unit, common_read(maps)?))));
        let first =
            (reads.first().ok_or(Unreachable::Undescribed("there is no unit to look for"))?).0;
        self.probe.move_to(self.site.of_map(of_devices.or(fixed.first()).unwrap_or(whole)), first);
        contact_any(self.probe, &reads).await?;
        for maps in sharing_a_unit() {
            match self.recognise(maps).await? {
                Some(map) => self.add(Port::Main, map.unit, &map, &map),
                None if named.is_empty() => {}
                None => self.discovery.missing.push(Unreachable::Absent {
                    units: Units(vec![maps[0].unit]),
                    advice: "it may not be licensed",
                }),
            }
        }
        if let Some((interface, devices)) = of_devices.zip(devices) {
            devices.find(self, interface, &others).await?;
        }
        if self.discovery.found.is_empty() && self.discovery.missing.is_empty() {
            Err(Unreachable::OtherDevice(whole.name.clone()))
        } else {
            Ok(())
        }
    }

    /// The map that a unit serves, of those that share its id.
    async fn recognise(
        &mut self,
        maps: &[Arc<Profile>],
    ) -> Result<Option<Arc<Profile>>, Unreachable> {
        let unit = maps[0].unit;
        self.probe.move_to(self.site.of_map(&maps[0]), unit);
        let Some(answer) = self
            .ask(
                unit,
                common_read(maps).ok_or(Unreachable::Undescribed("a map has no readable point"))?,
            )
            .await?
        else {
            return Ok(None);
        };
        if maps.len() == 1 && self.search != Search::Unknown && answer.data().is_some() {
            return Ok(Some(maps[0].clone()));
        }
        let mut ranked = Vec::new();
        for map in maps {
            let identity =
                map.identity.as_ref().map(|identity| (&map[identity.point], identity.value as f64));
            let claims = match identity {
                Some((point, value)) => self.ask(unit, point.span).await?.is_some_and(|answer| {
                    answer.data().and_then(|bytes| point.format.number(bytes)) == Some(value)
                }),
                None => false,
            };
            ranked.insert(if claims { 0 } else { ranked.len() }, map);
        }
        for &map in &ranked {
            // Narrowing a whole map down to nothing takes minutes at a gap of a second.
            if let Some(last) = map.points.iter().rfind(|point| is_plain(point))
                && answer.data().is_none()
                && self.ask(unit, last.span).await?.is_none_or(|answer| answer.data().is_none())
            {
                continue;
            }
            self.probe.move_to(self.site.of_map(map), unit);
            if has_this_map(self.probe).await {
                return Ok(Some(map.clone()));
            }
        }
        Ok((self.search != Search::Unknown && answer.data().is_some()).then(|| ranked[0].clone()))
    }

    pub fn add(&mut self, port: Port, unit: u8, interface: &Arc<Profile>, map: &Arc<Profile>) {
        self.discovery.found.push(Found {
            port,
            unit,
            interface: interface.clone(),
            map: map.clone(),
        });
    }
}

fn is_plain(point: &Point) -> bool {
    point.from.is_none() && point.tier.is_none()
}

/// A point that all the maps have on any firmware.
fn common_read(maps: &[Arc<Profile>]) -> Option<Span> {
    let plain = maps[0].points.iter().filter(|point| is_plain(point));
    let spans = plain.map(|point| point.span);
    spans
        .clone()
        .find(|span| maps.iter().all(|map| map.points.iter().any(|point| point.span == *span)))
        .or(spans.clone().next())
}
