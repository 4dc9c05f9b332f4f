//! What the way to the simulated device does to requests and replies. Times are the network's.

use std::time::Duration;

use super::Setup;
use crate::profile::{Form, Setting, choice};
use crate::wire::{Exception, Request, rtu};

const IDLE_LIMIT: Duration = Duration::from_millis(700);
/// How many requests come for each read of another master that is answered on the line.
const UNSOLICITED_EVERY: u64 = 11;
const STRANGER: u8 = 209;

/// The `--set sim.*` keys of the link.
#[rustfmt::skip]
pub fn readings() -> Vec<Setting> {
    vec![
        choice("sim.closes", &["never", "after-reply", "when-idle"], "when the device closes a connection; idle is 0.7 s"),
        Setting::new("sim.least-gap", Form::Duration, "a request that comes sooner after the last is lost"),
        choice("sim.too-soon", &["silence", "gateway"], "whether such a request gets no reply, or exception 0B"),
        Setting::new("sim.largest-read", Form::Count(125), "a read of more registers gets exception 02"),
        Setting::new("sim.slow-register", Form::Address, "a read of it takes 1.5 times the profile's timeout"),
        Setting::new("sim.outage", Form::Duration, "nothing comes through for so long after an unanswered request"),
        choice("sim.echo", &["no", "yes"], "on RTU, whether the adapter echoes each request"),
        choice("sim.stray-byte", &["none", "before", "after"], "on RTU, where a byte 00 comes with each reply"),
        choice("sim.unsolicited", &["no", "yes"], "on RTU, whether another unit's frames come now and then"),
        choice("sim.unit-ids", &["own", "any"], "on TCP, which unit ids the device answers"),
    ]
}

#[derive(Default)]
pub struct Link {
    last_served: Option<Duration>,
    blocked_until: Duration,
}

pub enum Passage {
    Through,
    Lost,
    Refused(Exception),
}

impl Link {
    pub fn admit(&mut self, setup: &Setup, pdu: &[u8], now: Duration) -> Passage {
        let readings = &setup.readings;
        let gap = readings.duration("sim.least-gap").unwrap_or_default();
        if now < self.blocked_until {
            return Passage::Lost;
        }
        if self.last_served.is_some_and(|last| now < last + gap) {
            return if readings.is("sim.too-soon", "gateway") {
                Passage::Refused(Exception(0x0B))
            } else {
                Passage::Lost
            };
        }
        self.last_served = Some(now);
        let is_too_long = |most: u16| matches!(Request::parse(pdu), Ok(Request::Read(span)) if !span.table.holds_bits() && span.quantity > most);
        if readings.parsed("sim.largest-read").is_some_and(is_too_long) {
            Passage::Refused(Exception::ILLEGAL_ADDRESS)
        } else {
            Passage::Through
        }
    }

    pub fn note_silence(&mut self, setup: &Setup, now: Duration) {
        self.blocked_until = now + setup.readings.duration("sim.outage").unwrap_or_default();
    }
}

pub fn latency(setup: &Setup, pdu: &[u8]) -> Duration {
    let is_read = |address: u16| matches!(Request::parse(pdu), Ok(Request::Read(span)) if span.addresses().any(|read| read == address));
    if setup.readings.parsed("sim.slow-register").is_some_and(is_read) {
        setup.profile.timeout * 3 / 2
    } else {
        setup.readings.duration("sim.latency").unwrap_or_default()
    }
}

/// How long a connection is kept after a reply, if not for good.
pub fn kept_for(setup: &Setup) -> Option<Duration> {
    match setup.readings.text("sim.closes")? {
        "after-reply" => Some(Duration::ZERO),
        "when-idle" => Some(IDLE_LIMIT),
        _ => None,
    }
}

/// All that the line carries for one reply. `number` counts the requests.
pub fn with_noise(setup: &Setup, reply: Vec<u8>, number: u64) -> Vec<u8> {
    let is_due =
        setup.readings.is("sim.unsolicited", "yes") && number.is_multiple_of(UNSOLICITED_EVERY);
    let foreign = if is_due { rtu::encode(STRANGER, &[3, 2, 0x12, 0x34]) } else { Vec::new() };
    let stray =
        |place| if setup.readings.is("sim.stray-byte", place) { vec![0] } else { Vec::new() };
    [foreign, stray("before"), reply, stray("after")].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rpc_setup;

    /// What becomes of reads of so many registers at these milliseconds.
    fn admitted<const N: usize>(readings: &str, reads: [(u8, u64); N]) -> [&'static str; N] {
        let (setup, mut link) = (rpc_setup(readings, None), Link::default());
        reads.map(|(quantity, at)| {
            match link.admit(&setup, &[3, 0, 0, 0, quantity], Duration::from_millis(at)) {
                Passage::Through => "through",
                Passage::Lost => "lost",
                Passage::Refused(_) => "refused",
            }
        })
    }

    #[test]
    fn a_request_that_comes_too_soon_does_not_restart_the_gap() {
        let reads = [(1, 0), (1, 60), (1, 100)];
        assert_eq!(admitted("sim.least-gap=100ms", reads), ["through", "lost", "through"]);
        assert_eq!(admitted("sim.least-gap=100ms sim.too-soon=gateway", reads)[1], "refused");
    }

    #[test]
    fn a_read_above_the_largest_is_refused() {
        assert_eq!(admitted("sim.largest-read=10", [(10, 0), (11, 0)]), ["through", "refused"]);
    }
}
