//! Frames with a wrong MBAP header.

use std::time::Duration;

use super::discovery::a_read;
use super::{Memory, TCP_GUIDE, must};
use crate::checks::check::{Check, Medium};
use crate::link::LinkError;
use crate::model::Finding;
use crate::probe::{Judged, Probe, Stop};
use crate::wire::{Header, Request, describe_request};

/// How long to wait after a broken header. No reply is required to a broken header, so there is no
/// need to wait a whole timeout for one.
pub const BRIEF_WAIT: Duration = Duration::from_millis(250);

pub fn checks() -> Vec<Check> {
    let foreign = "A frame whose protocol id is not 0 gets no normal reply.";
    let recovers =
        "After a broken header, the device answers again. It may need a new connection for that.";
    [
        must("foreign-protocol", foreign, (TCP_GUIDE, "4.4.2.2"), foreign_protocol),
        must("recovery", recovers, (TCP_GUIDE, "4.4.2.2"), recovery),
    ]
    .map(|check| check.with_bad_frames().on(Medium::Tcp))
    .into()
}

async fn foreign_protocol(probe: &mut Probe) -> Judged {
    let index = send_read(probe, |header| header.protocol = 1, None).await?;
    let exchange = probe.log()[index].clone();
    let function = exchange.request_pdu().first();
    if exchange.reply_frame().is_some_and(|reply| reply.pdu.first() == function) {
        let finding = Finding::new("no reply, or an exception", exchange.describe_outcome());
        return Ok(probe.report([finding.shown_by([index])]));
    }
    probe.observe_as("modbus.foreign-protocol", exchange.describe_outcome());
    let finding = stopped_answering(probe, index).await?;
    Ok(probe.report(finding))
}

pub async fn recovery(probe: &mut Probe) -> Judged {
    // Nothing, too little for the function, more than follows, and more than any frame.
    for length in [0, 3, 12, u16::MAX] {
        if probe.memory::<Memory>().failed_recovery.is_none() {
            let index = send_read(probe, |header| header.length = length, Some(BRIEF_WAIT)).await?;
            probe.memory::<Memory>().failed_recovery = stopped_answering(probe, index).await?;
        }
    }
    let finding = probe.memory::<Memory>().failed_recovery.clone();
    Ok(probe.report(finding))
}

/// Sends a good read under a spoilt header, on a connection that has just answered.
async fn send_read(
    probe: &mut Probe,
    spoil: impl Fn(&mut Header),
    wait: Option<Duration>,
) -> Result<usize, Stop> {
    let pdu = Request::Read(a_read(probe).await?).encode();
    probe.prove_alive().await?;
    let mut header = Header::new(probe.next_transaction(), probe.unit, &pdu);
    spoil(&mut header);
    let timeout = probe.timing().timeout;
    Ok(probe.send_within(header.encode(&pdu), wait.unwrap_or(timeout).min(timeout)).await?)
}

/// A finding, if the device answers no valid request after the exchange `cause`. Silence proves
/// nothing until a valid request is answered after it.
async fn stopped_answering(probe: &mut Probe, cause: usize) -> Result<Option<Finding>, Stop> {
    match probe.prove_alive().await {
        Err(LinkError::Lost(why)) => {
            let log = probe.log();
            let request = describe_request(&log[cause].request);
            let expected = format!("an answer to a valid read after {request}");
            let finding = Finding::new(expected, format!("{why}, on new connections too"));
            Ok(Some(finding.shown_by([cause, log.next_number() - 1])))
        }
        alive => Ok(alive.map(|()| None)?),
    }
}
