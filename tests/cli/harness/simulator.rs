//! `regcheck sim` on a free loopback port, and tokio-modbus to look at it with.

use std::net::SocketAddr;
use std::time::Duration;

use tokio_modbus::Slave;
use tokio_modbus::client::sync::{Context, Reader, Writer, tcp};

use super::{Ended, Running, start, wait_until};

const RPC_UNIT: u8 = 10;

pub struct Simulator {
    pub address: SocketAddr,
    process: Running,
}

impl Simulator {
    pub fn start(arguments: &str) -> Self {
        let process = listening(&format!("--listen 127.0.0.1:0 {arguments}"));
        let stdout = process.read("stdout");
        let address =
            stdout.lines().next().unwrap().strip_prefix("listening on ").unwrap().parse().unwrap();
        Self { address, process }
    }

    pub fn rpc(arguments: &str) -> Self {
        Self::start(&format!("--profile bluelog-rpc {arguments}"))
    }

    /// Ends it with a kill, which has to leave a whole recording.
    pub fn kill(self) -> Ended {
        self.process.kill()
    }

    pub fn tracker_port(&self) -> u16 {
        self.process
            .read("stdout")
            .lines()
            .nth(1)
            .unwrap()
            .rsplit(':')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    pub fn client(&self, unit: u8) -> Context {
        tcp::connect_slave_with_timeout(self.address, Slave(unit), Some(Duration::from_secs(10)))
            .unwrap()
    }

    /// A Remote Power Control float, low word first.
    pub fn float(&self, address: u16) -> f32 {
        self.float_on(RPC_UNIT, address)
    }

    pub fn set_float(&self, address: u16, value: f32) {
        self.set_float_on(RPC_UNIT, address, value);
    }

    pub fn float_on(&self, unit: u8, address: u16) -> f32 {
        let words = self.client(unit).read_holding_registers(address, 2).unwrap().unwrap();
        f32::from_bits(u32::from(words[1]) << 16 | u32::from(words[0]))
    }

    pub fn set_float_on(&self, unit: u8, address: u16, value: f32) {
        let words = [value.to_bits() as u16, (value.to_bits() >> 16) as u16];
        self.client(unit).write_multiple_registers(address, &words).unwrap().unwrap();
    }
}

/// `regcheck sim`, once it has said where it listens.
pub fn listening(arguments: &str) -> Running {
    let process = start(&format!("sim {arguments}"));
    wait_until("it listens", || {
        process.read("stdout").ends_with('\n') || !process.read("stderr").is_empty()
    });
    assert_eq!(process.read("stderr"), "");
    process
}
