//! Reading the few regions from which a run takes its λ and the scales of its channels.

use futures::{StreamExt, stream};
use ocdl_math::{Shape, Survey, sample_regions};

use super::{Corpus, CorpusError, Search};
use crate::{ImageError, LoadError, Loader, Pool, Raster};

/// A survey takes about this many pixels in all, and no more values than this.
const PIXELS: usize = 1 << 21;
const MOST_VALUES: usize = 1 << 23;
const READS_AT_ONCE: usize = 8;

/// Which regions a survey takes.
#[derive(Clone, Copy, Debug)]
pub struct Surveying {
    /// That of the filters.
    pub shape: Shape,
    /// The highpass setting.
    pub mu: f32,
    /// The side of a region; 0 is the whole image. It shrinks if one region would take too much.
    pub side: usize,
}

impl Surveying {
    /// For filters of `shape`, after a highpass of `mu`, in regions of `side`.
    pub fn new(shape: Shape, mu: f32, side: usize) -> Self {
        Self { shape, mu, side }
    }

    /// The share of one `raster` among so many `images`. It is empty if the filters do not fit.
    pub fn of(self, raster: &Raster, images: usize) -> Survey {
        let (Self { shape, mu, side }, (rows, columns)) = (self, raster.size());
        let mut survey = Survey::new(shape);
        if raster.check_fits(shape).is_err() {
            return survey;
        }
        let pixels = PIXELS.min(MOST_VALUES / shape.channels()) / images.max(1);
        let longest = (pixels / rows.min(columns)).max(pixels.isqrt());
        let side = if side == 0 { longest } else { side.min(longest) };
        let side = side.max(2 * shape.height().max(shape.width()));
        let count = (pixels / (side.min(rows) * side.min(columns))).max(1);
        for region in sample_regions(raster.size(), side, count, 0) {
            let high = raster.split(region, shape.channels(), mu).high;
            survey.add(raster.region(region, shape.channels()).view(), high);
        }
        survey
    }
}

impl Corpus {
    /// Surveys up to 32 evenly spread images, of which those that are unusable or gone do not count.
    pub async fn survey(
        &self,
        search: &Search,
        surveying: Surveying,
    ) -> Result<Survey, CorpusError> {
        let loader = self.loader(search, Loader::default_memory());
        let keys: Vec<String> = self.manifest.spread().map(Into::into).collect();
        let (mut survey, images) = (Survey::new(surveying.shape), keys.len());
        let part_of = |key: String| {
            let loader = loader.clone();
            async move {
                let image = loader.fetch(&key, |_| 0).await?;
                Pool::current().run(move || image.decode(|all| surveying.of(&all, images))).await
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
