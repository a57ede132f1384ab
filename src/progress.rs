//! Progress of indexing and of a run: a bar on a terminal, and a log line now and then elsewhere.

use std::sync::Arc;
use std::time::Duration;

use indicatif::{HumanDuration, ProgressStyle};
use ocdl_coordinator::Hub;
use ocdl_data::{Indexed, Progress};
use ocdl_proto::Status;
use tokio::task::JoinSet;

use crate::logging;

const BAR_STEPS: u64 = 1000;
const DRAW_EVERY: Duration = Duration::from_millis(200);
const FIRST_LINE_AFTER: Duration = Duration::from_secs(1);
const LINE_EVERY: Duration = Duration::from_secs(10);

/// How much of some work is done, from 0 to 1, and a line about it.
type Stage = (f64, String);

/// Shows the progress of `hub`'s run until `work` completes.
pub async fn during<T>(hub: Arc<Hub>, work: impl Future<Output = T>) -> T {
    let stage = move || {
        let status = hub.status();
        Some((status.samples as f64 / status.total_samples as f64, summary(&status)))
    };
    showing(stage, work).await
}

/// Shows the `progress` of any indexing that `work` does.
pub async fn while_indexing<T>(progress: Progress, work: impl Future<Output = T>) -> T {
    let stage = move || {
        let Indexed { files, share, images, .. } = progress.now()?;
        Some((share, format!("indexing {files} files: {:.0} %, {images} images", 100.0 * share)))
    };
    showing(stage, work).await
}

async fn showing<T>(
    stage: impl Fn() -> Option<Stage> + Send + 'static,
    work: impl Future<Output = T>,
) -> T {
    let mut display = JoinSet::new();
    display.spawn(show(stage));
    let result = work.await;
    display.shutdown().await;
    logging::bar().inspect(|bar| bar.finish_and_clear());
    result
}

async fn show(stage: impl Fn() -> Option<Stage>) {
    if let Some(bar) = logging::bar() {
        let style = ProgressStyle::with_template("{bar:20} {wide_msg}").expect("a valid template");
        loop {
            if let Some((share, line)) = stage() {
                bar.set_style(style.clone());
                bar.set_length(BAR_STEPS);
                if bar.is_finished() {
                    bar.reset();
                }
                bar.set_position((share * BAR_STEPS as f64) as u64);
                bar.set_message(line);
            }
            tokio::time::sleep(DRAW_EVERY).await;
        }
    }
    tokio::time::sleep(FIRST_LINE_AFTER).await;
    loop {
        stage().inspect(|(_, line)| tracing::info!("{line}"));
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
