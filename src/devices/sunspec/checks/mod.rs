//! SunSpec's conformance procedures, under their own ids, and a few recommendations.

mod address;
mod curve_effects;
mod curves;
mod exceptions;
mod plant;
mod reads;
mod reversion;
mod settings;
mod sweep;
mod timers;
mod transport;
mod values;
mod writes;

pub use settings::ModelSettings;

use std::sync::Arc;
use std::time::Duration;

use super::models::{Chain, SPECIFICATION, beside, documented_chain};
use super::walk::found_chain;
use crate::checks::Check;
use crate::model::Snapshot;
use crate::probe::{Judged, Probe, Stop};

use crate::profile::{InModel, Point, PointId, Profile, Tier};

const PROCEDURES: &str = "SunSpec Modbus Conformance Test Procedures 1.4";
/// A successful write reads back within this.
const READ_BACK: Duration = Duration::from_secs(1);

pub fn checks(profile: &Profile) -> Vec<Check> {
    let families = [
        plant::checks,
        curve_effects::checks,
        values::checks,
        reads::checks,
        sweep::checks,
        writes::checks,
        exceptions::checks,
        curves::checks,
        reversion::checks,
        timers::checks,
        transport::checks,
        address::checks,
    ];
    // For the estimate: what a device's own document rules out is skipped at once.
    let lacks = |suffix: &str| {
        let has_it = |point: &Point| {
            point.name.ends_with(suffix) && point.in_model.is_some_and(|fact| !fact.not_applicable)
        };
        documented_chain(profile).is_some() && !profile.points.iter().any(has_it)
    };
    let needs = [
        ("RvrtTms", reversion::checks()),
        ("RvrtTms", timers::checks()),
        ("AdptCrvReq", curve_effects::checks()),
    ];
    let idle = Vec::from_iter(
        needs
            .into_iter()
            .filter(|(point, _)| lacks(point))
            .flat_map(|(_, checks)| checks)
            .map(|check| check.id),
    );
    let estimated =
        |check: Check| if idle.contains(&check.id) { check.taking(Duration::ZERO) } else { check };
    families.iter().flat_map(|family| family()).map(estimated).collect()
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
