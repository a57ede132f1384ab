//! What those who watch a run are shown.

use std::sync::Arc;

use ocdl_math::{Dictionary, Patterns};
use ocdl_proto::{Status, v1};

use super::{Hub, Member};
use crate::record::fit::Glimpse;
use crate::report::Snapshot;

impl Hub {
    /// How the run is going.
    pub fn status(&self) -> Status {
        self.status_of(&self.snapshot())
    }

    /// The dictionary as it was last shown, which at the end of a run is its result.
    pub fn dictionary(&self) -> Dictionary {
        self.snapshot().dictionary.clone()
    }

    /// The patterns whose filters those are, if the run learns patterns.
    pub fn patterns(&self) -> Option<Patterns> {
        self.snapshot().patterns.as_ref().map(|(patterns, _)| patterns.clone())
    }

    /// Whether any recent code was not zero, without which that dictionary has learned nothing.
    pub fn has_learned(&self) -> bool {
        let snapshot = self.snapshot();
        snapshot.patterns.is_some() || snapshot.usage.iter().any(|&share| share > 0.0)
    }

    /// The status, with the figures that `snapshot` has.
    pub(crate) fn status_of(&self, snapshot: &Snapshot) -> Status {
        let (state, mut status) = (self.lock(), snapshot.status.clone());
        status.lease_seconds = self.plan.lease.map(|lease| lease.as_secs_f64());
        status.failure.clone_from(&state.failure);
        status.state = state.phase.name().into();
        status.total_samples = self.schedule.total;
        status.workers = state.members.len() as u32;
        status.threads = state.members.values().map(|member| member.hello.threads).sum();
        status.members = state.members.values().map(Member::listed).collect();
        (status.retries, status.copies) =
            (state.scheduler.counters().retries, state.scheduler.counters().copies);
        (status.received_bytes, status.last_failure) =
            (state.received_bytes, state.last_failure.clone());
        if let (Some(&(then, before)), Some(&(now, after))) =
            (state.progress.front(), state.progress.back())
            && after > before
        {
            status.samples_per_second = (after - before) as f64 / (now - then).as_secs_f64();
            let left = (status.total_samples - status.samples) as f64 / status.samples_per_second;
            status.seconds_left = (!self.plan.options.is_open_ended()).then_some(left);
        }
        status
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.lock().snapshot.clone()
    }

    pub(crate) fn show(&self, snapshot: Snapshot) {
        self.lock().snapshot = Arc::new(snapshot);
    }

    /// How the dictionary coded the probe, when that was last measured.
    pub(crate) fn glimpse(&self) -> Option<Arc<Glimpse>> {
        self.lock().glimpse.clone()
    }

    pub(crate) fn show_glimpse(&self, glimpse: Glimpse) {
        self.lock().glimpse = Some(Arc::new(glimpse));
    }

    /// Says why the run has ended early, if it has.
    pub(crate) fn explain(&self, failure: Option<String>) {
        self.lock().failure = failure;
    }
}

impl Member {
    fn listed(&self) -> v1::Member {
        v1::Member {
            name: self.hello.name.clone(),
            threads: self.hello.threads,
            samples: self.coded,
        }
    }
}
