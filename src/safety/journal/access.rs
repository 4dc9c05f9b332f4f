//! What it takes to write to the device at all, since `restore` has no profile to ask.

use serde::{Deserialize, Serialize};

use crate::link::Unlock;
use crate::profile::{PointId, Profile, Tier};
use crate::wire::{Bytes, Span};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Access {
    /// The documented function codes. Empty where the profile names none.
    pub functions: Vec<u8>,
    pub locks: Vec<Lock>,
}

/// A setting that is taken only after a code.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lock {
    pub span: Span,
    pub unlock: Unlock,
    /// The name of the point that takes the code.
    pub name: String,
    pub tier: Tier,
}

impl Access {
    /// Keeps what is known of the other units.
    pub fn adopt(&mut self, unit: u8, profile: &Profile) {
        let lock = |id: PointId| {
            let (key, code) = profile[id].on_write.unlocked_by?;
            let key = &profile[key];
            let unlock =
                Unlock { unit, span: key.span, code: Bytes::from(key.format.encode(code)) };
            Some(Lock { span: profile[id].span, unlock, name: key.name.clone(), tier: key.tier? })
        };
        self.functions.clone_from(&profile.functions);
        self.locks.retain(|lock| lock.unlock.unit != unit);
        self.locks.extend(profile.ids().filter_map(lock));
    }
}
