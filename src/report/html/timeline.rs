//! A timeline as a picture: numbered writes, the allowed window, and the readings.

use itertools::{Itertools, chain};
use maud::{Markup, html};

use crate::codec::quantity;
use crate::run::Timeline;

const LEFT: f64 = 110.0;
const RIGHT: f64 = 880.0;
const TOP: f64 = 62.0;
const BOTTOM: f64 = 150.0;
/// The row of readings that hold no value.
const MISSING: f64 = 172.0;
const AXIS: f64 = 188.0;
const MARKER_WIDTH: f64 = 19.0;
const MOST_WRITES: usize = 30;

pub fn picture(timeline: &Timeline) -> Markup {
    let Timeline { point, unit, writes, readings, window: (from, until, meaning), asked } =
        timeline;
    let writes = &writes[writes.len().saturating_sub(MOST_WRITES)..];
    let end = readings.iter().map(|(at, _)| *at).fold(*until, f64::max).max(0.001) * 1.03;
    let x = |at: f64| (LEFT + (RIGHT - LEFT) * at / end).round();
    let values = || readings.iter().filter_map(|(_, value)| *value).chain(*asked);
    let low = values().reduce(f64::min);
    let high = values().reduce(f64::max);
    // Noise must not look like movement.
    let low = low
        .zip(high)
        .map(|(low, high)| if high - low < high * 0.05 && high > low { 0.0 } else { low });
    let y = |value: Option<f64>| match (value, low.zip(high)) {
        (Some(value), Some((low, high))) if high > low => {
            (BOTTOM - (BOTTOM - TOP) * (value - low) / (high - low)).round()
        }
        (Some(_), _) => (TOP + BOTTOM) / 2.0,
        (None, _) => MISSING,
    };
    let missing = readings.iter().map(|(_, value)| *value).find(Option::is_none);
    let levels = chain!(high, low).map(Some).chain(missing).dedup();
    // Writes in the same instant stand side by side.
    let markers = writes.iter().scan(f64::MIN, |next, (at, _)| {
        *next = x(*at).max(*next + MARKER_WIDTH);
        Some((x(*at), *next))
    });
    html! {
        svg viewBox="0 0 900 215" role="img" aria-label={ "Timeline of " (point) } {
            rect x=(x(*from)) y="40" width=((x(*until) - x(*from)).max(2.0)) height=(AXIS - 40.0) fill="#d9efe0" {}
            @let is_late = x(*until) > RIGHT / 2.0;
            text x=(x(if is_late { *until } else { *from })) y="52" text-anchor=(if is_late { "end" } else { "start" }) fill="#1b7340" { (meaning) }
            @for level in levels {
                line x1=(LEFT) x2=(RIGHT) y1=(y(level)) y2=(y(level)) stroke="#e8ebef" {}
                text x=(LEFT - 12.0) y=(y(level) + 4.0) text-anchor="end" { (level.map_or("missing".into(), |value| quantity(value, unit))) }
            }
            @if asked.is_some() {
                line x1=(LEFT) x2=(RIGHT) y1=(y(*asked)) y2=(y(*asked)) stroke="#2457a6" stroke-dasharray="6 4" {}
                text x=(RIGHT) y=(y(*asked) - 4.0) text-anchor="end" fill="#2457a6" { "setpoint: " (quantity(asked.unwrap_or_default(), unit)) }
            }
            @for (place, (at, marker)) in markers.enumerate() {
                path d={ "M" (marker) " 24L" (at) " 40V" (AXIS) } fill="none" stroke="#2457a6" {}
                circle cx=(marker) cy="16" r="9" fill="#2457a6" {}
                text x=(marker) y="20" text-anchor="middle" fill="#fff" { (place + 1) }
            }
            @for (place, (at, value)) in readings.iter().enumerate() {
                @let is_wrong = place + 1 == readings.len();
                circle cx=(x(*at)) cy=(y(*value)) r=(if is_wrong { 6 } else { 3 }) fill=(if is_wrong { "#b3261e" } else { "#1c2430" }) {}
            }
            line x1=(LEFT) x2=(RIGHT) y1=(AXIS) y2=(AXIS) stroke="#566170" {}
            @for at in ticks(end) { text x=(x(at)) y=(AXIS + 17.0) text-anchor="middle" { (quantity(at, "s")) } }
        }
        p.dim {
            "Dots are readings of " (point) "; the red one breaks the rule. Writes: "
            @for (place, (at, what)) in writes.iter().enumerate() { b { (place + 1) } " " (what) " at " (quantity(*at, "s")) ". " }
        }
    }
}

/// The shortest round step of which fewer than ten make this length.
pub fn round_step(length: f64) -> f64 {
    let power = 10f64.powf((length / 10.0).log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
    steps.into_iter().find(|step| length / step < 10.0).unwrap_or(10.0 * power)
}

/// The round times to mark on the axis, at most ten.
fn ticks(end: f64) -> impl Iterator<Item = f64> {
    let step = round_step(end);
    (0..=10).map(move |count| f64::from(count) * step).filter(move |&at| at <= end)
}
