//! A value for each of some points. A lookup is two steps, and few points take little room.

use super::point::PointId;

const PAGE: usize = 8;

#[derive(Clone, Debug)]
pub struct PointMap<T>(Vec<Option<Box<[Option<T>; PAGE]>>>);

impl<T> Default for PointMap<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> PointMap<T> {
    #[inline]
    pub fn get(&self, id: PointId) -> Option<&T> {
        self.0.get(id.0 / PAGE)?.as_ref()?[id.0 % PAGE].as_ref()
    }

    /// The point's place, filled or not.
    #[inline]
    pub fn slot(&mut self, id: PointId) -> &mut Option<T> {
        if id.0 / PAGE >= self.0.len() {
            self.0.resize_with(id.0 / PAGE + 1, || None);
        }
        &mut self.0[id.0 / PAGE].get_or_insert_with(|| Box::new([const { None }; PAGE]))
            [id.0 % PAGE]
    }

    /// In the order of the points.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flatten().flat_map(|page| page.iter().flatten())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (PointId, &mut T)> {
        let pages = self
            .0
            .iter_mut()
            .enumerate()
            .filter_map(|(number, page)| Some((number, page.as_mut()?)));
        pages.flat_map(|(number, page)| {
            (number * PAGE..)
                .zip(page.iter_mut())
                .filter_map(|(place, own)| Some((PointId(place), own.as_mut()?)))
        })
    }
}
