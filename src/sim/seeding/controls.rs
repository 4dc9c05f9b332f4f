//! Faults in writes, in what switches them into effect, and in reserved ranges.

use crate::codec::Kind;
use crate::profile::{Access, Activated, Control, ControlForm, PointId, Quantity, Switch};
use crate::sim::Fault::*;
use crate::sim::Misreading::ZeroIgnored;
use crate::sim::TimeoutFault;
use crate::sim::fault::{FaultList, OfPoint};
use crate::sim::resting::resting;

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
        let setpoint = profile.displayed_setpoint(id);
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
        if !point.on_write.gaps.is_empty() {
            add(
                GapUnchecked,
                "gap-unchecked",
                "out-of-range",
                "takes the values in the gap of its range",
            );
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
            let has_release = form.releases().next().is_some();
            if has_release {
                let what = "is processed while its activation or its method is off";
                add(ActivationIgnored, "always-processed", "needs-activation", what);
                let what = "stays in force after its activation or its method is switched off";
                add(ActivationLatches, "latches", "deactivation", what);
            }
            let is_first = control.forms[0].setpoint == id;
            if form.display.is_some() && !control.effect.measured.is_empty()
                || is_first && control.may_outlast_its_display(profile)
            {
                let stays = |id| Timeout { fault: TimeoutFault::PlantStays, only: Some(id) };
                let what = "lapses in the registers, and the plant stays curtailed";
                add(
                    stays,
                    if has_release { "outlasts-its-time" } else { "latches" },
                    "lets-go",
                    what,
                );
            }
            if form.direction.is_some_and(|direction| direction.stop.is_some()) {
                add(
                    DirectionStopIgnored,
                    "stop-ignored",
                    "stops",
                    "acts while its direction says stop",
                );
            }
            if is_first && control.has_rule_on_sources() {
                add(
                    WrongSource,
                    "wrong-source",
                    "among-setpoints",
                    "and its other form govern in the wrong order",
                );
            }
            if is_first && control.lowest.is_some() && !control.is_displayed() {
                add(
                    OthersIgnored,
                    "beats-others",
                    "yields",
                    "beats the lower limit of another party",
                );
            }
            steps(list, control, form);
        }
    }
    if let Some(limit) = profile.controls.iter().find(|control| control.is_measured_limit()) {
        let point = &profile[limit.forms[0].setpoint];
        let about = format!("{} {}", point.label(), ZeroIgnored.words());
        if point.must_take(0.0, None) && !limit.effect.is_optional {
            list.add(
                Misreads(point.span.address, ZeroIgnored),
                "zero-means-no-limit",
                &["plant.sequences"],
                &about,
            );
        }
        if limit.is_displayed() && limit.result().is_some() && limit.effect.available.is_some() {
            let about = "the grid operator's limit shows, and the plant does not keep to it";
            list.add(
                PlantPassesRival,
                "plant-passes-grid-operator",
                &["plant.within-limits"],
                about,
            );
        }
    }
    let activated = profile.activated();
    if let Some(form) = activated.iter().find(|form| profile[form.setpoint].can_be_illegal()) {
        let check = format!("{}-out-of-range", profile[form.setpoint].check);
        let what = "keeps an illegal value, which never takes effect";
        list.add_of(form.setpoint, EchoesIllegal, "echoes-illegal", &check, what);
    }
    if let Some(form) = activated.first() {
        let has_sibling =
            activated.iter().any(|other| profile.other_form(form.setpoint) == Some(other.setpoint));
        let fault = if has_sibling { SiblingActivates } else { ActivationIgnored(form.setpoint) };
        let about = "a setpoint is processed without its own activation";
        list.add(fault, "wrong-activation", &["activation-sequences"], about);
        let is_of_another = |other: &&Activated| {
            profile.controls_with(other.setpoint).all(|control| !control.has(form.setpoint))
        };
        if let Some(other) = activated.iter().find(is_of_another) {
            let [setpoint, switch] =
                [other.setpoint, form.activation].map(|id| profile[id].label());
            let about = format!("{setpoint} is processed while only {switch} is 1");
            let fault = OpenedBy(other.setpoint, form.activation);
            list.add(fault, "opened-by-another", &["activation-sequences"], &about);
        }
    }
}

/// Adds the faults of a setpoint's further switches, and of its commit.
fn steps(list: &mut FaultList<'_>, control: &Control, form: &ControlForm) {
    let profile = list.profile;
    let stem = &profile[form.setpoint].check;
    let mut add = |id, fault, name: &str, check, what| {
        list.add_of(id, fault, &format!("{stem}-{name}"), &format!("{stem}-{check}"), what)
    };
    for (switch, _) in form.releases().skip(1) {
        let name = format!("ignores-{}", profile[switch].check);
        add(
            switch,
            SwitchIgnored,
            &name,
            "needs-activation",
            "does not keep the setpoint from acting",
        );
    }
    let Some((commit, _)) = control.commit.as_ref().zip(control.committed_change(form)) else {
        return;
    };
    add(
        commit.point,
        CommitNotNeeded,
        "commit-not-needed",
        "needs-commit",
        "is not needed for a change to act",
    );
    let starts_off = |switch: &Switch| {
        commit.after.contains(&switch.point) && !switch.on.contains(&resting(profile, switch.point))
    };
    let never_acts = commit.after.contains(&form.setpoint) || form.switches.iter().any(starts_off);
    if !(never_acts && control.effect.is_optional) {
        add(
            commit.point,
            CommitIgnored,
            "commit-ignored",
            if never_acts { "acts" } else { "deactivation" },
            "commits nothing",
        );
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
