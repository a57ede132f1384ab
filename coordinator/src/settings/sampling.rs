//! Which samples make a step, and which parts of them are coded.

use std::fmt;
use std::num::NonZeroU64;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Which samples make a step, and which parts of them are coded.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sampling {
    /// The samples in one step.
    pub batch: BatchSize,
    /// The side of a region; 0 is the whole image.
    pub region: usize,
    /// The most regions taken from one sample.
    pub regions_per_image: usize,
    /// Decides the first dictionary, the order of samples and their regions.
    pub seed: u64,
}

impl Default for Sampling {
    fn default() -> Self {
        Self { batch: BatchSize::Auto, region: 256, regions_per_image: 8, seed: 0 }
    }
}

/// How many samples one step takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BatchSize {
    /// A share of the samples so far, which depends on the [`Method`](ocdl_math::Method).
    Auto,
    /// Always this many.
    #[serde(untagged)]
    Fixed(NonZeroU64),
}

impl FromStr for BatchSize {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            _ => text
                .parse()
                .map(Self::Fixed)
                .map_err(|_| "expected auto, or a whole number of at least 1"),
        }
    }
}

impl fmt::Display for BatchSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Fixed(size) => size.fmt(f),
        }
    }
}
