//! The sweep kernel: over-relaxed coordinate descent on a window of the residual.
//!
//! Each step is `x ← soft(x + ω dᵀr / ‖Wd‖², ωλw / ‖Wd‖²)` followed by `r ← r − Δx·Wd`, which
//! lowers the functional for any ω between 0 and 2.

use pulp::WithSimd;

use super::simd::{Aligned, Simd, larger, smaller};
use super::window::Layout;
use super::{Coding, Problem};

/// A member of the working set.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// Where its patch starts in the window.
    pub offset: u32,
    pub filter: u32,
    pub value: f32,
    /// The inverse of the curvature `‖Wd‖²`.
    pub step: f32,
    /// The weighted penalty, `λw`.
    pub penalty: f32,
}

/// The factors on the steps of one sweep.
#[derive(Clone, Copy)]
pub(super) struct StepScale {
    /// ω.
    pub relaxation: f32,
    /// What penalties are multiplied by.
    pub stiffness: f32,
}

/// A dictionary packed for sweeping.
pub(super) struct Sweeper {
    simd: Simd,
    /// Filter by filter, each row padded with zeros to whole vectors.
    rows: Aligned,
    height: usize,
    vectors_per_row: usize,
    stride: usize,
    /// Infinite if coefficients may not be negative, which moves the lower threshold away.
    negative_penalty: f32,
    /// The penalty that corrections are measured against, where their own is less.
    least_penalty: f32,
}

impl Sweeper {
    pub fn new(problem: &Problem, layout: Layout) -> Self {
        let Problem { dictionary, shape, coding: Coding { simd, lambda, nonnegative, .. }, .. } =
            *problem;
        let vectors_per_row = shape.row().div_ceil(simd.narrow_lanes());
        let padded = vectors_per_row * simd.narrow_lanes();
        let mut rows = Aligned::zeroed(shape.filters * shape.height * padded);
        let source = dictionary.values().chunks_exact(shape.row());
        for (target, row) in rows.chunks_exact_mut(padded).zip(source) {
            target[..row.len()].copy_from_slice(row);
        }
        let negative_penalty = if nonnegative { f32::INFINITY } else { 0.0 };
        let least_penalty =
            if problem.weights.has_free() { lambda * problem.weights.typical() } else { 0.0 };
        Self {
            simd,
            rows,
            height: shape.height,
            vectors_per_row,
            stride: layout.stride,
            negative_penalty,
            least_penalty,
        }
    }

    /// Steps through `entries` once, and returns the largest correction as a share of its penalty.
    pub fn sweep(
        &self,
        entries: &mut [Entry],
        window: &mut [f32],
        mask: Option<&[f32]>,
        step_scale: StepScale,
    ) -> f32 {
        self.simd.narrow(Sweep { sweeper: self, entries, window, mask, step_scale })
    }
}

struct Sweep<'a> {
    sweeper: &'a Sweeper,
    entries: &'a mut [Entry],
    window: &'a mut [f32],
    mask: Option<&'a [f32]>,
    step_scale: StepScale,
}

impl WithSimd for Sweep<'_> {
    type Output = f32;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) -> f32 {
        // Literal sizes let the compiler unroll the common shapes.
        match (self.sweeper.height, self.sweeper.vectors_per_row) {
            (8, 1) => self.run::<S, 2>(simd, 8, 1),
            (12, 2) => self.run::<S, 4>(simd, 12, 2),
            (1, vectors) => self.run::<S, 4>(simd, 1, vectors),
            (height, 1) => self.run::<S, 2>(simd, height, 1),
            (height, 2) => self.run::<S, 4>(simd, height, 2),
            (height, 3) => self.run::<S, 3>(simd, height, 3),
            (height, vectors) => self.run::<S, 4>(simd, height, vectors),
        }
    }
}

impl Sweep<'_> {
    /// Long filters need several `SUMS`, or each multiply-add would wait for the last.
    #[inline(always)]
    fn run<S: pulp::Simd, const SUMS: usize>(self, simd: S, height: usize, vectors: usize) -> f32 {
        let Self { sweeper, entries, window, mask, step_scale } = self;
        let (filters, _) = S::as_simd_f32s(&sweeper.rows);
        let (stride, width) = (sweeper.stride, vectors * S::F32_LANES);
        let span = (height - 1) * stride + width;
        let mut violation = 0.0f32;

        for entry in entries {
            let filter = &filters[entry.filter as usize * height * vectors..][..height * vectors];
            let patch = &mut window[entry.offset as usize..][..span];

            let mut sums = [simd.splat_f32s(0.0); SUMS];
            for row in 0..height {
                let (values, _) = S::as_simd_f32s(&patch[row * stride..][..width]);
                for vector in 0..vectors {
                    let tap = filter[row * vectors + vector];
                    let sum = simd.mul_add_e_f32s(values[vector], tap, sums[0]);
                    for index in 1..SUMS {
                        sums[index - 1] = sums[index];
                    }
                    sums[SUMS - 1] = sum;
                }
            }
            for index in 1..SUMS {
                sums[0] = simd.add_f32s(sums[0], sums[index]);
            }
            let correlation = simd.reduce_sum_f32s(sums[0]);

            let step = step_scale.relaxation * entry.step;
            let (target, reach) = (entry.value + step * correlation, step * step_scale.stiffness);
            let threshold = reach * entry.penalty;
            let value =
                target - smaller(larger(target, -threshold - sweeper.negative_penalty), threshold);
            let change = entry.value - value;
            entry.value = value;
            violation =
                larger(violation, change.abs() / larger(threshold, reach * sweeper.least_penalty));
            // For short filters, updating in any case is faster than an unpredictable branch.
            if SUMS > 2 && change == 0.0 {
                continue;
            }

            let change = simd.splat_f32s(change);
            let mask = mask.map(|mask| &mask[entry.offset as usize..][..span]);
            for row in 0..height {
                let (values, _) = S::as_mut_simd_f32s(&mut patch[row * stride..][..width]);
                for vector in 0..vectors {
                    let mut tap = filter[row * vectors + vector];
                    if let Some(mask) = mask {
                        let (known, _) = S::as_simd_f32s(&mask[row * stride..][..width]);
                        tap = simd.mul_f32s(tap, known[vector]);
                    }
                    values[vector] = simd.mul_add_e_f32s(change, tap, values[vector]);
                }
            }
        }
        violation
    }
}
