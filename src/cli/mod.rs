//! The command line: one file for each command.

mod arguments;
mod audit;
mod delivery;
mod detect;
mod diff;
mod examples;
mod fleet;
mod fuzz;
mod history;
mod job;
mod list;
mod merge;
pub mod output;
mod pics;
mod profile;
mod read;
mod replay;
mod restore;
mod run;
mod score;
mod selftest;
mod sim;
mod waivers;
mod write;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

#[cfg(feature = "internals")]
pub use fleet::file::load as load_fleet;
pub use run::single_job;

use crate::error::Error;
use crate::report::{BAD, complain};
use crate::run::Status;

/// Conformance tests for the Modbus interfaces of solar plants
#[derive(Parser)]
#[command(name = "regcheck", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Check one endpoint against one profile; with no arguments, every profile on the simulator
    Run(run::Arguments),
    /// Judge the device and its client in a packet capture; sends nothing
    Audit(audit::Arguments),
    /// Serve a simulated device to any Modbus client
    Sim(sim::Arguments),
    /// Show a device's decoded values; read-only
    Read(read::Arguments),
    /// Write values through the guard, watch their effect, and put the old ones back
    Write(write::Arguments),
    /// Find the profiles and units that answer, and the command to check them; read-only
    Detect(detect::Arguments),
    /// Draft the maker's PICS workbook from a device; read-only
    Pics(pics::Arguments),
    /// Show the profiles, or their checks, faults or points
    List(list::Arguments),
    /// Send a saved counterexample again: exit 1 while it still fails, 0 once fixed
    Replay(replay::Arguments),
    /// Put back what an interrupted run's journal says was changed
    Restore(restore::Arguments),
    /// Send generated bad frames, and find those that hang, restart or corrupt the device
    Fuzz(fuzz::Arguments),
    /// Compare two reports, or two fleets: exit 1 on a regression
    Diff(diff::Arguments),
    /// Show since when each device has had each finding, from the reports of many nights
    History(history::Arguments),
    /// Draft waivers for what a report found, as TOML on stdout
    Waivers(waivers::Arguments),
    /// Check many endpoints at once, into one summary
    Fleet(fleet::Arguments),
    /// Join the shards of a fleet, and notice a missing one
    Merge(merge::Arguments),
    /// Run every seeded fault against the suite, and show which check catches it
    Selftest(selftest::Arguments),
    /// Import or check a profile of your own device
    #[command(subcommand)]
    Profile(profile::Action),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

type Ended = Result<Status, Error>;

/// Runs the `regcheck` command. The first argument is the program's name.
pub fn main(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let parsed = examples::add(Cli::command())
        .try_get_matches_from(arguments)
        .and_then(|matches| Cli::from_arg_matches(&matches));
    let ended = match parsed.map(|cli| cli.command) {
        Ok(Command::Run(arguments)) => run::command(arguments),
        Ok(Command::Audit(arguments)) => audit::command(arguments),
        Ok(Command::Sim(arguments)) => sim::command(arguments),
        Ok(Command::Read(arguments)) => read::command(arguments),
        Ok(Command::Write(arguments)) => write::command(arguments),
        Ok(Command::Detect(arguments)) => detect::command(arguments),
        Ok(Command::Pics(arguments)) => pics::command(arguments),
        Ok(Command::List(arguments)) => list::command(arguments),
        Ok(Command::Replay(arguments)) => replay::command(arguments),
        Ok(Command::Restore(arguments)) => restore::command(arguments),
        Ok(Command::Fuzz(arguments)) => fuzz::command(arguments),
        Ok(Command::Diff(arguments)) => diff::command(arguments),
        Ok(Command::History(arguments)) => history::command(arguments),
        Ok(Command::Waivers(arguments)) => waivers::command(arguments),
        Ok(Command::Fleet(arguments)) => fleet::command(arguments),
        Ok(Command::Merge(arguments)) => merge::command(arguments),
        Ok(Command::Selftest(arguments)) => selftest::command(arguments),
        Ok(Command::Profile(action)) => profile::command(action),
        Ok(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "regcheck", &mut script);
            crate::report::say(String::from_utf8_lossy(&script));
            Ok(Status::Fine)
        }
        Err(message) => {
            let _ = message.print();
            Ok(if message.use_stderr() { Status::Usage } else { Status::Fine })
        }
    };
    let status = ended.unwrap_or_else(|why| {
        complain(format!("{BAD}error:{BAD:#} {why}"));
        Status::Usage
    });
    status.exit_code().into()
}
