//! Carries out the steps that come before a test write. `WritePlan` says what they are.

use super::Probe;
use super::fit::require_fit;
use super::journalling::{journal_fragile, journal_point, take_control};
use super::lapse::Armed;
use super::reading::look_around;
use super::stop::Stop;
use super::takeover::offered_setpoints;
use crate::codec::shows;
use crate::link::Call;
use crate::model::Answer;
use crate::profile::{PointId, Presence, Tier};
use crate::safety::{Assignment, Preparation, WritePlan, priming_value};

impl Probe {
    /// Journals and prepares the points of one write request.
    pub async fn prepare_writes(&mut self, writes: &[Assignment]) -> Result<(), Stop> {
        for &(id, _) in writes {
            self.guard().require(self.profile[id].tier.unwrap_or(Tier::Actuate))?;
        }
        Box::pin(require_fit(self)).await?;
        self.settle_zeros().await?;
        self.guard().judge_ahead(writes)?;
        Box::pin(journal_fragile(self)).await?;
        // A check that writes our own short time wants it to run out.
        self.learned.armed.retain(|&id, armed| !writes.contains(&(id, armed.value)));
        Box::pin(self.follow(WritePlan::before(writes))).await?;
        self.note_writes(writes.len());
        Ok(())
    }

    pub(super) async fn follow(&mut self, mut plan: WritePlan) -> Result<(), Stop> {
        while let Some(step) = plan.next(self.protection()?, self.guard().allowed())? {
            self.prepare(step).await?;
        }
        Ok(())
    }

    async fn prepare(&mut self, step: Preparation) -> Result<(), Stop> {
        match step {
            Preparation::Journal(id) => self.journal(id).await?,
            Preparation::JournalIfAllowed(id) => {
                unless_skipped(Box::pin(journal_point(self, id)).await)?
            }
            Preparation::Prime(id) => self.prime(id).await?,
            Preparation::Write(write) => drop(self.write_on_the_way(write).await?),
            Preparation::ReleaseIfAllowed(write @ (id, _)) => {
                if offered_setpoints(self).await?.iter().any(|offered| offered.write == id) {
                    unless_skipped(self.write_on_the_way(write).await.map(drop))?;
                }
            }
            Preparation::Shorten { timer: timer @ (id, value), needs_renewing } => {
                if self.write_on_the_way(timer).await?.answer != Answer::Written {
                    self.link.guard.note_deaf_timer(id);
                } else if needs_renewing {
                    self.learned.armed.insert(id, Armed { value, at: self.now() });
                }
            }
            Preparation::Forgo(timer) => self.link.guard.note_deaf_timer(timer),
        }
        Ok(())
    }

    async fn journal(&mut self, id: PointId) -> Result<(), Stop> {
        Box::pin(journal_point(self, id)).await?;
        Box::pin(take_control(self, id)).await
    }

    /// Makes a write of a plan. It asks for nothing, so no other write has to come before it.
    async fn write_on_the_way(&mut self, write @ (id, value): Assignment) -> Result<Call, Stop> {
        self.settle_zeros().await?;
        self.guard().judge_ahead(&[write])?;
        self.journal(id).await?;
        self.note_writes(1);
        Box::pin(self.send_value(id, value)).await
    }

    fn note_writes(&mut self, count: usize) {
        self.learned.reads.held = None;
        self.learned.writes += count as u64;
    }

    async fn prime(&mut self, id: PointId) -> Result<(), Stop> {
        if self.presence(id) == Presence::Unspecified {
            return Ok(());
        }
        let is_forbidden = self.protection()?.holds_forbidden_value(id);
        let around = look_around(self, id).await?;
        let Some(harmless) = priming_value(id, &around, self.protection()?) else { return Ok(()) };
        if self.write_on_the_way((id, harmless)).await?.answer == Answer::Written && is_forbidden {
            Box::pin(self.watch(&[id], |seen| shows(seen.number(id), harmless))).await?;
        }
        Ok(())
    }
}

fn unless_skipped(result: Result<(), Stop>) -> Result<(), Stop> {
    match result {
        Err(Stop::Skip(_)) => Ok(()),
        other => other,
    }
}
