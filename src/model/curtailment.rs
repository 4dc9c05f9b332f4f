//! One time in which a client has limited the plant's power, as a report keeps it.

use serde::{Deserialize, Serialize};

use super::response::Measurement;

/// How many curtailments of a control or a server are listed. As many more are, if someone is at fault.
const MOST_ROWS: usize = 2000;
/// How many of them keep their chart. As many more do, if someone is at fault.
const MOST_CHARTS: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Compliance {
    Followed,
    Partly,
    NotFollowed,
    Lapsed,
    Refused,
    Unknown,
}

impl Compliance {
    pub fn name(self) -> &'static str {
        match self {
            Self::Followed => "followed",
            Self::Partly => "partly",
            Self::NotFollowed => "not-followed",
            Self::Lapsed => "lapsed",
            Self::Refused => "refused",
            Self::Unknown => "unknown",
        }
    }

    pub fn is_a_fault(self) -> bool {
        !matches!(self, Self::Followed | Self::Unknown)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curtailment {
    /// Null in a log without times.
    pub start: Option<String>,
    pub end: Option<String>,
    /// Null on a serial line and in a log.
    pub client: Option<String>,
    pub unit: u8,
    pub point: String,
    pub address: u16,
    /// In percent of nominal. Null for an absolute limit, if the nominal power is unknown.
    pub limit: Option<f64>,
    /// The seconds until the plant was first seen to keep to the limit.
    pub reached_after: Option<f64>,
    /// The energy above the limit. Null if no power was read.
    pub excess_wh: Option<f64>,
    pub verdict: Compliance,
    /// `device` or `client`. Null if the capture shows no fault of either.
    pub fault: Option<String>,
    /// The verdict's reason, in sentences.
    pub reason: String,
    /// The packet of the write that has started it.
    pub packet: u64,
    /// Its start, in device time since the first packet.
    pub seconds: f64,
    /// Only the page has it, since it would swell report.json.
    #[serde(skip)]
    pub chart: Option<PowerChart>,
}

#[derive(Clone, Debug, Default)]
pub struct PowerChart {
    /// The power that is 100 %, in watts. `None` where the device measures no power.
    pub nominal: Option<f64>,
    /// The seconds for which the limit was asked.
    pub length: f64,
    pub samples: Vec<PowerSample>,
}

/// One reading, with all values in percent of nominal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PowerSample {
    /// The device time since the curtailment's start. It is negative before that.
    pub seconds: f64,
    /// `None` before and after the curtailment.
    pub limit: Option<f64>,
    pub power: f64,
    pub available: Option<f64>,
}

/// A bounded list of curtailments.
#[derive(Clone, Debug, Default)]
pub struct Curtailments {
    pub rows: Vec<Curtailment>,
    pub left_out: u64,
    /// The slowest step response of each kind.
    pub slowest: Vec<Measurement>,
    charts: usize,
}

impl Curtailments {
    pub fn add(&mut self, mut row: Curtailment) {
        let room = if row.verdict.is_a_fault() { 2 } else { 1 };
        if self.rows.len() >= MOST_ROWS * room {
            return self.left_out += 1;
        }
        row.chart.take_if(|_| self.charts >= MOST_CHARTS * room);
        self.charts += usize::from(row.chart.is_some());
        self.rows.push(row);
    }

    pub fn measure(&mut self, new: Measurement) {
        let least = |measured: &Measurement| measured.value - measured.uncertainty;
        match self.slowest.iter_mut().find(|known| known.name == new.name) {
            Some(known) if least(&new) > least(known) => *known = new,
            Some(_) => {}
            None => self.slowest.push(new),
        }
    }
}

/// Joins several lists into one, in the order of time.
impl FromIterator<Self> for Curtailments {
    fn from_iter<Lists: IntoIterator<Item = Self>>(lists: Lists) -> Self {
        let (mut joined, mut rows) = (Self::default(), Vec::new());
        for list in lists {
            joined.left_out += list.left_out;
            list.slowest.into_iter().for_each(|measured| joined.measure(measured));
            rows.extend(list.rows);
        }
        rows.sort_by(|one, other| one.seconds.total_cmp(&other.seconds));
        rows.into_iter().for_each(|row| joined.add(row));
        joined
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_full_list_still_takes_a_fault_with_its_chart() {
        let row = |verdict: &str| {
            let fields = json!({ "unit": 1, "point": "P", "address": 0, "verdict": verdict, "reason": "", "packet": 1, "seconds": 0 });
            Curtailment {
                chart: Some(PowerChart::default()),
                ..serde_json::from_value(fields).unwrap()
            }
        };
        let mut list = Curtailments::default();
        (0..=MOST_ROWS).for_each(|_| list.add(row("followed")));
        list.add(row("not-followed"));
        let charts = list.rows.iter().filter(|row| row.chart.is_some()).count();
        assert_eq!((list.rows.len(), list.left_out, charts), (MOST_ROWS + 1, 1, MOST_CHARTS + 1));
    }
}
