//! The record of a link. Each exchange keeps its number, also after a soak has dropped others.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use crate::model::Exchange;

#[derive(Default)]
pub struct Log {
    /// The exchanges: all before the thinning, then those that were spared, then all since.
    exchanges: Vec<Exchange>,
    /// The numbers among which some have been dropped.
    thinned: std::ops::Range<usize>,
    spared: Vec<usize>,
    /// Where the exchanges go from here on.
    pub(super) is_on_second_port: bool,
}

impl Log {
    /// The number that the next exchange gets.
    pub fn next_number(&self) -> usize {
        self.exchanges.len() + self.thinned.len() - self.spared.len()
    }

    pub fn is_empty(&self) -> bool {
        self.next_number() == 0
    }

    pub fn push(&mut self, exchange: Exchange) {
        self.exchanges.push(Exchange { is_on_second_port: self.is_on_second_port, ..exchange });
    }

    pub fn get(&self, number: usize) -> Option<&Exchange> {
        self.exchanges.get(self.place(number).ok()?)
    }

    pub fn get_mut(&mut self, number: usize) -> Option<&mut Exchange> {
        let place = self.place(number).ok()?;
        self.exchanges.get_mut(place)
    }

    /// The exchanges that are still there.
    pub fn all(&self) -> &[Exchange] {
        &self.exchanges
    }

    pub fn all_mut(&mut self) -> &mut [Exchange] {
        &mut self.exchanges
    }

    pub fn since(&self, number: usize) -> &[Exchange] {
        self.between(number..self.next_number())
    }

    pub fn between(&self, numbers: std::ops::Range<usize>) -> &[Exchange] {
        let [start, end] = [numbers.start, numbers.end]
            .map(|number| self.place(number).unwrap_or_else(|next| next));
        self.exchanges.get(start..end).unwrap_or_default()
    }

    pub fn numbered(
        &self,
        numbers: std::ops::Range<usize>,
    ) -> impl Iterator<Item = (usize, &Exchange)> {
        numbers.filter_map(|number| Some((number, self.get(number)?)))
    }

    pub fn into_exchanges(self) -> Vec<Exchange> {
        self.exchanges
    }

    /// Drops these but for the `evidence`. A later call goes on from where this one ends.
    pub(super) fn thin(&mut self, numbers: std::ops::Range<usize>, evidence: &BTreeSet<usize>) {
        if self.thinned.is_empty() {
            self.thinned = numbers.start..numbers.start;
        }
        let numbers = self.thinned.end..numbers.end.max(self.thinned.end);
        let start = self.thinned.start + self.spared.len();
        let mut upcoming = numbers.clone();
        let is_dropped =
            |_: &mut Exchange| upcoming.next().is_some_and(|number| !evidence.contains(&number));
        self.exchanges.extract_if(start..start + numbers.len(), is_dropped).for_each(drop);
        self.spared.extend(evidence.range(numbers.clone()));
        self.thinned.end = numbers.end;
    }

    /// Where the exchange is; or where it would be, if it has been dropped.
    fn place(&self, number: usize) -> Result<usize, usize> {
        let start = self.thinned.start;
        match number {
            _ if number >= self.thinned.end => Ok(number - self.thinned.len() + self.spared.len()),
            _ if number < start => Ok(number),
            _ => self.spared.binary_search(&number).map(|at| start + at).map_err(|at| start + at),
        }
    }
}

/// Gives an exchange that has just been made.
impl Index<usize> for Log {
    type Output = Exchange;

    fn index(&self, number: usize) -> &Exchange {
        &self.exchanges[self.place(number).unwrap_or_else(|next| next)]
    }
}

impl IndexMut<usize> for Log {
    fn index_mut(&mut self, number: usize) -> &mut Exchange {
        let place = self.place(number).unwrap_or_else(|next| next);
        &mut self.exchanges[place]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exchanges_keep_their_numbers_when_others_are_dropped() {
        let mut log = Log::default();
        (0..10)
            .for_each(|number| log.push(Exchange { request: vec![number], ..Exchange::default() }));
        log.thin(2..5, &[3, 6].into());
        log.thin(2..8, &[3, 6].into());
        let left: Vec<_> =
            log.numbered(0..10).map(|(number, exchange)| (number, exchange.request[0])).collect();
        assert_eq!(left, [(0, 0), (1, 1), (3, 3), (6, 6), (8, 8), (9, 9)]);
        assert_eq!((log.next_number(), log.since(4).len(), log.between(1..7).len()), (10, 3, 3));
    }
}
