//! Makes a user's writes, and keeps track of what the guard has added to them.

use std::collections::BTreeMap;
use std::time::Duration;

use super::points::{number_of, point_of};
use crate::codec::same;
use crate::link::Call;
use crate::model::{Answer, DueAnswer, Finding, Operation};
use crate::probe::{Probe, Stop, journal_point, keep_renewed};
use crate::profile::{ControlForm, PointId};

/// A write that a user has asked for.
pub struct Wanted {
    pub id: PointId,
    pub value: f64,
    pub answer: DueAnswer,
}

/// The point of each step, where it names one. All are found before the first is written.
pub async fn points_of(
    probe: &mut Probe,
    steps: &[Operation],
) -> Result<Vec<Option<PointId>>, Stop> {
    let survey = probe.survey().await?;
    let point = |step: &Operation| {
        let Some(name) = step.named_point() else { return Ok(None) };
        // A logger has units of many kinds, and a test is for those that have its points.
        let is_for_another = probe.roster.len() > 1
            && survey.profile.self_described.is_none()
            && survey.profile.named(name).is_empty();
        let id = point_of(&survey, step, name).map_err(|why| match is_for_another {
            true => Stop::not_applicable("no unit has all the points of the test"),
            false => Stop::inconclusive(why.to_string()),
        })?;
        probe.require_point(id).map(|()| Some(id))
    };
    steps.iter().map(point).collect()
}

impl Wanted {
    pub fn of(probe: &Probe, step: &Operation, id: Option<PointId>) -> Option<Self> {
        let (Operation::Set { value, answer, .. }, Some(id)) = (step, id) else { return None };
        Some(Self { id, value: number_of(&probe.profile[id], value).ok()?, answer: *answer })
    }
}

/// Stops if the guard would deny one of the writes, as far as reading can tell. A plant that is held by
/// someone else shows that only once its control has been read.
pub async fn require_allowed<'a>(
    probe: &mut Probe,
    writes: impl IntoIterator<Item = &'a Wanted>,
) -> Result<(), Stop> {
    for &Wanted { id, value, .. } in writes {
        if probe.profile[id].on_write.is_irreversible && !probe.policy().leaves_values {
            return Err(Stop::not_safe(format!(
                "a write to {} cannot be undone, so only `regcheck write --keep` sends it",
                probe.label(id)
            )));
        }
        probe.guard().judge_ahead(&[(id, value)])?;
        journal_point(probe, id).await?;
        probe.may_write(id, value)?;
    }
    Ok(())
}

#[derive(Default)]
pub struct Writer {
    /// The last value that each point was given, with when.
    written: BTreeMap<PointId, (f64, Duration)>,
    /// Whether a value is renewed under any timer that the user has not written. Else it is renewed only
    /// under one that the guard has shortened.
    holds_values: bool,
}

impl Writer {
    pub fn holding() -> Self {
        Self { holds_values: true, ..Self::default() }
    }

    /// Makes the write. The finding says that it was not answered as it had to be.
    pub async fn write(
        &mut self,
        probe: &mut Probe,
        wanted: &Wanted,
    ) -> Result<(Call, Option<Finding>), Stop> {
        let Wanted { id, value, answer } = *wanted;
        let profile = probe.profile.clone();
        let call = match profile[id].sync {
            Some(group) => {
                let members = Vec::from_iter(profile.ids_in(group));
                let now = probe.snapshot(&members).await?;
                let held = |member| {
                    if member == id { value } else { now.number(member).unwrap_or(f64::NAN) }
                };
                probe
                    .write_values(&Vec::from_iter(members.iter().map(|&it| (it, held(it)))))
                    .await?
            }
            None => probe.write(id, value).await?,
        };
        let due = match (&call.answer, answer) {
            (Answer::Written, DueAnswer::Refused) => Some("refused"),
            (Answer::Refused(_), DueAnswer::Accepted) => Some("accepted"),
            (Answer::Written | Answer::Refused(_), _) => None,
            (other, _) => {
                return Err(Stop::inconclusive(format!(
                    "the write to {} got {other}",
                    profile[id].label()
                )));
            }
        };
        if call.answer == Answer::Written {
            self.written.insert(id, (value, probe.now()));
            self.require_own_values(probe)?;
            self.renew_where_due(probe, id);
        }
        let finding = due.map(|due| {
            let expected = format!(
                "a write of {} to be {due}",
                profile[id].show_bytes(&profile[id].format.encode(value))
            );
            Finding::new(expected, call.answer.to_string())
                .at(&profile[id])
                .shown_by([call.exchange])
        });
        Ok((call, finding))
    }

    /// Stops if the guard has replaced a value of the user's. What follows would not be their test.
    fn require_own_values(&self, probe: &Probe) -> Result<(), Stop> {
        let records = probe.protection()?.records;
        let is_replaced = |(&id, &(value, _)): (&PointId, &(f64, Duration))| {
            let is_timer_or_setpoint =
                probe.profile.controls_with(id).next().is_some() && !probe.profile.is_trigger(id);
            (is_timer_or_setpoint
                && records
                    .last_written(id)
                    .is_some_and(|last| !last.is_nan() && !same(last, value)))
            .then_some(id)
        };
        match self.written.iter().find_map(is_replaced) {
            Some(id) => Err(Stop::not_safe(format!(
                "a test value has to end by itself within two minutes, so {} could not keep its value. Use a shorter time, or a limit of 99 %",
                probe.label(id)
            ))),
            None => Ok(()),
        }
    }

    fn is_under_our_timer(&self, probe: &Probe, form: &ControlForm) -> bool {
        let records = probe.protection().map(|protection| protection.records);
        form.timer().zip(records.ok()).is_some_and(|(timer, records)| {
            let is_changed = records
                .last_written(timer.point)
                .is_some_and(|last| !records.is_as_found(timer.point, last));
            is_changed && !self.written.contains_key(&timer.point)
        })
    }

    fn renew_where_due(&self, probe: &mut Probe, written: PointId) {
        let profile = probe.profile.clone();
        for form in profile.controls_with(written).flat_map(|control| &control.forms) {
            let is_timed_by_user =
                form.timer().is_some_and(|timer| self.written.contains_key(&timer.point));
            let is_due =
                self.holds_values && !is_timed_by_user || self.is_under_our_timer(probe, form);
            if self.written.contains_key(&form.setpoint) && (form.setpoint == written || !is_due) {
                keep_renewed(probe, form, is_due);
            }
        }
    }

    /// Stops if a value might have ended by now under the timer that was found. We have kept it in force,
    /// so the device is not to blame for that.
    pub fn require_untouched_timing(&self, probe: &Probe) -> Result<(), Stop> {
        let records = probe.protection()?.records;
        for (_, form) in
            probe.profile.forms().filter(|(_, form)| self.is_under_our_timer(probe, form))
        {
            let Some(timer) = form.timer() else { continue };
            let since = form.points().filter_map(|id| Some(self.written.get(&id)?.1)).max();
            let found = records.found(timer.point).and_then(|value| timer.lasts(value));
            if since
                .zip(found)
                .is_some_and(|(since, found)| probe.now() + probe.tolerance >= since + found)
            {
                let name = probe.label(timer.point);
                return Err(Stop::not_safe(format!(
                    "the test waits for the end of a long time in {name}. Let it write a time of two minutes at most"
                )));
            }
        }
        Ok(())
    }
}
