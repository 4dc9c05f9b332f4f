//! `regcheck run` as a function, for a user's own tests.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::cli::{output, single_job};
use crate::report::Report;
use crate::run::{Interrupt, block_on};
use crate::{error, report};

/// One profile against one endpoint. It takes the options of `regcheck run`, and writes the same files.
///
/// ```
/// # let out = tempfile::tempdir()?;
/// let outcome = regcheck::Suite::new("bluelog-rpc", "sim")
///     .option("allow", "write")
///     .option("bound", "PPC_P_SET_RPC_REL=50..100")
///     .option("out", out.path().display())
///     .run()?;
/// assert!(outcome.passed(), "{outcome}");
/// assert_eq!(outcome.verdict("rpc.watchdog-after-expiry"), Some("pass"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Suite {
    arguments: Vec<String>,
}

/// What came of a run. It displays as the terminal report.
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Outcome {
    report: Report,
    text: String,
    folder: PathBuf,
}

/// A wrong option, or a file that cannot be read or written. What a device does is never an error.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
#[non_exhaustive]
pub struct Error(String);

impl Suite {
    /// Takes what `--profile` and `--target` take.
    pub fn new(profile: impl fmt::Display, target: impl fmt::Display) -> Self {
        Self { arguments: Vec::new() }.option("profile", profile).option("target", target)
    }

    /// Adds `--name value`, such as `option("baseline", "known/report.json")`.
    pub fn option(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.arguments.push(format!("--{name}={value}"));
        self
    }

    /// Adds `--strict`: warnings, and changes from a baseline, fail too.
    pub fn strict(mut self) -> Self {
        self.arguments.push("--strict".into());
        self
    }

    /// Blocks until the run is over and the device is restored. It prints nothing, and may be called
    /// from async code.
    ///
    /// A run that may write to a real endpoint takes over SIGINT and SIGTERM for the rest of the
    /// process, so that they end the run with the device restored.
    pub fn run(&self) -> Result<Outcome, Error> {
        let joined = std::thread::scope(|scope| scope.spawn(|| self.run_here()).join());
        joined
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            .map_err(|error| Error(error.to_string()))
    }

    fn run_here(&self) -> Result<Outcome, error::Error> {
        let (job, out) = single_job(&self.arguments, "")?;
        let folder = output::prepare(out)?;
        let plan = &job.plan;
        let done = block_on(&plan.options.target, async {
            let interrupt = if plan.is_embedded() || plan.writes().is_empty() {
                Interrupt::never()
            } else {
                Interrupt::on_signals()?
            };
            job.carry_out(&folder, &interrupt, &mut |_| {}).await
        })??;
        let text = anstream::adapter::strip_str(&report::describe_run(plan, &done.report, &folder))
            .to_string();
        match done.unsaved {
            Some(why) => Err(error::Error::usage(format!("{why}\n{text}"))),
            None => Ok(Outcome { report: done.report, text, folder }),
        }
    }
}

impl Outcome {
    /// Whether the exit code is 0.
    pub fn passed(&self) -> bool {
        self.exit_code() == 0
    }

    /// What `regcheck run` would have ended with.
    pub fn exit_code(&self) -> u8 {
        self.report.exit_code
    }

    /// As report.json spells it; `None` for a check that was not selected.
    pub fn verdict(&self, check: &str) -> Option<&'static str> {
        self.report.check(check).map(|entry| entry.verdict.name())
    }

    /// Where report.json and the other files are.
    pub fn folder(&self) -> &Path {
        &self.folder
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
