//! One point under test: writes a value, and sees what came of it.

use super::{Layout, reads_back};
use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;
use crate::safety::Change;

/// A point with bytes for it.
pub type Assignment = (PointId, Vec<u8>);

/// What came of writing one value.
pub enum Reaction {
    Taken(Call),
    Refused(Call),
    /// Acknowledged, and it reads as before.
    Ignored(Finding),
    Wrong(Finding),
}

/// A point under test. The rest of its sync group is written with it, as they were found.
pub struct Setting<'a> {
    device: &'a Layout,
    together: Vec<PointId>,
    id: PointId,
    pub holds: Vec<u8>,
}

pub fn as_found(device: &Layout, id: PointId) -> Vec<u8> {
    device.survey.bytes(id).unwrap_or_default().to_vec()
}

/// The points that are written together with this one, itself among them. `None` if one of them has
/// no value to write.
pub fn written_with(device: &Layout, id: PointId) -> Option<Vec<PointId>> {
    let point = &device.profile[id];
    let together = Vec::from_iter(device.profile.ids_in(point.sync.unwrap_or(point.span)));
    let is_known =
        |&id: &PointId| device.profile[id].tier.is_some() && device.survey.number(id).is_some();
    together.iter().all(is_known).then_some(together)
}

/// Writes the points what they hold now. A write that is refused is made twice. `None` if the guard
/// allows none.
pub async fn write_own_value(
    probe: &mut Probe,
    together: &[PointId],
) -> Result<Option<Call>, Stop> {
    let mut last = None;
    for _ in 0..2 {
        let now = probe.snapshot(together).await?;
        let present = together.iter().map(|&id| Some((id, now.bytes(id)?.to_vec())));
        let call = match probe
            .write_together(&present.collect::<Option<Vec<_>>>().unwrap_or_default())
            .await
        {
            Err(Stop::Skip(_)) => return Ok(None),
            call => last.insert(call?),
        };
        if !matches!(call.answer, Answer::Refused(_)) {
            break;
        }
    }
    Ok(last)
}

impl<'a> Setting<'a> {
    /// `None` if its sync group cannot be written whole.
    pub async fn of(
        probe: &mut Probe,
        device: &'a Layout,
        id: PointId,
    ) -> Result<Option<Self>, Stop> {
        let Some(together) = written_with(device, id) else { return Ok(None) };
        let mut holds = as_found(device, id);
        // It may be a timer that we have set, or a setpoint that we have made harmless.
        if probe.journalled(device.profile.span_of(&together)).is_some_and(Change::is_written) {
            holds = probe.snapshot(&[id]).await?.bytes(id).map_or(holds, <[u8]>::to_vec);
        }
        Ok(Some(Self { device, together, id, holds }))
    }

    pub fn with(&self, bytes: &[u8]) -> Vec<Assignment> {
        let bytes_of = |id| if id == self.id { bytes.to_vec() } else { as_found(self.device, id) };
        self.together.iter().map(|&id| (id, bytes_of(id))).collect()
    }

    /// Writes back what the point was found with, if it holds anything else.
    pub async fn put_back(&mut self, probe: &mut Probe) -> Result<(), Stop> {
        let old = as_found(self.device, self.id);
        if self.holds != old {
            match probe.write_together(&self.with(&old)).await {
                Ok(_) => self.holds = old,
                Err(Stop::Skip(_)) => {}
                Err(stop) => return Err(stop),
            }
        }
        Ok(())
    }

    /// Whether the point could be put back. A device may refuse an old value that its PICS rules out.
    pub async fn can_be_put_back(&self, probe: &mut Probe) -> Result<bool, Stop> {
        let is_excluded = |&id: &PointId| {
            self.device
                .claimed(id)
                .zip(self.device.survey.number(id))
                .is_some_and(|(claimed, old)| claimed.excludes(old))
        };
        if !self.together.iter().any(is_excluded) {
            return Ok(true);
        }
        Ok(write_own_value(probe, &self.together)
            .await?
            .is_some_and(|call| call.answer == Answer::Written))
    }

    /// Writes a value, and gives what came of it. A write that goes wrong is made a second time.
    pub async fn try_value(&mut self, probe: &mut Probe, value: f64) -> Result<Reaction, Stop> {
        let id = self.id;
        let point = &self.device.profile[id];
        let new = point.format.encode(value);
        let mut is_second = false;
        loop {
            let write = probe.write_together(&self.with(&new)).await?;
            let is_acknowledged = write.answer == Answer::Written;
            let expected = self.with(if is_acknowledged { &new } else { &self.holds });
            let last = match reads_back(probe, &expected).await? {
                (true, _) if is_acknowledged => {
                    self.holds = new;
                    return Ok(Reaction::Taken(write));
                }
                (true, _) => return Ok(Reaction::Refused(write)),
                (false, _) if !std::mem::replace(&mut is_second, true) => continue,
                (false, last) => last,
            };
            let finding = |expected| last.finding(id, expected).shown_by([write.exchange]);
            let before =
                std::mem::replace(&mut self.holds, last.bytes(id).unwrap_or_default().to_vec());
            let as_written = format!("{}, as written", point.show(value));
            return Ok(match is_acknowledged {
                true if self.holds == before => Reaction::Ignored(finding(as_written)),
                true => Reaction::Wrong(finding(as_written)),
                false => Reaction::Wrong(finding(format!("no change after {}", write.answer))),
            });
        }
    }
}
