//! The files of a run, and of a fleet.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::replay_command::{counterexample_path, own_test_path};
use super::stored::FILE_NAME;
use super::{Fleet, Member, Report, curtailments, html, junit, markdown, pcapng, responses};
use crate::error::Error;
use crate::files;
use crate::run::Run;

/// Writes all the files of a run. A file that cannot be written costs no other. The report follows
/// the files that it names.
pub fn save(report: &Report, run: &Run, folder: &Path) -> Result<(), Error> {
    let saved = run.records.iter().filter_map(|record| record.counterexample.as_ref());
    let mut results: Vec<_> = saved
        .clone()
        .map(|saved| files::write_json(&folder.join(counterexample_path(&saved.check)), saved))
        .collect();
    results.extend(saved.filter_map(|it| {
        Some(files::write(&folder.join(own_test_path(&it.check)), it.test.as_ref()?))
    }));
    results.extend([
        responses::save(&report.responses, folder),
        files::write_json(&folder.join(FILE_NAME), report),
        junit::xml([junit::suite(&report.profile, report)])
            .and_then(|xml| files::write(&folder.join(junit::FILE_NAME), xml)),
        files::write(&folder.join(markdown::FILE_NAME), markdown::of_run(report)),
        files::write(&folder.join("report.html"), html::of_run(report, run)),
    ]);
    results.extend(report.curtailments.as_ref().map(|rows| curtailments::save(rows, folder)));
    if run.capture.is_none() {
        let traffic = pcapng::capture(run, report.scale()).map_err(Error::bug);
        results.push(traffic.and_then(|bytes| files::write(&folder.join("traffic.pcapng"), bytes)));
    }
    results.into_iter().collect()
}

/// Points the summary of an earlier night at its reports. It has been moved to `earlier`, and `moved`
/// says where each endpoint's report has gone.
pub fn relink_fleet(earlier: &Path, moved: &BTreeMap<String, PathBuf>) -> Result<(), Error> {
    let file = earlier.join(super::fleet::FILE_NAME);
    if !file.is_file() {
        return Ok(());
    }
    let mut fleet: Fleet = files::read_json(&file, "fleet summary")?;
    for Member { name, folder, .. } in &mut fleet.endpoints {
        let Some(folder) = folder.as_mut().filter(|folder| folder.is_relative()) else { continue };
        let own = moved.get(name).and_then(|aside| aside.file_name());
        let inner = own.map(|time| Path::new(super::earlier::FOLDER).join(time));
        *folder = Path::new("../..").join(&*folder).join(inner.unwrap_or_default());
    }
    files::write_json(&file, &fleet)?;
    files::write(&earlier.join("index.html"), html::of_fleet(&fleet, earlier))
}

pub fn save_fleet(fleet: &Fleet, folder: &Path) -> Result<(), Error> {
    let suite =
        |member: &Member| match member.folder.as_ref().map(|name| Report::load(&folder.join(name)))
        {
            Some(Ok(report)) => junit::suite(&member.name, &report),
            Some(Err(why)) => junit::unreported(&member.name, &why.to_string()),
            None => junit::unreported(&member.name, &member.summary),
        };
    let unreported = fleet.missing.iter().map(|what| junit::unreported("merge", what));
    let suites = fleet.endpoints.iter().map(suite).chain(unreported);
    let missing = fleet.missing.iter().map(|what| [what.clone()]);
    let header = ["Result", "Name", "Target", "Firmware", "Summary"];
    let summary = format!("## {}: {}\n", fleet.status().name(), fleet.counts())
        + &markdown::table("Missing", ["What"], missing, usize::MAX)
        + &markdown::table("Endpoints", header, fleet.endpoints.iter().map(Member::row), 500);
    files::write_json(&folder.join(super::fleet::FILE_NAME), fleet)?;
    files::write(&folder.join("index.html"), html::of_fleet(fleet, folder))?;
    files::write(&folder.join(markdown::FILE_NAME), summary)?;
    files::write(&folder.join(junit::FILE_NAME), junit::xml(suites)?)
}
