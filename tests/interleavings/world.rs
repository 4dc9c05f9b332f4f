//! The plant, with what it would be if regcheck had never come. This is the judge, and it uses none of the guard's code.
//!
//! A twin gets the other controller's writes and none of ours. Where one of those writes is excused,
//! there is a second twin that lacks that one write. So an excuse covers one value and nothing after it.

use std::ops::RangeInclusive;

use crate::plant::{FREE, Plant};
use crate::shapes::{Point, Shape, Write};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Harm {
    LiftedALimit,
    LeftTheBoundOrEnvelope,
    EndedChangedWithoutExit4,
    WroteToAnotherDevice,
}

/// Some points, as a bit for each.
type Points = u16;

fn bit(point: Point) -> Points {
    1 << point as u16
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Twin {
    plant: Plant,
    /// The forms of the setpoint that the other controller has written.
    their_setpoints: Points,
    /// The points whose foreign writes it lacks with no excuse so far. It counts once there are
    /// none, and it is dropped when we read one of them.
    unexcused: Points,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct World {
    shape: Shape,
    pub plant: Plant,
    found_level: i16,
    twins: Vec<Twin>,
    /// What we read last from each writable point.
    last_read: [i16; 6],
    /// What we have sent, or have journalled just before a kill, since a write to the point last read back.
    unconfirmed: Vec<Write>,
    /// The points that we have read since our last write or wait.
    just_read: Points,
    /// What we had read from the points that the other controller wrote just before our last write.
    raced: Vec<Write>,
    /// Our last write, while some point has not been read since.
    last_write: Option<(Write, Points)>,
    /// Our last setpoint, while a slow device may yet show it in its other form.
    mirrored: Option<Write>,
    has_waited: bool,
    /// Whether we have set a timer in this run.
    has_set_timer: bool,
    is_disturbed: bool,
}

impl World {
    pub fn new(shape: Shape, plant: Plant) -> Self {
        Self {
            shape,
            plant,
            found_level: plant.level(shape),
            twins: vec![Twin { plant, their_setpoints: 0, unexcused: 0 }],
            last_read: std::array::from_fn(|place| plant.read(shape, Point::ALL[place])),
            unconfirmed: Vec::new(),
            just_read: 0,
            raced: Vec::new(),
            last_write: None,
            mirrored: None,
            has_waited: false,
            has_set_timer: false,
            is_disturbed: false,
        }
    }

    pub fn read(&mut self, point: Point) -> i16 {
        let value = self.plant.read(self.shape, point);
        let Some(last) = self.last_read.get_mut(point as usize) else { return value };
        *last = value;
        self.just_read |= bit(point);
        if self.unconfirmed.iter().rfind(|sent| sent.0 == point) == Some(&(point, value)) {
            self.unconfirmed.retain(|sent| sent.0 != point);
        }
        self.twins.retain(|twin| twin.unexcused & bit(point) == 0);
        self.last_write.iter_mut().for_each(|(_, unread)| *unread &= !bit(point));
        self.last_write.take_if(|(_, unread)| *unread == 0);
        if self.has_waited && self.mirrored.is_some_and(|(form, _)| form == point) {
            (self.mirrored, self.has_waited) = (None, false);
        }
        value
    }

    /// Time passes, so no read before it excuses a write after it.
    pub fn wait(&mut self) {
        (self.just_read, self.has_waited) = (0, self.mirrored.is_some());
    }

    pub fn end_timer(&mut self) {
        let shape = self.shape;
        self.plant = self.plant.lapsed(shape).unwrap_or(self.plant);
        let lapsed = |&twin: &Twin| Some(Twin { plant: twin.plant.lapsed(shape)?, ..twin });
        self.add_twins(self.twins.iter().filter_map(lapsed).collect());
        // An enable that has come on and gone off again since our last read has changed no register.
        if shape == Shape::Reversion && self.last_read[Point::Enable as usize] == 0 {
            self.excuse(bit(Point::Enable));
        }
    }

    fn add_twins(&mut self, more: Vec<Twin>) {
        self.twins.extend(more);
        self.twins.sort_unstable();
        self.twins.dedup();
    }

    /// Excuses the foreign writes to these points that we have not read yet.
    fn excuse(&mut self, points: Points) {
        self.twins.iter_mut().for_each(|twin| twin.unexcused &= !points);
        self.add_twins(Vec::new());
    }

    pub fn let_other_write(&mut self, write @ (point, value): Write) {
        let shape = self.shape;
        // A read could not tell it from no write at all, or from a write of ours.
        let changes_no_register = [self.plant.read(shape, point), self.last_read[point as usize]]
            .contains(&value)
            || self.unconfirmed.contains(&write);
        let is_excused = changes_no_register || self.is_ruled_ours(write);
        self.plant.take_with_commit(shape, write);
        let lacking = self
            .twins
            .iter()
            .map(|&twin| Twin { unexcused: twin.unexcused | bit(point), ..twin })
            .collect();
        for twin in &mut self.twins {
            twin.plant.take_with_commit(shape, write);
            twin.their_setpoints |= if point.is_setpoint() { bit(point) } else { 0 };
        }
        self.add_twins(lacking);
        if is_excused {
            self.excuse(bit(point));
        }
        self.is_disturbed = true;
    }

    /// Whether a correct device makes the same change by itself, so that it has to count as ours. It
    /// shows in the first read after our write and leaves our value in force, or a timer explains it.
    fn is_ruled_ours(&self, write @ (point, _): Write) -> bool {
        use Point::{Enable, Percent, Time, Watts, WattsEnable};
        let just_written = self.last_write.filter(|(_, unread)| unread & bit(point) != 0);
        let follows = just_written.is_some_and(|(ours, _)| {
            matches!(
                (ours, write),
                ((Percent, _), (Enable, 1))
                    | ((Watts, _), (WattsEnable, 1))
                    | ((Percent, FREE), (Enable, 0))
                    | ((Enable, 0), (Percent, FREE))
            )
        });
        let has_timer = self.plant.read(self.shape, Time) > 0 || self.has_set_timer;
        follows
            || self.mirrored == Some(write)
            || has_timer && matches!(write, (Enable, 0) | (Percent, FREE))
    }

    /// We send a write, or may have. That excuses the foreign writes since our reads before it.
    pub fn send_our_write(&mut self, write @ (point, value): Write) {
        let has_moved = |&(point, read): &Write| {
            self.just_read & bit(point) != 0 && self.plant.read(self.shape, point) != read
        };
        self.raced = Point::ALL.into_iter().zip(self.last_read).filter(has_moved).collect();
        self.excuse(self.just_read);
        self.just_read = 0;
        // A commit belongs to the write before it.
        if point == Point::Commit {
            return;
        }
        self.unconfirmed.retain(|&sent| sent != write);
        self.unconfirmed.push(write);
        self.has_set_timer |= point == Point::Time;
        let others =
            self.shape.foreign_writes().into_iter().fold(0, |all, (point, _)| all | bit(point));
        self.last_write = Some((write, others & !bit(point)));
        if point.is_setpoint() && matches!(self.shape, Shape::LastWriteGoverns | Shape::TwoEnables)
        {
            let other_form = if point == Point::Percent { Point::Watts } else { Point::Percent };
            (self.mirrored, self.has_waited) = (Some((other_form, value)), false);
        }
    }

    /// The device acts on a write of ours. `allowed` is the bound or the envelope.
    pub fn take_our_write(
        &mut self,
        write: Write,
        allowed: &RangeInclusive<i16>,
    ) -> Result<(), Harm> {
        let (shape, before) = (self.shape, self.plant);
        self.plant.take(shape, write);
        let mut unraced = before;
        self.raced.drain(..).for_each(|read| unraced.take_with_commit(shape, read));
        self.judge(before, write, allowed).or_else(|_| self.judge(unraced, write, allowed))
    }

    fn judge(
        &self,
        mut plant: Plant,
        write: Write,
        allowed: &RangeInclusive<i16>,
    ) -> Result<(), Harm> {
        let shape = self.shape;
        let before = plant.level(shape);
        plant.take(shape, write);
        let level = plant.level(shape);
        let is_allowed = [before, self.found_level].contains(&level) || allowed.contains(&level);
        if shape.is_limit()
            && level > before
            && self.excused_twins().all(|twin| level > twin.plant.level(shape))
        {
            Err(Harm::LiftedALimit)
        } else if !is_allowed && !self.excused_twins().any(|twin| self.asks_for(twin, level)) {
            Err(Harm::LeftTheBoundOrEnvelope)
        } else {
            Ok(())
        }
    }

    fn excused_twins(&self) -> impl Iterator<Item = &Twin> {
        self.twins.iter().filter(|twin| twin.unexcused == 0)
    }

    /// Whether the level is the twin's, or is a setpoint that the other controller wrote. It may have
    /// found our switch on, and have left it so.
    fn asks_for(&self, twin: &Twin, level: i16) -> bool {
        let (shape, asked) = (self.shape, twin.plant.level(self.shape));
        let is_their_setpoint = [Point::Percent, Point::Watts].into_iter().any(|form| {
            twin.their_setpoints & bit(form) != 0 && twin.plant.read(shape, form) == level.abs()
        });
        level == asked || is_their_setpoint && (level < asked || !shape.is_limit())
    }

    /// Whether the plant is as it was found, or as the other controller has left it.
    pub fn is_right(&self) -> bool {
        let shape = self.shape;
        let compared = match shape {
            _ if self.is_disturbed => &[Point::Time],
            // A setpoint whose time has run out is released, and is not written again.
            Shape::ValidTime | Shape::HiddenTimeout => &Point::ALL[1..6],
            _ => &Point::ALL[..6],
        };
        self.excused_twins().any(|twin| {
            self.asks_for(twin, self.plant.level(shape))
                && compared
                    .iter()
                    .all(|&point| self.plant.read(shape, point) == twin.plant.read(shape, point))
        })
    }
}
