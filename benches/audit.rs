//! A full audit beside tshark on the same capture: `cargo bench --bench audit`.
#![allow(clippy::print_stdout, reason = "the figures are the result")]

use std::error::Error;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use regcheck::internals::capture::{Recorder, Recording, Side};
use regcheck::internals::devices;
use regcheck::internals::run::{Options, plans};
use regcheck::internals::sim::{Device, Port};
use regcheck::internals::wire::{Frame, Request, Span, Table, frame};

const PACKETS: u64 = 400_000;
const PROFILE: &str = "bluelog-rpc";
const UNIT: u8 = 10;
/// Each second: all floats, their twins, the clock and the nominal power.
const READS: [(u16, u16); 4] = [(0, 46), (100, 46), (3900, 4), (4000, 2)];
/// A connection of one request has so many packets.
const SHORT_CONNECTION: u64 = 8;

type Outcome<T> = Result<T, Box<dyn Error>>;

#[derive(Clone, Copy, PartialEq)]
enum Client {
    /// It keeps one connection, so every packet holds a frame.
    Polls,
    /// It reads only the 46 registers of the floats, each of which an audit has to judge.
    Curtails,
    Reconnects,
}

/// Each client renews a limit once a minute.
fn record(path: &Path, packets: u64, client: Client) -> Outcome<()> {
    let plan = plans(vec![devices::load(PROFILE)?], &Options::default())?.remove(0);
    let mut device = Device::new(plan.simulation(), devices::simulations);
    let recording = Recording { is_of_the_device: true, ports: vec![502], time_scale: 1.0 };
    let mut recorder = Recorder::new(BufWriter::new(File::create(path)?), &recording)?;
    let reconnects = client == Client::Reconnects;
    let reads = if client == Client::Curtails { &READS[..1] } else { &READS };
    let mut connection = None;
    for number in 0..packets / if reconnects { SHORT_CONNECTION } else { 2 } {
        let now = Duration::from_millis(number * 250);
        let date = Duration::from_secs(1_700_000_000) + now;
        let (address, quantity) = reads[number as usize % reads.len()];
        let setpoint = Request::WriteMany {
            span: Span::new(Table::Holding, 5000, 2),
            data: &[0, 0, 0x42, 0x70],
        };
        let request = if number % 240 == 3 {
            setpoint
        } else {
            Request::Read(Span::new(Table::Holding, address, quantity))
        };
        let request = frame(number as u16, UNIT, &request.encode());
        let reply = device
            .answer(Port::Main, Frame::view(&request).ok_or("no frame")?, now)
            .ok_or("no reply")?;
        let client = ([127, 0, 0, 1], 20_000 + (number % 40_000) as u16).into();
        let mut flow = connection
            .take()
            .map_or_else(|| recorder.open(client, ([127, 0, 0, 2], 502).into(), date), Ok)?;
        recorder.send(&mut flow, Side::Client, &request, date)?;
        recorder.send(&mut flow, Side::Server, &reply, date + Duration::from_millis(3))?;
        match reconnects {
            true => recorder.close(&mut flow, Side::Client, date + Duration::from_millis(4))?,
            false => connection = Some(flow),
        }
    }
    Ok(recorder.into_file().into_inner().map(drop)?)
}

/// In seconds, the median of three.
fn time_of(command: &mut Command) -> Outcome<f64> {
    let mut times = [0.0; 3];
    for time in &mut times {
        let start = Instant::now();
        let status = command.stdout(Stdio::null()).stderr(Stdio::null()).status()?;
        *time = start.elapsed().as_secs_f64();
        status.success().then_some(()).ok_or(format!("{command:?} ended with {status}"))?;
    }
    times.sort_by(f64::total_cmp);
    Ok(times[1])
}

/// Of all commands so far. Linux gives kilobytes.
fn most_megabytes() -> Outcome<f64> {
    Ok(getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as f64 * 1024.0 / 1e6)
}

fn main() -> Outcome<()> {
    let folder = tempfile::tempdir()?;
    let mut compared = Vec::new();
    for (name, packets, client) in [
        ("polled", PACKETS, Client::Polls),
        ("polled-long", PACKETS * 10, Client::Polls),
        ("curtailed", PACKETS, Client::Curtails),
        ("curtailed-long", PACKETS * 10, Client::Curtails),
        ("short", PACKETS, Client::Reconnects),
        ("short-long", PACKETS * 10, Client::Reconnects),
    ] {
        let path = folder.path().join(name);
        record(&path, packets, client)?;
        let mut audit = Command::new(env!("CARGO_BIN_EXE_regcheck"));
        let time = time_of(
            audit.args(["audit", name, "--profile", PROFILE, "--out", "out"]).current_dir(&folder),
        )?;
        println!(
            "{name}: {packets} packets in {time:.2} s, peak memory so far {:.1} MB",
            most_megabytes()?
        );
        if packets == PACKETS {
            compared.push((name, time, path));
        } else {
            std::fs::remove_file(path)?;
        }
    }
    for (name, time, path) in compared {
        let fields = ["-Y", "modbus", "-T", "fields", "-e", "modbus.func_code"];
        let peer = time_of(Command::new("tshark").args(["-n", "-r"]).arg(path).args(fields))?;
        println!(
            "tshark, {name}: {peer:.2} s, {:.0} MB; ratio {:.3}",
            most_megabytes()?,
            time / peer
        );
    }
    Ok(())
}
