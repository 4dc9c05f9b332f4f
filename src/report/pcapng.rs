//! traffic.pcapng: the recorded frames in made-up TCP packets, which Wireshark decodes as Modbus.

use std::io;
use std::net::SocketAddr;
use std::time::UNIX_EPOCH;

use itertools::chain;

use crate::capture::{Flow, Recorder, Recording, Side};
use crate::link::MODBUS_PORT;
use crate::run::Run;
use crate::wire::Frame;

const CLIENT: [u8; 4] = [127, 0, 0, 1];
/// The addresses that the device is shown under. A second port is shown as another address, since
/// Wireshark knows only one port.
const DEVICES: [[u8; 4]; 2] = [[127, 0, 0, 2], [127, 0, 0, 3]];
const CLIENT_PORTS: std::ops::Range<u16> = 20_000..60_000;

pub fn capture(run: &Run, time_scale: f64) -> io::Result<Vec<u8>> {
    let recording = Recording { is_of_the_device: false, ports: vec![MODBUS_PORT], time_scale };
    let mut recorder = Recorder::new(Vec::new(), &recording)?;
    let origin = run.started.duration_since(UNIX_EPOCH).unwrap_or_default();
    let mut ports = CLIENT_PORTS.cycle();
    let mut current = None;
    for exchange in &run.traffic {
        if exchange.opening.is_some() {
            current = None;
        }
        let mut flow = current.take().unwrap_or_else(|| {
            let client = SocketAddr::from((CLIENT, ports.next().unwrap_or_default()));
            let device = DEVICES[usize::from(exchange.is_on_second_port)];
            Flow::new(client, (device, MODBUS_PORT).into())
        });
        let strays = Some(&exchange.strays).filter(|strays| !strays.is_empty());
        let replies =
            chain!(&exchange.reply, strays).map(|bytes| (Side::Server, exchange.at.end, bytes));
        // What made such a request unusual is not shown, so its silence must not look like a fault.
        let mut is_in_step = exchange.reply.is_some() || !exchange.unusual;
        for (from, at, bytes) in
            chain!([(Side::Client, exchange.at.start, &exchange.request)], replies)
        {
            recorder.send(&mut flow, from, bytes, origin + at)?;
            is_in_step &= Frame::view(bytes).is_some_and(Frame::has_sound_header);
        }
        // After a wrong length field a decoder is lost, so what follows is shown on a new connection.
        current = is_in_step.then_some(flow);
    }
    Ok(recorder.into_file())
}
