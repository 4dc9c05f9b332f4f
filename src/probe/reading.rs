//! Reads points in few requests, and narrows a refused block down to the points at fault.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Probe;
use super::planner::{plan_reads, seam};
use super::rival::require_no_new_rival;
use super::stop::Stop;
use crate::link::{Call, LinkError};
use crate::model::{Answer, Decoder, Snapshot};
use crate::profile::{PointId, Presence, Profile};
use crate::wire::{Reply, Request, Span};

/// How long a ramp is waited for, in tolerances.
const MOST_ROUNDS: u32 = 240;
const ROUNDS_BETWEEN: u32 = 4;
const LONG_BLOCK: usize = 6;

#[derive(Default)]
pub struct Reads {
    /// Blocks that are not worth asking for again.
    refused: BTreeSet<Span>,
    /// Optional points that cost a timeout each time, and any that cost the connection.
    silent: BTreeMap<PointId, Call>,
    pub survey: Option<Snapshot>,
    /// Readings that stand in for new ones, while many points are made ready at once.
    pub held: Option<Snapshot>,
    pub decoder: Decoder,
    pub counts: BTreeMap<PointId, u16>,
}

impl Probe {
    pub fn surveyed(&self) -> Option<&Snapshot> {
        self.learned.reads.survey.as_ref()
    }

    /// Every point that the firmware may have, as first seen.
    pub async fn survey(&mut self) -> Result<Snapshot, Stop> {
        if let Some(survey) = &self.learned.reads.survey {
            return Ok(survey.clone());
        }
        for mapper in self.mappers() {
            mapper.lay_out(self).await?;
        }
        let profile = self.profile.clone();
        let mut survey = self.snapshot(&profile.ids_where(|point| point.counted.is_none())).await?;
        let legal_count = |counter| Some((counter, survey.legal_count(counter)?));
        self.learned.reads.counts =
            profile.points.iter().filter_map(|point| legal_count(point.counted?.0)).collect();
        let repeats = self.snapshot(&profile.ids_where(|point| point.counted.is_some())).await?;
        survey.extend(repeats);
        let refused = Vec::from_iter(self.learned.reads.refused.iter().copied());
        if !self.site.is_image {
            Box::pin(self.look_for_a_read_limit(&survey, &refused)).await?;
            Box::pin(self.name_slow_points()).await?;
        }
        if let Some(profile) = survey.with_own_scales() {
            survey.reinterpret(profile);
            self.adopt(survey.profile.clone());
        }
        for mapper in self.mappers() {
            if let Some(profile) = mapper.interpret(&survey, &self.site.settings) {
                survey.reinterpret(profile);
                self.adopt(survey.profile.clone());
            }
            self.assume_firmware(mapper.firmware(&survey));
        }
        self.link.guard.start_from(&survey);
        Ok(self.learned.reads.survey.insert(survey).clone())
    }

    /// Reads these points. Points that the device need not have, by its version or its counts, are
    /// left out.
    pub async fn snapshot(&mut self, points: &[PointId]) -> Result<Snapshot, Stop> {
        let profile = self.profile.clone();
        let edition = self.edition();
        let is_due = |&id: &PointId| {
            edition.presence(&profile[id]) != Presence::Unspecified && !profile[id].write_only
        };

        if let Some(held) = &self.learned.reads.held
            && points.iter().copied().filter(is_due).all(|id| held.answer(id).is_some())
        {
            return Ok(held.clone());
        }
        let mut pending =
            plan_reads(&profile, self.version, points.iter().copied().filter(is_due).collect());
        pending.reverse();
        let mut snapshot = Snapshot::empty(profile.clone(), edition, self.link.clock.now());
        while let Some(mut block) = pending.pop() {
            let span = profile.span_of(&block);
            let seam = seam(&profile, &block);
            let mut call = match block[..] {
                [id] => Some(self.read_point(id).await?),
                _ if self.learned.reads.refused.contains(&span) => None,
                _ => {
                    let call = self.link.read(self.unit, span).await?;
                    let is_dead =
                        call.answer == Answer::Silent && is_silent_throughout(self, &block).await?;
                    Some(call).filter(|call| is_dead || call.answer.data().is_some())
                }
            };
            if call.is_none()
                && seam.is_none()
                && snapshot.edition.presence(&profile[block[0]]) == Presence::Unknown
            {
                call = absence_of(self, &block).await?;
            }
            match call {
                Some(call) => self.learned.reads.decoder.decode(
                    call.answer,
                    call.exchange,
                    span,
                    &block,
                    &mut snapshot,
                ),
                None => {
                    self.learned.reads.refused.insert(span);
                    pending.extend([block.split_off(seam.unwrap_or(block.len() / 2)), block]);
                }
            }
        }
        snapshot.at.end = self.link.clock.now();
        Ok(snapshot)
    }

    /// Reads the points and all around them once, for `work` that would look at each in turn. Its first write ends that.
    pub async fn with_one_look<T>(
        &mut self,
        points: &[PointId],
        work: impl AsyncFnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        self.survey().await?;
        let profile = self.profile.clone();
        let controls = points.iter().flat_map(|&id| profile.controls_with(id));
        let members = BTreeSet::from_iter(
            controls
                .flat_map(|control| control.points().into_iter().chain(control.shows))
                .chain(points.iter().copied()),
        );
        let around =
            BTreeSet::from_iter(members.into_iter().flat_map(|id| surroundings(&profile, id)));
        self.learned.reads.held = Some(self.glance_scaled(&Vec::from_iter(around)).await?);
        let done = work(self).await;
        self.learned.reads.held = None;
        done
    }

    /// Like `snapshot`, with the scale factors of the points.
    pub async fn snapshot_scaled(&mut self, points: &[PointId]) -> Result<Snapshot, Stop> {
        self.snapshot(&self.with_scales(points)).await
    }

    /// The points, and their scale factors.
    pub fn with_scales(&self, points: &[PointId]) -> Vec<PointId> {
        let scales =
            points.iter().filter_map(|&id| self.profile.holding(self.profile[id].scale_at?));
        points.iter().copied().chain(scales).collect()
    }

    /// How many requests it takes to read the points.
    pub fn requests_for(&self, points: &[PointId]) -> usize {
        plan_reads(&self.profile, self.version, points.iter().copied().collect()).len()
    }

    /// Reads one point in a request of its own. A required one gets a second chance.
    pub async fn read_point(&mut self, id: PointId) -> Result<Call, Stop> {
        if let Some(call) = self.learned.reads.silent.get(&id) {
            return Ok(call.clone());
        }
        let span = self.profile[id].span;
        let call = self.link.read(self.unit, span).await?;
        match (&call.answer, self.presence(id)) {
            (Answer::Refused(_), Presence::Required) => {
                return Ok(self.link.read(self.unit, span).await?);
            }
            (Answer::Silent, presence)
                if presence == Presence::Unknown || self.link.log()[call.exchange].closed =>
            {
                drop(self.learned.reads.silent.insert(id, call.clone()))
            }
            _ => {}
        }
        Ok(call)
    }

    /// Reads addresses that may well not be there, so that silence costs one timeout and is no
    /// finding.
    pub async fn read_if_there(
        &mut self,
        unit: u8,
        span: Span,
    ) -> Result<Option<Vec<u8>>, LinkError> {
        let index = self.link.ask(unit, &Request::Read(span).encode()).await;
        let index = match index {
            Err(LinkError::Unavailable(_)) => return Ok(None),
            index => index?,
        };
        self.link.set_aside(index);
        let exchange = &self.link.log()[index];
        if let Some(Reply::Data(data)) = exchange.parsed() {
            return Ok(Some(data.to_vec()));
        }
        if exchange.reply.is_none() {
            self.link.prove_alive().await?;
        }
        Ok(None)
    }

    /// Reads until `settled`, or until the tolerance has passed. Returns the last snapshot.
    pub async fn watch(
        &mut self,
        points: &[PointId],
        settled: impl FnMut(&Snapshot) -> bool,
    ) -> Result<Snapshot, Stop> {
        self.watch_for(self.tolerance, points, settled).await
    }

    pub async fn watch_for(
        &mut self,
        patience: Duration,
        points: &[PointId],
        mut settled: impl FnMut(&Snapshot) -> bool,
    ) -> Result<Snapshot, Stop> {
        let deadline = self.link.clock.now() + patience;
        loop {
            let snapshot = self.snapshot(points).await?;
            require_no_new_rival(self)?;
            if settled(&snapshot) || snapshot.at.start > deadline {
                return Ok(snapshot);
            }
            self.wait(self.tolerance / 10).await?;
        }
    }

    /// Like `watch`, but it goes on while `distance` keeps falling. `None` is no distance at all.
    ///
    /// `between` comes after each round, for a setpoint that would lapse.
    pub async fn watch_approach(
        &mut self,
        points: &[PointId],
        distance: impl Fn(&Snapshot) -> Option<f64>,
        between: impl AsyncFn(&mut Self) -> Result<(), Stop>,
    ) -> Result<Snapshot, Stop> {
        let mut nearest = f64::INFINITY;
        let mut progressed = self.link.clock.now();
        for round in 1..=MOST_ROUNDS {
            let last = self.watch(points, |seen| distance(seen).is_none()).await?;
            match distance(&last) {
                Some(now) if now < nearest => (nearest, progressed) = (now, last.at.end),
                Some(_) if last.at.end < progressed + self.settle() => {}
                _ => return Ok(last),
            }
            if round % ROUNDS_BETWEEN == 0 {
                between(self).await?;
            }
        }
        Err(Stop::inconclusive("the value is still changing"))
    }

    pub async fn read(&mut self, span: Span) -> Result<Call, LinkError> {
        self.link.read(self.unit, span).await
    }

    /// Whether a read of the span gives data.
    pub async fn can_read(&mut self, span: Span) -> Result<bool, LinkError> {
        Ok(self.read(span).await?.answer.data().is_some())
    }

    pub async fn pause_between_polls(&self) {
        self.link.clock.sleep(self.tolerance / 10).await;
    }
}

/// Whether no point of a block is answered. Each point of a silent block would cost timeouts, or
/// connections. So three stand for a long one.
async fn is_silent_throughout(probe: &mut Probe, block: &[PointId]) -> Result<bool, Stop> {
    if block.len() < LONG_BLOCK {
        return Ok(false);
    }
    for place in [0, block.len() / 2, block.len() - 1] {
        if probe.read_point(block[place]).await?.answer != Answer::Silent {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The read that shows a whole block to be absent, if it is. A run of optional points that lacks
/// both its ends is taken to be absent as a whole.
async fn absence_of(probe: &mut Probe, block: &[PointId]) -> Result<Option<Call>, Stop> {
    let first = probe.read_point(block[0]).await?;
    let is_absent = first.answer.data().is_none()
        && probe.read_point(block[block.len() - 1]).await?.answer.data().is_none();
    Ok(is_absent.then_some(first))
}

/// Reads the point, and all that bears on whether it is in effect.
pub async fn look_around(probe: &mut Probe, id: PointId) -> Result<Snapshot, Stop> {
    probe.glance(&Vec::from_iter(surroundings(&probe.profile, id))).await
}

/// The point, and all that bears on whether it is in effect.
pub fn surroundings(profile: &Profile, id: PointId) -> impl Iterator<Item = PointId> + use<> {
    let on_write = &profile[id].on_write;
    let rival = profile.rival_form(id);
    let rival_shows = rival.and_then(|rival| profile[rival].on_write.shows);
    [Some(id), on_write.shows, profile[id].selector(), on_write.neutral, rival, rival_shows]
        .into_iter()
        .flatten()
}
