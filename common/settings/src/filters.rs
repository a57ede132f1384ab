//! The shape of a dictionary, and what its filters must satisfy.

use ocdl_math::{Constraints, PatternTrainer, Scales, Shape, Trainer};
use serde::{Deserialize, Serialize};

use crate::check::{Result, SettingError, require, within};
use crate::flag::{
    AXES, CHANNELS, COLOR, FILTER_SIZE, FILTERS, INIT, NONNEGATIVE, PATTERNS, RANK, RATE, SCALES,
    ZERO_MEAN,
};
use crate::units::FilterSize;
use crate::{Axes, Rate, TrainOptions};

const COUNT: usize = 32;
const MOST_PATTERNS: usize = 128;
const SIDE: usize = 8;
/// That of the filters for signals.
const LENGTH: usize = 64;

/// What the data decide of the filters' shape. The default is pictures.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Nature {
    /// Whether the images are arrays of one row.
    pub is_signal: bool,
    /// The number of channels, unless they are grey or RGB.
    pub bands: Option<usize>,
    /// The axes that the shape of an array made certain.
    pub axes: Option<Axes>,
    /// The values in a second, if the files say.
    pub rate: Option<Rate>,
    /// Those that the files give their channels, if any.
    pub channel_names: Vec<String>,
}

/// The shape of a dictionary, and what its filters must satisfy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Filters {
    /// Their number, or the most that there may be of `patterns`.
    #[serde(rename = "filters")]
    pub count: usize,
    /// Whether each is to stand for one kind of event.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub patterns: bool,
    /// Their height and width.
    #[serde(rename = "filter_size")]
    pub size: [usize; 2],
    /// Their sizes, if they differ. `count` and `size` must be their number and the largest.
    pub scales: Option<Scales>,
    /// Whether they are RGB, by whichever option that was asked for.
    pub color: bool,
    /// Their channels, unless they are grey or RGB.
    pub channels: Option<usize>,
    /// Whether they have one row because the data are signals.
    #[serde(default)]
    pub signals: bool,
    /// What they must satisfy.
    pub constraint: Constraints,
    /// The most that each has across its channels.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rank: Option<usize>,
    /// The checksum of the first dictionary, if one was given.
    pub init: Option<String>,
}

impl Filters {
    /// A size in seconds takes the `rate` of the data.
    pub(crate) fn resolve(
        options: &TrainOptions,
        nature: &Nature,
        rate: Option<f64>,
    ) -> Result<Self> {
        let (init, scales) = (options.init.as_ref(), options.scales.as_ref());
        let shape = init.map(|init| init.dictionary.shape());
        let count = options.filters.or(shape.map(Shape::filters)).or(scales.map(Scales::filters));

        // One number is a length for signals, and beside initial filters of one row.
        let (size, is_one_number) = match (options.filter_size, shape) {
            (Some(FilterSize::Time(time)), _) => {
                let signals =
                    format_args!("in seconds is for signals; if these are some, name their {AXES}");
                require(nature.is_signal, FILTER_SIZE, signals)?;
                require(
                    rate.is_some(),
                    FILTER_SIZE,
                    format_args!("in seconds needs {RATE}, since the files state none"),
                )?;
                let values = time.as_secs_f64() * rate.unwrap_or_default();
                (Some([1, (values.round() as usize).max(1)]), false)
            }
            (Some(FilterSize::Both(height, width)), _) => (Some([height, width]), false),
            (Some(FilterSize::Side(side)), Some(own)) if own.height() == 1 => {
                (Some([1, side]), false)
            }
            (Some(FilterSize::Side(side)), _) => (Some([side; 2]), shape.is_none()),
            (None, Some(shape)) => (Some([shape.height(), shape.width()]), false),
            (None, None) => (scales.map(Scales::largest), scales.is_none_or(Scales::are_square)),
        };
        let signals = nature.is_signal && (is_one_number || matches!(size, Some([1, _])));

        let asked = options.channels.or(options.color.then_some(3)).or(shape.map(Shape::channels));
        let channels = asked.or(nature.bands).unwrap_or(1);
        let are_bands = nature.bands == Some(channels) || !matches!(channels, 1 | 3);
        let size = match signals {
            true => [1, size.map_or(LENGTH, |[_, width]| width)],
            false => size.unwrap_or([SIDE; 2]),
        };
        let usual = match Shape::new(1, size[0], size[1], channels) {
            Ok(one) if options.patterns => one.with_filters(MOST_PATTERNS).filters(),
            _ => COUNT,
        };
        Ok(Self {
            count: count.unwrap_or(usual),
            patterns: options.patterns,
            size,
            scales: scales.cloned(),
            color: channels == 3 && !are_bands,
            channels: are_bands.then_some(channels),
            signals,
            constraint: match (options.zero_mean, options.nonnegative) {
                (true, _) => Constraints::ZeroMean,
                (_, true) => Constraints::Nonnegative,
                _ => Constraints::None,
            },
            rank: options.rank,
            init: init.map(|init| format!("crc32:{:08x}", init.checksum)),
        })
    }

    /// What the data of a run with these filters was found to be.
    pub fn nature(&self) -> Nature {
        Nature { is_signal: self.signals, bands: self.channels, ..Nature::default() }
    }

    pub(crate) fn shape(&self) -> Result<Shape> {
        let &Self { count, size: [height, width], color, channels, .. } = self;
        within(CHANNELS, channels, 1..=Shape::MAX_CHANNELS)?;
        let channels = channels.unwrap_or(if color { 3 } else { 1 });
        Shape::new(count, height, width, channels).map_err(|error| self.too_large(error))
    }

    pub(crate) fn too_large(&self, reason: impl std::fmt::Display) -> SettingError {
        let is_size_sound = Shape::new(1, self.size[0], self.size[1], 1).is_ok();
        let flag = if is_size_sound { FILTERS } else { FILTER_SIZE };
        SettingError::new(flag, format!("{FILTERS} and {FILTER_SIZE}: {reason}"))
    }

    pub(crate) fn check(&self, shape: Shape) -> Result<()> {
        let do_fit = self.scales.iter().all(|scales| scales.fit(shape, self.constraint));
        let all =
            format_args!("must describe all filters, and with {ZERO_MEAN} have sizes above 1");
        require(do_fit, SCALES, all)?;
        require(
            !self.patterns || shape.height() * shape.width() > 2,
            PATTERNS,
            format_args!("needs a {FILTER_SIZE} of three values or more"),
        )?;
        within(RANK, self.rank, 1..=Shape::MAX_CHANNELS)?;
        let is_possible = self.rank.is_none_or(|rank| self.constraint.admit_rank(rank));
        require(is_possible, RANK, format_args!("must be 1 with {NONNEGATIVE}"))?;
        let can_sum_to_zero = self.constraint != Constraints::ZeroMean || self.size != [1, 1];
        require(can_sum_to_zero, ZERO_MEAN, format_args!("needs a {FILTER_SIZE} above 1"))
    }

    /// A new or resumed `trainer` that keeps to their sizes and their rank, unless those do not fit
    /// it.
    pub fn restrict(&self, trainer: Trainer) -> Option<Trainer> {
        let scaled = self.scales.iter().try_fold(trainer, Trainer::with_scales)?;
        self.rank.into_iter().try_fold(scaled, Trainer::with_rank)
    }

    /// The same for patterns.
    pub fn restrict_patterns(&self, trainer: PatternTrainer) -> Option<PatternTrainer> {
        self.rank.into_iter().try_fold(trainer, PatternTrainer::with_rank)
    }

    /// Refuses an initial dictionary of another shape.
    pub(crate) fn check_init(&self, given: Shape) -> Result<()> {
        let shape = self.shape()?;
        let asking = format_args!("{FILTERS}, {FILTER_SIZE} and {COLOR} or {CHANNELS}");
        require(given == shape, INIT, format_args!("is {given}, but {asking} ask for {shape}"))
    }
}

#[cfg(test)]
mod tests {
    use ocdl_math::Dictionary;

    use super::*;
    use crate::Initial;

    fn options(json: &str) -> TrainOptions {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn colour_and_three_channels_are_one_setting_whatever_the_data() {
        for bands in [None, Some(3), Some(5)] {
            let nature = Nature { bands, ..Nature::default() };
            let [colour, three] = [r#"{"color": true}"#, r#"{"channels": 3}"#]
                .map(|json| Filters::resolve(&options(json), &nature, None).unwrap());
            assert!(colour == three && three.shape().unwrap().channels() == 3);
        }
    }

    #[test]
    fn one_number_is_the_length_of_initial_filters_of_one_row() {
        let (shape, mut options) =
            (Shape::new(2, 1, 9, 1).unwrap(), options(r#"{"filter_size": 9}"#));
        let (dictionary, settings) = (Dictionary::random(shape, 0).into(), Default::default());
        options.init = Some(Initial { dictionary, checksum: 0, settings });
        let filters =
            Filters::resolve(&options, &Nature { is_signal: true, ..Nature::default() }, None)
                .unwrap();
        assert!(filters.signals && filters.check_init(shape).is_ok());
    }
}
