//! Looks for a device that acknowledges some writes and loses them. No single sequence shows that twice.

use super::player::Player;
use super::subjects::Setting;
use crate::codec::shows;
use crate::model::{Answer, Finding};
use crate::probe::{Probe, Stop, Subject};
use crate::profile::PointId;

/// How many writes are tried. A device that drops fewer than one in so many is not told from a restart.
const MOST_TRIES: usize = 45;

/// Whether lost writes have been reported on this unit.
#[derive(Default)]
struct LosesWrites(bool);

/// Once a write was lost, goes back and forth between two values until one more is.
pub async fn lost_writes(
    probe: &mut Probe,
    player: &mut Player<'_>,
) -> Result<Option<Finding>, Stop> {
    let is_named = probe.memory::<LosesWrites>().0;
    let is_fit = |id: &PointId| {
        let setting = player.subjects.played.get(id);
        setting.is_some_and(|setting| setting.gentle.len().max(setting.listed.len()) > 1)
            && player.model.has_taken(*id)
            && probe.profile[*id].sync.is_none()
    };
    let Some(lost) = player.lost.take() else { return Ok(None) };
    let id = [lost].into_iter().chain(player.subjects.played.keys().copied()).find(is_fit);
    let (Some(id), false) = (id, is_named) else { return Ok(None) };
    let Setting { gentle, listed, .. } = &player.subjects.played[&id];
    let values = [0, 1].map(|place| if listed.is_empty() { gentle[place] } else { listed[place] });
    let subject = Subject::stored(id, values);
    // Only a value of ours that stays shows a lost write, since no other controller would write that.
    let mut taken = 0;
    for count in 0..MOST_TRIES {
        let trial = match probe.try_value(&subject, values[count % 2]).await {
            Err(Stop::Skip(_)) => break,
            trial => trial?,
        };
        if !trial.stored
            && trial.write.answer == Answer::Written
            && count > 0
            && shows(trial.last.number(id), values[1 - count % 2])
        {
            let finding = trial.finding(probe, &subject, id);
            if probe.try_value(&subject, trial.value).await?.stored {
                probe.memory::<LosesWrites>().0 = true;
                let when = format!("this one came after {taken} that were not");
                return Ok(Some(
                    finding.adding(&format!("; some acknowledged writes are lost, and {when}")),
                ));
            }
            break;
        }
        taken += usize::from(trial.stored);
    }
    Ok(None)
}
