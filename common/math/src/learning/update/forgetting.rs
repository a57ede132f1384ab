//! The forgetting factor `α = (1 − 1/t)ᵖ`, unrolled.
//!
//! The product of the factors from τ + 1 to t is `(τ/t)ᵖ`. A sample's weight thus depends on its
//! index alone, and samples can be summed before they are merged.

use std::fmt;
use std::str::FromStr;

use serde_with::{DeserializeFromStr, SerializeDisplay};

/// The forgetting exponent p, from zero to infinity. JSON has no infinity, so it is stored as text.
#[derive(Clone, Copy, Debug, PartialEq, SerializeDisplay, DeserializeFromStr)]
pub struct Forgetting(f64);

impl Forgetting {
    /// Returns `None` if `exponent` is negative or NaN.
    pub fn new(exponent: f64) -> Option<Self> {
        (exponent >= 0.0).then_some(Self(exponent))
    }

    /// The exponent p.
    pub fn exponent(self) -> f64 {
        self.0
    }

    /// The weight of the sample with the zero-based `index` in a batch that ends at `end` samples.
    /// With an infinite exponent, all samples of the batch count alike.
    pub fn weight(self, index: u64, end: u64) -> f64 {
        if self.0.is_infinite() { 1.0 } else { self.decay(index + 1, end) }
    }

    /// The factor on sums of `before` samples once there are `after`.
    pub(crate) fn decay(self, before: u64, after: u64) -> f64 {
        (before as f64 / after as f64).powf(self.0)
    }
}

impl FromStr for Forgetting {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().ok().and_then(Self::new).ok_or("expected a number of at least 0, or inf")
    }
}

impl fmt::Display for Forgetting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
