//! A coordinator whose ports are open, and whose run is not yet.

use tonic_health::pb::health_check_response::ServingStatus::{self, NotServing, Serving};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::support::{Cloud, SMALL, Scratch, free_address, get};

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
