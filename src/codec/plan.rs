//! Decodes a whole reply at once. A plan is compiled once for each block that is read, so that the
//! byte swaps and sentinel tests run as vector operations.

use bytemuck::{cast, cast_mut, cast_ref};
use wide::{i32x4, u16x8, u32x4};

use super::number::Blank;
use super::{Format, Kind, WordOrder};

/// How many slots a block has. A read has at most 125 registers.
const SLOTS: usize = 128;
/// The first slot of the values at odd offsets, which have the second half.
const ODD: usize = SLOTS / 2;

#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// Where it starts, in registers from the start of the block.
    pub offset: u16,
    pub words: u16,
    pub format: Format,
    pub blank: Blank,
}

/// Every value of one reply in the machine's byte order, and a mark on each that is blank.
#[derive(Clone)]
#[repr(align(16))]
pub struct Block {
    values: [u32; SLOTS],
    blanks: [u32; SLOTS],
}

impl Default for Block {
    fn default() -> Self {
        Self { values: [0; SLOTS], blanks: [0; SLOTS] }
    }
}

pub struct Plan {
    bytes: usize,
    shape: Shape,
    /// What no vector covers: strings, 64-bit values, and the odd one out.
    singles: Vec<Field>,
}

enum Shape {
    /// Nothing but 16-bit values, each in a 16-bit slot; their sentinels, if any has one.
    Words(Option<Box<[u16; SLOTS]>>),
    /// 32-bit values with the low word first and this sentinel, at even offsets.
    Pairs(i32),
    Mixed(Vec<Lanes>),
}

/// Four slots, with the masks that pick each one's reading of its four bytes.
#[derive(Default)]
struct Lanes {
    byte: usize,
    slot: usize,
    low_first: [i32; 4],
    high_first: [i32; 4],
    word: [i32; 4],
    sentinel: [i32; 4],
}

impl Field {
    pub fn is_blank(&self, bytes: &[u8]) -> bool {
        match self.blank {
            Blank::Never => false,
            Blank::Bits(bits) => self.format.bits(bytes) == Some(bits),
            Blank::Filled(from, filler) => {
                bytes.iter().skip(from).fold(0, |other, byte| other | (byte ^ filler)) == 0
            }
        }
    }

    fn slot(&self) -> usize {
        usize::from(self.offset / 2) + usize::from(self.offset % 2) * ODD
    }

    fn sentinel(&self) -> i32 {
        if let Blank::Bits(bits) = self.blank { bits as i32 } else { 0 }
    }

    fn fits_a_lane(&self) -> bool {
        cfg!(target_endian = "little")
            && self.words <= 2
            && !matches!(self.format.kind, Kind::String | Kind::Bytes | Kind::Bool)
    }
}

impl Plan {
    /// Makes the plan that decodes these fields. `None` for more registers than a read has, or a
    /// field that lies outside them.
    pub fn compile(registers: u16, fields: &[Field]) -> Option<Self> {
        let size = usize::from(registers);
        if size > SLOTS
            || fields
                .iter()
                .any(|field| usize::from(field.offset) + usize::from(field.words) > size)
        {
            return None;
        }
        let plan = |shape, is_covered: &dyn Fn(&Field) -> bool| {
            Some(Self {
                bytes: size * 2,
                shape,
                singles: fields.iter().copied().filter(|field| !is_covered(field)).collect(),
            })
        };
        if size >= 8 && fields.iter().all(|field| field.fits_a_lane() && field.words == 1) {
            let mut sentinels = Box::new([0; SLOTS]);
            fields
                .iter()
                .for_each(|field| sentinels[usize::from(field.offset)] = field.sentinel() as u16);
            return plan(
                Shape::Words(
                    fields.iter().any(|field| field.blank != Blank::Never).then_some(sentinels),
                ),
                &|_| true,
            );
        }
        let usual = fields.get(fields.len() / 2).map_or(0, Field::sentinel);
        let is_pair = |field: &Field| {
            field.fits_a_lane()
                && (field.words, field.offset % 2, field.format.order, field.sentinel())
                    == (2, 0, WordOrder::LowFirst, usual)
        };
        if size >= 8 && fields.iter().filter(|field| !is_pair(field)).count() * 8 <= fields.len() {
            return plan(Shape::Pairs(usual), &is_pair);
        }
        // A lane loads two registers, and a vector four lanes.
        let lanes_of = |field: &Field| size.saturating_sub(usize::from(field.offset % 2)) / 2;
        let is_covered = |field: &Field| {
            field.fits_a_lane()
                && lanes_of(field) >= 4
                && usize::from(field.offset / 2) < lanes_of(field)
        };
        let mut vectors: Vec<Lanes> = Vec::new();
        for field in fields.iter().filter(|field| is_covered(field)) {
            let first = (usize::from(field.offset / 2) & !3).min(lanes_of(field) - 4);
            let phase = usize::from(field.offset % 2);
            if vectors.iter().all(|lanes| lanes.slot != first + phase * ODD) {
                vectors.push(Lanes {
                    byte: first * 4 + phase * 2,
                    slot: first + phase * ODD,
                    ..Lanes::default()
                });
            }
        }
        // The last vector may overlap the one before, so each gets every field in its reach.
        for lanes in &mut vectors {
            for field in fields.iter().filter(|field| {
                is_covered(field) && (lanes.slot..lanes.slot + 4).contains(&field.slot())
            }) {
                let lane = field.slot() - lanes.slot;
                lanes.sentinel[lane] = field.sentinel();
                match (field.words, field.format.order) {
                    (1, _) => lanes.word[lane] = 0xFFFF,
                    (_, WordOrder::LowFirst) => lanes.low_first[lane] = -1,
                    (_, WordOrder::HighFirst) => lanes.high_first[lane] = -1,
                }
            }
        }
        plan(Shape::Mixed(vectors), &is_covered)
    }

    /// Whether `data` has the block's size. It allocates nothing.
    #[inline]
    pub fn decode(&self, data: &[u8], block: &mut Block) -> bool {
        if data.len() != self.bytes || data.len() > SLOTS * 2 {
            return false;
        }
        let Block { values, blanks } = block;
        match &self.shape {
            Shape::Words(None) => swap(data, values, |_, _| {}),
            Shape::Words(Some(sentinels)) => {
                swap(data, values, |at, words| {
                    store(
                        blanks,
                        at,
                        cast(words.simd_eq(cast::<_, u16x8>(load(
                            bytemuck::cast_slice(&sentinels[..]),
                            at,
                        )))),
                    )
                })
            }
            Shape::Pairs(sentinel) => swap(&data[..data.len() & !3], values, |at, words| {
                store(blanks, at, cast(cast::<_, i32x4>(words).simd_eq(i32x4::splat(*sentinel))))
            }),
            Shape::Mixed(vectors) => {
                for lanes in vectors {
                    let low_first: i32x4 = cast(swapped(load(data, lanes.byte)));
                    let pairs: u32x4 = cast(low_first);
                    let high_first: i32x4 = cast(pairs >> 16 | pairs << 16);
                    let value = low_first
                        & (i32x4::from(lanes.low_first) | i32x4::from(lanes.word))
                        | i32x4::from(lanes.high_first) & high_first;
                    store(values, lanes.slot * 4, cast(value));
                    store(blanks, lanes.slot * 4, cast(value.simd_eq(i32x4::from(lanes.sentinel))));
                }
            }
        }
        for field in &self.singles {
            let start = usize::from(field.offset) * 2;
            let bytes = &data[start..start + usize::from(field.words) * 2];
            let slot = field.slot() % SLOTS;
            let bits = field.format.bits(bytes);
            values[slot] = bits.unwrap_or_default() as u32;
            if field.words == 4 {
                values[(slot + 1) % SLOTS] = (bits.unwrap_or_default() >> 32) as u32;
            }
            blanks[slot] = match field.blank {
                Blank::Bits(sentinel) => bits == Some(sentinel),
                _ => field.is_blank(bytes),
            }
            .into();
        }
        true
    }

    /// The bits of one of the plan's fields, and whether it is blank. A string's bits mean nothing.
    #[inline]
    pub fn get(&self, block: &Block, field: &Field) -> (u64, bool) {
        let (bits, mark) = match self.shape {
            Shape::Words(_) => [&block.values, &block.blanks]
                .map(|slots| {
                    u64::from(
                        cast_ref::<_, [u16; SLOTS * 2]>(slots)[usize::from(field.offset) % SLOTS],
                    )
                })
                .into(),
            _ => {
                let slot = field.slot() % SLOTS;
                let high = if field.words == 4 { block.values[(slot + 1) % SLOTS] } else { 0 };
                (u64::from(high) << 32 | u64::from(block.values[slot]), block.blanks[slot].into())
            }
        };
        (bits, mark != 0 && field.blank != Blank::Never)
    }
}

/// Swaps the bytes of every register into `slots`, and shows each vector to `also`. Needs 16 bytes.
#[inline(always)]
fn swap(data: &[u8], slots: &mut [u32; SLOTS], mut also: impl FnMut(usize, u16x8)) {
    let mut one = |at: usize, bytes: [u8; 16]| {
        let words = swapped(bytes);
        store(slots, at, cast(words));
        also(at, words);
    };
    let (fours, rest) = data.as_chunks::<64>();
    for (at, four) in (0..SLOTS * 2).step_by(64).zip(fours) {
        (0..4).for_each(|place| one(at + place * 16, load(four, place * 16)));
    }
    for (place, bytes) in rest.as_chunks().0.iter().enumerate() {
        one(fours.len() * 64 + place * 16, *bytes);
    }
    // The last vector overlaps in place of a scalar tail.
    if let Some(bytes) = data.last_chunk() {
        one(data.len() - 16, *bytes);
    }
}

#[inline(always)]
fn swapped(bytes: [u8; 16]) -> u16x8 {
    let words: u16x8 = cast(bytes);
    words << 8 | words >> 8
}

#[inline(always)]
fn load(data: &[u8], at: usize) -> [u8; 16] {
    data.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default()
}

#[inline(always)]
fn store(slots: &mut [u32; SLOTS], at: usize, bytes: [u8; 16]) {
    if let Some(place) =
        cast_mut::<_, [u8; SLOTS * 4]>(slots).get_mut(at..).and_then(<[u8]>::first_chunk_mut)
    {
        *place = bytes;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Random fields with their registers. In some blocks they are mostly of one kind, so that
    /// every shape comes up.
    fn random_fields(random: &mut fastrand::Rng) -> (u16, Vec<Field>, Vec<u8>) {
        let kinds = [
            Kind::U16,
            Kind::F32,
            Kind::I16,
            Kind::U32,
            Kind::I32,
            Kind::U64,
            Kind::F64,
            Kind::String,
        ];
        let usual = kinds[random.usize(..2)];
        let strays = [0, 1, 16][random.usize(..3)];
        let end = random.u16(1..=122);
        let mut fields = Vec::new();
        let mut data = Vec::new();
        let sentinels = random.u8(..4) > 0;
        while data.len() < usize::from(end) * 2 {
            let is_stray = random.u8(..16) < strays;
            let order =
                if is_stray && random.bool() { WordOrder::HighFirst } else { WordOrder::LowFirst };
            let format = Format {
                kind: if is_stray { kinds[random.usize(..8)] } else { usual },
                order,
                sentinels,
                exponent: 0,
                linear: Default::default(),
            };
            let words = format.kind.words().unwrap_or(random.u16(1..=4));
            let blank =
                if format.kind == Kind::String { Blank::Filled(0, 0) } else { format.blank() };
            fields.extend((random.u8(..20) > 0).then_some(Field {
                offset: data.len() as u16 / 2,
                words,
                format,
                blank,
            }));
            let mut bytes = if random.bool() {
                format.encode(f64::NAN)
            } else {
                (0..8).map(|_| random.u8(..)).collect()
            };
            bytes.resize(usize::from(words) * 2, 0);
            data.extend(bytes);
        }
        (data.len() as u16 / 2, fields, data)
    }

    #[test]
    fn a_plan_gives_what_each_field_gives_alone_and_allocates_nothing() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut block = Block::default();
        let mut shapes = std::collections::HashSet::new();
        for _ in 0..3000 {
            let (registers, fields, data) = random_fields(&mut random);
            let plan = Plan::compile(registers, &fields).unwrap();
            shapes.insert(std::mem::discriminant(&plan.shape));
            assert_eq!(
                allocation_counter::measure(|| assert!(plan.decode(&data, &mut block))).count_total,
                0
            );
            for field in &fields {
                let bytes = &data[usize::from(field.offset) * 2..][..usize::from(field.words) * 2];
                let (bits, is_blank) = plan.get(&block, field);
                assert_eq!(
                    (field.format.bits(bytes).unwrap_or(bits), field.is_blank(bytes)),
                    (bits, is_blank),
                    "{field:?}"
                );
            }
            assert!(!plan.decode(&data[1..], &mut block));
        }
        assert_eq!(shapes.len(), 3);
    }
}
