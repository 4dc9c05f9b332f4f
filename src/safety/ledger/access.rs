//! What it takes to write to the device at all, since `restore` has no profile to ask.

use serde::{Deserialize, Serialize};

use crate::link::Code;
use crate::profile::{PointId, Profile, Tier};
use crate::wire::{Bytes, Span};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Access {
    /// The documented function codes. Empty where the profile names none.
    pub functions: Vec<u8>,
    /// The registers that have refused FC16 and taken FC06, each with its unit.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub single_only: Vec<(u8, Span)>,
    pub locks: Vec<Lock>,
    /// The settings whose code comes after each write.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub commits: Vec<Lock>,
}

/// A setting that counts only together with a code.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lock {
    pub span: Span,
    pub unlock: Code,
    /// The name of the point that takes the code.
    pub name: String,
    pub tier: Tier,
}

impl Access {
    /// The locks and the commits.
    pub fn codes(&self) -> impl Iterator<Item = &Lock> {
        self.locks.iter().chain(&self.commits)
    }

    /// The commits that a write to the span needs.
    pub fn commits_of(&self, unit: u8, span: Span) -> impl Iterator<Item = &Lock> {
        self.commits
            .iter()
            .filter(move |commit| commit.unlock.unit == unit && commit.span.overlaps(span))
    }

    /// Keeps what is known of the other units.
    pub fn adopt(&mut self, unit: u8, profile: &Profile) {
        let lock = |id: PointId, (key, code): (PointId, f64)| {
            let key = &profile[key];
            let unlock = Code { unit, span: key.span, code: Bytes::from(key.format.encode(code)) };
            Some(Lock { span: profile[id].span, unlock, name: key.name.clone(), tier: key.tier? })
        };
        self.functions.clone_from(&profile.functions);
        self.locks.retain(|lock| lock.unlock.unit != unit);
        self.locks
            .extend(profile.ids().filter_map(|id| lock(id, profile[id].on_write.unlocked_by?)));
        self.commits.retain(|commit| commit.unlock.unit != unit);
        for commit in profile.controls.iter().filter_map(|control| control.commit.as_ref()) {
            self.commits.extend(
                commit.after.iter().filter_map(|&id| lock(id, (commit.point, commit.value))),
            );
        }
    }
}
