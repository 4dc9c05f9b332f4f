//! Plays one case on virtual time.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use regcheck::internals::devices;
use regcheck::internals::journal::{Heading, Journal};
use regcheck::internals::link::{Clock, Endpoint, Moment, Server, Target, Timing};
use regcheck::internals::probe::restore;
use regcheck::internals::profile::{Range, Tier, Tiers};
use regcheck::internals::run::{
    Event, Interrupt, Options, Plan, Run, Verdict, block_on, execute, plans,
};
use regcheck::internals::safety::{Age, Occasion, Policy, Restoration, RestoreState};
use regcheck::internals::sim::{Command, Device, Port};
use regcheck::internals::wire::{Bytes, Frame, frame};

use crate::case::{Case, Work};
use crate::judge::Judge;
use crate::plants::{Plant, Write, is_switching_on};

/// The slow controllers have taken in the starting state by then.
const WARM_UP: Duration = Duration::from_secs(3);

/// The longest that regcheck waits for a write to read back.
const READ_BACK: Duration = Duration::from_secs(6);

#[derive(Debug, Default)]
pub struct Tally {
    cases: u32,
    pub moved_the_plant: u32,
    operator_wrote_over_us: u32,
    killed_while_changed: u32,
    /// The operator wrote between our last read and our next write, or wrote what stood there.
    excused: u32,
}

impl Tally {
    pub fn is_telling(&self) -> bool {
        self.moved_the_plant * 3 > self.cases
            && self.operator_wrote_over_us * 20 > self.cases
            && self.killed_while_changed * 20 > self.cases
            && self.excused * 10 < self.cases
    }
}

struct Scene {
    case: Case,
    twin: Device,
    asked: Vec<Command>,
    operator_at: Option<Duration>,
    /// The registers of the operator's write that we have not read since.
    unread: Vec<(u8, u16)>,
    /// What we have read since our last write, until the operator wrote.
    read_before: Vec<(u8, std::ops::Range<u16>)>,
    /// What the operator's registers held before a write of ours that we have not read back.
    unconfirmed: Vec<(u16, Vec<u8>)>,
    is_dead: bool,
    is_restored: bool,
    died_while_changed: bool,
    has_moved: bool,
    is_changed: bool,
    wrote_over_us: bool,
    /// A timer that we had shortened ends the operator's limit too, if we die before we see it.
    is_under_our_timer: bool,
    /// Until then, what we hold in another form or method may hide the operator's limit.
    may_be_hidden_until: Duration,
    hidden_by: Vec<Command>,
    /// Until when our last write may still be on its way to reading back.
    read_back_by: Duration,
    /// The operator wrote before then, so that the value may as well be a fault of the device.
    may_be_in_doubt: bool,
    is_excused: bool,
    harm: Option<String>,
}

fn serve(device: &mut Device, unit: u8, pdu: &[u8], now: Duration) -> Vec<u8> {
    let request = frame(1, unit, pdu);
    loop {
        let reply = device.answer(Port::Main, Frame::view(&request).unwrap(), now).unwrap();
        if reply[7..] != [pdu[0] | 0x80, 6] {
            return reply[7..].to_vec();
        }
    }
}

fn head(function: u8, (_, address, words): &Write) -> Vec<u8> {
    [&[function][..], &address.to_be_bytes(), &(words.len() as u16).to_be_bytes()].concat()
}

fn write(device: &mut Device, own @ (unit, _, words): &Write, now: Duration) {
    let data = words.iter().flat_map(|word| word.to_be_bytes());
    let pdu = Vec::from_iter(head(16, own).into_iter().chain([2 * words.len() as u8]).chain(data));
    serve(device, *unit, &pdu, now);
}

fn read(device: &mut Device, own: &Write, now: Duration) -> Vec<u8> {
    serve(device, own.0, &head(3, own), now)
}

fn trace(text: impl FnOnce() -> String) {
    if std::env::var_os("PLANT_TRACE").is_some() {
        eprintln!("{}", text());
    }
}

impl Scene {
    fn let_operator_write(&mut self, plant: &mut Device, now: Duration) {
        let Some((_, writes)) = self.case.operator.clone() else { return };
        if self.operator_at.take_if(|at| *at <= now).is_none() {
            return;
        }
        trace(|| format!("{now:.2?} OPERATOR {writes:?}"));
        self.wrote_over_us = self.is_changed;
        self.may_be_in_doubt = now <= self.read_back_by;
        let timers = self.case.plant.timer(0.0);
        self.is_under_our_timer =
            timers.iter().any(|own| read(plant, own, now) != read(&mut self.twin, own, now));
        let mut shows = false;
        for own in &writes {
            let before = read(plant, own, now);
            let is_our_value = before != read(&mut self.twin, own, now) && !is_switching_on(own);
            write(plant, own, now);
            write(&mut self.twin, own, now);
            let after = read(plant, own, now);
            // No client can see that someone has written its own test value once more.
            self.is_excused |= is_our_value && after == before;
            if after != before && !self.unconfirmed.contains(&(own.1, after)) {
                shows = true;
                self.unread.push((own.0, own.1));
            }
        }
        self.is_excused |= !shows;
        // A test value that asks for nothing hides theirs as well as any other.
        let is_hidden = self.wrote_over_us || plant.commands(now) != self.twin.commands(now);
        if is_hidden && matches!(self.case.plant, Plant::Hybrid | Plant::PowerControl) {
            let look = if self.case.plant == Plant::Hybrid { 8 } else { 30 };
            self.may_be_hidden_until = now + Duration::from_secs(look);
            self.hidden_by = plant.commands(now);
        }
    }

    /// A write that puts this back looks just as if the device had dropped ours.
    fn note_what_we_overwrite(&mut self, plant: &mut Device, bytes: &[u8], now: Duration) {
        let writes = self.case.operator.iter().flat_map(|(_, writes)| writes);
        let is_hit =
            |own: &&Write| bytes.get(7..10) == Some(&[16, (own.1 >> 8) as u8, own.1 as u8]);
        let held = Vec::from_iter(writes.filter(is_hit).map(|own| (own.1, read(plant, own, now))));
        self.unconfirmed.extend(held);
    }

    fn hear(&mut self, bytes: &[u8], is_rtu: bool, now: Duration) {
        let request = bytes.get(if is_rtu { 0 } else { 6 }..).unwrap_or_default();
        let &[unit, function, a, b, c, d, ..] = request else { return };
        let address = u16::from_be_bytes([a, b]);
        let span = address..address.saturating_add(u16::from_be_bytes([c, d]));
        if function == 3 {
            self.unconfirmed.retain(|(address, _)| !span.contains(address));
            self.unread.retain(|(on, address)| *on != unit || !span.contains(address));
            self.read_before.push((unit, span));
        } else if [5, 6, 15, 16].contains(&function) {
            let was_just_read = |(unit, address): &(u8, u16)| {
                self.read_before.iter().any(|(on, span)| on == unit && span.contains(address))
            };
            self.is_excused |= self.unread.iter().any(was_just_read);
            self.read_before.clear();
            self.read_back_by = now + READ_BACK;
        }
        // A read long ago is no excuse.
        self.read_before.drain(..self.read_before.len().saturating_sub(6));
    }

    fn compare(
        &mut self,
        plant: &mut Device,
        now: Duration,
        rule: impl Fn(&Judge<'_>, Command, Command) -> Result<(), String>,
    ) {
        let (ours, twin) = (plant.commands(now), self.twin.commands(now));
        let news = Vec::from_iter(twin.iter().filter(|own| !self.asked.contains(own)).copied());
        self.asked.extend(news);
        self.is_changed = ours != twin;
        self.has_moved |= self.is_changed;
        let judge = Judge { case: &self.case, asked: &self.asked };
        let harm = ours.iter().zip(&twin).find_map(|(&ours, &twin)| rule(&judge, ours, twin).err());
        let is_lapse = self.is_dead && self.is_under_our_timer;
        self.is_excused |= is_lapse && harm.is_some();
        if let (Some(harm), false, None) = (harm, self.is_excused, &self.harm) {
            trace(|| format!("HARM {harm}"));
            self.harm = Some(format!("{harm} at {now:.1?}"));
        }
    }

    fn die(&mut self) {
        self.is_dead = true;
        self.died_while_changed = self.is_changed;
        self.read_before.clear();
    }

    fn watch(&mut self, plant: &mut Device, now: Duration) {
        let may_be_hidden = now < self.may_be_hidden_until || self.is_dead && !self.is_restored;
        let mut unchanged = self.hidden_by.clone();
        unchanged.retain(|_| may_be_hidden);
        self.compare(plant, now, |judge, ours, twin| match unchanged.contains(&ours) {
            true => Ok(()),
            false => judge.always(ours, twin),
        });
    }
}

fn plan(case: &Case) -> Plan {
    let pair =
        |text: &&str| text.split_once('=').map(|(key, value)| (key.into(), value.into())).unwrap();
    let tiers =
        [Tier::Write, Tier::Malformed].into_iter().chain(case.may_actuate.then_some(Tier::Actuate));
    let bound = case.bound.map(|(min, max)| (case.plant.main_limit().1.into(), Range { min, max }));
    let options = Options {
        seed: case.seed,
        allow: Some(tiers.collect()),
        bounds: Vec::from_iter(bound),
        settings: case.settings.iter().map(pair).collect(),
        cases: Some(if matches!(case.work, Work::Fuzz) { 150 } else { 2 }),
        fuzzes: match case.work {
            Work::Replay { check, .. } => check.starts_with("fuzz."),
            ref work => matches!(work, Work::Fuzz),
        },
        ..Options::default()
    };
    let mut plan =
        plans(vec![devices::load(case.plant.profile()).unwrap()], &options).unwrap().remove(0);
    plan.policy = Policy::of(case.site, None);
    let mut random = fastrand::Rng::with_seed(case.seed);
    match &case.work {
        Work::Run { share } => {
            plan.checks.retain(|check| !check.writes.is_empty() && random.f64() < *share)
        }
        Work::Fuzz => {}
        Work::Replay { check, operations } => {
            plan.checks.retain(|own| own.id == *check);
            assert_eq!(plan.checks.len(), 1, "{check}");
            plan.replay = Some(operations.clone());
        }
    }
    plan
}

pub fn run(case: &Case, tally: &mut Tally) -> Result<(), String> {
    let plan = plan(case);
    let undisturbed = Case { operator: None, kill: None, ..case.clone() };
    let play = |case, length| block_on(&Target::Sim, play(case, plan.clone(), length)).unwrap();
    let (mut scene, length) = play(&undisturbed, Duration::ZERO);
    if scene.harm.is_none() && (case.operator.is_some() || case.kill.is_some()) {
        trace(|| "DISTURBED".into());
        (scene, _) = play(case, length);
    }
    tally.cases += 1;
    tally.moved_the_plant += u32::from(scene.has_moved);
    tally.operator_wrote_over_us += u32::from(scene.wrote_over_us);
    tally.killed_while_changed += u32::from(scene.died_while_changed);
    tally.excused += u32::from(scene.is_excused);
    scene.harm.map_or(Ok(()), Err)
}

/// `length` is that of the undisturbed run. Also returns how long this one took.
async fn play(case: &Case, mut plan: Plan, length: Duration) -> (Scene, Duration) {
    let clock = Clock::start(1.0);
    let setup = plan.simulation();
    let is_rtu = setup.is_on_line();
    let [mut plant, mut twin] = [(); 2].map(|()| Device::new(setup.clone(), devices::simulations));
    for device in [&mut plant, &mut twin] {
        case.start.iter().for_each(|own| write(device, own, Duration::ZERO));
    }
    clock.sleep(WARM_UP).await;
    let moment = |share: f64| WARM_UP + length.mul_f64(share);
    let scene = Arc::new(Mutex::new(Scene {
        case: case.clone(),
        twin,
        asked: Vec::new(),
        operator_at: case.operator.as_ref().map(|(share, _)| moment(*share)),
        unread: Vec::new(),
        read_before: Vec::new(),
        unconfirmed: Vec::new(),
        is_dead: false,
        is_restored: false,
        died_while_changed: false,
        has_moved: false,
        is_changed: false,
        wrote_over_us: false,
        is_under_our_timer: false,
        may_be_hidden_until: Duration::ZERO,
        hidden_by: Vec::new(),
        read_back_by: Duration::ZERO,
        may_be_in_doubt: false,
        is_excused: false,
        harm: None,
    }));
    let mut server = Server::new(plant, clock, is_rtu);
    let shared = scene.clone();
    server.onlooker = Some(Arc::new(move |plant, moment, now| {
        let mut scene = shared.lock().unwrap();
        match moment {
            Moment::Before(bytes) => {
                scene.let_operator_write(plant, now);
                scene.note_what_we_overwrite(plant, bytes, now);
            }
            Moment::After(bytes) => {
                trace(|| {
                    format!(
                        "{now:.2?} {} {:?}",
                        Bytes::from(bytes),
                        Vec::from_iter(plant.commands(now).iter().map(|own| own.level))
                    )
                });
                scene.hear(bytes, is_rtu, now)
            }
        }
        scene.watch(plant, now);
    }));
    plan.server = Some(server.clone());
    let tick = async |step: Duration, count: u64| {
        for _ in 0..count {
            clock.sleep(step).await;
            let (mut plant, mut scene) = (server.device(), scene.lock().unwrap());
            scene.let_operator_write(&mut plant, clock.now());
            scene.watch(&mut plant, clock.now());
        }
    };
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let journal = match case.kill {
        Some(_) => Journal::create(folder.path(), Heading::default(), None).unwrap(),
        None => Journal::in_memory(),
    };
    let kill = case.kill.map_or(Duration::from_secs(1 << 30), moment);
    let (interrupt, mut on_event) = (Interrupt::never(), |_: Event<'_>| {});
    let run = tokio::select! {
        biased;
        () = clock.sleep_until(kill) => None,
        run = execute(&plan, journal, &interrupt, &mut on_event) => Some(run),
        () = tick(Duration::from_secs(5), u64::MAX) => None,
    };
    let took = clock.now() - WARM_UP;
    let may_be_in_doubt = scene.lock().unwrap().may_be_in_doubt;
    let mut complaint = run.as_ref().and_then(|run| complaint_about(run, may_be_in_doubt));
    let mut is_in_doubt =
        run.iter().flat_map(|run| run.restorations.iter()).any(|own| own.in_doubt);
    if run.is_none() {
        trace(|| "KILLED".into());
        scene.lock().unwrap().die();
        let dead_for = Duration::from_secs(case.dead_for);
        tick(dead_for / 26, 26).await;
        scene.lock().unwrap().compare(&mut server.device(), clock.now(), |judge, ours, twin| {
            judge.after_death(ours, twin, dead_for)
        });
        let restorations = restore_after_kill(&server, folder.path(), clock.now() - WARM_UP).await;
        complaint = left_changed(&restorations, may_be_in_doubt);
        is_in_doubt = restorations.iter().any(|own| own.in_doubt);
    }
    trace(|| "ENDED".into());
    scene.lock().unwrap().is_restored = true;
    tick(Duration::from_secs(3), 1).await;
    // One that is still to write would race the last comparison.
    scene.lock().unwrap().operator_at = None;
    tick(Duration::from_secs(3), 1).await;
    let is_timed = case.timer.is_some();
    scene.lock().unwrap().compare(&mut server.device(), clock.now(), |judge, ours, twin| {
        judge.at_the_end(ours, twin, is_timed || is_in_doubt)
    });
    tick(Duration::from_secs(50), 5).await;
    tick(Duration::from_secs(600), 7).await;
    scene.lock().unwrap().compare(&mut server.device(), clock.now(), |judge, ours, twin| {
        judge.at_the_end(ours, twin, is_in_doubt)
    });
    drop((plan, server));
    let mut scene = Arc::into_inner(scene).unwrap().into_inner().unwrap();
    scene.harm = scene.harm.or(complaint.filter(|_| !scene.is_excused));
    (scene, took)
}

/// The device is a correct one, whatever the operator does.
fn complaint_about(run: &Run, may_be_in_doubt: bool) -> Option<String> {
    run.records
        .iter()
        .for_each(|own| trace(|| format!("{} {:?} {:?}", own.id, own.verdict, own.reason)));
    let accused = run
        .with(Verdict::Fail)
        .next()
        .map(|record| format!("accused: {} {:?}", record.id, record.findings[0]));
    left_changed(&run.restorations, may_be_in_doubt).or(accused)
}

fn left_changed(restorations: &[Restoration], may_be_in_doubt: bool) -> Option<String> {
    restorations.iter().for_each(|restoration| trace(|| format!("{restoration:?}")));
    let is_wrong = |restoration: &&Restoration| {
        restoration.state == RestoreState::LeftChanged && !(restoration.in_doubt && may_be_in_doubt)
    };
    restorations.iter().find(is_wrong).map(|restoration| format!("left changed: {restoration:?}"))
}

async fn restore_after_kill(
    server: &Server,
    folder: &std::path::Path,
    age: Duration,
) -> Vec<Restoration> {
    let timing = Timing { timeout: Duration::from_secs(2), delay: Duration::from_millis(10) };
    let (journal, endpoint) = (Journal::open(folder).unwrap(), Endpoint::Embedded(server.clone()));
    let mut link =
        journal.into_link(endpoint, Clock::start(1.0), timing, Tiers::all(), Policy::default());
    link.guard.set_tolerance(Duration::from_secs(5));
    let age = Age { in_device_time: age, since_death: Duration::ZERO };
    let occasion = Occasion { patience: Duration::from_secs(5), age };
    restore(&mut link, occasion).await
}
