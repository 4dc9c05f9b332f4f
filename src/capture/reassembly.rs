//! Puts the segments of one TCP connection in order, and tells where some are missing.
//!
//! A segment is due once all that its sender had sent and received has been seen. So a reply never
//! comes before its request, and an acknowledgement shows a loss before anything is built on it.

use std::time::Duration;

use super::event::{Side, Stamp};
use super::segment::Segment;

/// How long a missing segment may yet turn up: one that has reached its receiver, and one that has not.
const REORDERING: Duration = Duration::from_secs(1);
const RETRANSMISSION: Duration = Duration::from_secs(30);
const MOST_WAITING: usize = 32;
const MOST_WAITING_BYTES: usize = 8192;
/// The distance beyond which a sequence number is of some other stream.
const FAR: i32 = 1 << 20;

pub enum Delivery<'a> {
    /// Both directions are known up to now. So many of the client's bytes have not yet arrived, if it says.
    Progress {
        at: Stamp,
        on_their_way: Option<u32>,
    },
    Data(Side, &'a [u8], Stamp),
    Repeat,
    /// Bytes are missing.
    Gap(Side),
    /// The stream goes on after a gap that has been told.
    Resumption(Side),
    /// Bytes have come out of turn, so a reply may have gone unseen.
    Doubt,
    End(Side, Stamp),
}

#[derive(Default)]
struct Direction {
    next: Option<u32>,
    /// Whether only the other side's acknowledgement has given `next`.
    is_guess: bool,
    /// The sequence number up to which missing bytes have been given up.
    lost_to: Option<u32>,
}

fn distance(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from) as i32
}

impl Direction {
    /// How many bytes before this number are still awaited.
    fn lacks(&self, number: u32) -> i32 {
        self.lost_to.or(self.next).map_or(0, |known| distance(known, number).max(0))
    }
}

struct Waiting {
    side: Side,
    segment: Segment<'static>,
    stamp: Stamp,
}

#[derive(Default)]
pub struct Reassembly {
    directions: [Direction; 2],
    waiting: Vec<Waiting>,
}

type Deliver<'d> = dyn FnMut(Delivery<'_>) + 'd;

impl Reassembly {
    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn accept(
        &mut self,
        side: Side,
        segment: Segment<'_>,
        stamp: Stamp,
        deliver: &mut Deliver<'_>,
    ) {
        let direction = &mut self.directions[side as usize];
        if segment.syn {
            if direction.next.is_none() || direction.is_guess {
                let next = Some(segment.sequence.wrapping_add(1));
                *direction = Direction { next, ..Direction::default() };
            }
        } else if self.lacks(side, &segment) == [0; 2] {
            self.take(side, &segment, stamp, deliver);
        } else {
            self.waiting.push(Waiting { side, segment: segment.into_owned(), stamp });
        }
        self.release(Some(stamp.time), deliver);
    }

    /// Delivers what is due, and what has waited long enough. Without a time, nothing more will come.
    pub fn release(&mut self, now: Option<Duration>, deliver: &mut Deliver<'_>) {
        while self.is_waiting() {
            let lacking =
                self.waiting.iter().map(|waiting| self.lacks(waiting.side, &waiting.segment));
            let has_arrived = lacking.clone().any(|[_, of_other]| of_other > 0);
            let totals = lacking.map(|[same_side, other]| i64::from(same_side) + i64::from(other));
            let Some((total, first)) = totals.zip(0..).min() else { return };
            let patience = if has_arrived { REORDERING } else { RETRANSMISSION };
            let size: usize = self.waiting.iter().map(|waiting| waiting.segment.data.len()).sum();
            let has_room = self.waiting.len() <= MOST_WAITING && size <= MOST_WAITING_BYTES;
            let may_come = now.is_some_and(|now| now <= self.waiting[0].stamp.time + patience);
            if total > 0 && has_room && may_come {
                return;
            }
            let Waiting { side, segment, stamp } = self.waiting.remove(first);
            let [own, other] = self.lacks(side, &segment);
            for (side, lacks, number) in
                [(side, own, Some(segment.sequence)), (side.other(), other, segment.acknowledges)]
            {
                if lacks > 0 {
                    self.directions[side as usize].lost_to = number;
                    deliver(Delivery::Gap(side));
                }
            }
            self.take(side, &segment, stamp, deliver);
        }
    }

    /// The bytes that have to come before the segment: its sender's, and the other side's.
    fn lacks(&self, side: Side, segment: &Segment<'_>) -> [i32; 2] {
        let (own, other) =
            (&self.directions[side as usize], &self.directions[side.other() as usize]);
        let of_other =
            segment.acknowledges.map(|number| other.lacks(number)).filter(|&count| count < FAR);
        let of_own =
            if own.is_guess && own.lost_to.is_none() { 0 } else { own.lacks(segment.sequence) };
        // A reset need not carry a true number.
        [if segment.reset && of_own >= FAR { 0 } else { of_own }, of_other.unwrap_or(0)]
    }

    fn take(&mut self, side: Side, segment: &Segment<'_>, stamp: Stamp, deliver: &mut Deliver<'_>) {
        let other = &mut self.directions[side.other() as usize];
        if other.next.is_none() && segment.acknowledges.is_some() {
            *other = Direction { next: segment.acknowledges, is_guess: true, lost_to: None };
        }
        let on_their_way =
            if side == Side::Server { segment.acknowledges.zip(other.next) } else { None };
        let on_their_way = on_their_way.map(|(number, next)| distance(number, next));
        let on_their_way =
            on_their_way.map(|count| if count < FAR { count.max(0) as u32 } else { 0 });
        let direction = &mut self.directions[side as usize];
        let ahead = direction.next.map_or(0, |next| distance(next, segment.sequence));
        let is_doubtful = direction.is_guess && ahead != 0
            || direction.lost_to.is_some_and(|end| end != segment.sequence);
        let size = segment.data.len() + segment.missing;
        let end = segment.sequence.wrapping_add(size as u32 + u32::from(segment.fin));
        let is_empty = size == 0 && !segment.fin;
        if !is_empty && !direction.is_guess && ahead < -FAR {
            *direction = Direction::default();
            deliver(Delivery::Gap(side));
        } else if !is_empty && ahead > 0 && direction.lost_to.is_some() {
            deliver(Delivery::Resumption(side));
        }
        if is_doubtful && !is_empty {
            deliver(Delivery::Doubt);
        }
        deliver(Delivery::Progress { at: stamp, on_their_way });
        let is_sure = !direction.is_guess && direction.next.is_some();
        let known = if is_sure { ahead.min(0).unsigned_abs() as usize } else { 0 };
        if known < size + usize::from(segment.fin) {
            direction.next = Some(end);
            direction.is_guess = false;
            direction.lost_to.take_if(|lost_to| distance(end, *lost_to) <= 0);
            if let Some(fresh) = segment.data.get(known..).filter(|fresh| !fresh.is_empty()) {
                deliver(Delivery::Data(side, fresh, stamp));
            }
            if segment.missing > 0 {
                deliver(Delivery::Gap(side));
            }
            if is_doubtful {
                deliver(Delivery::Doubt);
            }
        } else if size > 1 {
            // One old byte is a keep-alive.
            deliver(Delivery::Repeat);
        }
        if segment.fin || segment.reset {
            deliver(Delivery::End(side, stamp));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn segment(sequence: u32, acknowledges: u32, data: &str) -> Segment<'_> {
        let nowhere = ([127, 0, 0, 1], 0).into();
        Segment {
            source: nowhere,
            destination: nowhere,
            sequence,
            acknowledges: Some(acknowledges),
            syn: false,
            fin: false,
            reset: false,
            data: data.as_bytes().into(),
            missing: 0,
        }
    }

    /// What comes of some segments, each with its side and its second.
    fn delivered(segments: &[(Side, Segment<'_>, u64)]) -> Vec<String> {
        let mut told = Vec::new();
        let mut reassembly = Reassembly::default();
        for (side, segment, second) in segments {
            let stamp = Stamp { time: Duration::from_secs(*second), ..Stamp::default() };
            reassembly.accept(*side, segment.clone(), stamp, &mut |delivery| match delivery {
                Delivery::Data(_, bytes, _) => told.push(String::from_utf8_lossy(bytes).into()),
                Delivery::Gap(side) => told.push(format!("gap of the {side:?}")),
                Delivery::Repeat => told.push("repeat".into()),
                _ => {}
            });
        }
        told
    }

    fn of_client(sequence: u32, data: &str, second: u64) -> (Side, Segment<'_>, u64) {
        (Side::Client, segment(sequence, 1, data), second)
    }

    #[test]
    fn segments_out_of_order_come_in_order() {
        let segments = [of_client(1, "ab", 0), of_client(5, "ef", 0), of_client(3, "cd", 0)];
        assert_eq!(delivered(&segments), ["ab", "cd", "ef"]);
    }

    #[test]
    fn a_retransmission_gives_only_its_new_bytes() {
        let segments = [of_client(1, "ab", 0), of_client(1, "ab", 0), of_client(1, "abcd", 0)];
        assert_eq!(delivered(&segments), ["ab", "repeat", "cd"]);
    }

    #[test]
    fn a_keep_alive_is_no_retransmission() {
        assert_eq!(delivered(&[of_client(1, "ab", 0), of_client(2, "b", 9)]), ["ab"]);
    }

    #[test]
    fn sequence_numbers_wrap() {
        let segments = [of_client(u32::MAX, "ab", 0), of_client(1, "cd", 0)];
        assert_eq!(delivered(&segments), ["ab", "cd"]);
    }

    #[test]
    fn a_missing_segment_is_a_gap_once_it_can_no_longer_come() {
        let segments = [of_client(1, "ab", 0), of_client(5, "ef", 0), of_client(7, "gh", 31)];
        assert_eq!(delivered(&segments[..2]), ["ab"]);
        assert_eq!(delivered(&segments), ["ab", "gap of the Client", "ef", "gh"]);
    }

    #[test]
    fn a_reply_never_comes_before_its_request() {
        let reply = (Side::Server, segment(1, 5, "reply"), 0);
        let segments = [of_client(1, "ab", 0), reply, of_client(3, "cd", 0)];
        assert_eq!(delivered(&segments), ["ab", "cd", "reply"]);
    }

    #[test]
    fn bytes_that_the_snap_length_has_cut_are_a_gap() {
        let cut = Segment { missing: 4, ..segment(1, 1, "ab") };
        let segments = [(Side::Client, cut, 0), of_client(7, "gh", 0)];
        assert_eq!(delivered(&segments), ["ab", "gap of the Client", "gh"]);
    }
}
