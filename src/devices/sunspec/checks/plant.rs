//! What the setpoints of models 123 and 704 do to the inverter's power.

use std::time::Duration;

use super::{Layout, must};
use crate::checks::Check;
use crate::checks::plant::Rule;
use crate::devices::sunspec::models::model_point;
use crate::probe::{Judged, Probe};
use crate::profile::{Point, PointId, Quantity, Tier};

const SECTION: &str = "models 123 and 704";
/// How long a check of the plant takes on a quick inverter with both models.
const TAKES: Duration = Duration::from_secs(60);

type Picks = fn(&Point) -> bool;

const SUBJECTS: [(Quantity, &str, &str, Picks); 3] = [
    (Quantity::PowerLimit, "power-limit", "active power setpoint", |point| {
        is_one_of(point, &["WMaxLimPct", "WSetPct", "WSet"])
    }),
    (Quantity::ReactivePower, "reactive-power", "reactive power setpoint", |point| {
        is_one_of(point, &["VArWMaxPct", "VArMaxPct", "VArAvalPct", "VarSetPct", "VarSet"])
    }),
    (Quantity::PowerFactor, "power-factor", "power factor", |point| {
        is_one_of(point, &["OutPFSet", "PFWInj.PF", "PFWInj.Ext"])
    }),
];

fn is_one_of(point: &Point, names: &[&str]) -> bool {
    point.tier.is_some() && names.contains(&point.name.as_str())
}

pub fn checks() -> Vec<Check> {
    let mut checks = Vec::new();
    for (quantity, stem, noun, picks) in SUBJECTS {
        for (rule, requirement) in [
            (Rule::Acts, format!("The inverter's power moves with each {noun} that is enabled.")),
            (
                Rule::Followed,
                format!(
                    "The power reaches each {noun}. It may differ by 5 % of the nominal power."
                ),
            ),
            (Rule::NeedsActivation, format!("No {noun} has an effect while its enable is 0.")),
            (
                Rule::Deactivation,
                format!("The inverter stops following each {noun} when its enable goes to 0."),
            ),
        ] {
            let name = match (quantity, rule) {
                (Quantity::PowerLimit, Rule::NeedsActivation) => "enable-gates-limit".into(),
                _ => format!("{stem}-{}", rule.name()),
            };
            let check = must(&name, &requirement, SECTION, async move |probe| {
                each_setpoint(probe, quantity, noun, rule).await
            });
            let check = check
                .changing(Tier::Write, &format!("each {noun} and its enable"))
                .picking(picks, None)
                .central((quantity, rule) == (Quantity::PowerLimit, Rule::Acts))
                .building_on(format!("sunspec.{stem}-{}", Rule::Acts.name()))
                .harsh();
            checks.push(if rule == Rule::Followed {
                check.only_should()
            } else {
                check.taking(TAKES)
            });
        }
    }
    checks
}

async fn each_setpoint(probe: &mut Probe, quantity: Quantity, noun: &str, rule: Rule) -> Judged {
    let profile = Layout::of(probe).await?.profile;
    let controls = profile.controls.iter().filter(|control| {
        // With storage, the setpoints of active power are a control of their own.
        let is_active_power =
            (control.quantity, quantity) == (Quantity::Battery, Quantity::PowerLimit);
        (control.quantity == quantity || is_active_power) && control.is_judged()
    });
    let forms = controls
        .flat_map(|control| &control.forms)
        .filter(|form| !form.is_fallback && !form.action.is_dormant);
    // A second model of the same id is about another inverter, whose power is elsewhere.
    let is_first = |&id: &PointId| {
        profile[id]
            .in_model
            .is_some_and(|fact| model_point(&profile, fact.model, &profile[id].name) == Some(id))
    };
    let setpoints = Vec::from_iter(forms.map(|form| form.setpoint).filter(is_first));
    rule.judge_each(
        probe,
        &setpoints,
        &format!("the device has no {noun}, or does not give its power"),
    )
    .await
}
