//! Requests that go unanswered. No response time is specified, so these only warn.

use std::time::Duration;

use super::discovery::a_read;
use super::traffic::exercise;
use super::{TCP_GUIDE, must};
use crate::checks::check::{Check, Period, Stage};
use crate::link::LinkError;
use crate::model::Finding;
use crate::model::observer::Answers;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::wire::Request;

/// The resolution of the measured quiet time.
const STEP: Duration = Duration::from_millis(250);

pub fn checks() -> Vec<Check> {
    let source = (TCP_GUIDE, "4.4.2");
    let first = "The first request on a new connection is answered.";
    let every = "Every well-formed request is answered within the timeout.";
    let answers = must("answers", every, source, exercise).only_should().in_stage(Stage::Traffic);
    let unseen = Stop::inconclusive("no plain request was sent");
    vec![
        must("first-request", first, source, first_request).only_should(),
        answers.observed(unseen, |timeout| Box::new(Answers::within(timeout))).during(Period::Run),
    ]
}

async fn first_request(probe: &mut Probe) -> Judged {
    let needed_at_contact = probe.quiet_time();
    if needed_at_contact.is_zero() {
        return Ok(Outcome::done());
    }
    let measured = measure_quiet_time(probe, needed_at_contact).await;
    let quiet = match &measured {
        Ok(Some((quiet, _))) => *quiet + STEP,
        Ok(None) => Duration::ZERO,
        Err(_) => needed_at_contact,
    };
    probe.set_quiet_time(quiet);
    Ok(probe.report(measured?.map(|(quiet, exchanges)| {
        let seconds = quiet.as_secs_f64();
        let actual = format!("no reply; it needs up to {seconds:.2} s of quiet after connecting");
        Finding::new("a reply", actual).shown_by(exchanges)
    })))
}

/// Reconnects and knocks until a request is answered. `None` if the very first one is.
async fn measure_quiet_time(
    probe: &mut Probe,
    at_most: Duration,
) -> Result<Option<(Duration, [usize; 2])>, Stop> {
    let pdu = Request::Read(a_read(probe).await?).encode();
    probe.set_quiet_time(Duration::ZERO);
    probe.disconnect();
    let mut knocks: Vec<usize> = Vec::new();
    let mut refusals = 0;
    while refusals < 8 && STEP * knocks.len() as u32 <= at_most + probe.timing().timeout {
        let frame = probe.frame(probe.unit, &pdu);
        match probe.send_within(frame, STEP).await {
            Ok(index) if !probe.log()[index].closed => knocks.push(index),
            Ok(_) | Err(LinkError::Connect(_)) => {
                refusals += 1;
                knocks.clear();
            }
            Err(error) => return Err(error.into()),
        }
        let log = probe.log();
        if let Some(&answered) =
            knocks.iter().find(|&&index| log[index].reply.is_some() || log[index].late)
        {
            return Ok((answered != knocks[0])
                .then(|| (log[answered].opening.unwrap_or(at_most), [knocks[0], answered])));
        }
    }
    Err(Stop::inconclusive("the new connection was not answered"))
}
