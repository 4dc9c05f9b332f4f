//! FC16 and FC06 both write, and so does a broadcast.

use super::test_values::test_values;
use super::{Layout, must, reads_back};
use crate::checks::{Check, Medium, modbus};
use crate::devices::sunspec::models::{LIMIT, needs_single_write};
use crate::devices::sunspec::pics::ClaimedPoint;
use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Point, PointId, Tier};
use crate::safety::Departure;
use crate::wire::rtu::BROADCAST;
use crate::wire::{Exception, Request};

/// How many settings are tried before the device is taken to accept no write.
const MOST_TRIES: usize = 6;
const UNKNOWN: Answer = Answer::Refused(Exception::ILLEGAL_FUNCTION);

pub fn checks() -> Vec<Check> {
    let what = "one setting: the power limit, if the device has one";
    vec![
        must(
            "MB-1",
            "A setting can be written with FC16, and from edition 1.2 with FC06.",
            "6.3",
            both_functions,
        )
        .changing(Tier::Write, what)
        .picking(is_plain_setting, None)
        .harsh(),
        must("RTU-4", "A broadcast write is applied, and gets no reply.", "", broadcast)
            .changing(Tier::Write, what)
            .picking(is_plain_setting, None)
            .harsh()
            .on(Medium::Rtu),
    ]
}

/// A one-register quantity that has just taken a valid write, and the value that it held before.
pub struct Control {
    pub id: PointId,
    pub old: f64,
    pub write: Call,
}

/// Makes a valid write. It comes before every test of a refusal, so that a device which takes
/// nothing cannot pass one.
pub async fn control(probe: &mut Probe, device: &Layout) -> Result<Control, Stop> {
    for function in [Function::Multiple, Function::Single] {
        if let Ok(control) = try_settings(probe, device, function).await? {
            return Ok(control);
        }
    }
    Err(takes_no_write())
}

fn takes_no_write() -> Stop {
    Stop::not_shown("no setting takes a valid write and reads it back")
}

#[derive(Clone, Copy, PartialEq)]
enum Function {
    Multiple,
    Single,
}

impl Function {
    fn name(self) -> &'static str {
        if self == Self::Single { "FC06" } else { "FC16" }
    }

    /// Writes a value by this function. Returns the write, and whether it reads back.
    async fn write(self, probe: &mut Probe, id: PointId, value: f64) -> Result<(Call, bool), Stop> {
        let (span, bytes) = (probe.profile[id].span, probe.prepare_write(id, value).await?);
        let request = match Request::single_write(span, &bytes) {
            Some(single) if self == Self::Single => single,
            _ => Request::WriteMany { span, data: &bytes },
        };
        let call = probe.call(request).await?;
        let is_stored =
            call.answer == Answer::Written && reads_back(probe, &[(id, bytes)]).await?.0;
        Ok((call, is_stored))
    }
}

/// Whether the point is a setting that `control` may try.
pub fn is_plain_setting(point: &Point) -> bool {
    point.tier == Some(Tier::Write)
        && point.in_model.is_some()
        && point.span.quantity == 1
        && point.values.is_empty()
        && point.bits.is_empty()
        && !point.name.contains(['.', '_'])
        && !point.name.starts_with("A")
}

/// Tries settings until one takes a write. If none does, it gives the last write that was tried.
async fn try_settings(
    probe: &mut Probe,
    device: &Layout,
    function: Function,
) -> Result<Result<Control, Option<(PointId, Call)>>, Stop> {
    let profile = &device.profile;
    let mut points: Vec<PointId> = device
        .points()
        .map(|(id, _)| id)
        .filter(|&id| device.is_setting(id) && is_plain_setting(&profile[id]))
        .filter(|&id| !device.claimed(id).is_some_and(ClaimedPoint::refuses_writes))
        .collect();
    points.sort_by_key(|&id| profile[id].name != LIMIT);
    let (mut last, mut first_denial) = (None, None);
    for id in points.into_iter().take(MOST_TRIES) {
        let Some(old) = device.survey.number(id) else { continue };
        let Some(&value) = test_values(probe, device, id).first() else {
            first_denial = first_denial.or(probe.may_write(id, old).err());
            continue;
        };
        let (write, is_stored) = match function.write(probe, id, value).await {
            Err(denial @ Stop::Skip(_)) => {
                first_denial.get_or_insert(denial);
                continue;
            }
            write => write?,
        };
        if is_stored {
            return Ok(Ok(Control { id, old, write }));
        }
        last = Some((id, write));
    }
    // If nothing was sent, the guard's reason is the true one.
    first_denial.filter(|_| last.is_none()).map_or(Ok(Err(last)), Err)
}

/// Judges that FC06 and FC16 both work. Whichever function works shows a value that the other has
/// to take too.
async fn both_functions(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let refusals = probe.refusals_of_multiple().into_iter();
    let refusals = Vec::from_iter(refusals.filter_map(|(id, call)| {
        Some(refusal(probe, id, Function::Multiple, &call)?.caused_by("FC16"))
    }));
    if !refusals.is_empty() {
        return Ok(probe.report(refusals));
    }
    let mut unknown = Vec::new();
    for [function, other] in
        [[Function::Multiple, Function::Single], [Function::Single, Function::Multiple]]
    {
        match try_settings(probe, &device, function).await? {
            Ok(control) => return try_beside(probe, control, [function, other]).await,
            Err(last) => unknown.extend(
                last.filter(|(_, call)| call.answer == UNKNOWN)
                    .and_then(|(id, call)| refusal(probe, id, function, &call)),
            ),
        }
    }
    probe.report(unknown);
    Err(takes_no_write())
}

/// Judges that the function `other` writes the old value back, after `working` has moved it.
async fn try_beside(
    probe: &mut Probe,
    Control { id, old, write }: Control,
    [working, other]: [Function; 2],
) -> Judged {
    let mut tried = other.write(probe, id, old).await?;
    if !tried.1 {
        tried = other.write(probe, id, old).await?;
    }
    let (call, false) = tried else { return Ok(Outcome::done()) };
    let last = probe.snapshot(&[id]).await?;
    // The old value itself may be one that the device would not take.
    if !working.write(probe, id, old).await?.1 {
        return Err(Stop::inconclusive("the setting will not take its old value back"));
    }
    let finding = match call.answer {
        Answer::Written => Some(
            last.finding(
                id,
                format!("{}, as written with {}", last.profile[id].show(old), other.name()),
            )
            .shown_by([write.exchange, call.exchange]),
        ),
        _ => refusal(probe, id, other, &call),
    };
    Ok(probe.report(finding))
}

fn refusal(probe: &mut Probe, id: PointId, function: Function, call: &Call) -> Option<Finding> {
    if function == Function::Single && !needs_single_write(&probe.profile, &probe.site.settings) {
        probe.observe_as("sunspec.fc06", call.answer.to_string());
        return None;
    }
    let finding =
        Finding::new(format!("{} to be accepted", function.name()), call.answer.to_string());
    Some(finding.at(&probe.profile[id]).shown_by([call.exchange]))
}

const BROADCASTS_IF_BUSY: usize = 6;

async fn broadcast(probe: &mut Probe) -> Judged {
    if !probe.site.settings.is("alone-on-line", "yes") {
        return Err(Stop::not_safe(
            "a broadcast reaches every device on the line; if there is no other, --set alone-on-line=yes",
        ));
    }
    let device = Layout::of(probe).await?;
    let Control { id, old, .. } = control(probe, &device).await?;
    let mut finding = None;
    // A busy device drops a broadcast, since it may not answer with exception 06.
    let tries = if probe.quirks().busy_replies > 0 { BROADCASTS_IF_BUSY } else { 2 };
    for earlier_tries in 0..tries {
        // So that the tries do not keep in step with a device that is busy at fixed intervals.
        for _ in 0..earlier_tries {
            probe.snapshot(&[id]).await?;
        }
        let span = device.profile[id].span;
        let bytes = probe.prepare_write(id, old).await?;
        let frame = probe.frame(BROADCAST, &Request::WriteMany { span, data: &bytes }.encode());
        probe.begin_departure(Departure::Broadcast)?;
        let sent = probe.send_within(frame, modbus::silence(probe)).await;
        probe.end_departures();
        let sent = sent?;
        let silence = modbus::silent(probe, sent).await?;
        match reads_back(probe, &[(id, bytes)]).await? {
            (applied, _) if applied || probe.has_findings() => return Ok(silence),
            (_, last) => {
                finding = Some(
                    last.finding(id, format!("{}, as broadcast", device.profile[id].show(old)))
                        .shown_by([sent]),
                )
            }
        }
    }
    Ok(probe.report(finding))
}
