//! SunSpec model definitions: our own table, and the official JSON form.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use super::Class;
use super::types::Type;
use crate::error::{Error, Mistake};
use crate::files;

const PUBLISHED: &str = include_str!("../../../../conformance/sunspec/models.tsv");

const IEEE_1547: &str = "IEEE 1547";
/// The most registers that a point may take, with all its repeats.
const LARGEST_POINT: u32 = 1000;

/// Each model's top group, without its ID and L.
#[derive(Clone, Debug, Default)]
pub struct Models(pub BTreeMap<u16, Group>);

#[derive(Clone, Debug, Default, Deserialize)]
pub struct Group {
    pub name: String,
    #[serde(default, rename = "type")]
    kind: String,
    /// How often it repeats. `None` is once, and 0 as often as the model's length allows.
    pub count: Option<NumberOrName>,
    #[serde(default)]
    pub points: Vec<PointDefinition>,
    #[serde(default)]
    pub groups: Vec<Group>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "a number, or the name of a point")]
pub enum NumberOrName {
    Number(i32),
    Name(String),
}

#[derive(Clone, Debug, Deserialize)]
pub struct PointDefinition {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Type,
    size: Option<u16>,
    /// How often it repeats.
    count: Option<u16>,
    pub sf: Option<NumberOrName>,
    #[serde(default)]
    pub units: String,
    #[serde(default)]
    access: String,
    #[serde(default)]
    mandatory: String,
    #[serde(default, rename = "static")]
    is_static: String,
    #[serde(default)]
    pub symbols: Vec<Symbol>,
    #[serde(default)]
    standards: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Symbol {
    pub name: String,
    pub value: i64,
}

impl Group {
    pub fn is_sync(&self) -> bool {
        self.kind == "sync"
    }

    /// Gives each repeat of a point a definition of its own.
    fn spell_out(&mut self) {
        let numbered = |point: &PointDefinition| match point.repeats() {
            1 => vec![point.clone()],
            count => Vec::from_iter((1..=count).map(|number| PointDefinition {
                name: format!("{}[{number}]", point.name),
                ..point.clone()
            })),
        };
        self.points = self.points.iter().flat_map(numbered).collect();
        self.groups.iter_mut().for_each(Self::spell_out);
    }

    fn validate(&self, top: &Self) -> Result<(), Mistake> {
        if let Some(point) = self.points.iter().find(|point| {
            !(1..=LARGEST_POINT).contains(&point.repeats().saturating_mul(point.words().into()))
        }) {
            return Err(format!(
                "{} needs a size from 1 to {LARGEST_POINT}, all its repeats together",
                point.name
            )
            .into());
        }
        match &self.count {
            Some(NumberOrName::Name(name))
                if top.points.iter().all(|point| point.name != *name) =>
            {
                Err(format!(
                    "the count of {} is `{name}`, which is no point of the top group",
                    self.name
                )
                .into())
            }
            _ => self.groups.iter().try_for_each(|group| group.validate(top)),
        }
    }
}

impl PointDefinition {
    pub fn words(&self) -> u16 {
        self.kind.words().or(self.size).unwrap_or_default()
    }

    pub fn is_writable(&self) -> bool {
        self.access == "RW"
    }

    pub fn is_mandatory(&self) -> bool {
        self.mandatory == "M"
    }

    pub fn is_in_ieee_1547(&self) -> bool {
        self.standards.iter().any(|name| name.starts_with(IEEE_1547))
    }

    /// How often the point repeats. A pad with a size is so many pads.
    fn repeats(&self) -> u32 {
        let size = if self.kind.class == Class::Pad { self.size } else { None };
        u32::from(self.count.unwrap_or(1)) * u32::from(size.unwrap_or(1))
    }

    pub fn is_static(&self) -> bool {
        self.is_static == "S"
    }
}

impl Models {
    pub fn published() -> Result<Self, Mistake> {
        let mut models = Self::default();
        let mut open = Vec::<Group>::new();
        let mut id = 0;
        for line in PUBLISHED.lines().filter(|line| !line.starts_with('#')).chain(["model\t0"]) {
            let mut cells = line.split('\t');
            let [first, second, third, flags, scale, units, symbols] =
                [(); 7].map(|()| cells.next().unwrap_or_default());
            let broken = || format!("models.tsv has a broken line: {line}");
            match first {
                "model" => {
                    models.0.extend(open.pop().map(|top| (id, top)));
                    id = second.parse().map_err(|_| broken())?;
                    open.push(Group { name: third.into(), ..Group::default() });
                }
                "group" => open.push(Group {
                    name: second.into(),
                    kind: flags.into(),
                    count: if third != "1" { number_or_name(third) } else { None },
                    ..Group::default()
                }),
                "end" => {
                    let inner = open.pop().ok_or_else(broken)?;
                    open.last_mut().ok_or_else(broken)?.groups.push(inner);
                }
                name => {
                    let flag = |letter, word: &str| {
                        if flags.contains(letter) { word.into() } else { String::new() }
                    };
                    let symbol = |text: &str| {
                        text.split_once('=').and_then(|(value, name)| {
                            Some(Symbol { name: name.into(), value: value.parse().ok()? })
                        })
                    };
                    open.last_mut().ok_or_else(broken)?.points.push(PointDefinition {
                        name: name.into(),
                        kind: Type::try_from(second.to_owned())?,
                        size: third.parse().ok(),
                        count: None,
                        standards: Vec::from_iter(flags.contains('I').then(|| IEEE_1547.into())),
                        sf: number_or_name(scale),
                        units: units.into(),
                        access: flag('W', "RW"),
                        mandatory: flag('M', "M"),
                        is_static: flag('S', "S"),
                        symbols: symbols.split(',').filter_map(symbol).collect(),
                    });
                }
            }
        }
        Ok(models)
    }

    /// Adds model definitions. Each JSON file in the folder adds a model, or replaces a published
    /// one.
    pub fn add_folder(&mut self, folder: &Path) -> Result<(), Error> {
        #[derive(Deserialize)]
        struct File {
            id: u16,
            group: Group,
        }
        let entries = folder
            .read_dir()
            .map_err(|error| Error::cannot(format!("read {}", folder.display()), error))?;
        let is_definition = |path: &std::path::PathBuf| {
            path.extension().is_some_and(|end| end.eq_ignore_ascii_case("json"))
                && !path.ends_with("schema.json")
        };
        let mut paths: Vec<_> =
            entries.flatten().map(|entry| entry.path()).filter(is_definition).collect();
        paths.sort();
        for path in &paths {
            let invalid = |why: Mistake| Error::invalid(path, "SunSpec model", why);
            let File { id, mut group } = serde_json::from_str(&files::read_text(path)?)
                .map_err(|error| invalid(error.to_string().into()))?;
            if !matches!(&group.points[..], [id, length, ..] if id.name == "ID" && length.name == "L")
            {
                return Err(invalid("its first points must be ID and L".into()));
            }
            group.points.drain(..2);
            group.count = None;
            group.validate(&group).map_err(invalid)?;
            group.spell_out();
            self.0.insert(id, group);
        }
        if paths.is_empty() {
            Err(Error::usage(format!("{} holds no JSON file", folder.display())))
        } else {
            Ok(())
        }
    }
}

fn number_or_name(text: &str) -> Option<NumberOrName> {
    (!text.is_empty())
        .then(|| text.parse().map_or(NumberOrName::Name(text.into()), NumberOrName::Number))
}
