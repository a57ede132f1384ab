//! Descent on the Gram matrix of the working set, for filters of one row with many taps.
//!
//! A step of the other [descent](super::descent) goes through all taps of a filter twice. Here it
//! changes only the correlations of those members that its filter overlaps, by a row of `DᵀWD`.
//! That is cheap enough to solve for the working set almost exactly in each round, so that few
//! rounds are needed, and only they touch the residual.

mod band;
mod blocks;
mod gaps;
mod scores;

use std::sync::Arc;

use rayon::prelude::*;

use self::band::Band;
use self::gaps::Gaps;
use self::scores::Scores;
use super::cost::Cost;
use super::problem::Problem;
use super::problem::weights::gain;
use super::rounds::multiplier::Residuals;
use super::rounds::{self, Descend, Distance};
use super::scan::Scanner;
use super::stopping::duality::Dual;
use super::stopping::estimate::Estimate;
use super::{Effort, Solution, Weights};
use crate::simd::{add_scaled, quick_dot};
use crate::values::{flat, flat_mut};
use crate::{Coefficient, Shape, SparseCode};

/// With fewer taps the other descent is as fast, in general and in the few rounds of learning.
const FEWEST_TAPS: [usize; 2] = [512, 1024];
/// It is also faster once a non-zero has a neighbour for so many taps, on average.
const TAPS_FOR_A_NEIGHBOUR: usize = 5;
/// The most values in the table of the filters' overlaps.
const LARGEST_TABLE: usize = 1 << 25;
/// Sweeps end once their corrections are below this share of the last scan's violation.
const SWEEP_TOLERANCE: f32 = 0.02;
/// The usual error of a scan may be this share of the violations that it is to find.
const ROUNDING: f32 = 0.05;
/// The residual is changed in pieces of this many values, side by side.
const PIECE: usize = 1 << 16;

/// A member of the working set. Its value is that for the filter as it is scanned.
#[derive(Clone, Copy)]
struct Entry {
    /// Within a block, this goes on counting past the end of the grid.
    column: usize,
    filter: u32,
    value: f32,
}

/// Whether it can solve a `problem`, and is expected to be the faster descent.
pub(super) fn suits(problem: &Problem) -> bool {
    let Problem { shape, weights, coding, .. } = problem;
    problem.grid().0 == 1
        && shape.taps() >= FEWEST_TAPS[usize::from(coding.effort == Effort::Learning)]
        && table_len(*shape) <= LARGEST_TABLE
        && !matches!(weights, Weights::Coefficients(_))
        && !weights.has_free()
}

pub(super) fn table_len(shape: Shape) -> usize {
    shape.filters * shape.filters * (2 * shape.width - 1)
}

/// Unless so much is missing, or the first rounds show so dense a code, that the other descent is
/// faster after all. The few rounds of learning are always taken.
pub(super) fn solve(problem: &Problem) -> Option<Solution> {
    let may_yield = problem.coding.effort != Effort::Learning;
    solve_within(problem, may_yield.then(|| problem.shape.taps() / TAPS_FOR_A_NEIGHBOUR))
}

/// The same, where a non-zero may have so many `neighbours` on average.
pub(super) fn solve_within(problem: &Problem, neighbours: Option<usize>) -> Option<Solution> {
    let mut solver = Gram::new(problem, Gaps::of(problem)?, neighbours);
    let Distance { gap, estimate, violation } =
        rounds::run(&mut solver, std::slice::from_ref(problem));
    (!solver.has_yielded).then_some(())?;
    let (functional, code) = (solver.cost().total(), solver.codes().remove(0));
    let (residual, dual) = (solver.residuals.into_planes().remove(0), solver.dual.values);
    Some(Solution { code, residual, functional, gap, estimate, violation, dual })
}

/// The largest weighted correlation with the signal.
pub(super) fn largest_score(problem: &Problem) -> f32 {
    let scanner = problem.scanner(scores::layout(problem), true);
    // The low bits of a score are its filter's index, and a sweep rounds otherwise than a scan.
    Scores::new(problem).update(problem, &scanner, &problem.signal, 0.0).0 * (1.0 + 1e-5)
}

struct Gram<'a> {
    problem: &'a Problem<'a>,
    scanner: Arc<Scanner>,
    gaps: Gaps,
    /// Sorted by column and filter.
    entries: Vec<Entry>,
    scores: Scores,
    /// Of one plane.
    residuals: Residuals,
    dual: Dual,
    /// The best score of the last scan, and a bound on its error, as multiples of λ.
    peak: (f32, f32),
    /// The largest such bound so far.
    worst_error: f32,
    most_neighbours: Option<usize>,
    has_yielded: bool,
}

impl Descend for Gram<'_> {
    fn residuals(&mut self) -> &mut Residuals {
        &mut self.residuals
    }

    fn cost(&self) -> Cost {
        let sizes: f64 = self.entries.iter().map(|entry| f64::from(entry.value.abs())).sum();
        Cost {
            misfit: self.residuals.misfit(),
            penalty: f64::from(self.problem.coding.lambda) * sizes,
        }
    }

    fn codes(&self) -> Vec<SparseCode> {
        let coefficient = |&Entry { column, filter, value }: &Entry| {
            let value = value * gain(self.problem.weights.at(0, 0, filter as usize));
            Coefficient { row: 0, column: column as u32, filter, value }
        };
        let all = self.entries.iter().filter(|entry| entry.value != 0.0).map(coefficient);
        vec![SparseCode::sorted(self.problem.grid(), all.collect())]
    }

    fn scan(&mut self, round: usize, slack: f32) {
        let sought = if round == 0 { 1.0 } else { slack.max(self.violation().min(1.0)) };
        // A proof makes no headway once violations are below the bound on a scan's error.
        let is_proof = matches!(self.problem.coding.effort, Effort::Gap(_));
        self.scan_within(
            if is_proof && sought < self.worst_error { 0.0 } else { ROUNDING * sought },
            round,
        );
    }

    fn scan_safely(&mut self, slack: f32) -> f32 {
        // The residual may have been replaced.
        self.scores.forget();
        self.scan_within(0.0, usize::MAX);
        self.violation().max(slack)
    }

    /// Its scans leave out no position.
    fn finds_overlooked(&mut self, _: f64) -> bool {
        false
    }

    fn sweep(&mut self, round: usize, slack: f32) {
        let tolerance = (slack / 2.0).max(SWEEP_TOLERANCE * self.violation().min(1.0));
        let (columns, width) = (self.problem.grid().1, self.problem.shape.width);
        let groups = blocks::groups(std::mem::take(&mut self.entries), columns, width, round);
        for mut group in groups.into_iter().take_while(|_| !self.problem.is_stopped()) {
            let solve = |block: &mut Vec<Entry>| self.solve_block(block, tolerance, round);
            let changes = group.par_iter_mut().flat_map_iter(solve).collect();
            self.apply(changes);
            let kept = group.into_iter().flatten().filter(|entry| entry.value != 0.0);
            self.entries
                .extend(kept.map(|entry| Entry { column: entry.column % columns, ..entry }));
        }
        self.entries.sort_by_key(|entry| (entry.column, entry.filter));
        self.has_yielded = self
            .most_neighbours
            .is_some_and(|most| blocks::neighbours(&self.entries, width) > most);
    }

    fn has_yielded(&self) -> bool {
        self.has_yielded
    }

    fn estimate(&self, accuracy: f64) -> Estimate {
        Estimate::for_descent(accuracy, self.problem)
    }

    fn lower_bound(&mut self, round: usize, cost: Cost, tolerance: f64) -> Option<f64> {
        let hope =
            || Dual::default().offer(self.problem, &self.residuals.seen[0], self.peak.0.into());
        if self.peak.1 > 0.0 && cost.total() - hope() <= cost.allowed(tolerance) {
            self.scan_within(0.0, round);
        }
        let peak = self.peak.0 + self.peak.1;
        Some(self.dual.offer(self.problem, &self.residuals.seen[0], peak.into()))
    }
}

impl<'a> Gram<'a> {
    fn new(problem: &'a Problem<'a>, gaps: Gaps, most_neighbours: Option<usize>) -> Self {
        Self {
            problem,
            scanner: problem.scanner(scores::layout(problem), true),
            gaps,
            entries: Vec::new(),
            scores: Scores::new(problem),
            residuals: Residuals::new(std::slice::from_ref(problem)),
            dual: Dual::for_problem(problem),
            peak: (0.0, 0.0),
            worst_error: 0.0,
            most_neighbours,
            has_yielded: false,
        }
    }

    /// By what share of λ the best score of the last scan exceeds it.
    fn violation(&self) -> f32 {
        (self.peak.0 - 1.0).max(0.0)
    }

    /// Grows the working set by a scan whose usual error is within this `share` of λ.
    fn scan_within(&mut self, share: f32, round: usize) {
        let Self { problem, scanner, scores, residuals, entries, .. } = self;
        let lambda = problem.coding.lambda;
        if problem.has_room_to_grow(entries.len(), 1) {
            let (peak, error) = scores.update(problem, scanner, &residuals.seen[0], share * lambda);
            self.peak = (peak / lambda, error / lambda);
            self.worst_error = self.worst_error.max(self.peak.1);
            entries.extend(scores.newcomers(problem, entries, round));
            entries.sort_by_key(|entry| (entry.column, entry.filter));
        }
    }

    /// Solves for the members of one `block`, and gives what to add to the residual.
    fn solve_block(&self, block: &mut [Entry], tolerance: f32, round: usize) -> Vec<Entry> {
        let Problem { coding, shape, .. } = self.problem;
        let (residual, mut changes) = (flat(&self.residuals.seen[0]), block.to_vec());
        let mut correlations = vec![0.0; block.len()];
        coding.simd.vectorize(
            #[inline(always)]
            || {
                for (entry, sum) in block.iter().zip(&mut correlations) {
                    let taps = self.scanner.bank().filter(entry.filter as usize);
                    let start = entry.column * shape.channels % residual.len();
                    let wrapped = taps.get(residual.len() - start..).unwrap_or_default();
                    *sum = quick_dot(taps, &residual[start..]) + quick_dot(wrapped, residual);
                }
            },
        );
        if !self.problem.is_stopped() {
            let band = Band::new(block, &self.scanner, &self.gaps);
            band.descend(block, correlations, coding, tolerance, round as u64);
        }
        changes.iter_mut().zip(&*block).for_each(|(old, new)| old.value -= new.value);
        changes.retain(|change| change.value != 0.0);
        changes
    }

    fn apply(&mut self, changes: Vec<Entry>) {
        let (shape, columns) = (self.problem.shape, self.problem.grid().1);
        // A filter that wraps round the end also starts before the beginning.
        let mut placed = Vec::with_capacity(changes.len());
        for Entry { column, filter, value } in changes {
            let column = column % columns;
            self.scores.touch(column);
            let wraps = column + shape.width > columns;
            for turns in 0..=isize::from(wraps) {
                let start = (column as isize - turns * columns as isize) * shape.channels as isize;
                placed.push((start, self.scanner.bank().filter(filter as usize), value));
            }
        }
        placed.sort_by_key(|own| own.0);
        let residual = flat_mut(&mut self.residuals.seen[0]);
        residual.par_chunks_mut(PIECE).enumerate().for_each(|(index, piece)| {
            let (first, end) = ((index * PIECE) as isize, (index * PIECE + piece.len()) as isize);
            let near =
                &placed[placed.partition_point(|own| own.0 + shape.taps() as isize <= first)..];
            self.problem.coding.simd.vectorize(
                #[inline(always)]
                || {
                    for &(start, taps, value) in near.iter().take_while(|own| own.0 < end) {
                        let [here, there] =
                            [start - first, first - start].map(|own| own.max(0) as usize);
                        add_scaled(&mut piece[here..], value, &taps[there..]);
                    }
                },
            );
        });
        self.gaps.clear(residual);
    }
}
