//! A problem's dictionary and penalty, in the forms that tiles work with.

use super::penalty::gain;
use super::scan::Scanner;
use super::sweep::Sweeper;
use super::window::Layout;
use super::{Problem, Weights};
use crate::dictionary::dot;

/// What all tiles of a problem share.
pub(super) struct Kernels<'a> {
    pub problem: &'a Problem<'a>,
    pub layout: Layout,
    pub scanner: Scanner,
    pub sweeper: Sweeper,
    /// `‖d‖²` of each filter.
    pub energies: Vec<f32>,
    /// Of the filters as they are scanned.
    pub largest_norm: f32,
    pub has_free: bool,
}

impl<'a> Kernels<'a> {
    pub fn new(problem: &'a Problem<'a>, layout: Layout) -> Self {
        let energies: Vec<f32> = problem.dictionary.filters().map(|d| dot(d, d) as f32).collect();
        let gain = |filter| match problem.weights {
            Weights::Filters(weights) => gain(weights[filter]),
            _ => 1.0,
        };
        let norms = energies.iter().enumerate().map(|(m, energy)| energy.sqrt() * gain(m));
        Self {
            problem,
            layout,
            scanner: Scanner::new(problem, layout, gain),
            sweeper: Sweeper::new(problem, layout),
            largest_norm: norms.fold(0.0, f32::max),
            energies,
            has_free: problem.weights.has_free(),
        }
    }

    /// The sum of `term(tap, value)` over a filter and the patch at `offset`.
    pub fn over_patch(
        &self,
        filter: u32,
        window: &[f32],
        offset: u32,
        term: impl Fn(f32, f32) -> f32,
    ) -> f32 {
        let rows =
            self.problem.dictionary.filter(filter as usize).chunks_exact(self.layout.shape.row());
        let patch = window[offset as usize..].chunks(self.layout.stride);
        let row_sum =
            |(d, v): (&[f32], &[f32])| d.iter().zip(v).map(|(&d, &v)| term(d, v)).sum::<f32>();
        rows.zip(patch).map(row_sum).sum()
    }
}
