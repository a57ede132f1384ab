//! Ctrl-C, SIGTERM and SIGHUP. The first asks for an orderly stop, and a later one ends the process.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};

/// `timeout` and a closing terminal signal twice at once, and mean it once.
const SAME_REQUEST_WITHIN: Duration = Duration::from_secs(1);

static RECEIVED: OnceLock<(u8, Instant)> = OnceLock::new();

/// Handles the signals from now on. The first shows in [`received`].
pub fn watch() -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let hangup = Some(SignalKind::hangup()).filter(|&kind| !is_ignored(kind));
    for kind in [SignalKind::interrupt(), SignalKind::terminate()].into_iter().chain(hangup) {
        let (mut signals, number) =
            (runtime.block_on(async { signal(kind) })?, kind.as_raw_value());
        runtime.spawn(async move {
            while signals.recv().await.is_some() {
                let (_, first) = RECEIVED.get_or_init(|| (number as u8, Instant::now()));
                if first.elapsed() > SAME_REQUEST_WITHIN {
                    std::process::exit(128 + number);
                }
            }
        });
    }
    std::thread::Builder::new()
        .spawn(move || runtime.block_on(std::future::pending::<()>()))
        .map(drop)
}

/// The number of the signal that asked for a stop, if one has.
pub fn received() -> Option<u8> {
    RECEIVED.get().map(|&(number, _)| number)
}

/// Whether the process was started to ignore `kind`, as under `nohup`. Where that cannot be told,
/// the signal is best left as it is.
fn is_ignored(kind: SignalKind) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (kind.as_raw_value() - 1) & 1 == 1)
}
