//! `regcheck merge`.

use std::path::PathBuf;

use clap::Args;

use super::{Ended, output};
use crate::report::{Fleet, say};

#[derive(Args)]
pub struct Arguments {
    /// The output folder of each shard, or a folder that holds them
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Where the merged summary goes [default: a new folder under regcheck-out/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub fn command(Arguments { folders, out }: Arguments) -> Ended {
    let fleet = Fleet::merge(&folders)?;
    let out = output::prepare(out)?;
    output::mention_earlier(crate::report::set_aside(&out)?);
    crate::report::save_fleet(&fleet, &out)?;
    say(fleet.describe(&out));
    Ok(fleet.status())
}
