//! Components of the channels, whose noises are independent.
//!
//! The covariance of the noise is that of the quietest blocks. In a picture the components are also
//! chosen to part the scene from the noise (Green, Berman, Switzer and Craig 1988): in a photograph
//! the first is about the brightness, and the others are differences of colour with little detail.

use ndarray::{Array1, Array2, Array3, ArrayView3, Axis, s};

use super::blocks::{self, Mark};
use crate::linear::eigen;

const BLOCK_OF_PICTURES: (usize, usize) = (12, 12);
const BLOCK_OF_SIGNALS: (usize, usize) = (1, 32);
const MOST_BLOCKS: usize = 1024;
const FEWEST_BLOCKS: usize = 4;
const QUIET_ONE_IN: usize = 4;
/// This is added to the variances of a picture's correlation before it is whitened, since even its
/// quietest blocks hold some of the scene.
const DOUBT: f64 = 0.5;
/// The channels of a signal are left as they are unless they correlate by this much beyond chance.
const LEAST_CORRELATION: f64 = 0.2;
/// Chance adds up to this many times one over the number of values to a squared correlation.
const BY_CHANCE: f64 = 3.0;
/// A component with less than this share of the first one's variance is rounding error.
const ROUNDING: f64 = 1e-10;
/// Up to this many weights for a channel are applied one by one, and more by a product of matrices.
const FEW_WEIGHTS: usize = 3;

/// A change of basis for the values of one pixel.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Basis {
    /// With a row for each component, and a column for each channel.
    pub mixing: Array2<f32>,
    /// With a row for each channel. It takes each component back.
    pub unmixing: Array2<f32>,
}

impl Basis {
    pub fn identity(channels: usize) -> Self {
        Self { mixing: Array2::eye(channels), unmixing: Array2::eye(channels) }
    }

    /// Brightness and two differences of colour. This is the Hartley transform, which is orthonormal
    /// and so leaves white noise as it is.
    pub fn opponent() -> Self {
        let mean = 3f32.sqrt().recip();
        let (near, far) = (0.5 - mean / 2.0, -0.5 - mean / 2.0);
        let both = ndarray::array![[mean, mean, mean], [mean, near, far], [mean, far, near]];
        Self { mixing: both.clone(), unmixing: both }
    }

    /// The one component of so many `channels` that are all the same.
    pub fn shared(channels: usize) -> Self {
        let mixing = Array2::from_elem((1, channels), (channels as f32).recip());
        Self { mixing, unmixing: Array2::ones((channels, 1)) }
    }

    /// That which the noise of `image` calls for, unless its channels are best left apart.
    pub(super) fn of(image: ArrayView3<'_, f32>, marks: ArrayView3<'_, Mark>) -> Option<Self> {
        let (rows, _, channels) = image.dim();
        if channels <= 1 || !are_missing_together(image) {
            return None;
        }
        if are_equal(image) {
            return Some(Self::shared(channels));
        }
        let mut details = details(image, marks);
        if details.len() < FEWEST_BLOCKS {
            return None;
        }
        let total = covariance(&details);
        let weights = total.diag().mapv(|variance| variance.recip() as f32);
        details.sort_by_cached_key(|block| block.pow2().dot(&weights).sum().to_bits());
        let quiet = &details[..details.len() / QUIET_ONE_IN];
        let noise = covariance(quiet);
        let sigmas =
            Some(noise.diag().sqrt()).filter(|all| all.iter().all(|&sigma| sigma > 0.0))?;
        let column = |values: &Array1<f64>| values.clone().insert_axis(Axis(1));
        let correlation = noise / &sigmas / column(&sigmas);
        let (size, samples) = (channels as f64, (quiet.len() * quiet[0].nrows()) as f64);
        let shared = correlation.pow2().sum() / size - 1.0 - BY_CHANCE * size / samples;
        if samples < BY_CHANCE * size || rows == 1 && shared < LEAST_CORRELATION.powi(2) {
            return None;
        }

        let (variances, axes) = eigen(correlation);
        let spreads = (variances + if rows == 1 { 1.0 } else { DOUBT }).sqrt();
        let mut mixing = &axes / &sigmas / column(&spreads);
        let mut unmixing = &axes.t() * column(&sigmas) * &spreads;
        if rows > 1 {
            let axes = eigen(mixing.dot(&total).dot(&mixing.t())).1;
            (mixing, unmixing) = (axes.dot(&mixing), unmixing.dot(&axes.t()));
        }
        let variances = (mixing.dot(&total) * &mixing).sum_axis(Axis(1));
        let gains: Vec<_> =
            variances.iter().map(|&own| f32::from(own > ROUNDING * variances[0])).collect();
        let [mixing, unmixing] = [mixing, unmixing].map(|matrix| matrix.mapv(|value| value as f32));
        Some(Self { mixing, unmixing }.divided_by(&gains))
    }

    /// The same for an image of so many `channels`, among which its own are at the `live` places.
    pub(super) fn among(self, live: &[usize], channels: usize) -> Self {
        let size = (self.mixing.nrows(), channels);
        let (mut mixing, mut unmixing) = (Array2::zeros(size), Array2::zeros((size.1, size.0)));
        for (own, &place) in live.iter().enumerate() {
            mixing.column_mut(place).assign(&self.mixing.column(own));
            unmixing.row_mut(place).assign(&self.unmixing.row(own));
        }
        Self { mixing, unmixing }
    }

    /// The same with each component divided by its scale. Those whose scale is zero are left out.
    pub fn divided_by(self, scales: &[f32]) -> Self {
        let kept: Vec<usize> = (0..scales.len()).filter(|&k| scales[k] > 0.0).collect();
        let scales = ndarray::aview1(scales).select(Axis(0), &kept);
        Self {
            unmixing: self.unmixing.select(Axis(1), &kept) * &scales,
            mixing: self.mixing.select(Axis(0), &kept) / scales.insert_axis(Axis(1)),
        }
    }
}

/// `image` with each pixel multiplied by `matrix`. Channels that it does not mix may be missing apart.
pub(crate) fn mixed(image: ArrayView3<'_, f32>, matrix: &Array2<f32>) -> Array3<f32> {
    let (rows, columns, _) = image.dim();
    let mut mixed = Array3::zeros((rows, columns, matrix.nrows()));
    let used = |column: &usize| matrix.column(*column).iter().any(|&weight| weight != 0.0);
    let used: Vec<usize> = (0..matrix.ncols()).filter(used).collect();
    if matrix.iter().filter(|&&weight| weight != 0.0).count() > FEW_WEIGHTS * used.len() {
        let matrix = matrix.select(Axis(1), &used);
        for (mut mixed, row) in mixed.outer_iter_mut().zip(image.outer_iter()) {
            mixed.assign(&row.select(Axis(1), &used).dot(&matrix.t()));
        }
        return mixed;
    }
    for ((k, c), &weight) in matrix.indexed_iter().filter(|(_, weight)| **weight != 0.0) {
        mixed.index_axis_mut(Axis(2), k).scaled_add(weight, &image.index_axis(Axis(2), c));
    }
    mixed
}

pub(super) fn are_missing_together(image: ArrayView3<'_, f32>) -> bool {
    image.rows().into_iter().all(|pixel| pixel.iter().all(|v| v.is_nan() == pixel[0].is_nan()))
}

/// Whether all channels are the same, as in a grey picture that was saved in colour.
pub(super) fn are_equal(image: ArrayView3<'_, f32>) -> bool {
    image.rows().into_iter().all(|pixel| pixel.iter().all(|v| v.to_bits() == pixel[0].to_bits()))
}

/// What varies within each usable block, with a column for each channel. That of a signal is its
/// steps, in which a drift has no part.
fn details(image: ArrayView3<'_, f32>, marks: ArrayView3<'_, Mark>) -> Vec<Array2<f32>> {
    let size = if image.dim().0 == 1 { BLOCK_OF_SIGNALS } else { BLOCK_OF_PICTURES };
    let detail = |(top, left): (usize, usize)| {
        let block = image.slice(s![top..top + size.0, left..left + size.1, ..]);
        let values = block.to_shape((size.0 * size.1, image.dim().2)).expect("as many values");
        match size.0 {
            1 => values.diff(1, Axis(0)),
            _ => &values - values.mean_axis(Axis(0)).expect("a block has pixels"),
        }
    };
    blocks::corners(marks, size, MOST_BLOCKS).into_iter().map(detail).collect()
}

fn covariance(details: &[Array2<f32>]) -> Array2<f64> {
    let views: Vec<_> = details.iter().map(|block| block.view()).collect();
    let all = ndarray::concatenate(Axis(0), &views).expect("the blocks are alike").mapv(f64::from);
    all.t().dot(&all) / all.nrows() as f64
}
