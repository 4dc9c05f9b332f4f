//! Devices that keep one setpoint, and show it in each of its forms.

use super::Sighting;
use crate::codec::same;
use crate::safety::ledger::{Change, Role, Watch};
use crate::wire::Bytes;

/// How far a device may round what it is given, as a share of it.
const ROUNDING: f64 = 0.01;

impl Sighting<'_> {
    /// What this read shows of whether the setpoint mirrors its other forms.
    pub fn shows_mirroring(&self) -> Option<bool> {
        let Self { ledger, entry, watch, reading, now, .. } = *self;
        let control = entry.role.as_ref()?.control;
        if *reading != watch.holds {
            return self.mirrors_ours().then_some(true);
        }
        let level = entry.level(reading)?;
        let is_unmirrored = |(other, role): (&Change, &Role)| {
            let is_settled = other.watch.as_ref().is_some_and(|watch| {
                watch.last_taken.as_ref() == Some(&watch.holds)
                    && watch.expected.is_empty()
                    && !watch.is_superseded
                    && watch.recent.mirrored_by.is_some_and(|by| by < now)
            });
            let differs = |value: f64| (1.0..99.0).contains(&value) && (value - level).abs() > 2.0;
            role.control == control
                && is_settled
                && other.level(other.holds()).is_some_and(differs)
                && ledger.is_engaged(entry.unit, role)
        };
        ledger.setpoints(entry.unit).any(is_unmirrored).then_some(false)
    }

    /// Whether the reading is what we wrote to another form of the setpoint.
    pub(super) fn mirrors_ours(&self) -> bool {
        let Self { ledger, entry, reading, .. } = *self;
        let unit = entry.unit;
        let ours = |other: &Change| {
            // It would have been seen to mirror an older write before now.
            let is_recent = |watch: &Watch| {
                let by = watch.recent.mirrored_by;
                // A journal has no times.
                by.map_or(!self.watch.is_at_rest && !watch.is_superseded, |by| {
                    self.watch.recent.seen_at <= by
                })
            };
            let watch =
                other.watch.as_ref().filter(|watch| watch.theirs.is_none() && is_recent(watch));
            let values = watch.into_iter().flat_map(|watch| {
                let may_be_recent = watch.expected.is_empty() || watch.recent.mirrored_by.is_some();
                watch.expected.iter().chain(may_be_recent.then_some(&watch.holds))
            });
            if other.is_written() && other.span != entry.span {
                values.cloned().collect()
            } else {
                Vec::new()
            }
        };
        let siblings = |role: &Role| {
            let control = role.control;
            ledger.setpoints(unit).filter(move |(_, other)| other.control == control)
        };
        let is_level = |setpoint: &Change, held: &Bytes, other: &Change, value: &Bytes| {
            let levels = setpoint.level(held).zip(other.level(value));
            levels.is_some_and(|(a, b)| same(a, b) || (a - b).abs() <= a.abs() * ROUNDING / 2.0)
        };
        let may_mirror = |setpoint: &Change| {
            setpoint.watch.as_ref().is_none_or(|watch| watch.recent.mirrors != Some(false))
        };
        if let Some(role) = &entry.role {
            return may_mirror(entry)
                && siblings(role).any(|(other, _)| {
                    // A mirror of the other's old value would have been there from the start.
                    let was_mirrored = is_level(entry, &entry.old, other, &other.old);
                    ours(other).iter().any(|value| {
                        (was_mirrored || *value != other.old)
                            && is_level(entry, reading, other, value)
                    })
                });
        }
        ledger.depending_on(unit, entry.span).any(|(setpoint, role)| {
            let twins = siblings(role).filter(|(other, _)| {
                other.span != setpoint.span
                    && may_mirror(setpoint)
                    && is_level(setpoint, setpoint.holds(), other, other.holds())
            });
            let spans = twins.flat_map(|(_, twin)| {
                twin.switches.iter().map(|switch| switch.span).chain(twin.timer)
            });
            spans.filter_map(|span| ledger.entry(unit, span)).any(|other| {
                ours(other).iter().any(|value| other.number(&value.0) == self.number())
            })
        })
    }
}
