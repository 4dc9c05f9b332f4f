//! How an operator writes to the first control of a user's own profile.

use fastrand::Rng;
use regcheck::internals::profile::{Control, Length, PointId, Profile, Quantity};

use crate::plants::Write;

pub struct OwnControl(Profile);

impl OwnControl {
    pub fn of(profile: Profile) -> Self {
        Self(profile)
    }

    fn control(&self) -> &Control {
        &self.0.controls[0]
    }

    fn write(&self, id: PointId, value: f64) -> Write {
        let point = &self.0[id];
        let words = point
            .format
            .encode(value)
            .chunks(2)
            .map(|word| u16::from_be_bytes([word[0], word[1]]))
            .collect();
        (self.0.unit, point.span.address, words)
    }

    pub fn has_timeout(&self) -> bool {
        self.control().timeout().is_some()
    }

    /// The name of its setpoint, if that is a limit in percent.
    pub fn limit_in_percent(&self) -> Option<String> {
        let point = &self.0[self.control().forms[0].setpoint];
        (self.control().quantity == Quantity::PowerLimit && point.unit == "%")
            .then(|| point.name.clone())
    }

    pub fn timers(&self) -> Vec<Write> {
        let timer = self.control().timeout().and_then(|timeout| match timeout.length {
            Length::Setting(timer) => Some(self.write(timer.point, 0.0)),
            _ => None,
        });
        Vec::from_iter(timer)
    }

    /// The writes that put a level in force, in any of its forms. Some devices ignore a setpoint while it is switched off.
    pub fn setpoint(&self, percent: f64, random: &mut Rng) -> Vec<Write> {
        let control = self.control();
        let form = random.choice(&control.forms).unwrap();
        let value = percent * form.per_level(|id| self.0[id].sim.value).unwrap();
        let direction = form.direction.map(|direction| (direction.point, direction.positive));
        let switches = form.switches.iter().filter(|switch| self.0[switch.point].tier.is_some());
        let renewal = control.timeout().and_then(|timeout| match timeout.length {
            Length::Countdown(timer) => Some((timer.point, 300.0 / timer.unit.as_secs_f64())),
            _ => Some((timeout.watchdog()?, random.u8(1..).into())),
        });
        let commit = control.commit.as_ref().map(|commit| (commit.point, commit.value));
        let writes = direction
            .into_iter()
            .chain(switches.map(|switch| (switch.point, switch.on[0])))
            .chain([(form.setpoint, value)])
            .chain(commit)
            .chain(renewal);
        writes.map(|(id, value)| self.write(id, value)).collect()
    }
}
