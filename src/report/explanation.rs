//! A profile's controls in plain sentences, with what regcheck cannot test or protect in each.

use std::time::Duration;

use itertools::Itertools;

use crate::codec::quantity;
use crate::profile::{
    Control, ControlForm, Ending, Length, Nominal, PointId, Profile, Quantity, Renewal, Sources,
    Timeout, format_duration, is_amount,
};
use crate::safety::LONGEST_TEST;

/// What a profile says of one control.
pub struct Explanation {
    pub title: String,
    pub sentences: Vec<String>,
    pub warnings: Vec<String>,
}

/// Explains each control. A lone setting behind a mode is not worth it, and is left out.
pub fn explain(profile: &Profile) -> Vec<Explanation> {
    let is_a_setting = |control: &Control| {
        control.quantity == Quantity::Other
            && control.forms.len() == 1
            && control.timeout().is_none()
    };
    let explanation = |control| {
        let explainer = Explainer { profile, control };
        Explanation {
            title: explainer.title(),
            sentences: explainer.sentences(),
            warnings: explainer.warnings(),
        }
    };
    profile.controls.iter().filter(|control| !is_a_setting(control)).map(explanation).collect()
}

struct Explainer<'a> {
    profile: &'a Profile,
    control: &'a Control,
}

impl Explainer<'_> {
    fn label(&self, id: PointId) -> String {
        self.profile[id].label()
    }

    fn labels(&self, ids: &[PointId]) -> String {
        ids.iter().map(|&id| self.label(id)).join(" or ")
    }

    fn state(&self, id: PointId, values: &[f64]) -> String {
        format!(
            "{} is {}",
            self.label(id),
            values.iter().map(|&value| self.profile[id].show(value)).join(" or ")
        )
    }

    fn title(&self) -> String {
        let what = match self.control.quantity {
            Quantity::PowerLimit => "limits the power",
            Quantity::Battery => "sets the power of a battery",
            Quantity::ReactivePower => "sets the reactive power",
            Quantity::PowerFactor => "sets the power factor",
            Quantity::TestFrequency => "stands in for the measured frequency",
            Quantity::TestVoltage => "stands in for the measured voltage",
            Quantity::Other => "is a control of unknown effect",
        };
        format!("{} {what}.", self.label(self.control.forms[0].setpoint))
    }

    fn sentences(&self) -> Vec<String> {
        let Control { forms, effect, .. } = self.control;
        let mut all = Vec::from_iter(forms.iter().flat_map(|form| self.of_form(form)));
        all.extend(
            effect
                .requires
                .iter()
                .map(|state| format!("It acts only while {}.", self.state(state.point, &state.is)))
                .dedup(),
        );
        all.extend(self.of_sources());
        if let Some(commit) = &self.control.commit {
            all.push(format!(
                "A change of {} counts only after {} is written to {}.",
                self.labels(&commit.after),
                commit.value,
                self.label(commit.point)
            ));
        }
        all.extend(
            self.control.timeout().map(|timeout| self.of_timeout(timeout)).unwrap_or_default(),
        );
        all.extend(
            self.control.shows.map(|id| format!("{} shows what is in force.", self.label(id))),
        );
        let computed = effect.computed.filter(|&id| Some(id) != self.control.shows);
        all.extend(
            computed.map(|id| {
                format!("{} shows what the controller asks of the plant.", self.label(id))
            }),
        );
        if !effect.measured.is_empty() {
            let sign = match (effect.has_opposite_sign, forms[0].action.has_stated_sign) {
                (true, _) => ", with the opposite sign",
                (_, true) => ", with the same sign",
                _ => "",
            };
            all.push(format!("The plant shows it in {}{sign}.", self.labels(&effect.measured)));
        }
        all
    }

    fn of_form(&self, form: &ControlForm) -> Vec<String> {
        let (point, label) = (&self.profile[form.setpoint], self.label(form.setpoint));
        let mut all = Vec::new();
        if form.setpoint != self.control.forms[0].setpoint {
            all.push(format!("{label} is another form of it."));
        }
        all.extend(match form.nominal {
            Nominal::Point(id) => {
                Some(format!("For {label}, 100 % is the value of {}.", self.label(id)))
            }
            Nominal::Implied { absolute, percent, .. } => Some(format!(
                "For {label}, 100 % follows from {} and {}.",
                self.label(absolute.display),
                self.label(percent.display)
            )),
            Nominal::Fixed(full) if form.nominal != Nominal::PERCENT => {
                Some(format!("For {label}, 100 % is {}.", quantity(full, &point.unit)))
            }
            Nominal::Fixed(_) | Nominal::Unknown => None,
        });
        if let Some(range) = point.limits(None)
            && !point.on_write.gaps.is_empty()
        {
            all.push(format!("{label} takes {}.", point.show_range(range)));
        }
        if let Some(direction) = form.direction {
            let side = |value| self.state(direction.point, &[value]);
            all.push(format!(
                "{label} is positive while {}. It is negative while {}.",
                side(direction.positive),
                side(direction.negative)
            ));
            all.extend(direction.stop.map(|stop| format!("It counts as 0 while {}.", side(stop))));
        }
        for switch in &form.switches {
            all.push(format!("{label} acts only while {}.", self.state(switch.point, &switch.on)));
            all.extend(switch.off.map(|off| {
                format!(
                    "A write of {} to {} releases it.",
                    self.profile[switch.point].show(off),
                    self.label(switch.point)
                )
            }));
        }
        all.extend(
            form.display
                .map(|id| format!("{} shows {label} while it is in force.", self.label(id))),
        );
        all
    }

    fn of_sources(&self) -> Vec<String> {
        let among = self.control.sources.map(|sources| match sources {
            Sources::LastWrite => "The setpoint that was written last governs.",
            Sources::Lowest => "The lowest setpoint governs.",
            Sources::Configured => "The device is set up for one of the setpoints.",
        });
        let others = self.control.lowest.as_ref().map(|lowest| {
            format!("A lower limit in {} wins over it.", self.labels(&lowest.rivals))
        });
        among.map(String::from).into_iter().chain(others).collect()
    }

    fn of_timeout(&self, timeout: &Timeout) -> Vec<String> {
        let mut all = vec![match timeout.length {
            Length::Fixed(time) => format!("It times out after {}.", format_duration(time)),
            Length::Setting(timer) | Length::Shown(timer) => format!(
                "It times out after the time in {}, which counts in units of {}.",
                self.label(timer.point),
                format_duration(timer.unit)
            ),
            Length::Countdown(timer) => format!(
                "It times out after the time that is written to {}, in units of {}.",
                self.label(timer.point),
                format_duration(timer.unit)
            ),
        }];
        let renewal = |renewal: &Renewal| match *renewal {
            Renewal::Setpoint => "A write to the setpoint".into(),
            Renewal::NewLength => "A new length".into(),
            Renewal::Write(id) => format!("A write to {}", self.label(id)),
            Renewal::Change(id) => format!("A new value in {}", self.label(id)),
            Renewal::AnyRequest => String::from("Any request"),
        };
        all.extend(
            timeout.renewals.iter().map(|kind| format!("{} starts the time again.", renewal(kind))),
        );
        for &ending in &timeout.endings {
            let what = match ending {
                Ending::Free | Ending::Reverts { .. } => "the plant is free".into(),
                Ending::Keeps => "the setpoint stays in force".into(),
                Ending::Fallback(id) => format!("{} takes its place", self.label(id)),
                Ending::Resets(id) => format!("the device switches {} off", self.label(id)),
            };
            let choice = timeout
                .choice_of(ending)
                .map(|(id, value)| format!(", if {}", self.state(id, &[value])));
            all.push(format!("Afterwards {what}{}.", choice.unwrap_or_default()));
        }
        all
    }

    fn warnings(&self) -> Vec<String> {
        let Control { quantity, forms, effect, .. } = self.control;
        let mut all = Vec::new();
        let is_unseen = !self.control.is_judged() && !quantity.is_simulated();
        if *quantity == Quantity::Other {
            all.push("regcheck does not know what it does. So it recognises no limit in force, and does not judge the plant. Give its `quantity` in a [[control]].".into());
        } else if is_unseen {
            let also = if forms[0].hidden_timeout().is_some() { " or its timeout" } else { "" };
            all.push(format!("No point shows its effect, so regcheck cannot test the plant{also}. Give `measured` or `computed`."));
        }
        for &id in effect.measured.iter().chain(&effect.computed) {
            let unit = &self.profile[id].unit;
            if is_amount(unit) && effect.nominals.is_empty() {
                all.push(format!("Nothing says what 100 % of {} is, so regcheck cannot judge by it. Give `nominal`.", self.label(id)));
            } else if !is_amount(unit)
                && !unit.starts_with('%')
                && *quantity != Quantity::PowerFactor
            {
                all.push(format!("{} has no unit of power, current or percent. regcheck takes it to be in the unit of the nominal.", self.label(id)));
            }
        }
        for form in forms.iter().filter(|form| form.nominal == Nominal::Unknown) {
            all.push(format!("Nothing says what 100 % of {} is. It is not written on a live site or under a limit. Give `percent-of`.", self.label(form.setpoint)));
        }
        for id in self.control.points().into_iter().filter(|&id| self.profile[id].write_only) {
            all.push(format!("{} cannot be read. regcheck tests the control only with --site bench, and cannot be sure of the old value.", self.label(id)));
        }
        let are_rivals =
            matches!(&forms[..], [first, second, ..] if first.switches == second.switches);
        if are_rivals && self.control.sources.is_none() {
            all.push("The profile does not say which setpoint governs, so regcheck does not test that. Give `sources`.".into());
        }
        if effect.is_optional {
            all.push("It is optional, so a plant that ignores it does not fail.".into());
        }
        all.extend(
            forms[0].hidden_timeout().map(|timeout| self.warnings_of(timeout)).unwrap_or_default(),
        );
        all
    }

    fn warnings_of(&self, timeout: &Timeout) -> Vec<String> {
        let fixed = match timeout.length {
            Length::Fixed(time) => time,
            _ => Duration::ZERO,
        };
        let mut all = Vec::new();
        if timeout.needs_silence() {
            all.push("Any client's request keeps a test value in force, even after regcheck has died. The timeout is tested only with --site bench.".into());
        }
        if fixed > LONGEST_TEST {
            all.push(format!(
                "If regcheck dies, a test value stays in force for up to {}.",
                format_duration(fixed)
            ));
        }
        if !fixed.is_zero() && fixed < self.profile.tolerance * 4 {
            all.push("The timeout is shorter than four tolerances, so it is not tested. Give a smaller `tolerance`.".into());
        }
        if timeout.endings.contains(&Ending::Keeps) {
            all.push("If regcheck dies while the setpoint of this device does not end by itself, a test value stays until `regcheck restore`.".into());
        }
        all.extend(timeout.fallbacks().map(|id| {
            format!(
                "While {} restricts the plant, the control is written only with --site bench.",
                self.label(id)
            )
        }));
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{control_profile, profile};

    #[test]
    fn a_control_is_told_from_its_setpoint_to_its_ending() {
        let [battery] =
            &explain(&profile(include_str!("../../docs/examples/controls/countdown.toml")))[..]
        else {
            panic!()
        };
        assert_eq!(battery.title, "BATTERY_SET (13051) sets the power of a battery.");
        for sentence in [
            "It counts as 0 while DIRECTION (13050) is 204 (stop).",
            "A write of 0 (self-consumption) to MODE (13049) releases it.",
            "Afterwards the device switches MODE (13049) off.",
        ] {
            assert!(
                battery.sentences.iter().any(|told| told == sentence),
                "{:#?}",
                battery.sentences
            );
        }
        assert!(battery.warnings.is_empty());
    }

    #[test]
    fn what_cannot_be_tested_or_protected_is_a_warning() {
        for (keys, warning) in [
            ("timeout = { after = '60s' }", "cannot test the plant or its timeout"),
            ("measured = [1]", "Give `nominal`"),
            ("engage = [{ point = 19, is = 1 }]", "BLIND (19) cannot be read"),
            ("timeout = { after = '10m' }", "for up to 10m"),
            ("timeout = { after = '10s' }", "shorter than four tolerances"),
            ("timeout = { after = '60s', renewed-by = ['any-request'] }", "Any client's request"),
            (
                "timeout = { after = '60s', afterwards = { fallback = 14 } }",
                "While FALLBACK (14) restricts",
            ),
        ] {
            let warnings = explain(&control_profile(keys).unwrap()).remove(0).warnings;
            assert!(warnings.iter().any(|told| told.contains(warning)), "{keys}: {warnings:#?}");
        }
    }
}
