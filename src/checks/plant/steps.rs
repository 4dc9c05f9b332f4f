//! The steps beside a setpoint's switches: the stop of its direction, and its commit.

use super::{Aim, Course, Goal, Levels, Lever, Reading, move_switch};
use crate::model::{Finding, Sight};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;
use crate::safety::Departure;

impl Levels<'_> {
    /// Judges that the plant gives nothing while the direction says stop.
    pub async fn stops(&self, probe: &mut Probe) -> Result<Option<Finding>, Stop> {
        let direction = self.setpoint.form.direction;
        let stop = direction.and_then(|direction| Some((direction.point, direction.stop?)));
        let (point, stop) = stop
            .ok_or(Stop::not_applicable("the direction register has no value that means stop"))?;
        let at_rest =
            Reading { asked: 0.0, seen: self.acting.swing.level_at(self.acting.point, 0) };
        self.in_turns(probe, async |probe, reading, _| {
            let Some(write) = self.hold(probe, reading).await? else { return Ok(None) };
            let stopping = move_switch(probe, point, stop).await?;
            let course = self.follow(probe, &self.reach(probe, at_rest)).await?;
            let finding = || {
                let finding = self.finding(probe, &course, at_rest, true).at(&probe.profile[point]);
                let rest = self.acting.gauges.show(&probe.profile, self.acting.point, at_rest.seen);
                let expected = format!(
                    "about {rest} in {}, with the direction at {}",
                    probe.label(self.acting.point),
                    probe.profile[point].show(stop)
                );
                Finding { expected, ..finding }.shown_by([write].into_iter().chain(stopping))
            };
            Ok(Some((self.sight(&course, at_rest) != Sight::At).then(finding)))
        })
        .await
    }

    /// Judges that a change does nothing until it is committed.
    pub async fn waits_for_commit(&self, probe: &mut Probe) -> Result<Option<Finding>, Stop> {
        let setpoint = self.setpoint;
        let change = setpoint.control.committed_change(&setpoint.form);
        let (point, off) = change
            .ok_or(Stop::not_applicable("no setting that regcheck may change needs the commit"))?;
        self.in_turns(probe, async |probe, reading, _| {
            let Some(write) = self.hold(probe, reading).await? else { return Ok(None) };
            // Either change would free the plant, which no weather can mimic.
            let free =
                setpoint.nearest(probe, if self.acting.gauges.is_limit() { 100.0 } else { 0.0 });
            let value = off.or(free.map(|level| setpoint.value(probe, level)));
            let value =
                value.ok_or(Stop::not_safe("the check needs a setpoint that frees the plant"))?;
            let course = self.uncommitted(probe, (point, value), reading).await;
            probe.end_departures();
            let (change, course) = course?;
            probe.write_step(point, value).await?;
            let finding = || {
                let finding = self.finding(probe, &course, reading, true).at(&probe.profile[point]);
                let expected = format!(
                    "{}, since the change of {} was not committed",
                    finding.expected,
                    probe.label(point)
                );
                Finding { expected, ..finding }.shown_by([write, change])
            };
            let sight = self.sight(&course, reading);
            Ok((sight != Sight::Unclear).then(|| (sight == Sight::Beyond).then(finding)))
        })
        .await
    }

    /// Makes a write without its commit, and gives the plant the time to follow it.
    async fn uncommitted(
        &self,
        probe: &mut Probe,
        (point, value): (PointId, f64),
        reading: Reading,
    ) -> Result<(usize, Course), Stop> {
        // The writes that lead up to it get their commits.
        probe.prepare_write(point, value).await?;
        probe.begin_departure(Departure::Uncommitted)?;
        let change = probe.write_step(point, value).await?;
        let leaving = Goal::new(probe, Aim::Leave { level: reading.seen, margin: self.margin() });
        let goal = Goal { patience: self.response_time(), ..leaving };
        Ok((change, self.follow(probe, &goal).await?))
    }
}
