//! How much of Â is kept, and how many values that makes.

use serde::{Deserialize, Serialize};

use super::grid;
use crate::Shape;

/// 256 MiB of single precision.
const MAX_FULL_GRAM: usize = 1 << 26;

/// Why values do not make statistics.
#[derive(Debug, thiserror::Error)]
pub enum StatisticsError {
    /// A full Â would be too large.
    #[error("the full statistics of a {0} dictionary exceed the limit of 256 MiB")]
    TooLarge(Shape),
    /// An array has the wrong length.
    #[error("the statistics do not fit a {0} dictionary")]
    Length(Shape),
    /// A value is NaN or infinite.
    #[error("the statistics hold NaN or infinite values")]
    NotFinite,
}

/// How much of Â the [`Statistics`](super::Statistics) keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum StatisticsKind {
    /// The paper's: an M×M matrix in each frequency bin.
    Full,
    /// The diagonal of that matrix, with a b̂ that keeps the gradient at the coding dictionary
    /// exact. Time and memory are linear in M.
    Diagonal,
}

impl StatisticsKind {
    /// The number of values in the statistics of a dictionary. Only full ones have a limit.
    pub fn len_for(self, shape: Shape) -> Result<usize, StatisticsError> {
        if self == Self::Full && self.gram_len(shape) > MAX_FULL_GRAM {
            return Err(StatisticsError::TooLarge(shape));
        }
        Ok(self.total_len(shape))
    }

    /// The number of values of Â in one bin.
    pub(crate) fn bin_len(self, shape: Shape) -> usize {
        match self {
            Self::Full => shape.filters * shape.filters,
            Self::Diagonal => shape.filters,
        }
    }

    /// The distance from one diagonal entry of a bin to the next.
    pub(crate) fn diagonal_stride(self, shape: Shape) -> usize {
        match self {
            Self::Full => shape.filters + 1,
            Self::Diagonal => 1,
        }
    }

    pub(crate) fn gram_len(self, shape: Shape) -> usize {
        grid::bins(shape) * self.bin_len(shape)
    }

    pub(crate) fn total_len(self, shape: Shape) -> usize {
        self.gram_len(shape) + 2 * grid::bins(shape) * shape.channels * shape.filters
    }
}
