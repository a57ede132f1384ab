//! Real processes under real faults. Each test shows that its fault struck mid-run, and that the
//! dictionary is the one that local mode learns.

use std::sync::LazyLock;

use futures::StreamExt;
use ocdl_math::Simd;
use ocdl_proto::{Client, Hello, Order, Report, Tls, build_name};

use crate::support::{
    Coordinator, IMAGES, Process, S3, SMALL, Scratch, eventually, free_address, png,
};

/// Long enough for faults to strike, and for tasks to hold several samples.
static LONG: LazyLock<String> = LazyLock::new(|| format!("{SMALL} --samples 1500 --forget 10"));
static EXPECTED: LazyLock<Vec<u8>> = LazyLock::new(|| Scratch::new().local(&LONG));

fn start<'a>(scratch: &'a Scratch, flags: &str) -> Coordinator<'a> {
    Coordinator::start(scratch, &format!("data --out run {} {flags}", *LONG))
}

#[track_caller]
fn assert_same_bytes(
    scratch: &Scratch,
    coordinator: Coordinator<'_>,
    workers: impl IntoIterator<Item = Process>,
) -> String {
    let log = coordinator.finish(workers).stderr;
    assert!(scratch.dictionary("run") == *EXPECTED, "the dictionary differs from local mode's");
    assert_eq!(scratch.json("run/run.json")["skipped"], 0);
    log
}

#[test]
fn workers_may_start_first_and_come_late() {
    let (scratch, address) = (Scratch::new(), free_address());
    let mut early = [1, 3].map(|threads| {
        scratch.spawn(&format!("worker --coordinator {address} --threads {threads}"))
    });
    early.iter_mut().for_each(|worker| drop(worker.logs("no coordinator")));
    let coordinator =
        Coordinator::start_at(&scratch, &format!("data --out run {}", *LONG), &address);
    eventually("the end", || (coordinator.status().state == "finished").then_some(()));
    let status = scratch.run(&format!("status --coordinator http://{address} --json")).stdout;
    assert_eq!(serde_json::from_str::<serde_json::Value>(&status).unwrap()["samples"], 1500);
    let late = coordinator.worker("");
    assert_same_bytes(&scratch, coordinator, early.into_iter().chain([late]));
}

#[test]
fn a_killed_worker_costs_nothing() {
    let scratch = Scratch::new();
    let coordinator = start(&scratch, "");
    let (victim, survivor) = (coordinator.worker("--name victim"), coordinator.worker(""));
    coordinator.mid_run(|status| status.workers == 2);
    victim.kill();
    coordinator.mid_run(|status| status.workers == 1);
    assert!(assert_same_bytes(&scratch, coordinator, [survivor]).contains("victim is gone"));
}

#[test]
fn a_frozen_worker_is_overtaken_by_second_copies() {
    let scratch = Scratch::new();
    let coordinator = start(&scratch, "--lease 10m");
    let mut frozen = coordinator.worker("");
    coordinator.mid_run(|status| status.workers == 1);
    frozen.signal("STOP");
    let other = coordinator.worker("");
    coordinator.mid_run(|status| status.copies > 0);
    frozen.signal("CONT");
    assert_same_bytes(&scratch, coordinator, [frozen, other]);
}

#[test]
fn a_frozen_worker_loses_its_lease_and_rejoins_when_it_wakes() {
    let scratch = Scratch::new();
    let mut coordinator = start(&scratch, "--lease 1s");
    let mut frozen = coordinator.worker("");
    coordinator.mid_run(|status| status.received_bytes > 0);
    frozen.signal("STOP");
    coordinator.process.logs("is silent");
    coordinator.mid_run(|status| status.workers == 0 && status.retries > 0);
    frozen.signal("CONT");
    assert_same_bytes(&scratch, coordinator, [frozen]);
}

#[test]
fn all_workers_may_go_and_others_come() {
    let scratch = Scratch::new();
    let mut coordinator = start(&scratch, "");
    let (mut terminated, killed) = (coordinator.worker("--name polite"), coordinator.worker(""));
    coordinator.mid_run(|status| status.workers == 2);
    killed.kill();
    terminated.signal("TERM");
    terminated.exits(143);
    coordinator.process.logs("polite left");
    coordinator.mid_run(|status| status.workers == 0);
    let fresh = coordinator.worker("");
    assert_same_bytes(&scratch, coordinator, [fresh]);
}

#[test]
fn a_killed_coordinator_resumes_with_the_same_workers() {
    let scratch = Scratch::new();
    let coordinator = start(&scratch, "--checkpoint-every 50ms");
    let worker = coordinator.worker("");
    eventually("a checkpoint", || scratch.path("run/dictionary.npy").exists().then_some(()));
    let mut coordinator = coordinator.restart();
    let resumed: u64 =
        coordinator.process.logs("/run at ").trim_end_matches(" samples").parse().unwrap();
    assert!((1..1500).contains(&resumed));
    assert_same_bytes(&scratch, coordinator, [worker]);
}

#[test]
fn a_coordinator_killed_while_it_writes_a_checkpoint_resumes() {
    let scratch = Scratch::new();
    let mut coordinator = start(&scratch, "--checkpoint-every 0");
    let worker = coordinator.worker("");
    // A checkpoint is staged under its name and a number until it is whole.
    let is_writing = || !scratch.checkpoints("run", ".ckpt#1").is_empty();
    eventually("a write to interrupt", || {
        (0..1000).find(|_| is_writing())?;
        coordinator.process.signal("STOP");
        std::thread::sleep(std::time::Duration::from_millis(20));
        is_writing().then_some(()).or_else(|| {
            coordinator.process.signal("CONT");
            None
        })
    });
    coordinator.process.kill();
    assert!(is_writing());
    let coordinator =
        Coordinator::start_at(&scratch, &format!("data --out run {}", *LONG), &coordinator.address);
    assert!(assert_same_bytes(&scratch, coordinator, [worker]).contains("resuming"));
}

#[test]
fn a_second_coordinator_fences_the_first() {
    let scratch = Scratch::new();
    let first = start(&scratch, "");
    let second = start(&scratch, "");
    assert!(first.process.exits(1).stderr.contains("fenced"));
    let worker = second.worker("");
    assert_same_bytes(&scratch, second, [worker]);
}

#[test]
fn a_store_that_fails_for_a_while_causes_retries_and_no_skips() {
    let mut scratch = Scratch::new();
    let s3 = S3::serve(&mut scratch);
    let flags = format!("{SMALL} --samples 250");
    let coordinator = Coordinator::start(&scratch, &format!("s3://data --out run {flags}"));
    let worker = coordinator.worker("");
    coordinator.mid_run(|status| status.received_bytes > 0);
    s3.set_down(true);
    let status = coordinator.mid_run(|status| status.last_failure.is_some());
    assert!(s3.refused() > 0 && status.last_failure.unwrap().contains("503"));
    s3.set_down(false);
    coordinator.finish([worker]);
    assert_eq!(scratch.json("run/run.json")["skipped"], 0);
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}

#[test]
fn a_worker_without_the_mount_causes_retries_and_no_skips() {
    let scratch = Scratch::new();
    let mut coordinator = start(&scratch, "");
    let lost = coordinator.worker("--data-root unmounted");
    coordinator.process.logs("check this worker's credentials and mounts");
    assert_eq!(coordinator.status().samples, 0);
    let sound = coordinator.worker("");
    assert_same_bytes(&scratch, coordinator, [lost, sound]);
}

#[test]
fn a_worker_with_half_copied_files_causes_retries_and_no_skips() {
    let scratch = Scratch::new();
    (0..IMAGES).for_each(|seed| scratch.write(&format!("copy/{seed}.png"), &png(seed)[..60]));
    let mut coordinator = start(&scratch, "");
    let misled = coordinator.worker("--data-root copy");
    coordinator.process.logs("the coordinator finds");
    let sound = coordinator.worker("");
    assert_same_bytes(&scratch, coordinator, [misled, sound]);
}

#[test]
fn data_that_vanishes_everywhere_causes_retries_and_no_skips() {
    let scratch = Scratch::new();
    let mut coordinator = start(&scratch, "");
    std::fs::rename(scratch.path("data"), scratch.path("away")).unwrap();
    let worker = coordinator.worker("");
    coordinator.process.logs("down or unmounted");
    std::fs::rename(scratch.path("away"), scratch.path("data")).unwrap();
    assert_same_bytes(&scratch, coordinator, [worker]);
}

#[test]
fn a_store_that_stays_away_stops_the_run() {
    let scratch = Scratch::new();
    let coordinator = start(&scratch, "--store-timeout 100ms");
    let _lost = coordinator.worker("--data-root unmounted");
    assert!(coordinator.process.exits(1).stderr.contains("within --store-timeout"));
}

/// A worker that drops its connection whenever it is about to code `3.png`, and fails otherwise.
async fn die_on_the_image(client: &Client) -> Option<String> {
    let (reports, mut outgoing) = tokio::sync::mpsc::unbounded_channel();
    let hello = Hello { name: "mock".into(), threads: 1, build: build_name(Simd::best()) };
    reports.send(Report::Hello(hello)).unwrap();
    let mut orders = client
        .work(futures::stream::poll_fn(move |cx| outgoing.poll_recv(cx)))
        .await
        .unwrap()
        .boxed();
    loop {
        match orders.next().await?.unwrap() {
            Order::Finish(result) => return result.err(),
            Order::Task(task) => match task.samples.iter().position(|sample| sample.key == "3.png")
            {
                Some(position) if task.careful => {
                    break reports.send(Report::Starting(task.id, position)).unwrap();
                }
                Some(_) => break,
                None => {}
            },
            _ => {}
        }
    }
    drop(reports);
    while orders.next().await.is_some() {}
    None
}

#[tokio::test]
async fn an_image_that_keeps_killing_workers_is_named() {
    let scratch = Scratch::new();
    let mut coordinator = start(&scratch, "--include 3.png --batch 1 --lag 0");
    let client = Client::new(&coordinator.address, None, &Tls::default()).unwrap();
    for _ in 0..5 {
        assert_eq!(die_on_the_image(&client).await, None);
    }
    eventually("the verdict", || scratch.path("run/run.json").exists().then_some(()));
    assert!(coordinator.worker("").exits(1).stderr.contains("data/3.png"));
    coordinator.process.signal("TERM");
    assert!(coordinator.process.exits(143).stderr.contains("workers keep dying while they code"));
}

#[test]
fn a_worker_gives_up_after_the_stated_time() {
    let arguments = format!("worker --coordinator {} --give-up-after 100ms", free_address());
    Scratch::new().refuses(&arguments, 1, &["no coordinator", "--give-up-after"]);
}

#[test]
fn statistics_larger_than_a_grpc_message_arrive_whole() {
    let scratch = Scratch::new();
    let flags = "--color --filters 108 --filter-size 12 --samples 2";
    let coordinator = Coordinator::start(&scratch, &format!("data --out run {flags}"));
    coordinator.worker("").exits(0);
    assert!(coordinator.status().received_bytes > 2 * 12_000_000);
    coordinator.finish([]);
    assert!(scratch.dictionary("run") == scratch.local(flags));
}

#[test]
fn the_page_and_the_metrics_follow_the_run() {
    let scratch = Scratch::new();
    scratch.write("data/<img src=x>.png", "broken");
    let coordinator = Coordinator::start(&scratch, &format!("data --out run {SMALL} --samples 30"));
    assert!(coordinator.get("/", "").contains("http-equiv=\"refresh\""));
    assert!(coordinator.get("/metrics", "").contains("\nocdl_samples_total 0\n"));
    coordinator.worker("").exits(0);
    let (page, metrics) = (coordinator.get("/", ""), coordinator.get("/metrics", ""));
    assert!(
        page.contains("30 of 30")
            && page.contains("&#60;img src=x&#62;")
            && !page.contains("<img src=x")
    );
    assert!(
        metrics.contains("\nocdl_samples_total 30\n")
            && metrics.contains("\nocdl_skipped_files_total 1\n")
    );
}
