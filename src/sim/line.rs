//! The simulated device on an RTU line.

use std::time::Duration;

use super::connection::{Action, LATE_REPLIES, LATE_REPLY};
use super::setup::Port;
use super::{Device, Fault, link};
use crate::wire::rtu::Checksum;
use crate::wire::{Cut, Frame, HEADER_SIZE, MAX_FRAME_SIZE, frame, rtu};

#[derive(Default)]
pub struct Line {
    buffer: Vec<u8>,
    busy_until: Duration,
}

impl Line {
    pub fn is_in_mid_frame(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// Takes in bytes, and gives what the device does. `None` in place of bytes is the silence that
    /// ends a frame.
    pub fn receive(
        &mut self,
        device: &mut Device,
        bytes: Option<&[u8]>,
        now: Duration,
        device_time: Duration,
    ) -> Vec<Action> {
        self.buffer.extend(bytes.unwrap_or_default());
        let echo = if device.setup.readings.is("sim.echo", "yes") { bytes } else { None };
        let mut actions =
            Vec::from_iter(echo.map(|bytes| Action::Send { at: now, bytes: bytes.into() }));
        loop {
            let is_over = bytes.is_none() || self.buffer.len() > 2 * MAX_FRAME_SIZE;
            let size = match rtu::cut_request(&self.buffer) {
                Cut::Frame(size) => size,
                Cut::NeedMore if device.setup.has(Fault::KeepsPartialFrame) => return actions,
                _ if self.is_in_mid_frame() && is_over => self.buffer.len(),
                _ => return actions,
            };
            let request: Vec<u8> = self.buffer.drain(..size).collect();
            let Some(bytes) = answer(device, &request, now, device_time) else { continue };
            let is_late =
                device.setup.has(Fault::LateReply) && LATE_REPLIES.contains(&device.requests);
            let pdu = &request[1..request.len() - 2];
            let latency = if is_late { LATE_REPLY } else { link::latency(&device.setup, pdu) };
            self.busy_until = self.busy_until.max(now) + latency;
            let bytes = link::with_noise(&device.setup, bytes, device.requests);
            actions.push(Action::Send { at: self.busy_until, bytes });
        }
    }
}

fn answer(
    device: &mut Device,
    request: &[u8],
    network_time: Duration,
    now: Duration,
) -> Option<Vec<u8>> {
    let fault = device.setup.fault;
    let (address, pdu, _) = rtu::decode(request).filter(|(.., checksum)| {
        *checksum == Checksum::Right || fault == Some(Fault::CrcUnchecked)
    })?;
    let is_broadcast = address == rtu::BROADCAST;
    if is_broadcast && fault == Some(Fault::BroadcastIgnored) {
        return None;
    }
    let is_for_any = is_broadcast || fault == Some(Fault::AnswersAnyAddress);
    let unit = if is_for_any { device.first_unit()? } else { address };
    let request = frame(0, unit, pdu);
    let reply = device.answer_over_link(Port::Main, Frame::view(&request)?, network_time, now)?;
    let loses = fault == Some(Fault::LosesLongReplies) && device.requests.is_multiple_of(4);
    if is_broadcast && fault != Some(Fault::AnswersBroadcast) || loses && reply.len() > 60 {
        return None;
    }
    let sender = if unit == address { reply[HEADER_SIZE - 1] } else { address };
    let mut bytes = rtu::encode(sender, &reply[HEADER_SIZE..]);
    let crc = bytes.len() - 2;
    match fault {
        Some(Fault::CrcSwapped) => bytes.swap(crc, crc + 1),
        Some(Fault::CrcSometimesWrong) if device.requests.is_multiple_of(13) => bytes[crc] ^= 1,
        _ => {}
    }
    Some(bytes)
}
