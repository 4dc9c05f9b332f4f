//! Turns the signals that would end the process into a request to wind up.

use tokio::sync::watch;

use crate::error::Error;
use crate::platform::catch_stops;

#[derive(Clone)]
pub struct Interrupt(watch::Receiver<bool>);

impl Interrupt {
    /// An interrupt that comes with a signal. From here on no signal that can be caught ends the
    /// process, so none cuts a restore short.
    pub fn on_signals() -> Result<Self, Error> {
        let (interrupt, bring_about) = Self::on_call();
        catch_stops(bring_about).map_err(|error| Error::cannot("listen for signals", error))?;
        Ok(interrupt)
    }

    /// An interrupt, with the function that brings it about.
    pub fn on_call() -> (Self, impl Fn() + Clone + Send) {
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

    /// Does the work. `None` if the interrupt comes first.
    pub async fn unless<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut receiver = self.0.clone();
        tokio::select! {
            biased;
            Ok(_) = receiver.wait_for(|&come| come) => None,
            result = work => Some(result),
        }
    }
}
