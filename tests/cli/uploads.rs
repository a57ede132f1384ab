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
        assert_eq!([0, 1].map(|index| counts[index].load(SeqCst)), [1, 1], "{request:?}");
    }
}
