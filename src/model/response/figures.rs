//! The figures of one step response.

use super::line::Line;
use super::measurement::Estimate;
use super::trace::Trace;

/// How near a setpoint the plant should come, in percent of nominal.
pub const BAND: f64 = 5.0;

/// A trace that has come to rest, with the level that it started from.
pub struct Step<'a> {
    trace: &'a Trace,
    from: f64,
    to: f64,
    noise: f64,
    /// How unsure the two levels are.
    error: f64,
}

impl<'a> Step<'a> {
    /// The step from one trace to the next. `None` if the step is too small for its noise.
    pub fn new(before: &Trace, trace: &'a Trace) -> Option<Self> {
        let (from, to) = before.level().zip(trace.level())?;
        let noise = trace.noise().max(before.noise());
        let error = trace.uncertainty().max(before.uncertainty()) + (to - from).abs() * 0.005;
        ((to - from).abs() > 2.0 + 3.0 * noise).then_some(Self { trace, from, to, noise, error })
    }

    pub fn size(&self) -> f64 {
        (self.to - self.from).abs()
    }

    /// Each sample as a share of the step, from the step's own moment on.
    fn shares(&self) -> Vec<(f64, f64)> {
        let share = |&(at, level): &(f64, f64)| (at, (level - self.from) / (self.to - self.from));
        [(0.0, 0.0)].into_iter().chain(self.trace.0.iter().map(share)).collect()
    }

    /// When it passes that share of the step.
    fn crossing(&self, wanted: f64) -> Option<Estimate> {
        let shares = self.shares();
        let slack = (2.0 * self.noise + self.error) / self.size();
        let first =
            |share: f64| shares.iter().position(|sample| sample.1 >= share).filter(|&at| at > 0);
        let time = |share: f64| {
            let after = first(share)?;
            let (a, b) = (shares[after - 1], shares[after]);
            Some(a.0 + (b.0 - a.0) * (share - a.1) / (b.1 - a.1))
        };
        let after = first(wanted)?;
        let gap = shares[after].0 - shares[after - 1].0;
        let value = time(wanted)?;
        let early = time(wanted - slack).unwrap_or(0.0);
        let late = time((wanted + slack).min(0.999)).unwrap_or(value);
        Some(Estimate::new(value, gap + (value - early).max(late - value)))
    }

    /// The time until it starts to move. The line through its first third finds that behind the
    /// noise.
    pub fn delay(&self) -> Option<Estimate> {
        let (early, late) = self.crossing(0.1).zip(self.crossing(0.3))?;
        let value = (early.value - (late.value - early.value) / 2.0).max(0.0);
        Some(Estimate::new(value, early.uncertainty + late.uncertainty / 2.0))
    }

    /// The time until it has made 90 % of the change.
    pub fn response_time(&self) -> Option<Estimate> {
        self.crossing(0.9)
    }

    /// The time until it enters the band around its final value, and stays there.
    pub fn settling_time(&self) -> Option<Estimate> {
        let entry = self.crossing(1.0 - BAND / self.size())?;
        let is_outside =
            |&(_, level): &(f64, f64)| (level - self.to).abs() > BAND + 3.0 * self.noise;
        let samples = &self.trace.0;
        let last_exit = samples.iter().rposition(is_outside);
        Some(match last_exit.and_then(|last| samples.get(last..last + 2)) {
            Some(&[(out, _), (back, _)]) if out > entry.value => {
                Estimate::new(out.midpoint(back), back - out)
            }
            _ => entry,
        })
    }

    /// Its pace over the middle of the step, in percent of nominal a second.
    pub fn gradient(&self) -> Option<Estimate> {
        let (start, end) = self.crossing(0.15).zip(self.crossing(0.85))?;
        let is_inside = |&&(at, _): &&(f64, f64)| (start.value..=end.value).contains(&at);
        let middle = Vec::from_iter(self.trace.0.iter().filter(is_inside).copied());
        let rough = 0.7 * self.size() / (end.value - start.value);
        Some(match Line::through(&middle, self.noise) {
            Some(Line { slope, .. }) if middle.len() >= 4 => {
                let value = slope.value.abs();
                Estimate::new(value, slope.uncertainty + value * 0.02)
            }
            // It is too fast for the samples, so this is the least that it can be.
            _ => Estimate::new(rough, rough * 0.6),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trace(level: impl Fn(f64) -> f64) -> Trace {
        Trace((1..400).map(|half| f64::from(half) / 2.0).map(|at| (at, level(at))).collect())
    }

    #[track_caller]
    fn assert_near(estimate: Option<Estimate>, truth: f64) {
        let Estimate { value, uncertainty } = estimate.unwrap();
        assert!((value - truth).abs() <= uncertainty.min(truth / 20.0), "{estimate:?} for {truth}");
    }

    #[test]
    fn a_delayed_ramp_gives_its_delay_gradient_and_settling_time() {
        let ramp = trace(|at| (60.0 - 0.33 * (at - 4.0)).clamp(40.0, 60.0));
        let step = Step::new(&trace(|_| 60.0), &ramp).unwrap();
        assert_near(step.delay(), 4.0);
        assert_near(step.gradient(), 0.33);
        assert_near(step.settling_time(), 4.0 + 15.0 / 0.33);
    }

    #[test]
    fn a_lag_gives_its_response_time() {
        let lag = trace(|at| 20.0 - 40.0 * (-at / 3.0).exp());
        assert_near(Step::new(&trace(|_| -20.0), &lag).unwrap().response_time(), 3.0 * 10f64.ln());
    }

    #[test]
    fn a_plant_that_overshoots_has_settled_only_once_it_is_back() {
        let swing = trace(|at| if at < 12.0 { 25.0 } else { 40.0 });
        assert_near(Step::new(&trace(|_| 60.0), &swing).unwrap().settling_time(), 11.8);
    }

    #[test]
    fn the_slowest_ramp_is_not_steady() {
        let short = Trace(trace(|at| 30.0 + at / 6.0).0[..8].into());
        assert!(short.drift() > Some(0.0));
    }
}
