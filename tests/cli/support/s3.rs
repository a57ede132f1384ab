//! An S3 server inside the test process, which can be made to fail.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::Scratch;

#[derive(Default)]
struct Faults {
    down: AtomicBool,
    refused: AtomicU64,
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

    pub fn set_down(&self, down: bool) {
        self.faults.down.store(down, SeqCst);
    }

    /// The requests answered with 503.
    pub fn refused(&self) -> u64 {
        self.faults.refused.load(SeqCst)
    }
}

async fn accept(listener: TcpListener, s3: S3Service, faults: Arc<Faults>) {
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        let (s3, faults) = (s3.clone(), faults.clone());
        let service = service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let (s3, faults) = (s3.clone(), faults.clone());
            async move {
                if faults.down.load(SeqCst) {
                    faults.refused.fetch_add(1, SeqCst);
                    return Ok(hyper::Response::builder()
                        .status(503)
                        .body(s3s::Body::empty())
                        .unwrap());
                }
                Service::call(&s3, request).await
            }
        });
        tokio::spawn(async move {
            Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(socket), service).await
        });
    }
}
