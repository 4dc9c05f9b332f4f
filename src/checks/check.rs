//! One requirement, with what it needs and the code that puts it to the test.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use itertools::{Itertools, chain};

use crate::model::observer::Observer;
use crate::model::observer::physics::Law;
use crate::model::response::Allowed;
use crate::model::{Finding, Operation};
use crate::probe::{Judged, Outcome, Probe, Stop, require_this_map};
use crate::profile::{Level, Point, PointId, Profile, Tier, Tiers};
use crate::wire::Table;

pub const PROTOCOL_FAMILY: &str = "modbus.";
pub const FUZZ_FAMILY: &str = "fuzz.";
pub const TCP_GUIDE: &str = "Modbus Messaging on TCP/IP Implementation Guide 1.0b";
pub const SERIAL_LINE: &str = "Modbus over Serial Line 1.02";

/// The order of a run. What was changed is put back between stages, so that a device which a
/// bad frame hangs is never left on a test value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Sees the plant as it was found.
    Reading,
    Writing,
    /// What a user has asked for. Each such check starts from the device as it was found.
    Own,
    ScratchWrites,
    BadFrames,
    /// Judges all the traffic of the run.
    Traffic,
    /// Judges what `--soak` has seen, once every unit has been visited.
    Soak,
}

/// The traffic that a check's observer sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Whole,
    /// For a rule that a `soak.*` check takes over once the soak begins.
    Run,
    /// For a rule that our own writes could make a correct device break.
    Soak,
}

/// Makes an observer. It is given the time that a reply may take.
type Start = Rc<dyn Fn(Duration) -> Box<dyn Observer>>;

/// The part of a check that judges the traffic. The check's body then only decides what to send.
#[derive(Clone)]
pub struct Observing {
    pub period: Period,
    pub start: Start,
    /// The verdict if it has had nothing to judge; `None` where the body has judged enough for a pass.
    pub if_unseen: Option<Stop>,
}

/// What a check can be run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// A register image will do.
    Values,
    Live,
    Tcp,
    Rtu,
}

/// Some points that a check may write, of those that the device turns out to have.
#[derive(Clone, Copy)]
pub struct Pick {
    pub matches: fn(&Point) -> bool,
    /// What it writes to a point that is in no control, if not values next to the present one.
    pub values: Option<&'static str>,
}

impl Pick {
    /// The words for a write of a point's present value. Such a write may go to a point that is not
    /// implemented, too.
    pub const OWN_VALUE: &str = "what it reads";
}

type Body = Rc<dyn for<'a> Fn(&'a mut Probe) -> LocalBoxFuture<'a, Judged>>;

type Replay = Rc<dyn for<'a> Fn(&'a mut Probe, &'a [Operation]) -> LocalBoxFuture<'a, Judged>>;

#[derive(Clone)]
pub struct Check {
    pub id: String,
    pub level: Level,
    pub requirement: String,
    pub source: String,
    pub stage: Stage,
    /// The tiers without which it is skipped.
    pub needs: Tiers,
    /// The `--set` key and value without which it is skipped.
    pub needs_setting: Option<(&'static str, &'static str)>,
    /// What it writes where the tier is allowed.
    pub writes: Vec<(Tier, String)>,
    /// The points that it may write, where `writes` gives them only in words.
    pub picks: Vec<Pick>,
    /// Whether it goes to the ends of a range, or past them.
    pub is_harsh: bool,
    /// Device time spent waiting, on a correct device.
    pub takes: Duration,
    /// How many requests it sends, where that is far from the average.
    pub requests: Option<u32>,
    /// Whether it shows that a control works at all. Under a time limit it then goes ahead of the others.
    pub is_central: bool,
    /// The check whose work it goes on from. Without that one, it has to do the work itself.
    pub builds_on: Option<String>,
    /// Whether it plays generated sequences.
    pub generates: bool,
    /// Whether the device's own document admits that it breaks this rule.
    pub warns_by_design: bool,
    pub observing: Option<Observing>,
    /// The observer that stands in, in an audit, for the part of the body that only looks at
    /// values.
    pub overhearing: Option<fn() -> Box<dyn Observer>>,
    /// The rule between measurements that it observes. Other checks hold a state while that is in doubt.
    pub law: Option<Law>,
    /// The grid code's limit that it stands for. An audit holds its own measurements against that.
    pub allows: Option<Allowed>,
    /// Judges a saved sequence.
    pub replay: Option<Replay>,
    /// What it can still find once something could not be put back, and nothing more may be written.
    pub when_stuck: Option<fn(&mut Probe) -> Option<Finding>>,
    pub medium: Medium,
    body: Body,
}

impl Check {
    pub fn must(
        id: String,
        requirement: impl Into<String>,
        source: impl Into<String>,
        body: impl AsyncFn(&mut Probe) -> Judged + 'static,
    ) -> Self {
        let body = Rc::new(body);
        let body: Body = Rc::new(move |probe| {
            let body = body.clone();
            Box::pin(async move { body(probe).await })
        });
        Self::with_body(id, requirement.into(), source.into(), body)
    }

    /// The part of `must` that is not generic, so that it is compiled once and not for each check.
    fn with_body(id: String, requirement: String, source: String, body: Body) -> Self {
        Self {
            id,
            level: Level::Must,
            requirement,
            source,
            stage: Stage::Reading,
            needs: Tiers::default(),
            needs_setting: None,
            writes: Vec::new(),
            picks: Vec::new(),
            is_harsh: false,
            takes: Duration::ZERO,
            requests: None,
            is_central: false,
            builds_on: None,
            generates: false,
            replay: None,
            when_stuck: None,
            warns_by_design: false,
            observing: None,
            overhearing: None,
            law: None,
            allows: None,
            medium: Medium::Values,
            body,
        }
    }

    /// Makes it a `should`: recommended or plausible, but stated by no document.
    pub fn only_should(self) -> Self {
        Self { level: Level::Should, ..self }
    }

    pub fn at_level(self, level: Level) -> Self {
        Self { level, ..self }
    }

    pub fn in_stage(self, stage: Stage) -> Self {
        Self { stage, ..self }
    }

    pub fn on(self, medium: Medium) -> Self {
        Self { medium, ..self }
    }

    pub fn taking(self, takes: Duration) -> Self {
        Self { takes, ..self }
    }

    pub fn central(self, is_central: bool) -> Self {
        Self { is_central, ..self }
    }

    /// Makes it go on from the check with this id, unless it is that check.
    pub fn building_on(self, id: String) -> Self {
        Self { builds_on: Some(id).filter(|id| *id != self.id), ..self }
    }

    pub fn needing(mut self, tier: Tier) -> Self {
        self.needs.extend([tier]);
        self
    }

    pub fn observed(
        self,
        if_unseen: impl Into<Option<Stop>>,
        start: impl Fn(Duration) -> Box<dyn Observer> + 'static,
    ) -> Self {
        let (start, if_unseen) = (Rc::new(start), if_unseen.into());
        Self { observing: Some(Observing { period: Period::Whole, start, if_unseen }), ..self }
    }

    pub fn overheard(self, start: fn() -> Box<dyn Observer>) -> Self {
        Self { overhearing: Some(start), ..self }
    }

    pub fn during(mut self, period: Period) -> Self {
        self.observing.iter_mut().for_each(|observing| observing.period = period);
        self
    }

    pub fn harsh(self) -> Self {
        Self { is_harsh: true, ..self }
    }

    pub fn picking(
        mut self,
        matches: fn(&Point) -> bool,
        values: impl Into<Option<&'static str>>,
    ) -> Self {
        self.picks.push(Pick { matches, values: values.into() });
        self
    }

    pub fn sending(self, requests: u32) -> Self {
        Self { requests: Some(requests), ..self }
    }

    pub fn generating(self) -> Self {
        Self { generates: true, ..self }
    }

    pub fn replayed_by(
        self,
        replay: impl AsyncFn(&mut Probe, &[Operation]) -> Judged + 'static,
    ) -> Self {
        let replay = Rc::new(replay);
        let replay: Replay = Rc::new(move |probe, operations| {
            let replay = replay.clone();
            Box::pin(async move { replay(probe, operations).await })
        });
        Self { replay: Some(replay), ..self }
    }

    /// Marks it as sending frames that break the protocol.
    pub fn with_bad_frames(self) -> Self {
        self.needing(Tier::Malformed).in_stage(Stage::BadFrames)
    }

    /// Adds writes that it needs, and that the plan gives in words.
    pub fn changing(self, tier: Tier, what: &str) -> Self {
        self.maybe_changing(tier, what).needing(tier)
    }

    pub fn maybe_changing(mut self, tier: Tier, what: &str) -> Self {
        self.writes.push((tier, what.into()));
        self.in_stage(Stage::Writing)
    }

    /// Adds points that it writes if it may. It runs without them too, and then sees less.
    pub fn maybe_writing(mut self, profile: &Profile, points: &[PointId]) -> Self {
        let mut points = BTreeSet::from_iter(points.iter().copied());
        // Each round adds what a write to the last ones may need, or may displace.
        for _ in 0..2 {
            points.extend(points.clone().into_iter().flat_map(|id| entailed_writes(profile, id)));
        }
        self.writes
            .extend(points.iter().filter_map(|&id| Some((profile[id].tier?, profile[id].label()))));
        self.in_stage(Stage::Writing)
    }

    pub fn writing(self, profile: &Profile, points: &[PointId]) -> Self {
        let mut check = self.maybe_writing(profile, points);
        check.needs.extend(points.iter().filter_map(|&id| profile[id].tier));
        check
    }

    pub fn is_protocol(&self) -> bool {
        self.id.starts_with(PROTOCOL_FAMILY)
    }

    pub fn is_fuzz(&self) -> bool {
        self.id.starts_with(FUZZ_FAMILY)
    }

    /// Cites the serial line's specification in place of the guide to Modbus TCP, which does not
    /// bind a device on a line.
    pub fn cited_for_a_line(self) -> Self {
        if self.source.starts_with(TCP_GUIDE) && self.medium != Medium::Tcp {
            Self { source: format!("{SERIAL_LINE}, 2.4"), ..self }
        } else {
            self
        }
    }

    /// Why it does not apply to this kind of target, if it does not.
    pub fn misfit(&self, is_image: bool, is_rtu: bool) -> Option<Stop> {
        match self.medium {
            _ if is_image && (self.medium != Medium::Values || !self.needs.is_empty()) => {
                Some(Stop::not_applicable("the check needs a live device"))
            }
            Medium::Tcp if is_rtu => {
                Some(Stop::not_applicable("the check applies to Modbus TCP only"))
            }
            Medium::Rtu if !is_rtu => {
                Some(Stop::not_applicable("the check applies to Modbus RTU only"))
            }
            _ => None,
        }
    }

    pub async fn run(&self, probe: &mut Probe) -> Judged {
        // Until it has listed its models, there are no points to go by.
        if probe.profile.self_described.is_some() {
            probe.survey().await?;
        }
        if !self.is_protocol() {
            require_this_map(probe).await?;
        }
        (self.body)(probe).await
    }
}

/// The body of a check whose observer needs every point to be read once.
pub async fn read_all(probe: &mut Probe) -> Judged {
    probe.survey().await.map(|_| Outcome::done())
}

/// The body of a check whose observer is about one point.
pub async fn read_one(probe: &mut Probe, id: PointId) -> Judged {
    let survey = probe.survey().await?;
    survey.specified_number(id).map(|_| Outcome::done()).ok_or_else(|| Stop::lacking(&survey, id))
}

fn entailed_writes(profile: &Profile, id: PointId) -> Vec<PointId> {
    // A valid time or a watchdog can bring a displayed setpoint back, so the setpoint is taken over too.
    let displayed =
        profile.displayed_control().into_iter().filter(|displayed| displayed.is_started_by(id));
    let setpoints = displayed.flat_map(|displayed| {
        displayed.displayed_setpoints().into_iter().map(|setpoint| setpoint.write)
    });
    let switch = profile[id].on_write.when.as_ref().and_then(|when| profile.switch_of(when));
    let switched = profile.switched_by(id).into_iter().map(|(switched, _)| switched);
    let timer = profile.control_of(id).and_then(|(_, form)| form.timer()).map(|timer| timer.point);
    let key = profile[id].on_write.unlocked_by.map(|(key, _)| key);
    let commits = profile.controls.iter().filter_map(|control| control.commit.as_ref());
    let commits = commits.filter(|commit| commit.after.contains(&id)).map(|commit| commit.point);
    chain!(setpoints, commits, key, timer, switch, switched, profile.rival_form(id)).collect()
}

/// Cites the sections that hold the points of interest; `None` if there are none.
pub fn cite_points(profile: &Profile, wanted: impl Fn(&Point) -> bool) -> Option<String> {
    let is_cited = |point: &&Point| wanted(point) && !point.write_only && point.in_model.is_none();
    let sections = profile.points.iter().filter(is_cited).map(|point| &point.section);
    let mut sections = sections.unique().peekable();
    sections.peek().is_some().then(|| profile.cite(&sections.join(" and ")))
}

/// The points at these addresses, or a skip. A user's copy of the profile may have lost some
/// points.
pub fn points<const N: usize>(
    profile: &Profile,
    table: Table,
    addresses: [u16; N],
) -> Result<[PointId; N], Stop> {
    let found: Vec<PointId> =
        addresses.iter().filter_map(|&address| profile.starting_at(table, address)).collect();
    found.try_into().map_err(|_| {
        Stop::not_applicable(format!("the profile lacks one of {} {addresses:?}", table.name()))
    })
}
