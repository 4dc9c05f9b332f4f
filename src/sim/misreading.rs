//! Faults between a setpoint and the plant. The registers are right, and the plant does something else.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misreading {
    /// A limit of 0 is taken for no limit.
    ZeroIgnored,
    /// The end of the range gives nothing.
    EndOverflows,
    NegativeIgnored,
    Unsigned,
    Ignored,
    /// It is ignored while another control asks for something.
    IgnoredBesideOthers,
}

impl Misreading {
    /// What the plant makes of a level. `None` leaves it to itself.
    pub fn apply(
        self,
        level: f64,
        is_limit: bool,
        has_company: impl FnOnce() -> bool,
    ) -> Option<f64> {
        let is_end = if is_limit { level > 100.5 } else { level.abs() > 99.5 };
        match self {
            Self::ZeroIgnored if level == 0.0 => None,
            Self::EndOverflows if is_end => Some(0.0),
            Self::NegativeIgnored => Some(level.max(0.0)),
            Self::Unsigned => Some(level.abs()),
            Self::Ignored => None,
            Self::IgnoredBesideOthers if has_company() => None,
            _ => Some(level),
        }
    }

    /// The words that follow the name of the setpoint.
    pub fn words(self) -> &'static str {
        match self {
            Self::ZeroIgnored => "leaves the plant at full power when it is 0",
            Self::EndOverflows => "gives no power at the end of its range",
            Self::NegativeIgnored => "acts as 0 when it is negative",
            Self::Unsigned => "acts as if it were positive",
            Self::Ignored => "reads back, and the plant does not follow",
            Self::IgnoredBesideOthers => "does not act while another control asks for something",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Misreading::*;

    #[test]
    fn a_limit_of_100_is_not_the_end_of_its_range() {
        let of =
            |is_limit| [100.0, 125.0].map(|level| EndOverflows.apply(level, is_limit, || false));
        assert_eq!([of(true), of(false)], [[Some(100.0), Some(0.0)], [Some(0.0); 2]]);
    }
}
