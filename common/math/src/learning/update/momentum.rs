//! Acceleration for runs that take few steps, each on many samples.
//!
//! One step from the coding dictionary y to the minimiser z of the sums is a preconditioned
//! gradient step on the functional, and a short one, since it holds the codes still. Nesterov's
//! momentum lengthens it:
//!
//! ```text
//! d ← y + ω (z − y)          y ← d + β (d − d_last)
//! ```
//!
//! A diagonal Â overlooks that filters whose codes overlap push the same way, and then z
//! overshoots, as it does in colour. So each filter has a stride ω, which shrinks while its steps
//! keep reversing, and grows back to one when they stop.
//!
//! A filter with few codes beside its taps can be bent to fit them, and then z is far away and
//! mostly noise, which momentum would amplify. So ω is also divided by 1 + ‖z − y‖² / 0.3².

use super::fista::{difference, extrapolate};
use crate::dictionary::dot;
use crate::feasible::Feasible;
use crate::{Dictionary, Shape};

/// β is k / (k + `WARM_UP`) after k steps, until it reaches `LARGEST_FACTOR`.
const WARM_UP: f32 = 3.0;
const LARGEST_FACTOR: f32 = 0.8;
/// Smaller batches are too noisy to follow further than they lead.
pub(crate) const SMALLEST_BATCH: u64 = 4;
/// The cosine between successive steps at which a stride stays as it is. Noise alone gives −0.2.
const STEADY_COSINE: f64 = -0.3;
/// How fast a stride follows that cosine.
const GAIN: f64 = 0.5;
const SHORTEST_STRIDE: f32 = 0.1;
/// The length of a step, for a filter of unit norm, of which half is taken.
const DOUBTFUL_STEP: f64 = 0.3;

/// What is carried from one step to the next.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Momentum {
    pub(crate) steps: u32,
    /// ω of each filter.
    pub(crate) strides: Vec<f32>,
    /// z − y of the last step, laid out like the dictionary.
    pub(crate) last_step: Vec<f32>,
}

impl Momentum {
    /// At rest.
    pub fn new(shape: Shape) -> Self {
        Self { steps: 0, strides: vec![1.0; shape.filters], last_step: vec![0.0; shape.values()] }
    }

    /// Whether a stored one suits a dictionary of `shape`.
    pub fn fits(&self, shape: Shape) -> bool {
        self.strides.len() == shape.filters
            && self.strides.iter().all(|stride| (SHORTEST_STRIDE..=1.0).contains(stride))
            && self.last_step.len() == shape.values()
            && self.last_step.iter().all(|value| value.is_finite())
    }

    /// Goes from `used` towards `minimiser`, each filter by its stride.
    pub(crate) fn stride(
        &mut self,
        used: &Dictionary,
        minimiser: &Dictionary,
        feasible: &Feasible,
    ) -> Dictionary {
        let (mut reached, taps) = (used.clone(), used.shape().taps());
        let step = difference(minimiser.values(), used.values());
        let steps = step.chunks_exact(taps).zip(self.last_step.chunks_exact(taps));
        for (m, ((step, last), stride)) in steps.zip(&mut self.strides).enumerate() {
            let cosine = dot(step, last) / (dot(step, step) * dot(last, last)).sqrt().max(1e-30);
            let change = 1.0 + GAIN * (cosine - STEADY_COSINE);
            *stride = (*stride * change as f32).clamp(SHORTEST_STRIDE, 1.0);
            let share = *stride / (1.0 + dot(step, step) / DOUBTFUL_STEP.powi(2)) as f32;
            reached.filter_mut(m).iter_mut().zip(step).for_each(|(d, step)| *d += share * step);
        }
        self.last_step = step;
        feasible.project(&mut reached);
        reached
    }

    /// The dictionary with which to code, once a batch of `samples` has led from `last` to
    /// `reached`.
    pub(crate) fn look_ahead(
        &mut self,
        last: &Dictionary,
        reached: &Dictionary,
        samples: u64,
        feasible: &Feasible,
    ) -> Dictionary {
        let (mut next, steps) = (reached.clone(), self.steps as f32);
        self.steps = self.steps.saturating_add(1);
        if samples >= SMALLEST_BATCH {
            let factor = LARGEST_FACTOR.min(steps / (steps + WARM_UP));
            let ahead = extrapolate(reached.values(), last.values(), factor);
            next.values_mut().copy_from_slice(&ahead);
            feasible.project(&mut next);
        }
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The distance left after descending a quadratic whose curvature is `excess` times Â's.
    fn distance_left(excess: f32) -> f32 {
        let shape = Shape::new(1, 1, 2, 1).unwrap();
        let at = |angle: f32| Dictionary::new(shape, vec![angle.cos(), angle.sin()]).unwrap();
        let angle = |d: &Dictionary| d.values()[1].atan2(d.values()[0]);
        let (mut momentum, mut last, mut used) = (Momentum::new(shape), at(0.05), at(0.05));
        for _ in 0..60 {
            let minimiser = at((1.0 - excess) * angle(&used));
            let reached = momentum.stride(&used, &minimiser, &Feasible::default());
            used = momentum.look_ahead(&last, &reached, 10, &Feasible::default());
            last = reached;
        }
        angle(&last).abs()
    }

    #[test]
    fn a_long_step_is_doubted_and_a_short_one_is_taken() {
        let shape = Shape::new(1, 1, 2, 1).unwrap();
        let at = |angle: f32| Dictionary::new(shape, vec![angle.cos(), angle.sin()]).unwrap();
        for (angle, share) in [(0.01, 1.0), (0.3, 0.5), (0.9, 0.09)] {
            let reached = Momentum::new(shape).stride(&at(0.0), &at(angle), &Feasible::default());
            assert!((reached.values()[1].asin() / angle - share).abs() < 0.01, "{angle}");
        }
    }

    #[test]
    fn steps_that_fall_short_are_lengthened_and_those_that_overshoot_are_shortened() {
        // Plain steps would leave 0.015 of the first, and diverge on the last two.
        for excess in [0.02, 1.0, 2.5, 4.0] {
            assert!(distance_left(excess) < 1e-3, "{excess}: {}", distance_left(excess));
        }
    }
}
