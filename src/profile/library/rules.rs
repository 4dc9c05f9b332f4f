//! Resolves the rules' references to points.

use std::collections::BTreeMap;

use toml::Spanned;

use super::located::{Located, identifier, mistake};
use crate::codec::Kind;
use crate::profile::schema::Reference;
use crate::profile::{
    Condition, Gate, Heartbeat, Identity, Lease, Lowest, Mirror, Mode, PointId, PresentWhen,
    Product, Profile, Setpoint, schema,
};
use crate::wire::Table;

pub fn add(file: &schema::File, profile: &mut Profile) -> Result<(), Located> {
    if let Some(rule) = &file.identity {
        let point = number(profile, &rule.point)?;
        profile.identity = Some(Identity { point, value: rule.value, others: rule.others.clone() });
    }
    let needs_lease = file
        .lowest
        .as_ref()
        .map(|rule| &rule.result)
        .or(file.mode.as_ref().map(|rule| &rule.point));
    profile.lease = match (&file.lease, needs_lease) {
        (Some(rule), _) => Some(lease(file, rule, profile)?),
        (None, Some(at)) => return Err(mistake(at, "[lowest] and [mode] need a [lease]")),
        (None, None) => None,
    };
    for rule in &file.product {
        profile.products.push(Product {
            check: identifier(&rule.check)?,
            level: rule.level,
            result: derived(profile, &rule.result)?,
            base: number(profile, &rule.base)?,
            percent: number(profile, &rule.percent)?,
        });
    }
    for rule in &file.mirror {
        profile.mirrors.push(mirror(rule, profile)?);
    }
    for rule in &file.heartbeat {
        let check = identifier(&rule.check)?;
        let point = derived(profile, &rule.point)?;
        profile.heartbeats.push(Heartbeat { check, point, within: rule.within.0 });
    }
    for rule in &file.gate {
        profile.gates.push(gate(file, rule, profile)?);
    }
    for rule in &file.present_when {
        if !profile[derived(profile, &rule.point)?].format.sentinels {
            return Err(mistake(&rule.point, "it needs `sentinels`, or it could never be missing"));
        }
        profile.present_when.push(PresentWhen {
            check: identifier(&rule.check)?,
            level: rule.level,
            point: derived(profile, &rule.point)?,
            mode: Condition { point: number(profile, &rule.mode)?, is: rule.is.clone() },
            overriding_from: None,
            or_on: rule.or_on.as_ref().map(|at| number(profile, at)).transpose()?,
        });
    }
    Ok(())
}

fn gate(file: &schema::File, rule: &schema::Gate, profile: &Profile) -> Result<Gate, Located> {
    let setpoint = writable(profile, &rule.setpoint)?;
    let when = profile[setpoint].on_write.when.as_ref();
    let activation = when.filter(|when| when.is == [1.0] && profile[when.point].tier.is_some());
    let activation = activation
        .ok_or(mistake(&rule.setpoint, "its `when` must be a writable point that is 1"))?;
    // An absolute setpoint is sized by the base of its relative form.
    let relative = profile[setpoint].on_write.form_of.map(|id| profile[id].span.address);
    let of_relative = file.gate.iter().find(|other| Some(*other.setpoint.get_ref()) == relative);
    let nominal =
        rule.percent_of.as_ref().or(of_relative.and_then(|other| other.percent_of.as_ref()));
    Ok(Gate {
        activation: activation.point,
        setpoint,
        power: derived(profile, &rule.power)?,
        nominal: number(
            profile,
            nominal.ok_or(mistake(
                &rule.setpoint,
                "it needs `percent-of`, or to be the `form-of` one that has it",
            ))?,
        )?,
        is_relative: rule.percent_of.is_some(),
        two_way: rule.two_way,
    })
}

fn lease(
    file: &schema::File,
    at: &Spanned<schema::Lease>,
    profile: &Profile,
) -> Result<Lease, Located> {
    let rule = at.get_ref();
    let mut setpoints = Vec::new();
    for setpoint in &rule.setpoints {
        setpoints.push(Setpoint {
            write: writable(profile, &setpoint.write)?,
            shows: derived(profile, &setpoint.shows)?,
            percent_of: setpoint
                .percent_of
                .as_ref()
                .map(|base| number(profile, base))
                .transpose()?,
        });
    }
    if !matches!(
        setpoints[..],
        [Setpoint { percent_of: None, .. }]
            | [Setpoint { percent_of: None, .. }, Setpoint { percent_of: Some(_), .. }]
    ) {
        return Err(mistake(
            at,
            "`setpoints` is one setpoint, then optionally its absolute form with `percent-of`",
        ));
    }
    if !profile[setpoints[0].write]
        .ranges
        .required(None)
        .is_some_and(|range| range.contains(rule.neutral))
    {
        return Err(mistake(at, "the first setpoint needs a range that holds `neutral`"));
    }
    let valid_time = writable(profile, &rule.valid_time)?;
    if profile[valid_time].ranges.widest().is_none() || rule.valid_time_unit.0.is_zero() {
        return Err(mistake(
            &rule.valid_time,
            "the valid time needs a range, and a unit above zero",
        ));
    }
    let lowest = |rule: &schema::Lowest| {
        let result = derived(profile, &rule.result)?;
        let source = rule.source.clone().unwrap_or_else(|| profile.cite(&profile[result].section));
        Ok(Lowest { source, result, rival: derived(profile, &rule.rival)? })
    };
    let mode = |rule: &schema::Mode| {
        let point = derived(profile, &rule.point)?;
        Ok(Mode { point, leased: rule.leased, overriding: rule.overriding.clone() })
    };
    Ok(Lease {
        setpoints,
        neutral: rule.neutral,
        valid_time,
        valid_time_unit: rule.valid_time_unit.0,
        watchdog: rule.watchdog.as_ref().map(|watchdog| writable(profile, watchdog)).transpose()?,
        lowest: file.lowest.as_ref().map(lowest).transpose()?,
        mode: file.mode.as_ref().map(mode).transpose()?,
    })
}

fn mirror(rule: &schema::Mirror, profile: &Profile) -> Result<Mirror, Located> {
    let originals = number(profile, &rule.first)?..=number(profile, &rule.last)?;
    let mut pairs = Vec::new();
    for original in profile.ids().filter(|id| originals.contains(id)) {
        let address = i64::from(profile[original].span.address) + i64::from(*rule.offset.get_ref());
        let twin = u16::try_from(address).ok().and_then(|address| number_at(profile, address));
        match twin.filter(|twin| !originals.contains(twin)) {
            Some(twin) => pairs.push((original, twin)),
            None => {
                return Err(mistake(
                    &rule.offset,
                    format!("{} has no twin at {address}", profile[original].label()),
                ));
            }
        }
    }
    if pairs.is_empty() {
        return Err(mistake(&rule.last, "`last` must follow `first`"));
    }
    let mut follows_from = BTreeMap::new();
    for (&address, &version) in &rule.follows_from {
        let twin =
            pairs.iter().map(|pair| pair.1).find(|&twin| profile[twin].span.address == address);
        follows_from.insert(
            twin.ok_or_else(|| mistake(&rule.check, format!("{address} is not one of its twins")))?,
            version,
        );
    }
    Ok(Mirror { check: identifier(&rule.check)?, pairs, follows_from })
}

fn number_at(profile: &Profile, address: u16) -> Option<PointId> {
    [Table::Holding, Table::Input]
        .into_iter()
        .filter_map(|table| profile.point_at(table, address))
        .find(|&id| profile[id].span.address == address && profile[id].format.kind != Kind::String)
}

pub(super) fn number(profile: &Profile, at: &Reference) -> Result<PointId, Located> {
    let address = *at.get_ref();
    number_at(profile, address)
        .ok_or_else(|| mistake(at, format!("no numeric point starts at register {address}")))
}

pub(super) fn writable(profile: &Profile, at: &Reference) -> Result<PointId, Located> {
    let id = number(profile, at)?;
    profile[id]
        .tier
        .map(|_| id)
        .ok_or_else(|| mistake(at, format!("{} is read-only", profile[id].label())))
}

/// A point whose value the device works out.
pub(super) fn derived(profile: &Profile, at: &Reference) -> Result<PointId, Located> {
    let id = number(profile, at)?;
    if profile[id].tier.is_none() {
        Ok(id)
    } else {
        Err(mistake(at, format!("{} must be read-only", profile[id].label())))
    }
}
