//! Filters of low rank across their channels:
//!
//! ```text
//! d[p, c] = Σᵣ waveformᵣ[p] · weightsᵣ[c]
//! ```
//!
//! A source reaches many sensors with one waveform, and so has rank 1 (Dupré la Tour, Moreau, Jas
//! and Gramfort 2018). A dictionary stores such filters in full, and their factors are found again
//! where they save time.

use ndarray::Array2;

use crate::linear::eigen;
use crate::simd::{add_scaled, largest_magnitude, quick_dot};
use crate::{Dictionary, Simd};

/// Coding looks for no higher rank.
pub(crate) const HIGHEST_USEFUL: usize = 16;
/// Rounding leaves a product of factors within this share of its norm.
const ROUNDING: f32 = 1e-6;
/// The iteration for the nearest factors ends once their weights turn by less than this.
const SETTLED: f32 = 3e-5;
const MOST_ITERATIONS: usize = 50;

/// One term of a filter.
#[derive(Clone, Debug, PartialEq)]
pub struct Factor {
    /// A value for each pixel, row by row.
    pub waveform: Vec<f32>,
    /// A value for each channel. Those of one filter's factors are orthonormal.
    pub weights: Vec<f32>,
}

impl Dictionary {
    /// The singular vectors of each filter, up to this `rank` and with the strongest first. The
    /// largest weight of each is positive.
    pub fn factors(&self, rank: usize) -> impl Iterator<Item = Vec<Factor>> {
        let channels = self.shape().channels;
        self.filters().map(move |filter| singular(&nearest(filter, channels, rank)))
    }
}

/// Moves a `filter` to the nearest one of at most this `rank`.
pub(crate) fn truncate(filter: &mut [f32], channels: usize, rank: usize) {
    // The iteration takes fourth powers, which values in the data's own unit would not survive.
    let Some(unit) = Some(largest_magnitude(filter)).filter(|own| own.is_normal()) else { return };
    let factors =
        nearest(&filter.iter().map(|value| value / unit).collect::<Vec<_>>(), channels, rank);
    filter.fill(0.0);
    factors.iter().for_each(|factor| factor.add_to(filter, unit));
}

/// The fewest factors that make up a `filter`, unless it takes more than the `most`.
pub(crate) fn exact(filter: &[f32], channels: usize, most: usize) -> Option<Vec<Factor>> {
    let (factors, is_whole) = pivoted(filter, channels, most);
    is_whole.then_some(factors)
}

/// Takes the loudest pixel that is left for the next weights, and says whether nothing is left.
#[inline(always)]
fn pivoted(filter: &[f32], channels: usize, most: usize) -> (Vec<Factor>, bool) {
    let (mut rest, mut factors) = (filter.to_vec(), Vec::new());
    let least = ROUNDING * ROUNDING * quick_dot(filter, filter);
    while quick_dot(&rest, &rest) > least {
        let pixels = rest.chunks_exact(channels).map(|pixel| (quick_dot(pixel, pixel), pixel));
        let (_, loudest) = pixels.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a pixel");
        let factor = Factor::along(loudest.to_vec(), &factors, &rest);
        let Some(factor) = factor.filter(|_| factors.len() < most) else { return (factors, false) };
        factor.add_to(&mut rest, -1.0);
        factors.push(factor);
    }
    (factors, true)
}

/// By orthogonal iteration (Golub and Van Loan, section 8.2), which takes a few steps from a filter
/// that nearly has this `rank`.
fn nearest(filter: &[f32], channels: usize, rank: usize) -> Vec<Factor> {
    // No multiply-add is fused here, so every instruction set gives the same bits.
    Simd::best().vectorize(
        #[inline(always)]
        || iterated(filter, channels, rank),
    )
}

#[inline(always)]
fn iterated(filter: &[f32], channels: usize, rank: usize) -> Vec<Factor> {
    let (mut factors, mut is_settled) = pivoted(filter, channels, rank);
    for _ in 0..MOST_ITERATIONS {
        if is_settled {
            break;
        }
        let mut next = Vec::new();
        for factor in &factors {
            let mut weights = vec![0.0; channels];
            let pixels = filter.chunks_exact(channels).zip(&factor.waveform);
            pixels.for_each(|(pixel, &value)| add_scaled(&mut weights, value, pixel));
            next.extend(Factor::along(weights, &next, filter));
        }
        is_settled = next.iter().all(|new| {
            let turn = outside(new.weights.clone(), &factors);
            quick_dot(&turn, &turn) < SETTLED * SETTLED
        });
        factors = next;
    }
    factors
}

/// The same sum, with orthogonal waveforms.
fn singular(factors: &[Factor]) -> Vec<Factor> {
    let overlap =
        |(i, j): (usize, usize)| f64::from(quick_dot(&factors[i].waveform, &factors[j].waveform));
    let (_, turns) = eigen(Array2::from_shape_fn((factors.len(), factors.len()), overlap));
    let turned = |turn: ndarray::ArrayView1<'_, f64>| {
        let [mut waveform, mut weights] =
            [&factors[0].waveform, &factors[0].weights].map(|own| vec![0.0; own.len()]);
        for (factor, &share) in factors.iter().zip(turn) {
            add_scaled(&mut waveform, share as f32, &factor.waveform);
            add_scaled(&mut weights, share as f32, &factor.weights);
        }
        if weights.iter().max_by(|a, b| a.abs().total_cmp(&b.abs())) < Some(&0.0) {
            waveform.iter_mut().chain(&mut weights).for_each(|value| *value = -*value);
        }
        Factor { waveform, weights }
    };
    turns.outer_iter().map(turned).collect()
}

/// What is orthogonal in some `weights` to those of the `others`.
fn outside(mut weights: Vec<f32>, others: &[Factor]) -> Vec<f32> {
    // Once is not enough where little is left.
    for other in others.iter().chain(others) {
        let overlap = quick_dot(&weights, &other.weights);
        add_scaled(&mut weights, -overlap, &other.weights);
    }
    weights
}

impl Factor {
    /// What a `filter` has along some `weights`, apart from the `others`, unless no direction is
    /// left.
    #[inline(always)]
    fn along(weights: Vec<f32>, others: &[Self], filter: &[f32]) -> Option<Self> {
        let mut weights = outside(weights, others);
        let norm = Some(quick_dot(&weights, &weights)).filter(|own| own.is_normal())?.sqrt();
        weights.iter_mut().for_each(|weight| *weight /= norm);
        let mut waveform = vec![0.0; filter.len() / weights.len()];
        for (value, pixel) in waveform.iter_mut().zip(filter.chunks_exact(weights.len())) {
            *value = quick_dot(pixel, &weights);
        }
        Some(Self { waveform, weights })
    }

    #[inline(always)]
    fn add_to(&self, filter: &mut [f32], scale: f32) {
        let pixels = filter.chunks_exact_mut(self.weights.len()).zip(&self.waveform);
        pixels.for_each(|(pixel, value)| add_scaled(pixel, scale * value, &self.weights));
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{ArrayView2, aview1};

    use super::*;
    use crate::Shape;
    use crate::testing::of_rank;

    /// The squares of the singular values, by Jacobi's method in double precision.
    fn energies(filter: &[f32], channels: usize) -> Vec<f64> {
        let matrix = ArrayView2::from_shape((filter.len() / channels, channels), filter).unwrap();
        let matrix = matrix.mapv(f64::from);
        eigen(matrix.t().dot(&matrix)).0.to_vec()
    }

    #[test]
    fn truncation_loses_no_more_than_the_weakest_singular_values() {
        for (seed, (width, channels, rank)) in
            (0..).zip([(9, 4, 1), (3, 20, 2), (40, 33, 5), (5, 2, 1), (4, 6, 4)])
        {
            let shape = Shape::new(4, 1, width, channels).unwrap();
            for filter in Dictionary::random(shape, seed).filters() {
                let mut cut = filter.to_vec();
                truncate(&mut cut, channels, rank);
                let lost = f64::from((&aview1(filter) - &aview1(&cut)).pow2().sum());
                let least: f64 = energies(filter, channels)[rank..].iter().sum();
                assert!((lost - least).abs() < 2e-3 * least + 1e-9, "{shape}: {lost} {least}");
                assert!(energies(&cut, channels)[rank..].iter().all(|&own| own < 1e-12));
            }
        }
    }

    #[test]
    fn truncation_does_not_depend_on_the_unit() {
        let filter = Dictionary::random(Shape::new(1, 1, 9, 6).unwrap(), 0);
        let [usual, small, large] = [0, -50, 40].map(|power| {
            let mut own: Vec<f32> =
                filter.values().iter().map(|value| value * 2f32.powi(power)).collect();
            truncate(&mut own, 6, 2);
            own.into_iter().map(|value| value / 2f32.powi(power)).collect::<Vec<_>>()
        });
        assert!(usual == small && usual == large && quick_dot(&usual, &usual) > 0.3);
    }

    #[test]
    fn factors_are_found_again_just_where_a_filter_has_so_few() {
        for (channels, rank) in [(7, 1), (306, 1), (512, 2), (40, 5)] {
            let dictionary = of_rank(Shape::new(8, 1, 64, channels).unwrap(), rank, 0);
            for (filter, factors) in dictionary.filters().zip(dictionary.factors(rank)) {
                assert_eq!(exact(filter, channels, 16).unwrap().len(), rank);
                assert!(exact(filter, channels, rank - 1).is_none());
                let mut rest = filter.to_vec();
                factors.iter().for_each(|factor| factor.add_to(&mut rest, -1.0));
                assert!(quick_dot(&rest, &rest) < 1e-11);
                let strengths = factors.iter().map(|own| quick_dot(&own.waveform, &own.waveform));
                assert!(strengths.is_sorted_by(|a, b| a >= b));
            }
        }
        assert_eq!(exact(&[0.0; 6], 3, 1), Some(Vec::new()));
    }
}
