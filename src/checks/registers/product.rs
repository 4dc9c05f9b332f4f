//! A point that is a percentage of another.

use crate::checks::check::Check;
use crate::checks::outcome::{Judged, Outcome};
use crate::codec::shows;
use crate::model::{Finding, Snapshot};
use crate::probe::{Probe, Stop, governing_level, hold_level, require_no_rival, working_setpoint};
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
        let check = match profile
            .lease
            .iter()
            .flat_map(|lease| &lease.setpoints)
            .find(|setpoint| setpoint.shows == rule.percent)
        {
            Some(&setpoint) => Check::must(id, requirement, source, async move |probe| {
                of_setpoint(probe, &rule, setpoint).await
            })
            .maybe_writing(profile, &[setpoint.write]),
            None => Check::must(id, requirement, source, async move |probe| {
                Ok(Outcome::of(judge(probe, &rule, None).await?))
            }),
        };
        check.at_level(level)
    };
    profile.products.iter().map(check).collect()
}

/// With no setpoint in force both points are unspecified, so it takes ours, or one that plainly governs.
async fn of_setpoint(probe: &mut Probe, rule: &Product, setpoint: Setpoint) -> Judged {
    let point = probe.profile[rule.result].clone();
    probe.require_version(point.from, &point.label())?;
    let live = match working_setpoint(probe).await {
        Err(Stop::Skip(reason)) => {
            let level = governing_level(probe, setpoint).await?.ok_or(Stop::Skip(reason))?;
            return Ok(Outcome::of(judge(probe, rule, Some(level)).await?)
                .noting("judged on the setpoint found in force"));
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
        if let Some(finding) = judge(probe, rule, Some(level)).await? {
            return Ok(Outcome::of([finding.shown_by([write])]));
        }
    }
    require_no_rival(probe).map(|()| Outcome::held())
}

async fn judge(
    probe: &mut Probe,
    rule: &Product,
    level: Option<f64>,
) -> Result<Option<Finding>, Stop> {
    let points = [rule.result, rule.base, rule.percent];
    let [of_result, of_base, of_percent] = points.map(|id| probe.profile[id].format.resolution());
    let holds = |snapshot: &Snapshot| match points.map(|id| snapshot.specified_number(id)) {
        // A watt, plus what the percentage's three decimals and an F32 can lose; or what integers do.
        [Some(result), Some(base), Some(percent)] => {
            let rounding = of_result + (of_base * percent.abs() + of_percent * base.abs()) / 100.0;
            (result - base * percent / 100.0).abs() <= rounding.max(1.0 + base.abs() * 1e-5)
        }
        _ => false,
    };
    let last = probe.watch(&points, holds).await?;
    let [_, base, percent] =
        points.map(|id| last.specified_number(id).ok_or_else(|| Stop::lacking(&last, id)));
    let base = base?;
    let percent = percent?;
    let percent_label = probe.profile[rule.percent].label();
    if level.is_some_and(|level| !shows(Some(percent), level)) {
        return Err(Stop::skip(format!("{percent_label} does not show the setpoint in force")));
    }
    if percent < 0.0 {
        return Err(Stop::skip(format!(
            "{percent_label} is negative, for which the product is unspecified"
        )));
    }
    last.specified_number(rule.result).ok_or_else(|| Stop::lacking(&last, rule.result))?;
    let expected = format!(
        "{} ({} of {})",
        probe.profile[rule.result].show(base * percent / 100.0),
        last.show(rule.percent),
        last.show(rule.base)
    );
    Ok((!holds(&last)).then(|| {
        last.finding(rule.result, expected)
            .shown_by(points.into_iter().filter_map(|id| last.exchange(id)))
    }))
}
