//! The method of multipliers, which speeds descent up where codes are dense.
//!
//! Among codes that fit equally well, descent moves towards the sparsest at a pace proportional to
//! λ. So it is given κλ instead, and the signal s + y. Both problems have the same solution once `y
//! = (1 − 1/κ) r′`, where `r′ = s + y − Dx` is the residual that descent sees, and y is moved
//! towards that between sweeps. This is the augmented Lagrangian method for `Dx + r = s`, with y/κ
//! as its multiplier, and r′/κ tends to the dual optimum.

use ndarray::Array3;

use crate::Shape;
use crate::coding::cost::Cost;
use crate::coding::problem::Problem;
use crate::values::flat_mut;

/// The first κ is this times the problem's density to the power of ¾, within limits. Below the lower
/// one, descent usually does better alone.
const STIFFNESS: f32 = 3.2;
const STIFFNESS_LIMITS: (f32, f32) = (2.8, 200.0);
/// The non-zeros of filters with so many pixels overlap sooner, and their κ is at least this times the
/// root of the density.
const LARGE_FILTERS: (usize, f32) = (64, 5.5);
/// A stiff start finds the large coefficients early. Each round then keeps this share of κ, down to
/// the lasting share of the first.
const EASING: f32 = 0.87;
const LASTING: f32 = 0.4;
/// The share that is kept after a round in which the functional rose, as it may in the first few.
const SETBACK: f32 = 0.7;
const UNSTEADY_ROUNDS: usize = 4;
/// The share of the way to its target that y moves at a time.
const DAMPING: f32 = 0.85;

/// The factors on the steps of one sweep.
#[derive(Clone, Copy)]
pub(crate) struct StepScale {
    /// ω.
    pub relaxation: f32,
    /// What penalties are multiplied by.
    pub stiffness: f32,
}

/// The residuals of planes that are coded together, with any multiplier that shifts them.
pub(crate) struct Residuals {
    /// r′, by plane. Without a multiplier it is `s − Dx`.
    pub seen: Vec<Array3<f32>>,
    multiplier: Option<Multiplier>,
}

struct Multiplier {
    /// κ, which is above one.
    stiffness: f32,
    lasting: f32,
    /// Whether it helps only where non-zeros overlap.
    is_on_trial: bool,
    /// y, by plane.
    shifts: Vec<Array3<f32>>,
    /// The rounds so far, and the functional after the last.
    last: (usize, f64),
}

impl Residuals {
    /// Those of empty codes.
    pub fn new(planes: &[Problem]) -> Self {
        Self { seen: planes.iter().map(|plane| plane.signal.clone()).collect(), multiplier: None }
    }

    /// Takes on a multiplier, if one would help filters of this `shape` at this `density`. If it
    /// `may_try`, it also takes one that helps only where non-zeros overlap.
    pub fn stiffen(&mut self, density: f32, shape: Shape, may_try: bool) {
        let usual = STIFFNESS * (density * density.sqrt()).sqrt();
        let is_large = shape.height * shape.width >= LARGE_FILTERS.0;
        let stiffness = if is_large { usual.max(LARGE_FILTERS.1 * density.sqrt()) } else { usual };
        let (least, most) = STIFFNESS_LIMITS;
        self.multiplier = (usual > least || may_try && stiffness > least).then(|| Multiplier {
            stiffness: stiffness.min(most),
            lasting: LASTING * stiffness.min(most),
            is_on_trial: usual <= least,
            shifts: self.seen.iter().map(|plane| Array3::zeros(plane.dim())).collect(),
            last: (0, f64::MAX),
        });
    }

    pub fn has_multiplier(&self) -> bool {
        self.multiplier.is_some()
    }

    pub fn is_on_trial(&self) -> bool {
        self.multiplier.as_ref().is_some_and(|multiplier| multiplier.is_on_trial)
    }

    /// κ, which is one without a multiplier.
    pub fn stiffness(&self) -> f32 {
        self.multiplier.as_ref().map_or(1.0, |multiplier| multiplier.stiffness)
    }

    /// Moves any y towards its target.
    pub fn update_multiplier(&mut self) {
        let share = 1.0 - self.stiffness().recip();
        self.shift_by(|r, y| DAMPING * (share * r - y));
    }

    /// Takes the `functional` after a round, and lowers κ in a way that keeps the dual point. If
    /// the functional keeps rising, κ reaches one, where descent alone is sure to converge.
    pub fn review_multiplier(&mut self, functional: f64) {
        let Some(Multiplier { stiffness, lasting, last, .. }) = &mut self.multiplier else {
            return;
        };
        let (rounds, before) = std::mem::replace(last, (last.0 + 1, functional));
        let share = match rounds {
            UNSTEADY_ROUNDS.. if functional >= before => SETBACK,
            1.. if stiffness > lasting => EASING,
            _ => return,
        };
        let softer = (*stiffness * share).max(1.0);
        let cut = 1.0 - softer / std::mem::replace(stiffness, softer);
        self.shift_by(|r, _| -cut * r);
        if softer == 1.0 {
            self.drop_multiplier();
        }
    }

    pub fn drop_multiplier(&mut self) {
        self.shift_by(|_, y| -y);
        self.multiplier = None;
    }

    /// Adds `step(r′, y)` to each value of y, and so of r′.
    fn shift_by(&mut self, step: impl Fn(f32, f32) -> f32) {
        let shifts = self.multiplier.iter_mut().flat_map(|multiplier| &mut multiplier.shifts);
        for (residual, shift) in self.seen.iter_mut().zip(shifts) {
            for (r, y) in flat_mut(residual).iter_mut().zip(flat_mut(shift)) {
                let step = step(*r, *y);
                (*r, *y) = (*r + step, *y + step);
            }
        }
    }

    /// `½‖s − Dx‖²`.
    pub fn misfit(&self) -> f64 {
        let Some(Multiplier { shifts, .. }) = &self.multiplier else {
            return self.seen.iter().map(Cost::misfit_of).sum();
        };
        self.seen.iter().zip(shifts).map(|(seen, shift)| Cost::misfit_of(&(seen - shift))).sum()
    }

    /// `s − Dx`, by plane.
    pub fn into_planes(mut self) -> Vec<Array3<f32>> {
        self.drop_multiplier();
        self.seen
    }
}
