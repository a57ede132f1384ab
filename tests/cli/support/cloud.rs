//! A cloud store inside the test process, which can be made to fail.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::{StreamExt, stream};
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use s3s::Body;
use s3s::auth::SimpleAuth;
use s3s::dto::StreamingBlob;
use s3s::service::{S3Service, S3ServiceBuilder};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::Scratch;
use super::dialects::{Dialect, Quirks};

/// It displays as the start of its URLs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Provider {
    S3,
    Gcs,
    Azure,
}

impl std::fmt::Display for Provider {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::S3 => "s3://",
            Self::Gcs => "gs://",
            Self::Azure => "az://",
        })
    }
}

/// What the store does in place of answering at once.
#[derive(Clone, Debug)]
pub enum Fault {
    Reply(u16, String),
    Delay(Duration),
    /// A body without a length.
    NoLength,
    /// The request is carried out, and the connection ends in the middle of the reply.
    Cut,
}

impl Fault {
    pub fn error(status: u16, code: &str, message: &str) -> Self {
        Self::Reply(
            status,
            format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>"),
        )
    }
}

/// Is given a request's method, and its decoded path and query.
type Rule = Box<dyn Fn(&str, &str) -> Option<Fault> + Send>;

enum Backend {
    /// Its create-only writes are atomic only if they take turns.
    S3(S3Service, tokio::sync::Mutex<()>),
    Own(Dialect),
}

struct Server {
    root: PathBuf,
    backend: Backend,
    rule: Mutex<Option<Rule>>,
    struck: AtomicU64,
    served: AtomicU64,
}

pub struct Cloud {
    server: Arc<Server>,
    _runtime: Runtime,
}

impl Cloud {
    pub const SECRET: &str = "static-test-secret";

    pub fn s3(scratch: &mut Scratch) -> Self {
        Self::serve(Provider::S3, scratch)
    }

    /// Serves each folder of `scratch` as a bucket, and gives its commands the keys.
    pub fn serve(provider: Provider, scratch: &mut Scratch) -> Self {
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = &format!("http://{}", listener.local_addr().unwrap())[..];
        let variables: &[_] = match provider {
            Provider::S3 => &[
                ("AWS_ENDPOINT_URL", url),
                ("AWS_ACCESS_KEY_ID", "test"),
                ("AWS_SECRET_ACCESS_KEY", Self::SECRET),
            ],
            Provider::Gcs => &[("GOOGLE_BASE_URL", url), ("GOOGLE_BEARER_TOKEN", Self::SECRET)],
            Provider::Azure => &[
                ("AZURE_STORAGE_ENDPOINT", url),
                ("AZURE_STORAGE_ACCOUNT_NAME", "test"),
                ("AZURE_STORAGE_ACCOUNT_KEY", "c3RhdGlj"),
            ],
        };
        variables.iter().for_each(|(name, value)| scratch.set(name, value));
        let backend = if provider == Provider::S3 {
            let mut builder =
                S3ServiceBuilder::new(s3s_fs::FileSystem::new(scratch.path("")).unwrap());
            builder.set_auth(SimpleAuth::from_single("test", Self::SECRET));
            Backend::S3(builder.build(), Default::default())
        } else {
            Backend::Own(Dialect::new(provider, scratch.path("")))
        };
        let (rule, struck, served) = Default::default();
        let server = Arc::new(Server { root: scratch.path(""), backend, rule, struck, served });
        runtime.spawn(accept(listener, server.clone()));
        Self { server, _runtime: runtime }
    }

    /// Replaces the rule for which requests meet a fault.
    pub fn inject(&self, rule: impl Fn(&str, &str) -> Option<Fault> + Send + 'static) {
        *self.server.rule.lock().unwrap() = Some(Box::new(rule));
    }

    pub fn set_down(&self, down: bool) {
        self.inject(move |_, _| down.then(|| Fault::Reply(503, String::new())));
    }

    /// Changes how GCS or Azure lists.
    pub fn adjust(&self, change: impl FnOnce(&mut Quirks)) {
        let Backend::Own(dialect) = &self.server.backend else { panic!("S3 has no quirks") };
        change(&mut dialect.quirks.lock().unwrap());
    }

    /// The requests that have met a fault.
    pub fn refused(&self) -> u64 {
        self.server.struck.load(SeqCst)
    }

    /// The bytes of objects that it has sent.
    pub fn served(&self) -> u64 {
        self.server.served.load(SeqCst)
    }
}

async fn accept(listener: TcpListener, server: Arc<Server>) {
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        let server = server.clone();
        // A store finishes what it has begun, also if the client goes away.
        let service = service_fn(move |request| {
            let answer = tokio::spawn(server.clone().answer(request));
            async { answer.await? }
        });
        tokio::spawn(async move {
            Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(socket), service).await
        });
    }
}

impl Server {
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> io::Result<Response<Body>> {
        let (method, uri) = (request.method().clone(), request.uri().to_string());
        let path = percent_encoding::percent_decode_str(&uri).decode_utf8_lossy();
        let fault =
            self.rule.lock().unwrap().as_ref().and_then(|rule| rule(method.as_str(), &path));
        self.struck.fetch_add(fault.is_some().into(), SeqCst);
        let response = Response::builder();
        match fault {
            Some(Fault::Reply(status, body)) => {
                // A client that is still sending might get a broken pipe in place of the reply.
                let _ = Body::from(request.into_body()).store_all_limited(usize::MAX).await;
                return Ok(response.status(status).body(body.into()).unwrap());
            }
            Some(Fault::NoLength) => {
                let response = (response.header("transfer-encoding", "chunked"))
                    .header("last-modified", "Wed, 01 Jan 2020 00:00:00 GMT")
                    .header("etag", "\"0\"");
                return Ok(response.body(String::from("packed").into()).unwrap());
            }
            Some(Fault::Delay(time)) => tokio::time::sleep(time).await,
            Some(Fault::Cut) | None => {}
        }
        let mut response = match &self.backend {
            // `s3s_fs` would fail on the folder.
            Backend::S3(..) if !path.contains('?') && self.root.join(&path[1..]).is_dir() => {
                response.status(404).body(Body::empty()).unwrap()
            }
            Backend::S3(s3, turn) => {
                let is_create = request.headers().contains_key("if-none-match");
                let _turn = if is_create { Some(turn.lock().await) } else { None };
                Service::call(s3, request).await.map_err(|_| io::Error::other("S3 failed"))?
            }
            Backend::Own(dialect) => {
                let (head, body) = request.into_parts();
                let body = Body::from(body).store_all_limited(usize::MAX).await;
                dialect.answer(&head, &body.map_err(io::Error::other)?).map(Body::from)
            }
        };
        let body =
            response.body_mut().store_all_limited(usize::MAX).await.map_err(io::Error::other)?;
        if method == "GET" && response.headers().contains_key("last-modified") {
            self.served.fetch_add(body.len() as u64, SeqCst);
        }
        match fault {
            Some(Fault::Cut) if body.is_empty() || method == "HEAD" => Err(io::Error::other("cut")),
            Some(Fault::Cut) => {
                response.headers_mut().insert("content-length", body.len().into());
                let end = async {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                    Err(io::Error::other("cut"))
                };
                let half =
                    stream::iter([Ok(body.slice(..body.len() / 2))]).chain(stream::once(end));
                Ok(response.map(|_| StreamingBlob::wrap(half).into()))
            }
            _ => Ok(response),
        }
    }
}
