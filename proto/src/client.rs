//! The client side of the gRPC service.

use std::error::Error;
use std::time::Duration;

use futures::{Stream, StreamExt, TryStreamExt, future, stream};
use tonic::metadata::MetadataValue;
use tonic::transport::{Channel, Endpoint};

use crate::directives::{DirectiveDecoder, MAX_DIRECTIVE_BYTES};
use crate::v1::coordinator_client::CoordinatorClient;
use crate::{Directive, Status, Tls, Token, VERSION, Violation, WorkerReport, report_messages, v1};

const ANSWER_WITHIN: Duration = Duration::from_secs(10);
const LONGEST_PATIENCE: Duration = Duration::from_secs(24 * 3600);
const OPENING: &str = "ocdl-opening";

/// Why a coordinator's address or the TLS settings cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ClientError(String);

/// How to reach a coordinator. Each call makes its own connection, and so resolves the name anew.
#[derive(Clone, Debug)]
pub struct Client {
    endpoint: Endpoint,
    token: Option<Token>,
}

impl Client {
    /// Takes `http://host:port`, `https://host:port`, or `host:port` for whichever suits `tls`.
    pub fn new(url: &str, token: Option<Token>, tls: &Tls) -> Result<Self, ClientError> {
        let wants_tls = tls.is_wanted();
        let (scheme, address) =
            url.split_once("://").unwrap_or((if wants_tls { "https" } else { "http" }, url));
        let malformed = || ClientError("expected http://HOST:PORT or https://HOST:PORT".into());
        let endpoint =
            Endpoint::from_shared(format!("{scheme}://{address}")).map_err(|_| malformed())?;
        let endpoint = match scheme {
            _ if address.contains('@') => return Err(malformed()),
            "https" => {
                endpoint.tls_config(tls.client()).map_err(|error| ClientError(causes(&error)))?
            }
            "http" if wants_tls => {
                return Err(ClientError("the --tls flags need an https:// address".into()));
            }
            "http" => endpoint,
            _ => return Err(malformed()),
        };
        let endpoint = endpoint
            .connect_timeout(Duration::from_secs(3))
            .http2_keep_alive_interval(Duration::from_secs(3))
            .keep_alive_while_idle(true);
        Ok(Self { endpoint, token })
    }

    /// The coordinator's address, without any path or query. No call uses those.
    pub fn url(&self) -> String {
        let uri = self.endpoint.uri();
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        format!("{}://{authority}", uri.scheme_str().unwrap_or_default())
    }

    /// Asks how the run is going.
    pub async fn status(&self) -> Result<Status, tonic::Status> {
        let call = async {
            self.connect(ANSWER_WITHIN).await?.get_status(self.request(v1::StatusRequest {})).await
        };
        Ok(in_time(call).await?.into_inner())
    }

    /// Opens a worker's session, which sends `reports` and yields the checked directives.
    pub async fn open_session<R: Stream<Item = WorkerReport> + Send + 'static>(
        &self,
        reports: R,
    ) -> Result<impl Stream<Item = Result<Directive, tonic::Status>> + use<R>, tonic::Status> {
        // A connection's patience is fixed when it is made, so the lease is asked for first.
        let Status { lease_seconds, version, .. } = self.status().await?;
        if version != VERSION {
            let remedy = format!("this worker is ocdl {VERSION}; use one version for both");
            return Err(tonic::Status::failed_precondition(format!(
                "its version differs: {remedy}"
            )));
        }
        let lease = lease_seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let patience = lease.unwrap_or_default().clamp(ANSWER_WITHIN, LONGEST_PATIENCE);
        let messages = reports.flat_map(|report| stream::iter(report_messages(report)));
        let call = async { self.connect(patience).await?.work(self.request(messages)).await };
        let mut decoder = DirectiveDecoder::default();
        let decode =
            move |message| future::ready(decoder.decode(message).map_err(Violation::status));
        Ok(in_time(call).await?.into_inner().try_filter_map(decode))
    }

    /// The connection ends if the coordinator is silent, and then answers no ping for `patience`.
    async fn connect(
        &self,
        patience: Duration,
    ) -> Result<CoordinatorClient<Channel>, tonic::Status> {
        let channel = (self.endpoint.clone())
            .keep_alive_timeout(patience)
            .connect()
            .await
            .map_err(|error| tonic::Status::unavailable(causes(&error)))?;
        Ok(CoordinatorClient::new(channel).max_decoding_message_size(MAX_DIRECTIVE_BYTES))
    }

    fn request<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(message);
        if let Some(token) = &self.token {
            let mut value: tonic::metadata::AsciiMetadataValue =
                token.header().parse().expect("tokens are visible ASCII");
            value.set_sensitive(true);
            request.metadata_mut().insert("authorization", value);
        }
        request
    }
}

async fn in_time<T>(
    call: impl Future<Output = Result<T, tonic::Status>>,
) -> Result<T, tonic::Status> {
    let answer = tokio::time::timeout(ANSWER_WITHIN, call).await;
    answer.unwrap_or_else(|_| Err(tonic::Status::unavailable("no answer")))
}

/// Whether a call failed because the coordinator will not have this client as it is set up.
pub fn is_refusal(status: &tonic::Status) -> bool {
    matches!(status.code(), tonic::Code::Unauthenticated | tonic::Code::FailedPrecondition)
}

/// The answer of a coordinator that is there, but has not opened its run yet.
pub fn still_opening() -> tonic::Status {
    let mut status = tonic::Status::unavailable("the coordinator is still opening its run");
    status.metadata_mut().insert(OPENING, MetadataValue::from_static("1"));
    status
}

/// Whether a call got that answer.
pub fn is_still_opening(status: &tonic::Status) -> bool {
    status.metadata().contains_key(OPENING)
}

/// One line that says what went wrong with a call.
pub fn describe(status: &tonic::Status) -> String {
    status.source().map_or_else(|| status.message().to_owned(), causes)
}

/// The innermost cause, since the outer ones only say "transport error".
fn causes(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
