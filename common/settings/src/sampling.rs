//! Which samples make a step, and which parts of them are coded.

use serde::{Deserialize, Serialize};

use crate::check::{Result, require};
use crate::flag::{FILTER_SIZE, REGION, REGIONS_PER_IMAGE};
use crate::units::BatchSize;
use crate::{Filters, TrainOptions};

const SIDE: usize = 256;
const REGIONS: usize = 8;
/// A region of a signal has room for many filters, so that its ends matter little.
const SHORTEST_REGION: usize = 4096;
const FILTERS_IN_A_REGION: usize = 64;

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

impl Sampling {
    /// The default side of a region, for filters of this `width`.
    pub fn usual_region(is_signal: bool, width: usize) -> usize {
        if is_signal {
            SHORTEST_REGION.max(width.saturating_mul(FILTERS_IN_A_REGION))
        } else {
            SIDE
        }
    }

    pub(crate) fn resolve(options: &TrainOptions, filters: &Filters) -> Self {
        let usual = Self::usual_region(filters.signals, filters.size[1]);
        Self {
            batch: options.batch.unwrap_or(BatchSize::Auto),
            region: options.region.unwrap_or(if filters.patterns { 0 } else { usual }),
            regions_per_image: options.regions_per_image.unwrap_or(REGIONS),
            seed: options.seed.unwrap_or(0),
        }
    }

    pub(crate) fn check(&self, filters: &Filters) -> Result<()> {
        let has_room = self.region == 0 || filters.size.iter().all(|&side| side <= self.region);
        require(has_room, REGION, format_args!("must be 0, or at least {FILTER_SIZE}"))?;
        require(self.regions_per_image > 0, REGIONS_PER_IMAGE, "must be at least 1")
    }
}
