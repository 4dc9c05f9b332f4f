//! Plays operations on the device, and has the model judge each reply.

use std::time::Duration;

use super::{Idle, Length, Memory, timer_to_go_by};
use crate::checks::property::Failure;
use crate::checks::timeout::Timing;
use crate::codec::shows;
use crate::link::Call;
use crate::model::{
    Answer, Cases, Evidence, Expectation, Finding, Operation, SetpointView, Snapshot, TimeoutModel,
    Violation, tell_timers_apart,
};
use crate::probe::{Probe, Stop, hold_level, require_no_new_rival, working_setpoint};
use crate::profile::{PointId, Timer};
use crate::safety::LiveSetpoint;

const WATCHDOG_VALUE: f64 = 1.0;
const POLLS_OF_AN_OVERRUN: u32 = 40;

/// How the valid time was broken.
pub struct Symptom {
    pub violation: Violation,
    /// A level that stood in place of ours. The setpoint has lapsed to it, or another controller wrote it.
    pub strange_level: Option<f64>,
    /// When the sequence began.
    pub started: Duration,
}

pub struct Player {
    pub live: LiveSetpoint,
    /// The reads that could have failed, by their place among the operations.
    pub decisive: Vec<(usize, Expectation)>,
    pub played: Vec<Operation>,
    model: TimeoutModel,
    timer: Timer,
    /// When the setpoint was last seen in force, and when it was first seen gone after that.
    seen: [Option<Duration>; 2],
    started: Duration,
    /// The moment that the next wait counts from.
    cursor: Duration,
    /// The last setpoint, and whether it was legal.
    level: Option<(f64, bool)>,
    /// The last valid time, and by when it must read back.
    valid_time: Option<(f64, Duration)>,
    /// When the timer was last written to.
    renewed: Duration,
    writes: Vec<usize>,
}

impl Player {
    /// A player for a new sequence. It starts from a level that no script uses, so that a sequence
    /// owes nothing to the one before.
    pub async fn start(probe: &mut Probe) -> Result<Self, Stop> {
        let live = working_setpoint(probe).await?;
        probe.may_write(
            live.timer.point,
            live.timer.shortest_judged(&probe.profile, probe.tolerance),
        )?;
        hold_level(probe, &live, live.levels[3]).await?;
        let now_valid = probe.protection()?.records.latest(live.timer.point);
        let now = probe.now();
        let (timer, tolerance) = timer_to_go_by(probe, live.timer);
        let valid_time = timer.length(now_valid.unwrap_or_default());
        Ok(Self {
            model: TimeoutModel::new(tolerance, valid_time),
            timer,
            seen: [None; 2],
            live,
            decisive: Vec::new(),
            played: Vec::new(),
            started: now,
            cursor: now,
            level: None,
            valid_time: None,
            renewed: now,
            writes: Vec::new(),
        })
    }

    pub fn ended_decisively(&self) -> bool {
        self.decisive.last().is_some_and(|(place, _)| place + 1 == self.played.len())
            || self.played.last() != Some(&Operation::Read)
    }

    pub async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Option<Failure<Symptom>>, Stop> {
        for operation in operations {
            self.played.push(operation.clone());
            let broken = match *operation {
                Operation::Setpoint { value } => {
                    self.write_setpoint(probe, value).await.map(|()| None)?
                }
                Operation::ValidTime { value } => {
                    self.write_valid_time(probe, value).await.map(|()| None)?
                }
                Operation::Watchdog => self.write_watchdog(probe).await?,
                Operation::Read => self.read(probe).await?,
                Operation::Wait { .. } => {
                    self.cursor += operation.waited();
                    probe.wait_until(self.cursor).await?;
                    None
                }
                _ => return Err(Stop::misplaced(operation)),
            };
            if let Some((violation, finding, view)) = broken {
                let finding = finding.shown_by(self.writes.iter().copied());
                let strange_level = self.strange_level(violation, view);
                let symptom = Symptom { violation, strange_level, started: self.started };
                return Ok(Some(Failure::new(symptom, self.played.clone(), finding)));
            }
        }
        Ok(None)
    }

    fn note_sight(&mut self, snapshot: &Snapshot, is_in_force: Option<bool>) {
        match is_in_force {
            Some(true) => self.seen = [Some(snapshot.at.start), None],
            Some(false) => self.seen[1] = self.seen[1].or(Some(snapshot.at.end)),
            None => {}
        }
    }

    /// How long the setpoint has lasted after its last write. One that is still in force is watched
    /// until twice its time is over. `None` if the reads do not show it.
    pub async fn measure(
        &mut self,
        probe: &mut Probe,
        set: Duration,
    ) -> Result<Option<Length>, Stop> {
        let Some(((level, _), &exchange)) = self.level.zip(self.writes.last()) else {
            return Ok(None);
        };
        while matches!(self.seen, [Some(_), None]) && probe.now() < self.renewed + set * 2 {
            probe.wait_until(probe.now() + set / POLLS_OF_AN_OVERRUN).await?;
            let snapshot = probe.snapshot(&self.live.watched).await?;
            require_no_new_rival(probe)?;
            let view = self.live.view(&snapshot);
            let evidence = view.evidence(level, self.live.modes(), self.live.effect_follows);
            let is_read = snapshot.bytes(self.live.setpoint.shows).is_some();
            self.note_sight(&snapshot, is_read.then_some(evidence != Evidence::Gone));
        }
        let [Some(last_held), first_gone] = self.seen else { return Ok(None) };
        // The device started its timer at some time during the write.
        let written = probe.log().get(exchange).map_or(self.renewed, |write| write.at.start);
        let ended = first_gone.map(|gone| [last_held.saturating_sub(self.renewed), gone - written]);
        Ok(Some(Length { set, ended, exchange }))
    }

    /// Whether the read at this place could have failed.
    pub fn has_decided(&self, read: usize) -> bool {
        self.decisive.iter().any(|&(place, _)| place == read)
    }

    /// What the operations so far have ruled out.
    pub fn shown(&self, timing: Timing) -> Cases {
        let rules = timing.rules(self.live.control.timeout());
        tell_timers_apart(rules, &self.played, |read| self.has_decided(read))
    }

    /// The level that both the setpoint and its display show in place of a setpoint that has vanished.
    fn strange_level(&self, violation: Violation, view: SetpointView) -> Option<f64> {
        let has_vanished = matches!(violation, Violation::LapsedEarly | Violation::NeverInForce);
        let level = view.in_force(self.live.modes(), self.live.effect_follows)?;
        let is_ours = self.live.levels.iter().any(|&ours| shows(Some(ours), level));
        (has_vanished && shows(view.own, level) && !is_ours).then_some(level)
    }

    async fn write(&mut self, probe: &mut Probe, id: PointId, value: f64) -> Result<Call, Stop> {
        let call = probe.write(id, value).await?;
        self.cursor = call.at.end;
        self.renewed = call.at.end;
        self.writes.push(call.exchange);
        match call.answer {
            Answer::Silent | Answer::Garbled => Err(not_taken(probe, id, value, &call)),
            _ => Ok(call),
        }
    }

    async fn write_setpoint(&mut self, probe: &mut Probe, level: f64) -> Result<(), Stop> {
        let id = self.live.setpoint.write;
        let value = self.live.value(level);
        let range = probe.profile[id].ranges.permitted(probe.version);
        let legal = range.is_none_or(|range| range.contains(value));
        let call = self.write(probe, id, value).await?;
        self.level = Some((level, legal));
        if legal {
            // A refused setpoint is one that never comes into force, which the next read finds.
            self.model.write_setpoint(call.at);
        } else {
            self.model.write_illegal_setpoint(call.at);
        }
        Ok(())
    }

    async fn write_valid_time(&mut self, probe: &mut Probe, value: f64) -> Result<(), Stop> {
        let id = self.live.timer.point;
        let point = &probe.profile[id];
        if !point.ranges.required(probe.version).is_some_and(|range| range.contains(value)) {
            let value = point.show(value);
            let why = format!("the check needs a valid time of {value}, which is out of range");
            return Err(Stop::Inconclusive(why));
        }
        let call = self.write(probe, id, value).await?;
        if call.answer != Answer::Written {
            return Err(not_taken(probe, id, value, &call));
        }
        self.valid_time = Some((value, call.at.end + probe.tolerance));
        self.model.write_valid_time(call.at, self.timer.length(value));
        Ok(())
    }

    async fn write_watchdog(&mut self, probe: &mut Probe) -> Result<Broken, Stop> {
        let id = self
            .live
            .control
            .watchdog()
            .ok_or(Stop::not_applicable("the profile has no watchdog"))?;
        let call = self.write(probe, id, WATCHDOG_VALUE).await?;
        if call.answer == Answer::Written {
            self.model.write_watchdog(call.at);
            return Ok(None);
        }
        let is_surely_live = self.live.effect_follows
            || self.live.control.forms.len() == 1
            || matches!(probe.memory::<Memory>().idle, Some(Idle::Reads(_)));
        if !is_surely_live && self.model.refuse_watchdog(call.at).is_err() {
            return Err(not_taken(probe, id, WATCHDOG_VALUE, &call));
        }
        let expected = "the write to be accepted while a setpoint is in force";
        let finding = Finding::new(expected, call.answer.to_string()).at(&probe.profile[id]);
        let violation = self.model.refuse_watchdog(call.at).err();
        Ok(violation.map(|violation| (violation, finding, SetpointView::default())))
    }

    async fn read(&mut self, probe: &mut Probe) -> Result<Broken, Stop> {
        let points = self.live.watched.clone();
        loop {
            let snapshot = probe.snapshot(&points).await?;
            if let Err(violation) = self.judge(probe, &snapshot)? {
                let finding = self.finding(&snapshot, violation);
                return Ok(Some((violation, finding, self.live.view(&snapshot))));
            }
            if snapshot.at.start > self.model.settles_at() {
                return Ok(None);
            }
            let next_poll = probe.now() + probe.tolerance / 10;
            let settled = self.model.settles_at() + Duration::from_millis(1);
            probe.clock().sleep_until(next_poll.min(settled)).await;
        }
    }

    fn judge(
        &mut self,
        probe: &mut Probe,
        snapshot: &Snapshot,
    ) -> Result<Result<(), Violation>, Stop> {
        let view = self.live.view(snapshot);
        let expectation = self.model.expectation(snapshot.at);
        let shown = self.live.setpoint.shows;
        require_no_new_rival(probe)?;
        self.require_our_valid_time(probe, snapshot)?;
        snapshot.bytes(shown).ok_or_else(|| Stop::lacking(snapshot, shown))?;
        let Some((level, legal)) = self.level else { return Ok(Ok(())) };
        let place = self.played.len() - 1;
        if !legal {
            self.decisive.push((place, Expectation::Gone));
            let took_effect = shows(view.shown, level) || shows(view.effect, level);
            return Ok(if took_effect { Err(Violation::IllegalTookEffect) } else { Ok(()) });
        }
        let evidence = view.evidence(level, self.live.modes(), self.live.effect_follows);
        let idle = probe.memory::<Memory>().idle;
        let display_clears =
            matches!(idle, Some(Idle::Reads(_))) && !view.is_overridden(self.live.modes());
        // With no effect point, the display is all that the documents offer.
        let display_decides = display_clears || self.live.control.result().is_none();
        let is_known = evidence != Evidence::Displayed || display_decides;
        self.note_sight(snapshot, is_known.then_some(evidence != Evidence::Gone));
        let judged = self.model.read(snapshot.at, evidence != Evidence::Gone);
        if judged.is_err() && evidence == Evidence::Displayed && !display_decides {
            let label = probe.label(shown);
            return Err(Stop::inconclusive(format!(
                "{label} still shows the setpoint, but nothing shows whether it still governs"
            )));
        }
        let proves_nothing = evidence == Evidence::Displayed && idle == Some(Idle::Stale);
        let follows_a_setpoint = self.played[..place].last().is_some_and(Operation::is_setpoint);
        if expectation != Expectation::Either && !proves_nothing
            || evidence != Evidence::Gone && follows_a_setpoint
        {
            self.decisive.push((place, expectation));
        }
        if judged.is_ok() && expectation == Expectation::Gone && idle.is_none() {
            let stale = shows(view.shown, level);
            probe.memory::<Memory>().idle =
                Some(if stale { Idle::Stale } else { Idle::Reads(view.shown) });
            let what = if stale { "the lapsed value".into() } else { snapshot.show(shown) };
            probe.observe("display-after-expiry", what);
        }
        Ok(judged)
    }

    /// Stops unless the valid time reads as we wrote it. If it does not, the read-back check or
    /// another controller is to blame.
    fn require_our_valid_time(&self, probe: &Probe, snapshot: &Snapshot) -> Result<(), Stop> {
        let id = self.live.timer.point;
        match self.valid_time {
            Some((value, due)) if snapshot.at.start > due && !shows(snapshot.number(id), value) => {
                let (label, ours) = (probe.label(id), probe.profile[id].show(value));
                let why =
                    format!("{label} reads {}, not the {ours} that we wrote", snapshot.show(id));
                Err(Stop::Inconclusive(why))
            }
            _ => Ok(()),
        }
    }

    fn finding(&self, snapshot: &Snapshot, violation: Violation) -> Finding {
        let level = self.level.map_or(f64::NAN, |(level, _)| level);
        let view = self.live.view(snapshot);
        let should_hold = matches!(violation, Violation::NeverInForce | Violation::LapsedEarly);
        let display_is_right = shows(view.shown, level) == should_hold;
        let (id, value) = match self.live.control.result() {
            Some(effect) if display_is_right => (effect, level),
            _ => (self.live.setpoint.shows, self.live.value(level)),
        };
        let mut finding = snapshot.setpoint_finding(id, value, should_hold);
        if matches!(violation, Violation::LapsedEarly | Violation::Outlived) {
            let age = snapshot.at.start.saturating_sub(self.renewed).as_secs();
            finding.actual += &format!(", {age} s after the last write");
        }
        match violation {
            Violation::LapsedEarly | Violation::Outlived | Violation::Revived => {
                finding.may_lapse(self.model.lapse_window())
            }
            _ => finding,
        }
    }
}

type Broken = Option<(Violation, Finding, SetpointView)>;

fn not_taken(probe: &Probe, id: PointId, value: f64, call: &Call) -> Stop {
    Stop::Inconclusive(Stop::refused_step(&probe.profile[id], value, &call.answer).reason())
}
