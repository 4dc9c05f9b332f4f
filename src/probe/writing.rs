//! Journalled writes, and watching them take effect.

use std::collections::BTreeSet;

use super::Probe;
use super::fit::require_fit;
use super::journalling::{journal_fragile, journal_point, take_control};
use super::lapse::keep_short;
use super::reading::look_around;
use super::rival::{mind_rival, require_no_rival};
use super::skip::Skip;
use super::stop::Stop;
use crate::codec::shows;
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::profile::{PointId, Presence, Tier};
use crate::safety::{Assignment, LiveSetpoint, settle_zeros};
use crate::wire::{Request, Table};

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
        let guard = &self.link.guard;
        let used = |&id: &PointId| {
            guard
                .writable(self.unit, self.profile[id].span)
                .map_or(0, |writable| guard.wear.tests(writable))
        };
        let needed =
            points.iter().map(used).max().unwrap_or_default() as usize + count * PLAYS_TO_CONFIRM;
        guard.policy.max_writes.is_none_or(|most| needed <= most as usize)
    }

    /// Journals the old value if this is the first write, then writes.
    pub async fn write(&mut self, id: PointId, value: f64) -> Result<Call, Stop> {
        let span = self.profile[id].span;
        let bytes = self.prepare_write(id, value).await?;
        let call = match span.table {
            Table::Coil if self.profile[id].write_only => {
                self.link
                    .call(self.unit, Request::WriteCoil { address: span.address, on: value != 0.0 })
                    .await?
            }
            _ => self.send_write(span, &bytes).await?,
        };
        let is_live = self.live().is_some_and(|live| live.setpoint.write == id && live.works);
        if is_live && matches!(call.answer, Answer::Refused(_)) {
            self.learned.rival.note_refusal();
        }
        Ok(call)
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

    /// Journals and prepares the points of one write request.
    pub async fn prepare_writes(&mut self, writes: &[Assignment]) -> Result<(), Stop> {
        let profile = self.profile.clone();
        let tier = |id: PointId| profile[id].tier.unwrap_or(Tier::Actuate);
        writes.iter().try_for_each(|&(id, _)| self.link.guard.require(tier(id)))?;
        Box::pin(require_fit(self)).await?;
        Box::pin(settle_zeros(&mut self.link)).await?;
        for &(id, _) in writes {
            self.link.guard.require_no_rival(self.unit, profile[id].span)?;
        }
        self.protection()?.judge_values(writes)?;
        Box::pin(journal_fragile(self)).await?;
        for &(id, _) in writes {
            before_write(self, id).await?;
            Box::pin(journal_point(self, id)).await?;
            Box::pin(take_control(self, id)).await?;
        }
        // Taking a control over may have shown a limit in force.
        self.protection()?.judge_values(writes)?;
        for &(id, value) in writes {
            Box::pin(prime(self, id, value)).await?;
        }
        Box::pin(keep_short(self, writes)).await?;
        self.learned.reads.held = None;
        let now = self.link.clock.now();
        for &(id, value) in writes {
            if let Some(live) = self.live().filter(|live| live.setpoint.write == id).cloned() {
                self.learned.rival.note_write(&live, live.level(value), now);
            }
        }
        self.learned.writes += writes.len() as u64;
        Ok(())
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

/// Looks before writing a setpoint, so that another controller's is not overwritten unseen.
async fn before_write(probe: &mut Probe, id: PointId) -> Result<(), Stop> {
    let Some(live) = probe.live().filter(|live| live.control.is_started_by(id)).cloned() else {
        return Ok(());
    };
    require_no_rival(probe)?;
    if live.setpoint.write == id {
        let snapshot = probe.snapshot(&live.watched).await?;
        mind_rival(probe, &snapshot, true)?;
    }
    Ok(())
}

/// Gives a point a harmless value before a switch selects it, if it holds none or a forbidden one.
async fn prime(probe: &mut Probe, switch: PointId, value: f64) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    for (id, when) in
        profile.switched_by(switch).into_iter().filter(|(_, when)| when.is.contains(&value))
    {
        let point = &profile[id];
        let is_second_form = point.on_write.form_of.is_some() && profile.rival_form(id).is_some();
        let is_forbidden = probe.protection()?.holds_forbidden_value(id);
        if is_second_form
            || probe.presence(id) == Presence::Unspecified
            || !is_forbidden && !is_blank_at_first(probe, id).await?
        {
            continue;
        }
        let found = look_around(probe, id).await?;
        let neutral =
            point.on_write.neutral.and_then(|neutral| found.number(neutral)).or(point.default);
        let is_idle = !when.is_met_by(found.number(when.point))
            && (is_forbidden || found.number(id).is_none_or(|value| value == 0.0));
        let Some(harmless) = neutral
            .map(|neutral| point.nearest_inside(probe.room(id, neutral), neutral))
            .filter(|&harmless| {
                is_idle && found.bytes(id).is_some() && found.number(id) != Some(harmless)
            })
        else {
            continue;
        };
        let write = probe.write(id, harmless).await?;
        if is_forbidden && write.answer == Answer::Written {
            probe.watch(&[id], |seen| shows(seen.number(id), harmless)).await?;
        }
    }
    Ok(())
}

async fn is_blank_at_first(probe: &mut Probe, id: PointId) -> Result<bool, Stop> {
    Ok(probe.survey().await?.number(id).is_none_or(|value| value == 0.0))
}
