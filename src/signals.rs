//! Ctrl-C and SIGTERM. The first asks for an orderly stop, and the second ends the process.

use std::sync::OnceLock;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

static RECEIVED: OnceLock<u8> = OnceLock::new();

/// Handles the two signals from now on. The token fires at the first.
pub fn watch() -> std::io::Result<CancellationToken> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let stop = CancellationToken::new();
    let trigger = stop.clone();
    tokio::spawn(async move {
        loop {
            let kind = tokio::select! {
                _ = interrupt.recv() => SignalKind::interrupt(),
                _ = terminate.recv() => SignalKind::terminate(),
            };
            if RECEIVED.set(kind.as_raw_value() as u8).is_err() {
                std::process::exit(128 + kind.as_raw_value());
            }
            trigger.cancel();
        }
    });
    Ok(stop)
}

/// The number of the signal that asked for a stop, if one has.
pub fn received() -> Option<u8> {
    RECEIVED.get().copied()
}
