//! The procedures on the transport. Most are a protocol check under SunSpec's id.

use super::{Layout, must};
use crate::checks::{Check, Medium, modbus};
use crate::link::Endpoint;
use crate::model::Finding;
use crate::model::observer::Replies;
use crate::probe::{Judged, Outcome, Probe};
use crate::wire::{Request, Span, Table};

const LONG_READS: usize = 20;
/// The marker, and the Common model up to its serial number.
const LONG_READ: u16 = 52;

pub fn checks() -> Vec<Check> {
    let sound = |name, medium, requirement| {
        modbus::of_all_replies(
            must(name, requirement, "", modbus::exercise).on(medium),
            Replies::all,
        )
    };
    vec![
        sound("TCP-1", Medium::Tcp, "Over TCP, every reply of the run is well-formed."),
        sound("RTU-1", Medium::Rtu, "Over RTU, every reply of the run is well-formed."),
        must("TCP-2", "The device answers again after a partial request.", "", modbus::recovery)
            .with_bad_frames()
            .on(Medium::Tcp),
        must("TCP-3", "A request split over two TCP segments is answered.", "", modbus::split)
            .on(Medium::Tcp),
        must("RTU-2", "Long replies arrive whole at the baud rate that is in use.", "", baud_rate)
            .on(Medium::Rtu),
        must("RTU-3", "A partial frame is ignored.", "", modbus::partial_frame)
            .with_bad_frames()
            .on(Medium::Rtu),
        must("EXC-3", "An undefined function gets exception 01.", "", modbus::unknown_function)
            .with_bad_frames(),
    ]
}

/// Judges the line at its present baud rate. No register changes the baud rate, so the procedure is
/// one run for each.
async fn baud_rate(probe: &mut Probe) -> Judged {
    let base = Layout::of(probe).await?.chain.base;
    let pdu = Request::Read(Span::new(
        Table::Holding,
        base.saturating_add(4).min(u16::MAX - LONG_READ),
        LONG_READ - 4,
    ))
    .encode();
    let mut lost = Vec::new();
    for _ in 0..LONG_READS {
        let index = probe.ask(probe.unit, &pdu).await?;
        lost.extend(probe.log()[index].reply.is_none().then_some(index));
        if lost.len() > 1 {
            probe.prove_alive().await?;
            return Ok(probe.report([Finding::new(
                format!("at most one of {LONG_READS} long replies lost"),
                "two lost",
            )
            .shown_by(lost)]));
        }
    }
    Ok(match probe.endpoint() {
        Endpoint::Serial(serial) => Outcome::done().noting(format!("{} baud only", serial.baud)),
        _ => Outcome::done().noting("at the baud rate of the line behind the gateway"),
    })
}
