//! The fixed scripts that any timeout shares. On hardware every second here is a real one.

use super::timing::Timing;
use crate::checks::property::Sequence;
use crate::checks::timers::polls;
use crate::model::Operation::{self, Read, Setpoint, ValidTime};
use crate::profile::Renewal;

/// The start of each script: the valid time, a setpoint, and a read that sees it in force.
pub fn opening(timing: Timing, level: f64) -> Sequence {
    let time = timing.is_written.then_some(ValidTime { value: timing.short });
    time.into_iter().chain([Setpoint { value: level }, Read]).collect()
}

/// A script that renews part-way, and then reads between the deadline that was and the one that
/// must now be.
pub fn renewal_script(timing: Timing, renewal: Renewal, level: f64, attempt: usize) -> Sequence {
    let mut script = opening(timing, level);
    let (write, old_deadline) = match renewal {
        Renewal::Setpoint => (Setpoint { value: level }, timing.period),
        Renewal::Write(_) | Renewal::Change(_) => (Operation::Watchdog, timing.period),
        // Past the new valid time counted from the setpoint, which is where a timer left running ends.
        Renewal::NewLength => (ValidTime { value: timing.short * 2.0 }, timing.period * 2),
        Renewal::AnyRequest => {
            return script.into_iter().chain(polls(3, timing.period / 2)).collect();
        }
    };
    let is_watchdog = write == Operation::Watchdog;
    // The window is the gap less two tolerances. Only the watchdog's script grows with the gap.
    let gap = if is_watchdog && attempt == 0 {
        timing.tolerance * 2 + timing.period / 6
    } else {
        timing.period * 2 / 3
    };
    let until_old_deadline = (old_deadline + timing.clearance()).saturating_sub(gap);
    script.extend([Operation::wait(gap), write]);
    script.extend((renewal == Renewal::Setpoint).then_some(Read));
    script.extend([Operation::wait(until_old_deadline), Read]);
    if is_watchdog {
        script.extend([Operation::wait(gap), Read]);
    }
    script
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    #[test]
    fn a_script_writes_no_valid_time_that_cannot_be_set() {
        let script =
            renewal_script(Timing::given(seconds(300), seconds(5)), Renewal::Setpoint, 40.0, 0);
        assert_eq!(script[..2], [Setpoint { value: 40.0 }, Read]);
        let waits =
            Vec::from_iter(script.iter().map(Operation::waited).filter(|wait| !wait.is_zero()));
        assert_eq!(waits, [seconds(200), seconds(211) / 2]);
    }
}
