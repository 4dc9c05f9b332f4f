//! `regcheck list`.

use std::collections::BTreeSet;

use clap::{Args, ValueEnum};
use serde_json::{Value, json};

use super::Ended;
use super::arguments::profiles;
use crate::audit::FAULTY_CLIENTS;
use crate::checks::{Check, client};
use crate::error::Error;
use crate::profile::{Point, Profile, Setting, Settings};
use crate::report::{DIM, STRONG, say, table};
use crate::run::{Status, catalogue};
use crate::sim::SeededFault;
use crate::{devices, sim};

#[derive(Args)]
pub struct Arguments {
    what: What,
    /// A name from `list profiles`, or a TOML file [default: all that are built in]
    #[arg(long, value_name = "P")]
    profile: Option<String>,
    /// Print JSON in place of a table
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum What {
    Profiles,
    Checks,
    Faults,
    Points,
    /// The checks of an audit on the client, with the seeded client that each catches
    Clients,
}

pub fn command(Arguments { what, profile, json }: Arguments) -> Ended {
    let profiles = profiles(profile.as_deref())?;
    match what {
        What::Profiles => list_profiles(&profiles, json),
        What::Checks => list_checks(&profiles, json)?,
        What::Faults => list_faults(&profiles, json),
        What::Clients => list_clients(&profiles[0], json),
        What::Points if profile.is_none() => {
            return Err(Error::usage("`list points` needs a --profile"));
        }
        What::Points => list_points(&devices::with_possible_points(&profiles[0]), json),
    }
    Ok(Status::Fine)
}

pub fn say_json(entries: impl Iterator<Item = Value>) {
    say(format!("{:#}", entries.collect::<Value>()));
}

fn say_table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) {
    say(table([header.map(String::from)].into_iter().chain(rows)));
}

/// Prints the profiles. The simulator's keys are many, so the table shows them only for a single
/// profile.
fn list_profiles(profiles: &[Profile], json: bool) {
    if json {
        let keys = |settings: Vec<Setting>| -> Value {
            let entry = |setting: &Setting| json!({"key": setting.key, "usage": setting.usage(), "about": setting.about});
            settings.iter().map(entry).collect()
        };
        return say_json(profiles.iter().map(|profile| {
            json!({
                "name": profile.name, "title": profile.title, "source": profile.source, "unit": profile.unit,
                "settings": keys(devices::settings(profile)), "sim_settings": keys(sim::settings(profile, devices::simulations)),
            })
        }));
    }
    for profile in profiles {
        say(format!(
            "{STRONG}{}{STRONG:#}  {}, unit {}",
            profile.name, profile.title, profile.unit
        ));
        let of_simulator = if profiles.len() == 1 {
            sim::settings(profile, devices::simulations)
        } else {
            Vec::new()
        };
        for setting in devices::settings(profile).into_iter().chain(of_simulator) {
            say(format!("  --set {}\n      {DIM}{}{DIM:#}", setting.usage(), setting.about));
        }
    }
    if profiles.len() > 1 {
        say("\nAdd --profile to see its simulator's settings too.");
    }
}

fn list_checks(profiles: &[Profile], json: bool) -> Result<(), Error> {
    let mut checks: Vec<Check> = Vec::new();
    for profile in profiles {
        checks.extend(catalogue(profile, &Settings::default())?);
    }
    let mut seen = BTreeSet::new();
    checks.retain(|check| seen.insert(check.id.clone()));
    if json {
        say_json(checks.into_iter().map(|Check { id, level, needs, requirement, source, .. }| {
            json!({"id": id, "level": level, "needs": needs, "requirement": requirement, "source": source})
        }));
    } else {
        let row = |check: Check| {
            [check.id, check.level.name().into(), check.needs.to_string(), check.requirement]
        };
        say_table(["CHECK", "LEVEL", "NEEDS", "REQUIREMENT"], checks.into_iter().map(row));
    }
    Ok(())
}

fn list_faults(profiles: &[Profile], json: bool) {
    let mut seen = BTreeSet::new();
    let faults = profiles.iter().flat_map(|profile| sim::faults(profile, devices::simulations));
    let faults = faults.filter(|fault| seen.insert((fault.name.clone(), fault.caught_by.clone())));
    if json {
        say_json(faults.map(|SeededFault { name, about, caught_by, .. }| {
            json!({"name": name, "about": about, "caught_by": caught_by})
        }));
    } else {
        let row = |fault: SeededFault| [fault.name, fault.caught_by.join(", "), fault.about];
        say_table(["FAULT", "CAUGHT BY", "WHAT THE DEVICE DOES"], faults.map(row));
    }
}

fn list_clients(profile: &Profile, json: bool) {
    let checks = client::checks(profile).into_iter();
    let seeded = |check: &Check| {
        Vec::from_iter(FAULTY_CLIENTS.iter().filter(|client| client.caught_by == check.id))
    };
    if json {
        say_json(checks.map(|check| {
            let clients = Value::from_iter(seeded(&check).iter().map(|client| json!({"name": client.name, "about": client.about})));
            json!({"id": check.id, "level": check.level, "requirement": check.requirement, "source": check.source, "clients": clients})
        }));
    } else {
        let row = |check: Check| {
            let names = Vec::from_iter(seeded(&check).iter().map(|client| client.name)).join(", ");
            [check.id, check.level.name().into(), names, check.requirement]
        };
        say_table(["CHECK", "LEVEL", "SEEDED CLIENT", "REQUIREMENT"], checks.map(row));
    }
}

/// Prints the points of a profile. Points that several kinds of device share are listed once.
fn list_points(profile: &Profile, json: bool) {
    let mut points: Vec<(&Profile, &Point, Option<&str>)> = Vec::new();
    for (map, point) in
        profile.maps().into_iter().flat_map(|map| map.points.iter().map(move |point| (map, point)))
    {
        let is_same = |(known_map, known, _): &&mut (&Profile, &Point, _)| {
            (&known_map.reference, known.span, &known.name)
                == (&map.reference, point.span, &point.name)
        };
        let same = if map.device.is_some() { points.iter_mut().find(is_same) } else { None };
        match same {
            Some((.., device)) => *device = Some("any"),
            None => {
                points.push((map, point, map.device.as_ref().map(|device| device.name.as_str())))
            }
        }
    }
    if json {
        return say_json(points.into_iter().map(|(map, point, device)| {
            let mut entry = point_json(map, point);
            entry["device"] = json!(device);
            entry
        }));
    }
    let row = |(map, point, device): (&Profile, &Point, Option<&str>)| {
        [
            point.span.to_string(),
            point.name.clone(),
            point.type_name().into(),
            access(point).into(),
            point.ranges.widest().map_or(point.unit.to_string(), |range| range.show(&point.unit)),
            point.from.map(|gate| gate.to_string()).unwrap_or_default(),
            device
                .map(Into::into)
                .or(point.in_model.map(|fact| format!("model {}", fact.model)))
                .unwrap_or(format!("unit {}", map.unit)),
        ]
    };
    say_table(
        ["ADDRESS", "POINT", "TYPE", "ACCESS", "VALUES", "FROM", "ON"],
        points.into_iter().map(row),
    );
}

pub fn point_json(map: &Profile, point: &Point) -> Value {
    json!({
        "name": point.name, "table": point.span.table, "address": point.span.address,
        "words": point.span.quantity, "type": point.type_name(), "model": point.in_model.map(|fact| fact.model), "access": access(point),
        "measure": point.unit.as_str(), "scale": point.format.exponent, "factor": point.format.factor(), "offset": point.format.linear.offset,
        "scaled_by": point.scale_at, "word_order": point.format.order, "from": point.from, "tier": point.tier,
        "profile": map.reference, "device": map.device.as_ref().map(|device| &device.name),
    })
}

fn access(point: &Point) -> &'static str {
    match (point.tier, point.write_only) {
        (None, _) => "r",
        (Some(_), false) => "rw",
        (Some(_), true) => "w",
    }
}
