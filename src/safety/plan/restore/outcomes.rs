//! What came of each address, over all the restores of one run.

use super::state::{Restoration, RestoreState};
use crate::safety::by_place::{ByPlace, Placed};
use crate::wire::Span;

#[derive(Clone, Debug, Default)]
pub struct Restorations {
    all: ByPlace<Restoration>,
    /// How many of them are left changed. A run asks before each check.
    left_changed: usize,
}

impl Restorations {
    /// Notes what came of a point. A value that was released stays so, however faithfully later
    /// checks put that back.
    pub fn note(&mut self, new: Restoration) {
        let old = self.all.at(new.unit, new.span).map(|old| old.state);
        if !matches!(
            (old, new.state),
            (Some(RestoreState::Released | RestoreState::Yielded), RestoreState::Restored)
        ) {
            self.left_changed += usize::from(new.state == RestoreState::LeftChanged);
            self.left_changed -= usize::from(old == Some(RestoreState::LeftChanged));
            self.all.put(new);
        }
    }

    pub fn is_left_changed(&self, unit: u8, span: Span) -> bool {
        self.all
            .at(unit, span)
            .is_some_and(|restoration| restoration.state == RestoreState::LeftChanged)
    }

    pub fn is_any_left_changed(&self) -> bool {
        self.left_changed > 0
    }
}

impl std::ops::Deref for Restorations {
    type Target = [Restoration];

    fn deref(&self) -> &[Restoration] {
        &self.all
    }
}

impl Placed for Restoration {
    fn place(&self) -> (u8, Span) {
        (self.unit, self.span)
    }
}
