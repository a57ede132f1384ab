//! Tokens, TLS, and what is allowed without them.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use crate::support::{Coordinator, SMALL, Scratch};

fn start<'a>(scratch: &'a Scratch, flags: &str) -> Coordinator<'a> {
    Coordinator::start(scratch, &format!("data --out run {SMALL} --samples 20 {flags}"))
}

/// Writes `name`-ca.pem, and a certificate and key that it signed.
fn write_certificates(scratch: &Scratch, name: &str) {
    let mut authority = CertificateParams::new([]).unwrap();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate =
        CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap();
    scratch.write(&format!("{name}-ca.pem"), authority.pem());
    scratch.write(&format!("{name}.pem"), certificate.pem());
    scratch.write(&format!("{name}.key"), key.serialize_pem());
}

#[test]
fn addresses_other_than_loopback_are_refused_without_a_token() {
    let scratch = Scratch::new();
    scratch.refuses(
        "coordinator data --out run --listen 0.0.0.0:0",
        2,
        &["--listen", "OCDL_TOKEN", "--insecure"],
    );
    scratch.refuses(
        "coordinator data --out run --listen 127.0.0.1:0 --http 0.0.0.0:0",
        2,
        &["--http", "--insecure"],
    );
    assert!(!scratch.path("run").exists());
}

#[test]
fn a_token_guards_work_status_and_the_page_and_is_never_written() {
    let scratch = Scratch::new();
    scratch.write("token", "open-sesame\r\n");
    scratch.write("wrong", "open-barley");
    let coordinator = start(&scratch, "--token-file token --log-level debug");
    for command in ["worker", "worker --token-file wrong", "status", "status --token-file wrong"] {
        scratch.refuses(&format!("{command} --coordinator {}", coordinator.address), 2, &["token"]);
    }
    let code = |headers| coordinator.get("/metrics", headers)[9..12].to_owned();
    assert_eq!([code(""), code("Authorization: Bearer open-barley\r\n")], ["401"; 2]);
    let (bearer, basic) =
        ("Authorization: Bearer open-sesame\r\n", "Authorization: Basic eDpvcGVuLXNlc2FtZQ==\r\n");
    assert_eq!([code(bearer), code(basic)], ["200"; 2]);

    let worker = coordinator.worker("--token-file token --log-format json").exits(0);
    let mut written = vec![worker.stderr, coordinator.finish([]).stderr];
    let files = scratch
        .checkpoints("run", "")
        .into_iter()
        .chain(["run/run.json".into(), "run/report.html".into()]);
    written.extend(files.map(|name| String::from_utf8_lossy(&scratch.read(&name)).into_owned()));
    assert!(written.iter().all(|text| !text.contains("sesame") && !text.contains("barley")));
    let refusals = ["wrong or missing token", "wrong token for the page"];
    assert!(refusals.iter().all(|refusal| written[1].contains(refusal)), "{}", written[1]);
}

#[test]
fn a_page_without_a_token_answers_only_to_its_own_names() {
    let scratch = Scratch::new();
    let machine = gethostname::gethostname().into_string().unwrap();
    for flags in ["", "--insecure"] {
        let coordinator = start(&scratch, flags);
        for path in ["/", "/metrics"] {
            let code = |host| coordinator.get(path, &format!("Host: {host}\r\n"))[9..12].to_owned();
            assert_eq!(["localhost:1", "192.0.2.1", "[::1]:1", &machine].map(code), ["200"; 4]);
            assert_eq!(
                ["rebound.example", "localhost.example", "a{b}.example"].map(code),
                ["403"; 3]
            );
        }
    }
}

#[test]
fn a_proxys_name_can_be_admitted() {
    let mut scratch = Scratch::new();
    let call = "coordinator data --out run --http-host https://proxy.example";
    scratch.refuses(call, 2, &["--http-host", "one host's name"]);
    scratch.set("OCDL_HTTP_HOST", "coordinator,proxy.example:443");
    let coordinator = start(&scratch, "--insecure");
    let get = |host| coordinator.get("/metrics", &format!("Host: {host}\r\n"));
    assert!(["coordinator:7071", "Proxy.Example"].map(get).iter().all(|r| r.contains(" 200 OK")));
    assert!(get("other.example").contains("--http-host"));
}

#[test]
fn tls_checks_the_coordinator() {
    let scratch = Scratch::new();
    ["good", "other"].into_iter().for_each(|name| write_certificates(&scratch, name));
    let coordinator = start(&scratch, "--tls-cert good.pem --tls-key good.key");
    let address = &coordinator.address;
    scratch.refuses(&format!("status --coordinator http://{address}"), 1, &["no coordinator"]);
    scratch.refuses(
        &format!("status --coordinator https://{address} --tls-ca other-ca.pem"),
        1,
        &["certificate"],
    );
    scratch.refuses(
        &format!("status --coordinator http://{address} --tls-ca good-ca.pem"),
        2,
        &["https://"],
    );
    assert_eq!(get_over_tls(&coordinator, &scratch.read("good-ca.pem")).unwrap(), "HTTP/1.1 200");
    let worker = coordinator.worker("--tls-ca good-ca.pem");
    coordinator.finish([worker]);
}

/// The start of the page's answer to a client that trusts `authority`, and knows only HTTP/1.1.
fn get_over_tls(coordinator: &Coordinator<'_>, authority: &[u8]) -> std::io::Result<String> {
    use std::io::{Read, Write};

    use tokio_rustls::rustls::pki_types::CertificateDer;
    use tokio_rustls::rustls::pki_types::pem::PemObject;
    use tokio_rustls::rustls::{
        ClientConfig, ClientConnection, RootCertStore, StreamOwned, crypto,
    };
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let mut config = builder.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec!["http/1.1".into()];
    let session = ClientConnection::new(config.into(), "127.0.0.1".try_into().unwrap()).unwrap();
    let mut stream = StreamOwned::new(session, std::net::TcpStream::connect(&coordinator.page)?);
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
    let mut start = [0; 12];
    stream.read_exact(&mut start).map(|()| String::from_utf8_lossy(&start).into_owned())
}

#[test]
fn mutual_tls_checks_the_workers() {
    let scratch = Scratch::new();
    ["server", "client", "other"].into_iter().for_each(|name| write_certificates(&scratch, name));
    let coordinator =
        start(&scratch, "--tls-cert server.pem --tls-key server.key --tls-ca client-ca.pem");
    for identity in ["", "--tls-cert other.pem --tls-key other.key"] {
        coordinator
            .worker(&format!("--tls-ca server-ca.pem --give-up-after 0 {identity}"))
            .exits(1);
    }
    assert!(!coordinator.process.log().contains("joined"));
    assert!(get_over_tls(&coordinator, &scratch.read("server-ca.pem")).is_err());
    let worker =
        coordinator.worker("--tls-ca server-ca.pem --tls-cert client.pem --tls-key client.key");
    coordinator.finish([worker]);
}

#[tokio::test]
async fn a_worker_of_another_machine_is_refused_by_default_and_one_of_another_version_always() {
    use futures::StreamExt;
    use ocdl_proto::{Client, Hello, Tls, VERSION, WorkerReport, is_refusal};
    for (flags, build, words) in [
        ("", format!("{VERSION} abacus"), "--allow-mixed-builds"),
        ("--allow-mixed-builds", "0.3.0 x86_64 avx2".into(), "it is ocdl 0.3.0"),
    ] {
        let scratch = Scratch::new();
        let coordinator = start(&scratch, flags);
        let hello = WorkerReport::Hello(Hello { name: "mock".into(), threads: 1, build });
        let client = Client::new(&coordinator.address, None, &Tls::default()).unwrap();
        let session = client.open_session(futures::stream::iter([hello])).await.unwrap();
        let refusal = session.boxed().next().await.unwrap().unwrap_err();
        assert!(is_refusal(&refusal) && refusal.message().contains(words), "{refusal}");
    }
}

#[tokio::test]
async fn health_needs_no_token_on_either_port() {
    use tonic_health::pb::HealthCheckRequest;
    use tonic_health::pb::health_check_response::ServingStatus;
    use tonic_health::pb::health_client::HealthClient;
    let mut scratch = Scratch::new();
    scratch.set("OCDL_TOKEN", "secret");
    let mut coordinator = start(&scratch, "--health-listen 127.0.0.1:0");
    for address in [coordinator.process.logs("health checks on "), coordinator.address.clone()] {
        let channel = tonic::transport::Endpoint::new(format!("http://{address}"))
            .unwrap()
            .connect()
            .await
            .unwrap();
        let answer = HealthClient::new(channel).check(HealthCheckRequest::default()).await.unwrap();
        assert_eq!(answer.get_ref().status(), ServingStatus::Serving);
    }
}
