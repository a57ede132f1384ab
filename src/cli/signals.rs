//! Ctrl-C, SIGTERM and SIGHUP. The first asks for an orderly stop, and a later one ends the process.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// `timeout` and a closing terminal signal twice at once, and mean it once.
const SAME_REQUEST_WITHIN: Duration = Duration::from_secs(1);

static RECEIVED: OnceLock<(u8, Instant)> = OnceLock::new();

/// Handles the signals from now on. The first shows in [`received`].
pub fn watch() -> std::io::Result<()> {
    ocdl_platform::on_stop_signal(|number| {
        let (_, first) = RECEIVED.get_or_init(|| (number, Instant::now()));
        if first.elapsed() > SAME_REQUEST_WITHIN {
            std::process::exit(128 + i32::from(number));
        }
    })
}

/// The number of the signal that asked for a stop, if one has.
pub fn received() -> Option<u8> {
    RECEIVED.get().map(|&(number, _)| number)
}
