//! A problem's dictionary and penalty, in the forms that tiles work with.

use std::sync::Arc;

use super::sweep::Sweeper;
use crate::coding::problem::Problem;
use crate::coding::scan::Scanner;
use crate::coding::tiles::window::WindowLayout;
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
    pub fn new(problem: &'a Problem<'a>, layout: WindowLayout, may_round: bool) -> Self {
        let Problem { dictionary, weights, .. } = *problem;
        Self {
            problem,
            layout,
            scanner: problem.scanner(layout, may_round),
            sweeper: Sweeper::new(problem, layout),
            energies: dictionary.filters().map(|d| dot(d, d) as f32).collect(),
            has_free: weights.has_free(),
        }
    }
}
