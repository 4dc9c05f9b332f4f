//! Mechanically made faults against the suite. No check was written for them, so they show what it misses.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use super::verdict::Verdict;
use super::{Event, Interrupt, Options, Plan, Run, Workers, block_on, execute, plans, survey};
use crate::devices;
use crate::error::Error;
use crate::journal::Journal;
use crate::link::Target;
use crate::model::Snapshot;
use crate::profile::{PointId, Profile, Range};
use crate::sim::{Device, Image, Mutant, Mutator, Port, Specimen};
use crate::wire::{Frame, HEADER_SIZE, Request, Span, frame, function, value_in};

/// How many readings of a point are kept. That is enough to show each state that it passes through.
const MOST_READINGS: usize = 40;

pub struct Score {
    pub profile: String,
    pub trials: Vec<Encounter>,
    /// How many were drawn that no client could observe.
    pub left_out: usize,
}

pub struct Encounter {
    pub mutant: Mutant,
    pub catch: Catch,
    /// The checks that pass the correct device and give this one no verdict, each with its reason.
    pub undecided: Vec<(String, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Catch {
    Survived,
    ByGeneratedOnly,
    ByFixedCheck,
}

/// Scores the suite on generated faults. `None` for a profile that has no points.
pub fn score(profile: &Profile, options: &Options, count: usize) -> Result<Option<Score>, Error> {
    let plan = || Ok::<_, Error>(plans(vec![profile.clone()], options)?.remove(0));
    let mut correct = plan()?;
    // The same faults are made with a time limit as without.
    correct.options.time_limit = None;
    let (control, specimens) = block_on(&Target::Sim, async {
        let control =
            execute(&correct, Journal::in_memory(), &Interrupt::never(), &mut |_| {}).await;
        let survey = survey(&correct, &mut |_| {}).await;
        let specimens = Vec::from_iter(survey.snapshots.iter().map(|(found, snapshot)| {
            specimen(&correct, found.unit, snapshot, &survey.image, &control)
        }));
        (control, specimens)
    })?;
    let mut mutator = Mutator::new(options.seed, devices::simulations);
    let mutants = mutator.mutants(&specimens, count);
    if mutants.is_empty() {
        return Ok(None);
    }
    let usual = BTreeMap::from_iter(
        control.records.iter().map(|record| (record.id.clone(), record.verdict)),
    );
    let jobs = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    // A plan stays on its thread, so each gets the mutants in batches.
    let batches = mutants
        .chunks(count.div_ceil(jobs.get() * 8))
        .enumerate()
        .map(|batch| vec![batch])
        .collect();
    let try_batch = |(number, batch): (usize, &[Mutant])| {
        let plan = plan()?;
        let catches =
            batch.iter().map(|mutant| block_on(&Target::Sim, try_mutant(&plan, mutant, &usual)));
        Ok::<_, Error>((number, catches.collect::<Result<Vec<_>, Error>>()?))
    };
    let batches: BTreeMap<_, _> =
        Workers::share_out(batches, jobs, try_batch)?.into_iter().collect::<Result<_, _>>()?;
    Ok(Some(Score {
        profile: profile.name.clone(),
        trials: batches.into_values().flatten().collect(),
        left_out: mutator.left_out,
    }))
}

/// Runs the suite on one generated fault. `usual` are the verdicts on the correct device.
async fn try_mutant(plan: &Plan, mutant: &Mutant, usual: &BTreeMap<String, Verdict>) -> Encounter {
    let plan = Plan { mutant: Some(Arc::new(mutant.clone())), ..plan.clone() };
    let catch = |record: &super::Record| match plan
        .checks
        .iter()
        .any(|check| check.id == record.id && check.generates)
    {
        _ if !record.verdict.is_broken()
            || usual.get(&record.id).is_some_and(|verdict| verdict.is_broken()) =>
        {
            Catch::Survived
        }
        true => Catch::ByGeneratedOnly,
        false => Catch::ByFixedCheck,
    };
    let (interrupt, stop) = Interrupt::on_call();
    let mut on_event = |event: Event<'_>| {
        if matches!(event, Event::Checked { record, .. } if catch(record) == Catch::ByFixedCheck) {
            stop();
        }
    };
    let run = execute(&plan, Journal::in_memory(), &interrupt, &mut on_event).await;
    let passed = run.records.iter().filter(|record| usual.get(&record.id) == Some(&Verdict::Pass));
    Encounter {
        mutant: mutant.clone(),
        catch: run.records.iter().map(catch).max().unwrap_or(Catch::Survived),
        undecided: passed
            .filter_map(|record| Some((record.id.clone(), record.reason.clone()?)))
            .collect(),
    }
}

fn specimen(plan: &Plan, unit: u8, at_rest: &Snapshot, image: &Image, control: &Run) -> Specimen {
    let profile = at_rest.profile.clone();
    let mut readings: BTreeMap<PointId, Vec<Vec<u8>>> =
        profile.ids().filter_map(|id| Some((id, vec![at_rest.bytes(id)?.to_vec()]))).collect();
    for exchange in control.traffic.iter().filter(|exchange| exchange.unit() == Some(unit)) {
        let Some((span, data)) = exchange.read_data() else {
            continue;
        };
        for id in profile.ids_in(span) {
            if let (Some(all), Some(bytes)) =
                (readings.get_mut(&id), value_in(profile[id].span, span, data))
                && all.len() < MOST_READINGS
                && !all.contains(&bytes)
            {
                all.push(bytes);
            }
        }
    }
    let mut device = Device::new(plan.simulation(), devices::simulations);
    let takes_writes = |&id: &PointId| {
        if profile[id].in_model.is_some() && at_rest.is_blank(id) {
            return false;
        }
        let Some(data) = at_rest.bytes(id) else {
            return false;
        };
        // Only a model can say of a writable point that it is not.
        let is_taken = takes(&mut device, unit, profile[id].span, data);
        profile[id].in_model.is_none() || profile[id].sync.is_some() || is_taken
    };
    let places = plan.site.profile.agreements.iter().flat_map(|rule| [&rule.here, &rule.there]);
    let agreeing = Vec::from_iter(
        places
            .filter(|place| place.map.name == profile.name)
            .map(|place| place.map[place.point].span.address),
    );
    let registers = image
        .units
        .iter()
        .find(|(id, _)| *id == unit)
        .map(|(_, registers)| registers.clone())
        .unwrap_or_default();
    let mut specimen = Specimen::new(
        unit,
        profile.clone(),
        registers,
        readings,
        takes_writes,
        &agreeing,
        devices::simulations,
    );
    for &id in specimen.settings.iter().filter(|&&id| {
        profile[id].ranges.widest().is_none()
            && profile[id].on_write.has_own_checks
            && profile[id].in_model.is_none()
    }) {
        let (Some(range), Some(old), point) = (specimen.range(id), at_rest.bytes(id), &profile[id])
        else {
            continue;
        };
        let tried = (0..=100).map(|step| {
            point.format.nearest(range.min + (range.max - range.min) * f64::from(step) / 100.0)
        });
        let taken =
            Vec::from_iter(tried.filter(|&value| {
                takes(&mut device, unit, point.span, &point.format.encode(value))
            }));
        takes(&mut device, unit, point.span, old);
        specimen
            .taken
            .extend(taken.first().zip(taken.last()).map(|(&min, &max)| (id, Range { min, max })));
    }
    specimen
}

fn takes(device: &mut Device, unit: u8, span: Span, data: &[u8]) -> bool {
    let request = frame(1, unit, &Request::WriteMany { span, data }.encode());
    let reply = Frame::view(&request)
        .and_then(|request| device.answer(Port::Main, request, Duration::ZERO));
    reply.is_some_and(|reply| {
        reply.get(HEADER_SIZE).is_some_and(|code| code & function::EXCEPTION_FLAG == 0)
    })
}
