//! A correct plant with one control. It knows nothing of regcheck.

use crate::shapes::{Point, Shape, Write};

pub const FREE: i16 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Plant {
    /// What the writable points hold.
    registers: [i16; 6],
    /// The setpoint that was written last, unless its time has run out.
    governing: Option<Point>,
    /// The enable, as it was last committed.
    is_committed_on: bool,
}

impl Plant {
    pub fn after(shape: Shape, writes: &[Write]) -> Self {
        let time = if shape == Shape::ValidTime { 600 } else { 0 };
        let mut plant = Self {
            registers: [FREE, FREE, 0, 0, 1, time],
            governing: None,
            is_committed_on: false,
        };
        writes.iter().for_each(|&write| plant.take_with_commit(shape, write));
        plant
    }

    pub fn take(&mut self, shape: Shape, (point, value): Write) {
        if point == Point::Commit {
            self.is_committed_on = shape == Shape::Commit && self.is_on(Point::Enable);
            return;
        }
        self.registers[point as usize] = value;
        if point.is_setpoint()
            && matches!(shape, Shape::ValidTime | Shape::HiddenTimeout | Shape::LastWriteGoverns)
        {
            self.governing = Some(point);
        }
    }

    /// Takes another controller's write, which comes with the commit that it needs.
    pub fn take_with_commit(&mut self, shape: Shape, write: Write) {
        self.take(shape, write);
        if write.0 == Point::Enable {
            self.take(shape, (Point::Commit, 1));
        }
    }

    pub fn read(&self, shape: Shape, point: Point) -> i16 {
        match point {
            Point::Commit => 0,
            Point::Shown | Point::Power => self.level(shape),
            Point::Nominal => 100,
            _ => self.registers[point as usize],
        }
    }

    fn is_on(&self, switch: Point) -> bool {
        self.registers[switch as usize] == 1
    }

    /// What the plant is told, in percent.
    pub fn level(&self, shape: Shape) -> i16 {
        let [percent, watts, .., direction, _] = self.registers;
        let when = |is_on, level| if is_on { level } else { FREE };
        match shape {
            Shape::Limit => percent,
            Shape::Enable | Shape::Reversion => when(self.is_on(Point::Enable), percent),
            Shape::Commit => when(self.is_committed_on, percent),
            Shape::ValidTime | Shape::HiddenTimeout | Shape::LastWriteGoverns => {
                self.governing.map_or(FREE, |point| self.registers[point as usize])
            }
            Shape::TwoEnables => when(self.is_on(Point::Enable), percent)
                .min(when(self.is_on(Point::WattsEnable), watts)),
            Shape::Direction if !self.is_on(Point::Enable) => 0,
            Shape::Direction if direction == 1 => percent,
            Shape::Direction => -percent,
        }
    }

    /// The plant once its timer has ended. `None` if no timer is running.
    pub fn lapsed(mut self, shape: Shape) -> Option<Self> {
        match shape {
            Shape::Reversion if self.is_on(Point::Enable) && self.read(shape, Point::Time) > 0 => {
                self.take(shape, (Point::Enable, 0));
            }
            Shape::ValidTime | Shape::HiddenTimeout => drop(self.governing.take()?),
            _ => return None,
        }
        Some(self)
    }
}
