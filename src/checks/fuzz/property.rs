//! "No frame does harm" as a property. The cause of a harm may lie several frames back.

use std::collections::VecDeque;
use std::mem::{Discriminant, discriminant, take};

use async_trait::async_trait;

use super::targets::Target;
use super::trial::{Incident, Tester};
use super::{Harm, Memory};
use crate::checks::property::{Budget, Failure, Played, Property, Repeated, Sequence};
use crate::link::Endpoint;
use crate::model::{Finding, Operation};
use crate::probe::{Probe, Stop};
use crate::wire::{Frame, Request, RequestFlaw, describe_request};

/// How many frames back a cause is looked for.
const MOST_RECENT: usize = 128;

/// The function of a frame and what is wrong with it. `None` for all broken headers.
type Kind = Option<(u8, Option<Discriminant<RequestFlaw>>)>;

pub struct FuzzProperty {
    tester: Tester,
    /// The frames since the last harm.
    recent: VecDeque<Operation>,
    /// The kinds of frame that have a finding. A device is not restarted over and over for one fault.
    known: Vec<Kind>,
    /// Whether a harm, or the search for its cause, may have left values changed.
    is_disturbed: bool,
    /// Why nothing more can be sent, once the device hangs for good.
    hang: Option<Stop>,
    /// The time in which causes are looked for beyond the last frame.
    budget: Budget,
}

impl FuzzProperty {
    pub async fn new(probe: &mut Probe, targets: Vec<Target>) -> Result<Self, Stop> {
        Ok(Self {
            tester: Tester::new(probe, targets).await?,
            recent: VecDeque::new(),
            known: Vec::new(),
            is_disturbed: false,
            hang: None,
            budget: Budget::starting_now(probe.site.generation.budget),
        })
    }

    /// Goes on with these points to write to.
    pub async fn aim_at(&mut self, probe: &mut Probe, targets: Vec<Target>) -> Result<(), Stop> {
        self.tester = Tester::new(probe, targets).await?;
        Ok(())
    }

    pub fn targets(&self) -> &[Target] {
        &self.tester.targets
    }

    /// How many findings there are.
    pub fn incidents(&self) -> usize {
        self.known.len()
    }

    pub fn require_alive(&self) -> Result<(), Stop> {
        self.hang.clone().map_or(Ok(()), Err)
    }

    /// Waits once more for a device that hangs, in case a watchdog or someone restarts it.
    pub async fn revive(&mut self, probe: &mut Probe, harm: Harm) -> Result<(), Stop> {
        if harm == Harm::Hang {
            if let Endpoint::Embedded(server) = probe.endpoint() {
                server.power_cycle();
            }
            if self.tester.outage(probe).await?.is_none() {
                self.hang = Some(Stop::inconclusive("the device hangs; restart it"));
            }
        }
        self.require_alive()
    }

    /// Sends the frames to a device that is as it was at first. Gives the failure, if `harm` comes again.
    async fn provoke(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
        harm: Harm,
    ) -> Repeated<Harm> {
        self.require_alive()?;
        let has_reset = self.tester.reset(probe).await?;
        let frames = operations.iter().map(frame_of).collect::<Result<Vec<_>, _>>()?;
        let start = probe.log().next_number();
        for (place, frame) in frames.iter().enumerate() {
            let is_last = place + 1 == frames.len();
            if is_last && (has_reset || place > 0) && harm == Harm::Corruption {
                self.tester.let_settle(probe).await?;
            }
            let Some(mut incident) = self.tester.try_frame(probe, frame).await? else { continue };
            let revived = self.revive(probe, incident.harm).await;
            if incident.harm == harm && (is_last || matches!(harm, Harm::Hang | Harm::Restart)) {
                let end = incident.finding.exchanges.iter().copied().min().unwrap_or(start);
                let is_ours = |&number: &usize| {
                    let sent = probe.log()[number].request.get(2..);
                    frames.iter().any(|frame| frame.get(2..) == sent)
                };
                incident.finding.exchanges.extend((start..end).filter(is_ours));
                if place > 0 {
                    let (count, first) = (place + 1, describe_request(frames[0]));
                    incident.finding.actual +=
                        &format!("; it takes {count} frames, the first {first}");
                }
                return Ok(Some(failure(incident, operations[..=place].into())));
            }
            revived?;
        }
        Ok(None)
    }
}

#[async_trait(?Send)]
impl Property for FuzzProperty {
    type Symptom = Harm;

    /// Sends the frames. A failure comes with all the recent frames, and not only with these.
    async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Played<Harm>, Stop> {
        self.require_alive()?;
        if take(&mut self.is_disturbed) {
            self.tester.reset(probe).await?;
        }
        for operation in operations {
            let incident = match self.tester.try_frame(probe, frame_of(operation)?).await {
                Err(denied @ Stop::Skip(_)) => return Ok(Played::Undecided(denied)),
                tried => tried?,
            };
            probe.memory::<Memory>().frames += 1;
            self.recent.drain(..self.recent.len().saturating_sub(MOST_RECENT - 1));
            self.recent.push_back(operation.clone());
            if let Some(incident) = incident {
                self.is_disturbed = true;
                return Ok(Played::Broken(failure(incident, take(&mut self.recent).into())));
            }
        }
        Ok(Played::Held)
    }

    async fn play_again(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
        first: &Failure<Harm>,
    ) -> Result<Played<Harm>, Stop> {
        if operations.len() > 1 && self.budget.is_used_up() {
            return Ok(Played::Held);
        }
        let mut again = self.provoke(probe, operations, first.symptom).await?;
        // One lost request can look like a bad reply twice, so that takes a third time.
        if again.is_some() && first.symptom == Harm::BadReply {
            again = self.provoke(probe, operations, first.symptom).await?;
        }
        Ok(again.map_or(Played::Held, Played::Broken))
    }

    /// The frames to send again: the last one, the last two, the last four and so on.
    async fn repeats(
        &mut self,
        probe: &mut Probe,
        first: &Failure<Harm>,
    ) -> Result<Vec<Sequence>, Stop> {
        self.revive(probe, first.symptom).await?;
        let count = first.operations.len();
        let lengths = (0..).map(|power| 1 << power).take_while(|&length| length < count * 2);
        Ok(lengths.map(|length| first.operations[count.saturating_sub(length)..].into()).collect())
    }

    async fn weigh(
        &mut self,
        probe: &mut Probe,
        mut first: Failure<Harm>,
        again: Repeated<Harm>,
    ) -> Repeated<Harm> {
        let kind = first.operations.last().and_then(kind_of);
        let has_changes = !probe.ledger().changes().is_empty();
        let confirmed = match (again, first.symptom) {
            // It cannot happen again on a device that never comes back.
            (Err(stop), Harm::Hang) => {
                self.hang = Some(stop);
                first.finding.actual += &format!(
                    "; it did not come back, so all of the last {} frames are saved",
                    first.operations.len()
                );
                first
            }
            (Err(stop), _) => return Err(stop),
            (Ok(Some(again)), Harm::Corruption)
                if may_be_another_controller(probe, &first.finding, &again.finding) =>
            {
                let doubt = (Harm::Corruption, Stop::not_again(&first.finding));
                probe.memory::<Memory>().doubts.push(doubt);
                return Ok(None);
            }
            (Ok(Some(again)), _) => again,
            // One lost reply, or a setting that someone else has moved, is no harm of ours.
            (Ok(None), Harm::BadReply) => return Ok(None),
            (Ok(None), Harm::Corruption) if has_changes => return Ok(None),
            (Ok(None), harm) => {
                probe.memory::<Memory>().doubts.push((harm, Stop::not_again(&first.finding)));
                return Ok(None);
            }
        };
        self.known.push(kind);
        Ok(Some(confirmed))
    }

    fn can_afford(&self, _: &Probe, operations: &[Operation]) -> bool {
        operations.iter().all(|operation| !self.known.contains(&kind_of(operation)))
    }
}

/// Whether another controller may have made both changes. It may have written one setting and then
/// another, and a control that we have not taken is its own.
fn may_be_another_controller(probe: &Probe, first: &Finding, again: &Finding) -> bool {
    let moved = again.address.and_then(|address| probe.profile.holding(address));
    let is_its_control = moved.is_some_and(|id| {
        probe.profile.tells_the_plant(id) && probe.journalled(probe.profile[id].span).is_none()
    });
    probe.policy().expects_rivals && (again.address != first.address || is_its_control)
}

fn failure(Incident { harm, finding }: Incident, operations: Sequence) -> Failure<Harm> {
    Failure::new(harm, operations, finding.under(harm.check_id()))
}

fn frame_of(operation: &Operation) -> Result<&[u8], Stop> {
    match operation {
        Operation::Send { frame } => Ok(&frame.0),
        other => Err(Stop::misplaced(other)),
    }
}

fn kind_of(operation: &Operation) -> Kind {
    let pdu = Frame::view(frame_of(operation).ok()?).filter(|frame| frame.has_sound_header())?.pdu;
    Some((*pdu.first()?, Request::parse(pdu).err().as_ref().map(discriminant)))
}
