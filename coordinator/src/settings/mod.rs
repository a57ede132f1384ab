//! The settings that decide a run's dictionary, in groups that are passed on whole. They are stored
//! with the run, each under the name of its option, and cannot change.

mod adapt;
mod check;
mod listing;
mod sampling;

use std::time::Duration;

use ocdl_data::{Credentials, Layout, Location, Nature, Reading, Search, Selection};
use ocdl_math::{ChannelScales, Coding, Constraints, Dictionary, Method, Scales, Shape, Trainer};
use ocdl_proto::{Brief, Job};
use serde::{Deserialize, Serialize};

pub use self::sampling::{BatchSize, Sampling};

/// Everything that the dictionary depends on, but for the number of samples. Nothing is left open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSettings {
    /// The data.
    #[serde(flatten)]
    pub source: Source,
    /// The dictionary's shape.
    #[serde(flatten)]
    pub filters: Filters,
    /// The coding problem.
    #[serde(flatten)]
    pub coding: Coding,
    /// The share of the largest useful λ that gave the coding's own, if one did.
    pub lambda_ratio: Option<f32>,
    /// Whether λ is still to be taken from the data, as suits signals.
    #[serde(skip)]
    pub lambda_from_data: bool,
    /// Whether the channels are brought to one scale.
    #[serde(default)]
    pub balance_channels: bool,
    /// What they are then divided by. A new run takes these from its data unless it is given some.
    #[serde(default)]
    pub channel_scales: Option<ChannelScales>,
    /// The highpass setting μ; 0 is off.
    pub highpass: f32,
    /// How the dictionary is updated.
    #[serde(flatten)]
    pub method: Method,
    /// What it is updated from.
    #[serde(flatten)]
    pub sampling: Sampling,
}

/// A corpus, and how it is read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// Where it is.
    pub data: Location,
    /// Which of its files count.
    #[serde(flatten)]
    pub selection: Selection,
    /// How files become values.
    #[serde(flatten)]
    pub reading: Reading,
    /// What the axes of arrays are.
    #[serde(flatten)]
    pub layout: Layout,
}

/// The shape of a dictionary, and what its filters must satisfy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Filters {
    /// Their number.
    #[serde(rename = "filters")]
    pub count: usize,
    /// Their height and width.
    #[serde(rename = "filter_size")]
    pub size: [usize; 2],
    /// Their sizes, if they differ. `count` and `size` must be their number and the largest.
    pub scales: Option<Scales>,
    /// Whether they have three channels.
    pub color: bool,
    /// Their channels, in place of `color`.
    pub channels: Option<usize>,
    /// Whether they have one row because the data are signals.
    #[serde(default)]
    pub signals: bool,
    /// What they must satisfy.
    pub constraint: Constraints,
    /// The checksum of the first dictionary, if one was given.
    pub init: Option<String>,
}

impl Default for Filters {
    fn default() -> Self {
        let (scales, color, channels, signals, constraint, init) = Default::default();
        Self { count: 32, size: [8; 2], scales, color, channels, signals, constraint, init }
    }
}

impl Filters {
    /// What the data of a run with these filters was found to be.
    pub(crate) fn nature(&self) -> Nature {
        let mut nature = Nature::default();
        (nature.is_signal, nature.bands) = (self.signals, self.channels);
        nature
    }

    pub(crate) fn scaled(&self, trainer: Trainer) -> Option<Trainer> {
        self.scales.iter().try_fold(trainer, Trainer::with_scales)
    }
}

impl Source {
    /// All files of `data`, read as they are by default.
    pub fn new(data: Location) -> Self {
        let (selection, reading, layout) = Default::default();
        Self { data, selection, reading, layout }
    }

    /// How to find its images.
    pub fn search(&self, credentials: Credentials) -> Search {
        let mut search = Search::default();
        (search.selection, search.layout) = (self.selection.clone(), self.layout.clone());
        (search.reading, search.credentials) = (self.reading, credentials);
        search
    }
}

impl RunSettings {
    /// The highpass that suits photographs.
    pub const HIGHPASS: f32 = 5.0;

    /// The strongest highpass.
    pub const MAX_HIGHPASS: f32 = 1e6;

    /// The highpass that keeps the waves which fill a filter of this `length`.
    pub fn highpass_for_signals(length: usize) -> f32 {
        (length as f32).powi(2).min(Self::MAX_HIGHPASS)
    }

    /// The defaults for pictures.
    pub fn new(source: Source) -> Self {
        let (filters, coding, lambda_ratio, method, sampling) = Default::default();
        Self {
            source,
            filters,
            coding,
            lambda_ratio,
            lambda_from_data: false,
            balance_channels: false,
            channel_scales: None,
            highpass: Self::HIGHPASS,
            method,
            sampling,
        }
    }

    /// What a worker needs to code samples for a dictionary of `shape`.
    pub fn brief(&self, shape: Shape) -> Brief {
        let Self { source, coding, sampling, .. } = self;
        let mut brief = Brief::from(Job {
            data: source.data.clone(),
            reading: source.reading,
            shape,
            lambda: coding.lambda,
            highpass: self.highpass,
            solver: coding.solver,
            boundary: coding.boundary,
            region: sampling.region,
            regions_per_image: sampling.regions_per_image,
            heartbeat: Duration::from_secs(1),
        });
        (brief.statistics, brief.layout) = (self.method.statistics, source.layout.clone());
        (brief.outliers, brief.channel_scales) =
            (self.method.outliers, self.channel_scales.clone());
        brief.with_coding(*coding)
    }

    /// A trainer that starts from `initial`.
    ///
    /// # Panics
    ///
    /// Unless [`RunSettings::check`] has passed.
    pub fn trainer(&self, initial: Dictionary) -> Trainer {
        let trainer = Trainer::with(initial, self.filters.constraint, self.method);
        self.filters.scaled(trainer).expect("the settings have been checked")
    }
}
