//! TCP is a byte stream: requests may arrive in pieces, or together.

use std::time::Duration;

use itertools::Itertools;

use super::discovery::a_read;
use super::{TCP_GUIDE, must};
use crate::checks::check::{Check, Medium};
use crate::link::{Delivery, LinkError};
use crate::model::{Exchange, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::Profile;
use crate::wire::{Exception, Reply, Request};

/// The pause within a split request: long enough to make two segments, and well inside any server's
/// patience.
const SPLIT_PAUSE: Duration = Duration::from_millis(40);
/// Where a request is split: inside the header, after it, and inside the PDU.
const SPLIT_POINTS: [usize; 3] = [4, 7, 9];
const PIPELINE_GAP: Duration = Duration::from_millis(2);
const ATTEMPTS: usize = 3;

pub fn checks() -> Vec<Check> {
    let together = |name, requirement, section, count, delivery| {
        let body = async move |probe: &mut Probe| {
            let finding = deliver(probe, count, delivery).await?;
            Ok(probe.report(finding))
        };
        must(name, requirement, (TCP_GUIDE, section), body).only_should()
    };
    let of_split = "A request split over two TCP segments is answered.";
    let coalesced = "Two requests in one TCP segment are both answered.";
    let pipelined = "Requests sent without waiting for replies are all answered.";
    let checks = [
        must("split-request", of_split, (TCP_GUIDE, "3.1.2"), split),
        together("coalesced-requests", coalesced, "4.2.1.1", 2, Delivery::Whole).with_bad_frames(),
        together("pipelined-requests", pipelined, "4.4.2.1", 3, Delivery::Spaced(PIPELINE_GAP)),
    ];
    checks.map(|check| check.on(Medium::Tcp)).into()
}

pub async fn split(probe: &mut Probe) -> Judged {
    for at in SPLIT_POINTS {
        let delivery = Delivery::Split { at, pause: SPLIT_PAUSE };
        if let Some(finding) = deliver(probe, 1, delivery).await? {
            let expected = format!("data for a request split after byte {at}");
            return Ok(probe.report([Finding { expected, ..finding }]));
        }
    }
    Ok(Outcome::done())
}

/// Sends requests in an unusual way. It gives a finding only if that fails every time, on a
/// connection that has just answered a plain request.
async fn deliver(
    probe: &mut Probe,
    count: usize,
    delivery: Delivery,
) -> Result<Option<Finding>, Stop> {
    let delay = probe.gap();
    if count > 1 && probe.quirks().closes_after_reply {
        return Err(Stop::not_applicable("the device closes the connection after each reply"));
    }
    let needs_gap = !probe.quirks().least_gap.is_zero();
    if count > 1 && (needs_gap || probe.clock().to_device(delay) > Profile::NEGLIGIBLE_DELAY) {
        return Err(Stop::not_applicable(
            "the check sends requests together, and --delay asks for a gap between them",
        ));
    }
    let pdu = Request::Read(a_read(probe).await?).encode();
    // Busy is the documented answer to more requests than a server can hold.
    let served = |exchange: &Exchange| match exchange.parsed() {
        Some(Reply::Refused(exception)) => count > 1 && exception == Exception::BUSY,
        reply => reply.is_some(),
    };
    let mut failures = Vec::new();
    for _ in 0..ATTEMPTS * 2 {
        probe.prove_alive().await?;
        let frames = (0..count).map(|_| probe.frame(probe.unit, &pdu)).collect();
        let sent = match probe.deliver(frames, delivery).await {
            Err(LinkError::Connect(_)) => continue,
            sent => sent?,
        };
        let exchanges = probe.log().between(sent.clone());
        let Some((place, failed)) = exchanges.iter().find_position(|sent| !served(sent)) else {
            return Ok(None);
        };
        if !failed.is_transient() {
            let expected = format!("data for request {} of {count}", place + 1);
            failures.push(Finding::new(expected, failed.describe_outcome()).shown_by(sent));
        }
        if failures.len() == ATTEMPTS {
            return Ok(failures.pop());
        }
    }
    Err(Stop::inconclusive("the device was busy or away each time"))
}
