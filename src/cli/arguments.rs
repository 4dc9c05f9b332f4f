//! The options that several commands share, under the same names.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::devices;
use crate::error::{Error, Mistake};
use crate::link::{Clock, Target};
use crate::probe::Units;
use crate::profile::{Profile, Range, Tier, Version, parse_duration};
use crate::run::Options;
use crate::safety::SiteKind;

const SHORTEST_TIME_LIMIT: Duration = Duration::from_secs(10);

/// How to reach the device.
#[derive(Args, Clone)]
pub struct Reach {
    /// sim (the default), HOST[:PORT], COM3, rtu:///dev/ttyUSB0?baud=9600&parity=none&stop=1,
    /// rtu+tcp://HOST:PORT or image:FILE
    #[arg(long, value_name = "T")]
    pub target: Option<Target>,
    /// How long to wait for a reply, such as 250ms [default: the profile's]
    #[arg(long, value_name = "DUR", value_parser = timeout)]
    timeout: Option<Duration>,
    /// The least gap between requests [default: the profile's]
    #[arg(long, value_name = "DUR", value_parser = parse_duration)]
    delay: Option<Duration>,
    /// The endpoint is a simulator whose clock runs N times faster
    #[arg(long, value_name = "N", value_parser = time_scale)]
    pub time_scale: Option<f64>,
    /// Show each frame on stderr, in words and in hex
    #[arg(long)]
    pub trace: bool,
}

/// What the user knows of the device.
#[derive(Args)]
pub struct Facts {
    /// Unit ids, such as 10 or 97,100-105 [default: the profile's]
    #[arg(long, value_name = "LIST")]
    unit: Option<Units>,
    /// The device's firmware, where it cannot be read from the device
    #[arg(long, value_name = "V")]
    firmware: Option<Version>,
    /// A site fact, or a simulator setting; `list profiles` shows the keys
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Seed this fault in the simulator; `list faults` shows the names
    #[arg(long, value_name = "NAME")]
    fault: Option<String>,
    /// A folder of more model definitions, in the official JSON form
    #[arg(long, value_name = "DIR")]
    models: Option<PathBuf>,
    /// The maker's PICS workbook: the device is compared with it, and the simulator plays it
    #[arg(long, value_name = "FILE")]
    pub pics: Option<PathBuf>,
    /// A TOML file of limits for the measurements
    #[arg(long, value_name = "FILE")]
    grid_code: Option<PathBuf>,
    /// The name of the plant or the test bench, for the report
    #[arg(long, value_name = "TEXT")]
    site_name: Option<String>,
    /// Who runs the test, for the report
    #[arg(long, value_name = "NAME")]
    tester: Option<String>,
}

/// What may be done to the device.
#[derive(Args)]
pub struct Limits {
    /// Tiers beyond reading; none implies another [default: none; on sim, all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allow: Option<Vec<Tier>>,
    /// What is connected [default: not said, so ranges are tested to their ends; on sim, bench]
    #[arg(long, value_name = "KIND")]
    site: Option<SiteKind>,
    /// Keep this point, and the whole control that it is part of, inside these values
    #[arg(long, value_name = "POINT=MIN..MAX", value_parser = bound)]
    bound: Vec<(String, Range)>,
}

/// Which findings fail the command.
#[derive(Args)]
pub struct Acceptance {
    /// A TOML file of accepted deviations
    #[arg(long, value_name = "FILE")]
    pub waivers: Option<PathBuf>,
    /// An earlier report, or the folder of an earlier run or audit. Then only a regression fails
    #[arg(long, value_name = "REPORT")]
    pub baseline: Option<PathBuf>,
    /// Warnings, and changes from a baseline, fail too
    #[arg(long)]
    pub strict: bool,
}

impl Reach {
    /// Takes on what a user gives again for a resumed run.
    pub fn replace_by(&mut self, given: Self) {
        self.trace = given.trace;
        self.target = given.target.or(self.target.take());
        (self.timeout, self.delay) = (given.timeout.or(self.timeout), given.delay.or(self.delay));
    }

    pub fn apply(self, options: Options) -> Options {
        Options {
            target: self.target.unwrap_or(options.target),
            traces: self.trace,
            timeout: self.timeout,
            delay: self.delay,
            time_scale: self.time_scale.unwrap_or(options.time_scale),
            ..options
        }
    }
}

impl Facts {
    pub fn apply(self, options: Options) -> Options {
        Options {
            units: self.unit,
            firmware: self.firmware,
            settings: self.set,
            fault: self.fault,
            models: self.models,
            pics: self.pics,
            grid_code: self.grid_code,
            site_name: self.site_name,
            tester: self.tester,
            ..options
        }
    }
}

impl Limits {
    /// Takes on what a user gives again for a resumed run. The bounds stay.
    pub fn replace_by(&mut self, given: Self) {
        (self.allow, self.site) = (given.allow, given.site);
    }

    pub fn apply(self, options: Options) -> Options {
        Options {
            allow: self.allow.map(FromIterator::from_iter),
            bounds: self.bound,
            site: self.site,
            ..options
        }
    }
}

/// The profile that is named, or all that are built in.
pub fn profiles(named: Option<&str>) -> Result<Vec<Profile>, Error> {
    named.map_or_else(devices::built_in, |name| Ok(vec![devices::load(name)?]))
}

/// A random seed. It is short enough to type, and exact in every JSON reader.
pub fn fresh_seed() -> u64 {
    fastrand::u32(..).into()
}

pub fn time_scale(text: &str) -> Result<f64, Mistake> {
    Clock::require_scale(text.parse().map_err(|_| format!("`{text}` is not a number"))?)
}

pub fn timeout(text: &str) -> Result<Duration, Mistake> {
    match parse_duration(text)? {
        Duration::ZERO => Err("the timeout must be longer than 0s".into()),
        timeout => Ok(timeout),
    }
}

pub fn time_limit(text: &str) -> Result<Duration, Mistake> {
    match parse_duration(text)? {
        limit if limit < SHORTEST_TIME_LIMIT => Err("the time limit must be 10s or longer".into()),
        limit => Ok(limit),
    }
}

pub fn assignment(text: &str) -> Result<(String, String), Mistake> {
    let (key, value) = text.split_once('=').ok_or("it has no `=`")?;
    Ok((key.trim().into(), value.trim().into()))
}

fn bound(text: &str) -> Result<(String, Range), Mistake> {
    let (point, range) = assignment(text)?;
    Ok((point, range.parse()?))
}
