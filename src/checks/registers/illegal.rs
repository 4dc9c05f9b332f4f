//! The values just beyond a point's range.

use crate::codec::Kind;
use crate::probe::Probe;
use crate::profile::{PointId, Range};

/// How far past a range of ratios to go.
const NARROW_MARGIN: f64 = 0.05;

/// The illegal values to try on a point, each with the name of its side.
pub fn illegal_values(probe: &Probe, id: PointId) -> Vec<(&'static str, f64)> {
    let point = &probe.profile[id];
    let range = point.limits(probe.version).unwrap_or(Range::ALL);
    let resolution = point.format.resolution();
    let is_narrow = range.max - range.min <= 2.0 && point.values.is_empty() && resolution < 1.0;
    let margin = |edge: f64| {
        let least =
            if is_narrow { NARROW_MARGIN } else { (edge.abs() / 10_000.0).round().max(1.0) };
        if resolution > 0.0 { (least / resolution).ceil() * resolution } else { least }
    };
    let mut illegal =
        vec![("above", range.max + margin(range.max)), ("below", range.min - margin(range.min))];
    let middle = |gap: &Range| point.format.nearest(gap.min.midpoint(gap.max));
    illegal.extend(point.on_write.gaps.iter().map(|gap| ("between", middle(gap))));
    illegal.retain(|&(_, value)| point.can_show(value));
    illegal.extend(
        (point.format.kind == Kind::F32 && !point.on_write.off_when_missing)
            .then_some(("nan", f64::NAN)),
    );
    illegal
}
