//! Plays the steps of an own test, or of its counterexample.

use std::time::Duration;

use async_trait::async_trait;

use super::reading::is_met;
use super::writer::{Wanted, Writer, points_of, require_allowed};
use crate::checks::property::{Failure, Played, Property};
use crate::model::{Answer, Finding, Operation};
use crate::probe::{Probe, Stop, require_no_new_rival};
use crate::profile::{PointId, format_duration};

const POLL: Duration = Duration::from_secs(1);

pub struct Player;

#[async_trait(?Send)]
impl Property for Player {
    /// The place of the step that failed.
    type Symptom = usize;

    async fn play(
        &mut self,
        probe: &mut Probe,
        steps: &[Operation],
    ) -> Result<Played<usize>, Stop> {
        let points = points_of(probe, steps).await?;
        let writes = Vec::from_iter(
            steps.iter().zip(&points).map(|(step, &id)| Wanted::of(probe, step, id)),
        );
        require_allowed(probe, writes.iter().flatten()).await?;
        let (mut writer, mut exchanges) = (Writer::default(), Vec::new());
        for (place, step) in steps.iter().enumerate() {
            let finding = match (step, &writes[place], points[place]) {
                (_, Some(wanted), _) => {
                    let (call, finding) = writer.write(probe, wanted).await?;
                    exchanges.push(call.exchange);
                    finding
                }
                (Operation::Expect { .. }, _, Some(id)) => {
                    let follows_a_write = steps[..place]
                        .iter()
                        .rfind(|it| it.is_write() || it.is_wait())
                        .is_some_and(Operation::is_write);
                    expect(
                        probe,
                        id,
                        step,
                        if follows_a_write { probe.tolerance } else { Duration::ZERO },
                    )
                    .await?
                }
                (Operation::Wait { .. }, ..) => probe.wait(step.waited()).await.map(|()| None)?,
                _ => return Err(Stop::misplaced(step)),
            };
            if let Some(finding) = finding {
                writer.require_untouched_timing(probe)?;
                return Ok(Played::Broken(Failure::new(
                    place,
                    &steps[..=place],
                    finding.shown_by(exchanges),
                )));
            }
        }
        Ok(Played::Held)
    }

    async fn play_again(
        &mut self,
        probe: &mut Probe,
        steps: &[Operation],
        _: &Failure<usize>,
    ) -> Result<Played<usize>, Stop> {
        if steps.iter().any(Operation::is_write) {
            probe.start_afresh().await?;
        }
        self.play(probe, steps).await
    }

    fn is_same(first: &usize, again: &usize) -> bool {
        first == again
    }
}

/// Judges one `expect`. `usual_patience` is the time that it may take if the step gives none.
async fn expect(
    probe: &mut Probe,
    id: PointId,
    step: &Operation,
    usual_patience: Duration,
) -> Result<Option<Finding>, Stop> {
    let Operation::Expect { reading, within_seconds, for_seconds, .. } = step else {
        return Err(Stop::misplaced(step));
    };
    let time = |seconds: f64| Duration::try_from_secs_f64(seconds).unwrap_or_default();
    let (patience, lasts) = (within_seconds.map_or(usual_patience, time), time(*for_seconds));
    let deadline = probe.now() + patience;
    let mut met_since = None;
    loop {
        let seen = probe.snapshot_scaled(&[id]).await?;
        require_no_new_rival(probe)?;
        if matches!(seen.answer(id), None | Some(Answer::Garbled)) {
            return Err(Stop::lacking(&seen, id));
        }
        let broken = |words: &str, time: Duration| {
            let due = reading.describe(&seen.profile[id].unit);
            let expected = if time.is_zero() {
                due
            } else {
                format!("{due} {words} {}", format_duration(time))
            };
            Ok(Some(seen.finding(id, expected)))
        };
        let end = match (is_met(reading, &seen, id), met_since) {
            (true, _) => *met_since.get_or_insert(seen.at.start) + lasts,
            // It may still settle, as a plant that swings does.
            (false, _) if seen.at.start < deadline => {
                met_since = None;
                deadline
            }
            (false, Some(_)) => return broken("for", lasts),
            (false, None) => return broken("within", within_seconds.map(time).unwrap_or_default()),
        };
        if met_since.is_some() && seen.at.start >= end {
            return Ok(None);
        }
        probe.wait_until(end.min(seen.at.start + POLL)).await?;
    }
}
