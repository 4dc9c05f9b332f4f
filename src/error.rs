//! Why a command cannot be carried out, by whose fault it is.
//!
//! What a device does wrong is never one of these. That is a finding, a `Stop` or `Unreachable`.

use std::io;
use std::path::{Path, PathBuf};

/// What is wrong with something that the user typed or wrote, and how to mend it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Mistake(String);

impl From<String> for Mistake {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl From<&str> for Mistake {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The user's mistake in an option, or options and files that do not go together.
    #[error(transparent)]
    Usage(#[from] Mistake),
    /// The user's mistake in what a file holds.
    #[error("{} is not a valid {kind}: {why}", path.display())]
    InvalidFile { path: PathBuf, kind: &'static str, why: Mistake },
    /// A file, a port or a thread that this machine does not give us.
    #[error("cannot {action}: {why}")]
    System { action: String, why: io::Error },
    /// A fault of regcheck itself.
    #[error("regcheck itself failed ({0}); please report it")]
    Bug(String),
}

impl Error {
    pub fn usage(why: impl Into<Mistake>) -> Self {
        Self::Usage(why.into())
    }

    pub fn invalid(path: &Path, kind: &'static str, why: impl Into<Mistake>) -> Self {
        Self::InvalidFile { path: path.into(), kind, why: why.into() }
    }

    pub fn cannot(action: impl Into<String>, why: impl Into<io::Error>) -> Self {
        Self::System { action: action.into(), why: why.into() }
    }

    pub fn bug(what: impl ToString) -> Self {
        Self::Bug(what.to_string())
    }
}
