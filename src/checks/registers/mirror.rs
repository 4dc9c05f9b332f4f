//! Points that repeat others as whole numbers.

use super::following::follow;
use crate::checks::check::Check;
use crate::model::observer::{Observer, Relations};
use crate::probe::{Judged, Outcome, Probe, Stop, hold_level, if_possible, working_setpoint};
use crate::profile::{Mirror, Profile};

/// A negative setpoint. It is small, but enough to show a lost sign.
const NEGATIVE_LEVEL: f64 = -12.5;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |rule: &Mirror| {
        let (originals, twins): (Vec<_>, Vec<_>) = rule.pairs.iter().copied().unzip();
        let [from, to] = [&originals, &twins].map(|points| profile.span_of(points));
        let requirement =
            format!("The points at {to} equal those at {from}. They may differ by 1.");
        let setpoints = profile
            .displayed_control()
            .into_iter()
            .flat_map(|displayed| displayed.displayed_setpoints());
        let setpoints = setpoints.filter(|setpoint| originals.contains(&setpoint.shows));
        let writes = Vec::from_iter(setpoints.map(|setpoint| setpoint.write));
        let (observed, rule) = (rule.clone(), rule.clone());
        let with_setpoints = !writes.is_empty();
        let id = profile.check_id(&rule.check);
        let source = profile.cite(&profile[twins[0]].section);
        Check::must(id, requirement, source, async move |probe| {
            mirrors(probe, &rule, with_setpoints).await
        })
        .maybe_writing(profile, &writes)
        .observed(None, move |_| Box::new(Relations::mirror(&observed)))
    };
    profile.mirrors.iter().map(check).collect()
}

async fn mirrors(probe: &mut Probe, rule: &Mirror, with_setpoints: bool) -> Judged {
    compare(probe, rule, None).await?;
    if probe.has_findings() || !with_setpoints {
        return Ok(Outcome::done());
    }
    match if_possible(under_setpoints(probe, rule).await)? {
        Some(()) => Ok(Outcome::done().noting("as found and under test setpoints")),
        None => Ok(Outcome::done().noting("as found only")),
    }
}

async fn under_setpoints(probe: &mut Probe, rule: &Mirror) -> Result<(), Stop> {
    let live = working_setpoint(probe).await?;
    let legal = probe.profile[live.setpoint.write].ranges.required(probe.version);
    let negative = legal.is_some_and(|legal| legal.contains(NEGATIVE_LEVEL))
        && probe.may_write(live.setpoint.write, NEGATIVE_LEVEL).is_ok();

    for level in [negative.then_some(NEGATIVE_LEVEL), Some(live.levels[0])].into_iter().flatten() {
        let write = match hold_level(probe, &live, level).await {
            // The check of the edges answers for that.
            Err(Stop::Inconclusive(_)) if level == NEGATIVE_LEVEL => continue,
            write => write?,
        };
        if !probe.has_findings() {
            compare(probe, rule, Some(write)).await?;
        }
    }
    Ok(())
}

/// Compares the mirror with its originals. Each read of the twins is bracketed by two of the
/// originals.
async fn compare(probe: &mut Probe, rule: &Mirror, write: Option<usize>) -> Result<(), Stop> {
    let (originals, twins): (Vec<_>, Vec<_>) = rule.pairs.iter().copied().unzip();
    let (seen, _) =
        follow(probe, Relations::mirror(rule), &[&originals, &twins, &originals]).await?;
    probe.report(seen.findings().into_iter().map(|finding| finding.shown_by(write)));
    seen.coverage()
        .map(drop)
        .ok_or(Stop::inconclusive("no point could be read together with its mirror"))
}
