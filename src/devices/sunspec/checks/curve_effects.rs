//! What the curves of models 705, 706 and 712 do. A test cannot move the grid, so it moves the curve.

use std::cell::Cell;
use std::time::Duration;

use async_trait::async_trait;

use super::curves::{COMPLETED, Curves, is_in_adopted_curve};
use super::{Layout, must, reads_back};
use crate::checks::Check;
use crate::checks::plant::{Gauges, Lever, PlantResponse, Stepper, move_switch, try_lever};
use crate::devices::sunspec::models::{beside, model_point};
use crate::model::response::{Measurement, Step};
use crate::model::{Answer, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_span, require_fit};
use crate::profile::{PointId, Quantity, Tier};
use crate::safety::{Change, Prelude, ReadBack};
use crate::wire::Bytes;

#[derive(Clone, Copy)]
struct Kind {
    model: u16,
    name: &'static str,
    requirement: &'static str,
    quantity: Quantity,
    /// The names of a curve point's two values.
    axes: [&'static str; 2],
    measurement: &'static str,
}

const KINDS: [Kind; 3] = [
    Kind {
        model: 705,
        name: "volt-var",
        requirement: "The reactive power is what the enabled volt-var curve gives at the live voltage.",
        quantity: Quantity::ReactivePower,
        axes: ["V", "Var"],
        measurement: "q-v-response-time",
    },
    Kind {
        model: 706,
        name: "volt-watt",
        requirement: "The power keeps to what the enabled volt-watt curve gives at the live voltage.",
        quantity: Quantity::PowerLimit,
        axes: ["V", "W"],
        measurement: "volt-watt-response-time",
    },
    Kind {
        model: 712,
        name: "watt-var",
        requirement: "The reactive power is what the enabled watt-var curve gives at the live power.",
        quantity: Quantity::ReactivePower,
        axes: ["W", "Var"],
        measurement: "watt-var-response-time",
    },
];

/// How far the slope lies from the live voltage, in percent of the nominal voltage.
const CLEARANCE: f64 = 3.0;
const HALF_SLOPE: f64 = 2.0;
/// Where the slope of a power curve starts and ends, in percent of the nominal power. It ends below
/// what counts as producing.
const POWER_SLOPE: [f64; 2] = [2.0, 8.0];

pub fn checks() -> Vec<Check> {
    KINDS
        .map(|kind| {
            must(
                &format!("{}-acts", kind.name),
                kind.requirement,
                &format!("model {}", kind.model),
                async move |probe| acts(probe, kind).await,
            )
            .changing(
                Tier::Write,
                "curve 2 of models 705, 706 and 712, their adopt requests and their enables",
            )
            .picking(is_in_adopted_curve, "a curve that ends next to the live voltage or power")
            .picking(
                |point| {
                    ["Ena", "AdptCrvReq"].contains(&point.name.as_str())
                        && point
                            .in_model
                            .is_some_and(|fact| KINDS.iter().any(|kind| kind.model == fact.model))
                },
                "1 to the enable, and 2 to the request",
            )
            .harsh()
            .taking(Duration::from_secs(40))
        })
        .into()
}

struct Curve {
    kind: Kind,
    curves: Curves,
    survey: Snapshot,
    enable: PointId,
    /// How many points the test curve has.
    count: usize,
    /// The live voltage, in percent.
    voltage: f64,
    is_journalled: Cell<bool>,
}

async fn acts(probe: &mut Probe, kind: Kind) -> Judged {
    let device = Layout::of(probe).await?;
    let profile = device.profile.clone();
    let setting =
        |name| model_point(&profile, kind.model, name).filter(|&id| device.is_setting(id));
    let curves = setting("AdptCrvReq").and_then(|request| Curves::of(&device, request));
    let (curves, enable) = curves.zip(setting("Ena")).ok_or(Stop::not_applicable(format!(
        "the device has no model {} with curves",
        kind.model
    )))?;
    curves
        .moved
        .1
        .filter(|&id| !device.is_in_fixed_curve(id))
        .ok_or(Stop::not_applicable("the device has no writable second curve"))?;
    // Its timer reverts to a stored curve, and none need hold the active one.
    if setting("RvrtTms").is_some()
        && !probe.policy().is_bench()
        && !probe.site.generation.waits_are_free
    {
        return Err(Stop::not_safe(
            "a test curve would not end by itself, so this check runs only with --site bench",
        ));
    }
    let control = profile
        .controls
        .iter()
        .find(|control| control.quantity == kind.quantity && control.is_judged());
    let control = control.ok_or(Stop::not_applicable(
        "the device does not give its power, or has no setpoint for it",
    ))?;
    require_fit(probe).await?;
    probe
        .protection()?
        .allowance(control, &control.forms[0])
        .require_unrestricted(&profile[enable])?;
    let related = profile.controls.iter().filter(|control| {
        control.quantity == kind.quantity
            || control.quantity.is_reactive() && kind.quantity.is_reactive()
    });
    let records = probe.protection()?.records;
    if let Some(form) = related
        .flat_map(|control| &control.forms)
        .find(|form| kind.quantity.is_reactive() && !form.is_fallback && records.was_engaged(form))
    {
        return Err(Stop::not_shown(format!(
            "{} is in force, and may override the curve",
            profile[form.setpoint].label()
        )));
    }
    let mut gauges = Gauges::of(probe, control).await?;
    gauges.overridden.take_if(|mode| mode.point == enable);
    let number = |name: &str| device.survey.number(beside(&profile, enable, name)?);
    let most = number("NPt")
        .filter(|&most| most >= 2.0)
        .ok_or(Stop::not_applicable("its curves have fewer than two points"))?;
    // A device may take no other number of points than it has.
    let count = number("Crv[1].ActPt")
        .filter(|count| (2.0..=most).contains(count))
        .unwrap_or(most.min(4.0)) as usize;
    let is_implemented = |name: String| {
        let id = beside(&profile, enable, &name);
        curves.points.iter().any(|&(source, _)| Some(source) == id)
    };
    let mut names =
        (1..=count).flat_map(|at| kind.axes.map(|axis| format!("Crv[1].Pt[{at}].{axis}")));
    if !names.all(is_implemented) {
        return Err(Stop::not_shown("a point of the active curve has no value"));
    }
    let voltage = if kind.axes[0] == "V" { live_voltage(probe, &device).await? } else { f64::NAN };
    let curve = Curve {
        kind,
        curves,
        survey: device.survey.clone(),
        enable,
        count,
        voltage,
        is_journalled: false.into(),
    };
    let acting = match try_lever(probe, &mut Stepper::new(&curve, gauges, Duration::ZERO)).await? {
        PlantResponse::Acts(acting) => acting,
        PlantResponse::Wrong(finding)
        | PlantResponse::Dead(finding)
        | PlantResponse::Odd(finding) => {
            return Ok(probe.report([finding]));
        }
    };
    acting.record(probe, &format!("the {} curve", kind.name), None);
    if let [start, out, ..] = &acting.swing.holds[..] {
        let step = start
            .course
            .trace(acting.point)
            .zip(out.course.trace(acting.point))
            .and_then(|(before, trace)| Step::new(before, trace));
        probe.measure(
            step.and_then(|step| {
                Measurement::new(kind.measurement, step.response_time()?, out.write)
            }),
        );
    }
    let amount = if acting.deviation.is_some() {
        "; the amount is off by more than 5 % of nominal"
    } else {
        ""
    };
    Outcome::done().noting(format!("{}{amount}", acting.note)).unless_unseen(acting.unseen.clone())
}

/// The live voltage, in percent of the nominal one. The nominal voltage may be that of a phase, or
/// that between two.
async fn live_voltage(probe: &mut Probe, device: &Layout) -> Result<f64, Stop> {
    let all = |keys: &[(u16, &str)]| {
        Vec::from_iter(
            keys.iter().filter_map(|&(model, name)| model_point(&device.profile, model, name)),
        )
    };
    let nominal = all(&[(702, "VNom"), (702, "VNomRtg"), (121, "VRef")])
        .into_iter()
        .find_map(|id| device.survey.scaled(id));
    let points = all(&[(701, "LNV"), (701, "VL1"), (701, "LLV"), (701, "VL1L2")]);
    let now = probe.snapshot_scaled(&points).await?;
    let mut shares = points.iter().filter_map(|&id| Some(now.scaled(id)? / nominal? * 100.0));
    shares
        .find(|share| (85.0..115.0).contains(share))
        .ok_or(Stop::not_shown("the device does not give its voltage and its nominal voltage"))
}

impl Curve {
    /// The two ends of the slope of a curve that gives `level` at the live operating point.
    fn slope(&self, level: f64) -> [(f64, f64); 2] {
        let around = |side: f64| {
            [-1.0, 1.0].map(|end| self.voltage + side * (CLEARANCE + HALF_SLOPE) + end * HALF_SLOPE)
        };
        let (across, up) = match self.kind.model {
            705 => (around(if level < 0.0 { -1.0 } else { 1.0 }), [level.abs(), -level.abs()]),
            706 => (around(-1.0), [100.0, level]),
            _ => (POWER_SLOPE, [0.0, level]),
        };
        [(across[0], up[0]), (across[1], up[1])]
    }

    /// What a point of curve 1 is to hold. `None` leaves it as the active curve has it.
    fn value_of(&self, name: &str, level: f64) -> Option<f64> {
        let [first, last] = self.slope(level);
        match name.strip_prefix("Crv[1].")? {
            "ActPt" => Some(self.count as f64),
            "DeptRef" | "VRefAutoEna" => Some(0.0),
            "VRef" => Some(100.0),
            rest => {
                let (number, axis) = rest.strip_prefix("Pt[")?.split_once("].")?;
                let number = number.parse::<usize>().ok().filter(|&number| number <= self.count)?;
                let share = number.saturating_sub(1) as f64 / (self.count - 1) as f64;
                let (from, to) =
                    if axis == self.kind.axes[0] { (first.0, last.0) } else { (first.1, last.1) };
                Some(from + (to - from) * share)
            }
        }
    }

    /// Puts the active curve into the journal. Undoing it adopts a copy of the curve that was
    /// active.
    async fn journal(&self, probe: &mut Probe) -> Result<(), Stop> {
        let profile = probe.profile.clone();
        let mut prelude = Vec::new();
        for &(source, target) in &self.curves.points {
            let (Some(target), Some(old)) = (target, self.survey.bytes(source)) else { continue };
            journal_span(probe, profile[target].span, Tier::Write).await?;
            prelude.push(Prelude { span: profile[target].span, bytes: old.into() });
        }
        let points = self.curves.points.iter().map(|&(source, _)| source);
        let of_curve = Vec::from_iter(points.skip_while(|&id| !profile[id].name.contains("Pt[")));
        let adjoining = of_curve
            .chunk_by(|&a, &b| profile[a].span.end() == u32::from(profile[b].span.address))
            .next()
            .unwrap_or_default();
        let old = adjoining
            .iter()
            .flat_map(|&id| self.survey.bytes(id).unwrap_or_default())
            .copied()
            .collect();
        let request = &profile[self.curves.request];
        probe.may_write(self.curves.request, 2.0)?;
        let again = Change::new(
            &probe.writable(request.span)?,
            Some((request.format, "")),
            &request.format.encode(2.0),
        );
        probe.record(Change {
            prelude,
            read_back: ReadBack::Shows { span: profile.span_of(adjoining), value: Bytes(old) },
            ..again
        })
    }
}

#[async_trait(?Send)]
impl Lever for Curve {
    fn point(&self) -> PointId {
        self.enable
    }

    fn has_stated_sign(&self) -> bool {
        true
    }

    fn nearest(&self, _: &Probe, level: f64) -> Option<f64> {
        Some(level.round())
    }

    fn show(&self, _: &Probe, level: f64) -> String {
        format!("a curve that gives {level} %")
    }

    async fn set(&self, probe: &mut Probe, level: f64) -> Result<usize, Stop> {
        if !self.is_journalled.replace(true) {
            self.journal(probe).await?;
        }
        let profile = probe.profile.clone();
        let second = Vec::from_iter(self.curves.points.iter().filter_map(|&(_, target)| target));
        let held = probe.snapshot(&second).await?;
        let mut wanted = Vec::new();
        for &(source, target) in &self.curves.points {
            let (Some(target), Some(old)) = (target, self.survey.number(source)) else { continue };
            let value = self.value_of(&profile[source].name, level).unwrap_or(old);
            let bytes = profile[target].format.encode(value);
            if held.bytes(target) != Some(&bytes) {
                let write = probe.write_span(profile[target].span, &bytes).await?;
                if write.answer != Answer::Written {
                    return Err(Stop::refused_step(&profile[target], value, &write.answer));
                }
            }
            wanted.push((source, bytes));
        }
        let request = probe.write(self.curves.request, 2.0).await?;
        wanted.push((self.curves.result, profile[self.curves.result].format.encode(COMPLETED)));
        if !reads_back(probe, &wanted).await?.0 {
            probe.wait(probe.tolerance).await?;
            let (_, seen) = reads_back(probe, &wanted).await?;
            if let Some((id, bytes)) =
                wanted.iter().find(|(id, bytes)| seen.bytes(*id) != Some(bytes))
            {
                // A device may check a curve, and refuse it.
                if seen.number(self.curves.result) == Some(COMPLETED)
                    && request.answer == Answer::Written
                {
                    let finding = seen
                        .finding(*id, format!("{}, as in curve 2", profile[*id].show_bytes(bytes)));
                    // The cause may be that curve 2 has not taken its values.
                    let points =
                        wanted.iter().map(|(id, _)| id).chain(&second).map(|&id| &profile[id]);
                    probe.report([finding.shown_by([request.exchange]).unless_told_at(points)]);
                }
                return Err(Stop::failed_elsewhere("the device does not adopt the test curve"));
            }
        }
        move_switch(probe, self.enable, 1.0).await?;
        Ok(request.exchange)
    }
}
