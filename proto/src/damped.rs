//! What a worker tells of a sample of which much was damped, so that its owner can find the junk.

use serde::{Deserialize, Serialize};

use crate::v1;

/// How much of one sample was damped or dropped, and where.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Damped {
    /// The share of its places whose cost was beyond the limit.
    pub share: f32,
    /// The share of its cost that the weights took away.
    pub cost_share: f32,
    /// The row of the costliest place in the image.
    pub row: u64,
    /// Its column.
    pub column: u64,
    /// The highpass part around that place, in its loudest channel, by rows. 127 stands for `peak`.
    pub excerpt: Vec<i8>,
    /// The values in a row of that.
    pub width: usize,
    /// Its largest magnitude.
    pub peak: f32,
}

impl Damped {
    /// The most values in an excerpt.
    pub const MAX_EXCERPT: usize = 4096;

    /// Whether one that came from elsewhere is within its bounds.
    pub fn is_sound(&self) -> bool {
        [self.share, self.cost_share].iter().all(|share| (0.0..=1.0).contains(share))
            && (1..=Self::MAX_EXCERPT).contains(&self.excerpt.len())
            && self.excerpt.len().is_multiple_of(self.width)
            && self.peak.is_finite()
    }

    pub(crate) fn encode(self) -> v1::Damped {
        let Self { share, cost_share, row, column, excerpt, width, peak } = self;
        let excerpt = excerpt.into_iter().map(i8::cast_unsigned).collect();
        v1::Damped { share, cost_share, row, column, excerpt, width: width as u32, peak }
    }

    pub(crate) fn decode(message: &v1::Damped) -> Option<Self> {
        let &v1::Damped { share, cost_share, row, column, ref excerpt, width, peak } = message;
        let excerpt = excerpt.iter().map(|byte| byte.cast_signed()).collect();
        Some(Self { share, cost_share, row, column, excerpt, width: width as usize, peak })
            .filter(Self::is_sound)
    }
}
