//! The read-only live page, and Prometheus metrics.

use std::fmt::Write;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use base64::prelude::{BASE64_STANDARD, Engine};
use ocdl_proto::{Status, Token};

use super::connections::Peer;
use super::grpc::Refusals;
use super::hosts::Hosts;
use super::stage::SharedStage;
use crate::report::{self, Page};

const NOT_OPEN: (StatusCode, [(&str, &str); 1], &str) = (
    StatusCode::SERVICE_UNAVAILABLE,
    [("refresh", "2")],
    "The run is not open. The coordinator's log says how far it is.\n",
);

/// Who may look.
#[derive(Clone)]
pub(super) enum Guard {
    /// Whoever has the token, as a bearer token or as the password of basic authentication.
    Token(Token),
    /// Whoever asks for one of these.
    Hosts(Hosts),
}

/// What it takes to turn a visitor away, and say why.
#[derive(Clone)]
pub(super) struct Access {
    pub guard: Guard,
    pub grpc_port: u16,
    pub refusals: Arc<Refusals>,
}

pub(super) fn router(stage: SharedStage, access: Access) -> Router {
    let page = async |State(stage): State<SharedStage>| {
        let Some(hub) = stage.soon().await.hub else { return Err(NOT_OPEN) };
        Ok(Html(report::render(
            &hub.snapshot(),
            &hub.status(),
            hub.glimpse().as_deref(),
            Page::Live,
        )))
    };
    let metrics = async |State(stage): State<SharedStage>| {
        let Some(hub) = stage.soon().await.hub else { return Err(NOT_OPEN) };
        Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], metrics(&hub.status())))
    };
    Router::new()
        .route("/", get(page))
        .route("/metrics", get(metrics))
        .fallback(async || StatusCode::NOT_FOUND)
        .layer(middleware::from_fn_with_state(access, admit))
        .with_state(stage)
}

async fn admit(State(access): State<Access>, request: Request, next: Next) -> Response {
    if value_of(&request, header::CONTENT_TYPE).starts_with(b"application/grpc") {
        let port = access.grpc_port;
        let advice = format!("this is the port of its page; give --coordinator port {port}");
        return tonic::Status::failed_precondition(advice).into_http();
    }
    let offered = value_of(&request, header::AUTHORIZATION);
    match access.guard {
        Guard::Token(token)
            if !token.authorises(offered)
                && !basic_password(offered).is_some_and(|p| token.matches(&p)) =>
        {
            // A browser always asks once without a password.
            if !offered.is_empty() {
                let caller = request.extensions().get::<Arc<Peer>>().map(|peer| peer.address);
                access.refusals.log(caller, "wrong token for the page".into());
            }
            let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"ocdl\"")];
            (StatusCode::UNAUTHORIZED, challenge, "Give the cluster's token as the password.\n")
                .into_response()
        }
        Guard::Hosts(hosts) if !hosts.admit(&request) => {
            let advice = "Ask for this page by its IP address or as localhost. For another name, \
                          give the coordinator --http-host NAME, or a token.\n";
            (StatusCode::FORBIDDEN, advice).into_response()
        }
        _ => next.run(request).await,
    }
}

fn value_of(request: &Request, name: HeaderName) -> &[u8] {
    request.headers().get(name).map_or(&[], HeaderValue::as_bytes)
}

fn basic_password(header: &[u8]) -> Option<Vec<u8>> {
    let pair = BASE64_STANDARD.decode(header.strip_prefix(b"Basic ")?).ok()?;
    pair.splitn(2, |&byte| byte == b':').nth(1).map(<[u8]>::to_vec)
}

/// No metric has a label, so no user's text can end up in one.
fn metrics(status: &Status) -> String {
    let count = |value: u64| Some(value as f64);
    let is_settled = status.settled_at.is_some();
    let metrics = [
        ("samples_total", "Samples merged.", count(status.samples)),
        ("target_samples", "Samples asked for.", count(status.total_samples)),
        ("steps_total", "Dictionary updates.", count(status.steps)),
        ("batch_samples", "Samples in the last step.", count(status.batch)),
        ("skipped_files_total", "Distinct files skipped.", count(status.skipped)),
        ("workers", "Workers connected.", count(status.workers.into())),
        ("worker_threads", "Threads of the connected workers.", count(status.threads.into())),
        (
            "retries_total",
            "Tasks handed out again after a failure or a loss.",
            count(status.retries),
        ),
        ("copies_total", "Second copies of slow tasks.", count(status.copies)),
        ("received_bytes_total", "Bytes of statistics received.", count(status.received_bytes)),
        ("samples_per_second", "The recent rate of coding.", Some(status.samples_per_second)),
        ("remaining_seconds", "Time left at the recent rate.", status.seconds_left),
        ("functional", "Mean functional of recent samples.", status.functional),
        ("test_functional", "Functional summed over the test images.", status.test_functional),
        ("movement", "How far filters moved while the samples last doubled.", status.movement),
        ("settled", "1 once more samples would not help.", count(is_settled.into())),
        ("finished", "1 once the run is done.", count((status.state == "finished").into())),
    ];
    let mut text = String::new();
    for (name, help, value) in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        if let Some(value) = value {
            let _ = write!(
                text,
                "# HELP ocdl_{name} {help}\n# TYPE ocdl_{name} {kind}\nocdl_{name} {value}\n"
            );
        }
    }
    text
}
