//! SunSpec's conformance procedures, under their own ids, and a few recommendations.

mod address;
mod connection;
mod curve_effects;
mod curves;
mod exceptions;
mod plant;
mod reads;
mod reversion;
mod settings;
mod standard;
mod sweep;

mod transport;
mod values;
mod writes;

pub use settings::ModelSettings;

use std::sync::Arc;
use std::time::Duration;

use super::models::{Chain, DEFINITIONS, SPECIFICATION, beside, documented_chain};
use super::walk::found_chain;
use crate::checks::Check;
use crate::model::Snapshot;
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{InModel, Point, PointId, Profile, Settings, Tier};

const PROCEDURES: &str = "SunSpec Modbus Conformance Test Procedures 1.4";
/// A successful write reads back within this.
const READ_BACK: Duration = Duration::from_secs(1);

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    // For the estimate: what a device's own document rules out is skipped at once.
    let if_it_has = |suffix: &str, checks: Vec<Check>| {
        let has_it = |point: &Point| {
            point.name.ends_with(suffix) && point.in_model.is_some_and(|fact| !fact.not_applicable)
        };
        let lacks_it = documented_chain(profile).is_some() && !profile.points.iter().any(has_it);
        Vec::from_iter(
            checks
                .into_iter()
                .map(|check| if lacks_it { check.taking(Duration::ZERO) } else { check }),
        )
    };
    [
        plant::checks(),
        if_it_has("AdptCrvReq", curve_effects::checks()),
        values::checks(super::models::is_legacy(profile, settings)),
        Vec::from_iter(documented_chain(profile).is_none().then(standard::check)),
        reads::checks(),
        sweep::checks(),
        writes::checks(),
        exceptions::checks(),
        curves::checks(),
        if_it_has("RvrtTms", reversion::checks()),
        Vec::from_iter(documented_chain(profile).is_none().then(connection::check)),
        transport::checks(),
        address::checks(),
    ]
    .concat()
}

/// A SunSpec check. A procedure is cited by its id, where the specification has no section on it.
fn must(
    name: &str,
    requirement: &str,
    section: &str,
    body: impl AsyncFn(&mut Probe) -> Judged + 'static,
) -> Check {
    let source = match section.chars().next() {
        None => format!("{PROCEDURES}, {name}"),
        Some('0'..='9') => format!("{SPECIFICATION}, {section}"),
        Some(_) => format!("{DEFINITIONS}, {section}"),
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

    /// Whether the point is implemented, and writable under tier `write`.
    fn is_setting(&self, id: PointId) -> bool {
        self.profile[id].tier == Some(Tier::Write) && self.is_implemented(id)
    }

    fn is_in_fixed_curve(&self, id: PointId) -> bool {
        is_in_fixed_curve(&self.survey, id)
    }
}

/// Whether the curve that the point is in says that it is read-only.
fn is_in_fixed_curve(survey: &Snapshot, id: PointId) -> bool {
    let profile = &survey.profile;
    let flag = profile[id]
        .name
        .split_once('.')
        .and_then(|(curve, _)| beside(profile, id, &format!("{curve}.ReadOnly")));
    flag.is_some_and(|flag| survey.number(flag) == Some(1.0))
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
