//! Reading the few regions from which a run takes its λ and the scales of its channels.

use futures::{StreamExt, stream};
use ocdl_math::{Survey, sample_regions};
use ocdl_settings::RunSettings;

use super::{Corpus, CorpusError, Search};
use crate::{ImageError, LoadError, Loader, Pool, Raster};

/// A survey takes about this many pixels in all, and no more values than this.
const PIXELS: usize = 1 << 21;
const MOST_VALUES: usize = 1 << 23;
const READS_AT_ONCE: usize = 8;

impl Raster {
    /// Its share of a survey of so many `images`, which is empty if the filters do not fit. Its regions
    /// are those of the run, unless one of them would take too much.
    pub fn survey(&self, settings: &RunSettings, images: usize) -> Survey {
        let (shape, side, (rows, columns)) =
            (settings.shape(), settings.sampling.region, self.size());
        let mut survey = Survey::new(shape);
        if self.check_fits(shape).is_err() {
            return survey;
        }
        let pixels = PIXELS.min(MOST_VALUES / shape.channels()) / images.max(1);
        let longest = (pixels / rows.min(columns)).max(pixels.isqrt());
        let side = if side == 0 { longest } else { side.min(longest) };
        let side = side.max(2 * shape.height().max(shape.width()));
        let count = (pixels / (side.min(rows) * side.min(columns))).max(1);
        for region in sample_regions(self.size(), side, count, 0) {
            let high = self.split(region, shape.channels(), settings.model.highpass).high;
            survey.add(self.region(region, shape.channels()).view(), high);
        }
        survey
    }
}

impl Corpus {
    /// Surveys up to 32 evenly spread images, of which those that are unusable or gone do not count.
    pub async fn survey(
        &self,
        search: &Search,
        settings: &RunSettings,
    ) -> Result<Survey, CorpusError> {
        let loader = self.loader(search, Loader::default_memory());
        let keys: Vec<String> = self.manifest.spread().map(Into::into).collect();
        let (mut survey, images) = (Survey::new(settings.shape()), keys.len());
        let part_of = |key: String| {
            let (loader, settings) = (loader.clone(), settings.clone());
            async move {
                let image = loader.fetch(&key, |_| 0).await?;
                Pool::current().run(move || image.decode(|all| all.survey(&settings, images))).await
            }
        };
        let mut parts = stream::iter(keys).map(part_of).buffered(READS_AT_ONCE);
        while let Some(part) = parts.next().await {
            match part {
                Ok(part) => survey.append(part),
                Err(LoadError::Store(error)) if !error.is_about_the_object() => {
                    return Err(error.into());
                }
                Err(error @ LoadError::Image { error: ImageError::OutOfMemory(_), .. }) => {
                    return Err(CorpusError::OutOfMemory(format!(
                        "while the data was surveyed: {error}"
                    )));
                }
                Err(_) => {}
            }
        }
        Ok(survey)
    }
}
