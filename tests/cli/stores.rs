//! Stores that misbehave. Each test shows that its fault struck.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crate::support::{Cloud, Fault, SMALL, Scratch, eventually, json_lines};

/// A store that also has an empty bucket for runs.
fn with_store() -> (Scratch, Cloud) {
    let mut scratch = Scratch::new();
    std::fs::create_dir(scratch.path("runs")).unwrap();
    let s3 = Cloud::s3(&mut scratch);
    (scratch, s3)
}

/// Trains into the bucket in three goes, and returns the last log.
fn assert_finishes_with_the_same_bytes(scratch: &Scratch) -> String {
    let train = |n| scratch.run(&format!("train data --out s3://runs/a {SMALL} --samples {n}"));
    let [.., last] = [8, 16, 24].map(train);
    let record = scratch.json("runs/a/run.json");
    assert!(record["state"] == "finished" && record["samples"] == 24);
    assert!(scratch.dictionary("runs/a") == scratch.local(&format!("{SMALL} --samples 24")));
    last.stderr
}

#[test]
fn an_object_that_can_never_be_read_is_skipped_with_the_reason() {
    let (scratch, s3) = with_store();
    s3.inject(|_, path| match path {
        "/data/1.png" => Some(Fault::error(409, "BlobArchived", "")),
        "/data/2.png" => Some(Fault::error(403, "InvalidObjectState", "")),
        "/data/3.png" => Some(Fault::error(400, "InvalidRequest", "Server Side Encryption")),
        "/data/4.png" => Some(Fault::NoLength),
        _ => None,
    });
    scratch.run(&format!("train s3://data --out run {SMALL} --samples 20"));
    let skipped = scratch.json_lines("run/skipped.jsonl");
    let reasons = ["archived", "archived", "customer's key", "gzip"];
    assert_eq!(skipped.len(), reasons.len());
    for (line, reason) in skipped.iter().zip(reasons) {
        assert!(line["error"].as_str().unwrap().contains(reason), "{line}");
    }
    let scored = json_lines(&scratch.spawn("eval run s3://data --json").exits(1).stdout);
    assert_eq!(scored[0]["skipped"].as_array().unwrap().len(), reasons.len());
}

#[test]
fn an_object_that_is_refused_for_an_unknown_reason_is_waited_for() {
    let ((scratch, s3), flags) = (with_store(), format!("{SMALL} --samples 20"));
    s3.inject(|_, path| (path == "/data/1.png").then(|| Fault::error(400, "KMS.Disabled", "")));
    let mut process = scratch.spawn(&format!("train s3://data --out run {flags}"));
    assert!(process.logs("(KMS.Disabled)").contains("if it stays away"));
    s3.inject(|_, _| None);
    process.exits(0);
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}

#[test]
fn a_store_that_refuses_deletes_only_keeps_more_checkpoints() {
    let (scratch, s3) = with_store();
    s3.inject(|method, _| {
        matches!(method, "DELETE" | "POST").then(|| Fault::error(403, "AccessDenied", ""))
    });
    assert!(assert_finishes_with_the_same_bytes(&scratch).contains("cannot be deleted"));
    assert!(s3.refused() > 0 && scratch.checkpoints("runs/a", ".ckpt").len() > 3);
}

#[test]
fn a_store_without_bulk_deletes_is_pruned() {
    let (scratch, s3) = with_store();
    s3.inject(|method, _| (method == "POST").then(|| Fault::error(501, "NotImplemented", "")));
    assert_finishes_with_the_same_bytes(&scratch);
    assert_eq!(scratch.checkpoints("runs/a", ".ckpt").len(), 3);
}

#[test]
fn a_conflict_on_a_create_is_tried_again() {
    let ((scratch, s3), creates) = (with_store(), AtomicU32::new(0));
    s3.inject(move |method, path| {
        let strikes =
            method == "PUT" && path.ends_with(".ckpt") && creates.fetch_add(1, SeqCst) % 4 == 0;
        strikes.then(|| Fault::error(409, "ConditionalRequestConflict", ""))
    });
    assert_finishes_with_the_same_bytes(&scratch);
    assert!(s3.refused() >= 2);
}

#[test]
fn an_upload_may_take_longer_than_a_read_may_stall() {
    let (mut scratch, s3) = with_store();
    scratch.set("AWS_READ_TIMEOUT", "2s");
    s3.inject(|method, path| {
        (method == "PUT" && path.ends_with("1.ckpt"))
            .then_some(Fault::Delay(Duration::from_secs(3)))
    });
    assert_finishes_with_the_same_bytes(&scratch);
    assert_eq!(s3.refused(), 1);
}

#[test]
fn a_listing_goes_on_from_the_page_that_failed() {
    static FIRST_PAGES: AtomicU32 = AtomicU32::new(0);
    let ((scratch, s3), second_asked) = (with_store(), OnceLock::new());
    let page = |key: &str, more: &str| {
        let date = "<LastModified>2020-01-01T00:00:00Z</LastModified>";
        let entry = format!("<Contents><Key>{key}</Key><Size>1</Size>{date}</Contents>");
        Fault::Reply(200, format!("<ListBucketResult>{entry}{more}</ListBucketResult>"))
    };
    s3.inject(move |_, path| {
        if path.contains("continuation-token") {
            // Longer than the client's own retries.
            let is_down = second_asked.get_or_init(Instant::now).elapsed() < Duration::from_secs(7);
            return Some(if is_down {
                Fault::error(503, "SlowDown", "")
            } else {
                page("1.png", "")
            });
        }
        path.contains("list-type").then(|| {
            FIRST_PAGES.fetch_add(1, SeqCst);
            page("0.png", "<NextContinuationToken>next</NextContinuationToken>")
        })
    });
    assert_eq!(json_lines(&scratch.run("inspect s3://data --json").stdout).len(), 2);
    assert!(s3.refused() > 4 && FIRST_PAGES.load(SeqCst) == 1);
}

#[test]
fn three_seconds_of_refusals_end_no_command() {
    let ((scratch, s3), first) = (with_store(), OnceLock::new());
    s3.inject(move |_, _| {
        let is_down = first.get_or_init(Instant::now).elapsed() < Duration::from_secs(3);
        is_down.then(|| Fault::error(503, "SlowDown", ""))
    });
    assert_eq!(json_lines(&scratch.run("inspect s3://data --json").stdout).len(), 10);
    assert!(s3.refused() > 1);
}

#[test]
#[cfg_attr(windows, ignore = "needs the signals of Unix")]
fn training_goes_on_while_the_run_folder_hangs_and_a_stop_does_not_wait_for_it() {
    let (scratch, s3) = with_store();
    let call = format!("train data --out s3://runs/a {SMALL} --batch 4");
    let mut process = scratch
        .spawn(&format!("{call} --samples 1000000 --checkpoint-every 50ms --log-level debug"));
    eventually("a checkpoint", || scratch.path("runs/a/run.json").exists().then_some(()));
    s3.inject(|_, _| Some(Fault::Delay(Duration::from_secs(3600))));
    eventually("a request that hangs", || (s3.refused() > 0).then_some(()));
    let steps = |log: String| log.matches("step done").count();
    let before = steps(process.log());
    eventually("more steps", || (steps(process.log()) > before + 20).then_some(()));
    let samples = 4 * steps(process.log());
    process.signal("TERM");
    // No request times out this soon, so only the stop's own limit can have ended it.
    assert!(process.exits(143).stderr.contains("may not have been written"));

    s3.inject(|_, _| None);
    scratch.run(&format!("{call} --samples {samples}"));
    let expected = scratch.local(&format!("{SMALL} --batch 4 --samples {samples}"));
    assert!(scratch.dictionary("runs/a") == expected);
}

#[test]
fn an_expired_token_and_a_wrong_region_are_named_and_not_retried() {
    let (scratch, s3) = with_store();
    let region =
        "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-3</Region></Error>";
    for (fault, words) in [
        (Fault::error(400, "ExpiredToken", "secret-echo"), ["expired", "renew"]),
        (Fault::Reply(400, region.into()), ["AWS_REGION", "eu-west-3"]),
        (Fault::error(301, "PermanentRedirect", ""), ["another region", "AWS_REGION"]),
        (Fault::error(403, "RequestTimeTooSkewed", ""), ["clock", "set it"]),
    ] {
        s3.inject(move |_, _| Some(fault.clone()));
        scratch.refuses("train s3://data --out run", 2, &words);
    }
    assert_eq!(s3.refused(), 4);
}

#[test]
#[cfg_attr(windows, ignore = "no name there can hold a line break")]
fn a_line_break_in_a_name_to_write_is_named_as_the_fault() {
    let (mut scratch, _s3) = with_store();
    for out in ["s3://runs/a\nb", "a\nb"] {
        scratch.set("OCDL_OUT", out);
        scratch.refuses("train data --samples 1", 1, &["a\\nb", "control character"]);
    }
}

#[test]
fn a_store_that_ignores_create_only_writes_gets_no_run() {
    let (scratch, s3) = with_store();
    let root = scratch.path("");
    s3.inject(move |method, path| {
        if method == "PUT" {
            let _ = std::fs::remove_file(root.join(&path[1..]));
        }
        None
    });
    let call = format!("train data --out s3://runs/a {SMALL} --samples 4");
    scratch.refuses(&call, 2, &["no create-only writes", "--out"]);
    assert!(scratch.files("runs").is_empty());
}
