//! Turns the signals that would end the process into a request to wind up.

use tokio::sync::watch;

use crate::error::Error;

#[derive(Clone)]
pub struct Interrupt(watch::Receiver<bool>);

impl Interrupt {
    /// From here on no signal that can be caught ends the process, so none cuts a restore short.
    pub fn on_signals() -> Result<Self, Error> {
        let (sender, receiver) = watch::channel(false);
        listen(&sender).map_err(|error| Error::cannot("listen for signals", error))?;
        Ok(Self(receiver))
    }

    /// With the function that brings it about.
    pub fn on_call() -> (Self, impl Fn()) {
        let (sender, receiver) = watch::channel(false);
        (Self(receiver), move || {
            sender.send_replace(true);
        })
    }

    pub fn never() -> Self {
        Self(watch::channel(false).1)
    }

    pub fn has_come(&self) -> bool {
        *self.0.borrow()
    }

    /// `None` if the interrupt comes first.
    pub async fn unless<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut receiver = self.0.clone();
        tokio::select! {
            biased;
            Ok(_) = receiver.wait_for(|&come| come) => None,
            result = work => Some(result),
        }
    }
}

#[cfg(unix)]
fn listen(sender: &watch::Sender<bool>) -> std::io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let hangup = (!runs_under_nohup()).then(SignalKind::hangup);
    for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::quit()]
        .into_iter()
        .chain(hangup)
    {
        let mut signals = signal(kind)?;
        let sender = sender.clone();
        tokio::spawn(async move { sender.send_replace(signals.recv().await.is_some()) });
    }
    Ok(())
}

/// Linux lists the ignored signals as a hex mask, with the hangup in its lowest bit.
#[cfg(unix)]
fn runs_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask & 1 == 1)
}

#[cfg(not(unix))]
fn listen(sender: &watch::Sender<bool>) -> std::io::Result<()> {
    let sender = sender.clone();
    tokio::spawn(async move { sender.send_replace(tokio::signal::ctrl_c().await.is_ok()) });
    Ok(())
}
