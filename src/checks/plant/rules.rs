//! What each setpoint of a control must do to the plant.

use itertools::Itertools;

use super::control_run::ControlRun;
use super::gauges::needs_nominal_power;
use super::release::Levels;
use super::setpoint::Setpoint;
use super::sources::stated_source_governs;
use super::trial::PlantResponse;
use crate::model::Finding;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Control, ControlForm, PointId, Quantity};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    Acts,
    Followed,
    NeedsActivation,
    Deactivation,
    LetsGo,
    Stops,
    NeedsCommit,
    Sources,
    Yields,
}

impl Rule {
    /// The last part of the ids of its checks.
    pub fn name(self) -> &'static str {
        match self {
            Self::Acts => "acts",
            Self::Followed => "followed",
            Self::NeedsActivation => "needs-activation",
            Self::Deactivation => "deactivation",
            Self::LetsGo => "lets-go",
            Self::Stops => "stops",
            Self::NeedsCommit => "needs-commit",
            Self::Sources => "among-setpoints",
            Self::Yields => "yields",
        }
    }

    pub async fn judge(self, probe: &mut Probe, id: PointId) -> Judged {
        if !matches!(self, Self::Acts | Self::Followed) {
            require_release(probe, id).await?;
        }
        let run = ControlRun::of(probe, id).await?;
        let finding = match self {
            Self::Acts => return acts(probe, &run).await,
            Self::Followed => return followed(probe, &run).await,
            Self::NeedsActivation | Self::Deactivation => self.by_each_switch(probe, &run).await?,
            Self::Stops => Levels::of(probe, &run)?.stops(probe).await?,
            Self::NeedsCommit => Levels::of(probe, &run)?.waits_for_commit(probe).await?,
            Self::Sources => stated_source_governs(probe, &run).await?,
            Self::Yields => Levels::of(probe, &run)?.yields(probe).await?,
            Self::LetsGo => Levels::of(probe, &run)?.lets_go_when_lapsed(probe).await?,
        };
        Ok(probe.report(finding))
    }

    /// Judges a rule on switches with each switch that may be turned off, up to the first finding.
    async fn by_each_switch(
        self,
        probe: &mut Probe,
        run: &ControlRun,
    ) -> Result<Option<Finding>, Stop> {
        let levels = Levels::of(probe, run)?;
        let releases = Vec::from_iter(run.setpoint.form.releases());
        if releases.is_empty() {
            return Err(Stop::not_applicable(
                "the setpoint has no activation and no timer that could end it",
            ));
        }
        for &release in &releases {
            let finding = match self {
                Self::NeedsActivation => levels.ignores_while_off(probe, release).await?,
                _ => levels.lets_go_when_off(probe, release).await?,
            };
            if let Some(finding) = finding {
                let (point, off) = (&probe.profile[release.0], release.1);
                let which = format!(", while {} is {}", point.label(), point.show(off));
                return Ok(Some(finding.adding(if releases.len() > 1 { &which } else { "" })));
            }
        }
        Ok(None)
    }

    /// Judges several setpoints under one check. It has a verdict if any of them has.
    pub async fn judge_each(
        self,
        probe: &mut Probe,
        setpoints: &[PointId],
        if_none: &str,
    ) -> Judged {
        let mut judged = Vec::new();
        let mut unseen = None;
        for &id in setpoints {
            match self.judge(probe, id).await {
                Ok(_) => judged.push(probe.label(id)),
                Err(stop @ Stop::Skip(_)) => unseen = unseen.or(Some(stop)),
                Err(stop) => return Err(stop),
            }
        }
        let unseen = judged.is_empty().then(|| unseen.unwrap_or(Stop::not_shown(if_none)));
        Outcome::done().noting(judged.join(", ")).unless_unseen(unseen)
    }
}

/// Stops unless the plant may be left to itself, so that such a check writes nothing on the way to
/// that.
pub async fn require_release(probe: &mut Probe, id: PointId) -> Result<(), Stop> {
    probe.survey().await?;
    let profile = probe.profile.clone();
    let Some((control, form)) = profile.control_of(id) else { return Ok(()) };
    if control.is_displayed() {
        crate::probe::working_setpoint(probe).await?;
    }
    probe.protection()?.require_returnable(control)?;
    let switch = form.switches.first().map_or(id, |switch| switch.point);
    Ok(probe.protection()?.may_let_go(control, switch)?)
}

async fn acts(probe: &mut Probe, run: &ControlRun) -> Judged {
    let id = run.setpoint.form.setpoint;
    match &run.trial {
        PlantResponse::Wrong(finding) => return Ok(probe.report([finding.clone()])),
        PlantResponse::Dead(finding)
            if !run.setpoint.control.effect.is_optional || sibling_acts(probe, run).await? =>
        {
            return Ok(probe.report([finding.clone()]));
        }
        _ => {}
    }
    let acting = run.acting(probe)?;
    let Control { quantity, effect, .. } = &run.setpoint.control;
    let prefix = match quantity {
        Quantity::PowerLimit if !effect.is_optional || probe.profile[id].in_model.is_some() => {
            Some("")
        }
        Quantity::ReactivePower => Some("q-"),
        _ => None,
    };
    acting.record(probe, &probe.label(id), prefix);
    Outcome::done().noting(&acting.note).unless_unseen(acting.unseen.clone())
}

async fn followed(probe: &mut Probe, run: &ControlRun) -> Judged {
    if let PlantResponse::Odd(finding) = &run.trial
        && (!run.setpoint.has_rival_form(probe) || sibling_acts(probe, run).await?)
    {
        return Ok(probe.report([finding.clone()]));
    }
    let acting = run.acting(probe)?;
    if acting.gauges.is_nominal_guessed {
        return Err(needs_nominal_power());
    }
    if let Some(scale) = moving_scale(probe, &run.setpoint.form) {
        let label = probe.label(scale);
        return Err(Stop::not_shown(format!("it is a share of {label}, which may move")));
    }
    probe.report(acting.deviation.clone()).unless_unseen(acting.unseen.clone())
}

/// Whether another form of the setpoint acts, or another setpoint of its enable. That shows that the plant
/// could have followed.
async fn sibling_acts(probe: &mut Probe, run: &ControlRun) -> Result<bool, Stop> {
    let Setpoint { control, form, .. } = &run.setpoint;
    let enable = |form: &ControlForm| form.switches.first().map(|switch| switch.point);
    // A share of what is available may rightly be nothing.
    let is_comparable = enable(form).is_some() && moving_scale(probe, form).is_none();
    let is_sibling = |other: &&ControlForm| {
        is_comparable
            && !other.is_fallback
            && other.setpoint != form.setpoint
            && enable(other) == enable(form)
    };
    let of_enable = control.forms.iter().filter(is_sibling).map(|other| other.setpoint);
    for sibling in probe.profile.other_form(form.setpoint).into_iter().chain(of_enable).unique() {
        // Afresh, since a battery may have run empty since.
        match Box::pin(ControlRun::make(probe, sibling)).await {
            Ok(ControlRun { trial: PlantResponse::Acts(_), .. }) => return Ok(true),
            Ok(_) | Err(Stop::Skip(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(false)
}

/// The point that holds the setpoint's 100 %, if that is what is available. It moves with the plant.
fn moving_scale(probe: &Probe, form: &ControlForm) -> Option<PointId> {
    form.action.full_scale?.point().filter(|&id| probe.profile[id].tier.is_none())
}
