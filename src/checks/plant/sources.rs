//! Which value governs: among the setpoints of one control, and beside other parties' limits.

use super::{Aim, ControlRun, Goal, Levels, Lever, Reading};
use crate::model::response::BAND;
use crate::model::{Finding, Sight};
use crate::probe::{Probe, Stop};
use crate::profile::{PointId, Sources};

/// How far above another party's limit our setpoint has to be, as a level.
const LEAST_ABOVE: f64 = 2.0 * BAND;
const ABOVE: f64 = 25.0;

/// Judges the stated rule on two setpoints, with each of them as the earlier write.
pub async fn stated_source_governs(
    probe: &mut Probe,
    run: &ControlRun,
) -> Result<Option<Finding>, Stop> {
    let control = &run.setpoint.control;
    let second =
        control.forms.get(1).ok_or(Stop::not_applicable("the control has one setpoint"))?;
    let other = Box::pin(ControlRun::of(probe, second.setpoint)).await?;
    for (earlier, later) in [(run, &other), (&other, run)] {
        later.acting(probe)?;
        let levels = Levels::of(probe, earlier)?;
        let overwrite = async |probe: &mut Probe, held: f64| {
            // The sign stays, since a new direction would move the plant under either setpoint.
            let wanted = if levels.acting.gauges.is_limit() { 100.0 } else { held / 10.0 };
            let free = later.setpoint.nearest(probe, wanted);
            let free =
                free.ok_or(Stop::not_safe("the check needs a setpoint that frees the plant"))?;
            Ok(vec![later.setpoint.set(probe, free).await?])
        };
        overwrite(probe, 0.0).await?;
        let finding = match control.sources {
            Some(Sources::Lowest) => levels.stays_after(probe, overwrite).await?,
            _ => levels.lets_go(probe, overwrite).await?,
        };
        if let Some(finding) = finding {
            let written = probe.label(later.setpoint.point());
            return Ok(Some(Finding {
                expected: format!("{}; {written} was written after it", finding.expected),
                ..finding
            }));
        }
    }
    Ok(None)
}

impl Levels<'_> {
    /// Judges that the plant keeps to a level whatever `write` asks for.
    async fn stays_after(
        &self,
        probe: &mut Probe,
        write: impl AsyncFn(&mut Probe, f64) -> Result<Vec<usize>, Stop>,
    ) -> Result<Option<Finding>, Stop> {
        self.in_turns(probe, async |probe, reading, _| {
            let Some(held) = self.hold(probe, reading).await? else { return Ok(None) };
            let writes = write(probe, reading.asked).await?;
            let leaving =
                Goal::new(probe, Aim::Leave { level: reading.seen, margin: self.margin() });
            let course =
                self.follow(probe, &Goal { patience: self.response_time(), ..leaving }).await?;
            let finding = || {
                self.finding(probe, &course, reading, true)
                    .shown_by([held].into_iter().chain(writes))
            };
            let sight = self.sight(&course, reading);
            Ok((sight != Sight::Unclear).then(|| (sight == Sight::Beyond).then(finding)))
        })
        .await
    }

    /// Judges that a setpoint above another party's limit does not take the plant past that.
    pub async fn yields(&self, probe: &mut Probe) -> Result<Option<Finding>, Stop> {
        self.in_turns(probe, async |probe, reading, _| {
            let (rival, limit) = self.lowest_rival(probe).await?;
            let level = self
                .setpoint
                .nearest(probe, (limit + ABOVE).min(100.0).round())
                .filter(|level| level - limit >= LEAST_ABOVE);
            let level = level.ok_or_else(|| {
                Stop::not_shown(format!(
                    "{} leaves no room for a higher setpoint",
                    probe.label(rival)
                ))
            })?;
            // A low setpoint comes first, which shows that any excess is within the device's control.
            let Some(low) = self.hold(probe, reading).await? else { return Ok(None) };
            let high = self.setpoint.set(probe, level).await?;
            // A site's own use may shift the gauge, as it did in the control run.
            let at_limit =
                Reading { asked: level, seen: limit + (reading.seen - reading.asked).max(0.0) };
            let passing =
                Goal::new(probe, Aim::Leave { level: at_limit.seen, margin: self.margin() });
            let course =
                self.follow(probe, &Goal { patience: self.response_time(), ..passing }).await?;
            if (self.lowest_rival(probe).await?.1 - limit).abs() > 1.0 {
                return Ok(None);
            }
            let most = self.acting.gauges.show(&probe.profile, self.acting.point, limit);
            let expected = format!(
                "at most {most} in {}, as {} allows, with a setpoint of {}",
                probe.label(self.acting.point),
                probe.label(rival),
                self.setpoint.show(probe, level)
            );
            match self.sight(&course, at_limit) {
                Sight::At => Ok(Some(None)),
                Sight::Beyond => Ok(Some(Some(
                    Finding { expected, ..self.finding(probe, &course, at_limit, true) }
                        .shown_by([low, high]),
                ))),
                Sight::Unclear => Err(Stop::not_shown(format!(
                    "the plant does not reach the limit in {} now",
                    probe.label(rival)
                ))),
            }
        })
        .await
    }

    /// The lowest of the other parties' limits, with its level.
    async fn lowest_rival(&self, probe: &mut Probe) -> Result<(PointId, f64), Stop> {
        let control = &self.setpoint.control;
        let rivals =
            control.lowest.as_ref().map(|lowest| lowest.rivals.clone()).unwrap_or_default();
        let (survey, seen) = (probe.survey().await?, probe.snapshot_scaled(&rivals).await?);
        let level = |id| {
            Some((
                id,
                control.level_at(&probe.profile, id, |id| seen.scaled(id).or(survey.scaled(id)))?,
            ))
        };
        let lowest = rivals
            .into_iter()
            .filter(|&id| seen.number(id).is_some())
            .filter_map(level)
            .min_by(|one, other| one.1.total_cmp(&other.1));
        lowest.ok_or(Stop::not_shown("no other party's limit has a value"))
    }
}
