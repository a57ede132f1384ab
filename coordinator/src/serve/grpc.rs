//! The gRPC service: it checks the token, and translates between the wire and a session.

use std::sync::Arc;

use futures::stream::BoxStream;
use futures::{StreamExt, future, stream};
use ocdl_data::Printable;
use ocdl_proto::v1::{self, coordinator_server};
use ocdl_proto::{DirectiveEncoder, ReportReader, Token};
use tonic::{Request, Response, Status, Streaming};

use crate::Hub;
use crate::serve::session::Refusal;

pub(crate) struct Service {
    pub hub: Arc<Hub>,
    pub token: Option<Token>,
}

impl Service {
    fn authorise<T>(&self, request: &Request<T>) -> Result<(), Status> {
        let offered =
            request.metadata().get("authorization").map_or(&[][..], |value| value.as_bytes());
        match &self.token {
            Some(token) if !token.authorises(offered) => Err(Status::unauthenticated(
                "wrong or missing token; set OCDL_TOKEN or --token-file to the coordinator's",
            )),
            _ => Ok(()),
        }
    }
}

#[tonic::async_trait]
impl coordinator_server::Coordinator for Service {
    type WorkStream = BoxStream<'static, Result<v1::CoordinatorMessage, Status>>;

    async fn work(
        &self,
        request: Request<Streaming<v1::WorkerMessage>>,
    ) -> Result<Response<Self::WorkStream>, Status> {
        self.authorise(&request)?;
        let decode = |reader: &mut ReportReader, message: Result<_, Status>| {
            let decoded = message.ok().map(|message| reader.read(message));
            let complain =
                |violation| tracing::warn!("dropping a worker: {}", Printable(violation));
            future::ready(decoded.and_then(|report| report.map_err(complain).ok()))
        };
        let reports =
            request.into_inner().scan(ReportReader::new(self.hub.brief.job.shape), decode);
        let (directives, session) = self.hub.open_session(reports);

        let mut encoder = DirectiveEncoder::default();
        let messages =
            directives.flat_map(move |directive| stream::iter(encoder.encode(directive))).map(Ok);
        let verdict = stream::once(session).filter_map(async |ending| {
            let refusal = ending.ok()?.err()?;
            tracing::warn!("refused a worker: {}", Printable(&refusal));
            Some(Err(match refusal {
                Refusal::Build(..) => Status::failed_precondition(refusal.to_string()),
                Refusal::Violation(_) => Status::invalid_argument(refusal.to_string()),
            }))
        });
        Ok(Response::new(messages.chain(verdict).boxed()))
    }

    async fn get_status(
        &self,
        request: Request<v1::StatusRequest>,
    ) -> Result<Response<v1::Status>, Status> {
        self.authorise(&request)?;
        Ok(Response::new(self.hub.status()))
    }
}
