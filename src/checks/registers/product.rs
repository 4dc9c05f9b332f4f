//! A point that is a percentage of another.

use super::following::follow;
use crate::checks::check::Check;
use crate::codec::same;
use crate::model::observer::{Observer, Relations};
use crate::probe::{
    Judged, Outcome, Probe, Stop, governing_level, hold_level, require_no_rival, working_setpoint,
};
use crate::profile::{Product, Profile, Setpoint};

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |rule: &Product| {
        let [result, base, percent] =
            [rule.result, rule.base, rule.percent].map(|id| profile[id].label());
        let requirement = format!("{result} is {base} times the percentage in {percent}.");
        let id = profile.check_id(&rule.check);
        let source = profile.cite(&profile[rule.result].section);
        let rule = rule.clone();
        let level = rule.level;
        let observed = rule.clone();
        let mut setpoints = profile
            .displayed_control()
            .into_iter()
            .flat_map(|displayed| displayed.displayed_setpoints());
        let check = match setpoints.find(|setpoint| setpoint.shows == rule.percent) {
            Some(setpoint) => Check::must(id, requirement, source, async move |probe| {
                of_setpoint(probe, &rule, setpoint).await
            })
            .maybe_writing(profile, &[setpoint.write]),
            None => Check::must(id, requirement, source, async move |probe| {
                judge(probe, &rule, None, None).await
            }),
        };

        check.at_level(level).observed(None, move |_| Box::new(Relations::product(&observed, None)))
    };
    profile.products.iter().map(check).collect()
}

/// Judges a product of the displayed setpoint. With no setpoint in force both points are unspecified,
/// so it takes ours, or one that plainly governs.
async fn of_setpoint(probe: &mut Probe, rule: &Product, setpoint: Setpoint) -> Judged {
    probe.require_point(rule.result)?;
    let live = match working_setpoint(probe).await {
        Err(Stop::Skip(reason)) => {
            let level = governing_level(probe, setpoint).await?.ok_or(Stop::Skip(reason))?;
            let outcome = judge(probe, rule, Some(level), None).await?;
            return Ok(outcome.noting("judged on the setpoint found in force"));
        }
        live => live?,
    };
    let top = probe.profile[setpoint.write].ranges.required(probe.version).map(|range| range.max);
    let top = top
        .filter(|&top| live.setpoint == setpoint && probe.may_write(setpoint.write, top).is_ok());
    for level in [Some(live.levels[0]), top].into_iter().flatten() {
        let write = match hold_level(probe, &live, level).await {
            // The check of the edges answers for that.
            Err(Stop::Inconclusive(_)) if Some(level) == top => break,
            write => write?,
        };
        let outcome = judge(probe, rule, Some(level), Some(write)).await?;
        if probe.has_findings() {
            return Ok(outcome);
        }
    }
    require_no_rival(probe).map(|()| Outcome::done().noting("under test setpoints"))
}

/// Judges a product. `level` is the setpoint in force, where the percentage is its display.
async fn judge(
    probe: &mut Probe,
    rule: &Product,
    level: Option<f64>,
    write: Option<usize>,
) -> Judged {
    let points = [rule.base, rule.percent, rule.result];
    let (seen, last) = follow(probe, Relations::product(rule, level), &[&points]).await?;
    if seen.coverage().is_some() {
        return Ok(probe.report(seen.findings().into_iter().map(|finding| finding.shown_by(write))));
    }
    let [base, percent, result] =
        points.map(|id| last.specified_number(id).ok_or_else(|| Stop::lacking(&last, id)));
    let label = probe.label(rule.percent);
    Err(match base.and(percent)? {
        percent if level.is_some_and(|level| !same(percent, level)) => {
            Stop::not_shown(format!("{label} does not show the setpoint in force"))
        }
        ..0.0 => {
            Stop::not_shown(format!("{label} is negative, for which the product is unspecified"))
        }
        _ => {
            result.err().unwrap_or(Stop::inconclusive("too few replies came to compare the points"))
        }
    })
}
