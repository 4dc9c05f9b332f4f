//! Saves what the guard knows, ahead of each write that it would have to take back.

use super::Link;
use crate::error::Error;
use crate::link::admission::{Admission, Denied, Keeper};

impl<G: Admission> Link<G> {
    pub fn kept_by(self, keeper: impl Keeper<G> + Send + 'static) -> Self {
        Self { keeper: Some(Box::new(keeper)), ..self }
    }

    pub fn has_keeper(&self) -> bool {
        self.keeper.is_some()
    }

    /// Saves the journal. If that fails, a later `restore` reads the device and sees for itself.
    pub fn save_if_possible(&mut self) {
        let _ = self.save();
    }

    pub(super) fn save_before(&mut self, frames: &[Vec<u8>]) -> Result<(), Denied> {
        match self.save() {
            Err(why) if frames.iter().any(|frame| self.guard.needs_journal(frame)) => {
                Err(Denied::NoJournal(why.to_string()))
            }
            _ => Ok(()),
        }
    }

    fn save(&mut self) -> Result<(), Error> {
        if let Some(keeper) = &self.keeper
            && self.guard.has_unsaved()
        {
            keeper.keep(&self.guard)?;
            self.guard.note_saved();
        }
        Ok(())
    }
}
