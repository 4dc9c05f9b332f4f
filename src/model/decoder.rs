//! Puts the points of a reply into a snapshot.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::exchange::Answer;
use super::snapshot::{Decoded, Snapshot};
use crate::codec::{Block, Plan, is_unfilled};
use crate::profile::PointId;
use crate::wire::{Span, unpack_bits};

/// The most plans that are kept. A client may read any number of different blocks.
const MOST_PLANS: usize = 512;

/// The decoder of one profile's replies. It keeps the plan of each block that has been read.
#[derive(Default)]
pub struct Decoder {
    plans: BTreeMap<Span, Option<Plan>>,
    block: Box<Block>,
}

impl Decoder {
    /// Puts these points of the answer to a read of `span` into the snapshot.
    pub fn decode(
        &mut self,
        answer: Answer,
        exchange: usize,
        span: Span,
        points: &[PointId],
        snapshot: &mut Snapshot,
    ) {
        let reply = Rc::new(match answer {
            Answer::Data(packed) if span.table.holds_bits() => {
                Answer::Data(unpack_bits(&packed, span.quantity).map(u8::from).collect())
            }
            answer => answer,
        });
        let Self { plans, block } = self;
        if plans.len() > MOST_PLANS.max(snapshot.profile.points.len() / 4) {
            plans.clear();
        }
        let compile = || snapshot.profile.decode_plan(span);
        let plan = if points.len() > 1 {
            plans.entry(span).or_insert_with(compile).as_ref()
        } else {
            None
        };
        let plan = plan.filter(|plan| reply.data().is_some_and(|data| plan.decode(data, block)));
        let samples = Rc::make_mut(&mut snapshot.samples);
        for &id in points {
            let field = snapshot.profile[id].field(span.address);
            let width = if span.table.holds_bits() { 1 } else { 2 };
            let bytes =
                usize::from(field.offset) * width..usize::from(field.offset + field.words) * width;
            let alone = || {
                let raw = reply.data()?.get(bytes.clone())?;
                Some((field.format.bits(raw).unwrap_or_default(), field.is_blank(raw)))
            };
            let (bits, is_blank) =
                plan.map(|plan| plan.get(block, &field)).or_else(alone).unwrap_or_default();
            let is_number =
                reply.data().is_some() && field.format.kind.words().is_some_and(|words| words <= 4);
            let slot = samples.slot(id);
            // Most points of a polled block stay as they are.
            if let Some(same) = slot
                .as_mut()
                .filter(|last| is_number && (last.bits, last.is_blank) == (Some(bits), is_blank))
            {
                (same.reply, same.exchange, same.bytes) = (reply.clone(), exchange, bytes);
                continue;
            }
            *slot = Some(Decoded {
                value: reply.data().and_then(|_| field.format.value_of(bits, is_blank)),
                is_blank,
                is_unfilled: reply
                    .data()
                    .and_then(|data| data.get(bytes.clone()))
                    .is_none_or(is_unfilled),
                bits: is_number.then_some(bits),
                same_since: exchange,
                reply: reply.clone(),
                exchange,
                bytes,
            });
        }
    }
}
