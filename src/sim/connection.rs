//! One client's byte stream into the simulated device.
//!
//! Times here are the network's: only the device's own clock is scaled.

use std::time::Duration;

use super::setup::Port;
use super::{Device, Fault};
use crate::wire::{Cut, Frame, HEADER_SIZE, Request, cut_request, frame};

const SLOW_START: Duration = Duration::from_millis(1500);
pub const LATE_REPLIES: [u64; 6] = [12, 20, 40, 60, 400, 600];
pub const LATE_REPLY: Duration = Duration::from_secs(5);
const BUSY_TIME: Duration = Duration::from_millis(40);

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Send { at: Duration, bytes: Vec<u8> },
    Close,
}

pub struct Connection {
    port: Port,
    opened: Duration,
    buffer: Vec<u8>,
    /// When the last reply leaves.
    busy_until: Duration,
}

impl Connection {
    /// Opens a connection. `None` if the device turns the client away.
    pub fn open(device: &mut Device, port: Port, now: Duration) -> Option<Self> {
        let readings = &device.setup.readings;
        let gap = readings.duration("sim.reconnect-gap").unwrap_or_default();
        let too_soon = device.last_closed.is_some_and(|closed| now < closed + gap);
        if too_soon || device.clients > 0 && readings.is("sim.clients", "one") {
            return None;
        }
        device.clients += 1;
        Some(Self { port, opened: now, buffer: Vec::new(), busy_until: Duration::ZERO })
    }

    pub fn close(self, device: &mut Device, now: Duration) {
        device.clients -= 1;
        device.last_closed = Some(now);
    }

    pub fn receive(
        &mut self,
        device: &mut Device,
        segment: &[u8],
        now: Duration,
        device_time: Duration,
    ) -> Vec<Action> {
        let fault = device.setup.fault;
        match fault {
            _ if device_time < device.down_until => return vec![Action::Close],
            Some(Fault::SlowStart) if now < self.opened + SLOW_START => return Vec::new(),
            Some(Fault::DeafWhileBusy) if now < self.busy_until => return Vec::new(),
            Some(Fault::NoReassembly) => self.buffer = segment.to_vec(),
            _ => self.buffer.extend(segment),
        }
        let mut actions = Vec::new();
        loop {
            let size = match cut_request(&self.buffer) {
                Cut::Frame(size) => size,
                Cut::NeedMore => return actions,
                Cut::Broken => {
                    self.buffer.clear();
                    device.hung |= fault == Some(Fault::HangsOnBrokenHeader);
                    if !device.setup.readings.is("sim.broken-header", "discard") {
                        actions.push(Action::Close);
                    }
                    return actions;
                }
            };
            let request: Vec<u8> = self.buffer.drain(..size).collect();
            if fault == Some(Fault::FirstFrameOnly) {
                self.buffer.clear();
            }
            if let Some(Fault::HangsUpAt(first, last)) = fault
                && let Ok(asked) = Request::parse(&request[HEADER_SIZE..])
                && asked.span().addresses().any(|address| (first..=last).contains(&address))
            {
                actions.push(Action::Close);
                return actions;
            }
            let Some(mut bytes) = Frame::view(&request)
                .and_then(|frame| device.answer_over_link(self.port, frame, now, device_time))
            else {
                continue;
            };
            if fault == Some(Fault::DuplicateReply) && device.requests.is_multiple_of(20) {
                bytes = bytes.repeat(2);
            }
            if fault == Some(Fault::UnsolicitedFrames) && device.requests.is_multiple_of(11) {
                bytes.splice(..0, frame(0xBEEF, 0, &[4, 2, 0x12, 0x34]));
            }
            let latency = match fault {
                Some(Fault::LateReply) if LATE_REPLIES.contains(&device.requests) => LATE_REPLY,
                Some(Fault::DeafWhileBusy) => BUSY_TIME,
                Some(Fault::SlowReplies) if device.requests.is_multiple_of(20) => {
                    device.setup.profile.timeout * 3 / 4
                }
                _ => super::link::latency(&device.setup, &request[HEADER_SIZE..]),
            };
            self.busy_until = self.busy_until.max(now) + latency;
            actions.push(Action::Send { at: self.busy_until, bytes });
            if fault == Some(Fault::DropsConnections) && device.requests.is_multiple_of(150) {
                actions.push(Action::Close);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{bytes, rpc_setup, seconds};

    const READ: &str = "00 01 00 00 00 06 0A 03 00 00 00 02";

    /// What a device does for each segment: a 1 for each reply, and a 0 for a close.
    fn actions(fault: Option<Fault>, segments: &[&str]) -> Vec<Vec<u8>> {
        let mut device = Device::new(rpc_setup("", fault), |_| Vec::new());
        let mut connection = Connection::open(&mut device, Port::Main, seconds(0)).unwrap();
        let of_segment = |segment: &&str| {
            let actions = connection.receive(&mut device, &bytes(segment), seconds(0), seconds(0));
            actions.iter().map(|action| u8::from(*action != Action::Close)).collect()
        };
        segments.iter().map(of_segment).collect()
    }

    #[test]
    fn a_stream_is_cut_into_frames() {
        let twice = format!("{READ} {READ}");
        assert_eq!(
            actions(None, &[&READ[..11], &READ[12..], &twice]),
            [vec![], vec![1], vec![1, 1]]
        );
        assert_eq!(actions(Some(Fault::FirstFrameOnly), &[&twice]), [[1]]);
    }

    #[test]
    fn a_broken_header_costs_the_connection() {
        assert_eq!(actions(None, &["00 01 00 00 FF FF 0A 03"]), [[0]]);
    }

    #[test]
    fn a_device_for_one_client_takes_the_next_once_that_has_gone() {
        let mut device = Device::new(rpc_setup("sim.clients=one", None), |_| Vec::new());
        let first = Connection::open(&mut device, Port::Main, seconds(0)).unwrap();
        assert!(Connection::open(&mut device, Port::Main, seconds(0)).is_none());
        first.close(&mut device, seconds(1));
        assert!(Connection::open(&mut device, Port::Main, seconds(1)).is_some());
    }
}
