//! What the generated writes may do with the points of SunSpec models.

use super::is_legacy;
use super::test_values::{LONG_TIME, is_time, may_be_swept};
use crate::checks::settings::{OwnSettings, Stated};
use crate::devices::sunspec::models::{SPECIFICATION, is_in_fixed_curve};
use crate::model::{Duty, Snapshot};
use crate::probe::Probe;
use crate::profile::{Point, PointId, Profile, Range, Tier};

/// The first id of the newer models, which stand beside the older ones for the same inverter.
const FIRST_NEW_MODEL: u16 = 700;

/// Each new model of a grid function, with the older ones for the same.
const FUNCTIONS: [(u16, &[u16]); 8] = [
    (705, &[126]),
    (706, &[132]),
    (707, &[129, 137, 139]),
    (708, &[130, 138, 140]),
    (709, &[135, 141, 143]),
    (710, &[136, 142, 144]),
    (711, &[127, 134]),
    (712, &[131]),
];

pub struct ModelSettings;

impl OwnSettings for ModelSettings {
    fn source(&self, _: &Profile) -> String {
        format!("{SPECIFICATION}, 6.5")
    }

    fn stated(&self, probe: &Probe, now: &Snapshot, id: PointId) -> Option<Stated> {
        let point = &probe.profile[id];
        let is_scale =
            probe.profile.points.iter().any(|other| other.scale_at == Some(point.span.address));
        let is_free = may_be_swept(point)
            && !is_scale
            && !probe.surveyed().is_some_and(|survey| is_in_fixed_curve(survey, id));
        if !is_free {
            return None;
        }
        now.number(id)?;
        let is_bench = probe.policy().is_bench();
        let stops_the_plant = probe
            .profile
            .controls
            .iter()
            .flat_map(|control| &control.stopped_by)
            .any(|stop| stop.point == id);
        // A short time would run out in mid-sequence.
        let is_reversion = is_time(point) && point.name.contains("Rvrt");
        let range = is_reversion.then_some(Range { min: 6.0 * LONG_TIME, max: 12.0 * LONG_TIME });
        let duty = if is_legacy(probe) { Duty::MayIgnore } else { Duty::MayRefuse };
        let is_harmless = !stops_the_plant && point.tier == Some(Tier::Write) && !is_time(point);
        (is_harmless || is_bench && !(stops_the_plant && point.is_quantity())).then_some(Stated {
            duty,
            range,
            keeps_value: stops_the_plant,
        })
    }

    fn are_twins(&self, one: &Point, other: &Point) -> bool {
        let is_new = |point: &Point| point.in_model.map(|fact| fact.model >= FIRST_NEW_MODEL);
        let are_alike = || {
            one.name == other.name
                || one.unit == other.unit
                    && (!one.unit.is_empty() || !one.is_quantity() && !other.is_quantity())
                || one.name.contains('[') && other.name.contains('[') && axis(one) == axis(other)
        };
        is_new(one).zip(is_new(other)).is_some_and(|(one, other)| one != other)
            && may_share_a_function(one, other)
            && are_alike()
    }
}

/// Whether two points may serve one function. The curves of two different functions have nothing in
/// common.
fn may_share_a_function(one: &Point, other: &Point) -> bool {
    let function = |point: &Point| {
        let model = point.in_model?.model;
        FUNCTIONS.iter().position(|(new, older)| *new == model || older.contains(&model))
    };
    function(one).zip(function(other)).is_none_or(|(one, other)| one == other)
}

/// What a point of a curve gives, in the words of either generation of models.
fn axis(point: &Point) -> Option<&'static str> {
    let name =
        point.name.rsplit('.').next()?.trim_end_matches(|letter: char| letter.is_ascii_digit());
    ["V", "Var", "W", "Hz"].into_iter().find(|axis| axis.eq_ignore_ascii_case(name))
}
