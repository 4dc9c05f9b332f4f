//! Requests that go unanswered. No response time is specified, so these only warn.

use std::collections::BTreeSet;
use std::time::Duration;

use super::discovery::a_read;
use super::{TCP_GUIDE, must, traffic};
use crate::checks::check::{Check, Stage};
use crate::checks::outcome::{Judged, Outcome};
use crate::link::LinkError;
use crate::model::{Exchange, Finding};
use crate::probe::{Probe, Stop};
use crate::wire::Request;

/// The resolution of the measured quiet time.
const STEP: Duration = Duration::from_millis(250);

pub fn checks() -> Vec<Check> {
    let source = (TCP_GUIDE, "4.4.2");
    vec![
        must(
            "first-request",
            "The first request on a new connection is answered.",
            source,
            first_request,
        )
        .only_should(),
        must(
            "answers",
            "Every well-formed request is answered within the timeout.",
            source,
            answers,
        )
        .only_should()
        .in_stage(Stage::Traffic),
    ]
}

async fn first_request(probe: &mut Probe) -> Judged {
    let needed_at_contact = probe.link.quiet;
    if needed_at_contact.is_zero() {
        return Ok(Outcome::held());
    }
    let measured = measure_quiet_time(probe, needed_at_contact).await;
    probe.link.quiet = match &measured {
        Ok(Some((quiet, _))) => *quiet + STEP,
        Ok(None) => Duration::ZERO,
        Err(_) => needed_at_contact,
    };
    Ok(Outcome::of(measured?.map(|(quiet, exchanges)| {
        let actual = format!(
            "no reply; it needs up to {:.2} s of quiet after connecting",
            quiet.as_secs_f64()
        );
        Finding::new("a reply", actual).shown_by(exchanges)
    })))
}

/// Reconnects and knocks until a request is answered. `None` if the very first one is.
async fn measure_quiet_time(
    probe: &mut Probe,
    at_most: Duration,
) -> Result<Option<(Duration, [usize; 2])>, Stop> {
    let pdu = Request::Read(a_read(probe).await?).encode();
    probe.link.quiet = Duration::ZERO;
    probe.link.disconnect();
    let mut knocks: Vec<usize> = Vec::new();
    let mut refusals = 0;
    while refusals < 8 && STEP * knocks.len() as u32 <= at_most + probe.link.timing.timeout {
        let frame = probe.link.frame(probe.unit, &pdu);
        match probe.link.send_within(frame, STEP).await {
            Ok(index) if !probe.link.log()[index].closed => knocks.push(index),
            Ok(_) | Err(LinkError::Connect(_)) => {
                refusals += 1;
                knocks.clear();
            }
            Err(error) => return Err(error.into()),
        }
        let log = probe.link.log();
        if let Some(&answered) =
            knocks.iter().find(|&&index| log[index].reply.is_some() || log[index].late)
        {
            return Ok((answered != knocks[0])
                .then(|| (log[answered].opening.unwrap_or(at_most), [knocks[0], answered])));
        }
    }
    Err(Stop::inconclusive("the new connection was not answered"))
}

/// A request that never gets a reply is some other check's business.
async fn answers(probe: &mut Probe) -> Judged {
    let exercised = traffic::exercise(probe).await;
    let plain = |exchange: &Exchange| {
        exchange.opening.is_none() && Request::parse(exchange.request_pdu()).is_ok()
    };
    let counted: Vec<_> = traffic::ordinary(probe)
        .filter(|(_, exchange)| plain(exchange) && !exchange.closed)
        .collect();
    let answerable: BTreeSet<_> = counted
        .iter()
        .filter(|(_, exchange)| exchange.reply.is_some() || exchange.late)
        .map(|(_, exchange)| (exchange.unit(), exchange.request_pdu().get(..5)))
        .collect();
    let missed: Vec<_> = counted
        .iter()
        .filter(|(_, exchange)| {
            (exchange.reply.is_none() || exchange.cut_short)
                && answerable.contains(&(exchange.unit(), exchange.request_pdu().get(..5)))
        })
        .collect();
    let finding = missed.first().map(|(index, exchange)| {
        let expected =
            format!("a reply within {}", humantime::format_duration(probe.link.timing.timeout));
        Finding::new(
            expected,
            format!(
                "{}, for {} of {} requests",
                exchange.describe_outcome(),
                missed.len(),
                counted.len()
            ),
        )
        .shown_by([*index])
    });
    Outcome::of(finding)
        .noting(format!("{} requests", counted.len()))
        .unless_unseen(exercised.err())
}
