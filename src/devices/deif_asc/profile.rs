//! The ASC's profile, and how its settings change what its registers mean.

use std::ops::RangeInclusive;

use super::DeifAsc;
use crate::codec::WordOrder;
use crate::profile::{BuiltIn, DeviceCode, Dialect, Form, Point, Profile, Setting, choice};
use crate::wire::Table;

pub const NAME: &str = "deif-asc";
pub const MEASUREMENTS: RangeInclusive<u16> = 500..=899;
/// The `--set mode` choices, with the coil that selects each.
pub const MODES: [(&str, u16); 4] =
    [("island", 16), ("peak-shaving", 18), ("fixed-power", 19), ("mains-power-export", 20)];
/// What the manual marks as following menu 9030. Input and holding addresses do not collide here.
const MARKED: [RangeInclusive<u16>; 8] = [
    872..=881,
    40000..=40003,
    40028..=40035,
    40044..=40059,
    40070..=40071,
    40077..=40086,
    40150..=40183,
    40200..=40219,
];

static PROFILES: [BuiltIn; 1] =
    [BuiltIn::new(NAME, include_str!("../../../conformance/deif-asc/profile.toml"))];

impl Dialect for DeifAsc {
    fn built_in(&self) -> &'static [BuiltIn] {
        &PROFILES
    }

    fn codes(&self) -> &'static [DeviceCode] {
        &[DeviceCode { name: NAME, finds_devices: false }]
    }

    fn settings(&self, _: &Profile) -> Vec<Setting> {
        vec![
            choice(
                "scaling",
                &["auto", "default", "fine"],
                "menu 9030: default is 100 V to 25000 V, and fine 10 V to 2500 V",
            ),
            choice(
                "word-order",
                &["auto", "high-first", "low-first"],
                "the word order of the measurement table",
            ),
            choice(
                "mode",
                &["unknown", "island", "peak-shaving", "fixed-power", "mains-power-export"],
                "the present mode, which no register gives; with it, regcheck can send the mode commands and undo them",
            ),
            choice(
                "pv-breaker",
                &["unknown", "closed", "open"],
                "the present state of the PV breaker; with it, regcheck can send the breaker commands",
            ),
            choice(
                "semi",
                &["unknown", "stopped", "started"],
                "the present semi-automatic state; with it, regcheck can send the start and stop commands",
            ),
            Setting::new(
                "parameters",
                Form::List(2000),
                "offsets of more parameters to read, and under tier write to move by one step",
            ),
        ]
    }
}

/// Whether the point is the coil that acknowledges one parameter's alarm.
pub fn is_acknowledgement(point: &Point) -> bool {
    point.span.table == Table::Coil && (6000..8000).contains(&point.span.address)
}

pub fn set_up(profile: &Profile, is_fine: bool, order: WordOrder) -> Profile {
    let mut profile = profile.clone();
    for point in profile.points.iter_mut().filter(|point| !point.span.table.holds_bits()) {
        if MARKED.iter().any(|marked| marked.contains(&point.span.address)) {
            point.format.exponent = -i8::from(is_fine);
        }
        if point.span.table == Table::Input && MEASUREMENTS.contains(&point.span.address) {
            point.format.order = order;
        }
    }
    profile
}

const UNSUPPORTED: &str = include_str!("../../../conformance/deif-asc/unsupported.tsv");

/// A PV protocol's column in the support matrices.
#[derive(Clone, Copy)]
pub struct Support {
    pub protocol: &'static str,
    lacking: &'static str,
}

impl Support {
    /// The column of the protocol that registers 49941 and 49942 give.
    pub fn of(number: u16, name: &str) -> Option<Self> {
        let name = name.to_lowercase().replace([' ', '-'], "");
        UNSUPPORTED.lines().find_map(|line| {
            let (key, rest) = line.split_once('\t')?;
            let (protocol, lacking) = rest.split_once('\t')?;
            key.parse()
                .map_or(number > 16 && name.contains(key), |key: u16| key == number)
                .then_some(Self { protocol, lacking })
        })
    }

    /// Takes a point's whole name, such as `Inverter 3 ACP`.
    pub fn lacks(self, point: &str) -> bool {
        self.lacking.split(' ').any(|name| name == "*" || Some(name) == point.rsplit(' ').next())
    }
}
