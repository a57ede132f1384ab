//! Images and run folders in S3.

use crate::support::{Cloud, Coordinator, Kind, SMALL, Scratch, json_lines, png, under_both_kinds};

under_both_kinds!(
    a_run_from_and_to_a_bucket_resumes_and_equals_a_local_one,
    a_worker_with_wrong_credentials_causes_retries_and_no_skips,
);

fn a_run_from_and_to_a_bucket_resumes_and_equals_a_local_one(kind: Kind) {
    let mut scratch = Scratch::new();
    let query = if cfg!(windows) { "x+y&z.png" } else { "x+y&z?.png" };
    for (seed, name) in
        (20..).zip(["a b/é.png", "100%.png", "50%25.png", "[1]#2.png", "scan#123", query])
    {
        scratch.write(&format!("data/{name}"), png(seed));
    }
    std::fs::create_dir(scratch.path("runs")).unwrap();
    let _s3 = Cloud::s3(&mut scratch);
    for samples in [20, 40] {
        scratch.run(&format!(
            "train s3://data --out s3://runs/first {SMALL} {kind} --samples {samples}"
        ));
    }
    let record = scratch.json("runs/first/run.json");
    assert_eq!([&record["images"], &record["skipped"]], [16, 0]);
    assert!(
        scratch.dictionary("runs/first") == scratch.local(&format!("{SMALL} {kind} --samples 40"))
    );
    let scored = scratch.run("eval s3://runs/first s3://data/100%.png --json").stdout;
    assert_eq!(json_lines(&scored)[0]["images"][0]["key"], "100%.png");
}

#[test]
fn each_way_of_missing_a_bucket_has_its_own_error() {
    let mut scratch = Scratch::new();
    for scheme in ["s3", "gs", "az"] {
        scratch.refuses(
            &format!("train {scheme}://data --out run"),
            2,
            &["no credentials", "--credentials"],
        );
    }
    let _s3 = Cloud::s3(&mut scratch);
    scratch.refuses(
        "train s3://absent/images --out run",
        2,
        &["s3://absent/images", "no such bucket"],
    );
    scratch.refuses("train s3://data/absent --out run", 2, &["s3://data/absent", "no images"]);
    scratch.set("AWS_SECRET_ACCESS_KEY", "wrong");
    scratch.refuses("train s3://data --out run", 2, &["access denied"]);
    assert!(!scratch.path("run").exists());
}

fn a_worker_with_wrong_credentials_causes_retries_and_no_skips(kind: Kind) {
    let (mut scratch, mut elsewhere) = (Scratch::new(), Scratch::new());
    let _s3 = Cloud::s3(&mut scratch);
    elsewhere.variables = scratch.variables.clone();
    elsewhere.set("AWS_SECRET_ACCESS_KEY", "mistaken-secret");
    let flags = format!("{SMALL} {kind} --samples 40");
    let mut coordinator = Coordinator::start(&scratch, &format!("s3://data --out run {flags}"));
    let denied =
        elsewhere.spawn(&format!("worker --coordinator {} --name denied", coordinator.address));
    assert!(coordinator.process.logs("failure on denied").contains("access denied"));
    let sound = coordinator.worker("");
    let log = coordinator.finish([denied, sound]).stderr;
    assert!(!log.contains("mistaken-secret") && !log.contains(Cloud::SECRET));
    assert_eq!(scratch.json("run/run.json")["skipped"], 0);
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}
