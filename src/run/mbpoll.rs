//! A finding's requests as mbpoll commands, for someone who has no regcheck.

use itertools::Itertools;

use super::story::{Told, story};
use crate::link::Endpoint;
use crate::model::{Exchange, Finding};
use crate::probe::Probe;
use crate::wire::{Request, Table, function, reach};

/// The most that mbpoll reads in one request.
const MOST_VALUES: u16 = 125;

/// The lines of a shell script. It is empty where mbpoll cannot send the same requests.
pub fn commands(probe: &Probe, finding: &Finding) -> Vec<String> {
    let (mode, device) = match probe.endpoint() {
        endpoint if !endpoint.is_rtu() => ("-m tcp -p \"${PORT:-502}\"".to_owned(), "\"$HOST\""),
        Endpoint::Serial(serial) => {
            (format!("-m rtu -b {} -P \"${{PARITY:-none}}\"", serial.baud), "\"$PORT\"")
        }
        _ => ("-m rtu -b \"$BAUD\" -P \"${PARITY:-none}\"".to_owned(), "\"$PORT\""),
    };
    let Some(story) = story(probe, finding) else { return Vec::new() };
    let lines = |Told { pause, exchange }: &Told<'_>| {
        let sleep = (!pause.is_zero()).then(|| format!("sleep {:.1}", pause.as_secs_f64()));
        let (options, values) = request(probe, exchange)?;
        let command =
            format!("mbpoll {mode} -a {} -0 -1 {options} {device}{values}", exchange.unit()?);
        Some(sleep.into_iter().chain([command]).collect_vec())
    };
    let Some(lines) = story.iter().map(lines).collect::<Option<Vec<_>>>() else {
        return Vec::new();
    };
    let warning =
        "# These commands write with no guard, and put nothing back. Use them on a bench.";
    let warning = story.iter().any(|it| it.exchange.is_write()).then(|| warning.to_owned());
    let place = finding.address.map(|address| format!(" at {address}")).unwrap_or_default();
    let result = format!("# Required{place}: {}. Seen: {}.", finding.expected, finding.actual);
    warning
        .into_iter()
        .chain(lines.concat())
        .chain([result.replace(crate::codec::is_steering, " ")])
        .collect()
}

/// The options for a request, and the values that follow the device.
fn request(probe: &Probe, exchange: &Exchange) -> Option<(String, String)> {
    let request = Request::parse(exchange.request_pdu()).ok()?;
    let span = request.span();
    let table = match span.table {
        Table::Holding => "4:hex",
        Table::Input => "3:hex",
        Table::Coil => "0",
        _ => "1",
    };
    let options = format!("-t {table} -r {}", span.address);
    if !request.is_write() {
        return (span.quantity <= MOST_VALUES)
            .then(|| (format!("{options} -c {}", span.quantity), String::new()));
    }
    let (_, data) = reach(exchange.request_pdu())?;
    let values = match request {
        Request::WriteCoil { on, .. } => format!(" {}", u8::from(on)),
        _ if span.table != Table::Holding => return None,
        // mbpoll writes one register by FC06.
        _ if span.quantity == 1 && !probe.profile.uses_function(function::WRITE_REGISTER) => {
            return None;
        }
        _ => data.chunks(2).map(|word| format!(" 0x{}", hex::encode_upper(word))).join(""),
    };
    Some((options, values))
}
