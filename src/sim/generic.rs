//! What the rules of a profile need from a device that has no code of its own.

use super::Fault;
use super::resting::resting;
use super::values::{Behaviour, Values};
use crate::profile::{PointId, Profile, Range};

/// The share of the nominal power that a plant under no limit produces.
const SUNSHINE: f64 = 0.8;

pub struct Generic;

impl Behaviour for Generic {
    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        gated_power(values, &values.profile, id)
            .or_else(|| present_value(values, &values.profile, id))
    }
}

/// It follows at once.
fn gated_power(values: &Values, profile: &Profile, id: PointId) -> Option<f64> {
    let gates = || profile.gates.iter().filter(|gate| gate.power == id);
    let first = gates().next()?;
    let nominal = values.read(first.nominal);
    let commands = gates().filter(|gate| values.applied.contains_key(&gate.setpoint)).map(|gate| {
        let scale = if gate.is_relative { nominal / 100.0 } else { 1.0 };
        let excess = if values.has(Fault::Overshoots(gate.setpoint)) { 1.4 } else { 1.0 };
        values.in_effect(gate.setpoint) * scale * excess
    });
    let power = match first.two_way {
        true => commands.reduce(f64::min).unwrap_or_default(),
        false => commands.fold(nominal * SUNSHINE, f64::min),
    };
    Some(profile[id].ranges.required(None).unwrap_or(Range::ALL).nearest(values.moving(power)))
}

fn present_value(values: &Values, profile: &Profile, id: PointId) -> Option<f64> {
    let rule = profile.present_when.iter().find(|rule| rule.point == id)?;
    let is_active = rule.mode.is_met_by(Some(values.read(rule.mode.point)));
    Some(if is_active { resting(profile, id) } else { f64::NAN })
}
