//! The defaults that follow from a survey of the data. `docs/method.md` gives the reasons.

use ocdl_math::{
    Boundary, ChannelScales, Coder, Details, Dictionary, Levels, Outliers, Survey, ValueRange,
};
use serde::{Deserialize, Serialize};

use crate::check::{Result, SettingError};
use crate::flag::{BALANCE_CHANNELS, DATA, HIGHPASS, LAMBDA, LAMBDA_RATIO};
use crate::model::suited_highpass;
use crate::{ModelSettings, Open, RunSettings, TrainOptions};

/// Scenes keep the paper's settings with filters of up to this side.
const USUAL_SIDE: usize = 16;
/// Their λ is this share of the span from dark to bright, and at most the next of a strong edge.
const OF_THE_SPAN: f32 = 0.1;
const OF_AN_EDGE: f32 = 0.5;
/// On 0..1, these are as good as the paper's.
const NEAR_THE_PAPERS: std::ops::RangeInclusive<f32> = 0.05..=0.13;
/// Any λ is at least so many times the noise, which would otherwise be coded and learned.
const ABOVE_NOISE: f32 = 3.0;
/// Coloured noise may be the signal, and so does not raise it beyond this share of a window's norm.
const OF_A_WINDOW: f32 = 0.4;
/// It is not far below the events.
const OF_AN_EVENT: f32 = 0.1;
/// It leaves the first dictionary something to code.
const OF_THE_LARGEST: f32 = 0.7;
/// The squares of smaller values would be lost in single precision.
const TINY: f32 = 1e-15;

/// What a survey has found, in the units in which the data are coded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// Whether the data are treated as photographs are.
    pub is_scene: bool,
    /// That of each channel.
    pub ranges: Vec<ValueRange>,
    /// Those of the noise and the events.
    #[serde(flatten)]
    pub levels: Levels,
}

impl Summary {
    fn lambda(&self, model: &ModelSettings) -> f32 {
        let Levels { floor, noise, window, event, .. } = self.levels;
        if !self.is_scene {
            let for_noise =
                (ABOVE_NOISE * noise).min(OF_A_WINDOW * window).max(ABOVE_NOISE * floor);
            return for_noise.max(OF_AN_EVENT * event.unwrap_or(window));
        }
        let scale = |c: usize| model.channel_scales.as_ref().map_or(1.0, |all| all.values()[c]);
        let spans = self.ranges.iter().enumerate().map(|(c, range)| range.span / scale(c));
        // What is so rare that it makes no span, such as a dot on a flat ground, has its edges.
        let for_span = Some(OF_THE_SPAN * spans.fold(0.0, f32::max)).filter(|&lambda| lambda > 0.0);
        let for_edges = Some(OF_AN_EDGE * window).filter(|&lambda| lambda > 0.0);
        let own = for_span.into_iter().chain(for_edges).reduce(f32::min).unwrap_or(0.0);
        let own = own.max(ABOVE_NOISE * floor);
        let is_on_its_scale =
            self.ranges.iter().all(|range| range.offset.abs() <= 1.0 && range.span < 1.5);
        match is_on_its_scale && NEAR_THE_PAPERS.contains(&own) {
            true => ModelSettings::default().coding.lambda,
            false => own,
        }
    }

    /// Whether `lambda` is hardly more than the noise calls for.
    pub fn noise_explains(&self, lambda: f32) -> bool {
        lambda <= 1.5 * ABOVE_NOISE * self.levels.noise.max(self.levels.floor)
    }
}

/// What a survey may decide besides that which is [open](ModelSettings::open).
#[derive(Clone, Copy, Default)]
struct Freedom {
    /// Whether each channel gets a scale, or channels that are no colours get one for each unit.
    balances_each: bool,
    balances_units: bool,
    /// Whether the kinds of event become the first filters.
    seeds: bool,
    /// Whether events are looked for even in a scene.
    wants_events: bool,
}

impl ModelSettings {
    /// Takes what is open from a `survey` of the data that `dictionary` is to code. Its channels may be
    /// `bands`, rather than colours.
    pub fn adapt_to(&mut self, survey: Survey, dictionary: &Dictionary, bands: bool) {
        if self.still_open().rest && dictionary.shape().height() == 1 {
            self.coding.boundary = Boundary::Open;
        }
        let freedom = Freedom { balances_units: bands, ..Freedom::default() };
        let takes_lambda = self.still_open().lambda;
        self.follow(survey, &mut dictionary.clone(), freedom);
        // That λ is for filters of unit norm, which only a run would make them.
        let energy: f64 = dictionary.values().iter().map(|&value| f64::from(value).powi(2)).sum();
        let norm = (energy / dictionary.shape().filters() as f64).sqrt() as f32;
        if takes_lambda && norm > 0.0 && !(0.5..2.0).contains(&norm) {
            self.coding.lambda *= norm;
        }
    }

    /// A flat survey decides no more than the filters' size does.
    fn follow(
        &mut self,
        survey: Survey,
        start: &mut Dictionary,
        freedom: Freedom,
    ) -> Option<(Summary, Details)> {
        let (shape, open) = (start.shape(), self.still_open());
        self.open = Open::default();
        let has_usual_size = shape.height().max(shape.width()) <= USUAL_SIDE;
        let is_scene = has_usual_size
            && !freedom.wants_events
            && if survey.is_flat() { shape.height() > 1 } else { survey.is_scene() };
        if open.highpass && !is_scene {
            self.highpass = suited_highpass(shape);
        }
        if survey.is_flat() {
            return None;
        }
        if open.rest && self.highpass > 0.0 {
            self.hum = survey.hum(&self.splitter(shape));
        }
        let ranges = survey.ranges();
        let mut details = survey.split(&self.splitter(shape));
        if freedom.balances_each {
            self.channel_scales = Some(details.scales_for_each_channel());
        } else if open.rest && freedom.balances_units {
            self.channel_scales = details.scales_for_units();
        }
        if open.rest && open.lambda {
            self.channel_scales = within_range(self.channel_scales.take(), &ranges);
        }
        self.channel_scales.iter().for_each(|scales| details.balance(scales));

        let levels = match is_scene {
            true => details.levels_of_scene(),
            false => details.levels((open.rest && freedom.seeds).then_some(start)),
        };
        let summary = Summary { is_scene, ranges, levels };
        if open.lambda {
            let own = Some(summary.lambda(self)).filter(|&lambda| lambda > 0.0);
            let largest = (own != Some(Self::default().coding.lambda))
                .then(|| {
                    details.largest_lambda(&Coder::new(&start.clone().normalised(), self.coding))
                })
                .flatten();
            self.coding.lambda = match (own, largest) {
                (Some(own), largest) => {
                    largest.map_or(own, |largest| own.min(OF_THE_LARGEST * largest))
                }
                (None, largest) => {
                    largest.map_or(self.coding.lambda, |largest| OF_AN_EVENT * largest)
                }
            };
        }
        Some((summary, details))
    }

    /// What a survey has chosen of them, for a log, unless they are those of photographs.
    pub fn chosen(&self) -> Option<String> {
        let (usual, lambda) = (Self::default(), self.coding.lambda);
        let hum = (!self.hum.is_empty())
            .then(|| format!("; hum {} goes to the lowpass part", self.hum_text()));
        let scales = self.channel_scales.as_ref().map(|all| match all.values() {
            [unit] => format!("; the values are in units of {unit:e}"),
            _ => "; the channels are balanced".into(),
        });
        ((lambda, self.highpass) != (usual.coding.lambda, usual.highpass)).then(|| {
            format!(
                "the data are coded with {LAMBDA} {lambda} and {HIGHPASS} {}{}{}",
                self.highpass,
                hum.unwrap_or_default(),
                scales.unwrap_or_default()
            )
        })
    }

    /// As in "at 50.0, 150.0 Hz", or with periods where no rate is known.
    pub fn hum_text(&self) -> String {
        let number = |&own: &f32| match self.reading.rate {
            Some(rate) => format!("{:.1}", f64::from(own) * rate),
            None => format!("{:.2}", own.recip()),
        };
        let numbers = self.hum.iter().map(number).collect::<Vec<_>>().join(", ");
        match self.reading.rate {
            Some(_) => format!("at {numbers} Hz"),
            None => format!("with a period of {numbers} values"),
        }
    }
}

/// The `scales`, made to bring data of these `ranges` up to about one if they would be tiny.
fn within_range(scales: Option<ChannelScales>, ranges: &[ValueRange]) -> Option<ChannelScales> {
    let own = scales.as_ref().map_or(vec![1.0; ranges.len()], |all| all.values().into());
    let span = ranges.iter().zip(&own).map(|(range, scale)| range.span / scale).fold(0.0, f32::max);
    if span == 0.0 || span > TINY {
        return scales;
    }
    let unit = span.log2().floor().exp2();
    own.iter().map(|scale| (scale * unit).max(1e-30)).collect::<Vec<_>>().try_into().ok()
}

impl RunSettings {
    /// Whether a new run has anything to take from its data.
    pub fn depend_on_data(&self) -> bool {
        self.model.still_open() != Open::default()
            || self.lambda_ratio.is_some()
            || self.balance_channels && self.model.channel_scales.is_none()
    }

    /// Takes that from a `stored` run instead, unless the `options` ask for something else.
    pub(crate) fn adapt_as(&mut self, stored: &Self, options: &TrainOptions) {
        let (own, theirs) = (&mut self.model, &stored.model);
        if options.lambda.is_none() {
            own.coding.lambda = theirs.coding.lambda;
            self.lambda_ratio = self.lambda_ratio.or(stored.lambda_ratio);
        }
        own.highpass = options.highpass.unwrap_or(theirs.highpass);
        own.coding.boundary = options.boundary.unwrap_or(theirs.coding.boundary);
        (own.hum, own.axes, own.open) = (theirs.hum.clone(), theirs.axes, Open::default());
        own.channel_names.clone_from(&theirs.channel_names);
        own.channel_scales =
            theirs.channel_scales.clone().filter(|_| self.filters == stored.filters);
        self.balance_channels |= stored.balance_channels;
    }

    /// Takes that from a `survey`, for a run with these `options` that would begin at `start`.
    pub fn adapt_to(
        &mut self,
        survey: Survey,
        options: &TrainOptions,
        start: &mut Dictionary,
    ) -> Result<Option<Summary>> {
        let has_channels = start.shape().channels() > 1;
        if self.balance_channels && !has_channels {
            tracing::warn!("{BALANCE_CHANNELS} does nothing, as the filters have one channel");
        }
        let freedom = Freedom {
            balances_each: self.balance_channels
                && has_channels
                && self.model.channel_scales.is_none(),
            balances_units: !self.filters.color,
            seeds: options.init.is_none() && self.filters.scales.is_none(),
            wants_events: self.filters.patterns,
        };
        let open = self.model.still_open();
        let found = self.model.follow(survey, start, freedom);
        self.balance_channels |= self.model.channel_scales.is_some();
        let is_scene = found.as_ref().is_none_or(|(summary, _)| summary.is_scene);
        if open.rest
            && !is_scene
            && !self.filters.patterns
            && options.outliers.is_none()
            && options.lag.is_none()
        {
            self.method.outliers = Outliers::Spare;
        }
        match self.lambda_ratio {
            Some(ratio) => self.take_ratio(ratio, found.as_ref(), start)?,
            // If all the others are like these, the run will fail and say why.
            None if found.is_none() && open.lambda && !self.filters.patterns => tracing::warn!(
                "{LAMBDA} stays at {}, since the data that it is taken from are flat or unusable",
                self.model.coding.lambda
            ),
            None if self.filters.patterns => {}
            None => self.model.chosen().into_iter().for_each(|text| tracing::info!("{text}")),
        }
        Ok(found.map(|(summary, _)| summary))
    }

    fn take_ratio(
        &mut self,
        ratio: f32,
        found: Option<&(Summary, Details)>,
        start: &Dictionary,
    ) -> Result<()> {
        let start = start.clone().normalised();
        let coder = Coder::new(&start, self.model.coding);
        let largest = found.and_then(|(summary, details)| match self.method.outliers {
            Outliers::Keep => details.largest_lambda(&coder),
            _ => details.largest_lambda_but_for_outliers(&coder, &summary.levels),
        });
        let flat = || {
            let advice = format!("check {DATA} with `ocdl inspect`");
            SettingError::new(
                LAMBDA_RATIO,
                format!("{LAMBDA_RATIO}: the images are flat or unusable; {advice}"),
            )
        };
        self.model.coding.lambda = ratio * largest.ok_or_else(flat)?;
        tracing::info!("{LAMBDA_RATIO} {ratio} gives {LAMBDA} {}", self.model.coding.lambda);
        Ok(())
    }
}
