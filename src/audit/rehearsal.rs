//! Plays each seeded client against the simulator, and audits what it sent.

use std::sync::Arc;
use std::time::Duration;

use super::auditor::Auditor;
use super::faulty_clients::{FAULTY_CLIENTS, FaultyClient, correct_client};
use super::scope::Scope;
use super::scripted_client::Client;
use crate::capture::Capture;
use crate::devices;
use crate::error::Error;
use crate::model::Snapshot;
use crate::probe::Units;
use crate::profile::{Edition, Profile};
use crate::run::{Options, Plan, plans, survey};
use crate::sim::{Device, Image, Port};

pub struct ClientTrials {
    /// The checks that the correct client has broken.
    pub control: Vec<String>,
    /// The clients that the profile gives a chance, each with the checks that it has broken.
    pub trials: Vec<(&'static FaultyClient, Vec<String>)>,
}

impl ClientTrials {
    pub fn is_sound(&self) -> bool {
        let is_caught = |(client, broken): &(&FaultyClient, Vec<String>)| {
            broken.contains(&client.caught_by.into())
        };
        self.control.is_empty() && self.trials.iter().all(is_caught)
    }
}

/// Audits the correct client and each faulty one on the profile. `only` names the one to play.
pub async fn try_clients(profile: &Profile, only: Option<&str>) -> Result<ClientTrials, Error> {
    let plan_for =
        |options| plans(vec![profile.clone()], &options).map(|mut plans| plans.remove(0));
    let simulated = plan_for(Options::default())?;
    let surveyed = survey(&simulated, &mut |_| {}).await;
    let on_main = surveyed.snapshots.into_iter().filter(|(found, _)| found.port == Port::Main);
    let mut units = Vec::from_iter(on_main.map(|(found, snapshot)| (found.unit, snapshot)));
    if units.is_empty() {
        let empty = Snapshot::empty(Arc::new(profile.clone()), Edition::default(), Duration::ZERO);
        units.push((profile.unit, empty));
    }
    let named = Units(units.iter().map(|(unit, _)| *unit).collect());
    let audited = plan_for(Options { audits: true, units: Some(named), ..Options::default() })?;
    let broken_by = |play: fn(&mut Client<'_>) -> Option<()>| {
        let recording = units.iter().find_map(|(unit, survey)| {
            let device = Device::new(simulated.simulation(), devices::simulations);
            let mut client = Client::new(device, *unit, survey)?;
            play(&mut client).map(|()| client.into_recording())
        });
        recording.map(|bytes| broken_checks(&bytes, &audited, &surveyed.image))
    };
    let wanted = FAULTY_CLIENTS.iter().filter(|client| only.is_none_or(|name| name == client.name));
    Ok(ClientTrials {
        control: broken_by(correct_client).unwrap_or_default(),
        trials: wanted.filter_map(|client| Some((client, broken_by(client.play)?))).collect(),
    })
}

fn broken_checks(recording: &[u8], plan: &Plan, image: &Image) -> Vec<String> {
    let mut scope = Scope::new(plan.clone());
    (scope.image, scope.sees_all) = (Some(image.clone()), true);
    let mut capture = Capture::new(scope.intake());
    let mut auditor = Auditor::new(scope);
    auditor.take(capture.read_all(recording).unwrap_or_default());
    let audit = auditor.finish(Vec::new(), capture.counts().clone(), false);
    let records = audit.servers.into_iter().flat_map(|server| server.run.records);
    records.filter(|record| record.verdict.is_broken()).map(|record| record.id).collect()
}
