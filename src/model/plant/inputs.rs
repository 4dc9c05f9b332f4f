//! The points that the model goes by, and whether each has been read of late.

use std::time::Duration;

use itertools::{Itertools, chain};

use crate::model::observer::Reading;
use crate::profile::{Control, Nominal, PointId, PointMap, Profile};

/// How long a reading stands. It is well below the time that it takes to blame a plant.
const RECENT: Duration = Duration::from_secs(30);
const LONGEST_CYCLE: Duration = Duration::from_secs(300);

/// All the points that say what a control tells the plant, and what the plant then gives.
pub fn points_of(control: &Control, profile: &Profile) -> Vec<PointId> {
    let effect = &control.effect;
    let of_nominal = |nominal: &Nominal| match *nominal {
        Nominal::Implied { absolute, percent, .. } => vec![absolute.display, percent.display],
        other => Vec::from_iter(other.point()),
    };
    let of_forms = control.forms.iter().flat_map(|form| {
        let length = form.timeout.as_ref().and_then(|timeout| timeout.length_point());
        [form.display, length, form.action.window, form.action.ramp]
    });
    let points = chain!(
        control.points(),
        of_forms.flatten(),
        [control.shows, control.result(), control.mode_point(), effect.computed]
            .into_iter()
            .flatten(),
        control.limits_of_others(),
        effect.measured.iter().copied(),
        effect.nominals.iter().flat_map(of_nominal),
        effect.overridden.iter().chain(&effect.requires).map(|state| state.point),
    );
    points.filter(|&id| !profile[id].write_only).sorted().dedup().collect()
}

/// When each point of the judged controls was read last.
#[derive(Default)]
pub struct Inputs {
    /// The points in order, and when each was read.
    read_at: Option<(Vec<PointId>, PointMap<Duration>)>,
    /// The time since the points of the last reading were read before, where that counts.
    cycle: Option<Duration>,
}

impl Inputs {
    /// For another client's polling, in which a reading also stands until the end of a slow cycle.
    pub fn of_a_client() -> Self {
        Self { read_at: None, cycle: Some(Duration::ZERO) }
    }

    pub fn note(&mut self, reading: &Reading<'_>) {
        let profile = &reading.latest.profile;
        let (points, read_at) = self.read_at.get_or_insert_with(|| {
            let judged = profile.controls.iter().filter(|control| control.is_judged());
            let points = judged
                .flat_map(|control| chain!(points_of(control, profile), control.effect.available));
            (points.sorted().dedup().collect(), PointMap::default())
        });
        let Some((&first, &last)) = reading.fresh.first().zip(reading.fresh.last()) else { return };
        let (now, mut latest) = (reading.latest.at.start, None);
        let inside =
            points[points.partition_point(|&id| id < first)..].iter().take_while(|&&id| id <= last);
        for &id in inside.filter(|&&id| reading.gives(id)) {
            latest = latest.max(read_at.slot(id).replace(now));
        }
        if let Some(cycle) = &mut self.cycle {
            *cycle = now.saturating_sub(latest.unwrap_or(now)).min(LONGEST_CYCLE);
        }
    }

    /// Whether the point has been read of late, and since its last write. A renewal, which
    /// writes what it has read, does not count.
    pub fn is_recent(&self, reading: &Reading<'_>, id: PointId) -> bool {
        let at = self.read_at.as_ref().and_then(|(_, read_at)| read_at.get(id).copied());
        at.is_some_and(|at| {
            reading.latest.at.start <= at + RECENT.max(self.cycle.unwrap_or_default())
                && reading.last_write(id).is_none_or(|write| {
                    write.at <= at
                        || write.value.is_some() && write.value == reading.latest.number(id)
                })
        })
    }

    /// The value of such a point.
    pub fn recent(&self, reading: &Reading<'_>, id: PointId) -> Option<f64> {
        reading.latest.specified_number(id).filter(|_| self.is_recent(reading, id))
    }

    /// What a writable point holds. For one that cannot be read, that is its last write.
    pub fn held(&self, reading: &Reading<'_>, id: PointId) -> Option<f64> {
        if reading.latest.profile[id].write_only {
            reading.last_write(id).filter(|write| write.acknowledged_in.is_some())?.value
        } else {
            self.recent(reading, id)
        }
    }
}
