//! Every seeded fault against the suite.

use std::collections::BTreeSet;

use super::catalogue::catalogue;
use super::verdict::{Status, Verdict};
use super::{Interrupt, Options, Plan, Run, execute, plans};
use crate::checks::{Check, FUZZ_FAMILY};
use crate::error::Error;
use crate::journal::Journal;
use crate::profile::{Excerpts, Profile};
use crate::sim::{Fault, SeededFault};
use crate::{devices, sim};

const FUZZ_CASES: u32 = 450;
const SOAK: std::time::Duration = std::time::Duration::from_secs(6 * 60);

pub struct Selftest {
    pub profile: String,
    /// The run without a fault.
    pub control: Run,
    pub trials: Vec<FaultTrial>,
    /// Checks that no fault is meant for.
    pub unproven: Vec<String>,
    /// Checks that warn of a correct device.
    by_design: Vec<String>,
}

pub struct FaultTrial {
    pub fault: SeededFault,
    /// Every check that failed or warned.
    pub caught_by: Vec<String>,
    /// Why checks that are meant for it gave no verdict.
    pub unjudged: Vec<String>,
    pub left_changed: bool,
}

impl FaultTrial {
    /// The checks that are meant for this fault and let it through.
    pub fn missed_by(&self) -> Vec<&str> {
        let meant = self.fault.caught_by.iter();
        meant.filter(|id| !self.caught_by.contains(id)).map(String::as_str).collect()
    }

    pub fn is_sound(&self) -> bool {
        self.missed_by().is_empty() && !self.left_changed
    }
}

impl Selftest {
    pub fn control_passed(&self) -> bool {
        let is_documented = |record: &super::Record| self.by_design.contains(&record.id);
        self.control.status(false) == Status::Fine
            && self.control.with(Verdict::Warn).all(is_documented)
    }

    pub fn is_sound(&self) -> bool {
        self.control_passed()
            && self.unproven.is_empty()
            && self.trials.iter().all(FaultTrial::is_sound)
    }
}

/// Runs the suite on every seeded fault, or on the one of `--fault`.
///
/// `regressions` gives the kinds of regression between two runs, for the faults that only an update
/// shows.
pub async fn selftest(
    profiles: Vec<Profile>,
    options: &Options,
    regressions: impl Fn(&Plan, [&Run; 2]) -> Vec<String>,
) -> Result<Vec<Selftest>, Error> {
    let mut selftests = Vec::new();
    for plan in plans(profiles, options)? {
        let mut faults = sim::faults(&plan.site.profile, devices::simulations);
        let control = run_with(&plan, None).await;
        // A check that it shares is proven on its own profile, and one that warns here has shown that it can.
        let is_own = |check: &Check| {
            plan.site
                .profile
                .maps()
                .into_iter()
                .chain([&*plan.site.profile])
                .any(|map| check.id.starts_with(&map.check_id("")))
        };
        let ids_with =
            |verdict| BTreeSet::from_iter(control.with(verdict).map(|record| &record.id));
        let (warned, skipped) = (ids_with(Verdict::Warn), ids_with(Verdict::Skip));
        let profile = &plan.site.profile;
        let has_unwritable = profile.settable().into_iter().any(|id| !profile.has_function_for(id));
        let has_nothing_to_write = |check: &Check| has_unwritable && skipped.contains(&check.id);
        let proven = BTreeSet::from_iter(faults.iter().flat_map(|fault| &fault.caught_by));
        let is_idle = |check: &Check| {
            !is_own(check) || warned.contains(&check.id) || has_nothing_to_write(check)
        };
        let is_unproven = |check: &&Check| !is_idle(check) && !proven.contains(&check.id);
        let unproven =
            plan.checks.iter().filter(is_unproven).map(|check| check.id.clone()).collect();
        faults.retain(|fault| plan.fault.as_ref().is_none_or(|wanted| wanted.name == fault.name));
        let excerpts = Excerpts::of(profile);
        let mut trials = Vec::new();
        for fault in faults {
            let narrowed =
                excerpts.as_ref().and_then(|excerpts| narrowed(excerpts, &fault, options));
            let run = match narrowed {
                Some((plan, narrowed_fault)) => run_with(&plan, Some(narrowed_fault)).await,
                None => run_with(&plan, Some(fault.clone())).await,
            };

            let broken = run
                .records
                .iter()
                .filter(|record| record.verdict.is_broken() && !warned.contains(&record.id));
            let mut caught_by: Vec<String> = broken.map(|record| record.id.clone()).collect();
            if fault.caught_by.iter().any(|id| id.starts_with("diff.")) {
                caught_by.extend(
                    regressions(&plan, [&control, &run]).iter().map(|kind| format!("diff.{kind}")),
                );
            }
            let meant = run.records.iter().filter(|record| fault.caught_by.contains(&record.id));
            let unjudged = meant
                .filter(|record| !record.verdict.is_judged())
                .filter_map(|record| record.reason.clone())
                .collect();
            trials.push(FaultTrial {
                fault,
                caught_by,
                unjudged,
                left_changed: run.left_changed(),
            });
        }
        selftests.push(Selftest {
            profile: plan.site.profile.name.clone(),
            control,
            trials,
            unproven,
            by_design: plan
                .checks
                .iter()
                .filter(|check| check.warns_by_design)
                .map(|check| check.id.clone())
                .collect(),
        });
    }
    Ok(selftests)
}

/// The plan for just the setting that a fault is about. A large map has a few faults for each
/// setting. With a whole run for each, the time would grow with its square.
fn narrowed(
    excerpts: &Excerpts<'_>,
    fault: &SeededFault,
    options: &Options,
) -> Option<(Plan, SeededFault)> {
    use Fault::{DroppedWrite, EdgeRefused, NanAccepted, RangeUnchecked};
    let (DroppedWrite(id) | EdgeRefused(id) | NanAccepted(id) | RangeUnchecked(id)) = fault.fault
    else {
        return None;
    };
    let mut plan = plans(vec![excerpts.around(id)?], options).ok()?.pop()?;
    let family = plan.site.profile.check_id("");
    plan.checks.retain(|check| check.id.starts_with(&family));
    let narrowed_fault = sim::faults(&plan.site.profile, devices::simulations)
        .into_iter()
        .find(|seeded| seeded.name == fault.name)?;
    Some((plan, narrowed_fault))
}

async fn run_with(plan: &Plan, fault: Option<SeededFault>) -> Run {
    let mut plan = plan.clone().with_fault(fault);
    let needs_soak = plan.fault.as_ref().is_some_and(SeededFault::needs_soak);
    plan.options.soak = needs_soak.then_some(SOAK);
    if plan
        .fault
        .as_ref()
        .is_some_and(|fault| fault.caught_by.iter().any(|id| id.starts_with(FUZZ_FAMILY)))
    {
        let all = catalogue(&plan.site.profile, &plan.site.settings).unwrap_or_default();
        plan.checks = all.into_iter().filter(Check::is_fuzz).collect();
        plan.site.generation.cases = plan.options.cases.or(Some(FUZZ_CASES));
    }
    // Each interface meets its faults with its whole suite under its own profile.
    if let Some(fault) = plan.fault.as_ref()
        && (needs_soak || plan.site.profile.is_whole_site())
    {
        plan.checks.retain(|check| fault.caught_by.contains(&check.id));
    }
    // The generated tests take most of the time, and generated faults are their measure.
    if let Some(fault) = &plan.fault {
        plan.checks.retain(|check| {
            !check.generates
                || check.is_fuzz()
                || fault
                    .caught_by
                    .iter()
                    .any(|id| *id == check.id || id.starts_with("diff.") || id.starts_with("soak."))
        });
    }
    execute(&plan, Journal::in_memory(), &Interrupt::never(), &mut |_| {}).await
}
