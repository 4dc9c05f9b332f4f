//! Resolves the rules' references to points.

use std::collections::BTreeMap;

use super::located::{Located, identifier, mistake};
use crate::codec::Kind;
use crate::profile::schema::Reference;
use crate::profile::{
    Condition, Heartbeat, Identity, Mirror, PointId, PresentWhen, Product, Profile, schema,
};
use crate::wire::Table;

pub fn add(file: &schema::File, profile: &mut Profile) -> Result<(), Located> {
    if let Some(rule) = &file.identity {
        let point = number(profile, &rule.point)?;
        profile.identity = Some(Identity { point, value: rule.value, others: rule.others.clone() });
    }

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

/// The numeric points that start at an address, the holding register first.
fn numbers_at(profile: &Profile, address: u16) -> impl Iterator<Item = PointId> {
    let tables = [Table::Holding, Table::Input, Table::Coil].into_iter();
    let points = tables.filter_map(move |table| profile.starting_at(table, address));
    points.filter(|&id| profile[id].format.kind != Kind::String)
}

fn number_at(profile: &Profile, address: u16) -> Option<PointId> {
    numbers_at(profile, address).next()
}

pub(super) fn number(profile: &Profile, at: &Reference) -> Result<PointId, Located> {
    let address = *at.get_ref();
    number_at(profile, address)
        .ok_or_else(|| mistake(at, format!("no numeric point starts at register {address}")))
}

pub(super) fn writable(profile: &Profile, at: &Reference) -> Result<PointId, Located> {
    let first = number(profile, at)?;
    numbers_at(profile, *at.get_ref())
        .find(|&id| profile[id].tier.is_some())
        .ok_or_else(|| mistake(at, format!("{} is read-only", profile[first].label())))
}

/// A point whose value the device works out.
pub(super) fn derived(profile: &Profile, at: &Reference) -> Result<PointId, Located> {
    let first = number(profile, at)?;
    numbers_at(profile, *at.get_ref())
        .find(|&id| profile[id].tier.is_none())
        .ok_or_else(|| mistake(at, format!("{} must be read-only", profile[first].label())))
}
