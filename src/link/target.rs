//! Where the device is.

use std::path::PathBuf;
use std::str::FromStr;
use std::{fmt, io};

use tokio::net::TcpStream;

use super::connection::Stream;
use super::conversation::Conversation;
use super::serial::Serial;
use super::server::Server;
use crate::error::Mistake;
use crate::platform::is_serial_port;

pub const MODBUS_PORT: u16 = 502;
/// Where some devices serve a part of their units.
pub const SECOND_PORT: u16 = 503;

/// What `--target` names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Sim,
    Image(PathBuf),
    Tcp { host: String, port: u16 },
    RtuOverTcp { host: String, port: u16 },
    Serial(Serial),
}

impl Target {
    /// The endpoint to connect to. `None` for a target that regcheck plays itself.
    pub fn endpoint(&self) -> Option<Endpoint> {
        match self.clone() {
            Self::Sim | Self::Image(_) => None,
            Self::Tcp { host, port } => Some(Endpoint::Tcp { host, port }),
            Self::RtuOverTcp { host, port } => Some(Endpoint::RtuOverTcp { host, port }),
            Self::Serial(serial) => Some(Endpoint::Serial(serial)),
        }
    }

    /// Names the line or the logger that it takes up. A device may have two ports.
    pub fn resource(&self) -> Option<String> {
        match self {
            Self::Sim | Self::Image(_) => None,
            Self::Serial(serial) => Some(serial.device().display().to_string()),
            Self::Tcp { host, port } | Self::RtuOverTcp { host, port } => {
                let host = Some(host.to_lowercase())
                    .filter(|host| host != "localhost")
                    .unwrap_or("127.0.0.1".into());
                Some(format!("{host}:{}", if *port == SECOND_PORT { MODBUS_PORT } else { *port }))
            }
        }
    }

    /// Like `from_str`, for an address to listen on, where port 0 picks a free one.
    pub fn parse_with(text: &str, default_port: u16) -> Result<Self, Mistake> {
        let socket = |address: &str| {
            host_and_port(address.trim_end_matches('/'))
                .map(|(host, port)| (host, port.unwrap_or(default_port)))
        };
        match (text.strip_prefix("image:"), text.split_once("://").unwrap_or(("tcp", text))) {
            _ if text == "sim" => Ok(Self::Sim),
            _ if text.split('?').next().is_some_and(is_serial_port) => text.parse().map(Self::Serial),
            (Some(path), _) => Ok(Self::Image(path.into())),
            (_, ("tcp", address)) => socket(address).map(|(host, port)| Self::Tcp { host, port }),
            (_, ("rtu+tcp", address)) => socket(address).map(|(host, port)| Self::RtuOverTcp { host, port }),
            (_, ("rtu", port)) => port.parse().map(Self::Serial),
            _ => Err("this kind of target is not supported: give sim, HOST[:PORT], tcp://, rtu://, rtu+tcp:// or image:FILE".into()),
        }
    }
}

impl FromStr for Target {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        match Self::parse_with(text, MODBUS_PORT)? {
            Self::Tcp { port: 0, .. } | Self::RtuOverTcp { port: 0, .. } => {
                Err("regcheck cannot connect to port 0".into())
            }
            target => Ok(target),
        }
    }
}

fn host_and_port(address: &str) -> Result<(String, Option<u16>), Mistake> {
    let (host, port) = match address.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => {
            (host, Some(port.parse().map_err(|_| format!("`{port}` is not a port number"))?))
        }
        _ => (address, None),
    };
    let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
    let is_name =
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    // A resolver would take `5020` or `10.1` for some address that the user never meant.
    let is_numeric = host.chars().all(|c| c.is_ascii_digit() || c == '.');
    if host.parse::<std::net::IpAddr>().is_ok() || is_name && !is_numeric {
        Ok((host.into(), port))
    } else {
        Err(format!("`{host}` is not a host name or an IP address").into())
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bracketed =
            |host: &String| if host.contains(':') { format!("[{host}]") } else { host.clone() };
        match self {
            Self::Sim => write!(f, "sim"),
            Self::Image(path) => write!(f, "image:{}", path.display()),
            Self::Tcp { host, port } => write!(f, "tcp://{}:{port}", bracketed(host)),
            Self::RtuOverTcp { host, port } => write!(f, "rtu+tcp://{}:{port}", bracketed(host)),
            Self::Serial(serial) => serial.fmt(f),
        }
    }
}

/// A target that can be connected to.
#[derive(Clone)]
pub enum Endpoint {
    Embedded(Server),
    Tcp { host: String, port: u16 },
    RtuOverTcp { host: String, port: u16 },
    Serial(Serial),
}

impl Endpoint {
    pub fn is_rtu(&self) -> bool {
        match self {
            Self::Embedded(server) => server.is_rtu,
            other => !matches!(other, Self::Tcp { .. }),
        }
    }

    /// The target that names it. `None` for the embedded simulator.
    pub fn target(&self) -> Option<Target> {
        match self.clone() {
            Self::Embedded(_) => None,
            Self::Tcp { host, port } => Some(Target::Tcp { host, port }),
            Self::RtuOverTcp { host, port } => Some(Target::RtuOverTcp { host, port }),
            Self::Serial(serial) => Some(Target::Serial(serial)),
        }
    }

    pub(super) async fn connect(&self) -> io::Result<Box<dyn Stream>> {
        match self {
            Self::Embedded(server) => Ok(Box::new(Conversation::open(server.clone()))),
            Self::Serial(serial) => Ok(Box::new(serial.open()?)),
            Self::Tcp { host, port } | Self::RtuOverTcp { host, port } => {
                let stream = TcpStream::connect((host.as_str(), *port)).await?;
                stream.set_nodelay(true)?;
                Ok(Box::new(stream))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("sim", Some("sim"))]
    #[case("localhost", Some("tcp://localhost:502"))]
    #[case("127.0.0.1:5020", Some("tcp://127.0.0.1:5020"))]
    #[case("tcp://[::1]:5020/", Some("tcp://[::1]:5020"))]
    #[case("::1", Some("tcp://[::1]:502"))]
    #[case(
        "rtu:///dev/ttyS1?parity=EVEN&baud=19200",
        Some("rtu:///dev/ttyS1?baud=19200&parity=even&stop=1")
    )]
    #[case("rtu+tcp://localhost", Some("rtu+tcp://localhost:502"))]
    #[case("COM3", Some("rtu://COM3?baud=9600&parity=none&stop=1"))]
    #[case("com12?baud=19200", Some("rtu://com12?baud=19200&parity=none&stop=1"))]
    #[case("tcp://com3", Some("tcp://com3:502"))]
    #[case("rtu:///dev/ttyS1?speed=9600", None)]
    #[case("rtu://?baud=9600", None)]
    #[case("5020", None)]
    #[case("127.1", None)]
    #[case("", None)]
    #[case("localhost:70000", None)]
    #[case("localhost:0", None)]
    #[case("udp://localhost", None)]
    fn targets_parse_or_are_refused(#[case] text: &str, #[case] shown: Option<&str>) {
        assert_eq!(text.parse::<Target>().ok().map(|target| target.to_string()).as_deref(), shown);
    }
}
