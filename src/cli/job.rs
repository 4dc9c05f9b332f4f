//! One plan, carried out into one folder.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use crate::error::Error;
use crate::report;
use crate::report::Report;
use crate::run::{Event, Interrupt, Plan, Run, execute};

pub struct Job {
    pub plan: Plan,
    baseline: Option<Report>,
    /// The first part of a run that is resumed.
    first: RefCell<Option<Run>>,
}

pub struct Done {
    pub report: Report,
    /// Why some of its files are not there.
    pub unsaved: Option<Error>,
    /// Where the report that was in its folder has gone.
    pub earlier: Option<PathBuf>,
}

impl Job {
    /// A job with its baseline, which is read now since the run may move it aside. `subfolder` is
    /// the plan's own folder in the baseline's.
    pub fn new(plan: Plan, baseline: Option<&Path>, subfolder: &str) -> Result<Self, Error> {
        let load = |path: &Path| {
            load_baseline(
                &Some(path.join(subfolder)).filter(|folder| folder.is_dir()).unwrap_or(path.into()),
                &plan,
            )
        };
        Ok(Self { baseline: baseline.map(load).transpose()?, plan, first: RefCell::default() })
    }

    pub fn resume(&mut self, first: Run) {
        self.plan.resume(&first);
        self.first = Some(first).into();
    }

    pub async fn carry_out(
        &self,
        folder: &Path,
        interrupt: &Interrupt,
        observer: &mut dyn FnMut(Event<'_>),
    ) -> Result<Done, Error> {
        let journal = self.plan.journal(folder)?;
        let first = self.first.take();
        // Before the run, so that one which dies leaves no old verdict that looks like its own. The
        // first part of a resumed run is its own.
        let mut earlier = if first.is_none() { report::set_aside(folder)? } else { None };
        let mut run = execute(&self.plan, journal, interrupt, observer).await;
        if let Some(why) = run.refusal.clone()
            && run.write_requests == 0
        {
            return Err(why.into());
        }
        if let Some(first) = first {
            if let Some(why) = run.refusal {
                return Err(why.into());
            }
            earlier = report::set_aside(folder)?;
            run = run.after(first);
            run.require(&self.plan.options.require);
        }
        let mut report =
            Report::new(&self.plan, &run, folder).with_procedures(&self.plan.site.profile);
        self.baseline.iter().for_each(|baseline| report.compare_with(baseline));
        let unsaved = report::save(&report, &run, folder).err().or(run.refusal.map(Error::from));
        Ok(Done { unsaved, report, earlier })
    }
}

pub fn load_baseline(path: &Path, plan: &Plan) -> Result<Report, Error> {
    let report = Report::load(path)?;
    if report.profile == plan.site.profile.name {
        Ok(report)
    } else {
        Err(Error::usage(format!(
            "the baseline is of profile {}, not {}",
            report::harmless(&report.profile),
            plan.site.profile.name
        )))
    }
}
