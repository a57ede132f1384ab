//! The regions of an image that a sample or a survey takes, and their parts.

use ocdl_math::{Region, Shape, Split, Splitter, Survey, is_flat, sample_regions};
use ocdl_settings::Sampling;

use super::Raster;

/// A survey takes about this many pixels in all, and no more values than this.
const PIXELS: usize = 1 << 21;
const MOST_VALUES: usize = 1 << 23;
/// So many pixels mostly show that a region varies.
const GLANCE: usize = 32;

impl Raster {
    /// A part of it in so many `channels`, split as the pixels around it suggest.
    pub fn split(&self, region: Region, channels: usize, splitter: &Splitter) -> Split {
        let ((rows, columns), margin) = (self.size(), splitter.margin(self.size().0));
        let (top, left) = (region.top.saturating_sub(margin), region.left.saturating_sub(margin));
        let bottom = rows.min(region.top + region.height + margin);
        let right = columns.min(region.left + region.width + margin);
        let context = Region { top, left, height: bottom - top, width: right - left };
        let inner = Region { top: region.top - top, left: region.left - left, ..region };
        let values = self.region(context, channels);
        let mut split = splitter.split_region(values.view(), inner);
        // What the highpass leaves of a flat region is rounding error, which no λ should code.
        if splitter.mu > 0.0 && is_flat(values.view()) {
            split.high *= 0.0;
        }
        split
    }

    /// Like [`sample_regions`], but flat ones are taken only if there are no others.
    pub fn varying_regions(&self, side: usize, count: usize, seed: u64) -> Vec<Region> {
        let is_flat = |region| is_flat(self.region(region, self.channels()).view());
        let varies = |&region: &Region| {
            !is_flat(Region { height: 1, width: region.width.min(GLANCE), ..region })
                || !is_flat(region)
        };
        let usual = sample_regions(self.size(), side, count, seed);
        if usual.iter().all(varies) {
            return usual;
        }
        let mut all = sample_regions(self.size(), side, usize::MAX, seed);
        fastrand::Rng::with_seed(seed).shuffle(&mut all);
        let others: Vec<_> = all.into_iter().filter(varies).take(count).collect();
        if others.is_empty() { usual } else { others }
    }

    /// Its share of a survey of so many `images`, which is empty if filters of `shape` do not fit.
    pub fn survey(&self, shape: Shape, images: usize) -> Survey {
        let (mut survey, (rows, columns)) = (Survey::new(shape), self.size());
        if self.check_fits(shape).is_err() {
            return survey;
        }
        let pixels = PIXELS.min(MOST_VALUES / shape.channels()) / images.max(1);
        let longest = (pixels / rows.min(columns)).max(pixels.isqrt());
        let side = Sampling::usual_region(rows == 1, shape.width()).min(longest);
        let side = side.max(2 * shape.height().max(shape.width()));
        let count = (pixels / (side.min(rows) * side.min(columns))).max(1);
        // An image that the budget holds is taken up to its far edges.
        let regions = match rows * columns <= pixels {
            true => tiles((rows, columns), side),
            false => self.varying_regions(side, count, 0),
        };
        regions.into_iter().for_each(|region| {
            survey.add(self.region(region, shape.channels()), |c| self.offset(c))
        });
        survey
    }
}

/// Regions of at least this `side`, which cover an image.
fn tiles((rows, columns): (usize, usize), side: usize) -> Vec<Region> {
    let parts = |len: usize| {
        let count = (len / side).max(1);
        (0..count).map(move |index| (index * len / count, (index + 1) * len / count))
    };
    let across = |(top, bottom): (usize, usize)| {
        parts(columns).map(move |(left, right)| Region {
            top,
            left,
            height: bottom - top,
            width: right - left,
        })
    };
    parts(rows).flat_map(across).collect()
}
