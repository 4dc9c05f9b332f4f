//! Where the manual says more of its SunSpec map than SunSpec does. Reads only.

use super::must;
use crate::checks::physics::of_a_law;
use crate::checks::{Check, points};
use crate::devices::sunspec::models::{Chain, Class, Classed, documented_chain};
use crate::devices::sunspec::walk::found_chain;
use crate::model::observer::physics::Law;
use crate::model::observer::{Judgement, each_value};
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::Table;

const SECTION: &str = "SunSpec slave";
pub const STATE: u16 = 50108;
/// The open protocol's flag that curtailment is active.
const CURTAILED: u16 = 40027;
/// How far apart two reads may be that are taken for one moment.
const MOST_REQUESTS_APART: usize = 4;
pub const MPPT: f64 = 4.0;
pub const THROTTLED: f64 = 5.0;
pub const FAULT: f64 = 7.0;
pub const STANDBY: f64 = 8.0;
pub const STARTING: f64 = 3.0;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let mut deviations = must(
        profile,
        "documented-deviations",
        SECTION,
        "A point that SunSpec makes mandatory has a value, though the manual marks it NA.",
        async |probe| marked(probe, true).await,
    );
    deviations.warns_by_design = true;
    vec![
        must(
            profile,
            "sunspec-layout",
            SECTION,
            "The map at 50000 has the nine documented models, in order, and DERTyp 4.",
            layout,
        ),
        must(
            profile,
            "not-applicable",
            SECTION,
            "A point that the manual marks NA reads its sentinel.",
            async |probe| marked(probe, false).await,
        ),
        deviations.only_should(),
        must(
            profile,
            "states",
            "inverter model",
            "St is one of the six documented states, 3 to 8.",
            states,
        )
        .observed(Stop::not_shown("St was not read"), |_| {
            each_value(|point| point.span.address == STATE, listed_state)
        }),
        of_a_law(
            profile.check_id("throttled-state"),
            "St is not MPPT while the open protocol says that curtailment is active. It is not THROTTLED while that says it is not.",
            &profile.cite("inverter model"),
            THROTTLED_STATE,
            Stop::not_shown("the plant is not curtailed"),
        ),
    ]
}

async fn layout(probe: &mut Probe) -> Judged {
    let survey = probe.survey().await?;
    let describe = |chain: Option<&Chain>| {
        chain.map_or("no SunSpec marker".into(), |chain| {
            chain
                .models
                .iter()
                .map(|model| format!("{}/{}", model.id, model.length))
                .collect::<Vec<_>>()
                .join(" ")
        })
    };
    let expected = describe(documented_chain(&probe.profile));
    let actual = describe(found_chain(probe).ok().as_ref());
    let [marker, kind] = points(&probe.profile, Table::Holding, [50000, 50124])?;
    Ok(probe.report(if expected == actual {
        (survey.bytes(kind).is_some() && survey.number(kind) != Some(4.0))
            .then(|| survey.finding(kind, "4 (PV)"))
    } else {
        Some(Finding { actual, ..survey.finding(marker, expected) })
    }))
}

/// The survey, if the SunSpec chain is the documented one. Where the chain is not the documented
/// one, its addresses mean nothing.
pub async fn documented_map(probe: &mut Probe) -> Result<Snapshot, Stop> {
    let survey = probe.survey().await?;
    match found_chain(probe).ok().zip(documented_chain(&probe.profile)) {
        Some((found, documented)) if documented.models == found.models => Ok(survey),
        _ => Err(Stop::inconclusive("the SunSpec chain is not the documented one")),
    }
}

/// Judges that no NA point holds a value. For `deviations`, it names the mandatory ones that hold
/// none.
async fn marked(probe: &mut Probe, deviations: bool) -> Judged {
    let survey = documented_map(probe).await?;
    let judge = |id| {
        let fact = survey.profile[id].in_model.filter(|fact| fact.not_applicable)?;
        let bytes = survey.bytes(id)?;
        let has_value = !survey.profile[id].is_blank(bytes);
        if deviations {
            (fact.mandatory && !has_value && fact.class() != Class::Accumulator).then(|| survey.finding(id, format!("a value, since it is mandatory in model {}; the manual documents its absence", fact.model)))
        } else {
            has_value.then(|| survey.finding(id, "the sentinel, since the manual marks it NA"))
        }
    };
    Ok(probe.report(survey.profile.ids().filter_map(judge)))
}

async fn states(probe: &mut Probe) -> Judged {
    let survey = documented_map(probe).await?;
    let [state] = points(&probe.profile, Table::Holding, [STATE])?;
    survey.bytes(state).ok_or_else(|| Stop::lacking(&survey, state))?;
    Ok(Outcome::done().noting(survey.show(state)))
}

fn listed_state(seen: &Snapshot, id: PointId) -> Judgement {
    let is_listed =
        seen.value(id)?.number().is_some_and(|state| (STARTING..=STANDBY).contains(&state));
    Some((!is_listed).then(|| seen.finding(id, "3..8")))
}

const THROTTLED_STATE: Law = Law {
    cases: |profile| {
        Vec::from_iter(
            profile
                .holding(STATE)
                .zip(profile.holding(CURTAILED))
                .map(|(state, flag)| vec![state, flag]),
        )
    },
    judge: |seen, _, state| throttled(seen, state),
    ties_measurements: true,
};

fn throttled(seen: &Snapshot, state: PointId) -> Judgement {
    let flag = seen.profile.holding(CURTAILED)?;
    (seen.exchange(state)?.abs_diff(seen.exchange(flag)?) <= MOST_REQUESTS_APART).then_some(())?;
    let expected = match (seen.number(state)?, seen.number(flag)?) {
        (MPPT, 1.0) => Some("5 (THROTTLED)".into()),
        (THROTTLED, 0.0) => Some(format!("4 (MPPT), since {} is 0", seen.profile[flag].label())),
        (_, 1.0) => None,
        _ => return None,
    };
    Some(
        expected
            .map(|expected: String| seen.finding(state, expected).shown_by(seen.exchange(flag))),
    )
}
