//! A fault that was made mechanically, as a change to what one unit's registers take and give.

use super::fault::Fault;
use crate::codec::Format;
use crate::profile::Range;
use crate::wire::{Exception, Span, value_in};

#[derive(Clone, Debug)]
pub struct Mutant {
    pub unit: u8,
    /// Its kind, as the score counts it.
    pub kind: &'static str,
    pub about: String,
    pub change: Change,
}

#[derive(Clone, Debug)]
pub enum Change {
    /// Each first span reads what the second holds.
    ReadsFrom(Vec<(Span, Span)>),
    Read(Span, Format, Distortion),
    Write(Span, Format, Distortion),
    /// A write to `from` goes to `to`: as well, or instead.
    WritesTo {
        from: Span,
        to: Span,
        as_well: bool,
    },
    Resets {
        cause: Span,
        affected: Span,
        bytes: Vec<u8>,
    },
    /// The point refuses these legal values, or takes these illegal ones.
    Refuses(Span, Format, Range),
    Takes(Span, Range),
    Fault(Fault),
}

#[derive(Clone, Copy, Debug)]
pub enum Distortion {
    Negated,
    SwappedWords,
    TimesTen,
    /// The values in the band are off by so much.
    Band(Range, f64),
}

impl Distortion {
    pub fn apply(self, format: Format, bytes: &[u8]) -> Vec<u8> {
        match (self, format.number(bytes)) {
            (Self::SwappedWords, _) => bytes.rchunks(2).flatten().copied().collect(),
            (Self::Negated, Some(value)) => format.encode(0.0 - value),
            (Self::TimesTen, Some(value)) => format.encode(value * 10.0),
            (Self::Band(band, offset), Some(value)) if band.contains(value) => {
                format.encode(value + offset)
            }
            _ => bytes.into(),
        }
    }
}

/// A function that gives what a span holds, as the unit was built.
pub type Peek<'a> = &'a mut dyn FnMut(Span) -> Option<Vec<u8>>;

impl Mutant {
    pub fn takes(&self, span: Span, value: f64) -> bool {
        matches!(self.change, Change::Takes(faulty, range) if faulty == span && range.contains(value))
    }

    /// Whether it stores these bytes in place of the value.
    pub fn stores_for(&self, span: Span, value: f64, bytes: &[u8]) -> bool {
        matches!(self.change, Change::Write(faulty, format, distortion) if faulty == span && distortion.apply(format, &format.encode(value)) == bytes)
    }

    pub fn spoilt_on_storing(&self) -> Option<Span> {
        match self.change {
            Change::Write(span, ..) => Some(span),
            _ => None,
        }
    }

    pub fn spoil_read(&self, span: Span, data: &mut [u8], peek: Peek<'_>) {
        match &self.change {
            Change::ReadsFrom(pairs) => {
                for &(shown, source) in pairs.iter().filter(|(shown, _)| shown.overlaps(span)) {
                    peek(source).inspect(|bytes| overlay(span, data, shown, bytes));
                }
            }
            &Change::Read(point, format, distortion) if point.overlaps(span) => {
                peek(point)
                    .inspect(|bytes| overlay(span, data, point, &distortion.apply(format, bytes)));
            }
            _ => {}
        }
    }

    /// Spoils a write. Returns another that follows if this one is taken.
    pub fn spoil_write(
        &self,
        span: Span,
        data: &mut [u8],
        peek: Peek<'_>,
    ) -> Result<Option<(Span, Vec<u8>)>, Exception> {
        let sent = |point: Span| value_in(point, span, data);
        Ok(match self.change {
            Change::Write(point, format, distortion) => {
                sent(point)
                    .inspect(|bytes| overlay(span, data, point, &distortion.apply(format, bytes)));
                None
            }
            Change::WritesTo { from, to, as_well } => {
                let bytes = sent(from);
                if !as_well && let Some(old) = peek(from) {
                    overlay(span, data, from, &old);
                }
                bytes.map(|bytes| (to, bytes))
            }
            Change::Resets { cause, affected, ref bytes } => {
                sent(cause).map(|_| (affected, bytes.clone()))
            }
            Change::Refuses(point, format, range) => {
                match sent(point).and_then(|bytes| format.number(&bytes)) {
                    Some(value) if range.contains(value) => return Err(Exception::ILLEGAL_VALUE),
                    _ => None,
                }
            }
            _ => None,
        })
    }
}

/// Puts the bytes of `part` into those of `whole`, as far as the two overlap.
fn overlay(whole: Span, data: &mut [u8], part: Span, bytes: &[u8]) {
    let is_inside = |address| whole.contains(Span::new(part.table, address, 1));
    for (place, address) in part.addresses().enumerate().filter(|&(_, at)| is_inside(at)) {
        let at = usize::from(address - whole.address);
        if !whole.table.holds_bits() {
            let word = bytes.iter().skip(place * 2).take(2);
            data.iter_mut().skip(at * 2).zip(word).for_each(|(old, new)| *old = *new);
        } else if let (Some(packed), Some(bit)) = (data.get_mut(at / 8), bytes.first()) {
            *packed = *packed & !(1 << (at % 8)) | (bit & 1) << (at % 8);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::{Kind, WordOrder};
    use crate::wire::Table;

    fn holding(address: u16, quantity: u16) -> Span {
        Span::new(Table::Holding, address, quantity)
    }

    fn mutant(change: Change) -> Mutant {
        Mutant { unit: 1, kind: "", about: String::new(), change }
    }

    #[test]
    fn a_distortion_changes_the_number() {
        let format = Format::plain(Kind::I32, WordOrder::HighFirst);
        let band = Distortion::Band(Range { min: 0.0, max: 5.0 }, 1.0);
        let of = |distortion: Distortion, value| {
            format.number(&distortion.apply(format, &format.encode(value))).unwrap()
        };
        assert_eq!(
            [of(Distortion::Negated, 3.0), of(Distortion::SwappedWords, 1.0)],
            [-3.0, 65_536.0]
        );
        assert_eq!([of(band, 5.0), of(band, 6.0), of(band, -1.0)], [6.0, 6.0, -1.0]);
    }

    #[test]
    fn a_read_is_spoilt_only_where_it_meets_the_point() {
        let mut data = [0; 4];
        let swap = mutant(Change::ReadsFrom(vec![(holding(11, 2), holding(50, 2))]));
        swap.spoil_read(holding(10, 2), &mut data, &mut |_| Some(vec![1, 2, 3, 4]));
        assert_eq!(data, [0, 0, 1, 2]);
    }

    #[test]
    fn a_write_that_goes_elsewhere_leaves_the_old_value() {
        let (from, to, mut data) = (holding(10, 1), holding(11, 1), [0, 9]);
        let shift = mutant(Change::WritesTo { from, to, as_well: false });
        let next = shift.spoil_write(from, &mut data, &mut |_| Some(vec![0, 1]));
        assert_eq!((next, data), (Ok(Some((to, vec![0, 9]))), [0, 1]));
    }
}
