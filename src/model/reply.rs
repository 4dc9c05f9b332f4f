//! The rules that every reply must follow, whatever was asked.

use crate::wire::{Bytes, Frame, HEADER_SIZE, Reply, Request, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyRule {
    TransactionId,
    ProtocolId,
    Length,
    UnitId,
    Format,
    WriteEcho,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Breach {
    pub rule: ReplyRule,
    pub expected: String,
    pub actual: String,
}

/// The rules that a reply breaks. Nothing is required of a reply to a broken header, and only the
/// header of one to a bad PDU.
pub fn breaches(request: &[u8], reply: &[u8]) -> Vec<Breach> {
    let breach = |rule, expected, actual| Breach { rule, expected, actual };
    let Some(request) = Frame::view(request).filter(|frame| frame.has_sound_header()) else {
        return Vec::new();
    };
    let Some(reply) = Frame::view(reply) else {
        let expected = format!("a header of {HEADER_SIZE} bytes and a PDU");
        return vec![breach(ReplyRule::Length, expected, format!("{} bytes in all", reply.len()))];
    };
    let asked = request.header;
    let got = reply.header;
    let carried = u16::try_from(reply.pdu.len() + 1).unwrap_or(u16::MAX);
    let mut found: Vec<Breach> = [
        (ReplyRule::TransactionId, "transaction id", asked.transaction, got.transaction),
        (ReplyRule::ProtocolId, "protocol id", 0, got.protocol),
        (ReplyRule::Length, "length field", carried, got.length),
        (ReplyRule::UnitId, "unit id", asked.unit.into(), got.unit.into()),
    ]
    .into_iter()
    .filter(|(_, _, expected, actual)| expected != actual)
    .map(|(rule, field, expected, actual)| {
        breach(rule, format!("{field} {expected}"), format!("{field} {actual}"))
    })
    .collect();
    let Ok(parsed) = Request::parse(request.pdu) else { return found };
    let echoes_write = parsed.is_write() && reply.pdu.first() == request.pdu.first();
    let of_format = |expected: &str, actual| breach(ReplyRule::Format, expected.into(), actual);
    found.push(match Reply::parse(request.pdu, reply.pdu) {
        Err(_) if echoes_write => {
            let pdu = |bytes: &[u8]| format!("PDU {}", Bytes::from(bytes));
            breach(ReplyRule::WriteEcho, pdu(&request.pdu[..5]), pdu(reply.pdu))
        }
        Err(flaw) => of_format("the function's reply, or an exception", flaw.to_string()),
        Ok(Reply::Refused(exception)) if !exception.is_defined() => {
            of_format("a defined exception code", exception.to_string())
        }
        Ok(Reply::Data(data)) if has_unused_bits_set(parsed.span(), data) => {
            let actual = format!("data {}", Bytes::from(data));
            of_format("zeros after the last bit that was asked for", actual)
        }
        Ok(_) => return found,
    });
    found
}

fn has_unused_bits_set(span: Span, data: &[u8]) -> bool {
    let used = span.quantity % 8;
    span.table.holds_bits() && used > 0 && data.last().is_some_and(|last| last >> used != 0)
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::ReplyRule::*;
    use super::*;
    use crate::testing::bytes;

    const READ: &str = "1234 0000 0006 01 03 0000 0001";
    const WRITE: &str = "1234 0000 0009 01 10 0000 0001 02 0007";

    #[rstest]
    #[case(READ, "1234 0000 0005 01 03 02 0007", &[])]
    #[case(READ, "1234 0000 0003 01 83 02", &[])]
    #[case(READ, "0034 0001 0005 02 03 02 0007", &[TransactionId, ProtocolId, UnitId])]
    #[case(READ, "1234 0000 0004 01 83 02", &[Length])]
    #[case(READ, "1234 00", &[Length])]
    #[case(READ, "1234 0000 0003 01 83 00", &[Format])]
    #[case(READ, "1234 0000 0003 01 03 00", &[Format])]
    #[case(WRITE, "1234 0000 0003 01 10 00", &[WriteEcho])]
    #[case("1234 0000 0002 01 37", "1234 0000 0003 01 80 01", &[])]
    #[case("1234 0001 0006 01 03 0000 0001", "1234 0001 0003 01 83 01", &[])]
    fn each_flaw_breaks_its_own_rule(
        #[case] request: &str,
        #[case] reply: &str,
        #[case] rules: &[ReplyRule],
    ) {
        let found = breaches(&bytes(request), &bytes(reply));
        assert_eq!(found.iter().map(|breach| breach.rule).collect::<Vec<_>>(), rules);
    }
}
