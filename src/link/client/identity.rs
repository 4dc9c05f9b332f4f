//! Whether the device that answers is the one that we know. A new connection may reach another.

use super::{Link, LinkError};
use crate::codec::Text;
use crate::link::admission::{Admission, Denied, Mark};
use crate::wire::Bytes;

impl<G: Admission> Link<G> {
    /// Notes that the unit's marks have just been read on the present connection.
    pub fn note_identified(&mut self, unit: u8) {
        self.identified.insert(unit, self.connections);
    }

    /// Denies a unit whose marks have changed. They are read once on each connection.
    pub async fn require_same_device(&mut self, unit: u8) -> Result<(), LinkError> {
        if self.identified.get(&unit) == Some(&self.connections) && self.is_still_connected() {
            return Ok(());
        }
        let marks =
            Vec::from_iter(self.guard.marks().iter().filter(|mark| mark.unit == unit).cloned());
        for Mark { name, read_from, span, bytes, .. } in marks {
            let answer = self.read(read_from, span).await?.answer;
            let now = match answer.data() {
                Some(data) if *data == *bytes.0 => continue,
                Some(data) => format!("is {}", show(data)),
                None => format!("cannot be read ({answer})"),
            };
            let sign = format!("{name} {now}, and it was {}", show(&bytes.0));
            return Err(Denied::Stranger(sign).into());
        }
        self.note_identified(unit);
        Ok(())
    }

    /// Whether the next request will go on the last one's connection, as far as can be told.
    fn is_still_connected(&mut self) -> bool {
        let is_usable = self.connection.as_mut().is_some_and(|connection| {
            // Looking for bytes is what notices that the device has hung up.
            connection.has_pending();
            !connection.is_closed()
        });
        is_usable && !self.in_flight
    }
}

fn show(bytes: &[u8]) -> String {
    let is_text =
        bytes.len() > 4 && bytes.iter().all(|&byte| byte == 0 || byte >= b' ' && byte.is_ascii());
    if is_text { Text::plain(bytes).to_string() } else { Bytes::from(bytes).to_string() }
}
