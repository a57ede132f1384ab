//! What holds on every store: a local disk, S3, GCS and Azure.

use std::time::Duration;

use ndarray::Array3;

use crate::support::{Cloud, Coordinator, Fault, Provider, SMALL, Scratch, json_lines, tar_of};

macro_rules! on_every_store {
    ($($test:ident),+ $(,)?) => {
        $(mod $test {
            on_every_store!(@ $test, local = None, s3 = Some(super::Provider::S3),
                gcs = Some(super::Provider::Gcs), azure = Some(super::Provider::Azure));
        })+
    };
    (@ $test:ident, $($name:ident = $provider:expr),+) => {
        $(#[test]
        fn $name() {
            super::$test(&super::Place::new($provider));
        })+
    };
}

on_every_store!(
    a_run_resumes_to_the_same_bytes_and_keeps_three_checkpoints,
    a_second_coordinator_fences_the_first,
    a_corpus_gives_the_same_results_and_goes_on_where_it_stopped,
    of_two_jobs_with_other_settings_one_gets_the_folder,
    a_large_result_goes_up_in_parts,
    a_listing_of_several_pages_is_whole,
);

/// The folders `data` and `out`, which are reached by putting `at` before their names.
struct Place {
    scratch: Scratch,
    cloud: Option<Cloud>,
    at: String,
}

impl Place {
    fn new(provider: Option<Provider>) -> Self {
        let mut scratch = Scratch::new();
        scratch.write("data/a b/é #1.tar", tar_of(20..24));
        std::fs::create_dir(scratch.path("out")).unwrap();
        scratch.run(&format!("train data --out run {SMALL} --samples 4"));
        let cloud = provider.map(|provider| Cloud::serve(provider, &mut scratch));
        Self {
            scratch,
            cloud,
            at: provider.map(|provider| provider.to_string()).unwrap_or_default(),
        }
    }
}

fn a_run_resumes_to_the_same_bytes_and_keeps_three_checkpoints(Place { scratch, at, .. }: &Place) {
    for samples in [8, 16, 40] {
        scratch.run(&format!("train {at}data --out {at}out/a {SMALL} --samples {samples}"));
    }
    assert!(scratch.dictionary("out/a") == scratch.local(&format!("{SMALL} --samples 40")));
    assert_eq!(scratch.json("out/a/run.json")["images"], 14);
    assert_eq!(scratch.checkpoints("out/a", ".ckpt").len(), 3);
}

fn a_second_coordinator_fences_the_first(Place { scratch, at, .. }: &Place) {
    let flags = format!("{at}data --out {at}out/a {SMALL} --samples 40");
    let (first, second) =
        (Coordinator::start(scratch, &flags), Coordinator::start(scratch, &flags));
    assert!(first.process.exits(1).stderr.contains("taken over"));
    let worker = second.worker("");
    second.finish([worker]);
    assert!(scratch.dictionary("out/a") == scratch.local(&format!("{SMALL} --samples 40")));
}

fn a_corpus_gives_the_same_results_and_goes_on_where_it_stopped(Place { scratch, at, .. }: &Place) {
    scratch.run("encode run data --out codes --iterations 1");
    scratch.run("decode run codes --out images");
    let encode = format!("encode run {at}data --out {at}out/codes --iterations 1");
    for shard in [0, 1].map(|shard| scratch.spawn(&format!("{encode} --shard {shard}/3"))) {
        shard.exits(0);
    }
    let log = scratch.run(&encode).stderr;
    assert!(!log.contains(" 0 written") && !log.contains(" 0 already"), "{log}");
    scratch.run(&format!("decode run {at}out/codes --out {at}out/images"));
    for folder in ["codes", "images"] {
        assert!(
            scratch.files(folder).len() == 14
                && scratch.files(folder) == scratch.files(&format!("out/{folder}"))
        );
    }
}

fn of_two_jobs_with_other_settings_one_gets_the_folder(Place { scratch, cloud, at }: &Place) {
    // Both then find the folder free.
    let slow = |method: &str, path: &str| {
        (method == "PUT" && path.contains(".ocdl.json"))
            .then_some(Fault::Delay(Duration::from_secs(1)))
    };
    cloud.iter().for_each(|cloud| cloud.inject(slow));
    let call = |lambda, out: &str| {
        format!("encode run {at}data --out {out} --iterations 1 --lambda {lambda}")
    };
    let lambdas = [0.05, 0.2];
    let rivals = lambdas.map(|lambda| scratch.spawn(&call(lambda, &format!("{at}out/codes"))));
    let codes = rivals.map(|mut rival| rival.code());
    assert!(codes == [0, 2] || codes == [2, 0], "{codes:?}");
    scratch.run(&call(lambdas[usize::from(codes[1] == 0)], "alone"));
    assert!(scratch.files("out/codes") == scratch.files("alone"));
}

fn a_large_result_goes_up_in_parts(Place { scratch, cloud, at }: &Place) {
    let whole = |method: &str, path: &str| {
        (method == "PUT" && path.ends_with("large.npy"))
            .then(|| Fault::error(400, "EntityTooLarge", ""))
    };
    cloud.iter().for_each(|cloud| cloud.inject(whole));
    let image = Array3::from_shape_fn((1500, 1500, 1), |(i, j, _)| (i * j % 251) as f32 / 256.0);
    scratch.write_floats("large/large.npy", &image);
    scratch.run(&format!("denoise run large --sigma 0 --out {at}out/clean"));
    assert!(scratch.read("out/clean/large.npy") == scratch.read("large/large.npy"));
}

fn a_listing_of_several_pages_is_whole(Place { scratch, at, .. }: &Place) {
    (0..1100).for_each(|index| scratch.write(&format!("data/5/{index}.txt"), "a label"));
    let summary = scratch.run(&format!("inspect {at}data")).stdout;
    assert!(summary.contains("14 images") && summary.contains("1100"), "{summary}");
}

#[test]
fn a_listing_gets_past_an_odd_key_or_says_that_it_cannot() {
    for provider in [Provider::Gcs, Provider::Azure] {
        let Place { scratch, cloud, at } = Place::new(Some(provider));
        let cloud = cloud.unwrap();
        cloud.adjust(|quirks| {
            (quirks.page, quirks.odd_keys) = (3, vec!["4//a.png".into(), "7//b.png".into()])
        });
        let lines = json_lines(&scratch.run(&format!("inspect {at}data --json")).stdout);
        let failed: Vec<_> = lines
            .iter()
            .filter(|line| line["error"].is_string())
            .map(|line| &line["key"])
            .collect();
        assert!(lines.len() == 16 && failed == ["4//a.png", "7//b.png"], "{lines:?}");
        if provider == Provider::Azure {
            cloud.adjust(|quirks| quirks.ignores_start = true);
            scratch.refuses(
                "inspect az://data",
                2,
                &["cannot list past the key 4//a.png", "--manifest"],
            );
        }
    }
}

#[test]
fn credentials_of_an_external_account_are_refused_by_name() {
    let mut scratch = Scratch::new();
    scratch.write("account.json", r#"{"type": "external_account"}"#);
    scratch.set("GOOGLE_APPLICATION_CREDENTIALS", "account.json");
    scratch.set("GOOGLE_BASE_URL", "http://127.0.0.1:9");
    scratch.refuses(
        "inspect gs://data",
        2,
        &["external_account are not supported", "GOOGLE_BEARER_TOKEN"],
    );
}
