//! Sends one frame, probes the device, and tells what harm it came to.

use std::time::Duration;

use super::targets::{Target, is_watched};
use super::{Harm, Memory};
use crate::checks::modbus::BRIEF_WAIT;
use crate::link::{Denied, LinkError};
use crate::model::{Exchange, Finding, Snapshot, breaches};
use crate::probe::{Probe, Stop, require_no_new_rival};
use crate::profile::PointId;
use crate::safety::Change;
use crate::wire::{Bytes, Frame, Reply, Request, RequestFlaw, Span, describe_request, word_at};

const RECOVERY: Duration = Duration::from_secs(30);
/// How much longer than after a plain reconnect the probes have to fail, for the device to have
/// been away.
const AWAY: Duration = Duration::from_secs(1);

pub struct Incident {
    pub harm: Harm,
    pub finding: Finding,
}

pub struct Tester {
    pub targets: Vec<Target>,
    watched: Vec<PointId>,
    /// The watched values as they were when the targets were set.
    first: Watched,
    last: Watched,
    /// How long it turns connections away after any disconnect.
    usual_outage: Duration,
    /// The gap after which the device takes a new connection.
    reconnect_gap: Duration,
}

#[derive(Clone)]
struct Watched {
    points: Snapshot,
    /// The targets that are no points.
    raw: Vec<RawReading>,
}

#[derive(Clone)]
struct RawReading {
    span: Span,
    bytes: Option<Vec<u8>>,
    exchange: usize,
}

impl Tester {
    pub async fn new(probe: &mut Probe, targets: Vec<Target>) -> Result<Self, Stop> {
        probe.disconnect();
        let usual_outage = outage(probe, None)
            .await?
            .ok_or(Stop::inconclusive("the device does not take a new connection"))?;
        let survey = probe.survey().await?;

        let mut watched = probe.profile.ids_where(is_watched);
        watched.retain(|&id| survey.bytes(id).is_some() && !probe.profile.is_transient(id));
        probe.memory::<Memory>().could_see_state |=
            !watched.is_empty() || targets.iter().any(|target| !target.safe.is_empty());
        let first = look(probe, &watched, &targets).await?;
        let reconnect_gap = probe.reconnect_gap();
        Ok(Self { targets, watched, last: first.clone(), first, usual_outage, reconnect_gap })
    }

    /// Writes back whatever has moved and may be written. Returns whether anything was.
    pub async fn reset(&mut self, probe: &mut Probe) -> Result<bool, Stop> {
        let now = look(probe, &self.watched, &self.targets).await?;
        let first = &self.first;
        let points =
            self.watched.iter().filter(|&&id| now.points.bytes(id) != first.points.bytes(id));
        let points = points
            .filter_map(|&id| Some((probe.profile[id].span, first.points.bytes(id)?.to_vec())));
        let raw = first.raw.iter().zip(&now.raw).filter(|(first, now)| first.bytes != now.bytes);
        let raw = raw.filter_map(|(first, _)| Some((first.span, first.bytes.clone()?)));
        let is_ours = |span: Span| {
            probe
                .journalled(span)
                .is_some_and(|change| change.display.is_none() && !is_lapse(change))
                || self.targets.iter().any(|target| target.span == span)
        };
        let moved: Vec<(Span, Vec<u8>)> =
            points.chain(raw).filter(|(span, _)| is_ours(*span)).collect();
        for (span, bytes) in &moved {
            match probe.write_span(*span, bytes).await {
                Ok(_) | Err(LinkError::Denied(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        self.last =
            if moved.is_empty() { now } else { look(probe, &self.watched, &self.targets).await? };
        Ok(!moved.is_empty())
    }

    /// Waits and looks again, so that nothing which an earlier write set in motion is put down to
    /// the next frame.
    pub async fn let_settle(&mut self, probe: &mut Probe) -> Result<(), Stop> {
        probe.wait(probe.tolerance).await?;
        self.last = look(probe, &self.watched, &self.targets).await?;
        Ok(())
    }

    pub async fn outage(&self, probe: &mut Probe) -> Result<Option<Duration>, Stop> {
        probe.limit_reconnect_gap(self.reconnect_gap);
        let away = outage(probe, Some(self.reconnect_gap.max(AWAY))).await;
        probe.limit_reconnect_gap(self.reconnect_gap);
        away
    }

    /// Sends one frame, and gives the harm that it did. It is a skip if the guard does not let the
    /// frame through.
    pub async fn try_frame(
        &mut self,
        probe: &mut Probe,
        saved: &[u8],
    ) -> Result<Option<Incident>, Stop> {
        probe.settle_zeros().await?;
        require_no_new_rival(probe)?;
        let index = self.send(probe, saved).await?;
        let exchange = probe.log()[index].clone();
        let incident = |harm, expected: &str, actual: String| {
            let address = word_at(exchange.request_pdu(), 1);
            let expected = format!("{expected} after {}", describe_request(&exchange.request));
            let finding = Finding::new(expected, actual).shown_by([index]);
            Ok(Some(Incident { harm, finding: Finding { address, ..finding } }))
        };
        let answer = "an answer to a valid read";
        let Some(away) = self.outage(probe).await? else {
            let actual =
                format!("none for {} s, on new connections too", recovery(probe).as_secs());
            return incident(Harm::Hang, answer, actual);
        };
        if away > self.usual_outage * 2 + AWAY {
            let actual =
                format!("none for {:.0} s or more, and then it was back", away.as_secs_f64());
            return incident(Harm::Restart, answer, actual);
        }
        let before =
            std::mem::replace(&mut self.last, look(probe, &self.watched, &self.targets).await?);
        for id in probe.profile.heartbeats.iter().map(|rule| rule.point) {
            let now = &self.last.points;
            if now.number(id).zip(before.points.number(id)).is_some_and(|(now, then)| now < then) {
                let actual = format!("it started over at {}", now.show(id));
                return incident(Harm::Restart, &format!("{} to go on", probe.label(id)), actual);
            }
        }
        if matches!(exchange.parsed(), Some(Reply::Written)) {
            // What a legal write of an odd value does is judged by `run`; it must not stand.
            self.reset(probe).await?;
        } else if let Some(finding) = self.change(&before, &exchange)
            && exchange.parsed() != Some(Reply::Accepted)
            && (exchange.reply.is_some() || !exchange.is_write())
        {
            let finding = finding.shown_by([index]);
            return Ok(Some(Incident { harm: Harm::Corruption, finding }));
        }
        match bad_reply(&probe.log()[index]) {
            Some((expected, actual)) => incident(Harm::BadReply, &expected, actual),
            None => Ok(None),
        }
    }

    async fn send(&self, probe: &mut Probe, saved: &[u8]) -> Result<usize, Stop> {
        let view = Frame::view(saved);
        let pdu = view.map(|frame| frame.pdu).unwrap_or_default();
        let sent = match view.filter(|frame| frame.has_sound_header() && !is_of_unknown_length(pdu))
        {
            Some(_) => probe.ask(probe.unit, pdu).await,
            None => {
                let mut bytes = saved.to_vec();
                let transaction = probe.next_transaction().to_be_bytes();
                bytes.iter_mut().zip(transaction).for_each(|(byte, fresh)| *byte = fresh);
                bytes.get_mut(6).into_iter().for_each(|unit| *unit = probe.unit);
                probe.prove_alive().await?;
                let sent = probe.send_within(bytes, BRIEF_WAIT.min(probe.timing().timeout)).await;
                // What the device has left unread could turn the next read into a write.
                probe.disconnect();
                sent
            }
        };
        sent.map_err(|error| match error {
            LinkError::Denied(denied @ (Denied::Rival { .. } | Denied::InDoubt { .. })) => {
                denied.into()
            }
            LinkError::Denied(denied) => Stop::not_safe(denied.to_string()),
            other => other.into(),
        })
    }

    fn change(&self, before: &Watched, exchange: &Exchange) -> Option<Finding> {
        let (request, outcome) = (describe_request(&exchange.request), exchange.describe_outcome());
        let expected = |old: String| format!("{old}, as before {request} got {outcome}");
        let (old, new) = (&before.points, &self.last.points);
        let has_moved =
            |&&id: &&PointId| old.bytes(id).zip(new.bytes(id)).is_some_and(|(a, b)| a != b);
        let point = self.watched.iter().find(has_moved);
        let raw = before.raw.iter().zip(&self.last.raw).find_map(|(then, now)| {
            let (old, new) =
                then.bytes.as_deref().zip(now.bytes.as_deref()).filter(|(old, new)| old != new)?;
            let [old, new] = [old, new].map(|bytes| Bytes::from(bytes).to_string());
            Some(
                Finding::new(expected(old), new)
                    .at_address(now.span.address)
                    .shown_by([now.exchange]),
            )
        });
        // A float that is one bit off prints as it did.
        let shown = |seen: &Snapshot, id| {
            format!("{} ({})", seen.show(id), Bytes::from(seen.bytes(id).unwrap_or_default()))
        };
        point.map(|&id| new.finding(id, expected(shown(old, id))).got(shown(new, id))).or(raw)
    }
}

/// Whether a timer has ended what the point held. Writing that again would start the timer afresh.
fn is_lapse(change: &Change) -> bool {
    change.runs_out.as_ref().is_some_and(|end| end.instead == *change.holds())
}

fn is_of_unknown_length(pdu: &[u8]) -> bool {
    matches!(Request::parse(pdu), Err(RequestFlaw::Size | RequestFlaw::UnknownFunction))
}

/// What was expected and what came, if the reply is missing or malformed. Which exception is the
/// right one is judged by `run`.
fn bad_reply(exchange: &Exchange) -> Option<(String, String)> {
    let is_sound = Frame::view(&exchange.request).is_some_and(Frame::has_sound_header);
    if !is_sound || is_of_unknown_length(exchange.request_pdu()) || exchange.late {
        return None;
    }
    let owed =
        if Request::parse(exchange.request_pdu()).is_ok() { "a reply" } else { "an exception" };
    let (Some(reply), false) = (&exchange.reply, exchange.parsed() == Some(Reply::Accepted)) else {
        return Some((owed.into(), exchange.describe_outcome()));
    };
    let breach = breaches(&exchange.request, reply).into_iter().next()?;
    Some((breach.expected, breach.actual))
}

async fn look(probe: &mut Probe, watched: &[PointId], targets: &[Target]) -> Result<Watched, Stop> {
    let beats = probe.profile.heartbeats.iter().map(|rule| rule.point);
    let points = probe.snapshot(&watched.iter().copied().chain(beats).collect::<Vec<_>>()).await?;
    let mut raw = Vec::new();
    for target in targets.iter().filter(|target| target.point.is_none() && !target.safe.is_empty())
    {
        let call = probe.read(target.span).await?;
        let bytes = call.answer.data().map(<[u8]>::to_vec);
        raw.push(RawReading { span: target.span, bytes, exchange: call.exchange });
    }
    Ok(Watched { points, raw })
}

pub fn recovery(probe: &Probe) -> Duration {
    probe.site.settings.duration("recovery").unwrap_or(RECOVERY)
}

/// For how long probes go on failing; `None` if none is answered within the recovery time.
async fn outage(
    probe: &mut Probe,
    longest_gap: Option<Duration>,
) -> Result<Option<Duration>, Stop> {
    let none = Stop::inconclusive("the device has not answered any read with data");
    let (unit, span) = probe.known_read().ok_or(none)?;
    let clock = probe.clock();
    let mut first_failure = None;
    let mut away = Duration::ZERO;
    loop {
        // A longer pause could hide a whole restart.
        longest_gap.into_iter().for_each(|gap| probe.limit_reconnect_gap(gap));
        let frame = probe.frame(unit, &Request::Read(span).encode());
        let attempt = clock.unscaled() + probe.reconnect_wait();
        match probe.send(frame).await {
            Ok(index) if probe.log()[index].reply.is_some() => return Ok(Some(away)),
            // One lost request is no outage; after two the stream may be out of step.
            Ok(_) if first_failure.is_some() => probe.disconnect(),
            Ok(_) | Err(LinkError::Connect(_)) => {}
            Err(error) => return Err(error.into()),
        }
        away = attempt.saturating_sub(*first_failure.get_or_insert(attempt));
        if away >= recovery(probe) {
            return Ok(None);
        }
    }
}
