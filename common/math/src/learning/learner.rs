//! The state of a run between steps, and the step itself (algorithm 1 of Liu et al.).

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::fista::{self, Budget};
use super::renewal::{self, Renewal};
use super::sums::Sums;
use super::{Batch, Forgetting};
use crate::{Constraints, Dictionary, knob};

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
    dictionary: Dictionary,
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
            settled_at: vec![knob("GRACE", 8.0) as u64; initial.shape().filters],
            dictionary: initial,
        }
    }

    /// The dictionary learned so far.
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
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
        let shape = self.dictionary.shape();
        let fits = |r: &Renewal| r.filter < shape.filters && r.values.len() == shape.taps();
        self.sums.fits(shape)
            && !self.upcoming.is_empty()
            && self.upcoming.iter().all(|dictionary| dictionary.shape() == shape)
            && self.pending.iter().all(|(renewal, _)| fits(renewal))
            && self.settled_at.len() == shape.filters
    }

    /// Merges the batch that brings the sample count to `end`, and updates the dictionary. Its
    /// samples carry the weights of [`Forgetting::weight`].
    pub fn step(&mut self, batch: &Batch, end: u64) {
        self.sums.merge(self.forgetting.decay(self.samples, end), &batch.sums);
        self.samples = end;
        let budget = Budget {
            iterations: knob("ITERS", 12.0) as usize,
            movement: knob("MOVE", 3e-4) as f64,
        };
        self.dictionary = fista::minimise(&self.sums, &self.dictionary, self.constraints, budget);

        let used = self.upcoming.pop_front().expect("one dictionary is always upcoming");
        let mut next = self.look_ahead(&used);
        self.propose_renewal(batch);
        for (renewal, _) in &self.pending {
            next.filter_mut(renewal.filter).copy_from_slice(&renewal.values);
        }
        self.apply_due_renewals(&next);
        self.upcoming.push_back(next);
    }

    /// A stale dictionary is sent further along the way it is moving. Without lag, as in the
    /// paper, it is sent as it is.
    fn look_ahead(&self, used: &Dictionary) -> Dictionary {
        let mut next = self.dictionary.clone();
        let lag = self.upcoming.len();
        if lag > 0 && self.forgetting.exponent().is_finite() {
            let factor = knob("BETA", 1.0) / lag as f32;
            next.values_mut().copy_from_slice(&fista::extrapolate(
                self.dictionary.values(),
                used.values(),
                factor,
            ));
            next.project(self.constraints);
        }
        next
    }

    fn propose_renewal(&mut self, batch: &Batch) {
        let is_pending = |m| self.pending.iter().any(|(renewal, _)| renewal.filter == m);
        let eligible = (0..self.settled_at.len())
            .filter(|&m| self.settled_at[m] <= self.samples && !is_pending(m));
        let reseeded = |worst| renewal::reseed(&self.sums.energies(), eligible.clone(), worst);
        let renewal = (batch.worst().and_then(reseeded)).or_else(|| {
            (self.samples < knob("UNTIL", 1e9) as u64)
                .then(|| renewal::recentre(&self.dictionary, eligible))
                .flatten()
        });
        if let Some(mut renewal) = renewal {
            self.constraints.project(&mut renewal.values, self.dictionary.shape().channels);
            self.settled_at[renewal.filter] = self.samples
                + (self.samples as f32 * knob("REST", 0.5)) as u64
                + knob("GRACE", 8.0) as u64;
            self.pending.push((renewal, self.upcoming.len()));
        }
    }

    fn apply_due_renewals(&mut self, next: &Dictionary) {
        for (Renewal { filter, values }, _) in self.pending.extract_if(.., |(_, wait)| *wait == 0) {
            let energy = self.sums.energies()[filter].max(0.0) * knob("ANCHOR", 0.5) as f64;
            self.sums.replace(filter, &self.dictionary, next, energy);
            self.dictionary.filter_mut(filter).copy_from_slice(&values);
        }
        self.pending.iter_mut().for_each(|(_, wait)| *wait -= 1);
    }
}
