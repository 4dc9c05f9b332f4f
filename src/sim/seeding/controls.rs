//! Faults in writes, in what switches them into effect, and in reserved ranges.

use crate::codec::Kind;
use crate::profile::{Access, Gate, PointId, Quantity};
use crate::sim::Fault::*;
use crate::sim::fault::{FaultList, OfPoint};

/// Adds a fault of a setting. Its name and its check's both begin with the setting's stem.
fn add_to(
    list: &mut FaultList<'_>,
    id: PointId,
    fault: OfPoint,
    [name, check]: [&str; 2],
    what: &str,
) {
    let stem = &list.profile[id].check;
    list.add_of(id, fault, &format!("{stem}-{name}"), &format!("{stem}-{check}"), what);
}

pub fn writes(list: &mut FaultList<'_>) {
    let profile = list.profile;
    let mut settable = profile.settable();
    settable.retain(|&id| profile.has_function_for(id));
    for &id in &settable {
        let point = &profile[id];
        let mut add = |fault, name, check, what| add_to(list, id, fault, [name, check], what);
        let setpoint = profile.leased_setpoint(id);
        if setpoint.is_some_and(|setpoint| setpoint.percent_of.is_some()) {
            let what = "is configured and takes effect, but is not displayed";
            add(|_| AbsoluteNotShown, "not-shown", "read-back", what);
        } else if point.values.len() == point.on_write.needs_setup.len() + 1 {
            add(Skewed, "misread", "read-back", "takes effect, but reads back 20 % low");
        } else {
            let what = "acknowledges writes and never applies them";
            add(DroppedWrite, "dropped-write", "read-back", what);
        }
        // Otherwise it cannot be told from a device that is not configured for it.
        let always_shows = point.on_write.form_of.is_none()
            && (point.values.is_empty()
                || point.values.len() > point.on_write.needs_setup.len() + 1);
        if point.on_write.shows.is_some() && always_shows {
            add(NotShown, "not-shown", "read-back", "reads back, but never takes effect");
        }
        if point.has_edges() {
            add(EdgeRefused, "edge-refused", "edges", "refuses one end of its range");
        }
        if point.can_be_illegal() {
            add(RangeUnchecked, "range-unchecked", "out-of-range", "takes any number");
            let shown = profile.display_of(id);
            let is_float = |id: PointId| profile[id].format.kind == Kind::F32;
            if is_float(id) && shown.is_none_or(is_float) && !point.on_write.off_when_missing {
                add(NanAccepted, "nan-accepted", "out-of-range", "takes NaN");
            }
        }
    }
    if let Some((cause, affected)) = profile.independent_pair() {
        let about =
            format!("a write to {} resets {}", profile[cause].label(), profile[affected].label());
        list.add(Resets(cause, affected), "write-resets-another", &["side-effects"], &about);
    }
    if !settable.is_empty() || profile.self_described.is_some() {
        let about = "every 11th write is acknowledged and lost";
        list.add(DropsEveryNthWrite(11), "loses-writes", &["write-sequences"], about);
    }
    if profile.block_writes.is_some() {
        let about = "a block write reaches only its first point";
        list.add(FirstOfBlockOnly, "first-of-block-only", &["block-writes"], about);
    }
}

pub fn effects(list: &mut FaultList<'_>) {
    let profile = list.profile;
    for control in profile.controls.iter().filter(|control| control.is_judged()) {
        for form in &control.forms {
            let id = form.setpoint;
            let mut add = |fault, name, check, what| add_to(list, id, fault, [name, check], what);
            // An optional control is blamed for doing nothing only beside a form that works.
            if !control.effect.is_optional || profile.other_form(id).is_some() {
                add(Inert, "inert", "acts", "reads back and shows, and the plant does not follow");
            } else if control.quantity != Quantity::PowerLimit {
                add(Unsigned, "unsigned", "acts", "acts as if it were positive");
            }
            if form.action.has_stated_sign {
                add(Inverted, "inverted", "acts", "acts with the opposite sign");
            }
            add(Overshoots, "overshoots", "followed", "is exceeded by 40 %");
            if profile[id].on_write.form_of.is_some()
                && control.quantity == Quantity::PowerLimit
                && !control.effect.is_optional
            {
                add(FallsShort, "falls-short", "followed", "gives half the watts");
            }
            if !form.switches.is_empty() {
                let what = "is processed while its activation or its method is off";
                add(GateIgnored, "always-processed", "needs-activation", what);
                let what = "stays in force after its activation or its method is switched off";
                add(GateLatches, "latches", "deactivation", what);
            } else if form.timer.is_some() && !control.effect.measured.is_empty() {
                let what = "lapses in the registers, and the plant stays curtailed";
                add(GateLatches, "latches", "lets-go", what);
            }
        }
    }
    if let Some(gate) = profile.gates.iter().find(|gate| profile[gate.setpoint].can_be_illegal()) {
        let check = format!("{}-out-of-range", profile[gate.setpoint].check);
        let what = "keeps an illegal value, which never takes effect";
        list.add_of(gate.setpoint, EchoesIllegal, "echoes-illegal", &check, what);
    }
    if let Some(gate) = profile.gates.first() {
        let has_sibling = profile.other_form(gate.setpoint).is_some();
        let fault = if has_sibling { SiblingOpensGate } else { GateIgnored(gate.setpoint) };
        let about = "a setpoint is processed without its own activation";
        list.add(fault, "wrong-activation", &["activation-sequences"], about);
        let is_of_another = |other: &&Gate| {
            profile.controls_with(other.setpoint).all(|control| !control.has(gate.setpoint))
        };
        if let Some(other) = profile.gates.iter().find(is_of_another) {
            let [setpoint, switch] =
                [other.setpoint, gate.activation].map(|id| profile[id].label());
            let about = format!("{setpoint} is processed while only {switch} is 1");
            let fault = OpenedBy(other.setpoint, gate.activation);
            list.add(fault, "opened-by-another", &["activation-sequences"], &about);
        }
    }
}

pub fn reserved(list: &mut FaultList<'_>) {
    let has = |access| list.profile.reserved_with(access).next().is_some();
    #[rustfmt::skip]
let faults = [
        (has(Access::Read) || has(Access::ReadWrite), ReservedUnreadable, "reserved-unreadable", "reserved-readable", "readable reserved ranges refuse reads"),
        (has(Access::ReadWrite), ReservedReadOnly, "reserved-read-only", "reserved-writable", "writable reserved ranges refuse writes"),
        (has(Access::Filler), ZeroFiller, "zero-filler", "filler", "unused registers read 0"),
        (has(Access::None), ClosedReadable, "closed-range-readable", "reserved-refuses-reads", "a closed range can be read"),
        (has(Access::None), ClosedWritable, "closed-range-writable", "reserved-refuses-writes", "a closed range takes writes"),
    ];
    for (_, fault, name, check, about) in faults.into_iter().filter(|row| row.0) {
        list.add(fault, name, &[check], about);
    }
}
