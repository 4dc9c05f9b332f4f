//! Whether the device that answers is the one that was changed.

use crate::codec::Text;
use crate::link::LinkError;
use crate::safety::guard::GuardedLink;
use crate::safety::journal::Mark;
use crate::wire::Bytes;

/// Why this unit must not be written to, if it must not.
pub async fn mismatch(link: &mut GuardedLink, unit: u8) -> Result<Option<String>, LinkError> {
    let marks = link.guard.journal.contents.identity.clone();
    for Mark { name, read_from, span, bytes, .. } in marks.iter().filter(|mark| mark.unit == unit) {
        let answer = link.read(*read_from, *span).await?.answer;
        let now = match answer.data() {
            Some(data) if *data == *bytes.0 => continue,
            Some(data) => format!("is {}", show(data)),
            None => format!("cannot be read ({answer})"),
        };
        let then = show(&bytes.0);
        return Ok(Some(format!(
            "another device has the address: {name} {now}, and it was {then}"
        )));
    }
    Ok(None)
}

fn show(bytes: &[u8]) -> String {
    let is_text =
        bytes.len() > 4 && bytes.iter().all(|&byte| byte == 0 || byte >= b' ' && byte.is_ascii());
    if is_text { Text::plain(bytes).to_string() } else { Bytes::from(bytes).to_string() }
}
