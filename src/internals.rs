//! For this repository's tests, benchmarks and fuzz targets alone. None of it is promised to stay.

macro_rules! expose {
    ($($module:ident),*) => { $(pub mod $module { pub use crate::$module::*; })* };
}

expose!(
    audit, capture, checks, codec, devices, error, import, journal, link, model, probe, profile,
    report, run, safety, sim, wire
);

pub use crate::cli::{Cli, load_fleet};
