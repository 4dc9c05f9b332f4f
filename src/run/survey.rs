//! Reads every point of every unit once.

use super::Plan;
use super::event::Event;
use crate::journal::Journal;
use crate::model::Snapshot;
use crate::probe::{Found, Probe, Search, Stop, make_contact};
use crate::sim::Image;

pub struct Survey {
    pub snapshots: Vec<(Found, Snapshot)>,
    /// Why units could not be read.
    pub missing: Vec<String>,
    pub image: Image,
}

pub async fn survey(plan: &Plan, on_event: &mut dyn FnMut(Event<'_>)) -> Survey {
    let mut probe = plan.probe(Journal::in_memory());
    let mut discovery = plan.discover(&mut probe, Search::Devices, on_event).await;
    let mut snapshots = Vec::new();
    let mut missing: Vec<String> = discovery.missing.iter().map(ToString::to_string).collect();
    for found in std::mem::take(&mut discovery.found) {
        discovery.go_to(&plan.site, &mut probe, &found);
        let surveyed = match make_contact(&mut probe).await {
            Ok(()) => read_whole_unit(&mut probe).await.map_err(|stop| stop.reason()),
            Err(why) => Err(why.to_string()),
        };
        match surveyed {
            Ok(snapshot) => snapshots.push((found, snapshot)),
            Err(why) => missing.push(why),
        }
    }
    let mut image = Image::default();
    for exchange in probe.log().all() {
        if let Some(((span, data), unit)) = exchange.read_data().zip(exchange.unit()) {
            image.add_reply(unit, span, data);
        }
    }
    Survey { snapshots, missing, image }
}

async fn read_whole_unit(probe: &mut Probe) -> Result<Snapshot, Stop> {
    let survey = probe.survey().await?;
    for mapper in probe.mappers() {
        mapper.read_rest(probe).await?;
    }
    Ok(survey)
}
