//! A coordinator and its workers when nothing goes wrong.

use std::collections::BTreeSet;

use futures::StreamExt;
use ocdl_math::{Accumulator, Simd, StatisticsKind};
use ocdl_proto::{Client, Contribution, Directive, Hello, Tally, Tls, WorkerReport, build_name};

use crate::support::{Coordinator, MARKUP, SMALL, Scratch, free_address};

#[test]
fn a_worker_gives_up_after_the_stated_time() {
    let arguments = format!("worker --coordinator {} --give-up-after 100ms", free_address());
    Scratch::new().refuses(&arguments, 1, &["no coordinator", "--give-up-after"]);
}

#[test]
fn statistics_larger_than_a_grpc_message_arrive_whole() {
    let scratch = Scratch::new();
    let flags = "--color --filters 108 --filter-size 12 --samples 2 --statistics full";
    let coordinator = Coordinator::start(&scratch, &format!("data --out run {flags}"));
    coordinator.worker("").exits(0);
    assert!(coordinator.status().received_bytes > 2 * 12_000_000);
    coordinator.finish([]);
    assert!(scratch.dictionary("run") == scratch.local(flags));
}

#[test]
fn the_page_and_the_metrics_follow_the_run() {
    let scratch = Scratch::new();
    let (markup, escaped) = MARKUP;
    scratch.write(&format!("data/{markup}.png"), "broken");
    let coordinator = Coordinator::start(&scratch, &format!("data --out run {SMALL} --samples 30"));
    assert!(coordinator.get("/", "").contains("http-equiv=\"refresh\""));
    assert!(coordinator.get("/metrics", "").contains("\nocdl_samples_total 0\n"));
    coordinator.worker("").exits(0);
    let (page, metrics) = (coordinator.get("/", ""), coordinator.get("/metrics", ""));
    assert!(
        page.contains("30 of 30")
            && page.contains(escaped)
            && !page.contains(markup.trim_end_matches('>'))
    );
    assert!(
        metrics.contains("\nocdl_samples_total 30\n")
            && metrics.contains("\nocdl_skipped_files_total 1\n")
    );
}

#[test]
fn a_dictionary_too_large_for_full_statistics_trains_with_diagonal_ones() {
    let scratch = Scratch::new();
    let flags = "--filters 748 --samples 2 --region 16 --regions-per-image 1";
    let refused = format!("train data --out run {flags} --statistics full");
    scratch.refuses(&refused, 2, &["--filters", "--statistics diagonal"]);
    let coordinator = Coordinator::start(&scratch, &format!("data --out run {flags}"));
    let worker = coordinator.worker("");
    coordinator.finish([worker]);
    assert!(scratch.dictionary("run") == scratch.local(flags));
}

#[tokio::test]
async fn a_worker_is_told_of_samples_before_their_step_has_a_dictionary() {
    let scratch = Scratch::new();
    let coordinator = Coordinator::start(&scratch, &format!("data --out run {SMALL} --samples 12"));
    let client = Client::new(&coordinator.address, None, &Tls::default()).unwrap();
    let (reports, mut outgoing) = tokio::sync::mpsc::unbounded_channel();
    let hello = Hello { name: "mock".into(), threads: 1, build: build_name(Simd::best()) };
    reports.send(WorkerReport::Hello(hello)).unwrap();
    let session = client.open_session(futures::stream::poll_fn(move |cx| outgoing.poll_recv(cx)));
    let mut directives = session.await.unwrap().boxed();

    let (mut announced, mut unannounced) = (BTreeSet::new(), Vec::new());
    loop {
        match directives.next().await.unwrap().unwrap() {
            Directive::Prefetch(next) => {
                announced.extend(next.samples.into_iter().map(|s| (next.step, s.key, s.seed)));
            }
            Directive::Task(task) => {
                let samples = task.samples.into_iter().map(|s| (task.step, s.key, s.seed));
                unannounced.extend(samples.filter(|s| !announced.remove(s)).map(|s| s.0));
                let mut empty = Accumulator::new(StatisticsKind::Diagonal, task.dictionary.shape());
                let tally = Tally { functional: 1.0, nonzeros: 1, pixels: 1 };
                let statistics = empty.take(&task.dictionary);
                let outcome =
                    Contribution { statistics, evidence: None, tally, remarks: Vec::new() };
                reports.send(WorkerReport::Done(task.id, outcome)).unwrap();
            }
            Directive::Finish(result) => break result.unwrap(),
            _ => {}
        }
    }
    assert!(announced.is_empty());
    assert_eq!(unannounced, [0; 4], "only the first step comes unannounced");
}
