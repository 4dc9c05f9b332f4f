//! The 7xx curves: the first is the active one and read-only, and another is adopted into it.

use itertools::Itertools;

use super::exceptions::refused;
use super::writes::{control, is_plain_setting};
use super::{Layout, must};
use crate::checks::Check;
use crate::devices::sunspec::models::beside;
use crate::devices::sunspec::procedures::note_judged;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_span};
use crate::profile::{InModel, Point, PointId, Profile, Tier};
use crate::safety::{Change, Departure, Prelude, ReadBack};
use crate::wire::Bytes;

pub const COMPLETED: f64 = 1.0;
const FAILED: f64 = 2.0;

pub fn checks() -> Vec<Check> {
    [
        ("CRV-1", "Curve 1 is read-only.", Procedure::ReadOnly),
        (
            "CRV-2",
            "A request to adopt another curve completes. Curve 1 then shows that curve.",
            Procedure::Adopt,
        ),
        (
            "CRV-3",
            "A request to adopt a curve that does not exist fails. It changes nothing.",
            Procedure::BadIndex,
        ),
    ]
    .map(|(name, requirement, procedure)| {
        let mut check = must(name, requirement, "", async move |probe| {
            each_model(probe, name, procedure).await
        })
        .changing(
            Tier::Write,
            "7xx curves 1 and 2, by one step of one value, and their adopt requests",
        )
        .picking(
            |point| point.name.starts_with("Adpt") && point.tier.is_some(),
            "2, and one past the last curve",
        )
        .picking(is_in_adopted_curve, "what curve 1 holds, or one step from that")
        .picking(is_plain_setting, None)
        .harsh();
        check.writes.push((Tier::Actuate, "7xx trip curves, in the same way".into()));
        check
    })
    .into()
}

pub fn is_in_adopted_curve(point: &Point) -> bool {
    let is_in_curve = ["Crv[1].", "Crv[2].", "Ctl[1].", "Ctl[2]."]
        .iter()
        .any(|prefix| point.name.starts_with(prefix));
    is_in_curve && point.tier.is_some() && point.in_model.is_some_and(|fact| fact.model > 700)
}

#[derive(Clone, Copy)]
enum Procedure {
    ReadOnly,
    Adopt,
    BadIndex,
}

pub struct Curves {
    pub request: PointId,
    pub result: PointId,
    /// The writable points of curve 1, each with its place in curve 2 if there is one.
    pub points: Vec<(PointId, Option<PointId>)>,
    /// The point of the curve that is moved: a response rather than a threshold.
    pub moved: (PointId, Option<PointId>),
    count: usize,
}

impl Curves {
    pub(super) fn of(device: &Layout, request: PointId) -> Option<Self> {
        let profile = &device.profile;
        let group = if profile[request].name == "AdptCtlReq" { "Ctl" } else { "Crv" };
        let in_curve = |number: usize, rest: &str| {
            beside(profile, request, &format!("{group}[{number}].{rest}"))
        };
        let pair = |(id, fact): (PointId, InModel)| {
            let rest = profile[id].name.strip_prefix(&format!("{group}[1]."))?;
            (Some(fact.place) == profile[request].in_model.map(|requested| requested.place)
                && profile[id].tier.is_some()
                && device.is_implemented(id))
            .then(|| (id, in_curve(2, rest)))
        };
        let points: Vec<_> = device.points().filter_map(pair).collect();
        let is_response = |(id, _): &&(PointId, _)| {
            profile[*id].name.contains("Pt[1].")
                || group == "Ctl" && profile[*id].name.ends_with("RspTms")
        };
        let first_point = points.iter().filter(is_response).take(2).last();
        Some(Self {
            request,
            result: beside(profile, request, &profile[request].name.replace("Req", "Rslt"))?,
            moved: *first_point?,
            count: (1..).take_while(|&number| in_curve(number, "ReadOnly").is_some()).count(),
            points,
        })
    }

    /// The small changes to the active curve that are tried, each as a point with its new value.
    fn steps(&self, device: &Layout) -> Vec<(PointId, f64)> {
        let profile = &device.profile;
        let named = |end: &'static str| {
            self.points.iter().map(|&(id, _)| id).filter(move |&id| profile[id].name.contains(end))
        };
        let others = named("Pt[2].").take(2).chain(named("RspTms")).chain(named("Pt[1].").take(1));
        let both_ways = [self.moved.0].into_iter().chain(others).unique().flat_map(|id| {
            let (old, step) =
                (device.survey.number(id).unwrap_or_default(), profile[id].format.resolution());
            let toward_zero = if old > 0.0 { -step } else { step };
            [(id, old + toward_zero), (id, old - toward_zero)]
        });
        both_ways.filter(|&(id, value)| profile[id].can_hold(value)).collect()
    }

    fn active(&self) -> Vec<PointId> {
        self.points.iter().map(|(id, _)| *id).chain([self.result]).collect()
    }
}

async fn each_model(probe: &mut Probe, name: &str, procedure: Procedure) -> Judged {
    let device = Layout::of(probe).await?;
    let is_request = |&id: &PointId| {
        device.profile[id].name.starts_with("Adpt")
            && device.is_implemented(id)
            && device.profile[id].tier.is_some_and(|tier| probe.allows(tier))
    };
    let models: Vec<Curves> = device
        .points()
        .map(|(id, _)| id)
        .filter(is_request)
        .filter_map(|request| Curves::of(&device, request))
        .collect();
    let mut judged = 0;
    let mut unseen = Stop::not_safe("the device has no 7xx curve that the allowed tiers reach");
    for curves in &models {
        let result = match procedure {
            Procedure::ReadOnly => read_only(probe, &device, curves).await,
            Procedure::Adopt => adopt(probe, &device, curves).await,
            Procedure::BadIndex => bad_index(probe, &device, curves).await,
        };
        match result {
            Ok(finding) => {
                probe.report(finding);
                note_judged(probe, name, curves.request);
                judged += 1;
            }
            Err(stop @ Stop::Skip(_)) => unseen = stop,
            Err(stop) => return Err(stop),
        }
    }
    Outcome::done()
        .noting(format!("{judged} models"))
        .unless_unseen((judged == 0).then_some(unseen))
}

async fn read_only(
    probe: &mut Probe,
    device: &Layout,
    curves: &Curves,
) -> Result<Option<Finding>, Stop> {
    let id = curves.moved.0;
    if !device.is_in_fixed_curve(id) {
        let flag = device.profile[id]
            .name
            .split_once('.')
            .and_then(|(curve, _)| beside(&device.profile, id, &format!("{curve}.ReadOnly")));
        return Ok(flag.map(|flag| device.survey.finding(flag, "1, for curve 1")));
    }
    let control = match curves
        .moved
        .1
        .filter(|&second| !device.is_in_fixed_curve(second) && device.is_implemented(second))
    {
        Some(second) => {
            match probe.write(second, nudged(&device.profile, &device.survey, second)).await? {
                write
                    if write.answer == Answer::Written
                        && super::reads_back(
                            probe,
                            &[(
                                second,
                                device.profile[second].format.encode(nudged(
                                    &device.profile,
                                    &device.survey,
                                    second,
                                )),
                            )],
                        )
                        .await?
                        .0 =>
                {
                    write
                }
                _ => control(probe, device).await?.write,
            }
        }
        None => control(probe, device).await?.write,
    };
    let call = probe.write(id, nudged(&device.profile, &device.survey, id)).await?;
    Ok(refused(probe, &device.survey, id, &call)
        .await?
        .map(|finding| finding.shown_by([control.exchange])))
}

/// What came of a request to adopt a curve.
enum Adoption {
    Shows,
    /// The device said no, and kept its curve.
    Declined(Finding),
    Wrong(Finding),
}

/// Judges that curve 2 can be adopted. Curve 2 becomes a copy of the active one but for one step of
/// one value, so the plant hardly notices. A device may check a curve, so other steps are tried
/// after one that it declines. It fails only if it declines its own active curve too.
async fn adopt(
    probe: &mut Probe,
    device: &Layout,
    curves: &Curves,
) -> Result<Option<Finding>, Stop> {
    let is_writable =
        |second: Option<PointId>| second.is_some_and(|id| !device.is_in_fixed_curve(id));
    if !is_writable(curves.moved.1) {
        return Err(Stop::not_applicable("the device has no writable second curve"));
    }
    let mut unseen = None;
    for step in curves.steps(device) {
        match request_copy(probe, device, curves, step).await {
            Ok(Adoption::Shows) => return Ok(None),
            Ok(Adoption::Wrong(finding)) => return Ok(Some(finding)),
            Ok(Adoption::Declined(_)) => {}
            Err(stop @ Stop::Skip(_)) => unseen = Some(stop),
            Err(stop) => return Err(stop),
        }
    }
    let unchanged = (curves.moved.0, device.survey.number(curves.moved.0).unwrap_or_default());
    let is_empty = beside(&device.profile, curves.request, "Crv[1].ActPt")
        .is_some_and(|id| device.survey.number(id) == Some(0.0));
    match request_copy(probe, device, curves, unchanged).await? {
        Adoption::Declined(finding) | Adoption::Wrong(finding) if !is_empty => Ok(Some(finding)),
        _ => Err(unseen.unwrap_or(Stop::not_shown(
            "the device declines each small change of its active curve",
        ))),
    }
}

/// Asks for a copy of the active curve to be adopted, in which the point `first` has the value `new`.
async fn request_copy(
    probe: &mut Probe,
    device: &Layout,
    curves: &Curves,
    (first, new): (PointId, f64),
) -> Result<Adoption, Stop> {
    let profile = &device.profile;
    let second = curves.points.iter().find(|(id, _)| *id == first).and_then(|&(_, second)| second);
    let second =
        second.ok_or(Stop::not_applicable("the second curve lacks a point of the first"))?;
    let old = device.survey.number(first).unwrap_or_default();
    let wanted = copy_to_second(probe, device, curves, Some((first, new))).await?;
    probe.may_write(curves.request, 2.0)?;
    let request = &profile[curves.request];
    let undo = Change {
        prelude: vec![Prelude {
            span: profile[second].span,
            bytes: Bytes::from(profile[second].format.encode(old)),
        }],
        read_back: ReadBack::Shows {
            span: profile[first].span,
            value: Bytes::from(profile[first].format.encode(old)),
        },
        ..Change::new(
            &probe.writable(request.span)?,
            Some((request.format, "")),
            &request.format.encode(2.0),
        )
    };
    probe.record(undo)?;
    let write = probe.write(curves.request, 2.0).await?;
    let shows =
        |snapshot: &Snapshot| wanted.iter().all(|(id, bytes)| snapshot.bytes(*id) == Some(bytes));
    let last = probe
        .watch(&curves.active(), |snapshot| {
            shows(snapshot) && snapshot.number(curves.result) == Some(COMPLETED)
        })
        .await?;
    let finding =
        match (&write.answer, wanted.iter().find(|(id, bytes)| last.bytes(*id) != Some(bytes))) {
            (Answer::Written, _) if last.number(curves.result) != Some(COMPLETED) => {
                last.finding(curves.result, profile[curves.result].show(COMPLETED))
            }
            (Answer::Written, Some((id, bytes))) => {
                last.finding(*id, format!("{}, as in curve 2", profile[*id].show_bytes(bytes)))
            }
            (Answer::Written, None) => return Ok(Adoption::Shows),
            (other, _) => {
                Finding::new("a request for curve 2 to be accepted", other.to_string()).at(request)
            }
        };
    let says_no =
        matches!(write.answer, Answer::Refused(_)) || last.number(curves.result) == Some(FAILED);
    let has_kept_it =
        curves.points.iter().all(|&(id, _)| last.bytes(id) == device.survey.bytes(id));
    let finding = finding.shown_by([write.exchange]);
    Ok(if says_no && has_kept_it { Adoption::Declined(finding) } else { Adoption::Wrong(finding) })
}

/// Makes curve 2 a copy of the curve that was found in force, but for one `changed` value. Returns
/// what curve 1 has to hold once that is adopted.
async fn copy_to_second(
    probe: &mut Probe,
    device: &Layout,
    curves: &Curves,
    changed: Option<(PointId, f64)>,
) -> Result<Vec<(PointId, Vec<u8>)>, Stop> {
    let profile = &device.profile;
    let mut wanted = Vec::new();
    for &(source, target) in &curves.points {
        let (Some(target), Some(found)) = (target, device.survey.number(source)) else { continue };
        let new = changed.filter(|&(id, _)| id == source).map(|(_, new)| new);
        let Point { span, format, tier, .. } = profile[target];
        let bytes = format.encode(new.unwrap_or(found));
        let held = probe.snapshot(&[target]).await?;
        if held.bytes(target) != Some(&bytes) || new.is_some() {
            journal_span(probe, span, tier.unwrap_or(Tier::Actuate)).await?;
            // An empty curve reads as not implemented, and a device may refuse that as a value.
            if let Some(mut change) = probe.journalled(span).cloned()
                && held.is_blank(target)
            {
                change.put_back.push(Bytes::from(format.encode(found)));
                probe.record(Change { released: true, ..change })?;
            }
            let write = probe.write_span(span, &bytes).await?;
            if write.answer != Answer::Written
                || !super::reads_back(probe, &[(target, bytes.clone())]).await?.0
            {
                return Err(Stop::not_shown(format!(
                    "{} does not take a copy of the active curve",
                    profile[target].label()
                )));
            }
        }
        wanted.push((source, bytes));
    }
    Ok(wanted)
}

/// Adopts the curve again that was found in force. If that fails, the last comparison of the run
/// finds the curve changed.
async fn adopt_as_found(probe: &mut Probe, device: &Layout, curves: &Curves) -> Result<(), Stop> {
    let wanted = copy_to_second(probe, device, curves, None).await?;
    probe.write(curves.request, 2.0).await?;
    let is_back = |seen: &Snapshot| wanted.iter().all(|(id, bytes)| seen.bytes(*id) == Some(bytes));
    probe.watch(&curves.active(), is_back).await.map(drop)
}

async fn bad_index(
    probe: &mut Probe,
    device: &Layout,
    curves: &Curves,
) -> Result<Option<Finding>, Stop> {
    let control = control(probe, device).await?;
    probe.write(control.id, control.old).await?;
    let request = &device.profile[curves.request];
    let before = probe.snapshot(&curves.active()).await?;
    // A request is a trigger: writing its old value back would be another one.
    probe.begin_departure(Departure::Trigger(request.span))?;
    let write = probe.write(curves.request, curves.count as f64 + 1.0).await?;
    let is_refused = matches!(write.answer, Answer::Refused(_));
    let last = probe
        .watch(&curves.active(), |snapshot| {
            is_refused || snapshot.number(curves.result) == Some(FAILED)
        })
        .await?;
    let finding = match curves.points.iter().find(|(id, _)| last.bytes(*id) != before.bytes(*id)) {
        Some((id, _)) => {
            let expected = format!("{}, as before the request", before.show(*id));
            probe.report([last.finding(*id, expected).shown_by([write.exchange])]);
            return adopt_as_found(probe, device, curves).await.map(|()| None);
        }
        None if is_refused || last.number(curves.result) == Some(FAILED) => return Ok(None),
        None => last.finding(
            curves.result,
            format!("{}, or an exception", device.profile[curves.result].show(FAILED)),
        ),
    };
    Ok(Some(finding.shown_by([write.exchange])))
}

/// The point's value, one step towards zero or up from it.
fn nudged(profile: &Profile, survey: &Snapshot, id: PointId) -> f64 {
    let value = survey.number(id).unwrap_or_default();
    let step = 10f64.powi(profile[id].format.exponent.into());
    if value > 0.0 { value - step } else { value + step }
}
