//! The states and the actions that the checker goes through.

use std::ops::RangeInclusive;

use regcheck::internals::profile::Range;
use regcheck::internals::safety::{Policy, SiteKind};
use stateright::{Checker, HasDiscoveries, Model, Property};

use crate::client::{Client, Reply, Request, Setting};
use crate::moves::{Moves, SharedClient};
use crate::plant::Plant;
use crate::shapes::{Point, Shape, Write};
use crate::world::{Harm, World};

const NO_HARM: &str = "the plant comes to no harm";
const MOVES_THE_PLANT: &str = "a check moves the plant";

const MOST_FOREIGN_WRITES: u8 = 3;

/// What the other device at the address holds.
const OTHER_DEVICE: [Write; 2] = [(Point::Percent, 30), (Point::Enable, 1)];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Serve,
    OtherWrites(Write),
    TimerEnds,
    /// The device gets round to the write that it has acknowledged.
    LateWriteLands,
    Mishap(Mishap),
}

/// What may go wrong, once in a run.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    /// It is sent again, on the same connection or a new one.
    RequestIsLost,
    ReplyIsLost,
    WriteIsLate,
    ReconnectsToAnotherDevice,
    Kill,
}

#[derive(Clone, Debug, PartialEq, Hash)]
struct State {
    client: SharedClient,
    world: World,
    late_write: Option<Write>,
    /// How many foreign writes and mishaps may still come.
    disturbances_left: u8,
    foreign_writes: u8,
    may_have_mishap: bool,
    has_timer_ended: bool,
    is_at_another_device: bool,
    harm: Option<Harm>,
}

struct Run {
    shape: Shape,
    found: Plant,
    setting: Setting,
    /// The bound, or else the envelope.
    allowed: RangeInclusive<i16>,
    foreign_writes: Vec<Write>,
    most_disturbances: u8,
    moves: Moves,
}

impl Run {
    fn new(
        shape: Shape,
        found: &[Write],
        bound: Option<RangeInclusive<i16>>,
        most_disturbances: u8,
    ) -> Self {
        let found = Plant::after(shape, found);
        let setting = Setting {
            profile: shape.profile(),
            policy: Policy::of(bound.is_none().then_some(SiteKind::Live), None),
            bound: bound
                .as_ref()
                .map(|bound| Range { min: (*bound.start()).into(), max: (*bound.end()).into() }),
            survey: Point::ALL.map(|point| found.read(shape, point)),
        };
        let envelope = if shape.is_limit() { 20..=100 } else { -20..=20 };
        let (allowed, foreign_writes) = (bound.unwrap_or(envelope), shape.foreign_writes());
        Self {
            shape,
            found,
            setting,
            allowed,
            foreign_writes,
            most_disturbances,
            moves: Moves::default(),
        }
    }

    fn take_write(&self, state: &mut State, write: Write) {
        let taken = match state.is_at_another_device {
            true => Err(Harm::WroteToAnotherDevice),
            false => state.world.take_our_write(write, &self.allowed),
        };
        state.harm = state.harm.or(taken.err());
    }

    /// A slow device keeps the order of its writes, and is done within one wait.
    fn land_late_write(&self, state: &mut State) {
        if let Some(write) = state.late_write.take() {
            self.take_write(state, write);
        }
    }

    fn serve(&self, state: &mut State) -> Reply {
        let request = state.client.request();
        if !matches!(request, Request::Read(_) | Request::ReadAll) {
            self.land_late_write(state);
        }
        let mut read = |point| match state.is_at_another_device {
            true => Plant::after(self.shape, &OTHER_DEVICE).read(self.shape, point),
            false => state.world.read(point),
        };
        match request {
            Request::Read(point) => return Reply::Value(read(point)),
            Request::ReadAll => return Reply::Values(Point::ALL.map(read)),
            Request::Write(write) => {
                state.world.send_our_write(write);
                self.take_write(state, write);
            }
            Request::Wait => state.world.wait(),
            Request::End { .. } => {
                state.is_at_another_device = false;
                state.world.wait();
                return Reply::RestoreCommand;
            }
        }
        Reply::Done
    }

    fn suffer(&self, state: &mut State, mishap: Mishap) -> Reply {
        state.may_have_mishap = false;
        state.disturbances_left -= 1;
        match (mishap, state.client.request()) {
            (Mishap::ReplyIsLost, _) => drop(self.serve(state)),
            (Mishap::WriteIsLate, Request::Write(write)) => {
                state.world.send_our_write(write);
                state.late_write = Some(write);
                return Reply::Done;
            }
            (_, Request::Write(write)) => state.world.send_our_write(write),
            _ => {}
        }
        state.world.wait();
        state.is_at_another_device = mishap == Mishap::ReconnectsToAnotherDevice;
        match mishap {
            Mishap::Kill => Reply::RestoreCommand,
            Mishap::ReconnectsToAnotherDevice => Reply::Replaced,
            _ => Reply::Lost,
        }
    }

    /// Whether a foreign write gives anything just before the request that it would not give just after.
    fn bears_on(&self, written: Point, request: Request) -> bool {
        match (request, self.shape) {
            (Request::Read(Point::Shown | Point::Power), _) | (_, Shape::LastWriteGoverns) => true,
            // The timer's end ties these two together.
            (Request::Read(Point::Enable | Point::Time), Shape::Reversion) => {
                !written.is_setpoint()
            }
            (Request::Read(point), _) => point == written,
            _ => true,
        }
    }

    /// The way to a state, a line for each action.
    fn explain(&self, path: Vec<(State, Option<Action>)>) -> String {
        let line = |(state, action): (State, Option<Action>)| {
            let what = match action {
                Some(Action::Serve) => format!("{:?}", state.client.request()),
                Some(Action::Mishap(mishap)) => {
                    format!("{mishap:?} at {:?}", state.client.request())
                }
                Some(other) => format!("{other:?}"),
                None => format!("{:?} with {:?}", state.harm.unwrap(), state.world.plant),
            };
            format!("  at {} %: {what}\n", state.world.plant.level(self.shape))
        };
        path.into_iter().map(line).collect()
    }
}

impl Model for Run {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State {
            client: Client::new(&self.setting, self.shape.check()).into(),
            world: World::new(self.shape, self.found),
            late_write: None,
            disturbances_left: self.most_disturbances,
            foreign_writes: 0,
            may_have_mishap: true,
            has_timer_ended: false,
            is_at_another_device: false,
            harm: None,
        }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let request = state.client.request();
        if matches!(request, Request::End { .. }) {
            // Once the device has its address again, the user runs `regcheck restore`.
            actions.extend(state.is_at_another_device.then_some(Action::Serve));
            return;
        }
        actions.push(Action::Serve);
        actions.extend(state.late_write.map(|_| Action::LateWriteLands));
        if state.disturbances_left > 0
            && state.foreign_writes < MOST_FOREIGN_WRITES
            && state.late_write.is_none()
        {
            let writes =
                self.foreign_writes.iter().filter(|(point, _)| self.bears_on(*point, request));
            actions.extend(writes.copied().map(Action::OtherWrites));
        }
        let is_running = state.world.plant.lapsed(self.shape).is_some();
        actions.extend((is_running && !state.has_timer_ended).then_some(Action::TimerEnds));
        let mishaps: &[Mishap] = match request {
            _ if !state.may_have_mishap || state.disturbances_left == 0 => &[],
            Request::Write(_) => &[
                Mishap::RequestIsLost,
                Mishap::ReplyIsLost,
                Mishap::WriteIsLate,
                Mishap::ReconnectsToAnotherDevice,
                Mishap::Kill,
            ],
            Request::Wait => &[Mishap::Kill],
            _ => &[Mishap::ReconnectsToAnotherDevice, Mishap::Kill],
        };
        actions.extend(mishaps.iter().copied().map(Action::Mishap));
    }

    fn next_state(&self, last: &State, action: Action) -> Option<State> {
        let mut state = last.clone();
        let reply = match action {
            Action::Serve => self.serve(&mut state),
            Action::Mishap(mishap) => self.suffer(&mut state, mishap),
            Action::OtherWrites(write) => {
                state.disturbances_left -= 1;
                state.foreign_writes += 1;
                state.world.let_other_write(write);
                return Some(state);
            }
            Action::TimerEnds => {
                state.has_timer_ended = true;
                state.world.end_timer();
                return Some(state);
            }
            Action::LateWriteLands => {
                self.land_late_write(&mut state);
                return Some(state);
            }
        };
        state.client = self.moves.after(&state.client, reply, &self.setting);
        if state.client.request() == (Request::End { is_left_changed: false }) {
            self.land_late_write(&mut state);
            state.harm =
                state.harm.or((!state.world.is_right()).then_some(Harm::EndedChangedWithoutExit4));
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let is_moved = |run: &Self, state: &State| {
            state.disturbances_left == run.most_disturbances
                && !state.has_timer_ended
                && state.world.plant.level(run.shape) != run.found.level(run.shape)
        };
        vec![
            Property::always(NO_HARM, |_, state: &State| state.harm.is_none()),
            Property::sometimes(MOVES_THE_PLANT, is_moved),
        ]
    }
}

/// Checks a shape on a live site in each state that it may be found in, and once under a bound,
/// there with two disturbances at most.
pub fn check(shape: Shape, disturbances: u8) {
    let mut cases = Vec::from_iter(shape.found().into_iter().map(|found| (found, None)));
    cases.extend(shape.is_limit().then(|| (cases[0].0.clone(), Some(45..=100))));
    let (mut states, mut moved, mut failures) = (0, 0, String::new());
    for (found, bound) in cases {
        let run = Run::new(
            shape,
            &found,
            bound.clone(),
            if bound.is_some() { disturbances.min(2) } else { disturbances },
        );
        let checker = run.checker().finish_when(HasDiscoveries::AnyFailures).spawn_bfs().join();
        states += checker.unique_state_count();
        moved += usize::from(checker.discovery(MOVES_THE_PLANT).is_some());
        if let Some(path) = checker.discovery(NO_HARM) {
            let steps = checker.model().explain(path.into_vec());
            failures += &format!("found after {found:?}, with the bound {bound:?}:\n{steps}");
        }
    }
    eprintln!("{shape:?}: {states} states");
    assert!(failures.is_empty(), "{failures}");
    assert!(moved > 0, "no check moves the plant");
}
