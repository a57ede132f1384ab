//! What the stretches of a signal add up to.

use ndarray::{ArrayView3, Axis, azip};

use super::Stitched;
use crate::coding::stopping::duality::lower_bound;
use crate::{Coder, Coefficient, Effort, Solution};

#[derive(Default)]
pub(super) struct Tally {
    /// Those of the residual, by channel.
    energies: Vec<f64>,
    penalty: f64,
    /// `‖θ‖²` and `⟨θ, s⟩`, and by what share of λ a correlation with θ may exceed it.
    dual: (f64, f64),
    excess: f32,
    /// The estimated errors of the functional.
    error: f64,
    violation: Option<f32>,
}

impl Tally {
    /// That of a stretch with these `coefficients`, this `signal` and `residual` and any `dual`
    /// point, which all come from one `solution`.
    pub fn of(
        coder: &Coder<'_>,
        coefficients: &[Coefficient],
        [signal, residual]: [ArrayView3<'_, f32>; 2],
        dual: Option<ArrayView3<'_, f32>>,
        solution: &Solution,
    ) -> Self {
        let size = |own: &Coefficient| {
            f64::from(own.value.abs() * coder.weights.at(0, 0, own.filter as usize))
        };
        let penalty = f64::from(coder.coding.lambda) * coefficients.iter().map(size).sum::<f64>();
        let (mut energies, mut sums) = (vec![0.0; signal.dim().2], (0.0, 0.0));
        let residual = residual.index_axis_move(Axis(0), 0);
        for pixel in
            residual.to_slice().expect("it is a stretch of one row").chunks_exact(energies.len())
        {
            energies.iter_mut().zip(pixel).for_each(|(sum, &own)| *sum += f64::from(own).powi(2));
        }
        if let Some(dual) = dual {
            azip!((&own in dual, &value in signal) if !value.is_nan() {
                sums = (sums.0 + f64::from(own).powi(2), sums.1 + f64::from(own) * f64::from(value));
            });
        }
        let error =
            solution.estimate.unwrap_or(0.0) * (energies.iter().sum::<f64>() / 2.0 + penalty);
        Self { energies, penalty, dual: sums, excess: 0.0, error, violation: solution.violation }
    }

    /// The same, if its dual point correlates by this multiple of λ.
    pub fn with_peak(self, peak: f32) -> Self {
        Self { excess: peak - 1.0, ..self }
    }

    pub fn add(&mut self, other: Self) {
        self.energies.resize(other.energies.len(), 0.0);
        self.energies.iter_mut().zip(other.energies).for_each(|(sum, own)| *sum += own);
        self.penalty += other.penalty;
        self.dual = (self.dual.0 + other.dual.0, self.dual.1 + other.dual.1);
        self.excess = self.excess.max(other.excess);
        self.error += other.error;
        self.violation = self.violation.into_iter().chain(other.violation).reduce(f32::max);
    }

    pub fn conclude(self, grid: (usize, usize), effort: Effort) -> Stitched {
        let Self { energies, penalty, dual, excess, error, violation } = self;
        let functional = energies.iter().sum::<f64>() / 2.0 + penalty;
        let share = |error: f64| if functional > 0.0 { error.max(0.0) / functional } else { 0.0 };
        let bound = lower_bound(dual.0, dual.1, 1.0 + f64::from(excess));
        let gap = matches!(effort, Effort::Gap(_)).then(|| share(functional - bound));
        let estimate = matches!(effort, Effort::Accuracy(_)).then(|| share(error));
        Stitched { grid, functional, energies, gap, estimate, violation }
    }
}
