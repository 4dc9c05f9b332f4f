//! What a client may write: by which function, to which address, which values, and how often.

use std::collections::BTreeMap;
use std::time::Duration;

use itertools::Itertools;

use super::ledger::{Act, Ledger};
use super::witness::{Fate, Write};
use crate::codec::{Kind, Value};
use crate::model::finding::Finding;
use crate::model::snapshot::Snapshot;
use crate::model::word_order::{FloatOrder, float_order};
use crate::profile::{Access, Point, PointId, Profile, Version};
use crate::wire::{Request, Span, reach, value_in};

pub const UNDOCUMENTED_FUNCTION: &str = "client.undocumented-function";
pub const UNWRITABLE_ADDRESS: &str = "client.unwritable-address";
pub const PARTIAL_WRITE: &str = "client.partial-write";
pub const ILLEGAL_VALUE: &str = "client.illegal-value";
pub const SWAPPED_FLOAT: &str = "client.swapped-float";
pub const FLASH_WEAR: &str = "client.flash-wear";

const DAY: Duration = Duration::from_secs(24 * 3600);
const MOST_A_DAY: f64 = 1000.0;
/// How many writes a rate is worked out from. A person at a screen makes fewer.
const LEAST_WRITES: u32 = 60;
const LEAST_TIME: Duration = Duration::from_secs(55);

#[derive(Default)]
pub struct WriteRules {
    /// For each stored setting, the first write of a stretch, and how many it has had.
    wear: BTreeMap<PointId, (Act, u32)>,
}

/// Whether the point is a stored setting. A command or a part of a control is none, since devices
/// expect those to be written all day.
pub fn is_stored(profile: &Profile, id: PointId) -> bool {
    let is_command = profile[id].write_only
        || profile[id].span.table.holds_bits()
        || profile[id].on_write.has_own_checks && profile[id].in_model.is_none();
    let is_of_a_control = profile.controls.iter().any(|control| {
        let is_action = |form: &crate::profile::ControlForm| {
            [form.action.window, form.direction.map(|direction| direction.point)]
                .contains(&Some(id))
        };
        control.has(id)
            || control.forms.iter().any(is_action)
            || control.stopped_by.iter().any(|stop| stop.point == id)
    });
    profile[id].tier.is_some() && !profile.is_trigger(id) && !is_command && !is_of_a_control
}

/// Whether the point is writable. A point whose scale factor has not been read has no tier yet.
fn takes_writes(point: &Point) -> bool {
    point.tier.is_some()
        || point.scale_at.is_some() && point.in_model.is_some_and(|fact| fact.writable)
}

impl WriteRules {
    /// Judges a write. Returns it by its points. `None` for any other request.
    pub fn judge(
        &mut self,
        pdu: &[u8],
        act: Act,
        fate: Fate,
        latest: &Snapshot,
        ledger: &mut Ledger,
    ) -> Option<Write> {
        if Request::parse(pdu).is_err() {
            return None;
        }
        let (span, data) = reach(pdu)?;
        let profile = &latest.profile;
        // One mistake makes one finding: the first of these.
        let mut mistakes = Vec::new();
        mistakes.extend(Some(UNDOCUMENTED_FUNCTION).zip(undocumented(profile, pdu[0], span)));
        mistakes.extend(Some(UNWRITABLE_ADDRESS).zip(unwritable(profile, span, fate)));
        let (mut values, mut illegal_numbers) = (Vec::new(), Vec::new());
        let written_back = written_back(span, data, latest);
        for id in profile.ids_in(span) {
            let point = &profile[id];
            let bytes = value_in(point.span, span, data);
            let mistake = match &bytes {
                None => {
                    let expected = format!("a write of all of {}", point.span);
                    Some((PARTIAL_WRITE, Finding::new(expected, format!("a write of {span}"))))
                }
                Some(_) if written_back.contains(&id) => None,
                Some(bytes) if let Some(finding) = swapped(point, bytes) => {
                    Some((SWAPPED_FLOAT, finding))
                }
                Some(bytes) => {
                    Some(ILLEGAL_VALUE).zip(illegal(point, bytes, latest.edition.version))
                }
            };
            let is_legal = mistake.as_ref().is_none_or(|(rule, _)| *rule == SWAPPED_FLOAT);
            let value = bytes.and_then(|bytes| point.format.number(&bytes));
            values.push((id, if is_legal && point.tier.is_some() { value } else { None }));
            illegal_numbers.extend(value.filter(|_| !is_legal).map(|value| (id, value)));
            mistakes.extend(mistake.map(|(rule, finding)| (rule, finding.at(point))));
            ledger.judged(PARTIAL_WRITE, "value");
            if point.tier.is_some() && point.limits(None).is_some() {
                ledger.judged(ILLEGAL_VALUE, "value");
            }
            if point.format.kind == Kind::F32 {
                ledger.judged(SWAPPED_FLOAT, "value");
            }
            if fate == Fate::Taken && is_stored(profile, id) && !written_back.contains(&id) {
                self.count(id, point, act, ledger);
            }
        }
        if !profile.functions.is_empty() {
            ledger.judged(UNDOCUMENTED_FUNCTION, "write");
        }
        if !values.is_empty() {
            ledger.judged(UNWRITABLE_ADDRESS, "write");
        }
        let is_wrong = !mistakes.is_empty();
        if let Some((rule, finding)) = mistakes.into_iter().next() {
            ledger.blame_for(rule, act, finding);
        }
        Some(Write { act, fate, values, illegal: illegal_numbers, written_back, is_wrong })
    }

    fn count(&mut self, id: PointId, point: &Point, act: Act, ledger: &mut Ledger) {
        ledger.judged(FLASH_WEAR, "write");
        let (first, count) = self.wear.entry(id).or_insert((act, 0));
        let time = act.at.start.saturating_sub(first.at.start);
        let a_day = f64::from(*count) * DAY.div_duration_f64(time);
        *count += 1;
        if *count < LEAST_WRITES || time < LEAST_TIME && f64::from(*count) <= MOST_A_DAY {
            return;
        }
        if a_day > MOST_A_DAY {
            let actual = format!("{count} writes in {} s", time.as_secs());
            let finding = Finding::new(format!("at most {MOST_A_DAY} writes a day"), actual);
            let finding = finding.at(point).caused_by(act.client.to_string());
            ledger.blame_for(FLASH_WEAR, act, finding.shown_by([first.exchange]));
        }
        (*first, *count) = (act, 1);
    }

    pub fn remembers(&self) -> impl Iterator<Item = usize> {
        self.wear.values().map(|(first, _)| first.exchange)
    }
}

/// The points that a write of a block gives what they last read, if the block has a part of a control.
/// A client has no other way to change two parts in one request.
fn written_back(span: Span, data: &[u8], latest: &Snapshot) -> Vec<PointId> {
    let profile = &latest.profile;
    let is_block = profile.ids_in(span).nth(1).is_some()
        && profile.ids_in(span).any(|id| profile.tells_the_plant(id));
    let is_unchanged = |&id: &PointId| {
        let bytes = value_in(profile[id].span, span, data);
        bytes.is_some() && bytes.as_deref() == latest.bytes(id)
    };
    if is_block { profile.ids_in(span).filter(is_unchanged).collect() } else { Vec::new() }
}

fn undocumented(profile: &Profile, function: u8, span: Span) -> Option<Finding> {
    (!profile.uses_function(function)).then(|| {
        let documented = profile.functions.iter().map(|code| format!("FC{code:02}")).join(", ");
        Finding::new(format!("one of {documented}"), format!("FC{function:02}"))
            .at_address(span.address)
    })
}

fn unwritable(profile: &Profile, span: Span, fate: Fate) -> Option<Finding> {
    let is_unmapped = fate == Fate::Refused(crate::wire::Exception::ILLEGAL_ADDRESS);
    span.addresses().find_map(|address| {
        let here = Span { address, quantity: 1, ..span };
        let reserved = profile.reserved.iter().find(|reserved| reserved.span.contains(here));
        let finding = |what: &str| {
            let actual = format!("a write of {span}, {what}");
            Finding::new("writes only to addresses that take them", actual).at_address(address)
        };
        match (profile.point_at(span.table, address), reserved) {
            (Some(id), _) => (!takes_writes(&profile[id]))
                .then(|| finding("where this point is read-only").at(&profile[id])),
            (_, Some(range)) => (range.access != Access::ReadWrite)
                .then(|| finding("where this address is reserved")),
            // The client may know models that the capture does not show.
            _ if profile.self_described.is_some() && !is_unmapped => None,
            // The device may have more than its document says.
            _ => Some(
                finding("where this address is not documented").only_warning(fate == Fate::Taken),
            ),
        }
    })
}

fn swapped(point: &Point, bytes: &[u8]) -> Option<Finding> {
    let FloatOrder::Swapped(Some(meant)) = float_order(point.format, bytes)? else { return None };
    let expected = || format!("{}, which these words give in the other order", point.show(meant));
    let actual = || format!("{:e}", point.format.number(bytes).unwrap_or_default() as f32);
    let is_legal = point.limits(None).is_none_or(|legal| legal.contains(meant));
    is_legal.then(|| Finding::new(expected(), actual()))
}

fn illegal(point: &Point, bytes: &[u8], version: Option<Version>) -> Option<Finding> {
    let legal = point.tier.and(point.limits(version))?;
    let is_legal = match point.format.decode(bytes)? {
        Value::Number(value) => {
            legal.loosened().contains(value)
                && point.gap_at(value).is_none()
                && (point.values.is_empty() || point.meaning(value).is_some())
        }
        Value::Missing => point.on_write.off_when_missing,
        _ => false,
    };
    // A client that writes a block gives the points that the device lacks what they read.
    let is_absent = point.in_model.is_some() && point.is_blank(bytes);
    let expected =
        || if point.values.is_empty() { point.show_range(legal) } else { point.show_list() };
    (!is_legal && !is_absent).then(|| Finding::new(expected(), point.show_bytes(bytes)))
}
