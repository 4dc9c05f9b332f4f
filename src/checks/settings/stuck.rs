//! Names the cause when a setting would not go back. Nothing more is written then, so this goes by the log.

use super::blocks::request;
use crate::codec::shows;
use crate::model::{Finding, Operation};
use crate::probe::Probe;
use crate::profile::{Point, Range};
use crate::safety::{Change, ReadBack};
use crate::wire::{Reply, write_reach};

/// What the gentle writes have read in place of their values.
#[derive(Default)]
pub struct Garbled(pub Vec<Finding>);

pub fn stuck_setting(probe: &mut Probe) -> Option<Finding> {
    let garbled = probe.memory::<Garbled>().0.clone();
    let seen_before = |change: &Change| {
        let is_about_it = |finding: &&Finding| finding.address == Some(change.span.address);
        if change.theirs().is_none() { garbled.iter().find(is_about_it).cloned() } else { None }
    };
    let changes = probe.ledger().changes().iter().filter(|change| change.unit == probe.unit);
    let is_named =
        |change: &Change| probe.profile.ids_in(change.span).any(|id| probe.is_blamed(id));
    if changes.clone().any(is_named) {
        None
    } else {
        changes.into_iter().find_map(|change| judge(probe, change).or_else(|| seen_before(change)))
    }
}

fn judge(probe: &Probe, change: &Change) -> Option<Finding> {
    let (profile, span) = (&probe.profile, change.span);
    let id =
        profile.starting_at(span.table, span.address).filter(|&id| profile[id].span == span)?;
    let point = &profile[id];
    let is_plain =
        change.read_back == ReadBack::Own && change.display.is_none() && change.theirs().is_none();
    let old = change
        .number(&change.put_back.last()?.0)
        .filter(|&old| is_plain && point.must_take(old, probe.version))?;
    let ours = Vec::from_iter(change.written.iter().filter_map(|bytes| change.number(&bytes.0)));

    let log = probe.log();
    let newest_first = || {
        (probe.first_exchange..log.next_number())
            .rev()
            .filter_map(|number| Some((number, log.get(number)?)))
            .filter(|(_, exchange)| exchange.unit() == Some(probe.unit))
    };
    let (write, sent) = newest_first().find(|(_, exchange)| {
        write_reach(exchange.request_pdu()).is_some_and(|reach| reach.contains(span))
    })?;
    let (read, _) =
        newest_first().take_while(|&(number, _)| number > write).find(|(_, exchange)| {
            exchange.read_data().is_some_and(|(whole, _)| whole.contains(span))
        })?;

    let held = change.number(&change.holds().0);
    let not_as_written =
        || Some(Finding::new(format!("{}, as written", point.show(old)), point.show(held?)));
    let has_own_checks = point.on_write.has_own_checks;
    let finding = match sent.parsed()? {
        Reply::Refused(exception) if owes_every_value(point) && !has_own_checks => {
            let expected = format!("a write of {}, its old value, to be accepted", point.show(old));
            Finding::new(expected, exception.to_string())
        }
        Reply::Written if is_garbled(point, held?, old, &ours) => not_as_written()?,
        // A point with checks of its own may report a state that takes its time.
        Reply::Written
            if owes_every_value(point) && point.selector().is_none() && !shows(held, old) =>
        {
            not_as_written()?.only_warning(has_own_checks)
        }
        _ => return None,
    };
    let selecting = point.on_write.when.as_ref().and_then(|when| {
        Some([
            request(profile, profile.switch_of(when)?, vec![*when.is.first()?], false),
            Operation::wait(probe.tolerance),
            Operation::ReadAll,
        ])
    });
    let values = ours.last().copied().into_iter().chain([old]);
    let operations =
        values.flat_map(|value| [request(profile, id, vec![value], false), Operation::Read]);
    let operations = selecting.into_iter().flatten().chain(operations).collect();
    Some(finding.at(point).shown_by([write, read]).replayed_by(operations))
}

/// Whether the point has to take every legal value. One that has a switch has been tried with that
/// on.
fn owes_every_value(point: &Point) -> bool {
    let on_write = &point.on_write;
    point.limits(None).is_some() && on_write.may_refuse.is_none() && on_write.needs_setup.is_empty()
}

/// Whether the point holds a value that nothing explains. A device may keep a value of ours, or
/// stop at a limit of its own on the way back.
fn is_garbled(point: &Point, held: f64, old: f64, ours: &[f64]) -> bool {
    let is_on_the_way = |&written: &f64| {
        point.limits(None).is_none()
            && Range { min: written.min(old), max: written.max(old) }.loosened().contains(held)
    };
    // One that is not selected may read 0.
    let is_idle = held == 0.0 && point.on_write.when.is_some();
    !is_idle
        && !shows(Some(held), old)
        && !ours.iter().any(|written| shows(Some(held), *written) || is_on_the_way(written))
}
