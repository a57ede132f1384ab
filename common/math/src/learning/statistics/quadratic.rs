//! The quadratic `½dᵀAd − bᵀd` that statistics define on the support of the filters.

use rayon::prelude::*;

use super::grid::{self, Dft};
use super::pieces;
use crate::Shape;
use crate::learning::StatisticsKind;

/// The memory of one update's Â, kept for the next. Fresh pages cost more than filling them does.
/// It holds no state, so all are equal and a clone is empty.
#[derive(Debug, Default)]
pub(crate) struct Workspace(Vec<f32>);

impl Clone for Workspace {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PartialEq for Workspace {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Â and b in single precision, laid out for taking gradients.
pub(crate) struct Quadratic<'a> {
    kind: StatisticsKind,
    shape: Shape,
    dft: Dft,
    /// For each bin, the real and then the imaginary part of Â, or else its diagonal.
    gram: &'a [f32],
    /// `b`, laid out like the dictionary.
    cross: Vec<f32>,
}

impl<'a> Quadratic<'a> {
    /// Takes the `values` of statistics times `scale`.
    pub fn new<T: Copy + Into<f64> + Sync>(
        kind: StatisticsKind,
        shape: Shape,
        values: &[T],
        scale: f64,
        Workspace(memory): &'a mut Workspace,
    ) -> Self {
        let narrow = |&value: &T| {
            // The sums of a filter that is out of use decay towards slow, subnormal numbers.
            let value = (value.into() * scale) as f32;
            if value.abs() < 1e-20 { 0.0 } else { value }
        };
        let (gram, cross) = values.split_at(kind.gram_len(shape));
        match kind {
            StatisticsKind::Diagonal => *memory = gram.iter().map(narrow).collect(),
            StatisticsKind::Full => {
                let len = kind.bin_len(shape);
                memory.resize(2 * gram.len(), 0.0);
                pieces::for_each(memory, 2 * len, |bin, parts| {
                    let (real, imaginary) = parts.split_at_mut(len);
                    real.iter_mut()
                        .zip(&gram[bin * len..])
                        .for_each(|(to, from)| *to = narrow(from));
                    transpose::transpose(real, imaginary, shape.filters, shape.filters);
                    for (a, b) in real.iter_mut().zip(imaginary) {
                        (*a, *b) = ((*a + *b) / 2.0, (*a - *b) / 2.0);
                    }
                });
            }
        }
        let dft = Dft::of_filters(shape);
        let cross = dft.inverse_filters(&cross.iter().map(narrow).collect::<Vec<_>>());
        Self { kind, shape, dft, gram: memory, cross }
    }

    /// `Ad − b`, with `Ad` computed bin by bin.
    pub fn gradient(&self, filters: &[f32]) -> Vec<f32> {
        let spectrum = self.dft.forward_filters(filters);
        let mut product = vec![0.0; spectrum.len()];
        match self.kind {
            StatisticsKind::Full => self.multiply(&spectrum, &mut product),
            StatisticsKind::Diagonal => {
                grid::add_product(self.shape, self.gram, &spectrum, &mut product)
            }
        }
        let mut gradient = self.dft.inverse_filters(&product);
        gradient.iter_mut().zip(&self.cross).for_each(|(g, b)| *g -= b);
        gradient
    }

    fn multiply(&self, spectrum: &[f32], product: &mut [f32]) {
        let Shape { filters, width, channels, .. } = self.shape;
        let lanes = channels * filters;
        let outputs = product.chunks_exact_mut(2 * width * lanes).flat_map(|row| {
            let (real, imaginary) = row.split_at_mut(width * lanes);
            real.chunks_exact_mut(lanes).zip(imaginary.chunks_exact_mut(lanes))
        });
        let matrices = self.gram.chunks_exact(2 * filters * filters);
        let bins = matrices.zip(outputs).enumerate().map(|(bin, (matrix, output))| {
            let input = grid::parts(self.shape, bin, lanes).map(|part| &spectrum[part]);
            Multiply { filters, matrix, input, output: output.into() }
        });
        // No multiply-add is fused here, so every instruction set gives the same bits.
        let run = |bin: Multiply<'_>| pulp::Arch::new().dispatch(bin);
        match pieces::are_worth_threads(self.gram.len()) {
            true => bins.collect::<Vec<_>>().into_par_iter().for_each(run),
            false => bins.for_each(run),
        }
    }
}

/// One bin's product with the full Â. Each part of a vector has a lane for each channel and filter.
struct Multiply<'a> {
    filters: usize,
    matrix: &'a [f32],
    input: [&'a [f32]; 2],
    output: [&'a mut [f32]; 2],
}

impl pulp::WithSimd for Multiply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Self { filters, matrix, input: [u, v], output: [re, im] } = self;
        let (real, imaginary) = matrix.split_at(filters * filters);
        // Column n of a Hermitian matrix is the conjugate of row n, so Â is read once, in order.
        let rows = real.chunks_exact(filters).zip(imaginary.chunks_exact(filters));
        for (n, (a, b)) in rows.enumerate() {
            for lane in (0..u.len()).step_by(filters) {
                let (u, v) = (u[lane + n], v[lane + n]);
                let (re, im) = (&mut re[lane..][..filters], &mut im[lane..][..filters]);
                for k in 0..filters {
                    re[k] += a[k] * u + b[k] * v;
                    im[k] += a[k] * v - b[k] * u;
                }
            }
        }
    }
}
