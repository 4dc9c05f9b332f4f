//! Whose doing it is that a journalled point reads as it does.

use std::time::Duration;

use super::journal::{Change, Contents, Doubt, Role, Watch};
use crate::codec::same;
use crate::wire::Bytes;

/// How far a device may round what it is given, as a share of it.
const ROUNDING: f64 = 0.01;

#[derive(Clone, Debug, PartialEq)]
pub enum Owner {
    /// It reads as it did.
    Unchanged,
    /// Our write did it, or the device itself.
    Ours,
    Theirs(Option<Doubt>),
}

/// One read of one entry.
pub struct Sighting<'a> {
    pub journal: &'a Contents,
    pub entry: &'a Change,
    pub watch: &'a Watch,
    pub reading: &'a Bytes,
}

impl Sighting<'_> {
    pub fn owner(&self) -> Owner {
        let Self { entry, watch, reading, .. } = *self;
        if *reading == watch.holds {
            return Owner::Unchanged;
        }
        let is_any = |values: &[Bytes]| values.iter().any(|value| is_near(entry, value, reading));
        let is_shaken = watch.recent.is_shaken;
        let doubt = watch.recent.doubt.as_ref();
        if is_any(&watch.expected) || is_shaken && doubt == Some(&Doubt::AfterOtherRequest) {
            return Owner::Ours;
        }
        if watch.theirs.is_some() {
            return Owner::Theirs(None);
        }
        let is_limit = entry.role.as_ref().is_some_and(|role| role.is_limit);
        let restricts = is_limit && entry.level(reading).is_none_or(|level| level < 100.0)
            || self.switches_a_limit_on();
        let is_working = !watch.expected.is_empty();
        // An operator may well ask for the same curtailment again.
        let is_old = *reading == entry.old && !restricts && !self.may_be_idle();
        let is_revived = entry.display.is_some() && watch.last_taken.as_ref() == Some(reading);
        if is_old
            || is_revived
            || is_any(&watch.also_ours)
            || watch.garbles && (is_working || is_shaken)
            || !self.is_legal()
            || self.mirrors_ours()
        {
            return Owner::Ours;
        }
        let is_in_control = self.journal.around(entry.unit, entry.span).len() > 1 || is_limit;
        Owner::Theirs(
            match if watch.recent.sent_at.is_some() { watch.expected.last() } else { None } {
                _ if self.may_be_idle() => Some(Doubt::MayBeIdle),
                Some(sent) => {
                    Some(Doubt::InStep { before: watch.holds.clone(), sent: sent.clone() })
                }
                None if is_shaken && (!is_in_control || watch.recent.is_plain) => {
                    Some(Doubt::AfterOtherRequest)
                }
                None => None,
            },
        )
    }

    /// What this read shows of whether the setpoint mirrors its other forms.
    pub fn shows_mirroring(&self, now: Duration) -> Option<bool> {
        let Self { journal, entry, watch, reading } = *self;
        let control = entry.role.as_ref()?.control;
        if *reading != watch.holds {
            return self.mirrors_ours().then_some(true);
        }
        let level = entry.level(reading)?;
        let is_unmirrored = |(other, role): (&Change, &Role)| {
            let is_settled = other.watch.as_ref().is_some_and(|watch| {
                watch.last_taken.as_ref() == Some(&watch.holds)
                    && watch.expected.is_empty()
                    && watch.recent.mirrored_by.is_some_and(|by| by < now)
            });
            let differs = |value: f64| (1.0..99.0).contains(&value) && (value - level).abs() > 2.0;
            role.control == control
                && is_settled
                && !watch.was_tried
                && other.level(other.holds()).is_some_and(differs)
                && journal.is_engaged(entry.unit, role)
        };
        journal.setpoints(entry.unit).any(is_unmirrored).then_some(false)
    }

    fn number(&self) -> Option<f64> {
        self.entry.number(&self.reading.0)
    }

    fn switches_a_limit_on(&self) -> bool {
        let Change { unit, span, .. } = *self.entry;
        self.journal.depending_on(unit, span).any(|(setpoint, role)| {
            let is_on = role
                .switch_at(span)
                .zip(self.number())
                .is_some_and(|(switch, is)| !switch.is_method && switch.on.contains(&is));
            role.is_limit
                && is_on
                && setpoint.level(setpoint.holds()).is_none_or(|level| level < 100.0)
        })
    }

    fn may_be_idle(&self) -> bool {
        let can_be_told = |role: &Role| role.is_limit && role.effect.is_some();
        self.number() == Some(0.0) && self.entry.role.as_ref().is_some_and(can_be_told)
    }

    fn is_legal(&self) -> bool {
        let is_legal = |value| self.watch.legal.is_none_or(|legal| legal.range().contains(value));
        self.entry.format.is_none() || self.number().is_some_and(is_legal)
    }

    /// Whether the reading is what we wrote to another form of the setpoint. Some devices keep one
    /// setpoint, and show it in each of its forms.
    fn mirrors_ours(&self) -> bool {
        let Self { journal, entry, reading, .. } = *self;
        let unit = entry.unit;
        let ours = |other: &Change| {
            // It would have been seen to mirror an older write before now.
            let is_recent = |watch: &Watch| {
                watch.recent.mirrored_by.is_none_or(|by| self.watch.recent.seen_at <= by)
            };
            let watch =
                other.watch.as_ref().filter(|watch| watch.theirs.is_none() && is_recent(watch));
            let values =
                watch.into_iter().flat_map(|watch| watch.expected.iter().chain([&watch.holds]));
            if other.is_written() && other.span != entry.span {
                values.cloned().collect()
            } else {
                Vec::new()
            }
        };
        let siblings = |role: &Role| {
            let control = role.control;
            journal.setpoints(unit).filter(move |(_, other)| other.control == control)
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
        journal.depending_on(unit, entry.span).any(|(setpoint, role)| {
            let twins = siblings(role).filter(|(other, _)| {
                other.span != setpoint.span
                    && may_mirror(setpoint)
                    && is_level(setpoint, setpoint.holds(), other, other.holds())
            });
            let spans = twins.flat_map(|(_, twin)| {
                twin.switches.iter().map(|switch| switch.span).chain(twin.timer)
            });
            spans.filter_map(|span| journal.entry(unit, span)).any(|other| {
                ours(other).iter().any(|value| other.number(&value.0) == self.number())
            })
        })
    }
}

/// Whether two values are equal but for the last digit of a float, or for the rounding that this
/// device is known for.
pub fn is_near(entry: &Change, sent: &Bytes, read: &Bytes) -> bool {
    let is_close =
        |(a, b): (f64, f64)| (a - b).abs() <= a.abs() * 1e-4 || entry.role.is_some() && same(a, b);
    let rounds = entry.watch.as_ref().is_some_and(|watch| watch.rounds);
    sent == read
        || entry.number(&sent.0).zip(entry.number(&read.0)).is_some_and(is_close)
        || rounds && is_rounded(entry, sent, read)
}

/// Whether a device that keeps whole percentages would make the one of the other.
pub fn is_rounded(entry: &Change, sent: &Bytes, read: &Bytes) -> bool {
    entry.level(sent).zip(entry.level(read)).is_some_and(|(sent, read)| (sent - read).abs() < 1.0)
}

impl Watch {
    /// Takes in a reading. `patience` is how long a write may take to read back.
    pub fn note(
        &mut self,
        reading: Bytes,
        owner: Owner,
        is_sent: bool,
        now: Duration,
        patience: Duration,
    ) {
        self.has_read_back |= owner == Owner::Ours && !self.expected.is_empty();
        self.was_corrupted |= owner == Owner::Ours && self.recent.is_shaken;
        let recent = &mut self.recent;
        if std::mem::take(&mut recent.was_refused) && owner == Owner::Unchanged {
            self.expected.pop();
        }
        match owner {
            Owner::Theirs(doubt) => {
                recent.doubt = doubt;
                self.theirs = Some(reading.clone());
                self.expected.clear();
            }
            Owner::Ours if recent.doubt == Some(Doubt::AfterOtherRequest) && !is_sent => {
                recent.doubt = None;
                self.theirs = None;
                self.garbles = true;
            }
            _ if self.theirs.is_none() => recent.seen_at = now,
            _ => {}
        }
        if is_sent {
            self.last_taken = Some(reading.clone());
            self.expected.clear();
        }
        if self.expected.is_empty() || recent.sent_at.is_some_and(|sent| now > sent + patience) {
            recent.sent_at = None;
        }
        recent.is_shaken = false;
        self.holds = reading;
    }
}
