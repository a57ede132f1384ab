//! Dividing data into the part that is coded, and all that has no occurrences.

use std::f32::consts::PI;

use ndarray::{Array3, ArrayView3, Axis, azip, s};

use super::highpass::{Split, highpass_margin, highpass_region, wide_margin};
use super::{flat, tone};
use crate::Region;

/// A picture whose values all lie within this share of their size is filtered without its offset.
const MOSTLY_OFFSET: f32 = 1.0 / 64.0;

/// What goes to the lowpass part.
#[derive(Clone, Debug, PartialEq)]
pub struct Splitter {
    /// The strength of the smoothing. With zero, the lowpass part is zero.
    pub mu: f32,
    /// The frequencies of steady tones in a signal, in cycles for each value.
    pub hum: Vec<f32>,
    /// The width of the filters, beside which such a tone changes slowly.
    pub filter_width: usize,
    /// Whether it is SPORCO's highpass and nothing else. Otherwise a picture's margin grows with μ,
    /// and the gaps of a signal go to the lowpass part.
    pub is_plain: bool,
    /// Whether the lowpass part is the hum alone, and gaps are missing from the other. That suits a
    /// [`Finder`](crate::Finder), which takes a baseline of its own.
    pub keeps_baseline: bool,
}

impl Splitter {
    /// SPORCO's highpass.
    pub fn plain(mu: f32) -> Self {
        Self { mu, hum: Vec::new(), filter_width: 1, is_plain: true, keeps_baseline: false }
    }

    /// How many values it uses on each side of a region, in an image of `rows`.
    pub fn margin(&self, rows: usize) -> usize {
        match rows {
            1 => {
                let for_hum = self.hum.iter().map(|&own| tone::reach(own, self.filter_width));
                for_hum.fold(highpass_margin(1, self.mu), usize::max)
            }
            _ if self.is_plain => highpass_margin(rows, self.mu),
            _ => wide_margin(self.mu),
        }
    }

    /// Splits a whole image.
    pub fn split(&self, image: ArrayView3<'_, f32>) -> Split {
        self.split_region(image, Region::whole((image.dim().0, image.dim().1)))
    }

    /// Splits a region of `image`, using the real values around it where there are any.
    ///
    /// # Panics
    ///
    /// If `region` does not lie inside the image.
    pub fn split_region(&self, image: ArrayView3<'_, f32>, region: Region) -> Split {
        let rows = image.dim().0;
        if self.keeps_baseline && (self.is_plain || rows > 1) {
            highpass_region(image, region, 0.0, 0)
        } else if self.keeps_baseline {
            self.split_signal(image, region)
        } else if self.is_plain || self.mu == 0.0 || image.is_empty() {
            highpass_region(image, region, self.mu, highpass_margin(rows, self.mu))
        } else if rows == 1 {
            self.split_signal(image, region)
        } else {
            self.split_picture(image, region)
        }
    }

    fn split_picture(&self, image: ArrayView3<'_, f32>, region: Region) -> Split {
        let offsets = image.slice(s![0, 0, ..]);
        let is_near = |(value, offset): (&f32, &f32)| {
            value.is_nan() || (value - offset).abs() < MOSTLY_OFFSET * offset.abs()
        };
        if !image.iter().zip(offsets.iter().cycle()).all(is_near) {
            return highpass_region(image, region, self.mu, wide_margin(self.mu));
        }
        // The rounding errors of the FFT grow with the offset.
        let centred = &image - &offsets;
        let Split { low, high } =
            highpass_region(centred.view(), region, self.mu, wide_margin(self.mu));
        Split { low: low + offsets, high }
    }

    fn split_signal(&self, image: ArrayView3<'_, f32>, region: Region) -> Split {
        let (margin, mu) =
            (highpass_margin(1, self.mu), if self.keeps_baseline { 0.0 } else { self.mu });
        let lines = image.index_axis(Axis(0), 0).reversed_axes();
        let may_have_gaps = flat::may_have_runs(image);
        let gaps = lines.outer_iter().enumerate().filter(|(c, _)| may_have_gaps[*c]).flat_map(
            |(channel, line)| {
                flat::gaps(line, self.filter_width).into_iter().map(move |gap| s![0, gap, channel])
            },
        );
        let gaps: Vec<_> = gaps.collect();
        if gaps.is_empty() && self.hum.is_empty() {
            return highpass_region(image, region, mu, margin);
        }
        let mut known = image.to_owned();
        gaps.iter().for_each(|gap| known.slice_mut(gap).fill(f32::NAN));
        let whole = Region::whole((1, image.dim().1));
        let mut split = highpass_region(
            known.view(),
            whole,
            if self.hum.is_empty() { mu } else { self.mu },
            margin,
        );
        if !self.hum.is_empty() {
            // The highpass would bend the tones at the ends and the gaps, so it sees the rest
            // again.
            let tones = self.tones(image, split.high);
            split = highpass_region((known - &tones).view(), whole, mu, margin);
            split.low += &tones;
        }
        for gap in &gaps {
            split.low.slice_mut(gap).assign(&image.slice(gap));
            split.high.slice_mut(gap).fill(if self.keeps_baseline { f32::NAN } else { 0.0 });
        }
        let part = |all: Array3<f32>| match region == whole {
            true => all,
            false => all.slice(s![.., region.left..region.left + region.width, ..]).to_owned(),
        };
        Split { low: part(split.low), high: part(split.high) }
    }

    /// The hum of `image`, from its `high` part. Where it is flat, it has none.
    fn tones(&self, image: ArrayView3<'_, f32>, high: Array3<f32>) -> Array3<f32> {
        let mut tones = Array3::zeros(image.dim());
        for line in (0..image.dim().2).map(|channel| s![0, .., channel]) {
            let (mut rest, flats) = (high.slice(line).to_vec(), flat::runs(image.slice(line)));
            flats.iter().for_each(|run| rest[run.clone()].fill(f32::NAN));
            let mut sum = tones.slice_mut(line);
            for &frequency in &self.hum {
                let tone = tone::tone(&rest, frequency, self.filter_width);
                let gain = 1.0 + (4.0 * self.mu * (PI * frequency).sin().powi(2)).recip();
                azip!((sum in &mut sum, rest in &mut rest, tone in &tone) {
                    (*sum, *rest) = (*sum + gain * tone, *rest - tone);
                });
            }
            flats.into_iter().for_each(|run| sum.slice_mut(s![run]).fill(0.0));
        }
        tones
    }
}
