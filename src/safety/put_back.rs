//! Works out what would have to be put back, from how a point was found.

use super::entry::{runs_out, watch_of};
use super::hazard::Hazard;
use super::ledger::{Change, Opening, ReadBack, Witness};
use super::protection::Protection;
use super::writable::Writable;
use crate::codec::shows;
use crate::link::Denied;
use crate::model::{FloatOrder, Snapshot, float_order};
use crate::profile::{Ending, PointId, Renewal, Switch};
use crate::wire::Bytes;

/// The journal entry of a point that is about to be written for the first time.
pub fn change_of(
    id: PointId,
    found: &Snapshot,
    writable: &Writable,
    protection: Protection<'_>,
) -> Result<Change, Hazard> {
    let profile = &**protection.profile;
    let point = &profile[id];
    let on_write = &profile[id].on_write;
    let old = found
        .bytes(id)
        .ok_or_else(|| Hazard::Unreadable { span: point.span, answer: found.show(id) })?;
    let mut change = watch_of(id, old, writable, protection);
    let is_legal = |value: &f64| {
        on_write.has_own_checks && point.in_model.is_none()
            || point.limits(found.edition.version).is_none_or(|range| range.contains(*value))
                && point.gap_at(*value).is_none()
    };
    let is_selected =
        on_write.when.as_ref().is_none_or(|when| when.is_met_by(found.number(when.point)));
    // Another mode may hide the method on its display, and the setpoint is in force again after that.
    let may_be_selected = is_selected
        || profile.control_of(id).is_some_and(|(_, form)| {
            let is_hidden = |switch: &Switch| {
                profile[switch.point]
                    .on_write
                    .shows
                    .and_then(|shown| found.number(shown))
                    .is_some_and(|mode| profile[switch.point].meaning(mode).is_none())
            };
            form.switches.iter().any(is_hidden) && protection.records.was_engaged(form)
        });
    let shown = if may_be_selected {
        on_write.shows.and_then(|shown| found.specified_number(shown))
    } else {
        None
    };
    let is_absolute = on_write.form_of.is_some() && profile.rival_form(id).is_some();
    let neutral = on_write.neutral.and_then(|neutral| found.number(neutral));
    let stand_in = [if is_absolute { None } else { shown }, neutral, point.default]
        .into_iter()
        .flatten()
        .find(is_legal);
    let own = found.number(id);
    if let Some(free) = release_of(id, own, protection) {
        protection.may_leave(id, free)?;
        return Ok(Change {
            put_back: vec![Bytes::from(point.format.encode(free))],
            released: true,
            ..change
        });
    }
    // Writing back a 0 that never was in force would put it in force.
    let is_idle_zero =
        own == Some(0.0) && point.values.is_empty() && shown.is_some_and(|shown| shown != 0.0);
    let (tries_old, needs_stand_in) = match own {
        _ if is_idle_zero && !is_absolute && !absolute_form_governs(id, found, protection) => {
            (false, true)
        }
        Some(own) => (true, !is_legal(&own)),
        None => (on_write.off_when_missing, true),
    };
    let encoded = |value| Bytes::from(point.format.encode(value));
    let candidates =
        [tries_old.then(|| own.unwrap_or(f64::NAN)), if needs_stand_in { stand_in } else { None }];
    let possible =
        candidates.map(|value| value.filter(|&value| protection.may_leave(id, value).is_ok()));
    if possible[usize::from(needs_stand_in)].is_none() {
        return Err(match candidates[usize::from(needs_stand_in)] {
            Some(value) => match protection.may_leave(id, value) {
                Ok(()) | Err(Denied::Bound { .. }) => Hazard::out_of_bound(point, value),
                Err(denied) => denied.into(),
            },
            None => Hazard::NoNeutralValue { point: point.label(), reading: found.show(id) },
        });
    }
    change.put_back =
        [possible[0].map(|_| old.into()), possible[1].map(encoded)].into_iter().flatten().collect();
    change.released = needs_stand_in;
    change.opening = on_write.when.as_ref().and_then(|when| {
        let switch = &profile[profile.switch_of(when)?];
        let value = match found.number(when.point) {
            Some(value) if is_selected => value,
            _ => when.is[0],
        };
        Some(Opening {
            span: switch.span,
            value: Bytes::from(switch.format.encode(value)),
            was_open: is_selected,
        })
    });
    let fallback = stand_in.filter(|&value| is_idle_zero && is_absolute && value != 0.0);
    change.witness = on_write
        .shows
        .zip(fallback)
        .map(|(shown, value)| Witness { span: profile[shown].span, fallback: encoded(value) });
    change.runs_out = runs_out(id, found, protection);
    Ok(change)
}

/// The value to leave in place of an old one that may have run out. A write of that would put it in
/// force again.
fn release_of(id: PointId, old: Option<f64>, protection: Protection<'_>) -> Option<f64> {
    let (control, form) = protection.profile.control_of(id)?;
    let timeout = form.hidden_timeout()?;
    let ending = timeout.ending(|id| protection.records.found(id))?;
    let may_have_run_out = timeout.is_renewed_by(Renewal::Setpoint)
        && matches!(ending, Ending::Free | Ending::Fallback(_));
    let restricts = !control.is_free_level(old? / protection.records.per_level(form)?);
    if may_have_run_out && restricts && protection.records.was_engaged(form) {
        protection.free_value(control, form)
    } else {
        None
    }
}

/// The journal entry of a control's point that cannot be read.
pub fn presumed_change_of(
    id: PointId,
    writable: &Writable,
    protection: Protection<'_>,
) -> Result<Change, Hazard> {
    let point = &protection.profile[id];
    let unknown = || Hazard::NoNeutralValue { point: point.label(), reading: "nothing".into() };
    let value = protection.presumed(id).ok_or_else(unknown)?;
    protection.may_leave(id, value)?;
    let change = watch_of(id, &point.format.encode(value), writable, protection);
    Ok(Change { read_back: ReadBack::Never, ..change })
}

/// Whether the absolute form of this setpoint governs, and the relative one does not.
pub fn absolute_form_governs(id: PointId, found: &Snapshot, protection: Protection<'_>) -> bool {
    let Some(rival) = found.profile.rival_form(id) else { return false };
    let is_displayed = |id: PointId| {
        let shown = found.profile[id].on_write.shows.and_then(|shown| found.number(shown));
        found.number(id).is_some_and(|value| shows(shown, value))
    };
    let (relative, absolute) =
        if found.profile[id].on_write.form_of.is_some() { (rival, id) } else { (id, rival) };
    if found.profile[absolute].on_write.shows.is_none() {
        let control = found.profile.control_of(absolute);
        return control.and_then(|(control, _)| protection.found_in_force(control))
            == Some(absolute);
    }
    is_displayed(absolute) && !is_displayed(relative)
}

/// Refuses a unit whose floats look word-swapped. A device with the other word order would take
/// 87.5 % for almost nothing, and the restore too.
pub fn require_documented_word_order(survey: &Snapshot) -> Result<(), Hazard> {
    let orders = survey.profile.ids().filter_map(|id| order_of(survey, id));
    let (right, swapped): (Vec<_>, Vec<_>) =
        orders.partition(|order| *order == FloatOrder::AsDocumented);
    // One swapped float among sound ones is that point's own fault.
    if swapped.len() > usize::from(!right.is_empty()) && swapped.len() * 2 >= right.len() {
        Err(Hazard::WordsSwapped)
    } else {
        Ok(())
    }
}

/// Refuses a point whose own float looks word-swapped.
pub fn require_unswapped(survey: &Snapshot, id: PointId) -> Result<(), Hazard> {
    match order_of(survey, id) {
        Some(FloatOrder::Swapped(_)) => Err(Hazard::WordsSwapped),
        _ => Ok(()),
    }
}

fn order_of(survey: &Snapshot, id: PointId) -> Option<FloatOrder> {
    float_order(survey.profile[id].format, survey.bytes(id)?)
}
