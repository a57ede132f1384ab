//! Compact Â and b̂: the spectra, on the small grid, of
//!
//! ```text
//! Aₘₙ[δ] = Σⱼ xₘ[j] xₙ[j + δ]        bₘ[p] = Σⱼ xₘ[j] s[j + p]
//! ```
//!
//! Â is Hermitian in each bin: a symmetric real part plus an antisymmetric imaginary part. Their sum
//! is one real M×M matrix from which both can be recovered, and that is what full statistics store.
//!
//! Diagonal statistics keep only `Aₘₘ`. With d the dictionary that coded s, and r the residual,
//!
//! ```text
//! bₘ[p] = (Aₘₘ dₘ)[p] + Σⱼ xₘ[j] r[j + p]
//! ```
//!
//! Both kinds then have the same gradient `Ad − b` at d, and so learning has the same fixed points.

pub(super) mod accumulator;
mod autocorrelation;
pub(super) mod cross;
mod grid;
pub(super) mod kind;
mod long_rows;
pub(super) mod observation;
mod pairs;
pub(super) mod pieces;
pub(super) mod quadratic;
pub(super) mod sums;

use self::grid::Dft;
use super::{Costs, Patch, StatisticsError, StatisticsKind};
use crate::simd::largest_magnitude;
use crate::{Dictionary, Shape};

/// The weighted sum of some samples' Â and b̂.
#[derive(Clone, Debug, PartialEq)]
pub struct Statistics {
    pub(crate) kind: StatisticsKind,
    pub(crate) shape: Shape,
    /// Â bin by bin, followed by b̂.
    pub(crate) values: Vec<f32>,
    pub(crate) worst: Patch,
    pub(crate) costs: Costs,
}

impl Statistics {
    /// Checks values that came from elsewhere.
    pub fn new(
        kind: StatisticsKind,
        shape: Shape,
        values: Vec<f32>,
        worst: Patch,
    ) -> Result<Self, StatisticsError> {
        if values.len() != kind.len_for(shape)? || worst.values.len() != shape.taps() {
            return Err(StatisticsError::Length(shape));
        }
        let finite = |values: &[f32]| largest_magnitude(values).is_finite();
        if !(finite(&values) && finite(&worst.values) && worst.misfit.is_finite()) {
            return Err(StatisticsError::NotFinite);
        }
        Ok(Self { kind, shape, values, worst, costs: Costs::default() })
    }

    /// The same, for samples that were weighed and had these `costs`.
    #[must_use]
    pub fn with_costs(self, costs: Costs) -> Self {
        Self { costs, ..self }
    }

    /// That of the dictionary that they are for.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The costs of the samples, which are empty unless those were weighed.
    pub fn costs(&self) -> &Costs {
        &self.costs
    }

    /// Â by bin, row and column, or its diagonal by bin and row, followed by b̂.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// The worst fitted patch of the samples.
    pub fn worst(&self) -> &Patch {
        &self.worst
    }

    /// Adds `Ad` to the b of diagonal statistics, which until now is the negative gradient at d.
    pub(crate) fn centre_on(&mut self, dictionary: &Dictionary) {
        let (gram, cross) = self.values.split_at_mut(self.kind.gram_len(self.shape));
        let spectrum = Dft::of_filters(self.shape).forward_filters(dictionary.values());
        grid::add_product(self.shape, gram, &spectrum, cross);
    }
}
