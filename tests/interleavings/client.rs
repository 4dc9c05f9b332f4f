//! regcheck with no I/O: the real guard and plans, in the order in which the probe and the link call them.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write as _;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use foldhash::quality::FixedState;
use regcheck::internals::link::{Admission, Denied, LinkError, Look};
use regcheck::internals::model::{Answer, Decoder, Exchange, Interval, Snapshot};
use regcheck::internals::profile::{Edition, PointId, Profile, Range, Tier};
use regcheck::internals::safety::{
    Assignment, Guard, Hazard, Ledger, LiveSetpoint, Occasion, Outcome, Policy, Preparation,
    RestoreState, Step, WritePlan, priming_value,
};
use regcheck::internals::wire::{self, Span, Table, frame};

use crate::shapes::{Act, Point, Write};

const UNIT: u8 = 1;
const TOLERANCE: Duration = Duration::from_secs(5);

/// The guard's fields that only the report needs, each with the field after it. They count the
/// writes, and list each time that the one control was given up.
const FOR_THE_REPORT: [(&str, &str); 2] = [(" yields: ", " news: "), (" wear: ", " writables: ")];

/// What all the points read.
pub type Readings = [i16; Point::ALL.len()];

/// What the client wants of the world next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Request {
    Read(Point),
    /// The reads ahead of a first write. They are taken as one.
    ReadAll,
    Write(Write),
    Wait,
    /// The run has ended, with exit 4 or without.
    End {
        is_left_changed: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    Value(i16),
    Values(Readings),
    Done,
    Lost,
    /// The connection is lost, and the next one leads to another device.
    Replaced,
    /// The process is killed, or has ended, and the user runs `regcheck restore`.
    RestoreCommand,
}

/// What stays the same throughout a run.
pub struct Setting {
    pub profile: Arc<Profile>,
    pub policy: Policy,
    pub bound: Option<Range>,
    pub survey: Readings,
}

#[derive(Clone, Debug)]
enum Task {
    Act(Act),
    Prepare(WritePlan),
    Journal(PointId),
    Prime(PointId),
    /// A write, from the reads before it.
    Call(Write),
    Admit(Write),
    Transmit(Write),
    LookAfter(Point),
    LookForRivals,
    Read(Point),
    StopLooking,
    Wait,
    SettleZeros,
    /// `is_last`: a run tries once more what it could not put back.
    Restore {
        is_last: bool,
    },
    Follow {
        is_restore: bool,
        is_last: bool,
    },
    End {
        is_left_changed: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Client {
    guard: Guard,
    /// The journal on disk.
    journal: Arc<str>,
    now: Duration,
    tasks: VecDeque<Task>,
    /// What has come of the plan's present step.
    outcome: Outcome,
    is_at_another_device: bool,
}

fn span(point: Point) -> Span {
    Span::new(Table::Holding, point as u16, 1)
}

fn point_at(span: Span) -> Point {
    assert_eq!(span.quantity, 1);
    Point::ALL[usize::from(span.address)]
}

fn write_of(span: Span, bytes: &[u8]) -> Write {
    (point_at(span), i16::from_be_bytes(bytes.try_into().unwrap()))
}

fn write_frame((point, value): Write) -> Vec<u8> {
    frame(
        1,
        UNIT,
        &wire::Request::WriteMany { span: span(point), data: &value.to_be_bytes() }.encode(),
    )
}

fn looking(looks: Vec<Look>) -> Vec<Task> {
    looks
        .into_iter()
        .map(|look| Task::Read(point_at(look.span)))
        .chain([Task::StopLooking])
        .collect()
}

impl Setting {
    fn id(&self, point: Point) -> PointId {
        self.profile.holding(point as u16).unwrap()
    }

    fn write(&self, (id, value): Assignment) -> Write {
        (point_at(self.profile[id].span), value as i16)
    }

    fn snapshot(&self, readings: &Readings) -> Snapshot {
        let mut snapshot =
            Snapshot::empty(self.profile.clone(), Edition::default(), Duration::ZERO);
        let data = Answer::Data(readings.iter().flat_map(|value| value.to_be_bytes()).collect());
        let all = Span::new(Table::Holding, 0, readings.len() as u16);
        Decoder::default().decode(data, 0, all, &Vec::from_iter(self.profile.ids()), &mut snapshot);
        snapshot
    }
}

impl Client {
    pub fn new(setting: &Setting, check: Vec<Act>) -> Self {
        let tasks = check.into_iter().map(Task::Act).chain([Task::Restore { is_last: false }]);
        let mut client = Self::with(setting.policy, Ledger::default(), tasks.collect());
        let bounds =
            BTreeMap::from_iter(setting.bound.map(|bound| (setting.id(Point::Percent), bound)));
        client.guard.adopt(UNIT, &setting.profile, &bounds);
        client.guard.start_from(&setting.snapshot(&setting.survey));
        client.run_to_next_request(setting);
        client
    }

    fn with(policy: Policy, ledger: Ledger, tasks: VecDeque<Task>) -> Self {
        let journal = serde_json::to_string(&ledger).unwrap().into();
        let mut guard = Guard::new([Tier::Write].into_iter().collect(), policy, ledger);
        guard.set_tolerance(TOLERANCE);
        Self {
            guard,
            journal,
            now: Duration::ZERO,
            tasks,
            outcome: Ok(None),
            is_at_another_device: false,
        }
    }

    /// All that its further course depends on. The guard holds floats and has no hash, but its debug form has every field.
    pub fn fingerprint(&self) -> u64 {
        let Self { guard, journal, now, tasks, outcome, is_at_another_device } = self;
        let mut text = String::with_capacity(16_000);
        write!(text, "{guard:?}{tasks:?}{outcome:?}").unwrap();
        let mut hasher = FixedState::default().build_hasher();
        (journal, now, is_at_another_device).hash(&mut hasher);
        let mut rest = text.as_str();
        for (field, next_field) in FOR_THE_REPORT {
            let (before, after) = rest.split_once(field).unwrap();
            before.hash(&mut hasher);
            rest = after.split_once(next_field).unwrap().1;
        }
        (rest, guard.ledger().yields().is_empty()).hash(&mut hasher);
        hasher.finish()
    }

    pub fn request(&self) -> Request {
        self.pending_request().unwrap()
    }

    fn pending_request(&self) -> Option<Request> {
        Some(match self.tasks[0] {
            Task::Read(point) => Request::Read(point),
            Task::Journal(_) | Task::Prime(_) => Request::ReadAll,
            Task::Transmit(write) => Request::Write(write),
            Task::Wait => Request::Wait,
            Task::End { is_left_changed } => Request::End { is_left_changed },
            _ => return None,
        })
    }

    /// The client once it has got this reply.
    pub fn after(&self, reply: Reply, setting: &Setting) -> Self {
        let mut client = self.clone();
        if reply == Reply::RestoreCommand {
            let ledger = serde_json::from_str::<Ledger>(&self.journal).unwrap().reopened().unwrap();
            let is_closed = ledger.changes().is_empty();
            let task = if is_closed {
                Task::End { is_left_changed: false }
            } else {
                Task::Restore { is_last: true }
            };
            client = Self::with(Policy::default(), ledger, [task].into());
        } else {
            client.is_at_another_device |= reply == Reply::Replaced;
            let task = client.tasks.pop_front().unwrap();
            let next = client.take_reply(task, reply, setting);
            client.go_on_with(next);
        }
        client.run_to_next_request(setting);
        client
    }

    fn run_to_next_request(&mut self, setting: &Setting) {
        while self.pending_request().is_none() {
            let task = self.tasks.pop_front().unwrap();
            let next = self.carry_out(task, setting);
            self.go_on_with(next);
        }
    }

    /// Puts the tasks first. A denial ends the check's write, or the plan's step.
    fn go_on_with(&mut self, next: Result<Vec<Task>, Denied>) {
        match next {
            Ok(tasks) => tasks.into_iter().rev().for_each(|task| self.tasks.push_front(task)),
            Err(denied) => {
                while !matches!(
                    self.tasks[0],
                    Task::Act(_) | Task::Restore { .. } | Task::Follow { .. }
                ) {
                    self.tasks.pop_front();
                }
                let is_of_plan = matches!(self.tasks[0], Task::Follow { .. });
                self.outcome = if is_of_plan { Err(LinkError::Denied(denied)) } else { Ok(None) };
            }
        }
    }

    fn save(&mut self) {
        if self.guard.has_unsaved() {
            self.journal = serde_json::to_string(self.guard.ledger()).unwrap().into();
            self.guard.note_saved();
        }
    }

    fn require_same_device(&self) -> Result<(), Denied> {
        if self.is_at_another_device {
            Err(Denied::Stranger("its serial number".into()))
        } else {
            Ok(())
        }
    }

    fn show_guard(&mut self, request: Vec<u8>, reply: Option<&[u8]>) -> Exchange {
        let (at, reply) =
            (Interval { start: self.now, end: self.now }, reply.map(|pdu| frame(1, UNIT, pdu)));
        let opening = self.is_at_another_device.then_some(Duration::ZERO);
        let exchange = Exchange { at, request, reply, opening, ..Exchange::default() };
        self.guard.note_reply(&exchange);
        self.save();
        exchange
    }

    fn show_read(&mut self, point: Point, value: i16) {
        let request = frame(1, UNIT, &wire::Request::Read(span(point)).encode());
        self.guard.note_request(&request, self.now).unwrap();
        self.show_guard(request, Some(&[&[3, 2][..], &value.to_be_bytes()].concat()));
    }

    /// Notes the answer to a step of a plan.
    fn answer(&mut self, answer: Answer) {
        if matches!(self.outcome, Ok(None))
            && self.tasks.iter().any(|task| matches!(task, Task::Follow { .. }))
        {
            self.outcome = Ok(Some(answer));
        }
    }

    fn take_reply(
        &mut self,
        task: Task,
        reply: Reply,
        setting: &Setting,
    ) -> Result<Vec<Task>, Denied> {
        Ok(match (task, reply) {
            (Task::Transmit(write), _) => {
                let request = write_frame(write);
                let echo = request[7..12].to_vec();
                let exchange = self.show_guard(request, (reply == Reply::Done).then_some(&echo));
                let commits = self.guard.commits_after(&exchange).into_iter();
                let mut next = Vec::from_iter(
                    commits.map(|commit| Task::Call(write_of(commit.span, &commit.code.0))),
                );
                next.push(if reply == Reply::Done {
                    Task::LookAfter(write.0)
                } else {
                    Task::Call(write)
                });
                next
            }
            (task, Reply::Lost | Reply::Replaced) => vec![task],
            (Task::Read(point), Reply::Value(value)) => {
                self.show_read(point, value);
                if matches!(self.tasks[0], Task::Follow { .. }) {
                    self.answer(Answer::Data(value.to_be_bytes().into()));
                }
                Vec::new()
            }
            (task, Reply::Values(readings)) => {
                Point::ALL
                    .into_iter()
                    .for_each(|point| self.show_read(point, readings[point as usize]));
                self.take_readings(task, &setting.snapshot(&readings), setting)?
            }
            (Task::Wait, _) => {
                // A wait may always take longer than it was meant to.
                self.now += TOLERANCE * 2;
                Vec::new()
            }
            other => unreachable!("{other:?}"),
        })
    }

    fn take_readings(
        &mut self,
        task: Task,
        now: &Snapshot,
        setting: &Setting,
    ) -> Result<Vec<Task>, Denied> {
        match task {
            Task::Prime(id) => {
                let value = priming_value(id, now, self.guard.protection_of(UNIT).unwrap());
                value.map_or(Ok(Vec::new()), |value| self.write_on_the_way((id, value), setting))
            }
            Task::Journal(id) => {
                self.enter(id, now, setting).map(|()| Vec::new()).map_err(|hazard| match hazard {
                    Hazard::Denied(denied) => denied,
                    other => Denied::NotJournalled(other.to_string()),
                })
            }
            other => unreachable!("{other:?}"),
        }
    }

    fn enter(&mut self, id: PointId, now: &Snapshot, setting: &Setting) -> Result<(), Hazard> {
        let (profile, survey) = (&setting.profile, setting.snapshot(&setting.survey));
        let displayed = profile.displayed_setpoint(id).zip(profile.displayed_control());
        if let Some((setpoint, control)) = displayed {
            let live = LiveSetpoint {
                setpoint,
                control: control.clone(),
                timer: control.timer().unwrap(),
                levels: [50.0; 4],
                works: true,
                effect_follows: true,
                effect_ramps: false,
                watched: Vec::new(),
                base: Some(1.0),
                allowed: setting.bound,
                found: now.clone(),
            };
            self.guard.note_level_in_force(&live);
            self.guard.protection_of(UNIT).unwrap().require_returnable(control)?;
            self.guard.enter_setpoint(&live)?;
        }
        self.guard.watch_points(&self.guard.unwatched(id, &survey), now, &survey)?;
        self.guard.ledger().require_no_rival(UNIT, profile[id].span)?;
        self.guard.enter_point(id, now, &survey)
    }

    fn journalling(&self, id: PointId, setting: &Setting) -> Vec<Task> {
        let is_entered = self.guard.ledger().change(UNIT, setting.profile[id].span).is_some();
        Vec::from_iter((!is_entered).then_some(Task::Journal(id)))
    }

    fn write_on_the_way(&self, write: Assignment, setting: &Setting) -> Result<Vec<Task>, Denied> {
        self.guard.judge_ahead(&[write])?;
        Ok([self.journalling(write.0, setting), vec![Task::Call(setting.write(write))]].concat())
    }

    fn carry_out(&mut self, task: Task, setting: &Setting) -> Result<Vec<Task>, Denied> {
        Ok(match task {
            // A check ends once its control has been given up, after one more try at a write.
            Task::Act(act) if !self.guard.ledger().yields().is_empty() => {
                self.tasks.retain(|task| !matches!(task, Task::Act(_)));
                match act {
                    Act::Write(point, value) => vec![Task::Call((point, value))],
                    Act::Wait => Vec::new(),
                }
            }
            Task::Act(Act::Wait) => vec![Task::Wait, Task::LookForRivals, Task::SettleZeros],
            Task::Act(Act::Write(point, value)) => {
                let write = [(setting.id(point), value.into())];
                self.guard.judge_ahead(&write)?;
                vec![
                    Task::SettleZeros,
                    Task::Prepare(WritePlan::before(&write)),
                    Task::Call((point, value)),
                ]
            }
            Task::Prepare(plan) => self.prepare(plan, setting)?,
            Task::Call(write) => {
                self.require_same_device()?;
                let looks = self.guard.looks_before(&write_frame(write), self.now);
                [self.look(looks), vec![Task::Admit(write)]].concat()
            }
            Task::Admit(write) => {
                self.require_same_device()?;
                self.guard.admit(&write_frame(write))?;
                self.guard.note_request(&write_frame(write), self.now)?;
                self.save();
                vec![Task::Transmit(write)]
            }
            Task::LookAfter(point) => {
                self.answer(Answer::Written);
                self.look(self.guard.looks_after(UNIT, span(point)))
            }
            Task::LookForRivals => self.look(self.guard.looks_for_rivals()),
            Task::StopLooking => {
                self.guard.stop_looking(None);
                Vec::new()
            }
            Task::SettleZeros => {
                self.guard.begin_settling_zeros();
                vec![Task::Follow { is_restore: false, is_last: false }]
            }
            Task::Restore { is_last } => {
                self.guard.begin_restore(Occasion::default());
                vec![Task::Follow { is_restore: true, is_last }]
            }
            Task::Follow { is_restore, is_last } => self.follow(is_restore, is_last),
            other => unreachable!("{other:?}"),
        })
    }

    fn look(&mut self, looks: Vec<Look>) -> Vec<Task> {
        self.guard.start_looking();
        looking(looks)
    }

    fn prepare(&mut self, mut plan: WritePlan, setting: &Setting) -> Result<Vec<Task>, Denied> {
        let Some(step) =
            plan.next(self.guard.protection_of(UNIT).unwrap(), self.guard.allowed())?
        else {
            return Ok(Vec::new());
        };
        let mut tasks = match step {
            Preparation::Journal(id) | Preparation::JournalIfAllowed(id) => {
                self.journalling(id, setting)
            }
            Preparation::Prime(id) => vec![Task::Prime(id)],
            Preparation::Write(write)
            | Preparation::ReleaseIfAllowed(write)
            | Preparation::Shorten { timer: write, .. } => self.write_on_the_way(write, setting)?,
            Preparation::Forgo(timer) => {
                self.guard.note_deaf_timer(timer);
                Vec::new()
            }
        };
        tasks.push(Task::Prepare(plan));
        Ok(tasks)
    }

    fn follow(&mut self, is_restore: bool, is_last: bool) -> Vec<Task> {
        let last = std::mem::replace(&mut self.outcome, Ok(None));
        let mut tasks = match self.guard.next_step(last, self.now) {
            None if is_restore => return self.end_restore(is_last),
            None => {
                self.guard.end_settling_zeros();
                return Vec::new();
            }
            Some(Step::Regain(_)) => Vec::new(),
            Some(Step::Identify(_)) => {
                self.outcome = self.require_same_device().map(|()| None).map_err(LinkError::Denied);
                Vec::new()
            }
            Some(Step::Look(looks)) => self.look(looks),
            Some(Step::Read(_, span)) => vec![Task::Read(point_at(span))],
            Some(Step::Write(write)) => vec![Task::Call(write_of(write.span, &write.bytes.0))],
            Some(Step::Wait(_)) => vec![Task::Wait],
        };
        tasks.push(Task::Follow { is_restore, is_last });
        tasks
    }

    fn end_restore(&mut self, is_last: bool) -> Vec<Task> {
        let is_left_changed =
            self.guard.end_restore().iter().any(|done| done.state == RestoreState::LeftChanged);
        self.save();
        if is_left_changed && !is_last {
            return vec![Task::Restore { is_last: true }];
        }
        // Only the journal outlasts the process.
        self.guard = Self::with(Policy::default(), Ledger::default(), VecDeque::new()).guard;
        self.now = Duration::ZERO;
        vec![Task::End { is_left_changed }]
    }
}
