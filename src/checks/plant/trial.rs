//! What came of trying a lever, and the words and figures for it.

use std::time::Duration;

use super::gauges::Gauges;
use super::stepper::{Hold, Stepper};
use super::swing::Swing;
use crate::model::Finding;
use crate::model::response::{BAND, Estimate, Measurement, Step};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

#[derive(Clone)]
pub enum PlantResponse {
    Acts(Box<Acting>),
    /// It moves the plant the wrong way, or only one way.
    Wrong(Finding),
    /// It moves nothing.
    Dead(Finding),
    /// It is not as it should be, and yet no document rules it out.
    Odd(Finding),
}

#[derive(Clone)]
pub struct Acting {
    /// The gauge that shows it best, and no other.
    pub gauges: Gauges,
    pub point: PointId,
    /// Two levels at which the plant is plainly not left to itself, the further one first.
    pub pair: Option<[Reading; 2]>,
    /// How long the plant took to come to rest after a step.
    pub took: Duration,
    /// The finding, if the amount is wrong.
    pub deviation: Option<Finding>,
    /// Why only the controller's own value was seen, where the plant has a meter.
    pub unseen: Option<Stop>,
    /// The swing to show and to measure.
    pub swing: Swing,
    pub all_gauges: Gauges,
    pub note: String,
}

/// A level that was asked for, and the one that the gauge gave.
#[derive(Clone, Copy)]
pub struct Reading {
    pub asked: f64,
    pub seen: f64,
}

impl Acting {
    pub fn new(probe: &Probe, stepper: &Stepper<'_>, swing: &Swing, point: PointId) -> Self {
        let [first, second] = swing.ends.map(|level| stepper.lever.show(probe, level));
        let reading = |end| Reading { asked: swing.ends[end], seen: swing.level_at(point, end) };
        Self {
            gauges: stepper.gauges.only(point),
            point,
            pair: Some([1, 0].map(reading)),
            took: swing.holds.iter().skip(1).map(|hold| hold.course.took).max().unwrap_or_default(),
            deviation: None,
            unseen: None,
            swing: swing.clone(),
            all_gauges: stepper.gauges.clone(),
            note: format!("{first} and {second}, seen in {}", probe.label(point)),
        }
    }

    /// Puts both steps into the report. `prefix` starts the names of their figures, if they are to have any.
    pub fn record(&self, probe: &mut Probe, title: &str, prefix: Option<&str>) {
        let [start, out, back, ..] = &self.swing.holds[..] else { return };
        for (from, to) in [(start, out), (out, back)] {
            let way = if to.level < from.level { "down" } else { "up" };
            let name = format!("{title}, a step {way}");
            probe.plot(to.course.response(name, &self.all_gauges, self.point, Some(to.level)));
        }
        let is_measured = self.gauges.computed.is_none() && self.deviation.is_none();
        if !is_measured || !self.is_unshaded(out) || !self.is_unshaded(back) {
            return;
        }
        let Some(prefix) = prefix else { return };
        let step = |from: &'_ Hold, to: &'_ Hold, figure: fn(&Step<'_>) -> Option<Estimate>| {
            figure(&Step::new(from.course.trace(self.point)?, to.course.trace(self.point)?)?)
        };
        let error = out.course.level(self.point).map(|level| level.abs() - out.level.abs());
        let is_scale_sure = self.gauges.is_complete
            && self.gauges.scales.iter().all(|scale| (scale - 1.0).abs() < 0.01);
        let error = error.filter(|error| is_scale_sure && error.abs() <= BAND);
        let uncertainty = 0.3 + out.course.uncertainty(self.point);
        let size = Some(self.swing.gap().round());
        let mut figures = vec![
            ("delay", step(start, out, |step| step.delay()), None),
            ("response-time", step(start, out, |step| step.response_time()), size),
            ("settling-time", step(start, out, |step| step.settling_time()), size),
            ("steady-error", error.map(|error| Estimate::new(error.abs(), uncertainty)), None),
        ];
        if self.gauges.is_limit() {
            figures.push(("gradient-down", step(start, out, |step| step.gradient()), None));
            figures.push(("gradient-up", step(out, back, |step| step.gradient()), None));
        }
        for (name, estimate, size) in figures {
            let measurement = estimate.and_then(|estimate| {
                Measurement::new(&format!("{prefix}{name}"), estimate, out.write)
            });
            probe.measure(measurement.map(|measurement| Measurement { step: size, ..measurement }));
        }
    }

    /// Whether the sun was steady during a step. A cloud in the middle of a step would be taken for
    /// the plant's own pace.
    fn is_unshaded(&self, hold: &Hold) -> bool {
        let [high, low] = [0, 1].map(|end| self.swing.level_at(self.point, end));
        let (true, Some(trace)) = (self.gauges.is_limit(), hold.course.trace(self.point)) else {
            return true;
        };
        match hold.course.available.extremes() {
            Some((least, _)) => least > high,
            None => {
                hold.level == self.swing.ends[1]
                    || trace
                        .extremes()
                        .is_some_and(|(least, _)| least > low - BAND - 3.0 * trace.noise())
            }
        }
    }
}

/// A finding with the gauge's level at the second end of the swing, against what was asked for.
pub fn finding(
    probe: &Probe,
    stepper: &Stepper<'_>,
    swing: &Swing,
    point: PointId,
    bound: &str,
) -> Finding {
    let profile = &probe.profile;
    let show = |level| stepper.gauges.show(profile, point, level);
    let asked = |end: usize| stepper.lever.show(probe, swing.ends[end]);
    let (wanted, label) = (show(swing.ends[1]), profile[point].label());
    let expected = format!("{bound} {wanted} in {label}, with {} in force", asked(1));
    let [first, second] = [0, 1].map(|end| show(swing.level_at(point, end)));
    let actual = format!("{second}; and {first} with {}", asked(0));
    Finding::new(expected, actual)
        .at(&profile[stepper.lever.point()])
        .watching(profile[point].clone())
        .asking_for(stepper.gauges.value(profile, point, swing.ends[1]))
        .shown_by(swing.exchanges(point))
}

/// A finding on the amount, which names the gauge.
pub fn deviation(probe: &Probe, stepper: &Stepper<'_>, swing: &Swing, point: PointId) -> Finding {
    finding(probe, stepper, swing, point, "about").at(&probe.profile[point])
}

/// Shows the step that went wrong.
pub fn plot_failure(probe: &mut Probe, stepper: &Stepper<'_>, swing: &Swing, point: PointId) {
    if let Some(hold) = swing.holds.get(1) {
        let name = format!("{}, a step", probe.profile[stepper.lever.point()].label());
        probe.plot(hold.course.response(name, &stepper.gauges, point, Some(hold.level)));
    }
}
