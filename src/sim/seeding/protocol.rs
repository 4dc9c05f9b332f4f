//! Faults that any Modbus server can have.

use crate::profile::Profile;
use crate::sim::Fault::*;
use crate::sim::fault::{Fault, SeededFault};
use crate::wire::{Table, function};

#[rustfmt::skip]
const FAULTS: &[(Fault, &str, &[&str], &str)] = &[
    (TransactionIdLowByte, "transaction-id-low-byte", &["transaction-id"], "only the low byte of the transaction id is echoed"),
    (WrongUnitId, "wrong-unit-id", &["unit-id"], "now and then a reply carries another unit id, more often at short gaps"),
    (ReplyProtocolId, "reply-protocol-id", &["protocol-id", "interop"], "replies carry protocol id 1"),
    (ExceptionLength, "exception-length", &["length-field"], "exception replies carry length 4 for 3 bytes"),
    (ShortReadReply, "short-read-reply", &["reply-format"], "a long read is answered with its first 32 bytes"),
    (UnusedBitsSet, "unused-bits-set", &["reply-format"], "the unused bits of a coil reply are ones"),
    (TruncatedWriteReply, "truncated-write-reply", &["write-echo"], "FC16 is applied but answered with the PDU 10 00"),
    (DuplicateReply, "duplicate-reply", &["one-reply"], "every 20th reply is sent twice"),
    (UnsolicitedFrames, "unsolicited-frames", &["one-reply"], "a frame that answers nothing comes before every 11th reply"),
    (DroppedRequests, "dropped-requests", &["answers"], "every 25th request is dropped"),
    (LateReply, "late-reply", &["answers"], "the replies to requests 12, 20, 40, 60, 400 and 600 take 5 s"),
    (SlowStart, "slow-start", &["first-request"], "requests in the first 1.5 s after connecting are dropped"),
    (NoReassembly, "no-reassembly", &["split-request"], "a request split over two segments is dropped"),
    (FirstFrameOnly, "first-frame-only", &["coalesced-requests"], "only the first request of a segment is served"),
    (DeafWhileBusy, "deaf-while-busy", &["pipelined-requests"], "requests that arrive before the last reply has left are dropped"),
    (AnswersAnyProtocol, "answers-any-protocol", &["foreign-protocol"], "the protocol id is not looked at"),
    (HangsOnBrokenHeader, "hangs-on-broken-header", &["recovery"], "a broken header silences the device for good"),
    (EmptyReadAccepted, "empty-read-accepted", &["read-quantity"], "a read of quantity 0 gets an empty reply"),
    (OversizeReadFails, "oversize-read-fails", &["read-quantity"], "a read past the quantity limit gets exception 04"),
    (SmallReadLimit, "small-read-limit", &["largest-read"], "the largest legal read gets exception 03"),
    (UnmappedFails, "unmapped-fails", &["illegal-address"], "an unmapped read gets exception 04"),
    (UnmappedSilence, "unmapped-silence", &["illegal-address"], "an unmapped read gets no reply"),
    (AddressWraps, "address-wraps", &["address-overflow"], "a read past address 65535 gets data"),
    (UnknownFunctionSilence, "unknown-function-silence", &["unknown-function"], "an unknown function gets no reply"),
    (EmptyWriteAccepted, "empty-write-accepted", &["write-quantity"], "a write of quantity 0 is acknowledged"),
    (ByteCountUnchecked, "byte-count-unchecked", &["write-byte-count"], "a write whose byte count does not fit is acknowledged"),
    (AnyCoilValue, "any-coil-value", &["coil-value"], "FC05 takes any value as on"),
    (CrashesOnShortRequest, "crash-on-short-request", &["fuzz.no-restart"], "a read that is cut short restarts the device"),
    (CrashesOnSecondFrame, "crash-on-second-frame", &["fuzz.no-restart"], "after a read of quantity 0, one of 256 or 257 restarts the device"),
    (HangsOnHugeQuantity, "hang-on-huge-quantity", &["fuzz.no-hang"], "a read of quantity 32768 or more silences the device"),
    (QuantityLowByte, "quantity-low-byte", &["fuzz.replies"], "only the low byte of a read's quantity is looked at"),
    (RefusedWriteApplied, "refused-write-applied", &["fuzz.refusal-changes-nothing"], "a write whose quantity does not fit is applied, then refused"),
    (DropsConnections, "drops-connections", &["soak.connection"], "the connection is closed after every 150th request"),
    (SlowReplies, "slow-spells", &["soak.latency"], "every 20th reply takes three quarters of the timeout"),
    (CrcUnchecked, "crc-unchecked", &["bad-crc"], "on RTU, a request with a wrong CRC is answered"),
    (CrcSwapped, "crc-swapped", &["crc"], "on RTU, replies carry their CRC high byte first"),
    (CrcSometimesWrong, "crc-sometimes-wrong", &["crc"], "on RTU, every 13th reply has a wrong CRC"),
    (AnswersAnyAddress, "answers-any-address", &["other-address"], "on RTU, the address is not looked at"),
    (AnswersBroadcast, "answers-broadcast", &["broadcast-silence"], "on RTU, a broadcast is answered"),
    (KeepsPartialFrame, "keeps-partial-frame", &["partial-frame"], "on RTU, silence does not end a frame"),
];

pub fn faults(profile: &Profile) -> Vec<SeededFault> {
    let maps = profile.maps();
    let has_scratch = !profile.is_mapped()
        || maps.iter().any(|map| map.open_reserved().is_some() || map.may_have_scratch_setting());
    // What cannot be read back is only written by a device's own checks.
    let has_writable_register = maps.iter().any(|map| {
        let mut written =
            map.points.iter().filter(|point| map.device_code.is_some() || !point.write_only);
        written.any(|point| point.tier.is_some() && !point.span.table.holds_bits())
    });
    let has_run_of = |registers| {
        let has = |map: &&Profile| {
            [Table::Holding, Table::Input]
                .iter()
                .any(|&table| map.documented_run(table, registers).is_some())
        };
        !profile.is_mapped() || profile.self_described.is_some() || maps.iter().any(has)
    };
    let uses_fc16 = maps.iter().any(|map| map.uses_function(function::WRITE_REGISTERS));
    let applies = |fault| match fault {
        ShortReadReply => has_run_of(17),
        QuantityLowByte => has_run_of(1),
        SmallReadLimit => has_run_of(125),
        UnusedBitsSet => {
            !profile.is_mapped() && profile.self_described.is_none() && profile.functions.is_empty()
        }
        AnyCoilValue => !profile.is_mapped() && profile.uses_function(function::WRITE_COIL),
        TruncatedWriteReply | RefusedWriteApplied if !uses_fc16 => false,
        TruncatedWriteReply => {
            has_scratch || has_writable_register || profile.self_described.is_some()
        }
        RefusedWriteApplied => {
            profile.parts.is_empty()
                && (!profile.is_mapped()
                    || profile.self_described.is_some()
                    || profile.settable().iter().any(|&id| {
                        profile[id].tier == Some(crate::profile::Tier::Write)
                            && profile[id].span.table == Table::Holding
                            && profile[id].values.is_empty()
                    }))
        }
        EmptyWriteAccepted | ByteCountUnchecked => has_scratch,
        FirstFrameOnly | DeafWhileBusy => profile.delay <= Profile::NEGLIGIBLE_DELAY,
        // Scanning for a logger's units is for TCP.
        _ if fault.needs_line() => profile.parts.is_empty(),
        _ => true,
    };
    let id =
        |&check: &&str| if check.contains('.') { check.into() } else { format!("modbus.{check}") };
    let seeded = FAULTS.iter().map(|&(fault, name, checks, about)| {
        let caught_by = checks.iter().map(id).collect();
        SeededFault { name: name.into(), about: about.into(), caught_by, fault, map: None }
    });
    seeded.filter(|seeded| applies(seeded.fault)).collect()
}
