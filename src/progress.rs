//! Progress of a run: a bar on a terminal, and a log line now and then elsewhere.

use std::sync::Arc;
use std::time::Duration;

use indicatif::{HumanDuration, ProgressStyle};
use ocdl_coordinator::Hub;
use ocdl_proto::Status;

use crate::logging;

const DRAW_EVERY: Duration = Duration::from_millis(200);
const FIRST_LINE_AFTER: Duration = Duration::from_secs(1);
const LINE_EVERY: Duration = Duration::from_secs(10);

/// Shows the progress of `hub`'s run until `work` completes.
pub async fn during<T>(hub: Arc<Hub>, work: impl Future<Output = T>) -> T {
    let display = tokio::spawn(show(hub));
    let result = work.await;
    display.abort();
    logging::bar().inspect(|bar| bar.finish_and_clear());
    result
}

async fn show(hub: Arc<Hub>) {
    if let Some(bar) = logging::bar() {
        bar.set_style(
            ProgressStyle::with_template("{bar:20} {wide_msg}").expect("a valid template"),
        );
        loop {
            let status = hub.status();
            bar.set_length(status.total_samples);
            bar.set_position(status.samples);
            bar.set_message(summary(&status));
            tokio::time::sleep(DRAW_EVERY).await;
        }
    }
    tokio::time::sleep(FIRST_LINE_AFTER).await;
    loop {
        tracing::info!("{}", summary(&hub.status()));
        tokio::time::sleep(LINE_EVERY).await;
    }
}

/// One line on how a run is going.
pub fn summary(status: &Status) -> String {
    let training = status.state == "training";
    let left = status.seconds_left.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let parts = [
        Some(format!("{}/{} samples", status.samples, status.total_samples)),
        (training && status.workers == 0).then(|| "waiting for workers".into()),
        (training && status.workers > 0).then(|| format!("{:.1}/s", status.samples_per_second)),
        left.filter(|_| training).map(|left| format!("{:#} left", HumanDuration(left))),
        (!training).then(|| format!("{:.1} s", status.seconds)),
        status.functional.map(|value| format!("functional {value:.3}")),
        status.test_functional.map(|value| format!("test {value:.3}")),
        (status.skipped > 0).then(|| format!("{} files skipped", status.skipped)),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// A few words on whether more samples would help.
pub fn settling(status: &Status) -> String {
    match (status.settled_at, status.movement) {
        (Some(samples), _) => format!("settled after {samples} samples, so more gain little"),
        (None, Some(_)) => "not settled, so more samples may help".into(),
        (None, None) => "too early to tell whether it has settled".into(),
    }
}
