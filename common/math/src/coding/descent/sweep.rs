//! The sweep kernel: over-relaxed coordinate descent on a window of the residual.
//!
//! Each step is `x ← soft(x + ω dᵀr / ‖Wd‖², ωλw / ‖Wd‖²)` followed by `r ← r − Δx·Wd`, which
//! lowers the functional for any ω between 0 and 2.

use pulp::WithSimd;

use crate::coding::Coding;
use crate::coding::problem::Problem;
use crate::coding::rounds::multiplier::StepScale;
use crate::coding::tiles::window::WindowLayout;
use crate::simd::{Aligned, Simd, larger, smaller};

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

/// Rows that fill whole chunks of this many values are swept with the widest vectors.
const CHUNK: usize = 16;
/// So many chunks are summed apart, or each multiply-add would wait for the last.
const CHUNKS_AT_ONCE: usize = 4;

/// A dictionary packed for sweeping.
pub(super) struct Sweeper {
    simd: Simd,
    /// Filter by filter, each row padded with zeros to `width`.
    rows: Aligned,
    height: usize,
    width: usize,
    stride: usize,
    /// Where each chunk of a patch starts, if its rows are whole chunks.
    chunks: Option<Vec<u32>>,
    /// Infinite if coefficients may not be negative, which moves the lower threshold away.
    negative_penalty: f32,
    /// The penalty that corrections are measured against, where their own is less.
    least_penalty: f32,
}

impl Sweeper {
    pub fn new(problem: &Problem, layout: WindowLayout) -> Self {
        let Problem { dictionary, shape, coding: Coding { simd, lambda, nonnegative, .. }, .. } =
            *problem;
        let padded = shape.row().next_multiple_of(simd.narrow_lanes());
        let row = |row| (0..padded).step_by(CHUNK).map(move |at| (row * layout.stride + at) as u32);
        let chunks =
            padded.is_multiple_of(CHUNK).then(|| (0..shape.height).flat_map(row).collect());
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
            width: padded,
            chunks,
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
        let sweep = Sweep { sweeper: self, entries, window, mask, step_scale };
        match &self.chunks {
            Some(chunks) => self.simd.wide(InChunks(sweep, chunks)),
            None => self.simd.narrow(InRows(sweep)),
        }
    }
}

struct Sweep<'a> {
    sweeper: &'a Sweeper,
    entries: &'a mut [Entry],
    window: &'a mut [f32],
    mask: Option<&'a [f32]>,
    step_scale: StepScale,
}

impl Sweeper {
    /// Steps one `entry`, whose filter has this `correlation` with the residual. Returns how much of
    /// the filter to add to the residual, and that as a share of the penalty.
    #[inline(always)]
    fn step(&self, entry: &mut Entry, correlation: f32, scale: StepScale) -> (f32, f32) {
        let step = scale.relaxation * entry.step;
        let (target, reach) = (entry.value + step * correlation, step * scale.stiffness);
        let threshold = reach * entry.penalty;
        let value = target - smaller(larger(target, -threshold - self.negative_penalty), threshold);
        let change = entry.value - value;
        entry.value = value;
        (change, change.abs() / larger(threshold, reach * self.least_penalty))
    }

    /// The distance from the first value of a padded patch to just past its last.
    #[inline(always)]
    fn span(&self) -> usize {
        (self.height - 1) * self.stride + self.width
    }
}

/// A sweep that goes through each patch row by row.
struct InRows<'a>(Sweep<'a>);

impl WithSimd for InRows<'_> {
    type Output = f32;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) -> f32 {
        // Literal sizes let the compiler unroll the common shapes.
        match (self.0.sweeper.height, self.0.sweeper.width / S::F32_LANES) {
            (8, 1) => self.run::<S, 2>(simd, 8, 1),
            (1, vectors) => self.run::<S, 4>(simd, 1, vectors),
            (height, 1) => self.run::<S, 2>(simd, height, 1),
            (height, 2) => self.run::<S, 4>(simd, height, 2),
            (height, 3) => self.run::<S, 3>(simd, height, 3),
            (height, vectors) => self.run::<S, 4>(simd, height, vectors),
        }
    }
}

impl InRows<'_> {
    /// Long filters need several `SUMS`, or each multiply-add would wait for the last.
    #[inline(always)]
    fn run<S: pulp::Simd, const SUMS: usize>(self, simd: S, height: usize, vectors: usize) -> f32 {
        let Sweep { sweeper, entries, window, mask, step_scale } = self.0;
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
            let (change, share) = sweeper.step(entry, simd.reduce_sum_f32s(sums[0]), step_scale);
            violation = larger(violation, share);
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

/// A sweep that goes through each patch chunk by chunk. Whatever the width of the vectors, it adds
/// the same numbers in the same order.
struct InChunks<'a>(Sweep<'a>, &'a [u32]);

impl WithSimd for InChunks<'_> {
    type Output = f32;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) -> f32 {
        match S::F32_LANES {
            16 => self.run::<S, 1>(simd),
            8 => self.run::<S, 2>(simd),
            4 => self.run::<S, 4>(simd),
            _ => self.run::<S, CHUNK>(simd),
        }
    }
}

impl InChunks<'_> {
    /// A chunk has so many `VECTORS`.
    #[inline(always)]
    fn run<S: pulp::Simd, const VECTORS: usize>(self, simd: S) -> f32 {
        let Self(Sweep { sweeper, entries, window, mask, step_scale }, starts) = self;
        let (filters, _) = S::as_simd_f32s(&sweeper.rows).0.as_chunks::<VECTORS>();
        let (span, mut violation) = (sweeper.span(), 0.0f32);

        for entry in entries {
            let filter = &filters[entry.filter as usize * starts.len()..][..starts.len()];
            let patch = &mut window[entry.offset as usize..][..span];
            let correlation = correlate(simd, filter, patch, starts);
            let (change, share) = sweeper.step(entry, correlation, step_scale);
            violation = larger(violation, share);
            if change == 0.0 {
                continue;
            }

            let change = simd.splat_f32s(change);
            let mask = mask.map(|mask| &mask[entry.offset as usize..][..span]);
            for (&start, taps) in starts.iter().zip(filter) {
                let chunk = start as usize..start as usize + CHUNK;
                let (values, _) = S::as_mut_simd_f32s(&mut patch[chunk.clone()]);
                for vector in 0..VECTORS {
                    let mut tap = taps[vector];
                    if let Some(mask) = mask {
                        tap = simd.mul_f32s(tap, S::as_simd_f32s(&mask[chunk.clone()]).0[vector]);
                    }
                    values[vector] = simd.mul_add_e_f32s(change, tap, values[vector]);
                }
            }
        }
        violation
    }
}

#[inline(always)]
fn correlate<S: pulp::Simd, const VECTORS: usize>(
    simd: S,
    filter: &[[S::f32s; VECTORS]],
    patch: &[f32],
    starts: &[u32],
) -> f32 {
    let mut sums = [[simd.splat_f32s(0.0); VECTORS]; CHUNKS_AT_ONCE];
    let (starts, last_starts) = starts.as_chunks::<CHUNKS_AT_ONCE>();
    let (filter, last_taps) = filter.as_chunks::<CHUNKS_AT_ONCE>();
    for (starts, taps) in starts.iter().zip(filter) {
        for chunk in 0..CHUNKS_AT_ONCE {
            add_products(simd, &mut sums[chunk], &taps[chunk], patch, starts[chunk]);
        }
    }
    for (&start, taps) in last_starts.iter().zip(last_taps) {
        add_products(simd, &mut sums[0], taps, patch, start);
    }
    // The upper half is added to the lower again and again, as it is within a vector.
    let sums = sums.as_flattened_mut();
    for level in (0..sums.len().ilog2()).rev() {
        for index in 0..1 << level {
            sums[index] = simd.add_f32s(sums[index], sums[index + (1 << level)]);
        }
    }
    simd.reduce_sum_f32s(sums[0])
}

#[inline(always)]
fn add_products<S: pulp::Simd, const VECTORS: usize>(
    simd: S,
    sums: &mut [S::f32s; VECTORS],
    taps: &[S::f32s; VECTORS],
    patch: &[f32],
    start: u32,
) {
    let (values, _) = S::as_simd_f32s(&patch[start as usize..start as usize + CHUNK]);
    for vector in 0..VECTORS {
        sums[vector] = simd.mul_add_e_f32s(values[vector], taps[vector], sums[vector]);
    }
}
