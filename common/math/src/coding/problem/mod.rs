//! A problem as the solvers take it.

pub(super) mod memory;
pub(super) mod offsets;
pub(super) mod weights;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use ndarray::Array3;

use super::scan::{Bank, Scanner};
use super::solution::Offset;
use super::tiles::window::WindowLayout;
use super::{Coding, CodingError, Effort, Penalty, Plans, Solution, Weights};
use crate::dictionary::dot;
use crate::values::{flat, mean_of};
use crate::{Dictionary, Shape, SparseCode};

/// Tells whether the process can have so many more bytes.
pub type CanSpare = fn(u64) -> bool;

/// A checked problem on a circular grid. All arrays are in standard layout.
pub(crate) struct Problem<'a> {
    pub dictionary: &'a Dictionary,
    pub shape: Shape,
    pub coding: Coding,
    /// The caller's stopping rule, for which that of the coding may stand in.
    pub asked: Effort,
    pub weights: Weights<'a>,
    pub mu_weights: Weights<'a>,
    pub stop: Option<&'a AtomicBool>,
    pub plans: Option<&'a Plans>,
    pub can_spare: CanSpare,
    /// What that has denied, which stops the solver.
    pub refused_bytes: OnceLock<u64>,
    /// Zero where data is missing.
    pub signal: Array3<f32>,
    pub mask: Option<Array3<f32>>,
    /// Coefficients lie in so many columns from the first. Only the descents for ℓ1 heed it.
    pub columns: usize,
    /// Whether a proof's dual point is wanted with the solution. That too is for those alone.
    pub wants_dual: bool,
    /// What has been taken out of the signal.
    pub offsets: Vec<Offset>,
}

impl Problem<'_> {
    pub fn grid(&self) -> (usize, usize) {
        (self.signal.dim().0, self.signal.dim().1)
    }

    /// How large correlations with the signal are beside their penalty. Codes are dense above one.
    pub fn density(&self) -> f32 {
        self.density_of(&self.signal)
    }

    /// The same for the `rest` of the signal, after some of it has been fitted.
    pub fn density_of(&self, rest: &Array3<f32>) -> f32 {
        let (signal, filters) = (flat(rest), self.dictionary.values());
        let known =
            self.mask.as_ref().map_or(signal.len() as f64, |mask| dot(flat(mask), flat(mask)));
        let energy = dot(signal, signal) / known.max(1.0) * dot(filters, filters);
        let energy = (energy - self.unseen_energy(rest)).max(0.0) / self.shape.filters as f64;
        energy.sqrt() as f32 / (self.coding.lambda * self.weights.typical())
    }

    /// By how much the density's energy overrates each channel's mean, which meets the sum of a
    /// filter and not its norm. Beside missing values, that is not so.
    fn unseen_energy(&self, signal: &Array3<f32>) -> f64 {
        let (channels, all) = (self.shape.channels, self.dictionary.values());
        let of_channel = |c: usize| {
            let sums = (0..self.shape.filters).map(|m| self.taps(m, c).sum::<f64>().powi(2));
            let unseen = dot(all, all) / channels as f64 - sums.sum::<f64>();
            if unseen > 0.0 { mean_of(signal.view(), c).powi(2) * unseen } else { 0.0 }
        };
        if self.mask.is_some() { 0.0 } else { (0..channels).map(of_channel).sum() }
    }

    /// Those of one `filter` in one `channel`.
    pub fn taps(&self, filter: usize, channel: usize) -> impl Iterator<Item = f64> {
        let all = self.dictionary.filter(filter)[channel..].iter();
        all.step_by(self.shape.channels).map(|&tap| f64::from(tap))
    }

    /// μv for the gradient of a map, and zero under any other penalty.
    pub fn smoothing(&self, filter: usize) -> f32 {
        let Self { coding, mu_weights, .. } = self;
        if coding.penalty == Penalty::Gradient {
            coding.mu * mu_weights.at(0, 0, filter)
        } else {
            0.0
        }
    }

    /// Whether the map of `filter` has the gradient penalty, and no other penalty or constraint.
    pub fn is_only_smoothed(&self, filter: usize) -> bool {
        self.smoothing(filter) > 0.0 && !self.coding.nonnegative && self.weights.frees(filter)
    }

    /// One for its filters, each divided by any weight of its own. Scans with a weight for each
    /// coefficient are exact, even if they `may_round`.
    pub(super) fn scanner(&self, layout: WindowLayout, may_round: bool) -> Arc<Scanner> {
        let Self { dictionary, weights, coding: Coding { simd, nonnegative, .. }, .. } = *self;
        let mut values = dictionary.values().to_vec();
        if let Weights::Filters(weights) = weights {
            for (filter, &weight) in values.chunks_exact_mut(layout.shape.taps()).zip(weights) {
                filter.iter_mut().for_each(|value| *value *= weights::gain(weight));
            }
        }
        let may_round = may_round && !matches!(weights, Weights::Coefficients(_));
        let bank = Bank { values, layout, simd, nonnegative, may_round };
        self.plans.unwrap_or(&Plans::default()).scanner(bank)
    }

    pub fn residual_of(&self, code: &SparseCode) -> Array3<f32> {
        self.masked(&self.signal - &code.synthesise(self.dictionary))
    }

    /// With zeros where data is missing.
    pub fn masked(&self, values: Array3<f32>) -> Array3<f32> {
        match &self.mask {
            Some(mask) => values * mask,
            None => values,
        }
    }

    /// The numbers of a solver's rounds, which end once it is to stop.
    pub fn rounds(&self) -> impl Iterator<Item = usize> {
        (0..).take_while(|_| !self.is_stopped())
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.is_some_and(|flag| flag.load(Relaxed)) || self.refused_bytes.get().is_some()
    }

    pub fn unless_stopped<T>(&self, result: T) -> Result<T, CodingError> {
        match self.refused_bytes.get() {
            Some(&bytes) => Err(CodingError::OutOfMemory(bytes)),
            None if self.is_stopped() => Err(CodingError::Stopped),
            None => Ok(result),
        }
    }

    /// Makes a solver's `solution` that of the signal as it was given.
    pub fn conclude(&self, mut solution: Solution) -> Result<Solution, CodingError> {
        self.offsets.iter().for_each(|offset| offset.restore(&mut solution));
        if let Effort::Accuracy(_) = self.asked {
            solution.estimate = solution.gap.take().or(solution.estimate);
        }
        self.unless_stopped(solution)
    }

    pub fn pixels(&self) -> usize {
        self.grid().0 * self.grid().1
    }
}
