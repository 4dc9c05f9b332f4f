//! LFSM-O and LFSM-U, by a staircase of the test frequency. No register gives their threshold or their droop.

use std::collections::BTreeMap;
use std::time::Duration;

use super::test_signal::{
    Stair, TEST_FREQUENCY, TestSignal, curve_of, gauges_with, plant_finding, quick, record_step,
};
use super::{MODE, REMOTE_POWER_CONTROL, SETPOINT, at, points};
use crate::checks::Check;
use crate::checks::plant::{Aim, Course, Gauges, Goal, PRODUCING, follow};
use crate::checks::registers::missing_while_idle;
use crate::codec::shows;
use crate::model::response::{BAND, Estimate, Line, Measurement};
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Level, PointId, PresentWhen, Profile};

#[derive(Clone, Copy)]
struct Side {
    check: &'static str,
    name: &'static str,
    mode: f64,
    sign: f64,
    setpoint: u16,
}

const OVER: Side =
    Side { check: "overfrequency", name: "lfsm-o", mode: 100.0, sign: 1.0, setpoint: 72 };
const UNDER: Side =
    Side { check: "underfrequency", name: "lfsm-u", mode: 101.0, sign: -1.0, setpoint: 78 };

/// The frequencies at which the mode is looked for, in hertz from nominal. They lie between the
/// usual thresholds, and the last is past all of them.
const SEARCH: [f64; 6] = [0.15, 0.25, 0.35, 0.45, 0.55, 0.8];
/// The steps beyond the first frequency that starts the mode, in hertz. Grid codes test with steps
/// of 10 % of the power or more.
const BEYOND: [f64; 3] = [0.3, 0.4, 0.5];
/// The furthest test frequency, in hertz from nominal. It is well short of where protection trips.
const FURTHEST: f64 = 0.96;
/// How far two displays of one setpoint may differ, as a level.
const SAME: f64 = 1.0;
const MOMENTARY_SLACK: f64 = 10.0;

/// The finding on the reference power in 74, for each side. Its own check reports it.
#[derive(Default)]
struct References(BTreeMap<&'static str, Option<Finding>>);

pub fn checks(profile: &Profile, settle: Duration) -> Vec<Check> {
    let source = profile.cite("read values");
    let written = at(profile, &[TEST_FREQUENCY]);
    let of_side = |side: Side| {
        let requirement = format!(
            "Under {}, register {} gives the setpoint that governs, and 76 the power at the start. Afterwards they have no value.",
            side.name.to_uppercase(),
            side.setpoint
        );
        Check::must(profile.check_id(side.check), requirement, &source, async move |probe| {
            event(probe, side).await
        })
        .writing(profile, &written)
        .taking(settle * 4)
    };
    let reference = "Under LFSM-O, PPC_P_REF (74) does not change. It holds the power at the start, or a rated power.";
    vec![
        of_side(OVER),
        of_side(UNDER),
        Check::must(profile.check_id("reference-power"), reference, &source, reference_power)
            .only_should()
            .writing(profile, &written),
    ]
}

async fn reference_power(probe: &mut Probe) -> Judged {
    if !probe.memory::<References>().0.contains_key(OVER.name) {
        Event::play(probe, OVER).await?;
    }
    let finding = probe.memory::<References>().0.get(OVER.name).cloned();
    Ok(probe.report(
        finding.ok_or(Stop::not_shown("PPC_P_REF (74), or the nominal power, gives no value"))?,
    ))
}

/// One climb of the staircase.
struct Event {
    side: Side,
    signal: TestSignal,
    gauges: Gauges,
    mode_setpoint: PointId,
    /// The last offset that did not start the mode.
    quiet: f64,
    /// What 56 read before, if that was a setpoint from outside.
    before: Option<f64>,
    /// Each measured power until the mode began.
    powers: Vec<f64>,
    stairs: Vec<Stair>,
}

async fn event(probe: &mut Probe, side: Side) -> Judged {
    let event = Event::play(probe, side).await?;
    let profile = probe.profile.clone();
    let [mode] = points(probe, [MODE])?;
    let is_its =
        |rule: &&PresentWhen| rule.level == Level::Must && rule.mode.is.contains(&side.mode);
    let rules = Vec::from_iter(profile.present_when.iter().filter(is_its));
    let Stair { course, write, .. } = &event.stairs[0];
    let is_missing = |id: &PointId| course.last.number(*id).is_none();
    let (missing, unknown): (Vec<_>, Vec<_>) = rules
        .iter()
        .map(|rule| rule.point)
        .filter(is_missing)
        .partition(|&id| course.last.specified(id).is_some());
    let expected = format!("a value while the mode is {}", course.last.show(mode));
    probe.report(missing.iter().map(|&id| course.last.finding(id, &expected).shown_by([*write])));
    let mut unseen = unknown.first().map(|&id| Stop::lacking(&course.last, id));
    if missing.is_empty() {
        probe.report(event.momentary_power(probe)?);
        let mut finding = event.governs(probe).await?.or(event.direction());
        if finding.is_none() && event.stays_at_zero() {
            finding = event.governs_on_the_first_stair(probe).await?;
        }
        if finding.is_none() {
            event.fit(probe)?;
            finding = event.plant_follows(probe).await?;
        }
        probe.report(finding);
    }
    let release = event.signal.write(probe, event.signal.normal).await?;
    if has_ended(probe, &event).await? {
        for rule in rules {
            match missing_while_idle(probe, rule).await {
                Ok(finding) => {
                    drop(probe.report(finding.map(|finding| finding.shown_by([release, *write]))))
                }
                Err(Stop::Skip(_)) => {}
                Err(stop) => unseen = Some(stop),
            }
        }
    } else {
        unseen =
            Some(Stop::inconclusive("the mode outlasts the simulated event; raise --set settle"));
    }
    Outcome::done().unless_unseen(unseen)
}

/// Waits for the mode to end, and gives whether it has. After an event the power may come back
/// slowly, and the mode may last until it has.
async fn has_ended(probe: &mut Probe, event: &Event) -> Result<bool, Stop> {
    let [mode] = points(probe, [MODE])?;
    let is_over =
        |seen: &Snapshot| seen.number(mode).is_some_and(|mode| mode <= REMOTE_POWER_CONTROL);
    let mut level = None;
    for _ in 0..60 {
        let last = probe.watch_for(probe.settle(), &[mode, event.mode_setpoint], is_over).await?;
        let now = last.number(event.mode_setpoint);
        if is_over(&last) || level.replace(now) == Some(now) {
            return Ok(is_over(&last));
        }
    }
    Ok(false)
}

impl Event {
    /// Leaves the test frequency on the last stair.
    async fn play(probe: &mut Probe, side: Side) -> Result<Self, Stop> {
        let [mode_setpoint, mode, governing, reference, momentary, operator, trader] =
            points(probe, [side.setpoint, MODE, 56, 74, 76, 50, 54])?;
        probe.require_point(mode_setpoint)?;
        let signal = TestSignal::frequency(probe).await?;
        probe.may_write(signal.point, signal.normal + side.sign * SEARCH[1])?;
        let gauges = gauges_with(
            probe,
            SETPOINT,
            mode_setpoint,
            &[mode, governing, reference, momentary, operator, trader],
        )
        .await?;
        let mut at_rest = gauges.clone();
        at_rest.computed = Some(governing);
        let found =
            follow(probe, &at_rest, None, &Goal::rest(probe, Duration::ZERO), probe.now()).await?;
        if found.last.number(mode).is_none_or(|mode| mode > REMOTE_POWER_CONTROL) {
            return Err(Stop::not_shown(format!("the mode is already {}", found.last.show(mode))));
        }
        let before = found.level(governing).filter(|&level| {
            [operator, trader].iter().any(|&id| shows(found.last.number(id), level))
        });
        let mut event = Self {
            side,
            signal,
            gauges,
            mode_setpoint,
            quiet: 0.0,
            before,
            powers: Vec::new(),
            stairs: Vec::new(),
        };
        event.powers.extend(event.gauges.measured.iter().filter_map(|&id| found.level(id)));
        let (first, write) = event.search(probe, mode).await?;
        let quick = quick(&event.gauges);
        let wait = probe.settle() / 4;
        let course = follow(probe, &quick, None, &Goal::rest(probe, wait), probe.now()).await?;
        event.stairs.push(Stair { value: event.frequency(first), write, course });
        for offset in
            BEYOND.map(|step| first + step).into_iter().filter(|&offset| offset <= FURTHEST)
        {
            if probe.may_write(event.signal.point, event.frequency(offset)).is_ok() {
                let stair = event.signal.step(probe, &quick, event.frequency(offset), wait).await?;
                event.stairs.push(stair);
            }
        }
        if event.stairs.iter().any(|stair| stair.course.last.number(mode) != Some(side.mode)) {
            return Err(Stop::inconclusive("the mode ended during the check"));
        }
        let has_moved = |id| {
            let differs =
                |stair: &Stair| match (found.last.number(id), stair.course.last.number(id)) {
                    (Some(was), Some(now)) => (now - was).abs() > SAME,
                    (was, now) => was.is_some() != now.is_some(),
                };
            event.stairs.iter().any(differs)
        };
        if probe.policy().expects_rivals && [operator, trader].into_iter().any(has_moved) {
            return Err(Stop::inconclusive(
                "another controller changed its setpoint during the check",
            ));
        }
        if let Some(judged) = event.reference(reference, momentary) {
            probe.memory::<References>().0.insert(side.name, judged);
        }
        Ok(event)
    }

    fn frequency(&self, offset: f64) -> f64 {
        ((self.signal.normal + self.side.sign * offset) * 100.0).round() / 100.0
    }

    /// The first offset that starts the mode, and its write.
    async fn search(&mut self, probe: &mut Probe, mode: PointId) -> Result<(f64, usize), Stop> {
        for offset in SEARCH {
            let write = self.signal.write(probe, self.frequency(offset)).await?;
            let patience = if offset > SEARCH[4] { probe.settle() } else { probe.tolerance };
            let is_on = |seen: &Snapshot| seen.number(mode) == Some(self.side.mode);
            let last = probe
                .watch_for(patience, &self.gauges.to_read(), |seen| {
                    self.powers.extend(
                        self.gauges.measured.iter().filter_map(|&id| self.gauges.level(seen, id)),
                    );
                    is_on(seen)
                })
                .await?;
            if is_on(&last) {
                return Ok((offset, write));
            }
            self.quiet = offset;
        }
        Err(Stop::not_applicable(
            "the simulated frequency starts no such mode: it is not configured on the device",
        ))
    }

    fn last(&self) -> &Stair {
        &self.stairs[self.stairs.len() - 1]
    }

    fn writes(&self) -> Vec<usize> {
        self.stairs.iter().map(|stair| stair.write).collect()
    }

    fn momentary_power(&self, probe: &Probe) -> Result<Option<Finding>, Stop> {
        let [id] = points(probe, [76])?;
        let least = self.powers.iter().copied().fold(f64::INFINITY, f64::min) - MOMENTARY_SLACK;
        let most = self.powers.iter().copied().fold(f64::NEG_INFINITY, f64::max) + MOMENTARY_SLACK;
        let level = |stair: &Stair| self.gauges.share(&stair.course.last, id);
        if !self.gauges.is_complete {
            return Ok(None);
        }
        let Some(first) = level(&self.stairs[0]) else {
            return Ok(None);
        };
        let wanted = if (least..=most).contains(&first) {
            first
        } else {
            self.powers.last().copied().unwrap_or(first)
        };
        let wrong = self.stairs.iter().find(|stair| {
            level(stair).is_some_and(|level_seen| (level_seen - wanted).abs() > SAME)
        });
        let expected = format!(
            "about {}, the power when the mode began",
            self.gauges.show(&probe.profile, id, wanted)
        );
        Ok(wrong.map(|stair| stair.course.last.finding(id, expected).shown_by(self.writes())))
    }

    /// Judges the reference power of the event. `None` if there is nothing to judge. The installed
    /// power is in no register, so it may be far from the agreed one.
    fn reference(&self, id: PointId, momentary: PointId) -> Option<Option<Finding>> {
        let level = |stair: &Stair, id| self.gauges.share(&stair.course.last, id);
        let first = level(&self.stairs[0], id)?;
        let is_plausible = (25.0..400.0).contains(&first)
            || level(&self.stairs[0], momentary)
                .is_none_or(|level_seen| (level_seen - first).abs() <= SAME);
        let wrong = self.stairs.iter().find(|stair| {
            !is_plausible
                || level(stair, id).is_none_or(|level_seen| (level_seen - first).abs() > SAME)
        });
        Some(wrong.map(|stair| {
            stair
                .course
                .last
                .finding(
                    id,
                    "the momentary, the agreed or the installed power, all through the event",
                )
                .shown_by(self.writes())
        }))
    }

    /// Judges that 56 gives the mode's setpoint, unless it shows one of the two that come from
    /// outside.
    async fn governs(&self, probe: &mut Probe) -> Result<Option<Finding>, Stop> {
        let ids @ [governing, operator, trader, _] =
            points(probe, [56, 50, 54, self.side.setpoint])?;
        let gap = |seen: &Snapshot| {
            let gap_to = |id| Some((seen.number(governing)? - seen.number(id)?).abs());
            let is_from_outside =
                [operator, trader].into_iter().filter_map(gap_to).any(|gap| gap < 0.01);
            gap_to(self.mode_setpoint)
                .filter(|&gap| gap > SAME && !is_from_outside && self.before.is_some())
        };
        let last = probe.watch_approach(&ids, gap, async |_| Ok(())).await?;
        Ok(gap(&last).map(|_| {
            last.finding(
                self.mode_setpoint,
                format!("{}, the setpoint that governs in 56", last.show(governing)),
            )
            .shown_by(self.writes())
        }))
    }

    /// Whether the mode's setpoint is 0 on every stair. Under a cloud the true one is 0 on the last
    /// stair too, so that stair proves nothing.
    fn stays_at_zero(&self) -> bool {
        self.stairs.iter().all(|stair| {
            stair.course.level(self.mode_setpoint).is_some_and(|level| level.abs() <= SAME)
        })
    }

    async fn governs_on_the_first_stair(&self, probe: &mut Probe) -> Result<Option<Finding>, Stop> {
        self.signal.write(probe, self.stairs[0].value).await?;
        probe.wait(probe.tolerance).await?;
        let finding = self.governs(probe).await?;
        self.signal.write(probe, self.last().value).await.map(|_| finding)
    }

    fn direction(&self) -> Option<Finding> {
        let [first, last] =
            [&self.stairs[0], self.last()].map(|stair| stair.course.level(self.mode_setpoint));
        let rise = (last? - first?) * self.side.sign;
        let seen = &self.last().course.last;
        let shows_it = |address| {
            seen.profile
                .holding(address)
                .and_then(|id| seen.number(id))
                .zip(last)
                .is_some_and(|(now, last)| (now - last).abs() < 0.01)
        };
        let has_reference = seen
            .profile
            .holding(74)
            .and_then(|id| self.gauges.share(seen, id))
            .is_some_and(|level| level >= PRODUCING);
        // Under LFSM-U it may be at its top already.
        let is_stuck = self.side.sign > 0.0
            && self.stairs.len() > 1
            && rise.abs() < 0.1
            && last? > BAND
            && has_reference
            && !shows_it(50)
            && !shows_it(54);
        let way = if self.side.sign > 0.0 { "less" } else { "more" };
        let expected = format!(
            "{way} than the {} at {} Hz",
            self.stairs[0].course.last.show(self.mode_setpoint),
            self.stairs[0].value
        );
        (rise > SAME || is_stuck)
            .then(|| seen.finding(self.mode_setpoint, expected).shown_by(self.writes()))
    }

    fn fit(&self, probe: &mut Probe) -> Result<(), Stop> {
        let [reference, momentary] = points(probe, [74, 76])?;
        let all = Vec::from_iter(
            self.stairs
                .iter()
                .filter_map(|stair| Some((stair.value, stair.course.level(self.mode_setpoint)?))),
        );
        // A stair that ends on a limit is not on the line, and nor is the one that runs into it.
        let is_free = |place: &usize| {
            let is_flat =
                all.get(place + 1).is_some_and(|next| (next.1 - all[*place].1).abs() < 0.05);
            !is_flat
                && (0.5..99.9).contains(&all[*place].1)
                && all[*place].1 != self.before.unwrap_or(f64::NAN)
        };
        let free = Vec::from_iter((0..all.len()).take_while(is_free).map(|place| all[place]));
        let (edge, first) = (self.frequency(self.quiet), self.stairs[0].value);
        let mut threshold = Estimate::new(edge.midpoint(first), (first - edge).abs() / 2.0);
        let mut corners = Vec::new();
        let seen = &self.stairs[0].course.last;
        if let Some(line) = Line::through(&free, 0.05).filter(|line| line.slope.value < 0.0) {
            // The setpoint starts from the momentary power, or from the setpoint before.
            let starts = [self.gauges.share(seen, momentary), self.before]
                .into_iter()
                .flatten()
                .map(|level| line.reaches(level));
            let mut starts = starts.filter(|start| {
                (start.value - threshold.value).abs() <= threshold.uncertainty + 0.02
            });
            threshold = starts
                .next()
                .map_or(threshold, |start| Estimate::new(start.value, start.uncertainty + 0.005));
            let base = self.gauges.share(seen, reference).filter(|&level| level >= PRODUCING);
            let droop = base.map(|base| base / self.signal.normal / -line.slope.value * 100.0);
            let droop = droop.map(|droop| {
                Estimate::new(droop, droop * (0.01 + line.slope.uncertainty / -line.slope.value))
            });
            probe.measure(droop.and_then(|droop| {
                Measurement::new(&format!("{}-droop", self.side.name), droop, self.stairs[0].write)
            }));
            let end = free[free.len() - 1].0;
            corners = vec![
                [self.signal.normal, line.at(threshold.value)],
                [threshold.value, line.at(threshold.value)],
                [end, line.at(end)],
            ];
        }
        probe.measure(Measurement::new(
            &format!("{}-threshold", self.side.name),
            threshold,
            self.stairs[0].write,
        ));
        probe.plot(curve_of(
            &format!("{}, the curve", self.side.name),
            ("hertz", 1.0),
            &self.gauges,
            &self.stairs,
            corners,
        ));
        if let [first, second, ..] = &self.stairs[..] {
            record_step(probe, self.side.name, &quick(&self.gauges), &first.course, second);
        }
        Ok(())
    }

    /// Judges that the plant comes down to the mode's setpoint. No weather keeps a plant above its
    /// setpoint.
    async fn plant_follows(&self, probe: &mut Probe) -> Result<Option<Finding>, Stop> {
        let (Some(level), Some(&point)) =
            (self.last().course.level(self.mode_setpoint), self.gauges.measured.first())
        else {
            return Ok(None);
        };
        let start = self.powers.iter().copied().fold(f64::INFINITY, f64::min);
        // Without its meter, a site's own use may hold the inverters above the setpoint, but not where they were.
        let line =
            if self.gauges.is_complete { level + BAND } else { (level + BAND).max(start - BAND) };
        let exceeds = |course: &Course, ids: &[PointId]| {
            ids.iter().all(|&id| {
                course.level(id).is_some_and(|level| level > line + course.uncertainty(id))
            })
        };
        if !exceeds(&self.last().course, &[point]) {
            return Ok(None);
        }
        let mut goal = Goal::new(probe, Aim::Reach { levels: vec![level], tolerance: BAND });
        goal.least_wait = goal.patience + Duration::from_secs(300);
        let course = follow(probe, &self.gauges, None, &goal, probe.now()).await?;
        Ok(exceeds(&course, &self.gauges.measured).then(|| {
            plant_finding(&self.gauges, &course, point, "at most", level).shown_by(self.writes())
        }))
    }
}
