//! Each file that users give us is refused with a message, or is taken and then works.
#![no_main]

mod common;

use std::fs;
use std::sync::LazyLock;

use regcheck::internals::devices::sunspec::models::{Instance, Models, lay_out};
use regcheck::internals::error::Error;
use regcheck::internals::import::{Import, import};
use regcheck::internals::journal::Journal;
use regcheck::internals::profile::Profile;
use regcheck::internals::report::{Diff, Fleet, Report};
use regcheck::internals::run::{Counterexample, Options, load_waivers, plans};
use regcheck::internals::sim::Image;
use regcheck::internals::{devices, load_fleet};
use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

/// Its points do not overlap, and a run on its simulator gives every check a verdict.
fn use_profile(profile: Profile) -> Result<(), Error> {
    assert!(
        profile
            .maps()
            .iter()
            .all(|map| map.points.is_sorted_by(|a, b| a.span < b.span && !a.span.overlaps(b.span)))
    );
    if profile.parts.is_empty() && profile.self_described.is_none() && profile.points.len() < 40 {
        let plan = plans(
            vec![profile],
            &Options { cases: Some(1), skip: vec!["modbus.*".into()], ..Options::default() },
        )?
        .remove(0);
        assert_eq!(common::run(&plan).records.len(), plan.checks.len());
    }
    Ok(())
}

/// The first byte picks the kind of file.
fn take(kind: u8, contents: &[u8]) -> Result<(), Error> {
    let folder = FOLDER.path().join(kind.to_string());
    let path = folder.join(match kind {
        b'j' => Journal::FILE_NAME,
        b's' => "fleet.json",
        _ => "input.json",
    });
    fs::create_dir_all(&folder).and_then(|()| fs::write(&path, contents)).unwrap();
    match kind {
        b'p' => use_profile(devices::load(path.to_str().unwrap())?)?,
        b'l' => {
            fs::write(&path, import(&path, &Import::default())?.toml).unwrap();
            use_profile(
                devices::load(path.to_str().unwrap()).expect("an import is a valid profile"),
            )?;
        }
        b'i' => {
            let image = Image::load(&path)?;
            image.save(&path).unwrap();
            assert_eq!(Image::load(&path).unwrap().units, image.units);
        }
        b'r' => {
            let report = Report::load(&path)?;
            let diff = Diff::between(&report, &report);
            assert!(diff.gains.is_empty() && diff.describe().starts_with('\x1b'));
        }
        b'm' => {
            let mut models = Models::default();
            models.add_folder(&folder)?;
            for (&id, model) in &models.0 {
                let counts =
                    model.counters().into_iter().map(|(name, _)| (name.to_owned(), 300)).collect();
                let points = lay_out(
                    Some(model),
                    &Instance { id, address: 65_000, length: 500, room: 500, counts },
                    1,
                );
                assert!(
                    points.is_sorted_by(|a, b| a.span.end() <= b.span.address.into())
                        && points.iter().all(|point| point.span.end() <= 65_502)
                );
            }
        }
        b'w' => assert!(load_waivers(&path)?.iter().all(|waiver| !waiver.reason.trim().is_empty())),
        b'j' => assert!(
            Journal::open(&folder)?
                .ledger
                .changes()
                .iter()
                .all(|change| change.put_back[0].0.len() == change.span.byte_count())
        ),
        b'c' => {
            let plan = Counterexample::load(&path)?
                .plan(devices::load("bluelog-rpc")?, Options::default())?;
            if plan.options.soak.is_none() {
                assert!(
                    common::run(&plan).records.iter().all(|record| !record.verdict.is_broken()
                        || plan.site.settings.text("tolerance").is_some())
                );
            }
        }
        // Paths in it could name any file of this machine.
        b'f' if !contents.contains(&b'/') && !contents.contains(&b'\\') => assert!(
            load_fleet(&path, None, &[])?
                .iter()
                .all(|endpoint| !endpoint.name.starts_with('.') && endpoint.job().is_ok())
        ),
        b's' => assert!(!Fleet::merge(std::slice::from_ref(&folder))?.describe(&folder).is_empty()),
        _ => {}
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some((&kind, contents)) = input.split_first()
        && let Err(message) = take(kind, contents)
    {
        assert!(!message.to_string().is_empty());
    }
});
