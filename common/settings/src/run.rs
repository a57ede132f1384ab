//! The settings that decide a run's dictionary: their one resolution, and their one check.

use std::collections::{BTreeMap, BTreeSet};

use ocdl_math::{
    Coding, Dictionary, Effort, Method, PatternTrainer, Shape, Splitter, StatisticsKind, Trainer,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::check::{Result, SettingError, require};
use crate::flag::{
    AXES, Flag, INIT, LAG, LAMBDA_RATIO, NONNEGATIVE, PATTERNS, RATE, STATISTICS, ZERO_MEAN,
};
use crate::units::FilterSize;
use crate::{
    Filters, Layout, ModelSettings, Nature, Rate, Reading, Sampling, Source, TrainOptions,
};

const MAX_LAG: usize = 64;

/// Everything that the dictionary depends on, but for the number of samples. Each is stored under
/// the name of its option, and one that is added needs a `serde(default)` that turns it off.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSettings {
    /// The data.
    #[serde(flatten)]
    pub source: Source,
    /// The dictionary's shape.
    #[serde(flatten)]
    pub filters: Filters,
    /// Those that stay with the dictionary.
    #[serde(flatten)]
    pub model: ModelSettings,
    /// The share of the largest useful λ that gave the model's own, if one did.
    pub lambda_ratio: Option<f32>,
    /// Whether the channels are brought to one scale.
    #[serde(default)]
    pub balance_channels: bool,
    /// How the dictionary is updated.
    #[serde(flatten)]
    pub method: Method,
    /// What it is updated from.
    #[serde(flatten)]
    pub sampling: Sampling,
}

impl TrainOptions {
    /// The checked settings for data of this `nature`. An option that is left out is that of the
    /// initial model, or suits the data, or has its default.
    ///
    /// A `stored` run supplies only what is ocdl's to choose: the schedule, the statistics, the
    /// rule for outliers, and whatever it took from its data. Any other
    /// [difference](RunSettings::difference_from) stands, since the caller would otherwise get what
    /// was not asked for.
    pub fn resolve(
        &self,
        source: Source,
        reading: Reading,
        nature: &Nature,
        stored: Option<&RunSettings>,
    ) -> Result<RunSettings> {
        self.check()?;
        let reading = self.reading(reading, nature, stored.map(|stored| stored.model.reading))?;
        let filters = Filters::resolve(self, nature, reading.rate)?;
        let signals = format_args!("is for signals; if these are some, name their {AXES}");
        require(reading.rate.is_none() || filters.size[0] == 1, RATE, signals)?;
        let inherited = self.init.as_ref().and_then(|init| init.settings.axes);
        let mut model = ModelSettings::resolve(
            self,
            reading,
            &filters,
            source.layout.axes.or(inherited).or(nature.axes),
        )?;
        if model.channel_names.is_empty() {
            model.channel_names.clone_from(&nature.channel_names);
        }
        let mut settings = RunSettings {
            source,
            lambda_ratio: self.lambda_ratio,
            balance_channels: self.balance_channels || model.channel_scales.is_some(),
            method: self.method(stored.filter(|_| !self.patterns).map(|stored| stored.method)),
            sampling: Sampling::resolve(self, &filters),
            filters,
            model,
        };
        stored.into_iter().for_each(|stored| settings.adapt_as(stored, self));
        self.init
            .iter()
            .try_for_each(|init| settings.filters.check_init(init.dictionary.shape()))?;
        settings.check().map(|()| settings)
    }

    /// A run's rate is the one that is given, or that most of its files state.
    fn reading(&self, given: Reading, nature: &Nature, stored: Option<Reading>) -> Result<Reading> {
        let plain = self.plain || stored.unwrap_or(given).plain;
        let is_needed = !plain || matches!(self.filter_size, Some(FilterSize::Time(_)));
        let stated = nature.rate.filter(|_| is_needed).map(Rate::hertz);
        if let Some(why) = stated.and_then(|rate| given.objection_to(rate)) {
            let flag = if self.init.is_some() { INIT } else { RATE };
            return Err(SettingError::new(flag, format!("{flag}: the files have {why}")));
        }
        let rate = given.rate.or(stored.and_then(|stored| stored.rate)).or(stated);
        Ok(Reading { plain, rate, ..given })
    }

    fn method(&self, stored: Option<Method>) -> Method {
        let own = self.lag.map(Method::narrow).or(stored).unwrap_or_default();
        Method {
            statistics: self.statistics.unwrap_or(stored.unwrap_or(own).statistics),
            outliers: self.outliers.unwrap_or(stored.unwrap_or(own).outliers),
            forget: self.forget.unwrap_or(Method::default().forget),
            ..own
        }
    }
}

impl RunSettings {
    /// Those in the contents of a `run.json`.
    pub fn of_record(file: &[u8]) -> serde_json::Result<Self> {
        #[derive(Deserialize)]
        struct Record {
            settings: RunSettings,
        }
        serde_json::from_slice(file).map(|Record { settings }| settings)
    }

    /// Refuses them unless they work together. Those that were deserialised need this.
    pub fn check(&self) -> Result<()> {
        let Self { filters, model, lambda_ratio, method, sampling, .. } = self;
        let shape = filters.shape()?;
        method.statistics.len_for(shape).map_err(|error| {
            let remedy = format!("use {STATISTICS} diagonal, or fewer or smaller filters");
            filters.too_large(format!("{error}; {remedy}"))
        })?;
        filters.check(shape)?;
        model.check(shape)?;
        sampling.check(filters)?;
        let is_share = lambda_ratio.is_none_or(|ratio| ratio > 0.0 && ratio < 1.0);
        require(is_share, LAMBDA_RATIO, "must be between 0 and 1")?;
        let is_usual = method.is_wide() && method.statistics == StatisticsKind::Diagonal;
        require(
            is_usual || !filters.patterns,
            PATTERNS,
            "needs wide steps on diagonal statistics",
        )?;
        require(method.lag <= MAX_LAG, LAG, format_args!("must be at most {MAX_LAG}"))?;
        require(method.lag == 0 || !method.is_wide(), LAG, "is for narrow steps")
    }

    /// That of the dictionary. Like [`RunSettings::trainer`], it panics unless they pass their
    /// check.
    pub fn shape(&self) -> Shape {
        self.filters.shape().expect("the settings have been checked")
    }

    /// How the arrays of its data are read.
    pub fn layout(&self) -> Layout {
        self.model.layout(self.source.layout.clone(), self.shape())
    }

    /// Those that stay with its dictionary.
    pub fn of_model(&self) -> ModelSettings {
        let mut model = self.model.clone();
        model.axes = model.axes.or(self.source.layout.axes);
        model
    }

    /// What divides samples into their two parts.
    pub fn splitter(&self) -> Splitter {
        Splitter { keeps_baseline: self.filters.patterns, ..self.model.splitter(self.shape()) }
    }

    /// How samples are coded.
    pub fn coding_of_samples(&self) -> Coding {
        let mut coding = self.model.coding;
        coding.effort = Effort::Learning;
        coding
    }

    /// A trainer that starts from `initial`.
    pub fn trainer(&self, initial: Dictionary) -> Trainer {
        let trainer = Trainer::with(initial, self.filters.constraint, self.method);
        self.filters.restrict(trainer).expect("the settings have been checked")
    }

    /// One for patterns.
    pub fn pattern_trainer(&self) -> PatternTrainer {
        let trainer = PatternTrainer::new(self.shape(), self.method.forget);
        self.filters.restrict_patterns(trainer).expect("the settings have been checked")
    }

    /// The value of each as text, by the name of its option. One that is off may be left out.
    pub fn listed(&self) -> BTreeMap<String, String> {
        // Going through text keeps 0.1 from becoming 0.10000000149.
        let fields: BTreeMap<String, Value> = serde_json::to_string(self)
            .and_then(|text| serde_json::from_str(&text))
            .unwrap_or_default();
        let entry = |(field, value): (String, Value)| {
            let name = match field.as_str() {
                "schedule" | "signals" | "channel_scales" | "hum" | "model_axes"
                | "channel_names" => return None,
                "constraint" => format!("{ZERO_MEAN}, {NONNEGATIVE}"),
                _ => Flag(&field).to_string(),
            };
            let text = match value {
                _ if field == "filter_size" => format!("{}x{}", value[0], value[1]),
                _ if field == "lag" && self.method.is_wide() => "auto".into(),
                Value::String(text) => text,
                Value::Null => "none".into(),
                Value::Array(items) if items.is_empty() => "none".into(),
                other => other.to_string(),
            };
            Some((name, text))
        };
        fields.into_iter().filter_map(entry).collect()
    }

    /// How they differ from the `stored` settings, if they do.
    pub fn difference_from(&self, stored: &Self) -> Option<String> {
        let lists = [stored.listed(), self.listed()];
        let names: BTreeSet<_> = lists.iter().flat_map(BTreeMap::keys).collect();
        let change = |name: &String| {
            let [was, is] = lists.each_ref().map(|list| list.get(name).map_or("none", |text| text));
            (was != is).then(|| format!("{name} was {was} and is now {is}"))
        };
        names.into_iter().filter_map(change).reduce(|all, next| format!("{all}, {next}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_that_only_one_side_lists_is_the_only_difference() {
        let (source, nature) =
            (Source::from("/".parse::<crate::Location>().unwrap()), Nature::default());
        let plain =
            TrainOptions::default().resolve(source, Reading::default(), &nature, None).unwrap();
        let mut other = plain.clone();
        other.model.coding.mu = 0.5;
        assert_eq!(other.difference_from(&plain).unwrap(), "--mu was none and is now 0.5");
        assert_eq!(plain.difference_from(&other).unwrap(), "--mu was 0.5 and is now none");
        assert_eq!(plain.difference_from(&plain), None);
    }
}
