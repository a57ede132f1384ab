//! From options as they are given to a run's plan and its settings.
//!
//! An option that is left out is that of the initial model, or suits the data, or has its default.
//! A run that is resumed supplies only what is ocdl's to choose: the schedule, the statistics, the rule
//! for outliers, and the λ and the highpass of signals. Any other difference from that run is refused,
//! since the caller would get what was not asked for.

use std::num::NonZeroU64;

use ocdl_coordinator::{Filters, Length, RunPlan, RunSettings, Sampling, Source};
use ocdl_data::flag::{CHANNELS, EPOCHS, KEEP_EVERY, SAMPLES};
use ocdl_data::{Location, Nature};
use ocdl_math::{Coding, Constraints, Method, Scales, Shape};

use crate::engine::skipping;
use crate::{Data, FilterSize, Model, Result, TrainOptions, check};

/// The defaults for signals. A region has room for many filters, so that its ends matter little.
const FILTER_LENGTH: usize = 64;
const SHORTEST_REGION: usize = 4096;
const FILTERS_IN_A_REGION: usize = 64;

impl TrainOptions {
    pub(super) fn plan(&self, data: &Data, out: Location) -> Result<RunPlan> {
        let coding = self.check()?;
        let reading = self.init.as_ref().map(Model::reading).unwrap_or_default();
        let (options, source) = (self.clone(), data.source(reading)?);
        let mut plan = RunPlan::new(source.clone(), out, move |nature, stored| {
            options.resolve(source.clone(), coding, nature, stored)
        });
        let length = self.samples.map(Length::Samples).or(self.epochs.map(Length::Epochs));
        (plan.length, plan.until_settled) = (length.unwrap_or_default(), self.until_settled);
        plan.initial = self.init.as_ref().map(|model| model.dictionary().clone());
        // Arrays from memory are known by their checksum, and a run without a folder never resumes.
        plan.stamps_files = self.out.is_some() && !data.is_from_memory();
        plan.test.clone_from(&self.test);
        plan.keep_every = self.keep_every.and_then(NonZeroU64::new);
        plan.checkpoint_every = self.checkpoint_every.unwrap_or(plan.checkpoint_every);
        plan.skipping = skipping(self.strict, self.allow_missing);
        Ok(plan)
    }

    /// Checks what does not depend on the data, and returns the coding problem.
    pub(super) fn check(&self) -> Result<Coding> {
        check::not_both(&self.rivals())?;
        check::within(SAMPLES, self.samples, 1..=1 << 50)?;
        check::within(EPOCHS, self.epochs, 1..=1 << 50)?;
        check::within(KEEP_EVERY, self.keep_every, 1..=1 << 50)?;
        check::within(CHANNELS, self.channels, 1..=Shape::MAX_CHANNELS)?;
        self.coding().resolve(self.init.as_ref().map(Model::own_coding).unwrap_or_default())
    }

    pub(super) fn resolve(
        &self,
        source: Source,
        coding: Coding,
        nature: Nature,
        stored: Option<&RunSettings>,
    ) -> RunSettings {
        let mut settings = RunSettings::new(source);
        (settings.coding, settings.lambda_ratio) = (coding, self.lambda_ratio);
        let inherited = self.init.as_ref().map(|model| model.highpass);
        settings.highpass = self.highpass.or(inherited).unwrap_or(settings.highpass);
        settings.filters = self.filters(nature);
        settings.channel_scales = self.init.as_ref().and_then(Model::channel_scales).cloned();
        settings.balance_channels = self.balance_channels || settings.channel_scales.is_some();
        if settings.filters.signals && !self.init.as_ref().is_some_and(Model::has_settings) {
            self.suit_signals(&mut settings, stored.filter(|stored| stored.filters.signals));
        }
        settings.sampling = self.sampling(&settings.filters);
        settings.method = self.method(stored.map(|stored| stored.method));
        settings
    }

    fn suit_signals(&self, settings: &mut RunSettings, stored: Option<&RunSettings>) {
        let suited = RunSettings::highpass_for_signals(settings.filters.size[1]);
        settings.highpass =
            self.highpass.or(stored.map(|stored| stored.highpass)).unwrap_or(suited);
        match (self.lambda.or(self.lambda_ratio), stored) {
            (Some(_), _) => {}
            (None, None) => settings.lambda_from_data = true,
            (None, Some(stored)) => {
                (settings.coding.lambda, settings.lambda_ratio) =
                    (stored.coding.lambda, stored.lambda_ratio);
            }
        }
    }

    fn filters(&self, nature: Nature) -> Filters {
        let (mut filters, scales) = (Filters::default(), self.scales.as_ref());
        let init = self.init.as_ref().map(|model| model.dictionary().shape());
        let count = self.filters.or(init.map(Shape::filters)).or(scales.map(Scales::filters));
        (filters.count, filters.scales) = (count.unwrap_or(filters.count), scales.cloned());

        // One number for both sides is a length for signals.
        let (size, is_one_number) = match (self.filter_size, init) {
            (Some(FilterSize::Both(height, width)), _) => (Some([height, width]), false),
            (Some(FilterSize::Side(side)), _) => (Some([side; 2]), init.is_none()),
            (None, Some(shape)) => (Some([shape.height(), shape.width()]), false),
            (None, None) => (scales.map(Scales::largest), scales.is_none_or(Scales::are_square)),
        };
        filters.signals = nature.is_signal && (is_one_number || matches!(size, Some([1, _])));
        filters.size = match filters.signals {
            true => [1, size.map_or(FILTER_LENGTH, |[_, width]| width)],
            false => size.unwrap_or(filters.size),
        };

        (filters.color, filters.channels) =
            match (self.color, self.channels, init.map(Shape::channels)) {
                (false, None, None) => (false, nature.bands),
                (false, None, Some(channels @ (1 | 3))) => (channels == 3, None),
                (false, None, channels) => (false, channels),
                (color, channels, _) => (color, channels),
            };
        filters.constraint = match (self.zero_mean, self.nonnegative) {
            (true, _) => Constraints::ZeroMean,
            (_, true) => Constraints::Nonnegative,
            _ => Constraints::None,
        };
        filters
    }

    fn sampling(&self, filters: &Filters) -> Sampling {
        let mut sampling = Sampling::default();
        let for_signals = SHORTEST_REGION.max(filters.size[1].saturating_mul(FILTERS_IN_A_REGION));
        let region = self.region.or(filters.signals.then_some(for_signals));
        sampling.region = region.unwrap_or(sampling.region);
        sampling.regions_per_image = self.regions_per_image.unwrap_or(sampling.regions_per_image);
        sampling.batch = self.batch.unwrap_or(sampling.batch);
        sampling.seed = self.seed.unwrap_or(sampling.seed);
        sampling
    }

    fn method(&self, stored: Option<Method>) -> Method {
        let mut method = self.lag.map(Method::narrow).or(stored).unwrap_or_default();
        let inherited = stored.map(|stored| stored.statistics);
        method.statistics = self.statistics.or(inherited).unwrap_or(method.statistics);
        let inherited = stored.map(|stored| stored.outliers);
        method.outliers = self.outliers.or(inherited).unwrap_or(method.outliers);
        method.forget = self.forget.unwrap_or(Method::default().forget);
        method
    }
}
