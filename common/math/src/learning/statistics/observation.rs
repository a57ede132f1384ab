//! What learning keeps of one coded signal.

use ndarray::{Array3, ArrayView3, s};

use super::cross;
use crate::dictionary::dot;
use crate::learning::outliers::PlaceWeights;
use crate::learning::{Costs, Damping, StatisticsKind, Weighing};
use crate::simd::add_scaled;
use crate::values::{flat, squares};
use crate::{Coder, CodingError, Region, Shape, Simd, Solution, SparseCode};

/// A filter-sized piece of a signal that the dictionary fitted badly.
#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    /// The energy of the residual on it.
    pub misfit: f32,
    /// The signal, laid out like a filter.
    pub values: Vec<f32>,
}

impl Patch {
    /// Keeps the worse of two patches, and the earlier of equals.
    pub(crate) fn keep_worse(worst: &mut Option<Self>, other: &Self) {
        if worst.as_ref().is_none_or(|worst| other.misfit > worst.misfit) {
            *worst = Some(other.clone());
        }
    }
}

/// A signal's code, and its share of `b`. It is small next to the signal.
#[derive(Clone, Debug)]
pub struct Observation {
    pub(crate) kind: StatisticsKind,
    code: SparseCode,
    /// The code times the roots of its weights, unless all of them are one.
    damped_code: Option<SparseCode>,
    /// `Σⱼ xₘ[j] s[j + p]`, laid out like the dictionary. For diagonal statistics, the residual
    /// stands in for s.
    pub(crate) cross: Vec<f32>,
    pub(crate) worst: Patch,
    pub(crate) costs: Costs,
    damping: Damping,
    functional: f64,
}

impl Observation {
    /// Codes `signal`. Missing values are filled in with the reconstruction, which gives a loss
    /// that majorises the masked one and is still a plain convolution.
    ///
    /// Each coefficient x has a weight w. The gradient at the coder's dictionary is that of wx, and
    /// A is that of √w x.
    pub fn new(
        kind: StatisticsKind,
        weighing: Weighing,
        coder: &Coder<'_>,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Self, CodingError> {
        let (solution, shape) = (coder.solve(signal)?, coder.dictionary.shape());
        let (weights, costs) = weighing.weights(coder, signal, &solution).unzip();
        let costs = costs.unwrap_or_default();
        let damping = weights.as_ref().map(|weights| weights.summary(&costs)).unwrap_or_default();
        let weights = weights.filter(|weights| costs.damped() > 0 || weights.overall < 1.0);

        let Solution { code, residual, functional, .. } = solution;
        // It is made only where it differs from the signal, or is needed whole.
        let target = |Region { top, left, height, width }| {
            let part = s![top..top + height, left..left + width, ..];
            let is_inside = top + height <= signal.dim().0 && left + width <= signal.dim().1;
            match is_inside && !signal.slice(part).fold(false, |any, v| any | v.is_nan()) {
                true => signal.slice(part).as_standard_layout().into_owned(),
                false => (code.synthesise(coder.dictionary) + &residual).slice_move(part),
            }
        };
        let correlate = |code: &_, signal: &_| cross::correlate(code, signal, shape, coder.simd());
        let sums = || match (weights.as_ref().map(|all| all.apply(&code)), kind) {
            (None, StatisticsKind::Full) => {
                (correlate(&code, &target(Region::whole(code.grid()))), None)
            }
            (None, StatisticsKind::Diagonal) => (correlate(&code, &residual), None),
            (Some([weighted, damped]), _) => {
                let mut cross = correlate(&weighted, &residual);
                if kind == StatisticsKind::Full {
                    let at_rest = correlate(&damped, &damped.synthesise(coder.dictionary));
                    cross.iter_mut().zip(at_rest).for_each(|(b, product)| *b += product);
                }
                (cross, Some(damped))
            }
        };
        let ((cross, damped_code), worst) = rayon::join(sums, || {
            worst_patch(&residual, target, (shape, coder.simd()), weights.as_ref())
        });
        Ok(Self { kind, code, damped_code, cross, worst, costs, damping, functional })
    }

    /// That of some events, for diagonal statistics. Their code is given as it is, times the roots
    /// of its weights, and times its weights.
    pub(crate) fn of_events(
        [code, damped, weighted]: [SparseCode; 3],
        residual: &Array3<f32>,
        shape: Shape,
        simd: Simd,
    ) -> Self {
        let part = |Region { top, left, height, width }| {
            residual.slice(s![top..top + height, left..left + width, ..]).to_owned()
        };
        Self {
            kind: StatisticsKind::Diagonal,
            code,
            damped_code: Some(damped),
            cross: cross::correlate(&weighted, residual, shape, simd),
            worst: worst_patch(residual, part, (shape, simd), None),
            costs: Costs::default(),
            damping: Damping::default(),
            functional: dot(flat(residual), flat(residual)) / 2.0,
        }
    }

    /// The code whose correlations make A.
    pub(crate) fn damped_code(&self) -> &SparseCode {
        self.damped_code.as_ref().unwrap_or(&self.code)
    }

    /// How much of the signal was damped or dropped.
    pub fn damping(&self) -> Damping {
        self.damping
    }

    /// The value of the CBPDN functional.
    pub fn functional(&self) -> f64 {
        self.functional
    }

    /// The code.
    pub fn code(&self) -> &SparseCode {
        &self.code
    }
}

/// The worst of the disjoint filter-sized blocks that count in full.
fn worst_patch(
    residual: &Array3<f32>,
    target: impl FnOnce(Region) -> Array3<f32>,
    (shape, simd): (Shape, Simd),
    weights: Option<&PlaceWeights>,
) -> Patch {
    let counts = |(row, column)| weights.is_none_or(|weights| weights.is_full_at(row, column));
    let energies = squares(residual.view(), 1.0, simd);
    let (line, block) = (energies.dim().1 * energies.dim().2, shape.width * energies.dim().2);
    let (mut misfit, mut corner) = (0.0, (0, 0));
    let mut sums = vec![0.0; line];
    for (i, band) in flat(&energies).chunks_exact(shape.height * line).enumerate() {
        sums.fill(0.0);
        for row in band.chunks_exact(line) {
            add_scaled(&mut sums, 1.0, row);
        }
        for (j, block) in sums.chunks_exact(block).enumerate() {
            let (energy, place) = (block.iter().sum(), (i * shape.height, j * shape.width));
            if energy > misfit && counts(place) {
                (misfit, corner) = (energy, place);
            }
        }
    }
    if !counts(corner) {
        return Patch { misfit, values: vec![0.0; shape.taps()] };
    }
    let block = Region { top: corner.0, left: corner.1, height: shape.height, width: shape.width };
    let misfit = misfit * weights.map_or(1.0, |weights| weights.overall);
    Patch { misfit, values: target(block).into_iter().collect() }
}
