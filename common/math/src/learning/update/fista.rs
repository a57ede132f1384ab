//! Frequency-domain FISTA (algorithm 2 of Liu et al.) for
//!
//! ```text
//! minimise ½dᵀAd − bᵀd   over filters of unit norm on their support
//! ```
//!
//! Each filter's step is divided by the energy of its codes, which is valid because the projection
//! is per filter. The common factor comes from backtracking (Beck and Teboulle 2009). The gradient
//! is affine, so that at the extrapolated point follows from the last two, and each iteration
//! applies Â once.

use crate::Dictionary;
use crate::dictionary::dot;
use crate::feasible::Feasible;
use crate::learning::statistics::quadratic::Workspace;
use crate::learning::statistics::sums::Sums;

/// Filters whose codes have less than this share of the largest energy stay as they are.
const UNUSED: f64 = 1e-9;

/// Scaled by the energies, A has ones on its diagonal and is rarely much larger in any direction.
const FIRST_LIPSCHITZ: f64 = 1.5;

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub iterations: usize,
    /// The root mean square distance that filters must still move.
    pub movement: f64,
}

pub(crate) fn minimise(
    sums: &Sums,
    start: &Dictionary,
    feasible: &Feasible,
    budget: Budget,
    workspace: &mut Workspace,
) -> Dictionary {
    let energies = sums.energies();
    let largest = energies.iter().copied().fold(0.0, f64::max);
    if largest < f64::MIN_POSITIVE {
        return start.clone();
    }
    let quadratic = sums.quadratic(largest.recip(), workspace);
    let energies: Vec<f64> = energies.iter().map(|energy| energy / largest).collect();
    descend(|at| quadratic.gradient(at.values()), &energies, start, feasible, budget)
}

/// Takes the quadratic by its `gradient_at` a dictionary. It must be scaled so that the largest of
/// the `energies` is one.
pub(crate) fn descend(
    gradient_at: impl Fn(&Dictionary) -> Vec<f32>,
    energies: &[f64],
    start: &Dictionary,
    feasible: &Feasible,
    budget: Budget,
) -> Dictionary {
    let shape = start.shape();
    let mut current = start.clone();
    let mut gradient = gradient_at(&current);
    let (mut ahead, mut gradient_ahead) = (current.values().to_vec(), gradient.clone());
    let (mut lipschitz, mut momentum) = (FIRST_LIPSCHITZ, 1.0f32);

    for _ in 0..budget.iterations {
        let mut next = current.clone();
        for (m, &energy) in energies.iter().enumerate().filter(|(_, e)| **e > UNUSED) {
            let (step, first) = ((lipschitz * energy).recip() as f32, m * shape.taps());
            let filter = next.filter_mut(m);
            for (tap, value) in filter.iter_mut().enumerate() {
                *value = ahead[first + tap] - step * gradient_ahead[first + tap];
            }
            feasible.project_filter(m, filter, shape);
        }
        let next_gradient = gradient_at(&next);

        let step = difference(next.values(), &ahead);
        let movement = (dot(&step, &step) / shape.filters as f64).sqrt();
        if !movement.is_finite() {
            break;
        }
        let filter_steps = step.chunks_exact(shape.taps()).zip(energies);
        let length: f64 = filter_steps.map(|(step, energy)| energy * dot(step, step)).sum();
        let curvature = dot(&step, &difference(&next_gradient, &gradient_ahead)) / length;
        if movement <= budget.movement {
            return next;
        } else if curvature > lipschitz {
            lipschitz = 1.2 * curvature;
            continue;
        }

        let next_momentum = (1.0 + (1.0 + 4.0 * momentum * momentum).sqrt()) / 2.0;
        let factor = (momentum - 1.0) / next_momentum;
        ahead = extrapolate(next.values(), current.values(), factor);
        gradient_ahead = extrapolate(&next_gradient, &gradient, factor);
        (current, gradient, momentum) = (next, next_gradient, next_momentum);
    }
    current
}

pub(crate) fn difference(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

pub(crate) fn extrapolate(new: &[f32], old: &[f32], factor: f32) -> Vec<f32> {
    new.iter().zip(old).map(|(new, old)| new + factor * (new - old)).collect()
}
