//! The few regions of an image from which a run takes its λ and the scales of its channels.

use ocdl_math::{Survey, sample_regions};
use ocdl_settings::RunSettings;

use super::Raster;

/// A survey takes about this many pixels in all, and no more values than this.
const PIXELS: usize = 1 << 21;
const MOST_VALUES: usize = 1 << 23;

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
