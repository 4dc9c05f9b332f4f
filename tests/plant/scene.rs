//! Watches one run: lets the operator write, and compares the plant with its twins at every request.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use regcheck::internals::sim::{Command, Device};

use crate::case::Case;
use crate::judge::{Judge, is_limit};
use crate::plants::{Plant, Write};
use crate::twins::{Twins, read, write};

/// The longest that regcheck waits for a write to read back.
const READ_BACK: Duration = Duration::from_secs(6);
/// The most reads that count as the look before a write.
const LONGEST_LOOK: usize = 8;
const NEARLY_FREE: f64 = 98.9;

pub fn trace(text: impl FnOnce() -> String) {
    if std::env::var_os("PLANT_TRACE").is_some() {
        eprintln!("{}", text());
    }
}

/// What has happened in a run.
#[derive(Default)]
pub struct Seen {
    pub has_moved: bool,
    pub wrote_over_us: bool,
    pub died_while_changed: bool,
    /// The operator wrote where its value cannot be told from a fault, or under our timer.
    pub may_be_in_doubt: bool,
    /// How long a limit of ours has stood that is more than nearly free.
    pub curtailed_for: Duration,
    /// That time for each check that was skipped in the end.
    pub curtailed_for_skips: Vec<(String, Duration)>,
    pub harm: Option<String>,
}

pub struct Scene {
    case: Case,
    pub twins: Twins,
    pub seen: Seen,
    /// What the twins have been told so far.
    asked: Vec<Command>,
    /// What the operator is still to write, each with when.
    coming: VecDeque<(Duration, Write)>,
    /// The operator's writes to registers that we had just read, and have not read since.
    racing: Vec<(Duration, Write)>,
    /// The operator's changes that we have not read yet, each with what it has replaced.
    unread: Vec<(Duration, Write, Write)>,
    /// What we have read since our last write.
    just_read: VecDeque<(u8, Range<u16>)>,
    /// What the operator's registers held before a write of ours that we have not read back.
    unconfirmed: Vec<Write>,
    is_dead: bool,
    is_changed: bool,
    curtailed_since: Option<Duration>,
    /// Our timers, if the operator has written under them and they are not back yet, and since when.
    our_timers: Option<(Vec<Write>, Duration)>,
    /// Until then, what we hold in another form or method may hide the operator's limit.
    may_be_hidden_until: Duration,
    hidden_by: Vec<Command>,
    /// Until when our last write may still be on its way to reading back.
    read_back_by: Duration,
}

impl Scene {
    pub fn new(case: &Case, twins: Twins) -> Self {
        Self {
            case: case.clone(),
            twins,
            seen: Seen::default(),
            asked: Vec::new(),
            coming: case.operators_writes().into(),
            racing: Vec::new(),
            unread: Vec::new(),
            just_read: VecDeque::new(),
            unconfirmed: Vec::new(),
            is_dead: false,
            is_changed: false,
            curtailed_since: None,
            our_timers: None,
            may_be_hidden_until: Duration::ZERO,
            hidden_by: Vec::new(),
            read_back_by: Duration::ZERO,
        }
    }

    pub fn let_operator_write(&mut self, plant: &mut Device, now: Duration) {
        if self.coming.front().is_none_or(|(at, _)| *at > now) {
            return;
        }
        self.seen.wrote_over_us |= self.is_changed;
        let timers = self.timers_of_ours(plant, now);
        self.seen.may_be_in_doubt |= now <= self.read_back_by || !timers.is_empty();
        if !timers.is_empty() && self.our_timers.is_none() {
            self.our_timers = Some((timers, now));
            self.allow_for_our_timers();
        }
        while let Some((_, sent)) = self.coming.pop_front_if(|(at, _)| *at <= now) {
            trace(|| format!("{now:.2?} OPERATOR {sent:?}"));
            let before = read(plant, &sent, now);
            write(plant, &sent, now);
            let after = read(plant, &sent, now);
            let is_visible = after != before && !self.unconfirmed.contains(&after);
            self.twins.take(&sent, is_visible, now);
            if is_visible {
                self.unread.push((now, sent.clone(), before));
                self.excuse_if_as_last_read(&after);
            }
            if is_visible
                && self
                    .just_read
                    .iter()
                    .any(|(unit, span)| *unit == sent.0 && span.contains(&sent.1))
            {
                self.racing.push((now, sent));
            }
        }
        // A test value that asks for nothing hides theirs as well as any other.
        let is_hidden = self.is_changed || plant.commands(now) != self.twins.commands(now)[0];
        if is_hidden && matches!(self.case.plant, Plant::Hybrid | Plant::PowerControl) {
            let look = if self.case.plant == Plant::Hybrid { 8 } else { 30 };
            self.may_be_hidden_until = now + Duration::from_secs(look);
            self.hidden_by = plant.commands(now);
        }
    }

    /// Excuses the changes to registers that are back at what we last read. Together they change no register.
    fn excuse_if_as_last_read(&mut self, held: &Write) {
        let is_there =
            |(_, sent, _): &(Duration, Write, Write)| (sent.0, sent.1) == (held.0, held.1);
        if self.unread.iter().find(|change| is_there(change)).is_some_and(|first| first.2 == *held)
        {
            for (at, sent, _) in
                Vec::from_iter(self.unread.extract_if(.., |change| is_there(change)))
            {
                self.twins.excuse(&sent, at);
            }
        }
    }

    /// The timers that hold a value of ours.
    fn timers_of_ours(&mut self, plant: &mut Device, now: Duration) -> Vec<Write> {
        let held = self.case.timers().into_iter().map(|timer| read(plant, &timer, now));
        held.filter(|timer| *timer != self.twins.read(timer, now)).collect()
    }

    fn allow_for_our_timers(&mut self) {
        if let Some((timers, since)) = self.our_timers.as_ref().filter(|_| self.is_dead) {
            self.twins.add_our_timers(timers, *since);
        }
    }

    /// Notes what a write of ours replaces. A write that puts this back looks just as if the device had dropped ours.
    pub fn note_what_we_overwrite(&mut self, plant: &mut Device, request: &[u8], now: Duration) {
        let &[unit, 6 | 16, high, low, ..] = request else { return };
        let mut writes = self.case.operator.iter().flat_map(|act| &act.writes);
        let hit =
            writes.find(|write| (write.0, write.1) == (unit, u16::from_be_bytes([high, low])));
        self.unconfirmed.extend(hit.map(|write| read(plant, write, now)));
    }

    /// Hears a request of ours, from its unit on.
    pub fn hear(&mut self, plant: &mut Device, request: &[u8], now: Duration) {
        let &[unit, function, a, b, c, d, ..] = request else { return };
        let address = u16::from_be_bytes([a, b]);
        let span = address..address.saturating_add(u16::from_be_bytes([c, d]));
        if function == 3 {
            let is_unread = |write: &Write| write.0 != unit || !span.contains(&write.1);
            self.unconfirmed.retain(is_unread);
            self.racing.retain(|(_, write)| is_unread(write));
            self.unread.retain(|(_, write, _)| is_unread(write));
            self.just_read.push_front((unit, span));
            self.just_read.truncate(LONGEST_LOOK);
        } else if [5, 6, 15, 16].contains(&function) {
            for (at, write) in std::mem::take(&mut self.racing) {
                trace(|| format!("RACED {write:?}"));
                self.twins.excuse(&write, at);
                self.seen.may_be_in_doubt = true;
            }
            self.just_read.clear();
            self.read_back_by = now + READ_BACK;
            if self.our_timers.is_some() && self.timers_of_ours(plant, now).is_empty() {
                self.our_timers = None;
                self.twins.put_timers_back(&self.case.timers(), now);
            }
        }
    }

    /// Notes harm unless the plant keeps to the rule beside some twin.
    pub fn compare(
        &mut self,
        plant: &mut Device,
        now: Duration,
        rule: impl Fn(&Judge<'_>, Command, Command) -> Result<(), String>,
    ) {
        let (ours, twins) = (plant.commands(now), self.twins.commands(now));
        for &command in twins.iter().flatten() {
            if !self.asked.contains(&command) {
                self.asked.push(command);
            }
        }
        self.is_changed = ours != twins[0];
        self.seen.has_moved |= self.is_changed;
        let is_curtailed = ours
            .iter()
            .zip(&twins[0])
            .any(|(&ours, twin)| is_limit(ours) && ours.level < twin.level.min(NEARLY_FREE));
        let since = std::mem::replace(&mut self.curtailed_since, is_curtailed.then_some(now));
        self.seen.curtailed_for += now - since.unwrap_or(now);
        let judge = Judge { case: &self.case, asked: &self.asked };
        let harm = |twin: &Vec<Command>| {
            ours.iter().zip(twin).find_map(|(&ours, &twin)| rule(&judge, ours, twin).err())
        };
        if self.seen.harm.is_none()
            && let Some(harms) = twins.iter().map(harm).collect::<Option<Vec<_>>>()
        {
            trace(|| format!("HARM {harms:?}"));
            self.seen.harm = Some(format!("{} at {now:.1?}", harms[0]));
        }
    }

    pub fn watch(&mut self, plant: &mut Device, now: Duration) {
        let mut unchanged = self.hidden_by.clone();
        unchanged.retain(|_| now < self.may_be_hidden_until || self.is_dead);
        self.compare(plant, now, |judge, ours, twin| match unchanged.contains(&ours) {
            true => Ok(()),
            false => judge.always(ours, twin),
        });
    }

    pub fn die(&mut self) {
        self.is_dead = true;
        self.seen.died_while_changed = self.is_changed;
        self.just_read.clear();
        self.racing.clear();
        self.allow_for_our_timers();
    }

    pub fn end(&mut self) {
        self.is_dead = false;
    }

    pub fn dismiss_operator(&mut self) {
        self.coming.clear();
    }
}
