//! A step response with its band, or a curve through its points. An older one may lie under it.

use maud::{Markup, PreEscaped, html};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::page;
use crate::model::response::Response;

const SIZE: (u32, u32) = (900, 280);
const FONT: (&str, u32) = ("sans-serif", 16);
const BAND: RGBColor = RGBColor(0xD9, 0xEF, 0xE0);
const GRID: RGBColor = RGBColor(0xE8, 0xEB, 0xEF);
const CURVE: RGBColor = RGBColor(0x1B, 0x73, 0x40);
const OLD: RGBColor = RGBColor(0xC2, 0x41, 0x0C);
/// A page needs none, and without it the page names no address at all.
const NAMESPACE: &str = " xmlns=\"http://www.w3.org/2000/svg\"";
/// A report that someone has edited may hold anything.
const LARGEST: f64 = 1e9;

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

fn colour_of(column: &str) -> RGBColor {
    match column {
        "setpoint" => RGBColor(0x56, 0x61, 0x70),
        "computed" => RGBColor(0x7A, 0xA7, 0xE0),
        "available" => RGBColor(0xD9, 0xA4, 0x00),
        _ => RGBColor(0x1C, 0x24, 0x30),
    }
}

/// Each column but the first, with its samples.
fn series(response: &Response) -> Vec<(&str, Vec<(f64, f64)>)> {
    let samples = |place: usize| {
        let sample = |row: &Vec<Option<f64>>| row.first().copied()?.zip(row.get(place).copied()?);
        let samples = response.rows.iter().filter_map(sample);
        Vec::from_iter(samples.filter(|&(x, y)| x.abs().max(y.abs()) < LARGEST))
    };
    let all = response.columns.iter().enumerate().skip(1);
    all.map(|(place, name)| (name.as_str(), samples(place)))
        .filter(|(_, samples)| !samples.is_empty())
        .collect()
}

pub fn figure(new: &Response, old: Option<&Response>) -> Markup {
    let mut picture = String::new();
    let is_drawn = draw(&mut picture, new, old).is_ok();
    let key =
        |RGBColor(red, green, blue), name| page::key(&format!("rgb({red},{green},{blue})"), name);
    html! {
        figure {
            figcaption { strong { (new.check) } ": " (new.name) }
            @if is_drawn { (PreEscaped(picture.replace(NAMESPACE, ""))) }
            p.dim {
                @for (name, _) in series(new) { (key(colour_of(name), name)) }
                @if new.band.is_some() { (key(BAND, "band around the final value")) }
                @if !new.curve.is_empty() { (key(CURVE, "curve")) }
                @if old.is_some() { (key(OLD, "old run")) }
            }
        }
    }
}

fn draw(picture: &mut String, new: &Response, old: Option<&Response>) -> Drawn {
    let both = || [Some(new), old].into_iter().flatten();
    let mut points = Vec::from_iter(both().flat_map(series).flat_map(|(_, samples)| samples));
    points.extend(both().flat_map(curve));
    let left = points.first().map_or(0.0, |&(x, _)| x);
    points.extend(new.band.into_iter().flatten().map(|y| (left, y.clamp(-LARGEST, LARGEST))));
    let across = axis(points.iter().map(|&(x, _)| x), 0.02, 0.01);
    let up = axis(points.iter().map(|&(_, y)| y), 0.08, 4.0);
    let area = SVGBackend::with_string(picture, SIZE).into_drawing_area();
    let mut chart = ChartBuilder::on(&area)
        .margin(12)
        .x_label_area_size(44)
        .y_label_area_size(62)
        .build_cartesian_2d(across.clone(), up)?;
    if let Some([low, high]) = new.band {
        let corners = [(across.start, low), (across.end, high)];
        chart.draw_series([Rectangle::new(corners, BAND.filled())])?;
    }
    let label = |value: &f64| ((value * 1000.0).round() / 1000.0 + 0.0).to_string();
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .y_labels(6)
        .label_style(FONT)
        .x_label_formatter(&label)
        .y_label_formatter(&label)
        .x_desc(new.columns.first().cloned().unwrap_or_default())
        .y_desc(&new.scale)
        .draw()?;
    chart.draw_series(LineSeries::new(curve(new), CURVE.stroke_width(2)))?;
    for (name, samples) in series(new) {
        draw_samples(&mut chart, new, samples, colour_of(name))?;
    }
    if let Some(old) = old {
        chart.draw_series(DashedLineSeries::new(curve(old), 6, 4, OLD.stroke_width(2)))?;
        // What the plant did, or else what its controller did.
        let mut all = series(old);
        all.retain(|(name, _)| ["computed", "measured"].contains(name));
        all.pop().map_or(Ok(()), |(_, samples)| draw_samples(&mut chart, old, samples, OLD))?;
    }
    area.present()
}

fn curve(response: &Response) -> Vec<(f64, f64)> {
    let corners = response.curve.iter().filter(|[x, y]| x.abs().max(y.abs()) < LARGEST);
    corners.map(|&[x, y]| (x, y)).collect()
}

fn draw_samples(
    chart: &mut Chart<'_, '_>,
    of: &Response,
    samples: Vec<(f64, f64)>,
    colour: RGBColor,
) -> Drawn {
    let is_step = of.columns.first().is_some_and(|first| first == "seconds");
    let size = if colour == colour_of("computed") { 6 } else { 3 };
    if is_step {
        chart.draw_series(LineSeries::new(samples, colour.stroke_width(2))).map(drop)
    } else {
        let dots = samples.into_iter().map(|at| Circle::new(at, size, colour.filled()));
        chart.draw_series(dots).map(drop)
    }
}

/// The range of an axis. `least` keeps noise from looking like movement.
fn axis(
    values: impl Iterator<Item = f64> + Clone,
    margin: f64,
    least: f64,
) -> std::ops::Range<f64> {
    let low = values.clone().reduce(f64::min).unwrap_or_default();
    let high = values.reduce(f64::max).unwrap_or_default();
    let spare = ((high - low) * margin).max((least - (high - low)) / 2.0);
    low - spare..high + spare
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_has_a_margin_and_a_least_length() {
        assert_eq!(axis([0.0, 100.0].into_iter(), 0.1, 10.0), -10.0..110.0);
        assert_eq!(axis([50.0].into_iter(), 0.1, 10.0), 45.0..55.0);
    }
}
