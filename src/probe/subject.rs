//! Gets a writable point ready to be tested: its test values, and the method that it needs.

use super::Probe;
use super::journalling::journal_point;
use super::reading::look_around;
use super::setpoint::configured_setpoint;
use super::skip::{Skip, SkipCause};
use super::stop::Stop;
use super::writing::{Subject, WriteTrial};
use crate::codec::shows;
use crate::model::Snapshot;
use crate::profile::{Condition, ControlForm, Point, PointId, Presence, Range, Tier};
use crate::safety::absolute_form_governs;

pub async fn subject(probe: &mut Probe, id: PointId) -> Result<Subject, Stop> {
    let profile = probe.profile.clone();
    let point = &profile[id];
    probe.require_point(id)?;
    if let Some(displayed) =
        profile.displayed_control().filter(|displayed| displayed.is_started_by(id))
    {
        let live = configured_setpoint(probe).await?;
        if live.setpoint.write == id {
            return Ok(Subject::of_setpoint(&live));
        }
        if displayed.displayed_setpoint(id).is_some() {
            let instead = profile[live.setpoint.write].label();
            return Err(Stop::not_applicable(if live.works {
                format!("the device is configured for {instead}")
            } else {
                format!("nothing shows that it is configured; {instead} is judged")
            }));
        }
    }
    let (subject, found) = subject_as_found(probe, id).await?;
    let on_write = &point.on_write;
    let is_plain = on_write.shows.is_none()
        && on_write.when.is_none()
        && on_write.may_refuse.is_none()
        && on_write.needs_setup.is_empty();
    if is_plain && probe.presence(id) == Presence::Required {
        Ok(subject)
    } else {
        try_as_found(probe, subject, &found).await
    }
}

/// The point with its test values, and its surroundings as they stand. It writes nothing.
pub async fn subject_as_found(probe: &mut Probe, id: PointId) -> Result<(Subject, Snapshot), Stop> {
    probe.survey().await?;
    let found = look_around(probe, id).await?;
    let is_filler = found.bytes(id).is_none_or(|bytes| {
        probe.presence(id) == Presence::Unknown && bytes.iter().all(|&byte| byte == 0xFF)
    });
    if is_filler {
        return Err(Stop::lacking(&found, id));
    }
    let on_write = &probe.profile[id].on_write;
    let shown = on_write.shows.filter(|&shown| probe.presence(shown) != Presence::Unspecified);
    let watched = [Some(id), shown, on_write.when.as_ref().map(|when| when.point)]
        .into_iter()
        .flatten()
        .collect();
    let test_values = nearby_values(probe, id, &found)?;
    Ok((
        Subject { write: id, shows: shown.unwrap_or(id), watched, test_values, unseen: None },
        found,
    ))
}

fn nearby_values(probe: &Probe, id: PointId, found: &Snapshot) -> Result<[f64; 2], Stop> {
    let point = &probe.profile[id];
    let legal = point.ranges.required(probe.version).unwrap_or(Range::ALL);
    let present = present_value(point, id, found).ok_or_else(|| Stop::lacking(found, id))?;
    // A longer valid time would keep a test setpoint in force for too long.
    let timed = probe
        .profile
        .displayed_control()
        .filter(|control| control.has_timer(id))
        .map(|control| &control.forms[0]);
    let protection = probe.protection()?;
    let longest = |form: &ControlForm| {
        Some(protection.longest_test(form).div_duration_f64(form.timer()?.unit).floor())
    };
    let max = timed.and_then(longest).unwrap_or(Range::ALL.max);
    let room = legal.and(probe.room(id, present));
    let room = Some(room.and(Range { max, ..Range::ALL }))
        .filter(|short| !short.is_empty())
        .unwrap_or(room);
    let here = point.nearest_inside(room, present);
    // A display may be coarser than the register that it shows.
    let display = point.on_write.shows.map_or(point.format, |shown| probe.profile[shown].format);
    let is_coarser = display.resolution() > point.format.resolution();
    let here = if is_coarser { display.nearest(here) } else { here };
    let step = point.test_step(here, Some(display.resolution()));
    let mut listed: Vec<f64> = point.values.keys().map(|&value| value as f64).collect();
    listed.sort_by_key(|&value| (value == here, point.needs_setup(value)));
    let nearby = [-1.0, -2.0, 1.0, 2.0, 0.0].map(|steps| here + steps * step);
    let usable = |&value: &f64| {
        point.must_take(value, probe.version)
            && probe.may_write(id, value).is_ok()
            && (timed.is_none() || room.contains(value))
            && probe.profile[id].can_show(value)
    };
    // A value that stands alone between gaps has its neighbours beyond them.
    let beyond_gaps = point.on_write.gaps.iter().flat_map(|gap| [gap.max, gap.max + step]);
    let candidates =
        if listed.is_empty() { nearby.into_iter().chain(beyond_gaps).collect() } else { listed };
    match candidates.iter().copied().filter(usable).collect::<Vec<_>>()[..] {
        [first, second, ..] => Ok([first, second]),
        _ => {
            let all = [here]
                .into_iter()
                .chain(candidates)
                .filter(|&value| point.must_take(value, probe.version));
            all.into_iter().try_for_each(|value| probe.may_write(id, value))?;
            Err(Stop::not_safe(format!(
                "the check needs two values of {} near {} inside its range and --bound",
                point.name,
                point.show(here)
            )))
        }
    }
}

/// Tries the point as the device stands, and switches the method only if that is not enough.
async fn try_as_found(
    probe: &mut Probe,
    subject: Subject,
    found: &Snapshot,
) -> Result<Subject, Stop> {
    let id = subject.write;
    let value = subject.test_values[0];
    let own_only = |reason| Subject { shows: id, unseen: Some(reason), ..subject.clone() };
    let when = probe.profile[id].on_write.when.clone();
    let mut unselectable = None;
    if let Some(when) = when.filter(|when| !when.is_met_by(found.number(when.point))) {
        // To spare a plant the switch takes many requests, and a bench needs no sparing.
        let may_switch_at_once =
            probe.is_link_slow() && probe.policy().is_bench() && probe.allows(Tier::Actuate);
        if !may_switch_at_once
            && !probe.learned.needs_selecting.contains(&id)
            && probe.try_value(&subject, value).await?.worked()
        {
            return Ok(subject);
        }
        probe.learned.needs_selecting.insert(id);
        journal_point(probe, id).await?;
        match select(probe, &when).await {
            Err(Stop::Skip(reason)) => unselectable = Some(reason),
            selected => selected?,
        }
    }
    let trial =
        probe.try_value(&unselectable.clone().map_or(subject.clone(), own_only), value).await?;
    match unselectable.or_else(|| excuse(probe, &subject, found, &trial)) {
        None => Ok(subject),
        Some(reason) if trial.stored && !trial.was_refused() => Ok(own_only(reason)),
        Some(reason) => Err(Stop::Skip(reason)),
    }
}

/// Why a correct device might not take, or not show, a legal value.
pub fn excuse(
    probe: &Probe,
    subject: &Subject,
    found: &Snapshot,
    trial: &WriteTrial,
) -> Option<Skip> {
    let id = subject.write;
    let shown = trial.last.specified_number(subject.shows);
    let point = &probe.profile[id];
    let display = probe.profile[subject.shows].label();
    let on_write = &point.on_write;
    let is_listed = !point.values.is_empty();
    let is_absolute = on_write.form_of.is_some() && probe.profile.rival_form(id).is_some();
    let has_moved = shown.is_some_and(|shown| {
        !shows(found.number(subject.shows), shown) && point.meaning(shown).is_some()
    });
    let lapsed =
        on_write.when.as_ref().filter(|when| !when.is_met_by(trial.last.number(when.point)));
    let reason = match (trial.was_refused(), trial.stored) {
        _ if trial.worked() => return None,
        _ if is_listed && on_write.needs_setup.contains(&(trial.value as i64)) && !has_moved => {
            format!("{} works only once it is configured on the device", point.show(trial.value))
        }
        _ if let Some(when) = lapsed => {
            format!("{} left the method", probe.profile[when.point].label())
        }
        (_, false) if found.specified(id).is_none() => {
            let seen = format!("{} takes no value", point.label());
            return Some(Skip::version_unknown(&probe.profile, seen));
        }
        (true, _) if let Some(why) = &on_write.may_refuse => {
            format!("{} is refused; {why}", point.show(trial.value))
        }
        (true, _) | (_, true) if is_absolute => {
            "the device is not configured for the absolute setpoint".into()
        }
        (_, true)
            if probe
                .protection()
                .is_ok_and(|protection| absolute_form_governs(id, found, protection)) =>
        {
            "the device is configured for the absolute setpoint".into()
        }
        (false, true) if shown.is_none() => {
            format!("{display} gives no value: the function is not configured")
        }
        (false, true) if is_listed && shown.is_some_and(|mode| point.meaning(mode).is_none()) => {
            format!("{display} reads {}, which hides the method", trial.last.show(subject.shows))
        }
        _ => return None,
    };
    Some(Skip::new(SkipCause::NotApplicable, reason))
}

/// Makes a condition hold, by writing its switch. A skip says why that cannot be done.
async fn select(probe: &mut Probe, when: &Condition) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    let value = when.is[0];
    let wanted =
        format!("{} must read {}", profile[when.point].label(), profile[when.point].show(value));
    let switch = profile.switch_of(when).filter(|&switch| {
        probe.presence(switch) != Presence::Unspecified
            && profile[switch]
                .ranges
                .required(probe.version)
                .is_none_or(|range| range.contains(value))
    });
    match probe.write(switch.ok_or(Stop::not_applicable(&wanted))?, value).await {
        Err(Stop::Skip(skip)) => {
            return Err(skip.after_words(format!("{wanted}; switching it")).into());
        }
        written => drop(written?),
    }
    let is_met = |snapshot: &Snapshot| when.is_met_by(snapshot.number(when.point));
    if is_met(&probe.watch(&[when.point], is_met).await?) {
        Ok(())
    } else {
        Err(Stop::not_applicable(format!("{wanted}, which the device is not configured for")))
    }
}

/// What the plant goes by now. A register that was never written may read 0 or nothing.
fn present_value(point: &Point, id: PointId, found: &Snapshot) -> Option<f64> {
    let on_write = &point.on_write;
    let shown = on_write.shows.and_then(|shown| found.specified_number(shown));
    let is_selected =
        on_write.when.as_ref().is_none_or(|when| when.is_met_by(found.number(when.point)));
    let zero_is_real =
        is_selected && !on_write.off_when_missing && shown.is_none_or(|shown| shown == 0.0);
    let own = found.number(id).filter(|&value| value != 0.0 || zero_is_real);
    let neutral = on_write.neutral.and_then(|neutral| found.number(neutral));
    let shown = if is_selected { shown } else { None };
    own.or(shown)
        .or(neutral)
        .or(point.default)
        .or(found.number(id))
        .or(on_write.shows.is_none().then_some(0.0))
}
