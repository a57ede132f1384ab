//! The shell around the checkpointer: it supplies the clock, and carries out requests beside training.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ocdl_data::{Printable, Store, StoreError};
use tokio::task::{JoinSet, spawn_blocking};
use tokio_util::sync::CancellationToken;

use super::checkpointer::{Checkpointer, Ending, Mark, Outcome, Reply, Request, Stage};
use super::{layout, outputs};
use crate::record::checkpoint::Checkpoint;
use crate::report::Snapshot;
use crate::serve::phase::Phase;
use crate::{Hub, RunError};

const TICK: Duration = Duration::from_millis(100);
/// A listing that hangs must not hold up the checkpoint behind it.
const LIST_WITHIN: Duration = Duration::from_secs(10);

pub(super) type State = Arc<Checkpoint>;

impl Stage for State {
    fn mark(&self) -> Mark {
        let ledger = &self.header.ledger;
        Mark {
            samples: ledger.samples,
            skipped: ledger.skipped_samples,
            has_learned: ledger.nonzeros > 0
                || self
                    .learning
                    .patterns()
                    .is_some_and(|own| !own.is_empty() || ledger.patch_norm > 0.0),
            cut_short: self.header.cut_short,
        }
    }
}

/// What workers and watchers are told of an `ending`.
pub(super) fn phase_of(ending: Ending, failure: Option<String>) -> Phase {
    match ending {
        Ending::Finished => Phase::Finished,
        // This coordinator ends, and not the run, so the workers wait for the next one.
        Ending::Stopped => Phase::Stopped,
        Ending::Failed | Ending::Worthless => Phase::Failed(failure.unwrap_or_default()),
    }
}

pub(super) struct Folder {
    pub store: Store,
    hub: Arc<Hub>,
    pub checkpointer: Checkpointer<State>,
    opened: Instant,
    /// One request at most, which ends when this is dropped. It says whether it was a delete.
    under_way: JoinSet<(bool, Result<Reply, StoreError>)>,
    /// Why the last request failed, if it did.
    failure: Option<StoreError>,
    has_warned_of_deletes: bool,
}

impl Folder {
    pub fn new(store: Store, hub: Arc<Hub>, checkpointer: Checkpointer<State>) -> Self {
        let (opened, under_way, failure) = (Instant::now(), JoinSet::new(), None);
        Self { store, hub, checkpointer, opened, under_way, failure, has_warned_of_deletes: false }
    }

    /// The checkpointer's time.
    pub fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    /// Makes the folder this run's, with `state` as its newest checkpoint.
    pub async fn claim(&mut self, state: &State) -> Result<(), RunError> {
        self.checkpointer.handle_claim(state, self.now());
        self.settle(&CancellationToken::new()).await
    }

    /// Writes what an `ending` in `state` calls for. Once `stop` has fired, that has little time.
    pub async fn close(
        &mut self,
        state: &State,
        ending: Ending,
        stop: &CancellationToken,
    ) -> Result<(), RunError> {
        self.checkpointer.handle_end(state, ending, self.now());
        self.settle(stop).await
    }

    /// Begins the next request, and waits a moment for a reply. It may be cancelled. Returns whether
    /// a claim or an ending has been written.
    pub async fn advance(&mut self) -> Result<bool, RunError> {
        if let Some(request) = self.checkpointer.poll_request(self.now()) {
            // The checkpointer says when to try again.
            let (store, hub) = (self.store.without_waiting(), self.hub.clone());
            let is_delete = matches!(request, Request::Delete(_));
            self.under_way.spawn(async move { (is_delete, perform(&store, &hub, request).await) });
        }
        tokio::select! {
            Some(joined) = self.under_way.join_next() => {
                let (is_delete, result) = joined.expect("requests do not panic");
                // Training on would only add to what cannot be saved.
                if let Err(error @ StoreError::Full(..)) = result {
                    self.checkpointer.handle_reply(Reply::Failed { is_transient: false }, self.now());
                    return Err(error.into());
                }
                let reply = self.note(is_delete, result);
                self.checkpointer.handle_reply(reply, self.now());
            }
            () = tokio::time::sleep(TICK) => {}
        }
        let root = || self.store.root().clone();
        match self.checkpointer.poll_outcome(self.opened.elapsed()) {
            None => Ok(false),
            Some(Outcome::Written) => Ok(true),
            Some(Outcome::Fenced) => Err(RunError::Fenced(root())),
            Some(Outcome::GaveUp) => {
                let silent = || StoreError::Unavailable(root(), "the store does not answer".into());
                Err(self.failure.take().unwrap_or_else(silent).into())
            }
        }
    }

    async fn settle(&mut self, stop: &CancellationToken) -> Result<(), RunError> {
        loop {
            if stop.is_cancelled() {
                self.checkpointer.handle_signal(self.now());
            }
            if self.advance().await? {
                return Ok(());
            }
        }
    }

    /// Warns once of each spell of failures.
    fn note(&mut self, is_delete: bool, result: Result<Reply, StoreError>) -> Reply {
        let error = match result {
            Ok(reply) => {
                self.failure = None;
                return reply;
            }
            Err(error) => error,
        };
        let (is_transient, text) = (error.is_transient(), Printable(&error).to_string());
        if is_delete {
            if !std::mem::replace(&mut self.has_warned_of_deletes, true) {
                tracing::warn!("old checkpoints cannot be deleted, and will pile up: {text}");
            }
        } else if self.failure.replace(error).is_none() {
            tracing::warn!("the run folder is out of reach: {text}");
        }
        Reply::Failed { is_transient }
    }
}

async fn perform(store: &Store, hub: &Hub, request: Request<State>) -> Result<Reply, StoreError> {
    match request {
        Request::Create { number, state, folder_state } => {
            let bytes = spawn_blocking(move || state.encode(folder_state)).await;
            let bytes = bytes.expect("encoding does not panic").into();
            match store.create(&layout::checkpoint_key(number), bytes).await {
                Err(StoreError::Exists(_)) => return Ok(Reply::Taken),
                result => result?,
            }
        }
        Request::List => {
            let late = |_| StoreError::Unavailable(store.root().clone(), "no listing came".into());
            let numbers = tokio::time::timeout(LIST_WITHIN, layout::checkpoints(store)).await;
            return Ok(Reply::Listed(numbers.map_err(late)??));
        }
        Request::Publish { state, ending, with_dictionary } => {
            let mut status = hub.status_of(&Snapshot::of(&state));
            status.state = ending.map_or(Phase::Training, |e| phase_of(e, None)).name().into();
            outputs::write(store, &state, &status, hub.glimpse().as_deref(), with_dictionary)
                .await?;
        }
        Request::Delete(number) => store.delete(&layout::checkpoint_key(number)).await?,
    }
    Ok(Reply::Done)
}
