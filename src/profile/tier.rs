//! What a user has to allow beyond reading.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Tier {
    /// Setpoints and settings; the plant's output may move
    Write,
    /// Breakers, start/stop, outputs, and any register of unknown meaning
    Actuate,
    /// Frames that break the protocol, and undefined functions
    Malformed,
}

impl Tier {
    pub fn name(self) -> &'static str {
        match self {
            Self::Write => "write",
            Self::Actuate => "actuate",
            Self::Malformed => "malformed",
        }
    }
}

/// A set of tiers. None implies another.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tiers(BTreeSet<Tier>);

impl Tiers {
    pub fn all() -> Self {
        [Tier::Write, Tier::Actuate, Tier::Malformed].into_iter().collect()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, tier: Tier) -> bool {
        self.0.contains(&tier)
    }

    pub fn covers(&self, needed: &Self) -> bool {
        self.0.is_superset(&needed.0)
    }
}

impl FromIterator<Tier> for Tiers {
    fn from_iter<I: IntoIterator<Item = Tier>>(tiers: I) -> Self {
        Self(tiers.into_iter().collect())
    }
}

impl Extend<Tier> for Tiers {
    fn extend<I: IntoIterator<Item = Tier>>(&mut self, tiers: I) {
        self.0.extend(tiers);
    }
}

impl IntoIterator for Tiers {
    type Item = Tier;
    type IntoIter = std::collections::btree_set::IntoIter<Tier>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl fmt::Display for Tiers {
    /// Writes them as `--allow` takes them.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(|tier| tier.name()).collect::<Vec<_>>().join(","))
    }
}
