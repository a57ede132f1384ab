//! Real processes under real faults. Each test shows that its fault struck mid-run, and that the
//! dictionary is the one that local mode learns.

use std::sync::OnceLock;

use futures::StreamExt;
use ocdl_math::Simd;
use ocdl_proto::{Client, Directive, Hello, Tls, WorkerReport, build_name};

use crate::support::{
    Cloud, Coordinator, IMAGES, Kind, Process, SMALL, Scratch, eventually, free_address, png,
    under_both_kinds,
};

under_both_kinds!(
    workers_may_start_first_and_come_late,
    a_killed_worker_costs_nothing,
    #[cfg_attr(windows, ignore = "needs the signals of Unix")]
    a_frozen_worker_is_overtaken_by_second_copies,
    #[cfg_attr(windows, ignore = "needs the signals of Unix")]
    a_frozen_worker_loses_its_lease_and_rejoins_when_it_wakes,
    #[cfg_attr(windows, ignore = "needs the signals of Unix")]
    all_workers_may_go_and_others_come,
    a_killed_coordinator_resumes_with_the_same_workers,
    #[cfg_attr(windows, ignore = "needs the signals of Unix")]
    a_coordinator_killed_while_it_writes_a_checkpoint_resumes,
    a_second_coordinator_fences_the_first,
    a_store_that_fails_for_a_while_causes_retries_and_no_skips,
    a_worker_without_the_mount_causes_retries_and_no_skips,
    a_worker_with_half_copied_files_causes_retries_and_no_skips,
    data_that_vanishes_everywhere_causes_retries_and_no_skips,
    a_store_that_stays_away_stops_the_run,
    #[cfg_attr(windows, ignore = "needs the signals of Unix")]
    an_image_that_keeps_killing_workers_is_named,
);

/// Long enough for faults to strike, and for tasks of full statistics to hold several samples.
fn long(kind: Kind) -> String {
    format!("{SMALL} --samples 1500 --forget 10 {kind}")
}

fn start<'a>(kind: Kind, scratch: &'a Scratch, flags: &str) -> Coordinator<'a> {
    Coordinator::start(scratch, &format!("data --out run {} {flags}", long(kind)))
}

#[track_caller]
fn assert_same_bytes(
    kind: Kind,
    scratch: &Scratch,
    coordinator: Coordinator<'_>,
    workers: impl IntoIterator<Item = Process>,
) -> String {
    static EXPECTED: [OnceLock<Vec<u8>>; 2] = [OnceLock::new(), OnceLock::new()];
    let log = coordinator.finish(workers).stderr;
    let expected = EXPECTED[kind as usize].get_or_init(|| Scratch::new().local(&long(kind)));
    assert!(scratch.dictionary("run") == *expected, "the dictionary differs from local mode's");
    assert_eq!(scratch.json("run/run.json")["skipped"], 0);
    log
}

fn workers_may_start_first_and_come_late(kind: Kind) {
    let (scratch, address) = (Scratch::new(), free_address());
    let mut early = [1, 3].map(|threads| {
        scratch.spawn(&format!("worker --coordinator {address} --threads {threads}"))
    });
    early.iter_mut().for_each(|worker| drop(worker.logs("no coordinator")));
    let coordinator =
        Coordinator::start_at(&scratch, &format!("data --out run {}", long(kind)), &address);
    eventually("the end", || (coordinator.status().state == "finished").then_some(()));
    let status = scratch.run(&format!("status --coordinator http://{address} --json")).stdout;
    assert_eq!(serde_json::from_str::<serde_json::Value>(&status).unwrap()["samples"], 1500);
    let late = coordinator.worker("");
    assert_same_bytes(kind, &scratch, coordinator, early.into_iter().chain([late]));
}

fn a_killed_worker_costs_nothing(kind: Kind) {
    let scratch = Scratch::new();
    let coordinator = start(kind, &scratch, "");
    let (victim, survivor) = (coordinator.worker("--name victim"), coordinator.worker(""));
    coordinator.mid_run(|status| status.workers == 2);
    victim.kill();
    coordinator.mid_run(|status| status.workers == 1);
    assert!(assert_same_bytes(kind, &scratch, coordinator, [survivor]).contains("victim is gone"));
}

fn a_frozen_worker_is_overtaken_by_second_copies(kind: Kind) {
    let scratch = Scratch::new();
    let coordinator = start(kind, &scratch, "--lease 10m");
    let mut frozen = coordinator.worker("");
    coordinator.mid_run(|status| status.workers == 1);
    frozen.signal("STOP");
    let other = coordinator.worker("");
    coordinator.mid_run(|status| status.copies > 0);
    frozen.signal("CONT");
    assert_same_bytes(kind, &scratch, coordinator, [frozen, other]);
}

fn a_frozen_worker_loses_its_lease_and_rejoins_when_it_wakes(kind: Kind) {
    let scratch = Scratch::new();
    let mut coordinator = start(kind, &scratch, "--lease 1s");
    let mut frozen = coordinator.worker("");
    coordinator.mid_run(|status| status.received_bytes > 0);
    frozen.signal("STOP");
    coordinator.process.logs("is silent");
    coordinator.mid_run(|status| status.workers == 0 && status.retries > 0);
    frozen.signal("CONT");
    assert_same_bytes(kind, &scratch, coordinator, [frozen]);
}

fn all_workers_may_go_and_others_come(kind: Kind) {
    let scratch = Scratch::new();
    let mut coordinator = start(kind, &scratch, "");
    let (mut terminated, killed) = (coordinator.worker("--name polite"), coordinator.worker(""));
    coordinator.mid_run(|status| status.workers == 2);
    killed.kill();
    terminated.signal("TERM");
    terminated.exits(143);
    coordinator.process.logs("polite left");
    coordinator.mid_run(|status| status.workers == 0);
    let fresh = coordinator.worker("");
    assert_same_bytes(kind, &scratch, coordinator, [fresh]);
}

fn a_killed_coordinator_resumes_with_the_same_workers(kind: Kind) {
    let scratch = Scratch::new();
    let coordinator = start(kind, &scratch, "--checkpoint-every 50ms");
    let worker = coordinator.worker("");
    eventually("a checkpoint", || scratch.path("run/dictionary.npy").exists().then_some(()));
    let mut coordinator = coordinator.restart();
    let resumed: u64 =
        coordinator.process.logs("/run at ").trim_end_matches(" samples").parse().unwrap();
    assert!((1..1500).contains(&resumed));
    assert_same_bytes(kind, &scratch, coordinator, [worker]);
}

fn a_coordinator_killed_while_it_writes_a_checkpoint_resumes(kind: Kind) {
    let scratch = Scratch::new();
    let mut coordinator = start(kind, &scratch, "--checkpoint-every 0");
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
    let coordinator = Coordinator::start_at(
        &scratch,
        &format!("data --out run {}", long(kind)),
        &coordinator.address,
    );
    assert!(assert_same_bytes(kind, &scratch, coordinator, [worker]).contains("resuming"));
}

fn a_second_coordinator_fences_the_first(kind: Kind) {
    let scratch = Scratch::new();
    let first = start(kind, &scratch, "");
    let second = start(kind, &scratch, "");
    assert!(first.process.exits(1).stderr.contains("fenced"));
    let worker = second.worker("");
    assert_same_bytes(kind, &scratch, second, [worker]);
}

fn a_store_that_fails_for_a_while_causes_retries_and_no_skips(kind: Kind) {
    let mut scratch = Scratch::new();
    let s3 = Cloud::s3(&mut scratch);
    let flags = format!("{SMALL} --samples 250 {kind}");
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

fn a_worker_without_the_mount_causes_retries_and_no_skips(kind: Kind) {
    let scratch = Scratch::new();
    let mut coordinator = start(kind, &scratch, "");
    let lost = coordinator.worker("--data-root unmounted");
    coordinator.process.logs("check this worker's credentials and mounts");
    assert_eq!(coordinator.status().samples, 0);
    let sound = coordinator.worker("");
    assert_same_bytes(kind, &scratch, coordinator, [lost, sound]);
}

fn a_worker_with_half_copied_files_causes_retries_and_no_skips(kind: Kind) {
    let scratch = Scratch::new();
    (0..IMAGES).for_each(|seed| scratch.write(&format!("copy/{seed}.png"), &png(seed)[..60]));
    let mut coordinator = start(kind, &scratch, "");
    let misled = coordinator.worker("--data-root copy");
    coordinator.process.logs("the coordinator finds");
    let sound = coordinator.worker("");
    assert_same_bytes(kind, &scratch, coordinator, [misled, sound]);
}

fn data_that_vanishes_everywhere_causes_retries_and_no_skips(kind: Kind) {
    let scratch = Scratch::new();
    let mut coordinator = start(kind, &scratch, "");
    std::fs::rename(scratch.path("data"), scratch.path("away")).unwrap();
    let worker = coordinator.worker("");
    coordinator.process.logs("down or unmounted");
    std::fs::rename(scratch.path("away"), scratch.path("data")).unwrap();
    assert_same_bytes(kind, &scratch, coordinator, [worker]);
}

fn a_store_that_stays_away_stops_the_run(kind: Kind) {
    let scratch = Scratch::new();
    let coordinator = start(kind, &scratch, "--store-timeout 100ms");
    let _lost = coordinator.worker("--data-root unmounted");
    assert!(coordinator.process.exits(1).stderr.contains("within --store-timeout"));
}

/// A worker that drops its connection whenever it is about to code `3.png`, and fails otherwise.
async fn die_on_the_image(client: &Client) -> Option<String> {
    let (reports, mut outgoing) = tokio::sync::mpsc::unbounded_channel();
    let hello = Hello { name: "mock".into(), threads: 1, build: build_name(Simd::best()) };
    reports.send(WorkerReport::Hello(hello)).unwrap();
    let mut directives = client
        .open_session(futures::stream::poll_fn(move |cx| outgoing.poll_recv(cx)))
        .await
        .unwrap()
        .boxed();
    loop {
        match directives.next().await?.unwrap() {
            Directive::Finish(result) => return result.err(),
            Directive::Task(task) => {
                match task.samples.iter().position(|sample| sample.key == "3.png") {
                    Some(position) if task.careful => {
                        break reports.send(WorkerReport::Starting(task.id, position)).unwrap();
                    }
                    Some(_) => break,
                    None => {}
                }
            }
            _ => {}
        }
    }
    drop(reports);
    while directives.next().await.is_some() {}
    None
}

#[tokio::main]
async fn an_image_that_keeps_killing_workers_is_named(kind: Kind) {
    let scratch = Scratch::new();
    let steps = if matches!(kind, Kind::Full) { "--lag 0" } else { "" };
    let flags = format!("data --out run {SMALL} --include 3.png --batch 1 {steps}");
    let mut coordinator = Coordinator::start(&scratch, &flags);
    let client = Client::new(&coordinator.address, None, &Tls::default()).unwrap();
    for _ in 0..5 {
        assert_eq!(die_on_the_image(&client).await, None);
    }
    eventually("the verdict", || scratch.path("run/run.json").exists().then_some(()));
    assert!(coordinator.worker("").exits(1).stderr.contains("data/3.png"));
    coordinator.process.signal("TERM");
    assert!(coordinator.process.exits(143).stderr.contains("workers keep dying while they code"));
}
