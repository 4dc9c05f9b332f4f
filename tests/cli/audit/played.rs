//! A client that curtails a simulated plant, with its traffic as a capture.

use regcheck::internals::devices;
use regcheck::internals::run::{Options, plans};
use regcheck::internals::sim::{Device, Port};
use regcheck::internals::wire::Frame;

use crate::harness::capture::{Talk, floats, head, write_request};

const AGREED_POWER: f64 = 1e6;
/// How long a limit lasts without a renewal, in seconds.
pub const TIMER: u64 = 300;

/// An interface, and the way in which its client sets a limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Rpc,
    RpcAbsolute,
    Hybrid,
    PowerControl,
    Model123,
    Model704,
    Asc,
}

type Write = (u16, Vec<u16>);

fn float(address: u16, value: f64) -> Write {
    (address, floats(&[value as f32]))
}

fn word(address: u16, value: f64) -> Write {
    (address, vec![value as u16])
}

impl Way {
    pub const ALL: [Self; 7] = {
        use Way::*;
        [Rpc, RpcAbsolute, Hybrid, PowerControl, Model123, Model704, Asc]
    };

    pub fn profile(self) -> &'static str {
        match self {
            Self::Rpc | Self::RpcAbsolute => "bluelog-rpc",
            Self::Hybrid => "bluelog-hybrid",
            Self::PowerControl => "bluelog-power-control",
            Self::Model123 | Self::Model704 => "sunspec",
            Self::Asc => "deif-asc",
        }
    }

    /// The seeded faults with which the plant does not move, and with which it stays 40 % too high.
    pub fn faults(self) -> [Option<&'static str>; 2] {
        match self {
            Self::Rpc => [Some("setpoint-inert"), Some("setpoint-overshoots")],
            Self::RpcAbsolute => {
                [Some("absolute-setpoint-inert"), Some("absolute-setpoint-overshoots")]
            }
            Self::Hybrid => [Some("pv-relative-inert"), Some("pv-relative-overshoots")],
            Self::PowerControl => {
                [Some("active-setpoint-inert"), Some("active-setpoint-overshoots")]
            }
            Self::Model123 | Self::Model704 => [Some("limit-inert"), Some("limit-overshoots")],
            Self::Asc => [None; 2],
        }
    }

    /// The write that makes a limit last for `TIMER`, where it can lapse.
    pub fn timer(self) -> Option<Write> {
        match self {
            Self::Rpc | Self::RpcAbsolute => Some(float(5006, TIMER as f64 / 60.0)),
            Self::Model123 => Some(word(40_312, TIMER as f64)),
            Self::Model704 => Some((40_674, vec![0, TIMER as u16])),
            _ => None,
        }
    }

    /// The writes of a limit. The setpoint's is the first, unless an activation has to come before.
    pub fn limit(self, percent: f64) -> Vec<Write> {
        let enabled = |setpoint, enable| vec![word(setpoint, percent * 10.0), word(enable, 1.0)];
        match self {
            Self::Rpc | Self::PowerControl => vec![float(5000, percent)],
            Self::RpcAbsolute => vec![float(5002, percent / 100.0 * AGREED_POWER)],
            Self::Hybrid => vec![float(10_100, 1.0), float(10_102, percent)],
            Self::Model123 => enabled(40_310, 40_314),
            Self::Model704 => enabled(40_671, 40_670),
            Self::Asc => enabled(50_233, 50_237),
        }
    }

    /// What the client reads in each cycle. The first block has the power.
    fn blocks(self) -> &'static [(u16, usize)] {
        match self {
            Self::Rpc | Self::RpcAbsolute => &[(0, 46)],
            Self::Hybrid => &[(5200, 14), (4000, 2), (5100, 8), (10_100, 8)],
            Self::PowerControl => &[(90, 2), (254, 6), (42, 20)],
            Self::Model123 | Self::Model704 => {
                &[(40_085, 52), (40_501, 123), (40_305, 26), (40_656, 67)]
            }
            Self::Asc => &[(50_070, 52), (50_228, 26)],
        }
    }

    fn base(self) -> Option<u16> {
        match self {
            Self::Model123 | Self::Model704 => Some(40_000),
            Self::Asc => Some(50_000),
            _ => None,
        }
    }
}

pub struct Site {
    pub way: Way,
    pub talk: Talk,
    device: Device,
    /// Seconds since the start.
    pub now: u64,
}

impl Site {
    pub fn new(way: Way, settings: &[&str], fault: Option<&str>, seed: u64) -> Self {
        let absolute = (way == Way::RpcAbsolute).then_some(&"sim.setpoint=absolute");
        let settings =
            settings.iter().chain(absolute).filter_map(|setting| setting.split_once('='));
        let settings = settings.map(|(key, value)| (key.into(), value.into())).collect();
        let options =
            Options { settings, fault: fault.map(String::from), seed, ..Options::default() };
        let profile = devices::load(way.profile()).unwrap();
        let talk = Talk::new(profile.unit);
        let plan = plans(vec![profile], &options).unwrap().remove(0);
        let device = Device::new(plan.simulation(), devices::simulations);
        let mut site = Self { way, talk, device, now: 0 };
        site.walk_the_models();
        site
    }

    /// Reads each model once, as a SunSpec client does at its start.
    fn walk_the_models(&mut self) {
        let Some(base) = self.way.base() else { return };
        self.read(base, 2);
        let mut address = base + 2;
        while let [..=0xFFFE, length] = self.read(address, 2)[..] {
            self.read(address, usize::from(length + 2).min(123));
            address += length + 2;
        }
    }

    fn ask(&mut self, pdu: &[u8]) -> Vec<u8> {
        let request = self.talk.frame(0, pdu);
        let reply =
            self.device.answer(Port::Main, Frame::view(&request).unwrap(), self.talk.elapsed());
        let reply = reply.unwrap().split_off(7);
        self.talk.exchange(pdu, &reply);
        reply
    }

    pub fn read(&mut self, address: u16, quantity: usize) -> Vec<u16> {
        let reply = self.ask(&head(3, address, quantity));
        reply[2..].as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()
    }

    pub fn write(&mut self, writes: impl IntoIterator<Item = Write>) {
        for (address, words) in writes {
            assert_eq!(self.ask(&write_request(address, &words))[0], 16, "a write to {address}");
        }
    }

    /// Polls once, and gives the power in percent of nominal.
    pub fn poll(&mut self) -> f64 {
        let blocks = self.way.blocks().iter();
        let all = Vec::from_iter(blocks.map(|&(address, quantity)| self.read(address, quantity)));
        let float_at = |at: usize| {
            f64::from(f32::from_bits(u32::from(all[0][at + 1]) << 16 | u32::from(all[0][at])))
        };
        let scaled = || f64::from(all[0][14] as i16) * 10f64.powi((all[0][15] as i16).into());
        match self.way {
            Way::Rpc | Way::RpcAbsolute | Way::PowerControl => float_at(0) / AGREED_POWER * 100.0,
            Way::Hybrid => float_at(12) / AGREED_POWER * 100.0,
            Way::Model123 | Way::Model704 => scaled() / 100.0,
            Way::Asc => scaled() / 5000.0,
        }
    }

    pub fn wait(&mut self, seconds: u64) {
        self.talk.wait(seconds);
        self.now += seconds;
    }

    /// Polls every ten seconds for so long.
    pub fn poll_for(&mut self, seconds: u64) {
        for _ in 0..seconds / 10 {
            self.wait(10);
            self.poll();
        }
    }
}
