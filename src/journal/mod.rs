//! What was changed and what it held before, on disk ahead of each write.

mod file;
mod finding;
mod lock;
mod state;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use itertools::Itertools;

pub use file::Heading;
pub use finding::require_folder_closed;
pub use finding::{Trace, traces_in};
use state::TargetState;

use crate::error::Error;
use crate::files;
use crate::link::{Clock, Endpoint, Keeper, Link, Target, Timing};
use crate::profile::Tiers;
use crate::safety::{Guard, GuardedLink, Ledger, Policy};

/// A ledger with the files that keep it.
#[derive(Default)]
pub struct Journal {
    pub heading: Heading,
    pub ledger: Ledger,
    /// The folders that it is saved in. The state folder comes before the copy in the output folder.
    folders: Vec<PathBuf>,
    /// The targets that it keeps every other regcheck from writing to.
    claimed: Vec<TargetState>,
    locks: Vec<File>,
}

impl Journal {
    pub const FILE_NAME: &str = file::FILE_NAME;

    /// A journal with no file, for runs that cannot leave a real device changed.
    pub fn in_memory() -> Self {
        Self::default()
    }

    /// Refuses while the output folder or the `written` target has a journal that is not closed.
    pub fn create(
        output: &Path,
        heading: Heading,
        written: Option<&Target>,
    ) -> Result<Self, Error> {
        let mut journal =
            Self { heading: Heading { format: files::FORMAT, ..heading }, ..Self::default() };
        journal.locks.push(lock::folder(output)?);
        require_folder_closed(output)?;
        let state = written.map(TargetState::of).transpose()?.flatten();
        if let Some(state) = &state {
            journal.hold(state, &journal.heading.target.clone())?;
            finding::require_target_closed(state)?;
            journal.folders.push(state.folder());
        }
        journal.folders.push(output.into());
        journal.save()?;
        state.map_or(Ok(()), |state| state.note_run(output, &journal.heading.target))?;
        Ok(journal)
    }

    /// Opens the journal in one folder, whatever other folders hold.
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let locks = vec![lock::folder(folder)?];
        let (heading, ledger) = (file::read_heading(folder)?, file::read_ledger(folder)?);
        Ok(Self { heading, ledger, folders: vec![folder.into()], locks, claimed: Vec::new() })
    }

    /// Goes by the original in the state folder, if that is of the same run. A copy may be older.
    pub fn with_original(mut self) -> Result<Self, Error> {
        let target = self.heading.target.parse::<Target>().ok();
        let state = target.and_then(|target| TargetState::of(&target).ok()?);
        let Some(state) = state.filter(|state| file::is_of_run(&state.folder(), &self.heading))
        else {
            return Ok(self);
        };
        self.hold(&state, &self.heading.target.clone())?;
        self.ledger = file::read_ledger(&state.folder())?;
        let output = state.last_run()?.map(|run| run.folder);
        let copy = output.filter(|output| file::is_of_run(output, &self.heading));
        let all = [state.folder()].into_iter().chain(copy).chain(self.folders);
        self.folders = all.unique_by(|folder| state::resolved(folder)).collect();
        Ok(self)
    }

    /// Keeps every other regcheck from writing to the target while this journal is open.
    pub fn claim(&mut self, target: &Target) -> Result<(), Error> {
        TargetState::of(target)?.map_or(Ok(()), |state| self.hold(&state, &target.to_string()))
    }

    fn hold(&mut self, state: &TargetState, target: &str) -> Result<(), Error> {
        if !self.claimed.contains(state) {
            self.locks.push(state.lock(target)?);
            self.claimed.push(state.clone());
        }
        Ok(())
    }

    /// When the run saved it last. A copy that was moved has a later time, so the earliest counts.
    pub fn last_saved(&self) -> Option<SystemTime> {
        let files = self.folders.iter().map(|folder| folder.join(Self::FILE_NAME));
        files.filter_map(|file| file.metadata().ok()?.modified().ok()).min()
    }

    pub fn save(&self) -> Result<(), Error> {
        self.save_ledger(&self.ledger)
    }

    fn save_ledger(&self, ledger: &Ledger) -> Result<(), Error> {
        self.folders.iter().try_for_each(|folder| file::write(folder, &self.heading, ledger))
    }

    /// A link whose guard takes the ledger over. The link saves it here from now on.
    pub fn into_link(
        mut self,
        endpoint: Endpoint,
        clock: Clock,
        timing: Timing,
        allowed: Tiers,
        policy: Policy,
    ) -> GuardedLink {
        let guard = Guard::new(allowed, policy, std::mem::take(&mut self.ledger));
        let link = Link::new(endpoint, clock, timing, guard);
        if self.folders.is_empty() { link } else { link.kept_by(self) }
    }
}

impl Keeper<Guard> for Journal {
    fn keep(&self, guard: &Guard) -> Result<(), Error> {
        self.save_ledger(guard.ledger())
    }
}
