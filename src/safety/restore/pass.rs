//! One go through the journal, in an order that puts no stray value in force on the way.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::intent::{Age, Intent, Standing, intent, their_level_beside};
use super::job::{Done, Job, Trouble, back_at};
use super::state::RestoreState;
use super::together;
use crate::codec::shows;
use crate::link::{Denied, LinkError};
use crate::safety::guard::GuardedLink;
use crate::safety::idle_zero::settle_zeros;
use crate::safety::journal::{Change, Contents, ReadBack, Role, SwitchAt};
use crate::wire::Span;

const ATTEMPTS: usize = 2;

type Place = (u8, Span);

#[derive(Clone, Copy)]
pub struct Occasion {
    /// How long to wait for a device that is away.
    pub patience: Duration,
    /// How old the journal was when the link's clock started.
    pub age: Age,
}

pub struct Pass<'a> {
    pub link: &'a mut GuardedLink,
    occasion: Occasion,
    reachable: Result<(), LinkError>,
    /// The units that another device has taken the place of, each with the sign of that.
    strangers: BTreeMap<u8, String>,
    /// What this restore has written, in any pass.
    rewritten: BTreeSet<Place>,
    /// Our setpoints that another controller's write to their other form has not displaced.
    governing: BTreeSet<Place>,
    /// The switches that some entry names as its opening.
    openings: BTreeSet<Place>,
}

impl<'a> Pass<'a> {
    pub fn new(
        link: &'a mut GuardedLink,
        occasion: Occasion,
        reachable: Result<(), LinkError>,
    ) -> Self {
        let opening = |entry: &Change| Some((entry.unit, entry.opening.as_ref()?.span));
        Self {
            openings: link.guard.journal.contents.entries().filter_map(opening).collect(),
            link,
            occasion,
            reachable,
            strangers: BTreeMap::new(),
            rewritten: BTreeSet::new(),
            governing: BTreeSet::new(),
        }
    }

    pub async fn run(&mut self) -> BTreeMap<Place, Done> {
        if self.reachable.is_ok()
            && let Err(error) = self.take_stock().await
        {
            self.recover(error).await;
        }
        self.link.guard.news.clear();
        let places = in_order(self.journal(), &self.openings);
        for &place in &places {
            // Off before the old setpoint is back, which may never have been meant to be in force.
            if self.is_to_be_switched_off(place) {
                self.settle(place).await;
            }
        }
        let mut results = BTreeMap::new();
        let mut blocks = self.blocks(&places);
        for &place in &places {
            let holds_it = |block: &Vec<Change>| {
                block.iter().any(|member| (member.unit, member.span) == place)
            };
            if let Some(block) = blocks.iter().position(holds_it).map(|at| blocks.swap_remove(at)) {
                results.extend(self.settle_block(&block).await);
            }
            if !results.contains_key(&place) {
                results.extend(self.settle(place).await.map(|done| (place, done)));
            }
        }
        for (&place, done) in
            results.iter_mut().filter(|(_, done)| done.0 == RestoreState::LeftChanged)
        {
            if let Some(back) = self.has_come_back(place).await {
                *done = back;
            }
        }
        for place in places {
            if let Some(change) = self.link.guard.journal.change(place.0, place.1).cloned()
                && change.witness.is_some()
                && results.get(&place).is_some_and(|done| done.0 == RestoreState::Restored)
            {
                results.insert(place, self.carry_out(&change, Task::AskWitness).await);
            }
        }
        self.reassert().await;
        results
    }

    fn journal(&self) -> &Contents {
        &self.link.guard.journal.contents
    }

    async fn take_stock(&mut self) -> Result<(), LinkError> {
        self.check_identities().await?;
        let mut looks = self.link.guard.looks_at_everything();
        looks.retain(|look| !self.strangers.contains_key(&look.unit));
        self.link.look(looks).await?;
        settle_zeros(self.link).await?;
        self.governing.clear();
        for change in Vec::from(&*self.journal().changes) {
            if change.is_written()
                && their_level_beside(&change, self.journal()).is_some()
                && self.still_governs(&change).await?
            {
                self.governing.insert((change.unit, change.span));
            }
        }
        Ok(())
    }

    /// Whether our level stays on display for as long as theirs may take to show.
    async fn still_governs(&mut self, change: &Change) -> Result<bool, LinkError> {
        let effect = change.role.as_ref().and_then(|role| role.effect);
        let Some(((span, format), ours)) = effect.zip(change.level(change.holds())) else {
            return Ok(false);
        };
        self.link.clock.sleep(self.link.guard.tolerance).await;
        let answer = self.link.read(change.unit, span).await?.answer;
        Ok(shows(answer.data().and_then(|bytes| format.number(bytes)), ours))
    }

    async fn check_identities(&mut self) -> Result<(), LinkError> {
        for unit in BTreeSet::from_iter(self.journal().changes.iter().map(|change| change.unit)) {
            match self.link.require_same_device(unit).await {
                Err(LinkError::Denied(stranger @ Denied::Stranger(_))) => {
                    self.strangers.insert(unit, stranger.to_string());
                }
                checked => checked?,
            }
        }
        Ok(())
    }

    async fn recover(&mut self, error: LinkError) {
        if !matches!(error, LinkError::Denied(_)) {
            self.reachable = self.link.regain(self.occasion.patience).await;
        }
        if self.reachable.is_ok() {
            self.reachable = self.check_identities().await;
        }
    }

    fn intent(&self, (unit, span): Place) -> Intent {
        let Age { in_device_time, since_death } = self.occasion.age;
        let age = Age { in_device_time: in_device_time + self.link.clock.now(), since_death };
        let journal = self.journal();
        journal.entry(unit, span).map_or(Intent::Nothing, |entry| {
            let standing = Standing {
                governs: self.governing.contains(&(unit, span)),
                is_opening: self.openings.contains(&(unit, span)),
            };
            intent(entry, journal, age, standing)
        })
    }

    fn is_to_be_switched_off(&self, place @ (unit, span): Place) -> bool {
        let Intent::PutBack(change, _) = self.intent(place) else { return false };
        let state = change.put_back.last().and_then(|bytes| change.number(&bytes.0));
        self.journal().depending_on(unit, span).filter_map(|(_, role)| role.switch_at(span)).any(
            |switch| !switch.is_method && state.is_none_or(|state| !switch.on.contains(&state)),
        ) && !self.journal().depending_on(unit, span).any(|(_, role)| {
            // A switch that chooses between two setpoints waits until both are back.
            role.switch_at(span)
                .zip(state)
                .is_some_and(|(switch, state)| switch.on.contains(&state))
        })
    }

    /// The result for a point that has come back by itself. A faulty point may read another one's
    /// value, and so be back only once that is.
    async fn has_come_back(&mut self, place @ (unit, span): Place) -> Option<Done> {
        let Intent::PutBack(change, None) = self.intent(place) else { return None };
        let is_plain = change.read_back == ReadBack::Own
            && change.display.is_none()
            && change.put_back == [change.old.clone()];
        if !is_plain || self.reachable.is_err() || self.strangers.contains_key(&unit) {
            return None;
        }
        let answer = self.link.read(unit, span).await.ok()?.answer;
        (answer.data() == Some(&change.old.0)).then(|| back_at(&change, &change.old))
    }

    fn blocks(&self, places: &[Place]) -> Vec<Vec<Change>> {
        let plain = places.iter().filter_map(|&place| match self.intent(place) {
            Intent::PutBack(change, None) if together::is_plain(&change, self.journal()) => {
                Some(*change)
            }
            _ => None,
        });
        together::blocks(self.link, plain.collect())
    }

    async fn settle_block(&mut self, block: &[Change]) -> Vec<(Place, Done)> {
        if self.reachable.is_err()
            || self.strangers.contains_key(&block[0].unit)
            || !self.link.guard.news.is_empty()
        {
            return Vec::new();
        }
        self.rewritten.extend(block.iter().map(|change| (change.unit, change.span)));
        let done = |change: &Change| ((change.unit, change.span), back_at(change, &change.old));
        match together::put_back(self.link, block).await {
            Ok(back) => back.into_iter().map(done).collect(),
            Err(error) => {
                self.recover(error).await;
                Vec::new()
            }
        }
    }

    /// Puts one point back, or leaves it. `None` for a point that we have not moved.
    async fn settle(&mut self, place: Place) -> Option<Done> {
        let (change, reason) = match self.intent(place) {
            Intent::PutBack(change, reason) => (change, reason),
            Intent::Leave(state, detail) => return Some((state, detail)),
            Intent::Nothing => return None,
        };
        let requests = self.link.guard.wear.requests;
        let done = self.carry_out(&change, Task::PutBack).await;
        self.rewritten.extend((self.link.guard.wear.requests > requests).then_some(place));
        Some(match reason {
            Some(reason) if done.0 != RestoreState::LeftChanged => reason,
            _ => done,
        })
    }

    async fn carry_out(&mut self, change: &Change, task: Task) -> Done {
        let opening = change.opening.iter().map(|opening| opening.span);
        let others = opening.chain(change.prelude.iter().map(|step| step.span));
        let others = others.filter_map(|span| self.link.guard.journal.change(change.unit, span));
        self.link.guard.writables = others.chain([change]).map(Change::writable).collect();
        let mut why = String::new();
        for attempt in 0..ATTEMPTS {
            if let Some(sign) = self.strangers.get(&change.unit) {
                return (RestoreState::LeftChanged, format!("left alone, since {sign}"));
            }
            if let Err(error) = &self.reachable {
                return left_changed(change, &error.to_string());
            }
            let mut job = Job::new(self.link, change);
            let done = match task {
                Task::PutBack => job.put_back(attempt > 0).await,
                Task::AskWitness => job.ask_witness().await,
            };
            match done {
                Ok(done) => return done,
                Err(Trouble::Device(trouble)) => why = trouble,
                Err(Trouble::Link(LinkError::Denied(rival @ Denied::Rival { .. }))) => {
                    return left_changed(change, &rival.to_string());
                }
                Err(Trouble::Link(error)) => {
                    why = error.to_string();
                    self.recover(error).await;
                }
            }
        }
        left_changed(change, &why)
    }

    /// Writes a setpoint that is in force once more, as it stands, where our other writes may
    /// have displaced it or left it under our short timer.
    async fn reassert(&mut self) {
        let journal = self.journal().clone();
        for setpoint in journal.entries().filter(|entry| entry.display.is_none()) {
            let Change { unit, span, role: Some(ref role), .. } = *setpoint else { continue };
            let was_timed = role.timer.is_some_and(|timer| self.rewritten.contains(&(unit, timer)));
            let shares_switches = |other: &Change| {
                role.depends_on(other.span)
                    || other
                        .role
                        .as_ref()
                        .is_some_and(|other_role| other_role.switches == role.switches)
            };
            let was_displaced = setpoint.theirs().is_some()
                && journal.around(unit, span).into_iter().any(|other| {
                    other.span != span
                        && shares_switches(other)
                        && self.rewritten.contains(&(unit, other.span))
                });
            let is_displayed =
                journal.around(unit, span).iter().any(|entry| entry.display.is_some());
            if (was_timed || was_displaced)
                && !role.is_fallback
                && !role.has_hidden_timeout
                && !is_displayed
                && journal.is_engaged(unit, role)
                && self.reachable.is_ok()
                && !self.strangers.contains_key(&unit)
            {
                // Each has read back already, so a failure here changes no result.
                let _ = self.write_again(&journal, setpoint, role, was_timed).await;
            }
        }
    }

    async fn write_again(
        &mut self,
        journal: &Contents,
        setpoint: &Change,
        role: &Role,
        with_switch: bool,
    ) -> Result<(), LinkError> {
        let switch = if with_switch { role.switches.first() } else { None };
        let switch = switch.and_then(|switch| journal.entry(setpoint.unit, switch.span));
        let stands_alone =
            |entry: &&Change| entry.watch.as_ref().is_some_and(|watch| watch.read_with.is_none());
        for entry in [setpoint].into_iter().chain(switch).filter(stands_alone) {
            self.link.guard.writables = [entry.writable()].into_iter().collect();
            if self.link.guard.journal.change(entry.unit, entry.span).is_none() {
                let _ = self.link.guard.journal.record(entry.clone());
            }
            self.link.write(entry.unit, entry.span, &entry.holds().0).await?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Task {
    PutBack,
    /// All is written, and what remains is to look at the change's witness.
    AskWitness,
}

/// The order of the restore. Displayed setpoints come first, lest a test value get a longer valid
/// time. A direction comes before its setpoint, lest the old power flow the wrong way. Switches
/// come after what they select, unless that must not come into force. Timers come last.
fn in_order(journal: &Contents, openings: &BTreeSet<Place>) -> Vec<Place> {
    let mut entries = Vec::from_iter(journal.changes.iter().rev());
    entries.extend(journal.watched.iter().filter(|entry| entry.theirs().is_some()));
    entries.sort_by_key(|&entry @ &Change { unit, span, ref display, .. }| {
        let is_switch =
            journal.depending_on(unit, span).next().is_some() || openings.contains(&(unit, span));
        let is_timer = journal.depending_on(unit, span).any(|(_, role)| role.timer == Some(span));
        let mut switches =
            journal.depending_on(unit, span).filter_map(|(_, role)| role.switch_at(span));
        let is_direction = switches.any(|switch| switch.is_direction);
        (
            display.is_none(),
            !is_direction,
            is_timer,
            waits_for_its_switch(entry, journal),
            is_switch,
        )
    });
    entries.into_iter().map(|entry| (entry.unit, entry.span)).collect()
}

/// Whether a setpoint's old value is one that the run may not put in force, and one of its
/// switches was found off.
fn waits_for_its_switch(entry: &Change, journal: &Contents) -> bool {
    let Some((role, old)) = entry.role.as_ref().zip(entry.number(&entry.old.0)) else {
        return false;
    };
    let was_off = |switch: &SwitchAt| {
        let held = journal.entry(entry.unit, switch.span);
        let found = held.and_then(|held| held.number(&held.old.0));
        found.is_some_and(|found| !switch.on.contains(&found))
    };
    !role.room.range().loosened().contains(old) && role.switches.iter().any(was_off)
}

fn left_changed(change: &Change, why: &str) -> Done {
    let wanted = change.put_back.last().unwrap_or(&change.old);
    (RestoreState::LeftChanged, format!("should be {}, but {why}", change.show(&wanted.0)))
}
