//! FC16 and FC06 both write, and so does a broadcast.

use super::sweep::test_values;
use super::{Layout, must, reads_back};
use crate::checks::{Check, Medium, modbus};
use crate::devices::sunspec::models::LIMIT;
use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::Point;
use crate::profile::{PointId, Tier};
use crate::wire::rtu::BROADCAST;
use crate::wire::{Exception, Request, word_at};

/// How many settings are tried before the device is taken to accept no write.
const MOST_TRIES: usize = 6;

pub fn checks() -> Vec<Check> {
    let what = "one setting, best the power limit";
    vec![
        must("MB-1", "A setting can be written with FC16 and with FC06.", "6.3", both_functions)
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

/// Comes before every test of a refusal, so that a device which takes nothing cannot pass one.
pub async fn control(probe: &mut Probe, device: &Layout) -> Result<Control, Stop> {
    try_settings(probe, device)
        .await?
        .map_err(|_| Stop::skip("no setting takes a valid write and reads it back"))
}

/// One that `control` may try.
pub fn is_plain_setting(point: &Point) -> bool {
    point.tier == Some(Tier::Write)
        && point.in_model.is_some()
        && point.span.quantity == 1
        && point.values.is_empty()
        && point.bits.is_empty()
        && !point.name.contains(['.', '_'])
        && !point.name.starts_with("A")
}

/// The last write that was tried, if none works.
async fn try_settings(
    probe: &mut Probe,
    device: &Layout,
) -> Result<Result<Control, Option<(PointId, Call)>>, Stop> {
    let profile = &device.profile;
    let mut points: Vec<PointId> = device
        .points()
        .map(|(id, _)| id)
        .filter(|&id| device.is_setting(id) && is_plain_setting(&profile[id]))
        .collect();
    points.sort_by_key(|&id| profile[id].name != LIMIT);
    let mut last = None;
    for id in points.into_iter().take(MOST_TRIES) {
        let (Some(old), Some(&value)) =
            (device.survey.number(id), test_values(probe, device, id).first())
        else {
            continue;
        };
        let write = match probe.write(id, value).await {
            Err(Stop::Skip(_)) => continue,
            write => write?,
        };
        if write.answer == Answer::Written
            && reads_back(probe, &[(id, profile[id].format.encode(value))]).await?.0
        {
            return Ok(Ok(Control { id, old, write }));
        }
        last = Some((id, write));
    }
    Ok(Err(last))
}

async fn both_functions(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let unsupported = |id: PointId, function, call: &Call| {
        Finding::new(format!("{function} to be accepted"), call.answer.to_string())
            .at(&device.profile[id])
            .shown_by([call.exchange])
    };
    let Control { id, old, write } = match try_settings(probe, &device).await? {
        Ok(control) => control,
        Err(Some((id, call))) if call.answer == Answer::Refused(Exception::ILLEGAL_FUNCTION) => {
            return Ok(probe.report([unsupported(id, "FC16", &call)]));
        }
        Err(_) => return Err(Stop::skip("no setting takes a valid write and reads it back")),
    };
    let mut finding = None;
    for _ in 0..2 {
        let bytes = probe.prepare_write(id, old).await?;
        let single = Request::WriteRegister {
            address: device.profile[id].span.address,
            value: word_at(&bytes, 0).unwrap_or_default(),
        };
        let call = probe.link.call(probe.unit, single).await?;
        finding = match (&call.answer, reads_back(probe, &[(id, bytes)]).await?) {
            (Answer::Written, (true, _)) => return Ok(Outcome::done()),
            (Answer::Written, (_, last)) => Some(
                last.finding(id, format!("{}, as written with FC06", device.profile[id].show(old)))
                    .shown_by([write.exchange, call.exchange]),
            ),
            // The old value itself may be one that the device would not take.
            _ if probe.write(id, old).await?.answer != Answer::Written => {
                return Err(Stop::inconclusive("the setting will not take its old value back"));
            }
            _ => return Ok(probe.report([unsupported(id, "FC06", &call)])),
        };
    }
    Ok(probe.report(finding))
}

async fn broadcast(probe: &mut Probe) -> Judged {
    if !probe.site.settings.is("alone-on-line", "yes") {
        return Err(Stop::skip(
            "a broadcast reaches every device on the line; if there is no other, --set alone-on-line=yes",
        ));
    }
    let device = Layout::of(probe).await?;
    let Control { id, old, .. } = control(probe, &device).await?;
    let mut finding = None;
    for _ in 0..2 {
        let span = device.profile[id].span;
        let bytes = probe.prepare_write(id, old).await?;
        let frame =
            probe.link.frame(BROADCAST, &Request::WriteMany { span, data: &bytes }.encode());
        probe.link.guard.broadcasts_for = Some(probe.unit);
        let sent = probe.link.send_within(frame, modbus::silence(probe)).await;
        probe.link.guard.broadcasts_for = None;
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
