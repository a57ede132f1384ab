//! The state of a run between steps, and the step itself (algorithm 1 of Liu et al.).

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::fista::{self, Budget};
use super::renewal::{self, Renewal};
use super::sums::Sums;
use super::{Batch, Forgetting};
use crate::{Constraints, Dictionary};

/// Each update starts next to its answer, which the next batch will move anyway.
const BUDGET: Budget = Budget { iterations: 12, movement: 3e-4 };
/// The samples for which a new filter is left alone, besides half of those that came before it.
const GRACE: u64 = 8;
/// The share of a renewed filter's past energy that holds it in place until it has codes of its own.
const ANCHOR: f64 = 0.5;
/// The forgetting exponent of the running mean of dictionaries.
const AVERAGING: i32 = 6;

/// Merges batches and updates the dictionary.
///
/// With a lag of n, the dictionaries that will code the next n + 1 batches are already known, so
/// coding need not wait for the update.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Learner {
    constraints: Constraints,
    forgetting: Forgetting,
    samples: u64,
    sums: Sums,
    /// It minimises the sums, and so follows the last few samples.
    minimiser: Dictionary,
    average: Dictionary,
    upcoming: VecDeque<Dictionary>,
    /// Renewals that coders have been given. Each takes effect here once the batches coded before
    /// it, as many as its count says, have been merged.
    pending: Vec<(Renewal, usize)>,
    /// The sample count before which each filter is left alone.
    settled_at: Vec<u64>,
}

impl Learner {
    /// Starts from `initial`, projected onto the constraints.
    pub fn new(
        mut initial: Dictionary,
        constraints: Constraints,
        forgetting: Forgetting,
        lag: usize,
    ) -> Self {
        initial.project(constraints);
        Self {
            constraints,
            forgetting,
            samples: 0,
            sums: Sums::zero(initial.shape()),
            upcoming: vec![initial.clone(); lag + 1].into(),
            pending: Vec::new(),
            settled_at: vec![GRACE; initial.shape().filters],
            average: initial.clone(),
            minimiser: initial,
        }
    }

    /// The dictionary learned so far. With a lag and a finite exponent, it is an average over about
    /// the last sixth of the run, which takes out the noise of single samples.
    pub fn dictionary(&self) -> &Dictionary {
        &self.average
    }

    /// The dictionaries with which to code the next batches, in order.
    pub fn upcoming(&self) -> impl DoubleEndedIterator<Item = &Dictionary> + ExactSizeIterator {
        self.upcoming.iter()
    }

    /// The number of samples merged.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// Each filter's share of the recent codes' energy; all zero while every code is.
    pub fn usage(&self) -> Vec<f64> {
        let energies = self.sums.energies();
        let total = energies.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        energies.iter().map(|energy| (energy / total).max(0.0)).collect()
    }

    /// Whether the parts of a deserialised learner belong together. No other method checks.
    pub fn is_consistent(&self) -> bool {
        let shape = self.minimiser.shape();
        let fits = |r: &Renewal| r.filter < shape.filters && r.values.len() == shape.taps();
        self.sums.fits(shape)
            && self.average.shape() == shape
            && !self.upcoming.is_empty()
            && self.upcoming.iter().all(|dictionary| dictionary.shape() == shape)
            && self.pending.iter().all(|(renewal, _)| fits(renewal))
            && self.settled_at.len() == shape.filters
    }

    /// Merges the batch that brings the sample count to `end`, and updates the dictionary. Its
    /// samples carry the weights of [`Forgetting::weight`].
    pub fn step(&mut self, batch: &Batch, end: u64) {
        self.sums.merge(self.forgetting.decay(self.samples, end), &batch.sums);
        let before = std::mem::replace(&mut self.samples, end);
        self.minimiser = fista::minimise(&self.sums, &self.minimiser, self.constraints, BUDGET);

        let used = self.upcoming.pop_front().expect("one dictionary is always upcoming");
        self.update_average(before);
        let mut next = self.look_ahead(&used);
        self.propose_renewal(batch);
        for (renewal, _) in &self.pending {
            next.filter_mut(renewal.filter).copy_from_slice(&renewal.values);
        }
        self.apply_due_renewals(&next);
        self.upcoming.push_back(next);
    }

    /// Without lag, or with the naive update, the algorithm is the paper's and takes no shortcuts.
    /// This is asked between one dictionary leaving the queue and the next joining it.
    fn takes_shortcuts(&self) -> bool {
        !self.upcoming.is_empty() && self.forgetting.exponent().is_finite()
    }

    fn update_average(&mut self, samples_before: u64) {
        if self.takes_shortcuts() {
            let kept = (samples_before as f32 / self.samples as f32).powi(AVERAGING);
            let pairs = self.average.values_mut().iter_mut().zip(self.minimiser.values());
            pairs.for_each(|(mean, new)| *mean = new + kept * (*mean - new));
            self.average.project(self.constraints);
        } else {
            self.average.clone_from(&self.minimiser);
        }
    }

    /// A dictionary that will be stale when used is sent further along the way it is moving.
    fn look_ahead(&self, used: &Dictionary) -> Dictionary {
        let mut next = self.minimiser.clone();
        if self.takes_shortcuts() {
            let factor = (self.upcoming.len() as f32).recip();
            let ahead = fista::extrapolate(self.minimiser.values(), used.values(), factor);
            next.values_mut().copy_from_slice(&ahead);
            next.project(self.constraints);
        }
        next
    }

    fn propose_renewal(&mut self, batch: &Batch) {
        let is_pending = |m| self.pending.iter().any(|(renewal, _)| renewal.filter == m);
        let is_settled = |&m: &usize| self.settled_at[m] <= self.samples && !is_pending(m);
        let eligible: Vec<usize> = (0..self.settled_at.len()).filter(is_settled).collect();
        let reseeded = |worst| renewal::reseed(&self.sums.energies(), &eligible, worst);
        let recentred =
            || renewal::recentre(&self.minimiser, &eligible).filter(|_| self.takes_shortcuts());
        if let Some(mut renewal) = batch.worst().and_then(reseeded).or_else(recentred) {
            self.constraints.project(&mut renewal.values, self.minimiser.shape().channels);
            self.settled_at[renewal.filter] = self.samples + self.samples / 2 + GRACE;
            self.pending.push((renewal, self.upcoming.len()));
        }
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
