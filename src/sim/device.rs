//! The simulated device: from one request frame to one reply frame.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use itertools::Itertools;

use super::Fault;
use super::link::{Link, Passage};
use super::plant::Plant;
use super::setup::{Port, Setup};
use super::simulation::{Placement, Simulations};
use super::unit::Unit;
use super::values::Command;
use crate::codec::TextLayout;
use crate::wire::{
    Exception, Frame, Header, Request, RequestFlaw, Span, Table, frame, function, word_at,
};

const BOOT_TIME: Duration = Duration::from_secs(8);
const SHORT_GAP: Duration = Duration::from_millis(100);

pub struct Device {
    pub(super) setup: Setup,
    simulations: Simulations,
    plant: Arc<Mutex<Plant>>,
    /// The units. Those that steer the plant come first, the trader's ahead of the grid operator's.
    units: Vec<(Port, Unit)>,
    pub(super) requests: u64,
    last_request: Duration,
    pub(super) hung: bool,
    /// The device time until which it is away after a restart.
    pub(super) down_until: Duration,
    is_primed: bool,
    link: Link,
    pub(super) clients: usize,
    pub(super) last_closed: Option<Duration>,
}

impl Device {
    pub fn new(setup: Setup, simulations: Simulations) -> Self {
        let plant = Arc::new(Mutex::new(Plant::new(&setup)));
        let place = |Placement { port, unit, map }| {
            (port, Unit::new(&setup, unit, map, plant.clone(), simulations))
        };
        let mut units = roster(&setup, simulations).into_iter().map(place).collect_vec();
        units.sort_by_key(|(_, unit)| {
            (unit.habits.only_watches, unit.setup.profile.displayed_control().is_none())
        });
        Self {
            setup,
            simulations,
            plant,
            units,
            requests: 0,
            last_request: Duration::ZERO,
            hung: false,
            down_until: Duration::ZERO,
            is_primed: false,
            link: Link::default(),
            clients: 0,
            last_closed: None,
        }
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn has_second_port(&self) -> bool {
        self.units.iter().any(|(port, _)| *port == Port::Second)
    }

    /// What all its units tell the plant at that moment of device time.
    #[cfg_attr(not(feature = "internals"), allow(dead_code, reason = "only tests look on"))]
    pub fn commands(&mut self, now: Duration) -> Vec<Command> {
        self.units.iter_mut().for_each(|(_, unit)| unit.advance(now));
        self.units.iter().flat_map(|(_, unit)| unit.commands()).collect()
    }

    /// Restarts the device, which forgets all that was written.
    pub fn restart(&mut self, now: Duration) {
        *self = Self {
            down_until: now + BOOT_TIME,
            clients: self.clients,
            ..Self::new(self.setup.clone(), self.simulations)
        };
    }

    fn succumb_to(&mut self, pdu: &[u8], now: Duration) {
        let (Some(fault), Some(&code)) = (self.setup.fault, pdu.first()) else { return };
        match (fault, word_at(pdu, 3)) {
            _ if Table::read_by(code).is_none() => {}
            (Fault::CrashesOnShortRequest, None) => self.restart(now),
            (Fault::CrashesOnSecondFrame, Some(0)) => self.is_primed = true,
            (Fault::CrashesOnSecondFrame, Some(256 | 257)) if self.is_primed => self.restart(now),
            (Fault::HangsOnHugeQuantity, Some(0x8000..)) => self.hung = true,
            _ => {}
        }
    }

    pub(super) fn first_unit(&self) -> Option<u8> {
        self.units.first().map(|(_, unit)| unit.address())
    }

    /// Like `answer`, over the link. `network_time` is what that goes by.
    pub(super) fn answer_over_link(
        &mut self,
        port: Port,
        request: Frame<'_>,
        network_time: Duration,
        now: Duration,
    ) -> Option<Vec<u8>> {
        let reply = match self.link.admit(&self.setup, request.pdu, network_time) {
            Passage::Lost => return None,
            Passage::Through => self.answer(port, request, now),
            Passage::Refused(exception) => {
                let Header { transaction, unit, .. } = request.header;
                Some(frame(transaction, unit, &exception.encode(*request.pdu.first()?)))
            }
        };
        if reply.is_none() {
            self.link.note_silence(&self.setup, network_time);
        }
        reply
    }

    /// The reply frame, or silence. `now` is device time.
    pub fn answer(&mut self, port: Port, request: Frame<'_>, now: Duration) -> Option<Vec<u8>> {
        self.requests += 1;
        self.succumb_to(request.pdu, now);
        let gap = now.saturating_sub(std::mem::replace(&mut self.last_request, now));
        let foreign = request.header.protocol != 0 && !self.setup.has(Fault::AnswersAnyProtocol);
        let is_dropped = self.setup.has(Fault::DroppedRequests) && self.requests.is_multiple_of(25);
        if self.hung || now < self.down_until || foreign || is_dropped {
            return None;
        }
        let code = *request.pdu.first()?;
        let pdu =
            self.serve(port, request, now)?.unwrap_or_else(|exception| exception.encode(code));
        let mut header = Header::new(request.header.transaction, request.header.unit, &pdu);
        let every = if gap < SHORT_GAP { 7 } else { 23 };
        match self.setup.fault {
            Some(Fault::TransactionIdLowByte) => header.transaction &= 0xFF,
            Some(Fault::WrongUnitId) if self.requests.is_multiple_of(every) => header.unit ^= 1,
            Some(Fault::ReplyProtocolId) => header.protocol = 1,
            Some(Fault::ExceptionLength) if pdu[0] & function::EXCEPTION_FLAG != 0 => {
                header.length += 1
            }
            _ => {}
        }
        Some(header.encode(&pdu))
    }

    fn serve(
        &mut self,
        port: Port,
        request: Frame<'_>,
        now: Duration,
    ) -> Option<Result<Vec<u8>, Exception>> {
        if self.setup.profile.is_whole_site() {
            let controllers =
                self.units.iter_mut().take_while(|(.., unit)| !unit.habits.only_watches);
            controllers.for_each(|(.., unit)| unit.advance(now));
        }
        // The firmware may stand on the device's own unit, apart from its points.
        if let Some(Ok(firmware)) = self.serve_firmware(request) {
            return Some(Ok(firmware));
        }
        let Some((.., unit)) = self.units.iter_mut().find(|(on, unit)| {
            (*on == port || self.setup.image.is_some()) && unit.answers_to(request.header.unit)
        }) else {
            return self.serve_firmware(request);
        };
        let setup = &self.setup;
        let pdu = request.pdu;
        let hurried = unit.is_hurried(now) && setup.readings.is("sim.hurried", "busy");
        let is_busy = match setup.readings.text("sim.busy") {
            Some("sometimes") => self.requests.is_multiple_of(9),
            reading => reading == Some("often") && self.requests.is_multiple_of(5),
        };
        if hurried || is_busy {
            return Some(Err(Exception::BUSY));
        }
        unit.advance(now);
        self.plant.lock().unwrap_or_else(PoisonError::into_inner).follow(now);
        let known = unit.setup.profile.uses_function(*pdu.first()?);
        let parsed = if known { Request::parse(pdu) } else { Err(RequestFlaw::UnknownFunction) };
        let served = match parsed {
            Ok(request) => serve_legal(setup, unit, request, pdu),
            Err(RequestFlaw::UnknownFunction) if setup.has(Fault::UnknownFunctionSilence) => {
                return None;
            }
            Err(flaw) => serve_illegal(setup, unit, flaw, pdu),
        };
        unit.note_request(Table::read_by(pdu[0]).is_none());
        match (served, setup.fault) {
            (Err(Exception::ILLEGAL_ADDRESS), Some(Fault::UnmappedSilence)) => None,
            (Err(Exception::ILLEGAL_ADDRESS), _) if unit.habits.ignores_unmapped => None,
            (Err(Exception::ILLEGAL_ADDRESS), Some(Fault::UnmappedFails)) => {
                Some(Err(Exception::DEVICE_FAILURE))
            }
            (served, _) => Some(served),
        }
    }

    /// Answers a read of the firmware's unit. Any other unit is not there, and so is silent.
    fn serve_firmware(&self, request: Frame<'_>) -> Option<Result<Vec<u8>, Exception>> {
        let Setup { profile, image, .. } = &self.setup;
        let (unit, field) = profile.firmware_field?;
        if unit != request.header.unit || !profile.parts.is_empty() || image.is_some() {
            return None;
        }
        let layout = match self.setup.readings.text("sim.firmware-field") {
            Some("absent") => return None,
            Some("plain") => TextLayout::Plain,
            _ => TextLayout::Reversed,
        };
        let text = layout.encode(&self.setup.firmware()?.to_string(), field.quantity);
        let is_field = Request::parse(request.pdu) == Ok(Request::Read(field));
        Some(is_field.then(|| data_pdu(request.pdu, &text)).ok_or(Exception::ILLEGAL_ADDRESS))
    }
}

fn roster(setup: &Setup, simulations: Simulations) -> Vec<Placement> {
    let units = match &setup.image {
        // A lone unit may be served under another id.
        Some(image) if image.units.len() > 1 || setup.units.is_empty() => {
            image.units.iter().map(|(unit, _)| *unit).collect()
        }
        None if !setup.profile.parts.is_empty() => {
            let simulations = simulations(&setup.profile);
            return simulations.iter().flat_map(|simulation| simulation.roster(setup)).collect();
        }
        _ => setup.units.clone(),
    };
    let place = |unit| Placement { port: Port::Main, unit, map: setup.profile.clone() };
    units.into_iter().map(place).collect()
}

fn serve_legal(
    setup: &Setup,
    unit: &mut Unit,
    request: Request<'_>,
    pdu: &[u8],
) -> Result<Vec<u8>, Exception> {
    let span = request.span();
    match request {
        Request::Read(_)
            if setup.has(Fault::SmallReadLimit) && span.quantity == span.table.max_read() =>
        {
            return Err(Exception::ILLEGAL_VALUE);
        }
        Request::Read(_) => {
            let mut data = unit.read(span)?;
            data.truncate(if setup.has(Fault::ShortReadReply) { 32 } else { usize::MAX });
            let has_padding = span.table.holds_bits() && !span.quantity.is_multiple_of(8);
            if let (Some(Fault::UnusedBitsSet), true, [.., last]) =
                (setup.fault, has_padding, &mut data[..])
            {
                *last |= 0xFF << (span.quantity % 8);
            }
            return Ok(data_pdu(pdu, &data));
        }
        Request::WriteCoil { on, .. } => unit.write_single(span, &[on.into()])?,
        Request::WriteRegister { value, .. } => unit.write_single(span, &value.to_be_bytes())?,
        Request::WriteMany { data, .. } => unit.write(span, data)?,
    }
    let truncated = setup.has(Fault::TruncatedWriteReply) && pdu[0] == function::WRITE_REGISTERS;
    Ok(if truncated { vec![pdu[0], 0] } else { pdu[..5].to_vec() })
}

fn serve_illegal(
    setup: &Setup,
    unit: &mut Unit,
    flaw: RequestFlaw,
    pdu: &[u8],
) -> Result<Vec<u8>, Exception> {
    let is_read = Table::read_by(pdu[0]).is_some();
    let echo = || Ok(pdu[..5].to_vec());
    let is_empty = matches!(flaw, RequestFlaw::Quantity(Span { quantity: 0, .. }));
    match (flaw, setup.fault) {
        (RequestFlaw::Quantity(span), Some(Fault::QuantityLowByte))
            if is_read && (1..=125).contains(&(span.quantity & 0xFF)) =>
        {
            Ok(data_pdu(pdu, &unit.read(span.with_quantity(span.quantity & 0xFF))?))
        }
        (
            RequestFlaw::Quantity(span) | RequestFlaw::ByteCount(span),
            Some(Fault::RefusedWriteApplied),
        ) if pdu[0] == function::WRITE_REGISTERS && pdu.len() > 7 => {
            unit.write(span.with_quantity((pdu.len() as u16 - 6) / 2), &pdu[6..])?;
            Err(Exception::ILLEGAL_VALUE)
        }
        (RequestFlaw::UnknownFunction, _) => Err(Exception::ILLEGAL_FUNCTION),
        (RequestFlaw::AddressOverflow(span), Some(Fault::AddressWraps)) if is_read => {
            Ok(data_pdu(pdu, &vec![0; span.byte_count()]))
        }
        (RequestFlaw::AddressOverflow(_), _) => Err(Exception::ILLEGAL_ADDRESS),
        (_, Some(Fault::EmptyReadAccepted)) if is_empty && is_read => Ok(data_pdu(pdu, &[])),
        (_, Some(Fault::EmptyWriteAccepted)) if is_empty && !is_read => echo(),
        (RequestFlaw::Quantity(_), Some(Fault::OversizeReadFails)) if !is_empty && is_read => {
            Err(Exception::DEVICE_FAILURE)
        }
        (RequestFlaw::Quantity(span), _) if setup.readings.is("sim.tested-first", "address") => {
            unit.read(span.with_quantity(span.quantity.min(span.table.max_read() + 1)))?;
            Err(Exception::ILLEGAL_VALUE)
        }
        (RequestFlaw::ByteCount(_), Some(Fault::ByteCountUnchecked)) => echo(),
        (RequestFlaw::CoilValue { address, .. }, Some(Fault::AnyCoilValue)) => {
            unit.write(Span::new(Table::Coil, address, 1), &[1])?;
            echo()
        }
        _ => Err(Exception::ILLEGAL_VALUE),
    }
}

fn data_pdu(request: &[u8], data: &[u8]) -> Vec<u8> {
    [&[request[0], data.len() as u8], data].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{bytes, rpc_setup, seconds};

    /// The PDU with which a blue'Log's remote power control answers, if it does.
    fn answer(fault: Option<Fault>, pdu: &str) -> Option<Vec<u8>> {
        let setup = rpc_setup("", fault);
        let request = frame(1, setup.units[0], &bytes(pdu));
        let mut device = Device::new(setup, |_| Vec::new());
        let reply = device.answer(Port::Main, Frame::view(&request)?, seconds(0))?;
        Some(Frame::view(&reply)?.pdu.into())
    }

    #[test]
    fn each_bad_request_gets_its_exception() {
        assert_eq!(answer(None, "41 00 00 00 01"), Some(bytes("C1 01")));
        assert_eq!(answer(None, "03 F0 00 00 01"), Some(bytes("83 02")));
        assert_eq!(answer(None, "03 00 00 00 00"), Some(bytes("83 03")));
        assert_eq!(answer(None, "03 00 00 00 7E"), Some(bytes("83 03")));
    }

    #[test]
    fn a_fault_changes_only_its_own_case() {
        assert_eq!(answer(Some(Fault::UnmappedSilence), "03 F0 00 00 01"), None);
        assert_eq!(answer(Some(Fault::EmptyReadAccepted), "03 00 00 00 00"), Some(bytes("03 00")));
        assert_eq!(answer(Some(Fault::EmptyReadAccepted), "03 00 00 00 7E"), Some(bytes("83 03")));
    }
}
