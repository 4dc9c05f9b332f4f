//! Which legal values each point has taken, and which it has not, as the traffic shows.

use std::collections::BTreeMap;

use super::Exchange;
use super::passive::is_stored;
use crate::codec::same;
use crate::profile::{PointId, Profile, Version};
use crate::wire::{Exception, Reply, reach, value_in};

/// How many values of each kind are kept. The lowest and the highest always are.
const MOST_VALUES: usize = 12;

#[derive(Default)]
pub struct Acceptance {
    pub took: Vec<f64>,
    pub refused: Vec<f64>,
    /// A value that was acknowledged, and whether a read has given another since.
    pending: Option<(f64, bool)>,
}

fn add(values: &mut Vec<f64>, value: f64) {
    if let Err(place) = values.binary_search_by(|known| known.total_cmp(&value)) {
        values.insert(place, value);
    }
    if values.len() > MOST_VALUES {
        values.remove(MOST_VALUES / 2);
    }
}

impl Acceptance {
    /// Ends the wait for a value to read back. Only a stored setting has to show it.
    fn settle(&mut self, has_to_show: bool) {
        if let Some((value, true)) = self.pending.take().filter(|_| has_to_show) {
            add(&mut self.refused, value);
        }
    }
}

/// What the exchanges of one unit show of each point that was written.
pub fn acceptance<'a>(
    profile: &Profile,
    version: Option<Version>,
    exchanges: impl Iterator<Item = &'a Exchange>,
) -> BTreeMap<PointId, Acceptance> {
    let mut all = BTreeMap::<PointId, Acceptance>::new();
    let number = |id: PointId, span, data| {
        profile[id]
            .format
            .number(&value_in(profile[id].span, span, data)?)
            .filter(|it| it.is_finite())
    };
    for exchange in exchanges.filter(|exchange| !exchange.unusual) {
        if let Some((span, data)) = exchange.read_data() {
            for id in profile.ids_in(span) {
                let Some(point) = all.get_mut(&id) else { continue };
                let Some((value, _)) = point.pending else { continue };
                let is_shown = number(id, span, data).is_some_and(|read| same(read, value));
                point.pending = (!is_shown).then_some((value, true));
                is_shown.then(|| add(&mut point.took, value));
            }
        } else if let Some((span, data)) = reach(exchange.request_pdu()) {
            for id in profile.ids_in(span) {
                let point = all.entry(id).or_default();
                point.settle(is_stored(profile, id));
                let is_legal = |&value: &f64| {
                    profile[id].tier.is_some()
                        && profile[id]
                            .ranges
                            .permitted(version)
                            .is_none_or(|range| range.contains(value))
                };
                let Some(value) = number(id, span, data).filter(is_legal) else { continue };
                match exchange.parsed() {
                    Some(Reply::Written) => point.pending = Some((value, false)),
                    // The refusal of a block does not say which value was the cause.
                    Some(Reply::Refused(exception))
                        if span == profile[id].span && is_of_the_value(exception) =>
                    {
                        add(&mut point.refused, value);
                    }
                    _ => {}
                }
            }
        }
    }
    for (&id, point) in &mut all {
        point.settle(is_stored(profile, id));
        point.refused.retain(|value| !point.took.contains(value));
    }
    all
}

/// Whether the exception may be about the value, and not about the function or the moment.
fn is_of_the_value(exception: Exception) -> bool {
    exception != Exception::ILLEGAL_FUNCTION
        && !exception.is_transient()
        && !exception.is_from_gateway()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{bytes, rpc_profile};
    use crate::wire::frame;

    #[test]
    fn a_value_is_taken_once_it_reads_back_and_an_illegal_one_does_not_count() {
        let exchange = |(request, reply)| Exchange {
            request: frame(1, 10, &bytes(request)),
            reply: Some(frame(1, 10, &bytes(reply))),
            ..Exchange::default()
        };
        let traffic = [
            ("10 13 8E 00 02 04 00 00 40 00", "10 13 8E 00 02"),
            ("03 13 8E 00 02", "03 04 00 00 40 00"),
            ("10 13 8E 00 02 04 00 00 43 00", "90 03"),
            ("10 13 8E 00 02 04 00 00 44 00", "90 03"),
        ]
        .map(exchange);
        let valid_time =
            acceptance(&rpc_profile(), None, traffic.iter()).into_values().next().unwrap();
        assert_eq!((valid_time.took, valid_time.refused), (vec![2.0], vec![128.0]));
    }
}
