//! One curtailment as a picture: limit, power and available power in one unit, against the clock.

use std::time::Duration;

use itertools::Itertools;
use maud::{Markup, html};

use super::page::key;
use super::timeline::round_step;
use crate::codec::quantity;
use crate::model::{Calendar, PowerChart, PowerSample};

const LEFT: f64 = 72.0;
const RIGHT: f64 = 876.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = 202.0;
const POWER: &str = "#1c2430";
const LIMIT: &str = "#2457a6";
const AVAILABLE: &str = "#d9a400";
const EXCESS: &str = "#f3b4b0";
const GRID: &str = "#e8ebef";
/// The seconds between two marks of the clock.
const STEPS: [f64; 14] =
    [1., 5., 15., 30., 60., 120., 300., 600., 900., 1800., 3600., 10_800., 21_600., 86_400.];
const MOST_MARKS: f64 = 9.0;

/// Turns the seconds of a chart into times of day.
pub struct ClockAxis<'a> {
    pub calendar: &'a Calendar,
    pub start: Duration,
    pub time_scale: f64,
}

impl ClockAxis<'_> {
    /// The round times between these seconds of the chart, each with its label.
    fn marks(&self, from: f64, until: f64) -> Vec<(f64, String)> {
        let start = self.start.as_secs_f64();
        let [from, until] = [from, until].map(|seconds| start + seconds / self.time_scale);
        let least = (until - from) / MOST_MARKS;
        let step = STEPS.into_iter().find(|&step| step >= least);
        let step = step.unwrap_or((least / 86_400.0).ceil() * 86_400.0);
        let part = match step {
            ..60.0 => 11..19,
            ..=3600.0 => 11..16,
            _ => 5..16,
        };
        let dates =
            (0..=MOST_MARKS as u8).map(|count| ((from / step).ceil() + f64::from(count)) * step);
        let mark = |date: f64| {
            let shown = self.calendar.show(Duration::try_from_secs_f64(date).ok()?);
            Some(((date - start) * self.time_scale, shown.get(part.clone())?.replace('T', " ")))
        };
        dates.filter(|&date| date <= until).filter_map(mark).collect()
    }
}

/// The unit of the axis, and how much of it one percent of nominal is.
fn unit_of(nominal: Option<f64>) -> (&'static str, f64) {
    match nominal {
        Some(watts) if watts >= 1e7 => ("MW", watts / 1e8),
        Some(watts) if watts >= 1e3 => ("kW", watts / 1e5),
        Some(watts) => ("W", watts / 100.0),
        None => ("%", 1.0),
    }
}

/// The outline of what lies above the limit.
fn excess(samples: &[PowerSample]) -> Vec<(f64, f64)> {
    let limited = samples.iter().filter_map(|it| Some((it.seconds, it.power, it.limit?)));
    let upper = limited.clone().map(|(at, power, limit)| (at, power.max(limit)));
    upper.chain(limited.rev().map(|(at, _, limit)| (at, limit))).collect()
}

pub fn figure(chart: &PowerChart, clock: &ClockAxis<'_>) -> Markup {
    let PowerChart { nominal, length, ref samples } = *chart;
    let (unit, per_level) = unit_of(nominal);
    let times = samples.iter().map(|sample| sample.seconds);
    let (from, until) = (times.clone().fold(0.0, f64::min), times.fold(length, f64::max));
    let levels = samples.iter().flat_map(|it| [Some(it.power), it.limit, it.available]).flatten();
    let amounts = levels.map(|level| level * per_level);
    let (low, high) =
        (amounts.clone().fold(0.0, f64::min), amounts.fold(per_level, f64::max) * 1.06);
    let x = |at: f64| (LEFT + (RIGHT - LEFT) * (at - from) / (until - from)).round();
    let y = |amount: f64| (BOTTOM - (BOTTOM - TOP) * (amount - low) / (high - low)).round();
    let points = |all: Vec<(f64, f64)>| {
        all.into_iter()
            .map(|(at, level)| format!("{},{}", x(at), y(level * per_level)))
            .dedup()
            .join(" ")
    };
    let series = |level: fn(&PowerSample) -> Option<f64>| {
        Vec::from_iter(samples.iter().filter_map(|sample| Some((sample.seconds, level(sample)?))))
    };
    let (mut limit, available) = (series(|it| it.limit), series(|it| it.available));
    if let (Some(&(_, first)), Some(&(_, last))) = (limit.first(), limit.last()) {
        limit.retain(|&(at, _)| at <= length);
        limit.insert(0, (0.0, first));
        limit.push((length, last));
    }
    let step = round_step((high - low) * 1.6);
    let heights = (0..10).map(|count| ((low / step).ceil() + f64::from(count)) * step + 0.0);
    html! { figure {
        svg viewBox="0 0 900 228" role="img" aria-label="The limit and the power over time" {
            polygon points=(points(excess(samples))) fill=(EXCESS) {}
            @for amount in heights.filter(|&amount| amount <= high) {
                line x1=(LEFT) x2=(RIGHT) y1=(y(amount)) y2=(y(amount)) stroke=(GRID) {}
                text x=(LEFT - 8.0) y=(y(amount) + 4.0) text-anchor="end" { (quantity(amount, unit)) }
            }
            @for (at, label) in clock.marks(from, until) {
                line x1=(x(at)) x2=(x(at)) y1=(TOP) y2=(BOTTOM + 4.0) stroke=(GRID) {}
                text x=(x(at)) y=(BOTTOM + 19.0) text-anchor="middle" { (label) }
            }
            polyline points=(points(available.clone())) fill="none" stroke=(AVAILABLE) stroke-width="4" {}
            polyline points=(points(limit)) fill="none" stroke=(LIMIT) stroke-width="4" stroke-dasharray="9 5" {}
            polyline points=(points(series(|it| Some(it.power)))) fill="none" stroke=(POWER) stroke-width="2" {}
        }
        p.dim {
            (key(POWER, "measured power")) (key(LIMIT, "limit"))
            @if !available.is_empty() { (key(AVAILABLE, "available power")) }
            (key(EXCESS, "excess"))
        }
    } }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clock_is_marked_at_round_times_of_its_zone() {
        let calendar = "Europe/Berlin".parse().unwrap();
        let start = Duration::from_secs(1_700_000_000);
        let marks = ClockAxis { calendar: &calendar, start, time_scale: 1.0 }.marks(0.0, 2000.0);
        assert_eq!((marks[0].clone(), marks.len()), ((100.0, "23:15".into()), 7));
    }

    #[test]
    fn only_what_is_above_the_limit_is_shaded() {
        let sample =
            |(seconds, limit, power)| PowerSample { seconds, limit, power, available: None };
        let samples = [(-1.0, None, 90.0), (1.0, Some(30.0), 80.0), (2.0, Some(30.0), 10.0)];
        assert_eq!(
            excess(&samples.map(sample)),
            [(1.0, 80.0), (2.0, 30.0), (2.0, 30.0), (1.0, 30.0)]
        );
    }
}
