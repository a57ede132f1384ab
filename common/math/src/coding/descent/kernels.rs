//! A problem's dictionary and penalty, in the forms that tiles work with.

use std::sync::Arc;

use super::sweep::Sweeper;
use crate::coding::problem::Problem;
use crate::coding::problem::weights::gain;
use crate::coding::scan::{Bank, Scanner};
use crate::coding::tiles::window::WindowLayout;
use crate::coding::{Coding, Plans, Weights};
use crate::dictionary::dot;

/// What all tiles of a problem share.
pub(super) struct Kernels<'a> {
    pub problem: &'a Problem<'a>,
    pub layout: WindowLayout,
    pub scanner: Arc<Scanner>,
    pub sweeper: Sweeper,
    /// `‖d‖²` of each filter.
    pub energies: Vec<f32>,
    pub has_free: bool,
}

impl<'a> Kernels<'a> {
    /// Scans with a weight for each coefficient are exact, even if they `may_round`.
    pub fn new(problem: &'a Problem<'a>, layout: WindowLayout, may_round: bool) -> Self {
        let Problem { dictionary, weights, coding: Coding { simd, nonnegative, .. }, .. } =
            *problem;
        let mut values = dictionary.values().to_vec();
        if let Weights::Filters(weights) = weights {
            for (filter, &weight) in values.chunks_exact_mut(layout.shape.taps()).zip(weights) {
                filter.iter_mut().for_each(|value| *value *= gain(weight));
            }
        }
        let may_round = may_round && !matches!(weights, Weights::Coefficients(_));
        let bank = Bank { values, layout, simd, nonnegative, may_round };
        Self {
            problem,
            layout,
            scanner: problem.plans.unwrap_or(&Plans::default()).scanner(bank),
            sweeper: Sweeper::new(problem, layout),
            energies: dictionary.filters().map(|d| dot(d, d) as f32).collect(),
            has_free: weights.has_free(),
        }
    }
}
