//! PV monitoring: what each inverter protocol provides, and the summary of missing inverters.

use super::{must, read};
use crate::checks::{Check, points, read_all};
use crate::codec::{Kind, Text, Value};
use crate::devices::deif_asc::profile::Support;
use crate::model::observer::{Judgement, each_value};
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::Table;

const SECTION: &str = "PV monitoring";

const PROTOCOL: u16 = 49941;
const PROTOCOL_NAME: u16 = 49942;
const ENABLED: u16 = 49952;
const COUNT: u16 = 49953;

pub fn checks(profile: &Profile) -> Vec<Check> {
    vec![
        must(
            profile,
            "support-matrix",
            "PV monitoring inverter maker specifics",
            "A value that the inverters' protocol does not provide reads as the sentinel of its type.",
            async |probe| {
                known(monitored(probe).await?.support)
                    .map(|support| Outcome::done().noting(support.protocol))
            },
        )
        .observed(Stop::inconclusive("none of those points can be read"), |_| {
            each_value(|point| point.counted.is_some(), unsupported)
        }),
        must(profile, "strings", SECTION, "A string ends in a NUL.", read_all).observed(
            Stop::not_shown("every text field is empty"),
            |_| {
                each_value(
                    |point| point.in_model.is_none() && point.format.kind == Kind::String,
                    ends_in_nul,
                )
            },
        ),
        must(
            profile,
            "missing-nodes",
            SECTION,
            "ALIVE is 0 or 1. The number of missing inverters, and their lowest and highest id, agree with it.",
            missing_nodes,
        ),
    ]
}

struct Monitored {
    nodes: Vec<PointId>,
    support: Option<Support>,
}

async fn monitored(probe: &mut Probe) -> Result<Monitored, Stop> {
    let survey = probe.survey().await?;
    let [protocol, enabled, count] =
        points(&probe.profile, Table::Input, [PROTOCOL, ENABLED, COUNT])?;
    let count = survey.number(count).ok_or_else(|| Stop::lacking(&survey, count))?;
    let nodes = probe
        .profile
        .ids_where(|point| point.counted.is_some_and(|(_, number)| f64::from(number) <= count));
    if survey.number(enabled) != Some(1.0) || nodes.is_empty() {
        return Err(Stop::not_applicable("PV monitoring is off, or has no inverter"));
    }
    probe.observe("pv-protocol", survey.show(protocol));
    Ok(Monitored { nodes, support: support(&survey) })
}

/// The protocol's column in the matrices, while monitoring is on.
fn support(seen: &Snapshot) -> Option<Support> {
    if read(seen, Table::Input, ENABLED) != Some(1.0) {
        return None;
    }
    let number = read(seen, Table::Input, PROTOCOL)?;
    let name = seen.profile.input(PROTOCOL_NAME).and_then(|id| seen.bytes(id));
    Support::of(number as u16, &Text::plain(name.unwrap_or_default()).to_string())
}

/// The protocol's column in the matrices, for a point of an inverter that is monitored.
fn support_of(seen: &Snapshot, id: PointId) -> Option<Support> {
    let (_, node) = seen.profile[id].counted?;
    if read(seen, Table::Input, COUNT) >= Some(node.into()) { support(seen) } else { None }
}

fn known(support: Option<Support>) -> Result<Support, Stop> {
    support.ok_or(Stop::not_applicable("the PV protocol is not in the support matrices"))
}

fn unsupported(seen: &Snapshot, id: PointId) -> Judgement {
    let value = seen.value(id)?;
    let Support { protocol, .. } =
        support_of(seen, id).filter(|support| support.lacks(&seen.profile[id].name))?;
    Some(
        (value != Value::Missing).then(|| {
            seen.finding(id, format!("the sentinel, since {protocol} does not provide it"))
        }),
    )
}

fn ends_in_nul(seen: &Snapshot, id: PointId) -> Judgement {
    let point = &seen.profile[id];
    let is_given = point.span.address == PROTOCOL_NAME || !support_of(seen, id)?.lacks(&point.name);
    if !is_given || seen.is_blank(id) {
        return None;
    }
    let bytes = seen.bytes(id)?;
    Some((!bytes.contains(&0)).then(|| seen.finding(id, "a NUL after the text")))
}

async fn missing_nodes(probe: &mut Probe) -> Judged {
    let Monitored { nodes, support } = monitored(probe).await?;
    let alive: Vec<PointId> =
        nodes.into_iter().filter(|&id| probe.profile[id].name.ends_with("ALIVE")).collect();
    if known(support)?.lacks("ALIVE") {
        return Err(Stop::not_applicable("the PV protocol does not provide ALIVE"));
    }
    let summary = points(&probe.profile, Table::Input, [49954, 49955, 49956, 49961])?;
    // An inverter may come or go between two requests.
    let last = probe
        .watch(&[&alive[..], &summary].concat(), |seen| {
            judge_summary(seen, &alive, summary).is_ok_and(|suspects| suspects.is_empty())
        })
        .await?;
    Ok(probe.report(judge_summary(&last, &alive, summary)?).noting(format!(
        "{} of {} missing",
        last.show(summary[0]),
        alive.len()
    )))
}

fn judge_summary(
    seen: &Snapshot,
    alive: &[PointId],
    [count, lowest, highest, first_id]: [PointId; 4],
) -> Result<Vec<Finding>, Stop> {
    let mut missing = Vec::new();
    for (place, &id) in alive.iter().enumerate() {
        match seen.number(id).ok_or_else(|| Stop::lacking(seen, id))? {
            0.0 => missing.push(place as f64),
            1.0 => {}
            _ => return Ok(vec![seen.finding(id, "0 or 1")]),
        }
    }
    let evidence = || {
        alive
            .iter()
            .filter_map(|&id| if seen.number(id) == Some(0.0) { seen.exchange(id) } else { None })
    };
    let mut suspects = Vec::new();
    if seen.number(count) != Some(missing.len() as f64) {
        suspects.push(
            seen.finding(count, format!("{}, the inverters whose ALIVE is 0", missing.len()))
                .shown_by(evidence()),
        );
    }
    for (id, place) in [(lowest, missing.first()), (highest, missing.last())] {
        let Some(place) = place else { continue };
        let modbus_id = seen.number(first_id).unwrap_or(1.0) + place;
        if ![modbus_id, place + 1.0, *place].map(Some).contains(&seen.number(id)) {
            suspects.push(
                seen.finding(id, format!("Modbus id {modbus_id}, or node {}", place + 1.0))
                    .shown_by(evidence()),
            );
        }
    }
    Ok(suspects)
}
