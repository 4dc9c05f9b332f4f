//! Plays writes and reads on the device, and has the model judge each reply.

use std::collections::BTreeMap;
use std::time::Duration;

use super::blocks::request;
use super::stuck::Garbled;
use super::subjects::{Manner, Subjects, assignments};
use crate::checks::property::{Failure, Sequence};
use crate::link::Call;
use crate::model::{Answer, Breach, Broken, Duty, Operation, SettingsModel, Snapshot, Written};
use crate::probe::{Probe, Stop, Subject, length_now};
use crate::profile::PointId;
use crate::safety::{Assignment, Change};
use crate::wire::{Reply, Request, function, pack_bits, write_reach};

const READS_PER_DISPLAY: usize = 4;

/// Which settings read wrongly.
pub struct Symptom {
    /// The breaches, the worst first. Never empty.
    pub broken: Vec<Broken>,
    /// The read that showed them.
    pub seen: Snapshot,
    /// How long the sequence had been playing.
    pub took: Duration,
    /// The exchanges of its writes.
    writes: Vec<usize>,
}

impl Symptom {
    pub fn is_side_effect(&self) -> bool {
        self.broken[0].breach == Breach::SideEffect
    }

    /// The settings that have moved although nothing was written to them.
    pub fn moved(&self) -> impl Iterator<Item = PointId> {
        let moved = self.broken.iter().filter(|broken| broken.breach == Breach::SideEffect);
        moved.map(|broken| broken.id)
    }

    /// The failure at the first of its breaches.
    pub fn into_failure(self, operations: Sequence) -> Failure<Self> {
        let finding = self.broken[0].finding.clone().shown_by(self.writes.iter().copied());
        Failure::new(self, operations, finding)
    }
}

pub struct Player<'a> {
    pub subjects: &'a Subjects,
    pub model: SettingsModel,
    /// Why a write was left out, if one was.
    pub denial: Option<String>,
    /// A point that took a write only the second time.
    pub lost: Option<PointId>,
    /// Whether the displays are read only now and then, since they take requests of their own.
    pub is_sparing: bool,
    reads: usize,
    /// The writes since the last read that settled them, by their exchanges.
    sent: BTreeMap<usize, Operation>,
    /// The number of the first exchange that has not been looked at yet.
    followed: usize,
    last_setpoint: Duration,
    /// When each point last took a write, for those that are timers.
    written_at: BTreeMap<PointId, Duration>,
}

impl<'a> Player<'a> {
    pub fn new(probe: &Probe, subjects: &'a Subjects) -> Self {
        let Subjects { found, watched, related, .. } = subjects;
        let model = SettingsModel::new(found.clone(), watched, related.clone(), probe.tolerance);
        let followed = probe.log().next_number();
        Self {
            subjects,
            model,
            denial: None,
            lost: None,
            is_sparing: false,
            reads: 0,
            sent: BTreeMap::new(),
            followed,
            last_setpoint: Duration::ZERO,
            written_at: BTreeMap::new(),
        }
    }

    pub async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Option<Failure<Symptom>>, Stop> {
        let started = probe.now();
        let mut exchanges = Vec::new();
        for (place, operation) in operations.iter().enumerate() {
            probe.wait(operation.waited()).await?;
            let judged = match operation {
                Operation::Wait { .. } => None,
                Operation::Read => self.read(probe, self.model.unsettled()).await?,
                Operation::ReadAll => self.read(probe, self.subjects.watched.clone()).await?,
                Operation::WritePoints { .. } => match self.look_before(probe, operation).await? {
                    None => {
                        exchanges.extend(self.write(probe, operation).await?);
                        None
                    }
                    broken => broken,
                },
                _ => return Err(Stop::misplaced(operation)),
            };
            if let Some((broken, seen)) = judged {
                let took = probe.now() - started;
                let symptom = Symptom { broken, seen, took, writes: exchanges };
                let last =
                    if symptom.is_side_effect() { Operation::ReadAll } else { Operation::Read };
                return Ok(Some(symptom.into_failure([&operations[..place], &[last]].concat())));
            }
        }
        Ok(None)
    }

    /// Takes whatever the device holds once all that was written has had its time.
    pub async fn start_afresh(&mut self, probe: &mut Probe) -> Result<(), Stop> {
        probe.wait(probe.patience()).await?;
        let (_, seen) = self.watch(probe, &self.subjects.watched).await?;
        self.model.settle_on(&seen);
        self.sent.clear();
        Ok(())
    }

    /// Gives the settings their old values, so that a sequence owes nothing to the one before. Setpoints stay.
    pub async fn rewind(&mut self, probe: &mut Probe) -> Result<(), Stop> {
        let (subjects, profile) = (self.subjects, probe.profile.clone());
        let now = probe.snapshot(&Vec::from_iter(subjects.played.keys().copied())).await?;
        let mut moved = Vec::from_iter(subjects.played.values().filter(|setting| {
            // What a point has not been seen to take may have gone elsewhere.
            let may_hide = !self.model.has_taken(setting.id)
                && probe.journalled(profile[setting.id].span).is_some_and(Change::is_written);
            (may_hide || now.bytes(setting.id) != subjects.found.bytes(setting.id))
                && profile[setting.id].sync.is_none()
        }));
        moved.retain(|setting| {
            let control = profile.control_of(setting.id);
            control.is_none_or(|(control, _)| control.quantity.free_level().is_none())
        });
        moved.sort_by_key(|setting| setting.is_switch);
        for id in moved.into_iter().map(|setting| setting.id) {
            if let Some(old) =
                subjects.found.number(id).filter(|&old| profile[id].must_take(old, probe.version))
            {
                self.write(probe, &request(&profile, id, vec![old], false)).await?;
            }
        }
        self.start_afresh(probe).await
    }

    /// Reads the points that a write is about to change. It stands in for the guard's own look, so
    /// that a value which is not ours is never written over unjudged.
    async fn look_before(
        &mut self,
        probe: &mut Probe,
        operation: &Operation,
    ) -> Result<Option<(Vec<Broken>, Snapshot)>, Stop> {
        let mut points =
            Vec::from_iter(assignments(&probe.profile, operation).into_iter().map(|(id, _)| id));
        points.retain(|&id| !self.model.is_unsettled(id));
        if !probe.policy().expects_rivals || points.is_empty() {
            return Ok(None);
        }
        let seen = probe.snapshot(&points).await?;
        self.follow_others(probe);
        let broken = self.model.judge(&seen);
        self.model.take_in(&seen);
        Ok((!broken.is_empty()).then_some((broken, seen)))
    }

    /// Sends a write, and returns its exchange. A write that the guard does not let through is left
    /// out.
    pub async fn write(
        &mut self,
        probe: &mut Probe,
        operation: &Operation,
    ) -> Result<Option<usize>, Stop> {
        let writes = assignments(&probe.profile, operation);
        let points = Vec::from_iter(writes.iter().map(|&(id, _)| id));
        let Operation::WritePoints { function, .. } = *operation else { return Ok(None) };
        let sent = if points.iter().all(|id| self.subjects.played.contains_key(id))
            && probe.has_writes_left(&points, 1)
            && !points.is_empty()
        {
            send(probe, function, &writes).await
        } else {
            Err(Stop::not_safe(format!("`{operation}` may not be sent to this device")))
        };
        let call = match sent {
            Err(Stop::Skip(why)) => {
                self.denial = Some(why.text);
                return Ok(None);
            }
            call => call?,
        };
        self.follow_others_until(probe, Some(call.exchange));
        let profile = &probe.profile;
        // Nothing says that a device has to take a block, or a function that its documents do not name.
        let is_documented = (writes.len() == 1 || profile.block_writes.is_some())
            && (profile.functions.contains(&function) || function == function::WRITE_REGISTERS);
        let duty = if is_documented { Duty::Takes } else { Duty::MayRefuse };
        let written = writes.iter().map(|&(id, value)| Written {
            id,
            value,
            is_legal: profile[id].limits(probe.version).is_none_or(|legal| legal.contains(value)),
            duty: self.subjects.played[&id].duty.max(duty),
            may_saturate: profile[id].limits(None).is_none(),
            is_refused: matches!(call.answer, Answer::Refused(_)),
            is_alone: writes.len() == 1,
            exchange: call.exchange,
            at: call.at.end,
        });
        self.model.write(&Vec::from_iter(written));
        for id in points {
            self.written_at.extend((call.answer == Answer::Written).then_some((id, call.at.start)));
            if matches!(call.answer, Answer::Silent | Answer::Garbled) {
                self.model.stir(id, call.at.end);
            }
            if profile.displayed_setpoint(id).is_some() {
                self.last_setpoint = call.at.start;
            }
        }
        self.sent.insert(call.exchange, operation.clone());
        Ok(Some(call.exchange))
    }

    async fn read(
        &mut self,
        probe: &mut Probe,
        points: Vec<PointId>,
    ) -> Result<Option<(Vec<Broken>, Snapshot)>, Stop> {
        let (mut broken, mut seen) = self.watch(probe, &points).await?;
        // What is taken the second time was lost, and not ruled out.
        let dropped = broken.iter().filter(|breach| breach.breach == Breach::Dropped);
        let dropped = Vec::from_iter(dropped.filter_map(|breach| breach.write));
        let mut sent = std::mem::take(&mut self.sent);
        sent.retain(|&exchange, _| dropped.iter().any(|write| write.exchange == exchange));
        if !dropped.is_empty() && dropped.len() == broken.len() {
            for operation in sent.values() {
                self.write(probe, operation).await?;
            }
            (broken, seen) = self.watch(probe, &self.model.unsettled()).await?;
            let is_taken_now = |id: &PointId| broken.iter().all(|breach| breach.id != *id);
            self.lost = self.lost.or(dropped.iter().map(|write| write.id).find(is_taken_now));
        }
        broken.retain(|breach| {
            breach.breach != Breach::Dropped
                || breach.write.is_some_and(|write| write.duty != Duty::MayIgnore)
        });
        if self.subjects.manner == Manner::Gentle {
            // The checks that follow judge a point's own writes.
            for breach in
                Vec::from_iter(broken.extract_if(.., |breach| breach.breach != Breach::SideEffect))
            {
                self.model.forget(breach.id);
                if let (Breach::Garbled, Some(write)) = (breach.breach, breach.write) {
                    let write = request(&probe.profile, breach.id, vec![write.value], false);
                    let operations = vec![write, Operation::Read];
                    probe.memory::<Garbled>().0.push(breach.finding.replayed_by(operations));
                    self.require_way_back(probe, breach.id).await?;
                }
            }
        }
        broken.sort_by_key(|breach| breach.finding.is_warning);
        Ok((!broken.is_empty()).then_some((broken, seen)))
    }

    /// Stops unless a garbled setting takes its old value back. A device that garbles one setting
    /// for good may do so with all, so no more are touched.
    async fn require_way_back(&mut self, probe: &mut Probe, id: PointId) -> Result<(), Stop> {
        let (point, Some(old)) = (&probe.profile[id], self.subjects.found.number(id)) else {
            return Ok(());
        };
        let may_try = point.sync.is_none()
            && point.must_take(old, probe.version)
            && probe.may_write(id, old).is_ok();
        if !may_try || probe.try_value(&Subject::stored(id, [old; 2]), old).await?.stored {
            return Ok(());
        }
        let why = format!("{} does not read what is written to it", probe.label(id));
        Err(Stop::failed_elsewhere(why))
    }

    /// Reads for as long as a write may still be on its way.
    async fn watch(
        &mut self,
        probe: &mut Probe,
        points: &[PointId],
    ) -> Result<(Vec<Broken>, Snapshot), Stop> {
        let profile = probe.profile.clone();
        let around = points
            .iter()
            .flat_map(|&id| [profile.display_of(id), profile[id].selector()])
            .flatten();
        self.reads += 1;
        let has_displays = self.subjects.manner == Manner::Whole
            && (!self.is_sparing || self.reads % READS_PER_DISPLAY == 2);
        let mut points = points.to_vec();
        if has_displays {
            points.splice(..0, Vec::from_iter(around));
        }
        let mut earlier: Option<Snapshot> = None;
        loop {
            let seen = probe.snapshot(&points).await?;
            self.follow_others(probe);
            let mut broken = self.model.judge(&seen);
            let is_early = |breach: &Broken| {
                breach.breach != Breach::Refused
                    && breach.write.is_some_and(|write| seen.at.start <= write.at + probe.tolerance)
            };
            if broken.iter().any(is_early)
                || earlier.is_none()
                    && broken.iter().any(|breach| breach.breach == Breach::NotShown)
            {
                earlier = Some(seen);
                probe.pause_between_polls().await;
                continue;
            }
            // A display may follow by a ramp.
            let is_moving = |id| {
                let display = profile.display_of(id).zip(earlier.as_ref());
                display
                    .is_some_and(|(display, earlier)| earlier.bytes(display) != seen.bytes(display))
            };
            broken.retain(|breach| breach.breach != Breach::NotShown || !is_moving(breach.id));
            self.model.take_in(&seen);
            return Ok((broken, seen));
        }
    }

    fn follow_others(&mut self, probe: &Probe) {
        self.follow_others_until(probe, None);
        let now = probe.now();
        let Ok(protection) = probe.protection() else { return };
        for (control, form) in probe.profile.forms() {
            let lasts =
                form.timer().and_then(|timer| timer.lasts(protection.records.latest(timer.point)?));
            let may_have_lapsed = |lasts: Duration| {
                if control.is_displayed() {
                    self.last_setpoint + lasts < now + probe.tolerance
                } else {
                    let started = form.timer().and_then(|timer| self.written_at.get(&timer.point));
                    started.is_none_or(|&at| at + lasts < now + probe.tolerance)
                }
            };
            if form.hidden_timeout().is_some() {
                // We do not follow its timeout, and the device may clear the setpoint when that ends.
                let last = self.written_at.get(&form.setpoint);
                let lasts = form.timeout.as_ref().and_then(|timeout| length_now(probe, timeout));
                let is_fresh =
                    last.zip(lasts).is_some_and(|(&at, lasts)| at + lasts >= now + probe.tolerance);
                if !is_fresh {
                    self.model.stir_alone(form.setpoint, now);
                }
                continue;
            }
            if lasts.is_some_and(may_have_lapsed) {
                self.model.stir_alone(form.setpoint, now);
                form.switches.iter().for_each(|switch| self.model.stir_alone(switch.point, now));
            }
        }
    }

    /// Tells the model of the writes that are not the sequence's. The probe makes writes of its
    /// own: a short timer, or a harmless value.
    fn follow_others_until(&mut self, probe: &Probe, last_write: Option<usize>) {
        let log = probe.log();
        let last_write =
            last_write.and_then(|number| log.get(number)).map(|exchange| exchange.request_pdu());
        let exchanges = log.since(self.followed).iter();
        for exchange in exchanges.filter(|exchange| Some(exchange.request_pdu()) != last_write) {
            let Some(span) = write_reach(exchange.request_pdu()) else { continue };
            for id in probe.profile.ids_in(span) {
                self.model.stir(id, exchange.at.end);
                if exchange.parsed() == Some(Reply::Written) {
                    self.written_at.insert(id, exchange.at.start);
                }
            }
        }
        self.followed = log.next_number();
    }
}

async fn send(probe: &mut Probe, function: u8, writes: &[Assignment]) -> Result<Call, Stop> {
    probe.prepare_writes(writes).await?;
    probe.expect_side_effects();
    let profile = probe.profile.clone();
    let span = profile.span_of(&Vec::from_iter(writes.iter().map(|&(id, _)| id)));
    let mut data =
        Vec::from_iter(writes.iter().flat_map(|&(id, value)| profile[id].format.encode(value)));
    if span.table.holds_bits() {
        data = pack_bits(data.iter().map(|&bit| bit == 1));
    }
    let is_single = [function::WRITE_COIL, function::WRITE_REGISTER].contains(&function);
    let request = match Request::single_write(span, &data) {
        Some(single) if is_single => single,
        _ => Request::WriteMany { span, data: &data },
    };
    Ok(probe.call(request).await?)
}
