//! One curtailment while it goes on, and its row once it has ended.

use std::time::Duration;

use super::command::Asked;
use super::course::{Course, Unseen};
use super::doubt::Doubt;
use super::terms::Terms;
use crate::model::passive::ledger::Act;
use crate::model::passive::witness::{Fate, Write};
use crate::model::{Compliance, Curtailment, Finding, PowerChart, Snapshot};
use crate::profile::{Control, PointId, is_power};

const DEVICE: &str = "device";
const CLIENT: &str = "client";

/// A curtailment that has not ended.
#[derive(Clone)]
pub struct Open {
    /// The write that has started it.
    pub first: Act,
    pub last_write: Act,
    pub asked: Asked,
    /// When it was last given another value.
    pub changed_at: Duration,
    /// How often that has happened.
    pub changes: u64,
    /// The lowest level that it has had.
    pub lowest: Option<f64>,
    pub course: Course,
    /// The finding that the plant has stayed above it.
    pub finding: Option<Finding>,
    /// More sentences for its row.
    pub remarks: Vec<String>,
    /// A request of its client that has come after its time had run out.
    pub late_poll: Option<Act>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    ByAClient,
    Lapsed,
    /// This point reads another value than the client wrote.
    Replaced(PointId),
    EndOfCapture,
}

/// Where a row is made.
pub struct Setting<'a> {
    pub control: &'a Control,
    pub seen: &'a Snapshot,
    pub terms: &'a Terms,
    pub nominal: Option<f64>,
}

impl Open {
    pub fn new(first: Act, asked: Asked, course: Course) -> Self {
        Self {
            first,
            last_write: first,
            asked,
            changed_at: first.at.start,
            changes: 0,
            lowest: None,
            course,
            finding: None,
            remarks: Vec::new(),
            late_poll: None,
        }
    }

    pub fn remark(&mut self, sentence: String) {
        if !self.remarks.contains(&sentence) && self.remarks.len() < 3 {
            self.remarks.push(sentence);
        }
    }

    pub fn into_row(self, ending: Ending, end: Duration, setting: &Setting<'_>) -> Curtailment {
        let (verdict, fault, reason) = self.verdict(ending, end, setting);
        let mut sentences = vec![reason];
        sentences.extend(self.remarks.iter().cloned());
        if self.changes > 0 {
            sentences
                .push("The client kept changing the limit, and this is its lowest value.".into());
        }
        sentences.extend(match ending {
            Ending::Replaced(id) => Some(format!(
                "{} then read another value than the client had written.",
                setting.seen.profile[id].label()
            )),
            Ending::Lapsed if verdict != Compliance::Lapsed => {
                Some("Later its time ran out.".into())
            }
            Ending::EndOfCapture => Some("The capture ends before the limit does.".into()),
            _ => None,
        });
        let length = end.saturating_sub(self.first.at.start);
        let watts = setting.watts();
        let excess =
            self.course.excess().zip(watts).map(|(excess, watts)| (excess * watts / 100.0).round());
        let reached = self.course.reached_after().filter(|_| verdict != Compliance::NotFollowed);
        let row = setting.row(self.first, self.asked, self.lowest, verdict);
        let samples = self.course.samples.into_vec();
        let has_readings = samples.iter().any(|sample| sample.limit.is_some());
        Curtailment {
            end: setting.date_after(self.first, length),
            reached_after: reached.filter(|_| self.first.date.is_some()).map(tenths),
            excess_wh: excess.filter(|_| self.first.date.is_some()),
            fault: fault.map(String::from),
            reason: sentences.join(" "),
            chart: (has_readings && !length.is_zero()).then_some(PowerChart {
                nominal: watts,
                length: length.as_secs_f64(),
                samples,
            }),
            ..row
        }
    }

    fn verdict(
        &self,
        ending: Ending,
        end: Duration,
        setting: &Setting<'_>,
    ) -> (Compliance, Option<&'static str>, String) {
        if self.finding.is_some() {
            let (verdict, what) = match self.course.fault() {
                Compliance::Partly => {
                    (Compliance::Partly, "The plant moved, and then stayed above the limit.")
                }
                other => (other, "The plant did not move to the limit."),
            };
            let excuse = " A client that the capture lacks could be the cause.";
            let excuse = if setting.terms.sees_all { "" } else { excuse };
            return (verdict, Some(DEVICE), format!("{what}{excuse}"));
        }
        if ending == Ending::Lapsed {
            return (
                Compliance::Lapsed,
                Some(CLIENT),
                "The client did not renew the limit in time.".into(),
            );
        }
        match self.course.shows_it_followed(end) {
            Ok(()) if matches!(ending, Ending::Replaced(_)) => {
                let reason =
                    "The plant kept to the limit, but the capture does not show who ended it.";
                (Compliance::Unknown, None, reason.into())
            }
            Ok(()) => {
                (Compliance::Followed, None, "The plant came to the limit, and kept to it.".into())
            }
            Err(unseen) => (Compliance::Unknown, None, self.explain(unseen, setting)),
        }
    }

    fn explain(&self, unseen: Unseen, setting: &Setting<'_>) -> String {
        let Setting { control, seen, nominal, .. } = *setting;
        let gauge = control.effect.measured.first().copied();
        let is_read = |&id: &PointId| seen.number(id).is_some();
        match unseen {
            Unseen::NoPower if nominal.is_none() && control.effect.measured.iter().any(is_read) => {
                let point = control.effect.nominals.iter().find_map(|nominal| nominal.point());
                let advice = point.map(|id| format!(" {}", Doubt::Unread(id).explain(seen)));
                let advice = advice.unwrap_or_default();
                format!(
                    "The nominal power is not known.{advice} You can also give it with --set nominal-power=WATTS."
                )
            }
            Unseen::NoPower => gauge.map_or(
                "The client would have to read the plant's active power, with its scale factor."
                    .into(),
                |id| Doubt::Unread(id).explain(seen),
            ),
            Unseen::Doubt(doubt) => {
                format!("The plant was above the limit. {}", doubt.explain(seen))
            }
            Unseen::TooShort if self.first.date.is_none() => {
                "The log has no times, so it does not show how long the plant took.".into()
            }
            Unseen::TooShort => {
                "The power was not read for long enough. A plant may ramp slowly.".into()
            }
            Unseen::Stalled => {
                "The plant stood above the limit for some time. A cloud may have brought it down."
                    .into()
            }
            Unseen::TooLittlePower => "The plant had too little power to show the limit.".into(),
            Unseen::Silence(time) => {
                format!("The capture has no reading of the power for {} s.", time.as_secs())
            }
        }
    }
}

fn tenths(time: Duration) -> f64 {
    (time.as_secs_f64() * 10.0).round() / 10.0
}

impl Setting<'_> {
    /// The nominal power in watts, unless the control goes by a current.
    fn watts(&self) -> Option<f64> {
        let is_of_power = |&id: &PointId| {
            let unit = &self.seen.profile[id].unit;
            is_power(unit) || unit.starts_with('%')
        };
        self.nominal.filter(|_| self.control.effect.measured.iter().all(is_of_power))
    }

    /// The date at so much device time after a request.
    pub fn date_after(&self, act: Act, time: Duration) -> Option<String> {
        Some(self.terms.calendar.show(act.date? + time.div_f64(self.terms.time_scale)))
    }

    /// The row of a curtailment that has ended as it began.
    fn row(
        &self,
        write: Act,
        asked: Asked,
        level: Option<f64>,
        verdict: Compliance,
    ) -> Curtailment {
        let (point, start) =
            (&self.seen.profile[asked.setpoint], self.date_after(write, Duration::ZERO));
        Curtailment {
            end: start.clone(),
            start,
            client: write.client.address(),
            unit: self.terms.unit,
            point: point.name.clone(),
            address: point.span.address,
            limit: level.map(|level| (level * 1000.0).round() / 1000.0 + 0.0),
            reached_after: None,
            excess_wh: None,
            verdict,
            fault: None,
            reason: String::new(),
            packet: write.packet,
            seconds: write.at.start.as_millis() as f64 / 1000.0,
            chart: None,
        }
    }

    /// The row of a limit that the device has not taken.
    pub fn refused_row(&self, write: &Write, asked: Asked, level: Option<f64>) -> Curtailment {
        let (fault, what) = match write.fate {
            Fate::Refused(exception) if write.is_wrong => (
                CLIENT,
                format!("refused the write with {exception}, since it breaks the document's rules"),
            ),
            Fate::Refused(exception) => (DEVICE, format!("refused the write with {exception}")),
            _ => (DEVICE, "did not answer the write".into()),
        };
        Curtailment {
            fault: Some(fault.into()),
            reason: format!("The device {what}."),
            ..self.row(write.act, asked, level, Compliance::Refused)
        }
    }
}
