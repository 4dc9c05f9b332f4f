//! Plays one case on virtual time.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use regcheck::internals::devices;
use regcheck::internals::journal::{Heading, Journal};
use regcheck::internals::link::{Clock, Endpoint, Moment, Server, Target, Timing};
use regcheck::internals::probe::restore;
use regcheck::internals::profile::Tiers;
use regcheck::internals::run::{Event, Interrupt, Plan, Run, Verdict, block_on, execute};
use regcheck::internals::safety::{Age, Occasion, Policy, Restoration, RestoreState};
use regcheck::internals::sim::Device;
use regcheck::internals::wire::Bytes;

use crate::case::{Case, WARM_UP};
use crate::scene::{Scene, trace};
use crate::twins::{Twins, write};

#[derive(Debug, Default)]
pub struct Tally {
    cases: u32,
    pub moved_the_plant: u32,
    operator_wrote_over_us: u32,
    killed_while_changed: u32,
    /// The cases in which a write of the operator's was excused.
    with_an_excuse: u32,
}

impl Tally {
    pub fn is_telling(&self) -> bool {
        self.moved_the_plant * 3 > self.cases
            && self.operator_wrote_over_us * 20 > self.cases
            && self.killed_while_changed * 20 > self.cases
    }
}

/// Plays a case, and returns the harm that it does.
pub fn run(case: &Case, tally: &mut Tally) -> Result<(), String> {
    tally_up(play_now(case).0, tally)
}

/// Plays the case of a seed: undisturbed, and then with its operator and its kill. If it does harm,
/// the error has the case as data.
pub fn run_seed(seed: u64, tally: &mut Tally) -> Result<(), String> {
    let (mut case, disturbance) = Case::from_seed(seed);
    let (mut scene, length) = play_now(&case);
    if scene.seen.harm.is_none() && !disturbance.is_empty() {
        trace(|| "DISTURBED".into());
        case = disturbance.added_to(case, length);
        (scene, _) = play_now(&case);
    }
    let data = || serde_json::to_string(&case).unwrap();
    tally_up(scene, tally).map_err(|harm| format!("seed {seed}: {harm}\n    {}", data()))
}

fn tally_up(scene: Scene, tally: &mut Tally) -> Result<(), String> {
    tally.cases += 1;
    tally.moved_the_plant += u32::from(scene.seen.has_moved);
    tally.operator_wrote_over_us += u32::from(scene.seen.wrote_over_us);
    tally.killed_while_changed += u32::from(scene.seen.died_while_changed);
    tally.with_an_excuse += u32::from(scene.twins.has_excuses());
    scene.seen.harm.map_or(Ok(()), Err)
}

pub fn play_now(case: &Case) -> (Scene, Duration) {
    block_on(&Target::Sim, play(case, case.plan())).unwrap()
}

/// Also returns how long the run took.
async fn play(case: &Case, mut plan: Plan) -> (Scene, Duration) {
    let clock = Clock::start(1.0);
    let setup = plan.simulation();
    let is_rtu = setup.is_on_line();
    let mut plant = Device::new(setup.clone(), devices::simulations);
    case.start.iter().for_each(|sent| write(&mut plant, sent, Duration::ZERO));
    let scene = Arc::new(Mutex::new(Scene::new(case, Twins::new(setup, &case.start))));
    clock.sleep(WARM_UP).await;
    let mut server = Server::new(plant, clock, is_rtu);
    let shared = scene.clone();
    server.onlooker = Some(Arc::new(move |plant, moment, now| {
        let mut scene = shared.lock().unwrap();
        let from_unit =
            |bytes: &[u8]| bytes.get(if is_rtu { 0 } else { 6 }..).unwrap_or_default().to_vec();
        match moment {
            Moment::Before(bytes) => {
                scene.let_operator_write(plant, now);
                scene.note_what_we_overwrite(plant, &from_unit(bytes), now);
            }
            Moment::After(bytes) => {
                trace(|| {
                    format!(
                        "{now:.2?} {} {:?}",
                        Bytes::from(bytes),
                        Vec::from_iter(plant.commands(now).iter().map(|own| own.level))
                    )
                });
                scene.hear(plant, &from_unit(bytes), now)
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
    let kill = Duration::from_secs_f64(case.kill.unwrap_or(1e9));
    let interrupt = Interrupt::never();
    let mut on_event = |event: Event<'_>| {
        let Event::Checked { record, .. } = event else { return };
        let seen = &mut scene.lock().unwrap().seen;
        let time = std::mem::take(&mut seen.curtailed_for);
        seen.curtailed_for_skips
            .extend((record.verdict == Verdict::Skip).then(|| (record.id.clone(), time)));
    };
    let run = tokio::select! {
        biased;
        () = clock.sleep_until(kill) => None,
        run = execute(&plan, journal, &interrupt, &mut on_event) => Some(run),
        () = tick(Duration::from_secs(5), u64::MAX) => None,
    };
    let took = clock.now() - WARM_UP;
    let accusation = run.as_ref().and_then(accusation);
    let mut restorations =
        Vec::from_iter(run.iter().flat_map(|run| run.restorations.iter().cloned()));
    if run.is_none() {
        trace(|| "KILLED".into());
        scene.lock().unwrap().die();
        let dead_for = Duration::from_secs(case.dead_for);
        tick(dead_for / 26, 26).await;
        scene.lock().unwrap().compare(&mut server.device(), clock.now(), |judge, ours, twin| {
            judge.after_death(ours, twin, dead_for)
        });
        restorations = restore_after_kill(&server, folder.path(), clock.now() - WARM_UP).await;
    }
    let is_in_doubt = restorations.iter().any(|restoration| restoration.in_doubt);
    trace(|| "ENDED".into());
    scene.lock().unwrap().end();
    tick(Duration::from_secs(3), 1).await;
    // One that is still to write would race the last comparison.
    scene.lock().unwrap().dismiss_operator();
    tick(Duration::from_secs(3), 1).await;
    let is_timed = case.is_timed;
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
    // A write that nobody can see also looks like a fault of the device.
    let accusation = accusation.filter(|_| !scene.twins.has_excuses());
    let complaint = left_changed(&restorations, scene.seen.may_be_in_doubt).or(accusation);
    scene.seen.harm = scene.seen.harm.or(complaint);
    (scene, took)
}

/// The device is a correct one, whatever the operator does.
fn accusation(run: &Run) -> Option<String> {
    for record in &run.records {
        trace(|| format!("{} {:?} {:?}", record.id, record.verdict, record.reason));
    }
    let accused = run.with(Verdict::Fail).next()?;
    Some(format!("accused: {} {:?}", accused.id, accused.findings[0]))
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
