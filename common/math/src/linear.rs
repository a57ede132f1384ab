//! Small symmetric matrices: their eigenvectors, and systems of equations.

use ndarray::{Array1, Array2, Axis, azip, s};

const MOST_SWEEPS: usize = 30;
/// An entry is as good as zero below this share of the largest on the diagonal.
const NEGLIGIBLE: f64 = 1e-13;

/// The eigenvalues of a symmetric `matrix`, from the largest down, with an eigenvector in each row.
///
/// Its rows are turned until they are orthogonal (Hestenes 1958), so it must be semi-definite.
pub(crate) fn eigen(mut matrix: Array2<f64>) -> (Array1<f64>, Array2<f64>) {
    let size = matrix.nrows();
    let mut vectors = Array2::eye(size);
    let least = (NEGLIGIBLE * matrix.diag().fold(0.0, |most, &value| value.max(most))).powi(2);
    for _ in 0..MOST_SWEEPS {
        let mut is_settled = true;
        for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let (one, other) = (matrix.row(i), matrix.row(j));
            let (a, b, overlap) = (one.dot(&one), other.dot(&other), one.dot(&other));
            if overlap.abs() > least.max(NEGLIGIBLE * (a * b).sqrt()) {
                is_settled = false;
                let (sin, cos) = ((2.0 * overlap / (a - b)).atan() / 2.0).sin_cos();
                for rows in [&mut matrix, &mut vectors] {
                    let (one, other) = rows.multi_slice_mut((s![i, ..], s![j, ..]));
                    azip!((x in one, y in other) (*x, *y) = (cos * *x + sin * *y, cos * *y - sin * *x));
                }
            }
        }
        if is_settled {
            break;
        }
    }
    let values = matrix.map_axis(Axis(1), |row| row.dot(&row).sqrt());
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    (values.select(Axis(0), &order), vectors.select(Axis(0), &order))
}

/// Solves `A x = right` by Cholesky's method, unless A is not positive definite.
///
/// Row i of A is zero left of column `first(i)`, and `entry` gives the rest of it up to the diagonal.
pub(crate) fn solve(
    first: impl Fn(usize) -> usize,
    entry: impl Fn(usize, usize) -> f64,
    mut right: Vec<f64>,
) -> Option<Vec<f64>> {
    // Each row ends on the diagonal, so that any two line up from their ends.
    let dot = |a: &[f64], b: &[f64]| -> f64 {
        let len = a.len().min(b.len());
        ndarray::aview1(&a[a.len() - len..]).dot(&ndarray::aview1(&b[b.len() - len..]))
    };
    let mut lower: Vec<(Vec<f64>, f64)> = Vec::with_capacity(right.len());
    for i in 0..right.len() {
        let mut row = Vec::with_capacity(i - first(i));
        for (j, (above, diagonal)) in lower.iter().enumerate().skip(first(i)) {
            row.push((entry(i, j) - dot(&row, above)) / diagonal);
        }
        let diagonal = Some(entry(i, i) - dot(&row, &row)).filter(|&square| square > 0.0)?.sqrt();
        right[i] = (right[i] - dot(&row, &right[..i])) / diagonal;
        lower.push((row, diagonal));
    }
    for (i, (row, diagonal)) in lower.iter().enumerate().rev() {
        right[i] /= diagonal;
        let solved = right[i];
        right[first(i)..i].iter_mut().zip(row).for_each(|(value, own)| *value -= own * solved);
    }
    Some(right)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    fn gram(size: usize, rank: usize) -> Array2<f64> {
        let factor = gaussian((size, rank, 1), size as u64).remove_axis(Axis(2)).mapv(f64::from);
        factor.dot(&factor.t())
    }

    #[test]
    fn eigenvectors_are_orthonormal_and_give_the_matrix_back() {
        for (size, rank) in [(1, 1), (2, 1), (3, 3), (9, 4), (30, 40)] {
            let (values, vectors) = eigen(gram(size, rank));
            let back = (&vectors.t() * &values).dot(&vectors);
            assert!((back - gram(size, rank)).pow2().sum() < 1e-16);
            assert!((vectors.dot(&vectors.t()) - Array2::<f64>::eye(size)).pow2().sum() < 1e-20);
            assert!(values.iter().is_sorted_by(|a, b| a >= b));
        }
    }

    #[test]
    fn full_and_banded_systems_are_solved() {
        for band in [0, 2, 20] {
            let mut matrix = gram(12, 12) + 100.0 * Array2::<f64>::eye(12);
            matrix
                .indexed_iter_mut()
                .filter(|((i, j), _)| i.abs_diff(*j) > band)
                .for_each(|(_, v)| *v = 0.0);
            let truth = Array1::linspace(-1.0, 2.0, 12);
            let right = matrix.dot(&truth).to_vec();
            let found = solve(|i| i.saturating_sub(band), |i, j| matrix[[i, j]], right).unwrap();
            assert!((Array1::from(found) - truth).pow2().sum() < 1e-20);
        }
        assert_eq!(solve(|_| 0, |_, _| 1.0, vec![1.0, 2.0]), None);
    }
}
