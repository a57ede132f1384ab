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

#[test]
fn a_variable_that_cannot_be_used_is_named_and_not_repeated() {
    use Provider::{Azure, Gcs, S3};
    for (provider, name, value) in [
        (S3, "AWS_ENDPOINT_URL", "127.0.0.1:9"),
        (S3, "AWS_ENDPOINT_URL", "localhost:9/hunter2"),
        (S3, "AWS_ENDPOINT_URL", "http://127.0.0.1:99999"),
        (S3, "AWS_ENDPOINT_URL", "http://127.0.0.1:9/a hunter2"),
        (S3, "AWS_ENDPOINT_URL", "http://me:hunter2@127.0.0.1:9"),
        (S3, "AWS_ACCESS_KEY_ID", "a\nhunter2"),
        (S3, "AWS_SESSION_TOKEN", "a\r\nhunter2"),
        (S3, "AWS_REGION", "us hunter2"),
        (Gcs, "GOOGLE_BASE_URL", "127.0.0.1:9"),
        (Gcs, "GOOGLE_BEARER_TOKEN", "a\nhunter2"),
        (Azure, "AZURE_STORAGE_ENDPOINT", "localhost:9"),
        (Azure, "AZURE_STORAGE_ENDPOINT", "127.0.0.1:9/?sig=hunter2"),
        (Azure, "AZURE_STORAGE_ACCOUNT_NAME", "a\nhunter2"),
        (Azure, "AZURE_STORAGE_TOKEN", "a\nhunter2"),
    ] {
        let mut scratch = Scratch::new();
        let _cloud = Cloud::serve(provider, &mut scratch);
        scratch.set(name, value);
        assert_refused_in_silence(&scratch, &format!("inspect {provider}data"), 2, name);
    }
}

#[test]
fn a_google_key_that_does_not_parse_is_not_repeated() {
    for (name, value) in [
        ("GOOGLE_SERVICE_ACCOUNT_KEY", r#""{\"private_key\": \"hunter2\"}""#),
        ("GOOGLE_APPLICATION_CREDENTIALS", r#"{"private_key": "hunter2"}"#),
        ("GOOGLE_APPLICATION_CREDENTIALS", "quoted.json"),
    ] {
        let mut scratch = Scratch::new();
        scratch.write("quoted.json", r#""hunter2""#);
        scratch.set("GOOGLE_BASE_URL", "http://127.0.0.1:9");
        scratch.set(name, value);
        assert_refused_in_silence(&scratch, "inspect gs://data", 2, name);
    }
}

#[test]
fn a_proxys_password_is_not_repeated() {
    for name in ["AWS_PROXY_URL", "HTTP_PROXY"] {
        let mut scratch = Scratch::new();
        let _s3 = Cloud::s3(&mut scratch);
        scratch.set(name, "http://me:hunter2@127.0.0.1:9");
        assert_refused_in_silence(&scratch, "inspect s3://data --store-timeout 0", 1, "s3://data");
    }
}
