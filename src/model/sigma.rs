//! Refusing a level of noise that the data cannot have, which was most likely given in another unit.

use ocdl_settings::check;
use ocdl_settings::flag::SIGMA;

use crate::{Error, Image, Result};

/// Levels are most often quoted on this scale.
const EIGHT_BITS: f32 = 255.0;

pub(crate) fn check_range(sigma: Option<f32>) -> Result<()> {
    Ok(check::within(SIGMA, sigma, 0.0..=1e9)?)
}

/// The most noise that an image can hold.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    sigma: f32,
    /// The stored units from black to white.
    range: f32,
    span: f32,
}

impl Room {
    /// No values deviate by more than half of their span. A flat image is left as it is, and so has no
    /// limit. One of 8 bits goes by its type, since a few levels may be all that a dark one has.
    pub fn of(image: &Image) -> Option<Self> {
        let ((low, high), range) = (image.raster.extremes(), image.original.range());
        let span = if range == EIGHT_BITS { (high - low).max(1.0) } else { high - low };
        (high > low).then_some(Self { sigma: span / 2.0, range, span })
    }

    pub fn holds(self, sigma: f32) -> bool {
        sigma <= self.sigma
    }

    pub fn check(self, sigma: f32) -> Result<()> {
        if self.holds(sigma) {
            return Ok(());
        }
        let short = |value: f32| format!("{value:.2e}").parse().unwrap_or(value);
        let scale = [self.range, EIGHT_BITS].into_iter().find(|scale| self.holds(sigma / scale));
        let remedy = match scale {
            // No noise is given as a small part of one stored unit.
            _ if sigma < 0.5 => {
                format!("for {sigma} of their span, pass {}", short(sigma * self.span))
            }
            Some(scale) => format!("for {sigma} of {scale}, pass {}", short(sigma / scale)),
            None => "leave it out, and the noise is estimated".into(),
        };
        let most = short(self.sigma);
        Err(Error::of_option(
            SIGMA,
            format!(
                "{SIGMA} {sigma} is more noise than these values can hold, which is {most} where white is 1; {remedy}"
            ),
        ))
    }
}
