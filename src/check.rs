//! The checks on options, which every front shares.

use std::fmt::Debug;
use std::ops::RangeInclusive;

use crate::{Error, Result};

pub(crate) const POSITIVE: RangeInclusive<f32> = 1e-20..=1e20;
pub(crate) const RATIO: RangeInclusive<f32> = 1e-9..=1.0;
pub(crate) const HIGHPASS: RangeInclusive<f32> = 0.0..=1e6;

/// Refuses a `value` of `flag` that lies outside `range`.
pub(crate) fn within<T: PartialOrd + Debug>(
    flag: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<()> {
    value.filter(|value| !range.contains(value)).map_or(Ok(()), |value| {
        let (low, high) = range.into_inner();
        Err(Error::invalid(format!(
            "{flag}: expected a number from {low:?} to {high:?}, not {value:?}"
        )))
    })
}

/// Refuses more than one of these flags, each of which comes with whether it is given.
pub(crate) fn at_most_one(flags: &[(&str, bool)]) -> Result<()> {
    let mut given = flags.iter().filter(|(_, is_given)| *is_given);
    given.next().zip(given.next()).map_or(Ok(()), |((one, _), (other, _))| {
        Err(Error::invalid(format!("{one} cannot be used with {other}")))
    })
}
