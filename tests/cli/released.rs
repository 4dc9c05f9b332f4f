//! A program that was written against a release keeps working: no name of its interface is lost.
//!
//! `fixtures/interface/` has a file for each release. Each line is a group of names.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::Value;

use crate::harness::{folder, regcheck};

/// The names in each group, such as "faults of sunspec".
type Interface = BTreeMap<String, BTreeSet<String>>;

const FLEET: &str = "[[endpoint]]\nname = 'a'\nprofile = 'modbus'\ntarget = 'sim'";

/// Commands in the order in which they run, each with the files of JSON that it writes.
const OUTPUTS: [(&str, &[&str]); 12] = [
    ("run --profile bluelog-rpc --cases 0 --seed 1 --out good", &["good/report.json"]),
    (
        "run --profile bluelog-rpc --fault watchdog-revival --cases 0 --seed 1 --baseline good --out bad",
        &["bad/report.json", "bad/counterexamples/rpc.watchdog-after-expiry.json"],
    ),
    ("run --profile sunspec --only sunspec.MOD-1 --seed 1 --out sun", &["sun/report.json"]),
    ("diff good bad --json", &["stdout"]),
    ("fleet fleet.toml --out fleet", &["fleet/fleet.json"]),
    (
        "audit bad/traffic.pcapng --profile bluelog-rpc --out audit",
        &["audit/audit.json", "audit/127.0.0.2_502/report.json"],
    ),
    ("detect --target sim --json", &["stdout"]),
    ("read --profile sunspec --json", &["stdout"]),
    ("list profiles --json", &["stdout"]),
    ("list checks --profile bluelog-rpc --json", &["stdout"]),
    ("list faults --profile bluelog-rpc --json", &["stdout"]),
    ("list points --profile sunspec --json", &["stdout"]),
];

#[test]
fn no_name_of_a_release_is_lost() {
    let today = interface();
    let releases = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/interface"));
    let (mut held, mut lost) = (0, Vec::new());
    for release in releases.unwrap().map(|entry| entry.unwrap().path()) {
        for line in fs::read_to_string(&release).unwrap().lines() {
            let (group, names) = line.split_once(": ").unwrap();
            for name in names.split(' ') {
                if today.get(group).is_some_and(|names| names.contains(name)) {
                    held += 1;
                } else {
                    lost.push(format!("{name} in the {group}, of {}", release.display()));
                }
            }
        }
    }
    assert!(lost.is_empty() && held > 0, "these names are lost:\n{}", lost.join("\n"));
}

/// Writes the interface of the binary `REGCHECK` to the file `INTERFACE`.
#[test]
#[ignore = "makes the fixture of a new release"]
fn record() {
    let groups = interface().into_iter().filter(|(_, names)| !names.is_empty());
    let lines =
        groups.map(|(group, names)| format!("{group}: {}\n", Vec::from_iter(names).join(" ")));
    fs::write(std::env::var("INTERFACE").unwrap(), String::from_iter(lines)).unwrap();
}

fn interface() -> Interface {
    let mut interface = Interface::new();
    add_command("", &mut interface);
    add_catalogue(&mut interface);
    add_outputs(&mut interface);
    interface
}

/// Adds the flags and the subcommands that `--help` lists, and theirs in turn.
fn add_command(command: &str, interface: &mut Interface) {
    let help = regcheck(&format!("{command} --help")).exits(0).stdout;
    let entries = help.lines().map(str::trim_start).filter(|line| line.starts_with('-'));
    let flags = entries.flat_map(|line| {
        let words = line.split([' ', ',']).filter(|word| !word.is_empty());
        words.take_while(|word| word.starts_with('-')).filter(|word| word.len() > 1)
    });
    interface.insert(format!("flags of regcheck{command}"), flags.map(Into::into).collect());

    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let first_words = listed.map_while(|line| line.strip_prefix("  ")?.split(' ').next());
    let subcommands = first_words.filter(|name| !["", "help"].contains(name));
    for name in subcommands {
        interface.entry(format!("commands of regcheck{command}")).or_default().insert(name.into());
        add_command(&format!("{command} {name}"), interface);
    }
}

/// Adds the check ids, the fault names and the `--set` keys of each profile.
fn add_catalogue(interface: &mut Interface) {
    let column = |rows: &Value, key: &str| {
        let rows = rows.as_array().into_iter().flatten();
        BTreeSet::from_iter(rows.map(|row| row[key].as_str().unwrap().to_owned()))
    };
    let listed = |what: &str| {
        serde_json::from_str(&regcheck(&format!("list {what} --json")).stdout)
            .unwrap_or(Value::Null)
    };
    interface.insert("checks of clients".into(), column(&listed("clients"), "id"));
    for profile in listed("profiles").as_array().unwrap() {
        let name = profile["name"].as_str().unwrap();
        let keys = &column(&profile["settings"], "key") | &column(&profile["sim_settings"], "key");
        interface.insert(format!("settings of {name}"), keys);
        for (what, key) in [("checks", "id"), ("faults", "name")] {
            let names = column(&listed(&format!("{what} --profile {name}")), key);
            interface.insert(format!("{what} of {name}"), names);
        }
    }
}

/// Adds the fields of what the commands write. A release may lack a command.
fn add_outputs(interface: &mut Interface) {
    let files = folder().with_file("fleet.toml", FLEET);
    for (command, outputs) in OUTPUTS {
        files.then(command);
        for &output in outputs {
            let text = fs::read_to_string(files.path(output)).unwrap_or_default();
            let name = if output == "stdout" { command } else { output };
            let fields = interface.entry(format!("fields of {name}")).or_default();
            add_fields("", &serde_json::from_str(&text).unwrap_or_default(), fields);
        }
    }
}

/// Adds the path of each field, such as `.checks.findings.address`.
fn add_fields(path: &str, value: &Value, fields: &mut BTreeSet<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| add_fields(path, item, fields)),
        Value::Object(object) => {
            for (key, value) in object.iter().filter(|(key, _)| is_field_name(key)) {
                let path = format!("{path}.{key}");
                add_fields(&path, value, fields);
                fields.insert(path);
            }
        }
        _ => {}
    }
}

/// Whether a key names a field. Other keys are data, such as an address or an observation.
fn is_field_name(key: &str) -> bool {
    lazy_regex::regex_is_match!("^[a-z][a-z0-9_]*$", key)
}
