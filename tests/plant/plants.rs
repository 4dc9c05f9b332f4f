//! The plants that are tried, and how their operators write to them.

use fastrand::Rng;
use serde::{Deserialize, Serialize};

/// Unit, address and registers of one FC16.
pub type Write = (u8, u16, Vec<u16>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Plant {
    Rpc {
        is_absolute: bool,
    },
    Hybrid,
    PowerControl,
    SunSpec,
    Asc,
    /// A user's own profile, of whole numbers.
    Own,
    Logger,
    /// A user's own profile with random controls. The case has its text.
    Drawn,
}

const AGREED_POWER: f64 = 1e6;

/// Where the simulated inverter has its models 123 and 704, and the ASC its 123.
const MODEL_123: u16 = 40_305;
const MODEL_704: u16 = 40_656;
const ASC_123: u16 = 50_228;

fn float(unit: u8, address: u16, value: f64) -> Write {
    let bits = (value as f32).to_bits();
    (unit, address, vec![bits as u16, (bits >> 16) as u16])
}

fn word(unit: u8, address: u16, value: f64) -> Write {
    (unit, address, vec![value.round() as i16 as u16])
}

fn long(address: u16, value: f64) -> Write {
    (1, address, vec![0, value.round() as u16])
}

impl Plant {
    pub fn any(random: &mut Rng) -> Self {
        let is_absolute = random.u8(..4) == 0;
        let rpc = Self::Rpc { is_absolute };
        use Plant::*;
        let all = [
            rpc,
            rpc,
            Hybrid,
            Hybrid,
            PowerControl,
            PowerControl,
            SunSpec,
            SunSpec,
            SunSpec,
            Asc,
            Own,
            Logger,
        ];
        random.choice(all).unwrap()
    }

    pub fn profile(self) -> &'static str {
        match self {
            Self::Rpc { .. } => "bluelog-rpc",
            Self::Hybrid => "bluelog-hybrid",
            Self::PowerControl => "bluelog-power-control",
            Self::SunSpec => "sunspec",
            Self::Asc => "deif-asc",
            Self::Own => concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/every-rule.toml"),
            Self::Logger => "bluelog",
            Self::Drawn => unreachable!("the case has the profile"),
        }
    }

    /// The command that `limit` sets, and the point that a bound on it names.
    pub fn main_limit(self) -> (&'static str, &'static str) {
        match self {
            Self::Rpc { .. } => ("displayed limit", "5000"),
            Self::Logger => ("displayed limit", "PPC_P_SET_RPC_REL"),
            Self::Own => ("displayed limit", "LIMIT"),
            Self::Drawn => ("own limit", ""),
            Self::Hybrid => ("PV limit", "10102"),
            Self::PowerControl => ("operator's limit", "5000"),
            Self::SunSpec | Self::Asc => ("limit", "WMaxLimPct"),
        }
    }

    pub fn has_timer(self) -> bool {
        matches!(self, Self::Rpc { .. } | Self::Logger | Self::Own | Self::SunSpec)
    }

    /// Behaviours that the documents allow, of which a case takes a few.
    pub fn readings(self) -> &'static [&'static str] {
        match self {
            Self::Rpc { .. } => &[
                "sim.control=slow",
                "sim.out-of-range=clamp",
                "sim.out-of-range=ignore",
                "sim.idle=stale",
                "sim.idle=0",
                "sim.idle=100",
                "sim.idle-register=clear",
                "sim.late-valid-time=revive",
                "sim.same-valid-time=restart",
                "sim.other-setpoint=refuse",
                "sim.busy=sometimes",
            ],
            Self::Hybrid => &[
                "sim.activation=applies-stored",
                "sim.both-active=relative",
                "sim.unselected=ignore",
                "sim.unselected=refuse",
                "sim.unwritten=zero",
                "sim.unwritten=missing",
                "sim.out-of-range=clamp",
            ],
            Self::PowerControl => &[
                "sim.absolute=ignored",
                "sim.absolute=lower",
                "sim.control=slow",
                "sim.unselected=ignore",
                "sim.unwritten=missing",
                "sim.out-of-range=clamp",
                "sim.grid-operator=60",
                "sim.frequency-event=yes",
            ],
            Self::SunSpec => &[
                "sim.reversion=resets-value",
                "sim.part-of-a-point=refuse",
                "edition=legacy",
                "sim.line=rtu",
            ],
            Self::Asc => &["sim.mode=peak-shaving", "sim.application=power-management"],
            Self::Own => &["sim.out-of-range=clamp", "sim.late-valid-time=revive"],
            Self::Logger | Self::Drawn => &[],
        }
    }

    /// How a controller puts a limit in force, by any of the ways that the plant has.
    pub fn limit(self, percent: f64, random: &mut Rng) -> Vec<Write> {
        self.limit_by(random.u8(..6), percent)
    }

    pub fn main_setpoint(self, percent: f64) -> Vec<Write> {
        self.limit_by(u8::MAX, percent)
    }

    pub fn limit_by(self, way: u8, percent: f64) -> Vec<Write> {
        let watts = percent / 100.0 * AGREED_POWER;
        match (self, way) {
            (Self::Rpc { is_absolute: true }, _) => vec![float(10, 5002, watts)],
            (Self::Rpc { .. } | Self::Logger, _) => vec![float(10, 5000, percent)],
            (Self::Drawn, _) => unreachable!("the profile says how"),
            (Self::Own, _) => vec![word(7, 100, percent)],
            (Self::Hybrid, 0) => vec![float(10, 10104, 1.0), float(10, 10106, watts)],
            (Self::Hybrid, 1) => vec![float(10, 10000, 1.0), float(10, 10002, percent)],
            (Self::Hybrid, _) => vec![float(10, 10100, 1.0), float(10, 10102, percent)],
            (Self::PowerControl, 0) => vec![float(1, 5006, watts)],
            (Self::PowerControl, _) => vec![float(1, 5000, percent)],
            (Self::SunSpec, 0 | 1) => {
                vec![word(1, MODEL_704 + 15, percent * 10.0), word(1, MODEL_704 + 14, 1.0)]
            }
            (Self::SunSpec, 2) => vec![
                long(MODEL_704 + 24, percent * 100.0),
                word(1, MODEL_704 + 23, 1.0),
                word(1, MODEL_704 + 22, 1.0),
            ],
            (Self::SunSpec, _) => {
                vec![word(1, MODEL_123 + 5, percent * 10.0), word(1, MODEL_123 + 9, 1.0)]
            }
            (Self::Asc, _) => vec![word(1, ASC_123 + 5, percent * 10.0), word(1, ASC_123 + 9, 1.0)],
        }
    }

    /// The valid time or the reversion time that setpoints will stand under.
    pub fn timer(self, minutes: f64) -> Vec<Write> {
        match self {
            Self::Rpc { .. } | Self::Logger => vec![float(10, 5006, minutes)],
            Self::Own => vec![word(7, 101, minutes * 60.0)],
            Self::SunSpec => vec![
                word(1, MODEL_123 + 7, minutes * 60.0),
                long(MODEL_704 + 18, minutes * 60.0),
                word(1, MODEL_704 + 16, 1000.0),
            ],
            _ => Vec::new(),
        }
    }

    /// Values that lie about in a plant and are not in force, and other settings.
    pub fn leftovers(self, random: &mut Rng) -> Vec<Write> {
        let low = random.choice([0.0, 10.0, 55.0]).unwrap();
        let all = match self {
            Self::Hybrid => {
                vec![float(10, 10102, low), float(10, 10106, low * 1e4), float(10, 10202, -90.0)]
            }
            Self::PowerControl => {
                vec![float(1, 5004, 60.0), float(1, 5002, 0.8), float(1, 5010, 2.0)]
            }
            Self::SunSpec => vec![
                word(1, MODEL_123 + 5, low * 10.0),
                word(1, MODEL_704 + 15, low * 10.0),
                word(1, MODEL_704 + 23, 1.0),
                long(MODEL_704 + 24, low * 100.0),
                word(1, MODEL_123 + 10, 50.0),
                word(1, MODEL_123 + 21, 1.0),
            ],
            Self::Asc => vec![
                word(1, ASC_123 + 5, low * 10.0),
                word(1, ASC_123 + 15, 800.0),
                word(1, ASC_123 + 10, 50.0),
            ],
            _ => Vec::new(),
        };
        all.into_iter().filter(|_| random.u8(..3) == 0).collect()
    }
}
