//! `regcheck read`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use serde_json::json;

use super::Ended;
use super::arguments::{Facts, Reach};
use super::list::{point_json, say_json};
use crate::codec::{Kind, Value};
use crate::devices;
use crate::error::Error;
use crate::model::{Snapshot, misreadings};
use crate::profile::{Point, PointId, Tiers, parse_duration};
use crate::report::{BAD, Cell, Progress, ReadingsTable, complain, say, table};
use crate::run::{
    Options, Plan, Status, Survey, Watched, block_on, chosen, maps_of, plans, require_found,
    survey, watch_points,
};
use crate::wire::{Bytes, Table};

#[derive(Args)]
pub struct Arguments {
    /// Only these points: names, globs such as "PPC_P*", or addresses such as 5000 and input:40
    #[arg(value_name = "POINT")]
    points: Vec<String>,
    /// A name from `list profiles`, or a TOML file
    #[arg(long, value_name = "P")]
    profile: String,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    facts: Facts,
    /// Print JSON in place of a table
    #[arg(long)]
    json: bool,
    /// Also write what was read as a register image
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Read once a second for so long, and print a row each time
    #[arg(long, value_name = "DUR", value_parser = parse_duration, conflicts_with_all = ["json", "save"])]
    watch: Option<Duration>,
    /// Print CSV, with a column for the time and one for each point
    #[arg(long, conflicts_with_all = ["json", "save"])]
    csv: bool,
}

pub fn command(
    Arguments { points, profile, reach, facts, json, save, watch, csv }: Arguments,
) -> Ended {
    let options =
        facts.apply(reach.apply(Options { allow: Some(Tiers::default()), ..Options::default() }));
    let plan = plans(vec![devices::load(&profile)?], &options)?.remove(0);
    let profile = &plan.site.profile;
    if !profile.is_mapped() {
        return Err(Error::usage(format!(
            "profile {} has no points to read; name the device's own",
            profile.name
        )));
    }
    if csv || watch.is_some() {
        return print_rows(&plan, &points, watch.unwrap_or_default(), csv);
    }
    maps_of(profile).require_known(&points)?;
    let mut progress = Progress::start_beside(options.traces);
    let Survey { snapshots, missing, image } =
        block_on(&options.target, survey(&plan, &mut |event| progress.show(event)))?;
    drop(progress);
    if missing.is_empty() {
        require_found(&points, &Vec::from_iter(snapshots.iter().map(|(_, snapshot)| snapshot)))?;
    }
    let readings = snapshots.iter().flat_map(|(found, snapshot)| {
        let mappers = devices::mappers(&snapshot.profile);
        let names: BTreeMap<_, _> =
            mappers.iter().flat_map(|mapper| mapper.names(snapshot)).collect();
        chosen(snapshot, &points).into_iter().map(move |id| {
            let name = names.get(&id).unwrap_or(&snapshot.profile[id].name).clone();
            let joined = mappers.iter().find_map(|mapper| mapper.joined_count(snapshot, id));
            Reading { unit: found.unit, snapshot, id, name, joined }
        })
    });
    if json {
        say_json(readings.map(|reading| reading.json()));
    } else if !snapshots.is_empty() {
        let heading = ["UNIT", "ADDRESS", "POINT", "VALUE"].map(String::from);
        say(table([heading].into_iter().chain(readings.map(Reading::row))));
    }
    for hint in snapshots.iter().flat_map(|(_, snapshot)| misreadings(snapshot)) {
        complain(format!("note: {hint}"));
    }
    let status = unless_missing(&plan, &missing);
    if let Some(path) = save
        && !snapshots.is_empty()
    {
        image.save(&path)?;
    }
    Ok(status)
}

/// Says why units could not be read.
fn unless_missing(plan: &Plan, missing: &[String]) -> Status {
    let target = &plan.options.target;
    missing.iter().for_each(|why| complain(format!("{BAD}error:{BAD:#} {target}: {why}")));
    if missing.is_empty() { Status::Fine } else { Status::NoVerdict }
}

fn print_rows(plan: &Plan, names: &[String], time: Duration, is_csv: bool) -> Ended {
    let mut table = ReadingsTable::new(is_csv);
    let mut progress = Progress::start_beside(true);
    let mut add = |units: &[Watched], elapsed| {
        let cells = units.iter().flat_map(|Watched { unit, points, seen }| {
            points.iter().map(move |&id| Cell {
                unit: (units.len() > 1).then_some(*unit),
                seen,
                id,
            })
        });
        table.add(Some(elapsed), &Vec::from_iter(cells));
    };
    let missing = block_on(
        &plan.options.target,
        watch_points(plan, names, time, &mut |event| progress.show(event), &mut add),
    )??;
    Ok(unless_missing(plan, &missing))
}

struct Reading<'a> {
    unit: u8,
    snapshot: &'a Snapshot,
    id: PointId,
    name: String,
    /// The whole count, where this is only its low word.
    joined: Option<u32>,
}

impl Reading<'_> {
    fn row(self) -> [String; 4] {
        let point = &self.snapshot.profile[self.id];
        let model =
            point.in_model.filter(|fact| fact.model != 0).map(|fact| format!("{}.", fact.model));
        let joined = self.joined.map(|count| format!(" ({count} with its high word)"));
        let table = if point.span.table == Table::Holding {
            String::new()
        } else {
            format!("{} ", point.span.table.name())
        };
        [
            self.unit.to_string(),
            format!("{table}{}", point.span.address),
            model.unwrap_or_default() + &self.name,
            self.snapshot.show(self.id) + &joined.unwrap_or_default(),
        ]
    }

    fn json(&self) -> serde_json::Value {
        let point = &self.snapshot.profile[self.id];
        let raw = self.snapshot.bytes(self.id);
        let text = self.snapshot.show(self.id);
        let (state, value) =
            match raw.map(|_| (self.snapshot.value(self.id), self.snapshot.is_blank(self.id))) {
                Some((Some(Value::Missing), _) | (_, true)) => ("missing", json!(null)),
                Some((Some(Value::Number(_)), _)) => (
                    "ok",
                    self.snapshot
                        .scaled(self.id)
                        .map_or(json!(null), |number| number_json(point, number)),
                ),
                Some((None, _)) => ("ok", json!(text)),
                Some((Some(Value::Filler), _)) => ("filler", json!(null)),
                Some((Some(Value::NotFinite(_)), _)) => ("not-finite", json!(null)),
                None => ("unreadable", json!(null)),
            };
        let mut entry = point_json(&self.snapshot.profile, point);
        let fields = [
            ("name", json!(self.name)),
            ("unit", json!(self.unit)),
            ("state", json!(state)),
            ("value", value),
            ("text", json!(text)),
            ("raw", json!(raw.map(Bytes::from))),
        ];
        fields.into_iter().for_each(|(key, field)| entry[key] = field);
        if let Some(count) = self.joined {
            entry["joined"] = json!(count);
        }
        entry
    }
}

/// Integers stay integers, and an F32 keeps its own shortest digits.
fn number_json(point: &Point, number: f64) -> serde_json::Value {
    match point.format.kind {
        Kind::F32 => json!((number as f32).to_string().parse().unwrap_or(number)),
        _ if number.fract() == 0.0 && number.abs() < 9e18 => json!(number as i64),
        _ => json!(number),
    }
}
