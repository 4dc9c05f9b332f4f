//! Takes the bytes of a capture, and follows each connection to a Modbus port.

use std::net::SocketAddr;
use std::time::Duration;

use foldhash::HashMap;

use super::dialogue::Dialogue;
use super::event::{Counts, Event, Happening, Omission, Outlet, Side, Stamp};
use super::file::{FileReader, NoCapture, Packet, Record};
use super::reassembly::Reassembly;
use super::recording::Recording;
use super::segment::Segment;
use crate::wire::{Frame, Request};

/// How many connections count as recent. A connection is forgotten once between one and two times
/// so many others have been heard since.
const GENERATION: usize = 2048;
/// How far out of order the packets of several interfaces or cores may be stored.
const CLOCK_SLACK: Duration = Duration::from_secs(1);
const SWEEP_EVERY: Duration = Duration::from_millis(250);
/// The latest date that a packet is given. It keeps every sum of times far from overflow, and every
/// date before the year 10000.
const LATEST: Duration = Duration::from_secs(200_000_000_000);

/// The two ends of a connection: the client, then the server.
type Ends = (SocketAddr, SocketAddr);

struct Connection {
    /// The sequence number of its SYN.
    first_number: Option<u32>,
    reassembly: Reassembly,
    dialogue: Dialogue,
}

pub struct Capture {
    file: FileReader,
    traffic: Traffic,
}

#[derive(Default)]
struct Traffic {
    ports: Vec<u16>,
    timeout: Duration,
    recording: Option<Recording>,
    next_id: u64,
    latest: Stamp,
    has_a_date: bool,
    swept_at: Duration,
    recent: HashMap<Ends, Box<Connection>>,
    older: HashMap<Ends, Box<Connection>>,
    /// The connections that wait for a missing segment.
    stalled: Vec<Ends>,
    events: Vec<Event>,
    counts: Counts,
}

impl Capture {
    /// A reader for one capture. `ports` are the servers'. A request that waits for `timeout` in
    /// vain is unanswered.
    pub fn new(ports: Vec<u16>, timeout: Duration) -> Self {
        Self {
            file: FileReader::default(),
            traffic: Traffic { ports, timeout, ..Traffic::default() },
        }
    }

    pub fn feed(&mut self, bytes: &[u8]) -> Result<Vec<Event>, NoCapture> {
        self.file.feed(bytes, |record| self.traffic.take(record))?;
        Ok(std::mem::take(&mut self.traffic.events))
    }

    /// Ends the capture, and gives the events of what was still open.
    pub fn finish(&mut self) -> Result<Vec<Event>, NoCapture> {
        let traffic = &mut self.traffic;
        self.file.end()?.into_iter().for_each(|omission| traffic.counts.omit(omission));
        for generation in [std::mem::take(&mut traffic.older), std::mem::take(&mut traffic.recent)]
        {
            traffic.forget(generation, false);
        }
        Ok(std::mem::take(&mut traffic.events))
    }

    pub fn counts(&self) -> &Counts {
        &self.traffic.counts
    }

    pub fn recording(&self) -> Option<&Recording> {
        self.traffic.recording.as_ref()
    }
}

impl Traffic {
    fn take(&mut self, record: Record<'_>) {
        match record {
            Record::Recording(recording) if self.counts.packets == 0 => {
                self.ports.extend(&recording.ports);
                self.recording = Some(recording);
            }
            Record::Recording(_) => {}
            Record::Other(omission) => {
                self.counts.packets += 1;
                self.counts.omit(omission);
            }
            Record::Packet(packet) => {
                self.counts.packets += 1;
                let is_in_turn = self.note_turn(&packet);
                match Segment::of(packet.link, packet.data) {
                    Ok(segment) => self.follow(segment, is_in_turn),
                    Err(omission) => self.counts.omit(omission),
                }
            }
        }
    }

    /// Moves the time on to a packet. Returns whether it is a packet of ours that follows the one
    /// before.
    fn note_turn(&mut self, packet: &Packet<'_>) -> bool {
        let last = self.latest;
        let date = packet.date.unwrap_or(last.date).min(LATEST);
        let before = if std::mem::replace(&mut self.has_a_date, true) { last.date } else { date };
        let is_set_back = date + CLOCK_SLACK < before;
        self.latest = Stamp {
            packet: self.counts.packets,
            date: if is_set_back { date } else { date.max(before) },
            time: (last.time + date.saturating_sub(before)).min(LATEST),
        };
        if is_set_back {
            self.counts.omit(Omission::ClockSetBack);
        }
        let is_ours = self.recording.is_some();
        let is_in_turn = is_ours && packet.id == Some(self.next_id);
        self.next_id = packet.id.map_or(0, |id| id.wrapping_add(1));
        if is_set_back || is_ours && !is_in_turn {
            let nobody = SocketAddr::from(([0; 4], 0));
            self.events.push(Event { client: nobody, server: nobody, what: Happening::Break });
        }
        if !self.stalled.is_empty() && self.latest.time > self.swept_at + SWEEP_EVERY {
            self.sweep();
        }
        is_in_turn
    }

    fn side_of(&self, segment: &Segment<'_>) -> Option<Side> {
        let Segment { source, destination, .. } = *segment;
        let is_known = |ends| self.recent.contains_key(&ends) || self.older.contains_key(&ends);
        match [source, destination].map(|end| self.ports.contains(&end.port())) {
            [false, false] => None,
            [true, false] => Some(Side::Server),
            [true, true] if is_known((destination, source)) => Some(Side::Server),
            _ => Some(Side::Client),
        }
    }

    fn follow(&mut self, segment: Segment<'_>, is_in_turn: bool) {
        let Some(side) = self.side_of(&segment) else {
            let is_read = |frame: Frame<'_>| {
                frame.has_sound_header()
                    && matches!(Request::parse(frame.pdu), Ok(Request::Read(_)))
            };
            return self.counts.omit(if Frame::view(&segment.data).is_some_and(is_read) {
                Omission::OtherPort(segment.destination.port())
            } else {
                Omission::OtherTraffic
            });
        };
        if segment.missing > 0 {
            self.counts.omit(Omission::CutPacket);
        }
        let ends = match side {
            Side::Client => (segment.source, segment.destination),
            Side::Server => (segment.destination, segment.source),
        };
        let stamp = self.latest;
        let first_number = (segment.syn && side == Side::Client).then_some(segment.sequence);
        let is_current = |connection: &Connection| {
            first_number.is_none() || first_number == connection.first_number
        };
        if !self.recent.get(&ends).is_some_and(|connection| is_current(connection)) {
            // The traffic of a run has no handshakes.
            let is_of_a_run =
                self.recording.as_ref().is_some_and(|recording| !recording.is_of_the_device);
            let starts_here = segment.syn || is_of_a_run && is_in_turn && segment.sequence == 1;
            self.admit(ends, first_number, starts_here);
        }
        let Self { recent, events, counts, stalled, .. } = self;
        let Some(connection) = recent.get_mut(&ends) else { return };
        let Connection { reassembly, dialogue, .. } = &mut **connection;
        let mut outlet = Outlet { client: ends.0, server: ends.1, events, counts };
        let was_waiting = reassembly.is_waiting();
        reassembly
            .accept(side, segment, stamp, &mut |delivery| dialogue.take(delivery, &mut outlet));
        if reassembly.is_waiting() && !was_waiting && !stalled.contains(&ends) {
            stalled.push(ends);
        }
    }

    /// Makes the connection a recent one. A new SYN ends an old connection between the same ports.
    fn admit(&mut self, ends: Ends, first_number: Option<u32>, starts_here: bool) {
        let mut known = self.recent.remove(&ends).or_else(|| self.older.remove(&ends));
        let replaced = known.take_if(|connection| {
            first_number.is_some() && first_number != connection.first_number
        });
        self.forget(replaced.map(|connection| (ends, connection)), true);
        if self.recent.len() >= GENERATION {
            let oldest = std::mem::replace(&mut self.older, std::mem::take(&mut self.recent));
            self.forget(oldest, true);
            self.stalled.retain(|ends| self.older.contains_key(ends));
        }
        if known.is_none() && first_number.is_some() {
            let (client, server) = ends;
            self.events.push(Event { client, server, what: Happening::Knock(self.latest) });
        }
        let fresh = || {
            let dialogue = Dialogue::new(starts_here.then_some(self.latest.time), self.timeout);
            Box::new(Connection { first_number, reassembly: Reassembly::default(), dialogue })
        };
        self.recent.insert(ends, known.unwrap_or_else(fresh));
    }

    /// Closes the books on these connections. If the capture `goes_on`, what an open connection did
    /// next is missing from it.
    fn forget(
        &mut self,
        connections: impl IntoIterator<Item = (Ends, Box<Connection>)>,
        goes_on: bool,
    ) {
        let mut connections = Vec::from_iter(connections);
        connections.sort_unstable_by_key(|(ends, _)| *ends);
        for ((client, server), mut connection) in connections {
            let Connection { reassembly, dialogue, .. } = &mut *connection;
            let mut outlet =
                Outlet { client, server, events: &mut self.events, counts: &mut self.counts };
            reassembly.release(None, &mut |delivery| dialogue.take(delivery, &mut outlet));
            dialogue.finish(&mut outlet);
            if goes_on && !dialogue.has_ended() && dialogue.is_modbus() {
                outlet.tell(Happening::Gap);
            }
        }
    }

    /// Releases what stalled connections hold back, so that a gap is told in good time even if its
    /// own connection falls silent.
    fn sweep(&mut self) {
        let Self { recent, older, events, counts, stalled, latest, swept_at, .. } = self;
        *swept_at = latest.time;
        stalled.retain(|ends| {
            let Some(connection) = recent.get_mut(ends).or(older.get_mut(ends)) else {
                return false;
            };
            let Connection { reassembly, dialogue, .. } = &mut **connection;
            let mut outlet = Outlet { client: ends.0, server: ends.1, events, counts };
            reassembly.release(Some(*swept_at), &mut |piece| dialogue.take(piece, &mut outlet));
            reassembly.is_waiting()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::Recorder;
    use crate::wire::frame;

    /// A capture with one exchange on port 502 at each of these seconds.
    fn recorded(seconds: &[u64]) -> Vec<u8> {
        let recording = Recording { is_of_the_device: true, ports: Vec::new(), time_scale: 1.0 };
        let mut recorder = Recorder::new(Vec::new(), &recording).unwrap();
        let [client, server] = [40_000, 502].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        let mut flow = recorder.open(client, server, Duration::from_secs(seconds[0])).unwrap();
        for (id, &second) in (0..).zip(seconds) {
            let date = Duration::from_secs(second);
            recorder.send(&mut flow, Side::Client, &frame(id, 1, &[3, 0, 0, 0, 1]), date).unwrap();
            recorder.send(&mut flow, Side::Server, &frame(id, 1, &[3, 2, 0, 7]), date).unwrap();
        }
        recorder.into_file()
    }

    /// The second of each answered exchange on a port, and what was left out.
    fn follow(port: u16, file: &[u8]) -> (Vec<u64>, Vec<Omission>) {
        let mut capture = Capture::new(vec![port], Duration::from_secs(1));
        let events = capture.feed(file).unwrap().into_iter().chain(capture.finish().unwrap());
        let seconds = events.filter_map(|event| match event.what {
            Happening::Exchange(seen) => Some(seen.reply?.time.as_secs()),
            _ => None,
        });
        (seconds.collect(), capture.counts().omissions.keys().copied().collect())
    }

    #[test]
    fn what_is_recorded_reads_back() {
        assert_eq!(follow(502, &recorded(&[100, 101, 105])), (vec![0, 1, 5], Vec::new()));
    }

    #[test]
    fn time_never_steps_back_with_the_clock() {
        let followed = follow(502, &recorded(&[100, 110, 50, 52]));
        assert_eq!(followed, (vec![0, 10, 10, 12], vec![Omission::ClockSetBack]));
    }

    #[test]
    fn modbus_on_another_port_is_named() {
        let (seconds, omissions) = follow(1502, &recorded(&[100]));
        assert!(seconds.is_empty() && omissions.contains(&Omission::OtherPort(502)));
    }
}
