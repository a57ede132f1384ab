//! Keeping junk from steering the dictionary.
//!
//! The loss is a square, so the loudest places would decide. Each coefficient therefore enters the
//! statistics with a weight that follows from the [local cost](super::cost_map) at its place:
//!
//! ```text
//! damp:  w = min(1, (limit / cost)²)          drop:  w = 1 if cost ≤ limit, and else 0
//! ```
//!
//! The limit is a multiple of the median cost of the places near a non-zero. Over all places that
//! median would be the noise floor, and every event of a sparse signal an outlier.
//!
//! A signal whose own median is beyond the limit is probably junk throughout, and has so many
//! non-zeros that they would still add up. All its weights get the further factor (limit /
//! median)².
//!
//! No code costs less than about λ‖s‖, and only one filter that fits comes close to that. Under
//! `spare`, a place that does is a loud event and no junk, and its cost is discounted.

mod cost_map;
pub(super) mod costs;

use ndarray::ArrayView3;
use serde::{Deserialize, Serialize};

use self::cost_map::CostMap;
use super::Costs;
use crate::{Coder, Coefficient, Solution, SparseCode};

/// The limit, in medians. Dropping is final, and so waits longer, but at six it would miss bar
/// codes.
const MEDIANS_TO_DAMP: f32 = 4.0;
const MEDIANS_TO_DROP: f32 = 5.0;
/// A filter fits where the cost is under this many times the least that any could have. Such a cost
/// is divided by the next number, which still keeps one filter's codes from dwarfing all others.
const FITTED: f32 = 1.6;
const DISCOUNT: f32 = 8.0;
/// Smaller weights would add nothing but slow, subnormal numbers.
const LEAST_WEIGHT: f32 = 1e-6;
/// About the median cost of data that suits its λ. Whole signals are held to it until there is a
/// limit.
const USUAL_COST: f32 = 10.0;

/// What learning does with places that cost far more than is usual.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outliers {
    /// They count the less, the more they cost.
    Damp,
    /// The same, but a loud event that one filter fits is spared.
    Spare,
    /// They are left out.
    Drop,
    /// They count like all others, as in the paper.
    Keep,
}

impl Outliers {
    /// The limit where the median cost is `median`.
    pub(crate) fn limit(self, median: f32) -> f32 {
        median * if self == Self::Drop { MEDIANS_TO_DROP } else { MEDIANS_TO_DAMP }
    }
}

/// How the samples of one step are weighed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weighing {
    /// The rule.
    pub outliers: Outliers,
    /// The cost beyond which it applies. Until there is one, each signal goes by its own median.
    pub limit: Option<f32>,
}

impl Weighing {
    /// Every coefficient counts in full.
    pub const PLAIN: Self = Self { outliers: Outliers::Keep, limit: None };

    /// The rule `outliers`, beyond `limit`.
    pub fn new(outliers: Outliers, limit: Option<f32>) -> Self {
        Self { outliers, limit }
    }

    /// What it takes away from the `solution` that `coder` gave for `signal`.
    pub fn damping(
        self,
        coder: &Coder<'_>,
        signal: ArrayView3<'_, f32>,
        solution: &Solution,
    ) -> Damping {
        self.weights(coder, signal, solution)
            .map(|(all, costs)| all.summary(&costs))
            .unwrap_or_default()
    }

    /// The plain loss has none.
    pub(crate) fn weights(
        self,
        coder: &Coder<'_>,
        signal: ArrayView3<'_, f32>,
        solution: &Solution,
    ) -> Option<(PlaceWeights, Costs)> {
        (self.outliers != Outliers::Keep).then_some(())?;
        let mut map = CostMap::of(solution, coder);
        // The limits of later steps follow from the costs as they are.
        let mut costs = Costs::of(map.active());
        let (median, mut own) = (costs.median(), costs.median());
        if self.outliers == Outliers::Spare {
            let least = map.norms(signal, coder);
            let fitted =
                map.local.iter_mut().zip(least).filter(|(cost, least)| **cost < FITTED * least);
            fitted.for_each(|(cost, _)| *cost /= DISCOUNT);
            own = Costs::of(map.active()).median();
        }
        let limit = self.limit.or(median.map(|median| self.outliers.limit(median)));
        let weights = PlaceWeights::new(map, self, own, limit.unwrap_or(f32::MAX));
        costs.places = weights.of_cells.len() as u64;
        costs.damped = weights.of_cells.iter().filter(|&&weight| weight < 1.0).count() as u64;
        Some((weights, costs))
    }
}

/// How much of one signal was damped or dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Damping {
    /// The share of its places whose cost was beyond the limit.
    pub share: f64,
    /// Its whole cost, in units of λ².
    pub cost: f64,
    /// The part of that which the weights took away.
    pub cost_removed: f64,
    /// The row and the column of the costliest place, on the grid of the code.
    pub worst: (usize, usize),
}

/// The weight of each place of one signal.
pub(crate) struct PlaceWeights {
    map: CostMap,
    of_cells: Vec<f32>,
    /// A further factor on all of them.
    pub overall: f32,
}

impl PlaceWeights {
    /// For a signal whose costs have this `median`, under the `limit` that holds for it.
    fn new(map: CostMap, weighing: Weighing, median: Option<f32>, limit: f32) -> Self {
        let usual = weighing.limit.unwrap_or(USUAL_COST);
        let overall = median.map_or(1.0, |median| (usual / median).powi(2).clamp(1e-12, 1.0));
        let beyond = if weighing.outliers == Outliers::Drop { 0.0 } else { 1.0 };
        let weight = |&cost: &f32| if cost > limit { beyond * (limit / cost).powi(2) } else { 1.0 };
        Self { of_cells: map.local.iter().map(weight).collect(), map, overall }
    }

    /// Whether a filter with its top left corner here counts in full.
    pub fn is_full_at(&self, row: usize, column: usize) -> bool {
        self.of_cells[self.map.cell_at(row, column)] == 1.0
    }

    /// `code` with each value times its weight, and times the root of its weight.
    pub fn apply(&self, code: &SparseCode) -> [SparseCode; 2] {
        let mut scaled = [(); 2].map(|()| Vec::with_capacity(code.coefficients().len()));
        for c in code.coefficients() {
            let weight = self.of_cells[self.map.cell_of(c)];
            if weight >= LEAST_WEIGHT {
                let weight = weight * self.overall;
                scaled[0].push(Coefficient { value: c.value * weight, ..*c });
                scaled[1].push(Coefficient { value: c.value * weight.sqrt(), ..*c });
            }
        }
        scaled.map(|coefficients| SparseCode::sorted(code.grid(), coefficients))
    }

    pub fn summary(&self, costs: &Costs) -> Damping {
        let (mut damping, mut worst) = (Damping::default(), (0, 0.0));
        for (cell, (&own, &weight)) in self.map.own.iter().zip(&self.of_cells).enumerate() {
            damping.cost += f64::from(own);
            if weight < 1.0 {
                damping.cost_removed += f64::from(own * (1.0 - weight));
                worst = if own > worst.1 { (cell, own) } else { worst };
            }
        }
        let share = costs.damped as f64 / costs.places as f64;
        Damping { share, worst: self.map.corner(worst.0), ..damping }
    }
}
