//! The method of multipliers, which speeds descent up where codes are dense.
//!
//! Among codes that fit equally well, descent moves towards the sparsest at a pace proportional to
//! λ. So it is given κλ instead, and the signal s + y. Both problems have the same solution once
//! `y = (1 − 1/κ) r′`, where `r′ = s + y − Dx` is the residual that descent sees, and y is moved
//! towards that between sweeps. This is the augmented Lagrangian method for `Dx + r = s`, with y/κ as
//! its multiplier, and r′/κ tends to the dual optimum.

use ndarray::{Array3, azip};

/// The first κ is this times the problem's density to the power of ¾, within limits. Below the lower
/// one, descent does better alone.
const STIFFNESS: f32 = 3.2;
const STIFFNESS_LIMITS: (f32, f32) = (2.8, 200.0);
/// A stiff start finds the large coefficients early. Each round then keeps this share of κ, down to
/// the lasting share of the first.
const EASING: f32 = 0.87;
const LASTING: f32 = 0.4;
/// The share that is kept after a round in which the functional rose, as it may in the first few.
const SETBACK: f32 = 0.7;
const UNSTEADY_ROUNDS: usize = 4;
/// The share of the way to its target that y moves at a time.
const DAMPING: f32 = 0.85;

pub(super) struct Multiplier {
    /// κ, which is at least one.
    pub stiffness: f32,
    lasting: f32,
    shift: Array3<f32>,
    /// The rounds so far, and the functional after the last.
    last: (usize, f64),
}

impl Multiplier {
    /// For a problem of this `density` and a signal of this `size`, if it would help.
    pub fn new(density: f32, size: (usize, usize, usize)) -> Option<Self> {
        let stiffness = STIFFNESS * (density * density.sqrt()).sqrt();
        (stiffness > STIFFNESS_LIMITS.0).then(|| {
            let (stiffness, shift) = (stiffness.min(STIFFNESS_LIMITS.1), Array3::zeros(size));
            Self { stiffness, lasting: LASTING * stiffness, shift, last: (0, f64::MAX) }
        })
    }

    /// Moves y, and with it the `residual` that descent sees.
    pub fn update(&mut self, residual: &mut Array3<f32>) {
        let share = 1.0 - self.stiffness.recip();
        azip!((r in residual, y in &mut self.shift) {
            let step = DAMPING * (share * *r - *y);
            (*r, *y) = (*r + step, *y + step);
        });
    }

    /// Takes the `functional` after a round, and lowers κ in a way that keeps the dual point. If the
    /// functional keeps rising, κ reaches one, where descent alone is sure to converge.
    pub fn review(&mut self, functional: f64, residual: &mut Array3<f32>) {
        let (rounds, before) = self.last;
        self.last = (rounds + 1, functional);
        let share = match rounds {
            UNSTEADY_ROUNDS.. if functional >= before => SETBACK,
            1.. if self.stiffness > self.lasting => EASING,
            _ => return,
        };
        let softer = (self.stiffness * share).max(1.0);
        let cut = 1.0 - softer / std::mem::replace(&mut self.stiffness, softer);
        azip!((r in residual, y in &mut self.shift) (*r, *y) = (*r - cut * *r, *y - cut * *r));
    }

    /// `s − Dx`, given the `residual` that descent sees.
    pub fn true_residual(&self, residual: &Array3<f32>) -> Array3<f32> {
        residual - &self.shift
    }
}
