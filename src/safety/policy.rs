//! What the user has said of the site, and the caution that follows from it.

use serde::{Deserialize, Serialize};

/// What `--site` says is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum SiteKind {
    /// The plant is in operation; only gentle values are written
    Live,
    /// Nothing that matters is connected, and no other controller is
    Bench,
}

impl SiteKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Bench => "bench",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// What `--site` says. `None` if the user has not said.
    pub site: Option<SiteKind>,
    /// Whether a value that we cannot account for may be another controller's.
    pub expects_rivals: bool,
    /// The most writes to one register in a run, since a setting may live in flash memory.
    pub max_writes: Option<u32>,
    /// Whether the user wants their values to stay. They are then no test values, and get no timer.
    pub leaves_values: bool,
}

impl Policy {
    pub const USUAL_MAX_WRITES: u32 = 100;

    pub fn of(site: Option<SiteKind>, max_writes: Option<u32>) -> Self {
        let is_bench = site == Some(SiteKind::Bench);
        let usual = (!is_bench).then_some(Self::USUAL_MAX_WRITES);
        Self {
            site,
            expects_rivals: !is_bench,
            max_writes: max_writes.or(usual),
            leaves_values: false,
        }
    }

    pub fn is_live(self) -> bool {
        self.site == Some(SiteKind::Live)
    }

    pub fn is_bench(self) -> bool {
        self.site == Some(SiteKind::Bench)
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self::of(None, None)
    }
}
