//! Serves a simulated device over TCP or on a serial port.

use std::future::poll_fn;
use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::connection::Stream;
use super::conversation::Conversation;
use super::server::Server;

pub async fn accept_forever(server: Server, listener: TcpListener) {
    loop {
        match listener.accept().await {
            Ok((mut stream, _)) => {
                let _ = stream.set_nodelay(true);
                let conversation = Conversation::open(server.clone());
                // A broken socket ends this client and no other.
                tokio::spawn(async move { converse(conversation, &mut stream).await });
            }
            // Most likely out of file descriptors, until some client leaves.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

/// A port has no connections to tell apart, and outlasts whoever is at the other end.
pub async fn serve_port(server: Server, mut port: impl Stream) {
    loop {
        let _ = converse(Conversation::on_a_port(server.clone()), &mut port).await;
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

async fn converse(mut conversation: Conversation, stream: &mut impl Stream) -> io::Result<()> {
    let mut segment = [0; 1024];
    loop {
        let has_room = conversation.has_room();
        tokio::select! {
            biased;
            reply = poll_fn(|context| conversation.poll_reply(context).map(|reply| reply.map(std::mem::take))) => match reply {
                Some(bytes) => stream.write_all(&bytes).await?,
                None => return Ok(()),
            },
            size = stream.read(&mut segment), if has_room => match size? {
                0 => return Ok(()),
                size => conversation.hear(&segment[..size]),
            },
        }
    }
}
