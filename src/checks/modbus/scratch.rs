//! Addresses that the protocol checks may write, always with the value that they already hold.

use std::time::Duration;

use super::discovery::readable;
use crate::link::Call;
use crate::model::Answer;
use crate::probe::{Probe, Stop, journal_span};
use crate::profile::{Point, Profile, Reserved, Settings, Tier};
use crate::wire::{Span, Table};

/// How long a value has to rest before it is written. A value that moves within this time is a
/// measurement, and could not be put back.
const STILL_FOR: Duration = Duration::from_secs(2);

pub const NOWHERE_TO_WRITE: &str = "the profile has no address that is safe to write";

/// A span that has just taken a valid write of `data`.
pub struct Scratch {
    pub span: Span,
    pub data: Vec<u8>,
    pub write: usize,
}

pub fn reserved_label(reserved: &Reserved) -> String {
    format!("reserved {}", reserved.span)
}

/// The tier and the wording of what would be written in a table; `None` if nothing can be.
pub fn planned(profile: &Profile, settings: &Settings, table: Table) -> Option<(Tier, String)> {
    let own_value = "with its own value";
    match (table, profile.is_mapped()) {
        (Table::Holding, true) => {
            let setting = || format!("the active power limit, {own_value}");
            let reserved = profile.open_reserved().map(reserved_label);
            Some((
                Tier::Write,
                reserved.or_else(|| profile.may_have_scratch_setting().then(setting))?,
            ))
        }
        (_, true) => None,
        (Table::Holding, false) => Some(match settings.text("write-address") {
            Some(address) => (Tier::Write, format!("holding {address}, {own_value}")),
            None => (
                Tier::Actuate,
                format!("the first two readable holding registers, each {own_value}"),
            ),
        }),
        (_, false) => Some(match settings.text("write-coil") {
            Some(address) => (Tier::Actuate, format!("coil {address}, {own_value}")),
            None => {
                (Tier::Actuate, format!("the first 1969 readable coils at most, each {own_value}"))
            }
        }),
    }
}

/// Makes the valid write that must come before any test of a refusal.
pub async fn scratch(probe: &mut Probe, table: Table) -> Result<Scratch, Stop> {
    let profile = probe.profile.clone();
    let (tier, _) =
        planned(&profile, &probe.site.settings, table).ok_or(Stop::not_safe(NOWHERE_TO_WRITE))?;
    let (span, (data, call)) = match profile.open_reserved() {
        Some(reserved) => {
            let label = reserved_label(reserved);
            probe.require_version(reserved.from, &label)?;
            if !probe.can_read(reserved.span).await? {
                return Err(Stop::not_shown(format!(
                    "{label} cannot be read, so it is not written"
                )));
            }
            (reserved.span, rewrite_reserved(probe, reserved).await?)
        }
        None if profile.is_mapped() => rewrite_setting(probe).await?,
        None => {
            let span = still_span(probe, table).await?;
            (span, rewrite(probe, span, tier).await?)
        }
    };
    match call.answer {
        Answer::Written => Ok(Scratch { span, data, write: call.exchange }),
        other => Err(Stop::not_shown(format!("a valid write to {span} gets {other}"))),
    }
}

/// Writes a reserved range with what it reads. Zeros are tried too, since what the range reads may
/// be a NaN that the device will not take.
pub async fn rewrite_reserved(
    probe: &mut Probe,
    reserved: &Reserved,
) -> Result<(Vec<u8>, Call), Stop> {
    let (old, call) = rewrite(probe, reserved.span, Tier::Write).await?;
    if call.answer == Answer::Written {
        return Ok((old, call));
    }
    let zeros = vec![0; old.len()];
    let call = probe.write_span(reserved.span, &zeros).await?;
    Ok((zeros, call))
}

/// Writes its own value to a setting that bad writes may be aimed at.
async fn rewrite_setting(probe: &mut Probe) -> Result<(Span, (Vec<u8>, Call)), Stop> {
    let survey = probe.survey().await?;
    let mut settings = probe.profile.ids_where(Point::may_be_scratch).into_iter();
    let id =
        settings.find(|&id| survey.number(id).is_some()).ok_or(Stop::not_safe(NOWHERE_TO_WRITE))?;
    let now = probe.snapshot(&[id]).await?;
    let value = now.number(id).ok_or_else(|| Stop::lacking(&now, id))?;
    let call = probe.write(id, value).await?;
    if probe.takes_only_single(id) {
        return Err(Stop::failed_elsewhere(format!("{} does not take FC16", probe.label(id))));
    }
    let Point { span, format, .. } = probe.profile[id];
    Ok((span, (format.encode(value), call)))
}

async fn rewrite(probe: &mut Probe, span: Span, tier: Tier) -> Result<(Vec<u8>, Call), Stop> {
    let old = journal_span(probe, span, tier).await?;
    let call = probe.write_span(span, &old).await?;
    Ok((old, call))
}

async fn still_span(probe: &mut Probe, table: Table) -> Result<Span, Stop> {
    let key = if table == Table::Coil { "write-coil" } else { "write-address" };
    let span = match probe.site.settings.parsed(key) {
        Some(address) => Some(Span::new(table, address, 1)),
        None => readable(probe).await?.into_iter().find(|span| span.table == table),
    };
    let span = span.ok_or(Stop::not_shown(format!(
        "no readable {} address was found; name one with --set {key}=N",
        table.name()
    )))?;
    if probe.journalled(span).is_none() {
        let first = probe.read(span).await?.answer;
        probe.clock().sleep(STILL_FOR).await;
        if first != probe.read(span).await?.answer {
            return Err(Stop::not_shown(format!(
                "{span} moves by itself; name a setting with --set {key}=N"
            )));
        }
    }
    Ok(span)
}
