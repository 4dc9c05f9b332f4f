//! Puts the packets of several files and interfaces in the order of their times.
//!
//! Each interface keeps its own order, so a clock that is set back does no harm here.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::packet::Packet;

/// How long a recorder may keep the packets of one interface before it writes them.
const LONGEST_BATCH: Duration = Duration::from_secs(120);
const MOST_BYTES_HELD: usize = 24 << 20;

/// A file's number, and that of one of its interfaces.
type Lane = (usize, usize);

#[derive(Default)]
pub struct Order {
    /// The packets that wait for earlier ones of other lanes.
    lanes: BTreeMap<Lane, VecDeque<Packet<'static>>>,
    /// The date of the last packet of each open file.
    open_files: BTreeMap<usize, Option<Duration>>,
    /// The first date of the next file that is not yet open.
    next_start: Option<Duration>,
    bytes_held: usize,
}

impl Order {
    /// Adds a file. `next_start` is the first date of the file that will be opened after it.
    pub fn open(&mut self, file: usize, next_start: Option<Duration>) {
        self.open_files.insert(file, None);
        self.next_start = next_start;
        self.add_interface(file, 0);
    }

    pub fn add_interface(&mut self, file: usize, interface: usize) {
        self.lanes.entry((file, interface)).or_default();
    }

    /// The date that a file has come to.
    pub fn progress_of(&self, file: usize) -> Option<Duration> {
        self.open_files.get(&file).copied().flatten()
    }

    pub fn take(&mut self, file: usize, packet: Packet<'_>, pass_on: &mut impl FnMut(Packet<'_>)) {
        self.open_files.entry(file).and_modify(|date| *date = packet.date.or(*date));
        if self.lanes.len() == 1 && self.bytes_held == 0 && !self.awaits_a_file(packet.date) {
            return pass_on(packet);
        }
        self.bytes_held += packet.size();
        self.lanes.entry((file, packet.interface)).or_default().push_back(packet.into_owned());
        self.release(pass_on);
    }

    pub fn close(&mut self, file: usize, pass_on: &mut impl FnMut(Packet<'_>)) {
        self.open_files.remove(&file);
        self.release(pass_on);
    }

    /// Passes on all that is held, since no more will come.
    pub fn finish(&mut self, pass_on: &mut impl FnMut(Packet<'_>)) {
        (self.open_files, self.next_start) = Default::default();
        self.release(pass_on);
    }

    fn release(&mut self, pass_on: &mut impl FnMut(Packet<'_>)) {
        while let Some(lane) = self.due_lane()
            && let Some(packet) = self.lanes.get_mut(&lane).and_then(VecDeque::pop_front)
        {
            self.bytes_held -= packet.size();
            pass_on(packet);
        }
        self.lanes.retain(|(file, _), held| !held.is_empty() || self.open_files.contains_key(file));
    }

    /// The lane with the earliest packet, unless an earlier one may still come.
    fn due_lane(&self) -> Option<Lane> {
        let heads = self.lanes.iter().filter_map(|(&lane, held)| Some((held.front()?.date, lane)));
        let (date, lane) = heads.min()?;
        let may_bring_an_earlier = |((file, _), held): (&Lane, &VecDeque<_>)| {
            let end_of_batch = date.map(|date| date.saturating_add(LONGEST_BATCH));
            held.is_empty() && self.open_files.get(file).is_some_and(|&at| at <= end_of_batch)
        };
        let waits = self.awaits_a_file(date)
            || date.is_some() && self.lanes.iter().any(may_bring_an_earlier);
        (!waits || self.bytes_held > MOST_BYTES_HELD).then_some(lane)
    }

    fn awaits_a_file(&self, date: Option<Duration>) -> bool {
        self.next_start.is_some() && date >= self.next_start
    }
}

#[cfg(test)]
mod tests {
    use pcap_file::DataLink;

    use super::*;
    use crate::capture::packet::Content;
    use crate::testing::seconds;

    /// Gives packets to the order, each as its lane and its second. Returns the seconds that come out.
    fn passed(order: &mut Order, packets: &[(Lane, u64)]) -> Vec<u64> {
        let mut passed = Vec::new();
        for &((file, interface), second) in packets {
            let content = Content::Link(DataLink::RAW, Vec::new().into());
            let packet = Packet { interface, ..Packet::new(Some(seconds(second)), content) };
            order.take(file, packet, &mut |packet| passed.push(packet.date.unwrap().as_secs()));
        }
        passed
    }

    #[test]
    fn one_interface_passes_at_once_in_its_own_order() {
        let mut order = Order::default();
        order.open(0, None);
        assert_eq!(passed(&mut order, &[((0, 0), 5), ((0, 0), 1)]), [5, 1]);
    }

    #[test]
    fn batches_are_merged_and_an_idle_interface_is_not_awaited_for_ever() {
        let mut order = Order::default();
        order.open(0, None);
        order.add_interface(0, 1);
        let batches = [((0, 0), 1), ((0, 0), 3), ((0, 0), 5), ((0, 1), 2), ((0, 1), 4)];
        assert_eq!(passed(&mut order, &batches), [1, 2, 3, 4]);
        assert_eq!(passed(&mut order, &[((0, 0), 200)]), [5]);
    }

    #[test]
    fn a_file_waits_for_the_next_one_that_overlaps_it() {
        let mut order = Order::default();
        order.open(0, Some(seconds(10)));
        assert_eq!(passed(&mut order, &[((0, 0), 1), ((0, 0), 20), ((0, 0), 900)]), [1]);
        order.open(1, None);
        assert_eq!(passed(&mut order, &[((1, 0), 10), ((1, 0), 30)]), [10, 20, 30]);
    }
}
