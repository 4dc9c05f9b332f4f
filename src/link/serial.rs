//! A serial port and its settings.

use std::pin::Pin;
use std::str::FromStr;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_serial::{Parity, SerialPortBuilderExt, SerialStream, StopBits};

use crate::error::Mistake;
use crate::platform::PortSettings;

const PARITIES: [(&str, Parity); 3] =
    [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)];
/// The bits of one character: start, data, parity and stop.
const BITS_PER_CHARACTER: f64 = 11.0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Serial {
    path: String,
    pub baud: u32,
    parity: (&'static str, Parity),
    stop_bits: u8,
}

/// A port in use. It has its earlier settings again once it is closed.
pub struct OpenPort {
    stream: SerialStream,
    _found: Option<PortSettings>,
}

impl AsyncRead for OpenPort {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for OpenPort {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

impl Serial {
    pub fn open(&self) -> io::Result<OpenPort> {
        let found = PortSettings::keep(&self.path);
        let stop_bits = if self.stop_bits == 2 { StopBits::Two } else { StopBits::One };
        let stream = tokio_serial::new(&self.path, self.baud)
            .parity(self.parity.1)
            .stop_bits(stop_bits)
            .open_native_async()?;
        Ok(OpenPort { stream, _found: found })
    }

    /// The port's one path, which is the same for every link that leads to it.
    pub fn device(&self) -> std::path::PathBuf {
        crate::platform::serial_device(&self.path)
    }

    /// The same port, each with the name of its parity.
    pub fn other_parities(self) -> impl Iterator<Item = (Self, &'static str)> {
        let given = self.parity;
        PARITIES
            .into_iter()
            .filter(move |&parity| parity != given)
            .map(move |parity| (Self { parity, ..self.clone() }, parity.0))
    }

    pub fn time_of(&self, characters: usize) -> Duration {
        Duration::from_secs_f64(characters as f64 * BITS_PER_CHARACTER / f64::from(self.baud))
    }

    /// The silence that ends a frame: 3.5 characters, but 1.75 ms above 19200 baud.
    pub fn frame_gap(&self) -> Duration {
        (self.time_of(7) / 2).max(Duration::from_micros(1750))
    }
}

impl FromStr for Serial {
    type Err = Mistake;

    /// Reads what follows `rtu://`.
    fn from_str(text: &str) -> Result<Self, Mistake> {
        let (path, query) = text.split_once('?').unwrap_or((text, ""));
        if path.is_empty() {
            return Err(
                "it names no port; give one such as rtu:///dev/ttyUSB0 or rtu://COM3".into()
            );
        }
        let mut serial = Self { path: path.into(), baud: 9600, parity: PARITIES[0], stop_bits: 1 };
        for setting in query.split('&').filter(|setting| !setting.is_empty()) {
            let wrong = || {
                Mistake::from(format!(
                    "`{setting}` is none of baud=N, parity=none|even|odd and stop=1|2"
                ))
            };
            match setting.split_once('=').ok_or_else(wrong)? {
                ("baud", baud) => {
                    serial.baud = baud.parse().ok().filter(|&baud| baud >= 50).ok_or_else(wrong)?
                }
                ("parity", name) => {
                    serial.parity = *PARITIES
                        .iter()
                        .find(|(known, _)| known.eq_ignore_ascii_case(name))
                        .ok_or_else(wrong)?
                }
                ("stop", "1") => serial.stop_bits = 1,
                ("stop", "2") => serial.stop_bits = 2,
                _ => return Err(wrong()),
            }
        }
        Ok(serial)
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "rtu://{}?baud={}&parity={}&stop={}",
            self.path, self.baud, self.parity.0, self.stop_bits
        )
    }
}
