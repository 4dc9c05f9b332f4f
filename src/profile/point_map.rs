//! A value for each of some points. A lookup is two steps, and few points take little room.

use super::point::PointId;

const PAGE: usize = 8;

#[derive(Clone, Debug)]
pub struct PointMap<T> {
    /// The number of the first page, so that a few points late in a large map take no more room.
    first: usize,
    pages: Vec<Option<Box<[Option<T>; PAGE]>>>,
}

impl<T> Default for PointMap<T> {
    fn default() -> Self {
        Self { first: 0, pages: Vec::new() }
    }
}

impl<T> PointMap<T> {
    #[inline]
    pub fn get(&self, id: PointId) -> Option<&T> {
        self.pages.get((id.0 / PAGE).wrapping_sub(self.first))?.as_ref()?[id.0 % PAGE].as_ref()
    }

    /// The point's place, filled or not.
    #[inline]
    pub fn slot(&mut self, id: PointId) -> &mut Option<T> {
        let page = id.0 / PAGE;
        if page.wrapping_sub(self.first) >= self.pages.len() {
            self.make_room_for(page);
        }
        let page = self.pages[page - self.first].get_or_insert_with(Self::empty_page);
        &mut page[id.0 % PAGE]
    }

    #[cold]
    fn empty_page() -> Box<[Option<T>; PAGE]> {
        Box::new([const { None }; PAGE])
    }

    #[cold]
    fn make_room_for(&mut self, page: usize) {
        if self.pages.is_empty() {
            self.first = page;
        } else if page < self.first {
            self.pages.splice(..0, (page..self.first).map(|_| None));
            self.first = page;
        }
        let place = page - self.first;
        if place >= self.pages.len() {
            self.pages.resize_with(place + 1, || None);
        }
    }

    /// The values, in the order of the points.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.pages.iter().flatten().flat_map(|page| page.iter().flatten())
    }

    pub fn ids(&self) -> impl Iterator<Item = PointId> {
        let pages = (self.first..).zip(&self.pages).filter(|(_, page)| page.is_some());
        let ids = pages.flat_map(|(number, _)| number * PAGE..(number + 1) * PAGE).map(PointId);
        ids.filter(|&id| self.get(id).is_some())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (PointId, &mut T)> {
        let pages = (self.first..)
            .zip(&mut self.pages)
            .filter_map(|(number, page)| Some((number, page.as_mut()?)));
        pages.flat_map(|(number, page)| {
            (number * PAGE..)
                .zip(page.iter_mut())
                .filter_map(|(place, value)| Some((PointId(place), value.as_mut()?)))
        })
    }
}
