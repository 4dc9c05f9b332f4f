//! The logger's sum of its inverters' power.

use super::P_AC;
use crate::checks::Check;
use crate::devices::bluelog::checks::points;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::Profile;

const SUM: u16 = 10000;
const ROUNDS: usize = 3;
/// How far the sum may miss, as a share. The logger polls its inverters at other times than we do.
const SLACK: f64 = 0.1;

pub fn check(profile: &Profile) -> Check {
    let requirement = "P_AC_INV_SUM (10000) is at least the sum of the inverters' P_AC. Slave loggers may add to it.";
    Check::must(
        profile.check_id("inverter-sum"),
        requirement,
        profile.cite("blue'Log"),
        covers_inverters,
    )
    .only_should()
}

async fn covers_inverters(probe: &mut Probe) -> Judged {
    let [id] = points(probe, [SUM])?;
    let mut inverters = probe.roster.clone();
    inverters.retain(|(_, map)| map.is_device("inverter"));
    let mut finding = None;
    for _ in 0..ROUNDS {
        let before = probe.snapshot(&[id]).await?;
        let first = before.specified_number(id).ok_or_else(|| Stop::lacking(&before, id))?;
        let mut sum = 0.0;
        let mut exchanges = Vec::new();
        for (unit, map) in &inverters {
            let Some(power) = map.holding(P_AC).map(|id| &map[id]) else { continue };
            let call = probe.read_elsewhere(map, *unit, power.span).await?;
            sum +=
                call.answer.data().and_then(|bytes| power.format.number(bytes)).unwrap_or_default();
            exchanges.push(call.exchange);
        }
        if sum <= 0.0 {
            return Err(Stop::not_shown("no inverter that was found is producing"));
        }
        let after = probe.snapshot(&[id]).await?;
        if first.max(after.number(id).unwrap_or(first)) >= sum * (1.0 - SLACK) {
            return Ok(Outcome::done().noting(format!("{} inverters", inverters.len())));
        }
        finding = Some(
            after
                .finding(id, format!("at least about {}", probe.profile[id].show(sum.round())))
                .shown_by(exchanges),
        );
        probe.clock().sleep(probe.tolerance).await;
    }
    Ok(probe.report(finding))
}
