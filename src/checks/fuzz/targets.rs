//! What bad writes are aimed at: a few settings, each with a value that it is safe to hold.

use crate::checks::modbus;
use crate::model::Answer;
use crate::probe::{Probe, Stop, if_possible, journal_point, subject, subject_as_found};
use crate::profile::{Point, PointId, Profile, Settings, Tier};
use crate::safety::Departure;
use crate::wire::{Exception, Span, Table};

const MOST_POINTS: usize = 4;
/// An address far from where any map that we know has anything.
const NOWHERE: u16 = 64_800;

#[derive(Clone)]
pub struct Target {
    pub span: Span,
    /// The point at its addresses. `None` for addresses of unknown meaning.
    pub point: Option<PointId>,
    /// The bytes of a value that is safe to write. Empty for addresses that are not there, which
    /// get nothing but zeros in illegal writes.
    pub safe: Vec<u8>,
}

pub fn planned(profile: &Profile, settings: &Settings) -> Vec<(Tier, String)> {
    let own_checks = profile.self_described.as_ref().map(|_| {
        (Tier::Write, "the active power limit; other settings only to put them back".into())
    });
    let scratches = [Table::Holding, Table::Coil]
        .into_iter()
        .filter_map(|table| modbus::planned(profile, settings, table));
    let nowhere = (!profile.is_mapped()).then(|| {
        let how = "with zeros in illegal writes, if they cannot be read";
        (Tier::Write, format!("coils from {NOWHERE}, {how}"))
    });
    own_checks.into_iter().chain(scratches).chain(nowhere).collect()
}

/// Whether the point is a setting that a refused request must leave alone.
pub fn is_watched(point: &Point) -> bool {
    point.tier.is_some() && !point.write_only && point.optional_from.is_none()
}

pub async fn find(probe: &mut Probe) -> Result<Vec<Target>, Stop> {
    let mut targets = Vec::new();
    let profile = probe.profile.clone();
    let is_quantity = |&id: &PointId| {
        profile[id].tier == Some(Tier::Write)
            && profile[id].values.is_empty()
            && profile[id].on_write.form_of.is_none()
    };
    let limits = profile.ids_where(|point| point.on_write.may_be_fuzzed);
    for id in profile.settable().into_iter().chain(limits).filter(is_quantity).take(MOST_POINTS) {
        targets.extend(if_possible(of_point(probe, id).await)?);
    }
    for table in [Table::Holding, Table::Coil] {
        let scratch = if_possible(modbus::scratch(probe, table).await)?;
        // A setting is a target already, with what is known of it.
        if let Some(scratch) = scratch.filter(|it| profile.ids_in(it.span).next().is_none()) {
            targets.push(Target { span: scratch.span, point: None, safe: scratch.data });
        }
    }
    if !profile.is_mapped() && targets.iter().all(|target| target.span.table != Table::Coil) {
        targets.extend(absent_coils(probe).await?);
    }
    // A fault may reach any setting, and what is not in the journal could not be put back.
    for id in profile.ids_where(|point| is_watched(point) && point.sync.is_none()) {
        if !profile.is_of_displayed_control(id) {
            if_possible(journal_point(probe, id).await)?;
        }
    }
    Ok(targets)
}

/// A writable point as a target. A valid write comes first, so that its refusals mean something.
async fn of_point(probe: &mut Probe, id: PointId) -> Result<Target, Stop> {
    probe.writable(probe.profile[id].span)?;
    let is_displayed = probe.profile.is_of_displayed_control(id);
    let mut subject =
        if is_displayed { subject(probe, id).await? } else { subject_as_found(probe, id).await?.0 };
    subject.shows = id;
    probe.establish(&subject, subject.test_values[0]).await?;
    let Point { span, format, .. } = probe.profile[id];
    Ok(Target { span, point: Some(id), safe: format.encode(subject.test_values[0]) })
}

/// Coils that the device does not have, as a target. A server parses FC15 whether or not it has
/// coils. If it has any, they could be commands.
async fn absent_coils(probe: &mut Probe) -> Result<Option<Target>, Stop> {
    let span = Span::new(Table::Coil, NOWHERE, 32);
    let tier = match probe.read(span).await?.answer {
        Answer::Refused(Exception::ILLEGAL_FUNCTION) if probe.allows(Tier::Write) => Tier::Write,
        Answer::Refused(_) if probe.allows(Tier::Actuate) => Tier::Actuate,
        _ => return Ok(None),
    };
    probe.begin_departure(Departure::refused(span, tier))?;
    Ok(Some(Target { span, point: None, safe: Vec::new() }))
}
