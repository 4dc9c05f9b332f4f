//! Mistakes in a profile, each with its place.

use serde::Deserialize;
use toml::Spanned;

use crate::error::Mistake;
use crate::wire::Span;

/// What is wrong, and at which bytes of the file.
pub struct Located {
    pub at: std::ops::Range<usize>,
    pub what: Mistake,
}

pub fn mistake<T>(at: &Spanned<T>, what: impl Into<Mistake>) -> Located {
    Located { at: at.span(), what: what.into() }
}

pub fn fits_one_read(span: Span) -> bool {
    (1..=span.table.max_read()).contains(&span.quantity) && span.fits_address_space()
}

pub fn identifier(name: &Spanned<String>) -> Result<String, Located> {
    require_identifier(name.get_ref()).map_err(|what| mistake(name, what))
}

/// Refuses a name with other characters than letters, digits and hyphens. These names become check
/// ids and file names.
pub fn require_identifier(name: &str) -> Result<String, Mistake> {
    if !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-') {
        Ok(name.into())
    } else {
        Err(format!("`{name}` may hold only letters, digits and hyphens").into())
    }
}

/// A table of a profile that a device's own code reads.
pub struct OwnTable {
    pub key: &'static str,
    /// The whole file that it stands in.
    pub text: String,
    /// Whether the profile lists points beside it.
    pub has_points_beside: bool,
}

impl OwnTable {
    pub fn read<T: serde::de::DeserializeOwned>(&self) -> Result<Spanned<T>, Located> {
        let locate = |error: toml::de::Error| Located {
            at: error.span().unwrap_or_default(),
            what: error.message().into(),
        };
        let mut file = toml::de::DeTable::parse(&self.text).map_err(locate)?;
        let table =
            file.get_mut().remove(self.key).ok_or(mistake(&file, "the table is not there"))?;
        Spanned::deserialize(toml::de::ValueDeserializer::from(table)).map_err(locate)
    }
}
