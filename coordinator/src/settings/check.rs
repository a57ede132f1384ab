//! Whether settings work together.

use ocdl_data::flag::{
    BALANCE_CHANNELS, COLOR, FILTER_SIZE, FILTERS, Flag, HIGHPASS, INIT, LAG, LAMBDA, LAMBDA_RATIO,
    REGION, REGIONS_PER_IMAGE, SCALES, STATISTICS, ZERO_MEAN,
};
use ocdl_math::{Constraints, Dictionary, Shape};

use super::{Filters, RunSettings};
use crate::RunError;

const MAX_LAG: usize = 64;

impl RunSettings {
    /// The dictionary's shape, if these settings work together and with any `initial` dictionary.
    pub fn check(&self, initial: Option<&Dictionary>) -> Result<Shape, RunError> {
        let Self { filters, coding, lambda_ratio, highpass, method, sampling, .. } = self;
        let &Filters { count, size: [height, width], color, channels, constraint, .. } = filters;
        let channels = channels.unwrap_or(if color { 3 } else { 1 });
        let too_large = |reason: String| {
            let flag = if Shape::new(1, height, width, 1).is_ok() { FILTERS } else { FILTER_SIZE };
            RunError::Invalid(flag, format!("{FILTERS} and {FILTER_SIZE}: {reason}"))
        };
        let shape = Shape::new(count, height, width, channels)
            .map_err(|error| too_large(error.to_string()))?;
        method.statistics.len_for(shape).map_err(|error| {
            too_large(format!("{error}; use {STATISTICS} diagonal, or fewer or smaller filters"))
        })?;

        let require = |holds: bool, flag: Flag<'static>, complaint: &str| match holds {
            true => Ok(()),
            false => Err(RunError::Invalid(flag, format!("{flag} {complaint}"))),
        };
        let is_positive = coding.lambda > 0.0 && coding.lambda.is_finite();
        require(is_positive, LAMBDA, "must be a positive number")?;
        let is_share = lambda_ratio.is_none_or(|ratio| ratio > 0.0 && ratio < 1.0);
        require(is_share, LAMBDA_RATIO, "must be between 0 and 1")?;
        require(
            (0.0..=Self::MAX_HIGHPASS).contains(highpass),
            HIGHPASS,
            "must be between 0 and 1e6",
        )?;
        let all = format!("must describe all filters, and with {ZERO_MEAN} have sizes above 1");
        require(filters.scales.iter().all(|scales| scales.fit(shape, constraint)), SCALES, &all)?;
        require(method.lag <= MAX_LAG, LAG, &format!("must be at most {MAX_LAG}"))?;
        require(method.lag == 0 || !method.is_wide(), LAG, "is for narrow steps")?;
        let has_room = sampling.region == 0 || sampling.region >= height.max(width);
        require(has_room, REGION, &format!("must be 0, or at least {FILTER_SIZE}"))?;
        require(sampling.regions_per_image > 0, REGIONS_PER_IMAGE, "must be at least 1")?;
        let can_sum_to_zero = constraint != Constraints::ZeroMean || height * width > 1;
        require(can_sum_to_zero, ZERO_MEAN, &format!("needs a {FILTER_SIZE} above 1"))?;
        let given = initial.map_or(shape, Dictionary::shape);
        let misfit =
            format!("is {given}, but {FILTERS}, {FILTER_SIZE} and {COLOR} ask for {shape}");
        require(given == shape, INIT, &misfit)?;
        let do_fit = self.channel_scales.iter().all(|scales| scales.fit(shape) && channels > 1);
        require(do_fit, BALANCE_CHANNELS, "has scales for another number of channels")
            .map(|()| shape)
    }
}
