//! Which samples make a step, which make a task, and which image each one visits.
//!
//! All of it follows from the settings and a sample's index. Nothing depends on the workers.

use std::ops::Range;

use ocdl_math::Forgetting;

use crate::{BatchSize, Settings};

/// The largest automatic batch.
const MAX_BATCH: u64 = 1 << 16;
const MAX_TASK: u64 = 64;

/// A step's samples.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub number: u64,
    pub samples: Range<u64>,
    /// Whether the end of the run made it shorter than the schedule has it.
    pub cut_short: bool,
}

impl Step {
    /// Tasks grow with the batch, so that their number and their share of traffic both improve.
    pub fn task_size(&self) -> u64 {
        (self.samples.end - self.samples.start).isqrt().clamp(1, MAX_TASK)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    pub batch: BatchSize,
    pub forget: Forgetting,
    pub lag: u64,
    pub total: u64,
}

impl Schedule {
    pub fn new(settings: &Settings, total: u64) -> Self {
        Self { batch: settings.batch, forget: settings.forget, lag: settings.lag as u64, total }
    }

    /// The step that follows `start` samples, unless the run ends there.
    pub fn step(&self, number: u64, start: u64) -> Option<Step> {
        // The statistics remember about t/p samples, and a batch of half that costs nothing.
        let size = match self.batch {
            BatchSize::Fixed(size) => size.get(),
            BatchSize::Auto => ((start as f64 / (2.0 * self.forget.exponent().max(1.0))) as u64)
                .clamp(1, MAX_BATCH),
        };
        let end = start.saturating_add(size);
        (start < self.total).then(|| Step {
            number,
            samples: start..end.min(self.total),
            cut_short: end > self.total,
        })
    }
}

/// A new shuffle of the images for every epoch, computed sample by sample in constant memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shuffle {
    pub seed: u64,
    pub images: u64,
}

impl Shuffle {
    /// A Feistel network permutes a power of four, and is applied until it lands on an image.
    pub fn image(self, sample: u64) -> u64 {
        let key = mix(mix(self.seed) ^ (sample / self.images));
        let half = self.images.next_power_of_two().ilog2().div_ceil(2);
        let mask = (1 << half) - 1;
        let mut index = sample % self.images;
        loop {
            let round = |(left, right): (u64, u64), round: u64| {
                (right, left ^ (mix(key ^ (round << 56) ^ right) & mask))
            };
            let (left, right) = (0..6).fold((index >> half, index & mask), round);
            index = (left << half) | right;
            if index < self.images {
                return index;
            }
        }
    }

    pub fn region_seed(self, sample: u64) -> u64 {
        mix(mix(!self.seed) ^ sample)
    }
}

/// SplitMix64's output function, fixed here so that no library update changes a resumed run.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ (value >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_epoch_visits_every_image_once_in_a_new_order() {
        for images in [1, 2, 3, 16, 17, 50, 1000] {
            let shuffle = Shuffle { seed: 3, images };
            let [mut first, mut second] = [0, 1].map(|epoch| {
                (0..images).map(|i| shuffle.image(epoch * images + i)).collect::<Vec<_>>()
            });
            assert!(images < 16 || first != second);
            first.sort_unstable();
            second.sort_unstable();
            assert!(first.iter().copied().eq(0..images) && first == second);
        }
    }

    #[test]
    fn the_automatic_batch_grows_with_the_run_up_to_its_cap() {
        let size = |p: f64, start| {
            let schedule = Schedule {
                batch: BatchSize::Auto,
                forget: Forgetting::new(p).unwrap(),
                lag: 1,
                total: u64::MAX,
            };
            schedule.step(0, start).unwrap().samples.count() as u64
        };
        assert_eq!(
            [0, 159, 160, 800, 1 << 40].map(|start| size(40.0, start)),
            [1, 1, 2, 10, MAX_BATCH]
        );
        assert_eq!([size(f64::INFINITY, 1 << 20), size(0.0, 0), size(0.0, 100)], [1, 1, 50]);
    }
}
