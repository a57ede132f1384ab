//! Running sums of statistics, in double precision.

use super::grid::{self, Dft};
use super::pieces;
use super::quadratic::{Quadratic, Workspace};
use crate::learning::{Costs, Patch, Statistics, StatisticsKind};
use crate::{Dictionary, Shape};

/// The statistics of one step. The order in which they are added decides the last bits.
#[derive(Clone, Debug)]
pub struct Batch {
    pub(crate) sums: Sums,
    pub(crate) worst: Option<Patch>,
    costs: Costs,
}

impl Batch {
    /// An empty batch.
    pub fn new(kind: StatisticsKind, shape: Shape) -> Self {
        Self { sums: Sums::zero(kind, shape), worst: None, costs: Costs::default() }
    }

    /// Adds statistics, which must be of this batch's kind and shape.
    pub fn add(&mut self, statistics: &Statistics) {
        assert_eq!(statistics.shape, self.sums.shape, "statistics of another dictionary");
        assert_eq!(statistics.values.len(), self.sums.values.len(), "statistics of another kind");
        pieces::zip(&mut self.sums.values, &statistics.values, |sum, new| *sum += f64::from(new));
        Patch::keep_worse(&mut self.worst, &statistics.worst);
        self.costs.add(&statistics.costs);
    }

    /// Empties the batch, and keeps its memory.
    pub fn clear(&mut self) {
        self.sums.values.fill(0.0);
        (self.worst, self.costs) = Default::default();
    }

    /// Whether any of its samples has a non-zero that counts.
    pub fn has_codes(&self) -> bool {
        self.sums.energies().iter().any(|&energy| energy > 0.0)
    }

    /// The costs so far.
    pub fn costs(&self) -> &Costs {
        &self.costs
    }

    /// The worst fitted patch so far.
    pub fn worst(&self) -> Option<&Patch> {
        self.worst.as_ref()
    }
}

/// Â and b̂, laid out as in [`Statistics`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sums {
    pub(crate) shape: Shape,
    pub(crate) values: Vec<f64>,
}

impl Sums {
    pub fn zero(kind: StatisticsKind, shape: Shape) -> Self {
        Self { shape, values: vec![0.0; kind.total_len(shape)] }
    }

    /// The length tells the kinds apart, but for a single filter, where they are the same thing.
    fn kind(&self) -> StatisticsKind {
        match self.values.len() == StatisticsKind::Full.total_len(self.shape) {
            true => StatisticsKind::Full,
            false => StatisticsKind::Diagonal,
        }
    }

    pub fn fits(&self, kind: StatisticsKind, shape: Shape) -> bool {
        (self.shape, self.values.len()) == (shape, kind.total_len(shape))
            && self.values.iter().all(|value| value.is_finite())
    }

    pub fn merge(&mut self, decay: f64, batch: &Self) {
        assert_eq!(self.values.len(), batch.values.len(), "a batch of another kind or shape");
        pieces::zip(&mut self.values, &batch.values, |sum, new| *sum = decay * *sum + new);
    }

    /// `Aₘₘ[0]`: the weighted energy of each filter's codes.
    pub fn energies(&self) -> Vec<f64> {
        let (kind, shape) = (self.kind(), self.shape);
        let mut energies = vec![0.0; shape.filters];
        let bins = self.values[..kind.gram_len(shape)].chunks_exact(kind.bin_len(shape));
        for (bin, matrix) in bins.enumerate() {
            let weight = grid::bin_weight(shape, bin);
            let diagonal = matrix.iter().step_by(kind.diagonal_stride(shape));
            energies.iter_mut().zip(diagonal).for_each(|(sum, value)| *sum += weight * value);
        }
        energies
    }

    /// Adds `½ Σ strengthsₘ ‖dₘ − towardsₘ‖²`, which leaves the gradient at `towards` as it is.
    pub fn anchor(&mut self, strengths: &[f64], towards: &Dictionary) {
        let (kind, shape) = (self.kind(), self.shape);
        let (gram, cross) = self.values.split_at_mut(kind.gram_len(shape));
        for matrix in gram.chunks_exact_mut(kind.bin_len(shape)) {
            let diagonal = matrix.iter_mut().step_by(kind.diagonal_stride(shape));
            diagonal.zip(strengths).for_each(|(value, strength)| *value += strength);
        }
        let spectrum = Dft::of_filters(shape).forward_filters(towards.values());
        for ((sum, value), strength) in cross.iter_mut().zip(spectrum).zip(strengths.iter().cycle())
        {
            *sum += strength * f64::from(value);
        }
    }

    /// Forgets the codes of filter `m`. Its share of past signals, as `old` has it, is taken out of
    /// the other filters' targets. In their place stands a pull of strength `energy` towards `new`.
    pub fn replace(&mut self, m: usize, old: &Dictionary, new: &Dictionary, energy: f64) {
        let (kind, shape) = (self.kind(), self.shape);
        let Shape { filters, channels, .. } = shape;
        let dft = Dft::of_filters(shape);
        let [old, new] = [old, new].map(|dictionary| dft.forward_filters(dictionary.values()));
        let (gram, cross) = self.values.split_at_mut(kind.gram_len(shape));
        // A diagonal Â couples no filter to another.
        let coupled = if kind == StatisticsKind::Full { 0..filters } else { 0..0 };
        for (bin, matrix) in gram.chunks_exact_mut(kind.bin_len(shape)).enumerate() {
            let [re, im] = grid::parts(shape, bin, channels * filters).map(|part| part.start);
            for lane in (0..channels).map(|c| c * filters) {
                let (u, v) = (f64::from(old[re + lane + m]), f64::from(old[im + lane + m]));
                for n in coupled.clone() {
                    let (upper, lower) = (matrix[n * filters + m], matrix[m * filters + n]);
                    let (real, imaginary) = ((upper + lower) / 2.0, (upper - lower) / 2.0);
                    cross[re + lane + n] -= real * u - imaginary * v;
                    cross[im + lane + n] -= real * v + imaginary * u;
                }
                for part in [re, im] {
                    cross[part + lane + m] = energy * f64::from(new[part + lane + m]);
                }
            }
            for n in coupled.clone() {
                (matrix[n * filters + m], matrix[m * filters + n]) = (0.0, 0.0);
            }
            matrix[m * kind.diagonal_stride(shape)] = energy;
        }
    }

    /// The surrogate times `scale`.
    pub fn quadratic<'a>(&self, scale: f64, workspace: &'a mut Workspace) -> Quadratic<'a> {
        Quadratic::new(self.kind(), self.shape, &self.values, scale, workspace)
    }
}
