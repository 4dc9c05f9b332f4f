//! The points of one unit, as some replies gave them.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::Interval;
use super::availability::{Availability, Count};
use super::exchange::Answer;
use super::finding::Finding;
use crate::codec::{Value, is_unfilled, scaled};
use crate::profile::{Edition, PointId, PointMap, Presence, Profile, prefix_of};

#[derive(Clone)]
pub struct Snapshot {
    pub at: Interval,
    pub profile: Arc<Profile>,
    pub edition: Edition,
    /// What each point has read. It is shared, since every check takes a copy of the survey.
    pub(super) samples: Rc<PointMap<Decoded>>,
}

#[derive(Clone)]
pub(super) struct Decoded {
    /// The whole reply, which the points of one read share.
    pub reply: Rc<Answer>,
    pub exchange: usize,
    /// Where the point's own bytes are in the reply.
    pub bytes: std::ops::Range<usize>,
    pub value: Option<Value>,
    pub is_blank: bool,
    /// Whether all its bytes are 00, or all are FF.
    pub is_unfilled: bool,
    /// Its bytes as a number, if it is no text, and the first exchange of those in a row that gave them.
    pub bits: Option<u64>,
    pub same_since: usize,
}

impl Snapshot {
    pub fn empty(profile: Arc<Profile>, edition: Edition, now: Duration) -> Self {
        Self { at: Interval { start: now, end: now }, profile, edition, samples: Rc::default() }
    }

    /// Takes in the points of a later snapshot.
    pub fn extend(&mut self, later: Self) {
        let samples = Rc::make_mut(&mut self.samples);
        for (id, sample) in Rc::unwrap_or_clone(later.samples).iter_mut() {
            *samples.slot(id) = Some(sample.clone());
        }
        self.edition = later.edition;
    }

    /// The points that gave data, in the order of the profile.
    pub fn ids_with_data(&self) -> impl Iterator<Item = PointId> {
        self.samples.ids().filter(|&id| self.bytes(id).is_some())
    }

    /// The answer to the read that the point was in.
    pub fn answer(&self, id: PointId) -> Option<&Answer> {
        self.samples.get(id).map(|sample| &*sample.reply)
    }

    /// Whether it was read, and holds its type's mark for no value.
    pub fn is_blank(&self, id: PointId) -> bool {
        self.samples.get(id).is_some_and(|sample| sample.is_blank)
    }

    #[inline]
    pub fn value(&self, id: PointId) -> Option<Value> {
        self.samples.get(id)?.value
    }

    /// Decodes the same bytes by a profile that differs only in its scales and word orders.
    pub fn reinterpret(&mut self, profile: Arc<Profile>) {
        for (id, sample) in Rc::make_mut(&mut self.samples).iter_mut() {
            let bytes = sample.reply.data().and_then(|data| data.get(sample.bytes.clone()));
            let format = profile[id].format;
            if let Some(bits) = bytes.and_then(|bytes| format.bits(bytes)) {
                (sample.value, sample.bits) = (format.value_of(bits, sample.is_blank), None);
            }
        }
        self.profile = profile;
    }

    #[inline]
    pub fn bytes(&self, id: PointId) -> Option<&[u8]> {
        let sample = self.samples.get(id)?;
        sample.reply.data()?.get(sample.bytes.clone())
    }

    #[inline]
    pub fn number(&self, id: PointId) -> Option<f64> {
        self.value(id)?.number()
    }

    /// Whether the method or the activation that a setting needs is on.
    pub fn selects(&self, id: PointId) -> bool {
        let when = self.profile[id].on_write.when.as_ref();
        when.is_none_or(|when| when.is_met_by(self.number(when.point)))
    }

    /// A point's value, with its scale factor as this same snapshot has it, since a measurement's
    /// may move.
    pub fn scaled(&self, id: PointId) -> Option<f64> {
        let point = &self.profile[id];
        let has_scale = point.scale_at.is_some() && point.tier.is_none();
        if has_scale { Some(scaled(self.number(id)?, self.exponent(id)?)) } else { self.number(id) }
    }

    /// What the point's scale factor reads.
    fn exponent(&self, id: PointId) -> Option<i8> {
        let factor = self.profile.holding(self.profile[id].scale_at?)?;
        Some(self.number(factor)?.clamp(-10.0, 10.0) as i8)
    }

    /// The profile with the scale that each of its writable points has now, if it names any point for that.
    pub fn with_own_scales(&self) -> Option<Arc<Profile>> {
        let is_scaled = |point: &crate::profile::Point| {
            point.tier.and(point.scale_at).is_some() && point.in_model.is_none()
        };
        self.profile.points.iter().any(is_scaled).then(|| self.with_scales().into_shared())
    }

    /// Gives each writable point its scale, so that test values and bounds are in its own unit.
    /// One whose scale is not known is never written.
    pub fn with_scales(&self) -> Profile {
        let mut profile = (*self.profile).clone();
        for point in profile.points.iter_mut().filter(|point| point.tier.is_some()) {
            let exponent = |address| {
                self.number(self.profile.holding(address)?)
                    .filter(|exponent| exponent.abs() <= 10.0)
            };
            match point.scale_at.map(exponent) {
                Some(Some(exponent)) => point.format.exponent = exponent as i8,
                Some(None) => point.tier = None,
                None => {}
            }
        }
        profile
    }

    /// A point's value in watts, volts, amperes or watt-hours, whatever prefix its unit has.
    pub fn amount(&self, id: PointId) -> Option<f64> {
        Some(self.scaled(id)? * prefix_of(&self.profile[id].unit))
    }

    /// The value, if the documents say anything about it on this firmware.
    ///
    /// With the firmware unknown, a gated point counts only if it holds more than a blank.
    #[inline]
    pub fn specified(&self, id: PointId) -> Option<Value> {
        let sample = self.samples.get(id)?;
        let value = sample.value?;
        match self.edition.presence(&self.profile[id]) {
            Presence::Required => Some(value),
            Presence::Unknown if !sample.is_unfilled && value.number().is_some() => Some(value),
            _ => None,
        }
    }

    /// The exchange since which the point has read the same.
    #[inline]
    pub fn same_since(&self, id: PointId) -> Option<usize> {
        Some(self.samples.get(id)?.same_since)
    }

    /// The length of a repeating block, if the point gives a legal one.
    pub fn legal_count(&self, id: PointId) -> Option<u16> {
        let count = self.number(id)?;
        let range = self.profile[id].ranges.widest();
        range.is_none_or(|range| range.contains(count)).then_some(count as u16)
    }

    #[inline]
    pub fn specified_number(&self, id: PointId) -> Option<f64> {
        self.specified(id)?.number()
    }

    pub fn show(&self, id: PointId) -> String {
        match (self.bytes(id), self.scaled(id)) {
            (_, Some(value)) if !self.is_blank(id) => self.profile[id].show(value),
            (Some(bytes), _) => self.profile[id].show_bytes(bytes),
            (None, _) => self.answer(id).map_or("not read".into(), ToString::to_string),
        }
    }

    /// What a string says, if it is there and says anything.
    pub fn text(&self, id: PointId) -> Option<String> {
        let has_value = self.availability(id) == Some(Availability::Value);
        Some(self.show(id).trim().to_owned()).filter(|text| has_value && !text.is_empty())
    }

    #[inline]
    pub fn exchange(&self, id: PointId) -> Option<usize> {
        self.samples.get(id).map(|sample| sample.exchange)
    }

    /// A finding with the point as it reads here, against what was expected.
    pub fn finding(&self, id: PointId, expected: impl Into<String>) -> Finding {
        Finding::new(expected, self.show(id)).at(&self.profile[id]).shown_by(self.exchange(id))
    }

    /// A finding that a point does not show a setpoint that is in force, or shows one that is not.
    pub fn setpoint_finding(&self, id: PointId, value: f64, is_in_force: bool) -> Finding {
        let value = self.profile[id].show(value);
        let ended = || format!("another value than {value}, since that setpoint has ended");
        self.finding(id, if is_in_force { value.clone() } else { ended() })
    }

    /// The share of the ungated read-only points that hold more than a blank or an error.
    pub fn share_with_values(&self) -> f64 {
        let points = self.profile.ids_where(|point| point.from.is_none() && point.tier.is_none());
        let tells = |&&id: &&PointId| self.bytes(id).is_some_and(|bytes| !is_unfilled(bytes));
        points.iter().filter(tells).count() as f64 / points.len().max(1) as f64
    }

    pub fn availability(&self, id: PointId) -> Option<Availability> {
        self.availability_if(id, self.profile.comes_and_goes(id))
    }

    /// The point's availability, for a caller that keeps whether it comes and goes, which takes
    /// long to work out.
    pub fn availability_if(&self, id: PointId, comes_and_goes: bool) -> Option<Availability> {
        let is_missing =
            self.is_blank(id) || self.value(id).is_some_and(|value| value.number().is_none());
        Some(match self.answer(id)? {
            Answer::Garbled => Availability::Unknown,
            Answer::Data(_) if comes_and_goes => Availability::Readable,
            Answer::Data(_) if is_missing => Availability::Missing,
            Answer::Data(_) => Availability::Value,
            _ => Availability::Unreadable,
        })
    }

    pub fn count(&self, id: PointId) -> Option<Count> {
        let point = Some(&self.profile[id]).filter(|point| point.is_counter)?;
        let step = self.step(id);
        Some(Count { value: self.scaled(id)?, step, wraps_at: point.format.kind.largest() * step })
    }

    /// What one count of the register is worth.
    pub fn step(&self, id: PointId) -> f64 {
        let point = &self.profile[id];
        scaled(point.format.linear.factor.abs(), self.exponent(id).unwrap_or(point.format.exponent))
    }
}
