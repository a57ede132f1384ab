//! What learning keeps of one coded signal.

use ndarray::{Array3, ArrayView3, s};

use super::StatisticsKind;
use crate::coding::flat;
use crate::{Coder, CodingError, Shape, SparseCode};

/// A filter-sized piece of a signal that the dictionary fitted badly.
#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    /// The energy of the residual on it.
    pub misfit: f32,
    /// The signal, laid out like a filter.
    pub values: Vec<f32>,
}

impl Patch {
    /// Keeps the worse of two patches, and the earlier of equals.
    pub(super) fn keep_worse(worst: &mut Option<Self>, other: &Self) {
        if worst.as_ref().is_none_or(|worst| other.misfit > worst.misfit) {
            *worst = Some(other.clone());
        }
    }
}

/// A signal's code, and its share of `b`. It is small next to the signal.
#[derive(Clone, Debug)]
pub struct Observation {
    pub(super) kind: StatisticsKind,
    pub(super) code: SparseCode,
    /// `Σⱼ xₘ[j] s[j + p]`, laid out like the dictionary. For diagonal statistics, the residual
    /// stands in for s.
    pub(super) cross: Vec<f32>,
    pub(super) worst: Patch,
    functional: f64,
}

impl Observation {
    /// Codes `signal`. Missing values are filled in with the reconstruction, which gives a loss that
    /// majorises the masked one and is still a plain convolution.
    pub fn of_kind(
        kind: StatisticsKind,
        coder: &Coder<'_>,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Self, CodingError> {
        let solution = coder.solve(signal)?;
        let complete = signal.dim() == solution.residual.dim()
            && !signal.fold(false, |any, v| any | v.is_nan());
        let target = match complete {
            true => signal.as_standard_layout().into_owned(),
            false => solution.code.synthesise(coder.dictionary) + &solution.residual,
        };
        let shape = coder.dictionary.shape();
        let correlated = match kind {
            StatisticsKind::Full => &target,
            StatisticsKind::Diagonal => &solution.residual,
        };
        Ok(Self {
            kind,
            cross: correlate(&solution.code, correlated, shape),
            worst: worst_patch(&solution.residual, &target, shape),
            code: solution.code,
            functional: solution.functional,
        })
    }

    /// The value of the CBPDN objective.
    pub fn functional(&self) -> f64 {
        self.functional
    }

    /// The code.
    pub fn code(&self) -> &SparseCode {
        &self.code
    }
}

fn correlate(code: &SparseCode, target: &Array3<f32>, shape: Shape) -> Vec<f32> {
    const LANES: usize = 8;
    // With the signal extended periodically and the rows of the sums padded, every step is a vector.
    let (rows, columns) = code.grid();
    let (line, padded) = (columns * shape.channels, shape.row().next_multiple_of(LANES));
    let stride = line + padded;
    let mut extended = Vec::with_capacity((rows + shape.height) * stride);
    for row in flat(target).chunks_exact(line).cycle().take(rows + shape.height) {
        extended.extend_from_slice(row);
        extended.extend(row.iter().cycle().take(padded));
    }
    let mut sums = vec![0.0; shape.filters * shape.height * padded];
    for c in code.coefficients() {
        let patch = &extended[c.row as usize * stride + c.column as usize * shape.channels..];
        let filter = &mut sums[c.filter as usize * shape.height * padded..];
        for start in (0..padded).step_by(LANES) {
            for row in 0..shape.height {
                let values: [f32; LANES] =
                    *patch[row * stride + start..].first_chunk().expect("padded");
                let sums = &mut filter[row * padded + start..][..LANES];
                (0..LANES).for_each(|lane| sums[lane] += c.value * values[lane]);
            }
        }
    }
    sums.chunks_exact(padded).flat_map(|row| &row[..shape.row()]).copied().collect()
}

/// The worst of the disjoint filter-sized blocks.
fn worst_patch(residual: &Array3<f32>, target: &Array3<f32>, shape: Shape) -> Patch {
    let line = residual.dim().1 * shape.channels;
    let (mut misfit, mut corner) = (0.0, (0, 0));
    let mut squares = vec![0.0; line];
    for (i, band) in flat(residual).chunks_exact(shape.height * line).enumerate() {
        squares.fill(0.0);
        for row in band.chunks_exact(line) {
            squares.iter_mut().zip(row).for_each(|(sum, r)| *sum += r * r);
        }
        for (j, block) in squares.chunks_exact(shape.row()).enumerate() {
            let energy = block.iter().sum();
            if energy > misfit {
                (misfit, corner) = (energy, (i * shape.height, j * shape.width));
            }
        }
    }
    let block = s![corner.0..corner.0 + shape.height, corner.1..corner.1 + shape.width, ..];
    Patch { misfit, values: target.slice(block).iter().copied().collect() }
}
