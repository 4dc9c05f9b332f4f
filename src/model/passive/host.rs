//! Who has sent a request.

use std::fmt;
use std::net::IpAddr;

/// A client, by its IP address. On a serial line and in a log there is only one, which has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Host(pub Option<IpAddr>);

impl Host {
    pub fn address(self) -> Option<String> {
        self.0.map(|address| address.to_string())
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("the client"),
        }
    }
}

#[cfg(test)]
impl From<[u8; 4]> for Host {
    fn from(address: [u8; 4]) -> Self {
        Self(Some(address.into()))
    }
}
