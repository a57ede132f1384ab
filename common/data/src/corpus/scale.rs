//! The scale of a corpus, as a coder sees it.

use std::sync::Arc;

use ocdl_math::{Coder, Coding, Dictionary, highpass, is_flat, sample_regions};

use super::{Corpus, Search};
use crate::{LoadError, Loader, Pool, Raster, StoreError};

impl Raster {
    /// Does for one image what [`Corpus::largest_useful_lambda`] does.
    fn largest_useful_lambda(
        &self,
        (dictionary, coding): (&Dictionary, Coding),
        mu: f32,
        (side, count): (usize, usize),
    ) -> Option<f32> {
        self.check_fits(dictionary.shape()).ok()?;
        let of_region = |region| {
            let pixels = self.region(region, dictionary.shape().channels());
            let high = highpass(pixels.view(), mu).high;
            let lambda = Coder::new(dictionary, coding).largest_useful_lambda(high.view()).ok()?;
            // What the highpass leaves of a flat image is rounding error.
            (mu == 0.0 || !is_flat(pixels.view())).then_some(lambda)
        };
        sample_regions(self.size(), side, count, 0)
            .into_iter()
            .filter_map(of_region)
            .reduce(f32::max)
    }
}

impl Corpus {
    /// The smallest λ that gives zero codes for up to 32 evenly spread images, after a highpass of
    /// `mu`. `regions` are the side and the number of those to take from each, as in
    /// [`sample_regions`]. It is `None` if all of the images are flat or unusable.
    pub async fn largest_useful_lambda(
        &self,
        search: &Search,
        (dictionary, coding): (Dictionary, Coding),
        mu: f32,
        regions: (usize, usize),
    ) -> Result<Option<f32>, StoreError> {
        let (dictionary, mut largest) = (Arc::new(dictionary), 0.0f32);
        let loader = self.loader(search, Loader::default_memory());
        for key in self.manifest.spread().collect::<Vec<_>>() {
            match loader.fetch(key, |_| 0).await {
                Ok(image) => {
                    let dictionary = dictionary.clone();
                    let measure = move |raster: Raster| {
                        raster.largest_useful_lambda((&dictionary, coding), mu, regions)
                    };
                    let found = Pool::current().run(move || image.decode(measure));
                    largest = largest.max(found.await.ok().flatten().unwrap_or(0.0));
                }
                Err(LoadError::Store(error)) if !error.is_about_the_object() => return Err(error),
                Err(_) => {}
            }
        }
        Ok((largest > 0.0).then_some(largest))
    }
}
