//! Generated sequences of setpoints, valid times, watchdog writes and waits.

use std::time::Duration;

use super::{DisplayProperty, Memory};
use crate::checks::property::{Coverage, Runner};
use crate::checks::timeout::PLANNED_TIME;
use crate::checks::timers::Alphabet;
use crate::model::{Expectation, Planned};
use crate::probe::{Judged, Probe, Stop};
use crate::safety::NEARLY_FREE;

/// A valid time that is long enough to show a timer which counts its seconds in a byte.
const LONG_TIME: Duration = Duration::from_secs(300);

pub async fn run(probe: &mut Probe) -> Judged {
    let mut runner = Runner::start(probe)?;
    let mut property = DisplayProperty::of(probe).await?;
    let mut alphabet = alphabet(probe, &property)?;
    // What was measured does not say how long such a time lasts.
    alphabet.long.take_if(|_| probe.memory::<Memory>().measured.is_some());
    let generation = probe.site.generation;
    let time = if generation.waits_are_free {
        PLANNED_TIME
    } else {
        PLANNED_TIME.min(probe.clock().to_device(generation.budget))
    };
    let Planned { sequences, all } =
        alphabet.plan(generation, probe.memory::<Memory>().shown, time);
    let mut sequences = generation.fill(sequences, alphabet.sequences(generation));
    runner.run(probe, &mut property, &mut sequences).await?;

    let [in_force, gone] = [Expectation::InForce, Expectation::Gone]
        .map(|wanted| property.reads.iter().filter(|&&read| read == wanted).count());
    let times = alphabet.times.len() + usize::from(alphabet.long.is_some());
    let covered = probe.memory::<Memory>().shown.out_of(all, "wrong timers");
    let note = format!(
        "{} sequences with {times} valid times; the setpoint had to be in force in {in_force} reads, and gone in {gone}; with the fixed checks, {covered}",
        runner.played()
    );
    runner.outcome(Coverage {
        ruled_out: property.shown.ruled_out(),
        note,
        if_none: Stop::not_shown("no sequence that was played could show a wrong timer"),
    })
}

/// The writes that the device and the bounds allow.
fn alphabet(probe: &Probe, property: &DisplayProperty) -> Result<Alphabet, Stop> {
    let (live, timing) = (&property.live, property.timing);
    let (control, timer) = (&live.control, live.timer);
    probe.may_write(timer.point, timing.short)?;
    let is_allowed = |id, value| {
        probe.may_write(id, value).is_ok()
            && probe.profile[id].must_take(value, probe.version)
            && probe.profile[id].can_show(value)
    };
    // No other level may stand under so long a valid time.
    let time = (LONG_TIME + timing.tolerance).div_duration_f64(timer.unit).ceil();
    let level = control.neutral() * NEARLY_FREE / 100.0;
    let may_be_long = live.base.is_some()
        && is_allowed(timer.point, time)
        && is_allowed(live.setpoint.write, live.value(level));
    let double = Some(timing.short * 2.0).filter(|&time| is_allowed(timer.point, time));
    Ok(Alphabet {
        rules: timing.rules(control.timeout()),
        times: [timing.short].into_iter().chain(double).collect(),
        levels: live.levels[..2].into(),
        has_watchdog: control.watchdog().is_some(),
        long: may_be_long.then_some((time, level)),
    })
}
