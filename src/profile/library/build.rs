//! From TOML to a validated profile.

use std::collections::BTreeMap;
use std::time::Duration;

use toml::Spanned;

use super::located::{Located, OwnTable, fits_one_read, identifier, mistake};
use super::{Library, controls, extension, parts, physics, points, rules, stand_ins};
use crate::error::Mistake;
use crate::files;
use crate::profile::{DeviceCode, OwnData, Profile, schema};
use crate::wire::{Span, Table};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(2);
const DEFAULT_TOLERANCE: Duration = Duration::from_secs(5);

const DEFAULT_SETTLE: Duration = Duration::from_secs(20);

pub fn from_toml(library: &Library, text: &str, reference: &str) -> Result<Profile, Mistake> {
    let mut file = parse(library, text)?;
    let base = file.extends.take();
    if let Some(name) = &base {
        let unknown = || {
            files::at_line(
                text,
                name.span(),
                format!("`{}` is no built-in profile", name.get_ref()),
            )
        };
        let inherited = library.find(name.get_ref()).ok_or_else(unknown)?.text;
        file = extension::merged(parse(library, &(" ".repeat(text.len()) + inherited))?, file);
    }
    file.own_size = text.len();
    file.extends_another = base.is_some();
    build(library, &file, reference).map_err(|Located { at, what }| match base {
        Some(name) if at.start >= text.len() => files::at_line(
            text,
            name.span(),
            format!("a rule of {} no longer holds: {what}", name.get_ref()),
        ),
        _ => files::at_line(text, at, what),
    })
}

fn parse(library: &Library, text: &str) -> Result<schema::File, Mistake> {
    let mut own_tables = BTreeMap::new();
    let file = files::parse_toml_without(text, |key| {
        let is_own = library.0.iter().any(|dialect| dialect.table() == Some(key));
        own_tables.extend(is_own.then(|| (key.to_owned(), text.to_owned())));
        is_own
    })?;
    Ok(schema::File { own_tables, ..file })
}

fn device_code(library: &Library, name: &Spanned<String>) -> Result<DeviceCode, Located> {
    let codes = || library.0.iter().flat_map(|dialect| dialect.codes());
    codes().find(|code| code.name == name.get_ref()).copied().ok_or_else(|| {
        let known: Vec<&str> = codes().map(|code| code.name).collect();
        mistake(name, format!("`device-code` is one of {}", known.join(", ")))
    })
}

fn build(library: &Library, file: &schema::File, reference: &str) -> Result<Profile, Located> {
    let needed =
        |key| mistake(&file.name, format!("a profile that extends no other needs a `{key}`"));
    let family = file.family.as_ref().unwrap_or(&file.name);
    let has_points = !file.block.is_empty();
    if has_points && ["modbus", "soak", "fuzz"].contains(&family.get_ref().as_str()) {
        return Err(mistake(
            &file.name,
            format!(
                "`{}` starts the ids of regcheck's own checks; give another `family`",
                family.get_ref()
            ),
        ));
    }
    let mut profile = Profile {
        name: identifier(&file.name)?,
        reference: reference.into(),
        title: file.title.clone().unwrap_or(file.name.get_ref().clone()),
        family: identifier(family)?,
        source: file.source.clone().ok_or_else(|| needed("source"))?,
        sentinel_source: file.sentinels.clone(),
        unit: file.unit.ok_or_else(|| needed("unit"))?,
        functions: file.functions.clone(),
        timeout: file.timeout.map_or(DEFAULT_TIMEOUT, |time| time.0),
        delay: file.delay.map_or(Duration::ZERO, |time| time.0),
        tolerance: file.tolerance.map_or(DEFAULT_TOLERANCE, |time| time.0),
        if_silent: file.if_silent.clone(),
        firmware_field: file.firmware.as_ref().map(text_field).transpose()?,
        serial_field: file.serial.as_ref().map(text_field).transpose()?,
        settle: file.settle.map_or(DEFAULT_SETTLE, |time| time.0),
        gated_by: file.gated_by.as_ref().map(identifier).transpose()?,
        device_code: file
            .device_code
            .as_ref()
            .map(|name| device_code(library, name))
            .transpose()?,
        block_writes: file.block_writes.clone(),
        self_described: None,
        own_data: OwnData::new(),
        device: None,
        parts: Vec::new(),
        reserved: Vec::new(),
        points: Vec::new(),
        index: Default::default(),

        controls: Vec::new(),
        physics: Default::default(),
        present_when: Vec::new(),
        agreements: Vec::new(),
        identity: None,

        products: Vec::new(),
        mirrors: Vec::new(),
        heartbeats: Vec::new(),
        sim_firmware: file.sim.firmware,
        sim_facts: file.sim.facts.clone(),
        sim_store: file.sim.store.clone(),
    };
    for dialect in &library.0 {
        if let Some(key) = dialect.table()
            && let Some(text) = file.own_tables.get(key)
        {
            dialect.read_table(
                &OwnTable { key, text: text.clone(), has_points_beside: has_points },
                &mut profile,
            )?;
        }
    }
    let devices = parts::devices(file, &profile)?;
    match (file.includes.first(), file.device.first()) {
        (None, None) => points::add(file, None, &mut profile)?,
        (None, Some(_)) if profile.device_code.is_some_and(|code| code.finds_devices) => {
            profile.parts = devices
        }
        (None, Some(device)) => {
            return Err(mistake(&device.name, "devices need a `device-code` that finds them"));
        }
        (Some(_), None) if file.block.is_empty() => profile.parts = parts::included(library, file)?,
        (Some(name), _) => {
            return Err(mistake(name, "a profile that includes others has no points of its own"));
        }
    }
    if profile.device_code.is_none() && profile.self_described.is_none() {
        profile.build_index();
    }
    rules::add(file, &mut profile)?;
    controls::add(file, &mut profile)?;
    if file.device.is_empty() {
        physics::add(file, None, &mut profile)?;
    }
    if profile.sim_firmware.is_none() && profile.gated_by.is_none() {
        profile.sim_firmware = profile.points.iter().filter_map(|point| point.from).max();
    }
    for rule in &file.agreement {
        profile.agreements.push(parts::agreement(rule, &profile)?);
    }
    if library.find(reference).is_none() && !file.extends_another {
        stand_ins::add(&mut profile);
    }
    let code = profile.device_code;
    let owners =
        library.0.iter().filter(|dialect| code.is_some_and(|code| dialect.codes().contains(&code)));
    owners.for_each(|dialect| dialect.complete(&mut profile));

    Ok(profile)
}

fn text_field(field: &schema::TextField) -> Result<(u8, Span), Located> {
    let span = Span::new(Table::Holding, field.address, *field.words.get_ref());
    if fits_one_read(span) {
        Ok((field.unit, span))
    } else {
        Err(mistake(&field.words, "the field must fit one read"))
    }
}
