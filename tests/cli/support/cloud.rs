//! An S3 server inside the test process, which can be made to fail.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::Scratch;

/// What the store does in place of answering at once.
#[derive(Clone)]
pub enum Fault {
    Reply(u16, String),
    Delay(Duration),
    /// A body without a length.
    NoLength,
}

impl Fault {
    pub fn error(status: u16, code: &str, message: &str) -> Self {
        Self::Reply(
            status,
            format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>"),
        )
    }
}

/// Is given a request's method, and its path and query.
type Rule = Box<dyn Fn(&str, &str) -> Option<Fault> + Send>;

#[derive(Default)]
struct Faults {
    rule: Mutex<Option<Rule>>,
    struck: AtomicU64,
}

pub struct S3 {
    faults: Arc<Faults>,
    _runtime: Runtime,
}

impl S3 {
    pub const SECRET: &str = "static-test-secret";

    /// Serves each folder of `scratch` as a bucket, and gives its commands the keys.
    pub fn serve(scratch: &mut Scratch) -> Self {
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(scratch.path("")).unwrap());
        builder.set_auth(SimpleAuth::from_single("test", Self::SECRET));
        let (runtime, faults) = (Runtime::new().unwrap(), Arc::<Faults>::default());
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        scratch.set("AWS_ENDPOINT_URL", &format!("http://{}", listener.local_addr().unwrap()));
        scratch.set("AWS_ACCESS_KEY_ID", "test");
        scratch.set("AWS_SECRET_ACCESS_KEY", Self::SECRET);
        runtime.spawn(accept(listener, builder.build(), faults.clone()));
        Self { faults, _runtime: runtime }
    }

    /// Replaces the rule for which requests meet a fault.
    pub fn inject(&self, rule: impl Fn(&str, &str) -> Option<Fault> + Send + 'static) {
        *self.faults.rule.lock().unwrap() = Some(Box::new(rule));
    }

    pub fn set_down(&self, down: bool) {
        self.inject(move |_, _| down.then(|| Fault::Reply(503, String::new())));
    }

    /// The requests that have met a fault.
    pub fn refused(&self) -> u64 {
        self.faults.struck.load(SeqCst)
    }
}

async fn accept(listener: TcpListener, s3: S3Service, faults: Arc<Faults>) {
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        let (s3, faults) = (s3.clone(), faults.clone());
        let service = service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let (s3, faults) = (s3.clone(), faults.clone());
            async move {
                let (method, path) = (request.method().as_str(), request.uri().to_string());
                let fault =
                    faults.rule.lock().unwrap().as_ref().and_then(|rule| rule(method, &path));
                faults.struck.fetch_add(fault.is_some().into(), SeqCst);
                let response = hyper::Response::builder();
                match fault {
                    Some(Fault::Reply(status, body)) => {
                        return Ok(response.status(status).body(body.into()).unwrap());
                    }
                    Some(Fault::NoLength) => {
                        let response = (response.header("transfer-encoding", "chunked"))
                            .header("last-modified", "Wed, 01 Jan 2020 00:00:00 GMT")
                            .header("etag", "\"0\"");
                        return Ok(response.body(String::from("packed").into()).unwrap());
                    }
                    Some(Fault::Delay(time)) => tokio::time::sleep(time).await,
                    None => {}
                }
                Service::call(&s3, request).await
            }
        });
        tokio::spawn(async move {
            Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(socket), service).await
        });
    }
}
