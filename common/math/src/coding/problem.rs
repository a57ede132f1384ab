//! A problem as the solvers take it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::Array3;

use super::offsets::Offsets;
use super::{Coding, CodingError, Effort, Plans, Solution, Weights};
use crate::dictionary::dot;
use crate::{Dictionary, Shape};

/// A checked problem on a circular grid. All arrays are in standard layout.
pub(super) struct Problem<'a> {
    pub dictionary: &'a Dictionary,
    pub shape: Shape,
    pub coding: Coding,
    /// The caller's stopping rule, for which that of the coding may stand in.
    pub asked: Effort,
    pub weights: Weights<'a>,
    pub mu_weights: Weights<'a>,
    pub stop: Option<&'a AtomicBool>,
    pub plans: Option<&'a Plans>,
    /// Zero where data is missing.
    pub signal: Array3<f32>,
    pub mask: Option<Array3<f32>>,
    /// What has been taken out of the signal.
    pub offsets: Option<Offsets>,
}

impl Problem<'_> {
    pub fn grid(&self) -> (usize, usize) {
        (self.signal.dim().0, self.signal.dim().1)
    }

    /// How large correlations with the signal are beside their penalty. Codes are dense above one.
    pub fn density(&self) -> f32 {
        let (signal, filters) = (flat(&self.signal), self.dictionary.values());
        let known =
            self.mask.as_ref().map_or(signal.len() as f64, |mask| dot(flat(mask), flat(mask)));
        let energy = dot(signal, signal) / known.max(1.0) * dot(filters, filters);
        let energy = (energy - self.unseen_energy()).max(0.0) / self.shape.filters as f64;
        energy.sqrt() as f32 / (self.coding.lambda * self.weights.typical())
    }

    /// By how much the density's energy overrates each channel's mean, which meets the sum of a
    /// filter and not its norm. Beside missing values, that is not so.
    fn unseen_energy(&self) -> f64 {
        let channels = self.shape.channels;
        let sum = |values: &[f32], c: usize| {
            values[c..].iter().step_by(channels).map(|&v| f64::from(v)).sum::<f64>()
        };
        let of_channel = |c| {
            let (mean, all) =
                (sum(flat(&self.signal), c) / self.pixels() as f64, self.dictionary.values());
            let seen: f64 = self.dictionary.filters().map(|filter| sum(filter, c).powi(2)).sum();
            mean * mean * (dot(all, all) / channels as f64 - seen).max(0.0)
        };
        if self.mask.is_some() || self.offsets.is_some() {
            0.0
        } else {
            (0..channels).map(of_channel).sum()
        }
    }

    /// The numbers of a solver's rounds, which end once it is to stop.
    pub fn rounds(&self) -> impl Iterator<Item = usize> {
        (0..).take_while(|_| !self.is_stopped())
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.is_some_and(|flag| flag.load(Relaxed))
    }

    pub fn unless_stopped<T>(&self, result: T) -> Result<T, CodingError> {
        if self.is_stopped() { Err(CodingError::Stopped) } else { Ok(result) }
    }

    /// Makes a solver's `solution` that of the signal as it was given.
    pub fn conclude(&self, mut solution: Solution) -> Result<Solution, CodingError> {
        self.offsets.iter().for_each(|offsets| offsets.restore(&mut solution));
        if let Effort::Accuracy(_) = self.asked {
            solution.estimate = solution.gap.take().or(solution.estimate);
        }
        self.unless_stopped(solution)
    }

    pub fn pixels(&self) -> usize {
        self.grid().0 * self.grid().1
    }
}

pub(crate) fn flat(array: &Array3<f32>) -> &[f32] {
    array.as_slice().expect("arrays made here are in standard layout")
}

pub(super) fn flat_mut(array: &mut Array3<f32>) -> &mut [f32] {
    array.as_slice_mut().expect("arrays made here are in standard layout")
}
