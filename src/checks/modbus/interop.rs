//! Reads the device through tokio-modbus, as an integrator's own code would.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_modbus::client::{Client, tcp};
use tokio_modbus::{Request, Response, Slave};

use super::discovery::readable;
use super::{TCP_GUIDE, must};
use crate::checks::check::Check;
use crate::link::LinkError;
use crate::model::Finding;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::wire::{MAX_FRAME_SIZE, Span, Table};

const ATTEMPTS: usize = 3;

pub fn check() -> Check {
    let requirement = "An independent client, tokio-modbus, can read the device.";
    must("interop", requirement, (TCP_GUIDE, "4.4.1"), interop)
}

async fn interop(probe: &mut Probe) -> Judged {
    'tables: for span in readable(probe).await? {
        let mut failures = Vec::new();
        for _ in 0..ATTEMPTS * 2 {
            match read_through_peer(probe, span).await? {
                Some(None) => continue 'tables,
                Some(Some(finding)) => failures.push(finding),
                None => probe.prove_alive().await?,
            }
            if failures.len() == ATTEMPTS {
                probe.report(failures.pop());
                continue 'tables;
            }
        }
        return Err(Stop::inconclusive("the device was busy or silent each time"));
    }
    Ok(Outcome::done())
}

/// Reads with another Modbus client. That talks to a pipe, and its bytes cross our guarded link.
/// `None` if no reply came to judge.
async fn read_through_peer(probe: &mut Probe, span: Span) -> Result<Option<Option<Finding>>, Stop> {
    let (peer_end, mut our_end) = tokio::io::duplex(16 * MAX_FRAME_SIZE);
    let mut client = tcp::attach_slave(peer_end, Slave(probe.unit));
    let request = match span.table {
        Table::Holding => Request::ReadHoldingRegisters(span.address, span.quantity),
        Table::Input => Request::ReadInputRegisters(span.address, span.quantity),
        Table::Coil => Request::ReadCoils(span.address, span.quantity),
        Table::Discrete => Request::ReadDiscreteInputs(span.address, span.quantity),
    };
    let relayer = &mut *probe;
    let relay = async move {
        let mut frame = vec![0; MAX_FRAME_SIZE];
        let size = our_end.read(&mut frame).await.unwrap_or_default();
        frame.truncate(size);
        let index = relayer.send(frame).await?;
        // Dropping our end then tells the peer that nothing more will come.
        let _ = our_end.write_all(relayer.log()[index].reply.as_deref().unwrap_or_default()).await;
        Ok(index)
    };
    let (decoded, index) = match tokio::join!(client.call(request), relay) {
        (_, Err(LinkError::Connect(_))) => return Ok(None),
        (decoded, index) => (decoded, index?),
    };
    let exchange = &probe.log()[index];
    let wanted = usize::from(span.quantity);
    let problem = match decoded {
        _ if exchange.reply.is_none() || exchange.is_transient() => return Ok(None),
        Ok(Ok(Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words)))
            if words.len() == wanted =>
        {
            return Ok(Some(None));
        }
        Ok(Ok(Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits)))
            if bits.len() >= wanted =>
        {
            return Ok(Some(None));
        }
        Ok(Ok(_)) => "another number of values".into(),
        Ok(Err(exception)) => exception.to_string(),
        Err(error) => error.to_string(),
    };
    let finding =
        Finding::new(format!("the values of {span}"), format!("tokio-modbus reports: {problem}"));
    Ok(Some(Some(finding.at_address(span.address).shown_by([index]))))
}
