//! Comparing large reports, and reading a year of them: `cargo bench --bench reports`.
#![allow(clippy::print_stdout, reason = "the figures are the result")]

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, UNIX_EPOCH};

use nix::sys::resource::{UsageWho, getrusage};
use serde_json::{Value, json};

const SITES: usize = 40;
const NIGHTS: u64 = 365;
const PROFILES: [&str; 2] = ["bluelog-rpc", "sunspec"];
const SIZES: [usize; 2] = [2_000, 20_000];

type Outcome<T> = Result<T, Box<dyn Error>>;

/// The seconds that a command takes. A finding is no error here.
fn time_of(folder: &Path, arguments: &str) -> Outcome<f64> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_regcheck"));
    command
        .args(arguments.split(' '))
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let start = Instant::now();
    match command.status()?.code() {
        Some(0 | 1) => Ok(start.elapsed().as_secs_f64()),
        code => Err(format!("`{arguments}` ended with {code:?}").into()),
    }
}

/// A year of a fleet, each site with the whole report of a simulator. One report is cut off.
fn history(folder: &Path) -> Outcome<()> {
    let mut bytes = 0;
    let mut reports = Vec::new();
    for profile in PROFILES {
        time_of(
            folder,
            &format!(
                "run --profile {profile} --seed 1 --fault oversize-read-fails --out {profile}"
            ),
        )?;
        let text = fs::read_to_string(folder.join(profile).join("report.json"))?;
        let started = serde_json::from_str::<Value>(&text)?["started"].to_string();
        reports.push((text, started));
    }
    for (site, (text, started)) in (0..SITES).zip(reports.iter().cycle()) {
        for night in 0..NIGHTS {
            let date = UNIX_EPOCH + Duration::from_secs(1_767_232_800 + night * 86_400);
            let text =
                text.replacen(started, &format!("\"{}\"", humantime::format_rfc3339(date)), 1);
            let own = folder.join(format!("year/site-{site}/earlier/{night}"));
            fs::create_dir_all(&own)?;
            fs::write(
                own.join("report.json"),
                if (site, night) == (0, 9) { &text[..500] } else { &text },
            )?;
            bytes += text.len();
        }
    }
    fs::write(folder.join("year/fleet.json"), "{}")?;
    let time = time_of(folder, "history year --json --html history.html")?;
    // Linux gives kilobytes.
    let megabytes = getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as f64 * 1024.0 / 1e6;
    let count = SITES as u64 * NIGHTS;
    println!(
        "history: {count} reports of {} MB in {time:.1} s, at most {megabytes:.0} MB",
        bytes / 1_000_000
    );
    Ok(fs::remove_dir_all(folder.join("year"))?)
}

/// The time of a comparison in which a third of the points have a finding.
fn diff(folder: &Path, points: usize) -> Outcome<f64> {
    let point = |at| format!("{{ address = {at}, name = 'P{at}', range = [0, 100] }},\n");
    let heading = "format = 1\nname = 'own'\nsource = 'Ours 1.0'\nunit = 1\n[[block]]\nsection = '1'\ntype = 'u16'";
    let profile = format!("{heading}\npoints = [\n{}]", String::from_iter((0..points).map(point)));
    fs::write(folder.join("own.toml"), profile)?;
    for (name, wrong) in [("old", 0), ("new", 1)] {
        let values = Vec::from_iter(
            (0..points).map(|at| if at % 3 == wrong { 2000 + at } else { 5 + at % 7 }),
        );
        fs::write(
            folder.join("image.json"),
            json!({ "unit": 1, "holding": { "0": values } }).to_string(),
        )?;
        time_of(folder, &format!("run --profile own.toml --target image:image.json --out {name}"))?;
    }
    (0..3).try_fold(f64::INFINITY, |best, _| Ok(best.min(time_of(folder, "diff old new")?)))
}

fn main() -> Outcome<()> {
    let folder = tempfile::tempdir()?;
    history(folder.path())?;
    let [small, large] = [diff(folder.path(), SIZES[0])?, diff(folder.path(), SIZES[1])?];
    println!("diff: {small:.3} s and {large:.3} s; ratio {:.1}", large / small);
    Ok(())
}
