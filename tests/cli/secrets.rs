//! Secrets in the wrong place, and variables that cannot be used. No message repeats either.

use crate::support::{Cloud, Provider, Scratch};

const SECRET: &str = "hunter2";

#[track_caller]
fn assert_refused_in_silence(scratch: &Scratch, call: &str, code: i32, words: &str) {
    let finished = scratch.spawn(call).exits(code);
    let output = finished.stdout + &finished.stderr;
    assert!(output.contains(words) && !output.contains(SECRET), "{call}: {output}");
}

#[test]
fn a_secret_in_a_url_is_never_repeated() {
    let mut scratch = Scratch::new();
    let _azure = Cloud::serve(Provider::Azure, &mut scratch);
    for url in [
        "s3://key:hunter2/x@bucket/images",
        "az://data/runs?sv=1&sig=hunter2",
        "https://127.0.0.1:9/images?sig=hunter2",
    ] {
        scratch.write("flags.toml", format!("out = '{url}'"));
        scratch.write("keys.toml", format!("'{url}' = 1"));
        for call in [
            &format!("train {url} --out run"),
            &format!("train data --out {url}"),
            &format!("train data --out run {url}"),
            &format!("train data --out run --samples {url}"),
            &format!("train data --out run --manifest {url}"),
            &format!("train data --config {url}"),
            &format!("worker --coordinator 127.0.0.1:9 --token-file {url}"),
            "train data --config flags.toml",
            "train data --config keys.toml",
            url,
        ] {
            assert_refused_in_silence(&scratch, call, 2, "***");
        }
    }
    let status = "status --coordinator http://";
    assert_refused_in_silence(&scratch, &format!("{status}me:hunter2@127.0.0.1:9"), 2, "HOST:PORT");
    let worker = "worker --give-up-after 100ms --coordinator http://127.0.0.1:9/hunter2?t=hunter2";
    assert_refused_in_silence(&scratch, worker, 1, "no coordinator at http://127.0.0.1:9 ");
}
