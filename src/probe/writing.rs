//! Journalled writes, and watching them take effect.

use std::collections::BTreeSet;

use super::Probe;
use super::skip::Skip;
use super::stop::Stop;
use crate::codec::shows;
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::profile::PointId;
use crate::safety::LiveSetpoint;

/// A sequence that fails is played again, up to three times.
const PLAYS_TO_CONFIRM: usize = 4;

#[derive(Clone)]
pub struct Subject {
    pub write: PointId,
    /// Where a written value shows when it is in effect: often the point itself.
    pub shows: PointId,
    pub watched: Vec<PointId>,
    /// Two legal values that disturb the plant little, and differ from what it holds.
    pub test_values: [f64; 2],
    /// Why its effect cannot be seen, which leaves only its own register to go by.
    pub unseen: Option<Skip>,
}

impl Subject {
    /// A point that is judged by its own register alone.
    pub fn stored(id: PointId, test_values: [f64; 2]) -> Self {
        Self { write: id, shows: id, watched: vec![id], test_values, unseen: None }
    }

    /// A subject for putting one value into effect.
    pub fn of_switch(profile: &crate::profile::Profile, id: PointId, value: f64) -> Self {
        let shows = profile[id].on_write.shows.unwrap_or(id);
        Self { write: id, shows, watched: vec![id, shows], test_values: [value; 2], unseen: None }
    }

    pub fn of_setpoint(live: &LiveSetpoint) -> Self {
        Self {
            write: live.setpoint.write,
            shows: live.setpoint.shows,
            watched: live.watched.clone(),
            test_values: [live.value(live.levels[0]), live.value(live.levels[1])],
            unseen: None,
        }
    }
}

/// One write, and what came of it.
pub struct WriteTrial {
    pub value: f64,
    pub write: Call,
    pub last: Snapshot,
    pub stored: bool,
    pub shown: bool,
}

impl WriteTrial {
    pub fn worked(&self) -> bool {
        self.stored && self.shown && !self.was_refused()
    }

    pub fn was_refused(&self) -> bool {
        matches!(self.write.answer, Answer::Refused(_))
    }

    pub fn finding(&self, probe: &Probe, subject: &Subject, at: PointId) -> Finding {
        let value = probe.profile[subject.write].show(self.value);
        match self.write.answer {
            Answer::Written => self.last.finding(
                at,
                format!("{value}, as written to {}", probe.profile[subject.write].span.address),
            ),
            ref other => {
                Finding::new(format!("a write of {value} to be accepted"), other.to_string())
                    .at(&probe.profile[subject.write])
            }
        }
        .shown_by([self.write.exchange])
    }
}

impl Probe {
    /// Stops if the value may not be written, as far as that can be told before the writes that
    /// would lead up to it.
    pub fn may_write(&self, id: PointId, value: f64) -> Result<(), Stop> {
        Ok(self.protection()?.judge_values(&[(id, value)])?)
    }

    /// Whether `max-writes` leaves so many more for each of the points, and enough to confirm a failure.
    pub fn has_writes_left(&self, points: &[PointId], count: usize) -> bool {
        let guard = self.guard();
        let used = |&id: &PointId| {
            guard
                .writable(self.unit, self.profile[id].span)
                .map_or(0, |writable| guard.wear().tests(&writable))
        };
        let needed =
            points.iter().map(used).max().unwrap_or_default() as usize + count * PLAYS_TO_CONFIRM;
        guard.policy().max_writes.is_none_or(|most| needed <= most as usize)
    }

    /// Journals the old value if this is the first write, then writes.
    pub async fn write(&mut self, id: PointId, value: f64) -> Result<Call, Stop> {
        self.prepare_writes(&[(id, value)]).await?;
        self.send_value(id, value).await
    }

    /// Makes a write that leads up to a test, and returns its exchange. It is a skip unless the
    /// write is acknowledged.
    pub async fn write_step(&mut self, id: PointId, value: f64) -> Result<usize, Stop> {
        match self.write(id, value).await? {
            call if call.answer == Answer::Written => Ok(call.exchange),
            call => Err(Stop::refused_step(&self.profile[id], value, &call.answer)),
        }
    }

    /// Does all of `write` but the sending. Returns the bytes to send.
    pub async fn prepare_write(&mut self, id: PointId, value: f64) -> Result<Vec<u8>, Stop> {
        self.prepare_writes(&[(id, value)]).await?;
        Ok(self.profile[id].format.encode(value))
    }

    /// Writes numbers to neighbouring points in one request.
    pub async fn write_values(&mut self, values: &[(PointId, f64)]) -> Result<Call, Stop> {
        let encoded = values.iter().map(|&(id, value)| (id, self.profile[id].format.encode(value)));
        self.write_together(&Vec::from_iter(encoded)).await
    }

    /// Writes neighbouring points in one request.
    pub async fn write_together(&mut self, values: &[(PointId, Vec<u8>)]) -> Result<Call, Stop> {
        let profile = self.profile.clone();
        let data = values.iter().flat_map(|(_, bytes)| bytes.clone()).collect::<Vec<u8>>();
        let first =
            &profile[values.first().ok_or(Stop::not_applicable("there is nothing to write"))?.0];
        let number = |(id, bytes): &(PointId, Vec<u8>)| {
            (*id, profile[*id].format.number(bytes).unwrap_or(f64::NAN))
        };
        self.prepare_writes(&Vec::from_iter(values.iter().map(number))).await?;
        self.send_write(first.span.with_quantity(data.len() as u16 / 2), &data).await
    }

    /// Writes neighbouring points in one request, and waits for each value to show in its `places`.
    /// Also returns the points whose values have.
    pub async fn try_values(
        &mut self,
        values: &[(PointId, f64)],
        places: impl Fn(PointId) -> Vec<PointId>,
    ) -> Result<(Call, BTreeSet<PointId>), Stop> {
        let write = self.write_values(values).await?;
        if write.answer != Answer::Written {
            return Ok((write, BTreeSet::new()));
        }
        let taken = |seen: &Snapshot| {
            let is_shown = |&&(id, value): &&(PointId, f64)| {
                places(id).into_iter().all(|place| shows(seen.number(place), value))
            };
            BTreeSet::from_iter(values.iter().filter(is_shown).map(|&(id, _)| id))
        };
        let watched = Vec::from_iter(values.iter().flat_map(|&(id, _)| places(id)));
        let last = self.watch(&watched, |seen| taken(seen).len() == values.len()).await?;
        Ok((write, taken(&last)))
    }

    /// Writes, then waits for the value to show and to read back.
    pub async fn try_value(&mut self, subject: &Subject, value: f64) -> Result<WriteTrial, Stop> {
        let write = self.write(subject.write, value).await?;
        let refused = matches!(write.answer, Answer::Refused(_));
        let mut stored = false;
        let mut shown = false;
        let last = self
            .watch(&subject.watched, |snapshot| {
                stored |= shows(snapshot.number(subject.write), value);
                shown |= shows(snapshot.number(subject.shows), value);
                refused || stored && shown
            })
            .await?;
        if stored && shown {
            self.learned.lag = self.learned.lag.max(last.at.start.saturating_sub(write.at.end));
        }
        Ok(WriteTrial { value, write, last, stored, shown })
    }

    /// Like `establish`, for a value that has to show. If it twice does not, that is reported, unless
    /// another check reports it.
    pub async fn establish_or_report(&mut self, subject: &Subject, value: f64) -> Result<(), Stop> {
        if self.try_value(subject, value).await?.shown {
            return Ok(());
        }
        self.note_doubt();
        let trial = self.try_value(subject, value).await?;
        let point = &self.profile[subject.write];
        if trial.shown {
            Ok(())
        } else if trial.write.answer == Answer::Written {
            let finding = trial.finding(self, subject, subject.shows);
            self.report([finding.unless_told_at([point, &self.profile[subject.shows]])]);
            Err(Stop::failed_elsewhere(format!(
                "what is written to {} does not read back or does not show",
                point.label()
            )))
        } else {
            Err(Stop::refused_step(point, value, &trial.write.answer))
        }
    }

    /// Puts a value into effect as a step towards something else, which fails to be a test if it won't.
    pub async fn establish(&mut self, subject: &Subject, value: f64) -> Result<Call, Stop> {
        for attempt in 0..2 {
            let write = self.write(subject.write, value).await?;
            let displays = |snapshot: &Snapshot| shows(snapshot.number(subject.shows), value);
            let last = self.watch(&subject.watched, displays).await?;
            if displays(&last) {
                if attempt > 0 {
                    self.note_doubt();
                }
                self.learned.lag = self.learned.lag.max(last.at.start.saturating_sub(write.at.end));
                return Ok(write);
            }
        }
        let point = &self.profile[subject.write];
        Err(Stop::inconclusive(format!(
            "a valid write of {} to {} does not read back",
            point.show(value),
            point.label()
        )))
    }
}
