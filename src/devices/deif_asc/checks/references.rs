//! The references that the ASC gives the PV plant are of the plant's size.

use super::must;
use crate::checks::Check;
use crate::model::Snapshot;
use crate::model::observer::{Judgement, each_value};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Point, PointId, Profile};

const REFERENCES: [u16; 2] = [40000, 40002];
/// The addresses of WRtg, VARtg, WMax and VAMax.
const RATINGS: [u16; 4] = [50125, 50127, 50152, 50157];
/// The factor by which a setpoint may go past a rating.
const MARGIN: f64 = 1.5;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let requirement = "PV_P_ref and PV_Q_ref are not far above the plant's rating.";

    let check = must(
        profile,
        "references",
        "DEIF open protocol, read area",
        requirement,
        read_after_the_ratings,
    );
    vec![
        check
            .only_should()
            .observed(Stop::not_applicable("the SunSpec map gives no rating"), move |_| {
                each_value(is_reference, within_rating)
            }),
    ]
}

fn is_reference(point: &Point) -> bool {
    REFERENCES.contains(&point.span.address)
}

async fn read_after_the_ratings(probe: &mut Probe) -> Judged {
    let references = probe.survey().await?.profile.ids_where(is_reference);
    probe.snapshot(&references).await.map(|_| Outcome::done())
}

fn within_rating(seen: &Snapshot, id: PointId) -> Judgement {
    let ratings = RATINGS.iter().filter_map(|&address| seen.scaled(seen.profile.holding(address)?));
    let kilowatts = ratings.reduce(f64::max).filter(|&watts| watts > 0.0)? / 1e3;
    let is_too_large = seen.number(id)?.abs() > kilowatts * MARGIN;
    Some(
        is_too_large
            .then(|| seen.finding(id, format!("no more than the rating of {kilowatts} kVA"))),
    )
}
