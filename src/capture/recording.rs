//! What a capture says of itself if regcheck has written it.

use std::fmt;

use itertools::Itertools;

/// The pcapng option `epb_packetid`. Ours count from 0, so a missing packet shows.
pub const PACKET_ID: u16 = 5;

#[derive(Clone, Debug, PartialEq)]
pub struct Recording {
    /// Whether it has the traffic of all the device's clients, and not only that of one run.
    pub is_of_the_device: bool,
    pub ports: Vec<u16>,
    pub time_scale: f64,
}

impl Recording {
    /// Reads the description of an interface that one of our commands has written.
    pub fn parse(text: &str) -> Option<Self> {
        let (command, rest) = text.strip_prefix("regcheck ")?.split_once("; ports ")?;
        let (ports, scale) = rest.split_once("; time scale ")?;
        Some(Self {
            is_of_the_device: command == "sim",
            ports: ports.split(',').take(8).map(str::parse).try_collect().ok()?,
            time_scale: scale.parse().ok()?,
        })
    }
}

impl fmt::Display for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let command = if self.is_of_the_device { "sim" } else { "run" };
        let ports = self.ports.iter().join(",");
        write!(f, "regcheck {command}; ports {ports}; time scale {}", self.time_scale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_description_reads_back() {
        for is_of_the_device in [false, true] {
            let recording = Recording { is_of_the_device, ports: vec![502, 503], time_scale: 2.5 };
            assert_eq!(Recording::parse(&recording.to_string()), Some(recording));
        }
    }

    #[test]
    fn the_description_of_another_program_is_none_of_ours() {
        assert_eq!(Recording::parse("eth0"), None);
        assert_eq!(Recording::parse("regcheck run; ports many; time scale 1"), None);
    }
}
