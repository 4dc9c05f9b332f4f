//! The writes and readings of a timing or setpoint failure, decoded for a picture.

use serde::{Deserialize, Serialize};

use crate::model::{Exchange, Finding};
use crate::probe::Probe;
use crate::wire::{Request, Span};

const MOST_READINGS: usize = 400;

/// The writes and readings that led to a finding. Times are device seconds since the first exchange
/// of the counterexample.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Timeline {
    /// What the readings are of.
    pub point: String,
    pub unit: String,
    pub writes: Vec<(f64, String)>,
    /// The readings with their times. `None` is the sentinel, and the last reading is the one at
    /// fault.
    pub readings: Vec<(f64, Option<f64>)>,
    /// The start and the end of a time to mark, and what the documents allow then.
    pub window: (f64, f64, String),
    /// What the setpoint asks for, in the unit of the readings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asked: Option<f64>,
}

impl Timeline {
    /// The timeline of a finding. `None` for a finding that no write led to.
    pub(super) fn of(probe: &Probe, finding: &Finding) -> Option<Self> {
        let log = probe.log();
        let profile = &probe.profile;
        let first = *finding.exchanges.iter().min()?;
        let last = *finding.exchanges.iter().max()?;
        let story = log.between(first..last + 1);
        let origin = story.first()?.at.start;
        let seconds =
            |at: std::time::Duration| at.saturating_sub(origin).as_millis() as f64 / 1000.0;
        let named = profile.points.iter().find(|point| {
            Some(point.span.address) == finding.address
                && Some(&point.name) == finding.point.as_ref()
        });
        let point = finding.watched.as_deref().or(named)?;
        let write = |exchange: &Exchange| {
            let (span, data) = match Request::parse(exchange.request_pdu()).ok()? {
                Request::Read(_) => return None,
                Request::WriteMany { span, data } => (span, data),
                single => (single.span(), exchange.request_pdu().get(3..)?),
            };
            let written = profile.starting_at(span.table, span.address).map(|id| &profile[id]);
            let text = written.map_or(span.to_string(), |point| {
                match data.get(..point.span.byte_count()) {
                    Some(bytes) if !span.table.holds_bits() => {
                        format!("{} = {}", point.name, point.show_bytes(bytes))
                    }
                    _ => point.name.clone(),
                }
            });
            Some((seconds(exchange.at.start), text))
        };
        // A measurement's own format knows nothing of its scale factor.
        let survey = probe.surveyed().filter(|_| point.tier.is_none());
        let factor = point.scale_at.and_then(|address| profile.holding(address));
        let exponent = survey.zip(factor).and_then(|(survey, factor)| survey.number(factor));
        let scale = 10f64.powf(exponent.unwrap_or_default());
        let reading = |exchange: &Exchange| {
            Some((
                seconds(exchange.at.start),
                point.format.number(bytes_at(exchange, point.span)?).map(|number| number * scale),
            ))
        };
        let mut readings: Vec<_> = story.iter().filter_map(reading).collect();
        readings.drain(..readings.len().saturating_sub(MOST_READINGS));
        let last_write = story.iter().rfind(|exchange| exchange.is_write())?.at;
        let (from, until, meaning) = match finding.window {
            Some((during, meaning)) => (during.start, during.end, meaning),
            None if finding.watched.is_some() => {
                (last_write.start, last_write.end + probe.settle(), "time for the plant to follow")
            }
            None => (last_write.start, last_write.end + probe.tolerance, "time to take effect"),
        };
        let timeline = Self {
            point: point.label(),
            unit: point.unit.to_string(),
            writes: story.iter().filter_map(write).collect(),
            readings,
            window: (seconds(from), seconds(until), meaning.into()),
            asked: finding.asked,
        };
        Some(timeline).filter(|timeline| !timeline.readings.is_empty())
    }
}

fn bytes_at(exchange: &Exchange, span: Span) -> Option<&[u8]> {
    let (read, data) =
        exchange.read_data().filter(|(read, _)| read.contains(span) && !span.table.holds_bits())?;
    data.get(usize::from(span.address - read.address) * 2..)?.get(..span.byte_count())
}
