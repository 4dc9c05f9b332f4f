//! `--trace`: each frame in words and in hex.

use std::io::Write;
use std::time::Duration;

use super::counterexample::Evidence;
use crate::model::Exchange;

/// What a link does with each exchange that has ended, if it is traced.
pub fn tracer(is_traced: bool) -> Option<fn(&Exchange)> {
    is_traced.then_some(|exchange| drop(writeln!(anstream::stderr(), "{}", lines(exchange))))
}

fn lines(exchange: &Exchange) -> String {
    let Evidence { sent, request, got, reply, .. } = Evidence::of(exchange, Duration::ZERO);
    let [start, end] = [exchange.at.start, exchange.at.end].map(|time| time.as_secs_f64());
    let unit = exchange.unit().map(|unit| format!("unit {unit}, ")).unwrap_or_default();
    let reply = reply.map(|bytes| format!(": {bytes}")).unwrap_or_default();
    format!("{start:9.3} > {unit}{sent}: {request}\n{end:9.3} < {got}{reply}")
}
