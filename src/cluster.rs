//! The two sides of a run on several machines.

// The help of its options states defaults in brackets.
#![allow(rustdoc::broken_intra_doc_links)]

use std::sync::Arc;
use std::time::Duration;

use ocdl_coordinator::{Hub, Listeners, Run, RunError, RunPlan, Security, Server};
use ocdl_data::Printable;
use ocdl_proto::{Client, Status, Tls, Token, describe, is_refusal, is_still_opening};
use ocdl_settings::Location;
use ocdl_settings::flag::Flag;
#[cfg(feature = "cli")]
use ocdl_settings::units;

use crate::{Data, Engine, Error, ErrorKind, Result, TrainOptions, Trained, Watch};

const LEASE: Duration = Duration::from_secs(5);
const SHORTEST_LEASE: Duration = Duration::from_millis(500);
const LINGER: Duration = Duration::from_secs(3);
/// Time for the last directives to reach the workers that are connected.
const SHORTEST_LINGER: Duration = Duration::from_millis(200);
const GIVE_UP_AFTER: Duration = Duration::from_secs(600);

/// How a coordinator treats its workers.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[non_exhaustive]
pub struct ClusterOptions {
    /// How long a worker may be silent before it is dropped [default: 5s]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", value_parser = units::duration))]
    pub lease: Option<Duration>,
    /// How long to stay after the run, to tell late workers that it is over [default: 3s]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", value_parser = units::duration))]
    pub linger: Option<Duration>,
    /// Checkpoint and exit 1 when no worker has been connected for this long [default: for ever]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", value_parser = units::duration))]
    pub wait_for_workers: Option<Duration>,
    /// Accept workers on other kinds of machine, at the cost of the same bytes
    #[cfg_attr(feature = "cli", arg(long))]
    pub allow_mixed_builds: bool,
    /// A further name under which the page answers without a token, such as a proxy's; may be repeated
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", value_delimiter = ','))]
    pub http_host: Vec<String>,
}

/// How a worker behaves.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[non_exhaustive]
pub struct WorkerOptions {
    /// What the coordinator's logs call this worker [default: host name and process id]
    #[cfg_attr(feature = "cli", arg(long))]
    pub name: Option<String>,
    /// Where this machine has the images, if not where the coordinator has them
    #[cfg_attr(feature = "cli", arg(long, value_name = "DATA"))]
    pub data_root: Option<Location>,
    /// How long to keep trying when the coordinator is away [default: 10m]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", value_parser = units::duration))]
    pub give_up_after: Option<Duration>,
}

/// How to reach a coordinator.
#[derive(Clone)]
#[non_exhaustive]
pub struct Remote {
    /// `http://HOST:PORT`, or `https://` for TLS.
    pub url: String,
    /// The cluster's token.
    pub token: Option<Token>,
    /// The authority for the coordinator's certificate, and this side's own.
    pub tls: Tls,
}

impl Remote {
    /// The coordinator at `url`, without a token.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), token: None, tls: Tls::default() }
    }

    fn client(&self) -> Result<Client> {
        let client = Client::new(&self.url, self.token.clone(), &self.tls);
        client.map_err(|error| Error::caused(ErrorKind::Invalid, error).about("--coordinator"))
    }
}

/// Open ports, for one run whose workers connect over gRPC. They close when this is dropped.
pub struct Coordinator<'a> {
    engine: &'a Engine,
    options: ClusterOptions,
    server: Server,
    hub: Option<Arc<Hub>>,
    has_dismissed: bool,
}

impl Engine {
    /// Opens a coordinator's ports. That comes before its run, so that one which cannot serve never
    /// takes the folder from one that does.
    pub fn listen(
        &self,
        listeners: &Listeners,
        security: Security,
        options: ClusterOptions,
    ) -> Result<Coordinator<'_>> {
        if options.lease.is_some_and(|lease| lease < SHORTEST_LEASE) {
            let message = format!("--lease must be at least {SHORTEST_LEASE:?}");
            return Err(Error::of_option(Flag("lease"), message));
        }
        let hosts: Vec<_> = own_names(listeners).chain(options.http_host.clone()).collect();
        let server = self.run((), async |_| {
            let mut server = Server::bind(listeners, security, &hosts).await?;
            server.answer(options.lease.unwrap_or(LEASE)).await;
            Ok::<_, Error>(server)
        })?;
        Ok(Coordinator { engine: self, options, server, hub: None, has_dismissed: false })
    }

    /// Codes images for the coordinator at `remote` until its run is over.
    pub fn work(&self, remote: &Remote, options: &WorkerOptions, watch: impl Watch) -> Result<()> {
        let own_name =
            || format!("{}:{}", gethostname::gethostname().display(), std::process::id());
        self.run_to_its_end(watch, async |monitor| {
            let name = options.name.clone().unwrap_or_else(own_name);
            let worker = self.worker(name, options.data_root.clone());
            let patience = options.give_up_after.unwrap_or(GIVE_UP_AFTER);
            Ok(worker.join(&remote.client()?, patience, &monitor.stop).await?)
        })
    }

    /// Asks the coordinator at `remote` how its run is going.
    pub fn status(&self, remote: &Remote) -> Result<Status> {
        self.run((), async |_| {
            let client = remote.client()?;
            client.status().await.map_err(|error| match is_refusal(&error) {
                true => Error::new(ErrorKind::Denied, describe(&error)),
                false if is_still_opening(&error) => {
                    Error::new(ErrorKind::Failed, describe(&error))
                }
                false => Error::new(ErrorKind::Failed, describe(&error))
                    .about(format_args!("no coordinator at {}", client.url())),
            })
        })
    }
}

/// This machine's name, and the one that the page is to listen on.
fn own_names(listeners: &Listeners) -> impl Iterator<Item = String> {
    let machine = gethostname::gethostname().into_string().ok();
    let page = listeners.page.as_ref().and_then(|page| Some(page.rsplit_once(':')?.0.to_owned()));
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    machine
        .into_iter()
        .chain(page)
        .filter(move |name| !name.is_empty() && name.chars().all(is_plain))
}

impl Coordinator<'_> {
    /// Does what [`Engine::train`] does, with the workers that connect.
    pub fn train(
        &mut self,
        data: &Data,
        options: &TrainOptions,
        watch: impl Watch,
    ) -> Result<Trained> {
        if self.hub.is_some() {
            return Err(Error::invalid("a coordinator serves one run; listen again for another"));
        }
        let ClusterOptions { lease, wait_for_workers, allow_mixed_builds, .. } = self.options;
        let adjust = |plan: &mut RunPlan| {
            (plan.lease, plan.wait_for_workers) = (Some(lease.unwrap_or(LEASE)), wait_for_workers);
            plan.allow_mixed_builds = allow_mixed_builds;
        };
        let serve = async |run: &Run| self.server.serve(self.hub.insert(run.hub()).clone()).await;
        self.engine.run_training(data, options, watch, adjust, serve)?.finished()
    }

    /// Has the workers leave for good because of `error`, unless that leaves the run to another
    /// coordinator. They would otherwise wait for one.
    pub fn dismiss_workers(&mut self, error: &Error) {
        let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref());
        if error.kind() != ErrorKind::Stopped && !matches!(cause, Some(RunError::Fenced(_))) {
            tracing::warn!("dismissing the workers: {}", Printable(error));
            self.server.dismiss(Printable(error).to_string());
            self.has_dismissed = true;
        }
    }

    /// Stays a while to tell late workers that the run is over, if it is.
    pub fn linger(self, watch: impl Watch) {
        let is_over = self.hub.as_ref().is_some_and(|hub| hub.status().state != "stopped");
        if is_over || self.has_dismissed {
            let time = self.options.linger.unwrap_or(LINGER).max(SHORTEST_LINGER);
            // A stop only ends the wait.
            let _: Result<()> = self.engine.run(watch, async |_| {
                tokio::time::sleep(time).await;
                Ok(())
            });
        }
    }
}
