//! Sums of observations, kept as lags until they are transformed to statistics.

use std::mem::take;

use super::grid::{self, Dft};
use super::{autocorrelation, pairs};
use crate::learning::{Costs, Observation, Patch, Statistics, StatisticsKind};
use crate::{Dictionary, Shape};

/// Sums observations. The order in which they are added decides the last bits.
#[derive(Clone, Debug)]
pub struct Accumulator {
    kind: StatisticsKind,
    shape: Shape,
    lags: Vec<f32>,
    cross: Vec<f32>,
    worst: Option<Patch>,
    costs: Costs,
}

impl Accumulator {
    /// An empty sum.
    pub fn new(kind: StatisticsKind, shape: Shape) -> Self {
        let lags = vec![0.0; grid::lags(shape) * kind.bin_len(shape)];
        Self {
            kind,
            shape,
            lags,
            cross: vec![0.0; shape.values()],
            worst: None,
            costs: Costs::default(),
        }
    }

    /// Adds an observation, which must be of this accumulator's kind and shape.
    pub fn add(&mut self, observation: &Observation, weight: f32) {
        assert_eq!(observation.kind, self.kind, "observed for another kind of statistics");
        assert_eq!(observation.cross.len(), self.cross.len(), "observed with another shape");
        Patch::keep_worse(&mut self.worst, &observation.worst);
        self.costs.add(&observation.costs);
        // Smaller weights add nothing but slow, subnormal numbers.
        if weight > 1e-12 {
            self.cross.iter_mut().zip(&observation.cross).for_each(|(sum, b)| *sum += weight * b);
            let add = match self.kind {
                StatisticsKind::Full => pairs::add,
                StatisticsKind::Diagonal => autocorrelation::add,
            };
            add(&mut self.lags, observation.damped_code(), weight, self.shape);
        }
    }

    /// Transforms the sums to the Fourier grid, and leaves them empty for another use. All
    /// observations must have been coded with `dictionary`.
    pub fn take(&mut self, dictionary: &Dictionary) -> Statistics {
        assert_eq!(dictionary.shape(), self.shape, "coded with another shape");
        let Self { kind, shape, .. } = *self;
        let mut values = vec![0.0; kind.total_len(shape)];
        let (gram, cross) = values.split_at_mut(kind.gram_len(shape));
        match kind {
            StatisticsKind::Full => pairs::transform(&self.lags, gram, shape),
            StatisticsKind::Diagonal => autocorrelation::transform(&self.lags, gram, shape),
        }
        cross.copy_from_slice(&Dft::of_filters(shape).forward_filters(&self.cross));
        let none = || Patch { misfit: 0.0, values: vec![0.0; shape.taps()] };
        let (worst, costs) = (self.worst.take().unwrap_or_else(none), take(&mut self.costs));
        let mut statistics = Statistics { kind, shape, values, worst, costs };
        if kind == StatisticsKind::Diagonal {
            statistics.centre_on(dictionary);
        }
        self.lags.fill(0.0);
        self.cross.fill(0.0);
        statistics
    }
}
