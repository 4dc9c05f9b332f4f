//! When nothing answers, tries the usual mistakes. Reads only.

use std::time::Duration;

use super::Probe;
use crate::link::{Endpoint, Target};
use crate::model::Exchange;
use crate::platform::quoted;
use crate::sim::Port;
use crate::wire::{Reply, Request, Span, rtu};

/// Where makers put a lone device.
pub const USUAL_UNITS: [u8; 9] = [1, 255, 126, 3, 247, 71, 100, 2, 0];
const LEAST_WAIT: Duration = Duration::from_millis(300);

/// What has answered, and the command that would reach it.
pub async fn find_what_answers(probe: &mut Probe, reads: &[Span]) -> Option<String> {
    let (unit, here) = (probe.unit, probe.link.endpoint().target()?);
    let profile = quoted(&probe.site.profile.reference);
    let command = |target: &Target, unit| {
        format!(
            "regcheck run --profile {profile} --target {} --unit {unit}",
            quoted(&target.to_string())
        )
    };
    let is_rtu = probe.link.endpoint().is_rtu();
    for other in USUAL_UNITS
        .into_iter()
        .filter(|&other| other != unit && (other != rtu::BROADCAST || !is_rtu))
    {
        // A unit that is alive, but has another map, is another device.
        if answers(probe, other, reads, probe.profile.is_mapped()).await {
            return Some(format!(
                "Unit {other} answers. If that is your device, use: {}",
                command(&here, other)
            ));
        }
    }
    let (target, how) = other_way(probe, reads).await?;
    Some(format!("It answers {how}. Use: {}", command(&target, unit)))
}

/// What has answered in another way, and the command that would reach it. It is for `detect`, which
/// has tried the units.
pub async fn other_way_that_answers(probe: &mut Probe, unit: u8, read: Span) -> Option<String> {
    probe.unit = unit;
    let (target, how) = other_way(probe, &[read]).await?;
    Some(format!("It answers {how}. Use: regcheck detect --target {}", quoted(&target.to_string())))
}

async fn other_way(probe: &mut Probe, reads: &[Span]) -> Option<(Target, String)> {
    let here = probe.link.endpoint().clone();
    let mut found = None;
    for (endpoint, how) in other_ways(&here) {
        probe.link.switch_to(endpoint.clone(), Port::Main);
        if answers(probe, probe.unit, reads, false).await {
            found = endpoint.target().map(|target| (target, how));
            break;
        }
    }
    probe.link.switch_to(here, Port::Main);
    found
}

fn other_ways(here: &Endpoint) -> Vec<(Endpoint, String)> {
    match here.clone() {
        Endpoint::Tcp { host, port } => {
            vec![(Endpoint::RtuOverTcp { host, port }, "RTU frames on its TCP port".into())]
        }
        Endpoint::RtuOverTcp { host, port } => {
            vec![(Endpoint::Tcp { host, port }, "Modbus TCP, and not RTU frames".into())]
        }
        Endpoint::Serial(serial) => serial
            .other_parities()
            .map(|(serial, name)| (Endpoint::Serial(serial), format!("with parity {name}")))
            .collect(),
        Endpoint::Embedded(_) => Vec::new(),
    }
}

async fn answers(probe: &mut Probe, unit: u8, reads: &[Span], needs_data: bool) -> bool {
    let wait = (probe.link.timing.timeout / 5).max(LEAST_WAIT).min(probe.link.timing.timeout);
    for &span in reads {
        let is_guess =
            matches!(probe.link.endpoint(), Endpoint::RtuOverTcp { .. }) && unit == probe.unit;
        let pdu = if is_guess { harmless_read(unit, span) } else { Request::Read(span).encode() };
        let frame = probe.link.frame(unit, &pdu);
        let Ok(index) = probe.link.send_within(frame, wait).await else { return false };
        probe.link.set_aside(index);
        probe.link.limit_reconnect_gap(LEAST_WAIT);
        let exchange = &probe.link.log()[index];
        if !(exchange.is_served() && is_from(exchange, unit)) {
            return false;
        }
        if !needs_data || matches!(exchange.parsed(), Some(Reply::Data(_))) {
            return true;
        }
    }
    false
}

fn is_from(exchange: &Exchange, unit: u8) -> bool {
    exchange.parsed().is_some()
        && exchange.reply_frame().is_some_and(|reply| reply.header.unit == unit)
}

/// An RTU read that can do a Modbus TCP device no harm. A Modbus TCP device would take the last
/// byte of an RTU read for a function, so that must be none.
fn harmless_read(unit: u8, span: Span) -> Vec<u8> {
    let longer = (0..16)
        .map(|more| span.with_quantity(span.quantity + 2 * more))
        .filter(|span| span.fits_address_space());
    let mut reads = longer.map(|span| Request::Read(span).encode());
    let is_harmless =
        |pdu: &Vec<u8>| rtu::encode(unit, pdu).last().is_some_and(|last| last & 0x80 != 0);
    reads.find(is_harmless).unwrap_or(Request::Read(span).encode())
}
