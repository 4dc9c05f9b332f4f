//! What the generated writes may do with the points of SunSpec models.

use super::sweep::{LONG_TIME, is_time, may_be_swept};
use super::{is_in_fixed_curve, is_legacy};
use crate::checks::settings::{OwnSettings, Stated};
use crate::devices::sunspec::models::SPECIFICATION;
use crate::model::{Duty, Snapshot};
use crate::probe::Probe;
use crate::profile::{Point, PointId, Profile, Range, Tier};

/// The models from here on stand beside the older ones, for the same inverter.
const FIRST_NEW_MODEL: u16 = 700;

pub struct ModelSettings;

impl OwnSettings for ModelSettings {
    fn source(&self, _: &Profile) -> String {
        format!("{SPECIFICATION}, 6.5")
    }

    fn stated(&self, probe: &Probe, now: &Snapshot, id: PointId) -> Option<Stated> {
        let point = &probe.profile[id];
        let here = now.number(id).filter(|_| {
            may_be_swept(point)
                && !probe.surveyed().is_some_and(|survey| is_in_fixed_curve(survey, id))
        })?;
        let is_bench = probe.link.guard.policy.is_bench();
        let stops_the_plant = probe
            .profile
            .controls
            .iter()
            .flat_map(|control| &control.stopped_by)
            .any(|stop| stop.point == id);
        // A short time would run out in mid-sequence.
        let range =
            is_time(point).then_some(Range { min: here + LONG_TIME, max: here + 2.0 * LONG_TIME });
        let duty = if is_legacy(probe) { Duty::MayIgnore } else { Duty::MayRefuse };
        (!stops_the_plant && (is_bench || point.tier == Some(Tier::Write) && range.is_none()))
            .then_some(Stated { duty, range })
    }

    fn are_twins(&self, one: &Point, other: &Point) -> bool {
        let is_new = |point: &Point| point.in_model.map(|fact| fact.model >= FIRST_NEW_MODEL);
        let are_alike = || {
            one.name == other.name
                || one.unit == other.unit
                    && (!one.unit.is_empty() || !one.is_quantity() && !other.is_quantity())
                || one.name.contains('[') && other.name.contains('[')
        };
        is_new(one).zip(is_new(other)).is_some_and(|(one, other)| one != other) && are_alike()
    }
}
