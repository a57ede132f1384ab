//! The checks on options, which every front shares.

use std::fmt::Debug;
use std::ops::RangeInclusive;

use ocdl_data::flag::Flag;

use crate::{Error, Result};

pub(crate) const POSITIVE: RangeInclusive<f32> = 1e-20..=1e20;
pub(crate) const NOT_NEGATIVE: RangeInclusive<f32> = 0.0..=1e20;
pub(crate) const RATIO: RangeInclusive<f32> = 1e-9..=1.0;
pub(crate) const HIGHPASS: RangeInclusive<f32> = 0.0..=1e6;

/// Refuses a `value` of `flag` that lies outside `range`.
pub(crate) fn within<T: PartialOrd + Debug>(
    flag: Flag<'static>,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<()> {
    value.filter(|value| !range.contains(value)).map_or(Ok(()), |value| {
        let (low, high) = range.into_inner();
        let message = format!("{flag}: expected a number from {low:?} to {high:?}, not {value:?}");
        Err(Error::of_option(flag, message))
    })
}

/// Two options that rule each other out, each with whether it is given.
pub(crate) type Rivals = [(Flag<'static>, bool); 2];

pub(crate) fn not_both(rivals: &[Rivals]) -> Result<()> {
    let clash = rivals.iter().find(|pair| pair.iter().all(|&(_, is_given)| is_given));
    let Some(&[(one, _), (other, _)]) = clash else { return Ok(()) };
    Err(Error::of_option(one, format!("{one} cannot be used with {other}")))
}
