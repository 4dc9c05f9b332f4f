//! Takes a leased setpoint over from whoever held it. Writes nothing.

use super::Probe;
use super::stop::Stop;
use crate::profile::{PointId, Range, Setpoint};
use crate::safety::{Change, Hazard, LiveSetpoint, require_documented_word_order};

/// Journals a setpoint that is about to be written without a search for the live one.
pub async fn take_over(probe: &mut Probe, setpoint: Setpoint) -> Result<LiveSetpoint, Stop> {
    let live = Box::pin(prepare(probe, setpoint)).await?;
    journal_setpoint(probe, &live).map(|()| live)
}

pub async fn look_at(probe: &mut Probe, setpoint: Setpoint) -> Result<LiveSetpoint, Stop> {
    let lease = probe.profile.lease.clone().ok_or(Stop::skip("the profile has no lease"))?;
    let around = [
        Some(setpoint.write),
        Some(setpoint.shows),
        Some(lease.valid_time),
        lease.effect(),
        lease.rival(),
        lease.mode_point(),
    ];
    let watched: Vec<PointId> = around.into_iter().flatten().collect();
    let base = base_of(probe, setpoint).await?;
    let found = probe.snapshot(&watched).await?;
    Ok(LiveSetpoint {
        setpoint,
        lease,
        levels: [0.0; 4],
        works: false,
        effect_follows: true,
        watched,
        base,
        allowed: None,
        found,
    })
}

async fn base_of(probe: &mut Probe, setpoint: Setpoint) -> Result<Option<f64>, Stop> {
    let Some(base) = setpoint.percent_of else { return Ok(Some(1.0)) };
    Ok(probe.survey().await?.number(base).filter(|&base| base > 0.0).map(|base| base / 100.0))
}

/// Reads the setpoint as it stands, and makes sure that it could be put back.
pub async fn prepare(probe: &mut Probe, setpoint: Setpoint) -> Result<LiveSetpoint, Stop> {
    let profile = probe.profile.clone();
    let point = &profile[setpoint.write];
    probe.writable(point.span)?;
    require_documented_word_order(&probe.survey().await?, Some(setpoint.write))?;
    let mut live = look_at(probe, setpoint).await?;
    if live.found.bytes(setpoint.shows).is_none() {
        let label = profile[setpoint.shows].label();
        return Err(Stop::inconclusive(format!(
            "{label} cannot be read, so the setpoint could not be put back"
        )));
    }
    for other in live.lease.setpoints.clone() {
        let Some(&bound) = probe.site.bounds.get(&other.write) else { continue };
        let per_level = if other == setpoint {
            Some(live.per_level())
        } else {
            live.base.and(base_of(probe, other).await?)
        };
        let per_level = per_level.ok_or(Stop::skip(
            "--bound cannot be carried over between the two setpoints without their base",
        ))?;
        let so_far = live.allowed.unwrap_or(Range::ALL);
        live.allowed = Some(Range {
            min: so_far.min.max(bound.min / per_level),
            max: so_far.max.min(bound.max / per_level),
        });
    }
    if live.base.is_none() && live.found_level().is_none() {
        return Err(Stop::inconclusive(format!(
            "{} may be the configured setpoint, and has no base to work out a neutral value from; if it is not, use --set setpoint=relative",
            point.label()
        )));
    }
    live.put_back().map_err(|level| Hazard::out_of_bound(point, live.value(level)))?;
    let relative = &profile[live.lease.setpoints[0].write];
    live.choose_levels(relative.ranges.required(probe.version).unwrap_or(Range::ALL))?;
    Ok(live)
}

pub fn journal_setpoint(probe: &mut Probe, live: &LiveSetpoint) -> Result<(), Stop> {
    let point = &probe.profile[live.setpoint.write];
    let old = live.found.bytes(live.setpoint.write).unwrap_or_default();
    let mut change = match probe.journalled(point.span) {
        Some(change) => change.clone(),
        None => Change::new(&probe.writable(point.span)?, Some((point.format, &point.unit)), old),
    };
    live.describe_in(&mut change);
    probe.record(change)
}
