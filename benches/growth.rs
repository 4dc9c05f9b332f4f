//! What ten times the points of a profile cost: `cargo bench --bench growth`.
#![allow(clippy::print_stdout, reason = "the figures are the result")]

use std::error::Error;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

const SIZES: [usize; 2] = [2_000, 20_000];
const TRIES: usize = 3;

/// A tenth of the points are writable, and half have a range.
fn list(points: usize) -> String {
    let row = |number: usize| {
        let (kind, offset) = [("U16", 0), ("S16", 1), ("U32", 2), ("F32", 4)][number % 4];
        let factor = if number.is_multiple_of(3) && kind != "F32" { "0.1" } else { "1" };
        let range = if number.is_multiple_of(2) { "0..1000" } else { "" };
        let access = if number.is_multiple_of(10) { "RW" } else { "R" };
        format!("{},Point {number},{kind},V,{factor},{range},{access}\n", number / 4 * 6 + offset)
    };
    (0..points)
        .map(row)
        .fold("Address,Name,Type,Unit,Factor,Range,Access\n".into(), |all, row| all + &row)
}

/// The shortest time, and the output.
fn time_of(folder: &Path, arguments: &str) -> Result<(f64, Vec<u8>), Box<dyn Error>> {
    let mut best = (f64::INFINITY, Vec::new());
    for _ in 0..if arguments.starts_with("selftest") { 1 } else { TRIES } {
        let started = Instant::now();
        let mut command = Command::new(env!("CARGO_BIN_EXE_regcheck"));
        let ended = command
            .args(arguments.split(' '))
            .current_dir(folder)
            .stderr(Stdio::null())
            .output()?;
        if !ended.status.success() {
            return Err(format!("`{arguments}` ended with {}", ended.status).into());
        }
        best = (started.elapsed().as_secs_f64().min(best.0), ended.stdout);
    }
    Ok(best)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
    for (folder, points) in folders.iter().zip(SIZES) {
        std::fs::write(folder.path().join("list.csv"), list(points))?;
    }
    for arguments in [
        "profile import list.csv --tier write",
        "profile check list.toml",
        "run --profile list.toml --seed 1 --out out",
        "selftest --profile list.toml --seed 1",
    ] {
        let mut times = Vec::new();
        for folder in &folders {
            let (time, output) = time_of(folder.path(), arguments)?;
            if arguments.contains("import") {
                std::fs::write(folder.path().join("list.toml"), output)?;
            }
            times.push(time);
        }
        println!(
            "{arguments}: {:.3} s and {:.3} s; ratio {:.1}",
            times[0],
            times[1],
            times[1] / times[0]
        );
    }
    Ok(())
}
