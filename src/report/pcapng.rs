//! traffic.pcapng: the recorded frames in made-up TCP packets, which Wireshark decodes as Modbus.

use std::time::{Duration, UNIX_EPOCH};

use etherparse::PacketBuilder;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

use crate::error::Error;
use crate::link::MODBUS_PORT;
use crate::run::Run;
use crate::wire::Frame;

/// Client, then device.
const ADDRESSES: [[u8; 4]; 2] = [[127, 0, 0, 1], [127, 0, 0, 2]];
const CLIENT_PORTS: std::ops::Range<u16> = 20_000..60_000;

pub fn capture(run: &Run) -> Result<Vec<u8>, Error> {
    packets(run).map_err(Error::bug)
}

fn packets(run: &Run) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut writer = PcapNgWriter::new(Vec::new())?;
    writer.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0))?;
    let origin = run.started.duration_since(UNIX_EPOCH)?;
    let mut ports = CLIENT_PORTS.cycle();
    let mut port = 0;
    let mut sent = [1u32; 2];
    let mut is_in_step = false;
    for exchange in &run.traffic {
        // After a wrong length field a decoder is lost, so what follows is shown on a new connection.
        if !is_in_step || exchange.opening.is_some() {
            port = ports.next().unwrap_or_default();
            sent = [1; 2];
        }
        let frames = [
            (0, exchange.at.start, Some(&exchange.request)),
            (1, exchange.at.end, exchange.reply.as_ref()),
            (1, exchange.at.end, Some(&exchange.strays).filter(|strays| !strays.is_empty())),
        ];
        is_in_step = true;
        for (from, at, bytes) in
            frames.into_iter().filter_map(|(from, at, bytes)| Some((from, at, bytes?)))
        {
            let to = 1 - from;
            let ends = [port, MODBUS_PORT];
            let mut data = Vec::new();
            PacketBuilder::ethernet2([2, 0, 0, 0, 0, from as u8], [2, 0, 0, 0, 0, to as u8])
                .ipv4(ADDRESSES[from], ADDRESSES[to], 64)
                .tcp(ends[from], ends[to], sent[from], u16::MAX)
                .psh()
                .ack(sent[to])
                .write(&mut data, bytes)?;
            sent[from] = sent[from].wrapping_add(bytes.len() as u32);
            is_in_step &= Frame::view(bytes).is_some_and(Frame::has_sound_header);
            let timestamp = Duration::from_micros((origin + at).as_micros() as u64);
            writer.write_pcapng_block(EnhancedPacketBlock {
                interface_id: 0,
                timestamp,
                original_len: data.len() as u32,
                data: data.into(),
                options: Vec::new(),
            })?;
        }
    }
    Ok(writer.into_inner())
}
