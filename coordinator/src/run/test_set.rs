//! The images on which a run follows the functional.

use std::sync::atomic::AtomicBool;

use ndarray::Array3;
use ocdl_data::{Corpus, LoadError, Printable, Search};
use ocdl_math::{Coder, Coding, CodingError, Dictionary, Solver};
use ocdl_settings::flag::TEST;
use ocdl_settings::{Location, RunSettings, Selection, SettingError};

use crate::{RunError, RunPlan};

/// Test images stay in memory, and are coded while training waits.
const MAX_PIXELS: usize = 1 << 25;

pub(crate) struct TestSet {
    signals: Vec<Array3<f32>>,
    coding: Coding,
}

impl TestSet {
    pub async fn find(data: &Location, plan: &RunPlan) -> Result<Corpus, RunError> {
        let search = Search { selection: Selection::default(), ..plan.search.clone() };
        let corpus = Corpus::search(data, &search).await?;
        // A score over a part of them would pass for that of all.
        corpus
            .census
            .unreachable
            .first_key_value()
            .map_or(Ok(()), |(key, why)| Err(unusable(key, why)))?;
        Ok(corpus)
    }

    pub async fn load(
        corpus: Corpus,
        plan: &RunPlan,
        settings: &RunSettings,
    ) -> Result<Self, RunError> {
        let loader = corpus.loader(&plan.search);
        let (shape, mut signals, mut pixels) = (settings.shape(), Vec::new(), 0);
        for (index, key) in corpus.manifest.keys().enumerate() {
            let remove = |error| unusable(key, error);
            let image = loader.fetch(corpus.manifest.address(index), |_| 0).await;
            let raster = match image.and_then(|image| image.decode(|raster| raster)) {
                Ok(raster) => raster,
                Err(LoadError::Store(error)) => return Err(error.into()),
                Err(LoadError::Image { error, .. }) => return Err(remove(error)),
            };
            let (rows, columns) = raster.size();
            pixels += rows * columns * shape.channels().div_ceil(3);
            raster.check_fits(shape).map_err(remove)?;
            if pixels > MAX_PIXELS {
                return Err(SettingError::new(TEST,
                    format!(
                        "{TEST}: the test images exceed {MAX_PIXELS} pixels; use fewer, or `ocdl eval` afterwards"
                    )).into());
            }
            raster
                .notes_for(shape, settings.model.assumes_white())
                .for_each(|note| tracing::warn!("{}: {note}", Printable(key)));
            let mut high =
                settings.model.splitter(shape).split(raster.signal(shape.channels()).view()).high;
            settings.model.balance(&mut high);
            signals.push(high);
        }
        // Learning's solver may not suit coding to an accuracy.
        let mut coding = settings.model.coding;
        coding.solver = Solver::Auto;
        Ok(Self { signals, coding })
    }

    /// The sum of the functionals, as `ocdl eval` gives it.
    pub fn functional(&self, dictionary: &Dictionary, stop: &AtomicBool) -> Option<f64> {
        let coder = Coder::new(dictionary, self.coding).stopped_by(stop);
        let of = |signal: &Array3<f32>| Ok(coder.solve(signal.view())?.functional);
        let sum: Result<f64, CodingError> = self.signals.iter().map(of).sum();
        sum.inspect_err(|error| tracing::warn!("{TEST} was not scored: {error}")).ok()
    }
}

fn unusable(key: &str, why: impl std::fmt::Display) -> RunError {
    let text = format!("{TEST}: {key}: {why}; remove it from the test images");
    SettingError::new(TEST, Printable(text).to_string()).into()
}
