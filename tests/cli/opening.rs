//! A coordinator whose ports are open, and whose run is not.

use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus::{self, NotServing, Serving};
use tonic_health::pb::health_client::HealthClient;

use crate::support::{Cloud, Coordinator, SMALL, Scratch, free_address, get};

#[tokio::main]
async fn health(address: &str, service: &str) -> ServingStatus {
    let endpoint = tonic::transport::Endpoint::new(format!("http://{address}")).unwrap();
    let mut client = HealthClient::new(endpoint.connect().await.unwrap());
    client.check(HealthCheckRequest { service: service.into() }).await.unwrap().get_ref().status()
}

#[test]
fn it_is_alive_but_not_ready_and_its_workers_wait_beyond_their_patience() {
    let mut scratch = Scratch::new();
    let (s3, [grpc, page, probes]) = (Cloud::s3(&mut scratch), [(); 3].map(|()| free_address()));
    s3.set_down(true);
    let mut coordinator = scratch.spawn(&format!(
        "coordinator s3://data --out run {SMALL} --samples 8 --linger 10m --listen {grpc} \
         --http {page} --health-listen {probes}"
    ));
    coordinator.logs("trying again");
    let mut worker = scratch.spawn(&format!("worker --coordinator {grpc} --give-up-after 0"));
    let checks =
        || [health(&probes, ""), health(&probes, "ocdl.v1.Coordinator"), health(&grpc, "")];
    assert_eq!(checks(), [Serving, NotServing, NotServing]);
    let status = scratch.spawn(&format!("status --coordinator {grpc}"));
    assert!(get(&page, "/", "").starts_with("HTTP/1.0 503"));
    assert_eq!(status.exits(1).stderr, "error: the coordinator is still opening its run\n");
    worker.logs("still opening");

    s3.set_down(false);
    worker.exits(0);
    assert_eq!(checks(), [Serving; 3]);
    assert!(get(&page, "/", "").starts_with("HTTP/1.0 200"));
}

#[test]
fn a_checkpoint_that_its_forerunner_writes_meanwhile_is_resumed_from() {
    let mut scratch = Scratch::new();
    let s3 = Cloud::s3(&mut scratch);
    let call = |samples| format!("train data --out run {SMALL} --samples {samples}");
    scratch.run(&call(8));
    s3.set_down(true);
    // It reads the run folder, and then waits for its test images.
    let mut successor = scratch.spawn(&format!("{} --test s3://data", call(40)));
    successor.logs("trying again");
    scratch.run(&call(16));
    s3.set_down(false);
    assert!(successor.exits(0).stderr.contains("at 16 samples"));
    assert!(scratch.dictionary("run") == scratch.local(&format!("{SMALL} --samples 40")));
}

#[test]
fn one_that_fails_dismisses_its_workers_only_if_it_is_told_to() {
    let (scratch, grpc) = (Scratch::new(), free_address());
    let mut worker = scratch.spawn(&format!("worker --coordinator {grpc}"));
    let call = format!("coordinator nowhere --out run --listen {grpc} --linger 10m");
    scratch.refuses(&call, 2, &["nowhere"]);
    assert!(worker.is_running());
    let _lingering = scratch.spawn(&format!("{call} --dismiss-workers"));
    let log = worker.exits(2).stderr;
    assert!(log.contains("the run has failed") && log.contains("nowhere"), "{log}");

    let flags = "data --out run --store-timeout 100ms --dismiss-workers";
    let coordinator = Coordinator::start(&scratch, flags);
    assert!(
        coordinator.worker("--data-root unmounted").exits(2).stderr.contains("--store-timeout")
    );
}

#[test]
#[cfg_attr(windows, ignore = "needs the signals of Unix")]
fn one_that_is_stopped_or_fenced_dismisses_nobody() {
    let (scratch, flags) = (Scratch::new(), "data --out run --dismiss-workers");
    let (first, mut second) =
        (Coordinator::start(&scratch, flags), Coordinator::start(&scratch, flags));
    first.process.exits(1);
    second.process.signal("TERM");
    second.process.exits(143);
}
