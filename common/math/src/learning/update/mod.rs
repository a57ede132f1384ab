//! The state of a run between steps, and the step itself (algorithm 1 of Liu et al.).

pub(super) mod fista;
pub(super) mod fit;
pub(super) mod forgetting;
pub(super) mod momentum;
pub(super) mod renewal;

use std::collections::VecDeque;

use self::fista::Budget;
use self::momentum::Momentum;
use self::renewal::Renewal;
use super::statistics::quadratic::Workspace;
use super::statistics::sums::Sums;
use super::{Batch, Forgetting, StatisticsKind};
use crate::feasible::Feasible;
use crate::{Constraints, Dictionary, Scales, rank};

/// Each update starts next to its answer, which the next batch will move anyway.
const BUDGET: Budget = Budget { iterations: 12, movement: 3e-4 };
/// The samples for which a new filter is left alone, besides half of those that came before it.
const GRACE: u64 = 8;
/// The share of a renewed filter's past energy that holds it in place until it has codes of its
/// own.
const ANCHOR: f64 = 0.5;
/// The forgetting exponent of the running mean of dictionaries.
const AVERAGING: i32 = 6;
/// With momentum, the sums hold little more than the last batch. A filter that was rare in it is
/// held back by this share of its energy before.
const HELD: f64 = 0.7;
/// With momentum, filters are re-centred for this many steps. Later, too few steps are left to make
/// up for the edge that a shift drops.
const RECENTRING_STEPS: u32 = 24;

/// The filters that best fit a diagonal `batch`, which `start` has coded, and the energy of each
/// one's codes. The `past` energy of each holds it where it is.
pub(crate) fn refit(
    batch: &Batch,
    past: &[f64],
    start: &Dictionary,
    feasible: &Feasible,
) -> (Dictionary, Vec<f64>) {
    let mut sums = batch.sums.clone();
    sums.anchor(past, start);
    (fista::minimise(&sums, start, feasible, BUDGET, &mut Workspace::default()), sums.energies())
}

/// Merges batches and updates the dictionary.
///
/// With a lag of n, the dictionaries that will code the next n + 1 batches are already known, so
/// coding need not wait for the update.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Updater {
    pub(crate) feasible: Feasible,
    pub(crate) forgetting: Forgetting,
    pub(crate) samples: u64,
    pub(crate) sums: Sums,
    /// It minimises the sums, or with momentum is a stride towards that, and so follows the last
    /// few samples.
    pub(crate) minimiser: Dictionary,
    pub(crate) average: Dictionary,
    pub(crate) upcoming: VecDeque<Dictionary>,
    /// Renewals that coders have been given. Each takes effect here once the batches coded before
    /// it, as many as its count says, have been merged.
    pub(crate) pending: Vec<(Renewal, usize)>,
    /// The sample count before which each filter is left alone.
    pub(crate) spared_until: Vec<u64>,
    pub(crate) workspace: Workspace,
}

impl Updater {
    /// Starts from `initial`, projected onto the constraints.
    pub fn new(
        kind: StatisticsKind,
        mut initial: Dictionary,
        constraints: Constraints,
        forgetting: Forgetting,
        lag: usize,
    ) -> Self {
        initial.project(constraints);
        Self {
            feasible: Feasible::new(constraints),
            forgetting,
            samples: 0,
            sums: Sums::zero(kind, initial.shape()),
            upcoming: vec![initial.clone(); lag + 1].into(),
            pending: Vec::new(),
            spared_until: vec![GRACE; initial.shape().filters],
            average: initial.clone(),
            minimiser: initial,
            workspace: Workspace::default(),
        }
    }

    pub fn with_scales(mut self, scales: &Scales) -> Option<Self> {
        let shape = self.minimiser.shape();
        scales.fit(shape, self.feasible.constraints).then_some(())?;
        self.feasible.restrict_to(scales, shape);
        if self.samples == 0 {
            for filters in self.upcoming.iter_mut().chain([&mut self.minimiser, &mut self.average])
            {
                let mut cut = filters.clone();
                self.feasible.project(&mut cut);
                // Projecting stored filters again would only round them differently.
                if cut
                    .values()
                    .iter()
                    .zip(filters.values())
                    .any(|(new, old)| *new == 0.0 && *old != 0.0)
                {
                    *filters = cut;
                }
            }
        }
        Some(self)
    }

    pub fn with_rank(mut self, rank: usize) -> Self {
        self.feasible.rank = Some(rank);
        let channels = self.minimiser.shape().channels;
        for filters in self.upcoming.iter_mut().chain([&mut self.minimiser, &mut self.average]) {
            // As with scales, stored filters stay as they are.
            if self.samples == 0
                && filters.filters().any(|own| rank::exact(own, channels, rank).is_none())
            {
                self.feasible.project(filters);
            }
        }
        self
    }

    /// The dictionaries with which to code the next batches, in order.
    pub fn upcoming(&self) -> impl DoubleEndedIterator<Item = &Dictionary> + ExactSizeIterator {
        self.upcoming.iter()
    }

    /// Whether the parts of a stored one belong together, and to statistics of `kind`.
    pub(crate) fn is_consistent(&self, kind: StatisticsKind) -> bool {
        let shape = self.minimiser.shape();
        let fits = |r: &Renewal| r.filter < shape.filters && r.values.len() == shape.taps();
        self.sums.fits(kind, shape)
            && self.average.shape() == shape
            && !self.upcoming.is_empty()
            && self.upcoming.iter().all(|dictionary| dictionary.shape() == shape)
            && self.pending.iter().all(|(renewal, _)| fits(renewal))
            && self.spared_until.len() == shape.filters
    }

    /// Merges the batch that brings the sample count to `end`, and updates the dictionary. Its
    /// samples carry the weights of [`Forgetting::weight`].
    pub fn step(&mut self, batch: &Batch, end: u64) {
        let before = self.merge(batch, end);
        let Self { sums, minimiser, feasible, workspace, .. } = self;
        *minimiser = fista::minimise(sums, minimiser, feasible, BUDGET, workspace);

        let used = self.upcoming.pop_front().expect("one dictionary is always upcoming");
        let (mut next, lag) = (self.minimiser.clone(), self.upcoming.len());
        // Without lag, or with the naive update, the algorithm is the paper's.
        let is_the_papers = lag == 0 || self.forgetting.exponent().is_infinite();
        if is_the_papers {
            self.average.clone_from(&self.minimiser);
        } else {
            self.update_average(before);
            // A dictionary that will be stale when used is sent further along the way it is moving.
            let ahead = fista::extrapolate(next.values(), used.values(), (lag as f32).recip());
            next.values_mut().copy_from_slice(&ahead);
            self.feasible.project(&mut next);
        }
        self.propose_renewal(batch, !is_the_papers);
        self.enqueue(next);
    }

    /// Does what [`Updater::step`] does, with momentum. That suits batches that are a large share
    /// of the run, and whose samples all have a weight of one.
    ///
    /// # Panics
    ///
    /// If it has a lag, under which momentum diverges.
    pub(crate) fn step_wide(
        &mut self,
        momentum: &mut Momentum,
        batch: &Batch,
        end: u64,
        may_recentre: bool,
    ) {
        let used = self.upcoming.pop_front().expect("one dictionary is always upcoming");
        assert!(self.upcoming.is_empty(), "momentum with a lag");
        let held = self.sums.energies().into_iter().map(|energy| HELD * energy);
        let before = self.merge(batch, end);
        let shortfalls = held.zip(self.sums.energies()).map(|(held, now)| (held - now).max(0.0));
        self.sums.anchor(&shortfalls.collect::<Vec<_>>(), &used);

        let Self { sums, minimiser, feasible, workspace, .. } = self;
        let target = fista::minimise(sums, &used, feasible, BUDGET, workspace);
        let reached = momentum.stride(&used, &target, feasible);
        let next = momentum.look_ahead(minimiser, &reached, end - before, feasible);
        *minimiser = reached;
        self.update_average(before);
        self.propose_renewal(batch, may_recentre && momentum.steps <= RECENTRING_STEPS);
        self.enqueue(next);
    }

    /// Returns the sample count before the batch.
    fn merge(&mut self, batch: &Batch, end: u64) -> u64 {
        self.sums.merge(self.forgetting.decay(self.samples, end), &batch.sums);
        std::mem::replace(&mut self.samples, end)
    }

    fn update_average(&mut self, samples_before: u64) {
        let kept = (samples_before as f32 / self.samples as f32).powi(AVERAGING);
        let pairs = self.average.values_mut().iter_mut().zip(self.minimiser.values());
        pairs.for_each(|(mean, new)| *mean = new + kept * (*mean - new));
        self.feasible.project(&mut self.average);
    }

    fn propose_renewal(&mut self, batch: &Batch, may_recentre: bool) {
        let is_pending = |m| self.pending.iter().any(|(renewal, _)| renewal.filter == m);
        let is_eligible = |&m: &usize| self.spared_until[m] <= self.samples && !is_pending(m);
        let eligible: Vec<usize> = (0..self.spared_until.len()).filter(is_eligible).collect();
        let reseeded = |worst| renewal::reseed(&self.sums.energies(), &eligible, worst);
        let shape = self.minimiser.shape();
        let whole: Vec<usize> =
            eligible.iter().copied().filter(|&m| self.feasible.is_whole(m, shape)).collect();
        let mut renewals = Vec::from_iter(batch.worst().and_then(reseeded));
        if may_recentre && self.feasible.restricts_rank(shape) {
            let others = whole.into_iter().filter(|&m| renewals.iter().all(|own| own.filter != m));
            renewals.extend(renewal::centre_all(&self.minimiser, &others.collect::<Vec<_>>()));
        } else if may_recentre && renewals.is_empty() {
            renewals.extend(renewal::recentre(&self.minimiser, &whole));
        }
        for mut renewal in renewals {
            self.feasible.project_filter(renewal.filter, &mut renewal.values, shape);
            self.spared_until[renewal.filter] = self.samples + self.samples / 2 + GRACE;
            self.pending.push((renewal, self.upcoming.len()));
        }
    }

    /// Makes `next`, with the renewals that are pending, the last of the upcoming dictionaries.
    fn enqueue(&mut self, mut next: Dictionary) {
        for (renewal, _) in &self.pending {
            next.filter_mut(renewal.filter).copy_from_slice(&renewal.values);
        }
        self.apply_due_renewals(&next);
        self.upcoming.push_back(next);
    }

    fn apply_due_renewals(&mut self, next: &Dictionary) {
        for (Renewal { filter, values }, _) in self.pending.extract_if(.., |(_, wait)| *wait == 0) {
            let energy = self.sums.energies()[filter].max(0.0) * ANCHOR;
            self.sums.replace(filter, &self.minimiser, next, energy);
            self.minimiser.filter_mut(filter).copy_from_slice(&values);
            self.average.filter_mut(filter).copy_from_slice(&values);
        }
        self.pending.iter_mut().for_each(|(_, wait)| *wait -= 1);
    }
}
