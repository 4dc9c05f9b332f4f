//! What a setpoint behind an activation may do to the plant, given the writes so far.

/// Where the plant's power stands against the level that one value gave in the control run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sight {
    At,
    /// The plant is somewhere that this value would not let it be.
    Beyond,
    /// The plant is under a limit, for want of sun perhaps.
    Unclear,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActivationViolation {
    ProcessedWhileOff,
    Latched,
    NotProcessed,
}

/// What a setpoint behind an activation may be doing. It starts with both activations off and nothing in force.
#[derive(Clone, Debug, Default)]
pub struct ActivationModel {
    on: bool,
    /// The activation of the setpoint's other form.
    other_on: bool,
    /// The setpoint that was written while on, and is still bound to govern.
    in_force: Option<f64>,
    /// What may have governed until the activation went off.
    released: Option<f64>,
    written_while_off: Option<f64>,
}

impl ActivationModel {
    /// Whether activating applies a stored value is unspecified, so only a new write binds the plant.
    pub fn activate(&mut self, on: bool) {
        if on != self.on {
            let written = self.written_while_off.take();
            let stored = if on { written } else { None };
            self.released =
                self.in_force.take().or(if stored.is_none() { self.released } else { None });
        }
        self.on = on;
    }

    /// Notes that the other form was switched. Which form wins while both are on is unspecified,
    /// and so is what follows.
    pub fn activate_other(&mut self, on: bool) {
        if on != self.other_on {
            self.in_force = None;
        }
        self.other_on = on;
    }

    pub fn write(&mut self, value: f64) {
        if self.on {
            self.in_force = (!self.other_on).then_some(value);
            self.released = None;
        } else {
            self.written_while_off = Some(value);
        }
    }

    /// Judges where the plant stands. It gives `Ok(true)` if the look could have shown a violation,
    /// and plainly did not.
    pub fn look(&self, sight: impl Fn(f64) -> Sight) -> Result<bool, (ActivationViolation, f64)> {
        if self.on {
            return match self.in_force.map(|value| (sight(value), value)) {
                Some((Sight::Beyond, value)) => Err((ActivationViolation::NotProcessed, value)),
                seen => Ok(seen.is_some_and(|(sight, _)| sight == Sight::At)),
            };
        }
        let forbidden = [
            (ActivationViolation::Latched, self.released),
            (ActivationViolation::ProcessedWhileOff, self.written_while_off),
        ];
        let mut forbidden =
            forbidden.into_iter().filter_map(|(violation, value)| Some((violation, value?)));
        match forbidden.clone().find(|&(_, value)| sight(value) == Sight::At) {
            Some(broken) => Err(broken),
            None => {
                Ok(forbidden.next_back().is_some_and(|(_, value)| sight(value) == Sight::Beyond))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::ActivationViolation::*;
    use super::*;

    /// `+` and `-` switch the activation, `o` switches the other form on, and a digit is a setpoint.
    #[rstest]
    #[case::ignored_while_off("3", 9.0, Ok(true))]
    #[case::processed_while_off("3", 3.0, Err(ProcessedWhileOff))]
    #[case::under_a_cloud("3", 1.0, Ok(false))]
    #[case::followed("+3", 3.0, Ok(true))]
    #[case::not_followed("+3", 9.0, Err(NotProcessed))]
    #[case::stored_and_applied("3+", 3.0, Ok(false))]
    #[case::stored_and_not_applied("3+", 9.0, Ok(false))]
    #[case::released("+3-", 9.0, Ok(true))]
    #[case::latched("+6-3", 6.0, Err(Latched))]
    #[case::both_forms_on("o+3", 9.0, Ok(false))]
    #[case::opened_by_the_other_form("o3", 3.0, Err(ProcessedWhileOff))]
    fn a_history_allows_a_power(
        #[case] history: &str,
        #[case] power: f64,
        #[case] verdict: Result<bool, ActivationViolation>,
    ) {
        let mut model = ActivationModel::default();
        for step in history.chars() {
            match step.to_digit(10) {
                Some(value) => model.write(value.into()),
                None if step == 'o' => model.activate_other(true),
                None => model.activate(step == '+'),
            }
        }
        let sight = |value: f64| {
            [Sight::Unclear, Sight::At, Sight::Beyond][(power.total_cmp(&value) as i8 + 1) as usize]
        };
        assert_eq!(model.look(sight).map_err(|(violation, _)| violation), verdict);
    }
}
