//! What comes after a timeout: the setpoint stays, a fallback takes over, or a switch goes off.

use std::mem::discriminant;

use super::gauged::{Gauged, choose, level_of, store};
use super::looking::Standing;
use super::require_expiry;
use crate::checks::plant::{ControlRun, Goal, Levels, Lever, Reading};
use crate::model::Finding;
use crate::probe::{Probe, Stop};
use crate::profile::{Ending, PointId};

/// How many times in a row it takes to blame the device.
const TO_BLAME: usize = 2;
const ATTEMPTS: usize = 4;

/// What one run to the end of the time has shown.
enum Seen {
    Right,
    Wrong(Box<Finding>),
    /// The weather has left it open.
    Unclear,
}

/// Judges each ending of this kind that the device has, or can be set to.
pub async fn each_like(
    probe: &mut Probe,
    id: PointId,
    kind: Ending,
) -> Result<Option<Finding>, Stop> {
    if kind != Ending::Keeps {
        require_expiry(probe, id).await?;
    }
    let gauged = Gauged::of(probe, id).await?;
    for &ending in
        gauged.timeout.endings.iter().filter(|&ending| discriminant(ending) == discriminant(&kind))
    {
        choose(probe, &gauged.timeout, ending).await?;
        if let Some(finding) = judge(probe, &gauged, ending).await? {
            return Ok(Some(finding));
        }
    }
    Ok(None)
}

async fn judge(
    probe: &mut Probe,
    gauged: &Gauged,
    ending: Ending,
) -> Result<Option<Finding>, Stop> {
    let [further, nearer] = gauged.pair;
    let (reading, afterwards) = match ending {
        Ending::Fallback(point) => (nearer, limiting_fallback(probe, gauged, point).await?),
        _ => (further, further.seen),
    };
    let mut findings = Vec::new();
    for _ in 0..ATTEMPTS {
        match run_out(probe, gauged, ending, reading, afterwards).await? {
            Seen::Right => {
                return findings.first().map_or(Ok(None), |first| Err(Stop::not_again(first)));
            }
            Seen::Wrong(finding) => findings.push(*finding),
            Seen::Unclear => {}
        }
        if findings.len() == TO_BLAME {
            return Ok(findings.into_iter().next());
        }
    }
    Err(Stop::power_strayed())
}

/// Makes the fallback ask for something else than the setpoint and the free plant. Returns the
/// level that the gauge should then give.
async fn limiting_fallback(
    probe: &mut Probe,
    gauged: &Gauged,
    point: PointId,
) -> Result<f64, Stop> {
    let ([further, nearer], control) = (gauged.pair, &gauged.setpoint.control);
    let (level, per_level) = level_of(probe, control, point).await?;
    if probe.profile[point].tier.is_some() {
        return store(probe, point, further.asked * per_level).await.map(|()| further.seen);
    }
    let gap =
        if gauged.gauges.is_limit() { nearer.asked - level } else { (nearer.asked - level).abs() };
    if gap < gauged.margin * 2.0 {
        return Err(Stop::not_shown(format!(
            "{} cannot be changed, and it does not restrict the plant more than our setpoint",
            probe.label(point)
        )));
    }
    Ok(level)
}

/// Puts a level in force, lets its time run out, and looks at what follows.
async fn run_out(
    probe: &mut Probe,
    gauged: &Gauged,
    ending: Ending,
    reading: Reading,
    afterwards: f64,
) -> Result<Seen, Stop> {
    if gauged.timing.is_written {
        gauged.write_time(probe, gauged.timing.short).await?;
    }
    let first = gauged.start(probe, reading).await?;
    let started = probe.now();
    let writes = Vec::from_iter(
        (first..probe.log().next_number()).filter(|&number| probe.log()[number].is_write()),
    );
    let arriving = Goal {
        ends_by: Some(started + gauged.timing.period / 2),
        ..gauged.reach(probe, reading.seen)
    };
    if !gauged.is_at(&gauged.follow(probe, &arriving).await?, reading) {
        return Ok(Seen::Unclear);
    }
    let is_silent = gauged.timeout.needs_silence();
    if is_silent {
        probe.clock().sleep(gauged.time_to_end()).await;
    } else {
        let lingering = if ending == Ending::Keeps { gauged.patience } else { Default::default() };
        probe.wait_until(started + gauged.time_to_end() + lingering).await?;
    }
    if let Ending::Resets(switch) = ending {
        return is_reset(probe, gauged, switch, writes).await;
    }
    let mut sample = gauged.sample(probe).await?;
    if !is_silent && gauged.standing(&sample, afterwards) != Standing::At {
        sample = gauged.follow(probe, &gauged.reach(probe, afterwards)).await?;
    }
    let cause = match ending {
        Ending::Fallback(point) => format!("as {} asks", probe.label(point)),
        _ => "as before".into(),
    };
    let expected = format!(
        "about {} once the valid time has run out, {cause}",
        gauged.show(probe, afterwards)
    );
    Ok(match gauged.standing(&sample, afterwards) {
        Standing::At | Standing::Near => Seen::Right,
        Standing::Away => {
            Seen::Wrong(gauged.finding(probe, &sample, expected).shown_by(writes).into())
        }
        Standing::Below => Seen::Unclear,
    })
}

async fn is_reset(
    probe: &mut Probe,
    gauged: &Gauged,
    switch: PointId,
    writes: Vec<usize>,
) -> Result<Seen, Stop> {
    let switches = gauged.setpoint.form.switches.iter().filter(|other| other.point == switch);
    let on = Vec::from_iter(switches.flat_map(|switch| switch.on.clone()));
    let is_off = |state: f64| !on.contains(&state);
    let seen = probe.watch(&[switch], |seen| seen.number(switch).is_some_and(is_off)).await?;
    let state = seen.number(switch).ok_or_else(|| Stop::lacking(&seen, switch))?;
    let expected =
        format!("another value than {} once the valid time has run out", seen.show(switch));
    Ok(if is_off(state) {
        Seen::Right
    } else {
        Seen::Wrong(seen.finding(switch, expected).shown_by(writes).into())
    })
}

/// Judges that the plant's power follows when the display shows that the setpoint has ended.
pub async fn plant_lets_go(probe: &mut Probe, id: PointId) -> Result<Option<Finding>, Stop> {
    require_expiry(probe, id).await?;
    let gauged = Gauged::ending_anyhow(probe, id).await?;
    let run = ControlRun::of(probe, id).await?;
    let levels = Levels::of(probe, &run)?;
    if levels.acting.gauges.computed.is_some() || gauged.fallback.is_some() {
        return Err(levels.acting.unseen.clone().unwrap_or(Stop::not_shown(
            "the plant's power cannot show that the setpoint has ended",
        )));
    }
    let lapse = async |probe: &mut Probe, level: f64| {
        if gauged.timing.is_written {
            gauged.write_time(probe, gauged.timing.short).await?;
        }
        let write = gauged.setpoint.set(probe, level).await?;
        probe.wait(gauged.time_to_end()).await?;
        Ok(vec![write])
    };
    levels.lets_go(probe, lapse).await
}
