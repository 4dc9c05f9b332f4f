//! Rules that every reply must follow, judged on all the traffic of the run.

use std::time::Duration;

use super::discovery::{a_read, unmapped};
use super::scratch::scratch;
use super::{APPLICATION, Memory, TCP_GUIDE, must};
use crate::checks::check::{Check, Medium, Stage};
use crate::checks::outcome::{Judged, Outcome};
use crate::link::LinkError;
use crate::model::{Exchange, Finding, Operation, ReplyRule, breaches};
use crate::probe::{Probe, Stop, configured_setpoint, journal_point, journal_written};
use crate::safety::write_reach;
use crate::wire::{Bytes, Frame, Reply, Request, frame};

const EDGE_TRANSACTIONS: [u16; 6] = [0x0000, 0x0001, 0x00FF, 0x8000, 0xFF00, 0xFFFF];
/// Enough back-to-back reads for a fault that shows only now and then.
const BURST: usize = 48;
/// Where each request has to wait its turn, the burst is cut to about this long.
const BURST_TIME: Duration = Duration::from_secs(10);
const LONG_READ: u16 = 40;

pub fn checks() -> Vec<Check> {
    let header = (TCP_GUIDE, "4.4.2.5");
    let mut checks: Vec<Check> = [
        (
            ReplyRule::TransactionId,
            "transaction-id",
            "A reply echoes the request's transaction id.",
            header,
        ),
        (ReplyRule::ProtocolId, "protocol-id", "A reply's protocol id is 0.", header),
        (
            ReplyRule::Length,
            "length-field",
            "A reply's length field is the size of its PDU plus 1, on exceptions too.",
            header,
        ),
        (ReplyRule::UnitId, "unit-id", "A reply echoes the request's unit id.", header),
        (
            ReplyRule::Format,
            "reply-format",
            "A reply has its function's code, byte count and data, or is a two-byte exception.",
            (APPLICATION, "6 and 7"),
        ),
    ]
    .into_iter()
    .map(|(rule, name, requirement, source)| {
        let is_of_header =
            matches!(rule, ReplyRule::TransactionId | ReplyRule::ProtocolId | ReplyRule::Length);
        must(name, requirement, source, async move |probe| every_reply(probe, rule).await)
            .on(if is_of_header { Medium::Tcp } else { Medium::Live })
    })
    .collect();
    checks.push(must(
        "one-reply",
        "A request gets one reply, and nothing else is sent.",
        header,
        one_reply,
    ));
    checks.into_iter().map(|check| check.in_stage(Stage::Traffic)).collect()
}

/// This unit's exchanges that were sent whole, one at a time, under a sound header.
pub fn ordinary(probe: &Probe) -> impl Iterator<Item = (usize, &Exchange)> {
    probe
        .link
        .log()
        .iter()
        .enumerate()
        .skip(probe.first_exchange)
        .filter(|(_, exchange)| !exchange.unusual)
}

/// Makes sure that the traffic holds what these rules need, whichever other checks ran.
pub async fn exercise(probe: &mut Probe) -> Result<(), Stop> {
    if probe.memory::<Memory>().exercised {
        return Ok(());
    }
    let span = a_read(probe).await?;
    let pdu = Request::Read(span).encode();
    for transaction in EDGE_TRANSACTIONS {
        match probe.link.send(frame(transaction, probe.unit, &pdu)).await {
            Ok(index) if probe.link.log()[index].reply.is_some() => {}
            Ok(_) | Err(LinkError::Connect(_)) => probe.link.prove_alive().await?,
            Err(error) => return Err(error.into()),
        }
    }
    let burst = BURST.min(BURST_TIME.div_duration_f64(probe.link.timing.delay) as usize);
    let long = Some(span.with_quantity(LONG_READ)).filter(|long| long.fits_address_space());
    for span in
        std::iter::repeat_n(span, burst).chain(long).chain(unmapped(probe, span).first().copied())
    {
        probe.link.read(probe.unit, span).await?;
    }
    // Anything that trails the last reply is picked up ahead of this one.
    probe.link.prove_alive().await?;
    probe.memory::<Memory>().exercised = true;
    Ok(())
}

async fn every_reply(probe: &mut Probe, rule: ReplyRule) -> Judged {
    let exercised = exercise(probe).await;
    judge(probe, rule).ok_or(Stop::inconclusive("no reply came"))?.unless_unseen(exercised.err())
}

/// Every rule on replies at once.
pub async fn all_replies(probe: &mut Probe) -> Judged {
    let mut findings = if probe.link.endpoint().is_rtu() {
        super::serial::crc(probe).await?.findings
    } else {
        Vec::new()
    };
    for rule in [
        ReplyRule::TransactionId,
        ReplyRule::ProtocolId,
        ReplyRule::Length,
        ReplyRule::UnitId,
        ReplyRule::Format,
    ] {
        match every_reply(probe, rule).await {
            Ok(outcome) => findings.extend(outcome.findings),
            Err(stop) => return Outcome::of(findings).unless_unseen(Some(stop)),
        }
    }
    Ok(Outcome::of(findings))
}

/// `None` if no reply that the rule is about was seen.
pub fn judge(probe: &Probe, rule: ReplyRule) -> Option<Outcome> {
    let acknowledges_write = |exchange: &Exchange| {
        exchange.is_write() && !matches!(exchange.parsed(), Some(Reply::Refused(_)))
    };
    // One reply that breaks off is a link failing; only a habit of it is the device's doing.
    let habitual = ordinary(probe).filter(|(_, exchange)| exchange.cut_short).count() > 1;
    let replies: Vec<_> = ordinary(probe)
        .filter(|(_, exchange)| {
            (habitual || !exchange.cut_short)
                && (rule != ReplyRule::WriteEcho || acknowledges_write(exchange))
        })
        .filter_map(|(index, exchange)| Some((index, exchange, exchange.reply.as_ref()?)))
        .collect();
    let broken: Vec<_> = (replies.iter())
        .filter_map(|&(index, exchange, reply)| {
            Some((
                index,
                breaches(&exchange.request, reply)
                    .into_iter()
                    .find(|breach| breach.rule == rule)?,
            ))
        })
        .collect();
    let outcome = match broken.first() {
        Some((index, breach)) => {
            let actual =
                format!("{}, in {} of {} replies", breach.actual, broken.len(), replies.len());
            offence(probe, *index, Finding::new(&breach.expected, actual))
        }
        None => Outcome::held().noting(format!("{} replies", replies.len())),
    };
    (!replies.is_empty()).then_some(outcome)
}

async fn one_reply(probe: &mut Probe) -> Judged {
    let exercised = exercise(probe).await;
    let well_formed =
        || ordinary(probe).filter(|(_, exchange)| Request::parse(exchange.request_pdu()).is_ok());
    let trailed: Vec<_> = well_formed()
        .filter(|(_, exchange)| exchange.reply.is_some() && !exchange.strays.is_empty())
        .collect();
    let outcome = trailed.first().map_or(Outcome::held(), |(index, exchange)| {
        let start = Bytes::from(&exchange.strays[..exchange.strays.len().min(16)]);
        let actual = format!(
            "{} more bytes ({start}), after {} of {} requests",
            exchange.strays.len(),
            trailed.len(),
            well_formed().count()
        );
        offence(probe, *index, Finding::new("nothing after the reply", actual))
    });
    outcome.unless_unseen(exercised.err())
}

/// The request may be any check's, so the counterexample carries it.
fn offence(probe: &Probe, index: usize, mut finding: Finding) -> Outcome {
    let exchange = &probe.link.log()[index];
    finding.unit = exchange.unit();
    finding.address =
        Request::parse(exchange.request_pdu()).ok().map(|request| request.span().address);
    Outcome {
        operations: vec![Operation::Send { frame: Bytes(exchange.request.clone()) }],
        ..Outcome::of([finding.shown_by([index])])
    }
}

/// Sends a counterexample's requests again, having journalled whatever they write.
pub async fn resend(probe: &mut Probe, operations: &[Operation]) -> Result<(), Stop> {
    for operation in operations {
        let Operation::Send { frame: Bytes(bytes) } = operation else { continue };
        let saved = Frame::view(bytes)
            .filter(|frame| frame.has_sound_header())
            .ok_or(Stop::inconclusive("the saved frame is not a request"))?;
        let written =
            Request::parse(saved.pdu).ok().filter(|request| request.is_write()).map(Request::span);
        // Only the checks of a write-only point know what state it is in, so the replay runs those.
        if written.is_some() && probe.profile.device.is_some() {
            continue;
        }
        let point = written.and_then(|span| probe.profile.point_at(span.table, span.address));
        match (point, write_reach(saved.pdu)) {
            (Some(id), _) => {
                if probe.profile.lease.as_ref().is_some_and(|lease| lease.is_moved_by(id)) {
                    configured_setpoint(probe).await?;
                }
                journal_point(probe, id).await?;
                journal_written(
                    probe,
                    probe.profile[id].span,
                    saved.pdu.get(6..).unwrap_or_default(),
                )?;
            }
            // The saved value was the scratch address's own at the time; the check writes today's.
            (None, Some(span)) if written.is_some() => {
                scratch(probe, span.table).await?;
                continue;
            }
            (None, Some(span)) => drop(scratch(probe, span.table).await?),
            (None, None) => {}
        }
        let keeps_its_unit = probe.profile.device.is_some()
            || probe.profile.firmware_field.is_some_and(|(unit, _)| unit == saved.header.unit);
        probe
            .link
            .ask(if keeps_its_unit { saved.header.unit } else { probe.unit }, saved.pdu)
            .await?;
    }
    Ok(())
}
