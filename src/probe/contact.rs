//! The first requests: is anyone there, and which firmware is it?

use std::time::Duration;

use tokio::time::Instant;

use super::Probe;
use super::diagnosis::find_what_answers;
use super::first_reads::first_reads;
use super::unreachable::Unreachable;
use crate::codec::Text;
use crate::link::{Endpoint, LinkError};
use crate::profile::Version;
use crate::wire::{Reply, Request, Span};

/// How long first contact is tried: long enough for a slow start or a refused reconnect, and short
/// enough for a typing mistake.
const KNOCK_TIME: Duration = Duration::from_millis(3500);
/// A device that has answered before is no typing mistake.
const KNOWN_KNOCK_TIME: Duration = Duration::from_secs(12);

/// Makes first contact with the unit. On failure, it says what happened and what the likely causes
/// are.
pub async fn make_contact(probe: &mut Probe) -> Result<(), Unreachable> {
    let spans = first_reads(probe);
    let reads = Vec::from_iter(spans.iter().map(|&span| (probe.unit, span)));
    let is_first = probe.link.log().is_empty();
    match contact_any(probe, &reads).await {
        Err(
            why @ (Unreachable::Silent { .. }
            | Unreachable::HangsUp
            | Unreachable::BadCrc(_)
            | Unreachable::Gateway { .. }),
        ) if is_first => Err(match find_what_answers(probe, &spans).await {
            Some(advice) => Unreachable::Elsewhere { unit: probe.unit, advice },
            None => why,
        }),
        contact => contact,
    }
}

/// Knocks until one of these units answers its read. A unit with nothing to read is taken on trust.
pub async fn contact_any(probe: &mut Probe, reads: &[(u8, Span)]) -> Result<(), Unreachable> {
    probe.link.forget_loss();
    if !reads.is_empty() {
        knock(probe, reads).await?;
        if !probe.site.is_image {
            probe.link.learn().await?;
        }
    }
    if probe.firmware.is_none() && !std::mem::replace(&mut probe.firmware_was_asked, true) {
        let firmware = read_firmware(probe).await?;
        probe.assume_firmware(firmware);
    }
    Ok(())
}

async fn knock(probe: &mut Probe, candidates: &[(u8, Span)]) -> Result<(), Unreachable> {
    let has_just_answered =
        probe.link.log().all().last().is_some_and(|exchange| exchange.reply.is_some());
    let is_reconnecting = has_just_answered && !probe.link.reconnect_wait().is_zero();
    let give_up = Instant::now() + if is_reconnecting { KNOWN_KNOCK_TIME } else { KNOCK_TIME };
    let mut silences: usize = 0;
    loop {
        // The first is tried twice, since the start of a connection may be deaf.
        let (unit, span) = candidates[silences.saturating_sub(1) % candidates.len()];
        let frame = probe.link.frame(unit, &Request::Read(span).encode());
        let why = match probe.link.send(frame).await.map(|index| &probe.link.log()[index]) {
            Ok(exchange) => match exchange.parsed() {
                Some(Reply::Refused(exception)) if exception.is_from_gateway() => {
                    silences += 1;
                    probe
                        .link
                        .clock
                        .sleep_until_unscaled(probe.link.clock.unscaled() + KNOCK_TIME / 6)
                        .await;
                    Unreachable::Gateway { exception, unit }
                }
                _ if exchange.reply.is_some() => {
                    if silences > 0 {
                        probe.link.quiet = exchange.opening.unwrap_or(probe.link.quiet);
                    }
                    probe.link.known_read = Some((unit, span));
                    return Ok(());
                }
                _ if exchange.closed => Unreachable::HangsUp,
                _ => {
                    silences += 1;
                    if silences <= candidates.len() {
                        continue;
                    }
                    explain_silence(probe)
                }
            },
            Err(LinkError::Connect(why))
                if matches!(probe.link.endpoint(), Endpoint::Serial(_)) =>
            {
                return Err(Unreachable::Port(why));
            }
            Err(LinkError::Connect(why)) => Unreachable::Connect(why),
            Err(other) => return Err(other.into()),
        };
        if Instant::now() + probe.link.reconnect_wait() >= give_up {
            return Err(why);
        }
    }
}

fn explain_silence(probe: &Probe) -> Unreachable {
    let unit = probe.unit;
    let timeout = probe.link.timing.timeout.into();
    let log = probe.link.log().since(probe.first_exchange);
    if log.iter().any(|exchange| exchange.late) {
        return Unreachable::Late { unit, timeout };
    }
    if log.iter().any(|exchange| exchange.line.as_ref().is_some_and(|line| line.has_bad_crc)) {
        return Unreachable::BadCrc(unit);
    }
    let of_line = if probe.link.endpoint().is_rtu() {
        "the baud rate, the parity or the wiring; "
    } else {
        ""
    };
    let usual = "the interface is not licensed or not switched on; the device ignores reads of unmapped addresses";
    let causes = format!("{of_line}{}", probe.profile.if_silent.as_deref().unwrap_or(usual));
    Unreachable::Silent { unit, timeout, causes }
}

/// Reads the firmware version. The unit that has it may well not be there, so silence costs one
/// timeout and no more.
async fn read_firmware(probe: &mut Probe) -> Result<Option<Version>, LinkError> {
    let Some((unit, span)) = probe.profile.firmware_field else { return Ok(None) };
    for _ in 0..3 {
        let frame = probe.link.frame(unit, &Request::Read(span).encode());
        let sent = match probe.link.send(frame).await {
            Err(LinkError::Connect(_)) => None,
            sent => Some(sent?),
        };
        if sent.is_none_or(|index| probe.link.log()[index].reply.is_none()) {
            probe.link.prove_alive().await?;
        }
        let Some(exchange) = sent.map(|index| &probe.link.log()[index]) else { continue };
        match exchange.parsed() {
            Some(Reply::Data(field)) => {
                return Ok(Version::find_in(
                    &Text::view(field).to_string(),
                    probe.profile.sim_firmware,
                ));
            }
            None if exchange.reply.is_none() && !exchange.late && !exchange.closed => break,
            _ => {}
        }
    }
    Ok(None)
}
