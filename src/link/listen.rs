//! Serves a simulated device over TCP or on a serial port.

use std::future::poll_fn;
use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::connection::Stream;
use super::conversation::Conversation;
use super::server::Server;
use super::tap::{Tap, Tapped};
use super::target::MODBUS_PORT;
use crate::capture::Side;

pub async fn accept_forever(server: Server, listener: TcpListener, tap: Option<Tap>) {
    loop {
        match listener.accept().await {
            Ok((mut stream, client)) => {
                let tapped =
                    tap.as_ref().and_then(|tap| tap.open(client, stream.local_addr().ok()?));
                let _ = stream.set_nodelay(true);
                let conversation = Conversation::open(server.clone());
                // A broken socket ends this client and no other.
                tokio::spawn(async move { converse(conversation, &mut stream, tapped).await });
            }
            // Most likely out of file descriptors, until some client leaves.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

/// Serves a serial port. A port has no connections to tell apart, and outlasts whoever is at the
/// other end.
pub async fn serve_port(server: Server, mut port: impl Stream, tap: Option<Tap>) {
    let [client, device] =
        [(1, 20_000), (2, MODBUS_PORT)].map(|(host, port)| ([127, 0, 0, host], port).into());
    loop {
        let tapped = tap.as_ref().and_then(|tap| tap.open(client, device));
        let _ = converse(Conversation::on_a_port(server.clone()), &mut port, tapped).await;
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

async fn converse(
    mut conversation: Conversation,
    stream: &mut impl Stream,
    mut tapped: Option<Tapped>,
) -> io::Result<()> {
    let mut segment = [0; 1024];
    loop {
        let has_room = conversation.has_room();
        tokio::select! {
            biased;
            reply = poll_fn(|context| conversation.poll_reply(context).map(|reply| reply.map(std::mem::take))) => match reply {
                Some(bytes) => {
                    tapped.iter_mut().for_each(|tapped| tapped.note(Side::Server, &bytes));
                    stream.write_all(&bytes).await?
                }
                None => {
                    tapped.iter_mut().for_each(|tapped| tapped.closed_by = Side::Server);
                    return Ok(());
                }
            },
            size = stream.read(&mut segment), if has_room => match size? {
                0 => return Ok(()),
                size => {
                    tapped.iter_mut().for_each(|tapped| tapped.note(Side::Client, &segment[..size]));
                    conversation.hear(&segment[..size])
                }
            },
        }
    }
}
