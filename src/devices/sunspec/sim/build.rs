//! Chooses a chain of models, and fills it with legal values.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use fastrand::Rng;

use super::faults::{FAULTS, MapFault};
use super::flows::ENERGY;
use super::spoiling::unimplemented;
use super::{Inverter, claimed};
use crate::codec::TextLayout;
use crate::devices::sunspec::models::{
    COMMON, Chain, Class, Classed, Declared, END, Instance, MARKER, Models,
};
use crate::devices::sunspec::pics::claim_of;
use crate::profile::Point;
use crate::sim::Setup;
use crate::wire::{Span, Table};

/// The models of the usual simulator: old and new controls side by side, a vendor's model that
/// nobody knows, and a meter with its own Common.
const GENERIC: [u16; 21] = [
    1, 11, 103, 113, 120, 121, 122, 123, 126, 160, 701, 704, 705, 707, 711, 702, 706, 712, 64999,
    1, 203,
];

const VENDOR_LENGTH: u16 = 6;
/// The model that a device may have once for each of its solar modules.
const MODULE: u16 = 502;

impl Inverter {
    pub fn new(setup: &Setup, sunspec: &Declared, unit: u8) -> Self {
        let mut random = Rng::with_seed(setup.seed);
        let claim = claim_of(&setup.profile);
        let (chain, points) = match &sunspec.documented {
            Some(chain) => (
                chain.clone(),
                setup
                    .profile
                    .points
                    .iter()
                    .filter(|point| point.in_model.is_some())
                    .cloned()
                    .collect(),
            ),
            None => {
                let chain = match claim {
                    Some(claim) => {
                        claimed::chain_of(claim, &sunspec.models, setup.readings.parsed("sim.base"))
                    }
                    None => choose_chain(setup, &sunspec.models, &mut random),
                };
                (chain.clone(), chain.points(&sunspec.models))
            }
        };
        let size =
            points.last().map_or(0, |point: &Point| point.span.end()) - u32::from(chain.base);
        let mut named: HashMap<usize, HashMap<String, usize>> = HashMap::new();
        let mut leading = HashMap::new();
        for (place, point) in points.iter().enumerate() {
            let Some(fact) = point.in_model else { continue };
            leading.entry(fact.model).or_insert(fact.place);
            named.entry(fact.place).or_default().entry(point.name.clone()).or_insert(place);
        }
        let mut inverter =
            Self {
                claims: Vec::from_iter(claim.iter().flat_map(|claim| {
                    points.iter().map(|point| claim.point(&chain, point).cloned())
                })),
                named,
                leading,
                plant: Default::default(),
                setup: setup.clone(),
                fault: FAULTS.iter().map(|row| row.0).find(|&fault| setup.has(fault)),
                base: chain.base,
                bytes: vec![0; size as usize * 2],
                points,
                now: Duration::ZERO,
                timers: Default::default(),
                address: None,
            };
        let is_sparse = setup.readings.is("sim.optional", "absent") && claim.is_none();
        for (place, point) in inverter.points.clone().into_iter().enumerate() {
            let model =
                point.in_model.and_then(|fact| chain.models.get(fact.place.checked_sub(1)?));
            let of_claim =
                inverter.claims.get(place).and_then(|it| claimed::bytes_of(&point, it.as_ref()));
            inverter.put(
                point.span,
                &of_claim.unwrap_or_else(|| initial(&point, model, unit, is_sparse)),
            );
        }
        inverter.fill(&chain, sunspec.documented.is_none());
        inverter.start_timers();
        inverter.start_plant();
        inverter.spoil(&chain, &mut random);
        inverter
    }

    pub fn put_word(&mut self, address: u16, word: u16) {
        self.put(Span::new(Table::Holding, address, 1), &word.to_be_bytes());
    }
}

fn choose_chain(setup: &Setup, models: &Models, random: &mut Rng) -> Chain {
    let is_random = setup.readings.is("sim.models", "random");
    let mut ids = GENERIC.to_vec();
    if is_random {
        let known: Vec<u16> = models.0.keys().copied().collect();
        ids = (0..random.usize(1..10)).filter_map(|_| random.choice(&known).copied()).collect();
        ids.insert(0, COMMON);
    }
    let after_first_device = ids.len().saturating_sub(2).max(1);
    let more = match setup.readings.text("sim.models") {
        _ if setup.has(MapFault::TwoLongModels) => vec![MODULE; 2],
        Some("many") => vec![MODULE; 231],
        Some("storage") if !setup.readings.is("standard", "ieee-1547") => vec![713],
        _ if setup.readings.is("standard", "ieee-1547") => vec![703, 708, 709, 710, 713],
        _ => Vec::new(),
    };
    ids.splice(after_first_device..after_first_device, more);
    ids.retain(|&id| id != COMMON || !setup.has(MapFault::NoCommon));
    let elsewhere = setup.has(MapFault::MarkerElsewhere).then_some(41_000);
    let mut chain = Chain {
        base: elsewhere.or(setup.readings.parsed("sim.base")).unwrap_or(40_000),
        ..Chain::default()
    };
    let mut address = chain.base + 2;
    for id in ids {
        let mut repeats = |usual| if is_random { random.u16(0..4) } else { usual };
        let definition = models.0.get(&id);
        let counters = definition.map(|definition| definition.counters()).unwrap_or_default();
        let mut counts: BTreeMap<String, u16> = counters
            .into_iter()
            .map(|(name, _)| (name.to_owned(), repeats(if name == "NPt" { 3 } else { 2 })))
            .collect();
        let fill = repeats(2);
        counts.extend(
            definition
                .and_then(|definition| definition.counter_of_fill(id))
                .map(|name| (name.to_owned(), fill)),
        );
        let length = match definition.map(|definition| definition.length(&counts, fill.into())) {
            _ if id == MODULE && setup.has(MapFault::TwoLongModels) => 88,
            _ if id == COMMON
                && setup.readings.is("sim.common", "65") != setup.has(MapFault::MovedMap) =>
            {
                65
            }
            length => length.map_or(VENDOR_LENGTH, |length| length.min(4000) as u16),
        };
        if let Some(next) = address.checked_add(2 + length).filter(|&next| next < 60_000) {
            chain.models.push(Instance { id, address, length, room: length, counts });
            address = next;
        }
    }
    Chain { end: Some(address), ..chain }
}

fn initial(point: &Point, model: Option<&Instance>, unit: u8, is_sparse: bool) -> Vec<u8> {
    let Some(fact) = point.in_model else { return Vec::new() };
    let name = point.name.rsplit('.').next().unwrap_or_default();
    let size = point.span.byte_count();
    let count = model.and_then(|model| model.counts.get(&point.name));
    let is_optional = !fact.mandatory
        && count.is_none()
        && !matches!(fact.class(), Class::ScaleFactor | Class::Pad);
    let number = match (fact.class(), point.name.as_str()) {
        (_, "SunS") => return MARKER.into(),
        (_, "ID") => return model.map_or(END, |model| model.id).to_be_bytes().into(),
        (_, "L") => return model.map_or(0, |model| model.length).to_be_bytes().into(),
        _ if fact.not_applicable || is_sparse && is_optional => return unimplemented(point),
        (Class::String, _) => return TextLayout::Plain.encode(text(name), point.span.quantity),
        (Class::Pad, _) => return vec![0x80, 0],
        (Class::IpAddress | Class::MacAddress, _) => {
            return (0..size).map(|place| u8::from(place + 1 == size)).collect();
        }
        _ if let Some(&count) = count => count.into(),
        (Class::Enum, _) if name == "ReadOnly" => {
            f64::from(fact.model > 700 && point.name.contains("[1]."))
        }
        (Class::Enum, _) => point.values.keys().next().map_or(0.0, |&first| first as f64),
        (Class::Bitfield, _) => 0.0,
        (Class::ScaleFactor, _) if name.starts_with("Hz") || name.contains("PF") => -2.0,
        (Class::ScaleFactor, _)
            if name.starts_with(['W', 'V']) && !name.contains("Pct") && name != "V_SF" =>
        {
            0.0
        }
        (Class::ScaleFactor, _) => -1.0,
        (Class::Accumulator, _) => ENERGY,
        (_, "DA") => unit.into(),
        _ if name.ends_with("Tms") && name == point.name
            || name.starts_with("Adpt")
            || name.ends_with("Rem") =>
        {
            0.0
        }
        _ => f64::from(40 + point.span.address % 50),
    };
    point.format.encode(number * 10f64.powi(point.format.exponent.into()))
}

fn text(name: &str) -> &'static str {
    match name {
        "Mn" => "regcheck",
        "Md" => "Simulated inverter",
        "Vr" => "1.4.0",
        "IDStr" => "String",
        "CrvNam" => "Volt-var",
        "TmSrc" => "RTC",
        "Nam" => "eth0",
        "MnAlrmInfo" => "No alarm",
        _ => "sim",
    }
}
