//! The scale of a corpus, as a coder sees it.

use std::sync::Arc;

use ocdl_math::{Coder, Coding, Dictionary, highpass, sample_regions};

use super::{Corpus, Search};
use crate::{LoadError, Loader, Pool, Raster, StoreError};

/// What the highpass leaves of a flat image is rounding error, at about this share of its values.
const ROUNDING: f32 = 1e-5;

impl Corpus {
    /// The smallest λ that gives zero codes for up to 32 evenly spread images, after a highpass of
    /// `mu`. `regions` are the side and the number of those to take from each, as in
    /// [`sample_regions`]. It is `None` if all of the images are flat or unusable.
    pub async fn largest_useful_lambda(
        &self,
        search: &Search,
        (dictionary, coding): (Dictionary, Coding),
        mu: f32,
        (side, count): (usize, usize),
    ) -> Result<Option<f32>, StoreError> {
        let (shape, mut largest) = (dictionary.shape(), 0.0f32);
        let measure = Arc::new(move |raster: Raster| {
            raster.check_fits(shape).ok()?;
            let of_region = |region| {
                let pixels = raster.region(region, shape.channels());
                let high = highpass(pixels.view(), mu).high;
                let lambda =
                    Coder::new(&dictionary, coding).largest_useful_lambda(high.view()).ok()?;
                (lambda > ROUNDING * pixels.fold(0.0, |peak, v| v.abs().max(peak)))
                    .then_some(lambda)
            };
            sample_regions(raster.size(), side, count, 0)
                .into_iter()
                .filter_map(of_region)
                .reduce(f32::max)
        });
        let loader = self.loader(search, Loader::default_memory());
        for key in self.manifest.spread().collect::<Vec<_>>() {
            match loader.fetch(key, |_| 0).await {
                Ok(image) => {
                    let measure = measure.clone();
                    let found = Pool::current().run(move || image.decode(|raster| measure(raster)));
                    largest = largest.max(found.await.ok().flatten().unwrap_or(0.0));
                }
                Err(LoadError::Store(error)) if !error.is_about_the_object() => return Err(error),
                Err(_) => {}
            }
        }
        Ok((largest > 0.0).then_some(largest))
    }
}
