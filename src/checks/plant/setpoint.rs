//! One setpoint of a control as a lever, with its switches and its timeout.

use std::cell::Cell;
use std::time::Duration;

use async_trait::async_trait;

use super::gauges::{Gauges, power_factor, tangent};
use super::lever::Lever;
use crate::codec::shows;
use crate::link::Call;
use crate::model::{Answer, Snapshot};
use crate::probe::{
    Probe, Stop, Subject, if_possible, journal_point, keep_in_force, keep_renewing, require_fit,
    require_no_new_rival, stop_renewing, working_setpoint, write_watchdog,
};
use crate::profile::{
    Control, ControlForm, Nominal, PointId, Presence, Quantity, Renewal, Switch, prefix_of,
};
use crate::safety::{Assignment, LiveSetpoint};

/// How soon a displayed setpoint is written again. It is well inside the shortest valid time.
const RENEW_AFTER: Duration = Duration::from_secs(25);
/// The longest that a device may take over a new value, by its own settings, and still be tested.
const LONGEST_DELAY: Duration = Duration::from_secs(20 * 60);

#[derive(Clone)]
pub struct Setpoint {
    pub control: Control,
    pub form: ControlForm,
    pub live: Option<LiveSetpoint>,
    pub window: Duration,
    /// The time that a test of its hidden timeout gives it. With `None` it is renewed until the check ends.
    pub lasts: Option<Duration>,
    /// Its value for a level of 1.
    pub(in crate::checks) per_level: f64,
    /// The value in force, and when its valid time last began.
    pub(in crate::checks) held: Cell<(f64, Duration)>,
}

impl Setpoint {
    /// The setpoint at a point, with the gauges that suit it.
    pub async fn new(probe: &mut Probe, id: PointId) -> Result<(Self, Gauges), Stop> {
        let survey = probe.survey().await?;
        let profile = probe.profile.clone();
        let point = &profile[id];
        probe.require_point(id)?;
        let (control, form) = profile
            .control_of(id)
            .ok_or(Stop::not_applicable("the point is not the setpoint of a control"))?;
        let mut gauges = Gauges::of(probe, control).await?;
        if !point.write_only {
            survey.bytes(id).ok_or_else(|| Stop::lacking(&survey, id))?;
        }
        require_fit(probe).await?;
        probe.protection()?.require_returnable(control)?;
        let live = if form.display.is_some() { Some(working_setpoint(probe).await?) } else { None };
        if let Some(live) = live.as_ref().filter(|live| live.setpoint.write != id) {
            let other = probe.label(live.setpoint.write);
            return Err(Stop::not_applicable(format!("the device is configured for {other}")));
        }
        let per_level = match (form.action.full_scale, form.nominal) {
            (Some(scale), _) => {
                let now = probe.snapshot_scaled(&Vec::from_iter(scale.point())).await?;
                scale
                    .amount(|id| now.amount(id).map(f64::abs), |_| None)
                    .map(|amount| gauges.nominal / amount)
            }
            (None, Nominal::Fixed(full)) => Some(full / 100.0),
            (None, _) => Some(gauges.nominal / 100.0 / prefix_of(&point.unit)),
        };
        let unscaled =
            Stop::not_applicable(format!("nothing says what 100 % of {} is", point.label()));
        let per_level = per_level.filter(|factor| factor.is_finite()).ok_or(unscaled)?;
        if !matches!((form.action.full_scale, form.nominal), (None, Nominal::Fixed(_)))
            || control.quantity == Quantity::PowerFactor
        {
            gauges.scales = vec![1.0];
            // No document says how an absolute setpoint shows as a percentage.
            if live.is_some() && !gauges.measured.is_empty() {
                gauges.computed = None;
            }
        }
        let window = form.action.delay(|id| survey.number(id));
        if window > LONGEST_DELAY {
            let time = humantime::format_duration(window);
            return Err(Stop::over_budget(format!(
                "by its own settings, the device may take {time} over each value of {}",
                point.label()
            )));
        }
        let held = Cell::new((f64::NAN, Duration::ZERO));
        let (control, form) = (control.clone(), form.clone());
        Ok((Self { control, form, live, window, lasts: None, per_level, held }, gauges))
    }

    pub fn value(&self, probe: &Probe, level: f64) -> f64 {
        let value = match self.control.quantity {
            Quantity::PowerFactor => power_factor(level),
            _ => level * self.per_level,
        };
        let value = if self.form.direction.is_some() { value.abs() } else { value };
        let format = probe.profile[self.form.setpoint].format;
        if format.resolution() > 0.0 {
            format.nearest(value)
        } else {
            (value * 1000.0).round() / 1000.0
        }
    }

    /// Takes the setpoint out of force by one of its releases. Returns the exchange of the write, if
    /// it took one.
    pub async fn switch_off(
        &self,
        probe: &mut Probe,
        (switch, off): Assignment,
    ) -> Result<Option<usize>, Stop> {
        probe.protection()?.may_let_go(&self.control, switch)?;
        move_switch(probe, switch, off).await
    }

    /// Switches off the other forms of the control. No document says which of two forms governs
    /// while both are on.
    pub async fn switch_others_off(&self, probe: &mut Probe) -> Result<(), Stop> {
        let profile = probe.profile.clone();
        let is_related = |control: &&Control| {
            control.has(self.form.setpoint)
                || control.quantity.is_reactive() && self.control.quantity.is_reactive()
        };
        for control in profile.controls.iter().filter(is_related) {
            let others =
                control.forms.iter().filter(|form| !form.is_fallback && !form.action.is_dormant);
            let switches = others.filter_map(|form| form.switches.first());
            for switch in switches.filter(|switch| !self.form.has_switch(switch.point)) {
                let held = probe.protection()?.records.latest(switch.point);
                let is_on = held.is_some_and(|value| switch.on.contains(&value));
                if is_on && let Some(off) = switch.off {
                    probe.protection()?.may_let_go(control, switch.point)?;
                    move_switch(probe, switch.point, off).await?;
                }
            }
        }
        Ok(())
    }

    /// Writes the setpoint alone, whatever its switches say.
    pub async fn write(&self, probe: &mut Probe, level: f64) -> Result<Call, Stop> {
        let id = self.form.setpoint;
        let value = self.value(probe, level);
        let Some(direction) = self.form.direction else { return probe.write(id, value).await };
        let side = direction.value_for(level);
        if direction.is_in_same_request {
            return probe.write_values(&[(id, value), (direction.point, side)]).await;
        }
        // The size comes first, so that no old one is turned round.
        let write = probe.write(id, value).await?;
        if write.answer == Answer::Written
            && probe.protection()?.records.latest(direction.point) != Some(side)
        {
            if !probe.profile[id].write_only {
                probe.watch(&[id], |seen| shows(seen.number(id), value)).await?;
            }
            move_switch(probe, direction.point, side).await?;
        }
        Ok(write)
    }

    async fn switch_on(&self, probe: &mut Probe, level: f64) -> Result<(), Stop> {
        let switches = &self.form.switches;
        // Only a timer or another controller could have moved a switch since it was last seen.
        if self.form.timeout.is_some() || probe.policy().expects_rivals || !probe.is_link_slow() {
            probe.glance(&Vec::from_iter(switches.iter().map(|switch| switch.point))).await?;
        }
        let records = probe.protection()?.records;
        // Where one switch has several values for it, the first is the one that `per_level` goes by.
        let is_off = |switch: &&Switch| {
            probe.profile[switch.point].write_only
                || records.latest(switch.point) != switch.on.first().copied()
        };
        let off = Vec::from_iter(switches.iter().rev().filter(is_off));
        if !off.is_empty() {
            off.iter().try_for_each(|switch| {
                probe.writable(probe.profile[switch.point].span).map(drop)
            })?;
            // Whatever it holds may come into force with its switch.
            self.write(probe, level).await?;
            // A timeout that has run out might turn the switch off again at once.
            self.start_timeout(probe).await?;
        }
        for switch in off {
            move_switch(probe, switch.point, switch.on[0]).await?;
        }
        Ok(())
    }

    /// Starts a hidden timeout that a write to the setpoint does not start.
    async fn start_timeout(&self, probe: &mut Probe) -> Result<(), Stop> {
        match self.form.hidden_timeout() {
            Some(timeout) if !timeout.is_renewed_by(Renewal::Setpoint) => {
                write_watchdog(probe, timeout, self.lasts).await
            }
            _ => Ok(()),
        }
    }

    /// Whether the last value reads back, and whether it shows. If not, that is the read-back check's to report.
    pub async fn was_taken(&self, probe: &mut Probe) -> Result<(bool, bool), Stop> {
        let points = [self.form.setpoint, self.display(probe)];
        let (value, _) = self.held.get();
        let seen = probe.snapshot(&points).await?;
        let [is_stored, is_shown] =
            points.map(|id| probe.profile[id].write_only || shows(seen.number(id), value));
        Ok((is_stored, is_shown))
    }

    /// Reports a setpoint that twice does not read back its last value, unless another check does.
    pub async fn report_if_not_stored(&self, probe: &mut Probe) -> Result<(), Stop> {
        let (id, (value, _)) = (self.form.setpoint, self.held.get());
        let point = &probe.profile[id];
        let may_ignore = self.live.is_some()
            || self.has_rival_form(probe)
            || probe.presence(id) != Presence::Required;
        if may_ignore || point.write_only || point.sync.is_some() || value.is_nan() {
            return Ok(());
        }
        if_possible(probe.establish_or_report(&Subject::stored(id, [value; 2]), value).await)
            .map(drop)
    }

    fn display(&self, probe: &Probe) -> PointId {
        probe.profile.display_of(self.form.setpoint).unwrap_or(self.form.setpoint)
    }

    pub fn has_rival_form(&self, probe: &Probe) -> bool {
        let id = self.form.setpoint;
        self.live.is_none()
            && probe.profile[id].on_write.form_of.is_some()
            && probe.profile.rival_form(id).is_some()
    }
}

#[async_trait(?Send)]
impl Lever for Setpoint {
    fn point(&self) -> PointId {
        self.form.setpoint
    }

    fn has_stated_sign(&self) -> bool {
        self.form.action.has_stated_sign
    }

    fn nearest(&self, probe: &Probe, level: f64) -> Option<f64> {
        let id = self.form.setpoint;
        let point = &probe.profile[id];
        let wanted = self.value(probe, level);
        let room = probe.room(id, wanted);
        let room = point.ranges.required(probe.version).map_or(room, |legal| room.and(legal));
        let value = point.nearest_inside(room, wanted);
        let nearest = match self.control.quantity {
            Quantity::PowerFactor => tangent(value),
            _ => value / self.per_level,
        };
        let level =
            if self.form.direction.is_some() { nearest.copysign(level) + 0.0 } else { nearest };
        (!room.is_empty()
            && point.can_hold(value)
            && probe.may_write(id, self.value(probe, level)).is_ok())
        .then_some(level)
    }

    fn show(&self, probe: &Probe, level: f64) -> String {
        let side = match self.form.direction {
            Some(_) if level == 0.0 => String::new(),
            Some(_) if self.control.quantity == Quantity::PowerFactor => {
                if level < 0.0 { " underexcited" } else { " overexcited" }.into()
            }
            Some(direction) => format!(
                " in the direction {}",
                probe.profile[direction.point].show(direction.value_for(level))
            ),
            None => String::new(),
        };
        probe.profile[self.form.setpoint].show(self.value(probe, level)) + &side
    }

    async fn set(&self, probe: &mut Probe, level: f64) -> Result<usize, Stop> {
        journal_point(probe, self.form.setpoint).await?;
        self.switch_others_off(probe).await?;
        if self.lasts.is_none() {
            keep_renewing(probe, &self.form).await?;
        }
        stop_renewing(probe, self.form.setpoint);
        self.switch_on(probe, level).await?;
        let write = self.write(probe, level).await?;
        if write.answer != Answer::Written {
            let point = &probe.profile[self.form.setpoint];
            return Err(Stop::refused_step(point, self.value(probe, level), &write.answer));
        }
        self.held.set((self.value(probe, level), write.at.end));
        self.start_timeout(probe).await?;
        if self.lasts.is_none() {
            keep_in_force(probe, &self.form);
        }
        // Some inverters take a new value over only when its enable is written.
        match self.form.switches.first() {
            Some(enable) if probe.profile[self.form.setpoint].in_model.is_some() => {
                probe.write(enable.point, enable.on[0]).await.map(|_| write.exchange)
            }
            _ => Ok(write.exchange),
        }
    }

    fn watched(&self) -> Vec<PointId> {
        self.live.as_ref().map(|live| live.watched.clone()).unwrap_or_default()
    }

    async fn keep(&self, probe: &mut Probe, seen: &Snapshot) -> Result<(), Stop> {
        let Some(live) = &self.live else { return Ok(()) };
        require_no_new_rival(probe)?;
        let (value, since) = self.held.get();
        if seen.at.start > since + probe.tolerance
            && !shows(seen.number(live.setpoint.shows), value)
        {
            return Err(Stop::failed_elsewhere(
                "the setpoint does not stay in force; the checks of the valid time report that",
            ));
        }
        if seen.at.end >= since + RENEW_AFTER {
            let (id, renewal) = live
                .control
                .watchdog()
                .map_or((self.form.setpoint, value), |watchdog| (watchdog, 1.0));
            self.held.set((value, probe.write(id, renewal).await?.at.end));
        }
        Ok(())
    }
}

/// Sets a switch, and returns the exchange of the write if it took one. A switch that will not move
/// proves nothing of its setpoint.
pub async fn move_switch(
    probe: &mut Probe,
    id: PointId,
    value: f64,
) -> Result<Option<usize>, Stop> {
    if probe.profile[id].write_only {
        return probe.write_step(id, value).await.map(Some);
    }
    let is_enable = probe.profile[id].values.len() <= 2;
    if probe.glance(&[id]).await?.number(id).or(is_enable.then_some(0.0)) == Some(value) {
        return Ok(None);
    }
    let is_activation = probe.profile.activated().iter().any(|form| form.activation == id);
    let subject = Subject::of_switch(&probe.profile, id, value);
    match probe.establish(&subject, value).await {
        Err(Stop::Inconclusive(why)) if !is_activation && !probe.has_new_rival() => {
            Err(if probe.profile[id].needs_setup(value) {
                let value = probe.profile[id].show(value);
                Stop::not_applicable(format!("{value} is not configured on the device"))
            } else {
                Stop::not_shown(why)
            })
        }
        other => other.map(|write| Some(write.exchange)),
    }
}
