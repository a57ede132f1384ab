//! FFT-domain ADMM for CBPDN (Wohlberg 2016), on the split `x = y`:
//!
//! ```text
//! x ← argmin ½‖Dx − s‖² + (ρ/2)‖x − z‖²,  z = y − u
//! y ← soft(αx + (1 − α)y + u, λw/ρ)
//! u ← u + αx + (1 − α)y_old − y
//! ```
//!
//! In each frequency bin `x = z + Dᴴe` with `e = (ρI + DDᴴ)⁻¹(s − Dz)`: Sherman–Morrison for grey,
//! and its rank-C form for C channels. The residual of `x` is `ρe`, which also serves as the dual
//! point. Missing values of `s` are replaced by the previous `Dx`, which makes this a proximal ADMM
//! for the masked problem.

use ndarray::Array3;
use num_complex::{Complex32, Complex64};
use rayon::prelude::*;

use super::cost::Cost;
use super::problem::Problem;
use super::problem::weights::gain;
use super::stopping::duality::{Certificate, lower_bound};
use super::stopping::estimate::Estimate;
use super::stopping::optimality::Optimality;
use super::{Effort, Solution};
use crate::dictionary::dot;
use crate::fft::{Fft2, Spectrum};
use crate::simd::{larger, smaller};
use crate::values::flat;
use crate::{Coefficient, SparseCode};

const RELAXATION: f32 = 1.8;
/// Over the problem's density, for filters of unit norm.
const FIRST_RHO: f32 = 2.0;
/// The ratio of the relative primal and dual residuals that ρ is steered towards.
const BALANCE: f64 = 2.0;
const ITERATIONS_PER_CHECK: usize = 10;
const LEARNING_ITERATIONS: usize = 30;
/// ρ is left alone after this many iterations, as the convergence proof requires.
const BALANCED_ITERATIONS: usize = 200;
/// ADMM can linger well above the optimum, so its estimate counts only once the gap is within this
/// many times the accuracy.
const BELIEVED_WITHIN: f64 = 3.0;

pub(crate) fn solve(problem: &Problem) -> Solution {
    let mut admm = Admm::new(problem);
    match problem.coding.effort {
        Effort::Gap(tolerance) => admm.certified(tolerance),
        Effort::Accuracy(accuracy) => admm.estimated(accuracy),
        Effort::Iterations(count) => admm.iterate(count),
        Effort::Learning => admm.iterate(LEARNING_ITERATIONS),
    }
}

/// The largest weighted correlation with the signal, with a margin for its rounding.
pub(crate) fn largest_score(problem: &Problem) -> f32 {
    Admm::new(problem).peak(&problem.signal) * (1.0 + 1e-5)
}

/// The variables of one filter.
struct Map {
    /// The filter's spectrum, by channel.
    filter: Vec<Spectrum>,
    y: Vec<f32>,
    u: Vec<f32>,
    /// The spectrum of `y − u`.
    z: Spectrum,
    /// `‖x − y‖²`, `‖y − y_old‖²`, `‖y‖²` and `‖u‖²`.
    norms: [f64; 4],
}

struct Admm<'a> {
    problem: &'a Problem<'a>,
    fft: Fft2,
    maps: Vec<Map>,
    /// The spectrum of the signal with its missing values filled in, by channel.
    target: Vec<Spectrum>,
    /// `DDᴴ` by bin, row and column.
    gram: Vec<Complex32>,
    /// `e`, by channel.
    error: Vec<Spectrum>,
    rho: f32,
    iterations: usize,
}

impl<'a> Admm<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let (shape, fft) = (problem.shape, Fft2::new(problem.grid()));
        let maps: Vec<Map> = (0..shape.filters)
            .into_par_iter()
            .map(|m| Map {
                filter: fft.of_filter(problem.dictionary.filter(m), shape),
                y: vec![0.0; problem.pixels()],
                u: vec![0.0; problem.pixels()],
                z: vec![Complex32::ZERO; fft.bins()],
                norms: [0.0; 4],
            })
            .collect();
        let channels = shape.channels;
        let mut gram = vec![Complex32::ZERO; fft.bins() * channels * channels];
        for Map { filter, .. } in &maps {
            for (bin, matrix) in gram.chunks_exact_mut(channels * channels).enumerate() {
                for (index, value) in matrix.iter_mut().enumerate() {
                    *value += filter[index / channels][bin] * filter[index % channels][bin].conj();
                }
            }
        }
        let values = problem.dictionary.values();
        let energy = (dot(values, values) as f32 / shape.filters as f32).max(1e-12);
        let rho = (FIRST_RHO / problem.density()).clamp(1e-3, 1e2) * energy;
        let target = fft.of_channels(&problem.signal);
        Self { problem, error: target.clone(), target, gram, maps, fft, rho, iterations: 0 }
    }

    fn certified(&mut self, tolerance: f64) -> Solution {
        let mut certificate = Certificate::new(tolerance);
        loop {
            let solution = self.iterate(ITERATIONS_PER_CHECK);
            let bound = self.lower_bound();
            if self.problem.is_stopped() || certificate.settles(solution.cost(), bound) {
                // Further iterations may raise the functional.
                let solution = self.polished(solution, tolerance);
                certificate.settles(solution.cost(), bound);
                return Solution { gap: Some(certificate.gap()), ..solution };
            }
        }
    }

    fn estimated(&mut self, accuracy: f64) -> Solution {
        let mut estimate = Estimate::cautious(accuracy);
        let mut certificate = Certificate::new(BELIEVED_WITHIN * accuracy);
        let has_no_gap = self.problem.weights.has_free();
        loop {
            let solution = self.iterate(ITERATIONS_PER_CHECK);
            let cost = solution.cost();
            if self.problem.is_stopped()
                || estimate.settles(cost)
                    && (has_no_gap || certificate.settles(cost, self.lower_bound()))
            {
                let unbelieved = if has_no_gap { 0.0 } else { certificate.gap() / BELIEVED_WITHIN };
                let estimate = estimate.relative_error().map(|error| error.max(unbelieved));
                return Solution { estimate, ..self.polished(solution, accuracy) };
            }
        }
    }

    /// Goes on where the functional is no guide.
    fn polished(&mut self, mut solution: Solution, accuracy: f64) -> Solution {
        let planes = std::slice::from_ref(self.problem);
        let Some(mut optimality) = Optimality::if_needed(planes, solution.cost(), accuracy) else {
            return solution;
        };
        while !self.problem.is_stopped()
            && !optimality.settles(self.peak(&solution.residual) / self.problem.coding.lambda - 1.0)
        {
            solution = self.iterate(ITERATIONS_PER_CHECK);
        }
        Solution { violation: optimality.shortfall(), ..solution }
    }

    fn iterate(&mut self, count: usize) -> Solution {
        for _ in self.problem.rounds().take(count) {
            self.balance();
            self.solve_bins();
            self.update_maps();
            self.fill_missing();
            self.iterations += 1;
        }
        self.solution()
    }

    /// Computes `e`.
    fn solve_bins(&mut self) {
        self.error.par_iter_mut().zip(&self.target).enumerate().for_each(|(c, (error, target))| {
            error.copy_from_slice(target);
            for map in &self.maps {
                for ((e, d), z) in error.iter_mut().zip(&map.filter[c]).zip(&map.z) {
                    *e -= d * z;
                }
            }
        });
        if let [grey] = &mut self.error[..] {
            return grey.iter_mut().zip(&self.gram).for_each(|(e, g)| *e /= self.rho + g.re);
        }
        let (channels, mut matrix, mut b) = (self.error.len(), Vec::new(), Vec::new());
        let widen = |v: &Complex32| Complex64::new(v.re.into(), v.im.into());
        for (bin, gram) in self.gram.chunks_exact(channels * channels).enumerate() {
            matrix.clear();
            matrix.extend(gram.iter().map(widen));
            b.clear();
            b.extend(self.error.iter().map(|error| widen(&error[bin])));
            solve_shifted(&mut matrix, self.rho.into(), &mut b);
            for (error, e) in self.error.iter_mut().zip(&b) {
                error[bin] = Complex32::new(e.re as f32, e.im as f32);
            }
        }
    }

    fn update_maps(&mut self) {
        let Problem { coding, weights, .. } = self.problem;
        let negative_penalty = if coding.nonnegative { f32::INFINITY } else { 0.0 };
        let buffers = || (self.fft.scratch(), [(); 3].map(|()| vec![0.0; self.problem.pixels()]));
        let maps = self.maps.par_iter_mut().enumerate();
        maps.for_each_init(buffers, |(scratch, [x, change, thresholds]), (filter, map)| {
            weights.fill(filter, coding.lambda / self.rho, thresholds);
            add_correlation(&map.filter, &self.error, &mut map.z);
            self.fft.inverse(&mut map.z, x, scratch);
            let variables = x.iter_mut().zip(&mut map.y).zip(&mut map.u);
            for ((((x, y), u), change), &threshold) in variables.zip(&mut *change).zip(&*thresholds)
            {
                let sum = RELAXATION * *x + (1.0 - RELAXATION) * *y + *u;
                *u = smaller(larger(sum, -threshold - negative_penalty), threshold);
                (*change, *y) = (sum - *u - *y, sum - *u);
                *x -= *y;
            }
            if (self.iterations + 1).is_multiple_of(ITERATIONS_PER_CHECK) {
                map.norms = [&*x, &*change, &map.y, &map.u].map(|v| dot(v, v));
            }
            x.iter_mut().zip(&map.y).zip(&map.u).for_each(|((z, y), u)| *z = y - u);
            self.fft.forward(x, &mut map.z, scratch);
        });
    }

    fn fill_missing(&mut self) {
        let Some(mask) = &self.problem.mask else { return };
        let mut filled =
            self.fft.signal_of(&self.target) - self.fft.signal_of(&self.error) * self.rho;
        ndarray::azip!((v in &mut filled, &s in &self.problem.signal, &known in mask) {
            *v = if known > 0.0 { s } else { *v };
        });
        self.target = self.fft.of_channels(&filled);
    }

    /// Moves ρ towards the value at which the relative primal and dual residuals are in balance.
    fn balance(&mut self) {
        if !(1..=BALANCED_ITERATIONS).contains(&self.iterations)
            || !self.iterations.is_multiple_of(ITERATIONS_PER_CHECK)
        {
            return;
        }
        let [primal, dual, y, u] =
            std::array::from_fn(|k| self.maps.iter().map(|map| map.norms[k]).sum::<f64>());
        let ratio = ((primal / y) / (dual / u)).sqrt() / BALANCE;
        // It is infinite while ρ is so small that the threshold leaves no coefficient.
        if ratio.is_nan() || (0.7..1.4).contains(&ratio) {
            return;
        }
        let factor = ratio.sqrt().clamp(0.5, 2.0) as f32;
        self.rho *= factor;
        self.maps.par_iter_mut().for_each_init(
            || self.fft.scratch(),
            |scratch, map| {
                map.u.iter_mut().for_each(|u| *u /= factor);
                let mut z: Vec<f32> = map.y.iter().zip(&map.u).map(|(y, u)| y - u).collect();
                self.fft.forward(&mut z, &mut map.z, scratch);
            },
        );
    }

    fn solution(&self) -> Solution {
        let columns = self.problem.grid().1;
        let mut coefficients = Vec::new();
        for (filter, map) in self.maps.iter().enumerate() {
            let nonzeros = map.y.iter().enumerate().filter(|(_, value)| **value != 0.0);
            coefficients.extend(nonzeros.map(|(pixel, &value)| Coefficient {
                row: (pixel / columns) as u32,
                column: (pixel % columns) as u32,
                filter: filter as u32,
                value,
            }));
        }
        let weight = |c: &Coefficient| {
            self.problem.weights.at(c.row as usize, c.column as usize, c.filter as usize)
        };
        let l1: f64 = coefficients.iter().map(|c| f64::from(weight(c) * c.value.abs())).sum();
        let code = SparseCode::sorted(self.problem.grid(), coefficients);
        let residual = self.problem.residual_of(&code);
        let functional = Cost::misfit_of(&residual) + f64::from(self.problem.coding.lambda) * l1;
        Solution {
            code,
            residual,
            functional,
            gap: None,
            estimate: None,
            violation: None,
            dual: None,
        }
    }

    fn lower_bound(&self) -> f64 {
        let residual = self.problem.masked(self.fft.signal_of(&self.error) * self.rho);
        let (peak, residual) = (self.peak(&residual), flat(&residual));
        let overlap = dot(residual, flat(&self.problem.signal));
        lower_bound(dot(residual, residual), overlap, (peak / self.problem.coding.lambda).into())
    }

    /// The largest weighted correlation with `residual`.
    fn peak(&self, residual: &Array3<f32>) -> f32 {
        let transformed = self.fft.of_channels(residual);
        let peak_of = |(filter, map): (usize, &Map)| {
            let mut spectrum = vec![Complex32::ZERO; self.fft.bins()];
            let mut correlation = vec![0.0; self.problem.pixels()];
            add_correlation(&map.filter, &transformed, &mut spectrum);
            self.fft.inverse(&mut spectrum, &mut correlation, &mut self.fft.scratch());
            let mut weights = vec![0.0; self.problem.pixels()];
            self.problem.weights.fill(filter, 1.0, &mut weights);
            let size = |c: f32| if self.problem.coding.nonnegative { c } else { c.abs() };
            correlation
                .iter()
                .zip(weights)
                .fold(0.0f32, |peak, (&c, w)| peak.max(size(c) * gain(w)))
        };
        self.maps.par_iter().enumerate().map(peak_of).reduce(|| 0.0, f32::max)
    }
}

/// Adds `dᴴ · signal` to `sum`.
fn add_correlation(filter: &[Spectrum], signal: &[Spectrum], sum: &mut [Complex32]) {
    for (filter, signal) in filter.iter().zip(signal) {
        sum.iter_mut().zip(filter).zip(signal).for_each(|((sum, d), s)| *sum += d.conj() * s);
    }
}

/// Solves `(ρI + G)e = b` in place by elimination, which needs no pivoting as G is positive
/// semidefinite.
fn solve_shifted(matrix: &mut [Complex64], rho: f64, b: &mut [Complex64]) {
    let n = b.len();
    (0..n).for_each(|k| matrix[(n + 1) * k] += rho);
    for pivot in 0..n {
        for row in (0..n).filter(|&row| row != pivot) {
            let factor = matrix[n * row + pivot] / matrix[(n + 1) * pivot].re;
            for column in pivot..n {
                matrix[n * row + column] -= factor * matrix[n * pivot + column];
            }
            b[row] -= factor * b[pivot];
        }
    }
    (0..n).for_each(|k| b[k] /= matrix[(n + 1) * k].re);
}
