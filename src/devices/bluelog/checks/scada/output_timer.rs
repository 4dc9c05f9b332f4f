//! The 60 s timer of a wired output, as the timed checks see it.

use std::time::Duration;

use async_trait::async_trait;

use super::wire::{TIMEOUT, Wire};
use crate::checks::timers::{Alphabet, Due, Look, Timed, TimerProperty};
use crate::model::{Operation, TimerRules};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

/// The timers of these outputs. Each has a lane of its own, since none may disturb another.
pub fn timers_of(probe: &Probe, wires: &[Wire]) -> TimerProperty {
    let rules = TimerRules {
        period: TIMEOUT,
        unit: TIMEOUT,
        tolerance: probe.tolerance,
        same_time_restarts: false,
        may_revive: false,
        has_countdown: false,
    };
    let alphabet =
        Alphabet { rules, times: Vec::new(), levels: vec![1.0], has_watchdog: false, long: None };
    let output = |(lane, &wire)| Box::new(Output { wire, lane, alphabet: alphabet.clone() }) as _;
    TimerProperty::new(probe, wires.iter().enumerate().map(output).collect())
}

struct Output {
    wire: Wire,
    lane: usize,
    alphabet: Alphabet,
}

#[async_trait(?Send)]
impl Timed for Output {
    fn point(&self) -> PointId {
        self.wire.output
    }

    fn lane(&self) -> usize {
        self.lane
    }

    fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    fn stop(&self, probe: &Probe) -> Option<Operation> {
        Some(Operation::Write { address: probe.profile[self.wire.output].span.address, value: 0.0 })
    }

    async fn write(
        &self,
        probe: &mut Probe,
        operation: &Operation,
        _: Duration,
    ) -> Result<Vec<usize>, Stop> {
        Ok(vec![
            self.wire
                .write(probe, f64::from(matches!(operation, Operation::Setpoint { .. })))
                .await?
                .exchange,
        ])
    }

    async fn look(&self, probe: &mut Probe, _: Due) -> Result<Look, Stop> {
        let (is_in_force, read) = self.wire.look(probe).await?;
        let finding = self
            .wire
            .finding(probe, "", if is_in_force { "on" } else { "off" }.into())
            .shown_by([read.exchange]);
        Ok(Look { at: read.at, is_in_force: Some(is_in_force), finding, countdown: None })
    }
}
