//! Activations that are wrong in one way each, and which of them a sequence would show up.

use itertools::Itertools;

use super::states::{ActivationModel, Sight};
use crate::model::cover::Cases;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActivationStep {
    Activate(bool),
    /// The activation of the setpoint's other form.
    ActivateOther(bool),
    /// The activations of all the other controls, each with a setpoint that asks for nothing.
    ActivateRest(bool),
    /// One of two values.
    Setpoint(usize),
    Look,
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    AlwaysOpen,
    OpenedByOther,
    OpenedByRest,
    /// The other controls open it, and switching them off ends its setpoint.
    FollowsRest,
    /// It stays open after the first activation.
    StaysOpen,
    OpensOnce,
    TakesOneSetpoint,
    ClosedByRest,
    Latches,
    LatchesUnderRest,
    /// Switching the other controls on or off ends its setpoint.
    ClearedByRest(bool),
}

/// The wrong activations, each with how much it counts. A setpoint that acts when it must not is the worse
/// fault, and the one that the field has shown.
const FLAWS: [(Flaw, f64); 12] = [
    (Flaw::AlwaysOpen, 4.0),
    (Flaw::OpenedByOther, 4.0),
    (Flaw::OpenedByRest, 4.0),
    (Flaw::FollowsRest, 4.0),
    (Flaw::StaysOpen, 1.0),
    (Flaw::OpensOnce, 1.0),
    (Flaw::TakesOneSetpoint, 1.0),
    (Flaw::ClosedByRest, 1.0),
    (Flaw::Latches, 1.0),
    (Flaw::LatchesUnderRest, 1.0),
    (Flaw::ClearedByRest(true), 1.0),
    (Flaw::ClearedByRest(false), 1.0),
];

/// Three sequences that rule out all the wrong activations, with one look each. A look is what takes
/// time, and sequences that are drawn at random need five.
pub const THOROUGH_ACTIVATIONS: [&[ActivationStep]; 3] = {
    use ActivationStep::*;
    [
        &[ActivateRest(true), Activate(true), Setpoint(0), Activate(false), Setpoint(1), Look],
        &[ActivateOther(true), Setpoint(0), Look],
        &[
            Activate(true),
            Activate(false),
            Activate(true),
            ActivateRest(true),
            Setpoint(0),
            Setpoint(1),
            ActivateRest(false),
            ActivateRest(true),
            Look,
        ],
    ]
};

pub fn wrong_activation_weights() -> [f64; FLAWS.len()] {
    FLAWS.map(|(_, weight)| weight)
}

/// What these steps rule out. `counts` says of each look, by its number, whether it is to be gone
/// by.
pub fn tell_activations_apart(steps: &[ActivationStep], counts: impl Fn(usize) -> bool) -> Cases {
    let mut model = ActivationModel::default();
    let mut right = Activation::default();
    let mut wrong = FLAWS.map(|(flaw, _)| Activation { flaw: Some(flaw), ..Activation::default() });
    let (mut cases, mut unread, mut looks) = (Cases::default(), 0, 0..);
    for &step in steps {
        let kind = match step {
            ActivationStep::Activate(on) => {
                model.activate(on);
                (on != right.on).then_some(0)
            }
            ActivationStep::ActivateOther(on) => {
                model.activate_other(on);
                (on != right.other_on).then_some(1 + u32::from(on))
            }
            ActivationStep::ActivateRest(on) => (on != right.rest_on).then_some(3 + u32::from(on)),
            ActivationStep::Setpoint(which) => {
                model.write(which as f64);
                Some(5)
            }
            ActivationStep::Look => {
                if looks.next().is_some_and(&counts) && right.judged_by(&model) == Some(true) {
                    cases.transitions |= std::mem::take(&mut unread);
                    let ruled_out = wrong.iter().positions(|activation| {
                        !activation.may_be_hidden() && activation.judged_by(&model).is_none()
                    });
                    cases.wrong |= ruled_out.map(|bit| 1 << bit).sum::<u128>();
                }
                None
            }
        };
        unread |= kind.map_or(0, |kind| 1 << (2 * kind + u32::from(right.on)));
        wrong.iter_mut().chain([&mut right]).for_each(|activation| activation.step(step));
    }
    cases
}

#[derive(Clone, Copy, Default)]
struct Activation {
    flaw: Option<Flaw>,
    on: bool,
    other_on: bool,
    rest_on: bool,
    activations: u8,
    governing: Option<usize>,
}

impl Activation {
    /// Whether a look at this one decides anything. `None` if the model rules it out.
    fn judged_by(self, model: &ActivationModel) -> Option<bool> {
        let governs = |value| self.governing == Some(value as usize);
        model.look(|value| if governs(value) { Sight::At } else { Sight::Beyond }).ok()
    }

    /// Whether the other form may win over the setpoint, and so hide that it is processed. A flaw
    /// that needs the other form cannot be looked for without it.
    fn may_be_hidden(self) -> bool {
        self.other_on && self.flaw != Some(Flaw::OpenedByOther)
    }

    fn is_open(self) -> bool {
        match self.flaw {
            Some(Flaw::AlwaysOpen) => true,
            Some(Flaw::OpenedByOther) => self.on || self.other_on,
            Some(Flaw::OpenedByRest | Flaw::FollowsRest) => self.on || self.rest_on,
            Some(Flaw::StaysOpen) => self.activations > 0,
            Some(Flaw::OpensOnce) => self.on && self.activations == 1,
            Some(Flaw::TakesOneSetpoint) => self.on && self.governing.is_none(),
            Some(Flaw::ClosedByRest) => self.on && !self.rest_on,
            _ => self.on,
        }
    }

    fn step(&mut self, step: ActivationStep) {
        let mut ends = false;
        match step {
            ActivationStep::Activate(on) => {
                let latches = self.flaw == Some(Flaw::Latches)
                    || self.flaw == Some(Flaw::LatchesUnderRest) && self.rest_on;
                ends = self.on && !on && !latches;
                self.activations += u8::from(on && !self.on);
                self.on = on;
            }
            ActivationStep::ActivateOther(on) => self.other_on = on,
            ActivationStep::ActivateRest(on) => {
                ends = std::mem::replace(&mut self.rest_on, on) != on
                    && (self.flaw == Some(Flaw::ClearedByRest(on))
                        || self.flaw == Some(Flaw::FollowsRest) && !on && !self.on)
            }
            ActivationStep::Setpoint(which) if self.is_open() => self.governing = Some(which),
            ActivationStep::Setpoint(_) | ActivationStep::Look => {}
        }
        if ends {
            self.governing = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ActivationStep::*;

    fn ruled_out(steps: &[ActivationStep]) -> usize {
        tell_activations_apart(steps, |_| true).ruled_out()
    }

    #[test]
    fn only_a_deciding_look_rules_a_gate_out() {
        assert_eq!(ruled_out(&[Setpoint(0), Look]), 1);
        assert_eq!(ruled_out(&[Activate(true), Look, Setpoint(0)]), 0);
        assert_eq!(tell_activations_apart(&[Setpoint(0), Look], |_| false), Cases::default());
    }

    #[test]
    fn under_the_other_form_a_look_rules_out_only_that_this_form_opens_the_gate() {
        assert_eq!(ruled_out(&[ActivateRest(true), Setpoint(0), Look]), 3);
        assert_eq!(ruled_out(&[ActivateRest(true), ActivateOther(true), Setpoint(0), Look]), 1);
    }

    #[test]
    fn the_thorough_sequences_rule_out_every_flaw() {
        let mut all = Cases::default();
        for steps in THOROUGH_ACTIVATIONS {
            all |= tell_activations_apart(steps, |_| true);
        }
        assert_eq!(all.ruled_out(), FLAWS.len());
    }

    #[test]
    fn a_latch_shows_only_after_the_activation_goes_off() {
        assert_eq!(ruled_out(&[Activate(true), Setpoint(0), Look]), 0);
        assert_eq!(ruled_out(&[Activate(true), Setpoint(0), Activate(false), Look]), 1);
    }
}
