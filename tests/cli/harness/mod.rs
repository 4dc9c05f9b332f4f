//! The vocabulary of the tests.

pub mod capture;
mod command;
pub mod inverter;
mod mock;
pub mod profiles;
mod proxy;
#[cfg(unix)]
mod pty;
mod random_control;
mod simulator;

use std::ops::Range;
use std::time::{Duration, Instant};

pub use command::{Ended, Running, folder, regcheck, start, start_with_input};
pub use mock::{Reply, mock};
pub use proxy::Proxy;
#[cfg(unix)]
pub use pty::Cable;
pub use random_control::random_profile;
pub use simulator::{Simulator, listening};

pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    // Six sweeps share two cores, and a selftest alone takes minutes.
    let deadline = Instant::now() + Duration::from_secs(600);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// As Windows saves "Unicode" text.
pub fn utf16(text: &str) -> Vec<u8> {
    "\u{FEFF}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}

/// The seeds of a test. `SEEDS=0..1000` names others.
pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(given) = std::env::var("SEEDS") else { return usual };
    let (start, end) = given.split_once("..").expect("SEEDS is a range, such as 0..1000");
    start.parse().unwrap()..end.parse().unwrap()
}
