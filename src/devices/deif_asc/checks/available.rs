//! The available power that a PV controller reports is what the ASC goes by.

use std::time::Duration;

use async_trait::async_trait;

use super::must;
use super::open_protocol::require_open_protocol;
use super::sunspec::documented_map;
use crate::checks::plant::{Gauges, Lever, PlantResponse, Stepper, try_lever};
use crate::checks::{Check, points};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::Table;

const AVAILABLE: u16 = 40100;
const REFERENCE: u16 = 40000;
const NOMINAL: u16 = 50152;
/// More registers that follow from the available power. The manual does not say which logic uses
/// it.
const OTHER_SIGNS: [u16; 3] = [40026, 40044, 50213];

pub fn checks(profile: &Profile) -> Vec<Check> {
    let requirement = "A PV_P_available of 0 or more is used. The power reference, or a value that follows from it, moves with it.";
    let check = must(
        profile,
        "available-power-used",
        "DEIF open protocol, write area",
        requirement,
        is_used,
    );
    vec![
        check
            .writing(profile, &Vec::from_iter(profile.holding(AVAILABLE)))
            .harsh()
            .taking(profile.settle),
    ]
}

struct Available {
    id: PointId,
    /// The power in kW for a level of 1.
    per_level: f64,
}

impl Available {
    fn value(&self, level: f64) -> f64 {
        (level * self.per_level).round()
    }
}

#[async_trait(?Send)]
impl Lever for Available {
    fn point(&self) -> PointId {
        self.id
    }

    fn has_stated_sign(&self) -> bool {
        true
    }

    fn nearest(&self, probe: &Probe, level: f64) -> Option<f64> {
        Some(probe.room(self.id, 0.0).nearest(self.value(level)) / self.per_level)
    }

    fn show(&self, probe: &Probe, level: f64) -> String {
        probe.profile[self.id].show(self.value(level))
    }

    async fn set(&self, probe: &mut Probe, level: f64) -> Result<usize, Stop> {
        probe.write_step(self.id, self.value(level)).await
    }
}

async fn is_used(probe: &mut Probe) -> Judged {
    documented_map(probe).await?;
    let [id, reference, nominal] =
        points(&probe.profile, Table::Holding, [AVAILABLE, REFERENCE, NOMINAL])?;
    let survey = probe.survey().await?;
    let watts = survey
        .amount(nominal)
        .filter(|&watts| watts > 0.0)
        .ok_or_else(|| Stop::lacking(&survey, nominal))?;
    let lever = Available { id, per_level: watts / 1e3 / 100.0 };
    probe.may_write(id, probe.room(id, 0.0).nearest(lever.value(50.0)))?;
    require_open_protocol(probe).await?;
    let finding = match try_lever(
        probe,
        &mut Stepper::new(&lever, Gauges::of_power(reference, watts), Duration::ZERO),
    )
    .await?
    {
        PlantResponse::Acts(acting) => return Ok(Outcome::done().noting(acting.note)),
        PlantResponse::Odd(_) => return Ok(Outcome::done()),
        PlantResponse::Wrong(finding) | PlantResponse::Dead(finding) => finding,
    };
    let others = points(&probe.profile, Table::Holding, OTHER_SIGNS)?;
    let mut seen = Vec::new();
    for level in [60.0, 30.0, 60.0, 30.0, 60.0] {
        lever.set(probe, lever.nearest(probe, level).unwrap_or(level)).await?;
        probe.wait(probe.tolerance).await?;
        seen.push(probe.snapshot_scaled(&others).await?);
    }
    let moves_in_step = |&&id: &&PointId| {
        let ratios = Vec::from_iter(
            seen.windows(2).map(|pair| Some(pair[1].scaled(id)? / pair[0].scaled(id)?)),
        );
        let is_large = |ratio: f64| ratio.ln().abs() > 0.1;
        ratios.windows(2).all(|pair| {
            pair[0]
                .zip(pair[1])
                .is_some_and(|(a, b)| is_large(a) && is_large(b) && (a > 1.0) != (b > 1.0))
        })
    };
    Ok(match others.iter().find(moves_in_step) {
        Some(&id) => Outcome::done().noting(format!("seen in {}", probe.label(id))),
        None => probe.report([finding]),
    })
}
