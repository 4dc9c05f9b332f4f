//! `regcheck sim`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use tokio::net::TcpListener;

use super::Ended;
use super::arguments::{Facts, time_scale};
use crate::devices;
use crate::error::{Error, Mistake};
use crate::link::{Clock, Server, Target, accept_forever, serve_port};
use crate::report::say;
use crate::run::{Interrupt, Options, Status, block_on, plans};
use crate::sim::{Device, Image, Port, Setup};

const DEFAULT_PORT: u16 = 5020;

#[derive(Args)]
#[command(mut_arg("firmware", |firmware| firmware.help("The firmware to play [default: the newest]")))]
pub struct Arguments {
    /// A name from `list profiles`, or a TOML file
    #[arg(long, value_name = "P", required_unless_present = "image")]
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
}

fn address(text: &str) -> Result<Target, Mistake> {
    Some(Target::parse_with(text, DEFAULT_PORT)?)
        .filter(|target| target.endpoint().is_some())
        .ok_or("that cannot be listened on".into())
}

pub fn command(Arguments { profile, listen, image, facts, time_scale, seed }: Arguments) -> Ended {
    let options = facts.apply(Options { seed, ..Options::default() });
    let mut setup = plans(vec![devices::load(profile.as_deref().unwrap_or("modbus"))?], &options)?
        [0]
    .simulation();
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
        let addresses = serve(setup, &listen, Clock::start(time_scale)).await?;
        say(addresses
            .iter()
            .map(|address| format!("listening on {address}"))
            .collect::<Vec<_>>()
            .join("\n"));
        interrupt.unless(std::future::pending::<()>()).await;
        Ok(Status::Fine)
    })?
}

/// Starts serving, and returns where.
async fn serve(setup: Setup, at: &Target, clock: Clock) -> Result<Vec<String>, Error> {
    let device = Device::new(setup.clone(), devices::simulations);
    let finder = devices::finder(&setup.profile).filter(|_| device.has_second_port());
    let server = Server::new(device, clock, !matches!(at, Target::Tcp { .. }));
    match at {
        Target::Serial(serial) => {
            tokio::spawn(serve_port(
                server,
                serial.open().map_err(|error| Error::cannot(format!("open {serial}"), error))?,
            ));
            Ok(vec![serial.to_string()])
        }
        Target::RtuOverTcp { host, port } => {
            Ok(vec![format!("rtu+tcp://{}", listen(server, host, *port).await?)])
        }
        Target::Tcp { host, port } => {
            let mut addresses = vec![listen(server.clone(), host, *port).await?];
            if let Some(finder) = finder {
                let second = finder.second_port(&setup.readings, *port).unwrap_or(0);
                addresses.push(listen(server.on(Port::Second), host, second).await?);
            }
            Ok(addresses.iter().map(SocketAddr::to_string).collect())
        }
        Target::Sim | Target::Image(_) => Err(Error::usage(format!("{at} cannot be listened on"))),
    }
}

async fn listen(server: Server, host: &str, port: u16) -> Result<SocketAddr, Error> {
    let cannot = |error| Error::cannot(format!("listen on {host}:{port}"), error);
    let listener = TcpListener::bind((host, port)).await.map_err(cannot)?;
    let address = listener.local_addr().map_err(cannot)?;
    tokio::spawn(accept_forever(server, listener));
    Ok(address)
}
