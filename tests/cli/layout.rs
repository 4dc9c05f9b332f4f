//! The rules of docs/architecture.md on which module may use which.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

#[rustfmt::skip]
const LAYERS: [&str; 21] = [
    "error", "platform", "wire", "codec", "files", "profile", "model", "sim", "import", "capture", "link", "safety", "journal", "probe",
    "checks", "devices", "run", "audit", "report", "cli", "suite",
];
const DEVICE_NAMES: [&str; 7] =
    ["bluelog", "blue'log", "meteocontrol", "scada", "deif", "sunspec", "hybrid"];

type Module = Vec<String>;

/// Each module's text, without its tests.
fn sources() -> BTreeMap<Module, String> {
    fn add(folder: &Path, module: &[String], sources: &mut BTreeMap<Module, String>) {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let own = [module, &Vec::from_iter((name != "mod").then(|| name.to_owned()))].concat();
            if path.is_dir() {
                add(&path, &own, sources);
            } else if path.extension().unwrap() == "rs"
                && !["tests", "testing", "internals", "lib", "main"].contains(&name)
            {
                let text = fs::read_to_string(&path).unwrap().replace('\r', "");
                sources.insert(own, text.split("#[cfg(test)]\nmod tests {").next().unwrap().into());
            }
        }
    }
    let mut sources = BTreeMap::new();
    add(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut sources);
    sources
}

/// The paths in a text that start with `start`, with one level of braces opened.
fn paths<'a>(text: &'a str, start: &'a str) -> impl Iterator<Item = Vec<&'a str>> {
    text.match_indices(start).flat_map(|(at, _)| {
        let rest = &text[at..];
        let (stem, after) =
            rest.split_at(rest.find(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).unwrap());
        let names = after.strip_prefix('{').map_or("", |list| list.split('}').next().unwrap());
        names.split(',').map(move |name| {
            stem.split("::").chain([name.trim()]).filter(|part| !part.is_empty()).collect()
        })
    })
}

/// The module that defines what a path names.
fn resolve(sources: &BTreeMap<Module, String>, mut module: Module, path: &[&str]) -> Module {
    for part in path {
        let child = [&module[..], &[part.to_string()]].concat();
        match *part {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            _ if sources.contains_key(&child) => module = child,
            name => {
                let exports =
                    sources.get(&module).map_or("", String::as_str).split("pub use ").skip(1);
                let mut exports =
                    exports.flat_map(|export| paths(export, export.split(';').next().unwrap()));
                let export = exports.find(|export| export.last() == Some(&name));
                return export.map_or(module.clone(), |export| resolve(sources, module, &export));
            }
        }
    }
    module
}

/// Between modules that lie in the same folder, each taken with all that is inside it.
fn dependencies() -> BTreeSet<(Module, Module)> {
    let sources = sources();
    let mut dependencies = BTreeSet::new();
    for (module, text) in &sources {
        for path in paths(text, "crate::").chain(paths(text, "super::")) {
            let used = resolve(&sources, module.clone(), &path);
            if let Some(fork) = module.iter().zip(&used).position(|(a, b)| a != b) {
                dependencies.insert((module[..=fork].to_vec(), used[..=fork].to_vec()));
            }
        }
    }
    assert!(dependencies.len() > 200, "the imports are no longer understood");
    dependencies
}

#[test]
fn a_folder_uses_only_those_above_it() {
    let layer = |module: &Module| LAYERS.iter().position(|layer| *layer == module[0]).unwrap();
    let mut upward = dependencies();
    upward.retain(|(user, used)| layer(user) < layer(used));
    assert_eq!(upward, BTreeSet::new());
}

#[test]
fn no_modules_import_each_other() {
    // What is left once all loose ends are cut off lies on a circle.
    let mut circular = dependencies();
    loop {
        let (users, used): (BTreeSet<_>, BTreeSet<_>) = circular.iter().cloned().unzip();
        let before = circular.len();
        circular.retain(|(from, to)| used.contains(from) && users.contains(to));
        if circular.len() == before {
            break;
        }
    }
    assert_eq!(circular, BTreeSet::new());
}

#[test]
fn only_the_devices_folder_names_a_device() {
    let mut naming = sources();
    naming.retain(|module, text| {
        // The library's documentation has an example.
        let code = text.lines().filter(|line| !(module[0] == "suite" && line.starts_with("///")));
        module[0] != "devices"
            && code
                .map(str::to_lowercase)
                .any(|line| DEVICE_NAMES.iter().any(|name| line.contains(name)))
    });
    assert!(naming.is_empty(), "{:?}", naming.keys());
}

#[test]
fn no_module_but_the_registry_needs_the_asc() {
    let mut needing = sources();
    needing
        .retain(|module, text| !module.contains(&"deif_asc".into()) && text.contains("deif_asc"));
    assert_eq!(Vec::from_iter(needing.into_keys()), [["devices"]]);
}
