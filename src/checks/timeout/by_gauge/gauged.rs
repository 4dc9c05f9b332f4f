//! A control made ready for the tests of its timeout: its gauge, its ending and its valid time.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use async_trait::async_trait;

use super::super::timing::{TIME_FOR_A_PLANT, Timing};
use super::known;
use crate::checks::plant::{
    ControlRun, Gauges, Levels, Lever, Reading, Setpoint, Stepper, require_release,
};
use crate::checks::timers::{Alphabet, Due, Look, Timed};
use crate::codec::shows;
use crate::model::{Answer, Operation};
use crate::probe::{Probe, SkipCause, Stop, Subject, if_possible, length_now, write_watchdog};
use crate::profile::{Control, Ending, Length, PointId, Renewal, Timeout};

/// The shortest timeout that the scripts fit into, in tolerances.
const LEAST_TOLERANCES: u32 = 4;
/// The time that a gauge gets on top of what it has been seen to need.
const SPARE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Gauged {
    pub timeout: Timeout,
    pub timing: Timing,
    pub alphabet: Alphabet,
    /// The setpoint, which is not renewed unless a sequence says so.
    pub setpoint: Setpoint,
    /// The one gauge that the timeout is judged by.
    pub gauges: Gauges,
    pub gauge: PointId,
    /// The two test levels. The first is further from the free plant.
    pub pair: [Reading; 2],
    /// How far from a level the gauge has to be to have left it.
    pub margin: f64,
    /// The level of a fallback that restricts the plant, and that we cannot change.
    pub fallback: Option<f64>,
    /// How long the gauge may take to come to a level.
    pub arrival: Duration,
    /// How long the gauge may stay at a level that has ended.
    pub patience: Duration,
    /// The last level, and by when the gauge should be there.
    pub(super) asked: Cell<(Reading, Duration)>,
    /// The longest that the gauge has taken to leave a level. All copies share it.
    pub(super) release: Rc<Cell<Duration>>,
}

impl Gauged {
    /// The control with an ending that takes its setpoint out of force, as plainly as may be.
    pub async fn ending_anyhow(probe: &mut Probe, id: PointId) -> Result<Self, Stop> {
        let mut gauged = Self::of(probe, id).await?;
        let timeout = gauged.timeout.clone();
        let ending = ending_now(probe, &timeout).await?.filter(|&ending| ending != Ending::Keeps);
        let ending =
            ending.or(timeout.endings.iter().copied().find(|&ending| ending != Ending::Keeps));
        let ending = ending
            .ok_or(Stop::not_applicable("the setpoint of this device does not end by itself"))?;
        choose(probe, &timeout, ending).await?;
        if let Ending::Fallback(point) = ending {
            let control = gauged.setpoint.control.clone();
            let (level, per_level) = level_of(probe, &control, point).await?;
            let free = control.quantity.free_level().unwrap_or_default();
            if !control.is_free_level(level)
                && if_possible(store(probe, point, free * per_level).await)?.is_none()
            {
                if gauged
                    .pair
                    .iter()
                    .any(|reading| (reading.asked - level).abs() < gauged.margin * 2.0)
                {
                    return Err(Stop::not_shown(format!(
                        "{} is too near the test values, and cannot be changed",
                        probe.label(point)
                    )));
                }
                gauged.fallback = Some(level);
            }
        }
        Ok(gauged)
    }

    /// The control as it stands.
    pub async fn of(probe: &mut Probe, id: PointId) -> Result<Self, Stop> {
        require_release(probe, id).await?;
        let timeout = probe.profile.control_of(id).and_then(|(_, form)| form.timeout.clone());
        let timeout = timeout.ok_or(Stop::not_applicable("the setpoint has no timeout"))?;
        if timeout.needs_silence() {
            require_bench(probe, "a request of any other client would renew the setpoint")?;
        }
        let run = match known(probe, id).run.clone() {
            Some(run) => run,
            None => Box::pin(ControlRun::on_display(probe, id)).await?,
        };
        known(probe, id).run = Some(run.clone());
        let levels = Levels::of(probe, &run)?;
        let acting = levels.acting;
        let first_step =
            acting.swing.holds.first().map(|hold| hold.course.took).unwrap_or_default();
        let arrival = first_step.max(acting.took) + acting.took + run.setpoint.window;
        let timing = timing(probe, &timeout, arrival)?;
        let patience = match known(probe, id).release {
            Some(release) => release * 3 / 2 + arrival / 2 + SPARE,
            None if acting.gauges.computed.is_some() => arrival + SPARE,
            None => levels.leave(probe, levels.pair[0]).least_wait,
        };
        let is_slow = arrival > timing.period / 2;
        let can_double = |timer: &PointId| {
            let double = timing.short * 2.0;
            let is_short = probe.protection().is_ok_and(|protection| {
                timing.period * 2 <= protection.longest_test(&run.setpoint.form)
            });
            timeout.is_renewed_by(Renewal::NewLength)
                && is_short
                && probe.profile[*timer].must_take(double, probe.version)
                && probe.profile[*timer].can_hold(double)
        };
        let timer = if timing.is_written { timeout.timer().map(|timer| timer.point) } else { None };
        let times = timer
            .map(|_| timing.short)
            .into_iter()
            .chain(timer.filter(can_double).map(|_| timing.short * 2.0));
        let alphabet = Alphabet {
            rules: timing.rules(Some(&timeout)),
            times: times.collect(),
            levels: levels
                .pair
                .iter()
                .take(if is_slow { 1 } else { 2 })
                .map(|reading| reading.asked)
                .collect(),
            has_watchdog: timeout.watchdog().is_some(),
            long: None,
        };
        Ok(Self {
            setpoint: Setpoint { lasts: Some(timing.period), ..run.setpoint.clone() },
            gauges: acting.gauges.clone(),
            gauge: acting.point,
            pair: levels.pair,
            margin: levels.margin(),
            fallback: None,
            asked: Cell::new((levels.pair[0], Duration::ZERO)),
            release: Rc::default(),
            timeout,
            timing,
            alphabet,
            arrival,
            patience,
        })
    }

    pub fn longest_release(&self) -> Duration {
        self.release.get()
    }

    /// The wait from the last renewal to the read that must find the setpoint ended. In silence
    /// the gauge cannot be followed, so it gets its time beforehand.
    pub fn time_to_end(&self) -> Duration {
        let unwatched = if self.timeout.needs_silence() {
            self.patience + self.arrival
        } else {
            Duration::ZERO
        };
        self.timing.expiry() + unwatched
    }

    /// Puts a level in force, and starts its time. A plant that is too slow for the timeout is first
    /// brought to the level under renewals.
    pub async fn start(&self, probe: &mut Probe, reading: Reading) -> Result<usize, Stop> {
        let is_slow = self.arrival > self.timing.period / 2;
        if is_slow && !self.is_at(&self.sample(probe).await?, reading) {
            let renewed = Setpoint { lasts: None, ..self.setpoint.clone() };
            let mut stepper = Stepper::new(&renewed, self.gauges.clone(), renewed.window);
            stepper.hold(probe, reading.asked, vec![reading.seen], self.margin * 3.0).await?;
            if self.timing.is_written {
                self.write_time(probe, self.timing.short).await?;
            }
        }
        let first = probe.log().next_number();
        self.setpoint.set(probe, reading.asked).await?;
        self.asked
            .set((reading, probe.now() + if is_slow { Duration::ZERO } else { self.arrival }));
        Ok(first)
    }

    pub async fn write_time(&self, probe: &mut Probe, value: f64) -> Result<(), Stop> {
        let timer = self.timeout.timer().ok_or(Stop::misplaced(&Operation::ValidTime { value }))?;
        let write = probe.write(timer.point, value).await?;
        let point = &probe.profile[timer.point];
        if write.answer != Answer::Written {
            return Err(Stop::refused_step(point, value, &write.answer));
        }
        if !point.write_only
            && !shows(
                probe
                    .watch(&[timer.point], |seen| shows(seen.number(timer.point), value))
                    .await?
                    .number(timer.point),
                value,
            )
        {
            return Err(Stop::failed_elsewhere(format!(
                "{} does not read back",
                probe.label(timer.point)
            )));
        }
        Ok(())
    }
}

#[async_trait(?Send)]
impl Timed for Gauged {
    fn point(&self) -> PointId {
        self.setpoint.form.setpoint
    }

    fn lane(&self) -> usize {
        0
    }

    fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    fn stop(&self, _: &Probe) -> Option<Operation> {
        None
    }

    fn gauged_levels(&self) -> Option<[f64; 2]> {
        Some(self.pair.map(|reading| reading.asked))
    }

    fn needs_silence(&self) -> bool {
        self.timeout.needs_silence()
    }

    async fn write(
        &self,
        probe: &mut Probe,
        operation: &Operation,
        _: Duration,
    ) -> Result<Vec<usize>, Stop> {
        let mut first = probe.log().next_number();
        match (operation, self.timeout.watchdog()) {
            (&Operation::Setpoint { value }, _) => {
                first =
                    self.start(probe, self.pair[usize::from(value != self.pair[0].asked)]).await?
            }
            (&Operation::ValidTime { value }, _) => self.write_time(probe, value).await?,
            (Operation::Watchdog, Some(_)) => {
                write_watchdog(probe, &self.timeout, Some(self.timing.period)).await?
            }
            (Operation::SameWatchdog, Some(watchdog))
                if let Some(last) = probe.protection()?.records.last_written(watchdog) =>
            {
                probe.write(watchdog, last).await?;
            }
            _ => return Err(Stop::misplaced(operation)),
        }
        let log = probe.log();
        Ok((first..log.next_number()).filter(|&number| log[number].is_write()).collect())
    }

    async fn look(&self, probe: &mut Probe, due: Due) -> Result<Look, Stop> {
        self.look_at_gauge(probe, due).await
    }
}

/// The valid time to go by: one that suits the plant if it can be set, and else the device's own.
fn timing(probe: &Probe, timeout: &Timeout, arrival: Duration) -> Result<Timing, Stop> {
    let (profile, tolerance) = (&probe.profile, probe.tolerance);
    let most = if timeout.is_renewed_by(Renewal::NewLength) {
        TIME_FOR_A_PLANT
    } else {
        TIME_FOR_A_PLANT * 2
    };
    let wanted = (arrival * 3).clamp(TIME_FOR_A_PLANT, most);
    let given = |time: Option<Duration>| time.map(|time| Timing::given(time, tolerance));
    let timing = match timeout.length {
        Length::Countdown(timer) => {
            given(timer.lasts(timer.value_near(profile, wanted, tolerance)))
        }
        Length::Setting(timer) => {
            let value = timer.value_near(profile, wanted, tolerance);
            let may_write = probe.writable(profile[timer.point].span).is_ok()
                && probe.may_write(timer.point, value).is_ok();
            if may_write {
                Some(Timing::written(timer, value, tolerance))
            } else {
                given(length_now(probe, timeout))
            }
        }
        Length::Fixed(_) | Length::Shown(_) => given(length_now(probe, timeout)),
    };
    let timing = timing
        .ok_or(Stop::not_applicable("the timeout is switched off, or its length cannot be read"))?;
    let generation = probe.site.generation;
    if timing.period < tolerance * LEAST_TOLERANCES {
        let why = "the timeout is shorter than four tolerances, which leaves no time to judge it";
        Err(Stop::skip(SkipCause::NeedsOption("--set tolerance=DUR".into()), why))
    } else if !generation.waits_are_free
        && timing.period > probe.clock().to_device(generation.budget)
    {
        Err(Stop::over_budget("the timeout is longer than --budget"))
    } else {
        Ok(timing)
    }
}

pub fn require_bench(probe: &Probe, why: &str) -> Result<(), Stop> {
    if probe.policy().is_bench() {
        return Ok(());
    }
    Err(Stop::not_safe(format!("{why}; this check runs only with --site bench")))
}

/// The ending that the device is set to. `None` if its register holds no stated value.
pub async fn ending_now(probe: &mut Probe, timeout: &Timeout) -> Result<Option<Ending>, Stop> {
    let seen = probe.snapshot(&Vec::from_iter(timeout.chosen_by.iter().map(|(id, _)| *id))).await?;
    Ok(timeout.ending(|id| seen.number(id)))
}

/// Sets the device to an ending, unless it has that already.
pub async fn choose(probe: &mut Probe, timeout: &Timeout, ending: Ending) -> Result<(), Stop> {
    match timeout.choice_of(ending) {
        Some((point, value)) if ending_now(probe, timeout).await? != Some(ending) => {
            store(probe, point, value).await
        }
        _ => Ok(()),
    }
}

/// Changes a setting of the timeout, and sees that it has.
pub async fn store(probe: &mut Probe, id: PointId, value: f64) -> Result<(), Stop> {
    let point = &probe.profile[id];
    let (label, value) = (point.label(), point.format.nearest(value));
    if point.tier.is_none() || !point.must_take(value, probe.version) {
        return Err(Stop::not_applicable(format!(
            "{label} cannot be set to {}",
            point.show(value)
        )));
    }
    require_bench(probe, &format!("the check has to change {label}"))?;
    if probe.try_value(&Subject::stored(id, [value; 2]), value).await?.worked() {
        Ok(())
    } else {
        Err(Stop::failed_elsewhere(format!("{label} does not read back")))
    }
}

/// The level that a fallback holds, and its value for a level of 1.
pub async fn level_of(
    probe: &mut Probe,
    control: &Control,
    id: PointId,
) -> Result<(f64, f64), Stop> {
    let (survey, seen) = (probe.survey().await?, probe.snapshot_scaled(&[id]).await?);
    let per_level = control.per_level_at(&probe.profile, id, |id| survey.scaled(id));
    let per_level = per_level.ok_or(Stop::not_applicable(format!(
        "nothing says what 100 % of {} is",
        probe.label(id)
    )))?;
    Ok((seen.scaled(id).ok_or_else(|| Stop::lacking(&seen, id))? / per_level, per_level))
}
