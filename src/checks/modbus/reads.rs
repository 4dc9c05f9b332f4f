//! The limits of a read, and the exceptions beyond them.

use super::discovery::{a_read, readable, unmapped};
use super::refusal::expect_refusal;
use super::{APPLICATION, must};
use crate::checks::check::Check;
use crate::model::Answer;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::wire::{Exception, Request, Span, function, short_pdu};

const READS: (&str, &str) = (APPLICATION, "6.1 to 6.4");
const EXCEPTIONS: (&str, &str) = (APPLICATION, "4.5 and 7");

pub fn checks() -> Vec<Check> {
    let largest = "The device accepts a read of 125 registers, or of 2000 bits.";
    let unmapped = "A read of an unmapped address gets exception 02.";
    let quantity = "A read of quantity 0, or of one above the limit, gets exception 03.";
    let overflow = "A read that runs past address 65535 gets exception 02.";
    let unknown = "An unknown function code gets exception 01.";
    vec![
        must("largest-read", largest, READS, largest_read),
        must("illegal-address", unmapped, EXCEPTIONS, illegal_address),
        must("read-quantity", quantity, READS, read_quantity).with_bad_frames(),
        must("address-overflow", overflow, READS, address_overflow).with_bad_frames(),
        must("unknown-function", unknown, EXCEPTIONS, unknown_function).with_bad_frames(),
    ]
}

async fn largest_read(probe: &mut Probe) -> Judged {
    let mut judged = false;
    for start in readable(probe).await? {
        let most = start.table.max_read();
        let span =
            probe.profile.documented_run(start.table, most).unwrap_or(start).with_quantity(most);
        let is_unknown =
            !probe.profile.is_mapped() && !span.table.holds_bits() && span.fits_address_space();
        if is_unknown && !probe.can_read(span).await? {
            probe.find_largest_read(span, &Vec::from_iter(1..=most)).await?;
        }
        if !is_mapped(probe, span).await? {
            continue;
        }
        let mut call = probe.read(span).await?;
        if matches!(call.answer, Answer::Refused(_)) {
            call = probe.read(span).await?;
        }
        match call.answer {
            // The addresses may lie in two blocks that cannot be read together.
            Answer::Refused(Exception::ILLEGAL_ADDRESS) | Answer::Garbled => continue,
            Answer::Data(_) => {}
            _ => {
                let expected = format!("data for {span}, which reads in two halves");
                probe.report([call.finding(expected).at_address(span.address)]);
            }
        }
        judged = true;
    }
    let why = match probe.quirks().largest_read {
        Some(most) => format!("the device gives at most {most} registers in one read"),
        None => "no readable range is that long".into(),
    };
    Outcome::done().unless_unseen((!judged).then(|| Stop::not_shown(why)))
}

/// Whether the span reads in two halves, so that nothing but its length can be held against it.
async fn is_mapped(probe: &mut Probe, span: Span) -> Result<bool, Stop> {
    if !span.fits_address_space() {
        return Ok(false);
    }
    let first = span.with_quantity(span.quantity / 4 * 2);
    let second =
        Span::new(span.table, span.address + first.quantity, span.quantity - first.quantity);
    for half in [first, second] {
        if !probe.can_read(half).await? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Judges that an unmapped address gets exception 02. Without a map, any one candidate may be
/// mapped after all; one exception 02 settles it.
async fn illegal_address(probe: &mut Probe) -> Judged {
    let like = a_read(probe).await?;
    let mut suspects = Vec::new();
    for span in unmapped(probe, like) {
        let call = probe.read(span).await?;
        match call.answer {
            Answer::Refused(Exception::ILLEGAL_ADDRESS) => return Ok(Outcome::done()),
            Answer::Data(_) | Answer::Garbled => {}
            _ => suspects.push(call.finding("exception 02").at_address(span.address)),
        }
        if suspects.len() == 2 {
            return Ok(probe.report(suspects));
        }
    }
    probe.observe_as("modbus.unlisted-addresses", "readable");
    Err(Stop::not_shown("no unmapped address was found"))
}

async fn read_quantity(probe: &mut Probe) -> Judged {
    for start in readable(probe).await? {
        let too_long = start.with_quantity(start.table.max_read() + 1);
        // Where the addresses are at fault too, the specification gives both orders.
        let allowed: &[_] = if is_mapped(probe, too_long).await? {
            &[Exception::ILLEGAL_VALUE]
        } else {
            &[Exception::ILLEGAL_VALUE, Exception::ILLEGAL_ADDRESS]
        };
        for (span, allowed) in [(start.with_quantity(0), &allowed[..1]), (too_long, allowed)] {
            let finding = expect_refusal(probe, &Request::Read(span).encode(), allowed).await?;
            probe.report(finding);
        }
    }
    Ok(Outcome::done())
}

async fn address_overflow(probe: &mut Probe) -> Judged {
    let span = Span::new(a_read(probe).await?.table, u16::MAX, 2);
    let finding =
        expect_refusal(probe, &Request::Read(span).encode(), &[Exception::ILLEGAL_ADDRESS]).await?;
    Ok(probe.report(finding))
}

pub async fn unknown_function(probe: &mut Probe) -> Judged {
    a_read(probe).await?;
    let pdu = short_pdu(function::UNASSIGNED, 0, 1);
    let finding = expect_refusal(probe, &pdu, &[Exception::ILLEGAL_FUNCTION]).await?;
    Ok(probe.report(finding))
}
