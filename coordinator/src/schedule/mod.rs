//! Which samples make a step, which make a task, and which image each one visits.
//!
//! All of it follows from the settings and a sample's index. Nothing depends on the workers.

pub(crate) mod scheduler;

use std::ops::{Range, RangeInclusive};

use ocdl_math::{Method, PatternTrainer, StatisticsKind};
use ocdl_settings::units::BatchSize;
use ocdl_settings::{RunSettings, Sampling};

/// An automatic wide batch is this share of the samples so far, within these bounds. A run can be
/// saved only between steps, and larger ones would take minutes on one machine.
const WIDE_SHARE: u64 = 10;
const WIDE_BATCH: RangeInclusive<u64> = 4..=4096;
const NARROW_BATCH: RangeInclusive<u64> = 1..=1 << 16;
/// With patterns it is the first share of the images so far, and later the second of those that are enough.
const PATTERNS_SHARE: (u64, u64) = (4, 8);
const PATTERNS_BATCH: RangeInclusive<u64> = 16..=4096;
const MAX_TASK: u64 = 64;
/// Each task costs the coordinator a contribution. So with diagonal statistics, tasks grow with the
/// root of a batch over this, up to so many samples, and again once a step has this many tasks.
const SMALL_BATCH: u64 = 16;
const ROOMY_TASK: u64 = 8;
const TASKS_PER_STEP: u64 = 512;
/// Diagonal statistics cost about a hundredth of coding this many pixels, for any dictionary.
const PIXELS_PER_TASK: u64 = 1 << 16;

/// A step's samples.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub number: u64,
    pub samples: Range<u64>,
    /// Whether the end of the run made it shorter than the schedule has it.
    pub cut_short: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    pub batch: BatchSize,
    pub method: Method,
    /// The samples that make a task worth its contribution.
    pub ample_task: u64,
    pub total: u64,
    /// The order of the images, if patterns are learned from them.
    pub for_patterns: Option<Shuffle>,
}

impl Schedule {
    pub fn new(settings: &RunSettings, order: Shuffle, total: u64) -> Self {
        let pixels = (settings.sampling.region as u64)
            .saturating_pow(2)
            .saturating_mul(settings.sampling.regions_per_image as u64);
        let ample_task = match settings.method.statistics {
            StatisticsKind::Diagonal if !settings.filters.patterns => {
                PIXELS_PER_TASK.checked_div(pixels).unwrap_or(1)
            }
            _ => MAX_TASK,
        };
        let for_patterns = settings.filters.patterns.then_some(order);
        Self {
            batch: settings.sampling.batch,
            method: settings.method,
            ample_task,
            total,
            for_patterns,
        }
    }

    /// The step that follows `start` samples, unless the run ends there.
    pub fn step(&self, number: u64, start: u64) -> Option<Step> {
        let within =
            |size: u64, bounds: RangeInclusive<u64>| size.clamp(*bounds.start(), *bounds.end());
        let size = match self.batch {
            BatchSize::Fixed(size) => size.get(),
            BatchSize::Auto if let Some(order) = self.for_patterns => {
                order.batch_for_patterns(start)
            }
            BatchSize::Auto if self.method.is_wide() => within(start / WIDE_SHARE, WIDE_BATCH),
            // The statistics remember about t/p samples, and a batch of half that costs nothing.
            BatchSize::Auto => within(
                (start as f64 / (2.0 * self.method.forget.exponent().max(1.0))) as u64,
                NARROW_BATCH,
            ),
        };
        // An image that came twice in one step would be its own twin.
        let end = start
            .saturating_add(self.for_patterns.map_or(size, |order| size.min(order.left(start))));
        (start < self.total).then(|| Step {
            number,
            samples: start..end.min(self.total),
            cut_short: end > self.total,
        })
    }

    pub fn lag(&self) -> u64 {
        self.method.lag as u64
    }

    pub fn after(&self, step: &Step) -> Option<Step> {
        self.step(step.number + 1, step.samples.end)
    }

    /// Tasks are no larger than pays, nor than the square root of the batch, so that their number
    /// grows with it too.
    pub fn task_size(&self, step: &Step) -> u64 {
        let batch = step.samples.end - step.samples.start;
        let least =
            (batch / SMALL_BATCH).isqrt().min(ROOMY_TASK).max(batch.div_ceil(TASKS_PER_STEP));
        self.ample_task.max(least).min(batch.isqrt()).clamp(1, MAX_TASK)
    }

    pub fn tasks(&self, step: &Step) -> impl Iterator<Item = Range<u64>> + use<> {
        let (size, end) = (self.task_size(step), step.samples.end);
        step.samples.clone().step_by(size as usize).map(move |start| start..end.min(start + size))
    }
}

/// A new shuffle of the images for every epoch, computed sample by sample in constant memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shuffle {
    pub seed: u64,
    pub images: u64,
    /// The sample with which the first epoch begins.
    pub start: u64,
}

impl Shuffle {
    /// The samples from this one to the end of its epoch.
    fn left(self, sample: u64) -> u64 {
        self.images - (sample - self.start) % self.images
    }

    /// Batches grow until enough images have been seen. The steps after that only wait for the patterns to
    /// settle, and are smaller.
    fn batch_for_patterns(self, sample: u64) -> u64 {
        let (seen, enough) = (sample - self.start, self.images.min(PatternTrainer::ENOUGH_IMAGES));
        let size = if seen < enough { seen / PATTERNS_SHARE.0 } else { enough / PATTERNS_SHARE.1 };
        size.clamp(*PATTERNS_BATCH.start(), *PATTERNS_BATCH.end())
    }
    /// A Feistel network permutes a power of four, and is applied until it lands on an image.
    pub fn image(self, sample: u64) -> u64 {
        let sample = sample - self.start;
        let key = mix(mix(self.seed) ^ (sample / self.images + self.start));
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
}

/// The seed that chooses the regions of a run's `sample`.
pub fn region_seed(sampling: Sampling, sample: u64) -> u64 {
    mix(mix(!sampling.seed) ^ sample)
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
            let shuffle = Shuffle { seed: 3, images, start: 7 };
            let [mut first, mut second] = [0, 1].map(|epoch| {
                (0..images).map(|i| shuffle.image(7 + epoch * images + i)).collect::<Vec<_>>()
            });
            assert!(images < 16 || first != second);
            first.sort_unstable();
            second.sort_unstable();
            assert!(first.iter().copied().eq(0..images) && first == second);
        }
    }

    fn schedule(change: impl FnOnce(&mut RunSettings), total: u64) -> Schedule {
        let mut settings = crate::plan::default_settings();
        change(&mut settings);
        Schedule::new(&settings, Shuffle { seed: 0, images: 1000, start: 0 }, total)
    }

    fn batch_after(schedule: Schedule, start: u64) -> u64 {
        schedule.step(0, start).unwrap().samples.count() as u64
    }

    #[test]
    fn the_default_schedule_is_wide_from_the_start_and_takes_few_steps() {
        let endless = schedule(|_| {}, u64::MAX);
        assert_eq!([0, 49, 50, 800, 1 << 40].map(|t| batch_after(endless, t)), [4, 4, 5, 80, 4096]);
        let run = schedule(|_| {}, 1600);
        assert_eq!(std::iter::successors(run.step(0, 0), |step| run.after(step)).count(), 50);
    }

    #[test]
    fn the_narrow_batch_grows_with_the_run_up_to_its_cap() {
        let size = |p: f64, start| {
            let narrow = |s: &mut RunSettings| {
                s.method = Method::narrow(0);
                s.method.forget = ocdl_math::Forgetting::new(p).unwrap();
            };
            batch_after(schedule(narrow, u64::MAX), start)
        };
        assert_eq!([0, 159, 160, 800, 1 << 40].map(|t| size(40.0, t)), [1, 1, 2, 10, 1 << 16]);
        assert_eq!([size(f64::INFINITY, 1 << 20), size(0.0, 0), size(0.0, 100)], [1, 1, 50]);
    }

    #[test]
    fn tasks_are_as_small_as_the_cost_of_their_contribution_allows() {
        let sizes = |change: fn(&mut RunSettings)| {
            let step = |batch| Step { number: 0, samples: 0..batch, cut_short: false };
            [4, 400, 4096, 1 << 16].map(|batch| schedule(change, 0).task_size(&step(batch)))
        };
        assert_eq!(sizes(|_| {}), [1, 5, 8, 64]);
        assert_eq!(sizes(|s| s.sampling.region = 0), [1, 5, 8, 64]);
        assert_eq!(
            sizes(|s| (s.sampling.region, s.sampling.regions_per_image) = (64, 1)),
            [2, 16, 16, 64]
        );
        assert_eq!(sizes(|s| s.method.statistics = StatisticsKind::Full), [2, 20, 64, 64]);
    }
}
