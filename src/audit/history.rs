//! The timeline of one control: who wrote what, when it lapsed, and what the plant did.

use std::time::Duration;

use crate::capture::Stamp;
use crate::model::observer::Reading;
use crate::model::passive::{Fate, Host, Lapse, Write};
use crate::model::plant::Gauge;
use crate::model::response::Response;
use crate::model::{Calendar, ControlEvent, ControlHistory, Snapshot};
use crate::profile::{Control, Nominal, PointId, Quantity};
use crate::wire::{Span, value_in};

/// How many events of a control are kept. Half of them are the first ones, and half the last.
const MOST_EVENTS: usize = 400;
const MOST_SAMPLES: usize = 600;
const COLUMNS: [&str; 5] = ["seconds", "setpoint", "computed", "measured", "available"];

pub struct History {
    control: Control,
    /// The points of the control, with its triggers.
    points: Vec<PointId>,
    events: Vec<Entry>,
    left_out: u64,
    /// The samples for the last three columns of the chart.
    series: [Option<Series>; 3],
    end: Duration,
}

struct Entry {
    /// The point and the client of a write. `None` for a lapse or a gap, across which no later
    /// write counts as a repeat.
    write: Option<(PointId, Host)>,
    what: String,
    /// What the plant is asked for from here on.
    level: Option<f64>,
    at: Duration,
    first: Stamp,
    last: Stamp,
    times: u64,
}

struct Series {
    point: PointId,
    samples: Vec<(f64, f64)>,
    /// The least time between two samples, in seconds. It grows with the capture.
    spacing: f64,
}

impl Series {
    fn add(&mut self, seconds: f64, value: impl FnOnce() -> Option<f64>) {
        if self.samples.last().is_none_or(|&(last, _)| seconds >= last + self.spacing) {
            self.samples.extend(value().map(|value| (seconds, value)));
        }
        if let [(first, _), .., (last, _)] = self.samples[..]
            && self.samples.len() > MOST_SAMPLES
        {
            self.spacing = (last - first) / (MOST_SAMPLES / 2) as f64;
            self.samples = self.samples.iter().copied().step_by(2).collect();
        }
    }
}

fn amount(nominal: Nominal, seen: &Snapshot) -> Option<f64> {
    nominal.amount(|id| seen.amount(id), |id| seen.number(id))
}

impl History {
    pub fn of(control: &Control) -> Self {
        let mut points = control.points();
        points.extend(control.triggers());
        let effect = &control.effect;
        let gauges =
            [effect.computed.or(control.shows), effect.measured.first().copied(), effect.available];
        let is_power = matches!(
            control.quantity,
            Quantity::PowerLimit | Quantity::Battery | Quantity::ReactivePower
        );
        let start = |point| Series { point, samples: Vec::new(), spacing: 0.0 };
        let series = gauges.map(|point| if is_power { point.map(start) } else { None });
        let (control, end) = (control.clone(), Duration::ZERO);
        Self { control, points, events: Vec::new(), left_out: 0, series, end }
    }

    pub fn write(
        &mut self,
        write: &Write,
        (span, data): (Span, &[u8]),
        stamp: Stamp,
        latest: &Snapshot,
    ) {
        for &(id, value) in &write.values {
            let point = &latest.profile[id];
            if !self.points.contains(&id) {
                continue;
            }
            let shown = value_in(point.span, span, data)
                .map_or("a part of a value".into(), |bytes| point.show_bytes(&bytes));
            let fate = match write.fate {
                Fate::Taken => String::new(),
                Fate::Refused(exception) => format!(", refused with {exception}"),
                Fate::Unanswered | Fate::Unknown => ", with no reply in the capture".into(),
            };
            let whole = self.control.form_of(id).and_then(|form| amount(form.nominal, latest));
            let taken = if write.fate == Fate::Taken { value } else { None };
            let level = taken.zip(whole).map(|(value, whole)| value / whole * 100.0);
            let what = format!("{} = {shown}{fate}", point.label());
            self.add(Some((id, write.act.client)), what, level, write.act.at.start, stamp);
        }
    }

    /// Records that a setpoint has lapsed. `now` is the exchange that has made it certain.
    pub fn lapse(&mut self, lapse: &Lapse, now: Stamp, ago: Duration) {
        if self.control.form_of(lapse.setpoint).is_some() {
            let what = if lapse.is_seen {
                "The setpoint is seen to have lapsed."
            } else {
                "The time of the setpoint runs out."
            };
            let then = Stamp { date: now.date.map(|date| date.saturating_sub(ago)), ..now };
            self.add(None, what.into(), self.control.quantity.free_level(), lapse.at, then);
        }
    }

    pub fn gap(&mut self, at: Duration, stamp: Stamp) {
        if !self.events.is_empty() {
            self.add(None, "Packets are missing from the capture.".into(), None, at, stamp);
        }
    }

    pub fn reading(&mut self, reading: &Reading<'_>) {
        let seen = reading.latest;
        self.end = seen.at.end;
        for series in self.series.iter_mut().flatten().filter(|series| reading.gives(series.point))
        {
            let id = series.point;
            series.add(seen.at.end.as_secs_f64(), || seen.amount(id));
        }
    }

    fn add(
        &mut self,
        write: Option<(PointId, Host)>,
        what: String,
        level: Option<f64>,
        at: Duration,
        stamp: Stamp,
    ) {
        let point = |write: Option<(PointId, Host)>| write.map(|(id, _)| id);
        let is_related = |entry: &&mut Entry| {
            write.is_none() || entry.write.is_none() || point(entry.write) == point(write)
        };
        let entry = Entry { write, what, level, at, first: stamp, last: stamp, times: 1 };
        match self.events.iter_mut().rfind(is_related) {
            Some(same) if same.write == write && same.what == entry.what => {
                (same.last, same.times) = (stamp, same.times + 1)
            }
            _ => self.events.push(entry),
        }
        if self.events.len() > MOST_EVENTS {
            self.left_out += self.events.remove(MOST_EVENTS / 2).times;
        }
        self.end = self.end.max(at);
    }

    /// The history as the report stores it. `None` if the capture shows nothing of it.
    pub fn stored(
        &self,
        unit: u8,
        latest: &Snapshot,
        calendar: &Calendar,
    ) -> Option<ControlHistory> {
        let has_samples = self.series.iter().flatten().any(|series| series.samples.len() > 1);
        let time = |stamp: Stamp| stamp.date.map(|date| calendar.show(date));
        let event = |entry: &Entry| ControlEvent {
            time: time(entry.first).unwrap_or_default(),
            seconds: entry.at.as_millis() as f64 / 1000.0,
            packet: entry.first.packet,
            client: entry.write.and_then(|(_, client)| client.address()),
            what: entry.what.clone(),
            times: entry.times,
            until: time(entry.last).filter(|_| entry.times > 1),
        };
        let control = latest.profile[self.control.forms.first()?.setpoint].label();
        (!self.events.is_empty() || has_samples && self.control.quantity == Quantity::PowerLimit)
            .then(|| ControlHistory {
                unit,
                events: self.events.iter().map(event).collect(),
                events_left_out: self.left_out,
                charts: self.charts(&control, unit, latest),
                control,
            })
    }

    /// The charts of the control: one in percent, and one in watts for what cannot be turned into
    /// that.
    fn charts(&self, control: &str, unit: u8, latest: &Snapshot) -> Vec<Response> {
        let row = |column: usize, (seconds, value): (f64, f64)| {
            let mut row = vec![None; COLUMNS.len()];
            [row[0], row[column]] =
                [seconds, value].map(|number| Some((number * 1000.0).round() / 1000.0));
            row
        };
        let steps = Vec::from_iter(
            self.events.iter().filter_map(|entry| Some((entry.at.as_secs_f64(), entry.level?))),
        );
        let ends = steps.iter().skip(1).map(|&(at, _)| at).chain([self.end.as_secs_f64()]);
        let (mut levels, mut amounts) = (Vec::new(), Vec::new());
        for (&(at, level), end) in steps.iter().zip(ends) {
            levels.extend([row(1, (at, level)), row(1, (end, level))]);
        }
        let whole = Gauge::default().nominal(&self.control, latest, None);
        for (column, series) in (2..).zip(&self.series) {
            let Some(series) = series else { continue };
            let is_percent = latest.profile[series.point].unit.starts_with('%');
            let whole = if is_percent { Some(100.0) } else { whole };
            let rows = series.samples.iter().map(|&(at, value)| {
                row(column, (at, whole.map_or(value, |whole| value / whole * 100.0)))
            });
            if whole.is_some() { levels.extend(rows) } else { amounts.extend(rows) }
        }
        let is_power = self.series.iter().any(Option::is_some);
        let scales = [
            if is_power { "% of nominal" } else { "level" },
            if self.control.quantity.is_reactive() { "var" } else { "W" },
        ];
        let chart = |(rows, scale): (Vec<_>, &str)| Response {
            check: control.into(),
            unit_id: unit,
            name: format!("unit {unit}"),
            columns: COLUMNS.map(String::from).into(),
            scale: scale.into(),
            rows,
            ..Response::default()
        };
        let scaled = [levels, amounts].into_iter().zip(scales);
        scaled.filter(|(rows, _)| !rows.is_empty()).map(chart).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rpc_profile;

    /// How often each entry has happened, after writes by these clients. `None` is a gap.
    fn entries(writes: impl IntoIterator<Item = Option<(u8, u32)>>) -> History {
        let profile = rpc_profile();
        let mut history = History::of(&profile.controls[0]);
        for write in writes {
            let Some((client, value)) = write else {
                history.gap(Duration::ZERO, Stamp::default());
                continue;
            };
            let write = Some((history.points[0], [127, 0, 0, client].into()));
            history.add(write, value.to_string(), None, Duration::ZERO, Stamp::default());
        }
        history
    }

    fn times(history: &History) -> Vec<u64> {
        history.events.iter().map(|entry| entry.times).collect()
    }

    #[test]
    fn only_the_same_write_of_the_same_client_is_a_repeat() {
        assert_eq!(times(&entries([(1, 60), (1, 60), (2, 60), (2, 30)].map(Some))), [2, 1, 1]);
        assert_eq!(times(&entries([Some((1, 60)), None, None, Some((1, 60))])), [1, 2, 1]);
    }

    #[test]
    fn a_long_history_keeps_its_first_and_its_last_events() {
        let history = entries((0..1000).map(|value| Some((1, value))));
        let kept = [0, 199, 200, 399].map(|place| &*history.events[place].what);
        assert_eq!((kept, history.left_out), (["0", "199", "800", "999"], 600));
    }

    #[test]
    fn a_long_series_is_thinned_over_its_whole_length() {
        let point = rpc_profile().ids().next().unwrap();
        let mut series = Series { point, samples: Vec::new(), spacing: 0.0 };
        (0..86_400).for_each(|second| series.add(second.into(), || Some(1.0)));
        assert!((MOST_SAMPLES / 2..=MOST_SAMPLES).contains(&series.samples.len()));
        assert!(series.samples.windows(2).all(|pair| pair[1].0 - pair[0].0 < 600.0));
        assert!(series.samples[0].0 == 0.0 && series.samples.last().unwrap().0 > 86_000.0);
    }
}
