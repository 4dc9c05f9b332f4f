//! Rules that every reply must follow, and the traffic that they need.

use std::time::Duration;

use super::discovery::{a_read, unmapped};
use super::{APPLICATION, Memory, TCP_GUIDE, must};
use crate::checks::check::{Check, Medium, Stage};
use crate::link::LinkError;
use crate::model::ReplyRule;
use crate::model::observer::{Observer, OneReply, Replies};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::wire::{Request, frame};

const EDGE_TRANSACTIONS: [u16; 6] = [0x0000, 0x0001, 0x00FF, 0x8000, 0xFF00, 0xFFFF];
/// How many back-to-back reads it takes for a fault that shows only now and then.
const BURST: usize = 48;
/// About how long the burst may last, where each request has to wait its turn.
const BURST_TIME: Duration = Duration::from_secs(10);
const LONG_READ: u16 = 40;

pub fn checks() -> Vec<Check> {
    let header = (TCP_GUIDE, "4.4.2.5");
    let of_rule = |rule, name, requirement, source| {
        of_all_replies(must(name, requirement, source, exercise), move || Replies::new(&[rule]))
    };
    let transaction = "A reply echoes the request's transaction id.";
    let protocol = "A reply's protocol id is 0.";
    let length =
        "A reply's length field is the size of its PDU plus 1. That holds for an exception too.";
    let format = "A reply has the function code, the byte count and the data that were asked for. An exception has two bytes.";
    let one_reply = "A request gets one reply, and nothing else is sent.";
    vec![
        of_rule(ReplyRule::TransactionId, "transaction-id", transaction, header).on(Medium::Tcp),
        of_rule(ReplyRule::ProtocolId, "protocol-id", protocol, header).on(Medium::Tcp),
        of_rule(ReplyRule::Length, "length-field", length, header).on(Medium::Tcp),
        of_rule(ReplyRule::UnitId, "unit-id", "A reply echoes the request's unit id.", header),
        of_rule(ReplyRule::Format, "reply-format", format, (APPLICATION, "6 and 7")),
        of_all_replies(must("one-reply", one_reply, header, exercise), OneReply::default),
    ]
}

/// Makes a check judge all the replies of a run. Its body should be `exercise`.
pub fn of_all_replies<O: Observer + 'static>(
    check: Check,
    start: impl Fn() -> O + 'static,
) -> Check {
    check
        .in_stage(Stage::Traffic)
        .observed(Stop::inconclusive("no reply came"), move |_| Box::new(start()))
}

/// Makes sure that the traffic holds what these rules need, whichever other checks ran.
pub async fn exercise(probe: &mut Probe) -> Judged {
    if probe.memory::<Memory>().exercised {
        return Ok(Outcome::done());
    }
    let span = a_read(probe).await?;
    let pdu = Request::Read(span).encode();
    for transaction in EDGE_TRANSACTIONS {
        match probe.send(frame(transaction, probe.unit, &pdu)).await {
            Ok(index) if probe.log()[index].reply.is_some() => {}
            Ok(_) | Err(LinkError::Connect(_)) => probe.prove_alive().await?,
            Err(error) => return Err(error.into()),
        }
    }
    let burst = BURST.min(BURST_TIME.div_duration_f64(probe.gap()) as usize);
    let long = Some(span.with_quantity(LONG_READ)).filter(|long| long.fits_address_space());
    for span in
        std::iter::repeat_n(span, burst).chain(long).chain(unmapped(probe, span).first().copied())
    {
        probe.read(span).await?;
    }
    // Anything that trails the last reply is picked up ahead of this one.
    probe.prove_alive().await?;
    probe.memory::<Memory>().exercised = true;
    Ok(Outcome::done())
}
