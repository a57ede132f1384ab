//! How well a dictionary codes a few fixed regions of the data.

use ndarray::Array3;

/// Beyond these shares, codes are too poor or too dense to learn much from.
const MOST_UNEXPLAINED: f64 = 0.5;
const MOST_NONZEROS: f64 = 0.5;

pub(crate) struct ProbeFit {
    /// The functional, as a share of that of the zero code.
    pub relative_functional: f64,
    /// The share of the highpass part's energy that is left in the residual.
    pub unexplained: f64,
    pub nonzeros_per_value: f64,
    /// The region with the most detail, and what its code gives back.
    pub image: Array3<f32>,
    pub reconstruction: Array3<f32>,
}

/// What a fit says of λ.
#[derive(Debug, PartialEq)]
pub(crate) enum LambdaVerdict {
    TooLarge,
    Reasonable,
    TooSmall,
}

impl ProbeFit {
    pub fn verdict(&self) -> LambdaVerdict {
        if self.unexplained > MOST_UNEXPLAINED {
            LambdaVerdict::TooLarge
        } else if self.nonzeros_per_value > MOST_NONZEROS {
            LambdaVerdict::TooSmall
        } else {
            LambdaVerdict::Reasonable
        }
    }
}
