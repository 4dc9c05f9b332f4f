//! Makes and spoils packet captures, with none of regcheck's own code.

use std::time::Duration;

use etherparse::{PacketBuilder, TcpHeader};
use pcap_file::pcapng::{Block, PcapNgReader};

use super::{Ended, folder};

pub const ETHERNET: u32 = 1;
const DEVICE_PORT: u16 = 502;
/// 2023-11-14 at 22:13:20 in UTC.
const START: Duration = Duration::from_secs(1_700_000_000);

/// An Ethernet frame with its time since 1970.
pub type Packet = (Duration, Vec<u8>);

pub fn packets_of(pcapng: &[u8]) -> Vec<Packet> {
    let mut reader = PcapNgReader::new(pcapng).unwrap();
    let mut packets = Vec::new();
    while let Some(block) = reader.next_block() {
        if let Block::EnhancedPacket(packet) = block.unwrap().0 {
            packets.push((packet.timestamp, packet.data.into_owned()));
        }
    }
    packets
}

pub fn pcap(link: u32, snap_length: usize, packets: &[Packet]) -> Vec<u8> {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let mut file = words(&[0xA1B2_C3D4, 0x0004_0002, 0, 0, snap_length as u32, link]);
    for (time, data) in packets {
        let kept = &data[..data.len().min(snap_length)];
        file.extend(words(&[
            time.as_secs() as u32,
            time.subsec_micros(),
            kept.len() as u32,
            data.len() as u32,
        ]));
        file.extend(kept);
    }
    file
}

pub fn audit_of(file: impl AsRef<[u8]>, options: &str) -> Ended {
    folder().with_file("capture", file).then(&format!("audit capture --out out {options}"))
}

/// A client and a device, whose every byte the test chooses.
pub struct Talk {
    pub packets: Vec<Packet>,
    pub client: [u8; 4],
    pub unit: u8,
    now: Duration,
    port: u16,
    next: [u32; 2],
    transaction: u16,
}

pub const CLIENT: usize = 0;
pub const DEVICE: usize = 1;

impl Talk {
    pub fn new(unit: u8) -> Self {
        let mut talk = Self {
            packets: Vec::new(),
            client: [127, 0, 0, 1],
            unit,
            now: START,
            port: 30_000,
            next: [0; 2],
            transaction: 0,
        };
        talk.connect();
        talk
    }

    /// The device's numbers wrap around soon.
    pub fn connect(&mut self) -> &mut Self {
        (self.port, self.next) = (self.port + 1, [1000, u32::MAX - 20]);
        self.segment(CLIENT, &[], |header| (header.syn, header.ack) = (true, false));
        self.segment(DEVICE, &[], |header| header.syn = true).send(CLIENT, &[])
    }

    pub fn close(&mut self, by: usize) -> &mut Self {
        self.segment(by, &[], |header| header.fin = true)
            .segment(1 - by, &[], |header| header.fin = true)
    }

    fn segment(&mut self, from: usize, bytes: &[u8], adjust: impl Fn(&mut TcpHeader)) -> &mut Self {
        let (ports, hosts) = ([self.port, DEVICE_PORT], [self.client, [127, 0, 0, 2]]);
        let mut header = TcpHeader::new(ports[from], ports[1 - from], self.next[from], 9000);
        (header.ack, header.acknowledgment_number) = (true, self.next[1 - from]);
        adjust(&mut header);
        self.next[from] =
            self.next[from].wrapping_add(bytes.len() as u32 + u32::from(header.syn || header.fin));
        let mut data = Vec::new();
        let packet =
            PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(hosts[from], hosts[1 - from], 64);
        packet.tcp_header(header).write(&mut data, bytes).unwrap();
        // A short frame is padded on the wire.
        data.resize(data.len().max(60), 0xAA);
        self.now += Duration::from_millis(1);
        self.packets.push((self.now, data));
        self
    }

    pub fn send(&mut self, from: usize, bytes: &[u8]) -> &mut Self {
        self.segment(from, bytes, |_| {})
    }

    pub fn wait(&mut self, seconds: u64) -> &mut Self {
        self.now += Duration::from_secs(seconds);
        self
    }

    pub fn elapsed(&self) -> Duration {
        self.now - START
    }

    pub fn frame(&self, transaction: u16, pdu: &[u8]) -> Vec<u8> {
        [&transaction.to_be_bytes()[..], &[0, 0, 0, pdu.len() as u8 + 1, self.unit], pdu].concat()
    }

    pub fn exchange(&mut self, request: &[u8], reply: &[u8]) -> &mut Self {
        self.transaction += 1;
        let [request, reply] = [request, reply].map(|pdu| self.frame(self.transaction, pdu));
        self.send(CLIENT, &request).send(DEVICE, &reply)
    }

    pub fn read(&mut self, address: u16, words: &[u16]) -> &mut Self {
        self.exchange(&head(3, address, words.len()), &[&[3][..], &counted(words)].concat())
    }

    pub fn write(&mut self, address: u16, words: &[u16]) -> &mut Self {
        self.exchange(&write_request(address, words), &head(16, address, words.len()))
    }

    /// Drops the packets that `play` makes.
    pub fn unseen(&mut self, play: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let count = self.packets.len();
        play(self).packets.truncate(count);
        self
    }

    pub fn file(&self) -> Vec<u8> {
        pcap(ETHERNET, 65_535, &self.packets)
    }

    pub fn audit(&self, options: &str) -> Ended {
        audit_of(self.file(), options)
    }
}

pub fn head(function: u8, address: u16, quantity: usize) -> Vec<u8> {
    [&[function][..], &address.to_be_bytes(), &(quantity as u16).to_be_bytes()].concat()
}

pub fn write_request(address: u16, words: &[u16]) -> Vec<u8> {
    [head(16, address, words.len()), counted(words)].concat()
}

fn counted(words: &[u16]) -> Vec<u8> {
    [words.len() as u8 * 2]
        .into_iter()
        .chain(words.iter().flat_map(|word| word.to_be_bytes()))
        .collect()
}

/// Low word first, as a blue'Log has them.
pub fn floats(values: &[f32]) -> Vec<u16> {
    values
        .iter()
        .flat_map(|value| [value.to_bits() as u16, (value.to_bits() >> 16) as u16])
        .collect()
}
