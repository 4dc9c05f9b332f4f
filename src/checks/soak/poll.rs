//! Reads every point of a unit once more, and notes how the link held.

use std::time::Duration;

use crate::link::Latency;
use crate::model::Finding;
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Polls {
    pub(super) answered: u64,
    pub ran_their_time: bool,
    pub(super) latency: Latency,
    /// The unit that is polled in place of this one, which has nothing to read.
    pub(super) through: Option<u8>,
    /// The first trouble with the connection, and in how many polls there was any.
    pub(super) trouble: Option<(Finding, u64)>,
}

/// Polls the unit once. Returns the exchange that shows the first trouble with the connection, once
/// there is one.
pub async fn poll(probe: &mut Probe) -> Option<usize> {
    let mark = probe.log().next_number();
    let idle_closes = probe.quirks().idle_closes;
    let polled = read_watched(probe).await;
    let is_idle_close = probe.quirks().idle_closes > idle_closes;
    let mut polls: Polls = std::mem::take(probe.memory());
    let sent = probe.log().since(mark);
    polls.latency.add(probe.clock(), sent);
    polls.through = sent.last().and_then(|exchange| exchange.unit()).or(polls.through);
    let lapse = sent.iter().position(|exchange| {
        let may_close = probe.quirks().closes_after_reply || is_idle_close;
        exchange.reply.is_none() && !exchange.unusual
            || exchange.opening.is_some() && polls.answered > 0 && !may_close
    });
    let trouble = match lapse.map(|place| &sent[place]) {
        Some(exchange) if exchange.reply.is_some() => Some("the connection had been closed".into()),
        Some(exchange) => Some(exchange.describe_outcome()),
        None => polled.as_ref().err().map(Stop::reason),
    };
    if let Some(trouble) = trouble {
        let actual = format!("{trouble} at {} s", probe.now().as_secs());
        let unit = lapse.and_then(|place| sent[place].unit());
        let finding = Finding { unit, ..Finding::new("a reply on the open connection", actual) }
            .shown_by(lapse.map(|place| mark + place))
            .caused_by(trouble);
        let (_, times) = polls.trouble.get_or_insert((finding, 0));
        *times += 1;
    }
    polls.answered += u64::from(polled.is_ok() && !sent.is_empty());
    let evidence =
        polls.trouble.as_ref().and_then(|(finding, _)| finding.exchanges.first().copied());
    *probe.memory() = polls;
    evidence
}

async fn read_watched(probe: &mut Probe) -> Result<(), Stop> {
    if probe.is_lost() {
        probe.regain(PATIENCE).await?;
    }
    let survey = probe.survey().await?;
    let is_watched =
        |&id: &PointId| survey.bytes(id).is_some() && survey.profile[id].optional_from.is_none();
    let points: Vec<PointId> = survey.profile.ids().filter(is_watched).collect();
    if points.is_empty() {
        probe.prove_alive().await?;
    }
    probe.snapshot(&points).await.map(drop)
}
