//! The rules of an RTU line: what gets silence, and the CRC.

use std::time::Duration;

use super::discovery::a_read;
use super::must;
use super::traffic::{exercise, of_all_replies};
use crate::checks::check::{Check, Medium, SERIAL_LINE};
use crate::link::{LinkError, Spoilt};
use crate::model::observer::Crc;
use crate::model::{Exchange, Finding};
use crate::probe::{Judged, Outcome, Probe};
use crate::wire::rtu::BROADCAST;
use crate::wire::{Exception, Request};

/// How long to listen where no reply may come. A reply to what must get none comes about as fast as
/// any other.
const SILENCE: Duration = Duration::from_millis(400);
/// Offsets from the unit's address that give addresses which are most likely nobody's.
const ADDRESS_OFFSETS: [u16; 3] = [89, 151, 213];

pub fn checks() -> Vec<Check> {
    let other = "A request to another address gets no reply.";
    let wrong_crc = "A request with a wrong CRC gets no reply.";
    let partial = "A partial frame is dropped, and the next request is answered.";
    let broadcast = "A broadcast gets no reply.";
    let crc = "A reply ends with its CRC. The low byte comes first.";
    let checks = [
        must("other-address", other, (SERIAL_LINE, "2.4.2"), other_address),
        must("bad-crc", wrong_crc, (SERIAL_LINE, "2.4.2"), bad_crc).with_bad_frames(),
        must("partial-frame", partial, (SERIAL_LINE, "2.5.1.1"), partial_frame).with_bad_frames(),
        must("broadcast-silence", broadcast, (SERIAL_LINE, "2.1"), broadcast_silence)
            .with_bad_frames(),
        of_all_replies(must("crc", crc, (SERIAL_LINE, "2.5.1.2"), exercise), Crc::default),
    ];
    checks.map(|check| check.on(Medium::Rtu)).into()
}

/// Judges that the device is silent to other addresses. Any one address may be another device's on
/// the same line, but not all of them with our data.
async fn other_address(probe: &mut Probe) -> Judged {
    let pdu = Request::Read(a_read(probe).await?).encode();
    let mut answered = Vec::new();
    for offset in ADDRESS_OFFSETS {
        let frame = probe.frame(((u16::from(probe.unit) + offset) % 247 + 1) as u8, &pdu);
        let index = probe.send_within(frame, silence(probe)).await?;
        probe.excuse_exchange(index);
        probe.prove_alive().await?;
        let exchange = &probe.log()[index];
        if !was_answered(exchange) || exchange.refusal().is_some_and(Exception::is_from_gateway) {
            return Ok(Outcome::done());
        }
        answered.push(index);
    }
    let finding = Finding::new("no reply", "a reply from each of three other addresses");
    Ok(probe.report([finding.shown_by(answered)]))
}

async fn bad_crc(probe: &mut Probe) -> Judged {
    let span = a_read(probe).await?;
    probe.prove_alive().await?;
    let index = probe.send_spoilt(span, Spoilt::Crc, silence(probe)).await?;
    silent(probe, index).await
}

async fn broadcast_silence(probe: &mut Probe) -> Judged {
    let pdu = Request::Read(a_read(probe).await?).encode();
    probe.prove_alive().await?;
    let frame = probe.frame(BROADCAST, &pdu);
    let index = probe.send_within(frame, silence(probe)).await?;
    silent(probe, index).await
}

/// Judges that half a frame is ignored. It gives a finding only if the request after it is lost
/// each time.
pub async fn partial_frame(probe: &mut Probe) -> Judged {
    let span = a_read(probe).await?;
    let mut finding = None;
    for _ in 0..3 {
        probe.prove_alive().await?;
        let partial = probe.send_spoilt(span, Spoilt::Partial, silence(probe)).await?;
        if probe.log()[partial].reply.is_some() {
            return silent(probe, partial).await;
        }
        let frame = probe.frame(probe.unit, &Request::Read(span).encode());
        probe.send(frame).await?;
        // The link may put a read of its own between.
        let next = &probe.log()[partial + 1];
        if was_answered(next) {
            return Ok(Outcome::done());
        }
        finding = Some(
            Finding::new("a reply to the request after a partial frame", next.describe_outcome())
                .shown_by([partial, partial + 1]),
        );
    }
    Ok(probe.report(finding))
}

pub fn silence(probe: &Probe) -> Duration {
    (probe.slowest_reply() * 3).max(SILENCE).min(probe.timing().timeout)
}

fn was_answered(exchange: &Exchange) -> bool {
    exchange.reply.is_some() || exchange.late
}

/// Judges that an exchange got no reply. Silence proves nothing until a valid request is answered
/// after it.
pub async fn silent(probe: &mut Probe, index: usize) -> Judged {
    let exchange = probe.log()[index].clone();
    if exchange.reply.is_some() {
        let finding = Finding::new("no reply", exchange.describe_outcome());
        return Ok(probe.report([finding.shown_by([index])]));
    }
    let finding = match probe.prove_alive().await {
        Err(LinkError::Lost(why)) => Some(Finding::new("an answer to the next valid request", why)),
        alive => alive.map(|()| None)?,
    };
    Ok(probe.report(finding.map(|finding| finding.shown_by([index]))))
}
