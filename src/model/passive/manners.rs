//! How the clients of one server behave, whatever its registers mean: frames, retries, pace and connections.

use std::collections::BTreeMap;
use std::time::Duration;

use super::host::Host;
use super::ledger::{Act, Ledger};
use crate::model::exchange::Exchange;
use crate::model::finding::Finding;
use crate::wire::rtu::{self, Checksum};
use crate::wire::{Frame, Reply, Request, RequestFlaw, describe_request};

pub const MALFORMED_FRAME: &str = "client.malformed-frame";
pub const REPEATED_REFUSAL: &str = "client.repeated-refusal";
pub const REQUEST_GAP: &str = "client.request-gap";
pub const CONNECTIONS: &str = "client.connections";

const MOST_CLIENTS: usize = 64;
const MOST_REFUSED_KINDS: usize = 256;
/// How many refusals in a row make a habit.
const REFUSALS: u32 = 5;
const HASTY_REQUESTS: u64 = 3;
const SINGLE_REQUESTS: u32 = 10;
/// The share of the documented gap that has to be kept. The network may bring requests nearer to
/// each other than they were sent.
const GAP_SLACK: f64 = 0.8;
/// How many connections in how long are a storm.
const STORM: (u32, Duration) = (30, Duration::from_secs(10));

#[derive(Default)]
pub struct Manners {
    clients: BTreeMap<Host, Client>,
}

#[derive(Default)]
struct Client {
    /// For each refused request, by unit, function, address and quantity: how often in a row, and
    /// the first time.
    refused: BTreeMap<[u8; 6], (u32, usize)>,
    /// The last request to each unit that needs a gap.
    last_requests: BTreeMap<u8, Act>,
    hasty: u64,
    /// Connections in a row that it has closed after one request.
    single_requests: u32,
    /// The first of its recent connections, and how many they are.
    knocks: Option<(Act, u32)>,
}

impl Manners {
    /// Judges the frame of any request but a plain read.
    pub fn request(&mut self, act: Act, exchange: &Exchange, ledger: &mut Ledger) {
        let line = exchange.line.as_ref().and_then(|line| rtu::decode(&line.sent));
        let has_sound_header = Frame::view(&exchange.request).is_some_and(Frame::has_sound_header);
        let actual = match Request::parse(exchange.request_pdu()) {
            _ if line.is_some_and(|(.., crc)| crc != Checksum::Right) => {
                "a wrong CRC; rule out noise on the line".into()
            }
            Ok(_) | Err(RequestFlaw::UnknownFunction) if has_sound_header => return,
            _ => describe_request(&exchange.request),
        };
        let finding = Finding::new("a frame that follows the protocol", actual);
        ledger.blame_for(MALFORMED_FRAME, act, Finding { unit: exchange.unit(), ..finding });
    }

    /// Judges an exchange. `is_blamed` says that another rule has named the request's mistake.
    pub fn exchange(
        &mut self,
        act: Act,
        exchange: &Exchange,
        is_blamed: bool,
        ledger: &mut Ledger,
    ) {
        ledger.judged(MALFORMED_FRAME, "request");
        if self.clients.len() >= MOST_CLIENTS && !self.clients.contains_key(&act.client) {
            return;
        }
        let client = self.clients.entry(act.client).or_default();
        let parsed = Request::parse(exchange.request_pdu());
        let mut kind = [0; 6];
        kind.iter_mut().zip(exchange.request.iter().skip(6)).for_each(|(slot, byte)| *slot = *byte);
        match if exchange.unusual { None } else { exchange.parsed() } {
            Some(Reply::Refused(exception)) if exception.is_transient() => return,
            Some(Reply::Refused(exception))
                if !is_blamed && matches!(parsed, Ok(_) | Err(RequestFlaw::UnknownFunction)) =>
            {
                if client.refused.len() >= MOST_REFUSED_KINDS {
                    client.refused.retain(|_, (count, _)| *count > 1);
                    client.refused.pop_last();
                }
                let (count, first) = client.refused.entry(kind).or_insert((0, act.exchange));
                *count = count.saturating_add(1);
                if *count >= REFUSALS {
                    let (request, times) = (describe_request(&exchange.request), REFUSALS - 1);
                    let actual =
                        format!("{request} again, after it had got {exception} {times} times");
                    let address = parsed.ok().map(|request| request.span().address);
                    let finding =
                        Finding::new("no more of a request that is always refused", actual);
                    let finding = Finding { unit: exchange.unit(), address, ..finding };
                    ledger.blame_for(REPEATED_REFUSAL, act, finding.shown_by([*first]));
                }
            }
            Some(_) => drop(client.refused.remove(&kind)),
            None => return,
        }
        ledger.judged(REPEATED_REFUSAL, "request");
    }

    /// Judges whether the request has come sooner than `gap` after the one before, and returns
    /// that.
    pub fn pace(&mut self, act: Act, unit: u8, gap: Duration, ledger: &mut Ledger) -> bool {
        let Some(client) = self.clients.get_mut(&act.client) else { return false };
        let Some(last) = client.last_requests.insert(unit, act) else { return false };
        let Some(since) = act.at.start.checked_sub(last.at.start) else { return false };
        ledger.judged(REQUEST_GAP, "request");
        let is_hasty = since < gap.mul_f64(GAP_SLACK);
        client.hasty += u64::from(is_hasty);
        if is_hasty && client.hasty >= HASTY_REQUESTS {
            let expected = format!("{} between requests", humantime::format_duration(gap));
            let finding = Finding::new(expected, format!("{} ms", since.as_millis()));
            ledger.blame_for(REQUEST_GAP, act, finding.on_unit(unit).shown_by([last.exchange]));
        }
        is_hasty
    }

    /// Counts a new connection. Only a host that has sent a request counts, and so no port scanner.
    pub fn knock(&mut self, act: Act, ledger: &mut Ledger) {
        let Some(client) = self.clients.get_mut(&act.client) else { return };
        let recent = client.knocks.filter(|(first, _)| act.at.start <= first.at.start + STORM.1);
        let (first, count) = recent.unwrap_or((act, 0));
        client.knocks = Some((first, count + 1));
        if count + 1 == STORM.0 {
            let seconds = act.at.start.saturating_sub(first.at.start).as_secs_f64();
            let actual = format!("{} connections in {seconds:.1} s", STORM.0);
            let finding = Finding::new("one connection that stays open", actual);
            ledger.blame_for(CONNECTIONS, act, finding.shown_by([first.exchange]));
        }
    }

    pub fn opened(&mut self, ledger: &mut Ledger) {
        ledger.judged(CONNECTIONS, "connection");
    }

    /// Notes the end of a connection. `requests` is how many it had, if all of it was seen.
    pub fn closed(
        &mut self,
        act: Act,
        is_by_client: bool,
        requests: Option<u64>,
        ledger: &mut Ledger,
    ) {
        let Some(client) = self.clients.get_mut(&act.client) else { return };
        match requests {
            // A device that hangs up leaves its client no choice.
            _ if !is_by_client => {
                client.knocks.iter_mut().for_each(|(_, count)| *count = count.saturating_sub(1))
            }
            Some(1) => client.single_requests = client.single_requests.saturating_add(1),
            Some(_) => client.single_requests = 0,
            None => {}
        }
        if is_by_client && requests == Some(1) && client.single_requests >= SINGLE_REQUESTS {
            let actual =
                format!("a new connection for each of {SINGLE_REQUESTS} requests in a row");
            let finding = Finding::new("one connection that stays open", actual);
            ledger.blame_for(CONNECTIONS, act, finding);
            client.single_requests = 0;
        }
    }

    pub fn clients(&self) -> impl Iterator<Item = Host> {
        self.clients.keys().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Interval;
    use crate::wire::frame;

    fn act(millisecond: u64) -> Act {
        let start = Duration::from_millis(millisecond);
        Act { client: [127, 0, 0, 1].into(), at: Interval { start, end: start }, ..Act::default() }
    }

    /// The rules that a client breaks by sending one read again and again, `gap` milliseconds apart.
    fn broken(replies: &[[u8; 2]], gap: u64) -> Vec<&'static str> {
        let (mut manners, mut ledger) = (Manners::default(), Ledger::default());
        for (reply, number) in replies.iter().zip(0..) {
            let pdu = if reply[0] == 3 { &[3, 2, 0, 0][..] } else { reply };
            let (request, reply) = (frame(0, 1, &[3, 0, 0, 0, 1]), Some(frame(0, 1, pdu)));
            let exchange = Exchange { request, reply, ..Exchange::default() };
            manners.exchange(act(number * gap), &exchange, false, &mut ledger);
            manners.pace(act(number * gap), 1, Duration::from_millis(100), &mut ledger);
        }
        ledger
            .accounts()
            .filter(|(_, account)| !account.findings.is_empty())
            .map(|(rule, _)| rule)
            .collect()
    }

    const DATA: [u8; 2] = [3, 0];
    const UNMAPPED: [u8; 2] = [0x83, 2];
    const BUSY: [u8; 2] = [0x83, 6];

    #[test]
    fn five_refusals_in_a_row_are_a_habit() {
        assert_eq!(broken(&[UNMAPPED; 5], 100), [REPEATED_REFUSAL]);
        assert!(broken(&[UNMAPPED, UNMAPPED, DATA, UNMAPPED, UNMAPPED, UNMAPPED], 100).is_empty());
        assert!(broken(&[BUSY; 9], 100).is_empty());
    }

    #[test]
    fn the_network_may_shorten_a_gap_a_little() {
        assert!(broken(&[DATA; 9], 85).is_empty());
        assert!(broken(&[DATA; 3], 10).is_empty());
        assert_eq!(broken(&[DATA; 4], 70), [REQUEST_GAP]);
    }
}
