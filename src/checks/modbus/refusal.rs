//! Sends a request with one fault, and expects its exception.

use itertools::Itertools;

use crate::link::LinkError;
use crate::model::Finding;
use crate::probe::{Probe, Stop};
use crate::wire::{Exception, Request, RequestFlaw, describe_request, word_at};

/// Sends a request that has to be refused. It gives a finding only if that goes wrong twice, or
/// takes the device down.
pub async fn expect_refusal(
    probe: &mut Probe,
    pdu: &[u8],
    allowed: &[Exception],
) -> Result<Option<Finding>, Stop> {
    let mut finding = None;
    for _ in 0..2 {
        let index = probe.ask(probe.unit, pdu).await?;
        let unknown = Request::parse(pdu) == Err(RequestFlaw::UnknownFunction);
        // A device cannot know how long an unknown function is, and may have left part of it unread.
        if unknown {
            probe.disconnect();
        }
        let exchange = probe.log()[index].clone();
        if exchange.refusal().is_some_and(|exception| allowed.contains(&exception)) {
            return Ok(None);
        }
        let request = describe_request(&exchange.request);
        let expected = format!("{} for {request}", allowed.iter().join(" or "));
        let mut wrong = Finding::new(expected, exchange.describe_outcome()).shown_by([index]);
        wrong.address = if unknown { None } else { word_at(pdu, 1) };
        match probe.prove_alive().await {
            Err(LinkError::Lost(_)) => {
                return Ok(Some(wrong.adding(", and the device stopped answering")));
            }
            alive => alive?,
        }
        finding = Some((wrong, index));
    }
    match finding {
        Some((_, index)) if probe.log()[index].late => {
            Err(Stop::inconclusive("the reply comes later than --timeout"))
        }
        finding => Ok(finding.map(|(finding, _)| finding)),
    }
}
