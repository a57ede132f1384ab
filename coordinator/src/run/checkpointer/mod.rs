//! The run folder's state machine: what to save, publish and prune, and when.
//!
//! It has no store and no clock. Events and the time go in through `handle_*`, and requests come out
//! of `poll_request`, one at a time, so training never waits for the store. Whatever the events,
//! progress that was once saved can be resumed, and resuming gives the bytes of an undisturbed run.
//!
//! Checkpoints are numbered and written create-only. A coordinator claims the folder by writing the
//! next one, so any other finds its next number taken, or a higher one present, and is fenced. None
//! is deleted before three newer ones exist. A folder is given up by writing one more that says so.

mod resumption;
mod rollback;
#[cfg(test)]
mod simulation;

use std::collections::VecDeque;
use std::time::Duration;

pub(super) use self::resumption::{Choice, Resumption};
use self::rollback::Rollback;
use crate::record::checkpoint::FolderState;

const KEPT: usize = 3;
const FENCE_EVERY: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Schedulers commonly kill a process 30 s after they ask it to stop.
const STOP_WITHIN: Duration = Duration::from_secs(20);

/// A run between two steps. It must be cheap to clone.
pub(super) trait Stage: Clone {
    fn mark(&self) -> Mark;
}

/// All that the checkpointer needs to know of a [`Stage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mark {
    pub samples: u64,
    /// Those of them that were skipped.
    pub skipped: u64,
    /// Whether any code was not zero.
    pub has_learned: bool,
    /// Whether the end of the run shortened the last step.
    pub cut_short: bool,
}

impl Mark {
    fn progress(self) -> u64 {
        if self.has_learned { self.samples } else { 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Finished,
    /// By a signal, or by something that another coordinator may not meet.
    Stopped,
    /// By something that says nothing against the last state.
    Failed,
    /// The last state cannot give a dictionary worth having.
    Worthless,
}

#[derive(Clone, Debug)]
pub(super) enum Request<S> {
    /// Write this checkpoint, unless another has its number.
    Create {
        number: u64,
        state: S,
        folder_state: FolderState,
    },
    /// List the checkpoints' numbers.
    List,
    /// Write the files that people and programs read.
    Publish {
        state: S,
        ending: Option<Ending>,
        with_dictionary: bool,
    },
    Delete(u64),
}

pub(super) enum Reply {
    Done,
    /// In order.
    Listed(Vec<u64>),
    Taken,
    /// The request may have taken effect all the same.
    Failed {
        is_transient: bool,
    },
}

/// What became of a claim or an ending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Written,
    Fenced,
    GaveUp,
}

pub(super) struct Policy {
    pub checkpoint_every: Duration,
    /// How long a failing store is tried for a claim, or for a finished run.
    pub patience: Duration,
    /// The fewest samples after a newly skipped file until a state is trusted again.
    pub rollback_samples: u64,
}

pub(super) struct Checkpointer<S> {
    policy: Policy,
    /// The number after that of every checkpoint that was found or asked for.
    next_number: u64,
    /// The newest checkpoint that is known to be written.
    newest: Option<u64>,
    furthest: u64,
    /// Whether a checkpoint has been written since the last pruning.
    may_prune: bool,
    rollback: Rollback<S>,
    /// The state before a shortened last step, from which a longer run goes on.
    before_cut: Option<S>,
    /// The first is under way, or the next to be.
    queue: VecDeque<Request<S>>,
    is_waiting: bool,
    retry_at: Duration,
    saved_at: Duration,
    listed_at: Duration,
    /// While a claim or an ending is being written, failed requests are repeated until this time.
    insist_until: Option<Duration>,
    has_claimed: bool,
    has_ended: bool,
    /// After a signal, nothing is waited for beyond this time.
    deadline: Option<Duration>,
    failure: Option<Outcome>,
}

impl<S: Stage> Checkpointer<S> {
    /// For a folder whose checkpoints go up to `newest`, and have the [`Resumption::furthest`] given.
    pub fn new(policy: Policy, newest: Option<u64>, furthest: u64) -> Self {
        Self {
            rollback: Rollback::new(policy.rollback_samples),
            policy,
            next_number: newest.map_or(0, |number| number + 1),
            newest,
            furthest,
            may_prune: false,
            before_cut: None,
            queue: VecDeque::new(),
            is_waiting: false,
            retry_at: Duration::ZERO,
            saved_at: Duration::ZERO,
            listed_at: Duration::ZERO,
            insist_until: None,
            has_claimed: false,
            has_ended: false,
            deadline: None,
            failure: None,
        }
    }

    /// A run is to train from `state`.
    pub fn handle_claim(&mut self, state: &S, now: Duration) {
        self.create(state.clone(), false);
        self.queue.push_back(Request::List);
        self.insist_until = Some(now.saturating_add(self.policy.patience));
    }

    /// The step after `state` is about to be merged.
    pub fn handle_step(&mut self, state: &S, is_cut_short: bool, skips_new_file: bool) {
        self.before_cut = is_cut_short.then(|| state.clone());
        if skips_new_file {
            self.rollback.begin(state);
        }
    }

    /// Call after each step that leaves the run going, and a few times a second.
    pub fn handle_progress(&mut self, state: &S, now: Duration) {
        self.rollback.review(state);
        if !self.queue.is_empty() {
            return;
        }
        if now - self.saved_at >= self.policy.checkpoint_every {
            let trusted = self.rollback.anchor().unwrap_or(state).clone();
            self.create(trusted.clone(), false);
            self.publish(trusted, None);
        } else if now - self.listed_at >= FENCE_EVERY {
            self.queue.push_back(Request::List);
        }
    }

    pub fn handle_signal(&mut self, now: Duration) {
        self.deadline.get_or_insert(now + STOP_WITHIN);
    }

    /// The run has ended in `state`.
    pub fn handle_end(&mut self, state: &S, ending: Ending, now: Duration) {
        // A checkpoint that was asked for has its number, and may have been written already.
        let first_is_kept =
            self.is_waiting || matches!(self.queue.front(), Some(Request::Create { .. }));
        self.queue.truncate(first_is_kept.into());
        let anchor = self.rollback.anchor().cloned();
        let trusted = anchor.clone().unwrap_or_else(|| state.clone());
        let is_worthless = ending == Ending::Worthless || trusted.mark().samples == 0;
        match ending {
            // With no claim, this run found the folder finished.
            Ending::Finished if !self.has_claimed => {}
            Ending::Finished => {
                self.before_cut.take().into_iter().for_each(|whole| self.create(whole, false));
                self.create(state.clone(), false);
            }
            _ if is_worthless && self.furthest == 0 => self.create(trusted.clone(), true),
            Ending::Worthless => anchor.into_iter().for_each(|anchor| self.create(anchor, false)),
            Ending::Stopped | Ending::Failed => self.create(trusted.clone(), false),
        }
        let shows_last = matches!(ending, Ending::Finished | Ending::Worthless);
        self.publish(if shows_last { state.clone() } else { trusted }, Some(ending));
        let patience = match ending {
            Ending::Finished => self.policy.patience,
            _ => self.policy.patience.min(STOP_WITHIN),
        };
        (self.has_ended, self.insist_until) = (true, Some(now.saturating_add(patience)));
    }

    pub fn poll_request(&mut self, now: Duration) -> Option<Request<S>> {
        let is_due = !self.is_waiting && self.failure.is_none() && now >= self.retry_at;
        let request = self.queue.front().filter(|_| is_due)?.clone();
        self.is_waiting = true;
        Some(request)
    }

    pub fn handle_reply(&mut self, reply: Reply, now: Duration) {
        self.is_waiting = false;
        let request = self.queue.pop_front().expect("a reply follows a request");
        if matches!(request, Request::List) {
            self.listed_at = now;
        }
        match (reply, request) {
            (Reply::Taken, _) => self.failure = Some(Outcome::Fenced),
            (Reply::Listed(numbers), _) => self.review_listing(&numbers),
            (Reply::Failed { is_transient }, request) => self.retry(request, is_transient, now),
            (Reply::Done, Request::Create { number, .. }) => {
                (self.newest, self.may_prune, self.saved_at) = (Some(number), true, now);
            }
            (Reply::Done, _) => {}
        }
    }

    /// Whether the folder has been lost, and otherwise what became of the claim or the ending that is
    /// being written, once that is known.
    pub fn poll_outcome(&mut self, now: Duration) -> Option<Outcome> {
        if self.failure.is_some() {
            return self.failure;
        }
        self.insist_until?;
        let is_written = self.queue.iter().all(|request| matches!(request, Request::Delete(_)));
        let is_late = self.deadline.is_some_and(|deadline| now >= deadline);
        if is_written && (self.queue.is_empty() || is_late || !self.has_ended) {
            self.insist_until = None;
            return Some(Outcome::Written);
        }
        is_late.then_some(Outcome::GaveUp)
    }

    fn create(&mut self, state: S, released: bool) {
        if !released {
            self.furthest = self.furthest.max(state.mark().progress());
        }
        let folder_state = FolderState { furthest: self.furthest, released };
        self.queue.push_back(Request::Create { number: self.next_number, state, folder_state });
        (self.next_number, self.has_claimed) = (self.next_number + 1, true);
    }

    /// Pruning frees old numbers, so only a listing proves that the folder is still this run's.
    fn publish(&mut self, state: S, ending: Option<Ending>) {
        self.queue.push_back(Request::List);
        // A run that has gone back leaves the files of the further state until it has caught up.
        let is_behind = state.mark().progress() < self.furthest;
        let with_dictionary = match ending {
            None | Some(Ending::Stopped) if is_behind => return,
            Some(Ending::Finished) => true,
            Some(Ending::Worthless) => false,
            _ => state.mark().has_learned && !is_behind,
        };
        self.queue.push_back(Request::Publish { state, ending, with_dictionary });
    }

    fn review_listing(&mut self, numbers: &[u64]) {
        if numbers.last().copied() > self.newest {
            self.failure = Some(Outcome::Fenced);
        } else if std::mem::take(&mut self.may_prune) {
            let old = &numbers[..numbers.len().saturating_sub(KEPT)];
            self.queue.extend(old.iter().copied().map(Request::Delete));
        }
    }

    fn retry(&mut self, request: Request<S>, is_transient: bool, now: Duration) {
        match (&request, self.insist_until) {
            // Old checkpoints cost nothing but space, and the next pruning tries again.
            (Request::Delete(_), _) => self.queue.retain(|r| !matches!(r, Request::Delete(_))),
            // The last checkpoint must not wait for what was begun before it.
            (Request::List | Request::Publish { .. }, _)
                if self.queue.iter().any(|r| matches!(r, Request::Create { .. })) => {}
            (_, Some(until)) if !is_transient || now >= until => {
                self.failure = Some(Outcome::GaveUp)
            }
            (_, Some(_)) | (Request::Create { .. }, None) => {
                self.queue.push_front(request);
                self.retry_at = now + RETRY_AFTER;
            }
            // The next checkpoint must not wait for these, and brings its own.
            (Request::List | Request::Publish { .. }, None) => self.queue.clear(),
        }
    }
}
