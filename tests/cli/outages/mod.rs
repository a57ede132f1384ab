//! An outage is never a skip, in any command. Each test shows that its fault struck.

mod seeded;
mod shards;

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use crate::support::{Cloud, Fault, SMALL, Scratch, json_lines, png, tar_of};

const ENCODE: &str = "encode run s3://data --iterations 1 --out";

/// With a `run`, the tars `shards`, and an empty bucket `out`.
fn with_store() -> (Scratch, Cloud) {
    let mut scratch = Scratch::new();
    (0..4).for_each(|n| scratch.write(&format!("shards/{n}.tar"), tar_of(5 * n..5 * n + 5)));
    std::fs::create_dir(scratch.path("out")).unwrap();
    scratch.run(&format!("train data --out run {SMALL} --samples 4"));
    let cloud = Cloud::s3(&mut scratch);
    (scratch, cloud)
}

/// A rule that gives `fault` to the requests that `is_hit` picks, for so long from the first of them.
fn for_a_while(
    millis: u64,
    fault: Fault,
    is_hit: impl Fn(&str, &str) -> bool,
) -> impl Fn(&str, &str) -> Option<Fault> {
    let first = OnceLock::new();
    move |method, path| {
        let is_down = is_hit(method, path)
            && first.get_or_init(Instant::now).elapsed() < Duration::from_millis(millis);
        is_down.then(|| fault.clone())
    }
}

#[test]
fn a_moment_of_refusals_while_archives_are_indexed_drops_none() {
    let (scratch, cloud) = with_store();
    for status in [403, 404] {
        let (before, is_hit) = (cloud.refused(), |_: &str, path: &str| {
            path.ends_with(".tar") && !path.ends_with("0.tar")
        });
        cloud.inject(for_a_while(300, Fault::Reply(status, String::new()), is_hit));
        scratch.run(&format!("train s3://shards --out {status} {SMALL} --samples 4"));
        let record = scratch.json(&format!("{status}/run.json"));
        assert!(cloud.refused() > before && record["images"] == 20 && record["skipped"] == 0);
    }
}

#[test]
fn a_source_that_goes_away_stops_each_command_and_is_not_skipped() {
    let (mut scratch, cloud) = with_store();
    (10..60).for_each(|seed| scratch.write(&format!("data/{seed}.png"), png(seed)));
    scratch.set("OCDL_STORE_TIMEOUT", "500ms");
    for call in
        [&format!("{ENCODE} codes"), "eval run s3://data --iterations 1", "inspect s3://data"]
    {
        let reads = AtomicU32::new(0);
        cloud.inject(move |_, _| {
            (reads.fetch_add(1, SeqCst) > 30).then(|| Fault::error(403, "AuthenticationFailed", ""))
        });
        scratch.refuses(call, 1, &["access denied", "--store-timeout", "repeat the command"]);
    }
    let kept = scratch.files("codes").len();
    assert!((1..60).contains(&kept) && !scratch.path("codes/skipped.jsonl").exists());
    cloud.inject(|_, _| None);
    let log = scratch.run(&format!("{ENCODE} codes")).stderr;
    assert!(log.contains(&format!("{} written, {kept} already there", 60 - kept)), "{log}");
}

#[test]
fn files_that_stay_forbidden_are_skipped_if_they_are_few_or_allowed_and_the_score_says_so() {
    let (mut scratch, cloud) = with_store();
    scratch.set("OCDL_STORE_TIMEOUT", "2s");
    let eval = "eval run s3://data --iterations 1";
    let partial = |flags: &str, code| {
        let scores = scratch.spawn(&format!("{eval} --json {flags}")).exits(code).stdout;
        let score = json_lines(&scores).remove(0);
        (score["partial"].as_bool(), score["skipped"].as_array().unwrap().len())
    };
    assert_eq!(partial("", 0), (Some(false), 0));
    cloud.inject(|_, path| (path == "/data/3.png").then(|| Fault::error(403, "AccessDenied", "")));
    assert_eq!(partial("", 0), (Some(true), 1));
    cloud.inject(|_, path| {
        (path > "/data/5" && path.ends_with(".png")).then(|| Fault::error(403, "AccessDenied", ""))
    });
    scratch.refuses(eval, 1, &["missing together", "--allow-missing"]);
    assert_eq!(partial("--allow-missing", 1), (Some(true), 5));
    let table = scratch.spawn(&format!("{eval} --allow-missing")).exits(1).stdout;
    assert!(table.ends_with("total of a part: 5 scored, 5 skipped\n"), "{table}");
}

#[test]
fn test_images_that_an_archive_has_lost_are_not_left_out() {
    let scratch = Scratch::new();
    let tar = tar_of(0..8);
    scratch.write("test/cut.tar", &tar[..tar.len() / 2 + 100]);
    scratch.refuses(
        &format!("train data --out run {SMALL} --samples 4 --test test"),
        2,
        &["--test", "cut.tar"],
    );
}

#[test]
fn encoding_a_corpus_outlasts_the_retries_of_its_client_whatever_the_request() {
    let calls = ["HEAD", "PUT"].map(|hit| {
        let (scratch, cloud) = with_store();
        let is_hit = move |method: &str, path: &str| method == hit && path.contains(".tar");
        cloud.inject(for_a_while(7000, Fault::error(503, "SlowDown", ""), is_hit));
        (
            scratch.spawn("encode run s3://shards --iterations 1 --out s3://out/codes"),
            scratch,
            cloud,
        )
    });
    for (process, scratch, cloud) in calls {
        assert!(process.exits(0).stderr.contains("trying again"));
        assert!(cloud.refused() > 4 && scratch.files("out/codes").len() == 20);
    }
}

#[test]
fn patience_counts_from_the_first_failure_and_not_from_the_start() {
    let (scratch, cloud) = with_store();
    let down = for_a_while(7000, Fault::error(503, "SlowDown", ""), |method, _| method == "HEAD");
    cloud.inject(move |method, path| match path.contains("list-type") {
        true => Some(Fault::Delay(Duration::from_secs(3))),
        false => down(method, path),
    });
    let log = scratch
        .run(&format!("train s3://shards --out next {SMALL} --samples 4 --store-timeout 7s"))
        .stderr;
    assert!(log.contains("trying again"), "{log}");
}

#[test]
fn a_result_that_is_refused_does_not_hold_up_the_others() {
    let (mut scratch, cloud) = with_store();
    (10..60).for_each(|seed| scratch.write(&format!("data/{seed}.png"), png(seed)));
    scratch.set("OCDL_STORE_TIMEOUT", "2s");
    cloud.inject(|method, path| {
        (method == "PUT" && path.ends_with("/0.png.npz"))
            .then(|| Fault::error(403, "AccessDenied", ""))
    });
    let call = format!("{ENCODE} s3://out/codes");
    scratch.refuses(&call, 1, &["refused 1 of the results", "0.png.npz"]);
    assert_eq!(scratch.json_lines("out/codes/skipped.jsonl")[0]["key"], "0.png");
    cloud.inject(|_, _| None);
    assert!(scratch.run(&call).stderr.contains("1 written, 59 already there"));
    assert_eq!(scratch.files("out/codes").len(), 60);
}

#[test]
fn a_run_folder_that_is_forbidden_for_a_moment_ends_no_run() {
    let (scratch, cloud) = with_store();
    let is_hit = |method: &str, path: &str| method == "PUT" && path.ends_with("1.ckpt");
    cloud.inject(for_a_while(300, Fault::error(403, "AccessDenied", ""), is_hit));
    scratch.run(&format!("train data --out s3://out/a {SMALL} --samples 8"));
    assert!(cloud.refused() > 0 && scratch.json("out/a/run.json")["state"] == "finished");
}

#[test]
fn an_archive_that_stays_away_is_an_outage_and_if_allowed_a_loss_in_every_shard() {
    let (mut scratch, cloud) = with_store();
    scratch.set("OCDL_STORE_TIMEOUT", "300ms");
    cloud.inject(|_, path| path.ends_with("2.tar").then(|| Fault::error(403, "AccessDenied", "")));
    scratch.refuses(
        &format!("train s3://shards --out next {SMALL}"),
        1,
        &["2.tar", "--allow-missing"],
    );
    for shard in 0..2 {
        let call = "encode run s3://shards --iterations 1 --out codes --allow-missing";
        scratch.refuses(&format!("{call} --shard {shard}/2"), 1, &["over a tenth", "2.tar"]);
        assert_eq!(
            scratch.json_lines(&format!("codes/skipped-{shard}-of-2.jsonl"))[0]["key"],
            "2.tar"
        );
    }
}

#[test]
fn the_waits_for_scattered_missing_files_overlap() {
    let (mut scratch, cloud) = with_store();
    (10..90).for_each(|seed| scratch.write(&format!("data/{seed}.png"), png(seed)));
    scratch.set("OCDL_STORE_TIMEOUT", "4s");
    let misses = Arc::new(Mutex::new(Vec::new()));
    let seen = misses.clone();
    cloud.inject(move |_, path| {
        let last = ["/data/11.png", "/data/88.png"].iter().position(|key| *key == path)?;
        seen.lock().unwrap().push(last);
        Some(Fault::error(404, "NoSuchKey", ""))
    });
    assert!(
        scratch.run("eval run s3://data --iterations 1").stdout.ends_with("88 scored, 2 skipped\n")
    );
    assert!(!misses.lock().unwrap().is_sorted());
}

#[test]
fn a_folder_of_results_that_is_moved_away_is_not_made_anew() {
    let (scratch, cloud) = with_store();
    let (from, to) = (scratch.path("codes"), scratch.path("away"));
    cloud.inject(move |_, path| {
        path.ends_with("9.png").then(|| drop(std::fs::rename(&from, &to))).and(None)
    });
    scratch.refuses(&format!("{ENCODE} codes --store-timeout 200ms"), 1, &["has gone away"]);
}

#[test]
fn a_store_without_create_only_writes_takes_results_and_refuses_a_run_by_name() {
    let (mut scratch, _cloud) = with_store();
    scratch.set("AWS_CONDITIONAL_PUT", "disabled");
    scratch.run("encode run s3://shards --iterations 1 --out s3://out/codes --shard 0/1");
    assert_eq!(scratch.files("out/codes").len(), 20);
    scratch.refuses("train data --out s3://out/a", 2, &["no create-only writes"]);
}

#[test]
fn what_was_never_granted_is_not_waited_for() {
    let (scratch, cloud) = with_store();
    scratch.run(&format!("{ENCODE} s3://out/codes --shard 0/2"));
    cloud.inject(|method, _| (method == "PUT").then(|| Fault::error(403, "AccessDenied", "")));
    scratch.refuses(&format!("{ENCODE} s3://out/codes"), 2, &["access denied"]);
    cloud.inject(|_, path| path.ends_with(".png").then(|| Fault::error(403, "AccessDenied", "")));
    scratch.refuses(
        "eval run s3://data --store-timeout 2s",
        2,
        &["all other files", "permissions"],
    );
    scratch.refuses("eval s3://out data", 2, &["expected a run folder"]);
    cloud.inject(|_, _| Some(Fault::error(400, "InvalidBucketName", "")));
    scratch.refuses("inspect s3://data", 1, &["InvalidBucketName"]);
    scratch.refuses(
        &format!("encode run data/0.png --out {}.npz", "a".repeat(300)),
        2,
        &["too long"],
    );
}

#[test]
fn a_stored_list_of_keys_that_is_not_found_for_a_moment_is_not_called_damaged() {
    let (scratch, cloud) = with_store();
    scratch.run(&format!("train data --out s3://out/a {SMALL} --samples 4"));
    cloud.inject(for_a_while(200, Fault::error(404, "NoSuchKey", ""), |_, path| {
        path.contains("manifest-")
    }));
    scratch.run(&format!("train data --out s3://out/a {SMALL} --samples 8"));
    assert!(cloud.refused() > 0);
}
