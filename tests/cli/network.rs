//! Slow links, scarce descriptors, and workers that knock at the wrong door.

use std::net::TcpStream;
use std::time::Duration;

use futures::StreamExt;
use ocdl_math::Simd;
use ocdl_proto::{Client, Hello, Tls, WorkerReport, build_name};

use crate::support::{Coordinator, SMALL, Scratch, free_address, get, slow_uplink};

#[test]
fn a_worker_on_a_slow_link_keeps_its_lease() {
    // Half a megabyte in one message, which takes several leases.
    let (scratch, flags) = (Scratch::new(), "--samples 1 --statistics full");
    let coordinator = Coordinator::start(&scratch, &format!("data --out run {flags} --lease 2s"));
    let link = slow_uplink(&coordinator.address, 80_000);
    scratch.run(&format!("worker --coordinator {link}"));
    let status = coordinator.status();
    assert!(status.seconds > 4.0 && status.retries == 0, "{status:?}");
    assert!(!coordinator.finish([]).stderr.contains("silent"));
}

#[test]
#[cfg_attr(windows, ignore = "needs the signals of Unix")]
fn a_worker_bears_with_a_silent_coordinator_for_as_long_as_the_lease() {
    let scratch = Scratch::new();
    let start = |lease: &str| {
        let flags = format!("data --out {lease} {SMALL} --samples 1000000 --lease {lease}");
        let mut coordinator = Coordinator::start(&scratch, &flags);
        let mut worker = coordinator.worker("");
        worker.logs("working for");
        coordinator.process.signal("STOP");
        (coordinator, worker)
    };
    let [(_long, patient), (_short, mut hasty)] = ["10m", "5s"].map(start);
    hasty.logs("no coordinator");
    std::thread::sleep(Duration::from_secs(1));
    assert!(!patient.log().contains("no coordinator"));
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(windows, ignore = "needs ulimit")]
async fn a_coordinator_short_of_descriptors_turns_workers_away_and_still_saves() {
    let (scratch, address) = (Scratch::new(), free_address());
    let flags = format!("{SMALL} --samples 1000");
    let call = format!("coordinator data --out run {flags} --listen {address} --lease 10m");
    let mut coordinator = scratch.spawn_under("ulimit -n 80; exec", &call);
    coordinator.logs("listening on");
    let (client, mut sessions) =
        (Client::new(&address, None, &Tls::default()).unwrap(), Vec::new());
    let refusal = loop {
        let hello = Hello { name: "mock".into(), threads: 1, build: build_name(Simd::best()) };
        let (reports, mut outgoing) = tokio::sync::mpsc::unbounded_channel();
        reports.send(WorkerReport::Hello(hello)).unwrap();
        let session =
            client.open_session(futures::stream::poll_fn(move |cx| outgoing.poll_recv(cx)));
        let mut directives = session.await.unwrap().boxed();
        match directives.next().await.unwrap() {
            Ok(_) => sessions.push((reports, directives)),
            Err(refusal) => break refusal,
        }
        assert!(sessions.len() < 80);
    };
    assert!(refusal.message().contains("ulimit -n"), "{refusal}");
    assert_eq!(client.status().await.unwrap().workers as usize, sessions.len());
    coordinator.logs("workers that it can take");

    sessions.iter().for_each(|(reports, _)| reports.send(WorkerReport::Goodbye).unwrap());
    drop(sessions);
    let mut worker = scratch.spawn(&format!("worker --coordinator {address} --threads 1"));
    worker.logs("working for");
    worker.signal("STOP");
    let _crowd: Vec<_> = (0..100).map(|_| TcpStream::connect(&address).unwrap()).collect();
    assert!(!scratch.path("run/run.json").exists());
    worker.signal("CONT");
    assert!(!coordinator.exits(0).stderr.contains("out of reach"));
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(windows, ignore = "needs ulimit")]
async fn idle_connections_keep_nobody_out_and_push_no_worker_out() {
    use tonic_health::pb::HealthCheckRequest;
    use tonic_health::pb::health_client::HealthClient;
    let (scratch, [grpc, page, health]) = (Scratch::new(), [(); 3].map(|()| free_address()));
    let ports = format!("--listen {grpc} --http {page} --health-listen {health}");
    let call = format!("coordinator data --out run {SMALL} --samples 1000000 --lease 10m {ports}");
    // That leaves 112 places for gRPC, and 8 for each of the others.
    let mut coordinator = scratch.spawn_under("ulimit -n 256; exec", &call);
    coordinator.logs("listening on");
    let mut worker = scratch.spawn(&format!("worker --coordinator {grpc} --threads 1"));
    worker.logs("working for");
    let crowds = [(&grpc, 130), (&page, 20), (&health, 20)];
    let _idle = crowds.map(|(address, count)| -> Vec<_> {
        (0..count).map(|_| TcpStream::connect(address).unwrap()).collect()
    });

    let probe = async {
        let channel = tonic::transport::Endpoint::new(format!("http://{health}")).unwrap();
        HealthClient::new(channel.connect().await.unwrap())
            .check(HealthCheckRequest::default())
            .await
    };
    tokio::time::timeout(Duration::from_secs(10), probe).await.unwrap().unwrap();
    let status = Client::new(&grpc, None, &Tls::default()).unwrap().status().await.unwrap();
    assert_eq!((status.workers, status.retries), (1, 0));
    assert!(get(&page, "/metrics", "").contains("ocdl_workers 1"));
    assert!(!worker.log().contains("no coordinator"));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs /proc")]
fn a_coordinator_raises_its_own_limit_on_descriptors() {
    let scratch = Scratch::new();
    let call = "coordinator data --out run --listen 127.0.0.1:0";
    let mut coordinator = scratch.spawn_under("ulimit -Sn 64; ulimit -Hn 300; exec", call);
    coordinator.logs("listening on");
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", coordinator.id())).unwrap();
    let soft = limits.split_once("Max open files").unwrap().1.split_whitespace().next();
    assert_eq!(soft, Some("300"));
}

#[test]
fn a_worker_at_the_pages_port_is_told_the_right_one() {
    let scratch = Scratch::new();
    let coordinator = Coordinator::start(&scratch, "data --out run");
    let port = format!("port {}", coordinator.address.rsplit_once(':').unwrap().1);
    for command in ["worker", "status"] {
        let call = format!("{command} --coordinator {}", coordinator.page);
        scratch.refuses(&call, 2, &["its page", &port]);
    }
}

#[test]
fn a_coordinator_with_no_workers_gives_up_after_the_stated_time() {
    let call = "coordinator data --out run --listen 127.0.0.1:0 --wait-for-workers 200ms";
    Scratch::new().refuses(call, 1, &["no worker", "--wait-for-workers"]);
}
