//! Decoded pixels in their stored type and orientation.
//!
//! Training uses a few regions of a large photograph, so scaling, colour conversion and rotation
//! happen only for the pixels that are asked for.

use std::iter::repeat_n;

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView3, Axis, arr1, s};
use ocdl_math::{Region, Shape};
use ocdl_settings::flag::{AXES, CHANNELS, COLOR, FILTER_SIZE};
use ocdl_settings::{Axes, Rate, Reading};

use super::{Decoded, GREY, Note, Range, Samples, Turns, scale, with_samples};
use crate::ImageError;
use crate::reading::{undecodable, unsuitable};

/// An array that is this many times as long as it is wide looks more like a recording.
const STRIP: usize = 10;
/// So many pixels are looked through at a time.
const STRETCH: usize = 1 << 14;
/// Values lie below this size. Counts of 32 bits in their own units may reach the next.
const LARGEST: f32 = 1e9;
const LARGEST_COUNT: f32 = 4.3e9;

/// A decoded image.
pub struct Raster {
    pub(crate) decoded: Decoded,
    /// The stored values of 0 and 1.
    pub(crate) black: f32,
    pub(crate) white: f32,
    scale_note: Option<Note>,
}

impl Raster {
    pub(crate) fn new(mut decoded: Decoded, reading: Reading) -> Result<Self, ImageError> {
        let (rows, columns, step) = decoded.size;
        let len = with_samples!(&decoded.samples, values => values.len());
        if len != rows * columns * step || !(decoded.are_bands || (1..=4).contains(&step)) {
            return Err(undecodable("its pixels do not match its header"));
        }
        let white_level = reading.white_level.filter(|_| !decoded.is_audio);
        let ((black, white), is_signal) =
            (scale::ends(&mut decoded, white_level, reading.plain)?, decoded.is_signal());
        let is_wide = decoded.range.is_wider_than_a_byte();
        let has_range = decoded.range != Range::Float || white_level.is_some();
        let are_counts = decoded.range != Range::Float || !decoded.offsets.is_empty();
        let largest = if are_counts { LARGEST_COUNT } else { LARGEST };
        let mut raster = Self { decoded, black, white, scale_note: None };
        let levels = || {
            let alpha_every = raster.has_alpha().then_some(step);
            with_samples!(&raster.decoded.samples, values => levels(values, alpha_every, white - black))
        };
        raster.scale_note = match is_wide.then(levels) {
            Some((peak, _)) if peak >= largest => return Err(ImageError::NotFinite),
            // A signal has no white.
            _ if is_signal => None,
            Some((8.0.., _)) => Some(Note::Bright),
            // A few hot pixels do not make an image bright.
            Some((f32::MIN_POSITIVE.., lit)) if has_range && lit <= len / 1000 => Some(Note::Dim),
            _ => None,
        };
        Ok(raster)
    }

    /// An image of computed `values`, in rows, columns and channels, of which white is 1.
    pub fn of_values(values: Array3<f32>) -> Self {
        // An array that is a part of its allocation, or is out of order, cannot just hand that
        // over.
        let (size, is_in_order) = (values.dim(), values.is_standard_layout());
        let values = if is_in_order { values } else { values.as_standard_layout().into_owned() };
        let (len, (mut values, start)) = (values.len(), values.into_raw_vec_and_offset());
        values.drain(..start.unwrap_or(0));
        values.truncate(len);
        let samples = Samples::F32(values);
        let are_bands = !matches!(size.2, 1 | 3);
        let decoded = Decoded { are_bands, ..Decoded::new(size, samples, Range::Float) };
        Self { decoded, black: 0.0, white: 1.0, scale_note: None }
    }

    /// Rows and columns, with the orientation applied.
    pub fn size(&self) -> (usize, usize) {
        let (rows, columns, _) = self.decoded.size;
        Turns::of(self.decoded.orientation).size((rows, columns))
    }

    /// 1 for grey, 3 for colour, or the number of bands. Alpha is not counted.
    pub fn channels(&self) -> usize {
        self.decoded.size.2 - usize::from(self.has_alpha())
    }

    /// The same, as filters of so many `channels` see it. To those that have none for it, a last
    /// band that the file labels as alpha is alpha.
    pub fn channels_for(&self, channels: usize) -> usize {
        self.decoded.size.2 - usize::from(self.has_alpha_for(channels))
    }

    fn has_alpha(&self) -> bool {
        !self.decoded.are_bands && self.decoded.size.2.is_multiple_of(2)
    }

    fn has_alpha_for(&self, channels: usize) -> bool {
        self.has_alpha() || self.decoded.last_may_be_alpha && channels + 1 == self.decoded.size.2
    }

    /// Whether its channels are measurements of their own, rather than grey or RGB.
    pub fn has_bands(&self) -> bool {
        self.decoded.are_bands
    }

    /// The frames in a second, if it is a recording that states them.
    pub fn sample_rate(&self) -> Option<Rate> {
        self.decoded.sample_rate
    }

    /// Those that its file gives its channels, if any.
    pub fn channel_names(&self) -> &[String] {
        &self.decoded.channel_names
    }

    /// What the user should be told about this image.
    pub fn notes(&self) -> impl Iterator<Item = Note> + use<> {
        let (rows, columns) = self.size();
        let (width, length) = (rows.min(columns), rows.max(columns));
        let is_strip = self.decoded.axes == Some((Axes::GREY, false))
            && (2..=Shape::MAX_CHANNELS).contains(&width)
            && length >= STRIP * width;
        let pages = self.decoded.more_pages.then_some(Note::MorePages);
        [pages, is_strip.then_some(Note::Strip), self.decoded.note].into_iter().flatten()
    }

    /// What its values lack in a `channel`, since single precision could not hold them with it.
    pub fn offset(&self, channel: usize) -> f32 {
        self.decoded.offsets.get(channel).map_or(0.0, |offset| offset / (self.white - self.black))
    }

    /// That of each of so many `channels`, as [`Raster::signal`] gives them.
    pub fn offsets(&self, channels: usize) -> Array1<f32> {
        let own = Array1::from_shape_fn(self.channels_for(channels), |c| self.offset(c));
        match (own.len(), channels) {
            (3, 1) => arr1(&[own.dot(&arr1(&GREY))]),
            (count, _) if count == channels => own,
            _ => Array1::from_elem(channels, own.mean().unwrap_or(0.0)),
        }
    }

    /// Those notes, and any on its use with filters of `shape`, and with a λ that `assumes_white`.
    pub fn notes_for(
        &self,
        shape: Shape,
        assumes_white: bool,
    ) -> impl Iterator<Item = Note> + use<> {
        let is_guessed = matches!(self.decoded.axes, Some((_, false)));
        let may_be_signals = is_guessed && shape.is_one_dimensional() && self.size().0 > 1;
        let others = self.notes().filter(move |&note| !(may_be_signals && note == Note::Strip));
        others
            .chain(self.scale_note.filter(|_| assumes_white))
            .chain(may_be_signals.then_some(Note::Rows))
    }

    /// Refuses an image that filters of `shape` cannot code. Any image can be seen in grey, and a
    /// grey one in colour.
    pub fn check_fits(&self, shape: Shape) -> Result<(), ImageError> {
        let ((rows, columns), (height, width)) = (self.size(), (shape.height(), shape.width()));
        let (own, wanted) = (self.channels_for(shape.channels()), shape.channels());
        if rows < height || columns < width {
            let is_array = self.decoded.axes.is_some();
            let remedy = match (rows, height) {
                (2.., _) if is_array && rows >= width && (height == 1 || rows > 16 * columns) => {
                    format!(
                        "; if it is a signal that runs down the rows, pass {AXES} xc, or xn for several"
                    )
                }
                (1, 2..) if is_array => {
                    format!("; a signal needs filters of one row, such as {FILTER_SIZE} 1x64")
                }
                _ => String::new(),
            };
            Err(unsuitable(format!(
                "too small: {rows}x{columns} pixels cannot hold a filter of {height}x{width}{remedy}"
            )))
        } else if own != wanted && wanted != 1 && (own, wanted) != (1, 3) {
            Err(unsuitable(format!(
                "it has {own} channels and the dictionary {wanted}; check the c of {AXES}, and any {COLOR} or {CHANNELS}"
            )))
        } else {
            Ok(())
        }
    }

    /// The least and the largest of its values that are known, which are NaN if none is.
    pub fn extremes(&self) -> (f32, f32) {
        let widen = |(low, high): (f32, f32), &value: &f32| (low.min(value), high.max(value));
        let (height, columns) = self.size();
        let step = if height == 1 { STRETCH } else { columns.max(1) };
        let part = |left| Region { top: 0, left, height, width: step.min(columns - left) };
        let parts = (0..columns).step_by(step).map(|left| self.region(part(left), self.channels()));
        parts.fold((f32::NAN, f32::NAN), |ends, values| values.fold(ends, widen))
    }

    /// The whole image, scaled to 0..1. Transparent pixels are NaN. With one channel it is grey:
    /// the luma of three channels, or the mean of any other number.
    ///
    /// # Panics
    ///
    /// Unless `channels` is 1 or the image's own, or the image is grey.
    pub fn signal(&self, channels: usize) -> Array3<f32> {
        self.region(Region::whole(self.size()), channels)
    }

    /// A part of [`Raster::signal`], which `region` must lie inside.
    pub fn region(&self, region: Region, channels: usize) -> Array3<f32> {
        self.convert(region, channels, true)
    }

    /// Like [`Raster::region`], but transparent pixels keep their colour.
    pub fn opaque_region(&self, region: Region, channels: usize) -> Array3<f32> {
        self.convert(region, channels, false)
    }

    /// The image as a mask: where it stores anything but zero, and is not transparent. A mask that
    /// `is_lossy` has ripples around its marks, so there it takes half of its largest value.
    pub fn into_mask(mut self, is_lossy: bool) -> Array2<bool> {
        (self.black, self.white) = (0.0, 1.0);
        let least = if is_lossy { self.extremes().1 / 2.0 } else { 0.0 };
        let is_set = |pixel: ArrayView1<'_, f32>| pixel.iter().any(|value| value.abs() > least);
        self.signal(self.channels()).map_axis(Axis(2), is_set)
    }

    fn convert(&self, region: Region, channels: usize, use_alpha: bool) -> Array3<f32> {
        let values = with_samples!(&self.decoded.samples, values => {
            self.convert_from(values, region, channels, use_alpha)
        });
        Array3::from_shape_vec((region.height, region.width, channels), values)
            .expect("one channel, or its own")
    }

    fn convert_from<T: Copy + Into<f32>>(
        &self,
        samples: &[T],
        region: Region,
        channels: usize,
        use_alpha: bool,
    ) -> Vec<f32> {
        let view = ArrayView3::from_shape(self.decoded.size, samples).expect("checked when made");
        let view = Turns::of(self.decoded.orientation).apply(view);
        let Region { top, left, height, width } = region;
        let view = view.slice(s![top..top + height, left..left + width, ..]);

        let (step, has_alpha) = (self.decoded.size.2.max(1), self.has_alpha_for(channels));
        let scaled = |value: T| (value.into() - self.black) / (self.white - self.black);
        let mut values = Vec::with_capacity(region.height * region.width * channels);
        for row in view.outer_iter() {
            let row = row.as_standard_layout();
            let row = row.as_slice().expect("made standard");
            let (start, pixels) = (values.len(), row.chunks_exact(step));
            match (step - usize::from(has_alpha), channels) {
                (own, _) if own == channels && own == step => {
                    values.extend(row.iter().copied().map(scaled))
                }
                (1, 1) => values.extend(pixels.map(|p| scaled(p[0]))),
                (1, _) => values.extend(pixels.flat_map(|p| repeat_n(scaled(p[0]), channels))),
                (3, 1) => values
                    .extend(pixels.map(|p| (0..3).map(|c| GREY[c] * scaled(p[c])).sum::<f32>())),
                (own, 1) => values
                    .extend(pixels.map(|p| p.iter().map(|&v| scaled(v)).sum::<f32>() / own as f32)),
                (own, _) => values.extend(pixels.flat_map(|p| p[..own].iter().map(|&v| scaled(v)))),
            }
            if use_alpha && has_alpha {
                let pairs = values[start..].chunks_exact_mut(channels).zip(row.chunks_exact(step));
                pairs
                    .filter(|(_, p)| p[step - 1].into() == 0.0)
                    .for_each(|(pixel, _)| pixel.fill(f32::NAN));
            }
        }
        values
    }
}

/// The largest magnitude as a share of `range`, and how many exceed an eighth of it. Alpha and NaN
/// do not count.
fn levels<T: Copy + Into<f32>>(
    samples: &[T],
    alpha_every: Option<usize>,
    range: f32,
) -> (f32, usize) {
    // Magnitudes sort as their bits do, and only a maximum of integers is vectorised.
    let add = |(peak, lit): (i32, u32), &value: &T| {
        let (size, least) = (value.into().abs(), range / 8.0);
        (
            peak.max(if size > 0.0 { size.to_bits().cast_signed() } else { 0 }),
            lit + u32::from(size > least),
        )
    };
    let of_part = |part: &[T]| match alpha_every {
        Some(step) => {
            part.chunks_exact(step).flat_map(|pixel| &pixel[..step - 1]).fold((0, 0), add)
        }
        None => part.iter().fold((0, 0), add),
    };
    let parts = samples.chunks(STRETCH * alpha_every.unwrap_or(1)).map(of_part);
    let (peak, lit) =
        parts.fold((0, 0), |(peak, lit), own| (own.0.max(peak), lit + own.1 as usize));
    (f32::from_bits(peak.cast_unsigned()) / range, lit)
}
