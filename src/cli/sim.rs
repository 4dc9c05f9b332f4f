//! `regcheck sim`.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use tokio::net::TcpListener;

use super::Ended;
use super::arguments::{Facts, time_scale};
use crate::capture::Recording;
use crate::devices;
use crate::error::{Error, Mistake};
use crate::link::{Clock, MODBUS_PORT, Server, Tap, Target, accept_forever, serve_port};
use crate::report::say;
use crate::run::{Interrupt, Options, Status, block_on, plans};
use crate::sim::{Device, Image, Port, Setup};

const DEFAULT_PORT: u16 = 5020;

#[derive(Args)]
#[command(mut_arg("firmware", |firmware| firmware.help("The firmware to play [default: the newest]")))]
pub struct Arguments {
    /// A name from `list profiles`, or a TOML file
    #[arg(long, value_name = "P", required_unless_present_any = ["image", "pics"])]
    profile: Option<String>,
    /// HOST:PORT, rtu+tcp://HOST:PORT or rtu://PORT; TCP port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5020", value_parser = address)]
    listen: Target,
    /// Serve this register image as a plain store
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    #[command(flatten)]
    facts: Facts,
    /// Run the device's clock N times faster
    #[arg(long, value_name = "N", default_value = "1", value_parser = time_scale)]
    time_scale: f64,
    /// The seed of the plant's noise
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    /// Write all traffic to this file as pcapng, for `regcheck audit` or Wireshark
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
}

fn address(text: &str) -> Result<Target, Mistake> {
    Some(Target::parse_with(text, DEFAULT_PORT)?)
        .filter(|target| target.endpoint().is_some())
        .ok_or("the simulator cannot listen on this kind of target".into())
}

pub fn command(
    Arguments { profile, listen, image, facts, time_scale, seed, record }: Arguments,
) -> Ended {
    let options = facts.apply(Options { seed, ..Options::default() });
    let profile = match profile {
        None if options.pics.is_some() => devices::for_claims()?,
        named => devices::load(named.as_deref().unwrap_or("modbus"))?,
    };
    let mut setup = plans(vec![profile], &options)?[0].simulation();
    if let Some(path) = image {
        setup.image = Some(Image::load(&path)?.into());
        setup.units = options.units.map(|units| units.0).unwrap_or_default();
    }
    if setup.is_on_line() && matches!(listen, Target::Tcp { .. }) {
        return Err(Error::usage("that fault or setting needs --listen rtu:// or rtu+tcp://"));
    }
    if !matches!(listen, Target::Tcp { .. }) {
        Arc::make_mut(&mut setup.readings).0.insert("sim.line".into(), "rtu".into());
    }
    block_on(&listen, async {
        let interrupt = Interrupt::on_signals()?;
        let start_tap = |ports| {
            let recording = Recording { is_of_the_device: true, ports, time_scale };
            let start = |path: &Path| {
                let tap = File::create(path).and_then(|file| Tap::new(file, &recording));
                tap.map_err(|error| cannot_record(path, error))
            };
            record.as_deref().map(start).transpose()
        };
        let (addresses, tap) = serve(setup, &listen, Clock::start(time_scale), start_tap).await?;
        say(addresses
            .iter()
            .map(|address| format!("listening on {address}"))
            .collect::<Vec<_>>()
            .join("\n"));
        let failure = async {
            match tap.zip(record.as_deref()) {
                Some((tap, path)) => cannot_record(path, tap.failure().await),
                None => std::future::pending().await,
            }
        };
        interrupt.unless(failure).await.map_or(Ok(Status::Fine), Err)
    })?
}

fn cannot_record(path: &Path, error: io::Error) -> Error {
    Error::cannot(format!("write {} (--record)", path.display()), error)
}

/// Starts serving, and returns where. `start_tap` is given the ports.
async fn serve(
    setup: Setup,
    at: &Target,
    clock: Clock,
    start_tap: impl Fn(Vec<u16>) -> Result<Option<Tap>, Error>,
) -> Result<(Vec<String>, Option<Tap>), Error> {
    let device = Device::new(setup.clone(), devices::simulations);
    let is_rtu = !matches!(at, Target::Tcp { .. });
    let finder =
        if device.has_second_port() && !is_rtu { devices::finder(&setup.profile) } else { None };
    let server = Server::new(device, clock, is_rtu);
    match at {
        Target::Serial(serial) => {
            let port =
                serial.open().map_err(|error| Error::cannot(format!("open {serial}"), error))?;
            let tap = start_tap(vec![MODBUS_PORT])?;
            tokio::spawn(serve_port(server, port, tap.clone()));
            Ok((vec![serial.to_string()], tap))
        }
        Target::Tcp { host, port } | Target::RtuOverTcp { host, port } => {
            let mut listeners = vec![listen(host, *port).await?];
            if let Some(finder) = finder {
                listeners.push(
                    listen(host, finder.second_port(&setup.readings, *port).unwrap_or(0)).await?,
                );
            }
            let tap = start_tap(listeners.iter().map(|(_, address)| address.port()).collect())?;
            let scheme = if is_rtu { "rtu+tcp://" } else { "" };
            let addresses =
                listeners.iter().map(|(_, address)| format!("{scheme}{address}")).collect();
            for ((listener, _), port) in listeners.into_iter().zip([Port::Main, Port::Second]) {
                tokio::spawn(accept_forever(server.on(port), listener, tap.clone()));
            }
            Ok((addresses, tap))
        }
        Target::Sim | Target::Image(_) => {
            Err(Error::usage(format!("the simulator cannot listen on {at}")))
        }
    }
}

async fn listen(host: &str, port: u16) -> Result<(TcpListener, SocketAddr), Error> {
    let cannot = |error| Error::cannot(format!("listen on {host}:{port}"), error);
    let listener = TcpListener::bind((host, port)).await.map_err(cannot)?;
    let address = listener.local_addr().map_err(cannot)?;
    Ok((listener, address))
}
