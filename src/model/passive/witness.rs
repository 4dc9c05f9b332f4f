//! What the judges of recorded traffic are shown.

use super::ledger::{Act, Ledger};
use crate::model::Finding;
use crate::model::observer::Reading;
use crate::model::snapshot::Snapshot;
use crate::profile::PointId;
use crate::wire::{Exception, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Taken,
    Refused(Exception),
    /// The capture proves that no reply has come. The device may have taken it all the same.
    Unanswered,
    Unknown,
}

pub struct Write {
    pub act: Act,
    pub fate: Fate,
    /// The points that it reaches. Only a legal value for the whole point is given.
    pub values: Vec<(PointId, Option<f64>)>,
    /// The illegal numbers that it has for them.
    pub illegal: Vec<(PointId, f64)>,
    /// The points that it only gives what they last read, on its way to others.
    pub written_back: Vec<PointId>,
    /// Whether it breaks a rule for clients.
    pub is_wrong: bool,
}

impl Write {
    /// What it writes to the point. `None` if it does not reach the point.
    pub fn value(&self, id: PointId) -> Option<Option<f64>> {
        self.values.iter().find(|(point, _)| *point == id).map(|&(_, value)| value)
    }
}

/// A judge of other clients' writes. Unlike an observer, it follows writes, and may judge several
/// rules.
pub trait Witness {
    /// Hears that writes may have gone unseen.
    fn gap(&mut self) {}

    /// Hears that the clock may jump forward before the next exchange.
    fn pause(&mut self) {}

    /// Hears that a client has connected anew, which may mean that the device has restarted.
    fn reconnection(&mut self) {}

    /// Sees any exchange, ahead of what it writes or reads.
    fn exchange(&mut self, _: Act, _latest: &Snapshot, _: &mut Ledger) {}

    /// Sees a request to read, whatever its reply.
    fn read(&mut self, _: Act, _: Span, _latest: &Snapshot, _: &mut Ledger) {}

    fn write(&mut self, _: &Write, _latest: &Snapshot, _: &mut Ledger) {}

    fn reading(&mut self, _: Act, _: &Reading<'_>, _: &mut Ledger) {}

    /// Books what only the end of the traffic can decide.
    fn finish(&mut self, _: &mut Ledger) {}

    /// The exchanges that a later finding may need.
    fn remembers(&self) -> Vec<usize> {
        Vec::new()
    }
}

/// The words that end a finding which a client outside the capture could explain.
pub const UNSEEN_CLIENT: &str = "; a client that the capture lacks could be the cause";

/// The finding on a client that polled on while the setpoint of its `last` write lapsed.
pub fn lapsed(expected: &str, value: &str, last: Act, poll: Act) -> Finding {
    let idle = poll.at.start.saturating_sub(last.at.end).as_secs();
    let actual = format!("{value} lapsed; the client still polled {idle} s after its last write");
    Finding::new(expected, actual)
}
