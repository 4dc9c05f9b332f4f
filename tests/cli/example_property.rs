//! The generated test that docs/architecture.md gives as its example.

use async_trait::async_trait;
use proptest::collection::vec;
use proptest::strategy::Strategy;
use regcheck::internals::checks::property::{Coverage, Failure, Played, Property, Runner};
use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::model::Operation;
use regcheck::internals::probe::{Judged, Probe, Stop, Subject, make_contact};
use regcheck::internals::profile::PointId;
use regcheck::internals::run::{Options, plans};

/// A setting reads what was last written to it.
struct ReadsBack {
    point: PointId,
    values: usize,
}

#[async_trait(?Send)]
impl Property for ReadsBack {
    type Symptom = ();

    async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Played<()>, Stop> {
        for (place, operation) in operations.iter().enumerate() {
            let Operation::Write { value, .. } = *operation else {
                return Err(Stop::misplaced(operation));
            };
            let subject = Subject::stored(self.point, [value; 2]);
            let trial = probe.try_value(&subject, value).await?;
            if !trial.stored {
                let finding = trial.finding(probe, &subject, self.point);
                return Ok(Played::Broken(Failure::new((), &operations[..=place], finding)));
            }
            self.values += 1;
        }
        Ok(Played::Held)
    }
}

async fn reads_back(probe: &mut Probe, point: PointId) -> Judged {
    let mut runner = Runner::start(probe)?;
    let (address, generation) = (probe.profile[point].span.address, probe.site.generation);
    let write = (1..100u8).prop_map(move |value| Operation::Write { address, value: value.into() });
    let mut sequences =
        generation.draw(vec(write, 1..20)).take(generation.cases.unwrap_or(5) as usize);
    let mut property = ReadsBack { point, values: 0 };
    runner.run(probe, &mut property, &mut sequences).await?;
    let note = format!("{} values", property.values);
    runner.outcome(Coverage {
        ruled_out: property.values,
        note,
        if_none: Stop::not_shown("no value was written"),
    })
}

/// The length of each failing sequence on the valid time of a blue'Log with this fault.
async fn failures(fault: Option<&str>) -> Vec<usize> {
    let options = Options { fault: fault.map(String::from), ..Options::default() };
    let plan = plans(vec![devices::load("bluelog-rpc").unwrap()], &options).unwrap().remove(0);
    let mut probe = plan.probe(Journal::in_memory());
    make_contact(&mut probe).await.unwrap();
    probe.survey().await.unwrap();
    let valid_time = probe.profile.controls[0].timer().unwrap().point;
    reads_back(&mut probe, valid_time).await.unwrap();
    probe.take_findings("").iter().map(|finding| finding.operations.len()).collect()
}

#[tokio::test(start_paused = true)]
async fn it_passes_a_correct_device_and_shrinks_a_failure_to_one_write() {
    assert_eq!(failures(None).await, [0; 0]);
    assert_eq!(failures(Some("valid-time-dropped-write")).await, [1]);
}
