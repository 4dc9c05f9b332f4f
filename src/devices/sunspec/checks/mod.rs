//! SunSpec's conformance procedures, under their own ids, and a few recommendations.

mod address;
mod claim;
mod connection;
mod curve_effects;
mod curves;
mod exceptions;
mod invalid;
mod plant;
mod rating;
mod reads;
mod reversion;
mod sentinels;
mod setting;
mod settings;
mod standard;
mod sweep;
mod test_values;
mod transport;
mod values;
mod writes;

pub use settings::ModelSettings;

use std::sync::Arc;
use std::time::Duration;

use super::models::{
    Chain, DEFINITIONS, SPECIFICATION, documented_chain, is_in_fixed_curve, is_rating,
};
use super::pics::{Claim, ClaimedPoint, ClaimedValue, claim_of};
use super::walk::found_chain;
use crate::checks::Check;
use crate::codec::same;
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
    let if_open =
        |check: fn() -> Check| Vec::from_iter(documented_chain(profile).is_none().then(check));
    [
        plant::checks(),
        if_it_has("AdptCrvReq", curve_effects::checks()),
        values::checks(profile, settings),
        if_open(standard::check),
        if_open(sentinels::check),
        reads::checks(),
        sweep::checks(profile),
        writes::checks(),
        vec![invalid::check(profile), exceptions::check(profile)],
        if_open(rating::check),
        curves::checks(),
        if_it_has("RvrtTms", reversion::checks()),
        if_open(connection::check),
        transport::checks(),
        address::checks(),
    ]
    .concat()
}

/// A SunSpec check. A procedure is cited by its id, and by the specification's section if that has one.
fn must(
    name: &str,
    requirement: &str,
    section: &str,
    body: impl AsyncFn(&mut Probe) -> Judged + 'static,
) -> Check {
    let is_procedure = name.starts_with(char::is_uppercase);
    let source = match section.chars().next() {
        None => format!("{PROCEDURES}, {name}"),
        Some(_) if is_procedure => format!("{PROCEDURES}, {name}; {SPECIFICATION}, {section}"),
        Some('0'..='9') => format!("{SPECIFICATION}, {section}"),
        Some(_) => format!("{DEFINITIONS}, {section}"),
    };
    Check::must(format!("sunspec.{name}"), requirement, source, body)
}

/// A requirement, with what a PICS adds to it if there is one.
fn with_claim(profile: &Profile, requirement: &str, more: &str) -> String {
    if claim_of(profile).is_some() { format!("{requirement} {more}") } else { requirement.into() }
}

/// The device's points as first read.
struct Layout {
    profile: Arc<Profile>,
    survey: Snapshot,
    chain: Chain,
    claim: Option<Arc<Claim>>,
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
        Ok(Self {
            claim: claim_of(&probe.profile).cloned(),
            profile: probe.profile.clone(),
            survey,
            chain,
        })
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

    /// What the PICS claims of the point. `None` with no PICS, or no row for it.
    fn claimed(&self, id: PointId) -> Option<&ClaimedPoint> {
        self.claim.as_ref()?.point(&self.chain, &self.profile[id])
    }

    /// Whether the point holds another number than the constant that is claimed. What a setting held
    /// when the PICS was made is no constant.
    fn breaks_constant(&self, id: PointId) -> bool {
        let point = &self.profile[id];
        let (Some(ClaimedValue::Constant(claimed)), Some(number)) =
            (self.claimed(id).map(|claimed| &claimed.value), self.survey.number(id))
        else {
            return false;
        };
        let count = point.format.count_of(number);
        let is_same = if point.format.resolution() > 0.0 {
            count.round() == *claimed
        } else {
            same(count, *claimed)
        };
        !is_same && point.in_model.is_some_and(|fact| !fact.writable)
    }

    /// Whether the point's claim goes with the size of the unit, and this unit is of another size than
    /// the one that was certified.
    fn is_of_another_size(&self, id: PointId) -> bool {
        let point = &self.profile[id];
        let goes_with_size = is_rating(point)
            || ["w", "va", "var", "a", "wh", "ah"].contains(&&*point.unit.to_lowercase());
        goes_with_size
            && self.points().any(|(id, _)| is_rating(&self.profile[id]) && self.breaks_constant(id))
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
