//! Running sums of statistics in double precision, and the quadratic that they define.

use serde::{Deserialize, Serialize};

use super::grid::{self, Dft};
use super::statistics::{gram_len, total_len};
use super::{Patch, Statistics};
use crate::{Dictionary, Shape};

/// The statistics of one step. The order in which they are added decides the last bits.
#[derive(Clone, Debug)]
pub struct Batch {
    pub(super) sums: Sums,
    pub(super) worst: Option<Patch>,
}

impl Batch {
    /// An empty batch.
    pub fn new(shape: Shape) -> Self {
        Self { sums: Sums::zero(shape), worst: None }
    }

    /// Adds statistics, which must be for this batch's shape.
    pub fn add(&mut self, statistics: &Statistics) {
        assert_eq!(statistics.shape, self.sums.shape, "statistics of another dictionary");
        let pairs = self.sums.values.iter_mut().zip(&statistics.values);
        pairs.for_each(|(sum, &value)| *sum += f64::from(value));
        Patch::keep_worse(&mut self.worst, &statistics.worst);
    }

    /// The worst fitted patch so far.
    pub fn worst(&self) -> Option<&Patch> {
        self.worst.as_ref()
    }
}

/// Â and b̂, laid out as in [`Statistics`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Sums {
    shape: Shape,
    values: Vec<f64>,
}

impl Sums {
    pub fn zero(shape: Shape) -> Self {
        Self { shape, values: vec![0.0; total_len(shape)] }
    }

    pub fn fits(&self, shape: Shape) -> bool {
        self.shape == shape
            && self.values.len() == total_len(shape)
            && self.values.iter().all(|v| v.is_finite())
    }

    pub fn merge(&mut self, decay: f64, batch: &Self) {
        self.values.iter_mut().zip(&batch.values).for_each(|(sum, new)| *sum = decay * *sum + new);
    }

    fn matrices(&self) -> impl Iterator<Item = &[f64]> {
        self.values[..gram_len(self.shape)].chunks_exact(self.shape.filters.pow(2))
    }

    /// `Aₘₘ[0]`: the weighted energy of each filter's codes.
    pub fn energies(&self) -> Vec<f64> {
        let mut energies = vec![0.0; self.shape.filters];
        for (bin, matrix) in self.matrices().enumerate() {
            let weight = grid::bin_weight(self.shape, bin);
            let diagonal = matrix.iter().step_by(self.shape.filters + 1);
            energies.iter_mut().zip(diagonal).for_each(|(sum, value)| *sum += weight * value);
        }
        energies
    }

    /// Forgets the codes of filter `m`. Its share of past signals, as `old` has it, is taken out of
    /// the other filters' targets. In their place stands a pull of strength `energy` towards `new`.
    pub fn replace(&mut self, m: usize, old: &Dictionary, new: &Dictionary, energy: f64) {
        let Shape { filters, channels, .. } = self.shape;
        let dft = Dft::of_filters(self.shape);
        let [old, new] = [old, new].map(|dictionary| dft.forward_filters(dictionary.values()));
        let (gram, cross) = self.values.split_at_mut(gram_len(self.shape));
        for (bin, matrix) in gram.chunks_exact_mut(filters * filters).enumerate() {
            let [re, im] = grid::parts(self.shape, bin, channels * filters).map(|part| part.start);
            for lane in (0..channels).map(|c| c * filters) {
                let (u, v) = (f64::from(old[re + lane + m]), f64::from(old[im + lane + m]));
                for n in 0..filters {
                    let (upper, lower) = (matrix[n * filters + m], matrix[m * filters + n]);
                    let (real, imaginary) = ((upper + lower) / 2.0, (upper - lower) / 2.0);
                    cross[re + lane + n] -= real * u - imaginary * v;
                    cross[im + lane + n] -= real * v + imaginary * u;
                }
                for part in [re, im] {
                    cross[part + lane + m] = energy * f64::from(new[part + lane + m]);
                }
            }
            for n in 0..filters {
                (matrix[n * filters + m], matrix[m * filters + n]) = (0.0, 0.0);
            }
            matrix[m * filters + m] = energy;
        }
    }

    /// The surrogate times `scale`, in single precision.
    pub fn quadratic(&self, scale: f64) -> Quadratic {
        let (shape, dft) = (self.shape, Dft::of_filters(self.shape));
        let narrow = |&value: &f64| {
            // The sums of a filter that is out of use decay towards slow, subnormal numbers.
            let value = (value * scale) as f32;
            if value.abs() < 1e-20 { 0.0 } else { value }
        };
        let mut gram = Vec::with_capacity(2 * gram_len(shape));
        for matrix in self.matrices() {
            let packed: Vec<f32> = matrix.iter().map(narrow).collect();
            let mirrored = grid::transposed(&packed, shape.filters);
            gram.extend(packed.iter().zip(&mirrored).map(|(a, b)| (a + b) / 2.0));
            gram.extend(packed.iter().zip(&mirrored).map(|(a, b)| (a - b) / 2.0));
        }
        let cross: Vec<f32> = self.values[gram_len(shape)..].iter().map(narrow).collect();
        Quadratic { shape, gram, cross: dft.inverse_filters(&cross), dft }
    }
}

/// `½dᵀAd − bᵀd` on the support of the filters.
pub(super) struct Quadratic {
    shape: Shape,
    dft: Dft,
    /// For each bin, the real and then the imaginary part of Â.
    gram: Vec<f32>,
    /// `b`, laid out like the dictionary.
    cross: Vec<f32>,
}

impl Quadratic {
    /// `Ad − b`, with `Ad` computed bin by bin.
    pub fn gradient(&self, filters: &[f32]) -> Vec<f32> {
        let spectrum = self.dft.forward_filters(filters);
        let mut product = vec![0.0; spectrum.len()];
        // No multiply-add is fused here, so every instruction set gives the same bits.
        pulp::Arch::new().dispatch(Multiply {
            quadratic: self,
            spectrum: &spectrum,
            product: &mut product,
        });
        let mut gradient = self.dft.inverse_filters(&product);
        gradient.iter_mut().zip(&self.cross).for_each(|(g, b)| *g -= b);
        gradient
    }
}

struct Multiply<'a> {
    quadratic: &'a Quadratic,
    spectrum: &'a [f32],
    product: &'a mut [f32],
}

impl pulp::WithSimd for Multiply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Self { quadratic: Quadratic { shape, gram, .. }, spectrum, product } = self;
        let Shape { filters, channels, .. } = *shape;
        for (bin, matrix) in gram.chunks_exact(2 * filters * filters).enumerate() {
            let [re, im] = grid::parts(*shape, bin, channels * filters).map(|part| part.start);
            for lane in (0..channels).map(|c| c * filters) {
                let input = [re, im].map(|part| &spectrum[part + lane..][..filters]);
                let (before, after) = product.split_at_mut(im);
                let mut output =
                    [&mut before[re + lane..][..filters], &mut after[lane..][..filters]];
                let done = multiply_blocks::<16>(matrix, input, &mut output, 0);
                let done = multiply_blocks::<4>(matrix, input, &mut output, done);
                multiply_blocks::<1>(matrix, input, &mut output, done);
            }
        }
    }
}

/// Computes as many blocks of `N` outputs from `start` on as fit, and returns where they end.
/// Column n of a Hermitian matrix is the conjugate of row n, so all reads run along rows.
#[inline(always)]
fn multiply_blocks<const N: usize>(
    matrix: &[f32],
    [u, v]: [&[f32]; 2],
    output: &mut [&mut [f32]; 2],
    mut start: usize,
) -> usize {
    let size = u.len();
    let (real, imaginary) = matrix.split_at(size * size);
    while start + N <= size {
        let (mut re, mut im) = ([0.0; N], [0.0; N]);
        for (n, (&u, &v)) in u.iter().zip(v).enumerate() {
            let (a, b) = (&real[n * size + start..][..N], &imaginary[n * size + start..][..N]);
            for k in 0..N {
                re[k] += a[k] * u + b[k] * v;
                im[k] += a[k] * v - b[k] * u;
            }
        }
        output[0][start..][..N].copy_from_slice(&re);
        output[1][start..][..N].copy_from_slice(&im);
        start += N;
    }
    start
}
