//! Refusing an option, in the same words wherever it came from.

use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;

use crate::flag::Flag;

/// An option that cannot work.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct SettingError {
    /// The option that is at fault.
    pub flag: Flag<'static>,
    /// It names that too.
    pub message: String,
}

impl SettingError {
    /// One whose `message` names the `flag`.
    pub fn new(flag: Flag<'static>, message: impl Display) -> Self {
        Self { flag, message: message.to_string() }
    }
}

pub(crate) type Result<T> = std::result::Result<T, SettingError>;

/// The range of λ and of other positive numbers.
pub const POSITIVE: RangeInclusive<f32> = 1e-20..=1e20;

/// Refuses `flag` with a `complaint`, unless a condition `holds`.
pub(crate) fn require(holds: bool, flag: Flag<'static>, complaint: impl Display) -> Result<()> {
    if holds { Ok(()) } else { Err(SettingError::new(flag, format!("{flag} {complaint}"))) }
}

/// Refuses a `value` of `flag` that lies outside `range`.
pub fn within<T: PartialOrd + Debug>(
    flag: Flag<'static>,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<()> {
    value.filter(|value| !range.contains(value)).map_or(Ok(()), |value| {
        let (low, high) = range.into_inner();
        let message = format!("{flag}: expected a number from {low:?} to {high:?}, not {value:?}");
        Err(SettingError::new(flag, message))
    })
}

/// Two options that rule each other out, each with whether it is given.
pub type Rivals = [(Flag<'static>, bool); 2];

/// Refuses the first pair of which both are given.
pub fn not_both(rivals: &[Rivals]) -> Result<()> {
    rivals.iter().try_for_each(|&[(one, has_one), (other, has_other)]| {
        require(!(has_one && has_other), one, format_args!("cannot be used with {other}"))
    })
}
