//! What the user asked for, before it is checked against a profile.

use std::path::PathBuf;
use std::time::Duration;

use crate::link::Target;
use crate::probe::Units;
use crate::profile::{Range, Tiers, Version};

/// `None` stands for the profile's default, or the target's.
#[derive(Clone, Debug)]
pub struct Options {
    pub target: Target,
    pub units: Option<Units>,
    pub firmware: Option<Version>,
    pub allow: Option<Tiers>,
    pub bounds: Vec<(String, Range)>,
    pub only: Vec<String>,
    pub skip: Vec<String>,
    pub settings: Vec<(String, String)>,
    pub seed: u64,
    pub cases: Option<u32>,
    pub budget: Option<Duration>,
    pub timeout: Option<Duration>,
    pub delay: Option<Duration>,
    pub time_scale: f64,
    pub fault: Option<String>,
    pub strict: bool,
    /// The fuzz checks run, and no others.
    pub fuzzes: bool,
    pub models: Option<PathBuf>,
    pub soak: Option<Duration>,
    pub waivers: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            target: Target::Sim,
            units: None,
            firmware: None,
            allow: None,
            bounds: Vec::new(),
            only: Vec::new(),
            skip: Vec::new(),
            settings: Vec::new(),
            seed: 0,
            cases: None,
            budget: None,
            timeout: None,
            delay: None,
            time_scale: 1.0,
            fault: None,
            strict: false,
            fuzzes: false,
            models: None,
            soak: None,
            waivers: None,
        }
    }
}
