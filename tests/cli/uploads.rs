//! Writes that fail half way leave nothing behind.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use ndarray::Array3;

use crate::support::{Cloud, Fault, Provider, SMALL, Scratch, eventually};

/// It gives a result of two parts.
const DENOISE: &str = "denoise run large --sigma 0 --store-timeout 0 --out";

fn with_large_image() -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run {SMALL} --samples 4"));
    scratch.write_floats("large/large.npy", &Array3::zeros((1500, 1500, 1)));
    std::fs::create_dir(scratch.path("out")).unwrap();
    scratch
}

/// Has the requests with this `method` and `word` meet a `fault`. Counts the uploads that are begun,
/// and those that are aborted.
fn count_uploads(
    cloud: &Cloud,
    (method, word): (&'static str, &'static str),
    fault: Fault,
) -> Arc<[AtomicU32; 2]> {
    let counts = Arc::<[AtomicU32; 2]>::default();
    let counted = counts.clone();
    cloud.inject(move |asked, path| {
        counted[0].fetch_add((asked == "POST" && path.contains("uploads")).into(), SeqCst);
        counted[1].fetch_add((asked == "DELETE" && path.contains("uploadId")).into(), SeqCst);
        (asked == method && path.contains(word)).then(|| fault.clone())
    });
    counts
}

#[test]
fn an_upload_that_fails_is_aborted() {
    for provider in [Provider::S3, Provider::Gcs] {
        for request in [("PUT", "partNumber=1"), ("PUT", "partNumber=2"), ("POST", "uploadId")] {
            let mut scratch = with_large_image();
            let cloud = Cloud::serve(provider, &mut scratch);
            let counts = count_uploads(&cloud, request, Fault::error(400, "InvalidPart", ""));
            let log = scratch.spawn(&format!("{DENOISE} {provider}out/clean")).exits(1).stderr;
            let [begun, aborted] = [0, 1].map(|index| counts[index].load(SeqCst));
            assert!(begun > 0 && aborted == begun && log.contains("InvalidPart"), "{log}");
        }
    }
}

#[test]
#[cfg_attr(windows, ignore = "needs the signals of Unix")]
fn an_upload_that_is_stopped_is_aborted() {
    for (request, seconds) in
        [(("POST", "uploads"), 2), (("PUT", "partNumber=2"), 3600), (("POST", "uploadId"), 3600)]
    {
        let mut scratch = with_large_image();
        let s3 = Cloud::s3(&mut scratch);
        let counts = count_uploads(&s3, request, Fault::Delay(Duration::from_secs(seconds)));
        let mut process = scratch.spawn(&format!("{DENOISE} s3://out/clean"));
        eventually("the slow request", || (s3.refused() > 0).then_some(()));
        process.signal("TERM");
        process.exits(143);
        // Another has been begun and aborted before the work, to try the store out.
        let begun = if request.1 == "uploads" { 1 } else { 2 };
        assert_eq!([0, 1].map(|index| counts[index].load(SeqCst)), [begun; 2], "{request:?}");
    }
}

/// Makes a `call` that runs out of room, since no file may have more than so many `blocks`.
#[track_caller]
fn without_room(scratch: &Scratch, blocks: u32, call: &str) {
    let log = scratch.spawn_under(&format!("ulimit -f {blocks}; exec"), call).exits(1).stderr;
    assert!(log.lines().last().unwrap().contains("there is no room"), "{log}");
    assert!(!log.contains("trying again") && !log.contains("skipped"), "{log}");
    let halves: Vec<_> = scratch.files(".").into_keys().filter(|name| name.contains('#')).collect();
    assert!(halves.is_empty(), "{halves:?}");
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn results_without_room_end_the_command_at_once() {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run {SMALL} --samples 4"));
    without_room(&scratch, 8, "encode run data/0.png --out codes.npz");
    without_room(&scratch, 8, "encode run data --out codes");
    without_room(&scratch, 8, "denoise run data --sigma 0.1 --format npy --out clean");
    assert!(scratch.files("codes").is_empty() && !scratch.path("codes.npz").exists());
    scratch.run("encode run data --out codes");
    assert_eq!(scratch.files("codes").len(), 10);
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn a_run_without_room_ends_at_once_and_resumes() {
    let scratch = Scratch::new();
    without_room(&scratch, 2, &format!("train data --out run {SMALL} --samples 1000000000"));
    scratch.run(&format!("train data --out run {SMALL} --samples 20"));
    assert!(scratch.dictionary("run") == scratch.local(&format!("{SMALL} --samples 20")));
}

#[test]
fn a_bucket_that_fills_up_ends_an_endless_run() {
    for (status, code) in [(403, "QuotaExceeded"), (507, "InsufficientStorage")] {
        let mut scratch = Scratch::new();
        std::fs::create_dir(scratch.path("runs")).unwrap();
        let s3 = Cloud::s3(&mut scratch);
        let flags = format!("{SMALL} --samples 1000000000 --checkpoint-every 50ms");
        let process = scratch.spawn(&format!("train data --out s3://runs/a {flags}"));
        eventually("a checkpoint", || scratch.path("runs/a/run.json").exists().then_some(()));
        s3.inject(move |method, _| (method == "PUT").then(|| Fault::error(status, code, "")));
        assert!(process.exits(1).stderr.lines().last().unwrap().contains("there is no room"));
    }
}
