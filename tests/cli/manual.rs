//! The manual's commands work, and its links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use rstest::rstest;

use crate::harness::{Ended, Simulator, folder, regcheck};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The fenced blocks, each with its language.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// What a guide takes the reader to have.
fn belongings(page: &str) -> Ended {
    let example = |name| fs::read(root().join("docs/examples").join(name)).unwrap();
    let mut files = folder()
        .with_file("acme.csv", example("acme.csv"))
        .with_file("tests.toml", example("tests.toml"))
        .with_file("fleet.toml", example("fleet.toml"));
    if let Some((_, limits)) = blocks(page).find(|(_, text)| text.contains("[limits]")) {
        files = files.with_file("our-code.toml", limits);
    }
    if page.contains("plant.pcap") {
        let run =
            regcheck("run --profile bluelog-rpc --only rpc.points-readable --out out").exits(0);
        files = files.with_file("plant.pcap", fs::read(run.path("out/traffic.pcapng")).unwrap());
    }
    files
}

/// The embedded simulator stands in for `HOST`. The tutorial has a test of its own.
#[rstest]
#[case("README.md", 2)]
#[case("docs/guides/certify.md", 5)]
#[case("docs/guides/nightly.md", 4)]
#[case("docs/guides/updates.md", 3)]
#[case("docs/guides/by-hand.md", 3)]
#[case("docs/guides/pics.md", 2)]
#[case("docs/guides/audit.md", 3)]
#[case("docs/guides/grid-code.md", 1)]
#[case("docs/guides/fuzzing.md", 2)]
#[case("docs/guides/import.md", 2)]
fn the_commands_of_a_guide_work(#[case] path: &str, #[case] count: usize) {
    let page = fs::read_to_string(root().join(path)).unwrap();
    let scripts = blocks(&page).filter(|(language, _)| *language == "sh");
    let lines = scripts.flat_map(|(_, script)| script.lines());
    let commands = Vec::from_iter(lines.filter_map(|line| line.trim().strip_prefix("regcheck ")));
    assert_eq!(commands.len(), count);
    let mut files = belongings(&page);
    let mut served = None;
    for command in commands {
        let (command, comment) = command.split_once(" # ").unwrap_or((command, ""));
        if let Some(options) = command.strip_prefix("sim ") {
            let simulator = Simulator::start(options);
            match options.split_once("--record ") {
                Some((_, name)) => {
                    simulator.set_float(5000, 100.0);
                    files = files.with_file(name, fs::read(simulator.kill().path(name)).unwrap());
                }
                None => served = Some(simulator),
            }
            continue;
        }
        let (command, output) =
            command.split_once(" > ").map_or((command, None), |(own, file)| (own, Some(file)));
        let address =
            served.as_ref().map_or("sim".into(), |simulator| simulator.address.to_string());
        let command = command.replace("HOST", "sim").replace("127.0.0.1:5020", &address);
        files = files
            .then(&command)
            .exits(comment.strip_prefix("exits ").map_or(0, |code| code.parse().unwrap()));
        if let Some(name) = output {
            let printed = files.stdout.clone();
            files = files.with_file(name, printed);
        }
    }
    if let Some((_, shown)) =
        blocks(&page).find(|(language, _)| *language == "text" && served.is_some())
    {
        files.says(shown);
    }
}

fn pages(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let all = paths.flat_map(|path| if path.is_dir() { pages(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|kind| kind == "md")).collect()
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    let mut broken = Vec::new();
    for page in pages(&root().join("docs")).into_iter().chain([root().join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { page.clone() } else { page.with_file_name("").join(file) };
            let has_anchor = || {
                let text = fs::read_to_string(&target).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted)
            };
            if !(link.contains("://") || target.exists() && (wanted.is_empty() || has_anchor())) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}
