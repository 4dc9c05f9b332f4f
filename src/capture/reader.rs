//! Takes the bytes of one or more files, and gives their Modbus traffic as events.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::{Bound, RangeBounds, RangeInclusive};
use std::time::Duration;

use super::bus::Bus;
use super::clock::{Clock, Step};
use super::connections::Connections;
use super::event::{Event, Harvest, Origin, Stamp};
use super::file::{FileReader, NoCapture};
use super::log::Streams;
use super::omission::{Counts, Omission};
use super::order::Order;
use super::packet::{Content, Packet, Record};
use super::recording::Recording;
use super::segment::Segment;
use crate::model::Calendar;

/// The link types that are kept for private use. Serial sniffers write their bytes under them.
const USER_LINKS: RangeInclusive<u32> = 147..=162;
const MOST_BUSES: usize = 16;

/// What to take from the files.
#[derive(Clone, Debug, Default)]
pub struct Intake {
    /// The servers' TCP ports.
    pub ports: Vec<u16>,
    /// A request that waits so long in vain is unanswered.
    pub timeout: Duration,
    /// The dates between which packets count.
    pub from: Option<Duration>,
    pub until: Option<Duration>,
    pub calendar: Calendar,
}

pub struct Capture {
    files: usize,
    order: Order,
    traffic: Traffic,
}

/// A file that is being read.
pub struct OpenFile {
    number: usize,
    reader: FileReader,
}

/// Follows the packets once they are in order.
struct Traffic {
    intake: Intake,
    recording: Option<Recording>,
    /// The id that the next packet of a recording has to have.
    next_id: u64,
    has_started: bool,
    clock: Clock,
    connections: Connections,
    /// The serial lines, by their interfaces.
    buses: BTreeMap<usize, Bus>,
    streams: Streams,
    harvest: Harvest,
}

impl Capture {
    pub fn new(intake: Intake) -> Self {
        let traffic = Traffic {
            recording: None,
            next_id: 0,
            has_started: false,
            clock: Clock::default(),
            connections: Connections::new(intake.ports.clone(), intake.timeout),
            buses: BTreeMap::new(),
            streams: Streams::new(intake.timeout),
            harvest: Harvest::default(),
            intake,
        };
        Self { files: 0, order: Order::default(), traffic }
    }

    /// Starts a file. `next_start` is the first date of the file that will be opened after it.
    pub fn open(&mut self, next_start: Option<Duration>) -> OpenFile {
        self.files += 1;
        self.order.open(self.files, next_start);
        OpenFile {
            number: self.files,
            reader: FileReader::new(self.traffic.intake.calendar.clone()),
        }
    }

    pub fn feed(&mut self, file: &mut OpenFile, bytes: &[u8]) {
        self.traffic.harvest.counts.bytes += bytes.len() as u64;
        file.reader.feed(bytes, |record| self.take(file.number, record));
    }

    /// The date that a file has come to.
    pub fn progress_of(&self, file: &OpenFile) -> Option<Duration> {
        self.order.progress_of(file.number)
    }

    /// Ends a file. If it `is_cut`, its compression has broken off.
    pub fn close(&mut self, file: OpenFile, is_cut: bool) -> Result<(), NoCapture> {
        let ending = file.reader.end(|record| self.take(file.number, record))?;
        let counts = &mut self.traffic.harvest.counts;
        counts.unread_bytes += ending.unread_bytes;
        let omission = ending.omission.or(is_cut.then_some(Omission::CutFile));
        omission.into_iter().for_each(|omission| counts.omit(omission));
        self.order.close(file.number, &mut |packet| self.traffic.take(packet));
        Ok(())
    }

    /// Ends the capture. What was still open gives its events too.
    pub fn finish(&mut self) {
        self.order.finish(&mut |packet| self.traffic.take(packet));
        let Traffic { connections, buses, streams, harvest, .. } = &mut self.traffic;
        connections.forget_all(false, harvest);
        buses.values_mut().for_each(|bus| bus.finish(harvest));
        streams.finish(harvest);
    }

    /// Reads a capture that is one file in memory.
    pub fn read_all(&mut self, bytes: &[u8]) -> Result<Vec<Event>, NoCapture> {
        let mut file = self.open(None);
        self.feed(&mut file, bytes);
        self.close(file, false)?;
        self.finish();
        Ok(self.take_events())
    }

    /// The events since the last call.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.traffic.harvest.events)
    }

    pub fn counts(&self) -> &Counts {
        &self.traffic.harvest.counts
    }

    fn take(&mut self, file: usize, record: Record<'_>) {
        let Self { order, traffic, .. } = self;
        let counts = &mut traffic.harvest.counts;
        match record {
            Record::Recording(recording) => {
                traffic.connections.add_ports(&recording.ports);
                if counts.packets == 0 {
                    traffic.recording = Some(recording);
                }
            }
            Record::Interface(interface) => order.add_interface(file, interface),
            Record::Other(omission) => {
                counts.packets += 1;
                counts.omit(omission);
            }
            Record::Packet(packet) => {
                counts.packets += 1;
                order.take(file, packet, &mut |packet| traffic.take(packet));
            }
        }
    }
}

impl Intake {
    fn includes(&self, date: Option<Duration>) -> bool {
        let bound = |date: Option<Duration>| date.map_or(Bound::Unbounded, Bound::Included);
        let is_open = self.from.is_none() && self.until.is_none();
        is_open || date.is_some_and(|date| (bound(self.from), bound(self.until)).contains(&date))
    }
}

impl Traffic {
    fn take(&mut self, packet: Packet<'_>) {
        if !self.intake.includes(packet.date) {
            return self.harvest.counts.omit(Omission::OutsideThePeriod);
        }
        if !std::mem::replace(&mut self.has_started, true) {
            self.start(&packet);
        }
        let (stamp, is_in_turn) = self.note_turn(&packet);
        match packet.content {
            Content::Line(line) => self.streams.take(line, stamp, &mut self.harvest),
            Content::Link(link, bytes) if USER_LINKS.contains(&link.into()) => {
                self.hear_bus(packet.interface, &bytes, stamp);
            }
            Content::Link(link, bytes) => match Segment::of(link, &bytes) {
                Ok(segment) => {
                    // The traffic of a run has no handshakes.
                    let is_of_a_run =
                        self.recording.as_ref().is_some_and(|it| !it.is_of_the_device);
                    let is_first = is_of_a_run && is_in_turn && segment.sequence == 1;
                    self.connections.follow(segment, stamp, is_first, &mut self.harvest);
                }
                Err(omission) => self.harvest.counts.omit(omission),
            },
        }
    }

    fn start(&mut self, first: &Packet<'_>) {
        let (tick, is_log) = match &first.content {
            Content::Line(line) => (line.tick, true),
            Content::Link(..) => (first.date.and(Some(Duration::ZERO)), false),
        };
        let recording = self.recording.clone();
        self.harvest.events.push(Event::Start(Origin { recording, tick, is_log }));
    }

    /// Moves the time on to a packet. Also returns whether it is a packet of ours that follows the
    /// one before.
    fn note_turn(&mut self, packet: &Packet<'_>) -> (Stamp, bool) {
        let Self { clock, connections, harvest, .. } = self;
        let (stamp, step) = clock.advance(packet.number, packet.date);
        let is_ours = self.recording.is_some();
        let is_in_turn = is_ours && packet.id == Some(self.next_id);
        self.next_id = packet.id.map_or(0, |id| id.wrapping_add(1));
        if step == Step::Back {
            harvest.counts.omit(Omission::ClockSetBack);
            // Files that are joined in the wrong order would pass for retransmissions.
            connections.forget_all(true, harvest);
        }
        if step == Step::Back || is_ours && !is_in_turn {
            harvest.events.push(Event::Break);
        } else if step == Step::Long && !is_ours {
            harvest.counts.omit(Omission::ClockJump);
            connections.doubt_open_requests();
            self.buses.values_mut().for_each(Bus::doubt_open_requests);
            harvest.events.push(Event::Pause);
        }
        connections.sweep(stamp.time, harvest);
        (stamp, is_in_turn)
    }

    fn hear_bus(&mut self, interface: usize, bytes: &[u8], stamp: Stamp) {
        let count = self.buses.len();
        let bus = match self.buses.entry(interface) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(_) if count >= MOST_BUSES => {
                return self.harvest.counts.omit(Omission::TooManyStreams);
            }
            Entry::Vacant(new) => {
                new.insert(Bus::new(&format!("serial-{interface}"), self.intake.timeout))
            }
        };
        bus.hear(bytes, stamp, &mut self.harvest);
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use super::*;
    use crate::capture::{Happening, Recorder, Side};
    use crate::testing::seconds;
    use crate::wire::frame;

    /// A capture with one exchange on port 502 at each of these seconds.
    fn recorded(dates: &[u64]) -> Vec<u8> {
        let recording = Recording { is_of_the_device: true, ports: Vec::new(), time_scale: 1.0 };
        let mut recorder = Recorder::new(Vec::new(), &recording).unwrap();
        let [client, server] = [40_000, 502].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        let mut flow = recorder.open(client, server, seconds(dates[0])).unwrap();
        for (id, date) in (0..).zip(dates.iter().copied().map(seconds)) {
            recorder.send(&mut flow, Side::Client, &frame(id, 1, &[3, 0, 0, 0, 1]), date).unwrap();
            recorder.send(&mut flow, Side::Server, &frame(id, 1, &[3, 2, 0, 7]), date).unwrap();
        }
        recorder.into_file()
    }

    fn on_port(port: u16) -> Intake {
        Intake { ports: vec![port], timeout: seconds(1), ..Intake::default() }
    }

    /// The second of each answered exchange, and what was left out.
    fn follow(intake: Intake, file: &[u8]) -> (Vec<u64>, Vec<Omission>) {
        let mut capture = Capture::new(intake);
        let times = capture.read_all(file).unwrap().into_iter().filter_map(|event| match event {
            Event::Of(_, Happening::Exchange(seen)) => Some(seen.reply?.time.as_secs()),
            _ => None,
        });
        (times.collect(), capture.counts().omissions.keys().copied().collect())
    }

    #[test]
    fn what_is_recorded_reads_back() {
        assert_eq!(follow(on_port(502), &recorded(&[100, 101, 105])), (vec![0, 1, 5], Vec::new()));
    }

    #[test]
    fn a_connection_goes_on_after_the_clock_is_set_back() {
        let followed = follow(on_port(502), &recorded(&[100, 110, 50, 52]));
        assert_eq!(followed, (vec![0, 10, 10, 12], vec![Omission::ClockSetBack]));
    }

    #[test]
    fn only_the_chosen_period_counts() {
        let intake = Intake { from: Some(seconds(101)), until: Some(seconds(104)), ..on_port(502) };
        let followed = follow(intake, &recorded(&[100, 101, 103, 105]));
        assert_eq!(followed, (vec![0, 2], vec![Omission::OutsideThePeriod]));
    }

    #[test]
    fn modbus_on_another_port_is_named() {
        let (times, omissions) = follow(on_port(1502), &recorded(&[100]));
        assert!(times.is_empty() && omissions.contains(&Omission::OtherPort(502)));
    }
}
