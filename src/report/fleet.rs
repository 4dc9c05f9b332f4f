//! One summary of many endpoints, and of many shards.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::Report;
use super::console::{harmless, last_line, table};
use super::lists::joined;
use crate::error::Error;
use crate::files;
use crate::run::{Status, Verdict};

pub const FILE_NAME: &str = "fleet.json";
const MOST_NEWS: usize = 5;
/// How far apart the shards of one night may start.
const ONE_NIGHT: Duration = Duration::from_secs(12 * 3600);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fleet {
    pub format: u32,
    /// When it started. A file of an earlier release does not say.
    #[serde(default)]
    pub started: Option<String>,
    /// Which shard this is, from 1, and of how many.
    pub shard: (usize, usize),
    /// The endpoints of all shards.
    pub planned: Vec<String>,
    pub exit_code: u8,
    /// What a merge found to be missing.
    pub missing: Vec<String>,
    pub endpoints: Vec<Member>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub target: String,
    pub firmware: Option<String>,
    pub exit_code: u8,
    pub summary: String,
    /// Its folder, relative to this file's. `None` if it could not be run.
    pub folder: Option<PathBuf>,
    /// Its maker, model and serial number, as far as it gives them.
    #[serde(default)]
    pub device: Option<String>,
    /// The ids of the checks that failed.
    #[serde(default)]
    pub failed: Vec<String>,
    /// Its first regressions against its baseline. Null if it had none to compare with.
    #[serde(default)]
    pub news: Option<Vec<String>>,
}

impl Member {
    pub fn of(name: &str, report: &Report) -> Self {
        let news =
            report.baseline.iter().flat_map(|diff| &diff.regressions).map(|item| item.line());
        let failed = report.with(Verdict::Fail).filter(|entry| !report.is_known(entry));
        let failed = failed.map(|entry| entry.id.clone());
        let first = report.unreachable.iter().cloned().chain(news).chain(failed).next();
        let summary =
            report.counts() + &first.map(|first| format!("; first: {first}")).unwrap_or_default();
        Self {
            name: name.into(),
            target: report.target.clone(),
            firmware: report.firmware.clone(),
            exit_code: report.exit_code,
            summary,
            folder: Some(name.into()),
            device: joined([report.device(), report.serial_number()], ", "),
            failed: report.with(Verdict::Fail).map(|entry| entry.id.clone()).collect(),
            news: report.baseline.as_ref().map(|diff| {
                diff.regressions.iter().take(MOST_NEWS).map(|item| item.line()).collect()
            }),
        }
    }

    pub fn status(&self) -> Status {
        Status::of_exit_code(self.exit_code)
    }

    pub(super) fn row(&self) -> [String; 5] {
        let firmware = self.firmware.as_deref().unwrap_or("-");
        [self.status().name(), &self.name, &self.target, firmware, &self.summary].map(harmless)
    }
}

impl Fleet {
    pub fn new(
        shard: (usize, usize),
        planned: Vec<String>,
        missing: Vec<String>,
        mut endpoints: Vec<Member>,
    ) -> Self {
        endpoints.sort_by_key(|member| (std::cmp::Reverse(member.status()), member.name.clone()));
        let least = if missing.is_empty() { Status::Fine } else { Status::NoVerdict };
        let exit_code = endpoints.iter().map(Member::status).fold(least, Status::max).exit_code();
        Self { format: files::FORMAT, started: None, shard, planned, exit_code, missing, endpoints }
    }

    /// The fleet in this folder or file, with the folders of its endpoints as paths from here. `None` if
    /// it is something else.
    pub fn load(path: &Path) -> Result<Option<Self>, Error> {
        let folder = if path.ends_with(FILE_NAME) { path.parent().unwrap_or(path) } else { path };
        if !folder.join(FILE_NAME).is_file() || path.join(super::stored::FILE_NAME).is_file() {
            return Ok(None);
        }
        let mut fleet: Self = files::read_json(&folder.join(FILE_NAME), "fleet summary")?;
        for member in &mut fleet.endpoints {
            member.folder = member.folder.take().map(|subfolder| folder.join(subfolder));
        }
        Ok(Some(fleet))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        let of_others = self.planned.iter().filter(|_| self.shard.1 == 1).map(String::as_str);
        self.endpoints.iter().map(|member| member.name.as_str()).chain(of_others)
    }

    pub fn report_of(&self, name: &str) -> Option<PathBuf> {
        self.endpoints.iter().find(|member| member.name == name)?.folder.clone()
    }

    fn start(&self) -> Option<SystemTime> {
        humantime::parse_rfc3339(self.started.as_ref()?).ok()
    }

    /// Joins the shards of a fleet. Each folder is a shard's, or holds such folders.
    pub fn merge(folders: &[PathBuf]) -> Result<Self, Error> {
        let mut shards: Vec<(PathBuf, Self)> = Vec::new();
        for given in folders {
            let holds_shard = |folder: &PathBuf| folder.join(FILE_NAME).exists();
            let inner = given.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
            let found = if holds_shard(given) {
                vec![given.clone()]
            } else {
                inner.filter(holds_shard).sorted().collect()
            };
            if found.is_empty() && folders.len() == 1 {
                return Err(Error::usage(format!(
                    "{} holds no {FILE_NAME}; give the output folders of `regcheck fleet`",
                    given.display()
                )));
            }
            for folder in found {
                let shard: Self = files::read_json(&folder.join(FILE_NAME), "fleet summary")?;
                let clash = |(_, other): &&(PathBuf, Self)| {
                    other.shard.0 == shard.shard.0
                        || (other.shard.1, &other.planned) != (shard.shard.1, &shard.planned)
                };
                if let Some((other, known)) = shards.iter().find(clash) {
                    let why = if known.shard == shard.shard && known.planned == shard.planned {
                        "the same shard"
                    } else {
                        "not shards of the same fleet"
                    };
                    let (other, folder) = (other.display(), folder.display());
                    return Err(Error::usage(format!("{other} and {folder} are {why}")));
                }
                shards.push((folder, shard));
            }
        }
        let (_, first) = shards
            .first()
            .ok_or(Error::usage(format!("none of the folders holds a {FILE_NAME}")))?;
        let dated = shards.iter().filter_map(|(folder, shard)| Some((shard.start()?, folder)));
        let ends = dated.minmax().into_option();
        if let Some(((early, one), (late, other))) = ends
            && late > early + ONE_NIGHT
        {
            let [early, late] = [early, late].map(humantime::format_rfc3339_seconds);
            let (one, other) = (one.display(), other.display());
            return Err(Error::usage(format!(
                "{one} and {other} are of different nights: they started at {early} and at {late}"
            )));
        }
        let started =
            ends.map(|((early, _), _)| humantime::format_rfc3339_seconds(early).to_string());
        let count = first.shard.1;
        let planned = first.planned.clone();
        let absent = (1..=count.min(planned.len() + 1000))
            .filter(|&number| shards.iter().all(|(_, shard)| shard.shard.0 != number));
        let mut missing: Vec<String> =
            absent.map(|number| format!("shard {number}/{count} is missing")).collect();
        let relocated = |(folder, shard): (PathBuf, Self)| {
            let absolute = move |subfolder| std::path::absolute(folder.join(subfolder)).ok();
            shard
                .endpoints
                .into_iter()
                .map(move |member| Member { folder: member.folder.and_then(&absolute), ..member })
        };
        let endpoints: Vec<Member> = shards.into_iter().flat_map(relocated).collect();
        let is_unchecked = |name: &&String| endpoints.iter().all(|member| member.name != **name);
        let unchecked = planned.iter().filter(is_unchecked).join(", ");
        missing.extend((!unchecked.is_empty()).then(|| format!("not checked: {unchecked}")));
        Ok(Self { started, ..Self::new((1, 1), planned, missing, endpoints) })
    }

    pub fn status(&self) -> Status {
        Status::of_exit_code(self.exit_code)
    }

    /// How many endpoints had each outcome, in words. The worst outcome comes first, and is the one
    /// that is set against the whole.
    pub(super) fn counts(&self) -> String {
        let groups = self.endpoints.chunk_by(|a, b| a.exit_code == b.exit_code).map(|same| {
            let outcome = match same[0].status() {
                Status::Fine => "passed",
                Status::Failed => "failed",
                Status::NoVerdict => "gave no verdict",
                Status::Usage => "could not be tested",
                Status::LeftChanged => "ended with a value left changed",
                Status::Interrupted => "stopped early",
            };
            (same.len(), outcome)
        });
        let unchecked = self.planned.len().saturating_sub(self.endpoints.len());
        let elsewhere = if self.shard.1 > 1 { "left to other shards" } else { "not checked" };
        let mut groups = groups.chain((unchecked > 0).then_some((unchecked, elsewhere)));
        let (count, outcome) = groups.next().unwrap_or((0, "checked"));
        let first = format!("{count} of {} endpoints {outcome}", self.planned.len());
        groups.fold(first, |text, (count, outcome)| format!("{text}, {count} {outcome}"))
    }

    /// The endpoints that need a look, for a terminal.
    pub fn describe(&self, folder: &Path) -> String {
        let troubled = table(
            self.endpoints.iter().filter(|member| member.status() != Status::Fine).map(Member::row),
        );
        let missing = self.missing.iter().map(|what| harmless(what)).join("\n");
        let last = last_line(self.status(), &self.counts(), "Summary", &folder.join(FILE_NAME));
        [troubled, missing, last].iter().filter(|part| !part.is_empty()).join("\n\n")
    }
}
