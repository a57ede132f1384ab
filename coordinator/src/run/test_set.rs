//! The images on which a run follows the functional.

use ndarray::Array3;
use ocdl_data::{Corpus, Credentials, LoadError, Loader, Location, Printable, Selection};
use ocdl_math::{Coder, Coding, Dictionary, Shape, highpass};

use crate::{RunError, Settings};

/// Test images stay in memory, and are coded while training waits.
const MAX_PIXELS: usize = 1 << 25;

pub(crate) struct TestSet {
    signals: Vec<Array3<f32>>,
    coding: Coding,
}

impl TestSet {
    pub async fn load(
        data: &Location,
        settings: &Settings,
        shape: Shape,
        credentials: Credentials,
    ) -> Result<Self, RunError> {
        let corpus = Corpus::open(data, &Selection::default(), credentials).await?;
        let loader = Loader::new(corpus.store, settings.reading, Loader::default_memory());
        let (mut signals, mut pixels) = (Vec::new(), 0);
        for key in corpus.manifest.keys() {
            let refuse = |reason: &dyn ToString| {
                RunError::Setting(format!("--test: {}: {}", Printable(key), reason.to_string()))
            };
            let raster = match loader.load(key).await {
                Ok(raster) => raster,
                Err(LoadError::Store(error)) => return Err(error.into()),
                Err(error) => {
                    return Err(refuse(&format!("{error}; remove it from the test images")));
                }
            };
            let (rows, columns) = raster.size();
            pixels += rows * columns;
            if rows < shape.height() || columns < shape.width() {
                return Err(refuse(&"smaller than a filter; remove it from the test images"));
            } else if pixels > MAX_PIXELS {
                return Err(refuse(&format!(
                    "the test images exceed {MAX_PIXELS} pixels; use fewer, or `ocdl eval` afterwards"
                )));
            }
            raster.notes().for_each(|note| tracing::warn!("{}: {note}", Printable(key)));
            signals.push(highpass(raster.signal(shape.channels()).view(), settings.highpass).high);
        }
        let mut coding = Coding::new(settings.lambda);
        coding.boundary = settings.boundary;
        Ok(Self { signals, coding })
    }

    /// The sum of the functionals, as `ocdl eval` gives it.
    pub fn functional(&self, dictionary: &Dictionary) -> Option<f64> {
        let coder = Coder::new(dictionary, self.coding);
        self.signals.iter().map(|signal| Some(coder.solve(signal.view()).ok()?.functional)).sum()
    }
}
