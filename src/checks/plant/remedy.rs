//! Tries the near explanations of a limit that does not act, so that the finding can name its cause.

use std::time::Duration;

use super::follow::{Aim, Goal, THERE, follow};
use super::gauges::{Gauges, PRODUCING};
use super::lever::Lever;
use super::setpoint::{Setpoint, move_switch};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;
use crate::wire::{Request, function};

/// Something to do after the setpoint has been written.
#[derive(Clone, Copy)]
enum Remedy {
    EnableAgain(PointId, f64),
    OffAndOn { switch: PointId, off: f64, on: f64 },
    SingleWrite,
    Silence,
}

/// What makes the plant follow the limit, in words. It has to work at two levels, so that no cloud
/// can pass for it.
pub async fn find_remedy(
    probe: &mut Probe,
    setpoint: &Setpoint,
    gauges: &Gauges,
) -> Result<Option<String>, Stop> {
    let is_due = gauges.is_limit() && !setpoint.control.effect.is_optional;
    let Some(&gauge) = gauges.measured.first().filter(|_| is_due) else { return Ok(None) };
    let gauges = gauges.only(gauge);
    let rest =
        follow(probe, &gauges, Some(setpoint), &Goal::rest(probe, Duration::ZERO), probe.now())
            .await?;
    let present = rest.level(gauge).unwrap_or_default();
    let levels = [0.7, 0.4].map(|share| setpoint.nearest(probe, (present * share).round()));
    let [Some(high), Some(low)] = levels else { return Ok(None) };
    if (present - high).min(high - low) < PRODUCING / 2.0 {
        return Ok(None);
    }
    for remedy in Remedy::all(probe, setpoint) {
        if remedy.works(probe, setpoint, &gauges, high).await?
            && remedy.works(probe, setpoint, &gauges, low).await?
        {
            return Ok(Some(remedy.words(probe)));
        }
    }
    Ok(None)
}

impl Remedy {
    fn all(probe: &Probe, setpoint: &Setpoint) -> Vec<Self> {
        let point = &probe.profile[setpoint.point()];
        let mut all = Vec::new();
        if let Some(enable) = setpoint.form.switches.first() {
            let (switch, on) = (enable.point, enable.on[0]);
            // The enable of a model is written after each value anyway.
            all.extend(point.in_model.is_none().then_some(Self::EnableAgain(switch, on)));
            all.extend(enable.off.map(|off| Self::OffAndOn { switch, off, on }));
        }
        let has_both = [function::WRITE_REGISTER, function::WRITE_REGISTERS]
            .iter()
            .all(|code| probe.profile.functions.contains(code));
        all.extend((has_both && point.span.quantity == 1).then_some(Self::SingleWrite));
        // Nobody looks out for other controllers meanwhile.
        all.extend(probe.policy().is_bench().then_some(Self::Silence));
        all
    }

    async fn works(
        self,
        probe: &mut Probe,
        setpoint: &Setpoint,
        gauges: &Gauges,
        level: f64,
    ) -> Result<bool, Stop> {
        setpoint.set(probe, level).await?;
        match self {
            Self::EnableAgain(switch, on) => drop(probe.write(switch, on).await?),
            Self::OffAndOn { switch, off, on } => {
                setpoint.switch_off(probe, (switch, off)).await?;
                move_switch(probe, switch, on).await?;
            }
            Self::SingleWrite => {
                let id = setpoint.point();
                let bytes = probe.prepare_write(id, setpoint.value(probe, level)).await?;
                if let Some(request) = Request::single_write(probe.profile[id].span, &bytes) {
                    probe.call(request).await?;
                }
            }
            Self::Silence => probe.clock().sleep(probe.settle()).await,
        }
        let goal = Goal {
            patience: probe.settle(),
            ..Goal::new(probe, Aim::Reach { levels: vec![level], tolerance: THERE })
        };
        let course = follow(probe, gauges, Some(setpoint), &goal, probe.now()).await?;
        Ok(course.level(gauges.measured[0]).is_some_and(|seen| (seen - level).abs() <= THERE))
    }

    fn words(self, probe: &Probe) -> String {
        match self {
            Self::EnableAgain(switch, _) => {
                format!("it acts once {} is written again", probe.label(switch))
            }
            Self::OffAndOn { switch, .. } => {
                format!("it acts once {} is switched off and on again", probe.label(switch))
            }
            Self::SingleWrite => "it acts when it is written by FC06".into(),
            Self::Silence => "it acts after a time with no request".into(),
        }
    }
}
