//! Points that repeat others as whole numbers.

use crate::checks::check::Check;
use crate::checks::outcome::{Judged, Outcome};
use crate::model::{Finding, Snapshot};
use crate::probe::{Probe, Stop, hold_level, working_setpoint};
use crate::profile::{Mirror, PointId, Presence, Profile};

const LEAST_ROUNDS: u32 = 6;
/// Small, but enough to show a lost sign.
const NEGATIVE_LEVEL: f64 = -12.5;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |rule: &Mirror| {
        let (originals, twins): (Vec<_>, Vec<_>) = rule.pairs.iter().copied().unzip();
        let [from, to] = [&originals, &twins].map(|points| profile.span_of(points));
        let requirement = format!("The points at {to} equal those at {from}, to within 1.");
        let setpoints = profile.lease.iter().flat_map(|lease| &lease.setpoints);
        let writes: Vec<_> = setpoints
            .filter(|setpoint| originals.contains(&setpoint.shows))
            .map(|setpoint| setpoint.write)
            .collect();
        let rule = rule.clone();
        let with_setpoints = !writes.is_empty();
        let id = profile.check_id(&rule.check);
        let source = profile.cite(&profile[twins[0]].section);
        Check::must(id, requirement, source, async move |probe| {
            mirrors(probe, &rule, with_setpoints).await
        })
        .maybe_writing(profile, &writes)
    };
    profile.mirrors.iter().map(check).collect()
}

async fn mirrors(probe: &mut Probe, rule: &Mirror, with_setpoints: bool) -> Judged {
    let (findings, compared) = compare(probe, rule).await?;
    if compared == 0 {
        return Err(Stop::inconclusive("no pair of twins could be read"));
    }
    let note = format!("{compared} of {} pairs", rule.pairs.len());
    if !findings.is_empty() || !with_setpoints {
        return Ok(Outcome::of(findings).noting(note));
    }
    match under_setpoints(probe, rule).await {
        Ok(findings) => {
            Ok(Outcome::of(findings).noting(format!("{note}, as found and under test setpoints")))
        }
        Err(Stop::Link(error)) => Err(Stop::Link(error)),
        Err(_) => Ok(Outcome::held().noting(format!("{note}, as found only"))),
    }
}

async fn under_setpoints(probe: &mut Probe, rule: &Mirror) -> Result<Vec<Finding>, Stop> {
    let live = working_setpoint(probe).await?;
    let legal = probe.profile[live.setpoint.write].ranges.required(probe.version);
    let negative = legal.is_some_and(|legal| legal.contains(NEGATIVE_LEVEL))
        && probe.may_write(live.setpoint.write, NEGATIVE_LEVEL).is_ok();
    let mut findings = Vec::new();
    for level in [negative.then_some(NEGATIVE_LEVEL), Some(live.levels[0])].into_iter().flatten() {
        let write = match hold_level(probe, &live, level).await {
            // The check of the edges answers for that.
            Err(Stop::Inconclusive(_)) if level == NEGATIVE_LEVEL => continue,
            write => write?,
        };
        if findings.is_empty() {
            findings.extend(
                compare(probe, rule).await?.0.into_iter().map(|finding| finding.shown_by([write])),
            );
        }
    }
    Ok(findings)
}

/// Values move between requests, so each read of the twins is bracketed by two of the originals,
/// and a pair is at fault only if it never agrees. Also returns how many pairs could be compared.
async fn compare(probe: &mut Probe, rule: &Mirror) -> Result<(Vec<Finding>, usize), Stop> {
    let mut open = rule.pairs.clone();
    open.retain(|(_, twin)| {
        Presence::of(rule.follows_from.get(twin).copied(), probe.version) == Presence::Required
    });
    let (originals, twins): (Vec<_>, Vec<_>) = open.iter().copied().unzip();
    let deadline = probe.link.clock.now() + probe.tolerance;
    let mut around = vec![probe.snapshot(&originals).await?];
    let mut compared = None;
    let mut round = 0;
    loop {
        let between = probe.snapshot(&twins).await?;
        around.push(probe.snapshot(&originals).await?);
        let latest = &around[around.len() - 1];
        open.retain(|&(original, twin)| {
            latest.specified(original).is_some() && between.specified(twin).is_some()
        });
        let compared = *compared.get_or_insert(open.len());
        open.retain(|&(original, twin)| {
            !agrees(probe, &around, original, between.number(twin), twin)
        });
        round += 1;
        if open.is_empty() || round >= LEAST_ROUNDS && between.at.start > deadline {
            let finding = |&(original, twin): &(PointId, PointId)| {
                let expected = format!(
                    "{}, as in {}",
                    latest.show(original),
                    probe.profile[original].span.address
                );
                between.finding(twin, expected).shown_by(
                    around.iter().rev().take(2).filter_map(|snapshot| snapshot.exchange(original)),
                )
            };
            return Ok((open.iter().map(finding).collect(), compared));
        }
        probe.pause_between_polls().await;
    }
}

fn agrees(
    probe: &Probe,
    around: &[Snapshot],
    original: PointId,
    value: Option<f64>,
    twin: PointId,
) -> bool {
    let readings = || around.iter().map(|snapshot| snapshot.number(original));
    // What the twin's type cannot hold, it may saturate or call missing.
    if readings().flatten().any(|number| !probe.profile[twin].can_show(number.round())) {
        return true;
    }
    let Some(value) = value else { return readings().any(|reading| reading.is_none()) };
    let (Some(low), Some(high)) =
        (readings().flatten().reduce(f64::min), readings().flatten().reduce(f64::max))
    else {
        return false;
    };
    // Noise reaches beyond the few samples that we took of it.
    let step = [original, twin]
        .map(|id| probe.profile[id].format.resolution())
        .into_iter()
        .fold(1.0, f64::max);
    let slack = step + (high - low) + low.abs().max(high.abs()) * f64::from(f32::EPSILON);
    (low - slack..=high + slack).contains(&value)
}
