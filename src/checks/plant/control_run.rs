//! The control run: whether one setpoint acts, made once and shared by the checks that stand on it.

use std::collections::BTreeMap;

use super::gauges::PRODUCING;
use super::lever::Lever;
use super::limit::try_limit;
use super::remedy::find_remedy;
use super::setpoint::Setpoint;
use super::stepper::Stepper;
use super::trial::{Acting, PlantResponse};
use super::two_way::try_two_way;
use super::unrated::try_without_nominal;
use crate::model::Snapshot;
use crate::probe::{Probe, Skip, SkipCause, Stop, hold_level, if_possible};
use crate::profile::{Activated, Control, Ending, PointId, Quantity, Timeout};

#[derive(Clone)]
pub struct ControlRun {
    pub setpoint: Setpoint,
    pub trial: PlantResponse,
}

/// The control runs that have been made, by setpoint.
#[derive(Default)]
pub(super) struct ControlRuns(pub BTreeMap<PointId, Result<ControlRun, Stop>>);

pub async fn try_lever(
    probe: &mut Probe,
    stepper: &mut Stepper<'_>,
) -> Result<PlantResponse, Stop> {
    if stepper.gauges.is_nominal_guessed {
        Box::pin(try_without_nominal(probe, stepper)).await
    } else if stepper.gauges.is_limit() {
        Box::pin(try_limit(probe, stepper)).await
    } else {
        Box::pin(try_two_way(probe, stepper)).await
    }
}

impl ControlRun {
    /// The control run of a setpoint. It is made the first time that a check asks for it.
    pub async fn of(probe: &mut Probe, id: PointId) -> Result<Self, Stop> {
        if let Some(known) = probe.memory::<ControlRuns>().0.get(&id) {
            return known.clone();
        }
        let run = Box::pin(Self::make(probe, id)).await;
        if !matches!(run, Err(Stop::Link(_))) {
            probe.memory::<ControlRuns>().0.insert(id, run.clone());
        }
        run
    }

    pub async fn make(probe: &mut Probe, id: PointId) -> Result<Self, Stop> {
        let (setpoint, gauges) = Setpoint::new(probe, id).await?;
        lift_what_has_stayed(probe, &setpoint).await?;
        let mut stepper = Stepper::new(&setpoint, gauges, setpoint.window);
        let tried = try_lever(probe, &mut stepper).await;

        let mut trial = match tried {
            Err(Stop::Skip(skip)) if skip.cause == SkipCause::TooLittlePower => {
                return Err(unseen(probe, id, beside_a_battery(probe, &setpoint, skip)));
            }
            Err(stop @ Stop::Inconclusive(_)) if !probe.has_new_rival() => {
                return Err(untaken(probe, &setpoint).await?.unwrap_or(stop));
            }
            other => other?,
        };
        if !matches!(&trial, PlantResponse::Acts(acting) if acting.deviation.is_none()) {
            if let Some(stop) = untaken(probe, &setpoint).await? {
                return Err(stop);
            }
            trial = once_by_its_cause(probe, &setpoint, trial).await?;
            if let PlantResponse::Dead(finding) | PlantResponse::Wrong(finding) = &mut trial {
                let remedy = Box::pin(find_remedy(probe, &setpoint, &stepper.gauges)).await;
                finding
                    .actual
                    .extend(if_possible(remedy)?.flatten().map(|words| format!("; {words}")));
            }
        }
        step_back(probe, &setpoint).await?;
        Ok(Self { setpoint, trial })
    }

    /// The control run on the controller's own value, where that follows. It needs no sun, so it
    /// suits tests that take long. Otherwise it is the usual run.
    pub async fn on_display(probe: &mut Probe, id: PointId) -> Result<Self, Stop> {
        let run = Self::of(probe, id).await?;
        let acting = run.acting(probe)?;
        let Some(display) = acting.all_gauges.computed.filter(|&display| display != acting.point)
        else {
            return Ok(run);
        };
        lift_what_has_stayed(probe, &run.setpoint).await?;
        let mut stepper =
            Stepper::new(&run.setpoint, acting.all_gauges.only(display), run.setpoint.window);
        Ok(match if_possible(try_lever(probe, &mut stepper).await)? {
            Some(PlantResponse::Acts(acting)) if acting.pair.is_some() => {
                Self { trial: PlantResponse::Acts(acting), ..run }
            }
            _ => run,
        })
    }

    /// How the setpoint acts, or a stop for the checks that need it to work.
    pub fn acting(&self, probe: &Probe) -> Result<&Acting, Stop> {
        let id = self.setpoint.form.setpoint;
        let why = format!("the plant does not follow {}", probe.label(id));
        match &self.trial {
            PlantResponse::Acts(acting) => Ok(acting),
            PlantResponse::Dead(_) if self.setpoint.control.effect.is_optional => {
                let why = why + "; the device may not use this setpoint in its present mode";
                Err(unseen(probe, id, Skip::new(SkipCause::NotApplicable, why)))
            }
            _ => Err(Stop::failed_elsewhere(why)),
        }
    }
}

/// Frees a plant on a bench that a timeout may have left at a fallback, or at its last limit.
async fn lift_what_has_stayed(probe: &mut Probe, setpoint: &Setpoint) -> Result<(), Stop> {
    let may_stay = |timeout: &Timeout| {
        timeout.endings.iter().any(|ending| matches!(ending, Ending::Keeps | Ending::Fallback(_)))
    };
    let is_limit = setpoint.control.quantity == Quantity::PowerLimit;
    if is_limit
        && probe.policy().is_bench()
        && setpoint.form.hidden_timeout().is_some_and(may_stay)
        && let Some(top) = setpoint.nearest(probe, 100.0)
    {
        setpoint.set(probe, top).await?;
        probe.wait(probe.tolerance).await?;
    }
    Ok(())
}

/// Leaves a fault that another check names to that check.
async fn once_by_its_cause(
    probe: &mut Probe,
    setpoint: &Setpoint,
    mut trial: PlantResponse,
) -> Result<PlantResponse, Stop> {
    let effect = setpoint.live.as_ref().and_then(|live| live.control.result());
    if let (Some(live), Some(effect)) = (&setpoint.live, effect) {
        let address = Some(probe.profile[effect].span.address);
        match &mut trial {
            PlantResponse::Acts(acting) => {
                drop(acting.deviation.take_if(|deviation| deviation.address == address))
            }
            _ if live.effect_follows || live.effect_ramps || live.setpoint.percent_of.is_some() => {
            }
            _ => {
                let why = format!("the setpoint does not govern in {}", probe.label(effect));
                return Err(Stop::failed_elsewhere(why));
            }
        }
    }
    Ok(match trial {
        // No document says how the absolute form ranks, so one that does not even show may be switched off somewhere.
        PlantResponse::Dead(finding)
            if setpoint.has_rival_form(probe) && !is_displayed(probe, setpoint).await? =>
        {
            PlantResponse::Odd(finding)
        }
        other => other,
    })
}

/// Whether the display shows the setpoint. A display that stands at 0 only seems to show a setpoint
/// of 0.
async fn is_displayed(probe: &mut Probe, setpoint: &Setpoint) -> Result<bool, Stop> {
    if let Some(level) = setpoint.nearest(probe, PRODUCING)
        && setpoint.control.quantity.is_reactive()
    {
        setpoint.set(probe, level).await?;
        probe.wait(probe.tolerance).await?;
    }
    Ok(setpoint.was_taken(probe).await?.1)
}

async fn untaken(probe: &mut Probe, setpoint: &Setpoint) -> Result<Option<Stop>, Stop> {
    // The last step of a battery is to 0, which a register that drops every write reads too.
    let Control { quantity, effect, .. } = &setpoint.control;
    if *quantity == Quantity::Battery
        && !effect.is_optional
        && let Some(level) = setpoint.nearest(probe, PRODUCING)
    {
        setpoint.set(probe, level).await?;
        probe.wait(probe.tolerance).await?;
    }
    let (is_stored, is_shown) = setpoint.was_taken(probe).await?;
    let is_taken = if setpoint.live.is_some() {
        is_shown
    } else {
        is_stored && (is_shown || setpoint.has_rival_form(probe))
    };
    if !is_stored {
        setpoint.report_if_not_stored(probe).await?;
    }
    let label = probe.label(setpoint.form.setpoint);
    let why = format!("what is written to {label} does not read back or does not show");
    Ok((!is_taken).then(|| Stop::failed_elsewhere(why)))
}

/// Sets a displayed setpoint to a level that costs little, since it stands until the last check.
pub async fn step_back(probe: &mut Probe, setpoint: &Setpoint) -> Result<(), Stop> {
    match &setpoint.live {
        Some(live) => hold_level(probe, live, live.levels[2]).await.map(drop),
        None => Ok(()),
    }
}

/// The skip of a limit on a battery's own power. A battery that rests is not short of sun.
fn beside_a_battery(probe: &Probe, setpoint: &Setpoint, skip: Skip) -> Skip {
    let is_its_battery = |control: &Control| {
        control.quantity == Quantity::Battery
            && control.effect.measured == setpoint.control.effect.measured
    };
    if probe.profile.controls.iter().any(is_its_battery) {
        Skip::new(
            SkipCause::NotShown,
            "the battery rests, and no document says whether its setpoint keeps to a limit",
        )
    } else {
        skip
    }
}

/// The stop for a plant that shows nothing. Only the power can judge an activation, so there a plant that
/// has all its parts leaves the run open.
fn unseen(probe: &Probe, id: PointId, skip: Skip) -> Stop {
    let profile = &probe.profile;
    let all = profile.activated();
    let has_power = |survey: &Snapshot, form: &Activated| {
        let measured = profile
            .control_of(form.setpoint)
            .and_then(|(control, _)| control.effect.measured.first());
        measured.is_some_and(|&power| survey.number(power).is_some())
    };
    let has_all_parts =
        probe.surveyed().is_some_and(|survey| all.iter().all(|form| has_power(survey, form)));
    if all.iter().any(|form| form.setpoint == id) && has_all_parts {
        Stop::Inconclusive(skip.text)
    } else {
        skip.into()
    }
}
