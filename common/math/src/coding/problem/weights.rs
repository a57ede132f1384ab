//! Weights on the terms of the penalty.

use ndarray::{Array3, Axis, aview_mut1, s};

use crate::coding::CodingError;

/// What λ or μ is multiplied by. A weight of zero frees a coefficient from that term.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub enum Weights<'a> {
    /// One throughout.
    #[default]
    Uniform,
    /// One for each filter.
    Filters(&'a [f32]),
    /// One for each row, column and filter of the code's grid.
    Coefficients(&'a Array3<f32>),
}

impl Weights<'_> {
    #[inline(always)]
    pub(crate) fn at(&self, row: usize, column: usize, filter: usize) -> f32 {
        match self {
            Self::Uniform => 1.0,
            Self::Filters(weights) => weights[filter],
            Self::Coefficients(weights) => weights[[row, column, filter]],
        }
    }

    /// Sets a `map` to the weights of `filter`, times `scale`.
    pub(crate) fn fill(&self, filter: usize, scale: f32, map: &mut [f32]) {
        match self {
            Self::Coefficients(weights) => {
                let own = weights.index_axis(Axis(2), filter);
                map.iter_mut().zip(own).for_each(|(value, weight)| *value = scale * weight);
            }
            _ => map.fill(scale * self.at(0, 0, filter)),
        }
    }

    /// Sets `all` to the weight of each filter at one position.
    #[inline(always)]
    pub(crate) fn fill_at(&self, row: usize, column: usize, all: &mut [f32]) {
        match self {
            Self::Uniform => all.fill(1.0),
            Self::Filters(weights) => all.copy_from_slice(weights),
            Self::Coefficients(weights) => {
                aview_mut1(all).assign(&weights.slice(s![row, column, ..]))
            }
        }
    }

    fn any(&self, test: impl Fn(f32) -> bool) -> bool {
        match self {
            Self::Uniform => false,
            Self::Filters(weights) => weights.iter().any(|&weight| test(weight)),
            Self::Coefficients(weights) => weights.iter().any(|&weight| test(weight)),
        }
    }

    /// About the geometric mean of those that are not zero.
    pub(crate) fn typical(&self) -> f32 {
        let add = |(sum, count): (f64, f64), weight: &f32| {
            // The bits of a float grow nearly as its logarithm does.
            if *weight > 0.0 {
                (sum + f64::from(weight.to_bits()), count + 1.0)
            } else {
                (sum, count)
            }
        };
        let (sum, count) = match self {
            Self::Uniform => (0.0, 0.0),
            Self::Filters(weights) => weights.iter().fold((0.0, 0.0), add),
            Self::Coefficients(weights) => weights.iter().fold((0.0, 0.0), add),
        };
        if count > 0.0 { f32::from_bits((sum / count) as u32) } else { 1.0 }
    }

    /// Whether a coefficient has no penalty. No multiple of a residual is then a dual point.
    pub(crate) fn has_free(&self) -> bool {
        self.any(|weight| weight == 0.0)
    }

    /// Whether all coefficients of `filter` are free.
    pub(crate) fn frees(&self, filter: usize) -> bool {
        match self {
            Self::Coefficients(all) => all.index_axis(Axis(2), filter).iter().all(|&w| w == 0.0),
            _ => self.at(0, 0, filter) == 0.0,
        }
    }

    /// Refuses weights that do not fit a code of `size`.
    pub(crate) fn check(&self, size: (usize, usize, usize)) -> Result<(), CodingError> {
        let fits = match self {
            Self::Uniform => true,
            Self::Filters(weights) => weights.len() == size.2,
            Self::Coefficients(weights) => weights.dim() == size,
        };
        let is_odd = |weight: f32| weight != 0.0 && !(1e-10..=1e10).contains(&weight);
        if fits && !self.any(is_odd) {
            Ok(())
        } else {
            Err(CodingError::Weights(size.0, size.1, size.2))
        }
    }
}

/// What a correlation is multiplied by before it is compared with λ. Free coefficients are never
/// out of the working set, so scans need not find them.
pub(crate) fn gain(weight: f32) -> f32 {
    if weight > 0.0 { weight.recip() } else { 0.0 }
}
