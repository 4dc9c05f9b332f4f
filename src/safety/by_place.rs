//! A list in the order of its making, whose items are also found quickly by unit and address.

use std::collections::BTreeSet;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::wire::Span;

/// An item that belongs to some addresses of a unit. Neither answer may change while the item is in
/// a list.
pub trait Placed {
    fn place(&self) -> (u8, Span);

    /// Whether traffic at other addresses may concern it too.
    fn is_tied(&self) -> bool {
        false
    }
}

#[derive(Clone, Debug)]
pub struct ByPlace<T> {
    items: Vec<T>,
    /// The place of each item, with its position in `items`.
    places: BTreeSet<(u8, Span, usize)>,
    tied: BTreeSet<usize>,
    longest: u16,
}

impl<T> Default for ByPlace<T> {
    fn default() -> Self {
        Self { items: Vec::new(), places: BTreeSet::new(), tied: BTreeSet::new(), longest: 0 }
    }
}

impl<T: Placed> ByPlace<T> {
    pub fn push(&mut self, item: T) {
        let (unit, span) = item.place();
        self.places.insert((unit, span, self.items.len()));
        self.tied.extend(item.is_tied().then_some(self.items.len()));
        self.longest = self.longest.max(span.quantity);
        self.items.push(item);
    }

    /// Puts an item in the position of the one at its place, or else at the end.
    pub fn put(&mut self, item: T) {
        let (unit, span) = item.place();
        let Some(position) = self.position(unit, span) else { return self.push(item) };
        self.tied.remove(&position);
        self.tied.extend(item.is_tied().then_some(position));
        self.items[position] = item;
    }

    pub fn remove(&mut self, unit: u8, span: Span) -> Option<T> {
        let removed = self.items.remove(self.position(unit, span)?);
        self.retain(|_| true);
        Some(removed)
    }

    pub fn retain(&mut self, is_kept: impl FnMut(&T) -> bool) {
        *self = self.take().into_iter().filter(is_kept).collect();
    }

    pub fn take(&mut self) -> Vec<T> {
        std::mem::take(self).items
    }

    fn position(&self, unit: u8, span: Span) -> Option<usize> {
        self.places.range((unit, span, 0)..=(unit, span, usize::MAX)).next().map(|place| place.2)
    }

    pub fn at(&self, unit: u8, span: Span) -> Option<&T> {
        self.items.get(self.position(unit, span)?)
    }

    pub fn at_mut(&mut self, unit: u8, span: Span) -> Option<&mut T> {
        let position = self.position(unit, span)?;
        self.items.get_mut(position)
    }

    fn positions_in(&self, unit: u8, span: Span) -> impl Iterator<Item = usize> {
        let earliest = Span::new(span.table, span.address.saturating_sub(self.longest), 0);
        let candidates =
            self.places.range((unit, earliest, 0)..).take_while(move |(place_unit, other, _)| {
                *place_unit == unit
                    && other.table == span.table
                    && u32::from(other.address) <= span.end()
            });
        candidates.filter(move |(_, other, _)| other.overlaps(span)).map(|place| place.2)
    }

    /// The items that overlap any of the spans, in the order of the list.
    pub fn overlapping(&self, unit: u8, spans: &[Span]) -> impl Iterator<Item = &T> + use<'_, T> {
        let mut positions =
            Vec::from_iter(spans.iter().flat_map(|&span| self.positions_in(unit, span)));
        positions.sort_unstable();
        positions.dedup();
        positions.into_iter().map(|position| &self.items[position])
    }

    pub fn tied(&self) -> impl Iterator<Item = &T> {
        self.tied.iter().map(|&position| &self.items[position])
    }

    /// The items that overlap the span and those that are tied, in the order of the list.
    pub fn concerned_mut(&mut self, unit: u8, span: Span) -> impl Iterator<Item = &mut T> {
        let mut positions =
            Vec::from_iter(self.positions_in(unit, span).chain(self.tied.iter().copied()));
        positions.sort_unstable();
        positions.dedup();
        let (mut items, mut next) = (self.items.iter_mut(), 0);
        let item =
            move |position: usize| items.nth(position - std::mem::replace(&mut next, position + 1));
        positions.into_iter().filter_map(item).filter(move |item| item.place().0 == unit)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.items.iter_mut()
    }
}

impl<T> std::ops::Deref for ByPlace<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T: Placed> Extend<T> for ByPlace<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push(item));
    }
}

impl<T: Placed> FromIterator<T> for ByPlace<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut list = Self::default();
        list.extend(items);
        list
    }
}

impl<T: Serialize> Serialize for ByPlace<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.items.serialize(serializer)
    }
}

impl<'de, T: Placed + Deserialize<'de>> Deserialize<'de> for ByPlace<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_iter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Table;

    #[derive(Clone, Copy, Debug, PartialEq)]
    struct Item(u8, Span, bool);

    impl Placed for Item {
        fn place(&self) -> (u8, Span) {
            (self.0, self.1)
        }

        fn is_tied(&self) -> bool {
            self.2
        }
    }

    #[test]
    fn it_finds_what_a_look_at_every_item_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut list, mut plain) = (ByPlace::default(), Vec::<Item>::new());
        for _ in 0..2000 {
            let table = Table::ALL[random.usize(..2)];
            let span = Span::new(table, random.u16(..30), random.u16(1..6));
            let item @ Item(unit, ..) = Item(random.u8(..2), span, random.u8(..20) == 0);
            let known = plain.iter().position(|other| other.place() == item.place());
            match (random.bool(), known) {
                (true, _) => assert_eq!(list.remove(unit, span), known.map(|at| plain.remove(at))),
                (false, _) => {
                    list.put(item);
                    plain.splice(known.map_or(plain.len()..plain.len(), |at| at..at + 1), [item]);
                }
            }
            let of_unit = || plain.iter().filter(|other| other.0 == unit);
            assert!(
                list.overlapping(unit, &[span])
                    .eq(of_unit().filter(|other| other.1.overlaps(span)))
            );
            let concerned = list.concerned_mut(unit, span).map(|item| &*item);
            assert!(concerned.eq(of_unit().filter(|other| other.2 || other.1.overlaps(span))));
        }
    }
}
