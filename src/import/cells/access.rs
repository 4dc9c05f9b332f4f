//! Who may read and write a register.

use lazy_regex::regex_is_match;

use super::key;
use crate::error::Mistake;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    ReadWrite,
    Write,
}

pub fn access(text: &str) -> Result<Access, Mistake> {
    let key = key(text);
    let Some((_, read, write, read_too)) = lazy_regex::regex_captures!(
        "^(?:only|nur)?(r|rd|ro|read|readable|lesen|lesend|lesbar)?(?:and|und)?(w|wr|wo|wc|write|writable|writeable|schreiben|schreibend|schreibbar)?(r|read)?(?:only)?$",
        &key
    ) else {
        return Err(format!("the access `{text}` is none of R, RW and W").into());
    };
    Ok(match (read.is_empty() && read_too.is_empty(), write.is_empty()) {
        // WR is short for "write, read".
        (true, false) if key == "wr" => Access::ReadWrite,
        (true, false) => Access::Write,
        (false, false) => Access::ReadWrite,
        (_, true) => Access::Read,
    })
}

/// Yes or no, in a column such as "Writable".
pub fn flag(text: &str) -> Result<bool, Mistake> {
    let key = key(text);
    if regex_is_match!("^(y|yes|true|t|x|1|ja|j|wahr|oui|si|sí)$", &key)
        || text.contains(['✓', '✔', '√', '●', '•'])
    {
        Ok(true)
    } else if regex_is_match!("^(|n|no|false|f|0|nein|falsch|non)$", &key) {
        Ok(false)
    } else {
        Err(format!("`{text}` is neither yes nor no").into())
    }
}
