//! SunSpec's conformance procedures, under their own ids, and a few recommendations.

mod address;
mod curves;
mod exceptions;
mod reads;
mod reversion;
mod sweep;
mod transport;
mod values;
mod writes;

use std::sync::Arc;
use std::time::Duration;

use super::models::LIMIT;
use super::models::{Chain, SPECIFICATION, beside, documented_chain};
use super::walk::found_chain;
use crate::checks::{Check, gate};
use crate::model::Snapshot;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::Point;
use crate::profile::{InModel, PointId, Profile, Tier};

const PROCEDURES: &str = "SunSpec Modbus Conformance Test Procedures 1.4";
/// A successful write reads back within this.
const READ_BACK: Duration = Duration::from_secs(1);

pub fn checks(profile: &Profile) -> Vec<Check> {
    let requirement = "The power limit acts only while its enable is 1.";
    let enable = must("enable-gates-limit", requirement, "models 123 and 704", enable_gates_limit)
        .changing(Tier::Write, "the active power limit and its enable")
        .picking(is_limit, None)
        .harsh();
    let families = [
        values::checks,
        reads::checks,
        sweep::checks,
        writes::checks,
        exceptions::checks,
        curves::checks,
        reversion::checks,
        transport::checks,
        address::checks,
    ];
    [enable.taking(profile.settle * 5)]
        .into_iter()
        .chain(families.iter().flat_map(|family| family()))
        .collect()
}

/// A procedure is cited by its id, where the specification has no section on it.
fn must(
    name: &str,
    requirement: &str,
    section: &str,
    body: impl AsyncFn(&mut Probe) -> Judged + 'static,
) -> Check {
    let source = if section.is_empty() {
        format!("{PROCEDURES}, {name}")
    } else {
        format!("{SPECIFICATION}, {section}")
    };
    Check::must(format!("sunspec.{name}"), requirement, source, body)
}

/// The device's points as first read.
struct Layout {
    profile: Arc<Profile>,
    survey: Snapshot,
    chain: Chain,
}

impl Layout {
    async fn of(probe: &mut Probe) -> Result<Self, Stop> {
        let survey = probe.survey().await?;
        let chain = found_chain(probe)?;
        let documented = documented_chain(&probe.profile);
        if documented.is_some_and(|documented| documented.models != chain.models) {
            return Err(Stop::inconclusive(
                "the chain is not the documented one; --profile sunspec judges it as it is",
            ));
        }
        Ok(Self { profile: probe.profile.clone(), survey, chain })
    }

    fn points(&self) -> impl Iterator<Item = (PointId, InModel)> + '_ {
        self.profile.ids().filter_map(|id| Some((id, self.profile[id].in_model?)))
    }

    fn is_implemented(&self, id: PointId) -> bool {
        self.survey.bytes(id).is_some() && !self.survey.is_blank(id)
    }

    /// Implemented, and writable under tier `write`.
    fn is_setting(&self, id: PointId) -> bool {
        self.profile[id].tier == Some(Tier::Write) && self.is_implemented(id)
    }

    /// Whether the curve that the point is in says that it is read-only.
    fn is_in_fixed_curve(&self, id: PointId) -> bool {
        let flag = self.profile[id]
            .name
            .split_once('.')
            .and_then(|(curve, _)| beside(&self.profile, id, &format!("{curve}.ReadOnly")));
        flag.is_some_and(|flag| self.survey.number(flag) == Some(1.0))
    }
}

fn is_legacy(probe: &Probe) -> bool {
    super::models::is_legacy(&probe.profile, &probe.site.settings)
}

/// Reads until the points hold these bytes, for as long as a write may take to read back.
async fn reads_back(
    probe: &mut Probe,
    wanted: &[(PointId, Vec<u8>)],
) -> Result<(bool, Snapshot), Stop> {
    let holds =
        |snapshot: &Snapshot| wanted.iter().all(|(id, bytes)| snapshot.bytes(*id) == Some(bytes));
    let points: Vec<PointId> = wanted.iter().map(|(id, _)| *id).collect();
    let last = probe.watch_for(READ_BACK + probe.jitter(), &points, holds).await?;
    Ok((holds(&last), last))
}

/// No document makes the power follow at once, or at all at night, so a dead control run is a skip.
async fn enable_gates_limit(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let mut unseen =
        Stop::skip("the device has no power limit, or does not give its power and rating");
    let mut judged = false;
    for &gate in device
        .profile
        .gates
        .iter()
        .filter(|gate| device.is_setting(gate.setpoint) && device.is_setting(gate.activation))
    {
        match gate::needs_activation(probe, gate).await {
            Ok(finding) => {
                // The check's own script shows it, on whichever limit.
                probe.report(finding.map(|finding| finding.replayed_by(Vec::new())));
                judged = true;
            }
            Err(Stop::Link(error)) => return Err(Stop::Link(error)),
            Err(stop) => unseen = Stop::Skip(stop.reason()),
        }
    }
    Outcome::done().unless_unseen((!judged).then_some(unseen))
}

fn is_limit(point: &Point) -> bool {
    point.name == LIMIT
}
