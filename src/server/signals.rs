//! The signals that tell a sidecar to stop.

use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::Instant;

use crate::diagnostic::Diagnostic;

/// A launcher passes on a Ctrl-C that the sidecar has had from the terminal already. That is no second signal.
const SIGNAL_ECHO: Duration = Duration::from_millis(250);

pub(super) struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn new() -> Result<Self, Diagnostic> {
        Ok(Self { terminate: listen_for(SignalKind::terminate())?, interrupt: listen_for(SignalKind::interrupt())? })
    }

    pub async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }

    pub async fn stop_again(&mut self) {
        let first = Instant::now();
        loop {
            self.stop().await;
            if first.elapsed() > SIGNAL_ECHO {
                return;
            }
        }
    }
}

pub(super) fn listen_for(kind: SignalKind) -> Result<Signal, Diagnostic> {
    signal(kind).map_err(|error| Diagnostic::error(format!("cannot listen for signals: {error}")))
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn an_echo_of_the_first_signal_is_no_second_one() {
        let listen = || listen_for(SignalKind::user_defined1()).unwrap();
        let (mut signals, mut witness) = (Signals { terminate: listen(), interrupt: listen() }, listen());
        let mut again = std::pin::pin!(signals.stop_again());
        assert!(again.as_mut().now_or_never().is_none());
        for (pause, counts) in [(Duration::from_millis(100), false), (Duration::from_secs(1), true)] {
            tokio::time::advance(pause).await;
            let command = format!("kill -USR1 {}", std::process::id());
            assert!(std::process::Command::new("sh").args(["-c", &command]).status().unwrap().success());
            witness.recv().await;
            assert_eq!(again.as_mut().now_or_never().is_some(), counts);
        }
    }
}
