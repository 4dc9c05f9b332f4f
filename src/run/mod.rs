//! From a user's options to verdicts, with the device put back on every way out.

mod bounds;
mod catalogue;
mod counterexample;
mod detect;
mod estimate;
mod event;
mod evidence;
mod interrupt;
mod itinerary;
mod mbpoll;
mod offence;
mod options;
mod own_test;
mod own_tests;
mod plan;
mod planned_writes;
mod record;
mod replay;
mod restore;
mod resuming;
mod rivalry;
mod score;
mod selection;
mod selftest;
mod session;
mod shared_bounds;
mod soaking;
mod story;
mod survey;
mod timeline;
mod timetable;
mod trace;
mod verdict;
mod waivers;
mod watch;
mod watching;
mod workers;
mod write_planning;

pub use catalogue::{catalogue, map_checks};
pub use counterexample::{Counterexample, Evidence};
pub use detect::{Detected, detect};
pub use event::Event;
pub use interrupt::Interrupt;
pub use offence::{Offence, Place};
pub use options::Options;
pub use own_tests::maps_of;
pub use plan::Plan;
pub use planned_writes::{PlannedWrite, PlannedWrites};
pub use record::{Record, Run, apply_waivers, require_essentials};
pub use restore::restore_journal;
pub use score::{Catch, Encounter, Score, score};
pub use selection::plans;
pub use selftest::{FaultTrial, Selftest, selftest};
pub use session::execute;
pub use survey::{Survey, survey};
pub use timeline::Timeline;
use tokio::runtime::Builder;
pub use verdict::{Status, Verdict};
pub use waivers::load as load_waivers;
pub use waivers::{Point as WaivedPoint, Use, Waiver, WaiverFile, WaiverUse};
pub use watching::{Watched, chosen, require_found, watch_points};
pub use workers::{Workers, queues};

use crate::error::Error;
use crate::link::Target;

/// Runs `work` on one thread: on virtual time for the embedded simulator, else on the real clock.
pub fn block_on<T>(target: &Target, work: impl Future<Output = T>) -> Result<T, Error> {
    let runtime = Builder::new_current_thread()
        .enable_all()
        .start_paused(target.endpoint().is_none())
        .build();
    let runtime = runtime.map_err(|error| Error::cannot("start", error))?;
    let result = runtime.block_on(work);
    // A name lookup that hangs must not keep the process alive.
    runtime.shutdown_background();
    Ok(result)
}
