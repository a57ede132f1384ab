//! The sample rate that a file states.

use std::cmp::Ordering;
use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize, Serializer};

pub(crate) const RATES: RangeInclusive<f64> = 1e-9..=1e15;
/// Rates within this share of each other are one, as 24,414 and 24,414.0625 are.
const SAME: f64 = 1e-3;

/// The values in a second.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
pub struct Rate(f64);

impl Rate {
    /// Nothing, if no recording can have it.
    pub fn new(hertz: f64) -> Option<Self> {
        RATES.contains(&hertz).then_some(Self(hertz))
    }

    /// As a number.
    pub fn hertz(self) -> f64 {
        self.0
    }

    /// Whether filters for the one suit the other.
    pub fn is_like(self, other: Self) -> bool {
        are_alike(self.0, other.0)
    }
}

pub(crate) fn are_alike(one: f64, other: f64) -> bool {
    (one - other).abs() <= SAME * one
}

impl TryFrom<f64> for Rate {
    type Error = &'static str;

    fn try_from(hertz: f64) -> Result<Self, Self::Error> {
        Self::new(hertz).ok_or("an impossible sample rate")
    }
}

impl Eq for Rate {}

impl Ord for Rate {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Rate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// A whole one is an integer, which programs may take it for.
impl Serialize for Rate {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if self.0.fract() == 0.0 {
            to.serialize_u64(self.0 as u64)
        } else {
            to.serialize_f64(self.0)
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
