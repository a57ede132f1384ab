//! Coding with fewer channels, where the filters have a low rank.
//!
//! Their weights then span few directions among many channels. With Q an orthonormal basis of
//! those, the signal `Qᵀs` and the dictionary `QᵀD` have the same code as s and D. What lies
//! outside Q stays in the residual, and is never touched by the solver.

use ndarray::{Array3, ArrayView3, s};

use super::scan::projector::Projector;
use super::{Coder, CodingError, Solution};
use crate::coding::cost::Cost;
use crate::rank;
use crate::simd::{Aligned, add_scaled, quick_dot};
use crate::values::flat_mut;
use crate::{Dictionary, Shape, Simd};

/// It pays once it leaves one channel in so many.
const LEAST_SAVING: usize = 3;
const PIXELS_AT_ONCE: usize = 240;

pub(super) struct Reduction {
    pub original: Dictionary,
    /// Q, column by column.
    basis: Vec<f32>,
    reduced: Dictionary,
}

impl Reduction {
    /// Whether there may be one for a dictionary of this `shape`.
    pub fn is_possible(shape: Shape) -> bool {
        shape.channels >= LEAST_SAVING * shape.filters
    }

    /// Unless it would not pay.
    pub fn of(dictionary: &Dictionary) -> Option<Self> {
        let (shape, channels) = (dictionary.shape(), dictionary.shape().channels);
        let rank = (channels / (LEAST_SAVING * shape.filters)).min(rank::HIGHEST_USEFUL);
        let factors = dictionary.filters().map(|filter| rank::exact(filter, channels, rank));
        let factors: Vec<_> = factors.collect::<Option<_>>()?;
        let weights: Vec<f32> =
            factors.iter().flatten().flat_map(|own| &own.weights).copied().collect();
        let basis = rank::exact(&weights, channels, channels / LEAST_SAVING)?;
        let shape = Shape::new(shape.filters, shape.height, shape.width, basis.len()).ok()?;
        let mut values = vec![0.0; shape.values()];
        for (filter, factors) in values.chunks_exact_mut(shape.taps()).zip(&factors) {
            for factor in factors {
                let weights: Vec<f32> =
                    basis.iter().map(|own| quick_dot(&own.weights, &factor.weights)).collect();
                let pixels = filter.chunks_exact_mut(shape.channels).zip(&factor.waveform);
                pixels.for_each(|(pixel, &value)| add_scaled(pixel, value, &weights));
            }
        }
        Some(Self {
            original: dictionary.clone(),
            basis: basis.into_iter().flat_map(|own| own.weights).collect(),
            reduced: Dictionary::new(shape, values).ok()?,
        })
    }

    /// `Qᵀs`, unless a pixel of the `signal` lacks some of its channels, or has a value that is infinite.
    pub fn project(&self, signal: ArrayView3<'_, f32>, simd: Simd) -> Option<Array3<f32>> {
        let ((rows, columns, channels), signal) = (signal.dim(), signal.as_standard_layout());
        let (projector, kept) = (
            Projector::new(vec![self.basis.clone()], channels, simd),
            self.reduced.shape().channels,
        );
        let (mut projection, mut buffer) =
            (Vec::with_capacity(rows * columns * kept), Aligned::default());
        for part in signal.as_slice()?.chunks(PIXELS_AT_ONCE * channels) {
            let sums =
                projector.project(part, part.len(), &mut buffer).chunks_exact(projector.lanes());
            for (pixel, sums) in part.chunks_exact(channels).zip(sums) {
                (sums[0].is_finite() || pixel.iter().all(|value| value.is_nan())).then_some(())?;
                projection.extend_from_slice(&sums[..kept]);
            }
        }
        Array3::from_shape_vec((rows, columns, kept), projection).ok()
    }

    /// What `coder` gives for a `signal` that has this `projection`.
    pub fn solve(
        &self,
        coder: &Coder<'_>,
        signal: ArrayView3<'_, f32>,
        projection: &Array3<f32>,
    ) -> Result<Solution, CodingError> {
        let part = coder.with_dictionary(&self.reduced).solve_as_it_is(projection.view())?;
        let ((rows, columns, channels), grid) = (signal.dim(), part.code.grid());
        let mut residual = Array3::zeros((grid.0, grid.1, channels));
        residual.slice_mut(s![..rows, ..columns, ..]).assign(&signal);
        coder.simd().vectorize(
            #[inline(always)]
            || part.code.add_to(flat_mut(&mut residual), &self.original, -1.0),
        );
        for (index, pixel) in flat_mut(&mut residual).chunks_exact_mut(channels).enumerate() {
            if projection.get((index / grid.1, index % grid.1, 0)).is_none_or(|own| own.is_nan()) {
                pixel.fill(0.0);
            }
        }
        let misfit = coder.simd().vectorize(
            #[inline(always)]
            || Cost::misfit_of(&residual),
        );
        let functional = misfit + part.cost().penalty;
        let rescale = |share: f64| {
            if functional > 0.0 { share * part.functional / functional } else { share }
        };
        let (gap, estimate) = (part.gap.map(rescale), part.estimate.map(rescale));
        Ok(Solution { residual, functional, gap, estimate, ..part })
    }
}
