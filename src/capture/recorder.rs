//! Writes Modbus bytes as pcapng, in TCP packets that it makes up.

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{PacketBuilder, TcpHeader};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::opt_common::{CommonOption, UnknownOption};

use super::event::Side;
use super::recording::{PACKET_ID, Recording};

pub struct Recorder<W> {
    /// The writer of pcapng blocks. Each packet goes out in one piece, so that a kill leaves a
    /// whole file.
    blocks: PcapNgWriter<Vec<u8>>,
    file: W,
    packets: u64,
}

/// One connection: the client's end, then the server's.
pub struct Flow {
    ends: [SocketAddr; 2],
    next: [u32; 2],
}

impl Flow {
    /// A connection that is shown without its handshake.
    pub fn new(client: SocketAddr, server: SocketAddr) -> Self {
        Self { ends: [client, server], next: [1; 2] }
    }

    fn header(&self, from: Side) -> TcpHeader {
        let (sender, other) = (from as usize, from.other() as usize);
        let [source, destination] = [sender, other].map(|end| self.ends[end].port());
        let header = TcpHeader::new(source, destination, self.next[sender], u16::MAX);
        TcpHeader { ack: true, acknowledgment_number: self.next[other], ..header }
    }
}

/// Every `date` counts from 1970.
impl<W: Write> Recorder<W> {
    pub fn new(file: W, recording: &Recording) -> io::Result<Self> {
        let mut blocks = PcapNgWriter::new(Vec::new()).map_err(io::Error::other)?;
        let mut interface = InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0);
        let description = InterfaceDescriptionOption::IfDescription(recording.to_string().into());
        interface.options.push(description);
        blocks.write_pcapng_block(interface).map_err(io::Error::other)?;
        let mut recorder = Self { blocks, file, packets: 0 };
        recorder.flush().map(|()| recorder)
    }

    pub fn into_file(self) -> W {
        self.file
    }

    pub fn open(
        &mut self,
        client: SocketAddr,
        server: SocketAddr,
        date: Duration,
    ) -> io::Result<Flow> {
        // A port that is used again needs other sequence numbers.
        let mut flow = Flow { ends: [client, server], next: [self.packets as u32; 2] };
        let header = flow.header(Side::Client);
        let header = TcpHeader { syn: true, ack: false, acknowledgment_number: 0, ..header };
        self.write(&mut flow, Side::Client, header, &[], date)?;
        let header = TcpHeader { syn: true, ..flow.header(Side::Server) };
        self.write(&mut flow, Side::Server, header, &[], date)?;
        self.send(&mut flow, Side::Client, &[], date).map(|()| flow)
    }

    /// Records a segment with these bytes. Without bytes it is a bare acknowledgement.
    pub fn send(
        &mut self,
        flow: &mut Flow,
        from: Side,
        bytes: &[u8],
        date: Duration,
    ) -> io::Result<()> {
        let header = TcpHeader { psh: !bytes.is_empty(), ..flow.header(from) };
        self.write(flow, from, header, bytes, date)
    }

    pub fn close(&mut self, flow: &mut Flow, by: Side, date: Duration) -> io::Result<()> {
        for from in [by, by.other()] {
            let header = TcpHeader { fin: true, ..flow.header(from) };
            self.write(flow, from, header, &[], date)?;
        }
        self.send(flow, by, &[], date)
    }

    fn write(
        &mut self,
        flow: &mut Flow,
        from: Side,
        header: TcpHeader,
        bytes: &[u8],
        date: Duration,
    ) -> io::Result<()> {
        let (sender, other) = (from as usize, from.other() as usize);
        let size = bytes.len() as u32 + u32::from(header.syn || header.fin);
        flow.next[sender] = flow.next[sender].wrapping_add(size);
        let link =
            PacketBuilder::ethernet2([2, 0, 0, 0, 0, sender as u8], [2, 0, 0, 0, 0, other as u8]);
        let long = |address| match address {
            IpAddr::V4(short) => short.to_ipv6_mapped().octets(),
            IpAddr::V6(long) => long.octets(),
        };
        let network = match (flow.ends[sender].ip(), flow.ends[other].ip()) {
            (IpAddr::V4(source), IpAddr::V4(sink)) => link.ipv4(source.octets(), sink.octets(), 64),
            (source, sink) => link.ipv6(long(source), long(sink), 64),
        };
        let mut data = Vec::new();
        network.tcp_header(header).write(&mut data, bytes).map_err(io::Error::other)?;
        let id = self.packets.to_le_bytes();
        let id = CommonOption::Unknown(UnknownOption::new(PACKET_ID, &id));
        self.packets += 1;
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: Duration::from_micros(date.as_micros() as u64),
            original_len: data.len() as u32,
            data: data.into(),
            options: vec![EnhancedPacketOption::Common(id)],
        };
        self.blocks.write_pcapng_block(block).map_err(io::Error::other)?;
        self.flush()
    }

    fn flush(&mut self) -> io::Result<()> {
        let written = self.file.write_all(self.blocks.get_ref());
        self.blocks.get_mut().clear();
        written
    }
}
