//! `regcheck fuzz`: generated bad frames, a probe after each, and a search for the cause of any harm.

mod campaign;
mod cases;
mod property;
mod targets;
mod trial;

use super::check::{Check, FUZZ_FAMILY, Medium};
use crate::model::Operation;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Profile, Settings};

const SOURCE: &str = "Modbus Application Protocol 1.1b3, 4.5 and 7";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Harm {
    Hang,
    Restart,
    BadReply,
    Corruption,
}

impl Harm {
    fn check_id(self) -> String {
        let name = match self {
            Self::Hang => "no-hang",
            Self::Restart => "no-restart",
            Self::BadReply => "replies",
            Self::Corruption => "refusal-changes-nothing",
        };
        format!("{FUZZ_FAMILY}{name}")
    }
}

/// What the campaign has shown. One campaign answers for all four checks.
#[derive(Clone, Default)]
pub struct Memory {
    is_over: bool,
    frames: usize,

    /// The harms that were seen once and not again.
    doubts: Vec<(Harm, Stop)>,
    stopped_by: Option<Stop>,
    could_see_state: bool,
}

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let check = |(harm, requirement): (Harm, &str)| {
        let mut check = Check::must(harm.check_id(), requirement, SOURCE, async move |probe| {
            judge(probe, harm).await
        })
        .maybe_writing(profile, &profile.settable());
        check.writes.extend(targets::planned(profile, settings));
        check.generates = harm == Harm::Hang;
        let limits = check.picking(|point| point.on_write.may_be_fuzzed, None);
        limits.harsh().with_bad_frames().on(Medium::Live)
    };
    [
        (Harm::Hang, "No frame makes the device stop answering."),
        (Harm::Restart, "No frame makes the device restart, or go away for a while."),
        (Harm::BadReply, "A request with a correct header gets a well-formed reply. An illegal request gets an exception."),
        (Harm::Corruption, "A request that is refused changes nothing."),
    ]
    .map(check)
    .into()
}

async fn judge(probe: &mut Probe, harm: Harm) -> Judged {
    if !probe.memory::<Memory>().is_over {
        probe.site.generation.require_some()?;
        let stopped_by = campaign::run(probe).await.err();
        probe.memory::<Memory>().is_over = true;
        probe.memory::<Memory>().stopped_by = stopped_by;
    }
    let learned = &probe.memory::<Memory>();
    let doubt = learned.doubts.iter().find(|(kind, _)| *kind == harm).map(|(_, stop)| stop.clone());
    let is_blind = (harm == Harm::Corruption && !learned.could_see_state).then(|| {
        Stop::not_applicable(
            "there is no setting to watch; give the device's profile, or allow a write tier",
        )
    });
    Outcome::done()
        .noting(format!("{} frames", learned.frames))
        .unless_unseen(learned.stopped_by.clone().or(doubt).or(is_blind))
}

/// Plays saved frames in place of a campaign; the check then says what came of them.
pub async fn replay(probe: &mut Probe, operations: &[Operation]) -> Result<(), Stop> {
    probe.memory::<Memory>().is_over = true;
    probe.memory::<Memory>().stopped_by = campaign::replay(probe, operations).await.err();
    Ok(())
}
