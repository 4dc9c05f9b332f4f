//! Polls a unit, keeping the last reading of each point and the first finding of each kind on it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Concern;
use crate::link::Latency;
use crate::model::{Availability, Count, Finding, Snapshot};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

/// The exchanges of this many polls are kept as evidence.
const MOST_KEPT: u32 = 32;
/// No counter gains this many counts between its first and the next poll.
const LEAP: f64 = 10_000.0;
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Watch {
    pub(super) polls: u64,
    pub ran_its_time: bool,
    pub(super) latency: Latency,
    /// Each with how often it happened.
    pub(super) findings: BTreeMap<(Concern, Option<PointId>), (Finding, u64)>,
    /// What some point has given a chance to go wrong.
    pub(super) exercised: BTreeSet<Concern>,
    tracks: BTreeMap<PointId, Track>,
    kept: u32,
    has_news: bool,
}

#[derive(Default)]
struct Track {
    had_value: Option<bool>,
    flips: u32,
    /// The last bytes that held a value, and since when.
    steady: Option<(Vec<u8>, Duration)>,
    /// The last count above zero.
    count: Option<Count>,
    is_at_zero: bool,
}

pub async fn poll(probe: &mut Probe) {
    let mark = probe.link.log().len();
    let polled = read_for_soak(probe).await;
    let mut watch: Watch = std::mem::take(probe.memory());
    let log = &probe.link.log()[mark..];
    watch.latency.add(probe.link.clock, log);
    let is_first = watch.polls == 0;
    let lapse = log
        .iter()
        .position(|exchange| exchange.reply.is_none() || exchange.opening.is_some() && !is_first);
    let when = format!("at {} s", probe.link.clock.now().as_secs());
    let trouble = match (&polled, lapse) {
        (_, Some(place)) if log[place].reply.is_some() => {
            Some("the connection had been closed".into())
        }
        (_, Some(place)) => Some(log[place].describe_outcome()),
        (Err(stop), None) => Some(stop.reason()),
        (Ok(_), None) => None,
    };
    if let Some(trouble) = trouble {
        watch.note(Concern::Connection, None, || {
            Finding::new("a reply on the open connection", format!("{trouble} {when}"))
                .shown_by(lapse.map(|place| mark + place))
        });
    }
    if let Ok(snapshot) = polled {
        watch.polls += 1;
        snapshot.profile.ids().for_each(|id| watch.follow(&snapshot, id));
    }
    match std::mem::take(&mut watch.has_news) {
        true => watch.kept += 1,
        false => probe.link.forget_from(mark),
    }
    *probe.memory() = watch;
}

async fn read_for_soak(probe: &mut Probe) -> Result<Snapshot, Stop> {
    if probe.link.is_lost() {
        probe.link.regain(PATIENCE).await?;
    }
    let survey = probe.survey().await?;
    let is_watched =
        |&id: &PointId| survey.bytes(id).is_some() && survey.profile[id].optional_from.is_none();
    let points: Vec<PointId> = survey.profile.ids().filter(is_watched).collect();
    if points.is_empty() {
        probe.link.prove_alive().await?;
    }
    probe.snapshot(&points).await
}

impl Watch {
    fn note(&mut self, concern: Concern, id: Option<PointId>, finding: impl FnOnce() -> Finding) {
        let first = || {
            let mut finding = finding();
            self.has_news = self.kept < MOST_KEPT;
            finding.exchanges.retain(|_| self.has_news);
            (finding, 0)
        };
        self.findings.entry((concern, id)).or_insert_with(first).1 += 1;
    }

    fn follow(&mut self, now: &Snapshot, id: PointId) {
        let Some(state) = now.availability(id).filter(|&state| state != Availability::Unknown)
        else {
            return;
        };
        let mut track = self.tracks.remove(&id).unwrap_or_default();
        let point = &now.profile[id];
        let mut judge = |concern, is_broken: bool, expected: &dyn Fn() -> String| {
            self.exercised.insert(concern);
            if is_broken {
                let finding = || now.finding(id, expected());
                self.note(concern, Some(id), || Finding {
                    actual: format!("{} at {} s", finding().actual, now.at.start.as_secs()),
                    ..finding()
                });
            }
        };
        let count = now.count(id);
        if let Some(count) = count {
            let was_at_zero = std::mem::replace(&mut track.is_at_zero, count.value == 0.0);
            let last = track.count;
            let before = || {
                format!("at least {}, as before", point.show(last.map_or(0.0, |last| last.value)))
            };
            let has_woken = was_at_zero && last.is_none() && count.value >= LEAP * count.step;
            let has_fallen = last.is_some_and(|last| last.fell_to(count));
            judge(Concern::DropsToZero, has_fallen && track.is_at_zero && !was_at_zero, &before);
            judge(Concern::DropsToZero, has_woken, &|| {
                "no leap from the 0 that it read before".into()
            });
            judge(Concern::Falls, has_fallen && !track.is_at_zero, &before);
            track.count = Some(count).filter(|_| !track.is_at_zero).or(last);
        } else {
            // Going once may be nightfall.
            let has_value = state >= Availability::Readable;
            let has_flipped =
                track.had_value.replace(has_value).is_some_and(|had| had != has_value);
            track.flips = track.flips.saturating_add(has_flipped.into());
            judge(Concern::Flickers, has_flipped && track.flips > 1, &|| {
                if has_value { "still no value" } else { "a value, as before" }.into()
            });
        }
        if let Some(bytes) = now.bytes(id).filter(|_| state == Availability::Value) {
            let (old, since) = track.steady.get_or_insert_with(|| (bytes.to_vec(), now.at.end));
            let has_moved = old != bytes;
            let before = || format!("{}, as before", point.show_bytes(old));
            match point.tier {
                None if point.is_static => judge(Concern::StaticMoves, has_moved, &before),
                None if point.is_scale_factor => judge(Concern::ScaleMoves, has_moved, &before),
                _ => {}
            }
            let within =
                now.profile.heartbeats.iter().find(|rule| rule.point == id).map(|rule| rule.within);
            let has_stalled =
                within.is_some_and(|within| !has_moved && now.at.start > *since + within);
            within.into_iter().for_each(|within| {
                judge(Concern::Stalls, has_stalled, &|| {
                    format!("a new value within {} s", within.as_secs())
                })
            });
            if has_moved || has_stalled {
                track.steady = Some((bytes.to_vec(), now.at.end));
            }
        }
        self.tracks.insert(id, track);
    }
}
