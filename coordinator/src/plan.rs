//! What one invocation asks of a run.

use std::time::Duration;

use ocdl_data::Search;
use ocdl_settings::{Location, Nature, RunSettings, SettingError, Source, TrainOptions};

/// The options of a run, and the circumstances in which this invocation follows them.
#[derive(Clone)]
pub struct RunPlan {
    /// What was asked for.
    pub options: TrainOptions,
    /// Where the data is.
    pub data: Location,
    /// How to find its images, and how to reach any store.
    pub search: Search,
    /// The run folder.
    pub out: Location,
    /// Whether the files are stamped, so that a later invocation sees if they change.
    pub stamps_files: bool,
    /// The version and the kind of machine that this invocation codes with.
    pub build: String,
    /// Whether workers may have other kinds, which gives up the promise of the same bytes.
    pub allow_mixed_builds: bool,
    /// How long a worker may be silent before its tasks go to others; `None` is for ever.
    pub lease: Option<Duration>,
    /// How long to go on with no worker connected; `None` is for ever.
    pub wait_for_workers: Option<Duration>,
}

impl RunPlan {
    /// Makes it read images as the workers of a run with these `settings` do.
    pub(crate) fn read_as(&mut self, settings: &RunSettings) {
        (self.search.reading, self.search.layout) = (settings.model.reading, settings.layout());
    }

    /// The settings for data of this `nature`, beside any that the folder has `stored`.
    pub(crate) fn settings(
        &self,
        nature: &Nature,
        stored: Option<&RunSettings>,
    ) -> Result<RunSettings, SettingError> {
        let Search { selection, mut layout, reading, .. } = self.search.clone();
        (layout.expected, layout.channel_names) = Default::default();
        let source = Source { data: self.data.clone(), selection, layout };
        self.options.resolve(source, reading, nature, stored)
    }
}

#[cfg(test)]
pub(crate) fn default_settings() -> RunSettings {
    let data: Location = "s3://bucket/images".parse().unwrap();
    let resolved =
        TrainOptions::default().resolve(data.into(), Default::default(), &Nature::default(), None);
    let mut settings = resolved.unwrap();
    settings.model.open = Default::default();
    settings
}
