//! Faults in writes, in what switches them into effect, and in reserved ranges.

use crate::codec::Kind;
use crate::profile::{Access, Gate, PointId, Quantity};
use crate::sim::Fault::*;
use crate::sim::fault::FaultList;

pub fn writes(list: &mut FaultList<'_>) {
    let profile = list.profile;
    let mut settable = profile.settable();
    settable.retain(|&id| profile.has_function_for(id));
    for &id in &settable {
        let point = &profile[id];
        let mut add = |fault, name, check, what| {
            let stem = &point.check;
            list.add(
                fault,
                &format!("{stem}-{name}"),
                &[&format!("{stem}-{check}")],
                &format!("{} {what}", point.label()),
            );
        };
        let setpoint = profile.lease.as_ref().and_then(|lease| lease.setpoint_written_at(id));
        if setpoint.is_some_and(|setpoint| setpoint.percent_of.is_some()) {
            add(
                AbsoluteNotShown,
                "not-shown",
                "read-back",
                "is configured and takes effect, but is not displayed",
            );
        } else if point.values.len() == point.on_write.needs_setup.len() + 1 {
            add(Skewed(id), "misread", "read-back", "takes effect, but reads back 20 % low");
        } else {
            add(
                DroppedWrite(id),
                "dropped-write",
                "read-back",
                "acknowledges writes and never applies them",
            );
        }
        // Otherwise it cannot be told from a device that is not configured for it.
        let always_shows = point.on_write.form_of.is_none()
            && (point.values.is_empty()
                || point.values.len() > point.on_write.needs_setup.len() + 1);
        if point.on_write.shows.is_some() && always_shows {
            add(NotShown(id), "not-shown", "read-back", "reads back, but never takes effect");
        }
        if point.has_edges() {
            add(EdgeRefused(id), "edge-refused", "edges", "refuses one end of its range");
        }
        if point.can_be_illegal() {
            add(RangeUnchecked(id), "range-unchecked", "out-of-range", "takes any number");
            let shown = profile.display_of(id);
            let is_float = |id: PointId| profile[id].format.kind == Kind::F32;
            if is_float(id) && shown.is_none_or(is_float) && !point.on_write.off_when_missing {
                add(NanAccepted(id), "nan-accepted", "out-of-range", "takes NaN");
            }
        }
    }
    if let Some((cause, affected)) = profile.independent_pair() {
        let about =
            format!("a write to {} resets {}", profile[cause].label(), profile[affected].label());
        list.add(Resets(cause, affected), "write-resets-another", &["side-effects"], &about);
    }
    if !settable.is_empty() || profile.self_described.is_some() {
        list.add(
            DropsEveryNthWrite(11),
            "loses-writes",
            &["write-sequences"],
            "every 11th write is acknowledged and lost",
        );
    }
    if profile.block_writes.is_some() {
        list.add(
            FirstOfBlockOnly,
            "first-of-block-only",
            &["block-writes"],
            "a block write reaches only its first point",
        );
    }
}

pub fn effects(list: &mut FaultList<'_>) {
    let profile = list.profile;
    for control in profile.controls.iter().filter(|control| control.is_judged()) {
        for form in &control.forms {
            let id = form.setpoint;
            let stem = &profile[id].check;
            let mut add = |fault, name, check, what| {
                list.add(
                    fault,
                    &format!("{stem}-{name}"),
                    &[&format!("{stem}-{check}")],
                    &format!("{} {what}", profile[id].label()),
                );
            };
            // An optional control is blamed for doing nothing only beside a form that works.
            if !control.effect.is_optional || profile.other_form(id).is_some() {
                add(
                    Inert(id),
                    "inert",
                    "acts",
                    "reads back and shows, and the plant does not follow",
                );
            } else if control.quantity != Quantity::PowerLimit {
                add(Unsigned(id), "unsigned", "acts", "acts as if it were positive");
            }
            if form.action.has_stated_sign {
                add(Inverted(id), "inverted", "acts", "acts with the opposite sign");
            }
            add(Overshoots(id), "overshoots", "followed", "is exceeded by 40 %");
            if profile[id].on_write.form_of.is_some()
                && control.quantity == Quantity::PowerLimit
                && !control.effect.is_optional
            {
                add(FallsShort(id), "falls-short", "followed", "gives half the watts");
            }
            if !form.switches.is_empty() {
                add(
                    GateIgnored(id),
                    "always-processed",
                    "needs-activation",
                    "is processed while its activation or its method is off",
                );
                add(
                    GateLatches(id),
                    "latches",
                    "deactivation",
                    "stays in force after its activation or its method is switched off",
                );
            } else if form.timer.is_some() && !control.effect.measured.is_empty() {
                add(
                    GateLatches(id),
                    "latches",
                    "lets-go",
                    "lapses in the registers, and the plant stays curtailed",
                );
            }
        }
    }
    if let Some(gate) = profile.gates.iter().find(|gate| profile[gate.setpoint].can_be_illegal()) {
        let point = &profile[gate.setpoint];
        let about = format!("{} keeps an illegal value, which never takes effect", point.label());
        list.add(
            EchoesIllegal(gate.setpoint),
            "echoes-illegal",
            &[&format!("{}-out-of-range", point.check)],
            &about,
        );
    }
    if let Some(gate) = profile.gates.first() {
        let fault = if profile.other_form(gate.setpoint).is_some() {
            SiblingOpensGate
        } else {
            GateIgnored(gate.setpoint)
        };
        list.add(
            fault,
            "wrong-activation",
            &["activation-sequences"],
            "a setpoint is processed without its own activation",
        );
        let is_of_another = |other: &&Gate| {
            profile.controls_with(other.setpoint).all(|control| !control.has(gate.setpoint))
        };
        if let Some(other) = profile.gates.iter().find(is_of_another) {
            let about = format!(
                "{} is processed while only {} is 1",
                profile[other.setpoint].label(),
                profile[gate.activation].label()
            );
            list.add(
                OpenedBy(other.setpoint, gate.activation),
                "opened-by-another",
                &["activation-sequences"],
                &about,
            );
        }
    }
}

pub fn reserved(list: &mut FaultList<'_>) {
    let has = |access| list.profile.reserved_with(access).next().is_some();
    let faults = [
        (
            has(Access::Read) || has(Access::ReadWrite),
            ReservedUnreadable,
            "reserved-unreadable",
            "reserved-readable",
            "readable reserved ranges refuse reads",
        ),
        (
            has(Access::ReadWrite),
            ReservedReadOnly,
            "reserved-read-only",
            "reserved-writable",
            "writable reserved ranges refuse writes",
        ),
        (has(Access::Filler), ZeroFiller, "zero-filler", "filler", "unused registers read 0"),
        (
            has(Access::None),
            ClosedReadable,
            "closed-range-readable",
            "reserved-refuses-reads",
            "a closed range can be read",
        ),
        (
            has(Access::None),
            ClosedWritable,
            "closed-range-writable",
            "reserved-refuses-writes",
            "a closed range takes writes",
        ),
    ];
    for (_, fault, name, check, about) in faults.into_iter().filter(|row| row.0) {
        list.add(fault, name, &[check], about);
    }
}
